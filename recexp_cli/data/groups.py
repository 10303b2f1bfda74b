"""Grouping of rows by columns of integer codes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Integers = NDArray[np.int64]


def compute_group_codes(*columns: NDArray[Any]) -> Integers:
    """Return the dense rank of each row's combination of values in `columns`."""
    codes = np.unique(columns[0], return_inverse=True)[1]
    for column in columns[1:]:
        codes = np.unique(codes * (int(column.max()) + 1) + column, return_inverse=True)[1]
    return codes


def count_groups(*columns: Integers) -> int:
    """Return the number of distinct combinations of the codes in `columns`."""
    hashes = columns[0]
    for column in columns[1:]:
        hashes = hashes * 1_000_003 + column
    return 1 + int(np.count_nonzero(np.diff(np.sort(hashes))))


def compute_group_minimum(groups: Integers, values: NDArray[Any]) -> NDArray[np.float64]:
    """Return, for each row, the minimum of `values` in its group."""
    minima = np.full(groups.max() + 1, np.inf)
    np.minimum.at(minima, groups, values.astype(np.float64))
    return np.asarray(minima[groups])


def find_adjacent_rows(groups: Integers, *sort_keys: NDArray[Any]) -> Integers:
    """Return a (2, n) array of the index pairs of consecutive rows in each group.

    Rows are ordered by `sort_keys` (the last is the primary key), or else by position.
    """
    rows = np.lexsort((*sort_keys, groups))
    pairs = np.stack([rows[:-1], rows[1:]])
    return pairs[:, groups[pairs[0]] == groups[pairs[1]]]
