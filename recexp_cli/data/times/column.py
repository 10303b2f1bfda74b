"""Parsing of a column of time labels, which has one time type and one day/month order."""

import math
import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from recexp_cli.data.rounds import Cells, TimeKey, Times, TimeType
from recexp_cli.data.times.parsed_time import DAY, ParsedTime, compute_natural_key, is_missing_label
from recexp_cli.data.times.parser import parse_time, parse_with_format
from recexp_cli.errors import UsageError
lazy from recexp_cli.data.times.bulk import parse_arrow_times

TIME_TYPE_NAMES = {"number": "numbers", "moment": "dates", "duration": "durations", "text": "text"}


class TimeParser:
    """Parses one column, batch by batch. An ambiguous or invalid label gets no key."""

    def __init__(
        self,
        date_format: str | None = None,
        day_first: bool | None = None,
        needs_distances: bool = False,
    ) -> None:
        """Set `needs_distances` if differences between times matter, and not only their order."""
        self.date_format = date_format
        self.day_first = day_first
        self.time_type: TimeType | None = None
        # Whether a time with a zone has been seen, and a time of day without one.
        self.has_time_zone = self.has_naive_time = False
        # Whether a date has been seen whose value depends on `day_first`.
        self._has_ambiguous_date = False
        self._needs_distances = needs_distances
        if date_format is not None:
            _validate_date_format(date_format)
            if order := re.match(r"[^%]*%([dm])[^%]*%[dm]", date_format):
                self.day_first = order[1] == "d"

    @property
    def is_order_ambiguous(self) -> bool:
        """Whether earlier batches must be parsed again once the day/month order is known."""
        return self._has_ambiguous_date and self.day_first is None

    def parse_cells(self, cells: Cells) -> Times:
        """Parse `cells`, updating the inferred time type and day/month order."""
        if not isinstance(cells, list):
            return parse_arrow_times(cells, self)
        parsed_times = [parse_time(label, self.date_format) for label in cells]
        self.infer_format(parsed_times)
        keys = list(map(self._get_key, cells, parsed_times, strict=False))
        return build_times(self.time_type or "number", keys)

    def infer_format(self, parsed_times: Sequence[ParsedTime]) -> None:
        """Take the type and the day/month order from the first `parsed_times` to show it."""
        if self.time_type is None and 2 * sum(
            candidate.time_type == "text" for candidate in parsed_times
        ) > len(parsed_times):
            self.time_type = "text"  # The first of a column of hashes may be all digits.
        dotted = False
        for parsed in parsed_times:
            self.time_type = self.time_type or parsed.time_type
            if parsed.has_time_zone:
                self.has_time_zone = True
            elif parsed.time_type == "moment" and isinstance(parsed.month_first, int):
                self.has_naive_time |= parsed.month_first % DAY != 0
            if self.day_first is None and parsed.day_first != parsed.month_first:
                self._has_ambiguous_date, dotted = True, dotted or parsed.dotted
                if None in (parsed.day_first, parsed.month_first):
                    self.day_first = parsed.month_first is None
        if dotted and self.day_first is None:
            self.day_first = True

    def _get_key(self, label: str | None, parsed: ParsedTime) -> TimeKey | None:
        """Return the key of `label` under the column's format, or None if it does not fit."""
        if parsed.time_type != self.time_type:
            text = (label or "").strip()
            is_name = parsed.time_type is not None and (
                parsed.time_type != "moment" or text.isalnum()
            )
            return compute_natural_key(text) if self.time_type == "text" and is_name else None
        if (parsed.is_approximate and self._needs_distances) or (
            self.day_first is None and parsed.day_first != parsed.month_first
        ):
            return None
        return parsed.day_first if self.day_first else parsed.month_first

    def describe_error(self, label: str | None) -> str:
        """Return why `label` has no key, as the end of a sentence that begins with the label."""
        parsed = parse_time(label, self.date_format)
        if is_missing_label(label):
            return "is no time. Fill it in, or leave the row out."
        if parsed.time_type != self.time_type:
            return (
                f"cannot be compared with the {TIME_TYPE_NAMES[self.time_type or 'text']} above it."
            )
        if parsed.day_first == parsed.month_first:
            return "cannot be read as a date. Correct it, or give its pattern with --date-format."
        hint = f"--date-format {' or '.join(suggest_date_formats(label))}"
        if self.day_first is None:
            return f"could have the day or the month first. Pass {hint}."
        order = "day" if self.day_first else "month"
        return f"is no date with the {order} first, as the others have it. See {hint}."


def suggest_date_formats(label: str | None) -> tuple[str, str]:
    """Return the day-first and the month-first --date-format for a date such as `label`."""
    separator = next((character for character in label or "" if character in "/.-"), "/")
    year = "%Y" if re.search("[0-9]{4}", label or "") else "%y"
    return separator.join(("%d", "%m", year)), separator.join(("%m", "%d", year))


def _validate_date_format(pattern: str) -> None:
    """Raise UsageError unless `pattern` is a strptime pattern that round-trips a date."""
    sample = datetime(2001, 2, 3).astimezone()
    try:
        formatted = "1" if pattern == "%s" else sample.strftime(pattern)
        if "%" in pattern and parse_time(formatted, pattern).time_type == "moment":
            if "%V" not in pattern:
                parse_with_format(formatted, pattern)
            return
    except ValueError, re.error:
        pass
    raise UsageError(f"--date-format {pattern!r} is no strptime pattern, such as %d/%m/%Y.")


def build_times(time_type: TimeType, keys: Sequence[TimeKey | None]) -> Times:
    """Return the `Times` of `time_type` that have the exact `keys`."""
    if time_type == "text":
        return Times(time_type, np.full(len(keys), np.nan), np.array(keys, dtype=object))
    unit = 1 if time_type == "number" else 1000
    values, remainders = [], []
    for key in keys:
        if isinstance(key, int):
            values.append(float(key // unit))
            remainders.append(key - int(values[-1]) * unit)
        else:
            values.append(math.nan if key is None else float(key))
            remainders.append(0)
    remainder = np.array(remainders, dtype=np.float64) if any(remainders) else None
    return Times(time_type, np.array(values, dtype=np.float64), remainder)


def parse_time_value(
    value: object, date_format: str | None = None, day_first: bool | None = None
) -> tuple[TimeType, TimeKey, float] | None:
    """Return the time type, key and float value of one label, number, date or duration.

    Return None if `value` is empty or ambiguous.
    """
    times = TimeParser(date_format, day_first).parse_cells([None if value is None else str(value)])
    (key,) = times.get_keys()
    return None if key is None else (times.time_type, key, float(times.values[0]))
