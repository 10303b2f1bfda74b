"""Open the given paths as one table."""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import EmptyInputError, UsageError
from recexp_cli.readers import integrations
from recexp_cli.readers.formats.detect import open_table
from recexp_cli.readers.integrations.curves import NoMetricError
from recexp_cli.readers.integrations.tool import OpenedTable
from recexp_cli.readers.names import format_names, sanitize_name
from recexp_cli.readers.parsing.table import Report, Table, reject_flags
from recexp_cli.readers.streams.source import get_source_name
from recexp_cli.readers.transforms.roles import (
    assign_roles,
    expects_losses,
    list_missing_keys,
    match_columns,
    restrict_options,
)
from recexp_cli.readers.transforms.timing.composite import add_composite_index
lazy from recexp_cli.readers.transforms.chain import chain_tables
lazy from recexp_cli.readers.transforms.directory import open_directory
lazy from recexp_cli.readers.transforms.pivot.files import FileJoin
lazy from recexp_cli.readers.transforms.runs import RunCleaner
lazy from recexp_cli.readers.transforms.stream.table import stream_inputs


def open_inputs(
    paths: Sequence[str], options: ReadOptions, report: Report, resources: ExitStack
) -> OpenedTable:
    """Return `paths` as one table, and the options that remain to apply to it."""
    if options.stream and len(paths) > 1 and not options.stack:
        _validate_names(paths, options)
        return stream_inputs(paths, options, _report_once(paths, report))
    if store := open_store(paths, options, report):
        return store
    paths = integrations.find_log_files(paths)
    _validate_names(paths, options)
    if len(paths) == 1:
        return _open_single_input(paths[0], options, report, resources)
    report = _report_once(paths, report)
    if not is_stacked(options):
        options = replace(options, are_runs=expects_losses(options))
        return _open_side_by_side(paths, options, report, resources)
    return _chain_inputs(*_open_path(paths[0], options, report, resources), paths, report)


def _chain_inputs(
    first: Table, options: ReadOptions, paths: Sequence[str], report: Report
) -> OpenedTable:
    """Return `first`, which is the first of `paths`, followed by the others."""
    if not is_stacked(replace(options, stack=False)):
        options = integrations.detect_tool(first).adapt_options(first, options, report)
    others = [partial(open_input, path, options, report) for path in paths[1:]]
    return chain_tables(first, others, options), options


def is_stacked(options: ReadOptions) -> bool:
    """Return whether `options` has several inputs read end to end, whatever their columns."""
    return bool(options.values != "experts" or options.long or options.stack or options.across)


def open_store(paths: Sequence[str], options: ReadOptions, report: Report) -> OpenedTable | None:
    """Return the table of a tool's store, such as MLflow's, or None if `paths` are not one."""
    try:
        for tool in integrations.TOOLS:
            if store := tool.open_store(paths, options, report):
                if options.names:
                    raise UsageError("--names does not apply to a store, which names its experts.")
                store[0].format = type(tool).__name__
                if store[0].format == "TensorBoard":
                    integrations.report_runs_without_events(paths, report)
                return store
    except NoMetricError:
        # Tools write event files beside their own logs, and name the metrics differently there.
        logs = integrations.find_log_files(paths)
        if not integrations.find_tool_by_file_name(logs) or not (len(logs) > 1 or options.columns):
            raise
    return None


def open_input(path: str, options: ReadOptions, report: Report, resources: ExitStack) -> Table:
    """Open a file, a pipe or a directory of part files."""
    return _open_path(path, options, report, resources)[0]


def _open_path(
    path: str, options: ReadOptions, report: Report, resources: ExitStack
) -> OpenedTable:
    if path == "-" or not os.path.isdir(path):
        table = open_table(path, options, report, resources)
    else:
        reject_flags(options, "a directory", "sheet")
        table, options = open_directory(path, options, report, resources)
    return add_composite_index(table, options.index), options


def _open_single_input(
    path: str, options: ReadOptions, report: Report, resources: ExitStack
) -> OpenedTable:
    table, options = _open_path(path, options, report, resources)
    tool = integrations.detect_tool(table)
    if not is_stacked(options):
        options = tool.adapt_options(table, options, report)
    if options.names:
        options = _rename_experts(table, options)
    has_runs = tool.has_column_per_run or tool.find_unmeasured_metrics(table.names)[0]
    if has_runs and not is_stacked(options):
        table = RunCleaner(options, report).clean_table(table)
    return table, options


def _open_side_by_side(
    paths: Sequence[str], options: ReadOptions, report: Report, resources: ExitStack
) -> OpenedTable:
    """Join `paths` if each is one expert or has some of --columns, and otherwise chain them."""
    if options.are_runs and len(set(map(os.path.basename, paths))) == 1:
        paths, options = _drop_runs_without_metric(paths, options, report)
    lead_index, lead = _open_lead(paths, options, report, resources)
    lead_options = restrict_options(lead, options)
    is_split = lead_options.columns != options.columns and not options.names
    if is_split or options.names or len(assign_roles(lead, lead_options).values) == 1:
        openers = [partial(open_input, path, options, report) for path in paths]
        return FileJoin(lead, options, report, is_split).join_inputs(paths, openers, lead_index)
    first = open_input(paths[0], options, report, resources) if lead_index else lead
    return _chain_inputs(first, options, paths, report)


def _open_lead(
    paths: Sequence[str], options: ReadOptions, report: Report, resources: ExitStack
) -> tuple[int, Table]:
    """Return the index and table of the first input with the target and the keys, if any."""
    first = open_input(paths[0], options, report, resources)
    if list_missing_keys(first, options) and all(map(os.path.isfile, paths)):
        for index, path in enumerate(paths[1:], 1):
            with ExitStack() as candidate_resources:
                table = open_input(path, options, report, candidate_resources)
                if not list_missing_keys(table, options):
                    resources.enter_context(candidate_resources.pop_all())
                    return index, table
    return 0, first


def _drop_runs_without_metric(
    paths: Sequence[str], options: ReadOptions, report: Report
) -> tuple[Sequence[str], ReadOptions]:
    """Leave out the runs that ended before they logged --columns, unless all did."""
    kept = [index for index, path in enumerate(paths) if _has_metric(path, options, report)]
    if not 0 < len(kept) < len(paths):
        return paths, options
    dropped = (os.path.abspath(paths[index]) for index in sorted({*range(len(paths))} - {*kept}))
    directories = (re.sub(r".checkpoint-\d+$", "", os.path.dirname(path)) for path in dropped)
    runs = format_names(list(map(os.path.basename, directories)))
    report(f"Left out {runs}, with no {format_names(options.columns) or 'values'}.")
    names = tuple(options.names[index] for index in kept if options.names)
    return [paths[index] for index in kept], replace(options, names=names)


def _has_metric(path: str, options: ReadOptions, report: Report) -> bool:
    if not os.path.isfile(path) or not options.columns:
        return not os.path.isfile(path) or os.path.getsize(path) > 0
    with ExitStack() as resources, suppress(EmptyInputError):
        table = open_table(path, replace(options, columns=()), report, resources)
        return table.may_gain_columns or bool(match_columns(table, options.columns))
    return False


def _validate_names(paths: Sequence[str], options: ReadOptions) -> None:
    """Raise `UsageError` unless --names is absent or fits `paths`."""
    names = options.names
    if names and (options.long or options.stack or options.values != "experts"):
        raise UsageError("--names is for inputs that are one expert each, not for one table.")
    # One expert's values may be in several files, such as one for each series.
    may_repeat = (
        len(paths) > 1 and not options.stream and (options.by or not expects_losses(options))
    )
    min_distinct = min(2, len(names)) if may_repeat else len(names)
    if len(set(names)) < min_distinct or (names and 1 < len(paths) != len(names)):
        raise UsageError(f"--names needs {len(paths)} different names, one for each input.")


def _rename_experts(table: Table, options: ReadOptions) -> ReadOptions:
    """Give the experts of the single input `table` the --names, and select them by those."""
    columns = assign_roles(table, options).values
    if len(columns) != len(options.names):
        names = format_names([table.names[column] for column in columns])
        raise UsageError(f"--names needs one name for each expert of {table.source_name}: {names}.")
    for column, name in zip(columns, options.names, strict=True):
        table.names[column] = sanitize_name(name)
    return replace(options, columns=options.names)


def _report_once(paths: Sequence[str], report: Report) -> Report:
    """Return a `report` that passes on a message about several of `paths` only for the first."""
    source_names, causes = set(map(get_source_name, paths)), set[str]()

    def report_if_new(message: str) -> None:
        location, _, text = message.partition(": ")
        is_about_input = location.partition(", line ")[0] in source_names
        cause = re.sub(r"\d[\d,]*|(?<=, )'.*'\.$", "", text) if is_about_input else message
        if cause not in causes:
            causes.add(cause)
            report(message)

    return report_if_new
