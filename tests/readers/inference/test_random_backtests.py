"""Backtests of random shape, whose column names mean nothing."""

import os
import random
import string
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from backtest_support import infer_flags, infer_plan

from recexp_cli import merge

SEEDS = range(int(os.environ.get("RECEXP_BACKTESTS", 60)))
CALENDARS = {
    "days": lambda t: f"{pd.Timestamp('2021-03-02') + pd.Timedelta(days=t):%Y-%m-%d}",
    "hours": lambda t: f"{pd.Timestamp('2021-06-02') + pd.Timedelta(hours=t):%d.%m.%Y %H:%M}",
    "months": lambda t: f"{1990 + t // 12}-{t % 12 + 1:02}",
    "steps": lambda t: t + 500,
}
ORDERS = ("shop origin time", "origin shop time", "shop time origin", "time origin shop")


@dataclass
class Backtest:
    # Every column under its true name, and those that the user has under theirs.
    truth: pd.DataFrame
    table: pd.DataFrame
    names: dict
    marker: str


def make_backtest(rng):
    normal = np.random.default_rng(rng.randrange(2**32)).normal
    shops, horizon_count = rng.choice([1, 1, 2, 3]), rng.choice([1, 2, 3, 4, 7, 12])
    step, first = (
        rng.choice([1, 1, 2, horizon_count, horizon_count, horizon_count + 1]),
        rng.choice([1, 1, 1, 2]),
    )
    calendar, is_flat = CALENDARS[rng.choice(list(CALENDARS))], rng.random() < 0.6
    marker = rng.choice(["issue", "issue", "fold", "horizon"])
    # A fold says nothing of a gap before it, and a gap between the rows hides how long a step is.
    first = first if marker == "issue" else 1
    origins = range(12, 12 + step * rng.randint(16, 30), step)
    rows = []
    for shop in range(shops):
        y = 50 * (shop + 1) + normal(size=origins[-1] + horizon_count + 3).cumsum()
        for fold, origin in enumerate(origins):
            for ahead in range(first, first + horizon_count):
                wobble = np.zeros(3) if is_flat else normal(0, 0.05, 3)
                models = wobble + np.array(
                    [y[origin], y[origin - 3 : origin + 1].mean(), y[origin] + 0.5]
                )
                rows.append((shop, fold, origin, origin + ahead, ahead, y[origin + ahead], *models))
    columns = ["shop", "fold", "origin", "time", "horizon", "y", "a", "b", "c"]
    order = rng.choice([*ORDERS, "horizon shop time"]).split()
    truth = pd.DataFrame(rows, columns=columns).round(4).sort_values(order, ignore_index=True)
    as_text = rng.random() < 0.5 or calendar is CALENDARS["steps"]
    table = truth.assign(
        shop=[("east", "west", "north")[shop] for shop in truth.shop],
        fold=[f"part {fold}" if as_text else fold + 1 for fold in truth.fold],
        issue=list(map(calendar, truth.origin)),
        time=list(map(calendar, truth.time)),
    )
    kept = {"time", "y", "a", "b", "c", marker}
    kept |= {"shop"} if shops > 1 else set()
    kept |= {"horizon"} if rng.random() < 0.5 else set()
    kept = rng.sample(sorted(kept), len(kept))
    names = {
        name: "x" + "".join(rng.choices(string.digits, k=2)) + "z" * position
        for position, name in enumerate(kept)
    }
    return Backtest(truth, table[kept].rename(columns=names), names, marker)


def draw_incomplete_flags(rng, names):
    by = [names[key] for key in ("shop", "horizon") if key in names and rng.random() < 0.4]
    index = {"index": names["time"], "sort": rng.random() < 0.3} if rng.random() < 0.5 else {}
    return {"target": names["y"], "by": by, **index}


def compute_predictions(table, **flags):
    """Return the predictions of `merge`, in the order of `table`."""
    numbered = table.assign(note=[f"r{row}" for row in range(len(table))])
    rows = merge(numbered, strict=True, **flags).to_pandas().set_index("note")
    return rows.prediction[numbered.note].to_numpy()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_forecast_learns_an_outcome_early(seed):
    case = make_backtest(rng := random.Random(seed))
    names, flags = case.names, draw_incomplete_flags(rng, case.names)
    plan = infer_plan(case.table, **flags)
    # Only a --by that lacks a key can make the command stop, and its first choice is then right.
    assert plan.conflict is None or flags["by"]
    flags |= plan.flags
    predictions = compute_predictions(case.table, **flags)

    by = [name for name in ("shop", "horizon") if names.get(name) in flags["by"]]
    assert ("shop" in by) == ("shop" in names)
    if "issued" in flags:
        columns = sorted("abc", key=list(names).index)
        true_flags = {"target": "y", "by": by, "index": "time", "issued": "origin"}
        expected = compute_predictions(case.truth, columns=columns, **true_flags)
        np.testing.assert_allclose(predictions, expected, rtol=1e-9)

    for time in rng.sample(sorted(set(case.truth.time)), 2):
        moved = case.table[names["y"]] + 9.0 * (case.truth.time >= time)
        after = compute_predictions(case.table.assign(**{names["y"]: moved}), **flags)
        assert (after == predictions)[case.truth.origin < time].all()


@pytest.mark.parametrize("seed", SEEDS)
def test_complete_flags_are_not_changed(seed):
    case = make_backtest(random.Random(seed))
    names = case.names
    by = [names[key] for key in ("shop", "horizon") if key in names]
    flags = {"target": names["y"], "index": names["time"], "by": by}
    if case.marker == "horizon":
        flags |= {"delay": int(case.truth.horizon.max()) - 1, "sort": True}
    else:
        flags["issued"] = names[case.marker]
    assert infer_flags(case.table, **flags).keys() <= {"drop"}
