"""Weights by each forecast's own recent loss, after Bates and Granger (1969)."""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Vector
from recexp_cli.stacking import pooled_model, running
from recexp_cli.stacking.meta_rule import MetaRule

# The newest row's weight. A higher rate would forget skill on rare events.
RATE = 0.02
# In typical distances from the median: the radius within which a forecast keeps its full weight.
# Each of the expert's outcomes adds 1.
BASE_RADIUS = 3.0


class SkillWeights(MetaRule):
    """w_k ∝ (M_k / L_k)³ for k's recent loss L_k and all experts' mean loss M_k on the same rows.

    It ignores the correlation of errors, so it needs fewer rows than a regret-based rule.
    """

    STATE = "counts losses mean_losses:pars"

    def __init__(self, expert_count: int, loss: Loss) -> None:
        super().__init__(expert_count)
        self.loss = loss
        self.counts = np.zeros(expert_count)
        self.losses = np.zeros(expert_count)
        self.mean_losses = np.zeros(expert_count)

    def set_row_weights(self, values: Vector, median: float, typical_distance: float) -> None:
        """Set `mass` for `values`.

        Beyond a radius from `median`, it falls with squared distance.
        """
        for member in range(self.member_count):
            mean_loss = self.mean_losses[member]
            ratio = (
                mean_loss / (self.losses[member] + 1e-6 * mean_loss) if mean_loss > 1e-200 else 1.0
            )
            distance = math.fabs(rule.subtract_with_tolerance(values[member], median))
            radius = (BASE_RADIUS + self.counts[member]) * typical_distance
            proximity = radius / distance if distance > radius else 1.0
            self.mass[member, 0] = ratio * ratio * ratio * proximity * proximity

    def observe_target(self, values: Vector, target: float) -> None:
        """Update the running losses with those of `values` for `target`."""
        mean_loss = pooled_model.compute_loss_scale(self.loss, values, target)
        for member in range(self.member_count):
            if not math.isnan(values[member]):
                if self.counts[member] == 0.0:  # start with one pseudo-row of mean loss
                    self.counts[member], self.losses[member], self.mean_losses[member] = (
                        1.0,
                        mean_loss,
                        mean_loss,
                    )
                self.counts[member] += 1.0
                count = self.counts[member]
                loss = math.fabs(self.loss.compute_loss(values[member], target))
                self.losses[member] = running.update_mean(self.losses[member], loss, count, RATE)
                previous = self.mean_losses[member]
                self.mean_losses[member] = running.update_mean(previous, mean_loss, count, RATE)
