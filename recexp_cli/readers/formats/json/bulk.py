"""Parse flat JSON Lines objects with pyarrow, if they have the types of the first row."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.json

from recexp_cli.readers.parsing.arrow_arrays import normalize_array


def parse_chunk(
    chunk: bytes,
    line_count: int,
    keys: Mapping[str, int],
    numeric: Sequence[int],
    textual: Sequence[int],
) -> dict[int, Any] | None:
    """Return the `numeric` and `textual` columns of `chunk`, or None to use the Python parser."""
    if not chunk.startswith(b"{") or chunk.count(b"}\n{") != line_count - 1:
        return None
    required_columns, labels = {*numeric, *textual}, set(textual)
    # pyarrow accepts Inf and -NaN, which Python rejects, and converts the label -0 to 0.
    if any(re.search(pattern, chunk) for pattern in (rb"Inf\b", rb"-NaN", rb"-0[\s,}]")):
        return None
    try:
        first = json.loads(chunk[: chunk.index(b"\n")])
        if not required_columns <= set(keys.values()) or not first.keys() <= keys.keys():
            return None
        types = [
            (key, _get_arrow_type(first.get(key), column in labels)) for key, column in keys.items()
        ]
        table = pyarrow.json.read_json(
            pa.BufferReader(chunk),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(chunk) + 1),
            pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior="error"),
        )
    except ValueError, RecursionError, pa.ArrowException:
        return None
    if table.num_rows != line_count:
        return None
    arrays = {
        column: table[key].chunk(0) for key, column in keys.items() if column in required_columns
    }
    return {
        column: normalize_array(array.cast(pa.string()) if column in labels else array)
        for column, array in arrays.items()
    }


def _get_arrow_type(first_value: Any, is_label: bool) -> Any:
    """Return the Arrow type for `first_value`.

    A label is never a float, which would alter its text.
    """
    if isinstance(first_value, bool):
        return pa.bool_()
    if is_label:
        return pa.int64() if isinstance(first_value, int) else pa.string()
    return pa.string() if isinstance(first_value, str) else pa.float64()
