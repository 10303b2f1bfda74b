"""The best sequence of experts in hindsight, under a limit on its switches.

Losses are [rounds, experts], with no gaps. A path is the expert followed in each round.
"""

import math
from collections.abc import Iterator

import numpy as np

from recexp_cli.evaluation.arrays import (
    CHUNK_CELLS,
    Booleans,
    Floats,
    Integers,
    ProgressCallback,
    ignore_progress,
)


def compute_excess_losses(losses: Floats, is_available: Booleans | slice = slice(None)) -> Floats:
    """Return `losses` shifted and capped so that the best paths are unchanged and cumulative sums
    keep their precision.

    Only the experts in `is_available` can be followed from the first round to the last.
    """
    excess_losses: Floats = losses - losses.min(axis=1, keepdims=True)
    # No optimal path loses more in one round than the best expert loses in total.
    cap = 2 * float(excess_losses.sum(axis=0)[is_available].min()) or 1.0
    return np.minimum(excess_losses, cap, out=excess_losses)


def find_best_sequence(
    losses: Floats, switches: int, on_progress: ProgressCallback = ignore_progress
) -> Integers:
    """The path of least loss with at most `switches` switches, and no switch that gains nothing.

    With S[k, t] the loss of expert k over the first t rounds, the least loss over those rounds with
    at most n switches is B[n, t] = min over k and s <= t of B[n - 1, s] + S[k, t] - S[k, s].
    Only every sqrt(n)-th layer of B is kept, and the way back computes the others again.
    """
    rounds, experts = losses.shape
    cumulative = np.zeros((experts, rounds + 1))
    np.cumsum(compute_excess_losses(losses).T, axis=1, out=cumulative[:, 1:])
    switches = min(switches, rounds - 1)
    stride = math.isqrt(switches) + 1
    tolerance = 1e-12 * cumulative[:, -1].min()

    checkpoints, totals = [], []
    for used, layer in enumerate(_iterate_layers(cumulative, cumulative.min(axis=0), switches + 1)):
        if used % stride == 0:
            checkpoints.append(layer)
        totals.append(layer[-1])
        on_progress(used / (switches + 1) / 2)
        if layer[-1] <= tolerance:
            break
    needed = int(np.argmax(np.array(totals) <= totals[-1] + tolerance))

    path, end = np.empty(rounds, dtype=np.intp), rounds
    for first in reversed(range(0, needed, stride)):
        count = min(stride, needed - first)
        recomputed = _iterate_layers(
            cumulative[:, : end + 1], checkpoints[first // stride][: end + 1], count
        )
        for layer in reversed(list(recomputed)):
            entries = layer[:end] - cumulative[:, :end]
            expert = int(np.argmin(entries.min(axis=1) + cumulative[:, end]))
            start = 1 + int(np.argmin(entries[expert, 1:]))
            path[start:end], end = expert, start
        on_progress(1 - first / needed / 2)
    path[:end] = np.argmin(cumulative[:, end])
    return path


def _iterate_layers(cumulative: Floats, layer: Floats, count: int) -> Iterator[Floats]:
    """Yield `count` layers of B (see `find_best_sequence`), starting with `layer`."""
    yield layer
    chunk_size = max(1, CHUNK_CELLS // len(layer))
    for _ in range(count - 1):
        previous, layer = layer, layer.copy()
        for first in range(0, len(cumulative), chunk_size):
            chunk = cumulative[first : first + chunk_size]
            totals = np.minimum.accumulate(previous - chunk, axis=1)
            totals += chunk
            np.minimum(layer, totals.min(axis=0), out=layer)
        yield layer
