"""The output table for Parquet and Arrow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

import pyarrow as pa

from recexp_cli.data.columns import Arrow, Column, Field, build_arrow_schema, build_record_batch
from recexp_cli.errors import RecexpError
from recexp_cli.files import Destination
from recexp_cli.text import escape_unprintable
from recexp_cli.threads import Pipeline
from recexp_cli.writers.binary.coalescing import coalesce_batches
from recexp_cli.writers.binary.encoders import ArrowFileEncoder, Encoder, ParquetEncoder
from recexp_cli.writers.formats import Format
from recexp_cli.writers.table import TableOutput

# Batches are buffered until their count, rows or cells reach one of these limits.
MAX_BUFFERED_BATCHES = 1024
MAX_BUFFERED_ROWS = 1 << 14
MAX_BUFFERED_CELLS = 1 << 20
BUFFER_BYTES = 1 << 20


class _Sink:
    """Adapts a destination to pyarrow's file interface. Writes after `close` are discarded."""

    closed = False

    def __init__(self, destination: Destination) -> None:
        self.destination: Destination | None = destination

    def write(self, data: bytes) -> None:
        if self.destination is not None:
            self.destination.write(memoryview(data))

    def flush(self) -> None:
        """Do nothing, because this class has no buffer."""

    def close(self) -> None:
        self.destination = None


class BinaryTable(TableOutput):
    def __init__(
        self, destination: Destination, format: Format, fields: Sequence[Field], live: bool
    ) -> None:
        super().__init__(destination, fields)
        self._format = format
        self._is_stream = format.name == "arrow" and (
            format.extension == "arrows" or not destination.is_regular
        )
        self._is_eager = live and self._is_stream
        self._schema = build_arrow_schema(fields)
        self._buffered_batches: list[list[Column]] = []
        self._buffered_rows = 0
        self._max_buffered_rows = min(MAX_BUFFERED_ROWS, MAX_BUFFERED_CELLS // len(fields))
        self._jobs = Pipeline(0 if live else 1)
        self._sink = _Sink(destination)
        # Each write that reaches Python must reacquire the GIL from the round loop.
        self._stream = pa.BufferedOutputStream(pa.PythonFile(self._sink, "w"), BUFFER_BYTES)
        try:
            with self._translate_errors():
                self._encoder = self._open_encoder()
                self._stream.flush()
        except BaseException:
            self._close_stream()
            raise

    def _open_encoder(self) -> Encoder:
        if self._format.name == "parquet":
            return ParquetEncoder(self._stream, self._schema)
        if not self._is_stream:
            return ArrowFileEncoder(self._stream, self._schema)
        encoder: Encoder = pa.ipc.new_stream(self._stream, self._schema)
        # pyarrow does not write the schema until the first batch.
        encoder.write_batch(
            build_record_batch(self._fields, self._schema, self._make_empty_columns())
        )
        return encoder

    def _make_empty_columns(self) -> list[Column]:
        return [pa.nulls(0, field.type) for field in self._schema]

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except pa.ArrowException as error:
            raise RecexpError(
                f"Cannot write {escape_unprintable(self._destination.path)} as "
                f"{self._format.name.title()}: "
                f"{escape_unprintable(str(error))}. Leave that column out with --drop, "
                "or use --to csv."
            ) from error

    def _write_rows(self, columns: list[Column], row_count: int) -> None:
        chunks = [list(columns)]
        if row_count * len(self._fields) > 2 * MAX_BUFFERED_CELLS:
            chunks = list(self._split_batch(columns, row_count, 2 * MAX_BUFFERED_CELLS))
        for chunk in chunks:
            self._buffered_batches.append(chunk)
            self._buffered_rows += len(chunk[0])
            is_full = (
                self._buffered_rows >= self._max_buffered_rows
                or len(self._buffered_batches) >= MAX_BUFFERED_BATCHES
            )
            if is_full or self._is_eager:
                self._submit_buffer()

    def _submit_buffer(self) -> None:
        buffered, self._buffered_batches, self._buffered_rows = self._buffered_batches, [], 0
        if buffered:
            self._jobs.submit(partial(self._convert_batches, buffered), self._encode_batches)

    def _convert_batches(self, buffered: list[list[Column]]) -> list[Arrow]:
        with self._translate_errors():
            return [
                build_record_batch(self._fields, self._schema, batch)
                for batch in coalesce_batches(buffered)
            ]

    def _encode_batches(self, batches: list[Arrow]) -> None:
        with self._translate_errors():
            for batch in batches:
                self._encoder.write_batch(batch)
            if self._is_stream:
                self._stream.flush()

    def _flush_rows(self) -> bool:
        if self._is_stream:
            self._submit_buffer()
            self._jobs.wait_for_jobs()
        return self._is_stream

    def _finish_table(self) -> None:
        self._submit_buffer()
        self._jobs.wait_for_jobs()
        with self._translate_errors():
            self._encoder.close()
            self._stream.flush()

    def _stop_writing(self) -> None:
        self._sink.close()
        self._jobs.close()
        # Left open, pyarrow's writers would close themselves at exit and print errors.
        with suppress(Exception):
            self._encoder.close()
        self._close_stream()

    def _close_stream(self) -> None:
        self._sink.close()
        self._stream.close()
