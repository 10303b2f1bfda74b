"""Class probabilities and votes. Classes and targets are the codes of data/classes.py."""

import math

import numpy as np

from recexp_cli.aggregation.rule import Vector
from recexp_cli.data.classes import encode_class
from recexp_cli.engine.tasks.probabilistic.scoring import Scoring
from recexp_cli.engine.tasks.task import RowError
from recexp_cli.learners.model import Row

# As in the binary log loss: a class with probability 0 costs 34.5.
MIN_PROBABILITY = 1e-15
# Under the log loss the models share this weight equally, so that a class has a positive
# probability if any model gives it one. The gradient is capped there, or one round would set a
# rule's scale.
RESERVED_WEIGHT = 0.005


class ProbabilityScoring(Scoring):
    """Scores class probabilities.

    Zero-one loss has no gradient, so learning uses the Brier score.
    """

    def __init__(
        self, model_count: int, component_count: int, classes: tuple[str, ...], loss: str
    ) -> None:
        super().__init__(model_count, component_count, tuple([f"p_{name}" for name in classes]))
        self.output_codes = np.array([encode_class(name) for name in classes] + [math.nan])
        self.codes = np.resize(self.output_codes, component_count)
        self.logarithmic = loss == "log"
        self.reserved_weight = RESERVED_WEIGHT / model_count if self.logarithmic else 0.0
        self.counts_errors = loss == "zero-one"
        # for probabilities rounded to two decimals
        self.sum_tolerance = min(0.02 + 0.002 * component_count, 0.1)

    def validate_row(self, row: Row) -> None:
        for model in range(self.model_count):
            total, given = 0.0, False
            for component in range(self.component_count):
                value = row.values[model * self.component_count + component]
                if value < 0.0:
                    self.raise_probability_error(value, model)
                if not math.isnan(value):
                    total, given = total + value, True
            if given and (total == 0.0 or math.fabs(total - 1.0) > self.sum_tolerance):
                self.raise_probability_error(total, model)

    def raise_probability_error(self, value: float, model: int) -> None:
        if value < 0.0:
            raise RowError(f"{value:g} is no probability; give probabilities, not scores", model)
        raise RowError(
            f"the probabilities sum to {value:.4g}, not 1; give every class a column and divide "
            "by the sum, or leave them all empty where a model has no forecast",
            model,
        )

    def load_row(self, row: Row) -> None:
        """Load `row` and normalize each model's probabilities. An empty class has probability 0."""
        Scoring.load_row(self, row)
        for model in range(self.model_count):
            total = 0.0
            for component in range(self.component_count):
                if math.isnan(self.table[model, component]):
                    self.table[model, component] = 0.0
                total += self.table[model, component]
            for component in range(self.component_count if total > 0.0 else 0):
                self.table[model, component] /= total

    def merge_forecasts(
        self, weights: Vector, kept_fraction: float, forecast: Vector, effective_weights: Vector
    ) -> None:
        """Set `forecast` to the mean under `weights`.

        Extreme probabilities are informative, so nothing is trimmed.
        """
        total = 0.0
        for model in range(self.model_count):
            effective_weights[model] = 0.0 if math.isnan(self.awake[model]) else weights[model]
            total += effective_weights[model]
        for model in range(self.model_count if total > 0.0 else 0):
            effective_weights[model] /= total
        for component in range(self.component_count):
            probability = 0.0
            for model in range(self.model_count):
                probability += effective_weights[model] * self.table[model, component]
            forecast[component] = probability

    def normalize_forecast(self, forecast: Vector) -> None:
        for component in range(self.component_count):
            forecast[component] = min(forecast[component], 1.0)

    def get_point_forecast(self, forecast: Vector) -> float:
        most_probable = 0
        for component in range(self.component_count):
            if forecast[component] > forecast[most_probable] + 1e-12:
                most_probable = component
        return float(self.codes[most_probable])

    def get_probability(self, forecast: Vector, code: float) -> float:
        for component in range(self.component_count):
            if self.codes[component] == code:
                return float(forecast[component])
        return 0.0

    def compute_loss(self, forecast: Vector, target: float) -> float:
        if self.counts_errors:
            return 0.0 if self.get_point_forecast(forecast) == target else 1.0
        return self.compute_convex_loss(forecast, target)

    def compute_convex_loss(self, forecast: Vector, target: float) -> float:
        right = self.get_probability(forecast, target)
        if self.logarithmic:
            return 0.0 - math.log(max(right, MIN_PROBABILITY))
        total = (1.0 - right) * (1.0 - right)
        for component in range(self.component_count):
            if self.codes[component] != target:
                total += forecast[component] * forecast[component]
        return total

    def compute_gradient(self, forecast: Vector, target: float, component: int) -> float:
        right = 1.0 if self.codes[component] == target else 0.0
        if self.logarithmic:
            return float(-right / max(forecast[component], self.reserved_weight))
        return float(2.0 * (forecast[component] - right))


class VoteScoring(ProbabilityScoring):
    """Treats a vote as probability 1.

    The components are the current row's classes, so new classes may appear.
    """

    def validate_row(self, row: Row) -> None:
        """Accept every `row`, because any name is a valid class."""

    def load_row(self, row: Row) -> None:
        for component in range(self.component_count):
            self.codes[component] = math.nan
        for model in range(self.model_count):
            vote = row.values[model]
            self.awake[model] = math.nan if math.isnan(vote) else 0.0
            for component in range(self.component_count):
                if math.isnan(self.codes[component]) or self.codes[component] == vote:
                    self.codes[component] = vote
                    break
            for component in range(self.component_count):
                self.table[model, component] = 1.0 if self.codes[component] == vote else 0.0

    def get_output_value(self, forecast: Vector, column: int) -> float:
        return self.get_probability(forecast, self.output_codes[column])
