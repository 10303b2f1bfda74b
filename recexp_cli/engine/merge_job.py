"""A run combined with the output columns of `merge`."""

from collections.abc import Callable, Iterator

from recexp_cli.data.columns import Column
from recexp_cli.data.rounds import Log, RoundBatch
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.decisions import OutputColumns
from recexp_cli.engine.reconciliation.plan import RunMode
from recexp_cli.engine.run import Run
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.text import ignore_arguments
lazy from recexp_cli.engine.late_outcomes import score_from_actuals
lazy from recexp_cli.engine.persistence.file import StateFile
lazy from recexp_cli.engine.runtime.limits import SeriesLimit


class MergeJob:
    """Owns a run, and converts the decisions for each batch to output columns."""

    def __init__(
        self,
        config: RunConfig,
        log: Log,
        state: StateFile | None,
        weights: str,
        report: Callable[[str], None] = ignore_arguments,
        appends: bool = False,
        once: bool = False,
    ) -> None:
        if weights not in ("all", "none"):
            raise UsageError(f"--weights {weights} is not one of all, none")
        as_made = appends or log.actuals is not None
        mode = RunMode(live=log.live, as_made=as_made, appends=appends, once=once)
        if state is None:
            self.run = run = Run(config, log.schema, report=report, mode=mode)
        else:
            self.run = run = state.resume_run(log.schema, report, mode)
        names = run.weight_names if weights == "all" else ()
        self.columns = OutputColumns(run.config, run.schema, run.task, run.names, names, report)
        self.fields = self.columns.fields
        self._series_limit = None
        if log.live and run.schema.by:
            self._series_limit = SeriesLimit(lambda: run.workers, run.series.find_code)
        is_tracked = state and state.rollback and run.reconciler.keeps_pending and not log.live
        self._tracked_state = state if is_tracked else None
        if self._tracked_state is not None and not _ends_with_last_line(self._tracked_state, log):
            self._tracked_state.save_snapshot(run)

    def guard_batches(self, batches: Iterator[RoundBatch]) -> Iterator[RoundBatch]:
        """Return `batches`, with the limits and snapshots that depend on the rows processed so far.

        The caller must process each batch before it takes the next.
        """
        if self._series_limit is not None:
            return self._series_limit.limit_batches(batches)
        if self._tracked_state is not None:
            return self._snapshot_before_last_row(batches, self._tracked_state)
        return batches

    def _snapshot_before_last_row(
        self, batches: Iterator[RoundBatch], state: StateFile
    ) -> Iterator[RoundBatch]:
        previous = None
        try:
            for batch in batches:
                if previous is not None:
                    yield previous
                previous = batch
        except RecexpError:
            if previous is not None:
                yield previous
            raise
        if previous is not None and state.rollback is not None and state.rollback.is_needed():
            if (row_count := len(previous.values)) > 1:
                yield previous.slice_rows(0, row_count - 1)
            state.save_snapshot(self.run)
            previous = previous.slice_rows(row_count - 1, row_count)
        if previous is not None:
            yield previous

    def score_pending(self, log: Log) -> Iterator[list[Column]]:
        """Yield output columns for the pending forecasts that `log.actuals` scores.

        Call this before processing any row.
        """
        run = self.run
        run.actuals, run.reconciler.has_actuals = log.actuals, log.actuals is not None
        if log.actuals is not None and run.reconciler.resumed:
            yield from map(
                self.columns.build_columns, score_from_actuals(run, log.actuals(run.series.names))
            )


def _ends_with_last_line(state: StateFile, log: Log) -> bool:
    """Return whether the last line of the input of `log` affects only the last row processed."""
    options, schema = state.options, log.schema
    is_reordered = (
        options.sort or options.pooled or options.across or schema.timed or schema.matched
    )
    is_one_file = state.rollback is not None and state.rollback.file_count == 1
    return is_one_file and not is_reordered
