"""A last line with no line break gives the right state, whether it was complete or truncated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from recexp_cli import Merger
from recexp_cli.cli.merge import merge

LOG = pd.DataFrame(np.random.default_rng(0).normal(50, 9, (16, 3)).round(3), columns=[*"aby"])
LOG.insert(0, "day", np.arange(16) // 2 + 10)
LOG.insert(0, "shop", ["north", "south"] * 8)
ONE = LOG[LOG.shop == "north"].drop(columns="shop")
FORECASTS = "--index day --target y --by shop"
JOBS = {
    "losses": ({"f.csv": ONE.rename(columns={"y": "c"})}, "f.csv --index day"),
    "target": ({"f.csv": LOG}, f"f.csv {FORECASTS} --merger auto"),
    "index": ({"f.csv": LOG[[*"aby", "shop", "day"]]}, f"f.csv {FORECASTS}"),
    "series": ({"f.csv": LOG[[*"aby", "day", "shop"]]}, f"f.csv {FORECASTS}"),
    "pool": ({"f.csv": LOG}, f"f.csv {FORECASTS} --lag 1 --merger auto --pool"),
    "learner": ({"f.csv": ONE}, "f.csv --index day --target y --learner ridge"),
    "long": (
        {"f.csv": ONE.melt("day").sort_values("day", kind="stable")},
        "f.csv --index day --long variable,value",
    ),
    "file per expert": (
        {"f.csv": ONE[["day", "a"]].rename(columns={"a": "loss"})}
        | {"g.csv": ONE[["day", "b"]].rename(columns={"b": "loss"})},
        "f.csv g.csv --index day --columns loss",
    ),
    "actuals": (
        {"f.csv": LOG[["shop", "day", "y"]], "g.csv": LOG.drop(columns="y")},
        f"g.csv --actuals f.csv {FORECASTS}",
    ),
}


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_job(flags, state="s"):
    """Return the totals that depend on every value that was learned."""
    outputs = ["-q", "--state", state, "--summary", "t.json", "-o", f"{state}.csv"]
    merge.main([*flags.split(), *outputs], standalone_mode=False)
    summary = json.loads(Path("t.json").read_text())
    return [summary[key] for key in ("rounds", "cumulative_loss", "next_weights")]


def write_logs(tables, share, removed_count=0):
    """Write the first `share` of each of `tables`, less the last bytes of f.csv."""
    for name, table in tables.items():
        text = table[: int(share * len(table))].to_csv(index=False)
        Path(name).write_text(text[: len(text) - removed_count * (name == "f.csv")])


@pytest.mark.parametrize("name", JOBS)
def test_a_truncated_line_is_learned_again_once_it_is_complete(name):
    tables, flags = JOBS[name]
    write_logs(tables, 1)
    expected = run_job(flags, "whole")
    for share in (0.5, 0.5, 0.75):
        write_logs(tables, share, removed_count=2)
        run_job(flags)
    write_logs(tables, 1)
    assert run_job(flags) == expected


def test_only_the_completed_row_is_written_again():
    tables, flags = JOBS["losses"]
    write_logs(tables, 0.5, removed_count=2)
    run_job(flags)
    write_logs(tables, 1)
    run_job(flags)
    assert list(pd.read_csv("s.csv")["round"]) == [4, 5, 6, 7, 8]


@pytest.mark.parametrize("start", [0, 4], ids=["grown", "replaced"])
def test_a_complete_line_without_a_line_break_is_learned_once(start):
    tables, flags = JOBS["losses"]
    write_logs(tables, 1)
    expected = run_job(flags, "whole")
    write_logs(tables, 0.5, removed_count=1)
    assert run_job(flags)[0] == len(pd.read_csv("s.csv")) == 4
    assert Merger.load("s").summary()["rounds"] == 4
    tables["f.csv"][start:].to_csv("f.csv", index=False)
    assert run_job(flags) == expected
    assert list(pd.read_csv("s.csv")["round"]) == [5, 6, 7, 8]
    assert Path("s").read_bytes().count(b"recexp state") == 1


def test_nothing_is_undone_if_another_input_no_longer_has_its_rows():
    tables, flags = JOBS["actuals"]
    write_logs(tables, 0.5, removed_count=2)
    run_job(flags)
    write_logs(tables, 1)
    tables["g.csv"][8:].to_csv("g.csv", index=False)
    assert run_job(flags)[0] == 16
    assert json.loads(Path("t.json").read_text())["revised"] == 1
