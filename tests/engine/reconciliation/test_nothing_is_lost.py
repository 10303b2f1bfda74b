"""New values are either used or reported in a warning."""

import numpy as np
import pandas as pd
import pytest
from support import TIMEOUT, format_csv, run_recexp, start_coprocess

from recexp_cli import Merger, RecexpError, merge
from recexp_cli.engine.reconciliation.eviction import MAX_LEARNED_RECORDS

NO_ACTUALS = {"day": [0], "y": [0.0]}


def make_table(days, **columns):
    return pd.DataFrame({"day": days, "a": 1.0, "b": 5.0} | columns)


def test_a_refreshed_forecast_with_a_lag_uses_what_has_been_learned(send):
    for today in range(3):
        forecasts = make_table(range(today + 1, today + 6), a=100.0 * today, b=100.0 * today + 2)
        rows = send(forecasts, actuals={"day": [today], "y": [0.0]}, lag=3)
    assert list(rows.day) == [2, 3, 4, 5, 6, 7]
    assert rows.prediction[1:].between(200, 202).all()
    assert (rows.w_a[1:] > 0.5).all()
    assert not rows.attrs["ignored"]


@pytest.mark.parametrize(
    "options", [{"lag": 1}, {"merger": "auto", "pool": True, "by": "shop"}], ids=str
)
def test_a_refreshed_forecast_uses_no_outcome_of_a_later_index(options, send):
    made = send(make_table(range(1, 7), y=[1, np.nan, 1, 1, 1, 1], shop="n"), **options)
    rows = send(make_table([2], a=2.0, y=np.nan, shop="n"), **options)
    assert list(rows.prediction) == [made.prediction[1]]
    assert "1 correction" in rows.attrs["ignored"]


def test_a_correction_learns_nothing_from_after_its_issue_and_says_so(send):
    forecasts = make_table([9, 2, 3, 5], made=[1, 1, 2, 4])
    send(forecasts, actuals={"day": [2, 3], "y": [1.0, 1.0]}, issued="made")
    rows = send(forecasts[:1].assign(a=1.5), actuals=NO_ACTUALS, issued="made")
    assert (list(rows.w_a), list(rows.prediction)) == ([0.5], [3.0])
    assert "1 correction" in rows.attrs["ignored"]
    assert "row 1" in rows.attrs["ignored"]


@pytest.mark.parametrize("outcomes", [(3, 3), (np.nan, 3), (3, np.nan)], ids=str)
def test_other_values_for_a_forecast_that_has_its_outcome_are_a_warning(outcomes, send):
    first, second = (make_table([1], made=0, y=y) for y in outcomes)
    send(first, issued="made")
    assert "1 row came again with other" in send(second.assign(a=2), issued="made").attrs["ignored"]


def test_other_values_for_a_row_that_later_ones_have_passed_are_a_warning(send):
    send(make_table([1, 2], y=[np.nan, 3]))
    rows = send(make_table([1], y=np.nan, a=2.0))
    assert rows.empty
    assert "other values" in rows.attrs["ignored"]


def test_values_that_came_in_turn_or_are_left_out_are_no_other_values(send):
    for values in ({"b": np.nan}, {"a": np.nan}, {"y": 3.0}, {"y": 3.0}):
        assert not send(make_table([1], **{"made": 0, "y": np.nan} | values), issued="made").attrs[
            "ignored"
        ]
    for values in ({}, {"a": np.nan}, {"a": np.nan, "b": np.nan}):
        assert not send(make_table([2], made=1, y=3.0, **values), issued="made").attrs["ignored"]


def test_losses_are_compared_over_the_experts_that_they_had(send):
    log = make_table([1, 2, 3])
    send(log, target=None)
    assert not send(log.assign(c=0), target=None).attrs["ignored"]
    assert not send(log.drop(columns="b"), target=None).attrs["ignored"]
    assert "3 revised" in send(log.assign(a=7, c=0), target=None).attrs["ignored"]


def test_a_row_from_before_what_is_remembered_is_a_warning_but_a_long_window_is_none(send):
    log = make_table(range(MAX_LEARNED_RECORDS + 50), y=2.0)
    send(log.drop(index=7))
    assert not send(log[20:]).attrs["ignored"]
    assert "too old to tell" in send(log[7:8]).attrs["ignored"]


@pytest.mark.parametrize("steps", [30, MAX_LEARNED_RECORDS + 30])
def test_a_restarted_step_counter_is_reported_immediately(steps, tmp_path):
    flags = ["merge", "--index", "step", "--state", tmp_path / "s"]
    run_recexp(*flags, stdin=format_csv(step=range(steps), a=[1] * steps, b=[2] * steps))
    with start_coprocess(*flags) as recexp:
        recexp.send_text("step,a,b\n0,7,2\n")
        assert "counted from the start again" in recexp.read_warning()


def test_next_answers_every_row(tmp_path):
    flags = ["merge", "--next", "--index", "step", "--state", tmp_path / "s"]
    decided = (
        run_recexp(*flags, stdin="step,a,b\n1,1,0\n2,1,0\n").stdout.splitlines()[-1].split(",")
    )
    with start_coprocess(*flags) as recexp:
        recexp.send_text("step,a,b\n2,1,0\n,,\n3,,\n")
        answers = [recexp.read_line().strip().split(",") for _ in range(5)][2:]
        recexp.process.stdin.close()
        assert recexp.process.wait(TIMEOUT) == 0
    for step, answer in zip(["2", "", "3"], answers, strict=True):
        assert answer == [step, *decided[1:3], "", "", *decided[5:]]


def test_a_pool_gives_the_same_for_any_order_of_its_series():
    random = np.random.default_rng(0)
    values = {name: random.normal(9, 2, (3, 20)) for name in "yab"}
    shops = [
        make_table(
            range(1, 21), made=range(20), shop=f"s{n}", **{k: v[n] for k, v in values.items()}
        )
        for n in range(3)
    ]
    options = {"target": "y", "index": "day", "issued": "made", "by": "shop", "interval": 80}
    forward, backward = (
        merge(pd.concat(order), merger="auto", pool=True, **options).sort_by("shop")
        for order in (shops, shops[::-1])
    )
    assert forward == backward


@pytest.mark.parametrize("count", [5, 300], ids=["scanned", "hashed"])
def test_rows_that_share_a_time_are_found_by_their_values_and_then_in_order(count, send):
    log = make_table([1] * count, made=0, y=np.nan, a=np.arange(count) / 7)
    send(log, issued="made")
    log.loc[[1, 2], "a"] += 1000
    assert list(send(log, issued="made")["round"]) == list(range(1, count + 1))
    with_outcomes = log.assign(y=log.a, a=log.a * (1 + 4e-10)).sample(frac=1, random_state=0)
    assert list(send(with_outcomes, issued="made")["round"]) == list(with_outcomes.index + 1)
    again = send(pd.concat([with_outcomes[::-1], with_outcomes]), issued="made")
    assert again.empty
    assert not again.attrs["ignored"]


@pytest.mark.parametrize("learner", [{"learner": "ridge"}, {"learner": "last-target"}], ids=str)
def test_a_base_learner_is_scored_on_its_stored_predictions(learner, send):
    """Under --delay, each row is followed by the update for an earlier one."""
    log = make_table(range(1, 31), a=np.arange(30.0) % 7, y=np.arange(30.0) % 5)
    known = log[["day", "y"]]
    made = send(log.drop(columns="y"), actuals=known[:29], delay=1, **learner)
    (row,) = send(log[:0].drop(columns="y"), actuals=known, delay=1, **learner).itertuples()
    assert row.action_loss == pytest.approx((made.action.iloc[-1] - 4) ** 2)


def test_a_rejected_row_leaves_the_merger_unchanged():
    merger = Merger(["a", "b"], target=True, loss="log")
    with pytest.raises(RecexpError):
        merger.forecast([0.5, 7], 1)
    assert merger.summary()["pending"] == 0
    merger.forecast([0.5, 0.7], 1)
    with pytest.raises(RecexpError):
        merger.observe(1, 7)
    assert merger.observe(1, 1)[0].loss == pytest.approx(-np.log(0.6))


@pytest.mark.parametrize("key", [int, lambda n: n + 0.5], ids=["whole", "fraction"])
def test_a_long_stream_evicts_old_records(key, tmp_path):
    merger = Merger(["a"], target=True)
    merger.forecast([1], key(0))
    for step in range(1, 5 * MAX_LEARNED_RECORDS):
        merger.forecast([step], key(step))
        merger.observe(key(step), 2)
    reconciler = merger._run.reconciler
    assert max(reconciler.records.count, len(reconciler.records.keys)) < 4 * MAX_LEARNED_RECORDS
    assert len(reconciler.pending.table) < 10
    assert merger.observe(key(0), 3)[0].loss == 4
    with pytest.raises(RecexpError, match="no forecast"):
        merger.observe(key(5), 2)
