"""Colours, labels and axis helpers shared by the panels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting.formatting import MAX_NAME_LENGTH, abbreviate_names, format_times
from recexp_cli.text import escape_unprintable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The Okabe-Ito palette, which is colour-blind safe.
COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#d55e00", "#000000")
BACKGROUND_COLOUR = "#b8bec6"
HIGHLIGHT_COLOUR = "#e8590c"


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    draw: Callable[[Axes, Evaluation], None]
    height: float = 3.0  # inches


def add_legend(axes: Axes, **options: Any) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), **options)


def set_time_ticks(axes: Axes, positions: Sequence[int], times: Sequence[str]) -> None:
    """Label the x axis at a few of `positions` with the corresponding dates or steps in `times`."""
    times = format_times(times)
    count = 6 if max(map(len, times)) <= 12 else 4
    indices = np.unique(np.linspace(0, len(times) - 1, count).round().astype(int)).tolist()
    axes.set_xticks(
        [positions[index] for index in indices], [shorten_name(times[index]) for index in indices]
    )


def format_tick(value: float, position: float) -> str:
    if 1e7 <= abs(value) < 1e12:
        return f"{value / 1e6:,.7g}M"
    return f"{value:,.7g}"


def shorten_names(names: Sequence[str]) -> list[str]:
    """Return `names` shortened, but only as far as they remain distinct."""
    shortened = list(map(shorten_name, abbreviate_names(names)))
    return (
        shortened
        if len(set(shortened)) == len(shortened)
        else [escape_unprintable(name)[:60] for name in abbreviate_names(names)]
    )


def shorten_name(name: str) -> str:
    name = escape_unprintable(name)
    return name if len(name) <= MAX_NAME_LENGTH else f"{name[:13]}…{name[-12:]}"
