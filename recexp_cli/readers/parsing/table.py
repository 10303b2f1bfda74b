"""The Table that every format is parsed into, before columns are assigned roles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.rounds import Cells, ReadOptions
from recexp_cli.diagnostics import DataWarning
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.limits import MAX_COLUMNS
from recexp_cli.readers.names import format_names
from recexp_cli.readers.parsing.numbers import CellType

type Report = Callable[[str], None]
type Matrix = NDArray[np.float64]


class CellError(NamedTuple):
    """A cell that is not a number. `reason` is empty if the cell is ordinary text."""

    row: int
    column: int
    cell: str | None
    reason: str
    flags: tuple[str, ...] = ()  # The arguments that most likely fix it.


class Block(Protocol):
    """One or more consecutive rows. Columns are identified by their index in the table."""

    size: int

    @property
    def format_location(self) -> Callable[[int], str]:
        """A function that formats a row's location.

        It outlives the block, so must not reference cells.
        """

    def get_cells(self, column: int) -> Cells: ...

    def get_texts(self, column: int) -> list[str | None]: ...

    def parse_numbers(self, columns: Sequence[int]) -> tuple[Matrix, CellError | None]:
        """Return `columns` as a new matrix, valid up to the first CellError, and that error."""

    def take_rows(self, rows: list[int]) -> Block: ...


@dataclass(eq=False, repr=False)
class Table:
    source_name: str
    names: list[str]
    # The first row, and the type of each column from its cells or its declared type.
    first_row: list[str | None]
    cell_types: list[CellType]
    # Called once, with the columns to parse as numbers and the columns to return unchanged.
    read_blocks: Callable[[Sequence[int], Sequence[int]], Iterator[Block]]
    progress: Callable[[], float | None]
    # The Arrow type of each column that is not text.
    types: dict[int, Any] = field(default_factory=dict)
    # Columns whose role the source states, whatever their names.
    known_labels: frozenset[int] = frozenset()
    known_values: frozenset[int] = frozenset()
    format: str = ""
    # Whether later rows may bring columns that the first lacks.
    may_gain_columns: bool = False
    # Whether the consumer of the blocks accepts those columns, and so handles `ColumnsAdded`.
    accepts_new_columns: bool = False
    # Whether it is a printed log, and whether the values of one step span several lines.
    is_printed: bool = False
    has_multiline_steps: bool = False
    # Whether the input has been read to its end, so no writer waits for a reply to a row.
    is_read: bool = False
    # The runs that so far end in NaN or infinity.
    diverged: set[str] = field(default_factory=set)
    # If the experts are training runs: the name of their metric.
    metric: str | None = None

    def add_column(self, name: str, first_cell: str | None, cell_type: CellType) -> None:
        validate_width(len(self.names) + 1, self.source_name)
        self.names.append(name)
        self.first_row.append(first_cell)
        self.cell_types.append(cell_type)


class ColumnsAdded(RecexpError):
    """Ends the blocks of a table that has gained columns. Reading resumes at `line`."""

    def __init__(self, line: int = 0) -> None:
        self.line = line


def warn_ignored_columns(location: str, names: Sequence[str], report: Report) -> None:
    """Warn that the new columns `names`, which appear at `location`, are ignored."""
    message = f"{location}: {format_names(names)} came after the first row, and cannot join here."
    report(
        DataWarning(
            "ignored-rows", f"{message} Name all that count in --columns.", cause="new column"
        )
    )


def reject_flags(options: ReadOptions, description: str, *fields: str) -> None:
    """Raise UsageError if `options` sets one of `fields`, which `description` does not take."""
    for name in fields:
        if (value := getattr(options, name)) is not None:
            flag = "from" if name == "format" else "no-header" if value is False else name
            raise UsageError(f"--{flag} does not apply to {description}.")


def get_flag_columns(options: ReadOptions) -> list[str]:
    """Return the column names given in `options`, which the header must contain."""
    single: tuple[str | None, ...]
    target = options.target if options.actuals is None else None
    single = (
        target,
        *(options.index.split(",") if options.index else ()),
        options.issued,
        options.level,
        options.across,
    )
    single += (*options.by, *(options.long or ()))
    return [
        *(name for name in single if name is not None),
        *(name for name, _ in options.where),
        *options.keep,
        *(() if options.long else options.columns),
    ]


def validate_width(column_count: int, location: str) -> None:
    """Raise RecexpError if `column_count` exceeds MAX_COLUMNS."""
    if column_count > MAX_COLUMNS:
        raise RecexpError(
            f"{location}: {column_count:,} columns, over the limit of {MAX_COLUMNS:,}."
        )
