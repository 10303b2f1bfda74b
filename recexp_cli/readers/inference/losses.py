"""Whole plans for one table of losses, scores or metrics, wide or long."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from recexp_cli.data.groups import Integers, compute_group_codes, count_groups
from recexp_cli.data.trend import detect_learning_trend, detect_trend
from recexp_cli.readers import integrations
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.descriptors import are_of_two_scales, find_non_experts
from recexp_cli.readers.inference.experts import list_value_columns
from recexp_cli.readers.inference.joins import (
    Join,
    express_join,
    find_join,
    list_key_columns,
    list_metrics,
)
from recexp_cli.readers.inference.long import is_expert_key_name
from recexp_cli.readers.inference.metrics import (
    Measurements,
    ask_for_metric,
    get_name_direction,
    group_by_metric,
    infer_direction,
    is_metric_name,
)
from recexp_cli.readers.inference.panel import is_time
from recexp_cli.readers.inference.plan import Candidate, Conflict, Flags, Request
from recexp_cli.readers.inference.profile import Column, TableProfile
from recexp_cli.readers.inference.timing import infer_timing
from recexp_cli.readers.names import ColumnFinder, quote_text
from recexp_cli.readers.parsing import conventions
from recexp_cli.text import ignore_arguments

_MAX_EXPERT_KEYS, _MAX_METRICS = 4, 40


def propose_losses(table: TableProfile, request: Request) -> Iterator[Candidate]:
    """Yield the plan in which the values of `table` are losses or scores."""
    options = request.options
    values = list_value_columns(table, request)
    is_open = table.row_count > 1 and not (options.stream or "layout" in request.allowed)
    if integrations.detect_tool(table.header).has_column_per_run and not options.long:
        yield _plan_panel_export(table, request)
    elif is_open and (key := find_metric_key(table, request)):
        if (plan := choose_metric_label(table, request, key)).conflict is None:
            request = request.bind_flags(**plan.flags)
            plan |= next(propose_losses(take_chosen_rows(table, request), request))
        yield plan
    elif is_open and (folds := exclude_summary_rows([table], request)):
        (table,), plan = folds
        yield next(propose_losses(table, request)) | plan
    elif options.long:
        yield _plan_given_long(table, request, is_open)
    else:
        long_plan = _plan_long(table, request, values) if is_open and values else None
        yield long_plan or _plan_wide(table, request, values)


def exclude_summary_rows(
    tables: list[TableProfile], request: Request
) -> tuple[list[TableProfile], Candidate] | None:
    """Return `tables` without rows such as mean and std among numbered folds, and the --where."""
    if request.options.saved or not all(table.is_complete for table in tables):
        return None  # The --where lists the folds, so all must be known.
    for key in tables[0].list_free_columns(request.options):
        if not (key.words & words.REPEAT_WORDS and key.labels):
            continue
        parts = [
            column
            for table in tables
            for column in table.match_columns([key.name])
            if column.labels
        ]
        labels = dict.fromkeys(label for column in parts for label in column.labels)
        folds = [label for label in labels if any(map(str.isdigit, label))]
        is_summary = [words.split_words(x) & words.SUMMARY_WORDS for x in {*labels} - {*folds}]
        if len(parts) == len(tables) and len(folds) > 1 and is_summary and all(is_summary):
            rows = (np.flatnonzero(np.isin(np.asarray(c.texts, str), folds)) for c in parts)
            where = (*request.options.where, *((key.name, label) for label in folds))
            plan = Candidate({"where": where}, why={key.name: "its other rows are summaries"})
            return list(map(TableProfile.take_rows, tables, rows, strict=True)), plan
    return None


def _plan_given_long(table: TableProfile, request: Request, is_open: bool) -> Candidate:
    """Return the keys, if they are open, and the direction for the user's --long."""
    if len(columns := table.match_columns(request.options.long or ())) != 2:
        return Candidate()
    table, (experts, value) = take_known_rows(table, columns, columns[1:])
    keys = list_key_columns(table, request, [value]) if is_open else []
    join = find_join(table, experts, keys, request) if keys else Join(table, experts)
    return plan_runs(join, value, request, bool(keys))


def take_known_rows(
    table: TableProfile, columns: Sequence[Column], values: Sequence[Column]
) -> tuple[TableProfile, list[Column]]:
    """Return the rows of `table` that have any of `values`, and `columns` in those rows."""
    is_known = np.any([column.known for column in values], axis=0)
    if is_known.all() or not is_known.any():
        return table, list(columns)
    known = table.take_rows(np.flatnonzero(is_known))
    return known, [known.columns[table.columns.index(column)] for column in columns]


def plan_runs(join: Join, value: Column, request: Request, is_sampled: bool = True) -> Candidate:
    """Return the keys of `join`, if `is_sampled`, and the direction of the metric `value`."""
    are_runs = join.index is None or (join.index.kind == "number" and join.counts_up)
    values = Measurements(join.table, [value], join.split_curves(value), are_runs)
    plan = Candidate(reason=f"{quote_text(value.name)} holds each expert's losses")
    plan |= express_join(join, request) if is_sampled else Candidate()
    return plan | infer_direction([value.name], request, values)


def find_metric_key(table: TableProfile, request: Request) -> Column | None:
    """Return the free column that says which metric, or which split, each row's value is of."""
    options = replace(request.options, columns=())
    is_one_metric = options.long or [*map(is_metric_name, request.options.columns)] == [True]
    if not is_one_metric and len(list_value_columns(table, request.bind_flags(columns=()))) > 1:
        return None
    # Beside a column such as accuracy, metrics in a key are settings, such as the training loss.
    chosen = table.match_columns((options.long or request.options.columns)[-1:])
    is_stated = any(is_metric_name(c.name) and not c.words & {"loss", "error"} for c in chosen)
    for key in table.list_free_columns(options):
        if key.kind == "text" and 1 < len(key.labels) <= table.row_count / 2:
            if is_stated and not any(
                words.split_words(label) & words.DATA_SPLIT_WORDS for label in key.labels
            ):
                continue
            groups = group_by_metric(key.labels[:_MAX_METRICS], counts_splits=True)
            is_named = conventions.is_metric_name(key.name) and key.words != {"variable"}
            are_metrics = len(groups) > 1 and 2 * len(groups) > min(len(key.labels), _MAX_METRICS)
            if is_named or (
                are_metrics and not key.words & (words.RUN_KEY_WORDS - {"variable", "name"})
            ):
                return key
    return None


def choose_metric_label(table: TableProfile, request: Request, key: Column) -> Candidate:
    """Return the --where for the label of `key` that --columns names, or else ask for one."""
    options = request.options
    choices: dict[str, Flags] = {
        label: {"where": (*options.where, (key.name, label))} for label in key.labels
    }
    indices = ColumnFinder(key.labels, "").find_by_name(",".join(options.columns))
    if len(indices) != 1 or table.match_columns(options.columns):
        return ask_for_metric(f"Column {quote_text(key.name)} has", choices)
    return Candidate({**choices[key.labels[indices[0]]], "columns": ()})


def take_chosen_rows(table: TableProfile, request: Request) -> TableProfile:
    """Return the rows of `table` that pass the --where which `choose_metric_label` added."""
    name, label = request.options.where[-1]
    return table.take_rows(np.flatnonzero(table.match_columns([name])[0].texts == label))


def _plan_panel_export(table: TableProfile, request: Request) -> Candidate:
    """Return the plan for an export whose columns are named "run - metric"."""
    header = replace(table.header)
    tool = integrations.detect_tool(header)
    options = tool.adapt_options(header, request.options, ignore_arguments)
    values = list_value_columns(table, replace(request, options=options))
    metrics = list(dict.fromkeys(column.name.rpartition(" - ")[2] for column in values))
    if len(metrics) > 1 and not options.columns and "layout" not in request.allowed:
        return ask_for_metric("The runs have", {name: {"columns": (name,)} for name in metrics})
    curves = [column.values for column in values]
    return infer_direction(metrics, request, Measurements(table, values, curves, are_runs=True))


def _rank_expert_key(key: Column) -> tuple[int, ...]:
    """Return a sort key for how likely `key` names the experts. It starts with 0 if named so."""
    is_named = bool(key.words & words.RUN_KEY_WORDS) or is_expert_key_name(key)
    is_case = bool(key.words & words.CASE_KEY_WORDS)
    rank = 2 if is_case else 0 if is_named else 1
    # model precedes solver, then run; and model_name precedes model_family.
    specific = key.words - words.WEAK_KEY_WORDS - {"id"}
    tier = 0 if specific & words.MODEL_KEY_WORDS else 1 if specific else 2
    order = (tier, len(specific) > 1) if rank == 0 else (0, 0)
    return rank, key.kind != "text", *order, key.distinct_count


def _plan_long(table: TableProfile, request: Request, values: list[Column]) -> Candidate | None:
    """Return the plan in which a key names each row's expert, if the experts share their rounds."""
    if len(request.options.columns) > 1 or (request.options.columns and len(values) > 1):
        return None
    table, values = take_known_rows(table, values, values)
    keys = list_key_columns(table, request, values)
    candidates = [key for key in keys if key.kind in ("text", "number") and key.distinct_count > 1]
    candidates = [key for key in candidates if _may_name_experts(key, values, keys, request)]
    plans: dict[Column, Candidate] = {}
    for experts in sorted(candidates, key=_rank_expert_key)[:_MAX_EXPERT_KEYS]:
        if not all(_are_rival_keys(key, experts) for key in plans):
            break
        others = [key for key in keys if key is not experts]
        join = find_join(table, experts, others, request)
        metrics = list_metrics(join, values, keys)
        if metrics and _is_long(join, metrics):
            plans[experts] = _plan_metric(join, metrics, request)
    if len(plans) < 2 or any(plan.conflict for plan in plans.values()):
        return next(iter(plans.values()), None)
    names = " or ".join(quote_text(key.name) for key in plans)
    message = f"It is not clear whether {names} names the experts."
    fixes = tuple(plan.flags for plan in plans.values())
    return Candidate(conflict=Conflict("ambiguous", message, fixes))


def _are_rival_keys(first: Column, second: Column) -> bool:
    """Return whether both keys are named as a model is, and `second` splits `first` further."""
    is_tied = _rank_expert_key(first)[:-1] == _rank_expert_key(second)[:-1]
    is_named = all(key.words & words.MODEL_KEY_WORDS for key in (first, second))
    return is_tied and is_named and count_groups(first.codes, second.codes) > first.distinct_count


def _may_name_experts(
    key: Column, values: Sequence[Column], keys: Sequence[Column], request: Request
) -> bool:
    """Return whether the names leave it possible that `key`, and not `values`, has the experts."""
    metrics = [column for column in values if column not in keys]
    if is_time(key):
        return False
    has_metric_name = any(get_name_direction(column.name) for column in metrics)
    if _rank_expert_key(key)[0] == 0:
        return len(metrics) == 1 or has_metric_name or key.distinct_count == len(key.values)
    if len(metrics) > 1:
        return len(group_by_metric((column.name for column in metrics), False)) == len(metrics)
    return has_metric_name or not request.options.columns


def _is_long(join: Join, metrics: Sequence[Column]) -> bool:
    """Return whether the rows bear out that `join.experts` names experts."""
    experts = join.experts
    is_named = _rank_expert_key(experts)[0] == 0
    curves = chain.from_iterable(join.split_curves(column)[:4] for column in metrics)
    if join.index is None:  # The rows are paired in order.
        is_even = np.ptp(np.bincount(experts.codes)) == 0 or not join.table.is_complete
        is_even |= len(metrics) == 1 and bool(experts.words & words.MODEL_KEY_WORDS)
        return is_named and _is_model_key(experts) and (is_even or all(map(detect_trend, curves)))
    if experts.kind != "text" and not is_named:
        is_metric = any(is_metric_name(c.name) for c in metrics) or any(map(detect_trend, curves))
        return join.is_shared and join.counts_up and is_metric
    return join.is_shared or (is_named and join.has_overlapping_ranges)


def _is_model_key(key: Column) -> bool:
    """Return whether `key` is certainly of experts. If no label repeats, it may be of cases."""
    if key.distinct_count == len(key.values):
        return bool(key.words & words.MODEL_KEY_WORDS)
    return key.kind == "text"


def _plan_metric(join: Join, metrics: Sequence[Column], request: Request) -> Candidate:
    """Return the plan for the long table of `join`, whose columns of values are `metrics`."""
    key = join.experts.name
    why = {key: "its labels share their rounds, so each is an expert"}
    if len(metrics) == 1:
        flags = {"long": (key, metrics[0].name)} | (
            {"columns": ()} if request.options.columns else {}
        )
        return Candidate(flags, why=why) | plan_runs(join, metrics[0], request.bind_flags(**flags))
    names = [column.name for column in metrics]
    if not any(map(is_metric_name, names)) and join.index is None:
        values = Measurements(join.table, metrics, [column.values for column in metrics])
        plan = Candidate({"across": key}, why={key: "it names the expert of each row"})
        return plan | infer_direction(names, request, values)
    cause = f"Each {quote_text(key)} has"
    return ask_for_metric(cause, {name: {"columns": (name,)} for name in names})


def _plan_wide(table: TableProfile, request: Request, values: list[Column]) -> Candidate:
    """Return the plan in which each of `values` is an expert, unless it evidently is not."""
    options = request.options
    is_bound = options.columns or options.names or "not-an-expert" in request.allowed
    excluded = {} if is_bound else find_non_experts(values)
    experts = [column for column in values if column.name not in excluded]
    names = tuple(column.name for column in experts)
    if not is_bound and (conflict := _check_comparable(table, request, experts)):
        return conflict
    flags = {"keep": (*options.keep, *excluded)} if excluded else {}
    plan = Candidate(
        flags, reason="the columns are losses", why=excluded, confirm={"columns": names}
    )
    plan |= _merge_alternate_rows(table, request, experts) or infer_timing(
        table, request, None, experts
    )
    measurements = Measurements(table, experts, [column.values for column in experts])
    return plan | infer_direction(names, request, measurements)


def _check_comparable(
    table: TableProfile, request: Request, columns: Sequence[Column]
) -> Candidate | None:
    """Return a conflict if `columns` measure different things."""
    if "layout" not in request.allowed and (groups := _group_metrics(table, columns)):
        return ask_for_metric(
            "The columns are", {group[0]: {"columns": (*group,)} for group in groups}
        )
    message = (
        "The columns are too unlike in size to be the losses of experts. Name the experts with "
        "--columns, and if they are forecasts, their outcome with --target."
    )
    return (
        Candidate(conflict=Conflict("not-an-expert", message))
        if are_of_two_scales(columns)
        else None
    )


def _group_metrics(table: TableProfile, columns: Sequence[Column]) -> list[list[str]]:
    """Return the names of `columns` by metric, or nothing if they are of one metric."""
    names = [column.name for column in columns]
    groups = group_by_metric(names, counts_splits=False)
    if len(groups) < 2 and len(by_split := group_by_metric(names, counts_splits=True)) > 1:
        groups = by_split if any(detect_trend(column.values) for column in columns) else []
    if len(groups) < 2 and 1 < len(columns) <= _MAX_METRICS:
        is_one_run = integrations.detect_tool(table.header).is_one_run
        # In training, a loss falls while a score rises.
        if is_one_run or {detect_learning_trend(column.values) for column in columns} == {1, -1}:
            groups = [[name] for name in names]
    return groups if len(groups) > 1 else []


def _merge_alternate_rows(
    table: TableProfile, request: Request, experts: Sequence[Column]
) -> Candidate | None:
    """Return the flags that merge the rows of a step, if each expert has one value among them."""
    options = request.options
    if options.duplicates or options.stream or all(column.known.all() for column in experts):
        return None
    has_value = np.any([column.known for column in experts], axis=0)
    for step in table.match_columns([options.index]) or filter(
        is_time, table.list_free_columns(options)
    ):
        rounds = compute_group_codes(
            step.codes, *(key.codes for key in table.match_columns(options.by))
        )
        is_split = _count_repeats(rounds[has_value]) > 1 and step.known[has_value].all()
        if is_split and not any(_count_repeats(rounds[column.known]) for column in experts):
            flags = {"duplicates": "last"} | ({} if options.index else {"index": step.name})
            return Candidate(flags, why={step.name: "each expert has a row of its own for it"})
    return None


def _count_repeats(codes: Integers) -> int:
    return max(0, len(codes) - count_groups(codes))
