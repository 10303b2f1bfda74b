"""The result of parsing one time label, and time units."""

import re
from datetime import date
from typing import NamedTuple

from recexp_cli.data.rounds import TimeKey, TimeType

SECOND = 10**9
DAY = 86_400 * SECOND
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_MISSING_LABELS = frozenset(("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null"))


class ParsedTime(NamedTuple):
    """A parsed label. The two keys differ only for a date such as 01/02/2026; None is invalid."""

    time_type: TimeType | None
    day_first: TimeKey | None
    month_first: TimeKey | None
    has_time_zone: bool = False
    # Dates written with dots have the day first.
    dotted: bool = False
    # Correctly ordered, but not a real time, such as week 53 of a year with 52 weeks.
    is_approximate: bool = False


MISSING_TIME = ParsedTime(None, None, None)


def create_parsed_time(
    time_type: TimeType,
    key: TimeKey | None,
    has_time_zone: bool = False,
    is_approximate: bool = False,
) -> ParsedTime:
    """Return a `ParsedTime` whose `key` does not depend on the day/month order."""
    return ParsedTime(time_type, key, key, has_time_zone, is_approximate=is_approximate)


def compute_midnight_key(day: date) -> int:
    """Return the nanoseconds from the Unix epoch to the start of `day`."""
    return (day.toordinal() - _EPOCH_ORDINAL) * DAY


def compute_natural_key(text: str) -> str:
    """Return a key for `text` that sorts run2 before run10, and is equal only for equal text."""

    def prefix_length(digits: re.Match[str]) -> str:
        number = digits[0].lstrip("0")
        return f"\1{chr(min(48 + len(number), 0xD000))}{number}"

    return f"{re.sub('[0-9]+', prefix_length, text)}\0{text}"


def is_missing_label(label: str | None) -> bool:
    return (label or "").strip().lower() in _MISSING_LABELS
