"""Escaping and formatting of input text for messages and files."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
lazy import shlex

# Control characters, line separators, bidirectional overrides and lone surrogates.
UNPRINTABLE = r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"


def escape_unprintable(text: str) -> str:
    """Return `text` with each control character escaped, so that a terminal cannot interpret it."""
    if text.isprintable():
        return text
    return re.sub(UNPRINTABLE, lambda match: ascii(match[0])[1:-1], text)


def encode_utf8(text: str) -> bytes:
    """Encode `text` as UTF-8, escaping lone surrogates (from file names or JSON escapes)."""
    return text.encode("utf-8", "backslashreplace")


def quote_csv_cell(cell: str, separator: str = ",") -> str:
    """Return `cell` in quotes if it has a quote, a line break or `separator`, and else as it is."""
    needs_quotes = separator in cell or '"' in cell or "\n" in cell or "\r" in cell
    return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell


def format_command(arguments: Iterable[str]) -> str:
    """Join `arguments` into a command line, quoted for this platform's shells."""
    if sys.platform == "win32":
        return " ".join(map(_quote_for_windows, arguments))
    return shlex.join(arguments)


def _quote_for_windows(argument: str) -> str:
    """Return `argument` in double quotes if cmd.exe or PowerShell would split or interpret it.

    `subprocess.list2cmdline` quotes only whitespace, and leaves `&`, `|` and `<` to the shell.
    """
    if re.fullmatch(r"[\w+=:./\\-]+", argument):
        return argument
    # The C runtime halves the backslashes before a quote, and reads "" as one quote.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", argument) + '"'


def format_count(count: int, noun: str) -> str:
    """Return `count` followed by `noun`, pluralized if needed, such as "3 rows"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("ch") else "s")


def format_truncated_list(
    names: Sequence[str], max_count: int, format_name: Callable[[str], str] = str
) -> str:
    """Join the first `max_count` of `names`, as in "a, b and 3 more"."""
    listed = ", ".join(map(format_name, names[:max_count]))
    return listed if len(names) <= max_count else f"{listed} and {len(names) - max_count} more"


def ignore_arguments(*_: object) -> None:
    """Do nothing. Use as a no-op callback."""
