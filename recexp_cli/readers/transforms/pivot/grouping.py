"""Group rows into rounds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.rounds import RoundBatch
from recexp_cli.readers.transforms.batches import concatenate_batches, split_batch
from recexp_cli.readers.transforms.duplicates import (
    is_known,
    make_target_error,
    mark_mismatches,
    resolve_duplicates,
    to_target_array,
    to_target_cells,
)
from recexp_cli.readers.transforms.timing.order import get_sort_keys


def _mark_key_changes(keys: Sequence[NDArray[Any]]) -> NDArray[np.bool_]:
    """Return a mask of the rows whose `keys` differ from the previous row's."""
    changes = np.ones(len(keys[0]), np.bool_)
    changes[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return changes


def group_rounds(
    rows: RoundBatch, row_numbers: NDArray[np.int64]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the round index of each of `rows` and the first row of each round, in time order."""
    times = get_sort_keys(rows)
    keys = times if rows.series is None else [rows.series.codes, *times]
    # Adjacent rows usually share a round, so only the first row of each run is sorted.
    run_starts = np.flatnonzero(_mark_key_changes(keys))
    order = np.lexsort([key[run_starts] for key in keys])
    is_new = _mark_key_changes([key[run_starts[order]] for key in keys])
    first_rows, round_indices = run_starts[order[is_new]], np.empty(len(run_starts), np.intp)
    round_indices[order] = is_new.cumsum() - 1
    if rows.series is not None:
        order = np.lexsort([row_numbers[first_rows], *(key[first_rows] for key in times)])
        first_rows, round_indices = first_rows[order], order.argsort()[round_indices]
    return np.repeat(round_indices, np.diff(run_starts, append=len(row_numbers))), first_rows


def collect_targets(rows: RoundBatch, round_indices: NDArray[np.intp], round_count: int) -> Any:
    """Return the target of each round. Raise `RecexpError` if two of its `rows` disagree."""
    if rows.targets is None:
        return None
    targets = to_target_array(rows.targets)
    known = np.flatnonzero(is_known(targets))[::-1]
    round_targets = np.full(round_count, None if targets.dtype == object else np.nan)
    round_targets[round_indices[known]] = targets[known]
    for row in np.flatnonzero(mark_mismatches(targets, round_targets[round_indices]))[:1].tolist():
        first = known[round_indices[known] == round_indices[row]][-1]
        locations = rows.format_location(row), rows.format_location(first)
        raise make_target_error(targets.item(row), targets.item(first), *locations)
    return to_target_cells(round_targets)


def merge_duplicate_rows(batches: Iterator[RoundBatch], rule: str) -> Iterator[RoundBatch]:
    """Yield one row for each round of the wide `batches`, at the position of its first row.

    `rule`, a value of --duplicates, chooses among the known values of each column.
    """
    if not (buffered := list(batches)):
        return
    rows = concatenate_batches(buffered)
    buffered.clear()
    round_indices, first_rows = group_rounds(rows, np.arange(len(rows.values)))

    def merge_column(column: NDArray[Any]) -> NDArray[Any]:
        known = is_known(column)
        rounds, _, values, _ = resolve_duplicates(round_indices[known], column[known], rule)
        merged = np.full(len(first_rows), None if column.dtype == object else np.nan)
        merged[rounds] = values
        return merged

    result = rows.take_rows(first_rows)
    for index, column in enumerate(rows.values.T):
        result.values[:, index] = merge_column(column)
    if rows.targets is not None:
        result.targets = to_target_cells(merge_column(to_target_array(rows.targets)))
    yield from split_batch(result, first_rows.argsort())
