"""Which training run leads, since when, and which have stopped."""

import numpy as np
import pytest
from evaluation_support import get_scores
from support import format_csv, run_recexp

from recexp_cli import evaluate

STEPS = np.arange(60)


def make_runs(crossing=20.5):
    """`large` passes `small` just after the step `crossing`, and `tiny` is always behind."""
    small = 0.6 + np.exp(-STEPS / 8)
    large = small - 0.004 * (STEPS - crossing)
    return {"step": STEPS * 100, "small": small, "large": large, "tiny": small + 0.5}


def get_leader(result):
    return result["leader"]["expert"], int(result["leader"]["since_labels"]["step"])


@pytest.mark.parametrize("crossing", [2.5, 20.5, 55.5])
def test_on_smooth_curves_the_lead_dates_from_the_crossing(crossing):
    assert get_leader(evaluate(make_runs(crossing))) == ("large", int(crossing + 0.5) * 100)


def test_a_lucky_finish_is_no_lead():
    losses = np.random.default_rng(0).normal(size=(500, 2)) + np.array([0, 0.5])
    losses[-3:, 1] = losses[-3:, 0] - 0.3
    leader = evaluate({"good": losses[:, 0], "bad": losses[:, 1]})["leader"]
    assert (leader["expert"], leader["since"]) == ("good", 1)


def test_a_run_that_logs_less_often_can_lead_and_has_not_stopped():
    log = make_runs()
    log["large"][STEPS % 7 != 0] = np.nan
    result = evaluate(log)
    assert result["stopped"] == [] and result["leader"]["expert"] == "large"
    assert abs(get_leader(result)[1] - 2100) <= 700


@pytest.mark.parametrize("switches", [None, 0, 3])
def test_a_run_that_diverged_is_never_the_answer(switches):
    log = make_runs(40.5) | {"rash": np.where(STEPS < 30, 0.01, np.nan)}
    result = evaluate(log, switches=switches, columns=["small", "large", "tiny", "rash"])
    assert result["stopped"] == ["rash"] and result["best_expert"] == "small"
    assert result["leader"]["expert"] == "large"
    assert all(entry["end"] <= 30 for entry in result["segments"] if entry["expert"] == "rash")
    assert (result["segments"][0]["expert"] == "rash") == (switches != 0)
    assert [entry["stopped"] for entry in result["experts"]] == [False, False, False, True]
    assert get_scores(result)["best-expert"]["regret"] == 0


def test_a_forecast_that_stopped_in_one_series_is_left_out_of_its_oracles():
    y = np.tile(np.random.default_rng(0).normal(size=40), 2)
    log = {"shop": ["a"] * 40 + ["b"] * 40, "y": y, "exact": y.copy(), "low": y - 1, "high": y + 2}
    log["exact"][65:] = np.nan
    complete, cut = evaluate(log, target="y", by="shop", delay=0, columns=["exact", "low", "high"])[
        "series"
    ].values()
    assert (complete["stopped"], complete["best_expert"]) == ([], "exact")
    assert (cut["stopped"], cut["best_expert"]) == (["exact"], "low")
    assert cut["blend_weights"] == pytest.approx({"low": 2 / 3, "high": 1 / 3})


def test_a_late_crossing_is_mentioned_though_it_is_no_lead_yet():
    text = " ".join(
        run_recexp("evaluate", "--all", stdin=format_csv(**make_runs(58.5))).stdout.split()
    )
    assert "small leads, and has since the start. The latest value of large is better" in text


def test_the_answer_is_given_in_words_and_gains_are_called_gains():
    log = make_runs() | {"rash": np.where(STEPS < 10, 0.01, np.nan)}
    log = {name: values if name == "step" else 2 - values for name, values in log.items()}
    text = " ".join(
        run_recexp("evaluate", "--gains", "--all", stdin=format_csv(**log)).stdout.split()
    )
    assert "large leads, and has since step 2100." in text
    assert "Ended early, and still counted: rash (after step 900)." in text and "Warn" not in text
    assert "mean gain" in text and "loss" not in text
