"""Live learners that predict a label."""

import math
from typing import Any

from recexp_cli.aggregation.losses import create_loss
from recexp_cli.aggregation.rule import Vector
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks.base_learner import BaseLearnerTask
from recexp_cli.learners.learner import BaseLearner
from recexp_cli.learners.model import Row
from recexp_cli.mergers.schedules import Schedule


class ClassificationTask(BaseLearnerTask):
    """Copies predict probabilities by label, and the output is the mixture's most probable label.

    The probability of the true label is treated as a forecast of 1. Adaptive mergers learn from its
    gradient under the log loss, or under the squared loss in place of zero-one, which has none.
    """

    def __init__(
        self, config: RunConfig, schedule: Schedule, features: int, learner: BaseLearner
    ) -> None:
        super().__init__(config, schedule, features, learner)
        self.logarithmic = self.loss.convex
        self.linearised = not config.paper
        if self.linearised and not self.logarithmic:
            self.outcome.loss = create_loss("squared")
        self.mixture: dict[Any, float] = {}

    def store_prediction(self, slot: int, prediction: Any) -> None:
        self.predictions[slot] = self.get_model(slot).to_probabilities(prediction)
        self.values[slot] = 0.0

    def fill_missing_predictions(self) -> None:
        for slot in range(self.schedule.active):
            if self.predictions[slot] is None:
                self.predictions[slot], self.values[slot] = self.get_fallback_prediction(), 0.0

    def get_fallback_prediction(self) -> dict[Any, float]:
        """Return the probabilities to use for a copy that has no prediction."""
        if not self.logarithmic:
            return {self.last_target: 1.0}
        return dict.fromkeys([*self.classes, None], 1.0 / max(len(self.classes) + 1, 2))

    def write_decision(
        self, row: Row, copy_weights: Vector, draw: float, output: OutputBuffer
    ) -> None:
        self.choose_action(row, copy_weights, self.schedule.active, draw)
        self.write_record(row, math.nan)
        self.mix_predictions(copy_weights)
        output.put_objects(
            self.get_output_value(self.predictions[self.chosen], row),
            self.get_output_value(self.mixture, row),
        )

    def restore_decision(self, saved_objects: Any, copy_weights: Vector) -> None:
        BaseLearnerTask.restore_decision(self, saved_objects, copy_weights)
        self.mix_predictions(copy_weights)

    def mix_predictions(self, copy_weights: Vector) -> None:
        """Set `mixture` to the mean of the copies' probabilities under `copy_weights`."""
        self.mixture = {}
        for slot in range(self.schedule.active):
            if copy_weights[slot] > 0.0:
                for label, probability in self.predictions[slot].items():
                    self.mixture[label] = (
                        self.mixture.get(label, 0.0) + copy_weights[slot] * probability
                    )

    def get_output_value(self, probabilities: dict[Any, float], row: Row) -> Any:
        """Return the most probable label, or P(1) for 0/1 labels under the log loss."""
        if self.logarithmic and len(self.classes) <= 2:
            is_binary = True
            for label in self.classes or [row.label or 0]:
                is_binary = is_binary and label in (0, 1)
            if is_binary:
                return self.get_probability(1, probabilities)
        return self.find_most_probable(probabilities)

    def find_most_probable(self, probabilities: dict[Any, float]) -> Any:
        best, max_probability = None, 0.0
        # The stream's own labels come first, so that a model's True is written as the stream's 1.
        for labels in (self.classes, probabilities):
            for label in labels:
                if label is not None and probabilities.get(label, 0.0) > max_probability:
                    best, max_probability = label, probabilities[label]
        return best

    def get_probability(self, label: Any, probabilities: dict[Any, float]) -> float:
        """Return the entry of `probabilities` for `label`, or else for the key None."""
        return min(float(probabilities.get(label, probabilities.get(None, 0.0))), 1.0)

    def compute_label_loss(self, probabilities: dict[Any, float], row: Row) -> float:
        """Return the log or zero-one loss of `probabilities` for the label of `row`."""
        if self.logarithmic:
            return self.loss.compute_loss(self.get_probability(row.label, probabilities), 1.0)
        return 0.0 if self.find_most_probable(probabilities) == row.label else 1.0

    def compute_copy_loss(self, slot: int, row: Row) -> float:
        prediction = self.predictions[slot]
        return self.compute_label_loss(
            self.get_fallback_prediction() if prediction is None else prediction, row
        )

    def reveal_outcome(self, row: Row) -> bool:
        if not self.linearised:
            return BaseLearnerTask.reveal_outcome(self, row)
        for slot in range(self.schedule.active):
            if self.predictions[slot] is not None:
                self.values[slot] = self.get_probability(row.label, self.predictions[slot])
        self.outcome.set_target(1.0, self.values, self.schedule.active)
        return True

    def score_decision(self, row: Row, copy_weights: Vector) -> float:
        self.read_record(row)
        self.action_loss = self.compute_copy_loss(self.chosen, row)
        self.comparator_losses[0] = self.compute_copy_loss(self.no_restart_slot, row)
        return self.compute_label_loss(self.mixture, row)
