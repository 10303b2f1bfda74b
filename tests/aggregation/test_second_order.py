"""BOA and ML-Prod against reference implementations of their papers' recurrences."""

import numpy as np
import pytest
from support import get_weights, make_switching_losses

from recexp_cli import merge


def compute_regrets(weights, losses):
    awake = ~np.isnan(losses)
    weights = weights * awake / (weights * awake).sum()
    return weights, np.where(awake, np.nansum(weights * losses) - losses, 0.0)


def run_boa(table, prior):
    expert_count = table.shape[1]
    surrogate, squares, span, weights = np.zeros(expert_count), np.zeros(expert_count), 0.0, prior

    def compute_rates():
        with np.errstate(divide="ignore"):
            return np.minimum(1 / (2 * span), np.sqrt(np.log(expert_count) / squares))

    for losses in table:
        normalized_weights, regrets = compute_regrets(weights, losses)
        yield normalized_weights
        span = max(span, np.abs(regrets).max())
        surrogate += -regrets * (1 + compute_rates() * -regrets)
        squares += regrets**2
        weights = prior * compute_rates() * np.exp(-compute_rates() * surrogate)


def run_ml_prod(table, prior):
    expert_count = table.shape[1]
    products, squares, span, weights, last = (
        np.ones(expert_count),
        np.zeros(expert_count),
        0.0,
        prior,
        1.0,
    )

    def compute_rates():
        return np.minimum(1 / (2 * span), np.sqrt(np.log(expert_count) / (span**2 + squares)))

    for losses in table:
        normalized_weights, regrets = compute_regrets(weights, losses)
        yield normalized_weights
        span = max(span, np.abs(regrets).max())
        before = compute_rates()
        products = products ** (before / last) * (1 + before * regrets)
        squares += regrets**2
        last = compute_rates()
        products **= last / before
        weights = prior * last * products


@pytest.mark.parametrize(("name", "reference"), [("boa", run_boa), ("ml-prod", run_ml_prod)])
@pytest.mark.parametrize("prior", [(1, 1, 1, 1), (5, 1, 2, 1)])
def test_the_weights_follow_the_recurrence(name, reference, prior):
    rng = np.random.default_rng(0)
    table = rng.exponential(size=(400, 4)) * [30, 25, 40, 28]
    table[:, 1:][rng.random((400, 3)) < 0.1] = np.nan
    table[:50, 3] = np.nan
    columns = dict(zip("abcd", table.T, strict=True))
    named = dict(zip("abcd", prior, strict=True))
    merged = merge(columns, learner=name, merger="none", prior=named)
    expected = list(reference(table, np.array(prior)))
    np.testing.assert_allclose(get_weights(merged), expected, atol=1e-10)


@pytest.mark.parametrize("name", ["boa", "ml-prod"])
def test_a_restarted_copy_is_a_fresh_one_in_any_units(name):
    losses = make_switching_losses(120, 3, 2)
    second_half = get_weights(merge(losses, learner=name, merger="reset", period=60))[60:]
    for unit in (1e-40, 1, 1e40):
        fresh = merge(losses[60:] * unit, learner=name, merger="none")
        np.testing.assert_allclose(get_weights(fresh), second_half, atol=1e-10)
