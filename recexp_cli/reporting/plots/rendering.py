"""Panels rendered to PNG, SVG or PDF by matplotlib."""

import importlib
import io
import textwrap
import warnings
from typing import Any

lazy from matplotlib import style
lazy from matplotlib.figure import Figure

from recexp_cli.errors import RecexpError
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting.findings import format_headline
from recexp_cli.reporting.plots.drawing import Panel
from recexp_cli.reporting.plots.forecasts import list_forecast_panels
from recexp_cli.reporting.plots.methods import list_method_panels
from recexp_cli.reporting.plots.runs import create_run_panel
from recexp_cli.reporting.plots.verdict import create_verdict_panel
from recexp_cli.text import escape_unprintable

FORMATS = ("png", "svg", "pdf")

_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#999999",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "pdf.fonttype": 42,
    # SVG text is left to the viewer, which has fonts for every script.
    "svg.fonttype": "none",
    "svg.hashsalt": "recexp",
    # A name with dollar signs is not a formula.
    "text.parse_math": False,
}


def require_matplotlib(flag: str) -> None:
    try:
        importlib.import_module("matplotlib")
    except ImportError:
        raise RecexpError(
            f"{flag} needs matplotlib. Install the extra: pip install '.[plot]' in a clone of "
            "recexp, or pipx inject recexp matplotlib"
        ) from None


def list_panels(evaluation: Evaluation) -> list[Panel]:
    """Return the panels of `evaluation`, starting with its verdict."""
    if runs := evaluation.training_runs:
        return [create_verdict_panel(evaluation), create_run_panel(evaluation, runs)]
    return [
        create_verdict_panel(evaluation),
        *list_forecast_panels(evaluation),
        *list_method_panels(evaluation),
    ]


def render_figure(
    evaluation: Evaluation, panels: list[Panel], format: str, with_titles: bool = True
) -> bytes:
    """Return an image in `format` with `panels` stacked vertically."""
    buffer = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        heights = [panel.height for panel in panels]
        figure = Figure(figsize=(9.5, sum(heights) + 0.6 * with_titles), layout="constrained")
        grid = figure.add_gridspec(len(panels), height_ratios=[height - 0.6 for height in heights])
        for row, panel in enumerate(panels):
            axes = figure.add_subplot(grid[row])
            panel.draw(axes, evaluation)
            if with_titles:
                axes.set_title(panel.title)
        if with_titles:
            headline = textwrap.fill(escape_unprintable(format_headline(evaluation)), 85)
            figure.suptitle(headline, x=0.01, ha="left", fontsize=13, fontweight="bold")
        metadata = {"CreationDate" if format == "pdf" else "Date": None}
        figure.savefig(buffer, format=format, dpi=110, metadata=metadata)
    return buffer.getvalue()
