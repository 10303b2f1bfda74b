"""The --state file: locks it, resumes a run from it, and saves a run to it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from typing import Any
lazy from tempfile import TemporaryFile

from recexp_cli.data.rounds import ReadOptions, Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.persistence import format_3
from recexp_cli.engine.persistence.arguments import (
    make_settings_error,
    serialize_arguments,
    validate_settings,
)
from recexp_cli.engine.persistence.container import (
    NO_STATE,
    frame_state,
    make_damaged_error,
    make_state_error,
    parse_state,
    read_state,
    write_state,
)
from recexp_cli.engine.persistence.lock import StateLock
from recexp_cli.engine.persistence.outputs import OutputRegistry
from recexp_cli.engine.persistence.rollback import Rollback
from recexp_cli.engine.reconciliation.plan import RunMode
from recexp_cli.engine.run import Run
from recexp_cli.engine.snapshot import BlobStore, capture_state
from recexp_cli.errors import RecexpError
from recexp_cli.files import Destination, check_writable, stage_file
from recexp_cli.learners.learner import PluginError
from recexp_cli.text import format_count, ignore_arguments
lazy from recexp_cli.engine.persistence.format_1 import migrate_state
lazy from recexp_cli.learners.adapters import PluginObject


class StateFile:
    """A state file, locked from construction until `close`. A rejected file is left unchanged.

    `typed` comes from `fill_saved_options`. With `replaces`, the caller does not resume from the
    file, and calls `validate_replacement` before it saves.
    """

    def __init__(
        self,
        path: str,
        config: RunConfig,
        options: ReadOptions,
        typed: Mapping[str, Any] | None = None,
        replaces: bool = False,
    ) -> None:
        self.path = path
        self.config = config
        self._arguments = serialize_arguments(config, options, typed or {})
        if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
            raise RecexpError(f"--state {path} is not an ordinary file; name one")
        check_writable(path, is_state=True)
        if (plugin := config.learner.plugin) is not None:
            # Fail before processing any row if the plugin cannot be pickled.
            with self._convert_plugin_errors():
                capture_state(PluginObject(plugin.factory), BlobStore())
        self.lock, self._stack = StateLock(path), ExitStack()
        try:
            is_placeholder = replaces and os.path.exists(path) and not os.path.getsize(path)
            saved = NO_STATE if is_placeholder else read_state(path, self._stack)
            self.version, self.checksum, self.header, self.blobs = saved
            if self.version and not replaces:
                validate_settings(path, self.header, self._arguments["settings"])
        except BaseException:
            self.close()
            raise
        self.outputs = OutputRegistry(path, self.header)
        self.rollback: Rollback | None = None
        day_first = (self.header.get("index") or {}).get("day_first")
        # The column roles that the reader must take from the state.
        roles = dict.fromkeys(self.header.get("labels", ()), "label")
        roles |= dict.fromkeys(
            () if config.has_components else self.header.get("numeric", ()), "value"
        )
        roles |= {name: role for role, name in self.header.get("roles", {}).items() if name}
        self.options = replace(
            options, saved=True, day_first=day_first, saved_roles=tuple(roles.items())
        )

    def close(self) -> None:
        self._stack.close()
        self.lock.release()

    def track_inputs(self, paths: Sequence[str], report: Callable[[str], None]) -> None:
        """Record where the inputs `paths` end, and undo a last line that has since been completed.

        Call this before the inputs are read.
        """
        if not all(
            os.path.isfile(0 if path == "-" else path) or os.path.isdir(path) for path in paths
        ):
            return
        self.rollback = Rollback(paths)
        section = self.header.get("rollback")
        if section and (snapshot := self.rollback.load_snapshot(section, self.blobs)):
            file = self._stack.enter_context(TemporaryFile())  # noqa: SIM115
            file.write(snapshot)
            file.seek(0)
            self.version, _, self.header, self.blobs = parse_state(file, self.path)
            report(f"a line was incomplete when {self.path} was saved, so it is learned again")

    def save_snapshot(self, run: Run) -> None:
        """Keep the current state of `run`, to return to if a last line proves incomplete."""
        if self.rollback is not None and self.rollback.is_needed():
            self.rollback.snapshot = frame_state(b"".join(self.encode_run(run)))

    def validate_replacement(self, run: Run, own_checksum: str | None) -> None:
        """Raise RecexpError if saving `run` would discard what the file has learned.

        `own_checksum` is that of the file when `run` was last loaded from it or saved to it. A
        file that `run` has never used must have its settings, no other expert and no more rounds.
        """
        if not self.version or self.checksum == own_checksum:
            return
        hint = "save to another path, or delete the file first"
        if own_checksum is not None:
            raise make_state_error(self.path, f"has since been saved by another run; {hint}")
        validate_settings(self.path, self.header, self._arguments["settings"])
        saved_run = self.resume_run(run.schema, ignore_arguments, run.reconciler.mode)
        round_count = saved_run.workers.count_rounds()
        if round_count > run.workers.count_rounds() or len(saved_run.names) > len(run.names):
            reason = f"holds {format_count(round_count, 'round')} of another run"
            raise make_state_error(self.path, f"{reason}; {hint}")

    def resume_run(self, schema: Schema, report: Callable[[str], None], mode: RunMode) -> Run:
        """Return a run for `schema`, restored from the file if it exists."""
        mode, header = replace(mode, saved=True), self.header
        if not self.version:
            return Run(self.config, schema, report=report, mode=mode)
        self._validate_timing(schema)
        saved_schema = Schema(
            tuple(header["columns"]),
            tuple(header.get("labels", ())),
            components=tuple(header.get("parts", ())),
        )
        run = Run(self.config, schema, report=report, saved_schema=saved_schema, mode=mode)
        schema, run.numeric = run.schema, set(header.get("numeric", ()))
        if schema.names and (
            missing := [name for name in saved_schema.names if name not in schema.names]
        ):
            report(f"in the state but not the input, so asleep: {', '.join(missing)}")
        if saved_schema.names and (new := run.names[len(saved_schema.names) :]):
            report(f"not in the state, so joining now: {', '.join(new)}")
        try:
            if self.version == 1:
                names = migrate_state(run, bytes(self.blobs.content))
            else:
                names = format_3.restore_run(run, header, self.blobs)
            self.header, self.blobs = {}, BlobStore()
            self._stack.close()
            run.series.restore_names(names)
            round_count = run.workers.count_rounds()
        except PluginError as failure:
            raise make_state_error(self.path, f"holds a learner that {failure}") from failure
        except (IndexError, KeyError, OSError, TypeError, ValueError) as error:
            raise make_damaged_error(self.path) from error
        if schema.by is None:
            run.workers.loops[0].select_series(0)
        if round_count:
            report(f"resuming from {self.path} after {format_count(round_count, 'round')}")
        return run

    def _validate_timing(self, schema: Schema) -> None:
        """Raise RecexpError if `schema` adds or removes issue times or a lag."""
        if self.version == 1:
            return
        saved_value, current_value = self.header["roles"]["issued"], schema.issued
        if saved_value and not current_value:
            raise make_state_error(
                self.path,
                f"was saved with issue times (--issued {saved_value}); give these forecasts "
                "theirs too, or use another --state",
            )
        if current_value and not saved_value:
            flags = ["no --issued", f"--issued {current_value}"]
        elif not current_value and (self.header["lag"] is not None) != schema.lagged:
            flags = ["--lag", "no --lag"][:: -1 if schema.lagged else 1]
        else:
            return
        raise make_settings_error(self.path, *flags)

    def encode_run(self, run: Run) -> Iterable[bytes]:
        """Return the chunks of the file's body for `run`.

        A live run is encoded immediately, so it may continue. Any other is encoded during the
        write.
        """
        blobs = BlobStore()
        job_keys = self._arguments | {"outputs": self.outputs.serialize_entries()}
        job_keys |= self.rollback.serialize_snapshot(blobs) if self.rollback else {}
        with self._convert_plugin_errors():
            chunks = format_3.encode_run(run, job_keys, blobs)
        return list(chunks) if run.reconciler.mode.live else chunks

    def stage_save(self, run: Run) -> AbstractContextManager[None]:
        """Write `run` to a temporary file, which replaces the state if the block succeeds."""
        return self._stage_chunks(self.encode_run(run))

    def write_content(self, chunks: Iterable[bytes]) -> None:
        """Atomically replace the file with `chunks` from `encode_run`, and sync it to disk."""
        with self._stage_chunks(chunks):
            pass

    def _stage_chunks(self, chunks: Iterable[bytes]) -> AbstractContextManager[None]:
        def write_chunks(destination: Destination) -> None:
            self.checksum = write_state(chunks, destination)

        return stage_file(self.path, write_chunks, sync=True, is_state=True)

    @contextmanager
    def _convert_plugin_errors(self) -> Iterator[None]:
        """Convert a PluginError to a RecexpError that names the learner."""
        try:
            yield
        except PluginError as failure:
            raise RecexpError(f"learner {self.config.learner_name} {failure}") from failure
