"""How many regimes a log has, when the user does not say.

A price per switch cannot settle it: among equal experts, luck alone makes a switch worth about
sqrt(rounds). So each regime pays for the luck that it could have had. The path chosen has the least

    loss + z * (sum of sqrt(V_i) - sqrt(sum of V_i)),    z = sqrt(6 + ln(rounds * experts)),

where V_i sums, over regime i, the squared difference in loss between its expert and a neighbouring
regime's, averaged over the neighbours. A single regime pays nothing, and the choice ignores the
scale and offset of the losses.
"""

import math
from collections.abc import Iterator

import numpy as np

from recexp_cli.evaluation.arrays import Floats, Integers, ProgressCallback, ignore_progress
from recexp_cli.evaluation.oracles.sequences import compute_excess_losses
from recexp_cli.evaluation.oracles.viterbi import Viterbi

_PENALTY_COUNT = 32


def find_regimes(
    losses: Floats, ends: Integers, on_progress: ProgressCallback = ignore_progress
) -> tuple[int, Integers, dict[int, float]]:
    """Return the best expert, the path of least penalized loss, and the gain over that expert by
    switch count.

    Expert k can be followed only before round `ends[k]`.
    """
    is_available = ends == len(losses)
    typical = _compute_positive_median(compute_excess_losses(losses, is_available).ravel())
    excess_losses = compute_excess_losses(losses, is_available)
    totals = np.where(is_available, excess_losses.sum(axis=0), np.inf)
    best = int(totals.argmin())
    best_total = float(totals[best])
    path, gains = np.full(len(losses), best, dtype=np.intp), {0: 0.0}
    if not best_total:
        return best, path, gains
    # No switch gains more than the best expert's total excess loss, and a gain that is a fraction
    # of a typical round's excess is noise.
    min_penalty = min(typical, best_total) / 4
    viterbi, z = Viterbi(excess_losses, ends), math.sqrt(6 + math.log(losses.size))
    best_key = best_total, 0
    for _ in _search_penalties(viterbi, min_penalty, best_total, on_progress):
        if viterbi.switches not in gains:
            gains[viterbi.switches] = best_total - viterbi.loss
            if (
                penalised := (viterbi.loss + z * viterbi.compute_noise_penalty(), viterbi.switches)
            ) < best_key:
                path, best_key = viterbi.path.copy(), penalised
    return best, path, gains


def _search_penalties(
    viterbi: Viterbi, min_penalty: float, max_penalty: float, on_progress: ProgressCallback
) -> Iterator[None]:
    """Run `viterbi` at geometrically spaced switch penalties, and yield after each search.

    The switch count decreases with the penalty, so an interval whose ends have equal counts is
    skipped.
    """
    switches, spans = {-1: -1, _PENALTY_COUNT: 0}, [(-1, _PENALTY_COUNT)]
    while spans:
        low, high = spans.pop()
        if high - low > 1 and switches[low] != switches[high]:
            middle = (low + high) // 2
            viterbi.find_path(
                min_penalty * (max_penalty / min_penalty) ** (middle / _PENALTY_COUNT)
            )
            switches[middle] = viterbi.switches
            spans += [(low, middle), (middle, high)]
            on_progress((len(switches) - 2) / _PENALTY_COUNT)
            yield


def _compute_positive_median(values: Floats) -> float:
    """Return the median of the positive `values`.

    None may be negative. They are partitioned in place, to avoid a copy as large as the log.
    """
    middle = 2 * len(values) - max(int(np.count_nonzero(values)), 1) - 1
    low, high = middle // 2, (middle + 1) // 2
    values.partition((low, high))
    return float(values[low] + values[high]) / 2
