"""The task whose experts each give a forecast with several components."""

import math

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Outcome, Vector
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks import task
from recexp_cli.engine.tasks.experts import ExpertsTask
from recexp_cli.engine.tasks.probabilistic.scoring import Scoring
from recexp_cli.learners.learner import ExpertLearner
from recexp_cli.learners.model import Row
from recexp_cli.mergers.schedules import Schedule

# A mean trimmed to this fraction of the weight is a median.
MEDIAN_FRACTION = 1e-9


class ComponentsTask(ExpertsTask):
    """Each model has one weight, learned as for a table of losses whose row is `loss_row`.

    A model's entry is the loss gradient at the merged forecast, times the model's deviation from
    that forecast. Low regret on those entries implies low regret against every fixed mixture.
    """

    def __init__(
        self,
        config: RunConfig,
        schedule: Schedule,
        learner: ExpertLearner,
        scoring: Scoring,
        forecast_count: int = 1,
    ) -> None:
        super().__init__(config, schedule, scoring.model_count, learner)
        self.uses_gradients = learner.linearised and not config.paper
        self.has_target = self.learns_from_losses = False
        self.loss = Loss()
        self.outcome = Outcome(self.loss)
        self.scoring = scoring
        self.extras = scoring.columns
        self.output_count = len(scoring.columns)
        self.kept_fraction = MEDIAN_FRACTION if learner.name == "median" else 1.0
        # The record continues with each component of each forecast. Forecast 0 is the output.
        self.first_component, self.forecast_count = self.record_size, forecast_count
        self.record_size += forecast_count * scoring.component_count
        self.loss_row = Row(self.count, self.record_size)
        self.forecast = np.zeros(scoring.component_count)
        self.effective_weights = np.zeros(self.count)

    def validate_row(self, row: Row) -> None:
        self.scoring.validate_row(row)
        if row.known and self.high < math.inf:
            self.scoring.load_row(row)
            for component in range(self.scoring.component_count):
                self.forecast[component] = math.nan
            self.compute_expert_losses(row)
            model = self.find_out_of_range(1.0)
            if model >= 0:
                self.raise_range_error(self.comparator_losses[model], model)

    def predict_copies(self, row: Row) -> None:
        self.scoring.load_row(row)
        self.loss_row.is_placeholder = row.is_placeholder
        for model in range(self.count):
            self.loss_row.values[model] = self.scoring.awake[model]
        ExpertsTask.predict_copies(self, self.loss_row)

    def add_weights(self, row: Row, copy_weights: Vector) -> None:
        ExpertsTask.add_weights(self, row, copy_weights)
        for model in range(self.count if self.uses_gradients else 0):
            if not math.isnan(row.values[model]):
                self.weights[model] += self.scoring.reserved_weight

    def write_decision(
        self, row: Row, copy_weights: Vector, draw: float, output: OutputBuffer
    ) -> None:
        ExpertsTask.write_decision(self, self.loss_row, copy_weights, draw, output)
        self.compute_forecast()
        self.scoring.normalize_forecast(self.forecast)
        self.store_forecast(0)
        for offset in range(self.record_size):
            row.record[offset] = self.loss_row.record[offset]
        row.record[task.PREDICTION] = self.scoring.get_point_forecast(self.forecast)
        output.put_expert(self.chosen, row.record[task.PREDICTION])
        for column in range(self.output_count):
            output.put_extra(column, self.scoring.get_output_value(self.forecast, column))

    def compute_forecast(self) -> None:
        """Set `forecast` to the models' mean under `weights`."""
        self.scoring.merge_forecasts(
            self.weights, self.kept_fraction, self.forecast, self.effective_weights
        )

    def store_forecast(self, forecast_index: int) -> None:
        """Copy `forecast` into the record of `loss_row`, as number `forecast_index`."""
        for component in range(self.scoring.component_count):
            self.loss_row.record[
                self.first_component + component * self.forecast_count + forecast_index
            ] = self.forecast[component]

    def load_forecast(self, row: Row, forecast_index: int) -> None:
        """Set `forecast` from number `forecast_index` in the record of `row`."""
        for component in range(self.scoring.component_count):
            self.forecast[component] = row.record[
                self.first_component + component * self.forecast_count + forecast_index
            ]

    def reveal_outcome(self, row: Row) -> bool:
        # The last forecast in the record is the one from the copies' weights.
        self.load_forecast(row, self.forecast_count - 1)
        if self.uses_gradients:
            self.scoring.compute_linearized_losses(self.forecast, row.target, self.loss_row.values)
        else:
            self.scoring.compute_model_losses(
                self.forecast, row.target, False, self.loss_row.values
            )
        ExpertsTask.predict_copies(self, self.loss_row)
        ExpertsTask.reveal_outcome(self, self.loss_row)
        return True

    def compute_expert_losses(self, row: Row) -> None:
        self.scoring.compute_model_losses(self.forecast, row.target, False, self.comparator_losses)

    def score_decision(self, row: Row, copy_weights: Vector) -> float:
        self.read_record(row)
        self.scoring.merge_forecasts(
            self.scoring.uniform_weights, 1.0, self.forecast, self.effective_weights
        )
        self.scoring.normalize_forecast(self.forecast)
        self.uniform_loss = self.scoring.compute_loss(self.forecast, row.target)
        self.load_forecast(row, 0)
        self.compute_expert_losses(row)
        self.action_loss = self.comparator_losses[self.chosen]
        return self.scoring.compute_loss(self.forecast, row.target)

    def observe_row(self, row: Row) -> None:
        self.loss_row.target = row.target
        ExpertsTask.observe_row(self, self.loss_row)

    def update_copies(self, row: Row) -> None:
        self.scoring.load_row(row)
        self.load_forecast(row, 0)
        ExpertsTask.update_copies(self, row)
