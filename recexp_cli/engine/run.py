"""A run: converts batches of rows to decisions, for every series of a log."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recexp_cli.data.outcomes import Outcomes
from recexp_cli.data.rounds import RoundBatch, Schema, TimeType
from recexp_cli.data.times.column import TIME_TYPE_NAMES
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.decisions import Decisions
from recexp_cli.engine.object_values import make_row_filler
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.reconciliation.eviction import reserve_records
from recexp_cli.engine.reconciliation.messages import (
    describe_ignored_rows,
    describe_unmatched_series,
)
from recexp_cli.engine.reconciliation.plan import PlanColumn, RunMode, Status, make_plan
from recexp_cli.engine.reconciliation.reconciler import Reconciler
from recexp_cli.engine.runtime.loop import BatchColumns
from recexp_cli.engine.runtime.workers import RowFailure, Workers, compute_row_order
from recexp_cli.engine.series import SeriesCodes
from recexp_cli.engine.summary import RunSummary
from recexp_cli.engine.tasks.task import TARGET, RowError
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.learners.learner import PluginError
from recexp_cli.mergers.registry import format_copy_name
from recexp_cli.readers.names import normalize_name
from recexp_cli.text import ignore_arguments

MAX_SWITCH_CELLS = 10_000_000
DEFAULT_MODE = RunMode()


class Run:
    """Processes the rows of all series.

    `saved_schema` is the schema of a saved state. Its columns keep their indices, and new columns
    follow them.
    """

    def __init__(
        self,
        config: RunConfig,
        schema: Schema,
        *,
        trace: bool = False,
        report: Callable[[str], None] = ignore_arguments,
        saved_schema: Schema | None = None,
        mode: RunMode = DEFAULT_MODE,
    ) -> None:
        self.config = config = config.copy_with_timing() if schema.timed else config
        self.schema = schema = (
            schema if saved_schema is None else _match_saved_names(saved_schema, schema)
        )
        self.report = report
        self.periods = config.plan.get_weighted_periods()
        self.trace = len(self.periods) if trace else 0
        self.reconciler = Reconciler(config, schema, mode, self.create_workers(saved_schema, mode))
        self.reconciler.set_columns(self.full_schema, schema.names)
        self.actuals: Callable[[list[str]], Outcomes] | None = None
        self._reported_cause_count = 0
        self.written_count = 0
        self.numeric: set[str] = set()  # the columns that were numeric in earlier runs
        self.series = SeriesCodes(schema.by)
        if schema.by is None:
            self.workers.loops[0].select_series(0)
        # The type and date order of the index, which a later run must match.
        self.time_type: TimeType | None = None
        self.day_first: bool | None = None

    def create_workers(self, saved_schema: Schema | None, mode: RunMode) -> int:
        """Create untrained workers for `schema`, and return the width of a pending forecast."""
        self.full_schema = _merge_schemas(saved_schema, self.schema)
        self.names = self.full_schema.names
        self.column_indices = _find_column_indices(self.full_schema, self.schema)
        self.weight_names = (
            tuple(map(format_copy_name, self.periods))
            if self.config.has_base_learner
            else self.names
        )
        self._validate_columns()
        self.workers = Workers(self.config, self.full_schema, mode)
        self.task = self.workers.task
        self.model = self.workers.loops[0].model  # the model, if there is only one series
        output_width = self.make_output(0).first_weight + len(self.weight_names)
        return len(self.model.feedback_row.cells) + output_width

    def extend_schema(self, names: Sequence[str]) -> None:
        """Give `schema` the experts `names`. The caller must then recreate the workers."""
        self.schema = _match_saved_names(self.full_schema, replace(self.schema, names=tuple(names)))

    def _validate_columns(self) -> None:
        """Raise an error if the expert columns do not suit the settings."""
        settings, count = self.config.settings, len(self.names)
        if not count and not self.config.has_base_learner:
            raise RecexpError("there are no columns of experts; name them with --columns")
        if settings.copies and count != len(self.periods):
            raise RecexpError(
                f"--copies with --merger {settings.merger} and --horizon {settings.horizon} needs "
                f"{len(self.periods)} columns of losses, and there are {count}; "
                "`recexp schedule` lists the copies"
            )
        if (settings.switches or 0) * count > MAX_SWITCH_CELLS:
            raise UsageError(f"--switches can be at most {MAX_SWITCH_CELLS // count} here")
        if settings.pool and self.schema.by is not None and self.schema.index is None:
            raise UsageError("--pool must know which rows are of one time; name it with --index")

    def make_initial_decision(self) -> Decisions:
        """Return the decision that --next writes before the first row."""
        output = self.make_output(1)
        try:
            self.workers.loops[0].write_initial_decision(output)
        except PluginError as failure:
            raise RecexpError(f"learner {self.config.learner_name} {failure}") from failure
        return Decisions(None, output, self.config.has_base_learner)

    def process_batch(self, batch: RoundBatch) -> Iterator[Decisions]:
        """Process `batch` and yield its decisions.

        If a row is invalid, yield the decisions before it and then raise RecexpError.
        """
        table, output = batch.values, self.make_output(len(batch.values))
        if self.column_indices is not None:
            table = np.full((len(table), self.full_schema.width), np.nan)
            table[:, self.column_indices] = batch.values
        series = None if batch.series is None else self.series.translate_codes(batch.series)
        self.workers.register_series(self.series.names)
        times = index, issued, _ = self._get_times(batch)
        order = index if issued is None and self.workers.pool is not None else issued
        order = None if self.reconciler.mode.live else order
        plan = None
        if self.reconciler.is_needed(batch):
            plan = self._make_plan(batch, table, series, compute_row_order(None, None, order))
        failure = self.execute_plan(batch, table, series, plan, output, times, order)
        if plan is not None and self.reconciler.caught_up and failure is None:
            self._relearn_series()
            plan = self._make_plan(
                batch, table, series, np.flatnonzero(plan[:, PlanColumn.STATUS] == Status.LEFT)
            )
            failure = self.execute_plan(batch, table, series, plan, output, times, order)
        return self.emit_decisions(batch, output, failure)

    def _make_plan(self, batch: RoundBatch, table: Any, series: Any, rows: Any) -> Any:
        """Reconcile the `rows` of `batch` (all if None), and return the plan for the round loop."""
        reserve_records(self.reconciler, len(self.series.names), len(table))
        self.reconciler.fill_plan(batch, table, series, rows, plan := make_plan(len(table)))
        return plan

    def _relearn_series(self) -> None:
        """Reset each series whose lagging expert has caught up, and replay it silently."""
        batches: dict[int, tuple[RoundBatch, list[int]]] = {}
        self.reconciler.reset_series(set(self.reconciler.caught_up))
        while self.reconciler.caught_up:
            code, resent_rows = self.reconciler.caught_up.popitem()
            self.workers.get_loop(code).select_series(code)
            self.workers.get_loop(code).series_store.reset_current()
            for number, batch, row in resent_rows:
                batches.setdefault(number, (batch, []))[1].append(row)
        for number in sorted(batches):
            list(self.process_batch(batches[number][0].take_rows(np.sort(batches[number][1]))))

    def execute_plan(
        self,
        batch: RoundBatch,
        table: Any,
        series: Any,
        plan: Any,
        output: OutputBuffer,
        times: Any = (None, None, None),
        order: Any = None,
    ) -> RowFailure | None:
        """Process the reconciled rows of `batch`, each series sorted by the times in `order`.

        Return the first row failure, or None.
        """
        reconciler = self.reconciler
        if reconciler.early_outcomes:
            batch = replace(batch, targets=reconciler.fill_early_outcomes(batch.targets))
        targets = None if isinstance(batch.targets, list) else batch.targets
        fill_row = make_row_filler(self.config, self.schema, self.names, batch)
        loop_batch = BatchColumns(table, targets, series, times, fill_row)
        if plan is not None:
            loop_batch.attach_plan(plan, reconciler.pending, reconciler.forks)
        failure = self.workers.process_batch(loop_batch, series, order, output)
        if plan is not None:
            reconciler.commit_plan(batch, plan, len(table) if failure is None else failure[0])
        return failure

    def emit_decisions(
        self, batch: RoundBatch, output: OutputBuffer, failure: RowFailure | None
    ) -> Iterator[Decisions]:
        """Yield the decisions in `output`, then raise the error for `failure`, if there is one."""
        if output.compact_rows(output.row_count if failure is None else failure[0]):
            self.written_count += output.row_count
            yield Decisions(batch, output, self.config.has_base_learner)
        if failure is not None:
            raise self.make_row_error(failure, batch.format_location(failure[0])) from failure[2]
        if len(self.reconciler.ignored) > self._reported_cause_count and self.reconciler.mode.live:
            # Report now: a pipe may never end.
            self._reported_cause_count = len(self.reconciler.ignored)
            for warning in describe_ignored_rows(self.reconciler):
                self.report(warning)

    def _get_times(self, batch: RoundBatch) -> tuple[Any, Any, Any]:
        """Return the index, issue and due times of `batch`, each None if not needed."""
        index, pooled = batch.index, self.workers.pool is not None
        if index is None and not pooled:
            return None, None, None
        if index is None:
            steps = np.arange(len(batch.values), dtype=np.float64) + self.model.rounds
            return steps, None, steps
        if self.reconciler.keeps_pending and self.time_type not in (None, index.time_type):
            raise RecexpError(
                f"{batch.format_location(0)}, column {self.schema.index}: this holds "
                f"{TIME_TYPE_NAMES[index.time_type]}, which cannot be compared with the "
                f"{TIME_TYPE_NAMES[self.time_type or '']} that came before"
            )
        if pooled and index.time_type == "text":
            raise RecexpError(
                f"{batch.format_location(0)}, column {self.schema.index}: --pool needs "
                "numbers or dates; "
                "name another --index, or give --date-format"
            )
        self.time_type = index.time_type
        if self.day_first is None:
            self.day_first = self.schema.day_first()
        if self.schema.timed:
            return index.values, batch.issued and batch.issued.values, batch.due
        return (index.values, None, index.values) if pooled else (None, None, None)

    def make_output(self, row_count: int) -> OutputBuffer:
        """Return an empty output buffer with `row_count` rows."""
        has_objects, weight_count = self.config.predictions_are_objects, len(self.weight_names)
        return OutputBuffer(
            row_count,
            weight_count,
            self.trace,
            has_objects,
            self.task.extras,
            len(self.task.comparator_losses),
        )

    def make_row_error(self, failure: RowFailure, location: str) -> RecexpError:
        """Return the error to raise for `failure` in the row at `location`."""
        _, number, error = failure
        if isinstance(error, PluginError):
            return RecexpError(
                f"{location}, round {number}: learner {self.config.learner_name} {error}"
            )
        column = None
        if isinstance(error, RowError):
            column = self.schema.target if error.column == TARGET else None
            column = self.names[error.column] if error.column >= 0 else column
        return RecexpError(f"{location}{f', column {column}' if column else ''}: {error}")

    @property
    def has_changes(self) -> bool:
        """Whether a row of output does more than repeat a pending forecast of an earlier run."""
        return self.config.settings.next or self.written_count > self.reconciler.repeat_count

    def stop_batch(self) -> None:
        """End the current batch early, if its rows are processed in input order."""
        for loop in self.workers.loops:
            loop.stopped = True

    def compute_totals(self) -> RunSummary:
        return RunSummary(self.workers, self.reconciler, self.series.names, self.weight_names)

    def collect_messages(self) -> Iterator[str]:
        """Yield the info messages and warnings to report at the end of the run."""
        yield from self.compute_totals().collect_messages()
        if self.actuals is not None and self.reconciler.keeps_pending and self.schema.by:
            names = self.series.names
            yield from describe_unmatched_series(self.reconciler, self.actuals(names), names)

    def build_summary(self) -> dict[str, Any]:
        """Return the summary that --summary writes."""
        return self.compute_totals().build_summary()


def _match_saved_names(saved_schema: Schema, schema: Schema) -> Schema:
    """Rename the columns of `schema` that differ from `saved_schema` only in case or spacing."""
    current_names, saved_names = (
        {*schema.names, *schema.labels},
        {*saved_schema.names, *saved_schema.labels},
    )
    missing = {normalize_name(name): name for name in sorted(saved_names - current_names)}
    if not missing:
        return schema
    renames: dict[Any, Any] = {
        name: missing.pop(normalize_name(name), name)
        for name in sorted(current_names - saved_names)
    }
    names, labels, by = (
        tuple(renames.get(name, name) for name in group)
        for group in (schema.names, schema.labels, (schema.by or "").split(","))
    )
    times = {role: renames.get(name := getattr(schema, role), name) for role in ("index", "issued")}
    return replace(schema, names=names, labels=labels, by=",".join(by) or None, **times)


def _merge_schemas(saved_schema: Schema | None, schema: Schema) -> Schema:
    """Return `schema` with the experts of `saved_schema` first, followed by any new ones."""
    if saved_schema is None:
        return schema
    if not schema.votes and (
        new := [
            component for component in schema.components if component not in saved_schema.components
        ]
    ):
        raise RecexpError(
            "the state was saved with the levels or classes "
            f"{', '.join(saved_schema.components)}, and "
            f"{new[0]} is new; leave it out with --drop or --where, or name another --state"
        )
    names = tuple(dict.fromkeys((*saved_schema.names, *schema.names)))
    return replace(schema, names=names, components=saved_schema.components)


def _find_column_indices(full_schema: Schema, schema: Schema) -> list[int] | None:
    """Return the index in `full_schema` of each value column of `schema`, or None if they match."""
    if full_schema.names == schema.names and (
        full_schema.components == schema.components or schema.votes
    ):
        return None
    indices = {name: index for index, name in enumerate(full_schema.names)}
    component_count = full_schema.width // len(full_schema.names) if full_schema.names else 1
    components = (
        [0]
        if schema.votes or not full_schema.components
        else list(map(full_schema.components.index, schema.components))
    )
    return [
        indices[name] * component_count + component
        for name in schema.names
        for component in components
    ]
