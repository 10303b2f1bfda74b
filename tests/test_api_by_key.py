"""Merger.forecast and observe, and states that pass between Python and the command."""

import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from support import CASES, parse_rows, run_recexp

from recexp_cli import Merger, RecexpError, RecexpWarning, UsageError, merge

START = date(2025, 1, 1)


def build_forecast_archive():
    noise = np.random.default_rng(0)
    y = {(shop, day): noise.normal(9, 2) for shop in "ns" for day in range(14)}
    table = [
        (
            shop,
            START + timedelta(made),
            START + timedelta(day),
            *(y[shop, day] + noise.normal([0, 1, -2], [0, 1, 1])),
        )
        for made in range(10)
        for shop in "ns"
        for day in (made + 1, made + 3)
    ]
    return pd.DataFrame(table, columns=["shop", "made", "day", "y", "a", "b"])


@pytest.mark.parametrize("options", [{}, {"merger": "auto", "pool": True, "interval": 80}], ids=str)
def test_forecasts_by_key_give_the_backtest_across_saves(options, tmp_path):
    table, made, scored = build_forecast_archive(), [], {}
    merger = Merger(["a", "b"], target=True, lag=timedelta(days=1), **options)
    for today, todays in table.groupby("made"):
        for row in table[table.day == today - timedelta(1)].drop_duplicates("shop").itertuples():
            for decision in merger.observe(row.day, row.y, series=row.shop):
                scored[row.shop, decision.round] = decision
        for row in todays.itertuples():
            made.append(merger.forecast([row.a, row.b], row.day, issued=today, series=row.shop))
        merger.save(tmp_path / "s")
        merger = Merger.load(tmp_path / "s")
    keys = {"by": "shop", "index": "day", "issued": "made", "lag": "1d"}
    complete = merge(table, target="y", **keys, **options).to_pandas()
    assert [decision.prediction for decision in made] == list(complete.prediction)
    assert [decision.extras.get("upper_80") for decision in made][-1] == complete.iloc[-1].get(
        "upper_80"
    )
    for row in complete.itertuples():
        if decision := scored.get((row.shop, row.round)):
            assert (decision.loss, decision.labels["index"]) == (row.loss, str(row.day))
    assert merger.summary()["pending"] == len(table) - len(scored) == 12


def test_state_round_trips_between_command_and_api(tmp_path):
    flags = ["merge", "--target", "Load", "--index", "Day", "--seed", 4, "--state", tmp_path / "s"]
    lines = ["1,5,4,7\n", "2,6,4,7\n", "3,7,5,8\n", "4,7,4,7\n"]
    expected = parse_rows(run_recexp(*flags[:-2], stdin="Day,Load,a,b\n" + "".join(lines)).stdout)
    run_recexp(*flags, stdin="Day,Load,a,b\n1,5,4,7\n2,,4,7\n")
    merger = Merger.load(tmp_path / "s")
    assert merger.observe(2, 6)[0].loss == float(expected[1]["loss"])
    assert merger.forecast({"a": 5, "b": 8}, 3).prediction == float(expected[2]["prediction"])
    merger.save(tmp_path / "s")
    assert (
        parse_rows(run_recexp(*flags, stdin="Day,Load,a,b\n" + "".join(lines)).stdout)
        == expected[2:]
    )


def test_steps_survive_a_save_and_a_plugin_must_be_named(tmp_path):
    learner = f"{CASES / 'plugins' / 'learners.py'}:Mean"
    merger = Merger(target=True, learner=learner)
    for y in (1, 2, 6):
        merger.step(target=y)
    merger.save(tmp_path / "s")
    with pytest.raises(UsageError, match="learner="):
        Merger.load(tmp_path / "s")
    assert Merger.load(tmp_path / "s", learner=learner).step(target=3) == merger.step(target=3)


def test_invalid_keys_are_reported():
    merger = Merger(["a"], target=True)
    merger.forecast([1], "2025-01-02")
    with pytest.raises(RecexpError, match="2025-01-03: no forecast"):
        merger.observe("2025-01-03", 1)
    with pytest.raises(UsageError, match="every forecast"):
        merger.forecast([1], "2025-01-03", issued="2025-01-02")
    with pytest.raises(RecexpError, match="cannot be compared"):
        merger.forecast([1], 7)
    assert len(merger.observe(START + timedelta(1), 3)) == 1
    assert merger.observe("2 Jan 2025", 4) == []
    with pytest.warns(RecexpWarning, match="revised"):
        assert merger.summary()["revised"] == 1


def test_threads_that_share_a_merger_keep_their_series_apart():
    merger = Merger(["a", "b"], target=True)

    def collect_predictions(level):
        made = (
            merger.forecast([level, level + 2], day + 1, issued=day, series=level)
            for day in range(1000)
        )
        return {decision.prediction for decision in made}

    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        results = list(ThreadPoolExecutor(4).map(collect_predictions, [0, 10, 20, 30]))
    finally:
        sys.setswitchinterval(before)
    assert results == [{1}, {11}, {21}, {31}]


@pytest.mark.parametrize("options", [{}, {"loss": None}])
def test_a_state_cannot_choose_a_loss_to_import(options, tmp_path):
    source, marker, state = tmp_path / "costs.py", tmp_path / "imported", tmp_path / "s"
    source.write_text(f"open({str(marker)!r}, 'w').close()\ndef cost(p, y): return (p - y) ** 2\n")
    flags = ["--target", "y", "--loss", f"{source}:cost", "--state", state]
    run_recexp("merge", *flags, stdin="y,a,b\n1,2,3\n")
    marker.unlink()
    with pytest.raises(UsageError, match="give it as loss="):
        Merger.load(state, **options)
    assert not marker.exists()
    assert Merger.load(state, loss=f"{source}:cost").summary()["rounds"] == 1
