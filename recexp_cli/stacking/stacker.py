"""Stacking: a meta rule over the merger, simple averages, and corrected forecasts.

`skill_weighted` is a mean weighted by each forecast's recent loss. `cumulative` is the median plus
a regression of its error over all rows. `discounted` is the midpoint of `merged` and
`skill_weighted` plus a discounted regression of its error. The blend is ML-Poly over these three,
`merged`, the mean and the median. The prediction is the blend, shrunk towards the midpoint of the
median and `skill_weighted` while there is little evidence.

A pool adds its own weights over the experts, its own regression, and a second meta rule.
"""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Vector
from recexp_cli.stacking import corrector, evidence, pooled_model, residuals, running
from recexp_cli.stacking import record_layout as layout
from recexp_cli.stacking.corrector import Bounds, Corrector
from recexp_cli.stacking.evidence import Evidence
from recexp_cli.stacking.meta_rule import MetaRule
from recexp_cli.stacking.outlier_filter import OutlierFilter
from recexp_cli.stacking.pooled_model import PooledModel
from recexp_cli.stacking.ridge import DiscountedRidge
from recexp_cli.stacking.skill import SkillWeights

# After this many outcomes, a series' own meta rule has the same weight as the pool's.
EQUAL_WEIGHT_COUNT = 100.0
# Indices into `Stacker.statistics`: the outcome count, the loss scale and the mean linearized loss.
COUNT, LOSS_SCALE, MEAN_ERROR = 0, 1, 2


class Stacker:
    """Mixes the merger and the pool, the only members available for a table of losses.

    `record` describes the row being decided, or the row being learned.
    """

    STATE = "meta_rule:jury statistics:past"

    def __init__(
        self, expert_count: int, loss: Loss, pool: PooledModel | None, corrects: bool
    ) -> None:
        self.corrects = corrects
        self.expert_count = expert_count
        self.loss = loss
        self.pool = pool
        self.meta_rule = MetaRule(layout.MEMBER_COUNT)
        self.statistics = np.zeros(3)
        self.record = np.zeros(layout.get_record_size(corrects, pool is not None))
        self.shares = np.zeros(layout.MEMBER_COUNT)

    def set_prior(self, prior: Vector) -> None:
        if self.pool is not None:
            self.pool.expert_rule.set_prior(prior)

    def predict_members(self, values: Vector, merged: float) -> None:
        """Write each member's prediction from `values` and `merged` to `record`, or NaN."""
        for member in range(layout.MEMBER_COUNT):
            self.record[member] = math.nan
        self.record[layout.MERGED] = merged
        lowest, highest = rule.find_min_max(values, 0, self.expert_count)
        self.record[layout.LOWEST], self.record[layout.HIGHEST] = lowest, highest
        if self.pool is not None:
            self.record[layout.POOLED] = self.pool.expert_rule.compute_blend(values)
            self.record[layout.LOSS_SCALE] = self.statistics[LOSS_SCALE]

    def compute_shares(self) -> None:
        """Set `shares` to the weight of each member."""
        for member in range(layout.MEMBER_COUNT):
            self.shares[member] = 0.0
        series_weight = 1.0
        if self.pool is not None:
            series_weight = self.statistics[COUNT] / (self.statistics[COUNT] + EQUAL_WEIGHT_COUNT)
            blend = self.pool.meta_rule.add_blend(1.0 - series_weight, self.record, self.shares)
            self.record[layout.POOL_BLEND] = blend
        self.record[layout.BLEND] = self.meta_rule.add_blend(
            series_weight, self.record, self.shares
        )

    def update_expert_weights(self, values: Vector, weights: Vector) -> None:
        """Set `shares`, and convert the merger's `weights` over `values` to the stacker's."""
        self.compute_shares()
        # A corrected forecast has the weights of its base.
        merged_share = self.shares[layout.MERGED] + 0.5 * self.shares[layout.DISCOUNTED]
        for expert in range(self.expert_count):
            weights[expert] *= merged_share
        if self.pool is not None:
            self.pool.expert_rule.add_weights(self.shares[layout.POOLED], values, weights)

    def observe_row(self, values: Vector, target: float) -> None:
        """Add the regrets of the predictions in `record` for `values` and `target`."""
        self.statistics[COUNT] += 1.0
        if self.pool is not None:
            self.update_mean(LOSS_SCALE, pooled_model.compute_loss_scale(self.loss, values, target))
        blend = self.record[layout.BLEND]
        gradient = self.loss.compute_gradient(blend, target)
        if not math.isnan(target):
            # Normalize by the recent error, or one volatile period would dominate the weights.
            linear_loss = math.fabs(gradient * rule.subtract_with_tolerance(blend, target))
            self.update_mean(MEAN_ERROR, linear_loss)
            gradient = (
                gradient / math.sqrt(self.statistics[MEAN_ERROR]) if linear_loss > 1e-280 else 0.0
            )
        self.meta_rule.observe_predictions(blend, gradient, self.record)

    def update_mean(self, index: int, value: float) -> None:
        """Add `value` to the running mean `statistics[index]`."""
        mean, count = self.statistics[index], self.statistics[COUNT]
        self.statistics[index] = running.update_mean(mean, value, count, running.RECENT)

    def learn_round(self) -> None:
        self.meta_rule.learn_round()


class ForecastStacker(Stacker):
    """Also mixes three averages of the forecasts, and, if it `corrects`, the regressions."""

    STATE = (
        "outlier_filter:screen skill bounds cumulative_fit:lasting_fit "
        "discounted_fit:forgetful_fit cumulative:lasting discounted:forgetful shared "
        "evidence newest_row:newest"
    )

    def __init__(
        self, expert_count: int, loss: Loss, pool: PooledModel | None, corrects: bool
    ) -> None:
        super().__init__(expert_count, loss, pool, corrects)
        self.outlier_filter = OutlierFilter(expert_count)
        self.mean = MetaRule(expert_count)  # never updated, so it keeps the prior weights
        self.skill = SkillWeights(expert_count, loss)
        self.median_share = np.zeros(1)
        self.evidence = Evidence(loss)
        self.newest_row = np.zeros(1)  # the number of the latest row whose outcome is known
        self.bounds = bounds = Bounds(loss)
        self.cumulative_fit = DiscountedRidge(residuals.get_penalties(expert_count), 1.0)
        self.discounted_fit = DiscountedRidge(residuals.get_penalties(0), 1.0 - running.SLOW)
        self.cumulative = Corrector(
            expert_count, self.cumulative_fit, bounds, layout.CUMULATIVE_OFFSET, False
        )
        self.discounted = Corrector(
            expert_count, self.discounted_fit, bounds, layout.DISCOUNTED_OFFSET, False
        )
        self.shared: Corrector | None = None
        if pool is not None and corrects:
            self.shared = Corrector(expert_count, pool.ridge, bounds, layout.SHARED_OFFSET, True)

    def set_prior(self, prior: Vector) -> None:
        Stacker.set_prior(self, prior)
        self.mean.set_prior(prior)
        self.skill.set_prior(prior)
        self.outlier_filter.value_median.set_prior(prior)

    def predict_members(self, values: Vector, merged: float) -> None:
        Stacker.predict_members(self, values, merged)
        self.record[layout.MEAN] = self.mean.compute_blend(values)
        self.record[layout.MEDIAN] = median = self.outlier_filter.median
        self.skill.set_row_weights(
            values, median, self.outlier_filter.compute_typical_distance(values)
        )
        self.record[layout.SKILL_WEIGHTED] = self.skill.compute_blend(values)
        if self.corrects:
            row_number = self.record[layout.ROW_NUMBER]
            self.record[layout.CUMULATIVE] = self.cumulative.correct_forecast(
                median, values, row_number, self.record
            )
            base = 0.5 * (merged + self.record[layout.SKILL_WEIGHTED])
            self.record[layout.DISCOUNTED] = self.discounted.correct_forecast(
                base, values, row_number, self.record
            )
            if self.shared is not None:
                self.record[layout.SHARED] = self.shared.correct_forecast(
                    median, values, row_number, self.record
                )

    def compute_shares(self) -> None:
        Stacker.compute_shares(self)
        effective_rows = self.evidence.compute_effective_rows(self.statistics[COUNT])
        if self.pool is not None:
            effective_rows += self.pool.evidence.compute_effective_rows(
                self.pool.evidence.count_independent_rows()
            )
        # `newest_row` is 0 in a state saved by release 1.1.
        steps_ahead = self.record[layout.ROW_NUMBER] - max(
            self.newest_row[0], self.statistics[COUNT]
        )
        blend_weight = evidence.compute_blend_weight(effective_rows, max(steps_ahead, 1.0))
        for member in range(layout.MEMBER_COUNT):
            self.shares[member] *= blend_weight
        # Before any outcome, the skill-weighted mean is already robust and follows the prior.
        median_share = 0.5 * (1.0 - blend_weight) if effective_rows > 0.0 else 0.0
        self.shares[layout.MEDIAN] += median_share
        self.shares[layout.SKILL_WEIGHTED] += 1.0 - blend_weight - median_share

    def update_expert_weights(self, values: Vector, weights: Vector) -> None:
        Stacker.update_expert_weights(self, values, weights)
        self.mean.add_weights(self.shares[layout.MEAN], values, weights)
        skill_share = self.shares[layout.SKILL_WEIGHTED] + 0.5 * self.shares[layout.DISCOUNTED]
        self.skill.add_weights(skill_share, values, weights)
        self.median_share[0] = self.shares[layout.MEDIAN] + self.shares[layout.CUMULATIVE]
        self.median_share[0] += self.shares[layout.SHARED]
        self.outlier_filter.value_median.accumulate_weights(self.median_share, values, weights)

    def apply_corrections(self, blend: float) -> float:
        """Return `blend`, the weighted sum of the forecasts, plus the weighted corrections."""
        correction = 0.0
        for member in range(layout.CUMULATIVE, layout.MEMBER_COUNT):
            if self.shares[member] > 0.0:
                offset = (
                    layout.CUMULATIVE_OFFSET + (member - layout.CUMULATIVE) * corrector.RECORD_SIZE
                )
                base = self.record[offset + corrector.BASE]
                correction += self.shares[member] * (self.record[member] - base)
        return self.bounds.clamp_forecast(blend + correction, blend)

    def observe_row(self, values: Vector, target: float) -> None:
        Stacker.observe_row(self, values, target)
        self.skill.observe_target(values, target)
        self.evidence.add_row(self.record, self.record[layout.BLEND], target, 0.0)
        self.newest_row[0] = max(self.newest_row[0], self.record[layout.ROW_NUMBER])
        if self.corrects:
            self.bounds.observe_target(target)
            self.cumulative.train_ridge(self.loss, self.record, target)
            self.discounted.train_ridge(self.loss, self.record, target)
            row_number = self.record[layout.ROW_NUMBER]
            self.cumulative.observe_target(self.record, row_number, target)
            self.discounted.observe_target(self.record, row_number, target)
            if self.shared is not None:
                self.shared.observe_target(self.record, row_number, target)

    def discard_last_target(self) -> None:
        self.cumulative.residuals.discard_last_target()
        self.discounted.residuals.discard_last_target()
        if self.shared is not None:
            self.shared.residuals.discard_last_target()

    def learn_round(self) -> None:
        Stacker.learn_round(self)
        if self.corrects:
            self.cumulative_fit.solve_coefficients()
            self.discounted_fit.solve_coefficients()
