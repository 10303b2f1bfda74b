"""Partitions a run's series among round loops, one per thread."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.rounds import Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.feedback.entries import FeedbackEntry
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.reconciliation.plan import RunMode
from recexp_cli.engine.runtime.loop import BatchColumns, RoundLoop
from recexp_cli.engine.runtime.pool_queue import PoolQueue
from recexp_cli.engine.runtime.series_model import SeriesModel
from recexp_cli.engine.runtime.series_store import SeriesStore
from recexp_cli.engine.tasks.registry import create_pool, create_task
from recexp_cli.engine.tasks.task import RowError
from recexp_cli.errors import RecexpError
from recexp_cli.learners.learner import PluginError
from recexp_cli.threads import get_thread_count, map_ordered

MIN_PARALLEL_ROWS = 256

Codes = NDArray[np.int64]
# The index of the row that failed, its round, and the exception.
RowFailure = tuple[int, int, Exception]


class Workers:
    """Series `code` belongs to loop `code % len(loops)`. No result depends on their number."""

    def __init__(self, config: RunConfig, schema: Schema, mode: RunMode) -> None:
        self.config, self.schema, self.mode = config, schema, mode
        self.pool = create_pool(config, schema)
        self.pool_queue: PoolQueue | None = None
        self.pool_store: SeriesStore | None = None
        self.loops = [self._create_loop()]
        if schema.by is not None and not (self.pool or self.loops[0].in_python):
            self.loops += [self._create_loop() for _ in range(get_thread_count() - 1)]
        self.task = self.loops[0].model.task

    def _create_loop(self) -> RoundLoop:
        task = create_task(self.config, self.config.plan.create_schedule(), self.schema, self.pool)
        if self.pool is not None:
            self.pool_queue = PoolQueue(
                self.pool, FeedbackEntry(self.schema.width, task.record_size)
            )
            self.pool_store = SeriesStore(self.pool_queue)
            self.pool_store.select_series(0)
        model = SeriesModel(self.config, self.schema, task, self.pool_queue)
        return RoundLoop(self.config, model, self.pool_store, self.mode)

    def get_loop(self, series: int) -> RoundLoop:
        return self.loops[series % len(self.loops)]

    def register_series(self, names: list[str]) -> None:
        if self.pool_queue is not None:
            self.pool_queue.register_series(names)
        for loop in self.loops:
            loop.series_store.reserve_series(len(names))

    def serialize_all(self) -> list[int]:
        """Serialize every current series, and return the codes of all series that have state."""
        for loop in self.loops:
            loop.series_store.serialize_current()
        sizes = sum(np.asarray(loop.series_store.spans)[:, 1] for loop in self.loops)
        return list(np.flatnonzero(sizes).tolist())

    def count_rounds(self) -> int:
        self.serialize_all()
        return sum(loop.series_store.count_rounds() for loop in self.loops)

    def process_batch(
        self, batch: BatchColumns, series: Codes | None, times: Any, output: OutputBuffer
    ) -> RowFailure | None:
        """Process each series of `batch` in order of `times`; return the first failure, if any."""
        if series is not None and output.row_count == 1:
            return _run_loop(self.get_loop(series[0]), batch, None, output)
        if self.pool is not None or self.config.plugin:
            series = None  # Keep the row order, so that a signal can stop a plugin.
        if series is None or len(self.loops) == 1:
            return _run_loop(self.loops[0], batch, compute_row_order(None, series, times), output)
        loop_indices = series % len(self.loops)

        def process_partition(loop_index: int) -> RowFailure | None:
            order = compute_row_order(np.flatnonzero(loop_indices == loop_index), series, times)
            return _run_loop(self.loops[loop_index], batch, order, output.make_view())

        worker_count = len(self.loops) if output.row_count >= MIN_PARALLEL_ROWS else 0
        failures = map_ordered(process_partition, range(len(self.loops)), worker_count)
        return min(filter(None, failures), key=lambda failure: failure[0], default=None)


def compute_row_order(rows: Codes | None, series: Codes | None, times: Any) -> Codes | None:
    """Return `rows` sorted by `series` and then `times`, so that each series is loaded once.

    None, as `rows` or as the result, means all rows in their original order.
    """
    if times is not None and not (times[1:] >= times[:-1]).all():
        order = np.argsort(times if rows is None else times[rows], kind="stable")
        rows = order if rows is None else rows[order]
    if series is not None:
        codes = series if rows is None else series[rows]
        # Much faster than a stable argsort.
        order = np.sort(codes << 32 | np.arange(len(codes))) & 0xFFFFFFFF
        rows = order if rows is None else rows[order]
    return None if rows is None else rows.astype(np.int64, copy=False)


def _run_loop(
    loop: RoundLoop, batch: BatchColumns, order: Codes | None, output: OutputBuffer
) -> RowFailure | None:
    """Run `loop` on the rows of `batch` in `order`, and return the earliest failure or None."""
    failure: RowFailure | None = None
    while True:
        try:
            loop.process_batch(batch, order, output)
            return failure
        except (RowError, PluginError, RecexpError) as error:
            failure = loop.row_index, loop.model.current_round, error
            if order is None:
                return failure
            # Rows that precede the failed one in the input may not have been processed yet.
            remaining = order[np.flatnonzero(order == loop.row_index)[0] :]
            order = remaining[remaining < loop.row_index]
