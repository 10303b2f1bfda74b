"""The gain of one method over a comparator, with a confidence interval.

Losses are summed over a few long time blocks, and the interval is Student's on those sums
(Ibragimov and Müller 2010). Rounds within a block may be arbitrarily dependent, and so may series,
because all rows of one time are in one block. A relative gain is estimated on the log of the loss
ratio, whose standard error does not grow with the gap.
"""

from dataclasses import dataclass, replace

import numpy as np

from recexp_cli.evaluation.arrays import Floats, Integers, sum_by_group
from recexp_cli.evaluation.metrics.ties import TimeBlocks, compute_t_quantile

# The probability that the true value lies beyond one end of a 90% interval.
TAIL = 0.05
# Longer blocks keep the coverage if errors persist. The interval is 15% wider than with very many.
_MAX_BLOCKS = 8


@dataclass(frozen=True)
class Gain:
    """The gain over the comparator `name`, and its interval. The field names are JSON keys."""

    name: str
    gain: float
    low: float | None
    high: float | None
    # Whether `gain` is 1 - the ratio of the mean losses, and not their difference.
    relative: bool
    # With --by: the series in which the gain is positive, those compared, and their median gain.
    series_wins: int | None = None
    series_count: int | None = None
    median_series_gain: float | None = None

    @property
    def sign(self) -> int:
        """1 or -1 if the interval excludes 0, and else 0."""
        return int((self.low or 0) > 0) - int((self.high or 0) < 0)

    @property
    def is_contradicted(self) -> bool:
        """Whether the median series contradicts the sign of the total."""
        if self.series_count is None:
            return False
        median = -np.inf if self.median_series_gain is None else self.median_series_gain
        return self.gain * median < 0


class GainEstimator:
    """Compares per-round losses that are already multiplied by `weights`.

    `series` and `times` give each round's series and time index, and `overlap` is as for
    `TimeBlocks`. With `allows_ratio` false, losses can be negative, and gains are differences.
    """

    def __init__(
        self, series: Integers, times: Integers, overlap: int, weights: Floats, allows_ratio: bool
    ) -> None:
        self._series, self._times, self._overlap = series, times, overlap
        self._weights, self._allows_ratio = weights, allows_ratio
        self._blocks = self._make_blocks(times)

    def _make_blocks(self, times: Integers) -> TimeBlocks:
        return TimeBlocks(np.zeros_like(times), 1, times, self._overlap, _MAX_BLOCKS)

    def estimate_gain(
        self, name: str, losses: Floats, comparator: Floats, tail: float = TAIL
    ) -> Gain:
        """Return the gain of `losses` over `comparator`, on the rounds where that is not NaN."""
        is_shared = ~np.isnan(comparator)
        blocks = self._blocks if is_shared.all() else self._make_blocks(self._times[is_shared])
        losses, comparator = losses[is_shared], comparator[is_shared]
        losses = np.where(np.isclose(losses, comparator, rtol=1e-12, atol=0), comparator, losses)
        columns = losses, comparator, self._weights[is_shared]
        is_relative = bool(self._allows_ratio and comparator.any())
        totals = np.array([blocks.sum_by_block(column) for column in columns])
        gain = Gain(name, *_estimate_interval(totals, is_relative, tail), is_relative)
        if self._series[0] == self._series[-1]:
            return gain
        totals = np.array([sum_by_group(self._series[is_shared], column, 0) for column in columns])
        method_totals, other_totals, weights = totals[:, totals[2] > 0]
        with np.errstate(all="ignore"):
            gains = np.where(
                method_totals == other_totals,
                0,
                (other_totals - method_totals) / (other_totals if is_relative else weights),
            )
        median = float(np.median(gains))
        return replace(
            gain,
            series_wins=int((gains > 0).sum()),
            series_count=len(gains),
            median_series_gain=median if np.isfinite(median) else None,
        )


def _estimate_interval(
    totals: Floats, is_relative: bool, tail: float
) -> tuple[float, float | None, float | None]:
    """Return the gain and its bounds, from the block `totals` of losses, comparator and weights."""
    losses, comparator, weights = totals
    scales, count = comparator if is_relative else weights, len(weights)
    gain = float((comparator - losses).sum() / scales.sum())
    if count < 2:
        return gain, None, None
    multiplier = compute_t_quantile(count - 1, tail) * np.sqrt(count / (count - 1))
    if is_relative and losses.any():
        margin = multiplier * np.linalg.norm(losses / losses.sum() - comparator / comparator.sum())
        ratio = losses.sum() / comparator.sum()
        return gain, float(1 - ratio * np.exp(margin)), float(1 - ratio * np.exp(-margin))
    residuals = comparator - losses - (comparator - losses).sum() * weights / weights.sum()
    margin = float(multiplier * np.linalg.norm(residuals) / scales.sum())
    return gain, gain - margin, min(gain + margin, 1.0 if is_relative else np.inf)
