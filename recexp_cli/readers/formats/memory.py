"""Read in-memory tables: NumPy arrays, dicts of columns, Arrow, pandas and Polars."""

import datetime
import sys
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.formats.arrow.batches import BatchSource, read_batches_table
from recexp_cli.readers.names import make_default_names, quote_text
from recexp_cli.readers.parsing.arrow_arrays import from_numpy, from_texts
from recexp_cli.readers.parsing.table import Report, Table

SOURCE_NAME = "the table"


def read_memory_table(
    data: Any, report: Report = lambda _: None, source_name: str = SOURCE_NAME
) -> Table:
    """Return the in-memory table `data` as a Table."""
    index_columns = 0
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series):
        data, index_columns = _convert_pandas(pandas, data)
    elif isinstance(data, Mapping):
        data = _convert_columns([str(name) for name in data], list(data.values()))
    elif hasattr(data, "to_arrow"):
        data = data.to_frame() if hasattr(data, "to_frame") else data
        is_polars = hasattr(data, "get_columns")
        data = _convert_columns(data.columns, data.get_columns()) if is_polars else data.to_arrow()
    elif isinstance(data, np.ndarray | list | tuple):
        data = _convert_array(data)
    if not hasattr(data, "__arrow_c_stream__"):
        raise UsageError(
            f"A {type(data).__name__} is not a table. Pass a NumPy array, a dict of columns, "
            "an Arrow table, or a pandas or Polars frame."
        )
    reader = pa.RecordBatchReader.from_stream(data)
    row_count = getattr(data, "num_rows", None)
    batches = BatchSource(
        reader.schema,
        iter(reader),
        lambda rows_read: rows_read / row_count if row_count else None,
        row_count,
    )
    table = read_batches_table(source_name, batches, False, report)
    table.known_labels |= frozenset(range(index_columns))
    return table


def _convert_pandas(pandas: Any, data: Any) -> tuple[Any, int]:
    """Return `data` as an Arrow table that starts with its index, and the number of index columns.

    An unnamed integer index is omitted.
    """
    frame = pandas.DataFrame(data)
    index = frame.index
    is_row_number = index.name is None and index.dtype.kind in "iu"
    levels = [] if is_row_number or (frame.empty and not any(index.names)) else range(index.nlevels)
    keys = [index.get_level_values(level) for level in levels]
    keys = [key for key in keys if key.name is None or key.name not in frame.columns]
    names = ["" if key.name is None else str(key.name) for key in keys]
    names += map(str, frame.columns)
    columns = [*keys, *(column for _, column in frame.items())]
    return _convert_columns(names, [_convert_series(pandas, series) for series in columns]), len(
        keys
    )


def _convert_series(pandas: Any, series: Any) -> Any:
    """Return the pandas Series or Index `series` as an Arrow array."""
    # An empty object column is assumed to be text, as most non-empty ones are.
    data_type = pa.string() if not len(series) and series.dtype == object else None
    try:
        return pa.array(series, data_type, from_pandas=True)
    except pa.ArrowException, OverflowError:  # Mixed types: parsing reports the invalid cell.
        return from_texts([None if pandas.isna(cell) is True else str(cell) for cell in series])


def _convert_array(data: Any) -> Any:
    """Return a 2-D array, structured array or list of rows `data` as an Arrow table."""
    if not isinstance(data, np.ndarray):
        if data and all(isinstance(row, Mapping) for row in data):
            keys = list({key: None for row in data for key in row})
            return _convert_columns(
                list(map(str, keys)), [[r.get(key) for r in data] for key in keys]
            )
        data = np.array(data, dtype=object)
    if data.dtype.names:
        return _convert_columns(list(data.dtype.names), [data[name] for name in data.dtype.names])
    if data.ndim != 2:
        raise UsageError(
            f"The array has shape {data.shape}. It needs a row for each round and a column for "
            "each expert."
        )
    data = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    return _convert_columns(make_default_names(data.shape[1]), list(data.T))


def _convert_columns(names: list[str], columns: list[Any]) -> Any:
    """Return an Arrow table of `columns` called `names`, which must have equal lengths."""
    arrays = [_convert_column(name, column) for name, column in zip(names, columns, strict=True)]
    for name, array in zip(names, arrays, strict=True):
        if len(array) != len(arrays[0]):
            raise RecexpError(
                f"In {SOURCE_NAME}, column {quote_text(name)} has {len(array)} rows and "
                f"{quote_text(names[0])} has {len(arrays[0])}."
            )
    # Table.from_arrays would import pandas.
    struct = pa.StructArray.from_arrays(arrays, names=names)
    return pa.Table.from_batches([pa.RecordBatch.from_struct_array(struct)])


def _convert_column(name: str, column: Any) -> Any:
    """Return the sequence `column` as an Arrow array. `name` is used in errors."""
    if hasattr(column, "to_arrow"):
        # Arrow has none of these Polars types.
        is_foreign = str(getattr(column, "dtype", "")) in ("Object", "Int128", "UInt128")
        return (
            _convert_objects(column.to_list())
            if is_foreign
            else _convert_column(name, column.to_arrow())
        )
    if isinstance(column, pa.ChunkedArray):
        return column.combine_chunks()
    if isinstance(column, pa.Array):
        return column
    array = np.asanyarray(column, dtype=None if hasattr(column, "dtype") else object)
    if array.ndim != 1 or array.dtype.kind == "c":
        raise UsageError(
            f"In {SOURCE_NAME}, column {quote_text(name)} is not a sequence of plain cells."
        )
    if array.dtype.kind in "biufmM":
        mask = np.ma.getmaskarray(array) if hasattr(array, "mask") else None
        return from_numpy(np.asarray(array), mask)
    return _convert_objects(array.tolist())


def _convert_objects(cells: list[Any]) -> Any:
    """Return the Python objects `cells` as an Arrow array of numbers, dates or text."""
    missing = np.array([c is None or (isinstance(c, float) and c != c) for c in cells], dtype=bool)
    present = [cell for cell, is_missing in zip(cells, missing, strict=True) if not is_missing]
    if not present:
        return pa.nulls(len(cells))
    if (numbers := _convert_numbers(present)) is not None:
        filled = np.zeros(len(cells), numbers.dtype)
        filled[~missing] = numbers
        return from_numpy(filled, missing)
    texts = from_texts(
        [None if m else format_object(c) for c, m in zip(cells, missing, strict=True)]
    )
    if set(map(type, present)) == {datetime.date}:
        return texts.cast(pa.date32())
    if all(isinstance(cell, datetime.datetime) and cell.tzinfo is None for cell in present):
        return texts.cast(pa.timestamp("us"))
    return texts


def _convert_numbers(cells: list[Any]) -> Any:
    """Return `cells` as a NumPy array, or None if they are not all numbers that one can hold."""
    if not all(isinstance(cell, Real | np.bool_) for cell in cells):
        return None
    numbers = np.array(cells)
    if numbers.dtype.kind not in "iu" and set(map(type, cells)) == {int}:
        return None  # Integers beyond 64 bits. As floats, distinct keys would be equal.
    return numbers.astype(np.float64) if numbers.dtype == object else numbers


def format_object(cell: Any) -> str:
    """Return the Python object `cell` as text. Bytes must be UTF-8."""
    try:
        return cell.decode() if isinstance(cell, bytes) else str(cell)
    except UnicodeDecodeError:
        raise RecexpError(f"The bytes {cell[:40]!r} are not UTF-8. Save them as str.") from None
