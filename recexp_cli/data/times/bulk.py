"""Vectorized time parsing for Arrow arrays. The results equal those of parsing each label."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
lazy import pyarrow.compute as pc

from recexp_cli.data.columns import Arrow
from recexp_cli.data.labels import factorize_cells, format_labels, view_as_numpy
from recexp_cli.data.rounds import Cells, Times, TimeType
from recexp_cli.data.times.parsed_time import DAY, SECOND, ParsedTime, create_parsed_time
from recexp_cli.data.times.parser import parse_time

_NANOSECONDS = {"s": SECOND, "ms": 10**6, "us": 1000, "ns": 1}
_MAX_EXACT_INTEGER = 2**53
_CLOCK_SAMPLE_ROWS = 64
# Years 1 to 9999 in microseconds. DuckDB's infinite dates lie beyond.
_MIN_MICROSECONDS, _MAX_MICROSECONDS = -62_135_596_800e6, 253_402_300_800e6
_DATE_AND_TIME_PATTERN = (
    r"^(?P<day>\d{1,4}[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4}),?"
    r"[ T](?P<clock>\d\d?:\d\d[^ ]*(?: [^ -][^ ]*)?)(?: - .{1,40})?$"
)


class LabelReader(Protocol):
    """The fallback parser for labels that Arrow cannot cast."""

    date_format: str | None
    time_type: TimeType | None

    def parse_cells(self, cells: Cells) -> Times: ...

    def infer_format(self, parsed_times: Sequence[ParsedTime]) -> None: ...


def parse_arrow_times(array: Arrow, reader: LabelReader) -> Times:
    """Parse the Arrow `array` as times, updating the format that `reader` has inferred."""
    is_number = pa.types.is_integer(array.type) or pa.types.is_floating(array.type)
    if array.type == pa.string() and reader.date_format is None:
        array = _cast_strings(array, reader)
    times = None if is_number and reader.date_format else _convert_typed_array(array)
    if times is not None and reader.time_type in (None, times.time_type):
        zoned = getattr(array.type, "tz", None) is not None
        has_time_of_day = (times.values[:_CLOCK_SAMPLE_ROWS] % (DAY // 1000) > 0).any()
        reader.infer_format([create_parsed_time(times.time_type, int(has_time_of_day), zoned)])
        return times
    is_dated = (
        array.type == pa.string() and reader.date_format is None and _contains_dates(array, reader)
    )
    return (is_dated and _parse_date_and_time(array, reader)) or _parse_unique_labels(array, reader)


def _contains_dates(texts: Arrow, reader: LabelReader) -> bool:
    return (
        len(texts) > 0 and (reader.time_type or parse_time(texts[0].as_py()).time_type) == "moment"
    )


def _parse_unique_labels(array: Arrow, reader: LabelReader, prefix: str = "") -> Times:
    """Parse each unique label of `array` once, with `prefix` prepended."""
    codes, cells = factorize_cells(array)
    return reader.parse_cells([text and prefix + text for text in format_labels(cells)]).take_rows(
        codes
    )


def _parse_date_and_time(texts: Arrow, reader: LabelReader) -> Times | None:
    """Parse the dates and times of day in `texts` separately, as each has few unique values.

    Return None if a label does not fit that form.
    """
    if pc.extract_regex(texts[:1], _DATE_AND_TIME_PATTERN).null_count:
        return None
    if (fields := pc.extract_regex(texts, _DATE_AND_TIME_PATTERN)).null_count:
        return None
    times_of_day = _parse_unique_labels(fields.field("clock"), reader, "1970-01-01 ")
    if times_of_day.remainder is not None or times_of_day.get_missing_mask().any():
        return None
    days = _parse_unique_labels(fields.field("day"), reader)
    days.values += times_of_day.values
    return (
        None
        if days.remainder is not None or (np.abs(days.values) >= _MAX_EXACT_INTEGER).any()
        else days
    )


def _cast_strings(texts: Arrow, reader: LabelReader) -> Arrow:
    """Cast `texts` to numbers or timestamps if all are plain numbers or all are ISO dates."""
    label = texts[0].as_py() if len(texts) else None
    first, target_types = parse_time(label), []
    if first.time_type == "number" and reader.time_type in (None, "number"):
        target_types = [pa.int64() if isinstance(first.day_first, int) else pa.float64()]
    elif reader.time_type in (None, "moment") and re.match(r"\d{4}-\d\d-\d\d", label or ""):
        target_types = [pa.timestamp("ns", "UTC" if first.has_time_zone else None)]
    for target_type in target_types:
        with suppress(pa.ArrowInvalid):
            cast = texts.cast(target_type)
            if (
                target_type != pa.float64()
                or np.abs(view_as_numpy(cast, np.float64)[0]).max() < _MAX_EXACT_INTEGER
            ):
                return cast
    return texts


def _convert_typed_array(array: Arrow) -> Times | None:
    """Return the times in a numeric or temporal `array`, or None for another type."""
    data_type = array.type
    if data_type == pa.float64():
        numbers, missing = view_as_numpy(array, np.float64)
        return _build_times("number", np.where(np.isinf(numbers), np.nan, numbers), None, missing)
    if pa.types.is_integer(data_type):
        sign = "i" if pa.types.is_signed_integer(data_type) else "u"
        counts, missing = view_as_numpy(array, f"{sign}{data_type.bit_width // 8}")
        values, remainder = _split_integers(counts)
        return _build_times("number", values, remainder, missing)
    if not pa.types.is_temporal(data_type) or pa.types.is_interval(data_type):
        return None
    counts, missing = view_as_numpy(array, f"i{data_type.bit_width // 8}")
    unit = DAY if data_type == pa.date32() else _NANOSECONDS[getattr(data_type, "unit", "ms")]
    if unit == 1:
        microseconds = counts // 1000
        values, remainder = _split_integers(microseconds)
        remainder = (
            counts - (microseconds if remainder is None else microseconds - remainder) * 1000
        )
    else:
        values, remainder = counts * float(unit // 1000), None
        values[(values < _MIN_MICROSECONDS) | (values >= _MAX_MICROSECONDS)] = np.nan
        if unit == 1000:
            remainder = _split_integers(counts)[1]
            remainder = None if remainder is None else remainder * 1000
    is_timestamp = pa.types.is_timestamp(data_type) or pa.types.is_date(data_type)
    return _build_times("moment" if is_timestamp else "duration", values, remainder, missing)


def _split_integers(counts: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.int64] | None]:
    """Return the nearest float to each of `counts`, and the remainders (None if all are 0)."""
    values = counts.astype(np.float64)
    if not len(values) or -_MAX_EXACT_INTEGER < values.min() <= values.max() < _MAX_EXACT_INTEGER:
        return values, None
    low_bits = counts & 0xFFF
    return values, ((counts - low_bits).astype(np.float64) - values).astype(
        np.int64
    ) + low_bits.astype(np.int64)


def _build_times(
    time_type: TimeType,
    values: NDArray[np.float64],
    remainder: NDArray[np.int64] | None,
    missing: NDArray[np.bool_] | None,
) -> Times:
    if missing is not None:
        values[missing] = np.nan
    return Times(
        time_type,
        values,
        remainder.astype(np.float64) if remainder is not None and remainder.any() else None,
    )
