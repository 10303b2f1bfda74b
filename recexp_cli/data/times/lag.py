"""The delay between an index and the time at which its outcome is known."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.rounds import TimeType
from recexp_cli.data.times.parser import parse_time
from recexp_cli.errors import UsageError

_MONTHS = {"mo": 1, "month": 1, "q": 3, "quarter": 3, "y": 12, "year": 12}


# In microseconds, the unit of `Times.values`.
HOUR = 3600e6
DAY = 24 * HOUR


class Lag(NamedTuple):
    # In the units of `Times.values`.
    size: float = 0.0
    months: int = 0
    is_number: bool = True

    def __bool__(self) -> bool:
        return bool(self.size or self.months)

    def is_compatible_with(self, time_type: TimeType) -> bool:
        """Return whether this lag can be added to an index of `time_type`."""
        time_types = ["number"] if self.is_number else ["moment", *["duration"] * (not self.months)]
        return not self or time_type in time_types

    def compute_due_times(self, index_values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the time at which the outcome of each of `index_values` is known."""
        if not self.months:
            return index_values + self.size
        timestamps = np.nan_to_num(index_values).astype(np.int64).astype("M8[us]")
        month, day = timestamps.astype("M8[M]"), timestamps.astype("M8[D]")
        later, one_day = month + np.timedelta64(self.months, "M"), np.timedelta64(1, "D")
        # A month after the last day of a month is the last day of the next.
        last_day = (later + np.timedelta64(1, "M")).astype("M8[D]") - one_day
        same_day = np.minimum(later.astype("M8[D]") + (day - month.astype("M8[D]")), last_day)
        moved = np.where((day + one_day).astype("M8[M]") > month, last_day, same_day)
        due: NDArray[np.float64] = index_values + (moved - day).astype("m8[us]").astype(np.int64)
        return due


def parse_lag(value: object) -> Lag:
    """Parse `value`: text such as 3d, 36h or 1mo, a number, or a timedelta. None is zero lag."""
    text = "0" if value is None else str(value).strip()
    if (months := re.fullmatch(r"([0-9]{1,4}) ?([a-z]+?)s?", text.lower())) and (
        months[2] in _MONTHS
    ):
        return Lag(0.0, int(months[1]) * _MONTHS[months[2]], is_number=False)
    if re.fullmatch(r"[0-9.]+ ?[mM]", text):
        raise UsageError(f"--lag {text} could be minutes or months. Write min or mo.")
    time_type, key = parse_time(text)[:2]
    if time_type not in ("number", "duration") or not isinstance(key, int | float) or key < 0:
        raise UsageError(
            f"--lag takes a span such as 3d, 36h, 2w or 1mo, or a number from 0 up, not {text!r}."
        )
    return Lag(float(key)) if time_type == "number" else Lag(key / 1000, is_number=False)


def format_lag(lateness: float, kind: str, times: NDArray[np.float64]) -> str:
    """Return as a --lag the fewest whole steps of `times` that are longer than `lateness`."""
    gaps = np.diff(np.sort(times[np.isfinite(times)]))
    step = gaps[gaps > 0].min() if (gaps > 0).any() else 1.0 if kind == "number" else DAY
    if kind == "moment" and step >= 28 * DAY:
        months = round(step / DAY / 30.4)
        return f"{months * int(lateness / DAY // (months * 30.4 - 2.5) + 1)}mo"
    lag = (lateness // step + 1) * step
    if kind == "number":
        return f"{lag:.12g}"
    units = {"d": DAY, "h": HOUR, "min": HOUR / 60, "s": 1e6}
    unit = next((unit for unit, size in units.items() if lag % size == 0), "s")
    return f"{lag / units[unit]:.12g}{unit}"
