"""The verdict of `recexp evaluate`: its advice, gains, intervals and scoring flags."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from evaluation_support import get_scores, get_tied_methods, make_forecasts, run_evaluate
from support import SAMPLES, format_csv, run_recexp

from recexp_cli import RecexpError, UsageError, evaluate, merge
from recexp_cli.evaluation import compare
from recexp_cli.evaluation.backtest.method_set import BASELINES, MethodSet
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.metrics.gains import GainEstimator
from recexp_cli.evaluation.metrics.ties import compute_t_quantile
from recexp_cli.readers import open_table_log
from recexp_cli.text import ignore_arguments

STORES = (SAMPLES / "stores.csv", "--target", "sales", "--by", "store")


def make_switching_table(rounds=200, seed=0):
    """Return dated forecasts in which `a` is best in the first half, and `b` in the second."""
    table = pd.DataFrame(make_forecasts(rounds, seed))
    return table.assign(date=pd.date_range("2031-01-01", periods=rounds).strftime("%Y-%m-%d"))


def make_dominated_table(rounds=120):
    """Return forecasts of which `exact` is far better than the others."""
    generator = np.random.default_rng(0)
    y = generator.normal(100, 10, rounds)
    exact = y + generator.normal(size=rounds)
    others = {name: exact + generator.normal(0, 6, rounds) for name in "abc"}
    return pd.DataFrame({"y": y, **others, "exact": exact})


def compute_errors(table, name):
    return (table[name] - table.y) ** 2


def test_gains_are_ratios_of_mean_losses():
    table = make_switching_table()
    result = evaluate(table, target="y", baseline="a")
    verdict = result["verdict"]
    loss = get_scores(result)[verdict["method"]]["mean_loss"]
    errors = {name: compute_errors(table, name).mean() for name in "abc"}
    expected = {
        "expert": min(errors.values()),
        "mean": ((table[[*"abc"]].mean(axis=1) - table.y) ** 2).mean(),
        "baseline": errors["a"],
    }
    assert (verdict["advice"], verdict["expert"]) == ("combine", min(errors, key=errors.get))
    for key, gain in verdict["against"].items():
        assert gain["gain"] == pytest.approx(1 - loss / expected.pop(key))
        assert gain["low"] < gain["gain"] < gain["high"] < 1
    assert not expected and verdict["against"]["expert"]["low"] > 0


def test_a_dominant_model_is_kept_and_named_first():
    table = make_dominated_table()
    verdict = evaluate(table, target="y")["verdict"]
    assert verdict["expert"] == "exact" and verdict["advice"] != "combine"
    assert verdict["against"]["expert"]["gain"] < 0
    lines = run_recexp("evaluate", "--target", "y", stdin=format_csv(**table)).stdout.splitlines()
    assert lines[1].startswith("Keep exact") and "in hindsight" in lines[3]
    assert (
        len(lines) <= 20 and lines[-1].startswith("recexp merge") and "two-level" not in str(lines)
    )


def test_a_merger_that_loses_steadily_gives_single():
    losses = {"good": [1.0, 2.0] * 100, "poor": [2.0, 3.0] * 100}
    verdict = evaluate(losses, learner="uniform", methods="recursive")["verdict"]
    assert (verdict["advice"], verdict["expert"]) == ("single", "good")
    assert verdict["against"]["expert"]["gain"] == pytest.approx(1 - 2 / 1.5)


def test_a_gain_on_scores_is_a_difference():
    scores = np.random.default_rng(0).random((200, 2))
    result = evaluate(scores, gains=True)
    gain = result["verdict"]["against"]["mean"]
    loss = get_scores(result)[result["verdict"]["method"]]["mean_loss"]
    assert not gain["relative"] and gain["gain"] == pytest.approx(-loss - scores.mean())


def test_a_perfect_expert_gives_valid_json():
    table = {"shop": [0, 1] * 60, "perfect": [0.0] * 120, "other": [1.0, 2.0, 3.0] * 40}
    verdict = json.loads(json.dumps(evaluate(table, by="shop"), allow_nan=False))["verdict"]
    assert verdict["expert"] == "perfect" and verdict["against"]["expert"]["gain"] < 0


def test_a_model_with_gaps_is_compared_on_its_own_rows_and_needs_half_of_them():
    table = make_dominated_table()
    table.loc[:99, "exact"] = np.nan
    result = evaluate(table, target="y", baseline="exact", methods="auto")
    losses = merge(table, target="y", merger="auto")["loss"].to_numpy()[100:]
    expected = 1 - losses.mean() / compute_errors(table, "exact").mean()
    assert result["verdict"]["against"]["baseline"]["gain"] == pytest.approx(expected)
    assert result["verdict"]["expert"] != "exact"


def test_one_large_series_does_not_decide_for_the_rest():
    large = make_dominated_table(200).drop(columns="c").rename(columns={"exact": "c"}) * 1000
    small = [pd.DataFrame(make_forecasts(200, seed)).assign(shop=f"s{seed}") for seed in range(5)]
    table = pd.concat([large.assign(shop="total"), *small], ignore_index=True)
    result = evaluate(table, target="y", by="shop", methods="auto")
    gain = result["verdict"]["against"]["expert"]
    assert gain["gain"] < 0 < gain["median_series_gain"]
    assert (gain["series_wins"], gain["series_count"]) == (5, 6)
    assert result["verdict"]["advice"] == "either"
    actual = {entry["name"]: entry["mean_loss"] for entry in result["series"]["s2"]["experts"]}
    assert actual == pytest.approx({name: compute_errors(small[2], name).mean() for name in "abc"})


@pytest.mark.parametrize("by", [["shop", "horizon"], ["shop"]])
def test_each_model_has_an_error_for_each_horizon(by):
    table = pd.DataFrame(make_forecasts(240))
    table["shop"], table["horizon"] = table.index % 2, table.index // 2 % 3 + 1
    table["made"] = table.index // 6 * 3
    table["day"] = table.made + table.horizon
    options = {"by": by, "index": "day", "issued": "made", "columns": [*"abc"], "methods": "auto"}
    breakdown = evaluate(table, target="y", **options)["breakdown"]["horizon"]
    expected = compute_errors(table, "b").groupby(table.horizon.astype(str)).mean().to_dict()
    assert {horizon: losses["b"] for horizon, losses in breakdown.items()} == pytest.approx(
        expected
    )


def test_a_large_gap_is_not_a_tie():
    result = run_evaluate(*STORES)
    assert "auto" in get_tied_methods(result) and not {"leader", "uniform"} & get_tied_methods(
        result
    )
    assert result["verdict"]["advice"] == "combine"


@pytest.mark.parametrize("options", [{}, {"switch_cost": 3}, {"switch_cost": 500}], ids=str)
def test_the_verdict_does_not_depend_on_the_order_of_columns(options):
    losses = np.random.default_rng(0).random((300, 3)) + np.array([0, 0.1, 0.2])
    table = pd.DataFrame(losses, columns=[*"abc"]).assign(twin=losses[:, 0])
    first, second = (
        evaluate(table[names], **options) for names in (list(table), list(table)[::-1])
    )
    for key in ("method", "expert", "advice"):
        assert first["verdict"][key] == second["verdict"][key]
    assert first["verdict"]["method"] not in BASELINES
    assert first["recommended"] == second["recommended"]
    assert first["verdict"]["against"]["expert"] == pytest.approx(
        second["verdict"]["against"]["expert"]
    )
    if options:
        assert get_scores(first)["uniform"]["mean_cost"] == pytest.approx(table.mean().mean())


def test_baselines_and_oracles_are_computed_only_for_complete_output():
    method_set = MethodSet({"target": "y"})
    log = SavedLog.read_all(
        open_table_log(make_forecasts(), method_set.read_options, ignore_arguments)
    )
    brief, complete = (
        compare.compare_methods(log, method_set, ignore_arguments, is_complete=is_complete)
        for is_complete in (False, True)
    )
    assert brief.verdict == complete.verdict
    assert complete.overall.oracles and not brief.overall.oracles
    assert {score["name"] for score in brief.overall.methods} & BASELINES == {"uniform"}


@pytest.mark.parametrize(
    "options",
    [{"index": "date", "score_from": "2031-02-20"}, {"score_from": pd.Timestamp("2031-02-20")}],
    ids=str,
)
def test_a_warm_up_is_learned_from_and_not_scored(options):
    table = make_switching_table()
    result = evaluate(table, target="y", **options)
    assert (result["rounds"], result["scored_rounds"]) == (200, 150)
    losses = merge(table, target="y", merger="auto")["loss"].to_numpy()
    assert get_scores(result)["auto"]["mean_loss"] == pytest.approx(losses[50:].mean())
    expected = min(compute_errors(table, name)[50:].mean() for name in "abc")
    assert result["experts"][0]["mean_loss"] == pytest.approx(expected)
    assert get_scores(result)["best-expert"]["mean_loss"] == pytest.approx(expected)


def test_with_no_index_the_warm_up_counts_rounds():
    assert evaluate(make_forecasts(40), target="y", score_from=11)["scored_rounds"] == 30


def test_weights_apply_to_every_score_and_change_no_forecast(tmp_path):
    table = make_switching_table().assign(price=[0] * 10 + [1] * 90 + [9.5] * 100)
    table.to_csv(tmp_path / "log.csv", index=False, sep=";", decimal=",")
    result = run_evaluate(tmp_path / "log.csv", "--target", "y", "--weight", "price")
    expected = {
        name: np.average(compute_errors(table, name), weights=table.price) for name in "abc"
    }
    assert {entry["name"]: entry["mean_loss"] for entry in result["experts"]} == pytest.approx(
        expected
    )
    assert result["verdict"]["expert"] == result["best_expert"] == "b"
    rows = pd.DataFrame(
        map(
            json.loads,
            run_recexp(*shlex.split(result["command"])[1:], "--to", "jsonl").stdout.splitlines(),
        )
    )
    scores = get_scores(result)
    actual = scores[result["verdict"]["method"]]["mean_loss"]
    assert "w_price" not in rows and actual == pytest.approx(
        np.average(rows.loss, weights=table.price)
    )
    blend = sum(weight * table[name] for name, weight in result["blend_weights"].items())
    blend_loss = np.average((blend - table.y) ** 2, weights=table.price)
    assert (
        scores["best-blend"]["mean_loss"] == pytest.approx(blend_loss)
        and blend_loss < expected["b"]
    )


def test_the_target_can_be_the_weight():
    table = make_switching_table()
    best = evaluate(table, target="y", weight="y", methods="auto")["experts"][0]
    expected = np.average(compute_errors(table, best["name"]), weights=table.y)
    assert best["mean_loss"] == pytest.approx(expected)


@pytest.mark.parametrize(("cell", "problem"), [("-2", "-2"), ("", "missing"), ("inf", "inf")])
def test_an_invalid_weight_is_an_error_that_names_the_row(cell, problem):
    text = f"y,a,b,w\n1,2,3,1\n2,3,1,{cell}\n,2,2,\n"
    process = run_recexp("evaluate", "--target", "y", "--weight", "w", stdin=text, status=1)
    assert f"line 3: --weight w is {problem}" in process.stderr


def test_a_row_with_no_outcome_needs_no_weight():
    table = {"y": [1, 2, None], "a": [1, 3, 2], "b": [2, 2, 2], "w": [1, 3, None]}
    assert evaluate(table, target="y", weight="w")["experts"][0]["mean_loss"] == 0.25


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"baseline": "d"}, UsageError, "--baseline d is not an expert"),
        ({"baseline": "a", "learner": "ridge"}, UsageError, "live learner"),
        ({"score_from": 5}, UsageError, "must be a value of date"),
        ({"score_from": "2040-01-01"}, RecexpError, "after the last outcome"),
        ({"group": "("}, UsageError, "not a regular expression"),
        ({"group": "z"}, UsageError, "matches no run"),
    ],
    ids=str,
)
def test_invalid_verdict_options_are_rejected(options, error, message):
    with pytest.raises(error, match=message):
        evaluate(make_switching_table(20), target="y", **options)


@pytest.mark.parametrize(("swing", "is_reported"), [(0.125, True), (0.01, False)])
def test_compounding_is_reported_if_it_changes_the_order(swing, is_reported):
    signs = np.resize([1, -1], 120)
    text = format_csv(
        calm=0.002 + 0.004 * np.resize([1, 1, -1, -1], 120), volatile=0.005 + swing * signs
    )
    assert ("compounding" in run_recexp("evaluate", "--gains", stdin=text).stdout) == is_reported


def test_the_json_has_every_key_of_release_1_2():
    series_keys = {"rounds", "scored_rounds", "methods", "oracles", "best_expert", "blend_weights"}
    series_keys |= {"segments", "leader", "stopped"}
    top_keys = {"loss", "learner", "asleep", "experts", "recommended", "command", "warnings"}
    score_keys = {"name", "cumulative_loss", "mean_loss", "regret", "switching_regret", "changes"}
    score_keys |= {"seconds", "tied_with_best", "awake_regret"}
    expert_keys = {"name", "rounds", "mean_loss", "stopped"}
    segment_keys = {"start", "end", "expert", "mean_loss", "start_labels", "end_labels"}
    stores = run_evaluate(*STORES)
    runs = run_evaluate(SAMPLES / "exports/runs", "--columns", "val/loss")
    assert stores.keys() >= top_keys | series_keys | {"series"}
    assert runs.keys() >= top_keys | series_keys | {"best_run"}
    for result in (runs, *stores["series"].values()):
        assert result.keys() >= series_keys
        assert all(score.keys() >= score_keys for score in get_scores(result).values())
        assert result["segments"][0].keys() >= segment_keys
        assert result["leader"].keys() >= {"expert", "since", "since_labels"}
    assert stores["segments"][0].keys() >= segment_keys | {"series"}
    assert stores["experts"][0].keys() >= expert_keys | {"relative_loss"}
    expert_keys |= {"last_loss", "last_round", "last_time", "best_value", "best_labels"}
    assert runs["experts"][0].keys() >= expert_keys
    assert runs["best_run"].keys() >= {"expert", "value", "labels"}


@pytest.mark.parametrize(("freedom", "expected"), [(1, 6.3138), (2, 2.9200), (7, 1.8946)])
def test_t_quantiles_match_the_table(freedom, expected):
    assert compute_t_quantile(freedom, 0.05) == pytest.approx(expected, abs=2e-4)


def test_the_interval_covers_the_gain_if_errors_persist_and_series_share_them():
    errors = np.random.default_rng(0).normal(size=(300, 400, 2))
    for time in range(1, len(errors)):
        errors[time] += 0.6 * errors[time - 1]
    series, times = np.divmod(np.arange(5 * len(errors)), len(errors))
    estimator = GainEstimator(series, times, 1, np.ones(len(times)), allows_ratio=True)
    losses = np.tile(errors**2 * [0.7, 1], (5, 1, 1))
    gains = [estimator.estimate_gain("", *trial) for trial in losses.transpose(1, 2, 0)]
    assert 0.85 < np.mean([gain.low <= 0.3 <= gain.high for gain in gains]) < 0.95
