"""Locators: callables that map a row of a batch to its location, such as "losses.csv, line 7"."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Locator = Callable[[int], str]


class RowLocator:
    """Locates the rows of a source that has no lines, from the row at index `start` on."""

    def __init__(self, source_name: str, start: int) -> None:
        self.source_name, self.start = source_name, start

    def __call__(self, row: int) -> str:
        return f"{self.source_name}, row {self.start + row + 1}"


class SubsetLocator:
    """Locates a subset of the rows of `parent`: those at `rows`, or from that index on."""

    def __init__(self, parent: Locator, rows: NDArray[Any] | int) -> None:
        self.parent, self._rows = parent, rows

    def map_rows(self, rows: Any) -> Any:
        """Return the parent's index of each of `rows`, an index or an array of indices."""
        return self._rows[rows] if isinstance(self._rows, np.ndarray) else self._rows + rows

    def __call__(self, row: int) -> str:
        return self.parent(int(self.map_rows(row)))


class ChainLocator:
    """Locates the rows of concatenated batches."""

    def __init__(self) -> None:
        self.row_count = 0
        self.starts: list[int] = []
        self.locators: list[Locator] = []

    def append(self, locator: Locator, row_count: int) -> None:
        self.starts.append(self.row_count)
        self.locators.append(locator)
        self.row_count += row_count

    def __call__(self, row: int) -> str:
        batch_index = bisect_right(self.starts, row) - 1
        return self.locators[batch_index](row - self.starts[batch_index])


def find_source_rows(locator: Locator, rows: NDArray[np.int64]) -> NDArray[np.int64] | None:
    """Return the index in its source of each of `rows`, or None if `locator` does not record it."""
    if isinstance(locator, RowLocator):
        return locator.start + rows
    if isinstance(locator, SubsetLocator):
        return find_source_rows(locator.parent, locator.map_rows(rows))
    if not isinstance(locator, ChainLocator):
        return None
    result, order = np.empty(len(rows), np.int64), rows.argsort(kind="stable")
    groups = np.split(order, rows[order].searchsorted(locator.starts[1:]))
    for start, parent, group in zip(locator.starts, locator.locators, groups, strict=True):
        if (source_rows := find_source_rows(parent, rows[group] - start)) is None:
            return None
        result[group] = source_rows
    return result
