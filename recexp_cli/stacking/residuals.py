"""Features of a forecast's past residuals, from which to predict the next residual."""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.rule import Vector
from recexp_cli.stacking import running

MAX_LAG = 168  # a week of hours
# Feature indices. The forecasts' deviations come last, summed modulo GROUP_COUNT, because the
# regression's cost is cubic in the number of features.
CONSTANT, LAST, SMOOTH, SEASONAL, LEVEL, PERSISTENCE, DEVIATIONS = 0, 1, 2, 3, 4, 5, 6
GROUP_COUNT = 12
MAX_FEATURES = DEVIATIONS + GROUP_COUNT
# Indices into `Residuals.statistics`.
COUNT, NEWEST, MEAN, SQUARE, MEAN_BASE, LAST_TARGET = 0, 1, 2, 3, 4, 5


def get_penalties(expert_count: int) -> list[float]:
    """Return each feature's ridge penalty, in rows, for `expert_count` experts.

    A shared bias is common, so it is penalized least. The seasonal feature is the best of many
    lags, so it is often spurious.
    """
    return [3.0, 10.0, 10.0, 30.0, 10.0, 10.0] + [30.0] * min(expert_count, GROUP_COUNT)


class Residuals:
    """A residual is the target minus the `base` forecast that was made for it.

    Rows are indexed by their number in the series, so outcomes may arrive late and in any order.
    """

    STATE = "statistics:past by_age autocovariances:echoes"

    def __init__(self, expert_count: int) -> None:
        self.expert_count = expert_count
        self.statistics = np.zeros(6)
        self.by_age = np.zeros(MAX_LAG + 1)  # newest first; 0 if unknown
        self.autocovariances = np.zeros(MAX_LAG + 1)  # by lag

    def get_rms(self) -> float:
        return math.sqrt(self.statistics[SQUARE])

    def write_features(
        self, base: float, forecasts: Vector, row_number: float, record: Vector, offset: int
    ) -> None:
        """Write the features for `base` and `forecasts` at `row_number` to `record[offset:]`."""
        for feature in range(MAX_FEATURES):
            record[offset + feature] = 0.0
        record[offset + CONSTANT] = 1.0
        if self.statistics[COUNT] > 0.0:
            record[offset + LAST] = self.by_age[0]
            record[offset + SMOOTH] = self.statistics[MEAN]
            record[offset + SEASONAL] = self.get_seasonal_residual(
                int(max(row_number - self.statistics[NEWEST], 1.0))
            )
            record[offset + LEVEL] = rule.subtract_with_tolerance(base, self.statistics[MEAN_BASE])
            if not math.isnan(self.statistics[LAST_TARGET]):
                record[offset + PERSISTENCE] = rule.subtract_with_tolerance(
                    self.statistics[LAST_TARGET], base + self.statistics[MEAN]
                )
        for expert in range(self.expert_count):
            if not math.isnan(forecasts[expert]):
                record[offset + DEVIATIONS + expert % GROUP_COUNT] += rule.subtract_with_tolerance(
                    forecasts[expert], base
                )

    def get_seasonal_residual(self, steps_ahead: int) -> float:
        """Return the residual at the lag above `steps_ahead` with the largest autocovariance."""
        max_covariance = residual = 0.0
        for lag in range(steps_ahead + 1, MAX_LAG + 1):
            if self.autocovariances[lag] > max_covariance:
                max_covariance, residual = self.autocovariances[lag], self.by_age[lag - steps_ahead]
        return residual

    def add_residual(self, base: float, target: float, row_number: float) -> None:
        """Record `target` - `base` for the row `row_number`."""
        residual = rule.subtract_with_tolerance(target, base)
        if row_number > self.statistics[NEWEST]:
            self.shift_history(int(min(row_number - self.statistics[NEWEST], MAX_LAG + 1.0)))
            self.statistics[NEWEST], self.statistics[LAST_TARGET] = row_number, target
        age = int(min(self.statistics[NEWEST] - row_number, MAX_LAG + 1.0))
        if age <= MAX_LAG:
            self.by_age[age] = residual
        discount = 1.0 - running.SLOW
        for lag in range(MAX_LAG + 1 - age):
            self.autocovariances[lag] = (
                discount * self.autocovariances[lag] + residual * self.by_age[age + lag]
            )
        self.statistics[COUNT] += 1.0
        self.update_mean(MEAN, residual, running.RECENT)
        self.update_mean(SQUARE, residual * residual, running.RECENT)
        self.update_mean(MEAN_BASE, base, running.SLOW)

    def discard_last_target(self) -> None:
        """Disable the persistence feature after an outlier, until the next target."""
        self.statistics[LAST_TARGET] = math.nan

    def shift_history(self, row_count: int) -> None:
        """Shift `by_age` back by `row_count` rows, filling with zeros."""
        for age in range(MAX_LAG, row_count - 1, -1):
            self.by_age[age] = self.by_age[age - row_count]
        for age in range(row_count):
            self.by_age[age] = 0.0

    def update_mean(self, index: int, value: float, rate: float) -> None:
        """Move the running mean `statistics[index]` towards `value` at `rate`."""
        count = self.statistics[COUNT]
        self.statistics[index] = running.update_mean(self.statistics[index], value, count, rate)
