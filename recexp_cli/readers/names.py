"""Sanitize column names for display, and look up the columns that a flag names."""

import re
import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
lazy from difflib import get_close_matches

from recexp_cli.errors import UsageError
from recexp_cli.text import UNPRINTABLE, format_command, format_truncated_list

_INVISIBLE = "[\ufeff\u200b]"
_MAX_DISPLAY_LENGTH = 40


def sanitize_name(name: str) -> str:
    """Return `name` without control characters, invisible characters and outer whitespace."""
    if not name.isprintable():
        name = re.sub(f"{UNPRINTABLE}+", " ", re.sub(_INVISIBLE, "", name))
    return name.strip()


@lru_cache(4096)
def normalize_name(name: str) -> str:
    """Return a key that is equal for names that differ from `name` only in case or spacing."""
    return " ".join(unicodedata.normalize("NFKC", sanitize_name(name)).casefold().split())


def _truncate_text(text: str) -> str:
    return text if len(text) <= _MAX_DISPLAY_LENGTH else text[:_MAX_DISPLAY_LENGTH] + "..."


def quote_text(text: str | None) -> str:
    """Return `text` truncated and quoted for a message."""
    return repr(_truncate_text(text or ""))


def quote_argument(text: str) -> str:
    """Return `text` quoted as a shell argument."""
    return format_command([sanitize_name(text)[:200]])


def format_names(names: Sequence[str], max_count: int = 8) -> str:
    """Join up to `max_count` of `names`, truncating long ones unless two would become equal."""
    displayed = [sanitize_name(name) for name in names[:max_count]]
    are_distinct = len(set(map(_truncate_text, displayed))) == len(set(displayed))
    return format_truncated_list(
        names,
        max_count,
        lambda name: (_truncate_text if are_distinct else str)(sanitize_name(name)),
    )


def make_default_names(count: int) -> list[str]:
    """Return the `count` column names e1, e2, ..."""
    return [f"e{number}" for number in range(1, count + 1)]


def is_glob(pattern: str) -> bool:
    return any(character in pattern for character in "*?[")


class ColumnFinder:
    """Looks up names in one header: exactly, then ignoring case and spacing, then as globs."""

    def __init__(self, names: Sequence[str], source_name: str) -> None:
        self._names = names
        self._source_name = source_name
        self._columns_by_key: dict[str, list[int]] = {}
        for column, name in enumerate(names):
            self._columns_by_key.setdefault(normalize_name(name), []).append(column)

    def find_by_name(self, name: str) -> list[int]:
        """Return the columns equal to `name`, or else those equal after normalization."""
        columns = self._columns_by_key.get(normalize_name(name), [])
        return [
            column for column in columns if self._names[column] == sanitize_name(name)
        ] or columns

    def find_by_pattern(self, pattern: str) -> list[int]:
        """Return the columns that match `pattern` as a name or else as a glob."""
        if (columns := self.find_by_name(pattern)) or not is_glob(pattern):
            return columns
        # Brackets may be a unit, as in "* [MW]".
        for glob in dict.fromkeys((pattern.replace("[", "[[]"), pattern)):
            for transform in (str, normalize_name):
                candidates = enumerate(map(transform, self._names))
                if columns := [
                    column for column, name in candidates if fnmatchcase(name, transform(glob))
                ]:
                    return columns
        return []

    def require_column(self, name: str, flag: str) -> int:
        """Return the single column called `name`, or raise a UsageError that names `flag`."""
        columns = self.find_by_name(name)
        if not columns:
            raise self._make_unknown_column_error(name, flag)
        if len(columns) > 1:
            choices = format_names([self._names[column] for column in columns])
            raise UsageError(
                f"{self._source_name}: {flag} {quote_text(name)} could be any of {choices}."
            )
        return columns[0]

    def require_columns(self, pattern: str, flag: str) -> list[int]:
        """Return the columns that match `pattern`, or raise a UsageError that names `flag`."""
        if not is_glob(pattern):
            return [self.require_column(pattern, flag)]
        if columns := self.find_by_pattern(pattern):
            return columns
        raise self._make_unknown_column_error(pattern, flag)

    def _make_unknown_column_error(self, name: str, flag: str) -> UsageError:
        close = get_close_matches(normalize_name(name), self._columns_by_key, n=1)
        hint = (
            f"Did you mean {quote_text(self._names[self._columns_by_key[close[0]][0]])}? "
            if close
            else ""
        )
        return UsageError(
            f"{self._source_name} has no column {quote_text(name)} for {flag}. "
            f"{hint}Its columns are {format_names(self._names)}."
        )
