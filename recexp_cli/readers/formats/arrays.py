"""Reader for NumPy .npy and .npz files. Object arrays are never unpickled."""

import io
import zipfile
from contextlib import suppress
from typing import Any

import numpy as np

from recexp_cli.diagnostics import DataError
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.formats.memory import format_object, read_memory_table
from recexp_cli.readers.limits import validate_decompressed_size
from recexp_cli.readers.names import format_names, make_default_names
from recexp_cli.readers.parsing.table import Report, Table, validate_width

_MAX_PLAUSIBLE_COLUMNS, _MAX_COLUMNS_PER_ROW = 20, 3


def is_npz(content: bytes) -> bool:
    """Return whether the zip archive `content` contains only .npy members."""
    with suppress(zipfile.BadZipFile, NotImplementedError, ValueError):
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
        return all(name.endswith(".npy") for name in names)
    return b".npy" in content[:300]


def read_numpy_table(content: bytes, source_name: str, report: Report) -> Table:
    """Return the arrays in `content` as a Table: a vector is a column, a matrix row a round."""
    arrays = _load_arrays(content, source_name)
    if unsupported := [name for name, array in arrays.items() if array.ndim not in (1, 2)]:
        shapes = format_names([f"{n or 'it'} has shape {arrays.pop(n).shape}" for n in unsupported])
        if not arrays:
            raise RecexpError(f"{source_name} holds no vector and no matrix: {shapes}.")
        report(f"{source_name}: skipped arrays that are not vectors or matrices ({shapes}).")
    columns = _split_columns(arrays, source_name, report)
    max_length = max(map(len, columns.values()), default=0)
    if short_columns := [name for name, column in columns.items() if len(column) < max_length]:
        names = format_names(short_columns)
        report(f"{source_name}: {names} end before row {max_length:,}, and are missing from there.")
    for name in short_columns:
        columns[name] = columns[name].tolist() + [None] * (max_length - len(columns[name]))
    try:
        return read_memory_table(columns, report, source_name)
    except UsageError as error:
        raise RecexpError(str(error)) from None


def _split_columns(arrays: dict[str, Any], source_name: str, report: Report) -> dict[str, Any]:
    """Return the vectors, record fields and matrix columns of `arrays`, by name."""
    vectors = {name: array for name, array in arrays.items() if array.ndim == 1}
    columns: dict[str, Any] = {}
    matrix_names = [name for name in arrays if name not in vectors]
    for name in matrix_names:
        row_count, width = arrays[name].shape
        validate_width(width, source_name)
        if len(matrix_names) > 1:
            names = [f"{name}_{number + 1}" for number in range(width)]
        elif width == row_count or not (names := _pop_column_names(vectors, width)):
            names = make_default_names(width)
            if width > max(_MAX_PLAUSIBLE_COLUMNS, _MAX_COLUMNS_PER_ROW * row_count):
                message = f"{source_name} has {row_count:,} rounds of {width:,} experts."
                hint = "If each row is an expert, save the transpose."
                report(DataError("layout", f"{message} {hint}"))
        columns |= dict(zip(names, arrays[name].T, strict=True))
    for name, vector in vectors.items():
        columns |= _split_fields(name or "e1", vector)
    return columns


def _split_fields(name: str, vector: Any) -> dict[str, Any]:
    """Return the fields of a structured `vector`, or else `vector` under `name`."""
    return {field: vector[field] for field in vector.dtype.names or ()} or {name: vector}


def _pop_column_names(vectors: dict[str, Any], width: int) -> list[str]:
    """Remove and return the only one of `vectors` that is `width` distinct strings, if any."""
    keys = [
        key for key, array in vectors.items() if array.dtype.kind in "SU" and len(array) == width
    ]
    if len(keys) != 1 or len(set(vectors[keys[0]])) != width:
        return []
    return list(map(format_object, vectors.pop(keys[0]).tolist()))


def _load_arrays(content: bytes, source_name: str) -> dict[str, Any]:
    """Return the arrays in `content` by name. The single array of a .npy file is named ""."""
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"": loaded}
        if (size := sum(member.file_size for member in loaded.zip.infolist())) > len(content):
            validate_decompressed_size(size, source_name)
        return {name: np.asarray(array) for name, array in loaded.items()}
    except RecexpError:
        raise
    except Exception as error:  # NumPy and zipfile raise many exception types on corrupt input.
        message = f"is a truncated or damaged NumPy file ({error})."
        if "allow_pickle" in str(error):
            message = "holds Python objects, which are never unpickled. Save arrays of numbers."
        raise RecexpError(f"{source_name} {message}") from error
