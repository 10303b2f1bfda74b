"""Parsing of one time label. Numbers and ISO dates need no regex, so other parsers load lazily."""

import math
import re
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
lazy from fractions import Fraction

from recexp_cli.data.times.parsed_time import (
    MISSING_TIME,
    SECOND,
    ParsedTime,
    compute_midnight_key,
    compute_natural_key,
    create_parsed_time,
    is_missing_label,
)
lazy from recexp_cli.data.times.dates import parse_date
lazy from recexp_cli.data.times.durations import parse_duration

_MAX_TIME_LENGTH = 100
_MAYBE_TIME = r"^[-+p]*t?\d|\d{4}|\d\D+\d|[-']\d\d$|jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec"


@lru_cache(maxsize=4096)
def parse_time(label: str | None, date_format: str | None = None) -> ParsedTime:
    """Parse `label`. If it does not match `date_format`, parse it as if there were no format."""
    if label is None or is_missing_label(label):
        return MISSING_TIME
    text = label.strip()
    if len(text) > _MAX_TIME_LENGTH:
        return create_parsed_time("text", compute_natural_key(text))
    with suppress(ValueError, OverflowError):
        if date_format is not None:
            return parse_with_format(text, date_format)
    with suppress(ValueError):
        if "_" not in text and math.isfinite(number := float(text)):
            return create_parsed_time(
                "number", int(text) if text.lstrip("+-").isdigit() else number
            )
    # fromisoformat drops nanoseconds, and takes any character between the date and the time.
    if text[4:8:3] == "--" and text[10:11] in " T" and text[13:14] in ":" and "." not in text:
        with suppress(ValueError):
            return _convert_datetime(datetime.fromisoformat(text))
    if not re.search(_MAYBE_TIME, text.lower()):
        return create_parsed_time("text", compute_natural_key(text))
    if (duration := parse_duration(text)) is not None:
        return create_parsed_time("duration", duration)
    return parse_date(text) or create_parsed_time("text", compute_natural_key(text))


def _convert_datetime(timestamp: datetime) -> ParsedTime:
    offset = timestamp.utcoffset()
    seconds = timestamp.hour * 3600 + timestamp.minute * 60 + timestamp.second
    seconds -= 0 if offset is None else int(offset.total_seconds())
    key = compute_midnight_key(timestamp) + seconds * SECOND + timestamp.microsecond * 1000
    return create_parsed_time("moment", key, has_time_zone=offset is not None)


def parse_with_format(text: str, pattern: str) -> ParsedTime:
    """Parse `text` with the strptime `pattern`, or as Unix time if it is %s. Raise ValueError."""
    if pattern == "%s":
        # Unix time in seconds or, by its magnitude, in milliseconds, microseconds or nanoseconds.
        magnitude = abs(float(text))
        units = [unit for unit in (SECOND, 10**6, 1000, 1) if magnitude * unit < 1e20]
        if not units or "e" in text.lower():
            raise ValueError(text)
        return create_parsed_time("moment", int(Fraction(text) * units[0]), has_time_zone=True)
    if re.search("%[VWU]", pattern) and not re.search("%[uwaAd]", pattern):
        # strptime ignores a week that has no day.
        text, pattern = f"{text} {int('%U' not in pattern)}", f"{pattern} %w"
    if re.search("%[de]", pattern) and not re.search("%[YyG]", pattern):
        # strptime rejects a day without a year. Its default year is 1900.
        text, pattern = f"{text} 1900", f"{pattern} %Y"
    return _convert_datetime(datetime.strptime(text, pattern))
