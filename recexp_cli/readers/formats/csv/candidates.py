"""Split the first lines at each candidate delimiter, and rank the results."""

import re
from dataclasses import dataclass
from functools import cached_property

from recexp_cli.readers.formats.csv.dialect import Dialect
from recexp_cli.readers.parsing.numbers import CellType, classify_cell


@dataclass(eq=False, repr=False)
class CandidateRow:
    """A line split at one candidate delimiter."""

    text: str
    line_number: int
    dialect: Dialect
    cells: list[str]

    @cached_property
    def cell_types(self) -> list[CellType]:
        return [classify_cell(cell) for cell in self.cells]

    @cached_property
    def filled_count(self) -> int:
        return sum(1 for cell in self.cells if cell.strip())

    @property
    def is_range(self) -> bool:
        """Whether the cells are 0,1,2,..., optionally after an empty index name."""
        cells = [cell.strip() for cell in self.cells]
        names = cells[1:] if cells[0] == "" else cells
        return bool(names) and names == [str(number) for number in range(len(names))]

    @property
    def is_data(self) -> bool:
        if self.filled_count > 1 and set(self.cell_types) == {"missing"}:
            return True
        return "word" not in self.cell_types and "number" in self.cell_types


def score_split(row: CandidateRow) -> tuple[bool, bool, bool, int, bool]:
    """Return the sort key of `row` among the splits of one line. Ties go to the first delimiter."""
    is_split = len(row.cells) > 1
    is_spaced = row.dialect.delimiter == " "
    if row.is_data:
        return True, is_split, not is_spaced, 0, True
    if is_spaced:
        return False, is_split, False, 0, False
    return False, is_split, True, len(row.cells), "number" in row.cell_types


def score_header(names: CandidateRow, row: CandidateRow) -> tuple[bool, bool, int]:
    """Return the sort key of `names` as the header of `row`."""
    is_split = len(names.cells) > 1
    return is_split, names.dialect.delimiter != " ", -row.cell_types.count("word")


def is_title(row: CandidateRow) -> bool:
    """Return whether `row` is one cell padded with empty cells, as a spreadsheet title is."""
    return row.filled_count == 1 and len(row.cells) > 1 and bool(row.cells[0] or len(row.cells) > 2)


def has_cell(row: CandidateRow | None, column: int) -> bool:
    return row is not None and column < len(row.cells) and bool(row.cells[column].strip())


def has_row_names(names: CandidateRow, row: CandidateRow) -> bool:
    """Return whether `row` starts with a row name that `names` omits, as R's write.table does."""
    if len(row.cells) != len(names.cells) + 1 or not row.cells[-1].strip():
        return False
    is_quoted = names.text.startswith('"') and re.match(r'"[^"]*"[^"]*$', row.text) is not None
    is_first = row.cells[0] == "1" and len(names.cells) > 1
    return is_quoted or (is_first and (row.dialect.delimiter != "," or row.text.startswith('"')))
