"""Compares jobs whose input arrives in irregular chunks with one run over the whole log."""

import numpy as np
import pandas as pd
import pytest

from recexp_cli import Merger, UsageError, merge
from recexp_cli.engine.reconciliation.eviction import MAX_LEARNED_RECORDS

OPTIONS = {"target": "y", "index": "day"}


def make_log(days):
    noise = np.random.default_rng(3)
    y = noise.normal(20, 5, days)
    forecasts = {"a": y + noise.normal(2, 1, days), "b": y + noise.normal(-1, 2, days)}
    return pd.DataFrame({"day": np.arange(1, days + 1), "y": y, **forecasts})


def get_scored_predictions(outputs):
    return list(pd.concat(outputs).dropna(subset="loss").prediction)


def predict_in_one_run(log, **options):
    return list(merge(log, **OPTIONS | options).to_pandas().prediction)


def test_a_forecast_and_its_outcome_may_be_on_consecutive_rows(send):
    log = make_log(6)
    both = pd.concat([log.assign(y=np.nan), log]).sort_values("day", kind="stable")
    assert get_scored_predictions(
        [send(both[:end]) for end in (1, 3, 6, 9, 12, 12)]
    ) == predict_in_one_run(log)


def test_exports_that_overlap_count_once(send):
    log = make_log(9)
    exports = [log[:4], log[2:6], log[5:9]]
    assert get_scored_predictions(
        [send(pd.concat(exports[:end])) for end in (1, 2, 3, 3)]
    ) == predict_in_one_run(log)


def test_equal_rows_of_one_time_each_count(send):
    log = make_log(2).loc[[0, 0, 1, 1, 1]]
    assert get_scored_predictions([send(log[:end]) for end in (3, 5)]) == predict_in_one_run(log)


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Chicago", "2025-11-02 05:30"),
        ("America/Santiago", "2025-04-06 01:30"),
        ("Africa/Cairo", "2025-10-30 19:30"),
        ("Australia/Sydney", "2025-04-05 14:30"),
    ],
)
def test_quarter_hours_that_come_twice_count_twice(zone, start, send):
    times = pd.date_range(start, periods=12, freq="15min", tz="UTC").tz_convert(zone)
    log = make_log(12).assign(day=times.strftime("%Y-%m-%d %H:%M"))
    assert log.day.nunique() == 8
    assert get_scored_predictions(
        [send(log[start_row : start_row + 3]) for start_row in range(0, 12, 3)]
    ) == predict_in_one_run(log)


@pytest.mark.parametrize("learner", [{}, {"learner": "last-target", "loss": "zero-one"}], ids=str)
def test_an_actual_may_come_before_its_forecast(learner, send):
    log = make_log(6).round()
    log["made"] = log.day - 1
    forecasts, actuals = log.drop(columns="y"), log[["day", "y"]]
    options = {"issued": "made", **learner}
    sent = [
        (forecasts[:2], actuals[:3]),
        (forecasts[:0], actuals[3:]),
        (forecasts[2:], actuals[:0]),
    ]
    outputs = [send(rows, actuals=known, **options) for rows, known in sent]
    assert get_scored_predictions(outputs)[1:] == predict_in_one_run(log, **options)[1:]


def test_a_late_forecast_is_scored_by_the_actual_that_settled_another(send):
    log = make_log(3).assign(made=0)
    send(log.drop(columns="y"), actuals=log[["day", "y"]], issued="made")
    late = log[2:].assign(made=1).drop(columns="y")
    rows = send(late, actuals=pd.DataFrame(), issued="made")
    assert list(rows.loss) == pytest.approx([(rows.prediction.iloc[0] - log.y[2]) ** 2])


def test_models_may_send_one_forecast_in_separate_runs(send):
    options = {"actuals": {"day": [0], "y": [1.0]}, "long": ("model", "value")}
    send({"day": [1, 1], "model": ["a", "b"], "value": [1.0, 3.0]}, **options)
    late = {"day": [1], "model": ["c"], "value": [8.0]}
    (row,) = send(late, **options).itertuples()
    assert (row.round, row.prediction) == pytest.approx((1, 4))
    (row,) = send(late, **options | {"actuals": {"day": [1], "y": [5.0]}}).itertuples()
    assert row.loss == pytest.approx(1)


def test_a_forecaster_that_lags_in_a_long_log_counts_when_it_catches_up(send):
    log = make_log(14)
    log.loc[[2, 9], "y"] = np.nan
    long, options = log.melt(["day", "y"]), {"long": ("variable", "value")}
    send(long[long.day <= np.where(long.variable == "a", 5, 12)], **options)
    assert list(send(long, **options).prediction) == predict_in_one_run(log)[5:]


def test_a_column_that_joins_a_wide_log_with_its_past_rewrites_nothing(send):
    losses = make_log(8)
    send(losses[:5].drop(columns="y"), target=None)
    assert list(send(losses, target=None).day) == [6, 7, 8]


def test_a_late_row_does_not_rewind_the_clock_for_the_next(send):
    log = make_log(12)
    send(log[:10].drop(index=2), lag=2)
    late, following, _ = send(log, lag=2).w_a
    assert late == 0.5 != following


def test_weights_change_only_between_blocks_however_outcomes_arrive(send):
    log = make_log(16)
    log["made"], options = log.day - 1, {"issued": "made", "lag": 1, "block": 3}
    forecasts, actuals = log.drop(columns="y"), log[["day", "y"]]
    outputs = [
        send(forecasts[start_row : start_row + 1], actuals=actuals[:start_row], **options)
        for start_row in range(17)
    ]
    assert get_scored_predictions(outputs) == predict_in_one_run(log, **options)
    weights = merge(log, **OPTIONS | options).to_pandas().groupby(log.index // 3).w_a
    assert weights.nunique().max() == 1 < weights.first().nunique()


@pytest.mark.parametrize(
    "key", [int, lambda n: n + 0.5, "run{}".format], ids=["int", "float", "text"]
)
def test_a_series_keeps_its_latest_rows_in_whatever_order_they_came(key, send):
    log = make_log(MAX_LEARNED_RECORDS + 300)
    log["day"] = log.day.map(key)
    send(log.sample(frac=1, random_state=0))
    rows = send(log.assign(y=log.y + log.index.isin([299, 300])))
    assert rows.empty
    assert rows.attrs["ignored"].startswith("1 revised outcome")
    assert "some outcomes from before" in rows.attrs["ignored"]


@pytest.mark.parametrize("form", [list, np.array, pd.Series])
def test_actuals_may_be_a_plain_sequence(form):
    log = make_log(5)
    assert merge(log[["a", "b"]], actuals=form(log.y))[
        "prediction"
    ].to_pylist() == predict_in_one_run(log)


def test_an_outcome_must_name_its_series():
    merger = Merger(["a", "b"], target=True)
    merger.forecast([1, 3], 1, series="east")
    with pytest.raises(UsageError, match="series"):
        merger.observe(1, 2.0)
