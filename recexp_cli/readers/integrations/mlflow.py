"""MLflow: the files under mlruns/, or an SQLite store such as mlflow.db. Neither is written to."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any
lazy import sqlite3
lazy from contextlib import closing
lazy from pathlib import Path

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers.integrations.curves import TrainingRun, build_runs_table
from recexp_cli.readers.integrations.tool import OpenedTable, Tool
from recexp_cli.readers.names import format_names, quote_text, sanitize_name
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.streams.directories import (
    has_magic_bytes,
    list_files,
    translate_read_errors,
)

_RUNS_QUERY = """
    SELECT run_uuid, runs.name, experiments.name FROM runs JOIN experiments USING (experiment_id)
    WHERE runs.lifecycle_stage = 'active' AND experiments.lifecycle_stage = 'active'
    ORDER BY start_time, run_uuid
"""
_METRICS_QUERY = "SELECT DISTINCT run_uuid, key FROM metrics"
# Without rowid, SQLite orders the values of one millisecond by primary key, and so by value.
_POINTS_QUERY = """
    SELECT step, value, is_nan FROM metrics WHERE run_uuid = ? AND key = ? ORDER BY timestamp, rowid
"""


class MLflow(Tool):
    def open_store(
        self, paths: Sequence[str], options: ReadOptions, report: Report
    ) -> OpenedTable | None:
        runs: dict[str, TrainingRun] = {}
        if "-" not in paths and all(map(_is_database, paths)):
            runs = dict(run for path in paths for run in _read_database_runs(path))
        elif directories := [
            directory for path in paths for directory in _find_run_directories(path, depth=2)
        ]:
            if others := [path for path in paths if not os.path.isdir(path)]:
                raise RecexpError(
                    f"{format_names(others)} cannot be read together with MLflow's runs."
                )
            metas = {directory: _read_metadata(directory) for directory in directories}
            directories.sort(key=lambda directory: metas[directory].get("start_time", ""))
            runs = dict(
                _read_directory_run(run, metas[run]) for run in directories if _is_active(run)
            )
        elif os.path.isdir(paths[0]) and os.path.basename(os.path.abspath(paths[0])) == "mlruns":
            raise RecexpError(
                f"{sanitize_name(paths[0])} holds no runs. If MLflow keeps them in "
                "mlflow.db, name that."
            )
        else:
            return None
        counts = Counter(run.name for run in runs.values())
        named = [
            run._replace(name=f"{run.name} {key[:8]}") if counts[run.name] > 1 else run
            for key, run in runs.items()
        ]
        return build_runs_table(format_names(paths, max_count=1), named, options, report)


def _is_database(path: str) -> bool:
    return os.path.isfile(path) and has_magic_bytes(path, b"SQLite format 3\0")


def _read_database_runs(path: str) -> Iterator[tuple[str, TrainingRun]]:
    metrics: dict[str, dict[str, Any]] = {}
    for key, metric in _execute_query(path, _METRICS_QUERY):
        metrics.setdefault(key, {})[str(metric)] = partial(_read_database_points, path, key, metric)
    for key, name, experiment in _execute_query(path, _RUNS_QUERY):
        yield (
            str(key),
            TrainingRun(str(name or key), metrics.get(key, {}), {"experiment": str(experiment)}),
        )


def _read_database_points(path: str, key: str, metric: str) -> list[tuple[int, float]]:
    rows = _execute_query(path, _POINTS_QUERY, key, metric)
    if not all(isinstance(step, int) and isinstance(value, int | float) for step, value, _ in rows):
        raise RecexpError(
            f"{sanitize_name(path)} is damaged: {quote_text(str(metric))} is not all numbers."
        )
    return [(step, math.nan if is_nan else value) for step, value, is_nan in rows]


def _execute_query(path: str, query: str, *values: str) -> list[Any]:
    try:
        with closing(
            sqlite3.connect(f"{Path(path).resolve().as_uri()}?mode=ro", uri=True)
        ) as connection:
            return connection.execute(query, values).fetchall()
    except (sqlite3.Error, UnicodeError, MemoryError) as error:
        raise RecexpError(
            f"{sanitize_name(path)} is an SQLite database, but cannot be read as MLflow's "
            f"({sanitize_name(str(error))[:120]}). Export the table as CSV."
        ) from error


def _find_run_directories(path: str, depth: int) -> list[str]:
    """Return the run directories up to `depth` levels below `path`.

    A store contains experiments, which contain runs. Both have a meta.yaml.
    """
    if path == "-" or not os.path.isdir(path):
        return []
    has_meta = os.path.isfile(os.path.join(path, "meta.yaml"))
    # Git and some archives drop the empty directory of a run that logged nothing.
    if has_meta and (
        os.path.isdir(os.path.join(path, "metrics")) or "run_uuid" in _read_metadata(path)
    ):
        return [path]
    if not depth or not (has_meta or depth == 2):
        return []
    with translate_read_errors(path):
        names = sorted(name for name in os.listdir(path) if not name.startswith("."))
    return [
        run for name in names for run in _find_run_directories(os.path.join(path, name), depth - 1)
    ]


def _read_text(*path: str) -> str:
    with translate_read_errors(file := os.path.join(*path)), open(file, "rb") as stream:
        return stream.read().decode(errors="replace")


def _read_metadata(directory: str) -> dict[str, str]:
    """Return the top-level scalar entries of meta.yaml in `directory`."""
    if not os.path.isfile(os.path.join(directory, "meta.yaml")):
        return {}
    entries = re.findall(
        r"^(\w+): *(['\"]?)(.*)\2\r?$", _read_text(directory, "meta.yaml"), re.MULTILINE
    )
    return {key: text.rstrip("\r") for key, _, text in entries}


def _is_active(run: str) -> bool:
    directories = (run, os.path.join(run, os.pardir))
    return all(
        _read_metadata(directory).get("lifecycle_stage") != "deleted" for directory in directories
    )


def _read_directory_run(directory: str, meta: dict[str, str]) -> tuple[str, TrainingRun]:
    key, tag = os.path.basename(os.path.abspath(directory)), os.path.join("tags", "mlflow.runName")
    name = (
        _read_text(directory, tag)
        if os.path.isfile(os.path.join(directory, tag))
        else meta.get("run_name")
    )
    metrics_directory = os.path.join(directory, "metrics")
    metrics = {
        os.path.relpath(file, metrics_directory).replace(os.sep, "/"): partial(
            _read_file_points, file
        )
        for file in (list_files(metrics_directory) if os.path.isdir(metrics_directory) else ())
    }
    experiment = _read_metadata(os.path.join(directory, os.pardir)).get("name", "")
    return key, TrainingRun(sanitize_name(name or "") or key, metrics, {"experiment": experiment})


def _read_file_points(file: str) -> list[tuple[int, float]]:
    """Return the (step, value) pairs in `file`, ordered by timestamp.

    A line has a timestamp, a value and a step. Old stores omit the step; new ones add a data set.
    """
    # Logging a model repeats the lines of its step, time and all.
    points: dict[tuple[str, ...], tuple[int, int, float]] = {}
    *lines, last = _read_text(file).split("\n")
    if len(last.split()) > 2:  # A shorter last line is still being written.
        lines.append(last)
    for line_number, line in enumerate(lines, 1):
        try:
            time, value, step, *_ = *line.split(), "0"
            if len(step) > 18:
                raise ValueError
            points[time, step, value] = int(time), int(step), float(value)
        except ValueError:
            raise RecexpError(
                f"{sanitize_name(file)}, line {line_number}: {quote_text(line)} is not "
                "a time, a value and a step. "
                "Remove the line."
            ) from None
    return [point[1:] for point in sorted(points.values(), key=lambda point: point[0])]
