"""Appends to a CSV, TSV or JSON Lines file, preserving its bytes where possible."""

import csv
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any
lazy import gzip
lazy from compression import zstd

import numpy as np

from recexp_cli.data.columns import Column, Field
from recexp_cli.files import Destination
from recexp_cli.text import encode_utf8
from recexp_cli.writers.appending.duplicates import ExistingRows, Hashes, Mask, find_known_hashes
from recexp_cli.writers.appending.history import History
from recexp_cli.writers.appending.records import RecordSplitter
from recexp_cli.writers.formats import Format
from recexp_cli.writers.table import TableOutput
from recexp_cli.writers.text.dialects import make_dialect
from recexp_cli.writers.text.lines import LineFormatter
from recexp_cli.writers.text.table import TextTable, compress_lines

CHUNK_BYTES = 1 << 20


class TextHistory(History):
    def __init__(
        self,
        path: str,
        format: Format,
        run_fields: Sequence[Field],
        keys: Sequence[str],
        report: Callable[[str], None],
    ) -> None:
        super().__init__(path, format, keys)
        self._report = report
        self._is_json = format.name == "jsonl"
        self._names = [field.name for field in run_fields]
        self._newline = "\n"
        self._ends_with_newline = True
        # An empty file lacks only the header.
        self._first_record = next(
            (rows[0] for rows in self._read_records(is_first_pass=True) if rows), None
        )
        if self._first_record is not None and not (names := self._parse_record(self._first_record)):
            raise self.make_error(f"it does not start as {format.name.upper()} in UTF-8 does")
        self._names = self._names if self._first_record is None else names
        self._align_fields(self._names, run_fields)
        self._dialect = make_dialect(format.name, [field.name for field in self.fields], False)
        self._dialect.ending = self._dialect.ending.replace("\n", self._newline)
        self._formatter = LineFormatter(self.fields, self._dialect)
        self._hashes = _hash_records(
            chain.from_iterable(self._read_padded_records()), self._dialect.separator
        )
        self._known_hashes = np.sort(self._hashes)

    def _read_chunks(self, compression: str | None) -> Iterator[bytes]:
        try:
            with _open_decompressed(self.path, compression) as file:
                while chunk := file.read(CHUNK_BYTES):
                    yield chunk
        except (OSError, EOFError, zlib.error, zstd.ZstdError) as error:
            raise self.make_error(f"it cannot be read ({error})") from error

    def _read_records(self, is_first_pass: bool = False) -> Iterator[list[bytes]]:
        splitter = RecordSplitter(quoted=not self._is_json)
        for chunk in self._read_chunks(self.format.compression):
            if is_first_pass and chunk.partition(b"\n")[0].endswith(b"\r"):
                self._newline = "\r\n"
            yield splitter.split_chunk(chunk)
        last = splitter.tail
        is_first_line = is_first_pass or self._first_record == last
        rows = splitter.split_chunk(b"\n") if last else []
        if splitter.open_lines and (is_first_line or splitter.open_lines != [last]):
            raise self.make_error("a quote in it is never closed")
        if is_first_line or (rows and len(self._parse_record(rows[0])) >= len(self._names)):
            yield rows
        elif last and self._ends_with_newline:
            self._report(f"{self.path} ended in half a row, which is left out: {last[:200]!r}")
        self._ends_with_newline = not last

    def _parse_record(self, record: bytes, values: bool = False) -> list[Any]:
        """Return the cells of a CSV `record`, or the keys or `values` of a JSON one.

        Empty if invalid.
        """
        try:
            text = record.decode("utf-8-sig")
            if self._is_json:
                entries = json.loads(text)
                return list(entries.values() if values else entries.keys())
            return next(csv.reader([text], delimiter="\t" if self.format.name == "tsv" else ","))
        except ValueError, AttributeError, csv.Error:
            return []

    def _read_padded_records(self) -> Iterator[list[bytes]]:
        """Yield the existing records, with an empty cell for each of `added_names`."""
        dialect, prefixes = self._dialect, self._dialect.prefixes[len(self._names) :]
        padding = encode_utf8("".join(prefix + dialect.empty for prefix in prefixes))
        header = encode_utf8(
            "".join(dialect.separator + dialect.format_text(name) for name in self.added_names)
        )
        for rows in filter(None, self._read_records()):
            if padding and self._is_json:
                rows = [row.rstrip().removesuffix(b"}") + padding + b"}" for row in rows]
            elif padding:
                rows = [rows[0] + (header or padding), *(row + padding for row in rows[1:])]
                header = b""
            yield rows

    def find_duplicates(self, columns: list[Column]) -> Mask:
        lines = self._formatter.format_lines(columns, self._formatter.is_bulk(len(columns[0])))
        hashes = _hash_records(
            RecordSplitter(quoted=not self._is_json).split_chunk(bytes(lines)),
            self._dialect.separator,
        )
        # The file is parsed for its keys only once a duplicate occurs.
        if self._key_indices and find_known_hashes(hashes, self._known_hashes).any():
            rows = islice(chain.from_iterable(self._read_records()), len(self._hashes))
            keys, scored = np.fromiter(map(self._hash_key, rows), np.dtype((np.int64, 2))).T
            self._known_hashes, self._key_indices = (
                ExistingRows(self._hashes, keys, scored > 0).get_current_hashes(),
                [],
            )
        return find_known_hashes(hashes, self._known_hashes)

    def _hash_key(self, record: bytes) -> tuple[int, bool]:
        """Return the hash of the key of `record`, and whether it has a loss."""
        cells = dict(enumerate(self._parse_record(record, values=True)))
        key = tuple(map(cells.get, self._key_indices))
        return hash(repr(key)), cells.get(self._loss_index or -1) not in (None, "")

    def open_continuation(self, destination: Destination, live: bool) -> TableOutput:
        if self._first_record is None:
            return TextTable(destination, self.format, self.fields, live)
        if self._ends_with_newline and not self.added_names:
            for chunk in self._read_chunks(compression=None):
                destination.write(chunk)
        else:
            for rows in self._read_padded_records():
                lines = self._newline.encode().join([*rows, b""])
                destination.write(compress_lines(lines, self.format.compression))
        return TextTable(destination, self.format, self.fields, live, self._dialect)


def _hash_records(rows: Iterable[bytes], separator: str) -> Hashes:
    """Return a hash of each of `rows` in which 1.0 equals 1, as releases before 2.0 wrote it."""
    end = separator.encode()
    normalized = ((row.removesuffix(b"}") + end).replace(b".0" + end, end) for row in rows)
    return np.fromiter(map(hash, normalized), np.int64)


def _open_decompressed(path: str, compression: str | None) -> Any:
    opener: Any = gzip.open if compression == "gzip" else zstd.open if compression else open
    return opener(path, "rb")
