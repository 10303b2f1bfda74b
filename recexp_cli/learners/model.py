"""The engine's interface to a live learner, and the simplest learners."""

import math
from typing import Any

import numpy as np

from recexp_cli.aggregation.losses import Loss


class Row:
    """One row of a log."""

    def __init__(self, width: int, record_size: int = 0) -> None:
        self.values = np.zeros(width)  # losses, forecasts or features
        self.record = np.zeros(record_size)  # what the task stored when it decided this row
        self.number = 0  # its round in its series
        self.is_placeholder = False  # the values are zeros that only mark the awake experts
        self.target = math.nan
        self.label: Any = None  # the target, for learners whose targets are not numbers
        self.features: dict[str, Any] | None = None  # by name, including text, for plugins
        self.known = False  # whether the outcome is available
        # The labels learned so far, in order of appearance. Restarted copies receive all of them
        # too.
        self.classes: dict[Any, None] = {}


class Model:
    """One copy of a live learner.

    Its prediction is a number, a label, a dict of probabilities by label (the key None stands for
    any unseen label), any object if it scores itself, or None if it cannot predict yet.
    """

    STATE = ""

    def predict(self, row: Row) -> Any:
        raise NotImplementedError

    def update(self, row: Row) -> None:
        raise NotImplementedError

    def reset_state(self, donor: Model | None) -> None:
        """Reset the model, keeping only the parameters of `donor`, if given, as a first guess."""
        raise NotImplementedError

    def loss(self, prediction: Any, row: Row) -> float:
        """Return the loss of `prediction` on `row`.

        Called only for learners that score themselves.
        """
        raise NotImplementedError

    def to_number(self, prediction: Any, loss: Loss) -> float:
        """Return `prediction` as a number that `loss` can score."""
        return loss.project_prediction(prediction)

    def to_probabilities(self, prediction: Any) -> dict[Any, float]:
        return prediction if isinstance(prediction, dict) else {prediction: 1.0}


class Mean(Model):
    """Predicts the running mean of the targets."""

    STATE = "mean count"

    def __init__(self) -> None:
        self.mean = math.nan
        self.count = 0.0

    def predict(self, row: Row) -> float | None:
        return None if math.isnan(self.mean) else self.mean

    def update(self, row: Row) -> None:
        self.count += 1.0
        if self.count == 1.0:
            self.mean = row.target
        else:
            self.mean += (row.target - self.mean) / self.count

    def reset_state(self, donor: Model | None) -> None:
        self.mean = donor.mean if isinstance(donor, Mean) else math.nan
        self.count = 0.0


class LastTarget(Model):
    """Predicts the last target: the baseline that a live learner must beat."""

    STATE = "last"

    def __init__(self) -> None:
        self.last: Any = None

    def predict(self, row: Row) -> Any:
        return self.last

    def update(self, row: Row) -> None:
        self.last = row.target if row.label is None else row.label

    def reset_state(self, donor: Model | None) -> None:
        self.last = None


class KrichevskyTrofimov(Model):
    """P(s) = (n_s + ½) / (n + A / 2), where A is the number of distinct symbols so far, at least 2.

    An unseen symbol gets the probability that it would have if A included it.
    """

    STATE = "counts total"

    def __init__(self) -> None:
        self.counts: dict[Any, float] = {}
        self.total = 0.0

    def predict(self, row: Row) -> dict[Any, float]:
        scale = self.total + max(len(row.classes), 2) / 2.0
        probabilities = {None: 0.5 / (self.total + max(len(row.classes) + 1, 2) / 2.0)}
        for symbol in row.classes:
            probabilities[symbol] = (self.counts.get(symbol, 0.0) + 0.5) / scale
        return probabilities

    def update(self, row: Row) -> None:
        self.counts[row.label] = self.counts.get(row.label, 0.0) + 1.0
        self.total += 1.0

    def reset_state(self, donor: Model | None) -> None:
        self.counts = {}
        self.total = 0.0
