"""The two Block implementations: rows of text, and whole columns."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from recexp_cli.data.columns import take_rows
from recexp_cli.data.locations import RowLocator, SubsetLocator
from recexp_cli.data.rounds import Cells
from recexp_cli.errors import RecexpError
from recexp_cli.readers.limits import BULK_LINES, get_batch_rows
from recexp_cli.readers.parsing.numbers import MAYBE_NUMBER, NumberParser, classify_cell
from recexp_cli.readers.parsing.table import Block, CellError, Matrix
lazy from recexp_cli.readers.parsing import arrow_arrays

_LINES_BEFORE_ARROW = 30_000


class RowBlock:
    """Rows of text cells, each with its line number."""

    def __init__(
        self, rows: list[Sequence[str]], lines: list[int], source_name: str, parser: NumberParser
    ) -> None:
        self.size = len(rows)
        self._rows = rows
        self._line_numbers = lines
        self._source_name = source_name
        self._parser = parser
        self.format_location: Callable[[int], str] = lambda row: f"{source_name}, line {lines[row]}"

    def get_texts(self, column: int) -> list[str | None]:
        return [row[column] or None for row in self._rows]

    def get_cells(self, column: int) -> Cells:
        """Return `column` as text, in Arrow form once the input's size repays the import."""
        is_bulk = self.size >= BULK_LINES and self._line_numbers[0] > _LINES_BEFORE_ARROW
        return (
            arrow_arrays.from_texts(self.get_texts(column)) if is_bulk else self.get_texts(column)
        )

    def parse_numbers(self, columns: Sequence[int]) -> tuple[Matrix, CellError | None]:
        cells = [row[column] for row in self._rows for column in columns]
        return _parse_cells(cells, self.size, columns, self._parser)

    def take_rows(self, rows: list[int]) -> Block:
        lines = [self._line_numbers[row] for row in rows]
        return RowBlock([self._rows[row] for row in rows], lines, self._source_name, self._parser)


class ColumnBlock:
    """Columns that are each an Arrow array, a list of text or a NumPy array of floats."""

    def __init__(
        self,
        columns: Mapping[int, Any],
        size: int,
        format_location: Callable[[int], str],
        parser: NumberParser,
    ) -> None:
        self.size = size
        self._columns = columns
        self.format_location = format_location
        self._parser = parser

    def get_cells(self, column: int) -> Cells:
        cells = self._columns[column]
        return self.get_texts(column) if isinstance(cells, np.ndarray) else cells

    def get_texts(self, column: int) -> list[str | None]:
        cells = self._columns[column]
        if isinstance(cells, np.ndarray):
            return [None if number != number else repr(number) for number in cells.tolist()]
        return to_text_list(cells)

    def parse_numbers(self, columns: Sequence[int]) -> tuple[Matrix, CellError | None]:
        arrays = [self._columns[column] for column in columns]
        types = set(map(type, arrays))
        if types == {np.ndarray}:
            return np.ascontiguousarray(np.array(arrays, np.float64).T), None
        are_arrow = arrays and types.isdisjoint((list, np.ndarray))
        if are_arrow and (matrix := arrow_arrays.to_float_matrix(arrays)) is not None:
            return matrix, None
        by_column = np.empty((len(columns), self.size))
        textual: list[int] = []
        for position, cells in enumerate(arrays):
            if isinstance(cells, np.ndarray):
                by_column[position] = cells
            elif isinstance(cells, list) or not arrow_arrays.copy_numbers(
                cells, by_column[position]
            ):
                textual.append(position)
        error = None
        if textual:
            parsed_columns = [columns[position] for position in textual]
            rows = zip(*map(self.get_texts, parsed_columns), strict=True)
            texts = [cell or "" for row in rows for cell in row]
            parsed, error = _parse_cells(texts, self.size, parsed_columns, self._parser)
            by_column[textual] = parsed.T
        return np.ascontiguousarray(by_column.T), error

    def take_rows(self, rows: list[int]) -> Block:
        indices = np.array(rows)
        columns = {column: take_rows(cells, indices) for column, cells in self._columns.items()}
        return ColumnBlock(
            columns, len(rows), SubsetLocator(self.format_location, indices), self._parser
        )


def make_row_blocks(
    numbered_rows: Iterator[tuple[Sequence[str], int]],
    width: int,
    source_name: str,
    parser: NumberParser,
) -> Iterator[Block]:
    """Group `numbered_rows` into blocks.

    Rows before an invalid line are yielded before its error.
    """
    max_rows = get_batch_rows(width)
    rows: list[Sequence[str]] = []
    lines: list[int] = []
    error = None
    try:
        for row, line in numbered_rows:
            rows.append(row)
            lines.append(line)
            if len(rows) == max_rows:
                yield RowBlock(rows, lines, source_name, parser)
                rows, lines = [], []
    except RecexpError as bad_line:
        error = bad_line
    if rows:
        yield RowBlock(rows, lines, source_name, parser)
    if error:
        raise error


def make_line_locator(source_name: str, first_line: int) -> Callable[[int], str]:
    """Return a function that formats the location of a row, where row 0 is on `first_line`."""
    return lambda row: f"{source_name}, line {first_line + row}"


def make_row_locator(source_name: str, rows_before: int) -> Callable[[int], str]:
    """Return a function that formats the location of a row that follows `rows_before` rows."""
    return RowLocator(source_name, rows_before)


def to_text_list(cells: Cells) -> list[str | None]:
    texts: list[str | None] = cells if isinstance(cells, list) else arrow_arrays.to_texts(cells)
    return texts


def find_first_number(cells: Cells) -> int | None:
    """Return the index of the first of the text `cells` that is a number, or None."""
    if not isinstance(cells, list):
        if not arrow_arrays.has_match(cells, MAYBE_NUMBER):
            return None
        cells = to_text_list(cells)
    for cell in dict.fromkeys(cells):
        if (
            cell
            and len(cell) < 100
            and re.match(MAYBE_NUMBER, cell)
            and classify_cell(cell) == "number"
        ):
            return int(cells.index(cell))
    return None


def _parse_cells(
    cells: list[str], row_count: int, columns: Sequence[int], parser: NumberParser
) -> tuple[Matrix, CellError | None]:
    """Parse the row-major `cells` of `columns`. Return the matrix and the first error, if any."""
    width = len(columns)
    numbers = parser.parse_plain(cells)
    if numbers is None and "" in cells:
        numbers = parser.parse_plain([cell or "nan" for cell in cells])
    cell_error = None
    if numbers is None:
        numbers = []
        try:
            for start in range(0, len(cells), width):
                row = cells[start : start + width]
                parser.infer_separator(row)
                for cell in row:
                    numbers.append(parser.parse_cell(cell))
        except RecexpError as error:
            bad_row, position = divmod(len(numbers), width)
            cell_error = CellError(
                bad_row, columns[position], cells[len(numbers)], str(error), error.flags
            )
            numbers += [np.nan] * (len(cells) - len(numbers))
    return np.array(numbers, dtype=np.float64).reshape(row_count, width), cell_error
