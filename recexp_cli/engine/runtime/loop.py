"""The round loop, for a single row from a pipe and for a large batch from a file."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import float64, int64
from numpy.typing import NDArray

from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.feedback.entries import FeedbackEntry
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.reconciliation.pending import PendingForecasts
from recexp_cli.engine.reconciliation.plan import PlanColumn, RunMode, Status
from recexp_cli.engine.runtime.series_model import SeriesModel
from recexp_cli.engine.runtime.series_store import SeriesStore
from recexp_cli.text import ignore_arguments

try:
    import cython
except ImportError:
    from recexp_cli import uncompiled as cython

# The enum values as C integers.
LEFT, SEEN, EMPTY, NEW, RESENT, CORRECTED, TOO_LATE, SCORED, WAS_WAITING, WAS_WITHDRAWN = Status
STATUS, LINE, TAKEN_BACK, RECORD = PlanColumn


class BatchColumns:
    """The columns of a batch that the loop reads. All but `table` may be None."""

    def __init__(
        self,
        table: NDArray[float64],
        targets: NDArray[float64] | None,
        series: NDArray[int64] | None,
        times: list[NDArray[float64] | None],
        fill_objects: Callable[[FeedbackEntry, int], None] | None,
    ) -> None:
        if {len(column) for column in (table, targets, series, *times) if column is not None} != {
            len(table)
        }:
            raise ValueError("the columns of a batch differ in length")
        self.table, self.targets, self.series = table, targets, series
        self.index, self.issued, self.due = times
        self.fill_objects = fill_objects  # adds a row's non-numeric fields
        self.plan: Any = None
        self.is_tentative = False

    def attach_plan(
        self, plan: NDArray[int64], pending: PendingForecasts, is_tentative: bool
    ) -> None:
        """Attach the reconciliation `plan` and the `pending` forecasts.

        With `is_tentative`, a row with no outcome may be resent, so it does not advance the clock.
        """
        if len(plan) != self.table.shape[0]:
            raise ValueError(f"plan has {len(plan)} rows; expected {self.table.shape[0]}")
        self.plan, self.records, self.objects, self.is_tentative = (
            plan,
            pending.table,
            pending.objects,
            is_tentative,
        )


class RoundLoop:
    """Processes the series of one store by the batch's plan. With no plan, every row is new."""

    def __init__(
        self, config: RunConfig, model: SeriesModel, pool_store: SeriesStore | None, mode: RunMode
    ) -> None:
        self.model = model
        self.series_store = SeriesStore(model)
        self.pool_store = pool_store
        self.width = len(model.feedback_row.values)
        self.row = FeedbackEntry(self.width, model.task.record_size)
        self.placeholder_row = FeedbackEntry(self.width, model.task.record_size)
        self.placeholder_row.is_placeholder = True
        self.sign = -1.0 if config.settings.gains else 1.0
        self.keeps_action = config.settings.pick != "best"
        self.has_target = config.has_target
        self.skips_empty = not config.has_base_learner
        self.looks_ahead = config.settings.next
        self.in_python = model.task.in_python or self.series_store.has_objects
        self.keeps_objects = config.has_base_learner
        self.writes_scored, self.writes_unchanged = not mode.once, not mode.appends
        self.row_index = 0  # the row being processed
        self.announced = 0  # with --next, the expert chosen for the coming row
        self.has_values = np.zeros(self.width)  # 1 for each column that has held a number
        self.empty_row_count = 0
        self.out_of_order_count = 0
        self.stopped = False

    def process_batch(
        self, batch: BatchColumns, order: NDArray[int64] | None, output: OutputBuffer
    ) -> None:
        """Process the rows of `batch`, or those in `order`, and write them to `output`.

        `stopped` is ignored if there is an `order` or a plan.
        """
        if batch.table.shape[1] != self.width or output.row_count != batch.table.shape[0]:
            raise ValueError("the batch does not have the shape that the run was made for")
        if self.in_python or output.row_count < 16:
            self.process_rows(batch, order, output, 15)
        else:
            with cython.nogil:
                self.process_rows(batch, order, output, 65535)

    def process_rows(
        self,
        batch: BatchColumns,
        order: NDArray[int64] | None,
        output: OutputBuffer,
        signal_mask: int,
    ) -> None:
        for step in range(batch.table.shape[0] if order is None else order.shape[0]):
            self.row_index = output.row_index = row_index = step if order is None else order[step]
            if step & signal_mask == signal_mask:
                self.check_signals()
            if self.stopped and order is None and batch.plan is None:
                break
            series = 0 if batch.series is None else batch.series[row_index]
            empty = self.read_row(batch, row_index) and self.skips_empty
            status = (
                (EMPTY if empty else NEW) if batch.plan is None else batch.plan[row_index, STATUS]
            )
            self.empty_row_count += status == EMPTY
            if status == LEFT or (status <= EMPTY and not self.looks_ahead):
                continue
            self.select_series(series)
            writes = status > EMPTY
            if writes and batch.plan is None:
                self.decide_and_learn(batch, -1, output)
            elif writes:
                writes = self.process_planned_row(batch, status, output)
            if self.looks_ahead:
                self.write_next_decision(output)
            if self.looks_ahead and not writes:  # A coprocess expects a reply to every row.
                self.model.write_unscored(output)
            if self.looks_ahead or writes:
                output.end_row()

    def read_row(self, batch: BatchColumns, row_index: int) -> bool:
        """Fill `row` from row `row_index` of `batch`, and return whether all its values are NaN."""
        empty = True
        for column in range(self.width):
            self.row.values[column] = self.sign * batch.table[row_index, column] + 0.0  # never -0
            if not math.isnan(batch.table[row_index, column]):
                empty, self.has_values[column] = False, 1.0
        self.row.target = math.nan if batch.targets is None else batch.targets[row_index]
        self.row.index = math.nan if batch.index is None else batch.index[row_index]
        self.row.issued = math.nan if batch.issued is None else batch.issued[row_index]
        self.row.due = 0.0 if batch.due is None else batch.due[row_index]
        self.row.known = not self.has_target or not math.isnan(self.row.target)
        if batch.fill_objects is not None or self.row.label is not None:
            self.read_row_objects(batch, row_index)
        return empty

    def read_row_objects(self, batch: BatchColumns, row_index: int) -> None:
        self.row.label = None
        if batch.fill_objects is not None:
            batch.fill_objects(self.row, row_index)
        self.row.known = self.row.known or self.row.label is not None

    def select_series(self, series: int) -> None:
        self.series_store.select_series(series)
        if self.model.pool_queue is not None:
            self.model.pool_queue.series = series

    def check_signals(self) -> None:
        """Call into the interpreter, so that signal handlers and other threads can run."""
        ignore_arguments()

    def process_planned_row(self, batch: BatchColumns, status: int, output: OutputBuffer) -> bool:
        """Process the current row of `batch` by its `status`; return whether
        it has an output line.
        """
        record_index = batch.plan[self.row_index, LINE]
        if status == NEW:
            self.model.withdraw_rounds(int(batch.plan[self.row_index, TAKEN_BACK]))
            self.process_new_row(batch, record_index, output)
            return True
        if status >= SCORED:
            self.score_pending_row(batch, record_index, status, output)
            return self.writes_scored
        batch.plan[self.row_index, STATUS] = status = self.process_resent_row(
            batch, record_index, output
        )
        if status != CORRECTED:
            self.restore_record(batch, record_index, output)
        self.model.write_unscored(output)
        return status == CORRECTED or self.writes_unchanged

    def process_new_row(self, batch: BatchColumns, record_index: int, output: OutputBuffer) -> None:
        is_tentative = batch.is_tentative and not self.row.known
        if is_tentative:
            self.series_store.save_checkpoint()
        self.decide_and_learn(batch, record_index, output)
        if is_tentative:
            self.series_store.reload_series(self.series_store.current)
            self.model.tentative_count += 1
            self.model.count_decision()
            self.model.pending_count += 1

    def process_resent_row(
        self, batch: BatchColumns, record_index: int, output: OutputBuffer
    ) -> int:
        """Return the status of a resent row, and redo its decision if its values have changed.

        The earlier decision is at `record_index`, and stands if later outcomes have been learned.
        Experts may report in separate runs, so a value that the row lacks is kept.
        """
        self.model.feedback_row.load_cells(batch.records[record_index])
        number, due, turn = (
            self.model.feedback_row.number,
            self.model.feedback_row.due,
            self.model.feedback_row.due_row,
        )
        action = self.model.task.get_recorded_action(self.model.feedback_row)
        differs = False
        for column in range(self.width):
            value, previous = self.row.values[column], self.model.feedback_row.values[column]
            if math.isnan(value):
                self.row.values[column] = previous
            elif not math.fabs(value - previous) <= 1e-9 * max(
                math.fabs(value), math.fabs(previous)
            ):
                differs = True
        if not differs:
            return RESENT
        self.model.prepare_row(self.row)
        # With no issue time it is issued now, and may use every outcome of an earlier index.
        if self.is_out_of_order() and not (
            math.isnan(self.row.issued) and self.get_latest_learned_time() < due
        ):
            return TOO_LATE
        self.row.number, self.row.due, self.row.due_row = number, due, turn
        # The first action may already have been acted on.
        self.model.task.pin_action(action if self.keeps_action else -1)
        try:
            self.model.decide_row(self.row, output)
        finally:
            self.model.task.pin_action(-1)
        self.store_record(batch, record_index, output)
        return CORRECTED

    def score_pending_row(
        self, batch: BatchColumns, record_index: int, status: int, output: OutputBuffer
    ) -> None:
        """Score the forecast stored at `record_index` against the current row's outcome."""
        self.restore_record(batch, record_index, output)
        self.model.validate_row(self.row)
        if status == WAS_WAITING:
            self.model.commit_tentative_rows()
        if status == WAS_WITHDRAWN:
            self.model.rounds += 1
            self.model.pending_count += 1
            self.row.number = self.model.rounds
            output.put_round(self.row.number)
        self.model.current_round = self.row.number
        self.model.task.predict_copies(self.row)
        if self.keeps_objects:
            self.restore_decision(batch, record_index)
        self.model.score_pending_row(self.row, output)

    def store_record(self, batch: BatchColumns, record_index: int, output: OutputBuffer) -> None:
        """Store the current row and its `output` fields at `record_index` of `batch`."""
        self.row.pack_fields()
        for cell in range(self.row.cells.shape[0]):
            batch.records[record_index, cell] = self.row.cells[cell]
        output.save_row(batch.records[record_index, self.row.cells.shape[0] :])
        if self.keeps_objects:
            self.store_objects(batch, record_index, output)

    def restore_record(self, batch: BatchColumns, record_index: int, output: OutputBuffer) -> None:
        """Restore the forecast at `record_index` to `row`, except its target, and to `output`."""
        target = self.row.target
        self.row.load_cells(batch.records[record_index])
        self.row.target = target
        output.restore_row(batch.records[record_index, self.row.cells.shape[0] :])
        output.put_round(self.row.number)
        if self.keeps_objects:
            self.restore_objects(batch, record_index, output)

    def store_objects(self, batch: BatchColumns, record_index: int, output: OutputBuffer) -> None:
        record_objects = self.model.task.get_decision_objects(self.model.copy_weights)
        batch.objects[record_index] = [record_objects, self.row.features, output.get_objects()]

    def restore_objects(self, batch: BatchColumns, record_index: int, output: OutputBuffer) -> None:
        _, self.row.features, output_objects = batch.objects[record_index]
        if output_objects is not None:
            output.put_objects(output_objects[0], output_objects[1])

    def restore_decision(self, batch: BatchColumns, record_index: int) -> None:
        self.model.task.restore_decision(batch.objects[record_index][0], self.model.copy_weights)

    def decide_and_learn(
        self, batch: BatchColumns, record_index: int, output: OutputBuffer
    ) -> None:
        """Decide and finish the current row, storing the decision at `record_index` unless it is
        -1.
        """
        self.model.prepare_row(self.row)
        is_out_of_order = self.is_out_of_order()
        if is_out_of_order:
            self.decide_from_initial_state(output)
        else:
            self.model.decide_row(self.row, output)
        if record_index >= 0:
            self.store_record(batch, record_index, output)
        self.model.finish_row(self.row, output, not is_out_of_order)

    def is_out_of_order(self) -> bool:
        """Return whether an outcome later than the current row's issue time has been learned."""
        return self.model.feedback.is_behind() or (
            self.model.pool_queue is not None and self.model.pool_queue.feedback.is_behind()
        )

    def get_latest_learned_time(self) -> float:
        latest = self.model.feedback.get_known_until()
        if self.model.pool_queue is None:
            return latest
        return max(latest, self.model.pool_queue.feedback.get_known_until())

    def decide_from_initial_state(self, output: OutputBuffer) -> None:
        """Write a decision to `output` from a new series or pool,
        as updates cannot be rolled back.
        """
        self.out_of_order_count += 1
        stores = [self.series_store] if self.model.feedback.is_behind() else []
        stores += [] if self.pool_store is None else [self.pool_store]
        current_series = [series_store.current for series_store in stores]
        for series_store in stores:
            series_store.select_series(-1)
        try:
            self.model.decide_row(self.row, output)
            record_objects = self.model.task.get_decision_objects(self.model.copy_weights)
        finally:
            for series_store, series in zip(stores, current_series, strict=True):
                series_store.select_series(series)
        self.model.task.predict_copies(self.row)
        self.model.task.restore_decision(record_objects, self.model.copy_weights)

    def write_next_decision(self, output: OutputBuffer) -> None:
        """Replace the decision in `output` with the next round's, keeping the losses."""
        if self.skips_empty:
            # The announced action, which may be asleep in this row.
            output.put_action_loss(self.row.values[self.announced])
        self.model.decide_next_round(self.placeholder_row, output)
        self.announced = output.get_expert()

    def write_initial_decision(self, output: OutputBuffer) -> None:
        """Write the first line of --next to `output`, before any row is read."""
        self.select_series(0)
        self.write_next_decision(output)
        self.model.write_unscored(output)
        output.end_row()

    def write_metrics(self, series: NDArray[int64], metrics: NDArray[float64]) -> None:
        """Write a row of `metrics` for each of `series`, and leave the last one selected."""
        for index in range(series.shape[0]):
            self.series_store.reload_series(series[index])
            self.model.scores.write_metrics(metrics, series[index], self.model.rounds)
