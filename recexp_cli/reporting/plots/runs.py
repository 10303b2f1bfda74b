"""Plots of the curves of training runs."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from recexp_cli.evaluation.arrays import Floats
from recexp_cli.evaluation.metrics.runs import RunCurve, Runs
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting.plots.drawing import (
    BACKGROUND_COLOUR,
    COLOURS,
    Panel,
    add_legend,
    format_tick,
    set_time_ticks,
    shorten_name,
    shorten_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_GROUPS, _MAX_BAND_POINTS = 200, 600


def create_run_panel(evaluation: Evaluation, runs: Runs) -> Panel:
    """Return the panel of the curves of `runs`."""
    caption = "A dot marks each run's best value, and a cross that of a run that diverged."
    if evaluation.has_seeds:
        caption = "A line is a group's mean, and its band spans the group's runs."
    task = runs.tasks[runs.plotted_series]
    return Panel(
        "The runs" + f": {shorten_name(task)}" * bool(task), caption, partial(_draw_curves, runs)
    )


def _draw_curves(runs: Runs, axes: Axes, evaluation: Evaluation) -> None:
    curves, axis = {run.name: run for run in runs.curves}, evaluation.time_label or "round"
    try:
        steps = {
            name: np.array(run.times or run.rounds, np.float64) for name, run in curves.items()
        }
        times = {}
    except TypeError, ValueError:
        steps = {name: run.rounds.astype(np.float64) for name, run in curves.items()}
        times = {
            int(number): time or ""
            for run in runs.curves
            for number, time in zip(run.rounds, run.times, strict=True)
        }
    groups = [group for group in evaluation.groups if any(run in curves for run in group.runs)]
    names = shorten_names([group.name for group in groups])
    for rank, group in enumerate(groups[:_MAX_GROUPS]):
        label = f"{names[rank]}{': diverged' * (group.diverged == group.runs)}"
        if rank >= len(COLOURS):
            label = f"{len(groups) - rank:,} more" if rank == len(COLOURS) else ""
        colour = COLOURS[rank] if rank < len(COLOURS) else BACKGROUND_COLOUR
        members = [curves[run] for run in group.runs if run in curves]
        members = [run for run in members if not run.has_diverged] or members
        style = {"color": colour, "zorder": 2 + 1 / (1 + rank)}
        _draw_group(axes, members, [steps[run.name] for run in members], label, style)
    _set_value_limits(axes, runs.curves, evaluation.gains)
    axes.set(xlabel=shorten_name(axis), ylabel=shorten_name(runs.metric or ""))
    if all((positions == positions.round()).all() for positions in steps.values()):
        axes.locator_params(axis="x", integer=True)
    axes.xaxis.set_major_formatter(format_tick)
    axes.yaxis.set_major_formatter(format_tick)
    if times:
        set_time_ticks(axes, sorted(times), [times[number] for number in sorted(times)])
    axes.margins(x=0.02)
    axes.grid(axis="y")
    add_legend(axes)


def _draw_group(
    axes: Axes, members: list[RunCurve], steps: list[Floats], label: str, style: dict[str, Any]
) -> None:
    """Draw one run with its best value marked, or the mean and range of several `members`."""
    if len(members) == 1:
        (run,), (positions,) = members, steps
        index = int(run.rounds.searchsorted(run.best.round))
        axes.plot(positions, run.values, linewidth=1.1, label=label, **style)
        marker = "X" if run.has_diverged else "o"
        axes.plot(positions[index], run.values[index], marker, ms=7, mec="white", **style)
        return
    grid = np.unique(np.concatenate(steps))
    grid = grid[:: 1 + len(grid) // _MAX_BAND_POINTS]
    values = np.ma.masked_invalid(
        [
            np.interp(grid, positions, run.values, np.nan, np.nan)
            for run, positions in zip(members, steps, strict=True)
        ]
    )
    axes.fill_between(grid, values.min(axis=0), values.max(axis=0), alpha=0.2, lw=0, **style)
    axes.plot(grid, values.mean(axis=0), linewidth=1.4, label=label, **style)


def _set_value_limits(axes: Axes, curves: list[RunCurve], gains: bool) -> None:
    """Limit the y axis so that initial values and divergent `curves` do not flatten the rest."""
    sign = -1 if gains else 1
    valid: list[Floats] = [sign * run.values for run in curves if not run.has_diverged]
    if valid:
        low = min(values.min() for values in valid)
        typical = np.median([np.quantile(values, 0.9) for values in valid])
        high = max(
            low + 2 * (typical - low),
            np.quantile([values.min() for values in valid], 0.9, method="higher"),
        )
        if low < high < max((sign * run.values).max() for run in curves):
            ends = sign * (low - 0.06 * (high - low)), sign * (high + 0.1 * (high - low))
            axes.set_ylim(min(ends), max(ends))
