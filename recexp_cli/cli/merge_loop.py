"""The read-process-write loop of `recexp merge`, with signal handling and periodic saves."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import FrameType
from typing import TYPE_CHECKING

from recexp_cli.data.columns import Field
from recexp_cli.data.pacing import adapt_batch_size
from recexp_cli.data.rounds import Log, RoundBatch
from recexp_cli.engine.merge_job import MergeJob
from recexp_cli.reporting.progress import Progress
from recexp_cli.text import format_truncated_list
from recexp_cli.threads import read_ahead
from recexp_cli.writers import Output
lazy from recexp_cli.engine.persistence.joining import add_experts
lazy from recexp_cli.engine.runtime.limits import validate_late_experts

if TYPE_CHECKING:
    from recexp_cli.engine.persistence.file import StateFile
    from recexp_cli.reporting.watch import LiveView

SAVE_INTERVAL_SECONDS = 2.0


class _ReadInterrupted(BaseException):
    """Raised by the signal handler to interrupt a blocking read."""


class MergeLoop:
    """Reads batches, processes them and writes the decisions.

    With `defer_signals`, the first signal takes effect after the current row, so that the output
    and the state stay consistent. A second signal terminates the process at once.
    """

    def __init__(
        self,
        log: Log,
        merging: MergeJob,
        output: Output,
        state: StateFile | None,
        report: Callable[[str], None],
        defer_signals: bool,
    ) -> None:
        self.log = log
        self.merging = merging
        self.output = output
        self.state = state
        self.report = report
        self.defer_signals = defer_signals
        self.view: LiveView | None = None
        self.output_path = output.file_path
        self.replaces_file = state is not None and output.replaces_file
        self.signal: int | None = None
        self.row_count = 0
        self.is_reading = False
        # Held while the run is ahead of the output, so that a save never sees that state.
        self.lock = threading.Lock()
        self.has_unsaved_rows = False
        self.save_error: Exception | None = None

    def run(self, progress: Progress, summary: Callable[[], AbstractContextManager[None]]) -> None:
        try:
            with self._handle_signals():
                with self._start_periodic_saves():
                    self._process_batches(progress)
                self._commit_files(summary)
        except _ReadInterrupted:
            self.reraise_signal()
        finally:
            self.output.abort()

    def _process_batches(self, progress: Progress) -> None:
        """Process every batch of the log, and write its decisions."""
        run = self.merging.run
        if run.config.settings.next:
            self.output.write(self.merging.columns.build_columns(run.make_initial_decision()))
        for columns in self.merging.score_pending(self.log):
            self.output.write(columns)
            self.has_unsaved_rows = True
        # The reader and writer threads hold the GIL only briefly, and should not wait for it.
        sys.setswitchinterval(0.0002)
        log = adapt_batch_size(self.log) if run.config.plugin else self.log
        batches = log.batches if log.live or run.config.plugin else read_ahead(log.batches)
        batches = self.merging.guard_batches(batches)
        while (batch := self._read_batch(batches)) is not None:
            with self.lock:
                self.has_unsaved_rows = False  # stays False if this batch fails mid-round
                if batch.values.shape[1] > run.schema.width and log.schema.joined:
                    names = (*log.schema.names, *log.schema.joined)[: batch.values.shape[1]]
                    validate_late_experts(names[len(log.schema.names) :], batch.format_location(0))
                    self._add_experts(names)
                for decisions in run.process_batch(batch):
                    self.output.write(self.merging.columns.build_columns(decisions))
                    if self.view is not None:
                        self.view.record_decisions(run, decisions)
                self.has_unsaved_rows = True
            self.row_count += len(batch.values)
            progress.update_bar("Merging", log.progress, self.row_count)

    def _add_experts(self, names: tuple[str, ...]) -> None:
        """Extend the run to the experts `names`, and add their weight columns if the output allows
        it.
        """
        run, columns = self.merging.run, self.merging.columns
        known_count = len(run.names)
        add_experts(run, names)
        columns.experts = run.names
        if new_names := run.names[known_count:]:
            message = f"joining now: {format_truncated_list(new_names, 8)}"
            if columns.weight_count and self.output.add_fields(
                [Field(f"w_{n}", "number") for n in new_names]
            ):
                columns.weight_count = len(run.names)
            elif columns.weight_count:
                message += (
                    f"; the header is already written, so there is no column w_{new_names[0]} (to "
                    "have one, name every expert in --columns)"
                )
            self.report(message)

    def _read_batch(self, batches: Iterator[RoundBatch]) -> RoundBatch | None:
        """Return the next of `batches`, or None at the end of input or after a signal."""
        try:
            try:
                self.is_reading = True
                batch = next(batches, None) if self.signal is None else None
            finally:
                self.is_reading = False
        except _ReadInterrupted:
            return None
        if self.save_error is not None:
            raise self.save_error
        return batch

    def _commit_files(self, summary: Callable[[], AbstractContextManager[None]]) -> None:
        """Write all files, then replace them.

        The state is replaced after the output, so a crash in between repeats rows and loses none.
        """
        state, is_redundant = self.state, self._is_output_redundant()
        self.output.prepare_commit(sync=state is not None)
        with ExitStack() as files:
            files.enter_context(summary())
            if state is not None:
                self._register_output(state)
                files.enter_context(state.stage_save(self.merging.run))
            if is_redundant:
                self.report(f"no row is new, so {self.output_path} is unchanged")
            else:
                self.output.commit(sync=state is not None)

    def _is_output_redundant(self) -> bool:
        """Return whether the output would replace a file although the state has no new row."""
        return self.replaces_file and not self.merging.run.has_changes

    def _register_output(self, state: StateFile) -> None:
        """Record in `state` whether later runs must append to the output."""
        if self.output_path is None:
            return
        kind = None
        if self.merging.run.reconciler.mode.appends:
            kind = state.outputs.HISTORY
        elif self._is_output_redundant():
            return
        elif self.signal is not None and not self.log.live:
            kind = state.outputs.INTERRUPTED
        state.outputs.set_kind(self.output_path, kind)

    @contextmanager
    def _handle_signals(self) -> Iterator[None]:
        """Handle each of SIGINT, SIGTERM and SIGHUP that is not ignored, until the block exits."""

        def handle_signal(signal_number: int, _: FrameType | None) -> None:
            signal.signal(signal_number, signal.SIG_DFL)
            self.signal = signal_number
            self.merging.run.stop_batch()
            if self.is_reading or not self.defer_signals:
                self.is_reading = False
                raise _ReadInterrupted

        # nohup ignores SIGHUP, and a shell ignores SIGINT in a script's background job.
        previous_handlers = {
            number: signal.signal(number, handle_signal)
            for number in signal.Signals
            if number.name in ("SIGINT", "SIGTERM", "SIGHUP")
            and signal.getsignal(number) != signal.SIG_IGN
        }
        try:
            yield
        finally:
            for signal_number, handler in previous_handlers.items():
                signal.signal(signal_number, handler)

    def reraise_signal(self) -> None:
        """Terminate by the signal that stopped the run,
        so that an enclosing shell loop stops too.
        """
        if self.signal is not None:
            signal.signal(self.signal, signal.SIG_DFL)
            signal.raise_signal(self.signal)

    @contextmanager
    def _start_periodic_saves(self) -> Iterator[None]:
        """On a live input, checkpoint the output and the state in a background thread."""
        if not self.log.live or (self.state is None and self.output_path is None):
            yield
            return
        stop_event = threading.Event()
        saver = threading.Thread(
            target=self._save_periodically, args=(self.state, stop_event), daemon=True
        )
        saver.start()
        try:
            yield
        finally:
            stop_event.set()
            saver.join()

    def _save_periodically(self, state: StateFile | None, stop_event: threading.Event) -> None:
        """Checkpoint the output and `state` until `stop_event` is set."""
        interval = SAVE_INTERVAL_SECONDS
        while not stop_event.wait(interval):
            try:
                with self.lock:
                    is_needed = state is not None or self.output.needs_checkpoint
                    if not (is_needed and self.has_unsaved_rows) or self._is_output_redundant():
                        continue
                    start_time = time.monotonic()
                    if not self.output.write_checkpoint():
                        self.report("this output is unreadable until it ends, so --state waits too")
                        return
                    self.has_unsaved_rows = False
                    if state is not None:
                        self._register_output(state)
                        encoded = state.encode_run(self.merging.run)
                if state is not None:
                    state.write_content(encoded)
            except Exception as error:
                self.save_error = error
                return
            # Saving a large state must take at most 5% of the time.
            interval = max(SAVE_INTERVAL_SECONDS, 20 * (time.monotonic() - start_time))
