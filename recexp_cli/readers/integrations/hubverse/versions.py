"""Selects one version of each observation from a hub's target data, without look-ahead."""

from typing import NamedTuple

import numpy as np

from recexp_cli.data.outcomes import RELEASE_COLUMN
from recexp_cli.data.times.lag import Lag
from recexp_cli.data.times.parser import parse_time
from recexp_cli.readers.integrations.hubverse.files import MISSING

# Sorts after every date, for a row with no `as_of`.
UNDATED = "latest"


class Observations(NamedTuple):
    """The outcomes of one target in one table."""

    path: str
    # The names of the index column, the key columns and the value column.
    names: list[str]
    # For each (date, *keys), the values in each version, by its `as_of`.
    versions: dict[tuple[str | None, ...], dict[str, list[str | None]]]

    def get_last_date(self) -> str:
        """Return the latest date that has a value in its latest version."""
        dated = self.versions.items()
        known = (key[0] for key, values in dated if values[max(values)][0] not in MISSING)
        return max(filter(None, known), default="")

    def is_versioned(self, last_issue: str) -> bool:
        """Return whether the table shows what was known at some date up to `last_issue`."""
        dates = {date for values in self.versions.values() for date in values} - {UNDATED}
        return len(dates) > 1 and min(dates)[:10] <= last_issue


def select_versions(observations: Observations, lag: Lag | None) -> dict[str, list[str | None]]:
    """Return `observations` as columns, with one version of each.

    With no `lag`, that is the latest version. Otherwise it is the one in force when the outcome is
    due or, if none is, its first release, whose date is then in `RELEASE_COLUMN`.
    """
    dates = {key[0] for key in observations.versions}
    due_dates = {} if lag is None else {date: _compute_due_date(date, lag) for date in dates}
    rows = []
    for key, values in observations.versions.items():
        as_of = max(values)
        if lag is not None:
            due = due_dates[key[0]]
            released = sorted(date for date in values if values[date][0] not in MISSING) or [as_of]
            as_of = max((date for date in released if date[:10] <= due), default=released[0])
        release = None if lag is None or as_of == UNDATED else as_of[:10]
        # Two values in one version are both kept, so that the join reports the conflict.
        rows += [(*key, value, release) for value in values[as_of]]
    names = [*observations.names, RELEASE_COLUMN] if lag is not None else observations.names
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


def _compute_due_date(date: str | None, lag: Lag) -> str:
    """Return the day `lag` after `date` in ISO format, or "" if `date` is not a date."""
    if parse_time(date).time_type != "moment":
        return ""
    microseconds = np.array([np.datetime64(str(date)[:10], "us")]).astype(np.float64)
    return str(lag.compute_due_times(microseconds).astype("M8[us]").astype("M8[D]")[0])
