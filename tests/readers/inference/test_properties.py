"""Seeded properties: a backtest reads alike in any layout, and losses are not reinterpreted."""

import numpy as np
import pandas as pd
import pytest
from backtest_support import format_day

from recexp_cli.diagnostics import Diagnostics
from recexp_cli.engine.options import parse_options
from recexp_cli.readers import plan_files

MODELS = {"m1": 1.0, "m2": 2.0, "m3": 3.5}
NAMES = {
    "date": ["date", "ds", "Datum", "when"],
    "site": ["site", "unique_id", "Region", "g"],
    "y": ["y", "actual", "Observed", "y_true"],
    "model": ["model", "method", "who"],
    "forecast": ["forecast", "y_pred", "Prediction"],
}


def make_backtest(rng):
    """Return a long table of forecasts of three sites by `MODELS`."""
    y = rng.normal(0, 3, (3, 40)).cumsum(axis=1) + np.array([[50], [80], [120]])
    rows = [
        (format_day(day), site, model, y[index, day], y[index, day] + rng.normal(0, noise))
        for model, noise in MODELS.items()
        for day in range(40)
        for index, site in enumerate(["north", "south", "west"])
    ]
    return pd.DataFrame(rows, columns=["date", "site", "model", "y", "forecast"]).round(4)


def add_decoys(table, forecast, rng):
    """Return `table` with some columns that are no forecasts. `forecast` names one that is."""
    error, days = table[forecast] - table.y, pd.to_datetime(table.date)
    decoys = {
        "k1": error.round(4),
        "k2": (error.abs() / table.y).round(6),
        "visitors": 5000 + days.dt.day_of_year * 37 % 900,
        "is_weekend": (days.dt.day_of_week > 4) * 1,
        "weekday": days.dt.day_name(),
        "split": "test",
    }
    return table.assign(**{name: decoys[name] for name in decoys if rng.random() < 0.4})


def write_layout(backtest, layout, directory, rng):
    """Write `backtest` in `layout`, shuffled, renamed and with decoys. Return the paths."""
    wide = backtest.pivot(index=["date", "site", "y"], columns="model", values="forecast")
    wide = wide.reset_index()
    tables = {
        "wide": lambda: [add_decoys(wide, "m2", rng)],
        "long": lambda: [add_decoys(backtest, "forecast", rng)],
        "labelled": lambda: [wide.melt(["date", "site"], var_name="model")],
        "files": lambda: [rows.drop(columns="model") for _, rows in backtest.groupby("model")],
    }[layout]()
    names = {name: str(rng.choice(choices)) for name, choices in NAMES.items()}
    columns, order = rng.permutation(tables[0].columns), rng.choice(["date", "site", "random"])
    paths = [str(directory / f"{model}.csv") for model in list(MODELS)[: len(tables)]]
    for path, table in zip(paths, tables, strict=True):
        table = table.sort_values(order, kind="stable") if order != "random" else table
        table = table.sample(frac=1, random_state=rng) if order == "random" else table
        table[columns].replace({"y": names["y"]}).rename(columns=names).to_csv(path, index=False)
    return paths


def read_without_flags(paths):
    """Return the schema and the batches of `paths` under the inferred plan."""
    planned = plan_files(paths, {}, lambda options: parse_options(options)[1]).reject_conflict()
    log = planned.open_log(parse_options(planned.options)[1], Diagnostics(id, id, strict=True))
    return log.schema, list(log.batches)


@pytest.mark.parametrize("layout", ["wide", "long", "labelled", "files"])
@pytest.mark.parametrize("seed", range(12))
def test_backtest_has_the_same_losses_in_every_layout(seed, layout, tmp_path):
    backtest = make_backtest(rng := np.random.default_rng(seed))
    schema, (batch,) = read_without_flags(write_layout(backtest, layout, tmp_path, rng))
    losses = ((batch.values - batch.targets[:, None]) ** 2).mean(axis=0)
    expected = ((backtest.forecast - backtest.y) ** 2).groupby(backtest.model).mean()
    assert dict(zip(schema.names, losses, strict=True)) == pytest.approx(expected.to_dict())
    assert sorted(batch.series.names) == ["north", "south", "west"]


def make_losses(rng):
    """Return a table of losses of random size, distribution, correlation and names."""
    row_count, expert_count = int(rng.choice([12, 60, 400])), int(rng.integers(2, 9))
    shape = (row_count, expert_count)
    difficulty = rng.exponential(1, (row_count, 1))
    drift = np.exp(rng.normal(0, 0.05, (row_count, 1)).cumsum(axis=0))
    skill = rng.uniform(0.7, 1.4, expert_count)
    values = [
        rng.random(shape),
        rng.random(shape) < 0.3 * skill,
        rng.normal(0, skill, shape) ** 2,
        difficulty * skill * rng.uniform(0.8, 1.2, shape),
        np.abs(rng.normal(0, 10, (row_count, 1)) + rng.normal(0, skill, shape)),
        drift * skill * rng.uniform(0.45, 0.55, shape),
        rng.poisson(4 * difficulty * skill, shape),
    ][rng.integers(7)]
    vocabularies = [
        list("xyzuvwab"),
        [f"e{number}" for number in range(8)],
        ["arima", "ets", "mine", "naive", "xgb", "vendor", "lstm", "old"],
        [f"loss_{letter}" for letter in "abcdefgh"],
    ]
    names = vocabularies[rng.integers(4)][:expert_count]
    table = pd.DataFrame((values * 1).round(4), columns=names)
    if rng.random() < 0.5:
        table.insert(0, "date", list(map(format_day, range(row_count))))
    return table, names


@pytest.mark.parametrize("seed", range(150))
def test_table_of_losses_keeps_all_its_experts(seed, tmp_path):
    table, names = make_losses(np.random.default_rng(seed))
    table.to_csv(path := tmp_path / "table.csv", index=False)
    schema, (batch,) = read_without_flags([str(path)])
    assert (list(schema.names), schema.target, schema.by) == (names, None, None)
    np.testing.assert_array_equal(batch.values, table[names])
