"""Convert pandas periods and DuckDB intervals and infinite dates to their displayed values."""

import json
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from recexp_cli.readers.parsing.arrow_arrays import from_texts
from recexp_cli.text import format_count

# Field metadata for a Parquet INTERVAL, which pyarrow returns as twelve bytes.
INTERVAL = {b"recexp:type": b"interval"}
# Maps pandas period aliases, current and former, to NumPy datetime units.
_UNITS = {
    "Y": "Y",
    "A": "Y",
    "M": "M",
    "D": "D",
    "h": "h",
    "H": "h",
    "min": "m",
    "T": "m",
    "s": "s",
    "S": "s",
    "ms": "ms",
    "L": "ms",
    "us": "us",
    "U": "us",
    "ns": "ns",
    "N": "ns",
}
# Weekly period 0 with anchor SUN ends four days before 1970-01-01.
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")


def get_text_formatter(field: Any) -> Callable[[Any], Any] | None:
    """Return a function that formats a period or interval `field` as text, else None."""
    metadata = field.metadata or {}
    format_cell: Callable[[Any], str] | None = None
    if getattr(field.type, "extension_name", None) == "pandas.period":
        format_cell = _make_period_formatter(field.type.freq)
    elif metadata.get(b"ARROW:extension:name") == b"pandas.period":
        format_cell = _make_period_formatter(
            json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
        )
    elif metadata == INTERVAL:
        format_cell = _format_interval
    if format_cell is None:
        return None

    def format_array(array: Any) -> Any:
        cells = getattr(array, "storage", array).to_pylist()
        formatted = {cell: None if cell is None else format_cell(cell) for cell in set(cells)}
        return from_texts([formatted[cell] for cell in cells])

    return format_array


def _make_period_formatter(frequency: str) -> Callable[[int], str]:
    """Return a function that formats a period ordinal (periods since 1970) at `frequency`."""
    unit, _, anchor = frequency.lstrip("0123456789").partition("-")
    start = np.datetime64("1970-01-01")

    def format_period(ordinal: int) -> str:
        if unit == "Q":
            return f"{1970 + ordinal // 4}Q{ordinal % 4 + 1}"
        if unit == "W":
            last = start + np.timedelta64(7 * ordinal + _WEEKDAYS.index(anchor) - 4, "D")
            return f"{last - np.timedelta64(6, 'D')}/{last}"
        if unit == "B":
            return str(np.busday_offset(start, ordinal))
        if unit not in _UNITS:
            return str(ordinal)
        timestamp = np.array(ordinal).astype(f"M8[{_UNITS[unit]}]")
        return str(timestamp.astype("M8[m]") if unit in "hH" else timestamp).replace("T", " ")

    return format_period


def _format_interval(cell: bytes) -> str:
    """Format the 12-byte Parquet INTERVAL `cell` as DuckDB displays it."""
    months, days, milliseconds = struct.unpack("<III", cell)
    minutes, milliseconds = divmod(milliseconds, 60_000)
    fraction = f".{milliseconds % 1000:03}" if milliseconds % 1000 else ""
    clock = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds // 1000:02}{fraction}"
    calendar = [
        format_count(count, unit) for count, unit in ((months, "month"), (days, "day")) if count
    ]
    return " ".join([*calendar, clock]).replace(",", "").removesuffix(" 00:00:00")


def mask_infinite_dates(array: Any) -> Any:
    """Return `array` with infinite dates, which DuckDB stores as extreme integers, set to null."""
    if not (pa.types.is_date32(array.type) or pa.types.is_timestamp(array.type)) or not len(array):
        return array
    dtype = np.dtype(f"i{array.type.bit_width // 8}")
    counts = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    largest = np.iinfo(dtype).max
    if -largest < counts.min() and counts.max() < largest:
        return array
    is_valid = (counts < largest) & (counts > -largest)
    if array.null_count:
        is_valid &= np.array(array.is_valid().to_pylist())
    validity = pa.py_buffer(np.packbits(is_valid, bitorder="little"))
    return pa.Array.from_buffers(array.type, len(array), [validity, pa.py_buffer(counts)])
