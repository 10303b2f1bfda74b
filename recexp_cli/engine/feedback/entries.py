"""A row with its due times, and the heap in which rows wait until their outcomes may be used."""

import math
from typing import Any

import numpy as np

from recexp_cli.learners.model import Row

# Offsets in `FeedbackEntry.cells`. The header is followed by the prediction record and the values.
(
    DUE,
    DUE_ROW,
    ROUND,
    TARGET,
    MIXTURE_VALUE,
    NO_RESTART_VALUE,
    MERGED_VALUE,
    UNSCALED,
    NO_RESTART_REGRET,
    MERGED_REGRET,
    HEADER_SIZE,
) = range(11)


class FeedbackEntry(Row):
    """A row that awaits learning. After `pack_fields`, `cells` holds all of its state."""

    def __init__(self, width: int, record_size: int) -> None:
        super().__init__(width, record_size)
        cells = np.zeros(HEADER_SIZE + record_size + width)
        self.cells, self.record, self.values = (
            cells,
            cells[HEADER_SIZE : HEADER_SIZE + record_size],
            cells[HEADER_SIZE + record_size :],
        )
        self.index = self.issued = math.nan
        self.due = 0.0  # the earliest time at which the outcome may be used
        self.due_row = 0.0  # the earliest row count at which it may be used
        # The values of the guard and its two members, and its regrets once the outcome is known.
        self.mixture_value = self.no_restart_value = self.merged_value = math.nan
        self.unscaled = False
        self.no_restart_regret = self.merged_regret = 0.0

    def pack_fields(self) -> None:
        """Copy the scalar attributes into the header of `cells`."""
        self.cells[DUE], self.cells[DUE_ROW] = self.due, self.due_row
        self.cells[ROUND], self.cells[TARGET] = self.number, self.target
        self.cells[MIXTURE_VALUE], self.cells[UNSCALED] = self.mixture_value, self.unscaled
        self.cells[NO_RESTART_VALUE], self.cells[MERGED_VALUE] = (
            self.no_restart_value,
            self.merged_value,
        )
        self.cells[NO_RESTART_REGRET], self.cells[MERGED_REGRET] = (
            self.no_restart_regret,
            self.merged_regret,
        )

    def unpack_fields(self) -> None:
        """Set the scalar attributes from the header of `cells`."""
        self.due, self.due_row = self.cells[DUE], self.cells[DUE_ROW]
        self.number, self.target = int(self.cells[ROUND]), self.cells[TARGET]
        self.mixture_value, self.unscaled = self.cells[MIXTURE_VALUE], self.cells[UNSCALED] != 0.0
        self.no_restart_value, self.merged_value = (
            self.cells[NO_RESTART_VALUE],
            self.cells[MERGED_VALUE],
        )
        self.no_restart_regret, self.merged_regret = (
            self.cells[NO_RESTART_REGRET],
            self.cells[MERGED_REGRET],
        )

    def load_cells(self, cells: Any) -> None:
        """Load the entry from the leading elements of `cells`."""
        for offset in range(self.cells.shape[0]):
            self.cells[offset] = cells[offset]
        self.unpack_fields()

    def widen_rows(self, cells: Any, record_size: int) -> Any:
        """Return the saved rows `cells`, padded with NaN to this entry's width.

        `record_size` is the size of their prediction record, from before experts joined.
        """
        widened = np.full((len(cells), len(self.cells)), math.nan)
        kept_count, values_start = (
            HEADER_SIZE + min(record_size, len(self.record)),
            HEADER_SIZE + len(self.record),
        )
        values = cells[:, HEADER_SIZE + record_size :]
        widened[:, :kept_count], widened[:, values_start : values_start + values.shape[1]] = (
            cells[:, :kept_count],
            values,
        )
        return widened


class EntryHeap:
    """A min-heap of entries, ordered by due time if `timed`, then by due row, then by round.

    `order` holds indices into `rows`: first those in the heap, then the free ones.
    """

    def __init__(self, size: int, timed: bool) -> None:
        self.size = size
        self.timed = timed
        self.count = 0
        self.rows = np.zeros((0, size))
        self.order = np.zeros(0, dtype=np.int64)

    def grow_storage(self, min_capacity: int) -> None:
        """Reallocate the storage to hold at least `min_capacity` entries."""
        old_capacity, new_capacity = len(self.order), max(min_capacity, 2 * len(self.order), 4)
        self.rows = np.concatenate([self.rows, np.zeros((new_capacity - old_capacity, self.size))])
        self.order = np.concatenate(
            [self.order, np.arange(old_capacity, new_capacity, dtype=np.int64)]
        )

    def ensure_capacity(self, count: int) -> None:
        if count > self.order.shape[0]:
            self.grow_storage(count)

    def push_entry(self, row: FeedbackEntry, due: float, due_row: float) -> None:
        """Insert a copy of `row` with the keys `due` and `due_row`."""
        self.ensure_capacity(self.count + 1)
        row.pack_fields()
        position, row_index = self.count, self.order[self.count]
        for offset in range(self.size):
            self.rows[row_index, offset] = row.cells[offset]
        self.rows[row_index, DUE], self.rows[row_index, DUE_ROW] = due, due_row
        self.count += 1
        while position and self.is_before(position, (position - 1) >> 1):
            self.swap_entries(position, (position - 1) >> 1)
            position = (position - 1) >> 1

    def peek_due_time(self) -> float:
        return float(self.rows[self.order[0], DUE])

    def peek_due_row(self) -> float:
        return float(self.rows[self.order[0], DUE_ROW])

    def pop_entry(self) -> None:
        """Move the first entry to position `count`, where it stays until the next push."""
        self.count -= 1
        self.swap_entries(0, self.count)
        position, child = 0, 1
        while child < self.count:
            if child + 1 < self.count and self.is_before(child + 1, child):
                child += 1
            if not self.is_before(child, position):
                break
            self.swap_entries(position, child)
            position, child = child, 2 * child + 1

    def read_entry(self, position: int, row: FeedbackEntry) -> None:
        """Load the entry at heap `position` into `row`."""
        row_index = self.order[position]
        for offset in range(self.size):
            row.cells[offset] = self.rows[row_index, offset]
        row.unpack_fields()

    def is_before(self, position: int, other: int) -> bool:
        """Return whether the entry at `position` sorts before the entry at `other`."""
        left, right = self.order[position], self.order[other]
        for offset in range(DUE if self.timed else DUE_ROW, ROUND + 1):
            if self.rows[left, offset] != self.rows[right, offset]:
                return bool(self.rows[left, offset] < self.rows[right, offset])
        return False

    def swap_entries(self, position: int, other: int) -> None:
        self.order[position], self.order[other] = self.order[other], self.order[position]
