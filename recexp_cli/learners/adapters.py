"""Adapts a plugin's object to `Model`, and converts its failures to `PluginError`."""

import inspect
import math
import os
import reprlib
import traceback
from annotationlib import Format
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.learners.learner import PluginError
from recexp_cli.learners.model import Model, Row

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def describe_failure(error: BaseException) -> str:
    """Return the type and message of `error`, and the last line that ran in the plugin."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((_PACKAGE, "recexp_cli", "<frozen"))
    ]
    plugin_frames = [frame for frame in frames if frame.filename == frames[0].filename]
    location = (
        f" ({plugin_frames[-1].filename}, line {plugin_frames[-1].lineno})" if plugin_frames else ""
    )
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}{location}"


def get_signature(function: Callable[..., Any]) -> inspect.Signature:
    """Return the signature of `function`, whose annotations may name what was never imported."""
    return inspect.signature(function, annotation_format=Format.FORWARDREF)


def to_float(value: Any) -> float:
    """Return `value` as a float if it is a real number or an array of one, and otherwise NaN."""
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    try:
        return float(value) if isinstance(value, Real | np.bool_) else math.nan
    except OverflowError:
        return math.inf


class PluginObject(Model):
    """Holds one object from a plugin's `factory`."""

    STATE = "pickled_learner"

    def __init__(self, factory: Callable[[], Any]) -> None:
        self.factory = factory
        self.reset_state(None)

    def reset_state(self, donor: Model | None) -> None:
        self.pickled_learner = self.call_guarded("initialize", self.factory)

    def call_guarded(self, action: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(*arguments)`. On failure, raise `PluginError` naming `action`."""
        try:
            return function(*arguments)
        except PluginError:
            raise
        except (Exception, SystemExit) as error:
            raise PluginError(f"failed to {action}: {describe_failure(error)}") from error

    def make_return_error(self, value: Any, expected: str, method: str) -> PluginError:
        """Return the error for a `method` that returned `value` instead of `expected`."""
        function = inspect.unwrap(getattr(self.pickled_learner, method))
        code = getattr(function, "__code__", None)
        location = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
        displayed = " ".join(reprlib.repr(value).split())
        return PluginError(
            f"returned {displayed} from {method}{location}, and should return {expected}"
        )


class Plugin(PluginObject):
    """Wraps an object with `predict(x)`, `update(x, y)` and optionally `loss(prediction, y)`."""

    PREDICT_METHOD = "predict"

    def predict(self, row: Row) -> Any:
        return self.call_guarded("predict", self.call_predict, row)

    def update(self, row: Row) -> None:
        self.call_guarded("learn", self.call_update, row)

    def loss(self, prediction: Any, row: Row) -> float:
        outcome = self.copy_outcome(row)
        loss = self.call_guarded("score", self.pickled_learner.loss, prediction, outcome)
        return self.validate_number(loss, "loss", 1e120)

    def call_predict(self, row: Row) -> Any:
        return self.pickled_learner.predict(self.copy_features(row))

    def call_update(self, row: Row) -> None:
        self.pickled_learner.update(self.copy_features(row), self.copy_outcome(row))

    def copy_features(self, row: Row) -> dict[str, Any]:
        """Return a copy of the features of `row`, which the plugin may modify."""
        return {} if row.features is None else row.features.copy()

    def copy_outcome(self, row: Row) -> Any:
        """Return the label of `row`, copied if it is a dict, or else its target."""
        if row.label is None:
            return row.target
        return row.label.copy() if isinstance(row.label, dict) else row.label

    def to_number(self, prediction: Any, loss: Loss) -> float:
        number = self.validate_number(prediction, self.PREDICT_METHOD)
        if loss.name == "log" and not 0.0 <= number <= 1.0:
            raise self.make_return_error(
                prediction, "a probability, for --loss log", self.PREDICT_METHOD
            )
        return number

    def validate_number(self, value: Any, method: str, limit: float = 1e60) -> float:
        """Return `value`, the result of `method`, as a float of magnitude at most `limit`."""
        number = to_float(value)
        if math.isnan(number):
            raise self.make_return_error(value, "a finite number", method)
        if abs(number) > limit:
            expected = f"a finite number below {limit:g}; if it has diverged, scale its features"
            raise self.make_return_error(value, expected, method)
        return number

    def to_probabilities(self, prediction: Any) -> dict[Any, float]:
        """Return `prediction` (a label, a probability of 1, or a mapping) as a dict by label."""
        if isinstance(prediction, np.generic | np.ndarray) and prediction.size == 1:
            prediction = prediction.item()
        if isinstance(prediction, float) and 0.0 < prediction < 1.0:
            return {0: 1.0 - prediction, 1: prediction}
        if isinstance(prediction, str | int) or (
            isinstance(prediction, float) and math.isfinite(prediction)
        ):
            return {prediction: 1.0}
        if not isinstance(prediction, Mapping):
            raise self.make_return_error(
                prediction,
                "a label, or a mapping from labels to probabilities",
                self.PREDICT_METHOD,
            )
        probabilities = {
            label: self.validate_number(probability, self.PREDICT_METHOD)
            for label, probability in prediction.items()
        }
        total = sum(probabilities.values())
        if probabilities and (min(probabilities.values()) < 0.0 or total > 1.0 + 1e-6):
            raise self.make_return_error(
                prediction, "probabilities that sum to 1", self.PREDICT_METHOD
            )
        return probabilities
