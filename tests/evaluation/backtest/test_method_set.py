"""Every method is one that `merge` can run, with the same result and no more knowledge."""

import json

import numpy as np
import pandas as pd
import pytest
from evaluation_support import (
    compute_mean_loss,
    get_scores,
    get_untimed_scores,
    make_forecasts,
    run_evaluate,
)
from support import SAMPLES, format_csv, make_switching_losses, run_recexp, run_shell

from recexp_cli import UsageError, evaluate, merge


def make_backtest(horizon=6, windows=50):
    """A random walk, forecast from each day. Which forecast is nearer changes slowly."""
    y = np.random.default_rng(0).normal(size=windows + horizon).cumsum()
    cutoff, ahead = np.divmod(np.arange(windows * horizon), horizon)
    ds = cutoff + ahead + 1
    return pd.DataFrame(
        {"ds": ds, "cutoff": cutoff, "y": y[ds], "up": y[cutoff] + 2, "down": y[cutoff] - 2}
    )


def test_no_method_uses_an_outcome_before_it_is_known():
    log = make_backtest()
    result = evaluate(log, target="y", index="ds")
    for name in ("last-winner", "leader", "fixed-share"):
        causal_loss = compute_mean_loss(log, target="y", index="ds", merger="none", learner=name)
        assert get_scores(result)[name]["mean_loss"] == pytest.approx(causal_loss)
    lookahead_result = evaluate(log.drop(columns=["cutoff", "ds"]), target="y", allow="look-ahead")
    assert (
        get_scores(lookahead_result)["last-winner"]["mean_loss"]
        < 0.7 * get_scores(result)["last-winner"]["mean_loss"]
    )


def test_outcomes_that_never_come_in_time_leave_every_method_at_equal_weights():
    log = make_forecasts(60) | {"day": np.arange(60)}
    actual = get_scores(evaluate(log, target="y", index="day", lag=100))
    for name in ("recursive", "blend", "none", "leader", "last-winner", "restarted-learner"):
        assert actual[name]["mean_loss"] == pytest.approx(actual["uniform"]["mean_loss"])


def test_several_keys_and_separate_actuals_are_the_joined_table():
    log = pd.DataFrame(make_forecasts(240))
    log["day"], log["shop"], log["item"] = log.index // 4, log.index % 2, log.index // 2 % 2
    flags = {"target": "y", "by": ["shop", "item"], "index": "day"}
    complete = evaluate(log, **flags)
    apart = evaluate(
        log.drop(columns="y"), actuals=log[["day", "shop", "item", "y"]][::-1], **flags
    )
    assert len(complete["series"]) == 4 and get_untimed_scores(apart) == get_untimed_scores(
        complete
    )


def test_the_median_is_the_middle_forecast():
    log = make_forecasts()
    middle = np.median([log[name] for name in "abc"], axis=0)
    actual = get_scores(evaluate(log, target="y", methods=["median"]))
    assert actual["median"]["mean_loss"] == pytest.approx(np.mean((middle - log["y"]) ** 2))


def test_a_prior_is_for_the_mergers_and_equal_weights_stay_equal():
    log, flags = make_forecasts(20), {"target": "y", "prior": {"a": 9, "b": 1, "c": 1}}
    actual, plain = get_scores(evaluate(log, **flags)), get_scores(evaluate(log, target="y"))
    assert actual["recursive"]["mean_loss"] == pytest.approx(compute_mean_loss(log, **flags))
    assert actual["recursive"]["mean_loss"] != plain["recursive"]["mean_loss"]
    assert actual["uniform"]["mean_loss"] == plain["uniform"]["mean_loss"]


def test_pooling_is_shown_beside_auto_without_it():
    log = make_forecasts(400) | {"shop": np.arange(400) % 20, "day": np.arange(400) // 20}
    flags = {"target": "y", "by": "shop", "index": "day"}
    actual = get_scores(evaluate(log, pool=True, **flags))
    for name, pool in (("auto", True), ("auto-unpooled", False)):
        assert actual[name]["mean_loss"] == pytest.approx(
            compute_mean_loss(log, merger="auto", pool=pool, **flags)
        )
    with pytest.raises(UsageError, match="--pool is for the method auto"):
        evaluate(log, pool=True, methods="uniform", **flags)


def make_short_series(order):
    """Return 40 shops of ten days each, sorted by `order`. `a` is the best forecast in each."""
    noise, (shop, day) = np.random.default_rng(0), np.divmod(np.arange(400), 10)
    y = noise.normal(100, 10, 400)
    made = {name: y + noise.normal(3, size, 400) for name, size in (("a", 1), ("b", 5), ("c", 5))}
    dates = pd.Timestamp("2026-01-08") + pd.to_timedelta(day, "D")
    table = pd.DataFrame({"shop": [f"s{k}" for k in shop], "when": dates, "y": y, **made})
    return table.sort_values(order, kind="stable").assign(
        when=lambda t: t.when.dt.strftime("%d/%m/%Y")
    )


@pytest.mark.parametrize("order", ["shop", "when"])
@pytest.mark.parametrize("index", [{}, {"index": "when"}], ids=str)
def test_the_pool_is_tried_unasked_and_recommended_where_it_wins(order, index):
    log, flags = make_short_series(order), {"target": "y", "by": "shop", **index}
    result = evaluate(log, **flags)
    assert result["recommended"] | index == {"merger": "auto", "pool": True, "index": "when"}
    best = result["methods"][0]
    assert best["name"] == "auto-pooled"
    assert best["mean_loss"] == pytest.approx(
        compute_mean_loss(log, **flags | result["recommended"])
    )
    assert get_scores(result)["auto"]["mean_loss"] == pytest.approx(
        compute_mean_loss(log, merger="auto", **flags)
    )


@pytest.mark.parametrize("when", [None, np.arange(400).astype(str), [*"abcdefghij"] * 40])
def test_series_with_no_shared_index_are_not_pooled_by_default(when):
    log = make_short_series("shop").assign(when=when).dropna(axis=1)
    flags = {"target": "y", "by": "shop", "columns": [*"abc"]}
    assert "auto-pooled" not in get_scores(evaluate(log, **flags))
    with pytest.raises(UsageError, match="share an --index"):
        evaluate(log, methods="auto-pooled", **flags)


def test_a_custom_loss_scores_methods_and_oracles():
    log = make_forecasts(100)
    custom_scores = get_scores(
        evaluate(log, target="y", loss=lambda forecast, y: abs(forecast - y))
    )
    for name, score in get_scores(evaluate(log, target="y", loss="absolute")).items():
        assert custom_scores[name]["mean_loss"] == pytest.approx(score["mean_loss"], rel=0.02)


def test_with_a_switch_cost_methods_rank_by_what_they_paid():
    losses = make_switching_losses(600, 3, 3)
    result = evaluate(losses, switch_cost=4)
    costs = [score["mean_cost"] for score in result["methods"]]
    assert costs == sorted(costs)
    rows = merge(losses, switch_cost=4).to_pandas()
    paid = rows.action_loss.sum() + 4 * ((rows.action != rows.action.shift()).sum() - 1)
    assert get_scores(result)["recursive"]["cumulative_cost"] == pytest.approx(paid)
    sequence = get_scores(result)["best-sequence"]
    assert sequence["cumulative_cost"] == sequence["cumulative_loss"] + 4 * 2


def test_the_api_gives_what_json_gives_on_any_number_of_threads(monkeypatch):
    monkeypatch.setenv("RECEXP_THREADS", "1")
    written = run_evaluate(SAMPLES / "stores.csv", "--target", "sales", "--by", "store")
    monkeypatch.setenv("RECEXP_THREADS", "5")
    log = pd.read_csv(SAMPLES / "stores.csv")
    given = evaluate(log, target="sales", by="store")
    for result in (written, given):
        result.update(command=None, arguments=None, methods=get_untimed_scores(result))
    assert given == written and json.loads(json.dumps(given)) == given
    best = min(score["mean_loss"] for score in given["methods"].values() if score["awake_regret"])
    assert compute_mean_loss(
        log, target="sales", by="store", **given["recommended"]
    ) == pytest.approx(best)


@pytest.mark.parametrize(
    "flags",
    [
        '--target y --columns \'"a, old",b\' --drop c --where "shop=Jo\'s" --clip -5 90',
        "--target=y --keep shop --learner ridge --param penalty=2 --methods last-target --delay 1",
        "--target y --header --learner adahedge --prior b=2 --methods median --loss absolute",
        "--with-paper --gains --period 9 --methods reset,parallel-paper",
        "--with-paper --methods two-level-paper --switches 2 --allow not-an-expert",
    ],
)
def test_the_last_line_is_a_command_that_runs_the_recommended_method(tmp_path, flags):
    log = make_forecasts(80) | {"shop": ["Jo's", "Al's"] * 40}
    (tmp_path / "my $log.csv").write_text(format_csv(**log).replace("y,a,", 'y,"a, old",', 1))
    script = f"""
        command=$(recexp evaluate 'my $log.csv' {flags} -o all.json 2>&1 | tail -n 1)
        eval "$command -o /dev/null --summary -"
    """
    summary = json.loads(run_shell(script, cwd=tmp_path).stdout)
    result = json.loads((tmp_path / "all.json").read_text())
    best = get_scores(result)[result["verdict"]["method"]]
    assert summary["mean_loss"] == pytest.approx(best["mean_loss"])


def test_the_command_has_the_inferred_target_and_the_range_of_its_losses(tmp_path):
    (tmp_path / "log.csv").write_text(format_csv(**make_forecasts(80)))
    flags = ("--with-paper", "--methods", "two-level-paper")
    command = run_evaluate(tmp_path / "log.csv", *flags)["command"]
    log = make_forecasts(80)
    largest = max(((log[name] - log["y"]) ** 2).max() for name in "abc")
    assert "log.csv --target y --loss-range " in command
    assert float(command.partition("--loss-range")[2].split()[1]) == pytest.approx(largest)


def test_many_short_series_each_get_what_they_get_alone():
    log = pd.DataFrame(make_forecasts(6000))
    log["shop"], flags = log.index % 1200, {"target": "y", "methods": "auto,leader,fixed-share"}
    series = evaluate(log, by="shop", **flags)["series"]
    for shop in (0, 777):
        alone = evaluate(log[log.shop == shop].drop(columns="shop"), **flags)
        for name, score in get_untimed_scores(alone).items():
            assert get_untimed_scores(series[str(shop)])[name] == pytest.approx(score)


def test_the_headline_does_not_call_the_winner_none():
    text = run_recexp("evaluate", "--methods", "none", stdin="a,b\n1,2\n").stdout
    assert "by the learner with no restarts" in text and text.endswith(
        "recexp merge --merger none\n"
    )
