"""Metrics of probabilistic forecasts: quantiles, prediction intervals and class probabilities."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from recexp_cli.data.classes import encode_class
from recexp_cli.data.rounds import Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.evaluation.arrays import Floats, divide_or_nan, sum_by_group

_PROBABILITY_BINS = 10


@dataclass(frozen=True)
class Calibration:
    """Observed frequencies against the stated probabilities."""

    stated: Floats
    observed: Floats
    # Whether `stated` holds quantile levels, and not class probabilities.
    is_quantile: bool = True


class PointMetrics:
    """Metrics of point forecasts. `forecasts` is always [rounds, columns], with NaN if missing."""

    # The output columns of a forecast and, for quantiles, the level of each.
    columns: tuple[str, ...] = ("prediction",)
    levels: tuple[float, ...] = ()

    def compute_scores(self, forecasts: Floats, targets: Floats) -> Iterator[tuple[str, Floats]]:
        """Yield each reported metric's name and its per-round values for `forecasts`, with NaN
        where undefined.
        """
        yield from ()

    def compute_calibration(self, forecasts: Floats, targets: Floats) -> Calibration | None:
        """Return the calibration of `forecasts` against `targets`, or None if it does not apply."""
        return None


class QuantileMetrics(PointMetrics):
    def __init__(self, columns: dict[str, float]) -> None:
        self.columns = tuple(sorted(columns, key=columns.__getitem__))
        self.levels = tuple(columns[name] for name in self.columns)

    def compute_scores(self, forecasts: Floats, targets: Floats) -> Iterator[tuple[str, Floats]]:
        errors, levels = targets[:, None] - forecasts, np.array(self.levels)
        losses = np.maximum(errors * levels, errors * (levels - 1))
        pinball = divide_or_nan(np.nansum(losses, axis=1), (~np.isnan(losses)).sum(axis=1))
        yield "pinball", pinball
        # The weighted sum of interval scores equals twice the mean pinball loss.
        yield "wis", 2 * pinball
        for percent, lower, upper in self.iterate_intervals(forecasts):
            yield f"coverage_{percent:g}", _mark_covered(lower, upper, targets)

    def iterate_intervals(self, forecasts: Floats) -> Iterator[tuple[float, Floats, Floats]]:
        """Yield the percent and the bounds of each central interval in `forecasts`, narrowest
        first.
        """
        for low, high in find_central_pairs(self.levels):
            yield round(100 - 200 * self.levels[low], 6), forecasts[:, low], forecasts[:, high]

    def compute_calibration(self, forecasts: Floats, targets: Floats) -> Calibration:
        # An outcome equal to the quantile counts half, or zero-inflated counts would appear biased.
        sides = np.sign(forecasts - targets[:, None])
        below = divide_or_nan(np.nansum(sides + 1, axis=0) / 2, (~np.isnan(sides)).sum(axis=0))
        return Calibration(np.array(self.levels), below)


class IntervalMetrics(QuantileMetrics):
    """Treats interval bounds as quantiles, and the prediction as the median."""

    def __init__(self, percents: tuple[float, ...]) -> None:
        edges = {f"lower_{percent:g}": (100 - percent) / 200 for percent in percents}
        edges |= {f"upper_{percent:g}": (100 + percent) / 200 for percent in percents}
        super().__init__(edges | {"prediction": 0.5})

    def compute_scores(self, forecasts: Floats, targets: Floats) -> Iterator[tuple[str, Floats]]:
        for percent, lower, upper in self.iterate_intervals(forecasts):
            outside = np.maximum(np.maximum(lower - targets, targets - upper), 0)
            yield f"coverage_{percent:g}", _mark_covered(lower, upper, targets)
            yield f"width_{percent:g}", upper - lower
            yield f"interval_score_{percent:g}", upper - lower + outside * 200 / (100 - percent)

    def compute_calibration(self, forecasts: Floats, targets: Floats) -> Calibration:
        calibration = super().compute_calibration(forecasts, targets)
        return Calibration(
            calibration.stated[calibration.stated != 0.5],
            calibration.observed[calibration.stated != 0.5],
        )


class ProbabilityMetrics(PointMetrics):
    """Metrics of one column per class, or of one column with the probability
    that the target is 1.
    """

    def __init__(self, columns: dict[str, float], loss: str | None) -> None:
        self.columns, self.codes = tuple(columns), np.array(list(columns.values()))
        self.counts_errors = loss == "zero-one"

    def compute_scores(self, forecasts: Floats, targets: Floats) -> Iterator[tuple[str, Floats]]:
        if len(self.codes) > 1:
            is_observed = targets[:, None] == self.codes
            # An outcome with no column has probability 0.
            brier = ((forecasts - is_observed) ** 2).sum(axis=1) + ~is_observed.any(axis=1)
            if not self.counts_errors:
                is_correct = self.codes[forecasts.argmax(axis=1)] == targets
                yield "accuracy", np.where(np.isnan(brier), np.nan, is_correct)
            yield "brier", brier

    def compute_calibration(self, forecasts: Floats, targets: Floats) -> Calibration:
        is_present = ~np.isnan(forecasts)
        probabilities, is_observed = (
            forecasts[is_present],
            (targets[:, None] == self.codes)[is_present],
        )
        bins = (probabilities * _PROBABILITY_BINS).astype(np.intp).clip(0, _PROBABILITY_BINS - 1)
        counts = np.bincount(bins, minlength=_PROBABILITY_BINS)
        stated, observed = (
            divide_or_nan(sum_by_group(bins, x, _PROBABILITY_BINS), counts)
            for x in (probabilities, is_observed)
        )
        return Calibration(stated[counts > 0], observed[counts > 0], is_quantile=False)


def find_central_pairs(levels: tuple[float, ...]) -> list[tuple[int, int]]:
    """Return the index pairs of the `levels` that are symmetric about 0.5, innermost first."""
    indices = {round(level, 9): index for index, level in enumerate(levels)}
    lower = sorted((level for level in indices if level < 0.5), reverse=True)
    return [
        (indices[low], indices[high]) for low in lower if (high := round(1 - low, 9)) in indices
    ]


def get_loss_name(config: RunConfig, schema: Schema) -> str | None:
    settings = config.settings
    if settings.quantiles:
        return "pinball"
    if settings.classes:
        name = settings.loss or ("zero-one" if schema.votes else "log")
        return "brier" if name == "squared" else name
    return config.loss.name if config.loss else None


def select_forecast_metrics(config: RunConfig, schema: Schema) -> PointMetrics | None:
    """Return the metrics for the forecast type, or None if the columns are losses or predictions
    are not numeric.
    """
    settings, loss = config.settings, get_loss_name(config, schema)
    if not config.has_target or config.predictions_are_objects:
        return None
    if settings.quantiles:
        return QuantileMetrics({f"q{level}": float(level) for level in schema.components})
    if settings.classes:
        return ProbabilityMetrics(
            {f"p_{name}": encode_class(name) for name in schema.components}, loss
        )
    if settings.interval:
        return IntervalMetrics(settings.interval)
    return ProbabilityMetrics({"prediction": 1}, loss) if loss == "log" else PointMetrics()


def _mark_covered(lower: Floats, upper: Floats, targets: Floats) -> Floats:
    """Return 1 where `targets` is in [`lower`, `upper`], 0 where it is not, and NaN where a bound
    is missing.
    """
    return np.where(np.isnan(lower + upper), np.nan, (lower <= targets) & (targets <= upper))
