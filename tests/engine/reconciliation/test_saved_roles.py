"""A column keeps its saved role, whatever values it has in a later run."""

from functools import partial

import pandas as pd
import pytest
from support import parse_rows, run_recexp

from recexp_cli import merge

HEADER = "cutoff,ds,store,commit,a,b\n"


@pytest.fixture
def morning(tmp_path):
    def run_merge(day, text, *flags, status=0):
        (tmp_path / "f.csv").write_text(text)
        (tmp_path / "y.csv").write_text(f"ds,y\n{day},200\n")
        flags += ("--actuals", "y.csv", "--target", "y", "--by", "store", "--state", "s")
        return run_recexp("merge", "f.csv", *flags, cwd=tmp_path, status=status)

    return run_merge


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "1,2,north,4817263,100,102\n",
        HEADER + "1,2,north,,100,102\n",
        HEADER.upper() + "1,2,north,4817263,100,102\n",
        "B,Commit, a,Store,DS,Cutoff\n102,7,100,north,2,1\n",
        HEADER,
        HEADER.title(),
    ],
    ids=["digits", "empty", "upper case", "reordered", "header", "header in another case"],
)
def test_the_history_goes_on_with_the_same_columns(text, morning, tmp_path):
    flags = ("-o", "h.csv", "--append", "--strict")
    morning(0, HEADER + "0,1,north,a3f9c21,100,102\n", *flags)
    header = list(pd.read_csv(tmp_path / "h.csv"))
    assert "joining" not in morning(1, text, *flags).stderr
    history = pd.read_csv(tmp_path / "h.csv")
    assert list(history) == header
    assert list(history.loc[1, ["store", "ds", "commit", "loss"]]) == ["north", 1, "a3f9c21", 99**2]
    assert history.prediction.between(100, 102).all()


def test_an_expert_that_begins_with_a_word_is_no_label(morning):
    morning(0, HEADER + "0,1,north,x,100,102\n")
    assert "column a" in morning(1, HEADER + "1,2,north,x,failed,102\n", status=1).stderr.replace(
        "'", ""
    )


def test_a_column_that_never_held_a_number_may_turn_out_to_be_text(morning):
    morning(0, HEADER.replace("commit", "remark") + "0,1,north,,100,102\n")
    result = morning(1, HEADER.replace("commit", "remark") + "1,2,north,windy,100,102\n")
    assert parse_rows(result.stdout)[-1]["remark"] == "windy"


def test_a_flag_overrides_the_state(morning):
    morning(0, HEADER + "0,1,north,pending,100,102\n")
    result = morning(1, HEADER + "1,2,north,150,100,102\n", "--columns", "commit,a,b")
    assert "w_commit" in result.stdout


@pytest.mark.parametrize("history", ["h.csv", "h.jsonl", "h.parquet", "h/"])
def test_a_label_survives_whatever_type_each_day_gives_it(history, tmp_path):
    days = [("north", None), ("north", "v1"), (7, 12), ("north", "v2"), ("north", None)]
    flags = "--actuals y.csv --target y --by store --index ds --keep tag --state s --append -o"
    for day, (store, tag) in enumerate(days):
        today = {"cutoff": [day], "ds": day + 1, "store": store, "tag": tag, "a": 1.0, "b": 3.0}
        pd.DataFrame(today).to_parquet(tmp_path / "f.parquet")
        (tmp_path / "y.csv").write_text(f"ds,y\n{day},2\n")
        run_recexp("merge", "f.parquet", *flags.split(), history, cwd=tmp_path)
    read = {"h.csv": pd.read_csv, "h.jsonl": partial(pd.read_json, lines=True)}
    scored = read.get(history, pd.read_parquet)(tmp_path / history).dropna(subset="loss")
    assert list(scored.store.astype(str)) == ["north", "north", "7", "north"]
    assert list(scored.tag.fillna("").astype(str)) == ["", "v1", "12", "v2"]


def test_integers_that_were_floats_for_a_day_stay_integers(tmp_path):
    options = {"target": "y", "index": "ds", "keep": "tag", "state": tmp_path / "s"}
    for day, tag in enumerate([4.0, 5]):
        today = {"ds": [day + 1], "tag": [tag], "a": [1.0], "b": [3.0]}
        result = merge(pd.DataFrame(today), actuals={"ds": [day], "y": [2.0]}, **options)
    assert result["tag"].to_pylist() == [4, 5]
