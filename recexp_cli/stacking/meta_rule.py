"""ML-Poly whose regrets come from the members' recorded predictions, however delayed."""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.ml_poly import SmoothedMLPoly
from recexp_cli.aggregation.rule import Vector


class MetaRule(SmoothedMLPoly):
    def __init__(self, member_count: int) -> None:
        super().__init__(member_count, 1, smoothing=1.0)
        self.share = np.zeros(1)

    def compute_blend(self, values: Vector) -> float:
        """Return the weighted mean of `values`."""
        self.compute_mixtures(values)
        return float(self.mixture_values[0])

    def add_weights(self, share: float, values: Vector, weights: Vector) -> None:
        """Add the weights of the last blend of `values`, times `share`, to `weights`."""
        self.share[0] = share
        self.accumulate_weights(self.share, values, weights)

    def add_blend(self, share: float, values: Vector, weights: Vector) -> float:
        """Return the blend of `values`, and add its weights times `share` to `weights`.

        Before the first outcome, the first member has all the weight.
        """
        blend = self.compute_blend(values)
        if self.uses_prior[0] > 0.0:
            weights[0] += share
            return float(values[0])
        self.add_weights(share, values, weights)
        return blend

    def observe_predictions(self, blend: float, gradient: float, predictions: Vector) -> None:
        """Add the regrets of `blend` against `predictions`. `gradient` is the loss's at `blend`."""
        for member in range(self.member_count):
            if not math.isnan(predictions[member]):
                regret = gradient * rule.subtract_with_tolerance(blend, predictions[member])
                self.regrets[member, 0] = rule.accumulate_regret(self.regrets[member, 0], regret)
