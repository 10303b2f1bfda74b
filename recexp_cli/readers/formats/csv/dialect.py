"""Split a line of delimited text into cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from recexp_cli.errors import RecexpError
from recexp_cli.readers.limits import MAX_CELL_LINES, MAX_LINE_BYTES

# In order of preference, since commas and spaces also occur inside cells.
DELIMITERS = ("\t", ";", "|", ",", " ")
# Comments, code fences and horizontal rules, but not a spreadsheet's #N/A or #DIV/0!.
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?])|//|```)|[\s|:+]*[-=]{3}[-=\s|:+]*$")
# pyarrow limits only the line length, and both parsers must accept the same input.
csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE_BYTES))


class OpenQuoteError(Exception):
    """The line ends inside a quoted cell, which continues on the next line."""


class Dialect(NamedTuple):
    delimiter: str
    # Whether spaces around cells are for alignment rather than part of the text.
    padded: bool = False

    def split_line(self, line: str) -> list[str]:
        """Return the cells of `line`. Raise OpenQuoteError if it ends inside quotes."""
        if self.delimiter == " ":
            return self._split_quoted(line.strip(), True) if '"' in line else line.split()
        cells = self._split_quoted(line, self.padded) if '"' in line else line.split(self.delimiter)
        return [cell.strip(" \t") for cell in cells] if self.padded else cells

    def split_lines(self, lines: Iterable[str]) -> Iterator[list[str]]:
        """Return the rows of `lines`, approximately: whitespace may remain around the cells."""
        is_spaced = self.delimiter == " "
        lines = (line.expandtabs().strip() for line in lines) if is_spaced else lines
        skip_spaces = is_spaced or self.padded
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=skip_spaces)

    def split_each_delimiter(self, line: str) -> list[str]:
        """Split `line` at every delimiter, so that two spaces enclose an empty cell."""
        return self._split_quoted(line, False)

    def _split_quoted(self, line: str, skip_spaces: bool) -> list[str]:
        reader = csv.reader((line, ""), delimiter=self.delimiter, skipinitialspace=skip_spaces)
        cells = next(reader)
        if reader.line_num > 1:
            raise OpenQuoteError
        return cells


def detect_dialect(delimiter: str, *lines: str) -> Dialect:
    """Return the Dialect for `delimiter`, padded if `lines` have a space next to it."""
    unquoted = "".join("\n".join(lines).split('"')[::2])
    return Dialect(delimiter, delimiter + " " in unquoted or " " + delimiter in unquoted)


def is_within_row_limits(text: str) -> bool:
    """Return whether `text` is within the length and line count limits of one row."""
    return len(text) < MAX_LINE_BYTES and text.count("\n") < MAX_CELL_LINES


def make_unclosed_quote_error(source_name: str, line_number: int) -> RecexpError:
    return RecexpError(
        f"{source_name}, line "
        f'{line_number}: a cell opens with " and is never closed, or not within the limit '
        f"of {MAX_CELL_LINES:,} lines."
    )


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None
