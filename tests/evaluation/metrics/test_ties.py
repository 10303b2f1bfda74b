"""The size and power of the test behind `tied_with_best`."""

import numpy as np
import pytest
from evaluation_support import get_tied_methods, make_forecasts

from recexp_cli import evaluate
from recexp_cli.evaluation.metrics.ties import TimeBlocks

TRIALS, ROUNDS = 600, 400


def compute_rejection_rate(gaps, overlap=1, times=None):
    """Return the fraction of the rows of `gaps` in which one of two methods is rejected."""
    trials, rounds = gaps.shape
    times = np.arange(rounds) if times is None else times
    blocks = TimeBlocks(
        np.repeat(np.arange(trials), rounds), trials, np.tile(times, trials), overlap
    )
    totals = np.array([blocks.sum_by_block(gaps.ravel()), blocks.sum_by_block(np.zeros(gaps.size))])
    order = np.where(gaps.sum(axis=1, keepdims=True) > 0, [1, 0], [0, 1])
    return 1 - blocks.find_ties(totals, order).all(axis=0).mean()


def make_noise(rounds=ROUNDS):
    return np.random.default_rng(0).normal(size=(TRIALS, rounds))


def test_the_false_rejection_rate_is_five_percent():
    assert 0.03 < compute_rejection_rate(make_noise()) < 0.08


def test_the_ratio_test_has_the_same_size_on_squared_errors():
    series, times = np.divmod(np.arange(TRIALS * ROUNDS), ROUNDS)
    blocks = TimeBlocks(series, TRIALS, times, 1)
    losses = make_noise(2 * ROUNDS).reshape(2, TRIALS, ROUNDS) ** 2
    totals = np.array([blocks.sum_by_block(method_losses.ravel()) for method_losses in losses])
    ties = blocks.find_ties(totals, losses.sum(axis=2).argsort(axis=0).T)
    assert 0.03 < 1 - ties.all(axis=0).mean() < 0.08


def test_a_real_gap_is_found():
    assert compute_rejection_rate(make_noise() + 4 / ROUNDS**0.5) > 0.9


def simulate_ten_methods(is_aggregate, gap=0.0, shared=0.0):
    """Return the ties as [methods, trials], with each trial as a whole log if `is_aggregate`, or
    else as one of many series.

    The first method is worse by `gap` standard errors, and the rest share the fraction `shared` of
    their variance.
    """
    losses = np.random.default_rng(1).normal(size=(10, TRIALS // 2, ROUNDS))
    losses[1:] = (1 - shared) ** 0.5 * losses[1:] + shared**0.5 * losses[1]
    losses[0] += gap * (2 / ROUNDS) ** 0.5
    ties = []
    for part in np.split(losses, TRIALS // 2 if is_aggregate else 1, axis=1):
        series, times = np.divmod(np.arange(part[0].size), ROUNDS)
        blocks = TimeBlocks(series, part.shape[1], times, 1)
        totals = np.array([blocks.sum_by_block(method_losses.ravel()) for method_losses in part])
        ties.append(blocks.find_ties(totals, part.sum(axis=2).argsort(axis=0).T))
    return np.hstack(ties)


@pytest.mark.parametrize("is_aggregate", [True, False])
def test_of_ten_equal_methods_one_is_seldom_beaten_and_a_worse_one_mostly(is_aggregate):
    assert 0.02 < 1 - simulate_ten_methods(is_aggregate).all(axis=0).mean() <= 0.1
    assert simulate_ten_methods(is_aggregate, gap=4)[0].mean() < 0.2


def test_correlated_methods_get_a_lower_critical_value():
    complete, of_series = (
        simulate_ten_methods(how, gap=3, shared=0.99)[0].mean() for how in (True, False)
    )
    assert complete < of_series - 0.05


def test_autocorrelated_noise_is_not_significant():
    gaps = make_noise()
    for index in range(1, ROUNDS):
        gaps[:, index] += 0.7 * gaps[:, index - 1]
    assert compute_rejection_rate(gaps) < 0.09


def test_overlapping_horizons_are_not_counted_as_fresh_evidence():
    sums = make_noise(ROUNDS + 40).cumsum(axis=1)
    gaps = sums[:, 40:] - sums[:, :-40]
    assert compute_rejection_rate(gaps, overlap=40) < 0.09 < 0.14 < compute_rejection_rate(gaps)


def test_perfectly_correlated_series_count_as_one():
    assert (
        compute_rejection_rate(np.tile(make_noise(50), 8), times=np.tile(np.arange(50), 8)) < 0.08
    )


def test_one_outlier_does_not_cause_a_tie():
    blocks = TimeBlocks(np.zeros(100, dtype=int), 1, np.arange(100), 1)
    losses = np.full((3, 100), [[1.0], [1.0], [1.1]])
    losses[1, 50] = 1e6
    totals = np.array([blocks.sum_by_block(method_losses) for method_losses in losses])
    assert blocks.find_ties(totals, np.array([[0, 2, 1]]))[:, 0].tolist() == [1, 0, 0]


def test_a_constant_negligible_gap_is_a_tie():
    blocks = TimeBlocks(np.zeros(100, dtype=int), 1, np.arange(100), 1)
    totals = np.array([blocks.sum_by_block(np.full(100, loss)) for loss in (1, 1.001, 1.1)])
    order = np.array([[0, 1, 2]])
    assert blocks.find_ties(totals, order)[:, 0].tolist() == [True, True, False]
    assert blocks.find_ties(totals - 0.99 * totals[0], order)[:, 0].tolist() == [True, False, False]


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1, 1e4)])
def test_ties_ignore_the_units_of_losses(scale, offset):
    log = make_forecasts()
    losses = np.abs(np.column_stack([log[name] - log["y"] for name in "abc"]))
    ties = get_tied_methods(evaluate(losses))
    assert "uniform" not in ties and get_tied_methods(evaluate(losses * scale + offset)) == ties


def test_one_round_rejects_no_method():
    result = evaluate({"y": [1.0], "a": [1.0], "b": [2.0], "c": [9.0]}, target="y")
    assert len(get_tied_methods(result)) == len(result["methods"])
