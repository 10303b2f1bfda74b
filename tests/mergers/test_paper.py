"""The mergers against the paper's listings and its bounds."""

import math

import numpy as np
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    format_csv,
    get_weights,
    make_switching_losses,
    parse_column,
    parse_rows,
    run_recexp,
)

from recexp_cli import merge

PAPER = {"tuning": "paper", "learner": "hedge"}
seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("merger", paper.MERGERS)
@settings(max_examples=40)
@given(seed=seeds, rounds=st.integers(1, 70), spare=st.integers(0, 40), experts=st.integers(1, 4))
def test_weights_equal_the_listings(merger, seed, rounds, spare, experts):
    losses = np.random.default_rng(seed).random((rounds, experts))
    listing, horizon = paper.MERGERS[merger], rounds + spare
    known = merge(losses, merger=merger, horizon=horizon, **PAPER)
    np.testing.assert_allclose(get_weights(known), listing(losses, horizon), atol=1e-10)
    unknown = merge(losses, merger=merger, **PAPER)
    np.testing.assert_allclose(
        get_weights(unknown), paper.run_doubling(listing, losses), atol=1e-10
    )


@pytest.mark.parametrize("merger", paper.MERGERS)
def test_the_loss_range_maps_losses_and_reports_them_unmapped(merger):
    losses = np.random.default_rng(0).random((40, 3))
    unmapped = merge(losses, merger=merger, **PAPER)
    mapped = merge(50 * losses - 7, merger=merger, loss_range=(-7, 43), **PAPER)
    np.testing.assert_allclose(get_weights(mapped), get_weights(unmapped), atol=1e-10)
    np.testing.assert_allclose(mapped["loss"], 50 * unmapped["loss"].to_numpy() - 7, atol=1e-9)


@pytest.mark.parametrize("period", [1, 3, 10])
def test_reset_is_algorithm_2(period):
    losses = np.random.default_rng(0).random((25, 3))
    expected = paper.run_restarted(losses, lambda t: (t - 1) % period == 0)
    actual = merge(losses, merger="reset", period=period, learner="hedge")
    np.testing.assert_allclose(get_weights(actual), expected, atol=1e-10)


@given(seed=seeds, levels=st.integers(0, 11), lead=st.floats(0, 1))
def test_algorithm_6_stays_within_its_bound_for_any_dyadic_split(seed, levels, lead):
    rng, horizon = np.random.default_rng(seed), 2**levels
    copies = rng.uniform(lead, 1, (horizon, levels + 1))

    def split_span(start, level):
        """Make the copies on a random split good. Returns their loss plus the bound."""
        span = 2**level
        bound = (math.log(2) + 1 / 8) * math.sqrt(span) if level else 0
        if level and rng.random() < 0.5:
            return bound + split_span(start, level - 1) + split_span(start + span // 2, level - 1)
        copies[start : start + span, level] -= lead
        return bound + copies[start : start + span, level].sum()

    upper_bound = split_span(0, levels)
    merged = merge(copies, copies=True, horizon=horizon, tuning="paper")
    assert merged["cumulative_loss"][-1].as_py() <= upper_bound + 1e-9


@pytest.mark.parametrize("tuning", ["paper", "adaptive"])
@pytest.mark.parametrize(
    ("merger", "in_rounds", "in_regimes"),
    [("parallel", 2 / 3, 1 / 3), ("two-level", 1 / 2, 1 / 2), ("recursive", 1 / 2, 1 / 2)],
)
def test_regret_grows_as_the_theorems_state(merger, tuning, in_rounds, in_regimes):
    def measure_regret(rounds, regimes):
        losses = make_switching_losses(rounds, 4, regimes)
        merged = merge(losses, merger=merger, tuning=tuning, horizon=rounds, learner="hedge")
        best = losses[np.arange(rounds), np.arange(rounds) * regimes // rounds % 4]
        return merged["cumulative_loss"][-1].as_py() - best.sum()

    # The theorems leave out logarithms, which add to an exponent fitted over this range. Regret
    # that grew in proportion would have exponent 1.
    assert math.log(measure_regret(2**18, 5) / measure_regret(2**12, 5), 2**6) < in_rounds + 0.25
    assert math.log(measure_regret(2**16, 80) / measure_regret(2**16, 5), 16) < in_regimes + 0.35


@given(seed=seeds)
@settings(max_examples=20)
def test_drawn_actions_stay_within_hoeffdings_band(seed):
    losses = np.random.default_rng(1).random((4000, 3)) * [0.2, 1, 1]
    merged = merge(losses, seed=seed, merger="reset", period=2)
    drift = merged["action_loss"].to_numpy().sum() - merged["loss"].to_numpy().sum()
    assert abs(drift) <= math.sqrt(len(losses) / 2 * math.log(2 / 1e-6))


@pytest.mark.parametrize("tuning", ["paper", "adaptive"])
@pytest.mark.parametrize("merger", paper.MERGERS)
def test_copies_run_by_the_schedule_give_what_the_built_in_learner_gives(merger, tuning):
    losses = np.random.default_rng(3).random((37, 3))
    flags = ["--merger", merger, "--horizon", 37]
    copies = {}
    for copy in parse_rows(run_recexp("schedule", *flags).stdout):
        fresh = range(int(copy["first_restart"] or 38), 38, int(copy["period"]))
        assert len(fresh) == int(copy["restarts"])
        copies[copy["copy"]] = (paper.run_restarted(losses, fresh.__contains__) * losses).sum(
            axis=1
        )
    merged = run_recexp("merge", "--copies", "--tuning", tuning, *flags, stdin=format_csv(**copies))
    expected = merge(losses, merger=merger, horizon=37, tuning=tuning, learner="hedge")
    np.testing.assert_allclose(parse_column(merged.stdout, "loss"), expected["loss"], atol=1e-9)


def test_adahedge_equals_its_definition():
    losses = np.random.default_rng(5).random((60, 4))
    expected, gaps = [], 0.0
    for t, loss in enumerate(losses):
        rate = math.log(4) / gaps if gaps else 0.0
        weights = paper.normalize_weights(np.exp(-rate * losses[:t].sum(axis=0)))
        mix_loss = -math.log(weights @ np.exp(-rate * loss)) / rate if gaps else loss.min()
        gaps += weights @ loss - mix_loss
        expected.append(weights)
    actual = merge(losses, merger="none", learner="adahedge")
    np.testing.assert_allclose(get_weights(actual), expected, atol=1e-10)
