"""Which columns forecast a given target, and which are errors, bounds, keys or features."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.panel import is_named_year
from recexp_cli.readers.inference.plan import Request
from recexp_cli.readers.inference.profile import Column, Floats, TableProfile
from recexp_cli.readers.names import quote_text

type Mask = NDArray[np.bool_]

# Fewer rows show nothing, and more add nothing but cost.
MIN_ROWS, _MAX_ROWS = 8, 256
# Rules that compare each column with each look at this many.
_MAX_PAIRED_COLUMNS = 64
TARGET_COPY = "it is the target, or the target in other units"


class Fit:
    """How close each of `columns` is to `target`, in rows spread over the sample."""

    def __init__(self, target: Column, columns: Sequence[Column]) -> None:
        rows = np.flatnonzero(target.known | (target.known.sum() < MIN_ROWS))
        deviations = np.abs(target.values[rows, None] - _compute_medians(target.values[rows, None]))
        # An outlier among the outcomes would dominate every statistic.
        limit = 20 * _compute_medians(deviations)
        rows = rows[~((deviations > limit) & (limit > 0))[:, 0]]
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MAX_ROWS)).astype(np.intp)]
        self.target, self.columns = target, columns
        self.outcomes = target.values[rows, None]
        self.values = np.reshape([c.values[rows] for c in columns], (len(columns), len(rows))).T
        self.errors = self.values - self.outcomes
        self.is_measured: Mask = (~np.isnan(self.errors)).sum(axis=0) >= MIN_ROWS
        self.deviations = self.outcomes - compute_means(self.outcomes)
        self.spread = compute_means(np.abs(self.deviations))
        # A target that never varies shows nothing about what tracks it.
        self.is_measured &= self.spread > 0
        self.size = compute_means(np.abs(self.outcomes))
        self.mean_errors = compute_means(np.abs(self.errors))

    @cached_property
    def median_errors(self) -> Floats:
        return _compute_medians(np.abs(self.errors))

    @cached_property
    def size_ratios(self) -> Floats:
        """The factor, at least 1, between each column's mean magnitude and the target's."""
        ratios = compute_means(np.abs(self.values)) / self.size
        return np.asarray(np.fmax(ratios, 1 / ratios))

    @cached_property
    def tracks(self) -> Mask:
        """Whether each beats a constant, or follows the target closely in its units."""
        relative = compute_means(self.errors**2) / compute_means(self.deviations**2)
        follows = (compute_correlations(self.values, self.outcomes)[:, 0] > 0.5) & (relative < 4)
        beats = (relative < 0.95) | (self.mean_errors < 0.7 * self.spread)
        return self.is_measured & (beats | follows)

    @cached_property
    def is_remote(self) -> Mask:
        """Whether each is much further from the target than a constant is."""
        distance = np.fmax(2 * self.spread, 0.3 * self.size)
        is_tiny = (
            compute_means(np.abs(self.values)) * 20 < np.abs(compute_means(self.outcomes))
        ) & (self.size_ratios < np.inf)
        return self.is_measured & ~self.tracks & ((self.median_errors > distance) | is_tiny)

    def has_word(self, vocabulary: frozenset[str]) -> Mask:
        """Return whether each name has a word of `vocabulary` that the target's name lacks."""
        vocabulary -= self.target.words
        return np.array([not vocabulary.isdisjoint(c.words) for c in self.columns], np.bool_)


def compute_means(matrix: Floats) -> Floats:
    """Return the mean of the known values in each column of `matrix`."""
    return np.asarray(np.nansum(matrix, axis=0) / (~np.isnan(matrix)).sum(axis=0))


def _compute_medians(matrix: Floats) -> Floats:
    """Return each column's lower median. np.nanmedian imports numpy.ma, which slows start-up."""
    middles = ((~np.isnan(matrix)).sum(axis=0) - 1).clip(0) // 2
    padded = np.vstack([np.sort(matrix, axis=0), np.full(matrix.shape[1], np.nan)])
    return np.asarray(padded[middles, np.arange(matrix.shape[1])])


def compute_correlations(left: Floats, right: Floats) -> Floats:
    """Return the correlation of each column of `left` with each of `right`, or 0 if undefined."""

    def standardize_columns(matrix: Floats) -> Floats:
        is_finite = np.isfinite(matrix)
        matrix = np.where(is_finite, matrix, 0)
        centred = (matrix - np.nan_to_num(matrix.sum(axis=0) / is_finite.sum(axis=0))) * is_finite
        norms = np.sqrt((centred**2).sum(axis=0))
        return np.asarray(centred / np.where(norms > 0, norms, 1))

    return np.asarray(standardize_columns(left).T @ standardize_columns(right))


def list_value_columns(table: TableProfile, request: Request) -> list[Column]:
    """Return the columns that would be experts if no further flag were inferred."""
    options = request.options
    if options.long:
        return table.match_columns(options.long[1:])
    columns = table.list_free_columns(request.bind_flags(columns=()).options)
    if options.columns:
        named = [table.find_column(name) for name in options.columns]
        columns = [c for c in table.match_columns(options.columns) if c in named or c in columns]
        return [column for column in columns if column in named or column.role == "value"]
    return [c for c in columns if c.role == "value" and c.kind in ("number", "empty")]


def select_forecasts(
    table: TableProfile, target: Column, request: Request
) -> tuple[list[Column], dict[str, str]]:
    """Return the forecasts of `target`, likeliest first, and the reason for each exclusion."""
    columns = [column for column in list_value_columns(table, request) if column is not target]
    excluded: dict[str, str] = {}
    is_bound = request.options.columns or request.options.long or "not-an-expert" in request.allowed
    fit = Fit(target, columns)
    for rule in () if is_bound else _RULES:
        reasons = {columns[index].name: reason for index, reason in rule(fit)}
        if 0 < len(reasons) < len(columns):
            excluded |= reasons
            fit = Fit(target, columns := [c for c in columns if c.name not in reasons])
    order = np.lexsort((fit.mean_errors, ~fit.has_word(words.FORECAST_WORDS)))
    return [columns[index] for index in order], excluded


def _pair_with_reason(mask: Mask, reason: str) -> Iterator[tuple[int, str]]:
    return ((index, reason) for index in np.flatnonzero(mask).tolist())


def _is_named_forecast(fit: Fit) -> Mask:
    is_baseline = fit.has_word(words.STATISTIC_WORDS) & ~fit.has_word(words.FEATURE_WORDS)
    is_named = fit.has_word(words.FORECAST_WORDS | (words.MODEL_WORDS - words.STATISTIC_WORDS))
    return is_named | (is_baseline & ~(fit.size_ratios > 3))


def _find_years(fit: Fit) -> Iterator[tuple[int, str]]:
    """A column that is named as a time and holds years is a key, as forecast_year is."""
    is_year_key = np.array([is_named_year(column) for column in fit.columns], np.bool_)
    yield from _pair_with_reason(is_year_key, "it holds years")


def _find_target_copies(fit: Fit) -> Iterator[tuple[int, str]]:
    """A linear function of the target is no forecast, unless the target is easy to get exactly."""
    row_numbers = np.arange(len(fit.outcomes), dtype=np.float64)[:, None]
    is_trivial = fit.target.distinct_count < MIN_ROWS and len(fit.outcomes) < 50
    if not is_trivial and compute_correlations(fit.outcomes, row_numbers)[0, 0] ** 2 < 1 - 1e-6:
        is_linear = compute_correlations(fit.values, fit.outcomes)[:, 0] ** 2 > 1 - 1e-12
        is_copy = is_linear & fit.is_measured & ~_is_named_forecast(fit)
        yield from _pair_with_reason(is_copy, TARGET_COPY)


def _find_errors(fit: Fit) -> Iterator[tuple[int, str]]:
    """A column that is a function of the target and of another column is that column's error."""
    is_named = fit.has_word(words.ERROR_WORDS)
    is_forecast = fit.has_word(words.FORECAST_WORDS)
    yield from _pair_with_reason(is_named & ~fit.tracks, "it is named as an error")
    if len(fit.outcomes) < (MIN_ROWS if fit.target.distinct_count > 2 else 4 * MIN_ROWS):
        return
    values, outcomes = fit.values[:, :_MAX_PAIRED_COLUMNS], fit.outcomes
    signed, ratio = values - outcomes, values / outcomes
    absolute = np.abs(signed)
    forms = [signed, absolute, signed**2, ratio, 1 / ratio, np.log(ratio)]
    forms += [absolute / np.abs(scale) for scale in (outcomes, values, abs(values) + abs(outcomes))]
    # [derived, source]: the variance that the error leaves unexplained, and that either input does.
    residual = 1 - np.max([compute_correlations(values, form) ** 2 for form in forms], axis=0)
    baseline = 1 - np.fmax(
        compute_correlations(values, values) ** 2, compute_correlations(values, outcomes) ** 2
    )
    is_measured = fit.is_measured[: values.shape[1]]
    follows = (residual < 0.01 * baseline) & (baseline > 1e-3) & is_measured & is_measured[:, None]
    # A forecast and its residual follow from each other, so names decide, and then closeness.
    ranks = np.lexsort((fit.mean_errors, ~is_forecast, is_named)).argsort()
    for derived, source in np.argwhere(follows).tolist():
        if not follows[source, derived] or ranks[derived] > ranks[source]:
            yield derived, f"it follows from the target and {quote_text(fit.columns[source].name)}"


def _find_hindsight_choice(fit: Fit) -> Iterator[tuple[int, str]]:
    """A column that always repeats whichever other column came nearest was chosen in hindsight."""
    distances = np.abs(fit.errors)
    is_nearest = (distances == np.fmin.reduce(distances, axis=1, initial=np.inf)[:, None]).all(0)
    for index in np.flatnonzero(is_nearest & (len(distances) > 4 * MIN_ROWS)).tolist():
        is_equal = np.delete(fit.values == fit.values[:, [index]], index, axis=1)
        if is_equal.any(axis=1).all() and is_equal.mean(axis=0).max() < 0.8:
            yield index, "it is whichever forecast came nearest to the target"


def _find_bounds(fit: Fit) -> Iterator[tuple[int, str]]:
    """Bounds stay on their sides of a forecast, and are symmetric about it or named as bounds."""
    values = fit.values[:, :_MAX_PAIRED_COLUMNS]
    is_named = np.array([_is_bound_name(column) for column in fit.columns], np.bool_)
    for middle in np.flatnonzero(~is_named[: values.shape[1]]).tolist():
        gaps, name = values - values[:, [middle]], quote_text(fit.columns[middle].name)
        above, below = (gaps > 0).sum(axis=0), (gaps < 0).sum(axis=0)
        for low in np.flatnonzero(below > 20 * above).tolist():
            highs = np.flatnonzero(above > 20 * below)
            skews = np.nansum(np.abs(gaps[:, highs] + gaps[:, [low]]), axis=0)
            is_symmetric = skews < 0.005 * np.nansum(gaps[:, highs] - gaps[:, [low]], axis=0)
            is_symmetric &= fit.columns[middle].distinct_count >= MIN_ROWS
            for high in highs[is_symmetric | (is_named[highs] & is_named[low])].tolist():
                yield low, f"it is a lower bound of {name}"
                yield high, f"it is an upper bound of {name}"


def _is_bound_name(column: Column) -> bool:
    is_median = not column.words.isdisjoint({"50", "5"}) and not column.words.isdisjoint("pq")
    is_level = column.name.startswith("0.") and column.name != "0.5"
    return is_level or not (is_median or column.words.isdisjoint(words.BOUND_WORDS))


def _find_parameters(fit: Fit) -> Iterator[tuple[int, str]]:
    """A forecast's spread, or its copy under a longer name, is a parameter of its distribution."""
    is_spread = fit.has_word(words.DISPERSION_WORDS - words.MODEL_WORDS)
    yield from _pair_with_reason(is_spread & ~fit.tracks, "it is named as a dispersion")
    first_names: dict[bytes, str] = {}
    for index in np.flatnonzero(fit.is_measured).tolist():
        name = fit.columns[index].name
        first_name = first_names.setdefault(fit.values[:, index].tobytes(), name)
        if name.startswith(first_name) and name[len(first_name) :][:1] in ("-", "_", " ", "."):
            yield index, f"it repeats {quote_text(first_name)}"


def _find_other_quantities(fit: Fit) -> Iterator[tuple[int, str]]:
    """Another outcome is no forecast, and nor is a column that is much nearer to it."""
    role_words = words.FORECAST_WORDS | words.TARGET_WORDS
    is_forecast = fit.has_word(words.FORECAST_WORDS)
    is_outcome = np.array([not c.words.isdisjoint(words.OUTCOME_WORDS) for c in fit.columns], bool)
    yield from _pair_with_reason(is_outcome & ~is_forecast, "it is named as another outcome")
    for outcome in np.flatnonzero(~is_forecast)[:_MAX_PAIRED_COLUMNS].tolist():
        name_words = fit.columns[outcome].words
        stem = name_words - role_words - fit.target.words
        is_target = name_words & words.TARGET_WORDS or name_words == {"y"}
        for index, column in enumerate(fit.columns if stem or is_target else ()):
            has_stem = (is_outcome[outcome] or is_forecast[index]) and stem and stem <= column.words
            if (has_stem or is_target) and not fit.tracks[index]:
                distance = compute_means(np.abs(fit.values[:, [index]] - fit.values[:, [outcome]]))
                is_nearer = 0 < (2 if has_stem else 10) * distance[0] < fit.mean_errors[index]
                is_namesake = is_forecast[index] and column.words - role_words == stem != set()
                if is_nearer or (is_namesake and fit.size_ratios[index] > 10):
                    yield index, f"it forecasts {quote_text(fit.columns[outcome].name)}"


def _find_other_scales(fit: Fit) -> Iterator[tuple[int, str]]:
    """A column that is not named as a forecast must be on the scale of the target."""
    is_unnamed = ~_is_named_forecast(fit) & fit.is_measured
    best_error = np.fmin.reduce(fit.median_errors[fit.is_measured], initial=np.inf)
    is_far = (fit.median_errors > 3 * best_error) | (fit.size_ratios > 10)
    yield from _pair_with_reason(
        is_unnamed & fit.is_remote & is_far, "it is not on the scale of the target"
    )
    is_flag = (np.isnan(fit.values) | (fit.values == 0) | (fit.values == 1)).all(axis=0)
    if ((fit.outcomes < 0) | (fit.outcomes > 1)).any():
        yield from _pair_with_reason(
            is_unnamed & is_flag & (fit.values == 1).any(axis=0), "it is 0 or 1"
        )


def _find_keys(fit: Fit) -> Iterator[tuple[int, str]]:
    """Evenly used integers, or a column named as a feature, must track the target."""
    is_suspect = fit.is_measured & ~fit.tracks & ~_is_named_forecast(fit)
    vocabulary = words.FEATURE_WORDS | words.TIME_WORDS | words.HORIZON_WORDS
    yield from _pair_with_reason(
        is_suspect & fit.has_word(vocabulary), "it is named as a key or a feature"
    )
    for index in np.flatnonzero(is_suspect).tolist():
        if (column := fit.columns[index]).is_integer and column.distinct_count > 1:
            counts = np.bincount(column.codes)
            is_even = counts.max() < 1.2 * counts.mean() and counts.mean() >= MIN_ROWS
            is_worst = fit.mean_errors[index] > 1.5 * np.fmin.reduce(fit.mean_errors)
            if is_worst and (is_even or not fit.target.is_integer):
                yield index, "it holds integers that do not track the target"


def _find_features(fit: Fit) -> Iterator[tuple[int, str]]:
    """Where most columns that track the target are named as forecasts, the others are features."""
    is_forecast, is_named = fit.has_word(words.FORECAST_WORDS), _is_named_forecast(fit)
    is_measured = fit.is_measured & ~is_named
    if is_forecast.sum() >= max(2, (fit.tracks & ~is_named).sum() / 2):
        yield from _pair_with_reason(is_measured, "the forecasts are named as such, and it is not")
    elif is_named.any() and (is_forecast.any() or (fit.tracks & is_named).sum() >= 2):
        is_feature = fit.has_word(words.FEATURE_WORDS) & is_forecast.any()
        is_unrelated = ~fit.tracks & (
            np.abs(compute_correlations(fit.values, fit.outcomes)[:, 0]) < 0.3
        )
        is_unrelated &= fit.is_remote
        yield from _pair_with_reason(is_measured & (is_feature | is_unrelated), "it is a feature")


_RULES = (
    _find_years,
    _find_target_copies,
    _find_other_quantities,
    _find_errors,
    _find_hindsight_choice,
    _find_parameters,
    _find_bounds,
    _find_other_scales,
    _find_keys,
    _find_features,
)
