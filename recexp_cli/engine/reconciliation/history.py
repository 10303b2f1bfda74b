"""Per-series history besides the records: evicted rows and lagging experts."""

import math
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recexp_cli.data.rounds import TimeKey

# A row's issue time (0 if there are no issue times) and its index.
type RowTime = tuple[TimeKey, TimeKey]


@dataclass(slots=True)
class Checksum:
    """Count and checksums of evicted rows, used to detect that the same rows are sent again."""

    latest: RowTime | None = None
    count: int = 0
    times: int = 0
    outcomes: int = 0

    def add_row(self, row_time: RowTime, outcome: Any) -> None:
        formatted = f"{outcome:.7g}" if isinstance(outcome, float) else outcome
        self.latest = max(self.latest or row_time, row_time)
        self.count += 1
        self.times += zlib.crc32(repr(row_time).encode())
        self.outcomes += zlib.crc32(repr((row_time, formatted)).encode())


@dataclass(slots=True)
class SeriesHistory:
    # Checksums of evicted rows: all so far, those in the loaded state, and those resent in this
    # run.
    evicted: Checksum | None = None
    older: Checksum | None = None
    resent: Checksum | None = None
    # The last index that a format 1 state had learned, and the count of outcomes skipped because of
    # it.
    passed: TimeKey | None = None
    passed_count: int = 0
    # If experts can lag: the first row, the last row, and the last row of each absent expert.
    first: RowTime | None = None
    last: RowTime | None = None
    absent: dict[int, RowTime | None] = field(default_factory=dict)
    # While the log is being resent and an expert lags: (batch number, batch, row index) of each
    # row.
    resent_rows: list[tuple[int, Any, int]] | None = None

    def is_too_old(self, row_time: RowTime, outcome: Any) -> bool:
        """Return whether `row_time` is in the evicted range, and if so count the row."""
        if self.older is None or self.older.latest is None or self.older.latest < row_time:
            return False
        self.resent = self.resent or Checksum()
        self.resent.add_row(row_time, outcome)
        return True

    def record_absent(self, row_time: RowTime, experts: list[int]) -> None:
        """Record that `experts` have no value in the row at `row_time`."""
        if self.first is None:
            self.first = row_time
        if self.last is None or self.last <= row_time:
            self.absent = {expert: self.absent.get(expert, self.last) for expert in experts}
            self.last = row_time

    def fills_gap(self, row_time: RowTime, values: Any) -> bool:
        """Return whether `values` has a value for an expert that lagged behind `row_time`."""
        return (self.last is not None and row_time <= self.last) and any(
            (last is None or last < row_time) and not math.isnan(values[expert])
            for expert, last in self.absent.items()
        )

    def continues_resend(self, row_time: RowTime, values: Any) -> bool:
        """Return whether the row at `row_time` can belong to a resend of the whole log."""
        if self.first is None or self.last is None or self.last < row_time:
            return False
        return bool(self.resent_rows) or (
            row_time <= self.first and not np.isnan(np.delete(values, list(self.absent))).all()
        )
