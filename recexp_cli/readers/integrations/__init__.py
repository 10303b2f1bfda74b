"""Importers for the exports of other tools. To add one, write its module and list it in `TOOLS`."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.diagnostics import DataWarning
from recexp_cli.readers.integrations.hubverse import Hubverse
from recexp_cli.readers.integrations.hugging_face import HuggingFace
from recexp_cli.readers.integrations.keras import Keras
from recexp_cli.readers.integrations.lightning import Lightning
from recexp_cli.readers.integrations.mlflow import MLflow
from recexp_cli.readers.integrations.nixtla import Nixtla
from recexp_cli.readers.integrations.ray_tune import RayTune
from recexp_cli.readers.integrations.tensorboard import TensorBoard, find_event_files
from recexp_cli.readers.integrations.tool import Tool
from recexp_cli.readers.integrations.ultralytics import Ultralytics
from recexp_cli.readers.integrations.wandb import WeightsAndBiases
from recexp_cli.readers.names import format_names
from recexp_cli.readers.parsing.conventions import is_bookkeeping
from recexp_cli.readers.parsing.table import Report, Table
from recexp_cli.readers.streams.directories import PART_SUFFIXES, list_files
from recexp_cli.text import format_command

# In order of precedence: the first tool that recognizes an input reads it.
TOOLS: tuple[Tool, ...] = (
    Hubverse(),
    MLflow(),
    TensorBoard(),
    HuggingFace(),
    RayTune(),
    Ultralytics(),
    Lightning(),
    Keras(),
    WeightsAndBiases(),
    Nixtla(),
)


def find_log_files(paths: Sequence[str]) -> list[str]:
    """Return `paths`, with each directory of runs replaced by the log file of each run."""
    logs = [log for path in paths for log in _find_logs_in_directory(path) or [path]]
    return (find_tool_by_file_name(logs) or Tool()).select_log_files(logs)


def report_runs_without_events(paths: Sequence[str], report: Report) -> None:
    """Report the runs under `paths` that have a tool's log file but no event file.

    A tool writes its own log for every run, and events only if TensorBoard is installed.
    """
    directories = [path for path in paths if _find_logs_in_directory(path)]
    log_parents = {log: Path(log).absolute().parents for log in find_log_files(directories)}
    log_counts = Counter(directory for parents in log_parents.values() for directory in parents)
    events = (Path(file).absolute() for path in paths for file in find_event_files(path))
    event_directories = {
        directory for file in events for directory in file.parents if log_counts[directory] == 1
    }
    if unread := [
        log for log, parents in log_parents.items() if event_directories.isdisjoint(parents)
    ]:
        logs = format_command(
            os.path.join(root, "**", os.path.basename(unread[0])) for root in directories
        )
        message = (
            f"Left out {format_names(unread)}, with no events. To read such logs, name them: {logs}"
        )
        # If no log has events beside it, two loggers may have saved the same runs separately.
        report(
            DataWarning("layout", message, cause="events")
            if len(unread) < len(log_parents)
            else message
        )


def find_tool_by_file_name(paths: Sequence[str]) -> Tool | None:
    """Return the tool whose `file_name` is the base name of all `paths`, or None."""
    names = set(map(os.path.basename, paths))
    return next((tool for tool in TOOLS if names == {tool.file_name}), None)


def _find_logs_in_directory(path: str) -> list[str]:
    files = list_files(path) if path != "-" and os.path.isdir(path) else []
    for tool in TOOLS:
        if logs := [file for file in files if os.path.basename(file) == tool.file_name]:
            # A run may keep samples as Parquet, and a table's parts may have one CSV beside them.
            has_parts = any(file.lower().endswith(PART_SUFFIXES) for file in files)
            if len(logs) > 1 or tool.has_unique_file_name or not has_parts:
                return logs
    return []


def detect_tool(table: Table) -> Tool:
    """Return the tool that wrote `table`, judged by its header, or else a neutral `Tool`."""
    if tool := _find_tool_by_header(tuple(table.names), TOOLS):
        return tool
    named_tool = find_tool_by_file_name([table.source_name])
    return named_tool if named_tool and named_tool.has_unique_file_name else Tool()


@lru_cache(1)  # Many files may share one header.
def _find_tool_by_header(names: tuple[str, ...], tools: tuple[Tool, ...]) -> Tool | None:
    signed = (tool for tool in tools if tool.signature)
    return next((t for t in signed if all(_match_columns(names, p) for p in t.signature)), None)


def get_declared_roles(table: Table, options: ReadOptions) -> dict[int, Literal["label", "helper"]]:
    """Return the roles that the tools declare for columns of `table`, by column index."""
    if options.values == "experts":
        source_tool = detect_tool(table)
        labels = _match_columns(
            table.names, source_tool.labels, *(tool.metadata_columns for tool in TOOLS)
        )
        labels += [column for column, name in enumerate(table.names) if is_bookkeeping(name)]
        labels += source_tool.find_label_columns(table)
    else:
        labels = []
    roles: dict[int, Literal["label", "helper"]]
    roles = dict.fromkeys({*labels} - table.known_values, "label")
    return roles | dict.fromkeys(
        _match_columns(table.names, *(tool.auxiliary_columns for tool in TOOLS)), "helper"
    )


def get_step_column(table: Table) -> str | None:
    """Return the name of the step column that the table's tool declares, or None."""
    tool = detect_tool(table)
    axes = (table.names[column] for column in tool.find_label_columns(table))
    return tool.step if tool.step in table.names else next(axes, None)


def _match_columns(names: Sequence[str], *patterns: str) -> list[int]:
    """Return the indices of the `names` that match one of `patterns` in full."""
    if not (pattern := "|".join(filter(None, patterns))):
        return []
    if re.escape(pattern) == pattern:  # Compiling costs start-up time.
        return [column for column, name in enumerate(names) if name == pattern]
    fullmatch = re.compile(pattern).fullmatch
    return [column for column, name in enumerate(names) if fullmatch(name)]
