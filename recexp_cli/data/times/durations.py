"""Parsing of durations: 36h, 1d 12h, P1DT12H, 06:30:00, and the formats of Python and pandas."""

import re

from recexp_cli.data.times.parsed_time import DAY, SECOND

_UNITS = {
    name: size
    for size, names in (
        (7 * DAY, "w wk wks week weeks"),
        (DAY, "d day days"),
        (3600 * SECOND, "h hr hrs hour hours"),
        (60 * SECOND, "m min mins minute minutes"),
        (SECOND, "s sec secs second seconds"),
        (10**6, "ms millisecond milliseconds"),
        (1000, "us µs microsecond microseconds"),
        (1, "ns nanosecond nanoseconds"),
    )
    for name in names.split()
}
_TERM = r"([0-9]+)(?:\.([0-9]+))? ?([a-zµ]+),? ?"
_DURATION = re.compile(
    rf"(?P<sign>[-+]?)(?P<terms>(?:{_TERM})*)"
    r"(?:\+?(?P<h>[0-9]+):(?P<m>[0-5][0-9])(?::(?P<s>[0-5][0-9])(?:[.,](?P<part>[0-9]+))?)?)?"
)
_ISO = re.compile(r"(-?)p((?:[0-9.]+[wd])*)(?:t((?:[0-9.]+[hms])+))?")


def scale_decimal(integer: str | None, fraction: str | None, unit: int) -> int:
    """Return the decimal number `integer`.`fraction` times `unit`, in exact integer arithmetic."""
    return int(f"{integer or 0}{fraction or ''}") * unit // int(10 ** len(fraction or ""))


def parse_duration(text: str) -> int | None:
    """Return the duration in `text` in nanoseconds, or None if it is not a duration."""
    text = text.lower()
    if iso := _ISO.fullmatch(text):
        text = "".join(iso.groups(""))
    match = _DURATION.fullmatch(text)
    if match is None or not (match["terms"] or match["h"]):
        return None
    terms = re.findall(_TERM, match["terms"])
    if any(unit not in _UNITS for *_, unit in terms):
        return None
    length = sum(
        scale_decimal(integer, fraction, _UNITS[unit]) for integer, fraction, unit in terms
    )
    clock = (int(match["h"] or 0) * 60 + int(match["m"] or 0)) * 60 * SECOND
    clock += scale_decimal(match["s"], match["part"], SECOND)
    if match["sign"] != "-":
        return length + clock
    # An hour before zero is printed as "-1 day, 23:00:00".
    return clock - length if terms else -clock
