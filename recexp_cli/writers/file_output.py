"""A table in a regular file, which is rewritten if it gains columns after its header."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO
lazy import pickle
lazy from tempfile import SpooledTemporaryFile

import numpy as np

from recexp_cli.data.columns import Column, Field, take_rows
from recexp_cli.data.rounds import pad_columns
from recexp_cli.errors import RecexpError
from recexp_cli.files import Destination
from recexp_cli.files.write_errors import convert_os_errors
from recexp_cli.writers.formats import Format
from recexp_cli.writers.opening import create_table
from recexp_cli.writers.output import Output
from recexp_cli.writers.table import TableOutput
lazy from recexp_cli.writers.appending.binary_history import BinaryHistory
lazy from recexp_cli.writers.appending.history import History
lazy from recexp_cli.writers.appending.text_history import TextHistory

MAX_SPOOL_BYTES_IN_MEMORY = 1 << 25


class FileOutput(Output):
    """After `add_fields`, rows are spooled until the next checkpoint or the commit.

    So the file is rewritten once for any number of new columns, which are empty in earlier rows.
    """

    def __init__(
        self,
        path: str,
        format: Format,
        fields: Sequence[Field],
        live: bool,
        report: Callable[[str], None],
        keys: Sequence[str] = (),
    ) -> None:
        self.file_path = self._path = self._file = path
        self._format, self._fields, self._keys = format, list(fields), keys
        self._live, self._report = live, report
        self._parts: list[str] = []  # the existing part files, if `path` is a directory
        self._history: History | None = None
        self._spool: IO[bytes] | None = None
        self._superseded_table: TableOutput | None = None  # `_history` may still read its file
        self._table = self._open_first_table()

    def _open_first_table(self) -> TableOutput:
        self.replaces_file = os.path.exists(self._path)
        return self._open_table(follow=self._live and self._format.is_text)

    def _open_table(self, follow: bool = False) -> TableOutput:
        """Return a table for the file that starts with the rows of `_history`."""
        destination = Destination(self._file, follow, template=next(reversed(self._parts), None))
        if self._history is None:
            return create_table(destination, self._format, self._fields, self._live)
        with destination.remove_on_failure():
            return self._history.open_continuation(destination, self._live)

    def _read_history(self, file: str) -> History | None:
        """Return the rows in `file` and in the existing part files, or None if there are none."""
        if not self._parts and not (os.path.exists(file) and os.path.getsize(file)):
            return None
        if self._format.is_text:
            return TextHistory(file, self._format, self._fields, self._keys, self._report)
        return BinaryHistory(file, self._format, self._fields, self._keys, self._parts)

    @property
    def needs_checkpoint(self) -> bool:
        return self._spool is not None and self._table.destination.is_visible

    def add_fields(self, fields: Sequence[Field]) -> bool:
        if self.reshape is not None:
            return False
        self._fields += fields
        if self._spool is None:
            directory = os.path.dirname(self._table.destination.current_path)
            self._spool = SpooledTemporaryFile(MAX_SPOOL_BYTES_IN_MEMORY, dir=directory)  # noqa: SIM115
        return True

    def _add_rows(self, columns: list[Column], row_count: int) -> None:
        if self._spool is None:
            self._write_rows(columns)
            return
        # Copied, because the pickle of an Arrow slice would hold the whole array.
        columns = [take_rows(column, np.arange(row_count)) for column in columns]
        with convert_os_errors(self._path):
            pickle.dump((len(self._fields), columns), self._spool, pickle.HIGHEST_PROTOCOL)

    def _write_rows(self, columns: list[Column]) -> None:
        self._table.write(self._history.align_columns(columns) if self._history else columns)

    def _flush_spool(self) -> None:
        """Copy the table to a new one with all the fields, and add the spooled rows to that."""
        spool, self._spool, old_table = self._spool, None, self._table
        if spool is None:
            return
        with spool:
            was_visible = old_table.destination.is_visible
            old_table.prepare_commit(sync=False)
            self._history = self._read_history(old_table.destination.current_path)
            self._table = self._open_table()
            self._discard_superseded_table()
            self._superseded_table = old_table
            if was_visible:
                old_table.commit()
            size = spool.tell()
            spool.seek(0)
            while spool.tell() < size:
                field_count, (*columns, weights) = pickle.load(spool)
                width = weights.shape[1] + len(self._fields) - field_count
                self._write_rows([*columns, pad_columns(weights, width)])
            if was_visible:
                self._table.write_checkpoint()

    def _discard_superseded_table(self) -> None:
        if self._superseded_table is not None:
            self._superseded_table.abort()

    def write_checkpoint(self) -> bool:
        self._flush_spool()
        return self._table.write_checkpoint()

    def prepare_commit(self, sync: bool) -> None:
        self._flush_spool()
        self._table.prepare_commit(sync)

    def commit(self, sync: bool = False) -> None:
        try:
            self._flush_spool()
            self._table.commit(sync)
        finally:
            self.abort()

    def abort(self) -> None:
        try:
            if self._table.destination.is_visible:
                with suppress(RecexpError):
                    self._flush_spool()
        finally:
            if self._spool is not None:
                self._spool.close()
                self._spool = None
            self._discard_superseded_table()
            self._table.abort()
