"""Convert the boxes that Stable-Baselines3 and similar loggers print to name=value lines.

A box has one `| name | value |` row per metric, between two rules. A row with no value starts a
section, such as `rollout/`, which prefixes the indented names below it.
"""

import re
from collections.abc import Collection

from recexp_cli.errors import UsageError
from recexp_cli.readers.names import normalize_name, quote_text
from recexp_cli.readers.parsing.numbers import classify_cell

_ROW = re.compile(r"\| (?P<indent> *+)(?P<name>[^\W\d][^|]*+)\|(?P<value>[^|]*+)\|\s*")


class BoxConverter:
    """Keeps the line count: a box's rows become blank, and its closing rule holds its pairs."""

    def __init__(self, flag_names: Collection[str]) -> None:
        self.has_converted = False
        self._flag_names = flag_names  # Normalized column names from the flags.
        self._full_names: dict[str, str] = {}
        self._pairs: list[str] = []
        self._section = ""
        self._is_open = False
        self._follows_table_row = False

    def convert_line(self, line: str) -> str:
        """Return the replacement for the next `line`."""
        if self._is_open and (row := _ROW.fullmatch(line)):
            name, value = "_".join(row["name"].split()), row["value"].strip()
            if not value and name.endswith("/"):
                self._section = name
                return ""
            if classify_cell(value) != "word":
                name = self._get_column_name(self._section * bool(row["indent"]), name)
                self._pairs += [f"{name}={value}"] * bool(value)
                return ""
        is_rule = line.startswith("---") and not line.rstrip().strip("-")
        if is_rule:
            # A rule below a header belongs to an ordinary table.
            self._is_open = bool(self._pairs) or not self._follows_table_row
            self.has_converted |= bool(self._pairs)
            line, self._pairs = " ".join(self._pairs), []
        elif not self._pairs:
            self._is_open = False
        self._follows_table_row = line.startswith("|")
        return line

    def _get_column_name(self, section: str, name: str) -> str:
        """Return `name` prefixed by `section`, unless a flag gives `name` alone."""
        if normalize_name(name) not in self._flag_names:
            return section + name
        if (other := self._full_names.setdefault(name, section + name)) != section + name:
            raise UsageError(
                f"The column {quote_text(name)} could be {other} or {section}{name}. "
                "Pass its full name."
            )
        return name
