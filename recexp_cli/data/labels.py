"""Conversion of labels to text and to codes, and the names of series."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from recexp_cli.data.columns import Arrow
from recexp_cli.data.rounds import Cells
from recexp_cli.text import quote_csv_cell

_may_need_normalizing = re.compile(r'\.0|T[rR]|F[aA]|"|[^\0-\x7f]').search


def format_labels(cells: Cells) -> list[str | None]:
    """Return `cells` as strings in Python's `str` format, with None for null."""
    if isinstance(cells, list):
        return cells
    if cells.type == "string":
        return list(cells.to_pylist())
    # Python's datetime has no nanoseconds, so pyarrow would import pandas, or fail.
    is_time = str(cells.type).startswith("timestamp")
    try:
        values = (cells.cast("string") if is_time else cells).to_pylist()
    except OverflowError, ValueError:  # A date beyond the year 9999.
        values = cells.cast("string").to_pylist()
    return [cell if cell is None or type(cell) is str else str(cell) for cell in values]


def unpack_bitmap(array: Arrow, buffer_index: int) -> NDArray[np.bool_]:
    """Return the bitmap at `buffer_index` of the Arrow `array` as a boolean array."""
    skipped_bytes, start = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[buffer_index], np.uint8)[skipped_bytes:]
    return np.unpackbits(packed, count=start + len(array), bitorder="little")[start:].view(np.bool_)


def view_as_numpy(array: Arrow, dtype: DTypeLike) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """Return a zero-copy view of the fixed-width `array`, and its null mask or None.

    pyarrow's `to_numpy` would import pandas.
    """
    item_size = np.dtype(dtype).itemsize
    cells = np.frombuffer(array.buffers()[1] or b"", dtype, len(array), array.offset * item_size)
    return cells, ~unpack_bitmap(array, 0) if array.null_count else None


def factorize_cells(cells: Cells) -> tuple[NDArray[Any], Cells]:
    """Return a code for each of `cells`, and the unique cells in order of first appearance."""
    if not isinstance(cells, list):
        try:
            if cells.type != "null":
                encoded_array = cells.dictionary_encode(null_encoding="encode")
                return view_as_numpy(encoded_array.indices, np.int32)[0], encoded_array.dictionary
        except NotImplementedError:  # Lists and structs.
            pass
    texts = format_labels(cells)
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return np.fromiter(map(codes.__getitem__, texts), np.int64, len(texts)), list(codes)


def format_label_rows(columns: Sequence[Cells]) -> list[tuple[str | None, ...]]:
    """Return the rows of `columns` as tuples of text. Equal Arrow cells share one string."""
    texts = []
    for cells in columns:
        if not isinstance(cells, list):
            codes, names = factorize_cells(cells)
            cells = np.array(format_labels(names), object)[codes].tolist()
        texts.append(cells)
    return list(zip(*texts, strict=True))


def normalize_key(text: str) -> str:
    """Normalize `text` so that 7 equals 7.0 and True equals true. 07 and 3.10 are unchanged."""
    if text.endswith("0") and re.fullmatch(r"-?(0|[1-9][0-9]*)\.0+", text):
        return text.partition(".")[0]
    if not text.isascii():  # macOS writes accents as combining characters.
        return unicodedata.normalize("NFC", text)
    return text.lower() if text in ("True", "TRUE", "False", "FALSE") else text


def format_series_name(keys: Sequence[str]) -> str:
    """Return a single key unchanged, and several `keys` as one CSV line."""
    return keys[0] if len(keys) == 1 else ",".join(map(quote_csv_cell, keys))


def parse_series_keys(name: str, key_count: int) -> list[str]:
    """Split the series `name` into its `key_count` normalized keys."""
    keys = (
        [name] if key_count == 1 else next(csv.reader([name])) if '"' in name else name.split(",")
    )
    return list(map(normalize_key, keys)) if _may_need_normalizing(name) else keys


def normalize_series_name(name: str, key_count: int) -> str:
    """Return the canonical form of the series `name`, which has `key_count` keys."""
    if not _may_need_normalizing(name):
        return name
    return format_series_name(parse_series_keys(name, key_count if "," in name else 1))
