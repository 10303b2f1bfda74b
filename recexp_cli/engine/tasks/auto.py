"""`--merger auto` over experts: the copies receive the filtered columns, and a stacker weights
their merger against other members.
"""

import math

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Vector
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks.experts import ExpertsTask
from recexp_cli.engine.tasks.task import Pool, Task
from recexp_cli.learners.learner import ExpertLearner
from recexp_cli.learners.model import Row
from recexp_cli.mergers.schedules import Schedule
from recexp_cli.stacking import record_layout as layout
from recexp_cli.stacking.loss_filter import LossFilter
from recexp_cli.stacking.pooled_model import PooledModel
from recexp_cli.stacking.stacker import ForecastStacker, Stacker

STACKER_RECORD_START = 3  # offset of the stacker's record in the row's record


def read_stacker_record(row: Row, record: Vector) -> None:
    """Copy the stacker's part of the prediction record of `row` into `record`."""
    for offset in range(len(record)):
        record[offset] = row.record[STACKER_RECORD_START + offset]


class AutoPool(Pool):
    STATE = "pooled_model:common"

    def __init__(self, config: RunConfig, count: int) -> None:
        self.pooled_model = PooledModel(count, config.loss or Loss(), config.plan.corrected)
        self.record = np.zeros(layout.get_record_size(config.plan.corrected, True))

    def observe_row(self, row: Row) -> None:
        read_stacker_record(row, self.record)
        self.pooled_model.observe_row(self.record, row.values, row.target)

    def finish_round(self) -> None:
        self.pooled_model.learn_round()


class AutoTask(ExpertsTask):
    """Base class of the `auto` tasks. `filtered_row` is the row that the copies receive."""

    STATE = "stacker:committee"

    def __init__(
        self, config: RunConfig, schedule: Schedule, learner: ExpertLearner, stacker: Stacker
    ) -> None:
        super().__init__(config, schedule, stacker.expert_count, learner)
        self.stacker = stacker
        self.filtered_row = Row(self.count)
        self.record_size = STACKER_RECORD_START + len(stacker.record)

    def set_prior(self, prior: Vector) -> None:
        ExpertsTask.set_prior(self, prior)
        self.stacker.set_prior(prior)

    def add_weights(self, row: Row, copy_weights: Vector) -> None:
        ExpertsTask.add_weights(self, self.filtered_row, copy_weights)
        # Sum deviations from one value, so that equal values give exactly that value.
        anchor, deviation = math.nan, 0.0
        for column in range(self.count):
            if self.weights[column] > 0.0:
                anchor = row.values[column] if math.isnan(anchor) else anchor
                deviation += self.weights[column] * (row.values[column] - anchor)
        self.stacker.record[layout.ROW_NUMBER] = row.number
        self.stacker.predict_members(self.filtered_row.values, anchor + deviation)
        self.stacker.update_expert_weights(self.filtered_row.values, self.weights)
        for offset in range(len(self.stacker.record)):
            row.record[STACKER_RECORD_START + offset] = self.stacker.record[offset]

    def finish_round(self) -> None:
        ExpertsTask.finish_round(self)
        self.stacker.learn_round()


class AutoLossesTask(AutoTask):
    STATE = "loss_filter:bench"

    def __init__(
        self, config: RunConfig, schedule: Schedule, learner: ExpertLearner, stacker: Stacker
    ) -> None:
        super().__init__(config, schedule, learner, stacker)
        self.loss_filter = LossFilter(self.count)

    def predict_copies(self, row: Row) -> None:
        self.loss_filter.filter_losses(row.values, self.filtered_row.values)
        ExpertsTask.predict_copies(self, self.filtered_row)

    def reveal_outcome(self, row: Row) -> bool:
        return ExpertsTask.reveal_outcome(self, self.filtered_row)

    def observe_row(self, row: Row) -> None:
        ExpertsTask.observe_row(self, self.filtered_row)
        read_stacker_record(row, self.stacker.record)
        self.stacker.observe_row(self.filtered_row.values, math.nan)
        self.loss_filter.observe_losses(row.values)


class AutoForecastsTask(AutoTask):
    def __init__(
        self,
        config: RunConfig,
        schedule: Schedule,
        learner: ExpertLearner,
        stacker: ForecastStacker,
    ) -> None:
        super().__init__(config, schedule, learner, stacker)
        self.corrects = config.plan.corrected
        self.forecast_stacker = stacker
        self.outlier_filter = stacker.outlier_filter
        self.extras = ("correction",) if self.corrects else ()

    def predict_copies(self, row: Row) -> None:
        if row.is_placeholder:
            self.outlier_filter.select_reliable(row.values, self.filtered_row.values)
            self.outlier_filter.measure_forecasts(self.filtered_row.values)
        else:
            self.outlier_filter.filter_forecasts(row.values, self.filtered_row.values)
        ExpertsTask.predict_copies(self, self.filtered_row)

    def write_decision(
        self, row: Row, copy_weights: Vector, draw: float, output: OutputBuffer
    ) -> None:
        ExpertsTask.write_decision(self, row, copy_weights, draw, output)
        if self.corrects:
            blend = self.read_record(row)
            prediction = self.forecast_stacker.apply_corrections(blend)
            self.write_record(row, prediction)
            output.put_expert(self.chosen, prediction)
            output.put_extra(0, prediction - blend)

    def reveal_outcome(self, row: Row) -> bool:
        self.clip_target(row)
        return ExpertsTask.reveal_outcome(self, self.filtered_row)

    def clip_target(self, row: Row) -> None:
        clipped = self.outlier_filter.clip_target(row.target)
        self.filtered_row.target = row.target if self.loss.is_invalid_target(clipped) else clipped

    def observe_row(self, row: Row) -> None:
        if not self.outlier_filter.is_placeholder(row.target):
            self.observe_target(row)

    def observe_target(self, row: Row) -> None:
        """Pass the target of `row` to the outlier filter, the copies and the stacker."""
        width = self.outlier_filter.width
        if self.outlier_filter.initialize_scale(row.values, row.target):
            # Only the first target shows which of two clusters of forecasts is the outlier.
            self.outlier_filter.filter_forecasts(row.values, self.filtered_row.values)
            self.clip_target(row)
        if self.outlier_filter.width == width:
            ExpertsTask.observe_row(self, self.filtered_row)
        read_stacker_record(row, self.stacker.record)
        low, high = (
            self.stacker.record[layout.LOWEST],
            self.stacker.record[layout.HIGHEST],
        )
        if self.outlier_filter.is_outlier(row.target, low, high):
            self.forecast_stacker.discard_last_target()
        else:
            self.stacker.observe_row(self.filtered_row.values, row.target)
        self.outlier_filter.observe_target(row.values, row.target)


def create_auto_task(
    config: RunConfig, schedule: Schedule, count: int, learner: ExpertLearner, pool: Pool | None
) -> Task:
    """Return the `auto` task for `count` experts: over forecasts if `config` has a target."""
    pooled_model = pool.pooled_model if isinstance(pool, AutoPool) else None
    if not config.has_target:
        return AutoLossesTask(
            config, schedule, learner, Stacker(count, Loss(), pooled_model, False)
        )
    forecast_stacker = ForecastStacker(
        count, config.loss or Loss(), pooled_model, config.plan.corrected
    )
    return AutoForecastsTask(config, schedule, learner, forecast_stacker)
