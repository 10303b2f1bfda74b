"""`auto` for quantiles and classes: AdaHedge over five estimators that average the models.

A short series gives little evidence of the best model, and one model may be an outlier in one
round. So the recursive merger's mixture is joined by means that are trimmed, or weighted by recent
skill, which all series may learn together.
"""

import math

import numpy as np

from recexp_cli.aggregation.hedge import AdaHedge
from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Outcome, Vector
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks.experts import ExpertsTask
from recexp_cli.engine.tasks.probabilistic.components import ComponentsTask
from recexp_cli.engine.tasks.probabilistic.scoring import Scoring
from recexp_cli.engine.tasks.task import Pool
from recexp_cli.learners.learner import ExpertLearner
from recexp_cli.learners.model import Row
from recexp_cli.mergers.schedules import Schedule

PRIOR_TRIMMED, POOLED_TRIMMED, POOLED_MEAN, SERIES_TRIMMED, MIXTURE, ESTIMATOR_COUNT = range(6)
KEPT_FRACTION = 0.4  # the share of the weight that a trimmed mean keeps
SHARPNESS = 6.0
MEMORY = 0.95
PRIOR_ROWS = 4.0  # every model starts with this many rows of median skill
MAX_EXCESS = 3.0  # the maximum excess loss of a model or an estimator in one row
MAX_RATE = 4.0  # the estimators' learning rate, for the mean gap of a round
MAX_WIDENING = 0.25  # an average of quantiles is usually too narrow, so a pool widens it
# Offsets in `QuantileSkill.history`.
ROUNDS, ROUND_SIZE, WIDENING = range(3)


class QuantileSkill(Pool):
    """A model's weight is exp(-SHARPNESS * its recent mean excess over the median model's loss)."""

    STATE = "excess rows estimator_rule:ways history:past"

    def __init__(self, scoring: Scoring) -> None:
        self.scoring = scoring
        self.first_component = 0  # set by the task, which defines the record layout
        self.excess = np.zeros(scoring.model_count)
        self.rows = np.zeros(scoring.model_count)
        self.estimator_rule = AdaHedge(ESTIMATOR_COUNT, 1)
        self.history = np.zeros(3)
        self.round_size = self.narrowness = 0.0
        self.outcome = Outcome(Loss())
        self.forecast = np.zeros(scoring.component_count)
        self.losses = np.zeros(scoring.model_count)
        self.gaps = np.zeros(ESTIMATOR_COUNT)

    def compute_weights(self, awake: Vector, prior: Vector, weights: Vector) -> None:
        """Set `weights` to `prior` times each model's skill, relative to the best `awake`."""
        minimum = math.inf
        for model in range(self.scoring.model_count):
            weights[model] = self.excess[model] / (self.rows[model] + PRIOR_ROWS)
            if not math.isnan(awake[model]):
                minimum = min(minimum, weights[model])
        for model in range(self.scoring.model_count):
            # Clip both ways, so that no sleeping model overflows and no awake model underflows.
            weights[model] = math.exp(-SHARPNESS * min(max(weights[model] - minimum, 0.0), 20.0))
            weights[model] = prior[model] * weights[model] + self.scoring.reserved_weight

    def compute_estimator_weight(self, estimator: int) -> float:
        """Return the weight of `estimator`.

        The rows of a round are correlated, so AdaHedge's rate is capped at the rate for one round.
        """
        rate = min(self.estimator_rule.rates[0], MAX_RATE / (self.history[ROUND_SIZE] + 3.0))
        rate = (
            rate if self.history[ROUNDS] else self.estimator_rule.rates[0]
        )  # a state of release 1.1
        total = 0.0
        for other in range(ESTIMATOR_COUNT):
            lead = self.estimator_rule.sums[other, 0] - self.estimator_rule.sums[estimator, 0]
            total += math.exp(min(rate * lead, 100.0))
        return 1.0 / total

    def observe_row(self, row: Row) -> None:
        self.scoring.load_row(row)
        self.load_forecast(row, 0)
        median = self.scoring.compute_median_loss(self.forecast, row.target, self.losses)
        unit = self.scoring.get_loss_unit(median)
        if unit > 0.0:
            for model in range(self.scoring.model_count):
                if not math.isnan(self.losses[model]):
                    self.excess[model] += min((self.losses[model] - median) / unit, MAX_EXCESS)
                    self.rows[model] += 1.0
            self.round_size += 1.0
            self.narrowness += self.scoring.compute_narrowness(self.forecast, row.target)
            self.score_estimators(row, unit)

    def score_estimators(self, row: Row, unit: float) -> None:
        """Accumulate each estimator's excess loss on `row`, in multiples of `unit`."""
        minimum = math.inf
        for estimator in range(ESTIMATOR_COUNT):
            self.load_forecast(row, 1 + estimator)
            self.gaps[estimator] = self.scoring.compute_convex_loss(self.forecast, row.target)
            minimum = min(minimum, self.gaps[estimator])
        for estimator in range(ESTIMATOR_COUNT):
            self.gaps[estimator] = min((self.gaps[estimator] - minimum) / unit, MAX_EXCESS)
        self.outcome.set_target(math.nan, self.gaps, ESTIMATOR_COUNT)
        self.estimator_rule.compute_mixtures(self.gaps)
        self.estimator_rule.observe_row(self.gaps, self.outcome)

    def load_forecast(self, row: Row, forecast_index: int) -> None:
        """Set `forecast` from number `forecast_index` in the record of `row`."""
        for component in range(self.scoring.component_count):
            self.forecast[component] = row.record[
                self.first_component + component * (1 + ESTIMATOR_COUNT) + forecast_index
            ]

    def finish_round(self) -> None:
        self.estimator_rule.learn_round()
        if self.round_size:
            self.history[ROUNDS] += 1.0
            rounds = min(self.history[ROUNDS], 1.0 / (1.0 - MEMORY))
            self.history[ROUND_SIZE] += (self.round_size - self.history[ROUND_SIZE]) / rounds
            step = 3.0 * self.narrowness / (self.round_size + 3.0) / (rounds + 5.0)
            self.history[WIDENING] = min(max(self.history[WIDENING] + step, 0.0), MAX_WIDENING)
        self.round_size = self.narrowness = 0.0
        for model in range(self.scoring.model_count):
            self.excess[model] *= MEMORY
            self.rows[model] *= MEMORY


class RobustQuantilesTask(ComponentsTask):
    """Combines the five estimators. Without a pool, `pooled` is the series' own skill."""

    STATE = "skill"

    def __init__(
        self,
        config: RunConfig,
        schedule: Schedule,
        learner: ExpertLearner,
        scoring: Scoring,
        pool: QuantileSkill | None,
    ) -> None:
        super().__init__(config, schedule, learner, scoring, 1 + ESTIMATOR_COUNT)
        self.skill = QuantileSkill(scoring)
        self.pooled = self.skill if pool is None else pool
        self.widens = pool is not None
        self.skill.first_component = self.pooled.first_component = self.first_component
        self.mixture = np.zeros(self.count)
        self.skill_weights = np.zeros(self.count)
        self.shares = np.zeros(ESTIMATOR_COUNT)
        self.prior = np.ones(self.count)

    def set_prior(self, prior: Vector) -> None:
        super().set_prior(prior)
        self.prior = prior

    def write_decision(
        self, row: Row, copy_weights: Vector, draw: float, output: OutputBuffer
    ) -> None:
        ComponentsTask.write_decision(self, row, copy_weights, draw, output)
        self.scoring.load_row(row)  # masked outliers are still scored

    def add_weights(self, row: Row, copy_weights: Vector) -> None:
        ComponentsTask.add_weights(self, row, copy_weights)
        for model in range(self.count):
            self.mixture[model], self.weights[model] = self.weights[model], 0.0
        self.add_estimator(PRIOR_TRIMMED, self.prior, KEPT_FRACTION)
        self.scoring.mask_outliers(self.forecast)
        self.pooled.compute_weights(self.scoring.awake, self.prior, self.skill_weights)
        self.add_estimator(POOLED_TRIMMED, self.skill_weights, KEPT_FRACTION)
        self.add_estimator(POOLED_MEAN, self.skill_weights, 1.0)
        self.skill.compute_weights(self.scoring.awake, self.prior, self.skill_weights)
        self.add_estimator(SERIES_TRIMMED, self.skill_weights, KEPT_FRACTION)
        self.add_estimator(MIXTURE, self.mixture, self.kept_fraction)

    def add_estimator(self, estimator: int, weights: Vector, kept_fraction: float) -> None:
        """Add `estimator`: the mean under `weights`, trimmed to `kept_fraction`."""
        self.scoring.merge_forecasts(weights, kept_fraction, self.forecast, self.effective_weights)
        self.scoring.normalize_forecast(self.forecast)
        self.store_forecast(1 + estimator)
        self.shares[estimator] = self.pooled.compute_estimator_weight(estimator)
        for model in range(self.count):
            self.weights[model] += self.shares[estimator] * self.effective_weights[model]

    def compute_forecast(self) -> None:
        """Set `forecast` to the estimators' weighted mean.

        It sums deviations from the first estimator, so that equal values give exactly that value.
        """
        self.load_forecast(self.loss_row, 1)
        for component in range(self.scoring.component_count):
            first, offset = self.first_component + component * self.forecast_count + 1, 0.0
            for estimator in range(1, ESTIMATOR_COUNT):
                offset += self.shares[estimator] * (
                    self.loss_row.record[first + estimator] - self.forecast[component]
                )
            self.forecast[component] += offset
        if self.widens:
            self.scoring.widen_forecast(self.forecast, self.pooled.history[WIDENING])

    def observe_row(self, row: Row) -> None:
        ComponentsTask.observe_row(self, row)
        self.skill.observe_row(row)

    def finish_round(self) -> None:
        ExpertsTask.finish_round(self)
        self.skill.finish_round()
