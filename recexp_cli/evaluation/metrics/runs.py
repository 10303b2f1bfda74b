"""Training runs: their scores, their best values and their curves."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from recexp_cli.data.labels import parse_series_keys
from recexp_cli.data.trend import detect_learning_trend, detect_trend
from recexp_cli.evaluation.arrays import Floats, Integers
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.backtest.timeline import Timeline
from recexp_cli.evaluation.metrics.groups import REPEAT_KEY
from recexp_cli.evaluation.metrics.run_scores import detect_direction, score_runs
from recexp_cli.readers.parsing.conventions import is_loss_name, is_score_name

_MAX_PLOTTED_POINTS, _MAX_SAMPLED_RUNS = 600, 50
# With no trend, a longer or dated log holds the losses of models in service, which can be combined.
_MAX_FOLDS = 50


@dataclass(frozen=True)
class Point:
    """A value of the run `name` in the log's own sign, and its round, from 1."""

    name: str
    value: float
    round: int
    labels: dict[str, str | None]


@dataclass(frozen=True)
class RunCurve:
    name: str
    has_diverged: bool
    best: Point
    last: Point
    # A sample of its points, to plot: the rounds, their times and the values.
    rounds: Integers
    times: list[str | None]
    values: Floats


class Runs:
    """The columns of `losses` ([rounds, experts]) as runs. Values are in the log's own sign.

    `has_groups` tells that their names mark them as runs. If a key of --by is a seed, each column
    holds one run per seed.
    """

    def __init__(
        self, log: SavedLog, timeline: Timeline, losses: Floats, gains: bool, has_groups: bool
    ) -> None:
        self._log, self._timeline, self._losses = log, timeline, losses
        schema = log.schema
        self.names, self.metric = schema.names, schema.metric
        self.sign = -1.0 if gains else 1.0
        self.time_label = log.find_time_label()
        if self.time_label == "index" and len(schema.labels) > 1 and schema.index is None:
            self.time_label = schema.labels[1]  # The first only numbers the rows.
        # For each series: the suffix of its runs' names, and its name without the seed.
        self._suffixes, self.tasks = _split_seed_keys(schema.by, timeline.names)
        self.plotted_series = int(timeline.lengths.argmax())
        self._rows, has_groups = (
            self._get_rows(self.plotted_series),
            has_groups or any(self._suffixes),
        )
        sampled = losses[self._rows, :: -(-len(self.names) // _MAX_SAMPLED_RUNS)].T
        # Whether the columns are runs at all. In a plain table, most curves must learn.
        self.are_runs = has_groups or schema.metric is not None
        if not self.are_runs:
            detect = detect_trend if schema.matched else detect_learning_trend
            directions = [direction for direction in map(detect, sampled) if direction]
            self.are_runs = len(set(directions)) == 1 and 2 * len(directions) >= len(sampled) > 1
        self._direction = sum(map(detect_direction, sampled)) / len(sampled) if self.are_runs else 0
        # Whether one run is to be kept, because they are experiments and not models in service.
        self.are_training = self.are_runs and (
            has_groups
            or abs(self._direction) >= 0.5
            or bool(schema.diverged)
            or (timeline.series_count == 1 and len(losses) <= _MAX_FOLDS and not _is_dated(log))
        )

    def _get_rows(self, series: int) -> slice:
        return slice(*self._timeline.offsets[series : series + 2].tolist())

    def _make_point(self, column: int, index: int) -> Point:
        log, row = self._log, self._timeline.rows[index : index + 1]
        labels = {name: log.take_labels(name, row)[0] for name in log.schema.labels}
        value = self.sign * float(self._losses[index, column]) + 0.0
        return Point(self.names[column], value, int(self._timeline.round_numbers[index]), labels)

    @cached_property
    def series_scores(self) -> Floats:
        """The score of each run in each series, as [series, runs]."""
        are_folds, are_learning = (
            "fold" in (self.time_label or "").lower(),
            abs(self._direction) >= 0.5,
        )
        return self.sign * np.array(
            [
                score_runs(self._losses[start:stop], are_learning, are_folds)
                for start, stop in pairwise(self._timeline.offsets.tolist())
            ]
        )

    @cached_property
    def columns(self) -> dict[str, str]:
        """The name of each run's column."""
        return {
            name + suffix: name for name in self.names for suffix in dict.fromkeys(self._suffixes)
        }

    @cached_property
    def scores(self) -> dict[str, float]:
        """Each run's mean score over its series. A run gains nothing by missing a hard series."""
        result: dict[str, float] = {}
        suffixes = np.array(self._suffixes)
        for suffix in dict.fromkeys(self._suffixes):
            scores = np.ma.masked_invalid(self.series_scores[suffixes == suffix])
            if len(scores) > 1:
                series_means = scores.mean(axis=1, keepdims=True)
                scores = scores - series_means + series_means.mean()
            pairs = zip(self.names, scores.mean(axis=0).tolist(), strict=True)
            result |= {name + suffix: score + 0.0 for name, score in pairs if score is not None}
        return result

    @cached_property
    def diverged(self) -> set[str]:
        """The runs that diverged. Of a column's seeds, these are the ones that end early."""
        runs = set()
        ends = self._timeline.offsets[1:] - 1
        for name in set(self._log.schema.diverged).intersection(self.names):
            has_ended = np.isnan(self._losses[ends, self.names.index(name)])
            suffixes = list(compress(self._suffixes, has_ended)) or self._suffixes
            runs |= {name + suffix for suffix in suffixes}
        return runs

    @cached_property
    def best_points(self) -> dict[str, Point]:
        """The best value of each run that has one, over all series."""
        return {
            name: self._make_point(column, int(np.nanargmin(self._losses[:, column])))
            for column, name in enumerate(self.names)
            if not np.isnan(self._losses[:, column]).all()
        }

    def find_best_point(self, series: int | None = None, direction: int = 1) -> Point | None:
        """Return the earliest best value of a run that did not diverge, in `series` or in all.

        With `direction` -1, return the worst.
        """
        rows = slice(0, None) if series is None else self._get_rows(series)
        diverged = self._log.schema.diverged
        columns = [column for column, name in enumerate(self.names) if name not in diverged]
        columns.sort(key=self.names.__getitem__)
        losses = direction * self._losses[rows, columns]
        if np.isnan(losses).all():
            return None
        index, position = divmod(int(np.nanargmin(losses)), len(columns))
        return self._make_point(columns[position], rows.start + index)

    def find_highest_point(self) -> Point | None:
        """Return the highest value, unless the name or the curves show that lower is better."""
        name = self.metric or ""
        if (
            self.sign < 0
            or is_loss_name(name)
            or (self._direction <= -0.5 and not is_score_name(name))
        ):
            return None
        return self.find_best_point(direction=-1)

    def _find_present_indices(self, series: int) -> dict[int, Integers]:
        """Return the timeline indices of each column's values in `series`, if it has any."""
        rows = self._get_rows(series)
        columns = enumerate(np.flatnonzero(~np.isnan(curve)) for curve in self._losses[rows].T)
        return {column: indices + rows.start for column, indices in columns if len(indices)}

    def _make_curve(self, name: str, column: int, indices: Integers) -> RunCurve:
        best = indices[self._losses[indices, column].argmin()]
        positions = np.linspace(0, len(indices) - 1, _MAX_PLOTTED_POINTS).astype(np.intp)
        plotted = np.union1d(indices[positions], [best])
        rows = self._timeline.rows[plotted]
        return RunCurve(
            name,
            name in self.diverged,
            best=self._make_point(column, best),
            last=self._make_point(column, indices[-1]),
            rounds=self._timeline.round_numbers[plotted],
            times=self._log.take_labels(self.time_label, rows) if self.time_label else [],
            values=self.sign * self._losses[plotted, column],
        )

    @cached_property
    def curves(self) -> list[RunCurve]:
        """The curves of the longest series and its other seeds, best first and diverged last."""
        curves = [
            self._make_curve(self.names[column] + suffix, column, indices)
            for series, suffix in enumerate(self._suffixes)
            if self.tasks[series] == self.tasks[self.plotted_series]
            for column, indices in self._find_present_indices(series).items()
        ]
        return sorted(
            curves, key=lambda run: (run.has_diverged, self.sign * self.scores[run.name], run.name)
        )

    def find_shared_step(self) -> tuple[Point, bool, dict[str, float]] | None:
        """Return the last step of all runs, whether each has a value at it, and the latest values.

        If the last step that all have is too early, it is the end of the shortest run.
        """
        runs = {
            column: indices
            for column, indices in self._find_present_indices(0).items()
            if self.names[column] not in self.diverged
        }
        if len(runs) < 2:
            return None
        step = min(int(indices[-1]) for indices in runs.values())
        common = np.flatnonzero(np.bincount(np.concatenate(list(runs.values()))) == len(runs))
        if is_exact := bool(len(common) and 4 * common[-1] >= 3 * step):
            step = int(common[-1])
        values = {
            self.names[column]: self.sign
            * float(self._losses[indices[indices <= step][-1], column])
            for column, indices in runs.items()
            if indices[0] <= step
        }
        return (self._make_point(0, step), is_exact, values) if len(values) > 1 else None

    def find_task_winners(self, groups: dict[str, str]) -> dict[str, tuple[str, float]]:
        """Return, for each of `tasks`, the best of the runs' `groups` and its mean score."""
        scores: dict[str, dict[str, list[float]]] = {}
        for task, suffix, row in zip(
            self.tasks, self._suffixes, self.series_scores.tolist(), strict=True
        ):
            for name, score in zip(self.names, row, strict=True):
                if score == score and name + suffix not in self.diverged:
                    scores.setdefault(task, {}).setdefault(groups[name + suffix], []).append(score)
        return {
            task: min(
                ((group, sum(values) / len(values)) for group, values in by_group.items()),
                key=lambda pair: (self.sign * pair[1], pair[0]),
            )
            for task, by_group in scores.items()
        }


def _split_seed_keys(by: str | None, names: list[str]) -> tuple[list[str], list[str]]:
    """Return, for each of the series `names`, its seed keys as `/seed=1`, and its other keys."""
    keys = (by or "").split(",")
    if not (seeds := list(filter(REPEAT_KEY.fullmatch, keys))):
        return [""] * len(names), names
    rows = [dict(zip(keys, parse_series_keys(name, len(keys)), strict=True)) for name in names]
    suffixes = ["".join(f"/{key}={row.pop(key)}" for key in seeds) for row in rows]
    return suffixes, [",".join(row.values()) for row in rows]


def _is_dated(log: SavedLog) -> bool:
    """Return whether the index of `log` holds dates or timestamps."""
    index = log.with_index(None).batches[0].index
    return index is not None and index.time_type == "moment"
