"""The score of a training run, which neither one lucky value nor late overfitting decides."""

import numpy as np

from recexp_cli.data.trend import detect_trend
from recexp_cli.evaluation.arrays import Floats

_WINDOW_COUNT = 20
# The z-scores at which the median run shows a trend in all runs, and one run in itself.
_SHARED_TREND, _INDIVIDUAL_TREND = 1.645, 3.0


def detect_direction(losses: Floats) -> int:
    """Return the trend of `losses` as 1, -1 or 0. An overfitted curve counts up to its minimum."""
    losses = losses[~np.isnan(losses)]
    return detect_trend(losses) or detect_trend(losses[: losses.argmin() + 1]) if len(losses) else 0


def score_runs(losses: Floats, are_learning: bool, are_folds: bool) -> Floats:
    """Return the score of each column of `losses`, which is NaN if the column is empty.

    It is the minimum of the smoothed curve, or the mean if there is no trend, as in folds.
    """
    curves = [curve[~np.isnan(curve)] for curve in losses.T]
    if are_folds:
        return np.array([_score_curve(curve, has_trend=False) for curve in curves])
    z_scores = [_measure_persistence(curve) for curve in curves]
    measured = sorted(
        z_score for z_score, curve in zip(z_scores, curves, strict=True) if len(curve) > 3
    )
    are_learning |= bool(measured) and measured[len(measured) // 2] > _SHARED_TREND
    return np.array(
        [
            _score_curve(curve, are_learning or z_score > _INDIVIDUAL_TREND)
            for curve, z_score in zip(curves, z_scores, strict=True)
        ]
    )


def _measure_persistence(losses: Floats) -> float:
    """Return the z-score of the rank von Neumann ratio (Bartels 1982), high for a trend."""
    if len(losses) > 4 and losses[0] < losses[1:].min():
        losses = losses[1:]  # It may be a check before training.
    ordered, count = np.sort(losses), len(losses)
    if count < 4 or ordered[0] == ordered[-1]:
        return 0.0
    ranks = ordered.searchsorted(losses, "left") + ordered.searchsorted(losses, "right")
    ratio = (np.diff(ranks) ** 2.0).sum() / (count * ranks.var())
    variance = 0.8 * (count - 2) * (5 * count**2 - 2 * count - 9) / (count**2 + count)
    return float((2 - ratio) * (count - 1) / variance**0.5)


def _score_curve(losses: Floats, has_trend: bool) -> float:
    """Return the mean of `losses` or, if `has_trend`, the minimum after smoothing.

    A running median of three removes single outliers, and a running mean then reduces the noise.
    """
    if not has_trend or len(losses) < 3:
        return float(losses.max() if has_trend else losses.mean()) if len(losses) else np.nan
    medians = np.sort([losses[:-2], losses[1:-1], losses[2:]], axis=0)[1]
    window = max(1, len(losses) // _WINDOW_COUNT)
    totals = np.append(0, medians.cumsum())
    start = int((totals[window:] - totals[:-window]).argmin())
    return float(medians[start : start + window].mean())
