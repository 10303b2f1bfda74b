"""Masks outliers: forecasts far from the others, and targets far from the forecasts."""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.baselines import Median
from recexp_cli.aggregation.rule import Vector
from recexp_cli.stacking import running

# Indices into `OutlierFilter.statistics`. The mean squares are of the median's error.
COUNT, SLOW_SQUARE, RECENT_SQUARE, LAST_TARGET = 0, 1, 2, 3


class OutlierFilter:
    """A forecast sleeps in a row in which it is far from the median of the reliable experts.

    So a constant or mis-scaled column wakes as soon as it is near again. An expert that has been
    distant and correct, such as the only one that models holidays, gets a wider threshold.
    """

    STATE = "statistics:past recent_errors:records credits"

    def __init__(self, expert_count: int) -> None:
        self.expert_count = expert_count
        self.statistics = np.zeros(4)
        self.recent_errors = np.zeros(expert_count)  # absolute; rise fast and decay slowly
        # each expert's gain over `anchor` when far from it
        self.credits = np.zeros(expert_count)
        # The remaining attributes describe the last filtered row.
        self.value_median = Median(expert_count, 1)
        self.distances = np.zeros(expert_count)
        self.distance_median = Median(expert_count, 1)
        self.anchor = self.unit = self.median = self.width = 0.0

    def get_error_scale(self) -> float:
        """Return the larger of the slow and the recent RMS error of the median."""
        return math.sqrt(max(self.statistics[SLOW_SQUARE], self.statistics[RECENT_SQUARE]))

    def select_reliable(self, values: Vector, filtered: Vector) -> None:
        """Copy `values` to `filtered`, with NaN where the recent error is far above the best."""
        best = math.inf
        for expert in range(self.expert_count):
            if not math.isnan(values[expert]):
                best = min(best, self.recent_errors[expert])
        threshold = (
            running.UNUSUAL
            * running.compute_warmup_factor(self.statistics[COUNT])
            * max(best, self.get_error_scale())
        )
        for expert in range(self.expert_count):
            filtered[expert] = (
                values[expert] if self.recent_errors[expert] <= threshold else math.nan
            )

    def filter_forecasts(self, values: Vector, filtered: Vector) -> None:
        """Copy `values` to `filtered`, with NaN for outliers, and update `median` and `width`."""
        self.select_reliable(values, filtered)
        self.measure_forecasts(filtered)
        self.anchor, self.unit = self.median, self.get_error_scale()
        if self.statistics[COUNT] > 0.0:
            # Between two clusters of equal size, choose the one on the last target's side.
            prefers_lower = self.statistics[LAST_TARGET] < self.median
            self.anchor = self.value_median.lower if prefers_lower else self.value_median.upper
        lowest, highest = rule.find_min_max(values, 0, self.expert_count)
        if max(highest - self.anchor, self.anchor - lowest) > running.UNUSUAL * self.unit:
            self.widen_unit(filtered)
        changed = False
        for expert in range(self.expert_count):
            is_reliable = not math.isnan(filtered[expert])
            threshold = (running.FAR if is_reliable else running.UNUSUAL) * self.unit
            threshold += running.FAR * max(self.credits[expert], 0.0)
            is_awake = (
                math.fabs(rule.subtract_with_tolerance(values[expert], self.anchor)) <= threshold
            )
            is_awake &= not math.isnan(values[expert])
            filtered[expert] = values[expert] if is_awake else math.nan
            changed |= is_awake != is_reliable
        if changed:
            self.measure_forecasts(filtered)

    def widen_unit(self, reliable: Vector) -> None:
        """Add the median distance of the `reliable` forecasts from `anchor` to `unit`."""
        self.compute_distances(reliable, self.anchor)
        self.unit = running.compute_warmup_factor(self.statistics[COUNT]) * (
            self.unit + self.distance_median.lower
        )
        if self.statistics[COUNT] == 0.0 and self.unit == 0.0:
            self.unit = math.inf

    def compute_typical_distance(self, filtered: Vector) -> float:
        """Return the median distance of `filtered` from their median, plus the error scale."""
        self.compute_distances(filtered, self.median)
        return float(self.distance_median.mixture_values[0] + self.get_error_scale())

    def compute_distances(self, values: Vector, center: float) -> None:
        """Set `distances` to those of `values` from `center`, and find their median."""
        for expert in range(self.expert_count):
            self.distances[expert] = math.fabs(values[expert] - center)
        self.distance_median.compute_mixtures(self.distances)

    def measure_forecasts(self, filtered: Vector) -> None:
        """Set `median` and `width` to the median and the range of `filtered`."""
        self.value_median.compute_mixtures(filtered)
        self.median = self.value_median.mixture_values[0]
        lowest, highest = rule.find_min_max(filtered, 0, self.expert_count)
        self.width = highest - lowest

    def clip_target(self, target: float) -> float:
        """Return `target`, clipped to a plausible radius around the median forecast.

        With no error scale yet the radius is small. It grows with each target beyond it.
        """
        radius = running.FAR * self.get_error_scale() + self.width
        if radius == 0.0:
            radius = math.fabs(rule.subtract_with_tolerance(target, self.median)) / (
                running.FAR * running.FAR
            )
        radius *= running.compute_warmup_factor(self.statistics[COUNT])
        if math.fabs(rule.subtract_with_tolerance(target, self.median)) <= radius:
            return target
        return self.median + radius if target > self.median else self.median - radius

    def is_outlier(self, target: float, used_min: float, used_max: float) -> bool:
        """Return whether `target`, or a forecast in `used_min`..`used_max`, is an outlier."""
        max_distance = max(used_max - self.median, self.median - used_min)
        used_outlier = max_distance > self.width + running.FAR * self.get_error_scale()
        return used_outlier or self.clip_target(target) != target

    def is_placeholder(self, target: float) -> bool:
        """Return whether `target` equals every forecast and is far from the last target."""
        jump = math.fabs(rule.subtract_with_tolerance(target, self.statistics[LAST_TARGET]))
        return (
            self.width == 0.0
            and target == self.median
            and jump > running.FAR * self.get_error_scale()
        )

    def initialize_scale(self, values: Vector, target: float) -> bool:
        """Initialize the error scale from the first `target` and `values`; else return False.

        The scale is the median of the plausible errors: those within a factor of the smallest
        nonzero one, and those too small for a constant or mis-scaled column.
        """
        if self.statistics[COUNT] > 0.0:
            return False
        min_error = math.inf
        for expert in range(self.expert_count):
            if not math.isnan(values[expert]):
                self.recent_errors[expert] = math.fabs(values[expert] - target)
                if self.recent_errors[expert] > 0.0:
                    min_error = min(min_error, self.recent_errors[expert])
        for expert in range(self.expert_count):
            abs_error = math.fabs(values[expert] - target)
            plausible = (
                0.0
                < abs_error
                <= max(running.FAR * running.FAR * min_error, 0.5 * math.fabs(target))
            )
            self.distances[expert] = abs_error if plausible else math.nan
        self.distance_median.compute_mixtures(self.distances)
        initial_scale = (
            min(self.width, self.distance_median.mixture_values[0]) if min_error < math.inf else 0.0
        )
        self.statistics[COUNT], self.statistics[LAST_TARGET] = 1.0, target
        self.statistics[SLOW_SQUARE] = self.statistics[RECENT_SQUARE] = (
            initial_scale * initial_scale
        )
        return True

    def observe_target(self, values: Vector, target: float) -> None:
        """Update the statistics with `target` and the `values` of the last filtered row."""
        for expert in range(self.expert_count):
            if not math.isnan(values[expert]):
                abs_error = math.fabs(values[expert] - target)
                rate = running.QUICK if abs_error > self.recent_errors[expert] else running.RECENT
                self.recent_errors[expert] += rate * (abs_error - self.recent_errors[expert])
                if math.fabs(values[expert] - self.anchor) > running.UNUSUAL * self.unit:
                    gain = math.fabs(self.anchor - target) - abs_error
                    self.credits[expert] += running.QUICK * (gain - self.credits[expert])
        self.statistics[LAST_TARGET] = self.clip_target(target)
        error = rule.subtract_with_tolerance(self.statistics[LAST_TARGET], self.median)
        self.statistics[COUNT] += 1.0
        for square in range(SLOW_SQUARE, RECENT_SQUARE + 1):
            rate = running.SLOW if square == SLOW_SQUARE else running.RECENT
            mean, count = self.statistics[square], self.statistics[COUNT]
            self.statistics[square] = running.update_mean(mean, error * error, count, rate)
