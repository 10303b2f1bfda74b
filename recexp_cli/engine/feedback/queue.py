"""The rule for which outcomes a forecast may use, shared by every task, merger and command.

An outcome has a due time (its index plus the lag) and a due row (a row count set by --delay and
--block). It is learned before the first forecast at which both are reached, and never before a
forecast with its own issue time. Outcomes that become due together form one round.
"""

import math
from typing import Any

import numpy as np

from recexp_cli.engine.feedback.entries import EntryHeap, FeedbackEntry

# Offsets in `FeedbackQueue.times`: the latest row's issue time and index, the row count, the latest
# due time of any row and of a learned row, and whether an issue time preceded an earlier row's due
# time.
ISSUE, INDEX, CLOCK, LAST_DUE, KNOWN_UNTIL, OVERLAPPED = range(6)


class FeedbackQueue:
    STATE = "times"

    def __init__(self, size: int, timed: bool, delay: int, block: int) -> None:
        self.timed = timed
        self.delay, self.block = delay, block
        self.has_row_delay = delay > 0 or block > 1
        self.heap = EntryHeap(size, timed)
        self.times = np.array([-math.inf, -math.inf, 0.0, -math.inf, -math.inf, 0.0])
        self.round_size = 0  # rows in the current round

    def advance_to_issue(self, row: FeedbackEntry) -> None:
        """Advance to the issue time of `row`, which defaults to the previous row's index."""
        issue = row.issued
        if math.isnan(issue):
            # A previous row that arrived late must not move the time backwards.
            issue = max(self.times[INDEX], self.times[KNOWN_UNTIL])
            issue = min(issue, math.nextafter(row.index, -math.inf))
            issue = self.times[ISSUE] if row.index == self.times[INDEX] else issue
        if issue != self.times[ISSUE] and issue < self.times[LAST_DUE]:
            self.times[OVERLAPPED] = 1.0
        self.times[ISSUE], self.times[INDEX] = issue, row.index

    def compute_due_time(self, row: FeedbackEntry) -> float:
        """Return the due time of `row`, which is always after the current issue time."""
        return float(max(row.due, math.nextafter(self.times[ISSUE], math.inf)))

    def assign_due(self, row: FeedbackEntry) -> None:
        """Set the due time and due row of the current forecast, `row`."""
        if self.timed:
            self.advance_to_issue(row)
            row.due = self.compute_due_time(row)
            self.times[LAST_DUE] = max(self.times[LAST_DUE], row.due)
        row.due_row = self.compute_due_row()

    def compute_due_row(self) -> float:
        """Return the row count at which the next row's outcome may be used."""
        due_row = float(self.times[CLOCK] + 1.0)
        return (
            self.round_up_to_block(self.round_up_to_block(due_row) + self.delay)
            if self.has_row_delay
            else due_row
        )

    def round_up_to_block(self, row_count: float) -> float:
        """Return the smallest multiple of the block size that is at least `row_count`."""
        return float(-math.floor(-row_count / self.block) * self.block)

    def advance_clock(self, row_count: int) -> None:
        self.times[CLOCK] += row_count

    def is_behind(self) -> bool:
        """Return whether an outcome was learned that the current forecast may not use."""
        return bool(self.times[ISSUE] < self.times[KNOWN_UNTIL])

    def get_known_until(self) -> float:
        """Return the latest due time of a learned outcome."""
        return float(self.times[KNOWN_UNTIL])

    def has_overlap(self) -> bool:
        """Return whether a forecast was issued before an earlier outcome was due."""
        return bool(self.times[OVERLAPPED] != 0.0)

    def enqueue_row(self, row: FeedbackEntry) -> None:
        """Queue `row`, which has its outcome.

        If its due row has passed, it waits for the next block.
        """
        block_start = self.round_up_to_block(self.times[CLOCK])
        if self.timed or block_start == self.times[CLOCK]:
            self.heap.push_entry(row, row.due, row.due_row)
        else:
            self.heap.push_entry(row, row.due, max(row.due_row, block_start))

    def enqueue_untimed(self, row: FeedbackEntry | None, clock: int) -> None:
        """Set the row count to `clock`, and queue `row`, if given, with no due time."""
        self.times[CLOCK] = clock
        if row is not None:
            row.due, row.due_row = -math.inf, self.compute_due_row()
            self.enqueue_row(row)

    def is_due(self) -> bool:
        return (
            self.heap.count > 0  # type: ignore[return-value]
            and self.heap.peek_due_row() <= self.times[CLOCK]
            and (not self.timed or self.is_time_reached(self.heap.peek_due_time()))
        )

    def is_time_reached(self, due: float) -> bool:
        """Return whether the time `due` is reached. Weights change only between blocks."""
        if self.block > 1 and self.round_up_to_block(self.times[CLOCK]) != self.times[CLOCK]:
            return False
        return bool(due <= self.times[ISSUE])

    def take_round(self) -> int:
        """Dequeue the next round, if one is due, and return its row count."""
        self.round_size = 0
        due_row = self.heap.peek_due_row() if self.heap.count else 0.0
        by_due_row = self.has_row_delay or not self.timed
        while self.is_due() and (self.heap.peek_due_row() == due_row or not by_due_row):
            if self.timed:
                self.times[KNOWN_UNTIL] = max(self.times[KNOWN_UNTIL], self.heap.peek_due_time())
            self.heap.pop_entry()
            self.round_size += 1
        return self.round_size

    def read_row(self, number: int, row: FeedbackEntry) -> None:
        """Load row `number` of the current round into `row`."""
        self.heap.read_entry(self.heap.count + self.round_size - 1 - number, row)

    def advance_to_end(self) -> None:
        """Set the issue time to infinity, so that every queued outcome's due time is reached."""
        self.times[ISSUE] = math.inf


class ObjectFeedbackQueue(FeedbackQueue):
    """A queue for live learners, which also stores each row's label and named features."""

    STATE = "objects"

    def __init__(self, size: int, timed: bool, delay: int, block: int) -> None:
        super().__init__(size, timed, delay, block)
        self.objects: dict[int, Any] = {}  # by round
        self.round_objects: dict[int, Any] = {}

    def enqueue_row(self, row: FeedbackEntry) -> None:
        FeedbackQueue.enqueue_row(self, row)
        self.objects[row.number] = [row.label, row.features]

    def read_row(self, number: int, row: FeedbackEntry) -> None:
        FeedbackQueue.read_row(self, number, row)
        if row.number in self.objects:
            if number == 0:
                self.round_objects.clear()
            self.round_objects[row.number] = self.objects.pop(row.number)
        row.label, row.features = self.round_objects[row.number]
