"""Trend detection for training curves, in which a loss falls and a score rises."""

import numpy as np
from numpy.typing import NDArray

_MIN_POINTS = 4
_SEGMENT_COUNT, _MAX_POINTS = 16, 8192
_Z_THRESHOLD = 4.0
# A curve that first moves the opposite way by this fraction has reversed, as in overfitting.
_REVERSAL_FRACTION = 0.03


def detect_trend(curve: NDArray[np.float64]) -> int:
    """Return 1 if `curve` rises from its start far beyond its late noise, -1 if it falls, or 0."""
    curve = _downsample_curve(curve)
    if len(curve) < _MIN_POINTS:
        return 0
    late = curve[len(curve) // 2 :]
    # Training may converge in a few steps, so try every prefix length that is a power of two.
    lengths = 2 ** np.arange((len(curve) // 3).bit_length())
    gaps = late.mean() - curve.cumsum()[lengths - 1] / lengths
    scores = np.abs(gaps) / np.sqrt(1 / lengths + 1 / len(late))
    gap = gaps[scores.argmax()]
    # The variance of a short curve is unreliable, so it must also stay on one side of its start.
    if scores.max() <= _Z_THRESHOLD * late.std() + 1e-9 * np.abs(curve).max() or (
        len(late) <= _MIN_POINTS and (np.sign(gap) * (curve[1:] - curve[0]) < 0).any()
    ):
        return 0
    second_differences = np.sort(np.abs(np.diff(curve, 2)))
    # np.median would import numpy.ma, which slows start-up.
    noise = second_differences[
        (len(second_differences) - 1) // 2 : len(second_differences) // 2 + 1
    ].mean()
    early = np.sign(gap) * (curve[: len(curve) // 2] - curve[0])
    has_reversed = -early.min() > _REVERSAL_FRACTION * abs(gap) + _Z_THRESHOLD * noise
    return 0 if has_reversed else int(np.sign(gap))


def detect_learning_trend(curve: NDArray[np.float64]) -> int:
    """Return `detect_trend(curve)` if `curve` improves early, smoothly and then plateaus, else 0.

    This excludes drifts, random walks and regime changes.
    """
    curve = _downsample_curve(curve)
    if len(curve) < 2 * _MIN_POINTS or not (direction := detect_trend(curve)):
        return 0
    # Average over segments, which are shorter at the start, where most change may occur.
    fractions = np.append([0.01, 0.025], np.arange(_SEGMENT_COUNT) / _SEGMENT_COUNT)
    edges = np.unique(np.ceil(fractions * (len(curve) - 1)).astype(np.intp))
    means = np.add.reduceat(curve, edges) / np.diff(edges, append=len(curve))
    gains = direction * (means - means[0])
    early, middle = (gains[edges.searchsorted(fraction * len(curve))] for fraction in (0.15, 0.5))
    late = gains[-2:].mean()
    is_smooth = np.diff(gains[1:]).max() < 0.4 * late and gains[-len(edges) // 2 :].std() < late / 9
    return direction if early > late / 3 and middle > 0.7 * late and is_smooth else 0


def _downsample_curve(curve: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the finite values of `curve`, subsampled to at most `_MAX_POINTS`."""
    finite_values = curve[np.isfinite(curve)]
    return finite_values[:: 1 + len(finite_values) // _MAX_POINTS]
