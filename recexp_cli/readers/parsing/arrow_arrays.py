"""Convert Arrow arrays to and from NumPy and text using buffers, as pyarrow's methods import
pandas.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
lazy import pyarrow.compute as pc

from recexp_cli.data.columns import build_primitive_array, build_string_array
from recexp_cli.data.labels import format_labels, unpack_bitmap, view_as_numpy


def is_text(data_type: Any) -> bool:
    return data_type in (pa.string(), pa.large_string(), pa.string_view())


def is_numeric(data_type: Any) -> bool:
    return (
        _get_numpy_dtype(data_type) is not None
        or pa.types.is_boolean(data_type)
        or pa.types.is_decimal(data_type)
    )


def get_normalized_type(data_type: Any) -> Any:
    """Return the type that `normalize_array` gives an array of `data_type`."""
    if pa.types.is_dictionary(data_type):
        data_type = data_type.value_type
    return pa.string() if is_text(data_type) else data_type


def normalize_array(array: Any) -> Any:
    """Return `array` without dictionary encoding, with text as `string` and "" as null."""
    if pa.types.is_dictionary(array.type):
        return normalize_array(array.dictionary).take(array.indices)
    if not is_text(array.type):
        return array
    if array.type != pa.string():
        array = array.cast(pa.string())
    _, offsets, characters = array.buffers()
    if not len(array):
        return array
    ends = np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset)
    filled = ends[1:] > ends[:-1]
    if filled.all():
        return array
    if array.null_count:
        filled &= unpack_bitmap(array, 0)
    buffers = [pa.py_buffer(np.packbits(filled, bitorder="little")), pa.py_buffer(ends), characters]
    return pa.Array.from_buffers(pa.string(), len(array), buffers)


@cache
def _get_numpy_dtype(data_type: Any) -> np.dtype[Any] | None:
    if pa.types.is_floating(data_type):
        return np.dtype(f"f{data_type.bit_width // 8}")
    if pa.types.is_integer(data_type):
        return np.dtype(
            f"{'i' if pa.types.is_signed_integer(data_type) else 'u'}{data_type.bit_width // 8}"
        )
    return None


def to_float_matrix(arrays: list[Any]) -> NDArray[np.float64] | None:
    """Return `arrays` as the columns of a matrix if all are float64, else None."""
    if not len(arrays[0]) or set(map(type, arrays)) != {pa.DoubleArray}:
        return None
    tensor = pa.RecordBatch.from_arrays(arrays, [""] * len(arrays)).to_tensor(null_to_nan=True)
    return np.require(np.asarray(tensor.to_numpy()), requirements=["C", "W"])


def copy_numbers(array: Any, out: NDArray[np.float64]) -> bool:
    """Copy `array` into `out`, with NaN for null. Return False if its type is not numeric."""
    data_type = array.type
    if array.null_count == len(out):
        out[:] = np.nan
        return True
    if (dtype := _get_numpy_dtype(data_type)) is not None:
        out[:], missing = view_as_numpy(array, dtype)
    elif pa.types.is_boolean(data_type):
        out[:], missing = (
            unpack_bitmap(array, 1),
            ~unpack_bitmap(array, 0) if array.null_count else None,
        )
    elif pa.types.is_decimal(data_type):  # A direct cast does not give the nearest float.
        return copy_numbers(array.cast(pa.string()).cast(pa.float64()), out)
    else:
        return False
    if missing is not None:
        out[missing] = np.nan
    return True


def to_texts(array: Any) -> list[str | None]:
    """Return the values of `array` as CSV text: 7 for the float 7.0, and true for True."""
    with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
        array = array if array.type == pa.string() else array.cast(pa.string())
    return format_labels(array)


def has_match(array: Any, pattern: str) -> bool:
    return bool(pc.match_substring_regex(array, pattern).true_count)


def from_texts(texts: Sequence[str | None]) -> Any:
    return normalize_array(build_string_array(texts))


def from_numpy(array: NDArray[Any], missing: NDArray[np.bool_] | None = None) -> Any:
    """Return the numbers, booleans or times in `array` as an Arrow array, null where `missing`."""
    if array.dtype.kind in "mM":
        missing = np.isnat(array) if missing is None else missing | np.isnat(array)
        if np.datetime_data(array.dtype)[0] not in ("s", "ms", "us", "ns"):
            array = array.astype(f"{array.dtype.kind}8[s]")
    elif array.dtype.itemsize > 8:
        array = array.astype(np.float64)
    array = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("="))
    if array.dtype.kind not in "mM":
        return build_primitive_array(array, missing)
    return build_primitive_array(array.view(np.int64), missing).view(
        pa.from_numpy_dtype(array.dtype)
    )


def cast_cells(cells: Any, data_type: Any) -> Any:
    """Return `cells` as `data_type`, or as text if that is None. Raise ValueError on failure."""
    if data_type is None:
        return cells if isinstance(cells, list) else from_texts(to_texts(cells))
    try:
        return (from_texts(cells) if isinstance(cells, list) else cells).cast(data_type)
    except pa.ArrowException as error:
        raise ValueError(str(error)) from error
