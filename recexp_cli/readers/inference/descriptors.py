"""Columns of a wide table of losses that are not experts: counters, descriptors and summaries."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.experts import MIN_ROWS, Mask, compute_means
from recexp_cli.readers.inference.metrics import is_metric_name
from recexp_cli.readers.inference.profile import Column, Floats

_SCALE_FACTOR, _MIN_GROUP_SIZE = 30, 3


def find_non_experts(columns: Sequence[Column]) -> dict[str, str]:
    """Return the reason to exclude each of `columns` that differs from most in two ways.

    Beside such a column, an unusual name or type is enough.
    """
    if len(columns) < 2 or len(columns[0].values) < MIN_ROWS:
        return {}
    matrix = np.column_stack([column.values for column in columns])
    traits = _find_traits(columns, matrix)
    is_excluded = np.sum(list(traits.values()), axis=0) >= 2
    is_suspect = traits["holds integers"] | traits["is named as a descriptor"]
    for _ in range(int(is_suspect.sum())):
        is_excluded[1:] |= is_excluded[:-1] & is_suspect[1:]
        is_excluded[:-1] |= is_excluded[1:] & is_suspect[:-1]
    if (~is_excluded).sum() < 2:
        is_excluded &= traits["only rises"]
    reasons = {
        columns[index].name: "unlike the experts, it "
        + " and ".join([trait for trait, mask in traits.items() if mask[index]][:2])
        for index in np.flatnonzero(is_excluded).tolist()
    }
    reasons |= _find_dispersions(columns)
    return reasons | _find_summaries([column for column in columns if column.name not in reasons])


def are_of_two_scales(columns: Sequence[Column]) -> bool:
    """Return whether `columns` fall into two groups whose magnitudes are never near each other."""
    if len(columns) < 2 * _MIN_GROUP_SIZE or len(columns[0].values) < MIN_ROWS:
        return False
    sizes = np.abs(np.column_stack([column.values for column in columns]))
    lows, highs = np.fmin.reduce(sizes), np.fmax.reduce(sizes)
    limit = np.sort(highs)[_MIN_GROUP_SIZE - 1]
    return bool(limit > 0 and np.count_nonzero(lows > _SCALE_FACTOR * limit) >= _MIN_GROUP_SIZE)


def _find_traits(columns: Sequence[Column], matrix: Floats) -> dict[str, Mask]:
    """Return which of `columns` have each trait, for the traits that at most half have."""
    is_missing = np.isnan(matrix)
    lows, highs, sizes = np.fmin.reduce(matrix), np.fmax.reduce(matrix), compute_means(abs(matrix))
    is_constant, is_integer = lows == highs, (is_missing | (matrix == np.floor(matrix))).all(axis=0)
    never_falls = (is_missing | (matrix == np.fmax.accumulate(matrix))).all(axis=0)
    steps = np.diff(matrix, axis=0)
    never_rises = ~(steps > 0).any(axis=0)
    size = np.sort(sizes)[(np.count_nonzero(~np.isnan(sizes)) - 1) // 2]
    is_fraction = (lows >= 0) & (highs <= 1)
    are_fractions = 3 * is_fraction.sum() > 2 * len(columns)
    is_off_scale = (sizes > _SCALE_FACTOR * size) | (sizes > 0) & (sizes * _SCALE_FACTOR < size)
    others = matrix[:, ~is_constant]
    low, high = (
        np.fmin.reduce(others, axis=None, initial=np.inf),
        np.fmax.reduce(others, axis=None, initial=-np.inf),
    )
    is_metric = np.array([is_metric_name(column.name) for column in columns])
    traits = {
        "only rises": never_falls & ~is_constant & (highs > 1),
        "only falls": never_rises & ~is_constant & is_off_scale,
        "counts from zero": (lows == 0)
        & (steps[0] > 0)
        & (np.isclose(steps, steps[0]).mean(axis=0) > 0.8),
        "never changes": is_constant & ((lows < low) | (highs > high)) & ~_have_like_names(columns),
        "holds integers": is_integer,
        "is only 0 or 1": is_integer & is_fraction & ~is_constant & (not are_fractions),
        "is on another scale": is_off_scale | (are_fractions & (highs > 1)),
        "is named as a descriptor": np.array(
            [bool(c.words & words.DESCRIPTOR_WORDS) for c in columns]
        ),
        "is not named as a metric": ~is_metric & (is_metric.sum() >= 2),
    }
    # A label is in most rows, unlike a run that stopped early.
    is_judged = (is_missing.mean(axis=0) < 0.25) & ~is_metric
    return {
        trait: mask & is_judged & (2 * mask.sum() <= len(columns)) for trait, mask in traits.items()
    }


def _have_like_names(columns: Sequence[Column]) -> Mask:
    """Return which `columns` are named like most others: e1 and e2, or a and b, or m_a and m_b."""
    forms = [re.sub(r"\d+|(?<![a-z])[a-z]$", "", column.name.lower()) for column in columns]
    counts = Counter(forms)
    return np.array([counts[form] > max(1, len(forms) / 2) for form in forms])


def _find_dispersions(columns: Sequence[Column]) -> dict[str, str]:
    """Return the columns named as the dispersion of another, as svm_std is of svm or svm_mean."""
    stems = {column.words - {"mean", "avg"} for column in columns}
    return {
        column.name: "it is named as the dispersion of another column"
        for column in columns
        if (stem := column.words - words.DEVIATION_WORDS) and stem != column.words and stem in stems
    }


def _find_summaries(columns: Sequence[Column]) -> dict[str, str]:
    """Return the columns that are named as, and equal to, a statistic of the others in each row."""
    named = [column for column in columns if column.words & words.SUMMARY_WORDS]
    others = [column.values for column in columns if column not in named]
    if not named or len(others) < 2:
        return {}
    statistics = [reduce(others, axis=0) for reduce in (np.mean, np.median, np.sum, np.min, np.max)]
    statistics += [np.std(others, axis=0, ddof=ddof) for ddof in (0, 1)]
    return {
        column.name: "it summarizes the other columns"
        for column in named
        if any(np.isclose(column.values, values, rtol=2e-3).mean() > 0.95 for values in statistics)
    }
