"""A hub is read, and a submission written, by the rules in its hub-config."""

import io
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import run_recexp

from recexp_cli import merge

DATES = [f"{day:%Y-%m-%d}" for day in pd.date_range("2026-01-03", periods=6, freq="7D")]
SIZES = {"beds": 200.0, "bed share": 0.03}
BOTH = ["--where", "outcome=beds", "--where", "outcome=bed share"]


def shift_date(date, days):
    return f"{pd.Timestamp(date) + pd.Timedelta(days=days):%Y-%m-%d}"


def make_task_ids(date, target):
    """None of the names that matter is a usual one."""
    dates = {"made": date, "run_on": shift_date(date, -3), "week_end": shift_date(date, 7)}
    return dates | {"outcome": target, "horizon": 1, "location": "06", "age": 3, "dose": 0.5}


def make_task(target, output_type, dates):
    table = pd.DataFrame([make_task_ids(date, target) for date in dates])
    quantiles = {"output_type_id": {"required": [0.1, 0.9]}, "value": {"type": output_type}}
    return {
        "task_ids": {n: {"required": None, "optional": table[n].unique().tolist()} for n in table},
        "output_type": {"quantile": quantiles},
        "target_metadata": [{"target_keys": {"outcome": [target]}, "time_unit": "week"}],
    }


def make_hub(directory, output_types, names=DATES):
    root = directory / "hub"

    def make_round(name, dates):
        tasks = [
            make_task(target, output_type, dates) for target, output_type in output_types.items()
        ]
        return {"round_id_from_variable": name == "made", "round_id": name, "model_tasks": tasks}

    pairs = list(zip(names, DATES, strict=True))
    rounds = (
        [make_round("made", DATES)] if names == DATES else [make_round(n, [d]) for n, d in pairs]
    )
    for part in ("hub-config", "target-data", "model-output/t-low", "model-output/t-high"):
        (root / part).mkdir(parents=True)
    (root / "hub-config/tasks.json").write_text(json.dumps({"rounds": rounds}))
    (root / "hub-config/target-data.json").write_text(json.dumps({"date_col": "week_end"}))
    for model, bias in (("t-low", 0.931), ("t-high", 1.163)):
        for name, date in pairs:
            rows = [
                make_task_ids(date, target)
                | {"output_type": "quantile", "output_type_id": level}
                | {"value": SIZES[target] * bias * (0.75 + level / 2)}
                for target in output_types
                for level in (0.1, 0.9)
            ]
            pd.DataFrame(rows).to_csv(
                root / f"model-output/{model}/{name}-{model}.csv", index=False
            )
    seen = [
        {"week_end": date, "outcome": target, "location": "06", "oracle_value": SIZES[target]}
        for date in DATES
        for target in output_types
    ]
    pd.DataFrame(seen).to_csv(root / "target-data/oracle-output.csv", index=False)
    return root


def write_submission(hub, *flags, name=f"{DATES[-1]}-me-mix.csv"):
    path = hub.with_name(name)
    run_recexp("merge", hub, "--merger", "auto", "--pool", "--to", "hub", "-o", path, *flags)
    return pq.read_table(path) if name.endswith("parquet") else pd.read_csv(path)


@pytest.mark.parametrize("order", [1, -1])
def test_each_target_has_its_own_type_of_value_and_every_task_id_is_kept(tmp_path, order):
    hub = make_hub(tmp_path, dict([("beds", "integer"), ("bed share", "double")][::order]))
    rows = write_submission(hub, *BOTH)
    assert list(rows) == list(pd.read_csv(next(hub.glob("model-output/*/*"))))
    assert len(rows) == 4 and set(rows.made) == {DATES[-1]}
    assert (rows.query("outcome == 'beds'").value % 1 == 0).all()
    assert rows.query("outcome == 'bed share'").value.between(0.02, 0.04).all()
    assert "--where outcome=" in run_recexp("merge", hub, status=2).stderr.replace("'", "")


def test_other_dates_among_the_task_ids_do_not_split_the_series(tmp_path):
    process = run_recexp(
        "merge", make_hub(tmp_path, {"beds": "double"}), "--summary", "-", "-o", "/dev/null"
    )
    assert len(json.loads(process.stdout)["series"]) == 1


@pytest.mark.parametrize(("other", "value"), [({}, "int32"), ({"bed share": "double"}, "double")])
def test_parquet_has_the_types_of_the_whole_hub(tmp_path, other, value):
    hub = make_hub(tmp_path, {"beds": "integer"} | other)
    table = write_submission(hub, *BOTH[:2], name=f"{DATES[-1]}-me-mix.parquet")
    types = ["date32[day]"] * 3 + ["string", "int32", "string", "int32", "double"]
    assert list(map(str, table.schema.types)) == [*types, "string", "double", value]
    assert all(150 < entry < 300 and entry % 1 == 0 for entry in table["value"].to_pylist())


def test_a_csv_submission_of_counts_has_no_decimal_point(tmp_path):
    assert write_submission(make_hub(tmp_path, {"beds": "integer"})).value.dtype == np.int64


def test_rounds_whose_ids_are_no_dates(tmp_path):
    hub = make_hub(tmp_path, {"beds": "double"}, [f"winter_{n}" for n in (1, 6, 7, 8, 9, 10)])
    assert set(write_submission(hub, name="winter_1-me-mix.csv").made) == {DATES[0]}
    assert set(write_submission(hub, name="winter_10-me-mix.csv").made) == {DATES[-1]}
    assert set(write_submission(hub, "--round", "latest", name="out.csv").made) == {DATES[-1]}


@pytest.mark.parametrize("has_target_column", ["column", "name", None])
def test_outcomes_in_a_file_for_each_target(tmp_path, has_target_column):
    hub = make_hub(tmp_path, {"beds": "double", "bed share": "double"})
    expected, oracle = write_submission(hub, *BOTH), hub / "target-data/oracle-output.csv"
    for number, (target, rows) in enumerate(pd.read_csv(oracle, dtype=str).groupby("outcome")):
        name = f"latest-{target.replace(' ', '_')}" if has_target_column == "name" else f"t{number}"
        rows = rows if has_target_column == "column" else rows.drop(columns="outcome")
        rows.to_csv(oracle.with_stem(name if has_target_column else "both"), index=False)
    oracle.unlink()
    if has_target_column:
        pd.testing.assert_frame_equal(write_submission(hub, *BOTH), expected)
    else:
        assert "does not say which outcome" in run_recexp("merge", hub, *BOTH, status=1).stderr


def test_a_configuration_that_cannot_be_read_is_named(tmp_path):
    hub = make_hub(tmp_path, {"beds": "double"})
    (hub / "hub-config/target-data.json").write_text("{,}")
    assert "target-data.json cannot be read" in run_recexp("merge", hub).stderr


@pytest.mark.parametrize("directory", ["data-processed", "model-output"])
def test_a_hub_from_before_the_hubverse_is_refused_as_such(tmp_path, directory):
    (model := tmp_path / directory / "t-low").mkdir(parents=True)
    (model / "2021-01-04-t-low.csv").write_text(
        "forecast_date,target,target_end_date,location,type,quantile,value\n"
        "2021-01-04,1 wk ahead inc death,2021-01-09,US,quantile,0.5,7\n"
    )
    for path in (tmp_path, tmp_path / directory):
        assert "before the hubverse" in run_recexp("merge", path, status=1).stderr


def test_levels_in_single_precision_are_the_same_levels():
    rows = [
        (day, 5.0, model, repr(float(np.float32(q)) if model == "b" and day % 2 else q), 10 * q)
        for day in range(1, 5)
        for model in "ba"
        for q in (0.025, 1 / 3, 0.9)
        if q != 1 / 3 or model == "a"
    ]
    table = pd.DataFrame(rows, columns=["step", "y", "model", "level", "value"])
    merged = merge(table, target="y", long=("model", "value"), level="level")
    assert [n for n in merged.column_names if n[0] == "q"] == ["q0.025", "q0.333333333333", "q0.9"]


def merge_hub(hub, *flags):
    return pd.read_csv(io.StringIO(run_recexp("merge", hub, *flags).stdout))


def rewrite_round(hub, round_id, change, new_id=None):
    for path in list(hub.glob(f"model-output/*/{round_id}-*")):
        rows = change(pd.read_csv(path, dtype={"location": str}))
        rows.to_csv(path.with_name(path.name.replace(round_id, new_id or round_id)), index=False)


def test_model_output_dir_names_the_directory_of_submissions(tmp_path):
    hub = make_hub(tmp_path, {"beds": "double"})
    expected = merge_hub(hub)
    (hub / "model-output").rename(hub / "forecasts")
    (hub / "hub-config/admin.json").write_text('{"model_output_dir": "forecasts"}')
    assert merge_hub(hub).equals(expected) and merge_hub(hub / "forecasts").equals(expected)


@pytest.mark.parametrize("date", [DATES[0], DATES[-1]])
def test_a_task_id_that_only_one_round_has(tmp_path, date):
    hub = make_hub(tmp_path, {"beds": "double"})
    rewrite_round(hub, date, lambda rows: pd.concat(rows.assign(ward=ward) for ward in "ab"))
    assert len(merge_hub(hub)) == len(DATES) + 1
    submission = write_submission(hub)
    assert sorted(submission) == sorted(pd.read_csv(next(hub.glob(f"*/*/{DATES[-1]}-*"))))
    assert len(submission) == (4 if date == DATES[-1] else 2)


def test_two_rounds_on_one_date_are_merged_and_submitted_separately(tmp_path):
    names = [f"winter_{number}" for number in range(6)]
    hub = make_hub(tmp_path, {"beds": "double"}, names)
    expected = write_submission(hub, name="winter_5-me-mix.csv")
    rewrite_round(hub, "winter_5", lambda rows: rows.assign(value=rows.value * 10), "winter_5b")
    assert write_submission(hub, name="winter_5-me-mix.csv").equals(expected)
    second = write_submission(hub, name="winter_5b-me-mix.csv")
    assert list(second) == list(expected) and second.value.between(1000, 3000).all()


@pytest.mark.parametrize("date_column", ["week_end", "made"])
def test_oracle_output_keyed_by_horizon(tmp_path, date_column):
    hub = make_hub(tmp_path, {"beds": "double"})
    expected = merge_hub(hub)
    path = hub / "target-data/oracle-output.csv"
    oracle = pd.read_csv(path, dtype=str).assign(horizon=1)
    oracle = pd.concat([oracle, oracle.assign(horizon=2, oracle_value=999)])
    if date_column == "made":
        dates = zip(oracle.pop("week_end"), oracle.horizon, strict=True)
        oracle["made"] = [shift_date(date, -7 * horizon) for date, horizon in dates]
    oracle.to_csv(path, index=False)
    assert merge_hub(hub).equals(expected)


def test_a_pooled_nowcast_does_not_learn_its_own_outcome(tmp_path):
    hub = make_hub(tmp_path, {"beds": "double"})
    for date in DATES:
        nowcast = {"horizon": -1, "week_end": shift_date(date, -7)}
        rewrite_round(hub, date, lambda rows, ids=nowcast: pd.concat([rows, rows.assign(**ids)]))
    flags = ("--merger", "auto", "--pool")
    assert merge_hub(hub, *flags).equals(merge_hub(hub, *flags, "--lag", "14d"))
    assert merge_hub(hub).equals(merge_hub(hub, "--lag", "7d"))


def write_time_series(hub, *versions):
    """Write one version of each observation for each (delay in days, value) of `versions`."""
    rows = [
        {"week_end": date, "location": "06", "as_of": shift_date(date, delay), "observation": value}
        for date in DATES
        for delay, value in versions
    ]
    pd.DataFrame(rows).to_csv(hub / "target-data/time-series.csv", index=False)


def test_a_revision_is_not_used_before_its_as_of_date(tmp_path):
    hub = make_hub(tmp_path, {"beds": "double"})
    write_time_series(hub, (4, 240))
    (oracle := hub / "target-data/oracle-output.csv").rename(tmp_path / "oracle.csv")
    expected = merge_hub(hub)
    (tmp_path / "oracle.csv").rename(oracle)
    write_time_series(hub, (1, 100), (4, 240), (11, 170))
    assert merge_hub(hub).equals(expected) and expected["w_t-high"].iloc[-1] > 0.5


def test_an_outcome_is_not_used_before_its_first_release(tmp_path):
    hub = make_hub(tmp_path, {"beds": "double"})
    expected = merge_hub(hub, "--lag", "21d")
    write_time_series(hub, (21, SIZES["beds"]))
    assert merge_hub(hub).equals(expected)
