"""A model confidence set (Hansen, Lunde and Nason 2011): the methods that may be the best.

Each loss difference gets a t-test on its sums over long time blocks (Ibragimov and Müller 2010).
Rounds within a block may be arbitrarily dependent, and so may series, because all rows of one time
are in one block. Losses that are not negative are tested by the log of their ratio, because a large
difference that varies between regimes has a large variance. The critical value accounts for the
selection of the best among several.
"""

import numpy as np

from recexp_cli.engine.settings import Settings
from recexp_cli.evaluation.arrays import Booleans, Floats, Integers, mark_run_starts, sum_by_group
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.backtest.timeline import Timeline

_MAX_BLOCKS = 30
MIN_RELATIVE_GAP = 0.005
_OVERLAPS_PER_BLOCK = 3
# The probability of rejecting any of several equal methods, and one of two.
_FAMILYWISE_ALPHA, _PAIRWISE_ALPHA = 0.07, 0.05
_ROTATION_COUNT, _MAX_ROTATED_GROUPS = 2000, 100  # more series than this would take too long


class TimeBlocks:
    """A partition of each group's rounds into about 2 * T^(1/3) blocks, where T is its number of
    distinct times.

    `groups` and `times` give each round's group and time index, from 0. The errors of `overlap`
    consecutive times are dependent, because their forecast horizons overlap.
    """

    def __init__(
        self,
        groups: Integers,
        group_count: int,
        times: Integers,
        overlap: int,
        max_count: int = _MAX_BLOCKS,
    ) -> None:
        order = np.lexsort((times, groups))
        groups = groups[order]
        is_new_time = mark_run_starts(groups, times[order])
        time_counts = np.bincount(groups[is_new_time], minlength=group_count)
        block_counts = np.minimum(
            np.round(2 * np.cbrt(time_counts)), time_counts // (_OVERLAPS_PER_BLOCK * overlap)
        )
        min_counts = np.maximum(
            (time_counts // overlap).clip(max=3), (time_counts // (2 * overlap)).clip(max=8)
        )
        block_counts = block_counts.clip(min_counts, max_count).astype(np.intp)
        # Blocks have equal round counts, except that one time is never split.
        offsets = np.maximum.accumulate(np.where(is_new_time, np.arange(len(groups)), 0))
        lengths = np.bincount(groups, minlength=group_count)
        offsets -= (lengths.cumsum() - lengths)[groups]
        is_block_start = mark_run_starts(groups, offsets * block_counts[groups] // lengths[groups])
        self.block_indices = np.empty(len(groups), dtype=np.intp)
        self.block_indices[order] = is_block_start.cumsum() - 1
        self.groups = groups[is_block_start]
        self.counts = np.bincount(self.groups, minlength=group_count)

    def sum_by_block(self, losses: Floats) -> Floats:
        """Return the sum of per-round `losses` in each block."""
        return sum_by_group(self.block_indices, losses, len(self.groups))

    def _sum_by_group(self, totals: Floats) -> Floats:
        return sum_by_group(self.groups, totals, len(self.counts))

    def _compute_t_statistics(self, totals: Floats, best_totals: Floats) -> Floats:
        """Return each group's t statistic for the excess of `totals` over `best_totals`."""
        counts, gaps = self.counts.clip(1), totals - best_totals
        total, best_total = self._sum_by_group(totals), self._sum_by_group(best_totals)
        has_negative = self._sum_by_group(np.minimum(totals, best_totals).clip(max=0)) < 0
        is_ratio = (best_total > 0) & ~has_negative
        with np.errstate(all="ignore"):
            estimates = np.where(is_ratio, np.log(total / best_total), total - best_total)
            residuals = np.where(
                is_ratio[self.groups],
                totals / total[self.groups] - best_totals / best_total[self.groups],
                gaps - (self._sum_by_group(gaps) / counts)[self.groups],
            )
            t_statistics = estimates / np.sqrt(
                self._sum_by_group(residuals**2) * counts / (counts - 1)
            )
        is_material = total - best_total > MIN_RELATIVE_GAP * best_total.clip(0)
        return np.where(is_material & (counts > 1), t_statistics, 0.0)

    def find_ties(self, totals: Floats, order: Integers) -> Booleans:
        """Return a [methods, groups] mask of ties, from [methods, blocks] `totals` and each group's
        `order`, best first.

        Nearly identical methods can differ consistently by a negligible amount, so a gap must
        exceed a small fraction of the best method's total. A gap caused by one outlier may not be
        significant, so a method that ranks below a rejected one is also rejected.
        """
        group_count, block_counts = len(self.counts), self.counts.clip(1)
        best_totals = totals[order[self.groups, 0], np.arange(len(self.groups))]
        totals = np.where(np.isclose(totals, best_totals, rtol=1e-12, atol=0), best_totals, totals)
        t_statistics = np.array([self._compute_t_statistics(row, best_totals) for row in totals])
        mean_gaps = np.array([self._sum_by_group(row - best_totals) for row in totals])
        t_statistics, mean_gaps = (
            np.take_along_axis(array, order.T, 0) for array in (t_statistics, mean_gaps)
        )
        # Methods with identical losses count once.
        is_new = np.diff(mean_gaps, axis=0, prepend=-np.inf) != 0
        critical, is_retained = (
            _tabulate_critical_values(len(totals)),
            np.ones(t_statistics.shape, dtype=np.bool_),
        )
        # Each rejection lowers the critical value for the remaining methods.
        retained_count = None
        while retained_count != (retained_count := is_retained.sum()):
            threshold = critical[block_counts - 1, (is_retained & is_new).sum(axis=0)]
            for group in range(group_count if group_count <= _MAX_ROTATED_GROUPS else 0):
                method_totals = totals[order[group][is_retained[:, group]]][:, self.groups == group]
                threshold[group] = min(threshold[group], _estimate_critical_value(method_totals))
            is_retained &= np.logical_and.accumulate(t_statistics <= threshold)
        is_tied = np.empty_like(is_retained)
        np.put_along_axis(is_tied, order.T, is_retained, axis=0)
        return is_tied


def _estimate_critical_value(totals: Floats) -> float:
    """Return a critical value that accounts for correlation between the methods in `totals`.

    It is a quantile of the largest pairwise t statistic under random rotations of the blocks, and
    is exact for normal errors.
    """
    block_count, gaps = totals.shape[1], np.concatenate(totals[:, None] - totals)
    gaps = gaps[np.abs(gaps).max(axis=1, initial=0) > 1e-12 * np.abs(totals).max(initial=0)]
    if len(gaps) <= 2 or block_count < 2:
        return np.inf
    rotations = np.random.default_rng(0).normal(size=(_ROTATION_COUNT, block_count))
    gaps /= np.abs(gaps).max()
    gaps, rotations = (
        array / np.linalg.norm(array, axis=1, keepdims=True) for array in (gaps, rotations)
    )
    cosine = np.quantile((rotations @ gaps.T).max(axis=1), 1 - _FAMILYWISE_ALPHA)
    return float(cosine * np.sqrt((block_count - 1) / max(1 - cosine**2, 1e-300)))


def _tabulate_critical_values(method_count: int) -> Floats:
    """Return Bonferroni critical values over all ordered pairs, by degrees of freedom and number of
    methods up to `method_count`.
    """
    pairs = (np.arange(method_count + 1) * np.arange(-1, method_count)).clip(2)
    tails = np.where(pairs == 2, _PAIRWISE_ALPHA, _FAMILYWISE_ALPHA) / pairs
    rows = [compute_t_quantiles(freedom, tails) for freedom in range(1, _MAX_BLOCKS)]
    return np.array([np.full(len(tails), np.inf), *rows])


def compute_t_quantiles(freedom: float, tails: Floats) -> Floats:
    """Return the upper quantiles at `tails` of Student's t with `freedom` degrees of freedom."""
    # With t = sqrt(freedom) * tan(angle), the density of the angle is c * cos ** (freedom - 1).
    edges = np.linspace(np.pi / 2, 0, 2001)
    tail_mass = np.append(0, np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (freedom - 1)))
    angles = np.interp(2 * tails * tail_mass[-1], tail_mass, edges)
    return np.asarray(np.sqrt(freedom) * np.tan(angles))


def compute_t_quantile(freedom: float, tail: float) -> float:
    """Return `compute_t_quantiles` for one `tail`."""
    return float(compute_t_quantiles(freedom, np.array([tail]))[0])


def compute_times_and_overlap(
    log: SavedLog, timeline: Timeline, settings: Settings
) -> tuple[Integers, int]:
    """Return each round's time index, and the maximum number of time indices for which an outcome
    is pending.
    """
    overlap = settings.delay + settings.block
    index, issued, due = log.get_times()
    if index is None:
        return timeline.round_numbers - 1, overlap
    distinct, times = np.unique(index[timeline.rows], return_inverse=True)
    if due is not None:
        issue_indices = distinct.searchsorted(
            (index if issued is None else issued)[timeline.rows], "right"
        )
        overlap = max(
            overlap, int((distinct.searchsorted(due[timeline.rows], "right") - issue_indices).max())
        )
    return times, overlap
