"""Bias correction: predicts a forecast's error by regression, and subtracts it."""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Vector
from recexp_cli.stacking import residuals, running
from recexp_cli.stacking.residuals import Residuals
from recexp_cli.stacking.ridge import DiscountedRidge

# In RMS errors: the limit of a correction, and Huber's threshold.
MAX_CORRECTION = 2.5
# In RMS errors: the radius within which a non-smooth loss is treated as quadratic.
SMOOTHING_RADIUS = 0.2
# The fields that a corrector writes to a prediction record, from its `offset`.
BASE, CORRECTED, RMS_ERROR, FEATURES = 0, 1, 2, 3
RECORD_SIZE = FEATURES + residuals.MAX_FEATURES
# Indices into `Bounds.exceeded` and `Corrector.errors`.
BELOW_0, ABOVE_1 = 0, 1
COUNT, MEAN_SQUARE = 0, 1


def add_training_row(
    ridge: DiscountedRidge, loss: Loss, record: Vector, offset: int, target: float, weight: float
) -> None:
    """Add to `ridge` the quadratic that has the gradient of `loss` at the recorded forecast.

    `record[offset:]` holds the forecast and its features, and `weight` scales the row. For the
    squared loss the quadratic is the loss itself, with Huber's weight on a large error.
    """
    error = rule.subtract_with_tolerance(record[offset + CORRECTED], target)
    rms_error = record[offset + RMS_ERROR]
    magnitude = max(math.fabs(error), SMOOTHING_RADIUS * rms_error)
    # Slightly nearer to `target` than the forecast, where the log loss has a finite gradient.
    distance = 0.9 * (min(magnitude, MAX_CORRECTION * rms_error) if rms_error > 0.0 else magnitude)
    distance = distance if error > 0.0 else -distance
    if magnitude > 0.0 and not loss.is_invalid_prediction(target + distance):
        gradient = math.fabs(loss.compute_gradient(target + distance, target))
        midpoint_gradient = math.fabs(loss.compute_gradient(target + 0.5 * distance, target))
        # A quadratic with its minimum at `target` has too much curvature for a piecewise linear
        # loss, and converges slowly. So the minimum is 3 times as far for a linear loss, 1 if
        # squared.
        stretch = 3.0 / running.clip_value(
            5.0 - 4.0 * midpoint_gradient / max(gradient, 1e-300), 1.0, 3.0
        )
        minimizer = (
            rule.subtract_with_tolerance(target, record[offset + BASE]) - (stretch - 1.0) * error
        )
        ridge.add_row(
            record, offset + FEATURES, minimizer, weight * gradient / (magnitude * stretch)
        )


class Bounds:
    """Keeps a corrected forecast at least 0, and at most 1, while every target has been."""

    STATE = "exceeded:passed"

    def __init__(self, loss: Loss) -> None:
        self.exceeded = np.zeros(2)  # whether a target has been below 0, and above 1
        # The log loss is unbounded at 0 and 1, so a correction keeps a margin from them.
        self.margin = 0.1 if loss.name == "log" else 0.0

    def clamp_forecast(self, corrected: float, base: float) -> float:
        """Return `corrected`, limited to the bounds that the targets and `base` satisfy."""
        if self.exceeded[BELOW_0] > 0.0:
            return corrected
        if self.exceeded[ABOVE_1] == 0.0 and base <= 1.0:
            corrected = min(corrected, 1.0 - self.margin * (1.0 - base))
        return max(corrected, min(base, self.margin * base))

    def observe_target(self, target: float) -> None:
        if target < 0.0 or target > 1.0:
            self.exceeded[BELOW_0 if target < 0.0 else ABOVE_1] = 1.0


class Corrector:
    """The per-series state of a regression. `ridge` may be shared, and its owner trains it."""

    STATE = "residuals errors"

    def __init__(
        self, expert_count: int, ridge: DiscountedRidge, bounds: Bounds, offset: int, shared: bool
    ) -> None:
        self.expert_count = expert_count
        self.ridge = ridge
        self.bounds = bounds
        self.offset = offset
        self.shared = shared
        self.residuals = Residuals(expert_count)
        self.errors = np.zeros(2)  # after correction

    def correct_forecast(
        self, base: float, forecasts: Vector, row_number: float, record: Vector
    ) -> float:
        """Return `base` plus its predicted error, and write the features to `record`."""
        offset, rms_residual = self.offset, self.residuals.get_rms()
        self.residuals.write_features(base, forecasts, row_number, record, offset + FEATURES)
        if self.shared:
            # scales the intercept to the series
            record[offset + FEATURES + residuals.CONSTANT] = rms_residual
        max_deviation = 0.0
        for expert in range(self.expert_count):
            if not math.isnan(forecasts[expert]):
                max_deviation = max(max_deviation, math.fabs(forecasts[expert] - base))
        limit = max_deviation + MAX_CORRECTION * rms_residual
        correction = running.clip_value(
            self.ridge.predict_row(record, offset + FEATURES), -limit, limit
        )
        record[offset + BASE] = base
        record[offset + RMS_ERROR] = math.sqrt(self.errors[MEAN_SQUARE])
        record[offset + CORRECTED] = self.bounds.clamp_forecast(base + correction, base)
        return float(record[offset + CORRECTED])

    def train_ridge(self, loss: Loss, record: Vector, target: float) -> None:
        """Add the forecast in `record` to an unshared `ridge`, under `loss` for `target`."""
        add_training_row(self.ridge, loss, record, self.offset, target, 1.0)

    def observe_target(self, record: Vector, row_number: float, target: float) -> None:
        """Update the residuals with `target` for the forecast in `record`, made at `row_number`."""
        self.residuals.add_residual(record[self.offset + BASE], target, row_number)
        error = rule.subtract_with_tolerance(record[self.offset + CORRECTED], target)
        self.errors[COUNT] += 1.0
        mean, count = self.errors[MEAN_SQUARE], self.errors[COUNT]
        self.errors[MEAN_SQUARE] = running.update_mean(mean, error * error, count, running.RECENT)
