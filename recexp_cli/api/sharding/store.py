"""The state directory of a sharded merge. docs/python.md describes its files.

A call is a transaction. Workers write only to `pending/`. The driver commits by replacing the
manifest with one that lists their files, and then moves those into place. If it is killed before
the moves are done, the next call completes them.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from recexp_cli.data.columns import Arrow
from recexp_cli.engine.persistence.lock import StateLock
from recexp_cli.errors import RecexpError
from recexp_cli.files import write_atomically
from recexp_cli.files.system import sync_directory
from recexp_cli.files.write_errors import convert_os_errors

_CALL_KEY = b"recexp call"


class ShardStore:
    """The files in `directory`: a manifest, and each shard's state and last output rows."""

    def __init__(self, directory: str) -> None:
        # Absolute, because a worker may have another working directory.
        self.directory = Path(directory).absolute()
        self._manifest_path = self.directory / "shards.json"
        self._pending = self.directory / "pending"

    def get_state_path(self, shard: int) -> Path:
        return self.directory / f"shard-{shard:04}.state"

    def find_state(self) -> str | None:
        """Return the path of any shard's state, or None if none has been saved."""
        return next(map(str, sorted(self.directory.glob("shard-*.state"))), None)

    @contextmanager
    def open_transaction(self) -> Iterator[dict[str, Any]]:
        """Lock the directory, and yield its manifest, which is empty if nothing has been saved."""
        with convert_os_errors(str(self.directory)):
            self.directory.mkdir(exist_ok=True)
        lock = StateLock(str(self._manifest_path))
        try:
            self._apply_moves(manifest := self._read_manifest())
            for shard in manifest.get("shards", ()):
                if not (path := self.get_state_path(shard)).exists():
                    raise RecexpError(f"the state file {path} is missing; restore it from a backup")
            yield manifest
        finally:
            lock.release()

    def stage_state(self, shard: int) -> Path:
        """Return a new path in `pending/`, which has a copy of the state of `shard` if it exists.

        Each attempt gets its own, because Dask may run one task twice at the same time.
        """
        state = self.get_state_path(shard)
        staged = self._pending / f"{state.stem}.{os.urandom(8).hex()}.state"
        with convert_os_errors(str(staged)):
            self._pending.mkdir(exist_ok=True)
            with suppress(FileNotFoundError):
                shutil.copy(state, staged)
        return staged

    def stage_rows(self, staged_state: Path, rows: Arrow, call_id: str) -> None:
        """Write the output `rows` of the call `call_id` beside `staged_state`."""
        metadata, sink = rows.schema.metadata or {}, pa.BufferOutputStream()
        rows = rows.replace_schema_metadata(metadata | {_CALL_KEY: call_id})
        pq.write_table(rows, sink, write_page_checksum=True)
        write_atomically(staged_state.with_suffix(".parquet"), sink.getvalue().to_pybytes(), True)

    def commit(self, manifest: dict[str, Any], staged_states: dict[int, Path]) -> None:
        """Atomically save `manifest` and the staged state and rows of each shard."""
        manifest["shards"] = list(staged_states)
        manifest["moves"] = {
            staged.with_suffix(suffix).name: self.get_state_path(shard).with_suffix(suffix).name
            for shard, staged in staged_states.items()
            for suffix in (".state", ".parquet")
        }
        for name in manifest["moves"]:
            if not (self._pending / name).exists():
                raise RecexpError(f"{self.directory} is not shared by this process and all workers")
        write_atomically(self._manifest_path, json.dumps(manifest).encode(), sync=True)
        self._apply_moves(manifest)

    def read_rows(self, shard: int, call_id: str) -> Arrow:
        """Return the rows that the call `call_id` has committed for `shard`."""
        path = self.get_state_path(shard).with_suffix(".parquet")
        try:
            rows = pq.read_table(path, page_checksum_verification=True)
        except (OSError, pa.ArrowException) as error:
            raise RecexpError(f"{path} is missing or damaged; restore it from a backup") from error
        if (rows.schema.metadata or {}).get(_CALL_KEY) != call_id.encode():
            raise RecexpError(f"{path} now holds the rows of another call")
        return rows

    def _read_manifest(self) -> dict[str, Any]:
        try:
            manifest = dict(json.loads(self._manifest_path.read_bytes()))
            if {"by", "keys", "count"} <= manifest.keys():
                return manifest
        except OSError, ValueError, TypeError:
            if not (self._manifest_path.exists() or self.find_state()):
                return {}
        raise RecexpError(f"{self._manifest_path} is missing or damaged; restore it from a backup")

    def _apply_moves(self, manifest: dict[str, Any]) -> None:
        """Move the committed files that are still in `pending/`, and delete the uncommitted."""
        with convert_os_errors(str(self.directory)):
            for source_name, target_name in manifest.get("moves", {}).items():
                source = self._pending / os.path.basename(source_name)
                target = self.directory / os.path.basename(target_name)
                with suppress(OSError):
                    shutil.copymode(target, source)
                with suppress(FileNotFoundError):
                    os.replace(source, target)
            sync_directory(str(self.directory))
        with suppress(OSError):
            for path in self._pending.glob("*shard-*"):
                path.unlink()
            self._pending.rmdir()
