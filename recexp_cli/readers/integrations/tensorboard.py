"""TensorBoard: a directory for each run, with an event file for each start of that run."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers.integrations.curves import TrainingRun, build_runs_table
from recexp_cli.readers.integrations.tool import OpenedTable, Tool
from recexp_cli.readers.names import format_names, sanitize_name
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.streams.directories import list_files
from recexp_cli.text import format_truncated_list
lazy from recexp_cli.readers.formats.tfevents import (
    HYPERPARAMETERS,
    Restart,
    read_events,
    read_start_time,
)

# The steps and values of each tag.
type Curves = dict[str, list[tuple[int, float]]]


class TensorBoard(Tool):
    def open_store(
        self, paths: Sequence[str], options: ReadOptions, report: Report
    ) -> OpenedTable | None:
        files_by_path = {path: find_event_files(path) for path in paths}
        if not any(files_by_path.values()):
            return None
        if others := [path for path, files in files_by_path.items() if not files]:
            if not all(map(os.path.exists, others)):
                raise RecexpError(f"Cannot find TensorBoard's events in {format_names(others)}.")
            report(f"Left out {format_names(others)}, with none of TensorBoard's events.")
        directories: dict[str, dict[str, None]] = {}
        for file in (file for files in files_by_path.values() for file in files):
            directories.setdefault(os.path.dirname(os.path.abspath(file)), {})[
                os.path.normpath(file)
            ] = None
        root = os.path.commonpath(list(directories))
        root = os.path.dirname(root) if root in directories else root
        truncated_files: list[str] = []
        run_curves = {
            directory: _read_curves(list(files), truncated_files)
            for directory, files in directories.items()
        }
        _merge_hyperparameter_runs(run_curves)
        _join_resumed_runs(
            run_curves,
            sorted(
                run_curves,
                key=lambda run_directory: min(map(read_start_time, directories[run_directory])),
            ),
        )
        runs = [
            TrainingRun(
                sanitize_name(os.path.relpath(directory, root).replace(os.sep, "/")),
                {tag: points.copy for tag, points in curves.items()},
                split_suffix=_find_split_suffix(directory, curves),
            )
            for directory, curves in run_curves.items()
        ]
        # A step that is logged twice counts once, as it does in a resumed run.
        options = replace(options, duplicates=options.duplicates or "last")
        result = build_runs_table(format_names(paths, max_count=1), runs, options, report)
        if truncated_files:
            report(
                f"{format_truncated_list(truncated_files, 1, sanitize_name)}: the last "
                "record is cut short, and is left out."
            )
        return result


def find_event_files(path: str) -> list[str]:
    files = list_files(path) if path != "-" and os.path.isdir(path) else [path]
    return [
        file
        for file in files
        if ".tfevents" in os.path.basename(file) and not file.endswith((".csv", ".profile-empty"))
    ]


def _read_curves(files: list[str], truncated_files: list[str]) -> Curves:
    """Return the points of each tag in `files`. Add incomplete files to `truncated_files`."""
    curves: Curves = {}
    for file in sorted(files, key=read_start_time):
        for event in read_events(file, truncated_files.append):
            if isinstance(event, Restart):
                for points in curves.values():
                    points[:] = [point for point in points if point[0] < event.step]
            else:
                curves.setdefault(event[0], []).append(event[1:])
    return curves


def _merge_hyperparameter_runs(run_curves: dict[str, Curves]) -> None:
    """Merge into each run the subdirectory in which add_hparams wrote its final values."""
    summary_directories = [
        directory
        for directory, curves in run_curves.items()
        if curves.pop(HYPERPARAMETERS, None)
        and os.path.dirname(directory) in run_curves
        and all(len(points) == 1 for points in curves.values())
    ]
    tags = {
        tag
        for directory in run_curves.keys() - summary_directories
        for tag in run_curves[directory]
    }
    siblings = Counter(map(os.path.dirname, summary_directories))
    for directory in summary_directories:
        run_curves[directory] = {
            tag: points for tag, points in run_curves[directory].items() if tag not in tags
        }
        if siblings[run := os.path.dirname(directory)] == 1:
            run_curves[run] |= run_curves.pop(directory)


def _join_resumed_runs(run_curves: dict[str, Curves], start_order: list[str]) -> None:
    """Join the directories of a resumed Trainer, which creates one in OUTPUT/runs at each start."""
    starts = {
        directory: points[0][0]
        for directory in sorted(start_order, key=os.path.dirname)
        if os.path.basename(os.path.dirname(directory)) == "runs"
        and (points := run_curves[directory].get("train/epoch"))
    }
    joined: dict[str, str] = {}
    for earlier, later in pairwise(starts):
        steps = sorted({step for step, _ in run_curves[later]["train/epoch"]})
        interval = steps[1] - steps[0] if len(steps) > 1 else starts[earlier]
        is_later = starts[later] > max(starts[earlier], 1.5 * interval)
        if is_later and os.path.dirname(earlier) == os.path.dirname(later):
            first = joined[later] = joined.get(earlier, earlier)
            for tag, points in run_curves.pop(later).items():
                run_curves[first].setdefault(tag, []).extend(points)
    siblings = Counter(map(os.path.dirname, run_curves))
    for first in dict.fromkeys(joined.values()):
        output = os.path.dirname(os.path.dirname(first))
        if siblings[os.path.dirname(first)] == 1 and output not in run_curves:
            run_curves[output] = run_curves.pop(first)


def _find_split_suffix(directory: str, curves: Curves) -> str | None:
    """Return the suffix of `directory` that names a data split, or None.

    add_scalars gives each key a directory: TAG_KEY in PyTorch, and TAG/KEY in tensorboardX. Keras
    and CatBoost give training and validation a directory each.
    """
    path = "/" + directory.replace(os.sep, "/")
    for tag in curves if len(curves) == 1 else ():
        for start in (f"/{tag}/", f"/{tag.replace('/', '_')}_"):
            if start in path:
                return start[-1] + path.rpartition(start)[2]
    leaf = os.path.basename(directory)
    return f"/{leaf}" if re.fullmatch("train(ing)?|learn|e?val|valid(ation)?|test", leaf) else None
