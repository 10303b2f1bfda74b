"""The leader at the end of a series, and the round in which its lead began."""

import numpy as np

from recexp_cli.engine.tasks.leader import LeaderTracker
from recexp_cli.evaluation.arrays import Floats, Integers


def find_final_leader(losses: Floats, ends: Integers, path: Integers) -> tuple[int, int]:
    """Return the leader that `merge` names after `losses`, and its first round, counted from 0.

    An expert whose entry in `ends` is before the last round has stopped, and cannot lead. If the
    last regime of `path` is the leader's, its start dates the lead more precisely than the tracker.
    """
    tracker = LeaderTracker(losses.shape[1])
    tracker.observe_table(losses)
    leader = tracker.find_leader(np.where(ends == ends.max(), 0.0, np.nan))
    if leader == path[-1] and len(other_rounds := np.flatnonzero(path != leader)):
        start = int(other_rounds[-1]) + 1
        if ends[path[start - 1]] == start:  # A stop forced this switch, so the lead may be later.
            start += int(
                (losses[start:, leader] <= np.fmin.reduce(losses[start:], axis=1)).argmax()
            )
        return leader, start
    if leader != tracker.get_leader():
        return leader, min(int(ends[tracker.get_leader()]), len(losses) - 1)
    return leader, tracker.get_first_round()
