"""A state's settings and schema fill in the options that a later run leaves open."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import CASES, SAMPLES, parse_rows, run_recexp

from recexp_cli import Merger, RecexpError, merge
from recexp_cli.engine.persistence.arguments import fill_saved_options

LOG = pd.DataFrame(np.random.default_rng(0).normal(9, 1, (24, 4)), columns=[*"yabc"]).assign(
    Shop=["n", "s"] * 12, day=np.arange(24) // 2 + 1, made=np.arange(24) // 2 - 1
)
ROLES = {"target": "y", "index": "day", "by": "Shop"}
LONG = LOG.drop(columns="made").melt(["day", "Shop", "y"]).sort_values("day", kind="stable")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (LOG, {"issued": "made", "merger": "auto", "interval": 80, "drop": "c", "seed": 3}),
        (LOG, {"lag": 2, "no_issued": True, "columns": ["a", "b"], "loss": "absolute"}),
        (LOG, {"drop": ["made"], "learner": "fixed-share", "clip": (8, 10), "prior": {"a": 2}}),
        (LONG, {"long": ("variable", "value"), "pick": "best", "delay": 1}),
    ],
)
def test_a_later_call_needs_no_options(table, options, tmp_path):
    for name in ("repeated", "omitted"):
        merge(table[table.day <= 6], state=tmp_path / name, **ROLES, **options)
    expected = merge(table, state=tmp_path / "repeated", **ROLES, **options)
    assert len(expected) == 12
    assert merge(table, state=tmp_path / "omitted") == expected


def test_a_later_command_needs_no_flags(tmp_path):
    flags = ["--index", "t", "--gains", "--merger", "blend", "--where", "split=test"]
    rows = ["t,split,a,b\n", "1,test,1,0\n", "2,train,0,9\n", "3,test,1,0\n"]
    expected = parse_rows(run_recexp("merge", *flags, stdin="".join(rows)).stdout)
    state = ["--state", tmp_path / "s"]
    run_recexp("merge", *flags, *state, stdin="".join(rows[:2]))
    assert parse_rows(run_recexp("merge", *state, stdin="".join(rows)).stdout) == expected[1:]


def test_a_typed_name_overrides_its_saved_role_and_other_names_keep_theirs(tmp_path):
    path = str(tmp_path / "s")
    merge(LOG, state=path, drop=["b", "c", "made"], **ROLES)
    assert fill_saved_options(path, {})["drop"] == ("b", "c", "made")
    assert fill_saved_options(path, {"keep": "c"})["drop"] == ("b", "made")
    assert fill_saved_options(path, {"drop": "made"})["drop"] == ("made",)


def test_an_explicit_setting_still_binds(tmp_path):
    merge(LOG[["a", "b"]], gains=True, state=tmp_path / "s")
    with pytest.raises(RecexpError, match="--gains; now no --gains"):
        merge(LOG[["a", "b"]], gains=False, state=tmp_path / "s")


def test_a_state_selects_no_plugin_and_no_custom_loss(tmp_path):
    plugin, path = f"{CASES}/plugins/learners.py:scaled_regression", tmp_path / "s"
    merge(LOG[["y", "a"]], target="y", learner=plugin, state=path)
    with pytest.raises(RecexpError, match=r"--learner learners\.py:scaled_regression"):
        merge(LOG[["y", "a"]], state=path)
    path.unlink()
    merge(LOG[["y", "a"]], target="y", loss=lambda prediction, y: abs(prediction - y), state=path)
    with pytest.raises(RecexpError, match="now --loss squared"):
        merge(LOG[["y", "a"]], state=path)


def test_a_released_state_fills_in_what_it_holds(tmp_path):
    forecasts, actuals = (
        pd.read_csv(SAMPLES / "morning" / f"{name}.csv") for name in ("forecasts", "actuals")
    )
    options = {"by": ["region", "horizon"], "index": "date", "issued": "made"}
    options |= {"merger": "auto", "pool": True, "interval": 90}
    expected, actual = (
        merge(
            forecasts[:66],
            actuals=actuals,
            state=shutil.copy(CASES / "states" / "v2-morning.state", tmp_path),
            **given,
        )
        for given in (options, {})
    )
    assert len(expected) == 18
    assert actual == expected


def test_the_schema_survives_a_merger(tmp_path):
    merge(LONG, long=("variable", "value"), state=tmp_path / "s", **ROLES)
    Merger.load(tmp_path / "s").save(tmp_path / "copy")
    assert len(merge(LONG.assign(day=LONG.day + 12), state=tmp_path / "copy")) == 24


def test_a_new_state_takes_its_index_from_dates_but_not_from_steps(tmp_path):
    losses = LOG[["a", "b"]]
    dated = losses.assign(date=pd.date_range("2026-01-01", periods=24))
    for name, table, retry_count in ("d", dated, 0), ("n", losses.assign(step=range(24)), 24):
        assert [len(merge(table, state=tmp_path / name)) for _ in range(2)] == [24, retry_count]
    for row_count in (24, 0):
        result = run_recexp("merge", "--state", tmp_path / "s", stdin=dated.to_csv(index=False))
        assert len(parse_rows(result.stdout)) == row_count
