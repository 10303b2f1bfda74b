"""Row order: --sort, and batch boundaries for the feedback queue."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.rounds import RoundBatch
from recexp_cli.errors import RecexpError
from recexp_cli.readers.transforms.batches import Spool, concatenate_batches, split_batch

_NO_ROWS = np.empty(0, np.intp)


def get_sort_keys(batch: RoundBatch) -> list[NDArray[Any]]:
    """Return the sort keys of `batch`, with the primary key last, as `np.lexsort` takes them."""
    return [
        times.get_sortable_array() for times in (batch.index, batch.issued) if times is not None
    ]


def sort_batches(batches: Iterator[RoundBatch]) -> Iterator[RoundBatch]:
    """Yield the rows of `batches` sorted stably by issue time and index."""
    if not (buffered := list(batches)):
        return
    combined = concatenate_batches(buffered)
    buffered.clear()
    yield from split_batch(combined, np.lexsort(get_sort_keys(combined)))


def grow_array(array: NDArray[Any], length: int, fill: float) -> NDArray[Any]:
    """Return `array` with at least `length` elements, at least doubling it
    with `fill` if it grows.
    """
    missing = length - len(array)
    return array if missing <= 0 else np.append(array, np.full(max(missing, len(array)), fill))


class OrderTracker:
    """Tracks the time of the latest row of each series."""

    def __init__(self) -> None:
        self._latest_by_series = np.empty(0)
        self._max_time = -np.inf

    def find_backward_rows(
        self, codes: NDArray[np.int64] | None, times: NDArray[Any]
    ) -> NDArray[np.intp]:
        """Return the rows whose `times` precede the previous row of the same series in `codes`."""
        # Fast path for a live row.
        if len(times) == 1 and codes is None and times[0] >= self._max_time:
            self._latest_by_series, self._max_time = times.copy(), times[0]
            return _NO_ROWS
        codes = np.zeros(len(times), np.int64) if codes is None else codes
        latest = self._latest_by_series = grow_array(
            self._latest_by_series, int(codes.max()) + 1, -np.inf
        )
        backward_rows = _NO_ROWS
        if not (times[0] >= self._max_time and (times[1:] >= times[:-1]).all()):
            order = np.argsort(codes, kind="stable")
            sorted_codes, sorted_times = codes[order], times[order]
            starts = np.append(True, sorted_codes[1:] != sorted_codes[:-1])
            backward_rows = np.sort(
                order[
                    sorted_times < np.where(starts, latest[sorted_codes], np.roll(sorted_times, 1))
                ]
            )
        latest[codes] = times
        self._max_time = np.fmax.reduce(times, initial=self._max_time)
        return backward_rows


def batch_for_feedback(batches: Iterator[RoundBatch], pooled: bool) -> Iterator[RoundBatch]:
    """Rebatch so that no series goes back in issue time from one batch to the next.

    The last row may be the first issued, so all `batches` are spooled before any is yielded.
    """
    tracker, error = OrderTracker(), None
    first, last, disordered = np.empty(0), np.empty(0), np.empty(0)
    with ExitStack() as resources:
        spool = Spool(resources)
        try:
            for batch in batches:
                times, size = batch.issued or batch.index, len(batch.values)
                assert times is not None
                series = None if pooled else batch.series
                codes = np.zeros(size, np.int64) if series is None else series.codes
                series_count, rows = (
                    int(codes.max()) + 1,
                    np.arange(size, dtype=np.float64) + spool.row_count,
                )
                first, last = (
                    grow_array(first, series_count, np.inf),
                    grow_array(last, series_count, 0),
                )
                disordered = grow_array(disordered, series_count, 0)
                np.minimum.at(first, codes, rows)
                last[codes] = rows
                disordered[codes[tracker.find_backward_rows(codes, times.values)]] = 1
                spool.append(batch)
        except RecexpError as row_error:
            error = row_error
        disordered_series = np.flatnonzero(disordered)
        yield from _join_spans(iter(spool), first[disordered_series], last[disordered_series])
    if error is not None:
        raise error


def _join_spans(
    batches: Iterator[RoundBatch], first: NDArray[Any], last: NDArray[Any]
) -> Iterator[RoundBatch]:
    """Rebatch so that no boundary falls inside a row span from `first` to `last`, sorted by
    `first`.
    """
    reach = np.maximum.accumulate(last)
    opens = np.append(True, first[1:] > reach[:-1])[: len(first)]
    starts, stops = first[opens], reach[np.roll(opens, -1)] + 1
    buffered: list[RoundBatch] = []
    end = 0
    for batch in batches:
        size = len(batch.values)
        end += size
        span = int(starts.searchsorted(end)) - 1
        carried_count = int(end - starts[span]) if span >= 0 and end < stops[span] else 0
        if carried_count < size:
            combined = concatenate_batches([*buffered, batch.slice_rows(0, size - carried_count)])
            buffered = []
            yield combined
        if carried_count:
            buffered.append(batch.slice_rows(max(0, size - carried_count), size))
