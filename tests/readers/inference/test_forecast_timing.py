"""Series, order and issue times are inferred, so that no forecast learns an outcome early."""

import numpy as np
import pandas as pd
import pytest
from backtest_support import format_day, infer_flags, infer_plan, make_daily_table, make_random_walk

from recexp_cli import RecexpError, merge


def infer(table, **options):
    return infer_flags(table, target="y", **options)


def get_fix(table, **options):
    """Return the code of the conflict, and the flags that it offers first."""
    plan = infer_plan(table, target="y", **options)
    return plan.conflict.code, dict(plan.flags)


@pytest.mark.parametrize("name", ["seen", "snapshot", "x7", "cutoff"])
def test_issue_column_of_any_name(name):
    table = make_random_walk((1, 2, 3)).rename(columns={"seen": name})
    assert infer(table, index="date", by="horizon") == {"issued": name}
    by_horizon = {"by": ("horizon",)} if name != "cutoff" else {}
    assert infer(table, index="date") == {"issued": name} | by_horizon
    shuffled = table.drop(columns="horizon").sort_values(["date", name])
    assert infer(shuffled) == {"issued": name, "index": "date"}


@pytest.mark.parametrize("options", [{"columns": ["a", "b"]}, {"sort": True}, {"delay": 2}])
def test_other_flags_do_not_hide_the_issue_column(options):
    table = make_random_walk(range(1, 7), step=6).drop(columns="horizon")
    assert infer(table, index="date", **options) == {"issued": "seen"}


@pytest.mark.parametrize(
    "options",
    [{"delay": 0}, {"delay": 5}, {"block": 6}, {"no_issued": True}, {"allow": "look-ahead"}],
)
def test_given_timing_is_kept(options):
    table = make_random_walk(range(1, 7), step=6).drop(columns="horizon")
    assert infer(table, index="date", **options) == {}


def test_flag_that_the_values_contradict_is_rejected():
    table, fix = make_random_walk((1, 2, 3)), {"index": "date", "issued": "seen"}
    assert get_fix(table, index="seen") == ("look-ahead", fix | {"by": ("horizon",)})
    assert get_fix(table, index="seen", issued="date", by="horizon") == ("look-ahead", fix)
    dropped = get_fix(table, index="date", by="horizon", drop="seen")
    assert dropped == ("look-ahead", {"issued": "seen", "drop": ()})


def test_long_table_with_issue_times():
    table = make_random_walk((1, 2, 3)).drop(columns="horizon").melt(["seen", "date", "y"])
    expected = {"long": ("variable", "value"), "issued": "seen", "index": "date"}
    assert infer(table) == expected


def test_dates_written_as_numbers():
    table = make_random_walk((1, 2, 3))
    table["seen"] = table.seen.str.replace("-", "").astype(int)
    flags = infer(table, index="date", by="horizon")
    assert flags == {"issued": "seen", "date_format": "%Y%m%d"}
    daily = make_daily_table().assign(date=lambda rows: rows.date.str.replace("-", "").astype(int))
    assert infer(daily, lag="2d") == {"index": "date", "date_format": "%Y%m%d"}


def test_horizon_without_an_issue_column_becomes_a_delay():
    table = make_random_walk((1, 2, 4))
    for time in ("date", "seen"):
        rows = table.drop(columns=list({"date", "seen"} - {time}))
        assert infer(rows, index=time, by="horizon") == {"delay": 3}
        assert infer(rows, index=time, by="horizon", delay=3) == {}
        assert get_fix(rows, index=time, by="horizon", delay=1) == ("look-ahead", {"delay": 3})
    assert infer(table.drop(columns="seen")) == {"by": ("horizon",), "delay": 3}
    assert infer(make_random_walk((5,), issues=150).drop(columns="seen")) == {"delay": 4}


def test_folds():
    table = make_random_walk(range(1, 7), step=6)
    assert infer(table.drop(columns="seen")) == {"block": 6}
    numbered = table.drop(columns=["seen", "horizon"]).assign(k=np.arange(len(table)) // 6 + 1)
    assert infer(numbered.drop(index=[22, 23])) == {"issued": "k", "index": "date"}
    assert infer(numbered.drop(columns="date")) == {"block": 6, "drop": ("k",)}


def test_flat_naive_forecast_shows_one_issue():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(
        (shop, f"2024-{month + 1:02}-01", last + y, last, last + rng.normal())
        for shop, last in zip("abcdef", rng.uniform(80, 160, 6), strict=True)
        for month, y in enumerate(rng.normal(3, 2, 12).cumsum())
    ).set_axis(["shop", "ds", "y", "Naive", "Other"], axis=1)
    assert infer(table) == {"by": ("shop",), "block": 12}
    assert infer(table.rename(columns={"Naive": "Mean"})) == {"by": ("shop",)}


def test_errors_that_reset_each_day_show_day_ahead_forecasts():
    rng, hours = np.random.default_rng(0), np.arange(24 * 40)
    model = 100 + 30 * np.sin(2 * np.pi * hours / 24)
    times = pd.date_range("2025-01-01", periods=len(hours), freq="h")
    table = pd.DataFrame({"time": times, "a": model, "b": model + rng.normal(0, 1, len(hours))})
    daily = table.assign(y=model + rng.normal(0, 20, 40).repeat(24) + rng.normal(0, 2, len(hours)))
    assert infer(daily) == {"block": 24}
    assert infer(daily[5:]) == {"delay": 23}
    assert infer(table.assign(y=model + rng.normal(0, 2, len(hours)).cumsum())) == {}


def test_one_event_for_each_series():
    table = pd.concat(
        make_daily_table(15, seed).assign(race=f"r{seed}", y=78.0 + seed) for seed in range(4)
    )
    assert infer(table, by="race") == {"block": 15}


def test_repeated_outcomes_with_no_explanation_are_rejected():
    table = make_random_walk((1, 2, 3))
    assert get_fix(table[["y", "a", "b"]])[0] == "look-ahead"
    assert get_fix(table[["date", "y", "a", "b"]])[0] == "look-ahead"


def test_duplicate_rows_count_once():
    table = make_daily_table()
    doubled = table.loc[table.index.repeat(2)].reset_index(drop=True)
    assert merge(doubled, target="y")["loss"] == merge(table, target="y")["loss"]


def test_lag_that_covers_the_lead_is_kept():
    table = make_random_walk((3,))
    assert infer(table, index="date", lag="1d") == {"issued": "seen"}
    assert infer(table, index="date", lag="2d") == {}


@pytest.mark.parametrize("order", [["horizon", "shop", "date"], ["seen", "shop"], ["date", "shop"]])
def test_table_larger_than_the_sample_in_any_order(order):
    single = make_random_walk((1, 2, 3), issues=12)
    shops = np.repeat(np.arange(3000), len(single))
    table = pd.concat([single] * 3000, ignore_index=True).assign(shop=[f"s{n}" for n in shops])
    table[["y", "a", "b"]] += shops[:, None] * 1.37
    table = table.sort_values(order, kind="stable")
    assert infer(table, by=["shop", "horizon"], index="date") == {"issued": "seen"}


@pytest.mark.parametrize("options", [{"keep": "horizon"}, {"by": "horizon", "pool": True}])
def test_no_outcome_shapes_a_forecast_of_itself(options):
    table = make_random_walk((0, 1))
    options = options | {"target": "y", "index": "date", "issued": "seen", "merger": "auto"}
    is_changed = table.date == format_day(30)
    before, after = (
        merge(rows, **options)["prediction"].to_numpy()[is_changed]
        for rows in (table, table.assign(y=table.y + 5 * is_changed))
    )
    assert (before == after).all()
    with pytest.raises(RecexpError) as error:
        merge(make_random_walk(range(-2, 2)), lag="1d", **options)
    assert error.value.flags == ("--lag", "3d")


def test_nowcast_that_no_earlier_forecast_shares_needs_no_lag():
    assert infer(make_random_walk((0,)), index="date", issued="seen") == {}
    assert infer(make_random_walk((0, 1)), index="date", issued="seen", by="horizon") == {}


def test_month_is_not_known_on_its_first_day():
    months = pd.date_range("2020-01-01", periods=31, freq="MS")
    table = make_daily_table(30).assign(date=months[1:], seen=months[:-1] + pd.Timedelta(days=14))
    assert infer(table, index="date", issued="seen") == {"lag": "1mo"}
    for seen in (months[:-1], months[1:] - pd.Timedelta(days=1)):
        assert infer(table.assign(seen=seen), index="date", issued="seen") == {}


def test_newest_first_is_sorted():
    table = make_daily_table(60).assign(date=[format_day(row // 3) for row in range(60)])[::-1]
    assert infer(table) == {"sort": True, "index": "date"}
    assert infer(table, allow="order") == {}


@pytest.mark.parametrize("order", ["k", "date"])
@pytest.mark.parametrize("keys", [("ost", "west", "nord"), (1, 2, 3), ("101", "A7")])
def test_series_that_were_not_named(order, keys):
    table = pd.concat(make_daily_table(seed=seed).assign(k=key) for seed, key in enumerate(keys))
    assert infer(table.sort_values(order, kind="stable")) == {"by": ("k",)}


def test_series_longer_than_the_sample():
    hours = pd.date_range("2020-01-01", periods=50_000, freq="h")
    single = make_daily_table(1).drop(columns="date").loc[[0] * len(hours)].assign(time=hours)
    table = pd.concat(single.assign(k=key) for key in "ab").reset_index(drop=True)
    table[["y", "a", "b"]] += np.random.default_rng(0).normal(size=(len(table), 3))
    assert infer(table) == infer(table, index="time") == {"by": ("k",)}


def test_rows_that_stand_alone_are_not_made_into_series():
    rng, row_count = np.random.default_rng(3), 6000
    chance = rng.uniform(0.1, 0.9, row_count)
    table = pd.DataFrame(
        {
            "age": rng.integers(10_000, 24_000, row_count),
            "height": rng.integers(150, 190, row_count),
            "y": (rng.random(row_count) < chance) * 1,
            "a": chance,
            "b": chance**1.2,
        }
    )
    assert infer(table) == {"drop": ("age", "height")}


def list_plain_tables():
    """Tables of one-step forecasts of one series, with columns that could mislead."""
    table = make_daily_table(240)
    dates = pd.to_datetime(table.date)
    hours = pd.Series(pd.date_range("2031-10-20", periods=240, freq="h"))
    quarters = pd.date_range("2031-10-25", periods=240, freq="15min", tz="Europe/Paris")
    teams = np.random.default_rng(0).choice(list("abcdefghijklmnopqrst"), 240)
    climate = table.y.groupby(dates.dt.month).transform("mean")
    return [
        table.assign(month=dates.dt.strftime("%Y-%m"), week=dates.dt.strftime("%G-W%V")),
        table.assign(season=[f"s{row // 60}" for row in range(240)], loaded="2040-01-01"),
        table.assign(season_id=dates.dt.year.astype(str), month_id=dates.dt.strftime("%Y%m")),
        table.assign(until=[format_day(row + 1) for row in range(240)]),
        table.assign(date=hours, day=hours.dt.date, local_time=hours + pd.Timedelta(hours=5)),
        table.assign(date=hours.dt.date, h=[f"{hour:02}:00" for hour in hours.dt.hour]),
        table.drop(columns="date").assign(id=np.random.default_rng(0).permutation(240)),
        table.assign(y=table.y.round(-1), date=[format_day(row // 4) for row in range(240)]),
        table.assign(fold=np.arange(240) // 40, a=table.y.shift().fillna(80)),
        table.assign(climate=climate, m=dates.dt.month_name()),
        table.assign(date=[format_day(row // 3) for row in range(240)], home=teams),
        table.assign(date=quarters.tz_localize(None)),
    ]


@pytest.mark.parametrize("table", list_plain_tables())
def test_plain_table_needs_no_flag(table):
    assert infer(table) == infer(table, index="date" if "date" in table else "id") == {}
