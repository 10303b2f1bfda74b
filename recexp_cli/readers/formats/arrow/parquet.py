"""Read Parquet files in bounded memory.

pyarrow buffers several pages, megabytes in total, for every column that it reads. A wide row group
is therefore read a few columns at a time into a spool file, and reassembled by rows.
"""

import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.parquet
lazy import pyarrow.compute as pc

from recexp_cli.errors import RecexpError
from recexp_cli.readers.formats.arrow.batches import (
    BatchSource,
    get_range_index,
    translate_arrow_errors,
    validate_batches,
)
from recexp_cli.readers.formats.arrow.foreign_types import INTERVAL, mask_infinite_dates
from recexp_cli.readers.limits import get_columnar_batch_rows
from recexp_cli.readers.names import ColumnFinder
from recexp_cli.readers.parsing.arrow_arrays import normalize_array
from recexp_cli.readers.streams.directories import has_magic_bytes
from recexp_cli.readers.streams.source import get_source_name

_READ_BUFFER = 1 << 16
_NANOSECONDS = {"day": 86_400 * 10**9, "s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}
_MEMORY_BUDGET = 64 << 20
_MIN_COLUMN_BYTES, _MAX_COLUMN_BYTES = 128 << 10, 4 << 20


def _open_file(path: str, source_name: str, resources: ExitStack) -> tuple[Any, Any]:
    """Return the ParquetFile at `path` and its Arrow schema, with INTERVAL fields tagged."""
    with translate_arrow_errors(source_name, "Parquet"):
        handle = resources.enter_context(pa.OSFile(os.fsencode(path)))
        file = pyarrow.parquet.ParquetFile(handle, pre_buffer=False, buffer_size=_READ_BUFFER)
        schema = file.schema_arrow
        if pa.binary(12) in schema.types:
            interval_columns = {
                field.path for field in file.schema if field.converted_type == "INTERVAL"
            }
            fields = [
                field.with_metadata(INTERVAL) if field.name in interval_columns else field
                for field in schema
            ]
            schema = pa.schema(fields, schema.metadata)
    return file, schema


def open_parquet(path: str, source_name: str, resources: ExitStack) -> BatchSource:
    """Return the record batches of the Parquet file at `path`."""
    file, schema = _open_file(path, source_name, resources)
    batch_size, row_count = get_columnar_batch_rows(len(schema)), file.metadata.num_rows
    # One reader for each row group: a single one keeps every group's buffers until it ends.
    batches = chain.from_iterable(
        _read_row_group(file, group, len(schema), batch_size)
        for group in range(file.num_row_groups)
    )
    checked = validate_batches(batches, source_name, "Parquet")
    return BatchSource(schema, checked, lambda rows_read: rows_read / max(1, row_count), row_count)


def _open_files(paths: Sequence[str]) -> Iterator[tuple[str, Any, Any]]:
    """Yield the path, file and schema of each of `paths`, until one is not Parquet."""
    for path in paths:
        if not has_magic_bytes(path, b"PAR1"):
            return
        with ExitStack() as resources:
            yield path, *_open_file(path, get_source_name(path), resources)


def have_shared_range_index(paths: Sequence[str]) -> bool:
    """Return whether the pandas RangeIndexes of `paths` are slices of one index."""
    starts = set()
    for _, file, schema in _open_files(paths):
        index = get_range_index(schema)
        if index is None or len(index[1]) != file.metadata.num_rows:
            return False
        starts.add(index[1].start)
    return len(paths) in (1, len(starts))


def read_column_bounds(paths: Sequence[str], name: str) -> dict[str, tuple[Any, Any]] | None:
    """Return the minimum and maximum of column `name` by path, or None if it has no order."""
    bounds_by_path, file_count = {}, 0
    for path, file, schema in _open_files(paths):
        file_count += 1
        index = get_range_index(schema)
        if len(columns := ColumnFinder(schema.names, path).find_by_name(name)) == 1:
            with translate_arrow_errors(get_source_name(path), "Parquet"):
                stored = file.read([schema.names[columns[0]]], use_threads=False).column(0)
                cells = mask_infinite_dates(normalize_array(stored.combine_chunks()))
                bounds = pc.min_max(getattr(cells, "storage", cells))
            low, high = map(_get_sort_key, bounds.values())
        elif index and index[1] and ColumnFinder([index[0]], path).find_by_name(name):
            low, high = sorted((index[1][0], index[1][-1]))
        else:
            return None
        if isinstance(low, str) and not all(re.match(r"\d{4}-\d\d", end) for end in (low, high)):
            return None
        if low is not None:
            bounds_by_path[path] = low, high
    is_one_type = len({isinstance(low, str) for low, _ in bounds_by_path.values()}) == 1
    return bounds_by_path if file_count == len(paths) and is_one_type else None


def _get_sort_key(scalar: Any) -> Any:
    """Return the value of `scalar`, with a time in nanoseconds, since parts may differ in unit."""
    if not (scalar.is_valid and pa.types.is_temporal(scalar.type)):
        return scalar.as_py()
    return scalar.value * _NANOSECONDS[getattr(scalar.type, "unit", "day")]  # as_py imports pandas.


def _read_row_group(file: Any, group: int, column_count: int, batch_size: int) -> Iterator[Any]:
    """Yield the batches of row group `group`, each of at most `batch_size` rows."""
    size = file.metadata.row_group(group).total_byte_size
    per_column = min(_MAX_COLUMN_BYTES, _MIN_COLUMN_BYTES + 4 * size // max(1, column_count))
    width = _MEMORY_BUDGET // per_column
    # Nested columns are not numbered as the schema's fields are.
    if column_count <= 2 * width or any(map(pa.types.is_nested, file.schema_arrow.types)):
        yield from file.iter_batches(batch_size, row_groups=[group], use_threads=False)
        return
    with tempfile.SpooledTemporaryFile(_MEMORY_BUDGET // 4) as spool:
        strips = [
            _spool_columns(
                file, group, range(start, min(column_count, start + width)), batch_size, spool
            )
            for start in range(0, column_count, width)
        ]
        for pieces in zip(*strips, strict=True):
            arrays, fields = [], []
            for schema, offset, length in pieces:
                spool.seek(offset)
                arrays += pa.ipc.read_record_batch(pa.py_buffer(spool.read(length)), schema).columns
                fields += schema
            yield _make_batch(arrays, fields)


def _make_batch(arrays: list[Any], fields: list[Any]) -> Any:
    return pa.RecordBatch.from_struct_array(pa.StructArray.from_arrays(arrays, fields=fields))


def _spool_columns(
    file: Any, group: int, columns: range, batch_size: int, spool: Any
) -> list[tuple[Any, int, int]]:
    """Write `columns` of row group `group` to `spool`.

    Return each batch's schema, offset and length.
    """
    pieces: list[tuple[Any, int, int]] = []
    for batch in file.reader.iter_batches(batch_size, [group], list(columns), use_threads=False):
        schema = pieces[0][0] if pieces else batch.schema
        if not pieces:
            encoded = any(map(pa.types.is_dictionary, schema.types))
        if encoded:  # A serialized batch does not include its dictionaries.
            arrays = [normalize_array(array) for array in batch.columns]
            batch = _make_batch(arrays, [pa.field("", array.type) for array in arrays])
            schema = schema if pieces else batch.schema
        message = batch.serialize()
        pieces.append((schema, spool.tell(), len(message)))
        try:
            spool.write(message)
        except OSError as error:
            raise RecexpError(
                f"Cannot write a temporary file: {error.strerror}. Set TMPDIR to another directory."
            ) from error
    return pieces
