"""Tasks whose copies are live learners, either built in or plugins."""

import math
from typing import Any

from recexp_cli.aggregation.rule import Vector
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks.task import NO_COLUMN, TARGET, RowError, Task
from recexp_cli.learners.learner import BaseLearner, PluginError
from recexp_cli.learners.model import Model, Row
from recexp_cli.mergers.schedules import Schedule

MAX_CLASSES = 10_000


class BaseLearnerTask(Task):
    """Holds a model in each slot. A copy that cannot predict yet sleeps.

    Regret is measured against `no_restart_slot`, whose copy never restarts.
    """

    STATE = "models classes last_target:last"

    def __init__(
        self, config: RunConfig, schedule: Schedule, features: int, learner: BaseLearner
    ) -> None:
        super().__init__(config, schedule, 1, True)
        self.in_python = True
        self.model_factory = learner.factory
        self.feature_count = features
        self.warm_restart = not config.plugin and not config.paper
        self.classifies = learner.kind == "classifier" or config.predicts_labels
        self.no_restart_slot = schedule.get_no_restart_slot()
        self.models: list[Model] = []
        self.predictions: list[Any] = [None] * schedule.slot_count
        self.classes: dict[Any, None] = {}
        self.last_target: Any = None  # the fallback for a missing prediction

    def create_item(self) -> Model:
        return self.model_factory(self.feature_count, self.loss)

    def get_model(self, slot: int) -> Model:
        """Return the model in `slot`, creating it if necessary."""
        while len(self.models) <= slot:
            self.models.append(self.create_item())
        return self.models[slot]

    def predict_copies(self, row: Row) -> None:
        row.classes = self.classes
        for slot in range(self.schedule.active):
            prediction = self.get_model(slot).predict(row)
            self.predictions[slot], self.values[slot] = None, math.nan
            if prediction is not None:
                self.store_prediction(slot, prediction)

    def get_decision_objects(self, copy_weights: Vector) -> Any:
        slots = range(self.schedule.active)
        return [[self.predictions[slot], self.values[slot], copy_weights[slot]] for slot in slots]

    def restore_decision(self, saved_objects: Any, copy_weights: Vector) -> None:
        for slot in range(self.schedule.active):
            saved = saved_objects[slot] if slot < len(saved_objects) else (None, math.nan, 0.0)
            self.predictions[slot], self.values[slot], copy_weights[slot] = saved

    def store_prediction(self, slot: int, prediction: Any) -> None:
        """Store `prediction` for the copy in `slot`, and mark the copy awake in `values`."""
        raise NotImplementedError

    def compute_copy_loss(self, slot: int, row: Row) -> float:
        """Return the loss on `row` of the prediction of the copy in `slot`."""
        raise NotImplementedError

    def average_values(self, copy_weights: Vector) -> float:
        """Return the mean of the copies' `values` under `copy_weights`."""
        anchor, offset = self.values[self.heaviest], 0.0
        for slot in range(self.schedule.active):
            if copy_weights[slot] > 0.0:
                offset += copy_weights[slot] * (self.values[slot] - anchor)
        return float(anchor + offset)

    def reveal_outcome(self, row: Row) -> bool:
        for slot in range(self.schedule.active):
            if not math.isnan(self.values[slot]):
                loss = self.compute_copy_loss(slot, row)
                if loss < self.low or loss > self.high:
                    self.raise_range_error(loss, NO_COLUMN)
                self.values[slot] = loss
        self.outcome.set_target(math.nan, self.values, self.schedule.active)
        return True

    def update_copies(self, row: Row) -> None:
        row.classes = self.classes
        self.last_target = row.target if row.label is None else row.label
        if self.classifies:
            row.label = self.last_target
            self.classes[row.label] = None
            if len(self.classes) > MAX_CLASSES:
                raise RowError(f"more than {MAX_CLASSES} classes; use a learner of numbers", TARGET)
        for slot in range(len(self.models)):
            # Skip a copy that is about to restart cold.
            if self.warm_restart or not self.schedule.fresh_from <= slot < self.schedule.fresh_to:
                self.get_model(slot).update(row)

    def finish_round(self) -> None:
        self.check_loss()
        for slot in range(self.schedule.fresh_to - 1, self.schedule.fresh_from - 1, -1):
            if self.warm_restart:
                # Start from the copy with the next shorter period, whose fit is more recent.
                self.get_model(slot).reset_state(
                    self.get_model(max(slot - 1, self.schedule.first_periodic_slot))
                )
            elif slot < len(self.models):
                self.get_model(slot).reset_state(None)


class SelfScoredTask(BaseLearnerTask):
    """Predictions are arbitrary objects that cannot be averaged, so one is drawn, as in the paper.

    If no copy has a prediction, the round has a loss only if the learner can score None.
    """

    def store_prediction(self, slot: int, prediction: Any) -> None:
        self.predictions[slot], self.values[slot] = prediction, 0.0

    def fill_missing_predictions(self) -> None:
        for slot in range(self.schedule.active):
            self.values[slot] = 0.0

    def write_decision(
        self, row: Row, copy_weights: Vector, draw: float, output: OutputBuffer
    ) -> None:
        self.choose_action(row, copy_weights, self.schedule.active, draw)
        self.write_record(row, math.nan)
        output.put_objects(self.predictions[self.chosen], self.predictions[self.chosen])

    def compute_copy_loss(self, slot: int, row: Row) -> float:
        try:
            return self.get_model(slot).loss(self.predictions[slot], row)
        except PluginError:
            if self.predictions[slot] is None:
                return math.nan
            raise

    def score_decision(self, row: Row, copy_weights: Vector) -> float:
        self.read_record(row)
        self.action_loss = self.values[self.chosen]
        self.comparator_losses[0] = self.values[self.no_restart_slot]
        return self.average_values(copy_weights)
