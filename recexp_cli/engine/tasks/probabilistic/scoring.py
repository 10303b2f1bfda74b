"""Forecasts with several components: their layout in a row, their mean and their loss."""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.rule import Vector
from recexp_cli.engine.tasks.probabilistic import ordering
from recexp_cli.learners.model import Row


class Scoring:
    """Merges and scores forecasts, each a vector with a value or NaN per component.

    Call `load_row` first.
    """

    def __init__(self, model_count: int, component_count: int, columns: tuple[str, ...]) -> None:
        self.model_count = model_count
        self.component_count = component_count
        self.columns = columns  # of the output
        self.reserved_weight = 0.0  # added to every model's learned weight
        self.table = np.zeros((model_count, component_count))
        self.awake = np.zeros(model_count)  # 0, or NaN for a model that is asleep
        self.uniform_weights = np.ones(model_count)
        self.sorted_losses = np.zeros(model_count)
        self.scratch = np.zeros(component_count)

    def validate_row(self, row: Row) -> None:
        """Raise `RowError` if `row` does not hold valid forecasts of this kind."""

    def load_row(self, row: Row) -> None:
        """Set `table` and `awake` from `row`."""
        for model in range(self.model_count):
            self.awake[model] = math.nan
            for component in range(self.component_count):
                self.table[model, component] = row.values[model * self.component_count + component]
                if not math.isnan(self.table[model, component]):
                    self.awake[model] = 0.0

    def merge_forecasts(
        self, weights: Vector, kept_fraction: float, forecast: Vector, effective_weights: Vector
    ) -> None:
        """Set `forecast` to the mean under `weights`, trimmed to the central `kept_fraction` of the
        weight.

        `effective_weights` receives each model's weight after trimming.
        """
        raise NotImplementedError

    def normalize_forecast(self, forecast: Vector) -> None:
        """Make the mixture `forecast` valid for output, in place."""

    def mask_outliers(self, central_forecast: Vector) -> None:
        """Set to NaN the values in `table` that are extremely far from `central_forecast`."""

    def compute_narrowness(self, forecast: Vector, target: float) -> float:
        """Return the unitless rate at which widening `forecast` lowers its loss on `target`."""
        return 0.0

    def widen_forecast(self, forecast: Vector, share: float) -> None:
        """Increase the spread of `forecast`, if it has one, by the fraction `share`."""

    def get_point_forecast(self, forecast: Vector) -> float:
        """Return the single value that summarizes `forecast`."""
        return math.nan

    def get_output_value(self, forecast: Vector, column: int) -> float:
        return float(forecast[column])

    def compute_loss(self, forecast: Vector, target: float) -> float:
        return math.nan

    def compute_convex_loss(self, forecast: Vector, target: float) -> float:
        """Return the surrogate loss of `forecast` for `target` that learning uses."""
        return self.compute_loss(forecast, target)

    def compute_gradient(self, forecast: Vector, target: float, component: int) -> float:
        """Return the derivative of the convex loss of `forecast` with respect to `component`."""
        return math.nan

    def get_loss_unit(self, median_loss: float) -> float:
        """Return the divisor that makes a row with `median_loss` comparable with others."""
        return 1.0

    def compute_model_losses(
        self, merged: Vector, target: float, convex: bool, losses: Vector
    ) -> None:
        """Set `losses` to each model's loss for `target`, or NaN.

        A missing component is taken from `merged`.
        """
        for model in range(self.model_count):
            for component in range(self.component_count):
                value = self.table[model, component]
                self.scratch[component] = merged[component] if math.isnan(value) else value
            loss = (
                self.compute_convex_loss(self.scratch, target)
                if convex
                else self.compute_loss(self.scratch, target)
            )
            losses[model] = self.awake[model] + loss

    def compute_median_loss(self, merged: Vector, target: float, losses: Vector) -> float:
        """Set `losses` to the models' convex losses for `target`, and return their median."""
        self.compute_model_losses(merged, target, True, losses)
        count = 0
        for model in range(self.model_count):
            if not math.isnan(losses[model]):
                self.sorted_losses[count] = losses[model]
                count += 1
        ordering.sort_ignoring_nan(self.sorted_losses, count)
        return float(self.sorted_losses[(count - 1) // 2] + self.sorted_losses[count // 2]) / 2.0

    def compute_linearized_losses(self, merged: Vector, target: float, losses: Vector) -> None:
        """Set `losses` to each model's first-order excess over `merged`, in the row's unit."""
        median = self.compute_median_loss(merged, target, losses)
        worst = rule.find_min_max(losses, 0, self.model_count)[1]
        # If most models are nearly exact, one inexact model would dominate every other row.
        unit = self.get_loss_unit(max(median, worst / 30.0))
        for component in range(self.component_count):
            self.scratch[component] = (
                self.compute_gradient(merged, target, component) / unit if unit > 0.0 else 0.0
            )
        for model in range(self.model_count):
            losses[model] = self.awake[model]
            for component in range(self.component_count):
                if not math.isnan(self.table[model, component]):
                    losses[model] += self.scratch[component] * rule.subtract_with_tolerance(
                        self.table[model, component], merged[component]
                    )
