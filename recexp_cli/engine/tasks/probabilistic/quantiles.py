"""Quantile forecasts, merged level by level and scored by the mean pinball loss."""

import math
from typing import Any

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.rule import Vector
from recexp_cli.engine.tasks.probabilistic import ordering
from recexp_cli.engine.tasks.probabilistic.scoring import Scoring

OUTLIER_WIDTHS = 50.0  # in widths of the central forecast


class QuantileScoring(Scoring):
    def __init__(self, model_count: int, levels: tuple[str, ...]) -> None:
        super().__init__(model_count, len(levels), tuple([f"q{level}" for level in levels]))
        self.levels = np.array([float(level) for level in levels])
        self.shares = np.zeros(model_count)
        self.order: Any = np.arange(model_count, dtype=np.intp)

    def merge_forecasts(
        self, weights: Vector, kept_fraction: float, forecast: Vector, effective_weights: Vector
    ) -> None:
        given = 0.0
        for model in range(self.model_count):
            effective_weights[model] = 0.0
        for component in range(self.component_count):
            forecast[component] = math.nan
            # A level given only by models with zero weight is their unweighted mean.
            if self.normalize_weights(weights, component) or self.normalize_weights(
                self.uniform_weights, component
            ):
                if kept_fraction < 1.0:
                    self.trim_shares(component, kept_fraction)
                forecast[component] = self.compute_mean(component)
                given += 1.0
                for model in range(self.model_count):
                    effective_weights[model] += self.shares[model]
        for model in range(self.model_count):
            effective_weights[model] /= max(given, 1.0)

    def normalize_weights(self, weights: Vector, component: int) -> bool:
        """Set `shares` to `weights` normalized over the models that give `component`.

        Return whether any has weight.
        """
        total = 0.0
        for model in range(self.model_count):
            self.shares[model] = 0.0 if math.isnan(self.table[model, component]) else weights[model]
            total += self.shares[model]
        for model in range(self.model_count if total > 0.0 else 0):
            self.shares[model] /= total
        return total > 0.0

    def compute_mean(self, component: int) -> float:
        """Return the mean of `component` under `shares`.

        It sums deviations from the heaviest's value, so that equal values give exactly that value.
        """
        heaviest, offset = 0, 0.0
        for model in range(self.model_count):
            if self.shares[model] > self.shares[heaviest]:
                heaviest = model
        anchor = self.table[heaviest, component]
        for model in range(self.model_count):
            if self.shares[model] > 0.0:
                offset += self.shares[model] * (self.table[model, component] - anchor)
        return float(anchor + offset)

    def trim_shares(self, component: int, kept_fraction: float) -> None:
        """Trim both tails of `shares` for `component` to `kept_fraction`.

        Tied models are trimmed equally.
        """
        self.sort_models(component)
        first, below, total = 0, 0.0, 0.0
        while first < self.model_count:
            value = self.table[self.order[first], component]
            stop, tied = first + 1, self.shares[self.order[first]]
            while stop < self.model_count and self.table[self.order[stop], component] == value:
                tied += self.shares[self.order[stop]]
                stop += 1
            inside = max(
                min(below + tied, 0.5 + kept_fraction / 2.0)
                - max(below, 0.5 - kept_fraction / 2.0),
                0.0,
            )
            for index in range(first, stop):
                self.shares[self.order[index]] *= inside / tied if inside > 0.0 else 0.0
            first, below, total = stop, below + tied, total + inside
        for model in range(self.model_count):
            self.shares[model] /= total

    def sort_models(self, component: int) -> None:
        """Insertion-sort `order` by `component`, starting from the previous level's order.

        NaN sorts last.
        """
        for start in range(1, self.model_count):
            model, index = self.order[start], start
            while index > 0 and self.is_before(model, self.order[index - 1], component):
                self.order[index] = self.order[index - 1]
                index -= 1
            self.order[index] = model

    def is_before(self, model: int, other: int, component: int) -> bool:
        left, right = self.table[model, component], self.table[other, component]
        if left == right:
            return model < other  # so that the order does not depend on earlier rows
        return bool(left < right or (math.isnan(right) and not math.isnan(left)))

    def normalize_forecast(self, forecast: Vector) -> None:
        """Sort `forecast`, which never increases the loss (Chernozhukov et al. 2010)."""
        ordering.sort_ignoring_nan(forecast, self.component_count)

    def mask_outliers(self, central_forecast: Vector) -> None:
        lowest, highest = rule.find_min_max(central_forecast, 0, self.component_count)
        max_distance = OUTLIER_WIDTHS * (highest - lowest)
        for component in range(self.component_count if highest > lowest else 0):
            # If the central forecast lies between two clusters and near neither, mask nothing.
            has_inlier = False
            for model in range(self.model_count):
                has_inlier |= (
                    math.fabs(self.table[model, component] - central_forecast[component])
                    <= max_distance
                )
            for model in range(self.model_count if has_inlier else 0):
                if (
                    math.fabs(self.table[model, component] - central_forecast[component])
                    > max_distance
                ):
                    self.table[model, component] = math.nan

    def compute_narrowness(self, forecast: Vector, target: float) -> float:
        median, gain, size = self.get_point_forecast(forecast), 0.0, 0.0
        for component in range(self.component_count):
            distance = forecast[component] - median
            if not math.isnan(distance):
                gain -= self.compute_gradient(forecast, target, component) * distance
                size += min(self.levels[component], 1.0 - self.levels[component]) * math.fabs(
                    distance
                )
        return gain / size if size > 0.0 else 0.0

    def widen_forecast(self, forecast: Vector, share: float) -> None:
        """Widen `forecast` about its median by `share`, within the models' range per level."""
        median = self.get_point_forecast(forecast)
        for component in range(
            self.component_count if share > 0.0 and not math.isnan(median) else 0
        ):
            lowest = highest = forecast[component]
            for model in range(self.model_count):
                if not math.isnan(self.table[model, component]):
                    lowest = min(lowest, self.table[model, component])
                    highest = max(highest, self.table[model, component])
            wider = forecast[component] + share * (forecast[component] - median)
            forecast[component] = min(max(wider, lowest), highest)

    def get_point_forecast(self, forecast: Vector) -> float:
        """Return the median of `forecast`, interpolated linearly if level 0.5 is missing."""
        last = -1
        for component in range(self.component_count):
            if math.isnan(forecast[component]):
                continue
            if self.levels[component] == 0.5:
                return float(forecast[component])
            if self.levels[component] < 0.5:
                last = component
            elif last >= 0:
                fraction = (0.5 - self.levels[last]) / (self.levels[component] - self.levels[last])
                return float(forecast[last] + fraction * (forecast[component] - forecast[last]))
        return math.nan

    def compute_loss(self, forecast: Vector, target: float) -> float:
        total = given = 0.0
        for component in range(self.component_count):
            if not math.isnan(forecast[component]):
                total += self.compute_gradient(forecast, target, component) * (
                    forecast[component] - target
                )
                given += 1.0
        return total / given if given else math.nan

    def compute_gradient(self, forecast: Vector, target: float, component: int) -> float:
        if forecast[component] == target:
            return 0.0
        return float((1.0 if forecast[component] > target else 0.0) - self.levels[component])

    def get_loss_unit(self, median_loss: float) -> float:
        return median_loss
