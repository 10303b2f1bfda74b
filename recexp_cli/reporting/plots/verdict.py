"""The plot of the verdict: gains or scores with their intervals."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting import findings
from recexp_cli.reporting.formatting import format_number
from recexp_cli.reporting.plots.drawing import COLOURS, Panel, shorten_name, shorten_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_GROUPS = 15
_ROLES = {"expert": "best in hindsight", "baseline": "baseline"}


class _Estimate(NamedTuple):
    label: str
    text: str
    value: float
    low: float | None
    high: float | None


def create_verdict_panel(evaluation: Evaluation) -> Panel:
    """Return the panel of the gains over each comparator or, for training runs, of their scores."""
    if runs := evaluation.training_runs:
        groups = [group for group in evaluation.groups if group.diverged != group.runs][
            :_MAX_GROUPS
        ]
        estimates = [
            _Estimate(name, format_number(group.mean), group.mean, group.low, group.high)
            for name, group in zip(
                shorten_names([group.name for group in groups]), groups, strict=True
            )
        ]
        title = f"Scores in {shorten_name(runs.metric)}" if runs.metric else "Scores"
        caption = f"{'Higher' if evaluation.gains else 'Lower'} is better."
        caption += " A bar is the 90% interval of the mean over seeds." * evaluation.has_seeds
    else:
        estimates = []
        for key, gain in evaluation.verdict.against.items():
            role = "no restarts" if evaluation.has_base_learner else _ROLES.get(key)
            label = f"over {shorten_name(gain.name)}\n({role})" if role else "over the plain mean"
            text = findings.format_gain(gain, gain.gain)
            estimates.append(_Estimate(label, text, gain.gain, gain.low, gain.high))
        title = findings.get_gain_title(evaluation)
        caption = "A bar is the 90% interval. One that crosses zero is within noise."
    return Panel(title, caption, partial(_draw_estimates, estimates), 0.8 + 0.45 * len(estimates))


def _draw_estimates(estimates: list[_Estimate], axes: Axes, evaluation: Evaluation) -> None:
    for row, (_, text, value, low, high) in enumerate(estimates):
        if low is not None and high is not None:
            axes.hlines(row, low, high, color=COLOURS[4], linewidth=4)
        axes.plot(value, row, "o", color=COLOURS[0], markersize=7)
        axes.annotate(text, (value, row), (0, 6), textcoords="offset points", ha="center")
    axes.set_yticks(range(len(estimates)), [estimate.label for estimate in estimates])
    axes.set_ylim(len(estimates) - 0.5, -0.7)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    if not evaluation.training_runs:
        axes.axvline(0, color="#444444", linewidth=0.9)
        if all(gain.relative for gain in evaluation.verdict.against.values()):
            axes.xaxis.set_major_formatter(
                lambda value, _: f"{100 * value:+,.4g}%" if value else "0"
            )
