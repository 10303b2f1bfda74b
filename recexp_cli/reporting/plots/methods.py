"""Plots of the regret of the methods, and of the weights of one method."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from recexp_cli.evaluation.arrays import Floats
from recexp_cli.evaluation.backtest.method_set import BASELINES
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting import findings
from recexp_cli.reporting.plots.drawing import (
    COLOURS,
    HIGHLIGHT_COLOUR,
    Panel,
    add_legend,
    format_tick,
    set_time_ticks,
    shorten_name,
    shorten_names,
)
from recexp_cli.text import format_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BASELINE_COLOURS = ("#d55e00", "#777777", "#8c6d31", "#222222", "#b0a000")
_MAX_EXPERTS = 14
_MAX_REGIME_LINES = 30


def list_method_panels(evaluation: Evaluation) -> list[Panel]:
    """Return the regret and weight panels that apply to `evaluation`."""
    curves, featured = evaluation.curves, evaluation.featured
    featured = "the learner" if featured == "none" else featured
    title, comparator = "Cumulative regret", "the best expert"
    if evaluation.has_base_learner:
        comparator = "the learner with no restarts"
    elif evaluation.switches is not None:
        title = "Cumulative switching regret"
        comparator = f"the best sequence with at most {format_count(evaluation.switches, 'switch')}"
    elif evaluation.series:
        comparator += " of each series"
    summed, averaged = (
        (", summed over series", ", averaged over series") if evaluation.series else ("", "")
    )
    panels = [
        Panel(
            title + summed,
            f"{findings.describe_regret(evaluation).capitalize()} that of {comparator}. "
            "Lower is better.",
            _draw_regret,
        )
    ]
    if curves.weights:
        caption = "The weight on each expert."
        if evaluation.overall.choices.regimes:
            caption += " Orange marks the best expert of each regime, known only in hindsight."
        panels.append(Panel(f"Whom {featured} followed{averaged}", caption, _draw_expert_weights))
    if len(curves.period_weights) > 1:
        caption = (
            "The weight on each copy of the learner. A copy remembers only the rounds "
            "since its last restart, so weight low down means that old rounds were ignored."
        )
        panels.append(
            Panel(f"How far back {featured} looked{averaged}", caption, _draw_period_weights)
        )
    if len(curves.loss_by_switches) > 1:
        caption = (
            "The best sequence of experts in hindsight, by its number of switches. Real regimes "
            "make a sharp bend; luck alone makes a smooth curve."
        )
        panels.append(Panel("What switching was worth", caption, _draw_switch_curve))
    return panels


def _draw_regret(axes: Axes, evaluation: Evaluation) -> None:
    curves = evaluation.curves
    mergers = [name for name in curves.regret if name not in BASELINES]
    # A baseline with very high regret is clipped, or it would flatten the other lines.
    low = min(0.0, *(float(curve.min()) for curve in curves.regret.values()))
    high = max(0.0, *(float(curves.regret[name].max()) for name in mergers or curves.regret))
    ceiling = high + 0.6 * (high - low)
    colours, baseline_colours = itertools.cycle(COLOURS), itertools.cycle(_BASELINE_COLOURS)
    lines = {}
    for name, curve in curves.regret.items():
        baseline = name in BASELINES
        (lines[name],) = axes.plot(
            curves.edges,
            np.append(0, curve),
            color=next(baseline_colours if baseline else colours),
            linestyle="--" if baseline else ":" if name.endswith("paper") else "-",
            linewidth=2.2 if name == evaluation.verdict.method else 1.2,
            zorder=3 if name == evaluation.verdict.method else 2,
            label=findings.format_method_name(name)
            + (" (off the top)" if curve[-1] > ceiling > low else ""),
        )
    if low < ceiling < axes.get_ylim()[1]:
        axes.set_ylim(low - 0.05 * (ceiling - low), ceiling)
    axes.axhline(0, color="#444444", linewidth=0.6)
    axes.yaxis.set_major_formatter(format_tick)
    axes.grid(axis="y")
    best_first = [lines[score["name"]] for score in evaluation.overall.methods]
    add_legend(axes, handles=best_first)
    _format_time_axis(axes, evaluation)


def _draw_expert_weights(axes: Axes, evaluation: Evaluation) -> None:
    weights, regimes = evaluation.curves.weights, evaluation.overall.choices.regimes
    displayed = list(weights)
    if len(displayed) > _MAX_EXPERTS + 1:
        prominence = {name: weight.mean() + weight.max() / 10 for name, weight in weights.items()}
        for regime in regimes:
            prominence[regime.expert] += regime.end - regime.start + 1
        prominent = sorted(displayed, key=lambda name: -prominence[name])[:_MAX_EXPERTS]
        displayed = [name for name in displayed if name in prominent]
    rows, names = [weights[name] for name in displayed], shorten_names(displayed)
    if others := [weight for name, weight in weights.items() if name not in displayed]:
        rows.append(np.max(others, axis=0))
        names.append(f"heaviest of {len(others):,} more")
    _draw_heatmap(axes, evaluation, rows, names)
    marked = [regime for regime in regimes if regime.expert in displayed]
    axes.hlines(
        [displayed.index(regime.expert) for regime in marked],
        [regime.start - 1 for regime in marked],
        [regime.end for regime in marked],
        color=HIGHLIGHT_COLOUR,
        linewidth=2.5,
    )


def _draw_period_weights(axes: Axes, evaluation: Evaluation) -> None:
    weights = evaluation.curves.period_weights
    periods = sorted(weights, key=lambda period: (period != 0, -period))
    names = [f"{period:,}" if period else "never" for period in periods]
    _draw_heatmap(axes, evaluation, [weights[period] for period in periods], names)
    axes.set_ylabel("rounds between restarts")


def _draw_switch_curve(axes: Axes, evaluation: Evaluation) -> None:
    by_switches, overall = evaluation.curves.loss_by_switches, evaluation.overall
    metric_values = {
        count: findings.convert_loss(evaluation, loss) for count, loss in by_switches.items()
    }
    axes.plot(
        list(metric_values), list(metric_values.values()), "o-", color=COLOURS[0], markersize=3
    )
    switch_count, winner = (
        len(overall.choices.regimes) - 1,
        overall.get_score(evaluation.verdict.method),
    )
    label = format_count(switch_count + 1, "regime")
    axes.plot(
        switch_count,
        metric_values[switch_count],
        "o",
        color=HIGHLIGHT_COLOUR,
        markersize=8,
        label=label,
        clip_on=False,
    )
    level = findings.convert_loss(evaluation, winner["mean_loss"])
    axes.axhline(
        level,
        color="#555555",
        linestyle="--",
        linewidth=1,
        label=findings.format_method_name(winner["name"]),
    )
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    steps = (1, 2, 5) if max(metric_values) < 1000 else (1,)
    axes.set_xticks([0, *(step * 10**power for power in range(9) for step in steps)])
    axes.set_xlim(-0.15, max(metric_values) * 1.3)
    axes.xaxis.set_major_formatter(format_tick)
    axes.yaxis.set_major_formatter(format_tick)
    axes.set(xlabel="switches", ylabel=findings.get_metric_name(evaluation))
    axes.grid()
    add_legend(axes)


def _draw_heatmap(axes: Axes, evaluation: Evaluation, rows: list[Floats], names: list[str]) -> None:
    edges = evaluation.curves.edges
    # Every bin is as wide as the first, and the axis cuts the last one short.
    extent = (0, edges[1] * (len(edges) - 1), len(rows) - 0.5, -0.5)
    image = axes.imshow(
        np.array(rows), "Blues", aspect="auto", interpolation="nearest", vmin=0, extent=extent
    )
    axes.set_yticks(range(len(names)), names, fontsize=8 if len(names) < 18 else 6.5)
    axes.tick_params(axis="y", length=0)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.018, 1)), label="weight")
    _format_time_axis(axes, evaluation)


def _format_time_axis(axes: Axes, evaluation: Evaluation) -> None:
    curves, regimes = evaluation.curves, evaluation.overall.choices.regimes
    if len(regimes) <= _MAX_REGIME_LINES:
        for regime in regimes[:-1]:
            axes.axvline(regime.end, color=HIGHLIGHT_COLOUR, linewidth=0.6, alpha=0.5)
    axes.set_xlim(0, curves.edges[-1])
    if curves.times and curves.times != [str(edge) for edge in curves.edges[1:]]:
        set_time_ticks(axes, curves.edges[1:].tolist(), curves.times)
    else:
        axes.locator_params(axis="x", integer=True, nbins=7)
        axes.xaxis.set_major_formatter(format_tick)
    axes.set_xlabel(shorten_name(evaluation.time_label or "") if curves.times else "round")
