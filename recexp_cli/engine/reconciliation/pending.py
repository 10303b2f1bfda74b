"""Stores forecasts as they were made, until their outcomes arrive."""

from typing import Any

import numpy as np

from recexp_cli.engine.feedback.entries import FeedbackEntry


class PendingForecasts:
    """Each forecast is a row of `table`: its feedback entry, followed by its output row."""

    def __init__(self, width: int) -> None:
        self.table = np.zeros((0, width))
        self.labels: list[tuple[str | None, ...]] = []  # by row
        # a base learner's non-numeric entry, output and task values
        self.objects: dict[int, Any] = {}
        self.free: list[int] = []
        self.released: list[int] = []  # rows that the loop can still access in this batch

    def allocate_row(self) -> int:
        """Return the index of a free row, which is valid once `grow_table` is called."""
        if not self.free:
            self.labels.append(())
        return self.free.pop() if self.free else len(self.labels) - 1

    def recycle_rows(self) -> None:
        """Make the released rows available for reuse."""
        for row in self.released if self.objects else ():
            self.objects.pop(row, None)
        self.free += self.released
        self.released.clear()

    def grow_table(self) -> None:
        """Grow `table` to hold every allocated row."""
        if len(self.labels) > len(self.table):
            # Spare capacity uses no memory until it is written.
            old_table, self.table = (
                self.table,
                np.zeros((2 * len(self.labels), self.table.shape[1])),
            )
            self.table[: len(old_table)] = old_table

    def load_table(
        self, table: Any, entry: FeedbackEntry, entry_size: int, record_size: int
    ) -> None:
        """Use `table`, whose entries have `entry_size` and `record_size`.

        New experts get zero weight.
        """
        width, size = self.table.shape[1], len(entry.cells)
        if (entry_size, record_size, table.shape[1]) != (size, len(entry.record), width):
            narrow = table[: len(self.labels)]
            table = np.zeros((len(narrow), width))
            table[:, :size] = entry.widen_rows(narrow[:, :entry_size], record_size)
            table[:, size : size + narrow.shape[1] - entry_size] = narrow[:, entry_size:]
        self.table = table
