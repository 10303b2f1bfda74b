"""Parsing of dates in common written formats. A period or a range is parsed as its start."""

import re
import unicodedata
from datetime import date
from functools import lru_cache

from recexp_cli.data.times.durations import scale_decimal
from recexp_cli.data.times.parsed_time import (
    DAY,
    SECOND,
    ParsedTime,
    compute_midnight_key,
    create_parsed_time,
)

# English, German, French, Spanish, Italian, Portuguese and Dutch, without their accents.
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name[:3], name[:4], name)
    if spelling != "jui"
}
# Hours east of Greenwich. CST is taken for Chicago's, and IST, which three share, is left out.
_ZONES = {
    name: hours
    for hours, names in (
        *((0, "z utc gmt wet"), (1, "west bst cet"), (2, "cest eet"), (3, "eest msk"), (9, "jst")),
        *((10, "aest"), (11, "aedt"), (12, "nzst"), (13, "nzdt")),
        *((-4, "edt"), (-5, "est cdt"), (-6, "cst mdt"), (-7, "mst pdt"), (-8, "pst")),
    )
    for name in names.split()
}
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b"
_TIME_OF_DAY = re.compile(
    r"(?P<h>\d\d?)(?:[:.-]?(?P<m>[0-5]\d)(?:[:.-]?(?P<s>[0-5]\d|60)(?:[.,](?P<part>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?\(?(?P<zone>[a-z]{1,4})? ?"
    r"(?:(?P<sign>[-+])(?P<zh>[01]?\d)(?::?(?P<zm>[0-5]\d))?)?\)?(?: ?[(\[][a-z_/ ]+[)\]]| utc)?"
)
# The boundary between the date and the time of day.
_DATE_TIME_SEPARATOR = re.compile(
    r"(?<=\d)[t_](?=\d\d)|(?:,? at |,? |(?<=\d{4}):(?=\d\d:))(?=\d\d?(?::\d| ?[ap]\.?m\b))"
    r"|(?<=\d[-/.]\d\d) (?=\d\d(?:z|[-+.]\d|$))|(?<=\.\d{4}) (?=\d\d?\.\d\d)"
)
_SPAN = re.compile(r" (?:-+|\u2013|to) |(?<=[\dz])/(?=\d{4}-\d\d|p)")
_YEAR_LAST = re.compile(rf"({_WEEKDAY} )?([a-z]+ \d\d?) (\d\d:.+) (\d{{4}})")
_YEAR = r"(?P<y>[12]\d{3})"
_ANY_YEAR = r"'?(?P<y>\d{4}|\d\d)"
_NAME = r"(?P<name>[a-z]{3,10})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|er|\.)?"
_SEPARATOR = r"(?: de |,? |[-/.])?"
_DATES = [
    re.compile(pattern)
    for pattern in (
        r"(?P<y>\d{4})(?:[-/._年]|\. )(?P<m>\d\d?)(?:[-/._月]|\. )(?P<d>\d\d?)[日.]?",
        rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?{_ANY_YEAR}",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
        rf"{_YEAR}(?:[-/年]|[- ]?m)(?P<m>\d\d?)月?",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[-/ :.]?(?P<unit>[qhsw])(?P<n>\d\d?)(?:-?(?P<weekday>[1-7]))?",
        rf"(?P<unit>[qhw])(?P<n>\d\d?)[-/ ]{_YEAR}",
        rf"(?P<unit>q)(?P<n>[1-4])[-/ ]{_ANY_YEAR}",
        rf"(?P<n>[1-4])(?P<unit>q)[-/ ]?{_ANY_YEAR}",
        rf"{_DAY}{_SEPARATOR}{_NAME}{_SEPARATOR}{_ANY_YEAR}",
        rf"{_NAME}{_SEPARATOR}{_YEAR}",
        rf"{_NAME}(?:-| ?(?=')){_ANY_YEAR}",  # Jan-31 is how spreadsheets write a month.
        rf"{_NAME}{_SEPARATOR}{_DAY}(?:, ?|[-/ ]){_ANY_YEAR}",
        rf"{_YEAR}{_SEPARATOR}{_NAME}(?:{_SEPARATOR}{_DAY})?",
    )
]
_INVALID_DATE = create_parsed_time("moment", None)


def parse_date(label: str) -> ParsedTime | None:
    """Parse `label` as a date, or return None. An invalid date gives a result with no keys."""
    decomposed = unicodedata.normalize("NFKD", label.lower())
    text = " ".join(re.sub("[\u0300-\u036f]", "", decomposed).split())
    start = _SPAN.split(text, 1)[0]
    if unix := _YEAR_LAST.fullmatch(start):
        start = f"{unix[2]} {unix[4]} {unix[3]}"
    day, *time_texts = _DATE_TIME_SEPARATOR.split(start, 1)
    parsed = _parse_day(day)
    if parsed is None:
        return _INVALID_DATE if _resembles_date(text) else None
    if not time_texts:
        return parsed
    if (time := parse_time_of_day(time_texts[0])) is None:
        return _INVALID_DATE
    day_first, month_first = (
        key + time[0] if isinstance(key, int) else None for key in parsed[1:3]
    )
    return parsed._replace(day_first=day_first, month_first=month_first, has_time_zone=time[1])


def _resembles_date(text: str) -> bool:
    """Return whether `text` is so like a date that sorting it as text would be wrong."""
    english = [name.partition(" ")[0] for name in _MONTH_NAMES]
    words = re.findall("[a-z]+", text)
    return any(word in (name, name[:3]) for word in words for name in english) or bool(
        re.match(r"\d\d?([-/.])\d\d?\1\d\d|\d\d?\.? [^\W\d]+\.? \d{4}|.*\d ?[ap]m\b", text)
    )


@lru_cache(maxsize=4096)
def parse_time_of_day(text: str) -> tuple[int, bool] | None:
    """Return the nanoseconds since midnight UTC in `text`, and whether it names a time zone."""
    match = _TIME_OF_DAY.fullmatch(text)
    if match is None or (match["zone"] or "z") not in _ZONES:
        return None
    hour = int(match["h"])
    if hour > (12 if match["half"] else 24):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    offset_minutes = 60 * _ZONES[match["zone"] or "z"]
    if match["sign"]:
        offset_minutes = int(f"{match['sign']}1") * (60 * int(match["zh"]) + int(match["zm"] or 0))
    minutes = 60 * hour + int(match["m"] or 0) - offset_minutes
    time = minutes * 60 * SECOND + scale_decimal(match["s"], match["part"], SECOND)
    return time, bool(match["zone"] or match["sign"])


@lru_cache(maxsize=4096)
def _parse_day(text: str) -> ParsedTime | None:
    """Parse `text` as a date with no time of day, or return None."""
    text = re.sub(rf"^{_WEEKDAY}\.?,? ", "", text)
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
    if match is None:
        return None
    groups = match.groupdict()
    year = int(groups["y"])
    if has_short_year := len(groups["y"]) == 2:
        year += 1900 if year >= 69 else 2000
    if "a" in groups:
        if has_short_year and groups["mark"] == "-":  # The year is as likely to come first.
            return _INVALID_DATE
        a, b = int(groups["a"]), int(groups["b"])
        dotted = groups["mark"] == "." and not has_short_year
        return ParsedTime(
            "moment", _compute_date_key(year, b, a), _compute_date_key(year, a, b), dotted=dotted
        )
    if "unit" in groups:
        return _parse_period(
            year, groups["unit"], int(groups["n"]), int(groups.get("weekday") or 1)
        )
    month = _MONTHS.get(groups["name"]) if "name" in groups else int(groups["m"])
    if month is None:
        return None
    if "d" not in groups and not 1 <= month <= 12:  # A week, or a season such as 2012-13.
        return create_parsed_time(
            "moment",
            _offset_key(_compute_date_key(year, 12 if month else 1, 1), month or -1),
            is_approximate=True,
        )
    return create_parsed_time("moment", _compute_date_key(year, month, int(groups.get("d") or 1)))


def _parse_period(year: int, unit: str, number: int, weekday: int) -> ParsedTime | None:
    """Return the start of the quarter, half-year or ISO week `number` of `year`."""
    if unit != "w":
        key = _compute_date_key(year, 1 + (number - 1) * (3 if unit == "q" else 6), 1)
        return None if key is None else create_parsed_time("moment", key)
    last_week = date(year, 12, 28).isocalendar().week
    week = min(max(number, 1), last_week)
    start = compute_midnight_key(date.fromisocalendar(year, week, weekday))
    return create_parsed_time(
        "moment", _offset_key(start, number - week), is_approximate=number != week
    )


def _offset_key(key: int | None, steps: int) -> int | None:
    """Return `key` moved by `steps` hundredths of a day,
    to order a period that has no true date.
    """
    return None if key is None else key + steps * DAY // 100


def _compute_date_key(year: int, month: int, day: int) -> int | None:
    """Return the key of the date, or None if it does not exist."""
    try:
        return compute_midnight_key(date(year, month, day))
    except ValueError:
        return None
