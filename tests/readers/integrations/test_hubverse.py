"""Forecast hubs, in the forms that the hubverse allows."""

import json
import shutil

import pandas as pd
import pytest
from reading_support import generate_corruptions, join_messages, read_paths
from support import SAMPLES, parse_column, parse_rows, run_recexp

SAMPLE = SAMPLES / "exports" / "hub"
TRUTH = pd.read_csv(SAMPLE / "target-data/time-series.csv", dtype={"location": str})
TARGET = {"where": (("target", "wk inc hosp"),)}


@pytest.fixture
def hub(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "hub")


def rewrite_files(hub, change, models="*"):
    for file in hub.glob(f"model-output/{models}/*.csv"):
        change(pd.read_csv(file, dtype={"location": str})).to_csv(file, index=False, na_rep="NA")


def read_hub(path, **flags):
    return read_paths(path, components="quantiles", **flags)


def assert_as_the_sample(result):
    expected = read_hub(SAMPLE)
    assert (result.error, len(result.values)) == ("", 16)
    assert (result.values, result.targets) == (expected.values, expected.targets)
    for label in ("location", "horizon"):
        assert result.labels[label] == expected.labels[label]


def test_a_hub_amounts_to_its_flags(tmp_path):
    files = sorted(SAMPLE.glob("model-output/*/*"))
    parts = [pd.read_csv(file, dtype=str).assign(model=file.parent.name) for file in files]
    flags = "--long model,value --level output_type_id --by horizon,location --lag 7d"
    flags += " --index target_end_date --issued reference_date --keep target --actuals"
    table = pd.concat(parts).to_csv(index=False)
    explicit_flags = run_recexp(
        "merge", *flags.split(), SAMPLE / "target-data/time-series.csv", stdin=table
    )
    cloned = run_recexp("merge", SAMPLE).stdout
    assert parse_rows(cloned) == parse_rows(explicit_flags.stdout)
    assert {row["location"] for row in parse_rows(cloned)} == {"06", "41"}
    # Only forecasts for the week of their issue can have learned from the issue before.
    learned = [row["horizon"] == "0" for row in parse_rows(cloned)][4:8]
    assert list(parse_column(cloned, "w_demo-flat")[4:8].round(9) != round(1 / 3, 9)) == learned


def test_parquet_with_types_and_its_own_order_of_columns(hub):
    for file in hub.glob("model-output/demo-trend/*"):
        frame = pd.read_csv(file, dtype={"location": str}).iloc[:, ::-1]
        for name in ("reference_date", "target_end_date"):
            frame[name] = pd.to_datetime(frame[name]).dt.date
        frame.to_parquet(file.with_suffix(".parquet"))
        file.unlink()
    (hub / "model-output/README.md").write_text("Submit here.")
    assert_as_the_sample(read_hub(hub))
    assert_as_the_sample(read_hub(hub / "model-output"))


def test_other_types_and_undated_targets_are_left_out(hub):
    def add(frame):
        trend = frame[:2].assign(target="trend", output_type="pmf", output_type_id="rising")
        mean = frame[2::5].assign(output_type="mean", output_type_id=None)
        peak = frame[:1].assign(target="peak", horizon=float("nan"), target_end_date=None)
        return pd.concat([trend, frame, mean, peak])

    rewrite_files(hub, add)
    assert_as_the_sample(result := read_hub(hub))
    assert all(words in join_messages(result) for words in ("24 pmf", "48 mean", "12 with no date"))
    points = read_paths(hub, where=(("output_type", "mean"),))
    assert points.values == [row[2::5] for row in result.values]


def test_several_targets_are_listed(hub):
    rewrite_files(
        hub, lambda frame: pd.concat([frame, frame.assign(target="wk deaths")]), "demo-trend"
    )
    assert "wk inc hosp, wk deaths, as in --where 'target=wk inc hosp'" in read_hub(hub).error
    assert "no target 'cases'" in read_hub(hub, where=(("target", "cases"),)).error
    assert_as_the_sample(read_hub(hub, **TARGET))


@pytest.mark.parametrize("expected_text", ["name", "configuration", "spacing"])
def test_only_an_origin_and_a_horizon(hub, expected_text):
    target = "wk inc hosp" if expected_text == "name" else "hosp"
    names = {"reference_date": "origin_date"}
    rewrite_files(
        hub, lambda f: f.drop(columns="target_end_date").rename(columns=names).assign(target=target)
    )
    if expected_text == "configuration":  # It overrules observations that are a day apart.
        metadata = {"target_keys": {"target": "hosp"}, "is_step_ahead": True, "time_unit": "week"}
        tasks = {"rounds": [{"model_tasks": [{"target_metadata": [metadata]}]}]}
        (hub / "hub-config").mkdir()
        (hub / "hub-config/tasks.json").write_text(json.dumps(tasks))
        daily = pd.concat([TRUTH, TRUTH[:1].assign(date="2024-01-07")])
        daily.to_csv(hub / "target-data/time-series.csv", index=False)
    assert_as_the_sample(result := read_hub(hub))
    assert result.labels["implied_date"] == read_hub(SAMPLE).labels["target_end_date"]


ORACLE = TRUTH.rename(columns={"date": "target_end_date", "observation": "oracle_value"})
ORACLE = ORACLE.assign(target="wk inc hosp", output_type="quantile", output_type_id=None)
FORMS = {
    "oracle": {
        "oracle-output.csv": pd.concat(
            [
                *(ORACLE.assign(horizon=horizon) for horizon in (0, 1)),
                ORACLE.assign(output_type="cdf", output_type_id=5, oracle_value=1),
                ORACLE.assign(target="wk deaths", oracle_value=2),
            ]
        ),
        "time-series.csv": TRUTH.assign(observation=0),
    },
    "versions": {
        "oracle-output.parquet": ORACLE.assign(target="wk deaths"),
        "time-series.parquet": pd.concat(
            [TRUTH.assign(as_of="2026-03-01"), TRUTH.assign(as_of="2026-02-01", observation=1)]
        ),
    },
    "partitions": {
        "time-series/target=wk%20inc%20hosp/as_of=2026-03-01/0.parquet": TRUTH,
        "time-series/target=wk%20inc%20hosp/as_of=2026-02-01/0.parquet": TRUTH.assign(
            observation=1
        ),
        "time-series/target=deaths/as_of=2026-04-01/0.parquet": TRUTH.assign(observation=2),
    },
    "an oracle that is out of date": {"oracle-output.csv": ORACLE[:2], "time-series.csv": TRUTH},
    "beside its sources": {
        "latest-hosp.csv": TRUTH.set_axis(["truth_date", "location", "value"], axis=1),
        "latest-deaths.csv": TRUTH.assign(target="wk deaths"),
        "archive/2024-01-01-hosp.csv": TRUTH.assign(observation=1),
    },
    "its own": {
        "admissions.csv": TRUTH.rename(columns={"observation": "value"}).assign(rate=0.5),
        "locations.csv": pd.DataFrame({"location": ["06"], "population": [39]}),
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_target_data(hub, form):
    shutil.rmtree(hub / "target-data")
    assert "--actuals" in read_hub(hub).error
    for name, frame in FORMS[form].items():
        (path := hub / "target-data" / name).parent.mkdir(parents=True, exist_ok=True)
        (frame.to_csv if name.endswith("csv") else frame.to_parquet)(path, index=False)
    assert_as_the_sample(read_hub(hub))


def test_later_outcomes_in_a_table_of_the_hubs_own_are_named(hub):
    TRUTH.to_csv(hub / "target-data/admissions.csv", index=False)
    assert "admissions.csv" not in join_messages(read_hub(hub))
    TRUTH[:2].to_csv(hub / "target-data/time-series.csv", index=False)
    assert "ends on 2024-01-06. For later outcomes, see admissions.csv" in join_messages(
        read_hub(hub)
    )


def test_rounds_that_begin_on_the_day_after_a_week_ends(hub):
    def on_sunday(frame):
        sunday = pd.to_datetime(frame.pop("reference_date")) + pd.Timedelta(days=1)
        return frame.drop(columns="target_end_date").assign(origin_date=sunday)

    rewrite_files(hub, on_sunday)
    assert_as_the_sample(read_hub(hub))


def test_a_models_files_are_no_hub():
    assert "holds model-output/" in join_messages(
        read_paths(*SAMPLE.glob("model-output/demo-flat/*"))
    )


def test_two_tables_that_could_be_the_outcomes(hub):
    (hub / "target-data/time-series.csv").rename(explicit := hub / "target-data/admissions.csv")
    TRUTH.assign(observation=1).to_csv(hub / "target-data/visits.csv", index=False)
    assert "Choose one, as in --actuals" in read_hub(hub).error
    assert_as_the_sample(read_hub(hub, actuals=str(explicit)))
    assert_as_the_sample(read_hub(hub, actuals=shutil.copy(explicit, hub.parent)))


@pytest.mark.parametrize("files", ["model-output/demo-trend/*-27-*", "target-data/*"])
def test_a_damaged_hub_gives_an_error_or_a_table(hub, files):
    (file,) = hub.glob(files)
    outcomes = set()
    for content in generate_corruptions(file.read_bytes(), 40):
        file.write_bytes(content)
        result = read_hub(hub)
        outcomes.add(bool(result.error))
        assert result.error or len(result.values) >= 16
    assert outcomes == {True, False}
