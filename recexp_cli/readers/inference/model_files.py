"""Whole plans for files of forecasts that each hold one model, or a few."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.actuals import attach_actuals
from recexp_cli.readers.inference.experts import Fit, list_value_columns, select_forecasts
from recexp_cli.readers.inference.forecasts import propose_forecasts
from recexp_cli.readers.inference.long import is_repeated
from recexp_cli.readers.inference.metrics import is_metric_name
from recexp_cli.readers.inference.panel import is_time
from recexp_cli.readers.inference.plan import GIVEN, WEAK, Candidate, Conflict, Request
from recexp_cli.readers.inference.profile import Column, TableProfile, concatenate_profiles
from recexp_cli.readers.inference.target import is_target_name
from recexp_cli.readers.inference.timing import infer_timing
from recexp_cli.readers.names import format_names
from recexp_cli.readers.transforms.pivot.files import name_experts
from recexp_cli.text import ignore_arguments

# The column that is added to name each row's input.
FILE_KEY = "(file)"


def stack_files(tables: Sequence[TableProfile], request: Request) -> TableProfile:
    """Return the shared columns of `tables` end to end, with a column `FILE_KEY`.

    If each names its values in its own way, the likeliest get the name that the first uses.
    """
    columns = [_list_own_values(table, tables, request) for table in tables]
    if all(columns):
        name = columns[0][0].name
        tables = [
            replace(
                table,
                columns=tuple(
                    replace(c, name=name) if c is file_columns[0] else c
                    for c in table.columns
                    if c is file_columns[0] or c.name != name
                ),
            )
            for table, file_columns in zip(tables, columns, strict=True)
        ]
    return concatenate_profiles(tables, FILE_KEY, [table.header.source_name for table in tables])


def _list_own_values(
    table: TableProfile, tables: Sequence[TableProfile], request: Request
) -> list[Column]:
    """Return the columns of values that some of `tables` lack, likeliest forecast first."""
    columns = [
        c
        for c in list_value_columns(table, request)
        if not all(t.find_column(c.name) for t in tables)
    ]
    return sorted(
        columns,
        key=lambda c: (is_target_name(c, table), not c.words & words.FORECAST_WORDS, c.is_integer),
    )


def propose_model_files(tables: Sequence[TableProfile], request: Request) -> Iterator[Candidate]:
    """Yield the plans in which `tables` forecast the same outcomes, or each has one forecast."""
    join = Candidate()
    if request.options.actuals is not None:
        tables, join = attach_actuals(tables, request)
        request = replace(request, options=request.bind_flags(**join.flags).options)
    members = _list_complete_tables(tables, request)
    stacked = stack_files(members, request)
    files = stacked.match_columns([FILE_KEY])[0]
    if request.options.actuals is not None and not _has_outcomes(stacked, request):
        # The sample has no outcomes, as when each file names its forecast after the target.
        yield join | Candidate(score=GIVEN) | infer_timing(tables[0], request, is_joined=True)
        return
    plans = list(propose_forecasts(stacked, request, files))
    if all(plan.score < 0 for plan in plans):
        plans = list(_propose_shared_target(stacked, files, request)) or plans
    for plan in plans:
        target = stacked.find_column(plan.flags.get("target", request.options.target))
        if FILE_KEY in plan.flags.get("by", ()):  # No column is a forecast of this target.
            continue
        if target is None or request.options.components:
            yield join | plan
        elif not _are_parts(tables, stacked, target, request):
            yield join | _select_columns(tables, target, plan, request)


def _has_outcomes(table: TableProfile, request: Request) -> bool:
    """Return whether `table` has the target, and another column that can forecast it."""
    target = table.find_column(request.options.target)
    return target is not None and bool({*list_value_columns(table, request)} - {target})


def _are_parts(
    tables: Sequence[TableProfile], stacked: TableProfile, target: Column, request: Request
) -> bool:
    """Return whether `tables` have the same several experts, for other values of `target`."""
    bound, files = request.bind_flags(target=target.name), stacked.match_columns([FILE_KEY])[0]
    names, *others = ({*_list_forecasts(table, target, bound)} for table in tables)
    if not others or any(other != names for other in others):
        return False
    is_copy = all(_is_copied(tables, name) for name in names)
    if len(names) < 2:
        return is_copy and not request.options.target
    return is_copy or files.distinct_count == 1 or not is_repeated(stacked, files, target)


def _is_copied(tables: Sequence[TableProfile], name: str) -> bool:
    """Return whether those of `tables` that have the column `name` have the same values in it."""
    first, *others = (
        column.values[column.known] for t in tables if (column := t.find_column(name))
    )
    return all(
        np.isin(values, first).sum() > 0.9 * min(len(values), len(first)) for values in others
    )


def _is_aligned(tables: Sequence[TableProfile], name: str) -> bool:
    """Return whether all `tables` have the column `name`, with equal values row by row."""
    values = [column.values.tobytes() for table in tables for column in table.match_columns([name])]
    return values == values[:1] * len(tables)


def _select_columns(
    tables: Sequence[TableProfile], target: Column, plan: Candidate, request: Request
) -> Candidate:
    """Return `plan` with the flags that select the forecasts of `target` in each of `tables`."""
    flags = dict(plan.flags)
    chosen = flags.pop("columns", ())
    if flags.get("index") == "index" and _is_aligned(tables, target.name):
        del flags["index"]  # Each file may number the same rows in its own way.
    plan, request = replace(plan, flags=flags), request.bind_flags(**flags)
    forecasts = [_list_forecasts(table, target, request) for table in tables]
    shared = [name for name in forecasts[0] if all(name in names for names in forecasts)]
    if not (varying := [name for name in shared if not _is_copied(tables, name)]):
        return plan | _express_own_forecasts(tables, forecasts, request)
    has_others = any(len(list_value_columns(table, request)) > 1 for table in tables)
    return plan | _choose_shared_forecast(varying, chosen) if has_others else plan


def _choose_shared_forecast(names: list[str], likeliest: Sequence[str]) -> Candidate:
    """Choose the only one of `names`, or the `likeliest` if it is named as a forecast, or ask."""
    named = [n for n in likeliest if n in names and words.split_words(n) & words.FORECAST_WORDS]
    if named or len(names) == 1:
        return Candidate({"columns": (*named, *names)[:1]})
    message = f"Each input has several forecasts: {format_names(names)}. Choose one with --columns."
    fixes = tuple({"columns": (name,)} for name in names[:2])
    return Candidate(conflict=Conflict("layout", message, fixes))


def _propose_shared_target(
    stacked: TableProfile, files: Column, request: Request
) -> Iterator[Candidate]:
    """Yield a plan for each column that all `files` repeat, beside a forecast on its scale."""
    values = list_value_columns(stacked, request)
    named = [c for c in values if c.words & words.FORECAST_WORDS and not is_metric_name(c.name)]
    for target in (column for column in values if named and column not in named):
        if is_repeated(stacked, files, target) and not Fit(target, named).is_remote.all():
            why = {target.name: "every input has the same values of it"}
            plan = Candidate({"target": target.name}, WEAK, f"{target.name!r} is the target", why)
            for rest in propose_forecasts(stacked, request.bind_flags(target=target.name), files):
                yield plan | replace(rest, score=0)


def _list_complete_tables(tables: Sequence[TableProfile], request: Request) -> list[TableProfile]:
    """Return the `tables` with the target and the time. The others are joined to these by row."""
    names = Counter(c.name for table in tables for c in table.columns if is_target_name(c, table))
    shared = (name for name, count in names.most_common(1) if 2 * count > len(tables))
    target = request.options.target or next(shared, None)
    candidates = [table for table in tables if table.find_column(target)] or list(tables)
    return [table for table in candidates if any(map(is_time, table.columns))] or candidates


def _find_renamed_outcomes(columns: Sequence[Column], target: Column) -> Iterator[Column]:
    """Yield the `columns` that stand beside a named forecast and hold the values of `target`."""
    others = [c for c in columns if c.words.isdisjoint(words.FORECAST_WORDS | words.MODEL_WORDS)]
    for column in others if len(others) < len(columns) else ():
        is_varied = 2 * column.distinct_count > min(target.distinct_count, len(column.values))
        if is_varied and np.isin(column.values, target.values).mean() > 0.8:
            yield column


def _list_forecasts(table: TableProfile, target: Column, request: Request) -> list[str]:
    """Return the names of the columns of `table` that forecast `target`, in their order."""
    columns = list_value_columns(table, request)
    # A file may have the outcomes under another name.
    outcomes = chain(
        (column for column in columns if is_target_name(column, table)),
        _find_renamed_outcomes(columns, target),
    )
    own_target = table.find_column(target.name) or (
        not request.options.columns and next(outcomes, None)
    )
    selected = select_forecasts(table, own_target, request)[0] if own_target else columns
    return [column.name for column in columns if column in selected]


def _express_own_forecasts(
    tables: Sequence[TableProfile], forecasts: Sequence[list[str]], request: Request
) -> Candidate:
    """Return the flags that select `forecasts`, each an expert by its own name or its file's."""
    options, columns = request.options, tuple(dict.fromkeys(chain.from_iterable(forecasts)))
    has_copies = 1 < len(columns) < len(tables) and all(
        _is_copied(tables, name) for name in columns
    )
    if has_copies or any(len(names) != 1 for names in forecasts):
        return Candidate({"columns": columns})
    flags = {}
    if any(len(list_value_columns(table, request)) > 1 for table in tables):
        flags["columns"] = columns
    # Without --names, columns that only some inputs have would be experts by their own names.
    selected = flags.get("columns") or (options.columns if len(columns) < len(tables) else ())
    if len(selected) > 1 and not options.names:
        flags["names"] = tuple(name_experts(request.paths, options, ignore_arguments, False))
    return Candidate(flags)
