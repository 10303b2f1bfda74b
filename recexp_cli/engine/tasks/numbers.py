"""Live learners that predict a number."""

from typing import Any

from recexp_cli.aggregation.rule import Vector
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks.base_learner import BaseLearnerTask
from recexp_cli.learners.model import Row


class RegressionTask(BaseLearnerTask):
    """Copies predict numbers, and the output is their weighted mean."""

    def store_prediction(self, slot: int, prediction: Any) -> None:
        model = self.get_model(slot)
        if self.classifies:
            prediction = self.compute_expected_label(model.to_probabilities(prediction))
        self.predictions[slot] = self.values[slot] = model.to_number(prediction, self.loss)

    def compute_expected_label(self, probabilities: dict[Any, float]) -> float:
        """Return the mean of the numeric labels under `probabilities`."""
        total = mean = 0.0
        for label, probability in probabilities.items():
            if label is not None:
                total += probability
                mean += probability * label
        if (
            len(probabilities) == 2
            and None in probabilities
            and (0 in probabilities or 1 in probabilities)
        ):
            # the unseen class is the other bit
            return mean if 1 in probabilities else probabilities[None]
        return mean / total if total > 0.0 else 0.0

    def fill_missing_predictions(self) -> None:
        for slot in range(self.schedule.active):
            if self.predictions[slot] is None:
                self.predictions[slot] = self.values[slot] = self.get_fallback_prediction()

    def get_fallback_prediction(self) -> float:
        """Return the number to use for a copy that has no prediction."""
        return 0.5 if self.loss.name == "log" else float(self.last_target or 0.0)

    def write_decision(
        self, row: Row, copy_weights: Vector, draw: float, output: OutputBuffer
    ) -> None:
        self.choose_action(row, copy_weights, self.schedule.active, draw)
        prediction = self.loss.project_prediction(self.average_values(copy_weights))
        self.write_record(row, prediction)
        output.put_numbers(self.values[self.chosen], prediction)

    def compute_copy_loss(self, slot: int, row: Row) -> float:
        prediction = self.predictions[slot]
        return self.loss.compute_loss(
            self.get_fallback_prediction() if prediction is None else prediction, row.target
        )

    def reveal_outcome(self, row: Row) -> bool:
        if not self.linearised:
            return BaseLearnerTask.reveal_outcome(self, row)
        self.outcome.set_target(row.target, self.values, self.schedule.active)
        return False

    def score_decision(self, row: Row, copy_weights: Vector) -> float:
        prediction = self.read_record(row)
        self.action_loss = self.compute_copy_loss(self.chosen, row)
        self.comparator_losses[0] = self.compute_copy_loss(self.no_restart_slot, row)
        loss = self.loss.compute_loss(prediction, row.target)
        self.check_loss()
        return loss
