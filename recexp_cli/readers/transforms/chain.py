"""Read several tables one after another as one, with their columns matched by name."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

from recexp_cli.data.rounds import Cells, ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import ColumnFinder, quote_argument, quote_text
from recexp_cli.readers.parsing.table import Block, CellError, Matrix, Table
from recexp_cli.readers.transforms.roles import fill_missing_names, guess_roles
lazy from recexp_cli.readers.parsing.arrow_arrays import cast_cells

type Opener = Callable[[ExitStack], Table]


class _RemappedBlock:
    """A block of a later table, with the column indices and types of the first table."""

    def __init__(
        self, block: Block, column_map: dict[int, int], first: Table, source: Table
    ) -> None:
        self.size, self.format_location = block.size, block.format_location
        self._block = block
        self._column_map = column_map
        self._first = first
        self._source = source

    def get_texts(self, column: int) -> list[str | None]:
        return self._block.get_texts(self._column_map[column])

    def get_cells(self, column: int) -> Cells:
        source_column, data_type = self._column_map[column], self._first.types.get(column)
        cells = self._block.get_cells(source_column)
        if self._source.types.get(source_column) == data_type:
            return cells
        try:
            return cast_cells(cells, data_type)
        except ValueError:
            name = self._first.names[column]
            raise RecexpError(
                f"{self._source.source_name}: column {quote_text(name)} cannot be read "
                f"as {data_type}, its type in "
                f"{self._first.source_name}. Leave it out with --drop {quote_argument(name)}."
            ) from None

    def parse_numbers(self, columns: Sequence[int]) -> tuple[Matrix, CellError | None]:
        source_columns = [self._column_map[column] for column in columns]
        numbers, parse_error = self._block.parse_numbers(source_columns)
        return numbers, parse_error and parse_error._replace(
            column=columns[source_columns.index(parse_error.column)]
        )

    def take_rows(self, rows: list[int]) -> Block:
        return _RemappedBlock(
            self._block.take_rows(rows), self._column_map, self._first, self._source
        )


def chain_tables(first: Table, others: Sequence[Opener], options: ReadOptions) -> Table:
    """Return a table of the rows of `first`, then of `others`, each open only while it is read."""
    if not others:
        return first
    fill_missing_names(first)
    current, finished_count = first, 0

    def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        nonlocal current, finished_count
        yield from first.read_blocks(numeric, textual)
        for opener in others:
            with ExitStack() as resources:
                current, finished_count = opener(resources), finished_count + 1
                column_map = _map_columns(first, current, [*numeric, *textual], options)
                source_columns = (
                    [column_map[column] for column in columns] for columns in (numeric, textual)
                )
                for block in current.read_blocks(*source_columns):
                    yield _RemappedBlock(block, column_map, first, current)

    def get_progress() -> float | None:
        fraction = current.progress()
        return None if fraction is None else (finished_count + fraction) / (1 + len(others))

    return replace(first, read_blocks=read_blocks, progress=get_progress)


def _map_columns(
    first: Table, later: Table, required_columns: Sequence[int], options: ReadOptions
) -> dict[int, int]:
    """Return the index in `later` of each of the `required_columns` of `first`."""
    fill_missing_names(later)
    finder, first_finder = (
        ColumnFinder(later.names, later.source_name),
        ColumnFinder(first.names, first.source_name),
    )

    def make_mismatch_error(name: str, description: str) -> RecexpError:
        return RecexpError(
            f"{later.source_name} {description} {quote_text(name)}, unlike "
            f"{first.source_name}. Inputs that are read "
            "one after another need the same columns: name those that all have with --columns."
        )

    column_map = {}
    for column in required_columns:
        matches = finder.find_by_name(name := first.names[column])
        if len(matches) != 1:
            raise make_mismatch_error(
                name, "has several columns named" if matches else "has no column"
            )
        column_map[column] = matches[0]
    dropped = {column for pattern in options.drop for column in finder.find_by_pattern(pattern)}
    named = {column for pattern in options.columns for column in finder.find_by_pattern(pattern)}
    for column, guess in enumerate(guess_roles(later, options)):
        is_chosen = not options.long and (column in named or not options.columns)
        is_new = column not in dropped and not first_finder.find_by_name(later.names[column])
        if guess == "value" and is_chosen and is_new:
            raise make_mismatch_error(later.names[column], "has a column")
    return column_map
