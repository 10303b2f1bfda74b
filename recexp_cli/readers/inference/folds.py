"""Whether the rows of a group were forecast at once, by how the forecasts and errors move."""

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.groups import (
    Integers,
    compute_group_codes,
    compute_group_minimum,
    count_groups,
    find_adjacent_rows,
)
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.experts import compute_correlations, compute_means
from recexp_cli.readers.inference.panel import Panel
from recexp_cli.readers.inference.profile import Column, Floats

# A difference counts as evidence from this many standard errors.
_SIGNIFICANCE, _MIN_BOUNDARIES = 4, 6


class Groups:
    """Groups of rows. `inside` and `across` pair consecutive rows within one and between two."""

    def __init__(self, panel: Panel, times: Integers, codes: Integers) -> None:
        self.panel = panel
        self.overlap = count_groups(panel.series, times) < 0.98 * panel.row_count
        head = slice(panel.table.head_count)
        pairs = find_adjacent_rows(panel.series[head], times[head], codes[head] * self.overlap)
        is_inside = codes[pairs[0]] == codes[pairs[1]]
        self.inside, self.across = pairs[:, is_inside], pairs[:, ~is_inside]

    def _compute_changes(self, pairs: Integers) -> Floats:
        before, after = self.panel.forecasts.take(pairs, axis=0)
        return np.asarray(after - before)

    def find_flat_forecasts(self) -> NDArray[np.bool_]:
        """Return which forecasts change from group to group, and never within one."""
        inside, across = self._compute_changes(self.inside), self._compute_changes(self.across)
        is_flat = (inside == 0).sum(axis=0) >= max(8, 0.98 * len(inside))
        return np.asarray(is_flat & ((np.abs(across) > 0).sum(axis=0) >= 0.5 * len(across)))

    def find_naive_forecasts(self, pairs: Integers, min_count: int = 4) -> NDArray[np.bool_]:
        """Return which forecasts repeat the outcome of the previous row, which was thus known."""
        panel = self.panel
        if panel.target is None:
            return np.zeros(0, np.bool_)
        earlier, later = panel.outcomes.take(pairs)
        before, after = pairs[:, earlier != later]
        hits = (panel.forecasts[after] == panel.target.values[before, None]).sum(axis=0)
        return np.asarray(hits >= max(min_count, 0.9 * len(before)))

    def were_forecast_at_once(self, is_likely: bool) -> bool:
        """Return whether the forecasts use new outcomes only from one group to the next."""
        if self.find_naive_forecasts(self.inside).any():
            return False
        if is_likely or not self.panel.errors.size:
            return is_likely
        is_flat = self.find_flat_forecasts()
        if is_flat.all() or (is_flat & self.find_naive_forecasts(self.across, 1)).any():
            return True
        if min(self.across.shape[1], self.inside.shape[1]) < _MIN_BOUNDARIES:
            return False
        return self._catch_up_across() or self.errors_reset() or self._errors_shrink_across()

    def _is_significant(self, higher: Floats, lower: Floats) -> NDArray[np.bool_]:
        """Return whether each correlation in `higher` exceeds that in `lower` beyond noise."""
        difference = np.arctanh(higher.clip(-0.999, 0.999)) - np.arctanh(lower.clip(0, 0.999))
        sample_size = min(self.across.shape[1], self.inside.shape[1])
        return np.asarray(difference * max(0, sample_size - 3) ** 0.5 > _SIGNIFICANCE)

    def _catch_up_across(self) -> bool:
        """Most forecasts make up for their last error when a group begins, and not within it."""
        across, inside = (
            np.diag(compute_correlations(self.panel.errors[pairs[0]], self._compute_changes(pairs)))
            for pairs in (self.across, self.inside)
        )
        return bool((self._is_significant(across, inside) & (across > 0.6)).mean() > 0.5)

    def errors_reset(self) -> bool:
        """Return whether most forecasts' errors persist within a group, and not between two."""
        across, inside = (
            np.diag(compute_correlations(*self.panel.errors[pairs]))
            for pairs in (self.across, self.inside)
        )
        resets = self._is_significant(inside, across) & (inside > 0.7) & (across < 0.7 * inside)
        # Errors that are small at a boundary, as those of solar power at night, show nothing.
        ends, middles = (
            compute_means(np.abs(self.panel.errors[p[0]])) for p in (self.across, self.inside)
        )
        return bool(2 * (resets & (ends > 0.5 * middles)).sum() > len(resets))

    def _errors_shrink_across(self) -> bool:
        """Errors grow within a group, and fall at the start of the next."""
        logs = np.log(_compute_row_errors(self.panel))
        falls, usual = (logs[before] - logs[after] for before, after in (self.across, self.inside))
        falls, usual = falls[np.isfinite(falls)], usual[np.isfinite(usual)]
        if min(len(falls), len(usual)) <= 2:
            return False
        return bool(falls.mean() > max(0.2, _SIGNIFICANCE * usual.std() / len(falls) ** 0.5))


def _compute_row_errors(panel: Panel) -> Floats:
    return compute_means(np.abs(panel.errors).T)


def measure_error_growth(panel: Panel, outcomes: Integers, key: Column) -> float:
    """Return by how many standard errors the errors for one of `outcomes` rise with `key`."""
    before, after = _compute_row_errors(panel)[find_adjacent_rows(outcomes, key.codes)]
    rises = np.nan_to_num(np.sign(after - before))
    return float(rises.sum() / (np.count_nonzero(rises) or 1) ** 0.5)


def is_fold_key(panel: Panel, times: Integers, key: Column) -> bool:
    """Return whether each value of `key` marks rows of a series that were forecast at once."""
    folds = compute_group_codes(panel.series, key.codes)
    if key.kind not in ("text", "number") or count_groups(folds, times) < 0.98 * panel.row_count:
        return False
    if key.distinct_count < 2 or (key.kind == "number" and not key.known.all()):
        return False
    groups, is_named = Groups(panel, times, folds), bool(key.words & words.FOLD_WORDS)
    if groups.overlap:
        is_repeated = panel.repeats_outcomes(panel.series, times)
        return is_repeated and _are_sliding_windows(groups, times, key, is_named)
    # Groups that follow one another can also be months or seasons.
    run_count = 1 + np.count_nonzero(np.diff(folds[np.lexsort((times, panel.series))]))
    is_contiguous = run_count == count_groups(folds) < 0.6 * panel.row_count
    return is_contiguous and groups.were_forecast_at_once(is_named)


def _are_sliding_windows(groups: Groups, times: Integers, key: Column, is_named: bool) -> bool:
    """Tell overlapping folds from horizons. A tie goes to folds, which cannot look ahead."""
    panel = groups.panel
    folds, ranks = (
        compute_group_codes(panel.series, key.codes),
        compute_group_codes(panel.series, times),
    )
    starts = compute_group_minimum(folds, ranks).astype(np.int64)
    lengths = 1 - compute_group_minimum(folds, -ranks) - starts
    is_unbroken = (lengths == np.bincount(folds)[folds])[: panel.table.head_count].mean() > 0.7
    if count_groups(starts) < 0.7 * count_groups(folds) or not is_unbroken:
        return False
    if is_named or groups.find_flat_forecasts().any():
        return True
    growth = measure_error_growth(panel, ranks, key)
    is_long = lengths.mean() > 2 * key.distinct_count and growth > -1
    return not (key.words & words.HORIZON_WORDS or growth > 2 or is_long)
