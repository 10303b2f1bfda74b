"""Detects runs that returned to an earlier step, by a restart or from a checkpoint."""

import numpy as np
from numpy.typing import NDArray

from recexp_cli.readers.names import format_names
from recexp_cli.readers.parsing.table import Report

# If steps decrease more often than once in this many values, they are merely unsorted.
_MIN_ATTEMPT_LENGTH = 4


def find_superseded_values(steps: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return a mask of the values that a later attempt replaces: all from its first step on.

    An attempt repeats two or more of `steps`. A single repeated value is a correction.
    """
    decreases = np.flatnonzero(steps[1:-1] < steps[:-2]) + 1
    limits = np.full(len(steps), np.inf)
    if 0 < len(decreases) * _MIN_ATTEMPT_LENGTH <= len(steps):
        changes = np.append(np.flatnonzero(steps[1:] != steps[:-1]) + 1, len(steps) - 1)
        next_steps = steps[changes[changes[:-1].searchsorted(decreases, side="right")]]
        min_steps, max_steps = (
            function.accumulate(steps)[decreases - 1] for function in (np.fmin, np.fmax)
        )
        starts = steps[decreases]
        # A restart from scratch also replaces the steps before the first one that it logs.
        cutoffs = np.where(
            (starts > 0) & (starts <= 1.5 * (next_steps - starts)), np.spacing(0), starts
        )
        is_attempt = (starts < next_steps) & (min_steps <= next_steps) & (next_steps <= max_steps)
        limits[decreases[is_attempt] - 1] = cutoffs[is_attempt]
    return np.asarray(steps >= np.minimum.accumulate(limits[::-1])[::-1])


def report_reruns(runs: list[str], report: Report) -> None:
    if runs:
        report(
            f"{format_names(runs)} went back to an earlier step, so only the last attempt counts."
        )
