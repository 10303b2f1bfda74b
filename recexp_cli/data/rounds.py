"""The options that the readers take, and the schema and row batches that they return."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.columns import Categorical, slice_column, take_rows
from recexp_cli.data.locations import SubsetLocator

if TYPE_CHECKING:
    from recexp_cli.data.outcomes import Outcomes

# A pass-through column: a list of text (None for null) when read from a few lines, or an Arrow
# array, of strings when read from text in bulk and of the source type from Parquet or Arrow.
type Cells = list[str | None] | Any

# The exact sort key of an index: a number, nanoseconds for a timestamp (UTC) or a duration, or text
# in a form that sorts run2 before run10.
type TimeKey = int | float | str
type TimeType = Literal["number", "moment", "duration", "text"]

# Far above real use, and low enough that the square of a squared error stays finite.
MAX_ABS_VALUE = 1e60


@dataclass(frozen=True)
class ReadOptions:
    """The values of the input and column flags, and what the run requires of the reader."""

    columns: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    target: str | None = None
    index: str | None = None
    by: tuple[str, ...] = ()
    issued: str | None = None
    no_issued: bool = False
    lag: Any = None  # text such as "3d", a number or a timedelta
    actuals: Any = None  # a path, or a table in memory
    on: tuple[tuple[str, str], ...] = ()
    sort: bool = False
    delay: int = 0
    block: int = 1
    date_format: str | None = None
    level: str | None = None
    duplicates: str | None = None
    stack: bool = False
    stream: bool = False
    wait: int | str | None = None  # a number of steps, or a duration such as "5s"
    names: tuple[str, ...] = ()
    sheet: str | None = None
    skip: int | None = None
    across: str | None = None
    long: tuple[str, str] | None = None
    where: tuple[tuple[str, str], ...] = ()
    clip: tuple[float, float] | None = None
    header: bool | None = None
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    # "features" allows zero columns; "any features" also allows text columns named in --columns.
    values: Literal["experts", "features", "any features"] = "experts"
    target_is_label: bool = False
    gains: bool = False
    # Determine the schema from the header alone, without waiting for a row.
    from_header: bool = False
    # The kind of components, if each expert gives several numbers per row.
    components: Literal["quantiles", "classes"] | None = None
    # Whether rows are compared by time across series (pooled) or with another run's rows (saved).
    pooled: bool = False
    saved: bool = False
    # Whether the input has only some of the series, none of which need have an outcome.
    is_shard: bool = False
    # Whether a saved state found that the day comes before the month.
    day_first: bool | None = None
    # Each column in a saved state, and its role there: value, label, by, index or issued.
    saved_roles: tuple[tuple[str, str], ...] = ()
    # Whether each of several inputs may be a training run.
    are_runs: bool = False
    # Set by `evaluate`, which need not respond per row, and reports a run's step even if unused.
    is_evaluated: bool = False


@dataclass(frozen=True)
class Schema:
    """The role of each column, fixed before the first round."""

    names: tuple[str, ...]
    labels: tuple[str, ...] = ()
    # The Arrow type of each label, or None where it is text.
    label_types: tuple[Any, ...] = ()
    text_features: tuple[str, ...] = ()
    target: str | None = None
    # These three are among the labels. The key columns in `by` are comma-separated.
    index: str | None = None
    by: str | None = None
    issued: str | None = None
    # Whether an outcome is known only some time after its index.
    lagged: bool = False
    # Whether each expert has its own rows or file, so that one may lag behind the others.
    matched: bool = False
    # If the experts are training runs, the name of the logged metric.
    metric: str | None = None
    # Quantile levels or classes. Each of `names` then has one adjacent column per component.
    components: tuple[str, ...] = ()
    # With --classes, targets are codes (see data/classes.py), and this growing map has their names.
    classes: Mapping[float, str] | None = None
    # Whether each of `names` has one class code instead. `components` are then the first classes
    # seen.
    votes: bool = False
    # The experts that have diverged in the input read so far.
    diverged: Collection[str] = field(default=(), compare=False)
    # The experts that have joined so far. A batch has a column for each that joined before it.
    joined: Sequence[str] = field(default=(), compare=False)
    # Returns whether dates have the day before the month, or None if that is not yet known.
    day_first: Callable[[], bool | None] = field(default=lambda: None, compare=False)

    @property
    def width(self) -> int:
        """The number of values in a row."""
        return len(self.names) * (1 if self.votes else max(len(self.components), 1))

    @property
    def timed(self) -> bool:
        """Whether time values, rather than row order alone, determine when an outcome is known."""
        return self.issued is not None or self.lagged


def pad_columns(values: NDArray[np.float64], width: int) -> NDArray[np.float64]:
    """Return `values` extended to `width` columns with NaN."""
    missing_count = width - values.shape[1]
    return (
        np.pad(values, ((0, 0), (0, missing_count)), constant_values=np.nan)
        if missing_count
        else values
    )


@dataclass
class Times:
    """The parsed values of an index column or an issue-time column."""

    time_type: TimeType
    # Numbers unchanged; timestamps and durations in microseconds. NaN for text or if unparsed.
    values: NDArray[np.float64]
    # What float64 cannot hold, if anything: the remainder of each exact key, or the text keys.
    remainder: NDArray[Any] | None = None

    def get_keys(self) -> list[TimeKey | None]:
        """Return the exact key of each row, or None where it is empty or ambiguous."""
        if self.time_type == "text" and self.remainder is not None:
            return list(self.remainder)
        unit = 1 if self.time_type == "number" else 1000
        if (
            self.remainder is None
            and len(self.values) > 1
            and np.abs(self.values).max() * unit < 9e18
        ):
            integers = self.values.astype(np.int64)
            if (integers == self.values).all():
                return list((integers * unit).tolist())
        remainders = [0] * len(self.values) if self.remainder is None else self.remainder.tolist()
        return [
            int(value) * unit + int(remainder)
            if value.is_integer()
            else value
            if value == value
            else None
            for value, remainder in zip(self.values.tolist(), remainders, strict=True)
        ]

    def get_sortable_array(self) -> NDArray[Any]:
        """Return an array that sorts and compares like the keys.

        NumPy sorts complex values as pairs.
        """
        if self.remainder is None:
            return self.values
        return self.remainder if self.time_type == "text" else self.values + 1j * self.remainder

    def get_missing_mask(self) -> NDArray[np.bool_]:
        """Return a boolean array that is True where a row has no key."""
        is_text = self.time_type == "text" and self.remainder is not None
        return ~self.get_sortable_array().astype(np.bool_) if is_text else np.isnan(self.values)

    def take_rows(self, rows: NDArray[Any] | slice) -> Times:
        remainder = None if self.remainder is None else self.remainder[rows]
        return Times(self.time_type, self.values[rows], remainder)

    def slice_rows(self, start: int, stop: int) -> Times:
        return self.take_rows(slice(start, stop))


@dataclass
class RoundBatch:
    """One or more consecutive rows. A missing number is NaN."""

    # C-contiguous and writable: one column for each of Schema.names
    values: NDArray[np.float64]
    labels: list[Cells]
    text_features: list[Cells]
    # Numbers, or a list of text if ReadOptions.target_is_label is set.
    targets: NDArray[np.float64] | list[str | None] | None
    # Returns the location of a row, such as "losses.csv, line 7".
    format_location: Callable[[int], str]
    # With --by. Names are only appended, so a series has the same code in every batch.
    series: Categorical | None = None
    index: Times | None = None
    issued: Times | None = None
    # If the schema is timed: index + lag, in the units of `Times.values`.
    due: NDArray[np.float64] | None = None

    def slice_rows(self, start: int, stop: int) -> RoundBatch:
        """Return rows `start` to `stop` - 1."""
        rows = slice(start, stop)
        return self._select_rows(
            rows,
            lambda cells: slice_column(cells, start, stop),
            SubsetLocator(self.format_location, start),
        )

    def take_rows(self, rows: NDArray[Any]) -> RoundBatch:
        """Return the rows at the indices `rows`, in that order."""
        return self._select_rows(
            rows, lambda cells: take_rows(cells, rows), SubsetLocator(self.format_location, rows)
        )

    def _select_rows(
        self,
        rows: NDArray[Any] | slice,
        select_cells: Callable[[Any], Any],
        format_location: Callable[[int], str],
    ) -> RoundBatch:
        """Return a batch of `rows`, applying `select_cells` to each non-NumPy column."""
        return RoundBatch(
            self.values[rows],
            list(map(select_cells, self.labels)),
            list(map(select_cells, self.text_features)),
            None if self.targets is None else select_cells(self.targets),
            format_location,
            None if self.series is None else select_cells(self.series),
            self.index and self.index.take_rows(rows),
            self.issued and self.issued.take_rows(rows),
            None if self.due is None else self.due[rows],
        )


class ColumnRole(NamedTuple):
    name: str
    role: str
    why: str


@dataclass
class Log:
    """An open input. Iterating over `batches` yields every row before an invalid one,
    then raises.
    """

    schema: Schema
    batches: Iterator[RoundBatch]
    # Returns the fraction of the input read so far, or None on a pipe.
    progress: Callable[[], float | None]
    # Whether a read may block on a writer.
    live: bool
    # With --actuals: the outcomes of a series by index, for forecasts that an earlier run made.
    actuals: Callable[[list[str]], Outcomes] | None = None
    # For display: the format, the assumed timing of outcomes, and each column's role.
    format: str = ""
    timing: str = ""
    columns: Callable[[], list[ColumnRole]] = list
