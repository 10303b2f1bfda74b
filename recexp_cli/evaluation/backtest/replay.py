"""Replay of a saved log through the engine, as `merge` runs it."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.pacing import adapt_batch_size
from recexp_cli.data.rounds import Log
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.decisions import Decisions
from recexp_cli.engine.run import Run
from recexp_cli.evaluation.arrays import Integers, ProgressCallback
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.text import ignore_arguments


class Replay:
    """One method run on one log. `columns` holds the retained output columns, indexed by log row.

    A row that was not processed has zeros.
    """

    def __init__(
        self,
        log: SavedLog,
        config: RunConfig,
        trace: bool = False,
        report: Callable[[str], None] = ignore_arguments,
    ) -> None:
        self.log = log
        self.run = Run(config, log.schema, trace=trace, report=report)
        self.plugin = config.plugin
        self.columns: dict[str, NDArray[Any]] = {}
        # The regret of each series, as `merge` computes it.
        self.regret = np.zeros(len(log.series[0]))
        self.seconds = 0.0

    def process_log(
        self,
        column_names: Iterable[str],
        on_progress: ProgressCallback,
        on_decisions: Callable[[Decisions], None] = ignore_arguments,
    ) -> Replay:
        """Process every batch, retain the output columns in `column_names`, and return self."""
        log, start = self.log, 0
        stream = Log(log.schema, iter(log.batches), lambda: None, live=False)
        for batch in (adapt_batch_size(stream) if self.plugin else stream).batches:
            start_time = time.perf_counter()
            outputs = list(self.run.process_batch(batch))
            self.seconds += time.perf_counter() - start_time
            for decisions in outputs:
                self._store_columns(column_names, decisions, start + decisions.rows)
                on_decisions(decisions)
            start += len(batch.values)
            on_progress(start / len(log))
        return self

    def is_equivalent_to_blend(self) -> bool:
        """Return whether this replay of `auto` gave the output of `blend`, as on most tables of
        losses.
        """
        config = self.run.config
        if config.has_components or config.settings.pool or config.settings.prior:
            return False
        if not config.has_stacker:
            return True
        filters = [getattr(loop.model.task, "loss_filter", None) for loop in self.run.workers.loops]
        return all(loss_filter is not None and not loss_filter.was_used for loss_filter in filters)

    def _store_columns(
        self, column_names: Iterable[str], decisions: Decisions, rows: Integers
    ) -> None:
        for name in column_names:
            values = getattr(decisions, name)
            if name not in self.columns:
                self.columns[name] = np.zeros((len(self.log), *values.shape[1:]), values.dtype)
            self.columns[name][rows] = values
        self.regret[self.log.series[1][rows]] = decisions.regret
