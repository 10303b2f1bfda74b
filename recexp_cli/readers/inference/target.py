"""The evidence that a column is the target, where no flag names one."""

from collections.abc import Iterator, Sequence

import numpy as np

from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.experts import MIN_ROWS, Fit, compute_correlations, compute_means
from recexp_cli.readers.inference.metrics import is_metric_name
from recexp_cli.readers.inference.plan import FORECAST_PRIOR, STRONG, WEAK, Candidate, Request
from recexp_cli.readers.inference.profile import Column, TableProfile
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.conventions import is_loss_name, is_score_name

type Evidence = Iterator[tuple[int, str]]

# The lags at which a naive or a seasonal forecast repeats the target.
_LAGS = (*range(1, 15), 24, 28, 30, 48, 52, 96, 168)
_MAX_COLUMNS, _LAGGED_ROWS = 32, 48


def is_target_name(column: Column, table: TableProfile) -> bool:
    """Return whether `column` is named as a target. Beside x or z, y is only a letter."""
    if column.words & words.FORECAST_WORDS:
        return False
    if "y" in column.words and column.words <= words.SPLIT_WORDS:
        return not table.match_columns(["x", "z"]) or len(column.words) > 1
    return bool(column.words & words.TARGET_WORDS) and not is_metric_column(column)


def is_metric_column(column: Column) -> bool:
    return is_loss_name(column.name) or is_score_name(column.name)


def find_lagged_copies(columns: Sequence[Column]) -> dict[Column, Column]:
    """Map each column that another repeats a few rows later to that other column."""
    columns = columns[:_MAX_COLUMNS]
    if len(columns) < 2:
        return {}
    matrix = np.column_stack([column.values[: _LAGGED_ROWS + max(_LAGS)] for column in columns])
    # Few distinct values could match by chance.
    is_varied = np.count_nonzero(np.diff(np.sort(matrix, axis=0), axis=0) > 0, axis=0) >= MIN_ROWS
    copies: dict[Column, Column] = {}
    for lag in (lag for lag in _LAGS if lag + MIN_ROWS <= len(matrix)):
        earlier, later = matrix[:-lag][-_LAGGED_ROWS:], matrix[lag:][-_LAGGED_ROWS:]
        changes = earlier != later
        matches = ((earlier[:, :, None] == later[:, None, :]) & changes[:, :, None]).sum(axis=0)
        required = np.maximum(MIN_ROWS, 0.8 * changes.sum(axis=0))[:, None]
        for source, copy in np.argwhere((matches >= required) & is_varied[:, None]).tolist():
            copies.setdefault(columns[source], columns[copy])
    # Of y, y lagged once and y lagged twice, only the first is the target.
    return {source: copy for source, copy in copies.items() if source not in copies.values()}


def score_target(
    table: TableProfile,
    target: Column,
    others: Sequence[Column],
    request: Request,
    signs: Sequence[str] = (),
) -> Candidate:
    """Return the evidence that `others` forecast `target`, given the strong `signs` so far."""
    others = sorted(others, key=lambda c: c.words.isdisjoint(words.FORECAST_WORDS))[:_MAX_COLUMNS]
    fit = Fit(target, others)
    evidence = [*_weigh_names(table, fit), *_weigh_values(fit), *((STRONG, s) for s in signs)]
    first = next(column for column in table.columns if column is target or column in others)
    if first is target and has_forecast_levels(table, [target, *others]):
        evidence.append((2 * WEAK, "it is the first of several dated levels"))
    score = FORECAST_PRIOR + sum(weight for weight, _ in evidence)
    are_metrics = all(is_metric_name(c.name) for c in others) and not is_target_name(target, table)
    if request.needs_target:
        score += STRONG
    elif (request.options.columns or request.options.long) and not (
        (fit.tracks.any() and not are_metrics) or fit.has_word(words.FORECAST_WORDS).any()
    ):
        score -= STRONG  # The user chose these columns, and nothing shows that they are forecasts.
    reasons = [reason for weight, reason in sorted(evidence, reverse=True) if weight > 0]
    return Candidate(
        {"target": target.name},
        score,
        f"{quote_text(target.name)} is the target",
        {target.name: "; ".join(reasons)},
    )


def _weigh_names(table: TableProfile, fit: Fit) -> Evidence:
    target = fit.target
    is_forecast = fit.has_word(words.FORECAST_WORDS | {"q"})
    is_model = fit.has_word(words.MODEL_WORDS) | is_forecast
    is_metric = np.array([is_metric_column(column) for column in fit.columns], np.bool_)
    is_named = is_target_name(target, table)
    if is_named:
        # A bare y could also be one expert among a, b and y.
        yield STRONG - (target.name.lower() == "y"), "it is named as a target"
    elif target.words & words.QUANTITY_WORDS:
        yield WEAK, "it is named as a quantity"
    is_forecast_name = target.words & (words.FORECAST_WORDS | words.MODEL_WORDS) and not is_named
    if is_forecast_name:
        yield -STRONG, "it is named as a forecast"
    is_near = fit.tracks | (~fit.is_remote & (is_named or is_model.all()))
    if (is_forecast & ~is_metric & is_near).any():
        yield STRONG - WEAK, "other columns are named as forecasts"
    elif 2 * is_model.sum() > len(is_model) and not is_forecast_name:
        yield WEAK, "the other columns are named after models"
    if any(target.words < column.words for column in np.array(fit.columns)[is_forecast]):
        yield WEAK, "a forecast is named after it"
    if is_metric_column(target) or is_metric.all() or (is_metric.any() and not is_forecast.any()):
        yield -STRONG * (not is_named or bool(is_metric.all())), "the columns are named as metrics"


def _weigh_values(fit: Fit) -> Evidence:
    is_near = ~fit.is_remote
    is_named = fit.has_word(words.FORECAST_WORDS)
    if (fit.tracks & is_named).any() or 2 * fit.tracks.sum() >= max(1, int(is_near.sum())):
        yield WEAK, "other columns track it"
        if fit.target.is_integer and not any(column.is_integer for column in fit.columns):
            yield WEAK, "it alone holds integers"


def has_forecast_levels(table: TableProfile, columns: Sequence[Column]) -> bool:
    """Return whether `columns` are dated, persist, move together and stay far from zero.

    Forecasts of a level do. The losses of single rounds come near zero from time to time.
    """
    is_dated = any(column.kind == "moment" for column in table.columns)
    if not is_dated or len(columns) < 2 or table.row_count < 3 * MIN_ROWS:
        return False
    if any(map(is_metric_column, columns)) or not Fit(columns[0], columns[1:]).tracks.all():
        return False
    matrix = np.column_stack([column.values[:256] for column in columns[:_MAX_COLUMNS]])
    persistence = np.max(
        [np.diag(compute_correlations(matrix[k:], matrix[:-k])) for k in range(1, 7)], axis=0
    )
    is_level = np.fmin.reduce(matrix) > np.fmax(1, 0.25 * compute_means(matrix))
    return bool((is_level & (persistence > 0.5)).all())
