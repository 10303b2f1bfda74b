"""Invariants that every row must satisfy, whatever the sample showed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.groups import compute_group_codes, compute_group_minimum
from recexp_cli.data.rounds import ReadOptions, RoundBatch, Schema
from recexp_cli.data.times.daylight_saving import is_clock_change
from recexp_cli.data.times.lag import DAY, format_lag
from recexp_cli.diagnostics import DataError, DataWarning, format_name_list
from recexp_cli.errors import RecexpError
from recexp_cli.readers.limits import SAMPLE_ROWS
from recexp_cli.readers.names import format_names, quote_text
from recexp_cli.readers.parsing.conventions import is_id_name
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.transforms.timing.keys import get_label_text
from recexp_cli.readers.transforms.timing.order import OrderTracker, grow_array

# The index of a row in its batch, and what is wrong with it.
type Finding = tuple[int, DataWarning]

# The numbers that stand for a missing value in instrument and survey data.
_SENTINELS = (-999, -9999, -99999, -999999, -999.9, -9999.9, 9999, 99999, 999999)
_MIN_SENTINEL_SIZE, _MIN_ROWS = 999, 20
_YEAR = 365 * DAY


class _Invariant:
    """A condition on the rows. It is no longer checked once it has been reported."""

    def __init__(self, schema: Schema, options: ReadOptions) -> None:
        self.schema, self.options = schema, options

    def check_batch(self, batch: RoundBatch) -> Finding | None:
        """Return the first row of `batch` that breaks the condition. Each live row is a batch."""
        raise NotImplementedError

    def finish(self) -> DataWarning | None:
        """Return what only the end of the input shows."""
        return None

    def _quote_label(self, batch: RoundBatch, name: str | None, row: int) -> str:
        return quote_text(get_label_text(batch, self.schema.labels.index(name or ""), row))


class _Order(_Invariant):
    """Rows that are processed as they come must not go back in time."""

    def __init__(self, schema: Schema, options: ReadOptions) -> None:
        super().__init__(schema, options)
        self._tracker = OrderTracker()
        self._has_pending = False

    def check_batch(self, batch: RoundBatch) -> Finding | None:
        if (times := batch.issued or batch.index) is None:
            return None
        codes = batch.series.codes if batch.series else None
        rows = self._tracker.find_backward_rows(codes, times.values)
        if len(rows) and times.time_type == "moment":
            previous = np.append(np.nan, times.values)[rows]
            rows = rows[~is_clock_change(previous, times.values[rows])]
        if self.schema.timed and not self._has_pending and batch.targets is not None:
            self._has_pending = not _has_outcome(batch)[: rows[0] if len(rows) else None].all()
        if not len(rows):
            return None
        row, name = int(rows[0]), self.schema.issued or self.schema.index
        message = (
            f"{batch.format_location(row)}: {quote_text(name)} goes back, to "
            f"{self._quote_label(batch, name, row)}. Rows are processed as they come, so the "
            "oldest of each --by series must be first."
        )
        flags = [] if self.options.from_header or self.options.stream else ["--sort"]
        # A state recognizes the rows that it has seen, as when a producer starts again.
        # A pending forecast may also get its outcome, or a correction, from a later row.
        is_replay = self._has_pending or (self.options.saved_roles and not self.schema.issued)
        return row, (DataWarning if is_replay else DataError)("order", message, flags)


class _OwnOutcome(_Invariant):
    """A forecast must not learn its outcome from an earlier forecast of the same time."""

    # For each series, the furthest index so far, and the issue time of that forecast.
    _furthest = _furthest_issue = np.empty(0)

    def check_batch(self, batch: RoundBatch) -> Finding | None:
        if batch.index is None or batch.issued is None or batch.due is None:
            return None
        index, issued = batch.index.values, batch.issued.values
        is_pooled = batch.series is None or self.options.pooled
        series = batch.series.codes if batch.series and not is_pooled else np.zeros(len(index), int)
        size = int(series.max()) + 1
        furthest = self._furthest = grow_array(self._furthest, size, -np.inf)
        self._furthest_issue = grow_array(self._furthest_issue, size, np.inf)
        if (is_late := issued >= batch.due).any():
            for row in np.flatnonzero(is_late & self._find_reissued(batch, series))[:1].tolist():
                return row, self._make_error(batch, row)
        previous = furthest[series]
        np.maximum.at(furthest, series, index)
        is_furthest = (index == furthest[series]) & (index > previous)
        self._furthest_issue[series[is_furthest]] = issued[is_furthest]
        return None

    def _find_reissued(self, batch: RoundBatch, series: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Return which rows of `batch` are about a time that was forecast before."""
        assert batch.index is not None and batch.issued is not None
        index, issued = batch.index.values, batch.issued.values
        is_reissued = (index <= self._furthest[series]) & (self._furthest_issue[series] < issued)
        cells = compute_group_codes(series, compute_group_codes(index))
        is_reissued |= compute_group_minimum(cells, issued) < issued
        if self.options.saved:  # An earlier run will have made the forecast with the longer lead.
            is_shorter = issued - index > compute_group_minimum(series, issued - index)
            is_mistyped = (issued - index > _YEAR) & (batch.index.time_type == "moment")
            is_reissued |= is_shorter & (_has_outcome(batch) | is_mistyped)
        return np.asarray(is_reissued)

    def _make_error(self, batch: RoundBatch, row: int) -> DataError:
        assert batch.index is not None and batch.issued is not None
        index, issued, schema = batch.index, batch.issued.values, self.schema
        message = (
            f"{batch.format_location(row)}: the forecast for "
            f"{self._quote_label(batch, schema.index, row)} was issued at "
            f"{self._quote_label(batch, schema.issued, row)}, when its outcome counts as known"
        )
        if index.time_type != "moment" and 2 * index.values.max() < issued.min():
            hint = f"If it is a lead time, pass --index {schema.issued} --by {schema.index} instead"
            return DataError("look-ahead", f"{message}. {hint}.")
        times = np.append(index.values, self._furthest)
        lag = format_lag(float((issued - index.values).max()), index.time_type, times)
        hint = f"Say how late outcomes come, with at least --lag {lag}."
        return DataError("look-ahead", f"{message}. {hint}", ["--lag", lag])


def _has_outcome(batch: RoundBatch) -> NDArray[np.bool_]:
    if isinstance(batch.targets, list):
        return np.array([target is not None for target in batch.targets])
    targets = np.zeros(len(batch.values)) if batch.targets is None else batch.targets
    return ~np.isnan(targets)


class _NoSentinel(_Invariant):
    """A number such as -9999, far from all other values, stands for a missing value."""

    # The range of the other values, as far as it exceeds that of small numbers.
    _low, _high = 0.0, 0.0

    def check_batch(self, batch: RoundBatch) -> Finding | None:
        arrays: list[Any] = [batch.values] + [batch.targets] * isinstance(batch.targets, np.ndarray)
        low = min(np.fmin.reduce(array, axis=None, initial=self._low) for array in arrays)
        high = max(np.fmax.reduce(array, axis=None, initial=self._high) for array in arrays)
        if (low, high) == (self._low, self._high) or max(-low, high) < _MIN_SENTINEL_SIZE:
            self._low, self._high = low, high
            return None
        matrix = np.column_stack(arrays)
        others = matrix[~np.isin(matrix, _SENTINELS)]
        self._low = float(np.fmin.reduce(others, initial=self._low))
        self._high = float(np.fmax.reduce(others, initial=self._high))
        for value in _SENTINELS:
            if value in (low, high) and not 2 * self._low <= value <= 2 * self._high:
                row, column = np.argwhere(matrix == value)[0].tolist()
                return row, self._make_error(batch, row, column, value)
        return None

    def _make_error(self, batch: RoundBatch, row: int, column: int, value: float) -> DataError:
        schema = self.schema
        if column < batch.values.shape[1]:
            name = (*schema.names, *schema.joined)[column // max(1, len(schema.components))]
            flags = ["--drop", format_name_list([name])]
        else:
            name, flags = schema.target or "", []
        message = (
            f"{batch.format_location(row)}: {quote_text(name)} is {value:g}, which is far from all "
            "other values and probably stands for a missing one. Leave such cells empty."
        )
        return DataError("not-an-expert", message, flags)


class _SharedRounds(_Invariant):
    """An expert that is hardly ever in a round with another cannot be blended with it."""

    def __init__(self, schema: Schema, options: ReadOptions) -> None:
        super().__init__(schema, options)
        self._masks: list[NDArray[np.bool_]] = []
        self._row_count = 0

    def check_batch(self, batch: RoundBatch) -> Finding | None:
        if self._row_count >= SAMPLE_ROWS:
            return None
        stride = max(1, self.schema.width // len(self.schema.names))
        values = batch.values[:SAMPLE_ROWS, stride // 2 : self.schema.width : stride]
        self._masks.append(values == values)
        self._row_count += len(values)
        warning = self.finish() if self._row_count >= SAMPLE_ROWS else None
        return None if warning is None else (0, warning)

    def finish(self) -> DataWarning | None:
        masks, self._masks = self._masks, []
        if not masks or (is_awake := np.concatenate(masks)).all():
            return None
        is_alone = is_awake & (is_awake.sum(axis=1) == 1)[:, None]
        # One that is merely the first to start, or the last to stop, does not alternate.
        alternates = (is_awake[1:] & ~is_awake[:-1]).sum(axis=0) >= 2
        is_apart = (is_alone.sum(axis=0) > 0.95 * is_awake.sum(axis=0)) & alternates
        schema = self.schema
        # Runs can each log at steps of their own.
        are_runs = schema.matched and schema.target is None and is_alone.sum() < is_awake.sum()
        if are_runs or not is_apart.any():
            return None
        names = format_names([schema.names[index] for index in np.flatnonzero(is_apart)])
        keys = " and ".join(quote_text(name) for name in (schema.issued, schema.index) if name)
        hint = f"Give them the same {keys or 'steps'}."
        if schema.metric:
            hint = "As runs they can be: `recexp evaluate` ranks them by their best values."
        return DataWarning(
            "never-blended",
            f"The rows of {names} have no value of another expert, or hardly ever, so they cannot "
            f"be compared round by round. {hint}",
        )


class _TimelyOutcomes(_Invariant):
    """Some outcome must be known before the last forecast is made."""

    _row_count, _first_due, _last_issue = 0, np.inf, -np.inf

    def check_batch(self, batch: RoundBatch) -> Finding | None:
        self._row_count += len(batch.values)
        if self.schema.lagged and batch.due is not None and (issued := batch.issued or batch.index):
            self._first_due = batch.due[_has_outcome(batch)].min(initial=self._first_due)
            self._last_issue = issued.values.max(initial=self._last_issue)
        return None

    def finish(self) -> DataWarning | None:
        options = self.options
        is_too_late = {
            f"--lag {options.lag}": -np.inf < self._last_issue < self._first_due < np.inf,
            f"--delay {options.delay}": options.delay + 1 >= self._row_count,
            f"--block {options.block}": options.block >= self._row_count,
        }
        if self._row_count < _MIN_ROWS or not any(is_too_late.values()):
            return None
        message = (
            f"With {next(filter(is_too_late.get, is_too_late))}, no outcome is known before the "
            "last forecast is made, so nothing is learned and the weights stay as they began."
        )
        return DataWarning("never-blended", message, cause="late outcomes")


def _list_invariants(schema: Schema, options: ReadOptions, is_live: bool) -> list[_Invariant]:
    is_timed = schema.timed or (options.pooled and schema.index is not None)
    is_ordered = options.sort or (is_timed and not is_live) or is_id_name(schema.index or "")
    has_experts = options.values == "experts"
    is_delayed = schema.lagged or options.delay > 0 or options.block > 1
    conditions = {
        _Order: schema.index and not is_ordered,
        _OwnOutcome: schema.issued and schema.target,
        _NoSentinel: has_experts and options.components != "classes" and not schema.metric,
        _SharedRounds: has_experts and len(schema.names) > 1,
        _TimelyOutcomes: is_delayed and not options.saved,
    }
    return [invariant(schema, options) for invariant, applies in conditions.items() if applies]


def validate_batches(
    batches: Iterator[RoundBatch],
    schema: Schema,
    options: ReadOptions,
    report: Report,
    is_live: bool,
) -> Iterator[RoundBatch]:
    """Yield `batches`, and report each broken invariant once.

    If `report` raises, the rows before the bad one are yielded first.
    """
    invariants = _list_invariants(schema, options, is_live)
    for batch in batches:
        for invariant in invariants:
            if (finding := invariant.check_batch(batch)) is None:
                continue
            invariants = [other for other in invariants if other is not invariant]
            row, warning = finding
            try:
                report(warning)
            except RecexpError:
                yield from [batch.slice_rows(0, row)] if row else []
                raise
        yield batch
    for warning in filter(None, (invariant.finish() for invariant in invariants)):
        report(warning)
