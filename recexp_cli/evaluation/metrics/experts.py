"""Metrics of each expert or model alone, over the rounds in which it has a value."""

import numpy as np

from recexp_cli.evaluation.arrays import Floats
from recexp_cli.evaluation.backtest.timeline import Timeline
from recexp_cli.evaluation.metrics.probabilistic import Calibration
from recexp_cli.evaluation.metrics.score_table import Score
from recexp_cli.evaluation.metrics.totals import Scorer

_MAX_MEAN_RETURN = 0.3


def score_experts(
    scorer: Scorer, losses: Floats, uniform_losses: Floats, time_label: str | None
) -> tuple[list[Score], dict[str, Calibration]]:
    """Return each expert's metrics and calibration.

    `losses` is [rounds, experts]; `uniform_losses` are those of equal weights, weighted by round.
    """
    log, timeline, forecast_type = scorer.log, scorer.timeline, scorer.forecast_type
    values = None
    if log.schema.components and not log.schema.votes:
        values = log.take_values(timeline.rows).reshape(*losses.shape, -1)
    scores, calibrations = [], {}
    for index, name in enumerate(log.schema.names):
        awake = np.flatnonzero(~np.isnan(losses[:, index]))
        expert_losses, weights = losses[awake, index], timeline.weights[awake]
        mean_loss = _compute_mean(expert_losses, weights)
        score: Score = {"name": name, "rounds": len(awake), "mean_loss": mean_loss}
        if log.schema.target is not None:
            # Unlike the mean, this is comparable between models that forecast different rounds.
            total = uniform_losses[awake].sum()
            score["relative_loss"] = (
                float((expert_losses * weights).sum() / total) if total else None
            )
        if timeline.series_count == 1:
            last = awake[-1:]
            score["last_loss"] = float(expert_losses[-1]) if len(last) else None
            score["last_round"] = int(timeline.round_numbers[last[0]]) if len(last) else None
            score["last_time"] = (
                log.take_labels(time_label, timeline.rows[last])[0]
                if time_label and len(last)
                else None
            )
        if values is not None and forecast_type is not None and log.targets is not None:
            scored = values[awake, index], log.targets[timeline.rows[awake]]
            score |= {
                metric: _compute_mean(metric_values, weights)
                for metric, metric_values in forecast_type.compute_scores(*scored)
            }
            if (calibration := forecast_type.compute_calibration(*scored)) is not None:
                calibrations[name] = calibration
        scores.append(score)
    return scores, calibrations


def compound_returns(timeline: Timeline, gains: Floats) -> Floats | None:
    """Return each column's compounded return, or None unless `gains` look like fractional returns.

    The returns of several series are compounded separately, and then averaged geometrically.
    """
    if (
        not -1 < np.nanmin(gains) < 0 < np.nanmax(gains)
        or np.nanmean(np.abs(gains)) > _MAX_MEAN_RETURN
    ):
        return None
    growth = np.nansum(np.log1p(gains), axis=0) / timeline.series_count
    return np.asarray(np.expm1(growth.clip(max=700)))


def get_rank_key(score: Score, stopped_last: bool) -> tuple[bool, bool, float, str]:
    """Return the sort key that puts the best `score` first, and stopped experts last if
    `stopped_last`.
    """
    loss = score.get("relative_loss") or score["mean_loss"]
    return stopped_last and score["stopped"], loss is None, loss or 0.0, score["name"]


def _compute_mean(values: Floats, weights: Floats) -> float | None:
    """Return the weighted mean of the `values` that are not NaN, or None if there are none."""
    is_present = ~np.isnan(values)
    total = weights[is_present].sum()
    return float((values * weights)[is_present].sum() / total) if total else None
