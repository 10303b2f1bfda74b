"""Converts values of any Arrow type to text. The text never depends on the rest of the batch."""

import json
from functools import lru_cache
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recexp_cli.data.columns import Arrow, build_string_array, combine_chunks, replace_view_types
from recexp_cli.data.labels import view_as_numpy
from recexp_cli.writers.text.line_template import FLOAT_SLOT, LineTemplate

TEXT = pa.large_string()


@lru_cache(maxsize=256)
def make_text_scalar(text: str) -> Arrow:
    # Handing pyarrow a Python string would import pandas.
    return build_string_array([text])[0]


def concatenate_texts(*parts: str | Arrow) -> Arrow:
    """Join the strings and string arrays in `parts` row by row. A null in any gives null."""
    operands = [make_text_scalar(part) if isinstance(part, str) else part for part in parts]
    return pc.binary_join_element_wise(*operands, make_text_scalar(""))


def unwrap_array(array: Arrow) -> Arrow:
    """Return the values of `array` without chunks, dictionaries, run lengths or extension types."""
    array = combine_chunks(array)
    if pa.types.is_dictionary(array.type):
        values = unwrap_array(array.dictionary)
        return values.cast(replace_view_types(values.type)).take(array.indices)
    if pa.types.is_run_end_encoded(array.type):
        return unwrap_array(pc.run_end_decode(array))
    if getattr(array.type, "extension_name", None) == "arrow.uuid":
        return build_string_array([cell and str(cell) for cell in array.to_pylist()])
    return unwrap_array(array.storage) if isinstance(array, pa.ExtensionArray) else array


def is_literal(type: Arrow) -> bool:
    """Return whether values of `type` are numbers or booleans, which no format quotes."""
    predicates = (
        pa.types.is_integer,
        pa.types.is_floating,
        pa.types.is_decimal,
        pa.types.is_boolean,
    )
    return any(predicate(type) for predicate in predicates)


def convert_to_text(array: Arrow, for_json: bool) -> Arrow:
    """Return the unwrapped `array` as large strings. Lists, structs and maps become JSON."""
    type = array.type
    if pa.types.is_floating(type):
        return _format_floats(array, has_infinity=not for_json)
    if pa.types.is_decimal(type) and not 0 <= type.scale <= 6:  # Arrow would write 0E-10.
        return build_string_array(
            [None if cell is None else f"{cell:f}" for cell in array.to_pylist()]
        )
    if pa.types.is_timestamp(type) or pa.types.is_time(type):
        return _format_times(array)
    if pa.types.is_duration(type):
        return concatenate_texts(array.view(pa.int64()).cast(TEXT), type.unit)
    if "binary" in str(type).partition("<")[0]:
        return build_string_array(
            [cell if cell is None else _format_bytes(cell) for cell in array.to_pylist()]
        )
    if pa.types.is_nested(type) and not pa.types.is_union(type):
        return build_string_array(
            [None if cell == "null" else cell for cell in _format_json_cells(array)]
        )
    try:
        return array.cast(TEXT)
    except pa.ArrowNotImplementedError:
        return build_string_array(
            [cell if cell is None else str(cell) for cell in array.to_pylist()]
        )


def _format_floats(array: Arrow, has_infinity: bool) -> Arrow:
    """Return the floats in `array` as text. NaN is null, as is infinity unless `has_infinity`."""
    if not pa.types.is_float64(array.type):
        # Widening through text keeps a float32 0.1 from becoming 0.10000000149011612.
        array = array.cast(pa.float32()).cast(TEXT).cast(pa.float64())
    values, is_null = view_as_numpy(array, np.float64)
    values = values if is_null is None else np.where(is_null, np.nan, values)
    template = LineTemplate(FLOAT_SLOT + b"\n", b"", has_infinity)
    lines = template.fill_rows(len(values), values[None], np.empty((0, len(values)), np.int64), b"")
    return build_string_array([line or None for line in str(lines, "ascii").splitlines()])


def _format_times(array: Arrow) -> Arrow:
    """Return the times in `array` as text, without trailing zeros in fractions of a second."""
    if pa.types.is_timestamp(array.type):
        try:
            return array.cast(pa.timestamp("s", array.type.tz)).cast(TEXT)
        except pa.ArrowInvalid:
            pass  # Some have a fraction, so the slower way is needed.
    try:
        text = array.cast(TEXT)
    except pa.ArrowInvalid:  # This machine does not know the time zone.
        text = concatenate_texts(array.view(pa.timestamp(array.type.unit)).cast(TEXT), "Z")
    return pc.replace_substring_regex(text, r"(\.[0-9]*[1-9])0*|\.0+", r"\1")


def _format_bytes(data: bytes) -> str:
    """Return `data` as text if it is printable UTF-8, and otherwise in hexadecimal."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return "0x" + data.hex()
    return text if text.isprintable() else "0x" + data.hex()


def _format_json_cells(array: Arrow) -> list[str]:
    array = unwrap_array(array)
    type = array.type
    if pa.types.is_map(type):
        array = array.view(pa.list_(pa.struct([type.key_field, type.item_field])))
    if pa.types.is_struct(type):
        members = [
            [
                f"{json.dumps(field.name, ensure_ascii=False)}:{cell}"
                for cell in _format_json_cells(child)
            ]
            for field, child in zip(type, array.flatten(), strict=True)
        ]
        cells = [
            "{" + ",".join(member[row] for member in members) + "}" for row in range(len(array))
        ]
    elif pa.types.is_nested(type) and not pa.types.is_union(type):
        items = iter(_format_json_cells(array.flatten()))
        lengths = pc.list_value_length(array).to_pylist()
        cells = ["[" + ",".join(islice(items, length or 0)) + "]" for length in lengths]
    else:
        texts = convert_to_text(array, for_json=True).to_pylist()
        if is_literal(type):
            return [text or "null" for text in texts]
        return [json.dumps(text, ensure_ascii=False) for text in texts]
    present = array.is_valid().to_pylist()
    return [cell if valid else "null" for cell, valid in zip(cells, present, strict=True)]
