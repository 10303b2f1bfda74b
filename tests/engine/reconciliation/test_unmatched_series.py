"""A series that is still forecast, but no longer gets outcomes, is reported."""

import warnings

import pandas as pd
import pytest

from recexp_cli import merge

OPTIONS = {"target": "y", "by": "region", "index": "day", "issued": "made"}


def find_warning_days(state, list_outcomes, last_east_day=99):
    """Run ten days, twice each, and return those with a warning about the region east."""
    days = set()
    for day in sorted([*range(1, 11)] * 2):
        regions = ["west", "east"][: 1 + (day <= last_east_day)]
        forecasts = pd.DataFrame({"region": regions, "made": day, "day": day + 1, "a": 1, "b": 3})
        actuals = pd.DataFrame([("west", day), *list_outcomes(day)], columns=["region", "day"])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            merge(forecasts, actuals=actuals.assign(y=2.0), state=state, **OPTIONS)
        days |= {day for warning in caught if "series: east;" in str(warning.message)}
    return sorted(days)


def name_region(day):
    return "east" if day < 5 else "eastern"


@pytest.mark.parametrize(
    ("list_outcomes", "first_day"),
    [
        (lambda day: [("eastern", day)], 4),
        (lambda day: [(name_region(day), day)], 7),
        (lambda day: [(name_region(past), past) for past in range(1, day + 1)], 7),
    ],
    ids=["never matched", "renamed", "renamed in an archive"],
)
def test_three_overdue_forecasts_are_a_warning(list_outcomes, first_day, tmp_path):
    assert find_warning_days(tmp_path / "s", list_outcomes) == list(range(first_day, 11))


@pytest.mark.parametrize(
    ("list_outcomes", "last_east_day"),
    [
        (lambda day: [("east", day)] * (day not in (4, 5)), 99),
        (lambda day: [("east", day)] * (day < 3), 3),
    ],
    ids=["two days missing", "discontinued"],
)
def test_a_gap_or_a_closed_series_is_no_warning(list_outcomes, last_east_day, tmp_path):
    assert find_warning_days(tmp_path / "s", list_outcomes, last_east_day) == []


def test_a_series_that_reports_late_is_no_warning_once_its_outcomes_arrive(tmp_path):
    assert find_warning_days(tmp_path / "s", lambda day: [("east", day - 4)]) == [4, 5]
