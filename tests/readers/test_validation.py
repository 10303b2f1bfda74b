"""The invariants that every row must meet, beyond the sample that inference saw."""

import numpy as np
import pytest
from backtest_support import make_daily_table, make_random_walk
from support import run_recexp

from recexp_cli import RecexpError, RecexpWarning, merge

RNG = np.random.default_rng(0)
LOSSES = {"a": RNG.random(6000), "b": RNG.random(6000)}


def test_index_that_goes_back_after_the_sample():
    table = {"step": np.arange(6000) % 5000, **LOSSES}
    with pytest.raises(RecexpError, match="row 5001: 'step' goes back") as error:
        merge(table, index="step")
    assert error.value.flags == ("--sort",)
    assert len(merge(table, index="step", allow="order")) == 6000


def test_rows_before_the_bad_one_are_answered():
    process = run_recexp(
        "merge", "--index", "step", stdin="step,a,b\n1,0,1\n2,0,1\n1,0,1\n", status=1
    )
    assert len(process.stdout.splitlines()) == 3 and "--sort" in process.stderr


def test_forecast_that_would_learn_its_own_outcome_on_a_pipe():
    text = make_random_walk((0, 1), issues=2).to_csv(index=False)
    arguments = ["--target", "y", "--index", "date", "--issued", "seen"]
    assert "--lag 1d" in run_recexp("merge", *arguments, stdin=text, status=1).stderr


@pytest.mark.parametrize("column", ["a", "y"])
@pytest.mark.parametrize("sentinel", [-999, -9999, 99999])
def test_sentinel_is_rejected(column, sentinel):
    table = make_daily_table()
    table.loc[10:12, column] = sentinel
    with pytest.raises(RecexpError, match=f"row 11: '{column}' is {sentinel}"):
        merge(table, target="y")


def test_sentinel_among_similar_values_is_a_value():
    table = make_daily_table()
    table[["y", "a", "b"]] *= 120
    table.loc[10, "a"] = 9999
    assert len(merge(table, target="y", strict=True)) == 60


def test_expert_that_never_meets_the_others():
    def build_table(is_alone):
        others = {name: np.where(is_alone, np.nan, losses) for name, losses in LOSSES.items()}
        return others | {"c": np.where(is_alone, LOSSES["a"], np.nan)}

    with pytest.warns(RecexpWarning, match="cannot be compared"):
        merge(build_table(np.arange(6000) % 2))
    assert len(merge(build_table(np.arange(6000) < 50), strict=True)) == 6000


@pytest.mark.parametrize("options", [{"delay": 59}, {"block": 60}, {"lag": "70d"}])
def test_outcomes_that_come_too_late_for_any_forecast(options):
    with pytest.warns(RecexpWarning, match="nothing is learned"):
        merge(make_daily_table(), target="y", **options)
