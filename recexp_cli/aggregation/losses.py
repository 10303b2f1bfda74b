"""Loss functions of a numeric prediction and its target."""

import math

import numpy as np
from numpy.typing import NDArray

from recexp_cli.errors import RecexpError, UsageError

Vector = NDArray[np.float64]

LOSS_NAMES = "squared, absolute, percentage, pinball:0.9, log or zero-one"
LOSS_KINDS = ("squared", "absolute", "percentage", "pinball", "log", "zero-one")
# The error message for a value outside each loss's domain.
_DOMAIN_ERRORS = {
    "percentage": "a target of zero has no percentage error; use --loss absolute",
    "log": "--loss log needs a probability, from 0 to 1; choose another --loss",
    "zero-one": "--loss zero-one needs classes that are whole numbers; choose another --loss",
}


class Loss:
    """The identity loss, for values that are already losses. Its gradient is 1."""

    def __init__(self, name: str = "given", convex: bool = True) -> None:
        self.name = name
        self.domain_error = _DOMAIN_ERRORS.get(name, "")
        self.convex = convex
        # A user-defined loss needs the GIL, and may raise.
        self.in_python = self.failed = False
        self.failure = ""

    def compute_loss(self, prediction: float, target: float) -> float:
        """Return the loss of `prediction` for `target`."""
        return prediction

    def compute_gradient(self, prediction: float, target: float) -> float:
        """Return the derivative of the loss with respect to `prediction`."""
        return 1.0

    def compute_gradients(
        self, predictions: Vector, target: float, gradients: Vector, count: int
    ) -> None:
        """Write the gradients at the first `count` of `predictions` to `gradients`."""
        for mixer in range(count):
            gradients[mixer] = self.compute_gradient(predictions[mixer], target)

    def is_invalid_target(self, target: float) -> bool:
        return False

    def is_invalid_prediction(self, prediction: float) -> bool:
        return False

    def project_prediction(self, prediction: float) -> float:
        """Return the value in the loss's domain that is nearest to `prediction`."""
        return prediction

    def pop_failure(self) -> str:
        """Return the message of the last failure, and clear `failed`."""
        self.failed = False
        return self.failure

    def compute_loss_table(
        self, forecasts: NDArray[np.float64], targets: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return the loss of each of `forecasts` for its row of `targets`; NaN propagates."""
        if len(forecasts) != len(targets):
            raise ValueError(f"expected {len(forecasts)} targets, one per row; got {len(targets)}")
        table = np.full((forecasts.shape[0], forecasts.shape[1]), np.nan)
        losses = table
        for row in range(forecasts.shape[0]):
            for expert in range(forecasts.shape[1]):
                if not math.isnan(forecasts[row, expert] + targets[row]):
                    losses[row, expert] = self.compute_loss(forecasts[row, expert], targets[row])
        if self.failed:
            raise RecexpError(self.pop_failure())
        return table


class Squared(Loss):
    def compute_loss(self, prediction: float, target: float) -> float:
        return (prediction - target) * (prediction - target)

    def compute_gradient(self, prediction: float, target: float) -> float:
        return 2.0 * (prediction - target)

    def compute_gradients(
        self, predictions: Vector, target: float, gradients: Vector, count: int
    ) -> None:
        for mixer in range(count):  # static dispatch lets this loop vectorize
            gradients[mixer] = Squared.compute_gradient(self, predictions[mixer], target)


class Absolute(Loss):
    def compute_loss(self, prediction: float, target: float) -> float:
        return math.fabs(prediction - target)

    def compute_gradient(self, prediction: float, target: float) -> float:
        return 1.0 if prediction > target else -1.0


class Percentage(Loss):
    """The absolute error as a fraction of the target."""

    def compute_loss(self, prediction: float, target: float) -> float:
        return math.fabs(prediction - target) / math.fabs(target)

    def compute_gradient(self, prediction: float, target: float) -> float:
        return (1.0 if prediction > target else -1.0) / math.fabs(target)

    def is_invalid_target(self, target: float) -> bool:
        return math.fabs(target) < 1e-60


class Pinball(Loss):
    def __init__(self, quantile: float) -> None:
        super().__init__(f"pinball:{quantile}")
        self.quantile = quantile

    def compute_loss(self, prediction: float, target: float) -> float:
        return self.compute_gradient(prediction, target) * (prediction - target)

    def compute_gradient(self, prediction: float, target: float) -> float:
        return 1.0 - self.quantile if prediction >= target else -self.quantile


class LogLoss(Loss):
    """Cross-entropy of a probability, clipped at 1e-15 so that the loss is at most 34.5."""

    def compute_loss(self, prediction: float, target: float) -> float:
        positive, negative = max(prediction, 1e-15), max(1.0 - prediction, 1e-15)
        return 0.0 - target * math.log(positive) - (1.0 - target) * math.log(negative)

    def compute_gradient(self, prediction: float, target: float) -> float:
        return (1.0 - target) / max(1.0 - prediction, 1e-15) - target / max(prediction, 1e-15)

    def is_invalid_target(self, target: float) -> bool:
        return self.is_invalid_prediction(target)

    def is_invalid_prediction(self, prediction: float) -> bool:
        return prediction < 0.0 or prediction > 1.0

    def project_prediction(self, prediction: float) -> float:
        return min(max(prediction, 0.0), 1.0)


class ZeroOne(Loss):
    """Misclassification loss. Predictions round to the nearest integer class, with 0.5 as 1."""

    def compute_loss(self, prediction: float, target: float) -> float:
        return 0.0 if self.project_prediction(prediction) == target else 1.0

    def is_invalid_target(self, target: float) -> bool:
        return self.project_prediction(target) != target

    def project_prediction(self, prediction: float) -> float:
        return float(math.floor(prediction + 0.5))


def create_loss(name: str) -> Loss:
    """Return the built-in loss called `name`, or raise UsageError."""
    base_name, colon, argument = name.partition(":")
    if base_name == "pinball":
        try:
            quantile = float(argument)
        except ValueError:
            quantile = 0.0
        if not 0.0 < quantile < 1.0:
            raise UsageError(f"--loss {name}: give a quantile between 0 and 1, as in pinball:0.9")
        return Pinball(quantile)
    loss_classes = {
        "squared": Squared,
        "absolute": Absolute,
        "percentage": Percentage,
        "log": LogLoss,
    }
    if name == "zero-one":
        return ZeroOne(name, convex=False)
    if colon or base_name not in loss_classes:
        raise UsageError(f"--loss {name} is not known; choose {LOSS_NAMES}, or file.py:name")
    return loss_classes[base_name](name)
