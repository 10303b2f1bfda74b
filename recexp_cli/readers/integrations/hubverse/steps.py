"""A hub's time step, and the target date for an origin date and a horizon."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

from recexp_cli.errors import RecexpError
from recexp_cli.readers.integrations.hubverse.files import HubRows
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.arrow_arrays import from_texts

# A month counts as the shortest one, so that each month's outcome is known by the next.
DAYS = {"day": 1, "week": 7, "month": 28}
_UNIT_PATTERNS = {"week": r"\b(wk|week)", "day": r"\b(day|daily)", "month": r"\bmonth"}


def infer_time_unit(
    configured: Sequence[str], target: str | None, dates: Sequence[str | None]
) -> str | None:
    """Return the first valid unit from `configured`, the `target` name or the
    spacing of `dates`.
    """
    name = (target or "").lower().replace("_", " ")
    named = [unit for unit, word in _UNIT_PATTERNS.items() if re.search(word, name)]
    days = sorted(filter(None, map(_parse_date, set(dates))))
    gap = min(((later - earlier).days for earlier, later in pairwise(days)), default=0)
    spaced = [unit for unit, length in DAYS.items() if length <= gap <= length + length // 9]
    return next((unit for unit in (*configured, *named, *spaced) if unit in DAYS), None)


def subtract_week(date: str | None) -> str:
    day = _parse_date(date)
    return str(day - datetime.timedelta(7)) if day and day.year > 1 else ""


def _parse_date(text: str | None) -> datetime.date | None:
    with suppress(ValueError):
        return datetime.date.fromisoformat((text or "")[:10])
    return None


def normalize_horizons(rows: HubRows) -> None:
    """Rewrite horizons such as 1.0 as 1. pandas writes floats if some target has no horizon."""
    replacements = {}
    for text in filter(None, rows.get_distinct_texts("horizon")):
        with suppress(ValueError):
            if float(text).is_integer() and text != (integer_text := f"{float(text):.0f}"):
                replacements[text] = integer_text
    if replacements:
        texts = rows.get_texts("horizon")
        rows.columns["horizon"] = from_texts([replacements.get(text or "", text) for text in texts])


def find_common_weekday(dates: Sequence[str | None]) -> int | None:
    weekdays = {day.weekday() for day in map(_parse_date, set(dates)) if day}
    return weekdays.pop() if len(weekdays) == 1 else None


def compute_target_dates(rows: HubRows, origin_column: str, unit: str, weekday: int | None) -> Any:
    """Return each row's origin date plus its horizon in `unit`.

    Weekly dates are aligned to `weekday`, because many hubs start a round a day or two later.
    """
    pairs = list(zip(rows.get_texts(origin_column), rows.get_texts("horizon"), strict=True))
    dates = {}
    for start, horizon in dict.fromkeys(pairs):
        try:
            origin_date = datetime.date.fromisoformat((start or "")[:10])
            if unit == "week" and weekday is not None:
                origin_date += datetime.timedelta((weekday - origin_date.weekday() + 3) % 7 - 3)
            dates[start, horizon] = str(_add_steps(origin_date, int(horizon or ""), unit))
        except ValueError, OverflowError:
            raise RecexpError(
                f"{rows.format_location(pairs.index((start, horizon)))}: {quote_text(start)} and "
                f"{quote_text(horizon)} are not a date such as 2026-03-07 and an integer horizon."
            ) from None
    return from_texts([dates[pair] for pair in pairs])


def _add_steps(start: datetime.date, steps: int, unit: str) -> datetime.date:
    if unit != "month":
        return start + datetime.timedelta(steps * DAYS[unit])
    # The last day of a month maps to the last day, as does a day that the later month lacks.
    year, month = divmod(start.year * 12 + start.month + steps, 12)
    month_end = datetime.date(year, month + 1, 1) - datetime.timedelta(1)
    is_month_end = (start + datetime.timedelta(1)).day == 1
    return month_end if is_month_end else month_end.replace(day=min(start.day, month_end.day))
