"""The output table for CSV, TSV and JSON Lines, optionally compressed."""

from collections.abc import Sequence
from functools import partial
lazy import zlib
lazy from compression import zstd

from recexp_cli.data.columns import Column, Field
from recexp_cli.files import Destination
from recexp_cli.text import encode_utf8
from recexp_cli.threads import Pipeline
from recexp_cli.writers.formats import Format
from recexp_cli.writers.table import TableOutput
from recexp_cli.writers.text.dialects import OutputDialect, make_dialect
from recexp_cli.writers.text.lines import LineFormatter

MAX_CHUNK_CELLS = 1 << 20


class TextTable(TableOutput):
    """If `dialect` is given, the destination already has rows, and no header is written."""

    def __init__(
        self,
        destination: Destination,
        format: Format,
        fields: Sequence[Field],
        live: bool,
        dialect: OutputDialect | None = None,
    ) -> None:
        super().__init__(destination, fields)
        self._compression, self._format = format.compression, format.name
        if dialect is None:
            names = [field.name for field in fields]
            dialect = make_dialect(format.name, names, destination.is_terminal)
            destination.write(compress_lines(encode_utf8(dialect.header), self._compression))
        self._formatter = LineFormatter(self._fields, dialect)
        self._jobs = Pipeline(0 if live else 2)

    def add_fields(self, fields: Sequence[Field]) -> bool:
        if self._format != "jsonl" or self.reshape is not None:
            return False
        self._jobs.wait_for_jobs()
        self._fields += tuple(fields)
        names = [field.name for field in self._fields]
        dialect = make_dialect(self._format, names, self._destination.is_terminal)
        self._formatter = LineFormatter(self._fields, dialect)
        return True

    def _write_rows(self, columns: list[Column], row_count: int) -> None:
        if self._formatter.is_bulk(row_count):
            for chunk in self._split_batch(columns, row_count, MAX_CHUNK_CELLS):
                self._jobs.submit(
                    partial(self._format_batch, chunk, is_bulk=True), self._destination.write
                )
            return
        lines = self._format_batch(columns, is_bulk=False)
        self._jobs.wait_for_jobs()
        self._destination.write(lines)

    def _format_batch(self, columns: list[Column], is_bulk: bool) -> bytes | memoryview:
        return compress_lines(self._formatter.format_lines(columns, is_bulk), self._compression)

    def _flush_rows(self) -> bool:
        self._jobs.wait_for_jobs()
        return True

    def _finish_table(self) -> None:
        self._jobs.wait_for_jobs()

    def _stop_writing(self) -> None:
        self._jobs.close()


def compress_lines(lines: bytes | memoryview, compression: str | None) -> bytes | memoryview:
    """Return `lines` as one gzip member or zstd frame, so that the file is
    valid after each write.
    """
    if compression == "gzip":
        # Higher levels take several times as long, and gain little on digits.
        return zlib.compress(lines, level=1, wbits=16 + zlib.MAX_WBITS)
    if compression == "zstd":
        return zstd.compress(lines, level=1)
    return lines
