"""The paper's listings, line by line, sharing no code with the package.

Each merger returns the weights over the experts in every round, with Hedge as the learner.
"""

import math

import numpy as np


def normalize_weights(weights):
    return weights / weights.sum()


def run_hedge(losses):
    """Return the weights of Algorithm 1 on `losses`."""
    rounds, experts = losses.shape
    rates = [math.sqrt(8 * math.log(experts) / (t + 1)) for t in range(rounds)]
    predictions = [
        normalize_weights(np.exp(-rates[t] * losses[:t].sum(axis=0))) for t in range(rounds)
    ]
    return np.reshape(predictions, losses.shape)


def run_restarted(losses, is_fresh):
    """Return the weights of Algorithm 2 on `losses`, restarting where `is_fresh(t)` is true."""
    cuts = [t - 1 for t in range(2, len(losses) + 1) if is_fresh(t)]
    return np.vstack([run_hedge(part) for part in np.split(losses, cuts)])


def mix_predictions(predictions, losses, rate):
    weights, mixed = np.full(len(predictions), 1 / len(predictions)), np.zeros(losses.shape)
    for t, loss in enumerate(losses):
        current = np.array([prediction[t] for prediction in predictions])
        mixed[t] = weights @ current
        weights = normalize_weights(weights * np.exp(-rate * (current @ loss)))
    return mixed


def count_copies(horizon):
    return max(1, math.ceil(math.log2(horizon)))


def run_parallel(losses, horizon):
    """Return the weights of Algorithm 3 on `losses` for `horizon`."""
    n = count_copies(horizon)
    copies = [run_restarted(losses, lambda t, i=i: t % 2**i == 1) for i in range(1, n + 1)]
    return mix_predictions(copies, losses, math.sqrt(math.log(n) / horizon))


def run_first_level(copies, losses, switches, horizon):
    """Return the weights of Algorithm 4 over `copies`, tuned for `switches` in `horizon`."""
    share = switches / horizon
    rate = math.sqrt(share * math.log(horizon / switches))
    weights, mixed = np.eye(len(copies))[0], np.zeros(losses.shape)
    for t, loss in enumerate(losses, start=1):
        current = np.array([copy[t - 1] for copy in copies])
        mixed[t - 1] = weights @ current
        reweighted = weights * np.exp(-rate * (current @ loss))
        recipient = [(t + 1) % 2**j == 2 ** (j - 1) for j in range(1, len(copies) + 1)]
        weights = (1 - share) * reweighted + share * reweighted.sum() * np.array(recipient)
        weights = normalize_weights(weights) if t < len(losses) else weights
    return mixed


def run_two_level(losses, horizon):
    """Return the weights of Algorithm 5 on `losses` for `horizon`."""
    n = count_copies(horizon)
    copies = [
        run_restarted(losses, lambda t, i=i: t % 2**i == 2 ** (i - 1)) for i in range(1, n + 1)
    ]
    mixtures = [run_first_level(copies, losses, 2**i, horizon) for i in range(n)]
    return mix_predictions(mixtures, losses, math.sqrt(math.log(n) / horizon))


def run_recursive(losses, horizon):
    """Return the weights of Algorithm 6 on `losses` for `horizon`."""
    span = 2 ** math.ceil(math.log2(horizon))
    if span == 1 or not len(losses):
        return run_hedge(losses)
    halves = [run_recursive(part, span // 2) for part in (losses[: span // 2], losses[span // 2 :])]
    return mix_predictions([run_hedge(losses), np.vstack(halves)], losses, math.sqrt(1 / span))


def run_doubling(merger, losses):
    """Return the weights of `merger` on `losses` with the doubling trick of Lemma 2."""
    horizons = [2**i for i in range(len(losses).bit_length())]
    return np.vstack([merger(losses[size - 1 : 2 * size - 1], size) for size in horizons])


MERGERS = {"parallel": run_parallel, "two-level": run_two_level, "recursive": run_recursive}
