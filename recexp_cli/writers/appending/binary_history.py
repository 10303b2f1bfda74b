"""Appends to a Parquet or Arrow file. Its footer is last, so its rows are rewritten."""

import os
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
lazy import pyarrow.parquet as pq

from recexp_cli.data.columns import (
    Arrow,
    Column,
    Field,
    build_arrow_array,
    combine_chunks,
    flatten_columns,
    get_arrow_type,
)
from recexp_cli.data.labels import factorize_cells, format_labels, unpack_bitmap, view_as_numpy
from recexp_cli.files import Destination
from recexp_cli.text import encode_utf8
from recexp_cli.writers.appending.duplicates import ExistingRows, Hashes, Mask, find_known_hashes
from recexp_cli.writers.appending.history import History
from recexp_cli.writers.formats import Format
from recexp_cli.writers.opening import create_table
from recexp_cli.writers.table import TableOutput
from recexp_cli.writers.text.arrow_text import unwrap_array

BATCH_CELLS = 1 << 19
_SKETCH_COLUMNS = ("round", "prediction", "loss", "cumulative_loss")
_HASH_MULTIPLIER = 0x2545F4914F6CDD1D


@dataclass
class RowGroup:
    path: str
    number: int | None  # None is the whole file
    ranges: dict[int, tuple[Any, Any]]  # the minimum and maximum of each key column
    sketch: Hashes | None = None  # for each row, a hash of the `_SKETCH_COLUMNS`
    rows: list[ExistingRows] | None = None  # None until they are read

    def may_contain(self, values: dict[int, list[Any]]) -> bool:
        """Return whether the key ranges admit any of the sorted `values` (empty if unknown)."""
        with suppress(TypeError):
            for index, (minimum, maximum) in self.ranges.items():
                position = bisect_left(values[index], minimum)
                if values[index] and (
                    position == len(values[index]) or values[index][position] > maximum
                ):
                    return False
        return True


class BinaryHistory(History):
    """The file's columns keep their types, so a run's columns must convert to them losslessly.

    `parts` are the preceding Parquet files of a directory. If there are any, `path` need not exist.
    """

    def __init__(
        self,
        path: str,
        format: Format,
        run_fields: Sequence[Field],
        keys: Sequence[str],
        parts: Sequence[str] = (),
    ) -> None:
        super().__init__(os.path.dirname(path) + os.sep if parts else path, format, keys)
        self._files = [path] if os.path.exists(path) else []
        files = [*parts, *self._files]
        schema = next(self._read_file(files[-1]))
        self._align_fields(schema.names, run_fields)
        rounds = [index for index, field in enumerate(self.fields) if field.name == "round"]
        self._range_indices = self._key_indices or rounds
        self._narrow_parts: list[str] = []
        self._groups = [group for file in files for group in self._list_row_groups(file)]
        self._known_hashes: Hashes = np.zeros(0, np.int64)
        self._fields_to_convert: dict[int, Field] = {}
        for index, old in enumerate(schema):
            field = Field(old.name, old.type)
            if not pa.types.is_null(old.type) and get_arrow_type(field) != get_arrow_type(
                self.fields[index]
            ):
                self._fields_to_convert[index], self.fields[index] = self.fields[index], field

    @contextmanager
    def _open_file(self, path: str) -> Iterator[Any]:
        try:
            with open(path, "rb") as file:
                yield file
        except (OSError, pa.ArrowException) as error:
            subject, name = "it" if path == self.path else path, self.format.name.title()
            raise self.make_error(f"{subject} cannot be read as {name} ({error})") from error

    def _read_file(self, path: str, group: int | None = None) -> Iterator[Arrow]:
        """Yield the schema of `path`, and then the record batches of `group` or of all groups."""
        with self._open_file(path) as file:
            yield from (
                _read_parquet(file, group) if self.format.name == "parquet" else _read_arrow(file)
            )

    def _list_row_groups(self, path: str) -> list[RowGroup]:
        if self.format.name != "parquet":
            return [RowGroup(path, None, {})]
        with self._open_file(path) as file:
            footer = pq.read_metadata(file)
        names = footer.schema.names
        if path not in self._files and self._lacks_weights(footer):
            self._narrow_parts.append(path)
        keys = {index: self.fields[index].name for index in self._range_indices}
        column_indices = {index: names.index(name) for index, name in keys.items() if name in names}
        return [
            RowGroup(path, number, dict(_read_key_ranges(footer.row_group(number), column_indices)))
            for number in range(footer.num_row_groups)
        ]

    def _lacks_weights(self, footer: Any) -> bool:
        """Return whether the file with `footer` has only columns of `fields`, but not all."""
        if footer.schema.column(footer.num_columns - 1).name == self.fields[-1].name:
            return False
        names = {encode_utf8(field.name).decode() for field in self.fields}
        return set(footer.schema.to_arrow_schema().names) < names

    def widen_parts(self) -> None:
        # Newest first: its columns are those of the history, so a later run finishes after a crash.
        while self._narrow_parts:
            part = self._narrow_parts.pop()
            self._copy_files([part], Destination(part), live=False).commit(sync=True)

    def _read_batches(self, path: str, group: int | None = None) -> Iterator[list[Column]]:
        batches = self._read_file(path, group)
        names = next(batches).names
        step = max(1, BATCH_CELLS // len(names))
        for batch in batches:
            for start in range(0, batch.num_rows, step):
                chunk = batch.slice(start, step)
                columns = dict(zip(names, chunk.columns, strict=True))
                empty = pa.nulls(chunk.num_rows)
                yield [
                    columns.get(encode_utf8(field.name).decode(), empty) for field in self.fields
                ]

    def align_columns(self, columns: list[Column]) -> list[Column]:
        columns = super().align_columns(columns)
        if self._fields_to_convert:
            columns = flatten_columns(columns)
            for index, run_field in self._fields_to_convert.items():
                columns[index] = self._convert_losslessly(
                    build_arrow_array(run_field, columns[index]), self.fields[index]
                )
        return columns

    def _convert_losslessly(self, array: Arrow, field: Field) -> Arrow:
        if array.null_count == len(array):
            return pa.nulls(len(array), get_arrow_type(field))
        try:
            converted = array.cast(get_arrow_type(field))
            # Text that parses as a time is accepted, even if it would be formatted differently.
            is_parsed_time = pa.types.is_string(array.type) and pa.types.is_temporal(converted.type)
            if is_parsed_time or converted.cast(array.type).equals(array):
                return converted
        except pa.ArrowException:
            pass
        raise self.make_error(
            f"its column {field.name} holds {field.data_type}, and this run's {array.type} "
            "would not survive the change"
        )

    def find_duplicates(self, columns: list[Column]) -> Mask:
        """Read only the row groups whose key ranges match, so that cost does not grow with age."""
        arrays = self._to_arrays(columns)
        values = {index: _sort_unique_values(arrays[index]) for index in self._range_indices}
        candidates = [
            candidate
            for candidate in self._groups
            if candidate.rows is None and candidate.may_contain(values)
        ]
        if not any(candidate.rows for candidate in self._groups) and not self._may_repeat(
            arrays, candidates
        ):
            return np.zeros(len(arrays[0]), np.bool_)
        for group in candidates:
            batches = map(self._to_arrays, self._read_batches(group.path, group.number))
            group.rows = list(map(self._hash_existing_rows, batches))
        if candidates and (rows := [chunk for group in self._groups for chunk in group.rows or ()]):
            old = ExistingRows(*map(np.concatenate, zip(*rows, strict=True)))
            self._known_hashes = (
                old.get_current_hashes() if self._key_indices else np.sort(old.hashes)
            )
        return find_known_hashes(_hash_rows(arrays), self._known_hashes)

    def _may_repeat(self, arrays: list[Arrow], groups: list[RowGroup]) -> bool:
        """Return False if the sketches show that no row of `arrays` is in `groups`.

        A forecast's key recurs when it is scored, but on most runs no whole row does.
        """
        indices = [
            index for index, field in enumerate(self.fields) if field.name in _SKETCH_COLUMNS
        ]
        names = [self.fields[index].name for index in indices]
        if not groups or not indices or self.format.name != "parquet":
            return bool(groups)
        new_hashes = np.sort(_hash_rows([arrays[index] for index in indices]))
        for group in groups:
            if group.sketch is None:
                with self._open_file(group.path) as file:
                    old = pq.ParquetFile(file).read_row_group(
                        group.number, names, use_threads=False
                    )
                if old.schema.types != [arrays[index].type for index in indices]:
                    return True
                group.sketch = _hash_rows(list(map(combine_chunks, old.columns)))
        return any(
            find_known_hashes(group.sketch, new_hashes).any()
            for group in groups
            if group.sketch is not None
        )

    def _to_arrays(self, columns: list[Column]) -> list[Arrow]:
        pairs = zip(self.fields, flatten_columns(columns), strict=True)
        return [unwrap_array(build_arrow_array(field, column)) for field, column in pairs]

    def _hash_existing_rows(self, arrays: list[Arrow]) -> ExistingRows:
        hashes, losses = _hash_rows(arrays), arrays[self._loss_index or 0]
        keys = (
            _hash_rows([arrays[index] for index in self._key_indices])
            if self._key_indices
            else hashes
        )
        return ExistingRows(hashes, keys, unpack_bitmap(losses.is_valid(), 1))

    def open_continuation(self, destination: Destination, live: bool) -> TableOutput:
        return self._copy_files(self._files, destination, live)

    def _copy_files(self, files: list[str], destination: Destination, live: bool) -> TableOutput:
        """Return a table at `destination` that has the rows of `files`, with all of `fields`."""
        table = create_table(destination, self.format, self.fields, live)
        try:
            for columns in chain.from_iterable(map(self._read_batches, files)):
                table.write(columns)
        except BaseException:
            table.abort()
            raise
        return table


def _read_key_ranges(
    group: Any, column_indices: dict[int, int]
) -> Iterator[tuple[int, tuple[Any, Any]]]:
    for index, column in column_indices.items():
        statistics = group.column(column).statistics
        if statistics is not None and statistics.has_min_max and not statistics.null_count:
            with suppress(ValueError, OverflowError):  # a time that Python cannot hold
                yield index, (statistics.min, statistics.max)


def _sort_unique_values(array: Arrow) -> list[Any]:
    with suppress(ValueError, OverflowError, TypeError, NotImplementedError):
        return sorted(array.unique().drop_null().to_pylist())
    return []


def _hash_rows(arrays: list[Arrow]) -> Hashes:
    hashes = np.zeros(len(arrays[0]), np.int64)
    for array in arrays:
        if array.type in (pa.float64(), pa.int64()):
            cells, missing = view_as_numpy(array, np.int64)
            cells = cells if missing is None else np.where(missing, _HASH_MULTIPLIER, cells)
        else:
            codes, labels = factorize_cells(array)
            cells = np.array([hash(repr(text)) for text in format_labels(labels)], np.int64)[codes]
        hashes = (hashes ^ cells) * _HASH_MULTIPLIER
        hashes ^= (hashes >> 32) & 0xFFFFFFFF
    return hashes


def _read_parquet(file: Arrow, group: int | None) -> Iterator[Arrow]:
    reader = pq.ParquetFile(file, pre_buffer=False)
    yield reader.schema_arrow
    rows = max(1024, BATCH_CELLS // len(reader.schema_arrow))
    for number in range(reader.num_row_groups) if group is None else [group]:
        yield from reader.iter_batches(rows, [number], use_threads=False)


def _read_arrow(file: Arrow) -> Iterator[Arrow]:
    is_stream = file.read(6) != b"ARROW1"
    file.seek(0)
    reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
    yield reader.schema
    yield from reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
