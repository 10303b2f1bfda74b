"""Linear models whose results do not depend on the units or the origin of any column."""

import math
from typing import cast

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.learners.model import Model, Row


class LinearModel(Model):
    """Predicts Σ coefficient_j · (x_j - origin_j). Term 0 is the intercept, whose input is 1.

    The running mean and variance of each feature, and at index 0 of the target, define the units. A
    missing feature is imputed with its mean.
    """

    STATE = "coefficients origin counts means squares lowest highest"

    def __init__(self, feature_count: int) -> None:
        self.term_count = feature_count + 1
        self.coefficients = np.zeros(self.term_count)
        self.origin = np.zeros(self.term_count)
        self.counts = np.zeros(self.term_count)
        self.means = np.zeros(self.term_count)
        self.squares = np.zeros(self.term_count)  # sums of squared deviations from the mean
        self.inputs = np.zeros(self.term_count)
        self.lowest = self.highest = 0.0

    def predict(self, row: Row) -> float | None:
        if self.counts[0] == 0.0:
            return None
        # A fit to a few points can extrapolate without bound, so clip near the observed targets.
        target_range = self.highest - self.lowest
        return float(
            min(
                max(self.compute_estimate(row), self.lowest - target_range),
                self.highest + target_range,
            )
        )

    def compute_estimate(self, row: Row) -> float:
        """Return the unclipped prediction for `row`. Set `inputs` to its centered features."""
        self.inputs[0] = 1.0
        total = self.coefficients[0]
        for term in range(1, self.term_count):
            value = row.values[term - 1]
            if math.isnan(value) or self.counts[term] == 0.0 or self.is_out_of_scale(term, value):
                value = self.means[term]
            self.inputs[term] = value - self.origin[term]
            total += self.coefficients[term] * self.inputs[term]
        return float(total)

    def update_moments(self, row: Row, target: float) -> None:
        """Add the features of `row` and `target` to the running means and variances."""
        if self.counts[0] == 0.0:
            self.lowest = self.highest = target
        self.lowest, self.highest = min(self.lowest, target), max(self.highest, target)
        for term in range(self.term_count):
            value = row.values[term - 1] if term else target
            if not math.isnan(value):
                if self.counts[term] == 0.0:
                    self.origin[term] = value
                step = value - self.means[term]
                if term and self.is_out_of_scale(term, value):
                    self.reset_term(term)
                self.counts[term] += 1.0
                self.means[term] += step / self.counts[term]
                self.squares[term] += step * (value - self.means[term])

    def is_out_of_scale(self, term: int, value: float) -> bool:
        """Return whether `value` is over 1,000 standard deviations from the mean of `term`."""
        step = value - self.means[term]
        return bool(0.0 < 1e6 * self.squares[term] < step * step * self.counts[term])

    def reset_term(self, term: int) -> None:
        """Zero the coefficient of `term`, and move its mean contribution into the intercept."""
        self.coefficients[0] += self.coefficients[term] * (self.means[term] - self.origin[term])
        self.coefficients[term], self.origin[term] = 0.0, self.means[term]

    def compute_variance(self, term: int) -> float:
        return self.squares[term] / self.counts[term] if self.squares[term] > 1e-280 else 0.0

    def recenter_origin(self) -> None:
        """Move the origin to the means, without changing any prediction."""
        for term in range(1, self.term_count):
            self.coefficients[0] += self.coefficients[term] * (self.means[term] - self.origin[term])
            self.origin[term] = self.means[term]

    def reset_state(self, donor: Model | None) -> None:
        if donor is None:
            for term in range(self.term_count):
                self.coefficients[term] = self.origin[term] = 0.0
                self.counts[term] = self.means[term] = self.squares[term] = 0.0
            return
        source = cast(LinearModel, donor)
        self.lowest, self.highest = source.lowest, source.highest
        for term in range(self.term_count):
            self.coefficients[term] = source.coefficients[term]
            self.origin[term] = source.origin[term]
            self.means[term] = source.means[term]
            # Cap the weight of the moments at 100 rows, so that they also follow drift.
            kept_fraction = 100.0 / max(source.counts[term], 100.0)
            self.counts[term] = kept_fraction * source.counts[term]
            self.squares[term] = kept_fraction * source.squares[term]
        self.recenter_origin()


class GradientDescent(LinearModel):
    """Online gradient descent on standardized features, with step D / sqrt(Σ |gradient|²).

    D, the diameter in the paper's step, is taken to be the standard deviation of the target. A step
    that would overshoot the target stops at it.
    """

    STATE = "gradients"

    def __init__(self, feature_count: int, loss: Loss) -> None:
        super().__init__(feature_count)
        self.loss_function = loss
        self.gradients = 0.0

    def update(self, row: Row) -> None:
        if self.counts[0] == 0.0:
            self.coefficients[0] = row.target
        self.update_moments(row, row.target)
        self.recenter_origin()
        estimate = self.compute_estimate(row)
        if estimate == row.target:
            return
        slope = self.loss_function.compute_gradient(estimate, row.target)
        length = 1.0
        for term in range(1, self.term_count):
            variance = self.compute_variance(term)
            scaled = self.inputs[term] / variance if variance > 0.0 else 0.0
            length += scaled * self.inputs[term]
            self.inputs[term] = scaled
        self.gradients += slope * slope * length
        step = math.sqrt(self.compute_variance(0) / (self.gradients + 1e-300))
        step = min(step * math.fabs(slope), math.fabs(estimate - row.target) / length)
        for term in range(self.term_count):
            self.coefficients[term] -= (step if slope > 0.0 else -step) * self.inputs[term]

    def reset_state(self, donor: Model | None) -> None:
        LinearModel.reset_state(self, donor)
        self.gradients = 0.0
