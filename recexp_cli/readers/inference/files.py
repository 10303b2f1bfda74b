"""Whole plans for several inputs, for a directory of runs or of part files, and for a store."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from recexp_cli.data.groups import count_groups
from recexp_cli.data.trend import detect_trend
from recexp_cli.errors import EmptyInputError
from recexp_cli.readers import integrations
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.experts import list_value_columns
from recexp_cli.readers.inference.joins import (
    Join,
    find_join,
    is_clock,
    list_key_columns,
    list_metrics,
)
from recexp_cli.readers.inference.losses import (
    choose_metric_label,
    exclude_summary_rows,
    find_metric_key,
    plan_runs,
    take_chosen_rows,
    take_known_rows,
)
from recexp_cli.readers.inference.metrics import (
    ask_for_metric,
    get_name_direction,
    group_by_metric,
    infer_direction,
)
from recexp_cli.readers.inference.model_files import FILE_KEY, propose_model_files, stack_files
from recexp_cli.readers.inference.panel import is_time
from recexp_cli.readers.inference.plan import Candidate, Request
from recexp_cli.readers.inference.profile import (
    Column,
    TableProfile,
    concatenate_profiles,
    profile_table,
)
from recexp_cli.readers.parsing.conventions import get_step_rank
from recexp_cli.readers.transforms.inputs import is_stacked, open_input, open_store
from recexp_cli.readers.transforms.pivot.files import name_experts
from recexp_cli.readers.transforms.roles import expects_losses
from recexp_cli.text import ignore_arguments
lazy from recexp_cli.readers.inference.planner import propose_table

_MAX_SAMPLED_INPUTS, _STORE_ROWS = 8, 4096


def propose_inputs(request: Request) -> list[Candidate] | None:
    """Return the plans for `request.paths`, or None if they are one plain table."""
    if len(request.paths) < 2 and not any(map(os.path.exists, request.paths)):
        return None
    if (plan := _plan_store(request)) is not None:
        return [plan]
    paths = integrations.find_log_files(request.paths)
    request = replace(request, paths=tuple(paths))
    if len(paths) == 1:
        table = request.profile(paths[0])
        order = _order_part_files(table, request) if os.path.isdir(paths[0]) else Candidate()
        return [order | plan for plan in propose_table(table, request)]
    request = _resample_for_join(request)
    tables = _profile_inputs(request)
    if not tables:
        return [infer_direction(request.options.columns, request, None)] * _has_losses(request)
    return _propose_for_one_metric(tables, request)


def _propose_for_one_metric(tables: list[TableProfile], request: Request) -> list[Candidate]:
    """Return the plans for `tables`, for one label if they have a column of metric names."""
    plan, is_open = Candidate(), not (request.options.stream or "layout" in request.allowed)
    if is_open and _has_losses(request) and (key := find_metric_key(tables[0], request)):
        if (plan := choose_metric_label(tables[0], request, key)).conflict:
            return [plan]
        request = request.bind_flags(**plan.flags)
        tables = [
            take_chosen_rows(table, request) for table in tables if table.find_column(key.name)
        ]
    if is_open and _has_losses(request) and len(tables) == len(request.paths):
        tables, folds = exclude_summary_rows(tables, request) or (tables, Candidate())
        plan |= folds
    return [plan | layout for layout in _propose_layouts(tables, request)]


def _has_losses(request: Request) -> bool:
    return expects_losses(request.options) and not request.needs_target


def _plan_store(request: Request) -> Candidate | None:
    """Return the plan for a store of runs or a hub, which states all but the direction."""
    if not (store := open_store(request.paths, request.options, ignore_arguments)):
        return None
    header, options = store
    if not (header.metric and options.long and _has_losses(request)):
        return Candidate()
    if get_name_direction(header.metric):
        return infer_direction([header.metric], request, None)
    table = profile_table(lambda _: header, options, _STORE_ROWS)
    runs, values, steps = table.match_columns([*options.long, "step"])
    value = replace(values, name=header.metric)
    return plan_runs(Join(table, runs, steps), value, request, is_sampled=False)


def _order_part_files(table: TableProfile, request: Request) -> Candidate:
    """Name the date as the index, by which execution orders the part files of a directory."""
    dates = [c for c in table.list_free_columns(request.options) if c.kind == "moment"]
    if request.options.index or request.options.long or len(dates) != 1 or table.is_complete:
        return Candidate()
    why = {dates[0].name: "the part files are read in its order"}
    return Candidate({"index": dates[0].name}, why=why) if dates[0].known.all() else Candidate()


def _resample_for_join(request: Request) -> Request:
    """Return `request` with whole samples if its live pipe is joined, and so is read to its end."""
    options = request.options
    if request.max_rows != 1 or options.stream or is_stacked(options):
        return request
    if len(list_value_columns(request.profile(request.paths[0]), request)) > 1:
        return request

    def profile_path(path: str) -> TableProfile:
        return profile_table(partial(open_input, path, options, ignore_arguments), options)

    return replace(request, profile=cache(profile_path), max_rows=None)


def _profile_inputs(request: Request) -> list[TableProfile]:
    """Return the profiles of a few inputs that have rows, or of all if their headers differ."""
    # A live pipe after other inputs may have no row for a long time.
    paths = request.paths[: -1 if request.max_rows == 1 else None]
    count = min(len(paths), _MAX_SAMPLED_INPUTS)
    indices = np.linspace(0, len(paths) - 1, count).round().astype(int).tolist()
    tables = list(_profile_paths([paths[index] for index in indices], request))
    has_own_names = len({frozenset(table.header.names) for table in tables}) > 1
    if count < len(paths) and ((has_own_names and not _has_metric(request)) or not tables):
        return list(_profile_paths(paths, request))
    return tables


def _has_metric(request: Request) -> bool:
    return bool(request.options.columns) and expects_losses(request.options)


def _profile_paths(paths: Sequence[str], request: Request) -> Iterator[TableProfile]:
    for path in paths:
        try:
            table = request.profile(path)
        except EmptyInputError:
            continue
        is_idle = _has_metric(request) and not list_value_columns(table, request)
        if table.row_count and (not is_idle or find_metric_key(table, request)):
            yield table


def _propose_layouts(tables: list[TableProfile], request: Request) -> Iterator[Candidate]:
    """Yield the plans in which `tables` are the parts of one table, or else each some experts."""
    options = request.options
    if is_stacked(options):
        yield from _propose_parts(tables, request, "")
        return
    stacked = stack_files(tables, request)
    is_open = len(tables) > 1 and not (options.names or options.stream)
    if is_open and (reason := _explain_parts(stacked, tables, request)):
        yield from _propose_parts(tables, request, reason)
        return
    naming = _name_by_model(stacked, request) if is_open else Candidate()
    request = request.bind_flags(**naming.flags)
    plans = list(propose_model_files(tables, request))
    if _has_losses(request) and (runs := _plan_run_files(stacked, tables, request)):
        plans.append(runs)
    yield from (naming | plan for plan in plans)
    has_several_values = len(list_value_columns(stacked, request)) > 1
    if has_several_values and not options.names and all(plan.score < 0 for plan in plans):
        yield from _propose_parts(tables, request, "the inputs have the same experts")


def _propose_parts(
    tables: list[TableProfile], request: Request, reason: str
) -> Iterator[Candidate]:
    """Yield the plans for `tables` end to end. With no `reason`, the flags already say so."""
    parts = Candidate()
    if reason:
        parts = Candidate({"stack": True}, why={"": f"{reason}, so they are read end to end"})
    table = concatenate_profiles(tables)
    if len(tables) < len(request.paths):
        table = replace(table, head_count=tables[0].head_count, is_complete=False)
    for plan in propose_table(table, request.bind_flags(**parts.flags)):
        flags, index = dict(plan.flags), table.find_column(plan.flags.get("index"))
        # Inputs that repeat each other's steps, with no series key, are not interleaved.
        step_count = sum(
            c.distinct_count for t in tables for c in t.match_columns([flags.get("index")])
        )
        is_repeated = index and 1.5 * index.distinct_count < step_count
        is_keyed = request.options.by or request.options.issued or request.options.long
        other_flags = flags.keys() - {"gains", "keep", "target", "columns"}
        if is_repeated and not is_keyed and other_flags == {"index", "sort"}:
            del flags["sort"], flags["index"]
        yield parts | replace(plan, flags=flags)


def _explain_parts(stacked: TableProfile, tables: Sequence[TableProfile], request: Request) -> str:
    """Return why `tables` are the parts of one table, or "" if nothing shows it."""
    files, free = stacked.match_columns([FILE_KEY])[0], stacked.list_free_columns(request.options)
    if any(_names_experts_within(key, files, stacked, request) for key in free):
        return "a column names the experts"
    times = stacked.match_columns([request.options.index]) or filter(is_time, free)
    time = min(times, key=lambda column: get_step_rank(column.name), default=None)
    if time is None or len({frozenset(table.header.names) for table in tables}) > 1:
        return ""
    if time.kind == "text" or Join(stacked, files, time).has_overlapping_ranges:
        return ""
    if is_clock(time) and _has_losses(request) and _are_consecutive_runs(stacked, files, request):
        return ""
    return f"each input has its own range of {time.name!r}"


def _names_experts_within(
    key: Column, files: Column, stacked: TableProfile, request: Request
) -> bool:
    """Return whether `key` names models, several in a file or each in a file for every series."""
    if key.kind != "text" or key.words.isdisjoint(words.MODEL_KEY_WORDS) or key.distinct_count < 2:
        return False
    is_varied = count_groups(files.codes, key.codes) >= 2 * files.distinct_count
    return is_varied or _find_file_series_key(stacked, request) is not None


def _are_consecutive_runs(stacked: TableProfile, files: Column, request: Request) -> bool:
    """Return whether files with disjoint clocks are runs: they share a step, or each one learns."""
    values = list_value_columns(stacked, request)
    join = find_join(stacked, files, list_key_columns(stacked, request, values), request)
    if (
        join.index is not None
        and not is_clock(join.index)
        and not join.index.name.startswith("index")
    ):
        return True
    return any(all(map(detect_trend, Join(stacked, files).split_curves(c))) for c in values[:4])


def _find_file_series_key(stacked: TableProfile, request: Request) -> Column | None:
    """Return a series key that is constant in each file, if several files share its values."""
    files, by = stacked.match_columns([FILE_KEY])[0], stacked.match_columns(request.options.by)
    for key in (*by, *stacked.list_free_columns(request.options)):
        is_named = key in by or (
            key.kind == "text" and key.words & (words.CASE_KEY_WORDS - words.REPEAT_WORDS)
        )
        is_constant = is_named and count_groups(files.codes, key.codes) == files.distinct_count
        if is_constant and 1 < key.distinct_count < files.distinct_count and key.texts is not None:
            return key
    return None


def _name_by_model(stacked: TableProfile, request: Request) -> Candidate:
    """Name files that each hold one model in one series by what their paths say besides it."""
    if (key := _find_file_series_key(stacked, request)) is None:
        return Candidate()
    paths, names = request.paths, []
    for path, name in zip(
        paths, name_experts(paths, request.options, ignore_arguments, True), strict=True
    ):
        labels = [
            label
            for column in request.profile(path).match_columns([key.name])
            for label in column.labels
        ]
        names.append(name.replace("".join(labels), "", 1).strip("/_-. "))
    if not (all(names) and 1 < len(set(names)) < len(names)):
        return Candidate()
    flags = {"names": tuple(names)} | ({} if request.options.by else {"by": (key.name,)})
    return Candidate(flags, why={key.name: "each model has a file for each of its values"})


def _plan_run_files(
    stacked: TableProfile, tables: list[TableProfile], request: Request
) -> Candidate | None:
    """Return the plan in which each file has one expert's losses, or None if it has several."""
    options, values = request.options, list_value_columns(stacked, request)
    if not values:
        return None
    stacked, (files, *values) = take_known_rows(
        stacked, [*stacked.match_columns([FILE_KEY]), *values], values
    )
    is_sampled = len(tables) > 1 and not options.stream and tables[0].row_count > 1
    keys = list_key_columns(stacked, request, values) * is_sampled
    join = find_join(stacked, files, keys, request) if is_sampled else Join(stacked, files)
    metrics = list_metrics(join, values, keys)
    if len(metrics) == 1:
        plan = plan_runs(join, metrics[0], request, is_sampled) | _resolve_resumed_runs(
            join, request
        )
        if join.index and not options.index and _have_other_steps(tables):
            plan = Candidate({"index": join.index.name}) | plan
        is_selected = len({*values} - {join.index, *join.by}) == 1
        return plan | Candidate({} if is_selected else {"columns": (metrics[0].name,)})
    if options.columns or not metrics or not _are_metrics(join, metrics):
        return None
    choices = {column.name: {"columns": (column.name,)} for column in metrics}
    return ask_for_metric("Each input is one run, with", {**choices})


def _have_other_steps(tables: Sequence[TableProfile]) -> bool:
    """Return whether `tables` differ in the columns that execution could take for the step."""
    return len({frozenset(c.name for c in table.columns if is_time(c)) for table in tables}) > 1


def _are_metrics(join: Join, columns: Sequence[Column]) -> bool:
    """Return whether `columns` are one run's metrics. Experts are of one size, and stay level."""
    header, names = join.table.header, [column.name for column in columns]
    if header.is_printed or integrations.detect_tool(header).is_one_run:
        return True
    groups = group_by_metric(names, counts_splits=True)
    if groups and len(groups[0]) < len(names) and (len(groups) > 1 or len(groups[0]) == 1):
        return True
    sizes = [size for c in columns if (size := np.nansum(np.abs(c.values)) / c.known.sum()) > 0]
    is_mixed = bool(sizes and max(sizes) > 10 * min(sizes))
    return is_mixed or any(all(map(detect_trend, join.split_curves(c))) for c in columns)


def _resolve_resumed_runs(join: Join, request: Request) -> Candidate:
    """Let the last value count, where a run repeats some steps but does not start afresh."""
    tool = integrations.detect_tool(join.table.header)
    if (
        join.index is None
        or request.options.duplicates
        or tool.duplicates
        or tool.appends_on_resume
    ):
        return Candidate()
    curves = Join(join.table, join.experts, None, join.by).split_curves(join.index)
    if not (join.duplicate_count and join.counts_up) or any(c[0] in c[1:] for c in curves):
        return Candidate()
    why = {join.index.name: "a run logs some steps again, as when it resumes from a checkpoint"}
    return Candidate({"duplicates": "last"}, why=why)
