"""The adaptive recursive merger: warm restarts and the learned prior of each node."""

import math
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from support import get_weights, make_switching_losses

from recexp_cli import merge

pytestmark = pytest.mark.filterwarnings("ignore::recexp_cli.RecexpWarning")


class ReferenceRule:
    """ML-Poly, or AdaHedge between two members, as docs/algorithms.md states them."""

    def __init__(self, size, smoothing=0, is_hedge=False, is_capped=True):
        self.smoothing, self.is_hedge, self.is_capped = smoothing, is_hedge, is_capped
        self.sums, self.squares, self.mass = np.zeros(size), np.zeros(size), np.ones(size)
        self.bound = self.gap = self.max_step = 0.0

    def get_weights(self):
        mass = self.mass if self.mass.any() else np.ones(len(self.mass))
        return mass / mass.sum()

    def update_weights(self, losses, floor):
        if np.ptp(losses) <= (1e-13 if self.max_step else floor):
            return
        weights = self.get_weights()
        regrets = weights @ losses - losses
        if self.is_capped and self.max_step:
            regrets *= min(1, 4 * self.max_step / abs(regrets).max())
        self.max_step = max(self.max_step, abs(regrets).max())
        self.sums += regrets
        self.squares += regrets**2
        self.bound = max(self.bound, (regrets**2).max())
        if self.is_hedge:
            if self.gap:
                rate = math.log(2) / self.gap
                self.gap += np.logaddexp.reduce(np.log(weights) + rate * regrets) / rate
            else:
                self.gap = regrets.max()
            self.mass = 2 ** ((self.sums - self.sums.max()) / self.gap).clip(-500)
        else:
            self.update_mass()

    def update_mass(self):
        offset = self.smoothing * math.sqrt(self.bound)
        self.mass = (self.sums + offset).clip(0) / (self.squares + self.bound + 1e-300)

    def restart_warm(self, follows_leader):
        rule = deepcopy(self)
        rule.sums, rule.squares, rule.bound = self.sums / 4, self.squares / 4, self.bound / 4
        if follows_leader:
            rule.sums -= rule.sums.max() - 1e-5 * abs(rule.sums).max()
        rule.update_mass()
        return rule


def run_reference(table):
    """Yield the weights over the experts for each row of `table`, with an unknown horizon."""
    no_restart, root = ReferenceRule(table.shape[1]), ReferenceRule(2, is_hedge=True)
    copies, nodes, priors = [], {}, {1: ReferenceRule(2, smoothing=3)}
    for time, losses in enumerate(table, start=1):
        floor = 1e-5 * np.diff(np.sort(losses))[[0, -1]].min()
        updates = [(rule, losses) for rule in (no_restart, *copies)]
        tree = (copies[0] if copies else no_restart).get_weights()
        for level in range(1, len(copies)):
            pair = np.array([copies[level].get_weights(), tree])
            prior = priors[level].get_weights()
            mass = nodes[level].get_weights() * np.maximum(prior, math.exp(-8) * prior[::-1])
            tree = mass @ pair / mass.sum()
            updates += [(nodes[level], pair @ losses), (priors[level], pair @ losses)]
        pair = np.array([no_restart.get_weights(), tree])
        yield root.get_weights() @ pair
        for rule, values in [*updates, (root, pair @ losses)]:
            rule.update_weights(values, floor)
        for level in range((time & -time).bit_length()):
            if level == len(copies):
                copies.append(no_restart)
                if level > 1:
                    priors[level] = priors[level - 1].restart_warm(False)
            copies[level] = copies[level].restart_warm(True)
            nodes[level] = ReferenceRule(2, is_hedge=True, is_capped=False)


@pytest.mark.parametrize("seed", range(3))
def test_the_weights_equal_the_reference_implementation(seed):
    table = np.random.default_rng(seed).random((100, 4)) + 0.3 * make_switching_losses(100, 4, 3)
    actual = get_weights(merge(table, allow="direction"))
    np.testing.assert_allclose(actual, list(run_reference(table)), atol=1e-6)


def make_short_regimes(row_count, expert_count):
    """Return 0/1 losses whose one perfect expert changes every 5 rounds on average."""
    leaders = np.cumsum(np.random.default_rng(0).random(row_count) < 0.2) % expert_count
    return (np.arange(expert_count) != leaders[:, None]) * 1.0


def compute_losses(table, **options):
    return merge(table, **options)["loss"].to_numpy()


@pytest.mark.parametrize("options", [{}, {"horizon": 5000}, {"learner": "adahedge"}], ids=str)
def test_short_regimes_cost_no_more_than_following_the_last_winner(options):
    table = make_short_regimes(5000, 4)
    expected = compute_losses(table, merger="none", learner="last-winner").mean()
    assert compute_losses(table, **options).mean() < 1.05 * expected


def test_alternating_losses_do_not_defeat_it():
    table = np.array([[0.5, 0]] + [[0, 1], [1, 0]] * 2000)
    assert compute_losses(table, merger="none", learner="leader").mean() > 0.99
    assert compute_losses(table).mean() < 0.51


def test_it_recovers_when_the_best_time_scale_changes():
    stationary = (np.random.default_rng(1).random((6000, 3)) < [0.3, 0.5, 0.5]) * 1.0
    losses = compute_losses(np.vstack([make_short_regimes(20000, 3), stationary]))
    assert losses[-4000:].mean() < stationary[-4000:, 0].mean() + 0.02


@pytest.mark.parametrize(
    "options", [{}, {"delay": 5}, {"block": 4}, {"prior": {"e1": 0.9}}], ids=str
)
@pytest.mark.parametrize("sleep_rate", [0, 0.1])
def test_it_is_close_to_fixed_share_on_switching_losses(options, sleep_rate):
    table = make_switching_losses(8000, 5, 30)
    table[:, 1:][np.random.default_rng(2).random((8000, 4)) < sleep_rate] = np.nan
    expected = compute_losses(table, merger="none", learner="fixed-share", **options).mean()
    assert compute_losses(table, **options).mean() < 1.06 * expected


@pytest.mark.parametrize("options", [{}, {"delay": 3}, {"block": 2}], ids=str)
def test_an_expert_that_joins_a_state_equals_one_that_slept(options, tmp_path):
    table = pd.DataFrame(np.random.default_rng(3).random((200, 3)), columns=[*"abc"])
    table.loc[:89, "c"] = np.nan
    merge(table[:90][["a", "b"]], state=tmp_path / "state", **options)
    resumed = merge(table[90:].reset_index(drop=True), state=tmp_path / "state", **options)
    np.testing.assert_allclose(get_weights(resumed), get_weights(merge(table, **options))[90:])


@pytest.mark.parametrize("target", [None, "e1"])
def test_reset_still_restarts_cold(target):
    table = np.random.default_rng(4).random((100, 4))
    weights = get_weights(merge(table, target=target, merger="reset", period=50))
    expected = get_weights(merge(table[50:], target=target, merger="none"))
    np.testing.assert_array_equal(weights[50:], expected)
