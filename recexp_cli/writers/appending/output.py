"""`--append`: new rows go to a copy of the file, which then replaces it.

A directory instead gains one part file for each run.
"""

import os
import re
import time

import numpy as np

from recexp_cli.data.columns import Column, Field, take_rows
from recexp_cli.files.lock import FileLock
from recexp_cli.files.write_errors import convert_os_errors, is_parent_writable
from recexp_cli.text import format_count
from recexp_cli.writers.file_output import FileOutput
from recexp_cli.writers.formats import is_directory
from recexp_cli.writers.table import TableOutput

LOCK_RETRY_SECONDS = 0.05
_PART_PATTERN = r"part-[0-9]{8}\.parquet"


class AppendingOutput(FileOutput):
    """Skips the rows that the history already has.

    Concurrent runs are serialized by a lock, or each would replace the file without the other's
    rows.
    """

    @property
    def needs_checkpoint(self) -> bool:
        return True

    def _open_first_table(self) -> TableOutput:
        # Only uncompressed text can be repaired if a crash truncates a write.
        self._grows_in_place = self._format.is_text and self._format.compression is None
        self._duplicate_count = self._added_count = 0
        directory, name = os.path.split(os.path.realpath(self._path))
        # Not FILE.lock, which a cron job may itself be holding with flock.
        self._lock = FileLock(os.path.join(directory, f".{name}.recexp.lock"))
        try:
            self._acquire_lock()
            if is_directory(self._path):
                self._find_parts()
            self._history = self._read_history(self._file)
            if self._history is not None and (added := ", ".join(self._history.added_names)):
                self._report(f"{self._path} gains {added}, empty in its earlier rows")
            return self._open_table(follow=self._live and self._grows_in_place)
        except BaseException:
            self._lock.release()
            raise

    def _find_parts(self) -> None:
        with convert_os_errors(self._path):
            os.makedirs(self._path, exist_ok=True)
            names = sorted(
                name for name in os.listdir(self._path) if re.fullmatch(_PART_PATTERN, name)
            )
        # A column that is empty today may have no type, and no later part could then fill it.
        self._fields = [
            Field(field.name, "label") if str(field.data_type) == "null" else field
            for field in self._fields
        ]
        self._parts = [os.path.join(self._path, name) for name in names]
        number = int(names[-1][5:-8]) + 1 if names else 1
        self._file = os.path.join(self._path, f"part-{number:08}.parquet")

    def _acquire_lock(self) -> None:
        with convert_os_errors(self._path):
            if is_parent_writable(os.path.realpath(self._path)) and not self._lock.acquire():
                self._report(f"waiting for another run that is adding to {self._path}")
                while not self._lock.acquire():
                    time.sleep(LOCK_RETRY_SECONDS)

    def _write_rows(self, columns: list[Column]) -> None:
        row_count = len(columns[0])
        if self._history is not None:
            columns = self._history.align_columns(columns)
            if len(new := np.flatnonzero(~self._history.find_duplicates(columns))) < row_count:
                columns = [take_rows(column, new) for column in columns]
                self._duplicate_count += row_count - len(new)
        self._added_count += len(columns[0])
        self._table.write(columns)

    def _is_empty_part(self) -> bool:
        return self._file != self._path and not self._added_count

    def _commit_table(self) -> None:
        """Publish the table, and give the older part files any columns that they lack."""
        self._flush_spool()
        if not self._is_empty_part():
            self._table.commit(sync=True)
        if self._history is not None:
            self._history.widen_parts()

    def write_checkpoint(self) -> bool:
        if self._grows_in_place:
            return super().write_checkpoint()
        self._commit_table()
        if not self._is_empty_part():
            self._history = self._read_history(self._file)
            self._table = self._open_table()
        return True

    def prepare_commit(self, sync: bool) -> None:
        # Always synced, because a crash would otherwise put the existing rows at risk too.
        super().prepare_commit(sync=True)

    def commit(self, sync: bool = False) -> None:
        try:
            self._commit_table()
        finally:
            self.abort()
        if self._duplicate_count:
            rows = format_count(self._duplicate_count, "row")
            self._report(f"left out {rows} that {self._path} already has")

    def abort(self) -> None:
        try:
            super().abort()
        finally:
            self._lock.release()
