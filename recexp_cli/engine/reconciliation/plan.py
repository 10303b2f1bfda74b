"""The plan that reconciliation passes to the round loop: four integers per row of a batch."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class RunMode:
    """The properties of a run that determine how repeated rows are handled."""

    saved: bool = False
    live: bool = False
    # Whether a forecast is scored as it was made, even if the rows have no issue times or lag.
    as_made: bool = False
    # Whether the output already contains the rows of earlier runs, which must not be repeated.
    appends: bool = False
    # Whether to write a forecast only when it is made, and not again when it is scored.
    once: bool = False


class Status(IntEnum):
    LEFT = 0  # deferred to another plan for the same batch
    SEEN = 1
    EMPTY = 2
    NEW = 3
    # A pending forecast that is sent again. If its values differ, the loop sets one of the next
    # two.
    RESENT = 4
    CORRECTED = 5
    TOO_LATE = 6
    # A pending forecast has its outcome. The last two correspond to the flags of its record.
    SCORED = 7
    WAS_WAITING = 8
    WAS_WITHDRAWN = 9


class PlanColumn(IntEnum):
    STATUS = 0
    LINE = 1  # the row in `PendingForecasts`, or -1
    TAKEN_BACK = 2  # the count of waiting rounds that the row replays
    RECORD = 3


def make_plan(row_count: int) -> NDArray[np.int64]:
    """Return a zeroed plan for `row_count` rows."""
    return np.zeros((row_count, 4), np.int64)
