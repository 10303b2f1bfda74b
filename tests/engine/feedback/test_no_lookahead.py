"""Seeded archives of forecasts, with random horizons, lags, series and orders of arrival."""

import numpy as np
import pandas as pd
import pytest
from support import CASES

from recexp_cli import merge

OPTIONS = [
    {},
    {"merger": "auto"},
    {"merger": "auto", "pool": True},
    {"merger": "auto", "interval": [50, 90]},
    {"merger": "two-level", "loss": "absolute"},
    {"merger": "parallel", "learner": "leader"},
    {"merger": "blend", "pick": "sticky"},
    {"merger": "none", "learner": "last-winner"},
    {"learner": "fixed-share", "block": 2},
    {"learner": "ridge"},
    {"learner": f"{CASES / 'plugins' / 'learners.py'}:Mean"},
    {"quantiles": True},
    {"quantiles": True, "merger": "auto", "pool": True},
]
KEYS = ["shop", "made", "day"]
DAYS = 14
each_archive = pytest.mark.parametrize("seed", range(2 * len(OPTIONS)))


def make_archive(seed):
    """Return the forecasts, the actuals and the merge options for `seed`."""
    generator, options = np.random.default_rng(seed), OPTIONS[seed % len(OPTIONS)]
    horizons = np.unique(generator.integers(0, 6, generator.integers(1, 5)))
    shops = "abc"[: generator.integers(1, 4)]
    days = [(shop, day) for shop in shops for day in range(DAYS + 6)]
    actuals = pd.DataFrame(days, columns=["shop", "day"]).assign(
        y=generator.normal(9, 3, len(days))
    )
    issues = [(shop, made) for made in range(DAYS) for shop in shops if generator.random() < 0.85]
    rows = [(shop, made, made + horizon) for shop, made in issues for horizon in horizons]
    forecasts = pd.DataFrame(rows, columns=KEYS).merge(actuals, how="left")
    for name, bias in {"under": -2, "over": 1, "wild": 0}.items():
        centre = forecasts.y + bias + generator.normal(0, 2, len(rows))
        if name == "wild":
            centre = centre.where(generator.random(len(rows)) < 0.8)
        for suffix, shift in (
            {"_q0.2": -1, "_q0.8": 1}.items() if "quantiles" in options else [("", 0)]
        ):
            forecasts[name + suffix] = centre + shift
    times = {"index": "day", "issued": "made", "lag": int(generator.integers(0, 4))}
    times |= {"allow": "look-ahead"}  # a horizon of 0 may come with a lag of 0
    return forecasts.drop(columns="y"), actuals, {"by": "shop", "target": "y", **times, **options}


def select_decision_columns(rows):
    """Return the columns of `rows` that are fixed when the forecast is made."""
    score_columns = ["action_loss", "loss", "cumulative_loss", "regret"]
    return rows.drop(columns=score_columns).set_index(KEYS).sort_index()


@each_archive
def test_an_outcome_changes_no_forecast_issued_before_it_was_known(seed):
    forecasts, actuals, options = make_archive(seed)
    forecasts = forecasts.sample(frac=1, random_state=seed)
    before = select_decision_columns(merge(forecasts, actuals=actuals, **options).to_pandas())
    made, changed_later = before.index.get_level_values("made"), 0
    for shop, issued, day in forecasts.sort_values("made")[KEYS].to_numpy()[:24:3]:
        is_changed = (actuals.shop == shop) & (actuals.day == day)
        changed = actuals.assign(y=actuals.y.mask(is_changed, actuals.y + (-1) ** day * 7))
        after = select_decision_columns(merge(forecasts, actuals=changed, **options).to_pandas())
        first = forecasts.made[(forecasts.shop == shop) & (forecasts.day == day)].min()
        is_before_due = (made < day + options["lag"]) | (made <= min(first, issued))
        pd.testing.assert_frame_equal(before[is_before_due], after[is_before_due], check_exact=True)
        changed_later += not before.equals(after)
    assert changed_later


@each_archive
def test_daily_runs_equal_one_backtest(seed, tmp_path):
    forecasts, actuals, options = make_archive(seed)
    generator, runs = np.random.default_rng(seed), []
    # An outcome may come at any time before it is due, and forecasts may be sent again.
    arrival_day = actuals.day + options["lag"] - generator.integers(0, 3, len(actuals))
    for today in range(DAYS + 10):
        since = today - generator.integers(0, 3) * (seed % 3 == 0)
        todays = forecasts[forecasts.made.between(since, today)]
        known = actuals[arrival_day <= today].sample(frac=1, random_state=today)
        runs.append(merge(todays, actuals=known, state=tmp_path / "s", **options).to_pandas())
    daily = pd.concat([rows for rows in runs if len(rows)])
    backtest = merge(forecasts, actuals=actuals, **options).to_pandas()
    for keep in ("first", "last"):
        once = daily.drop_duplicates(KEYS, keep=keep)
        pd.testing.assert_frame_equal(
            select_decision_columns(once), select_decision_columns(backtest), check_exact=True
        )
    scored = daily.dropna(subset="loss").set_index(KEYS).sort_index()
    assert scored.loss.equals(backtest.set_index(KEYS).sort_index().loss)


@pytest.mark.parametrize("merger", ["recursive", "two-level", "blend", "none"])
def test_delay_and_block_are_cases_of_the_rule(merger):
    generator = np.random.default_rng(1)
    steps, y = np.arange(90), generator.normal(0, 1, 90)
    table = {"step": steps, "y": y, "a": y + np.sin(steps / 9), "b": y + generator.normal(0, 1, 90)}
    options = {"target": "y", "index": "step", "merger": merger}

    def get_predictions(table, **overrides):
        return merge(table, **options, **overrides)["prediction"].to_numpy()

    np.testing.assert_allclose(
        get_predictions(table, lag=4), get_predictions(table, delay=4), rtol=1e-12
    )
    windows = table | {"cutoff": steps // 6 * 6 - 1}
    np.testing.assert_array_equal(get_predictions(windows), get_predictions(table, block=6))
    np.testing.assert_array_equal(
        get_predictions(windows, block=6), get_predictions(table, block=6)
    )
    np.testing.assert_array_equal(
        get_predictions(table | {"cutoff": steps - 1}), get_predictions(table)
    )
