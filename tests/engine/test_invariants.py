"""Invariants of every merger and every learner over experts."""

import itertools

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import get_weights, make_switching_losses

from recexp_cli import Merger, merge

MERGERS = ["auto", "recursive", "two-level", "parallel", "blend", "none"]
LEARNERS = ["ml-poly", "ml-prod", "boa", "adahedge", "fixed-share", "leader"]
methods = st.fixed_dictionaries(
    {
        "merger": st.sampled_from(MERGERS),
        "learner": st.sampled_from(LEARNERS),
    },
    optional={"horizon": st.just(100), "delay": st.integers(1, 4), "block": st.integers(2, 4)},
)


@st.composite
def draw_loss_table(draw):
    """Draw continuous or 0/1 losses, optionally with sleeping experts but no empty row."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    losses = rng.random((draw(st.integers(1, 70)), draw(st.integers(1, 5))))
    if draw(st.booleans()):
        losses = np.round(losses)
    if draw(st.booleans()):
        losses[:, 1:][rng.random(losses[:, 1:].shape) < 0.2] = np.nan
    return losses


@given(draw_loss_table(), methods)
def test_weights_are_a_distribution_over_the_awake(losses, method):
    merged = merge(losses, **method)
    weights = get_weights(merged)
    assert (weights >= 0).all()
    assert (weights[np.isnan(losses)] == 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-12)
    expected = np.nansum(weights * losses, axis=1)
    np.testing.assert_allclose(merged["loss"], expected, atol=1e-12)
    np.testing.assert_allclose(merged["cumulative_loss"], expected.cumsum(), atol=1e-9)
    regrets = np.nancumsum(expected[:, None] - losses, axis=0)
    regrets[np.cumsum(~np.isnan(losses), axis=0) == 0] = -np.inf
    np.testing.assert_allclose(merged["regret"], regrets.max(axis=1), atol=1e-9)
    chosen = [int(name[1:]) - 1 for name in merged["action"].to_pylist()]
    assert (weights[np.arange(len(losses)), chosen] > 0).all()
    np.testing.assert_array_equal(merged["action_loss"], losses[np.arange(len(losses)), chosen])


@given(draw_loss_table(), methods, st.data())
def test_no_decision_depends_on_an_outcome_not_yet_known(losses, method, data):
    row = data.draw(st.integers(0, len(losses) - 1))
    changed = losses.copy()
    changed[row:] = 3 - 5 * changed[row:]
    block = method.get("block", 1)
    block_end = (row // block + 1) * block
    first_use = -(-(block_end + method.get("delay", 0)) // block) * block
    before, after = (merge(table, **method)[:first_use] for table in (losses, changed))
    np.testing.assert_array_equal(get_weights(before), get_weights(after))
    assert before["action"] == after["action"]


@given(draw_loss_table(), methods)
@settings(max_examples=40)
def test_one_row_at_a_time_gives_the_same_bits(losses, method):
    complete = merge(losses, **method)
    merger = Merger([f"e{k + 1}" for k in range(losses.shape[1])], **method)
    steps = [merger.step(row) for row in losses]
    assert [list(step.weights.values()) for step in steps] == get_weights(complete).tolist()
    assert [step.action for step in steps] == complete["action"].to_pylist()
    assert [step.regret for step in steps] == complete["regret"].to_pylist()


@given(
    draw_loss_table(),
    methods,
    st.sampled_from([1e-30, 1e-3, 7.0, 1e30]),
    st.sampled_from([0, -3, 100]),
)
@settings(max_examples=300)
def test_weights_ignore_scale_offset_and_column_order(losses, method, scale, offset):
    method |= {"allow": "direction"}  # or losses that are all negative are ambiguous
    expected = get_weights(merge(losses, **method))
    transformed = get_weights(merge((losses[:, ::-1] + offset) * scale, **method))[:, ::-1]
    np.testing.assert_allclose(transformed, expected, atol=1e-6)


@pytest.mark.parametrize("merger", MERGERS)
class TestEdgeCases:
    def test_one_expert(self, merger):
        merged = merge(np.arange(20.0).reshape(-1, 1), merger=merger)
        assert set(merged["w_e1"].to_pylist()) == {1}
        assert set(merged["regret"].to_pylist()) == {0}

    def test_identical_experts_have_equal_weights(self, merger):
        weights = get_weights(merge(make_switching_losses(300, 2, 3)[:, [0, 1, 0]], merger=merger))
        np.testing.assert_allclose(weights[:, 0], weights[:, 2], atol=1e-12)

    def test_a_perfect_expert_takes_over(self, merger):
        losses = np.random.default_rng(0).random((500, 3)) * [1, 0, 1]
        assert merge(losses, merger=merger)["w_e2"][-1].as_py() > 0.99

    def test_equal_losses_keep_uniform_weights(self, merger):
        losses = np.random.default_rng(0).random((100, 1)).repeat(3, axis=1)
        np.testing.assert_allclose(get_weights(merge(losses, merger=merger)), 1 / 3, atol=1e-12)

    def test_extreme_sizes_stay_finite(self, merger):
        rng = np.random.default_rng(0)
        sizes = rng.choice([0, 1e-300, 1e-160, 1, -1e60, 1e60], (400, 4))
        columns = ["e2", "e3", "e4"]
        for options in ({"columns": ["e1", *columns]}, {"target": "e1", "columns": columns}):
            weights = get_weights(merge(sizes * rng.random((400, 4)), merger=merger, **options))
            np.testing.assert_allclose(weights.sum(axis=1), 1)


@pytest.mark.parametrize("merger", MERGERS[:-1])
class TestFollowingChange:
    def compute_mean_loss(self, losses, merger, start=0):
        return merge(losses, merger=merger)["loss"].to_numpy()[start:].mean()

    def test_it_gains_when_the_best_changes(self, merger):
        losses = make_switching_losses(6000, 5, 20)
        assert self.compute_mean_loss(losses, merger) < 0.7 * self.compute_mean_loss(losses, "none")

    def test_it_costs_little_when_nothing_changes(self, merger):
        losses = make_switching_losses(6000, 5, 1)
        assert self.compute_mean_loss(losses, merger) < 1.03 * self.compute_mean_loss(
            losses, "none"
        )

    def test_one_outlier_has_no_long_term_effect(self, merger):
        losses = make_switching_losses(12000, 5, 40)
        clean = self.compute_mean_loss(losses, merger, start=3000)
        losses[700, 2] = 1e12
        assert self.compute_mean_loss(losses, merger, start=3000) < 1.05 * clean


@given(st.integers(0, 2**32), st.integers(0, 3))
@settings(max_examples=25)
def test_switching_regret_equals_brute_force(seed, switches):
    losses = np.random.default_rng(seed).random((6, 3))
    merged = merge(losses, switches=switches)
    for t in range(1, 7):
        best = min(
            losses[np.arange(t), path].sum()
            for path in itertools.product(range(3), repeat=t)
            if np.count_nonzero(np.diff(path)) <= switches
        )
        expected = merged["cumulative_loss"][t - 1].as_py() - best
        assert merged["switching_regret"][t - 1].as_py() == pytest.approx(expected)


def test_gains_are_negated_losses():
    table = pa.table({"a": [0.1, 0.9, 0.5], "b": [0.7, 0.2, 0.0]})
    negated = pa.table({name: -table[name].to_numpy() for name in table.column_names})
    assert merge(table, gains=True) == merge(negated)
    in_paper = merge(negated, tuning="paper", loss_range=(-1, 0))
    assert merge(table, gains=True, tuning="paper") == in_paper
    assert merge(table, gains=True, tuning="paper", loss_range=(-1, 0)) == in_paper


def test_pick_best_is_the_argmax_and_seeds_change_only_the_draws():
    losses = np.random.default_rng(0).random((200, 4))
    best, first, second = merge(losses, pick="best"), merge(losses, seed=1), merge(losses, seed=2)
    assert best["action"].to_pylist() == [f"e{k + 1}" for k in get_weights(best).argmax(axis=1)]
    assert first["action"] != second["action"]
    assert first["loss"] == second["loss"] == best["loss"]
