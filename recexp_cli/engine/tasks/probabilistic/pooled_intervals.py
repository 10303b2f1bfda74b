"""--interval with --pool: bound = prediction + multiple * scale, both learned from all series.

The scale is a sum of features in the series' own units, each times a pooled factor. It is a sum
because any one feature may be near zero by chance. The multiples are quantiles of the errors in
units of the scale. Both are learned separately for new and established series, and a series' own
interval gains weight as its outcome count grows.
"""

import math

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.tasks import auto
from recexp_cli.engine.tasks.auto import AutoPool
from recexp_cli.engine.tasks.probabilistic import intervals
from recexp_cli.engine.tasks.probabilistic.intervals import IntervalModel
from recexp_cli.learners.model import Row
from recexp_cli.stacking import record_layout, running, stacker

# The features of a new series: the spread and magnitude of the forecasts. An established series
# also has its slow and fast mean errors, the distance from its last outcome, and the height above
# its lowest.
NEW_SPREAD, NEW_SIZE, SPREAD, SIZE, SLOW, QUICK, STEP, HEIGHT, FEATURE_COUNT = range(9)
INITIAL_FACTORS = (1.0, 0.02, 0.1, 0.01, 0.4, 0.2, 0.05, 0.1)
NEW, ESTABLISHED = 0, 1
HALF_ESTABLISHED = 2.0  # with this many outcomes, a series counts half as each
# The outcomes that the pool needs for an interval, and the weight in rows of the initial multiples.
MIN_OUTCOMES = 10.0
# Scaled errors are counted in bins of log(1 + size), on either side of zero.
BINS, BIN_WIDTH, MAX_SCALED_ERROR = 161, 0.1, 1000.0
FORGETTING = 0.05  # the maximum fraction forgotten in one round
# Offsets in `IntervalPool.history`. LOWEST is the minimum of the outcomes, predictions and zero.
ROWS, IN_ROUND, LOWEST = range(3)


class IntervalPool(AutoPool):
    """Reads a row's features from the record that the series' own `IntervalModel` wrote."""

    STATE = "history:past log_factors:growth share_totals:seen counts multiples"

    def __init__(self, config: RunConfig, count: int) -> None:
        super().__init__(config, count)
        self.interval_model = IntervalModel(
            sorted(map(float, config.settings.interval)), config.loss or Loss()
        )
        self.start = auto.STACKER_RECORD_START + len(self.record)
        self.initial_factors = np.array(INITIAL_FACTORS)
        self.history = np.zeros(3)
        self.log_factors = np.zeros(FEATURE_COUNT)  # log(factor / initial factor)
        self.share_totals = np.zeros(
            FEATURE_COUNT
        )  # each feature's share of the scale, summed over rows
        self.counts = np.zeros((2, BINS))
        self.multiples = np.zeros((2, self.interval_model.bound_count))
        # Scratch values for the current row.
        self.terms = np.zeros(FEATURE_COUNT)
        self.established_fraction = 0.0
        self.quantiles = np.zeros(self.interval_model.bound_count)

    def compute_scale(self, row: Row) -> float:
        """Return the error scale for `row`, and set `terms` to its summands."""
        index, outcome_count = self.start, row.record[self.start + intervals.KNOWN]
        self.established_fraction = outcome_count / (outcome_count + HALF_ESTABLISHED)
        self.terms[NEW_SPREAD] = self.terms[SPREAD] = self.compute_spread(row)
        self.terms[NEW_SIZE] = self.terms[SIZE] = math.fabs(
            row.record[index + intervals.PREDICTION]
        )
        self.terms[SLOW] = row.record[index + intervals.FIRST_SCALE + intervals.WINDOW_COUNT - 1]
        self.terms[QUICK] = row.record[index + intervals.FIRST_SCALE]
        self.terms[STEP] = row.record[index + intervals.FIRST_FEATURE + 1]
        self.terms[HEIGHT] = row.record[index + intervals.FIRST_SCALE + intervals.WINDOW_COUNT + 2]
        total = 0.0
        for feature in range(FEATURE_COUNT):
            self.terms[feature] *= self.initial_factors[feature] * math.exp(
                self.log_factors[feature]
            )
            self.terms[feature] *= (
                self.established_fraction if feature >= SPREAD else 1.0 - self.established_fraction
            )
            total += self.terms[feature]
        return total

    def compute_spread(self, row: Row) -> float:
        """Return the mean distance from the prediction of the unfiltered forecasts in `row`."""
        lowest = row.record[auto.STACKER_RECORD_START + record_layout.LOWEST]
        highest = row.record[auto.STACKER_RECORD_START + record_layout.HIGHEST]
        awake = total = 0.0
        for expert in range(row.values.shape[0]):
            if lowest <= row.values[expert] <= highest:
                awake += 1.0
                total += math.fabs(
                    row.values[expert] - row.record[self.start + intervals.PREDICTION]
                )
        return total / max(awake, 1.0)

    def revise_bounds(self, row: Row) -> None:
        """Mix the pool's bounds into those of `row`, which are NaN before any outcome."""
        scale, outcome_count = self.compute_scale(row), row.record[self.start + intervals.KNOWN]
        prediction = row.record[self.start + intervals.PREDICTION]
        for bound in range(
            self.interval_model.bound_count if self.history[ROWS] >= MIN_OUTCOMES else 0
        ):
            multiple = self.multiples[NEW, bound]
            multiple += self.established_fraction * (self.multiples[ESTABLISHED, bound] - multiple)
            value: float = prediction + multiple * scale
            if min(prediction, self.history[LOWEST]) >= 0.0:
                value = max(value, 0.0)
            value = self.interval_model.loss.project_prediction(value)
            index = self.start + intervals.FIRST_BOUND + bound
            if outcome_count > 0.0:
                value += (
                    outcome_count
                    / (outcome_count + stacker.EQUAL_WEIGHT_COUNT)
                    * (row.record[index] - value)
                )
            row.record[index] = value

    def observe_row(self, row: Row) -> None:
        AutoPool.observe_row(self, row)
        scale, prediction = self.compute_scale(row), row.record[self.start + intervals.PREDICTION]
        self.history[ROWS] += 1.0
        self.history[IN_ROUND] += 1.0
        self.history[LOWEST] = min(self.history[LOWEST], row.target, prediction)
        if 1e-280 < scale < 1e280:
            size = min(math.fabs(row.target - prediction) / scale, MAX_SCALED_ERROR)
            position = math.log(1.0 + size) / BIN_WIDTH
            index = int(0.5 * BINS + (position if row.target > prediction else -position))
            self.counts[NEW, index] += 1.0 - self.established_fraction
            self.counts[ESTABLISHED, index] += self.established_fraction
            # The mean of this is about zero when the scale equals the mean absolute error.
            residual = running.clip_value(math.log(size + 0.2) + 0.1, -1.5, 1.5)
            for feature in range(FEATURE_COUNT):
                share = self.terms[feature] / scale
                self.share_totals[feature] += share
                self.log_factors[feature] += (
                    residual * share / (min(self.share_totals[feature], intervals.MEMORY) + 3.0)
                )

    def finish_round(self) -> None:
        AutoPool.finish_round(self)
        keep = 1.0 - min(FORGETTING, self.history[IN_ROUND] / intervals.MEMORY)
        self.history[IN_ROUND] = 0.0
        for group in range(2):
            total = 0.0
            for index in range(BINS):
                self.counts[group, index] *= keep
                total += self.counts[group, index]
            self.compute_quantiles(group, total)
            for bound in range(self.interval_model.bound_count):
                # One-sided misses are often one shared shock that will not repeat, so partly
                # symmetrize.
                mirrored = -self.quantiles[self.interval_model.bound_count - 1 - bound]
                quantile = 0.75 * self.quantiles[bound] + 0.25 * mirrored
                first = self.interval_model.initial_multiples[bound]
                self.multiples[group, bound] = (total * quantile + MIN_OUTCOMES * first) / (
                    total + MIN_OUTCOMES
                )

    def compute_quantiles(self, group: int, total: float) -> None:
        """Set `quantiles` from the histogram of `group`, whose counts sum to `total`.

        Each is capped at twice the logistic quantile: a larger value means that the scale lagged.
        """
        index, below = 0, 0.0
        for bound in range(self.interval_model.bound_count):
            target_count = self.interval_model.levels[bound] * total
            while index < BINS - 1 and below + self.counts[group, index] < target_count:
                below, index = below + self.counts[group, index], index + 1
            position = (
                index + (target_count - below) / (self.counts[group, index] + 1e-300) - 0.5 * BINS
            )
            size = math.exp(math.fabs(position) * BIN_WIDTH) - 1.0
            size = min(
                size, 2.0 * max(math.fabs(self.interval_model.initial_multiples[bound]), 1.0)
            )
            self.quantiles[bound] = size if position > 0.0 else -size
