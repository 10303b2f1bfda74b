"""A user-defined loss function, `loss(forecast, y)`."""

import math
import reprlib
from collections.abc import Callable
from typing import Any

from recexp_cli.aggregation.losses import Loss
from recexp_cli.learners.adapters import describe_failure, to_float


class CustomLoss(Loss):
    """Callers cannot propagate exceptions, so a failed call returns 0 and sets `failure`."""

    def __init__(self, name: str, function: Callable[[float, float], Any]) -> None:
        super().__init__(name)
        self.function = function
        self.in_python = True

    def compute_loss(self, prediction: float, target: float) -> float:
        return (
            math.nan if math.isnan(prediction + target) else self.call_function(prediction, target)
        )

    def compute_gradient(self, prediction: float, target: float) -> float:
        """Return a finite difference from `prediction` towards `target`, where the loss is defined.

        Where the loss is flat, as a capped one is, return the slope of the chord to `target`.
        """
        error = prediction - target
        if not math.fabs(error) > 0.0:
            return 0.0
        step_fraction = min(max(1e-6, 1e-10 * math.fabs(prediction / error)), 1.0)
        nearby = target if step_fraction == 1.0 else prediction - step_fraction * error
        loss = self.call_function(prediction, target)
        increase = loss - self.call_function(nearby, target)
        if increase == 0.0:
            return (loss - self.call_function(target, target)) / error
        return increase / (prediction - nearby)

    def call_function(self, prediction: float, target: float) -> float:
        if self.failed:
            return 0.0
        try:
            loss = self.function(float(prediction), float(target))
            if abs(number := to_float(loss)) <= 1e120:
                return number
            reason = f"returned {reprlib.repr(loss)}, and should return a finite number below 1e120"
        except BaseException as error:
            reason = f"failed with {describe_failure(error)}"
        self.failed = True
        self.failure = f"--loss {self.name}, for forecast {prediction:g} and y {target:g}, {reason}"
        return 0.0
