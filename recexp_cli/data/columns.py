"""The column types that the writers accept, and their conversion to Arrow.

Arrow arrays are always built from buffers, because `pyarrow.array` imports pandas if it is
installed, which takes longer than most runs.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
lazy import pyarrow as pa

from recexp_cli.text import encode_utf8

# A pyarrow type, array, schema or table. pyarrow is slow to import and has no type annotations.
type Arrow = Any

_ARROW_NAMES = {
    "integer": "int64",
    "number": "float64",
    "boolean": "bool",
    "text": "string",
    "label": "string",
}


@dataclass(frozen=True)
class Field:
    """One output column. A "label" is text passed through from a text input."""

    name: str
    data_type: Literal["integer", "number", "boolean", "text", "label"] | Arrow


@dataclass(frozen=True)
class Categorical:
    """Dictionary-encoded text: `codes` index `names`, and -1 is null."""

    codes: NDArray[np.int64]
    names: Sequence[str]

    def __len__(self) -> int:
        return len(self.codes)

    def tolist(self) -> list[str | None]:
        return [self.names[code] if code >= 0 else None for code in self.codes.tolist()]


# A 2-D array represents one consecutive numeric field per column. NaN is null.
type Column = NDArray[Any] | Categorical | list[Any] | Arrow


def take_rows(column: Column, rows: NDArray[np.integer[Any]]) -> Column:
    """Return the elements of `column` at the indices `rows`, in that order."""
    if isinstance(column, np.ndarray):
        return column[rows]
    if isinstance(column, Categorical):
        return Categorical(column.codes[rows], column.names)
    if isinstance(column, list):
        return [column[row] for row in rows.tolist()]
    indices = build_primitive_array(rows.astype(np.int64, copy=False))
    base_type = replace_view_types(column.type)
    try:
        if base_type == column.type:
            return column.take(indices)
        return column.cast(base_type).take(indices).cast(column.type)
    except NotImplementedError:  # views nested in lists or structs, and run-end encoding
        array = combine_chunks(column)
        return pa.concat_arrays([array[:0], *(array.slice(row, 1) for row in rows.tolist())])


def slice_column(column: Column, start: int, stop: int) -> Column:
    """Return rows `start` to `stop` - 1 of `column`."""
    if isinstance(column, Categorical):
        return Categorical(column.codes[start:stop], column.names)
    return column[start:stop]


def concatenate_chunks(chunks: Sequence[Any]) -> Any:
    """Concatenate the `chunks` of one column. The last `Categorical` must have all the names."""
    last = chunks[-1]
    if isinstance(last, np.ndarray):
        return np.concatenate(chunks)
    if isinstance(last, Categorical):
        return Categorical(np.concatenate([chunk.codes for chunk in chunks]), last.names)
    arrays = [chunk for chunk in chunks if not isinstance(chunk, list)]
    if not arrays:
        return list(chain(*chunks))
    # Text is a list when read from a few lines, and an Arrow array when read in bulk.
    data_type = next((array.type for array in arrays if array.type != pa.null()), pa.string())
    chunks = [
        build_string_array(chunk) if isinstance(chunk, list) else combine_chunks(chunk)
        for chunk in chunks
    ]
    return pa.concat_arrays(
        [chunk if chunk.type == data_type else chunk.cast(data_type) for chunk in chunks]
    )


def flatten_columns(columns: Sequence[Column]) -> list[Column]:
    """Return `columns` with each 2-D array split into one column per field."""
    return [
        field_column
        for column in columns
        for field_column in (
            column.T if isinstance(column, np.ndarray) and column.ndim == 2 else [column]
        )
    ]


def zip_with_fields(
    fields: Sequence[Field], columns: Sequence[Column]
) -> Iterator[tuple[Field, Column]]:
    """Yield each of `columns` with its field, or with its first field if it is 2-D."""
    field_index = 0
    for column in columns:
        width = column.shape[1] if isinstance(column, np.ndarray) and column.ndim == 2 else 1
        if field_index + width > len(fields):
            raise ValueError(f"more columns than the {len(fields)} fields")
        if width:
            yield fields[field_index], column
        field_index += width
    if field_index < len(fields):
        raise ValueError(f"{field_index} columns for {len(fields)} fields")


def build_primitive_array(values: NDArray[Any], missing: NDArray[np.bool_] | None = None) -> Arrow:
    """Return the 1-D numeric or boolean `values` as an Arrow array, null where `missing`."""
    validity = None
    if missing is not None and missing.any():
        validity = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    is_boolean = values.dtype == np.bool_
    data = np.packbits(values, bitorder="little") if is_boolean else np.ascontiguousarray(values)
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), len(values), [validity, pa.py_buffer(data)]
    )


def build_string_array(cells: Sequence[str | None]) -> Arrow:
    """Return `cells` as an Arrow array of large strings."""
    encoded_cells = [encode_utf8(cell) if cell else b"" for cell in cells]
    offsets = np.cumsum([0, *map(len, encoded_cells)], dtype=np.int64)
    is_valid = np.array([cell is not None for cell in cells], dtype=np.bool_)
    buffers = (np.packbits(is_valid, bitorder="little"), offsets, b"".join(encoded_cells))
    return pa.Array.from_buffers(pa.large_string(), len(cells), list(map(pa.py_buffer, buffers)))


def combine_chunks(array: Arrow) -> Arrow:
    """Return `array` as one contiguous Arrow array, whether or not it is chunked."""
    if not isinstance(array, pa.ChunkedArray):
        return array
    if array.num_chunks == 0:
        return pa.nulls(0, array.type)
    return array.chunk(0) if array.num_chunks == 1 else pa.concat_arrays(array.chunks)


def replace_view_types(type: Arrow) -> Arrow:
    """Return `type` with string and binary views, which Polars writes, replaced by large types.

    Some pyarrow kernels do not support views.
    """
    if pa.types.is_dictionary(type):
        return pa.dictionary(type.index_type, replace_view_types(type.value_type), type.ordered)
    if pa.types.is_string_view(type):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(type) else type


def get_arrow_type(field: Field) -> Arrow:
    """Return the Arrow type in which `field` is written."""
    data_type = field.data_type
    return (
        pa.type_for_alias(_ARROW_NAMES[data_type])
        if isinstance(data_type, str)
        else replace_view_types(data_type)
    )


def build_arrow_schema(fields: Sequence[Field]) -> Arrow:
    return pa.schema([pa.field(encode_utf8(field.name), get_arrow_type(field)) for field in fields])


def build_arrow_array(field: Field, column: Column) -> Arrow:
    """Return `column`, which holds one field, as an Arrow array of the type of `field`."""
    target_type = get_arrow_type(field)
    if isinstance(column, np.ndarray):
        array = build_primitive_array(
            column, np.isnan(column) if column.dtype.kind == "f" else None
        )
    elif isinstance(column, Categorical):
        array = build_string_array(column.names).take(
            build_primitive_array(column.codes, column.codes < 0)
        )
    elif not isinstance(column, list):
        array = combine_chunks(column)
    elif target_type == "float64":
        return build_arrow_array(field, np.array(column, dtype=np.float64))
    elif target_type == "int64" or target_type == "bool":
        values = np.array([cell or 0 for cell in column], dtype=str(target_type))
        array = build_primitive_array(
            values, np.array([cell is None for cell in column], dtype=np.bool_)
        )
    else:
        array = build_string_array(column)
    return array if array.type == target_type else array.cast(target_type)


def build_record_batch(fields: Sequence[Field], schema: Arrow, columns: Sequence[Column]) -> Arrow:
    """Return `columns` as a record batch. `schema` must be `build_arrow_schema(fields)`."""
    arrays = []
    for field, column in zip_with_fields(fields, columns):
        if isinstance(column, np.ndarray) and column.ndim == 2:
            row_count, width = column.shape
            block = build_arrow_array(field, column.ravel(order="F"))
            arrays += [block.slice(index * row_count, row_count) for index in range(width)]
        else:
            arrays.append(build_arrow_array(field, column))
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def build_arrow_table(fields: Sequence[Field], batches: Iterable[list[Column]]) -> Arrow:
    """Return all `batches` of columns as one Arrow table with the given `fields`."""
    schema = build_arrow_schema(fields)
    return pa.Table.from_batches(
        [build_record_batch(fields, schema, batch) for batch in batches], schema
    )
