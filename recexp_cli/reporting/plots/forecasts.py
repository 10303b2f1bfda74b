"""Plots of a method's forecasts against the actuals."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from recexp_cli.evaluation.metrics.probabilistic import Calibration, find_central_pairs
from recexp_cli.evaluation.results import Evaluation, Excerpt
from recexp_cli.reporting.findings import format_method_name, get_column_noun
from recexp_cli.reporting.plots.drawing import (
    BACKGROUND_COLOUR,
    COLOURS,
    Panel,
    add_legend,
    format_tick,
    set_time_ticks,
    shorten_name,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_INTERVALS = 4
_MAX_LINES = 40


def list_forecast_panels(evaluation: Evaluation) -> list[Panel]:
    """Return the forecast and calibration panels of `evaluation`.

    There are none if the columns are losses.
    """
    panels, method = [], format_method_name(evaluation.verdict.method)
    if (excerpt := evaluation.excerpt) is not None:
        where = (
            f": {shorten_name(evaluation.by or '')} = {shorten_name(excerpt.series)}"
            if evaluation.series
            else ""
        )
        caption = f"The recommended method, {method}, in the last {len(excerpt.times):,} rounds."
        title = "Forecast bands against actuals" if excerpt.levels else "Forecasts against actuals"
        panels.append(Panel(title + where, caption, partial(_draw_forecasts, excerpt, method)))
    if (calibration := evaluation.calibration) is not None:
        caption = (
            "How often the outcome fell below each quantile. A curve flatter than the diagonal "
            "means bands that are too narrow, and a steeper one bands that are too wide."
            if calibration.is_quantile
            else "How often a class came true, against the chance that it was given. Honest "
            "chances lie on the diagonal."
        )
        panels.append(
            Panel("Calibration", caption, partial(_draw_calibration, calibration, method))
        )
    return panels


def _draw_forecasts(excerpt: Excerpt, method: str, axes: Axes, evaluation: Evaluation) -> None:
    positions, levels, forecasts = np.arange(len(excerpt.times)), excerpt.levels, excerpt.forecasts
    pairs = find_central_pairs(levels)
    if len(pairs) > _MAX_INTERVALS:
        pairs = [pair for pair in pairs if levels[pair[0]] in (0.25, 0.1, 0.025)] or pairs
    for index, (low, high) in enumerate(pairs[-_MAX_INTERVALS:]):
        axes.fill_between(
            positions,
            forecasts[:, low],
            forecasts[:, high],
            color=COLOURS[0],
            alpha=0.3 - 0.06 * index,
            linewidth=0,
            label=f"{100 - 200 * levels[low]:.4g}% band",
        )
    paired = {column for pair in find_central_pairs(levels) for column in pair}
    for column in range(forecasts.shape[1]):
        if column not in paired:
            is_median = not levels or levels[column] == 0.5
            label, style = (method, "-") if is_median else (f"quantile {levels[column]:g}", "--")
            axes.plot(positions, forecasts[:, column], style, color=COLOURS[0], label=label)
    axes.plot(positions, excerpt.targets, "o", color="#111111", markersize=2.6, label="actual")
    # Fix the limits here, so that an expert's outlier is clipped.
    axes.set_ylim(axes.get_ylim())
    if excerpt.experts and not levels:
        lines = np.array(list(excerpt.experts.values())[:_MAX_LINES]).T
        expert_lines = axes.plot(positions, lines, color=BACKGROUND_COLOUR, linewidth=0.6, zorder=1)
        expert_lines[0].set_label("each forecast")
    set_time_ticks(axes, positions.tolist(), excerpt.times)
    axes.set(
        xlabel=shorten_name(evaluation.time_label or "round"),
        ylabel=shorten_name(evaluation.target or ""),
    )
    axes.margins(x=0.01)
    axes.yaxis.set_major_formatter(format_tick)
    axes.grid(axis="y")
    add_legend(axes)


def _draw_calibration(
    calibration: Calibration, method: str, axes: Axes, evaluation: Evaluation
) -> None:
    axes.plot([0, 1], [0, 1], "--", color="#444444", linewidth=0.8, label="calibrated")
    for index, expert in enumerate(list(evaluation.expert_calibrations.values())[:_MAX_LINES]):
        is_present = ~np.isnan(expert.observed)
        label = None if index else f"each {get_column_noun(evaluation)}"
        axes.plot(
            expert.stated[is_present],
            expert.observed[is_present],
            color=BACKGROUND_COLOUR,
            linewidth=0.7,
            label=label,
        )
    axes.plot(
        calibration.stated,
        calibration.observed,
        "o-",
        color=COLOURS[0],
        markersize=3.5,
        label=method,
    )
    axes.set(xlim=(0, 1), ylim=(0, 1))
    if calibration.is_quantile:
        axes.set(xlabel="level of the quantile", ylabel="share of outcomes below it")
    else:
        axes.set(xlabel="chance given", ylabel="share that came true")
    axes.grid()
    add_legend(axes)
