"""Rows that arrive late, repeated, changed or out of order across runs."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from support import TIMEOUT, parse_column, run_recexp, start_coprocess

from recexp_cli import merge
from recexp_cli.engine.reconciliation.eviction import MAX_LEARNED_RECORDS


def make_log(days, seed=0):
    noise = np.random.default_rng(seed)
    y = noise.normal(20, 5, days)
    dates = pd.date_range("2025-03-01", periods=days).strftime("%Y-%m-%d")
    forecasts = {"a": y + noise.normal(2, 1, days), "b": y + noise.normal(-1, 2, days)}
    return pd.DataFrame({"date": dates, "y": y, **forecasts}).round(2)


def mask_outcomes(log, rows):
    return log.assign(y=log.y.mask(log.index.isin(rows)))


@pytest.fixture
def job(tmp_path):
    """Run the command on one state, and return the rows, the summary and standard error."""

    def run_merge(log, *flags, actuals=None):
        log.to_csv(tmp_path / "log.csv", index=False)
        if actuals is not None:
            actuals[["date", "y"]].to_csv(tmp_path / "actuals.csv", index=False)
            flags += ("--actuals", "actuals.csv")
        flags += ("--target", "y") * ("y" in log) + ("--index", log.columns[0])
        result = run_recexp(
            "merge", "log.csv", *flags, "--state", "s", "--summary", "t", cwd=tmp_path
        )
        rows = pd.read_csv(io.StringIO(result.stdout)) if result.stdout else None
        return rows, json.loads((tmp_path / "t").read_text()), result.stderr

    return run_merge


def get_counts(summary, *names):
    return tuple(summary[name] for name in names)


def test_an_outcome_that_later_ones_passed_is_scored_as_it_was_forecast(job):
    log = make_log(30)
    forecasts, summary, _ = job(mask_outcomes(log, [10, 11])[:20])
    assert summary["pending"] == 2
    scored, summary, _ = job(log)
    assert get_counts(summary, "rounds", "scored_rounds", "pending") == (30, 30, 0)
    assert summary["skipped_learned"] == 18
    for name in ("round", "action", "prediction", "w_a"):
        assert list(scored[name][:2]) == list(forecasts[name][10:12])
    assert list(scored.loss[:2]) == pytest.approx(list((forecasts.prediction - log.y)[10:12] ** 2))


def test_new_and_revised_rows_are_distinguished_from_learned_rows(job):
    log = make_log(30)
    job(log[:20].drop(index=[7]).replace(log.date[19], "2052-03-20"))
    rows, summary, stderr = job(log.assign(y=log.y.mask(log.index == 3, 99)))
    assert list(rows.date) == [log.date[7], *log.date[19:]]
    assert get_counts(summary, "skipped_learned", "revised") == (18, 1)
    assert f"line 5, from {log.y[3]} to 99.0" in stderr
    _, summary, stderr = job(log[:0], actuals=log.assign(y=log.y + (log.index < 2)))
    assert summary["revised"] == 2
    assert "2 revised outcomes" in stderr


@pytest.mark.parametrize("start", [0, 3], ids=["sent again", "only new rows"])
def test_both_of_the_hours_that_share_a_name_count(start, job):
    hours = [f"2025-10-26 0{hour}:00" for hour in (0, 1, 2, 2, 3)]
    log = make_log(5).assign(date=hours)
    job(log[:3])
    assert get_counts(job(log[start:])[1], "scored_rounds", "revised") == (5, 0)
    assert get_counts(job(log)[1], "scored_rounds", "skipped_learned") == (5, 5)


def test_the_state_stops_growing_and_older_rows_are_reported(job, tmp_path):
    log, sizes = make_log(3 * MAX_LEARNED_RECORDS), []
    for end in (MAX_LEARNED_RECORDS + 500, len(log)):
        _, summary, stderr = job(log[:end])
        sizes.append((tmp_path / "s").stat().st_size)
    assert sizes[1] < 1.05 * sizes[0]
    assert get_counts(summary, "skipped_learned", "skipped_old") == (MAX_LEARNED_RECORDS + 500, 0)
    assert "revised" not in stderr
    assert "revised" in job(log.assign(y=log.y + (log.index == 5)))[2]
    rows, summary, stderr = job(log[-MAX_LEARNED_RECORDS - 40 :])
    assert get_counts(summary, "skipped_learned", "skipped_old") == (MAX_LEARNED_RECORDS, 40)
    assert "skipped 40 rows from before the last 1,000" in stderr
    assert rows.empty


def test_a_history_has_each_forecast_when_made_and_once_more_when_scored(job, tmp_path):
    log = make_log(9)
    flags = ("-o", "history.csv", "--append", "--target", "y")
    for today in (3, 3, 4, 6, 9):
        job(log[: today + 2].drop(columns="y"), *flags, actuals=log[:today])
    history = pd.read_csv(tmp_path / "history.csv")
    assert list(history.dropna(subset="loss").date) == list(log.date)
    assert not history.assign(scored=history.loss.notna()).duplicated(["date", "scored"]).any()
    assert (history.groupby("date").prediction.nunique() == 1).all()


def test_a_forecast_that_is_sent_again_with_other_values_is_made_again(job):
    log = make_log(6).assign(made="2025-02-28")
    flags = ("--issued", "made")
    job(mask_outcomes(log, range(6)), *flags)
    log["a"] += 10
    rows, summary, _ = job(mask_outcomes(log, range(6)), *flags)
    assert list(rows.prediction) == pytest.approx(list((log.a + log.b) / 2))
    assert get_counts(summary, "rounds", "pending") == (6, 6)
    assert list(job(log, *flags)[0].prediction) == list(rows.prediction)


def test_a_forecast_that_comes_too_late_gets_no_later_knowledge(job):
    log = make_log(20)
    log["made"] = log.date.shift(fill_value="2025-02-28")
    job(log.drop(index=[4]), "--issued", "made")
    rows, summary, stderr = job(log, "--issued", "made")
    assert (list(rows.w_a), summary["scored_rounds"]) == ([0.5], 20)
    assert "1 forecast came after outcomes" in stderr


@pytest.mark.parametrize("slow_until", [0, 6])
def test_a_run_that_lagged_counts_as_if_it_had_not(slow_until, job):
    steps = np.arange(25)
    log = pd.DataFrame({"step": steps, "fast": 0.6 + 1 / (1 + steps), "slow": 3 / (1 + steps)})
    long = log.melt("step", var_name="run")
    job(long[(long.run == "fast") | (long.step < slow_until)], "--long", "run,value")
    rows, summary, _ = job(long, "--long", "run,value")
    uninterrupted = merge(log).to_pandas()
    assert list(rows.w_slow) == pytest.approx(list(uninterrupted.w_slow[slow_until:]))
    assert get_counts(summary, "scored_rounds", "revised", "stopped") == (25, 0, [])


def test_a_pipe_takes_an_outcome_on_a_row_of_its_own():
    with start_coprocess("merge", "--target", "y", "--index", "t", "--issued", "made") as recexp:
        recexp.send_text("t,made,y,a,b\n2,0,,1,5\n3,1,,1,5\n2,0,4,,\n4,2,,1,5\n")
        header, *lines = (recexp.read_line().strip().split(",") for _ in range(5))
        recexp.process.stdin.close()
        assert recexp.process.wait(TIMEOUT) == 0
    rows = [dict(zip(header, line, strict=True)) for line in lines]
    assert [(row["round"], row["loss"]) for row in rows] == [
        ("1", ""),
        ("2", ""),
        ("1", "1.0"),
        ("3", ""),
    ]
    assert float(rows[1]["prediction"]) == 3 < float(rows[3]["prediction"])


@pytest.mark.parametrize("data_type", ["date", "zoned", "duration", "integer", "category"])
def test_a_settled_row_keeps_the_types_of_its_labels(data_type, tmp_path):
    days = pd.date_range("2025-03-01", periods=3)
    index = {
        "date": days.date,
        "zoned": days.tz_localize("Europe/Oslo"),
        "duration": pd.to_timedelta([6, 30, 54], unit="h"),
        "integer": [7, 8, 9],
        "category": pd.Categorical(["day8", "day9", "day10"]),
    }[data_type]
    log = make_log(3).assign(date=index)
    options = {"target": "y", "index": "date", "state": tmp_path / "s"}
    made = merge(log[:2].drop(columns="y"), actuals=log[["date", "y"]][:0], **options)
    rows = merge(log[2:].drop(columns="y"), actuals=log[["date", "y"]], **options)
    assert rows["date"].to_pylist()[:2] == made["date"].to_pylist()
    assert rows["loss"].null_count == 0


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"merger": "auto", "interval": 80},
        {"learner": "ridge"},
        {"learner": "last-target", "loss": "zero-one"},
    ],
    ids=str,
)
def test_an_expert_may_join_while_forecasts_wait(options, tmp_path):
    log = make_log(12).round()
    options = {"target": "y", "index": "date", "lag": "2d", "state": tmp_path / "s", **options}
    made = merge(log[:8].drop(columns="y"), actuals=log[["date", "y"]][:6], **options).to_pandas()
    later = log[8:].drop(columns="y").assign(c=log.y[8:])
    rows = merge(later, actuals=log[["date", "y"]], **options).to_pandas()
    assert list(rows.prediction[:2]) == list(made.prediction[6:])
    assert list(rows["round"]) == list(range(7, 13))
    assert rows.loss.notna().all()


def test_a_lagging_run_that_is_sent_alone_is_not_dropped_in_silence(job):
    long = make_log(9).drop(columns="y").melt("date", var_name="run")
    is_late = (long.run == "b") & (long.date > "2025-03-04")
    job(long[~is_late], "--long", "run,value")
    _, summary, stderr = job(long[is_late], "--long", "run,value")
    assert summary["revised"] == 0
    assert "5 rows had been learned without an expert" in stderr


@pytest.mark.parametrize("name", ["none.csv", "none.jsonl"])
def test_a_day_with_no_actuals_may_have_an_empty_file(name, tmp_path):
    log = make_log(4)
    flags = ["--target", "y", "--index", "date", "--on", "date=day", "--state", "s"]
    log.drop(columns="y").to_json(tmp_path / "f.jsonl", orient="records", lines=True)
    log[["date", "y"]].rename(columns={"date": "day"}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / name).touch()
    assert (
        "No outcomes"
        in run_recexp("merge", "f.jsonl", "--actuals", name, *flags, cwd=tmp_path).stderr
    )
    scored = run_recexp("merge", "f.jsonl", "--actuals", "a.csv", *flags, cwd=tmp_path).stdout
    assert list(parse_column(scored, "loss")) == pytest.approx(
        list(((log.a + log.b) / 2 - log.y) ** 2)
    )


def test_mistyped_years_in_issue_times_and_actuals_are_reported(job):
    log = make_log(4).assign(made=["2025-02-28", "2052-03-01", "2025-03-02", "2025-03-03"])
    flags = ("--issued", "made", "--target", "y")
    stderr = job(log.drop(columns="y"), *flags, "--allow", "look-ahead", actuals=log[:0])[2]
    assert "line 3: the forecast for '2025-03-02' was issued at '2052-03-01'" in stderr
    mistyped = log.assign(date=log.date.str.replace("2025", "2015"))
    assert "none of the actuals" in job(log[:0].drop(columns="y"), *flags, actuals=mistyped)[2]


def test_a_history_of_timestamps_takes_a_day_that_came_as_text(job, tmp_path):
    log, flags = make_log(4), ("-o", "history.parquet", "--append")
    log[:2].assign(date=pd.to_datetime(log.date[:2])).to_parquet(tmp_path / "log.parquet")
    first = ("log.parquet", "--target", "y", "--index", "date", "--state", "s")
    run_recexp("merge", *first, *flags, cwd=tmp_path)
    job(log, *flags)
    assert list(pd.read_parquet(tmp_path / "history.parquet").date) == list(
        pd.to_datetime(log.date)
    )
