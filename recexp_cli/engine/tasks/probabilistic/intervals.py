"""Prediction intervals: bound = prediction + shift + multiple * scale.

`shift` is the expected error, and `scale` the expected absolute deviation from it. Each is ML-Poly
over simple candidates. Each bound's `multiple` tracks its quantile of the standardized error
(Robbins and Monro 1951), so the miss rate is right even if the other two are wrong. All three learn
from the values that were output, which the prediction record stores.
"""

import math

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.ml_poly import MLPoly
from recexp_cli.aggregation.rule import Vector
from recexp_cli.engine.tasks.probabilistic import ordering

# Running means over 4, 16, ... 1024 outcomes. The other shifts are the last error, and zero.
WINDOW_COUNT = 5
SHIFT_COUNT = WINDOW_COUNT + 2
# The other scales follow a feature: the forecasts' spread, the distance from the last outcome, and
# the height above the lowest outcome.
FEATURE_COUNT = 3
SCALE_COUNT = WINDOW_COUNT + FEATURE_COUNT
# An error of more than this many scales is clipped, unless it is the third in a row.
OUTLIER_SCALES = 5.0
# The window of a multiple, in outcomes. It grows for each outcome learned since the prediction.
MEMORY = 500.0
DELAY_PENALTY = 20.0
# The share of the recent scale that every candidate has, so that none is zero.
FLOOR = 0.05

# Offsets in `history`: the outcome count, the last and the lowest outcome, the lowest prediction or
# zero, and the number of consecutive outliers.
COUNT, LAST, LOWEST, LOWEST_PREDICTION, OUTLIER_RUN = range(5)
# Offsets in the prediction record. The bounds come last, in ascending order.
PREDICTION, SHIFT, SCALE, KNOWN, FIRST_SHIFT = range(5)
FIRST_SCALE = FIRST_SHIFT + SHIFT_COUNT
FIRST_FEATURE = FIRST_SCALE + SCALE_COUNT
FIRST_BOUND = FIRST_FEATURE + FEATURE_COUNT


def clip_magnitude(value: float, limit: float) -> float:
    """Return `value` clipped to the range from -`limit` to `limit`."""
    return max(-limit, min(value, limit))


class IntervalModel:
    """Learns the prediction intervals of one series."""

    STATE = "history:past shifts sizes feature_means:usual adjustments:moved shift_rule scale_rule"

    def __init__(self, coverages: list[float], loss: Loss) -> None:
        self.loss = loss
        tails = (1.0 - np.array(sorted(coverages)) / 100.0) / 2.0
        levels = np.concatenate([tails[::-1], 1.0 - tails])
        self.levels = levels
        self.bound_count = len(levels)
        self.first_bound = FIRST_BOUND
        # The quantiles of a logistic error with a mean absolute value of 1.
        self.initial_multiples = np.log(levels / (1.0 - levels)) / np.log(4.0)
        self.adjustments = np.zeros(self.bound_count)
        self.multiples = np.zeros(self.bound_count)
        self.history = np.zeros(5)
        self.shifts = np.zeros(SHIFT_COUNT)
        self.sizes = np.zeros(WINDOW_COUNT)
        self.feature_means = np.zeros(FEATURE_COUNT)
        self.scales = np.zeros(SCALE_COUNT)
        self.shift_rule = MLPoly(SHIFT_COUNT, 1)
        self.scale_rule = MLPoly(SCALE_COUNT, 1)

    def predict_bounds(self, prediction: float, spread: float, record: Vector, offset: int) -> None:
        """Write the bounds for `prediction` to `record` at `offset`.

        They are NaN before any outcome.
        """
        outcome_count = self.history[COUNT]
        record[offset + FIRST_FEATURE] = spread
        record[offset + FIRST_FEATURE + 1] = (
            math.fabs(prediction - self.history[LAST]) if outcome_count else 0.0
        )
        record[offset + FIRST_FEATURE + 2] = (
            max(prediction - self.history[LOWEST], 0.0) if outcome_count else 0.0
        )
        for window in range(WINDOW_COUNT):
            self.scales[window] = self.sizes[window]
        for feature in range(FEATURE_COUNT):
            ratio = 1.0
            if self.feature_means[feature] > 0.0:
                ratio = min(
                    record[offset + FIRST_FEATURE + feature] / self.feature_means[feature],
                    OUTLIER_SCALES * OUTLIER_SCALES,
                )
                record[offset + FIRST_FEATURE + feature] = ratio * self.feature_means[feature]
            self.scales[WINDOW_COUNT + feature] = ratio * self.sizes[WINDOW_COUNT - 1]
        for member in range(SCALE_COUNT):
            self.scales[member] += FLOOR * self.sizes[1]
            record[offset + FIRST_SCALE + member] = self.scales[member]
        for member in range(SHIFT_COUNT):
            record[offset + FIRST_SHIFT + member] = self.shifts[member]
        self.shift_rule.compute_mixtures(self.shifts)
        self.scale_rule.compute_mixtures(self.scales)
        shift, scale = self.shift_rule.mixture_values[0], self.scale_rule.mixture_values[0]
        record[offset + PREDICTION], record[offset + SHIFT], record[offset + SCALE] = (
            prediction,
            shift,
            scale,
        )
        record[offset + KNOWN] = outcome_count

        self.compute_multiples()
        for bound in range(self.bound_count):
            value: float = prediction + shift + self.multiples[bound] * scale
            if min(prediction, self.history[LOWEST], self.history[LOWEST_PREDICTION]) >= 0.0:
                value = max(value, 0.0)
            value = self.loss.project_prediction(value)
            record[offset + FIRST_BOUND + bound] = value if outcome_count else math.nan

    def compute_multiples(self) -> None:
        """Set `multiples`, inflated like Student's quantiles while there are few outcomes."""
        for bound in range(self.bound_count):
            start = self.initial_multiples[bound]
            inflation = start * start / (2.0 * max(self.history[COUNT], 1.0))
            self.multiples[bound] = start * (1.0 + inflation) + self.adjustments[bound]
        ordering.sort_ignoring_nan(self.multiples, self.bound_count)

    def learn_outcome(self, outcome: float, record: Vector, offset: int) -> None:
        """Update the model from `outcome` and the values stored in `record` at `offset`."""
        prediction, shift, scale = (
            record[offset + PREDICTION],
            record[offset + SHIFT],
            record[offset + SCALE],
        )
        residual = outcome - prediction - shift
        if scale > 0.0:
            self.update_adjustments(outcome, record, offset)
            # The gradients of Huber's loss in the shift, and of Laplace's likelihood in the scale.
            slope = clip_magnitude(-residual / scale, 1.0)
            self.update_rule(self.shift_rule, slope, shift, scale, record, offset + FIRST_SHIFT)
            slope = 1.0 - min(math.fabs(residual) / scale, OUTLIER_SCALES)
            self.update_rule(self.scale_rule, slope, scale, scale, record, offset + FIRST_SCALE)
            limit = OUTLIER_SCALES * max(scale, self.sizes[0], self.sizes[WINDOW_COUNT - 1])
            self.history[OUTLIER_RUN] = (
                self.history[OUTLIER_RUN] + 1.0 if math.fabs(residual) > limit else 0.0
            )
            if self.history[OUTLIER_RUN] < 3:
                residual = clip_magnitude(residual, limit)

        self.history[LOWEST] = (
            min(self.history[LOWEST], outcome) if self.history[COUNT] else outcome
        )
        self.history[LOWEST_PREDICTION] = min(self.history[LOWEST_PREDICTION], prediction)
        self.history[LAST] = outcome
        self.history[COUNT] += 1.0
        self.shifts[WINDOW_COUNT] = error = shift + residual
        span = count = 1.0
        for window in range(WINDOW_COUNT):
            span *= 4.0
            count = min(span, self.history[COUNT])
            self.shifts[window] += (error - self.shifts[window]) / count
            self.sizes[window] += (math.fabs(residual) - self.sizes[window]) / count
        for feature in range(FEATURE_COUNT):
            self.feature_means[feature] += (
                record[offset + FIRST_FEATURE + feature] - self.feature_means[feature]
            ) / count

    def update_adjustments(self, outcome: float, record: Vector, offset: int) -> None:
        """Step each bound by its pinball gradient at `outcome`, over the logistic density."""
        learned_since = self.history[COUNT] - record[offset + KNOWN]
        for bound in range(self.bound_count):
            level, predicted = self.levels[bound], record[offset + FIRST_BOUND + bound]
            # An interval that has collapsed onto a point mass cannot be narrower.
            if outcome == predicted == record[offset + FIRST_BOUND + self.bound_count - 1 - bound]:
                continue
            below = outcome < predicted if level < 0.5 else outcome <= predicted
            count = (
                min(self.history[COUNT], MEMORY)
                + DELAY_PENALTY * learned_since
                + 2.0 / min(level, 1.0 - level)
            )
            self.adjustments[bound] += (level - below) / (level * (1.0 - level) * count)

    def update_rule(
        self, rule: MLPoly, slope: float, predicted: float, scale: float, record: Vector, first: int
    ) -> None:
        """Update `rule` with the regrets of the candidates in `record` from index `first`."""
        for member in range(rule.member_count):
            gap = clip_magnitude(
                (predicted - record[first + member]) / scale, OUTLIER_SCALES * OUTLIER_SCALES
            )
            rule.regrets[member, 0] = slope * gap
        rule.learn_round()
