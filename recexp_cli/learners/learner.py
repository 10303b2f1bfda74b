"""Descriptors with what the engine needs to run copies of a learner."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Mixers
from recexp_cli.learners.model import Model


@dataclass(frozen=True)
class PluginSource:
    """The function that creates a plugin's objects, and the packages that count as its own."""

    factory: Callable[[], Any]
    packages: tuple[str, ...]


@dataclass(frozen=True)
class ExpertLearner:
    """A learner that predicts a weight for each column."""

    name: str
    description: str
    # Takes the expert count, the copy count and the width of the loss range.
    factory: Callable[[int, int, float], Mixers]
    # Whether it learns from the gradient of a convex loss, rather than from each forecast's loss.
    linearised: bool = True
    needs_range: bool = False
    needs_forecasts: bool = False
    plugin: PluginSource | None = None


@dataclass(frozen=True)
class BaseLearner:
    """A learner that predicts a target from features."""

    name: str
    description: str
    # Takes the count of numeric features and the loss.
    factory: Callable[[int, Loss], Model]
    # A "predictor" returns numbers or labels, whichever the loss requires.
    kind: Literal["regressor", "classifier", "predictor", "self-scored"]
    default_loss: str = "squared"
    plugin: PluginSource | None = None
    features: Literal["none", "numbers", "any"] = "numbers"


class PluginError(Exception):
    """A plugin raised an exception or returned an invalid value.

    The engine adds the round number.
    """
