"""Detection of the local hour that repeats when daylight saving time ends."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.times.lag import DAY, HOUR

_THURSDAY, _SATURDAY, _SUNDAY = 3, 5, 6


def is_in_repeated_hour(time_type: str, key: Any) -> bool:
    """Return whether the index `key` falls in an hour that some time zone repeats."""
    if time_type != "moment" or not 0 < key < 9e18:
        return False
    timestamp = datetime(1970, 1, 1) + timedelta(microseconds=key // 1000)
    weekday, minute = timestamp.weekday(), 60 * timestamp.hour + timestamp.minute
    # Midnight is excluded, because every date without a time falls on it.
    return timestamp.month in (2, 3, 4, 10, 11) and (
        (weekday == _SUNDAY and 0 < minute < 240)
        or (weekday in (_THURSDAY, _SATURDAY) and timestamp.hour == 23)
    )


def is_clock_change(before: NDArray[np.float64], after: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return where a time falls as at the end of summer time, to a whole hour at night.

    NaN in `before` is an unknown time.
    """
    is_night = (after + HOUR) % DAY <= 4 * HOUR
    return np.asarray(~(before - after >= HOUR) & is_night & (after % HOUR == 0))
