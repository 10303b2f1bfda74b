"""--interval: adds prediction intervals to any task that predicts a number."""

import math
from typing import Any

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.rule import Vector
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks import task
from recexp_cli.engine.tasks.probabilistic.intervals import IntervalModel
from recexp_cli.engine.tasks.probabilistic.pooled_intervals import IntervalPool
from recexp_cli.engine.tasks.task import Pool, Task
from recexp_cli.learners.model import Row

INSIDE, WIDTH, SCORED = range(3)


class IntervalTask(Task):
    """Delegates every call to `inner`, whose decisions it does not change."""

    STATE = "inner intervals:bands totals"

    def __init__(self, config: RunConfig, inner: Task, pool: Pool | None) -> None:
        super().__init__(config, inner.schedule, 0, False)
        self.inner = inner
        self.pool = pool if isinstance(pool, IntervalPool) else None
        self.values, self.comparator_losses = self.inner.values, self.inner.comparator_losses
        self.outcome = self.inner.outcome
        self.in_python = inner.in_python
        self.has_base_learner = config.has_base_learner
        coverages = sorted(map(float, config.settings.interval))
        self.intervals = IntervalModel(coverages, self.loss)
        self.names = tuple([f"{coverage:.12g}" for coverage in coverages])
        self.count = len(coverages)
        self.totals = np.zeros((3, self.count))
        bound_columns = [f"{side}_{name}" for name in self.names for side in ("lower", "upper")]
        self.first_extra, self.extras = len(inner.extras), (*inner.extras, *bound_columns)
        self.start = inner.record_size
        # The record offset at which the lower bounds end and the upper bounds start.
        self.middle = self.start + self.intervals.first_bound + self.count
        self.record_size = self.middle + self.count

    def pin_action(self, action: int) -> None:
        self.inner.pin_action(action)

    def write_decision(
        self, row: Row, copy_weights: Vector, draw: float, output: OutputBuffer
    ) -> None:
        self.inner.write_decision(row, copy_weights, draw, output)
        if self.has_base_learner:
            spread = self.compute_spread(self.values, self.schedule.active)
        else:
            spread = self.compute_spread(row.values, row.values.shape[0])
        self.intervals.predict_bounds(row.record[task.PREDICTION], spread, row.record, self.start)
        if self.pool is not None:
            self.pool.revise_bounds(row)
        for interval in range(self.count):
            output.put_extra(
                self.first_extra + 2 * interval, row.record[self.middle - 1 - interval]
            )
            output.put_extra(
                self.first_extra + 2 * interval + 1, row.record[self.middle + interval]
            )

    def compute_spread(self, forecasts: Vector, count: int) -> float:
        """Return the mean absolute deviation of the first `count` of `forecasts`, ignoring NaN."""
        awake = total = distance = 0.0
        for index in range(count):
            if not math.isnan(forecasts[index]):
                awake, total = awake + 1.0, total + forecasts[index]
        for index in range(count):
            if not math.isnan(forecasts[index]):
                distance += (
                    math.fabs(rule.subtract_with_tolerance(total / awake, forecasts[index])) / awake
                )
        return distance

    def score_decision(self, row: Row, copy_weights: Vector) -> float:
        loss = self.inner.score_decision(row, copy_weights)
        self.action_loss, self.uniform_loss = self.inner.action_loss, self.inner.uniform_loss
        for interval in range(self.count):
            lower, upper = (
                row.record[self.middle - 1 - interval],
                row.record[self.middle + interval],
            )
            if not math.isnan(upper - lower):
                self.totals[INSIDE, interval] += 1.0 if lower <= row.target <= upper else 0.0
                self.totals[WIDTH, interval] += upper - lower
                self.totals[SCORED, interval] += 1.0
        return loss

    def observe_row(self, row: Row) -> None:
        self.inner.observe_row(row)
        self.intervals.learn_outcome(row.target, row.record, self.start)

    def get_metric_totals(self) -> dict[str, tuple[float, float | None]]:
        metric_totals = self.inner.get_metric_totals()
        for name, totals in zip(self.names, np.asarray(self.totals).T.tolist(), strict=True):
            metric_totals[f"coverage_{name}"] = (totals[INSIDE], totals[SCORED])
            metric_totals[f"width_{name}"] = (totals[WIDTH], totals[SCORED])
        return metric_totals

    def validate_row(self, row: Row) -> None:
        self.inner.validate_row(row)

    def predict_copies(self, row: Row) -> None:
        self.inner.predict_copies(row)

    def fill_missing_predictions(self) -> None:
        self.inner.fill_missing_predictions()

    def reveal_outcome(self, row: Row) -> bool:
        return self.inner.reveal_outcome(row)

    def find_leader(self, values: Vector) -> int:
        return self.inner.find_leader(values)

    def update_copies(self, row: Row) -> None:
        self.inner.update_copies(row)

    def finish_round(self) -> None:
        self.inner.finish_round()

    def get_decision_objects(self, copy_weights: Vector) -> Any:
        return self.inner.get_decision_objects(copy_weights)

    def restore_decision(self, saved_objects: Any, copy_weights: Vector) -> None:
        self.inner.restore_decision(saved_objects, copy_weights)
