"""--watch: the weights, the leader, the loss and the regret, redrawn on standard error."""

import math
import sys
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from recexp_cli.data.labels import format_labels
from recexp_cli.engine.decisions import Decisions
from recexp_cli.engine.run import Run
from recexp_cli.engine.summary import find_leader
from recexp_cli.text import escape_unprintable, format_count

FRAMES_PER_SECOND = 4
_MAX_LINES, _MAX_HISTORY, _MAX_NAME_LENGTH, _MIN_WIDE_COLUMNS = 12, 60, 24, 60
_FIXED_COLUMNS_WIDTH = 22
_COLOURS = ("cyan", "magenta", "green", "yellow", "blue", "red")
_LEVELS, _ASCII_LEVELS = "▁▂▃▄▅▆▇█", "_.-=+*#@"


class LiveView:
    """A context manager that draws on a thread, so that a row costs only storing it."""

    def __init__(self) -> None:
        self._names: Sequence[str] = ()
        self._run: Run | None = None
        self._recent_decisions: deque[Decisions] = deque(maxlen=_MAX_LINES)
        self._leaders: dict[int, int] = {}  # by series code; -1 if there is none
        self._last_update_time = time.monotonic()
        # The weights of a single-series run since its start, `_history_stride` rows apart.
        self._weight_history: list[Any] = []
        self._row_count, self._history_stride = 0, 1
        self._console = Console(file=sys.stderr, highlight=False)
        self._live = Live(
            console=self._console,
            get_renderable=self._render_frame,
            refresh_per_second=FRAMES_PER_SECOND,
            redirect_stdout=False,
        )

    def __enter__(self) -> LiveView:
        self._live.start(refresh=True)
        self._console.show_cursor()  # otherwise a killed process leaves the cursor hidden
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop drawing, and leave the last frame on the terminal."""
        self._live.stop()

    def record_decisions(self, run: Run, decisions: Decisions) -> None:
        """Store the `decisions` of `run` for the next frame."""
        self._run, self._names, self._last_update_time = run, run.weight_names, time.monotonic()
        if run.schema.by is None or len(decisions) >= _MAX_LINES:
            self._recent_decisions.clear()
        # The drawing thread must not touch the run, so read the leaders now.
        series = decisions.batch.series if decisions.batch is not None else None
        codes = series.codes[decisions.rows[-_MAX_LINES:]].tolist() if series else [0]
        for code in dict.fromkeys(codes):
            loop = run.workers.get_loop(code)
            loop.select_series(code)
            self._leaders[code] = find_leader(loop)
        self._recent_decisions.append(decisions)
        self._row_count += len(decisions)
        history = self._weight_history
        while (
            run.schema.by is None and (row := len(history) * self._history_stride) < self._row_count
        ):
            history = [*history, decisions.weights[row - self._row_count].tolist()]
            if len(history) > _MAX_HISTORY:
                history, self._history_stride = history[::2], 2 * self._history_stride
        self._weight_history = history

    def _render_frame(self) -> RenderableType:
        run, recent_decisions, idle = (
            self._run,
            list(self._recent_decisions),
            time.monotonic() - self._last_update_time,
        )
        waiting = Text(f"  waiting {idle:,.0f} s" * (idle >= 2), "dim")
        if run is None or not recent_decisions:
            return Text.assemble(("No step is complete yet.", "dim"), waiting)
        line_count = max(1, min(_MAX_LINES, self._console.height - 5))
        table = Table(box=None, pad_edge=False, header_style="dim")
        if run.schema.by is not None:
            self._add_series(table, run, recent_decisions, line_count)
            title = f"{format_count(self._row_count, 'round')} in {len(run.series.names):,} series"
            return Group(Text.assemble(title, waiting), table)
        last = recent_decisions[-1]
        self._add_experts(table, run, last, line_count)
        title = f"round {last.round[-1]:,}"
        if last.batch is not None and run.schema.labels:
            step = format_labels(last.batch.labels[0][last.rows[-1] :][:1])[0]
            title += escape_unprintable(f", {run.schema.labels[0]} {step}") if step else ""
        leader = self._get_leader(0, last.weights[-1])
        totals = (("loss", last.loss), ("in all", last.cumulative_loss), ("regret", last.regret))
        stride = 1 if self._console.width >= _MIN_WIDE_COLUMNS else 2
        return Group(
            Text.assemble(
                title,
                f"  {_get_leader_title(run)} ",
                self._format_expert_name(leader, _MAX_NAME_LENGTH, "bold"),
                waiting,
            ),
            table,
            Text(
                "  ".join(
                    f"{name} {_format_number(column[-1])}" for name, column in totals[::stride]
                )
            ),
        )

    def _add_experts(self, table: Table, run: Run, last: Decisions, line_count: int) -> None:
        width, weights, history = self._console.width, last.weights[-1], self._weight_history
        values: dict[str, float] = {}
        if last.batch is not None and not (run.schema.components or run.config.has_base_learner):
            values = dict(zip(run.schema.names, last.batch.values[last.rows[-1]], strict=False))
        name_width = min(_MAX_NAME_LENGTH, width // 3, max(map(len, self._names)))
        free_width = max(0, width - name_width - _FIXED_COLUMNS_WIDTH)
        table.add_column("", no_wrap=True)
        table.add_column("weight", justify="right", no_wrap=True)
        table.add_column("")
        table.add_column("latest" * bool(values), justify="right", no_wrap=True)
        table.add_column("weight so far" * (width >= _MIN_WIDE_COLUMNS), no_wrap=True)
        levels = _ASCII_LEVELS if self._console.options.ascii_only else _LEVELS
        bar, peaks = (
            min(30, width // 5, free_width // 3 if width >= _MIN_WIDE_COLUMNS else free_width),
            weights.copy(),
        )
        sample_count = min(len(history), width // 3, free_width - bar) * (
            width >= _MIN_WIDE_COLUMNS
        )
        for row in history:  # Among experts with no weight now, prefer those that had weight.
            peaks[: len(row)] += np.array(row) / _MAX_HISTORY**2
        displayed = sorted(np.argsort(-peaks, kind="stable")[:line_count].tolist())
        for expert in displayed:
            colour, weight = _COLOURS[expert % len(_COLOURS)], float(weights[expert])
            rows = (
                history[sample * len(history) // sample_count] for sample in range(sample_count)
            )
            sparkline = "".join(
                levels[round(7 * row[expert])] if expert < len(row) else " " for row in rows
            )
            value = values.get(self._names[expert], math.nan)
            table.add_row(
                self._format_expert_name(expert, name_width),
                f"{weight:.3f}",
                Text((levels[-1] * round(weight * bar)).ljust(bar), colour),
                ""
                if not values
                else _format_number(value)
                if value == value
                else Text("asleep", "dim"),
                Text(sparkline, colour),
            )
        if rest := len(weights) - len(displayed):
            table.add_row(
                f"{rest:,} more", f"{max(0, 1 - weights[displayed].sum()):.3f}", style="dim"
            )

    def _add_series(
        self, table: Table, run: Run, recent_decisions: list[Decisions], line_count: int
    ) -> None:
        """Add a row to `table` for each series in `recent_decisions`, up to `line_count`."""
        rows: dict[str, list[Any]] = {}
        max_length = max(6, self._console.width // 5)
        for decisions in reversed(recent_decisions):
            if decisions.batch is None or (series := decisions.batch.series) is None:
                continue
            for row in reversed(range(len(decisions))[-line_count:]):
                code = int(series.codes[decisions.rows[row]])
                leader = self._get_leader(code, decisions.weights[row])
                values = (
                    decisions.weights[row, leader],
                    decisions.loss[row],
                    decisions.regret[row],
                )
                cells = [self._format_expert_name(leader, max_length), *map(_format_number, values)]
                rows.setdefault(series.names[code], cells)
        for title in ("series", _get_leader_title(run), "weight", "loss", "regret"):
            table.add_column(title, no_wrap=True, max_width=max_length)
        for name in sorted(list(rows)[:line_count]):
            table.add_row(Text(_shorten_name(name, max_length)), *rows[name])

    def _get_leader(self, code: int, weights: Any) -> int:
        """Return the leader of the series `code` or, if it has none, the heaviest of `weights`."""
        leader = self._leaders[code]
        return leader if 0 <= leader < len(weights) else int(weights.argmax())

    def _format_expert_name(self, expert: int, max_length: int, style: str = "") -> Text:
        colour = _COLOURS[expert % len(_COLOURS)]
        return Text(_shorten_name(self._names[expert], max_length), f"{style} {colour}")


def _get_leader_title(run: Run) -> str:
    return "heaviest" if run.config.has_base_learner else "leader"


def _shorten_name(name: str, max_length: int) -> str:
    """Truncate `name` to `max_length` in the middle, as run names often differ at the end."""
    name, head = escape_unprintable(name), (max_length - 1) // 2
    return (
        name
        if len(name) <= max_length
        else f"{name[:head]}~{name[len(name) + head + 1 - max_length :]}"
    )


def _format_number(number: float) -> str:
    return format(number, ",.0f" if 1e3 <= abs(number) < 1e9 else ".4g").replace("nan", "-")
