"""Actuals that would be given to the wrong forecasts, or too soon."""

from itertools import product

import pandas as pd
from support import parse_column, run_recexp

from recexp_cli import merge

FORECASTS = {"id": ["u1", "u2", "u3"], "a": [1, 1, 1], "b": [1, 1, 1]}


def test_rows_are_not_paired_against_a_label_of_both_files():
    actuals = {"id": ["u3", "u1", "u2"], "y": [4, 2, 3]}
    assert merge(FORECASTS, actuals=actuals)["loss"].to_pylist() == [1, 4, 9]
    assert merge(FORECASTS, actuals=actuals, index="id")["loss"].to_pylist() == [1, 4, 9]
    assert merge(FORECASTS, actuals=actuals, drop="id")["loss"].to_pylist() == [9, 1, 4]
    unrelated = actuals | {"id": ["x", "y", "z"]}
    assert merge(FORECASTS, actuals=unrelated)["loss"].to_pylist() == [9, 1, 4]


def test_two_forecasts_of_one_outcome_do_not_learn_it_from_each_other():
    days = range(1, 21)
    actuals = {"date": list(days), "y": [day * 7 % 11 + 0.5 for day in days]}
    forecasts = pd.DataFrame(product(days, (2, 1), [1], [9]), columns=["date", "horizon", "a", "b"])
    changed = actuals | {"y": [*actuals["y"][:-1], 99]}
    before, after = (merge(forecasts, actuals=table, index="date") for table in (actuals, changed))
    assert before["prediction"] == after["prediction"] and before["loss"] != after["loss"]


def test_keys_that_the_actuals_name_differently(tmp_path):
    (tmp_path / "a.csv").write_text("shop,day,y\nn,1,2\ns,1,4\n")
    (tmp_path / "f.csv").write_text("store,date,a,b\nn,1,1,1\ns,1,1,1\n")
    flags = ("merge", "f.csv", "--actuals", "a.csv", "--by", "store", "--index", "date", "--on")
    for keys in ("date=day", "date=day,store=shop"):
        joined = run_recexp(*flags, keys, cwd=tmp_path).stdout
        assert list(parse_column(joined, "loss")) == [1, 9]
