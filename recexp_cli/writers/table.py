"""The checkpoint, commit and abort logic that all formats share."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress

from recexp_cli.data.columns import Column, Field, slice_column
from recexp_cli.errors import RecexpError
from recexp_cli.files import Destination
from recexp_cli.writers.output import Output


class TableOutput(Output):
    def __init__(self, destination: Destination, fields: Sequence[Field]) -> None:
        self._destination = destination
        self._fields = tuple(fields)
        self._has_content = False
        self._ended = False

    @property
    def destination(self) -> Destination:
        return self._destination

    def _add_rows(self, columns: list[Column], row_count: int) -> None:
        self._write_rows(columns, row_count)
        self._has_content = True

    def write_checkpoint(self) -> bool:
        if not self._flush_rows():
            return False
        self._destination.publish_file(sync=True)
        self._has_content = True
        return True

    def prepare_commit(self, sync: bool) -> None:
        if not self._ended:
            self._ended = True
            self._finish_table()
        self._destination.prepare_publish(sync)

    def commit(self, sync: bool = False) -> None:
        try:
            self.prepare_commit(sync)
            self._destination.commit(sync)
        finally:
            self._release_resources()

    def abort(self) -> None:
        try:
            if not self._ended and self._destination.is_visible:
                with suppress(RecexpError, BrokenPipeError):
                    self._finish_table()
        finally:
            self._release_resources()

    def _release_resources(self) -> None:
        self._ended = True
        try:
            self._stop_writing()
        finally:
            self._destination.abort(remove=not self._has_content)

    def _split_batch(
        self, columns: list[Column], row_count: int, max_cells: int
    ) -> Iterator[list[Column]]:
        """Yield `columns` in equal chunks of at most about `max_cells` cells."""
        chunk_count = -(-row_count * len(self._fields) // max_cells)
        step = -(-row_count // chunk_count)
        for start in range(0, row_count, step):
            yield [slice_column(column, start, start + step) for column in columns]

    @abstractmethod
    def _write_rows(self, columns: list[Column], row_count: int) -> None: ...

    @abstractmethod
    def _flush_rows(self) -> bool:
        """Write all buffered rows if that leaves a readable table, and return whether it does."""

    @abstractmethod
    def _finish_table(self) -> None:
        """Write all buffered rows, and the format's footer."""

    @abstractmethod
    def _stop_writing(self) -> None:
        """Ensure that nothing more is written."""
