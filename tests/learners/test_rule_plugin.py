"""A plugin with `weights` and `update` as an aggregation rule."""

import math

import numpy as np
import pytest
from plugin_support import get_plugin_spec
from support import format_csv, get_weights, make_switching_losses, run_recexp

from recexp_cli import Merger, RecexpError, evaluate, merge

RULE = get_plugin_spec("Exponential")
LOSSES = make_switching_losses(600, 3, 3)
TABLE = dict(zip("abc", LOSSES.T, strict=True))


class Leader:
    """Follow the leader, as the built-in learner does."""

    def __init__(self):
        self.totals = {}

    def weights(self, experts):
        least = min(self.totals.get(name, 0.0) for name in experts)
        return {name: 1 for name in experts if self.totals.get(name, 0.0) == least}

    def update(self, losses):
        for name, loss in losses.items():
            self.totals[name] = self.totals.get(name, 0.0) + loss


def test_the_weights_are_the_plugins_scaled_to_sum_to_one():
    mass = 2.0 ** (-0.5 * (LOSSES.cumsum(axis=0) - LOSSES))
    weights = get_weights(merge(TABLE, learner=RULE, merger="none"))
    np.testing.assert_allclose(weights, mass / mass.sum(axis=1, keepdims=True), atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"merger": "recursive", "tuning": "paper", "horizon": 128, "switches": 2},
        {"merger": "two-level", "tuning": "paper", "delay": 2, "block": 3},
        {"merger": "parallel", "tuning": "paper", "prior": {"b": 3}},
        {"merger": "none", "target": "c", "loss": "absolute", "interval": 90},
        {"merger": "none", "by": "shop", "gains": True},
    ],
    ids=str,
)
def test_a_rule_matches_the_equivalent_built_in_learner(options):
    table = dict(zip("abc", np.random.default_rng(0).random((3, 128)), strict=True))
    table |= {"shop": ["x", "y"] * 64} if "by" in options else {}
    actual, expected = (
        merge(table, learner=learner, **options).to_pandas() for learner in (Leader, "leader")
    )
    assert list(actual) == list(expected)
    np.testing.assert_allclose(
        actual.select_dtypes("number"), expected.select_dtypes("number"), atol=1e-9
    )


@pytest.mark.parametrize("merger", ["recursive", "auto"])
def test_a_merger_lets_the_rule_follow_regimes(merger):
    merged, alone = (merge(TABLE, learner=RULE, merger=name) for name in (merger, "none"))
    assert np.mean(merged["loss"]) < np.mean(alone["loss"]) - 0.05


def test_only_awake_experts_are_passed():
    calls = []

    class Recorder:
        def weights(self, experts):
            calls.append(experts)
            return {"a": 1, "b": 3}

        def update(self, losses):
            calls.append(losses)

    merger = Merger(["a", "b"], learner=Recorder(), merger="none")
    assert merger.step([0.5, 2]).weights == {"a": 0.25, "b": 0.75}
    assert merger.step({"a": 1}).weights == {"a": 1, "b": 0}
    assert calls == [["a", "b"], {"a": 0.5, "b": 2}, ["a"], {"a": 1}]


def test_a_resumed_run_equals_an_uninterrupted_one_and_an_expert_may_join(tmp_path):
    options = {"learner": RULE, "delay": 2, "state": tmp_path / "state"}
    halves = [{name: half[:, i] for i, name in enumerate("abc")} for half in np.split(LOSSES, 2)]
    resumed = np.vstack([get_weights(merge(half, **options)) for half in halves])
    np.testing.assert_array_equal(resumed, get_weights(merge(TABLE, learner=RULE, delay=2)))
    joined = merge({"a": np.ones(50), "new": np.zeros(50)}, **options)
    assert joined["w_new"][-1].as_py() > 0.9


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"a": 1, "b": -0.5}, "'b': -0.5.* at least 0"),
        ({"a": math.nan, "b": 1}, "'a': nan.*finite"),
        ({"a": math.inf}, "'a': inf.*finite"),
        ({"a": 10**400}, "finite"),
        ({"a": "1"}, "'a': '1'.*finite"),
        ({"a": 0, "b": 0.0}, "not all 0"),
        ({"other": 1}, "not all 0"),
        ([0.5, 0.5], "a mapping from names"),
    ],
)
def test_invalid_weights_name_the_plugin_and_the_round(result, message):
    class Broken(Leader):
        def weights(self, experts):
            return result if self.totals.get("a") == 2 else super().weights(experts)

    with pytest.raises(RecexpError, match=f"round 3: .*Broken.*{message}"):
        merge({"a": [1] * 4, "b": [0] * 4}, learner=Broken, merger="none")


@pytest.mark.parametrize("row_count", [1, 2])
def test_a_rule_that_fails_gives_one_line_even_for_the_next_weights(row_count, tmp_path):
    (tmp_path / "rule.py").write_text(
        "class Rule:\n"
        "    mass = 1\n"
        "    def weights(self, experts): return dict.fromkeys(experts, 1 / self.mass)\n"
        "    def update(self, losses): self.mass = 0\n"
    )
    text = format_csv(a=[0] * row_count, b=[1] * row_count)
    flags = ["--learner", "rule.py:Rule", "--merger", "none", "--columns", "a,b", "-o", "out.csv"]
    error = run_recexp("merge", *flags, stdin=text, cwd=tmp_path, status=1).stderr
    assert "round 2: learner rule.py:Rule" in error and "rule.py, line 3" in error
    assert "Traceback" not in error


def test_evaluate_merges_the_rule():
    result = evaluate(TABLE, learner=RULE, methods="recursive")
    (score,) = (score for score in result["methods"] if score["name"] == "recursive")
    assert score["mean_loss"] == pytest.approx(np.mean(merge(TABLE, learner=RULE)["loss"]))
