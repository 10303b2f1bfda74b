"""Learned priors for a bank of two-member mixers that restart."""

import math

from recexp_cli.aggregation.ml_poly import SmoothedMLPoly
from recexp_cli.aggregation.rule import Rule, Vector

# A prior's log-odds are clamped to ±8, which bounds what a wrong prior costs between restarts.
MIN_ODDS = math.exp(-8.0)


class NodePriors(SmoothedMLPoly):
    """One mixer that never restarts for each of `node_count` nodes."""

    def __init__(self, node_count: int) -> None:
        super().__init__(2, node_count, smoothing=3.0)

    def add_node(self) -> None:
        """Activate the next mixer, with a warm start from the last."""
        self.warm_restart(self.mixer_count, self.mixer_count - 1, False)
        self.mixer_count += 1
        self.update_mass()

    def compute_posteriors(self, nodes: Rule, weights: Vector) -> None:
        """Set `weights` to the first member's share of the mass in `nodes` times the prior."""
        for mixer in range(self.mixer_count):
            first, second = self.mass[0, mixer], self.mass[1, mixer]
            first_prior = max(first, MIN_ODDS * second) if first + second > 0.0 else 1.0
            second_prior = max(second, MIN_ODDS * first) if first + second > 0.0 else 1.0
            first, second = nodes.mass[0, mixer], nodes.mass[1, mixer]
            first_prior *= first if first + second > 0.0 else 1.0
            second_prior *= second if first + second > 0.0 else 1.0
            weights[mixer] = first_prior / (first_prior + second_prior)
