"""The merger interface, and the two primitives from which mergers are composed."""

import math

import numpy as np

from recexp_cli.aggregation.hedge import AdaHedge
from recexp_cli.aggregation.rule import Outcome, Vector


class CopyMerger:
    """Weights copies by their values, one per slot: a loss, a prediction, or NaN if asleep.

    A round is `combine_values` and `observe_row` for each of its rows. Then the schedule advances,
    and `learn_round` is called once.
    """

    STATE = ""

    def combine_values(self, values: Vector) -> float:
        """Return the weighted mean of `values`.

        The weights depend only on which of them are NaN.
        """
        raise NotImplementedError

    def accumulate_weights(self, share: float, values: Vector, weights: Vector) -> None:
        """Add the weights of the last `combine_values`, times `share`, to `weights`."""
        raise NotImplementedError

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        """Record the regrets of the last `combine_values` of `values` under `outcome`."""

    def learn_round(self) -> None:
        """Update the weights from the round's regrets, and apply the schedule's restarts."""


class SingleCopy(CopyMerger):
    """Puts all weight on the copy in `slot`."""

    def __init__(self, slot: int) -> None:
        self.slot = slot

    def combine_values(self, values: Vector) -> float:
        return float(values[self.slot])

    def accumulate_weights(self, share: float, values: Vector, weights: Vector) -> None:
        if not math.isnan(values[self.slot]):
            weights[self.slot] += share


class Pair(CopyMerger):
    """One AdaHedge mixer over two mergers. It never restarts."""

    STATE = "left right rule"

    def __init__(self, left: CopyMerger, right: CopyMerger) -> None:
        self.left = left
        self.right = right
        self.rule = AdaHedge(2, 1, capped=True)
        self.member_values = np.zeros(2)
        self.shares = np.zeros(2)
        self.share = np.zeros(1)

    def combine_values(self, values: Vector) -> float:
        self.member_values[0] = self.left.combine_values(values)
        self.member_values[1] = self.right.combine_values(values)
        self.rule.compute_mixtures(self.member_values)
        return float(self.rule.mixture_values[0])

    def accumulate_weights(self, share: float, values: Vector, weights: Vector) -> None:
        self.share[0] = share
        self.shares[0] = self.shares[1] = 0.0
        self.rule.accumulate_weights(self.share, self.member_values, self.shares)
        self.left.accumulate_weights(self.shares[0], values, weights)
        self.right.accumulate_weights(self.shares[1], values, weights)

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        self.left.observe_row(values, outcome)
        self.right.observe_row(values, outcome)
        self.rule.observe_row(self.member_values, outcome)

    def learn_round(self) -> None:
        self.left.learn_round()
        self.right.learn_round()
        self.rule.learn_round()
