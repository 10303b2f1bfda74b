"""--issued with a column of fold ids: each fold was issued just before its first index."""

from collections.abc import Iterator

import numpy as np

from recexp_cli.data.groups import (
    Integers,
    compute_group_codes,
    compute_group_minimum,
    count_groups,
)
from recexp_cli.data.rounds import RoundBatch, Times
from recexp_cli.readers.parsing.codes import LabelEncoder
from recexp_cli.readers.transforms.batches import concatenate_batches, split_batch

# Beside dates, larger numbers are dates too, such as 20260131, and need --date-format.
_MAX_FOLD_NUMBER = 10_000


def is_fold_label(issued: Times, index: Times) -> bool:
    """Return whether `issued` holds text or small numbers, which cannot be times like `index`."""
    is_count = (
        issued.time_type == "number" != index.time_type
        and not (issued.values >= _MAX_FOLD_NUMBER).any()
    )
    return index.time_type != "text" and (issued.time_type == "text" or is_count)


def is_fold_counter(issued: Times, index: Times) -> bool:
    """Return whether `issued` counts 1, 2, 3 while the numeric `index` moves at another rate."""
    if issued.time_type != "number" or not 0 <= issued.values.min() <= 1:
        return False
    folds, first_rows = np.unique(issued.values, return_index=True)
    starts = compute_group_minimum(compute_group_codes(issued.values), index.values)[first_rows]
    is_count = len(folds) > 2 and (np.diff(folds) == 1).all()
    return bool(is_count and ((np.diff(starts) >= 2).all() or (np.diff(starts) < 0).all()))


def convert_folds_to_times(batches: list[RoundBatch], keys: list[int]) -> Iterator[RoundBatch]:
    """Yield `batches` with each fold code in `issued` replaced by a time.

    `keys` are the series labels.
    """
    combined = concatenate_batches(batches)
    batches.clear()
    assert combined.index is not None and combined.issued is not None
    times, time_type = combined.index.values, combined.index.time_type
    series = [LabelEncoder().encode_cells(combined.labels[key]) for key in keys]
    start_times = compute_group_minimum(
        _group_by_issue(
            compute_group_codes(combined.issued.values), series, compute_group_codes(times)
        ),
        times,
    )
    combined.issued = Times(
        time_type, np.nextafter(start_times, -np.inf) if time_type == "number" else start_times - 1
    )
    yield from split_batch(combined, np.arange(len(times)))


def _group_by_issue(folds: Integers, series: list[Integers], times: Integers) -> Integers:
    """Return a code for each row's issue.

    Series may have separate calendars, whereas a key such as the horizon subdivides one issue.
    """
    best, best_density = compute_group_codes(folds, *series), 0.0
    group_count = count_groups(best)
    has_one_time = count_groups(best, times) == group_count
    for key in range(len(series)):
        issues = compute_group_codes(folds, *series[:key], *series[key + 1 :])
        if count_groups(issues) < group_count and count_groups(issues, times) == count_groups(
            folds, times, *series
        ):
            # The rows of one issue are close together in time.
            spans = 1 - compute_group_minimum(issues, -times) - compute_group_minimum(issues, times)
            density = (np.bincount(issues)[issues] / spans).mean()
            if density > max(best_density, 0.0 if has_one_time else 0.9):
                best, best_density = issues, density
    return best
