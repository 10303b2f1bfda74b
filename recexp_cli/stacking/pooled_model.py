"""The model that all series share under --pool."""

import math

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Vector
from recexp_cli.stacking import corrector, residuals
from recexp_cli.stacking import record_layout as layout
from recexp_cli.stacking.evidence import Evidence
from recexp_cli.stacking.meta_rule import MetaRule
from recexp_cli.stacking.ridge import DiscountedRidge


def compute_loss_scale(loss: Loss, values: Vector, target: float) -> float:
    """Return the mean absolute `loss` of `values`, or their range if `target` is NaN."""
    total = awake_count = 0.0
    lowest, highest = math.inf, -math.inf
    for index in range(len(values)):
        if not math.isnan(values[index]):
            value = loss.compute_loss(values[index], target)
            total, awake_count = total + math.fabs(value), awake_count + 1.0
            lowest, highest = min(lowest, value), max(highest, value)
    return highest - lowest if math.isnan(target) else total / awake_count


class PooledModel:
    """Weights over the experts, a regression, and a meta rule over the members.

    Each row is divided by its series' loss scale, so that large series do not dominate small ones.
    """

    STATE = "expert_rule:experts ridge meta_rule:jury evidence"

    def __init__(self, expert_count: int, loss: Loss, corrects: bool) -> None:
        self.loss = loss
        self.corrects = corrects
        self.expert_rule = MetaRule(expert_count)
        self.ridge = DiscountedRidge(residuals.get_penalties(expert_count), 1.0)
        self.meta_rule = MetaRule(layout.MEMBER_COUNT)
        self.evidence = Evidence(loss)
        self.unmasked_values = np.zeros(expert_count)

    def observe_row(self, record: Vector, values: Vector, target: float) -> None:
        """Add the regrets of the predictions in `record` for `values` and `target`."""
        for expert in range(len(values)):
            is_unmasked = record[layout.LOWEST] <= values[expert] <= record[layout.HIGHEST]
            self.unmasked_values[expert] = values[expert] if is_unmasked else math.nan
        row_scale = compute_loss_scale(self.loss, self.unmasked_values, target)
        # Including a tenth of the row's own scale caps an outlier at the weight of ten rows.
        unit = (
            record[layout.LOSS_SCALE] + 0.1 * row_scale
            if record[layout.LOSS_SCALE] > 0.0
            else row_scale
        )
        if unit > 1e-200:
            pooled, blend = record[layout.POOLED], record[layout.POOL_BLEND]
            gradient = self.loss.compute_gradient(pooled, target) / unit
            self.expert_rule.observe_predictions(pooled, gradient, self.unmasked_values)
            self.meta_rule.observe_predictions(
                blend, self.loss.compute_gradient(blend, target) / unit, record
            )
            self.meta_rule.learn_round()  # per row, or its offset would be a whole round's regret
            if not math.isnan(target):
                self.evidence.add_row(record, blend, target, unit)
            if self.corrects:
                corrector.add_training_row(
                    self.ridge, self.loss, record, layout.SHARED_OFFSET, target, 1.0 / unit
                )

    def learn_round(self) -> None:
        self.expert_rule.learn_round()
        self.evidence.end_round()
        if self.corrects:
            self.ridge.solve_coefficients()
