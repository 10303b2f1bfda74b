"""Converts the runs of an experiment store, each with metrics logged by step, to a long table."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
lazy import pyarrow as pa

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.diagnostics import DataError, format_name_list
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.integrations.divergence import DivergenceTracker
from recexp_cli.readers.integrations.hugging_face import HuggingFace
from recexp_cli.readers.integrations.reruns import find_superseded_values, report_reruns
from recexp_cli.readers.integrations.tool import OpenedTable
from recexp_cli.readers.integrations.ultralytics import Ultralytics
from recexp_cli.readers.names import (
    ColumnFinder,
    format_names,
    is_glob,
    quote_argument,
    quote_text,
    sanitize_name,
)
from recexp_cli.readers.parsing.blocks import ColumnBlock
from recexp_cli.readers.parsing.conventions import is_score_name
from recexp_cli.readers.parsing.numbers import CellType, NumberParser
from recexp_cli.readers.parsing.table import Block, Report, Table, reject_flags
from recexp_cli.text import format_command, format_truncated_list
lazy from recexp_cli.readers.parsing.arrow_arrays import from_numpy

_MAX_LISTED_METRICS = 40


class TrainingRun(NamedTuple):
    name: str
    # For each metric, a function that returns its (step, value) pairs in the order of logging.
    metrics: Mapping[str, Callable[[], Sequence[tuple[int, float]]]]
    # Additional columns for --where. All runs of a store have the same keys.
    labels: Mapping[str, str] = {}
    # If this is one data split of a run, such as its training curve: the suffix of its name.
    split_suffix: str | None = None


class NoMetricError(UsageError):
    """--columns does not select any of a store's metrics."""


def suggest_metric(metrics: Sequence[str]) -> str:
    """Return the best example among `metrics` for a message: the validation loss, if present."""
    return max(metrics, key=_rank_metric)


def suggest_metric_flags(metrics: Sequence[str]) -> str:
    """Return the flags that select the suggested one of `metrics`, as shell text."""
    metric = suggest_metric(metrics)
    return f"--columns {quote_argument(metric)}" + " --gains" * is_score_name(metric)


def _rank_metric(name: str) -> tuple[int, bool, bool]:
    """Return a sort key that is highest for the metric `name` most likely to be compared."""
    is_held_out = bool(re.search(r"(?<![a-z])(e?val(?!u)|test|dev(?!i))", name.lower()))
    is_loss, is_score = "loss" in name.lower(), is_score_name(name) or "rew" in name
    return (is_loss or is_score) * (1 + is_held_out + ("rew" in name)), is_loss, "mean" in name


def format_metric_choices(metrics: Sequence[str]) -> str:
    """Return `metrics` as an unabbreviated list. If there are too many, list the likeliest."""
    if len(metrics) > _MAX_LISTED_METRICS:
        metrics = sorted(metrics, key=_rank_metric, reverse=True)
    return format_truncated_list(
        metrics, _MAX_LISTED_METRICS, lambda name: sanitize_name(name)[:200]
    )


def build_runs_table(
    source_name: str, runs: Sequence[TrainingRun], options: ReadOptions, report: Report
) -> OpenedTable:
    """Return `runs` as a long table in which each curve that --columns selects is an expert."""
    flags = ("format", "header", "encoding", "delimiter", "decimal", "sheet", "long")
    reject_flags(options, f"{source_name}, which holds runs", *flags)
    metrics = _select_metrics(
        source_name, sorted({name for run in runs for name in run.metrics}), options
    )
    curves = [(run, metric) for run in runs for metric in metrics if metric in run.metrics]
    # A directory with no metrics is still a run, unless it is only the parent of other runs.
    parent_names = {str(directory) for run in runs for directory in PurePosixPath(run.name).parents}
    leaf_runs = (run for run in runs if run.metrics or run.name not in parent_names)
    if runs_without_metric := [
        run.name for run in leaf_runs if run.metrics.keys().isdisjoint(metrics)
    ]:
        report(
            f"{source_name}: left out {format_names(runs_without_metric)}, with no "
            f"{format_names(metrics)}."
        )
    if len(metrics) == 1:
        _check_splits([run for run, _ in curves], options, report)
    is_one_run = len({run.name for run, _ in curves}) == 1
    expert = "run" if len(metrics) == 1 else "curve"
    names = ["step", "value", *dict.fromkeys((expert, "run")), *runs[0].labels]
    finished_count, divergence = 0, DivergenceTracker(options)

    def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        nonlocal finished_count
        runs_without_steps: list[str] = []
        runs_with_stepless_values: list[str] = []
        reruns: list[str] = []
        for run, metric in curves:
            finished_count += 1
            if not (points := _read_measured_points(run, metric)):
                continue
            steps = np.array([step for step, _ in points], np.int64)
            numbers = np.array([value for _, value in points], np.float64)
            curve = metric if is_one_run else f"{run.name} {metric}"
            labels = {"curve": curve, "run": run.name, **run.labels}
            is_selected = all(labels.get(name, text) == text for name, text in options.where)
            if len(steps) > 1 and not steps.any():
                runs_without_steps += [run.name] * is_selected
                steps = np.arange(len(steps))
            elif options.duplicates in (None, "last"):
                for affected_runs, find_invalid in (
                    (runs_with_stepless_values, _find_stepless_values),
                    (reruns, find_superseded_values),
                ):
                    if (is_invalid := find_invalid(steps.astype(np.float64))).any():
                        affected_runs += [labels[expert]] * is_selected
                        steps, numbers = steps[~is_invalid], numbers[~is_invalid]
            if is_selected:
                divergence.track_values(labels[expert], numbers, np.isnan(numbers))
            cells = [from_numpy(steps), numbers]
            cells += [[labels[name]] * len(steps) for name in names[2:]]
            format_location = _make_location_formatter(
                f"{source_name}, {quote_text(metric)} of {quote_text(run.name)}", steps
            )
            yield ColumnBlock(
                dict(enumerate(cells)), len(steps), format_location, NumberParser(".")
            )
        divergence.report_divergence(source_name, report)
        report_reruns(reruns, report)
        if runs_with_stepless_values:
            report(
                f"{source_name}: left out the values that "
                f"{format_names(runs_with_stepless_values)} logged later with no step."
            )
        if runs_without_steps:
            report(
                f"{source_name}: {format_names(runs_without_steps)} logged all at step "
                "0, so values count in order."
            )

    cell_types: list[CellType] = [
        "number" if name in ("step", "value") else "other" for name in names
    ]
    table = Table(
        source_name,
        names,
        [None] * len(names),
        cell_types,
        read_blocks,
        lambda: finished_count / len(curves),
    )
    table.types[0], table.diverged = pa.int64(), divergence.names
    table.metric = ", ".join(map(sanitize_name, metrics))
    return table, replace(options, long=(expert, "value"), columns=())


def _check_splits(runs: list[TrainingRun], options: ReadOptions, report: Report) -> None:
    """Warn if `runs` are the data splits of one run, such as training and validation."""
    finder = ColumnFinder([run.name for run in runs], "")
    dropped = {index for pattern in options.drop for index in finder.find_by_pattern(pattern)}
    run_suffixes = [
        (run.name, run.split_suffix) for index, run in enumerate(runs) if index not in dropped
    ]
    counts = Counter(suffix for _, suffix in run_suffixes if suffix)
    training_suffixes = {suffix for suffix in counts if "train" in suffix or suffix == "/learn"}
    if len(counts) > 1 and (max(counts.values()) > 1 or training_suffixes):
        kept = max(
            counts,
            key=lambda suffix: (_rank_metric(suffix + " loss")[0], suffix not in training_suffixes),
        )
        message = (
            "The curves of one run "
            f"({format_names([suffix[1:] for suffix in counts])}) are compared as if "
            f"they were runs. To compare the runs on {kept[1:]}, pass"
        )
        other_patterns = (
            f"*{p}" if name.endswith(p) else name for name, p in run_suffixes if p and p != kept
        )
        flags = ["--drop", format_name_list(dict.fromkeys(other_patterns))]
        report(DataError("layout", f"{message} {format_command(flags)}.", flags, "metrics"))


def _read_measured_points(run: TrainingRun, metric: str) -> Sequence[tuple[int, float]]:
    """Return the points of `metric` that were measured during training."""
    points = run.metrics[metric]()
    for tool in (HuggingFace(), Ultralytics()):
        if training_metric := tool.find_training_metric(run.metrics, metric):
            points = _drop_final_evaluation(points, run.metrics[training_metric]())
    indicator, unmeasured = Ultralytics().find_unmeasured_metrics(run.metrics)
    if indicator is None or metric not in unmeasured:
        return points
    unmeasured_steps = {step for step, value in run.metrics[indicator]() if value == 0}
    return [point for point in points if point[0] not in unmeasured_steps]


def _drop_final_evaluation(
    points: Sequence[tuple[int, float]], training_points: Sequence[tuple[int, float]]
) -> Sequence[tuple[int, float]]:
    """Return `points` without the evaluations after training, which may be of the best model.

    They repeat the last step, or follow the last of `training_points`.
    """
    last_step = max((step for step, _ in training_points), default=math.inf)
    count = len(points)
    while count > 1 and (
        points[count - 1][0] > last_step or points[count - 1][0] == points[count - 2][0]
    ):
        count -= 1
    return points[:count]


def _find_stepless_values(steps: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return a mask of the values logged without a step.

    Such a value is stored at step 0, and unlike a restart is not followed by earlier steps.
    """
    max_steps = np.maximum.accumulate(steps)
    next_steps = np.append(steps[1:], np.inf)
    is_continued = (next_steps > 0) & (next_steps <= max_steps)
    return np.asarray((steps == 0) & (max_steps > 1) & ~is_continued)


def _select_metrics(source_name: str, metrics: list[str], options: ReadOptions) -> list[str]:
    """Return the `metrics` that --columns and --target select, or raise `NoMetricError`."""
    if not metrics:
        raise RecexpError(f"{source_name} holds no logged numbers.")
    finder = ColumnFinder(list(map(sanitize_name, metrics)), source_name)
    matches = [
        [metrics.index(pattern)] if pattern in metrics else finder.find_by_pattern(pattern)
        for pattern in options.columns
    ]
    for pattern, indices in zip(options.columns, matches, strict=True):
        if len(indices) > 1 and not is_glob(pattern):
            choices = ", ".join(repr(metrics[index]) for index in indices)
            raise UsageError(f"{source_name}: --columns {pattern!r} could be any of {choices}.")
    if all(matches) and (matches or len(metrics) == 1):
        indices = [column for columns in matches for column in columns] or [0]
        return [
            metrics[index]
            for index in dict.fromkeys(indices + finder.find_by_name(options.target or ""))
        ]
    problem = (
        f"no metric {quote_text(options.columns[matches.index([])])}"
        if matches
        else "several metrics"
    )
    raise NoMetricError(
        f"{source_name} has {problem}. Choose among {format_metric_choices(metrics)}, as in "
        f"{suggest_metric_flags(metrics)}."
    )


def _make_location_formatter(curve: str, steps: NDArray[np.int64]) -> Callable[[int], str]:
    return lambda row: f"{curve}, step {steps[row]}"
