"""Array type aliases, progress callbacks and grouped reductions for the evaluation package."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.intp]
type Booleans = NDArray[np.bool_]
# Called with the completed fraction of a job, from 0 to 1.
type ProgressCallback = Callable[[float], None]

CHUNK_CELLS = 1 << 18


def ignore_progress(fraction: float) -> None:
    """Discard `fraction`. This is the default `ProgressCallback`."""


def scale_progress(on_progress: ProgressCallback, start: float, stop: float) -> ProgressCallback:
    """Return a callback that maps a subtask's progress to [`start`, `stop`] of `on_progress`."""
    return lambda fraction: on_progress(start + fraction * (stop - start))


def sum_by_group(groups: Integers, values: NDArray[Any], group_count: int) -> Floats:
    """Return the sum of `values` for each of `group_count` groups, added in row order as the engine
    does.
    """
    return np.bincount(groups, values, group_count).astype(np.float64, copy=False)


def divide_or_nan(numerators: NDArray[Any], denominators: NDArray[Any]) -> Floats:
    """Return `numerators` / `denominators`, with NaN where the denominator is zero."""
    return np.asarray(numerators / np.where(denominators == 0, np.nan, denominators), np.float64)


def mark_run_starts(*keys: NDArray[Any]) -> Booleans:
    """Return a mask that is True at index 0 and wherever any of `keys` differs from its previous
    value.
    """
    is_start: Booleans = np.arange(len(keys[0])) == 0
    for key in keys:
        is_start[1:] |= key[1:] != key[:-1]
    return is_start
