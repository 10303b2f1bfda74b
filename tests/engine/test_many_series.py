"""Series that share one model, are serialized while inactive, and run on any number of threads."""

import json

import numpy as np
import pandas as pd
import pytest
from support import run_recexp

from recexp_cli import Merger, merge

OPTIONS = [
    {"merger": "auto", "interval": 90},
    {"merger": "two-level", "delay": 3},
    {"merger": "blend", "block": 4, "switches": 2},
    {"merger": "parallel", "tuning": "paper", "loss_range": (0, 200)},
    {"learner": "fixed-share", "pick": "sticky"},
    {"learner": "ogd", "delay": 1},
]


def make_panel(series=40, rows=2500):
    """Return `rows` interleaved rows of `series` series with very different lengths."""
    rng = np.random.default_rng(0)
    shop = (series * rng.random(rows) ** 3).astype(int)
    y = rng.normal(0, 1, rows)
    forecasts = {name: y + rng.normal(shop % 3 - bias, 1) for bias, name in enumerate("abc")}
    table = pd.DataFrame({"shop": [f"s{code}" for code in shop], "y": y, **forecasts})
    return table.assign(c=table.c.mask(rng.random(rows) < 0.1))


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: str(list(options.values())))
def test_neither_threads_nor_splits_change_a_series_or_its_state(options, tmp_path, monkeypatch):
    table, options, results = make_panel(), {"target": "y", "by": "shop", **options}, []
    for threads in ([1], [3], [2, 5, 1, 4, 3]):
        state, parts = tmp_path / f"{len(results)}.state", []
        for count, rows in zip(threads, np.array_split(table.index, len(threads)), strict=True):
            monkeypatch.setenv("RECEXP_THREADS", str(count))
            parts.append(merge(table.loc[rows].reset_index(drop=True), state=state, **options))
        results.append((pd.concat([part.to_pandas() for part in parts], ignore_index=True), state))
    (complete, state), *others = results
    for rows, other_state in others:
        pd.testing.assert_frame_equal(rows, complete, check_exact=True)
        assert other_state.read_bytes() == state.read_bytes()
    for shop in ("s0", "s1", "s39"):
        alone = merge(table[table.shop == shop].reset_index(drop=True), **options).to_pandas()
        series_rows = complete[complete.shop == shop].reset_index(drop=True)
        pd.testing.assert_frame_equal(alone, series_rows, check_exact=True)


def test_state_size_grows_with_the_active_copies(tmp_path):
    sizes = {}
    for rounds in (2, 500):
        table = {
            "shop": np.tile(np.arange(20), rounds),
            "a": np.random.default_rng(0).random(20 * rounds),
        }
        table |= {name: table["a"][::-1] * (1 + n) for n, name in enumerate("bcde")}
        merge(table, by="shop", state=tmp_path / str(rounds))
        sizes[rounds] = (tmp_path / str(rounds)).stat().st_size / 20
    assert 2 * sizes[2] < sizes[500] < 3000


def test_a_saved_series_is_found_under_another_spelling(tmp_path):
    flags = ["merge", "--by", "shop,item", "--state", tmp_path / "s", "-o", "/dev/null"]
    run_recexp(*flags, stdin="shop,item,a,b\n7,x,1,0\n07,x,0,1\n")
    result = run_recexp(*flags, "--summary", "-", stdin="shop,item,a,b\n7.0,x,1,0\n")
    series = json.loads(result.stdout)["series"]
    assert {name: entry["rounds"] for name, entry in series.items()} == {"7,x": 2, "07,x": 1}


@pytest.mark.parametrize(
    ("present", "is_stopped"),
    [
        ("xxxxxxxx....", True),
        ("xxxxxxxxxx..", True),
        ("xxxxxxxxxxx.", False),
        ("x...x...x...", False),
        ("x.x.x.......", True),
        (".....x......", False),
        (".....xxx....", True),
        ("............", True),
    ],
)
def test_a_stopped_expert_is_not_recommended(present, is_stopped):
    merger = Merger(["good", "poor"])
    for mark in present:
        merger.step([0.1 if mark == "x" else None, 0.9])
    assert merger.summary()["stopped"] == ["good"] * is_stopped
    assert (merger.weights["good"] == 0) == is_stopped


def test_the_summary_reports_gains_as_gains(tmp_path):
    flags = ["merge", "--gains", "-o", "/dev/null", "--summary", tmp_path / "t"]
    stderr = run_recexp(*flags, stdin="a,b\n1,3\n1,3\n").stderr
    assert "mean gain" in stderr and "loss" not in stderr and "best expert (b)   3\n" in stderr
    summary = json.loads((tmp_path / "t").read_text())
    assert 2 < summary["mean_gain"] == -summary["mean_loss"] < 3
    assert (summary["best_expert_mean_gain"], summary["uniform_mean_gain"]) == (3, 2)


def test_a_model_that_serves_only_some_series_has_not_stopped():
    text = "shop,a,b,c\n" + "n,1,0,1\ns,1,,1\n" * 3 + "n,1,0,\ns,1,,1\n" * 3
    result = run_recexp("merge", "--by", "shop", "-o", "/dev/null", "--summary", "-", stdin=text)
    summary = json.loads(result.stdout)
    assert (summary["stopped"], summary["next_weights"]["s"]["b"]) == (["c"], 0)
