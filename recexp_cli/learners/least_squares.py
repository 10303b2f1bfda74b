"""Ridge regression by recursive least squares, and logistic regression by the same step."""

import math
from typing import Any, cast

import numpy as np

from recexp_cli.learners.linear import LinearModel
from recexp_cli.learners.model import Model, Row


class Ridge(LinearModel):
    """θ ← θ + P x (y - θ·x) / (1 + xᵀP x), and P ← P - P x xᵀP / (1 + xᵀP x).

    A feature starts with P = 1 / (penalty · its variance), which is a ridge penalty in standard
    units. While its variance is unknown, its first squared distance from its origin is used.
    """

    STATE = "covariance:doubt"

    def __init__(self, feature_count: int, penalty: float = 0.1) -> None:
        super().__init__(feature_count)
        self.penalty = penalty
        self.covariance = np.zeros((self.term_count, self.term_count))  # P
        self.gain = np.zeros(self.term_count)

    def update(self, row: Row) -> None:
        if self.counts[0] == 0.0:
            self.update_moments(row, row.target)
            self.coefficients[0], self.covariance[0, 0] = row.target, 1.0
        else:
            self.update_moments(row, row.target)
            self.take_newton_step(row.target - self.compute_estimate(row), 1.0)

    def take_newton_step(self, error: float, curvature: float) -> None:
        """Take one Newton step with `error` and `curvature` on the last estimated row."""
        self.initialize_covariance()
        leverage = 0.0
        for term in range(self.term_count):
            gain = 0.0
            for other in range(self.term_count):
                gain += self.covariance[term, other] * self.inputs[other]
            self.gain[term] = gain
            leverage += gain * self.inputs[term]
        damping = 1.0 / (1.0 + curvature * max(leverage, 0.0))
        for term in range(self.term_count):
            self.coefficients[term] += damping * error * self.gain[term]
            for other in range(self.term_count):
                self.covariance[term, other] -= (
                    damping * curvature * (self.gain[term] * self.gain[other])
                )

    def initialize_covariance(self) -> None:
        for term in range(self.term_count):
            size = self.penalty * self.inputs[term] * self.inputs[term]
            if self.covariance[term, term] <= 0.0 and size > 1e-280:
                self.covariance[term, term] = 1.0 / size

    def reset_term(self, term: int) -> None:
        LinearModel.reset_term(self, term)
        for other in range(self.term_count):
            self.covariance[term, other] = self.covariance[other, term] = 0.0

    def reset_state(self, donor: Model | None) -> None:
        LinearModel.reset_state(self, donor)
        for term in range(self.term_count):
            for other in range(self.term_count):
                self.covariance[term, other] = 0.0
            if term and self.compute_variance(term) > 0.0:
                self.covariance[term, term] = 1.0 / (self.penalty * self.compute_variance(term))


class Logistic(Model):
    """One linear model per class against the rest, fitted by Newton steps on the log loss."""

    STATE = "class_models:lines"

    def __init__(self, feature_count: int, penalty: float = 0.1) -> None:
        self.feature_count = feature_count
        self.penalty = penalty
        self.class_models = [self.create_item()]

    def create_item(self) -> Ridge:
        return Ridge(self.feature_count, self.penalty)

    def get_class_model(self, class_index: int) -> Ridge:
        """Return the model at `class_index`, creating it if necessary."""
        while len(self.class_models) <= class_index:
            self.class_models.append(self.create_item())
        return self.class_models[class_index]

    def predict_probability(self, class_model: Ridge, row: Row) -> float:
        return 1.0 / (1.0 + math.exp(-min(max(class_model.compute_estimate(row), -30.0), 30.0)))

    def predict(self, row: Row) -> dict[Any, float] | None:
        if self.get_class_model(0).counts[0] == 0.0:
            return None
        probabilities: dict[Any, float] = {}
        total = 0.0
        for class_index, label in enumerate(row.classes):
            probabilities[label] = probability = self.predict_probability(
                self.get_class_model(class_index), row
            )
            total += probability
        if len(probabilities) == 1:
            probabilities[None] = 1.0 - total
            return probabilities
        for label in row.classes:
            probabilities[label] /= total
        return probabilities

    def update(self, row: Row) -> None:
        for class_index, label in enumerate(row.classes):
            class_model, target = self.get_class_model(class_index), float(label == row.label)
            class_model.update_moments(row, target)
            probability = self.predict_probability(class_model, row)
            # Without a floor on the curvature, one confident mistake would cause a huge step.
            class_model.take_newton_step(
                target - probability, max(probability * (1.0 - probability), 0.01)
            )

    def reset_state(self, donor: Model | None) -> None:
        source = self if donor is None else cast(Logistic, donor)
        for class_index in range(len(source.class_models)):
            self.get_class_model(class_index).reset_state(
                None if donor is None else source.get_class_model(class_index)
            )
