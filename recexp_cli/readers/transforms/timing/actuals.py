"""--actuals: open the table of outcomes, and bind its columns to the keys of the forecasts."""

import os
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import EmptyInputError, RecexpError, UsageError
from recexp_cli.readers.names import ColumnFinder, format_names, normalize_name, quote_text
from recexp_cli.readers.parsing.numbers import CellType
from recexp_cli.readers.parsing.table import Report, Table
from recexp_cli.readers.transforms.roles import (
    Roles,
    fill_missing_names,
    find_step_column,
    guess_roles,
    match_columns,
)
from recexp_cli.readers.transforms.timing.composite import add_composite_index
from recexp_cli.readers.transforms.timing.join import Actuals
from recexp_cli.text import ignore_arguments
lazy from recexp_cli.readers.formats.memory import read_memory_table

type InputOpener = Callable[[str, ReadOptions, Report, ExitStack], Table]

_DEFAULT_TARGET = "(outcome)"


def read_actuals(
    forecasts: Table, options: ReadOptions, report: Report, open_input: InputOpener
) -> tuple[Actuals, ReadOptions]:
    """Return the outcomes for `forecasts`, and `options` with the target and the index named."""
    options = replace(options, index=_find_forecast_index(forecasts, options))
    with ExitStack() as resources:
        try:
            table = open_actuals(options, report, open_input, resources)
        except EmptyInputError as error:
            if not options.saved:
                raise
            report(f"{error} No outcomes have come.")
            table, report = _make_empty_table(options), ignore_arguments
        roles, keys = _assign_roles(table, options)
        assert roles.target is not None
        options = replace(options, target=options.target or table.names[roles.target])
        actuals = Actuals(table, roles, keys, options, report)
    key_names = [table.names[column] for column in (roles.index, *roles.by) if column is not None]
    method = "row by row" if actuals.is_positional else f"on {format_names(key_names)} (see --on)"
    target = quote_text(table.names[roles.target])
    report(f"{table.source_name}: outcomes in {target}, matched {method}.")
    finder = ColumnFinder([options.target or ""], "")
    kept = {name for name in options.keep if finder.find_by_name(name)}
    if kept and not match_columns(forecasts, list(kept)):
        actuals.keeps_target = True
        options = replace(options, keep=tuple(name for name in options.keep if name not in kept))
    return actuals, options


def open_actuals(
    options: ReadOptions, report: Report, open_input: InputOpener, resources: ExitStack
) -> Table:
    """Open `options.actuals`: a path, a table in memory, or a sequence of outcomes."""
    if isinstance(options.actuals, str | os.PathLike):
        path = os.fspath(options.actuals)
        text_options = ReadOptions(encoding=options.encoding, decimal=options.decimal)
        try:
            table = open_input(path, text_options, report, resources)
        except UsageError:  # These flags apply to the forecasts only.
            if text_options == ReadOptions() or path == "-":
                raise
            table = open_input(path, ReadOptions(), report, resources)
    else:
        table = read_memory_table(_wrap_sequence(options.actuals, options.target))
        table.source_name = "the actuals"
        if not table.names:
            raise EmptyInputError("The actuals have no columns.")
    fill_missing_names(table)
    return add_composite_index(table, options.index)


def _wrap_sequence(actuals: Any, target: str | None) -> Any:
    """Return a flat sequence of outcomes as a table of one column, and anything else unchanged."""
    is_list = isinstance(actuals, list | tuple) and all(
        cell is None or np.isscalar(cell) for cell in actuals
    )
    is_array = isinstance(actuals, np.ndarray) and actuals.ndim == 1 and not actuals.dtype.names
    return {target or _DEFAULT_TARGET: actuals} if is_array or (is_list and actuals) else actuals


def _make_empty_table(options: ReadOptions) -> Table:
    """Return a table with no rows and the header that `options` expect."""
    names = [options.target or _DEFAULT_TARGET, options.index, *(name for _, name in options.on)]
    header = list(dict.fromkeys(filter(None, names)))
    cell_types: list[CellType] = ["unknown"] * len(header)
    first_row: list[str | None] = [None] * len(header)
    return Table("the actuals", header, first_row, cell_types, lambda *_: iter(()), lambda: None)


def _find_forecast_index(forecasts: Table, options: ReadOptions) -> str | None:
    """Return --index, or else the key of --on that is not in --by, or else the step column."""
    fill_missing_names(forecasts)
    index = options.index
    bound = {normalize_name(name or "") for name in (index, options.target, *options.by)}
    for name in (name for name, _ in options.on if normalize_name(name) not in bound):
        if index is not None:
            raise UsageError(
                f"--on names {quote_text(name)}, which is neither the index nor in --by."
            )
        finder = ColumnFinder(forecasts.names, forecasts.source_name)
        index = forecasts.names[finder.require_column(name, "--on")]
    if index is not None:
        return index
    names = [*options.by, *options.drop, *(options.long or ()), options.issued or ""]
    step = _find_free_step(forecasts, match_columns(forecasts, names))
    return None if step is None else forecasts.names[step]


def _find_free_step(table: Table, bound: Collection[int | None]) -> int | None:
    roles = enumerate(guess_roles(table, ReadOptions()))
    return find_step_column(table, [c for c, role in roles if role != "value" and c not in bound])


def _assign_roles(table: Table, options: ReadOptions) -> tuple[Roles, list[int]]:
    """Return the roles in the actuals `table`, and the indices in --by of the keys that it has."""
    finder = ColumnFinder(table.names, table.source_name)
    renamed = {normalize_name(name): finder.require_column(on, "--on") for name, on in options.on}

    def find_column(name: str) -> int | None:
        return renamed.get(normalize_name(name), next(iter(finder.find_by_name(name)), None))

    keys = {i: c for i, name in enumerate(options.by) if (c := find_column(name)) is not None}
    roles = Roles(by=list(keys.values()), target=find_column(options.target or _DEFAULT_TARGET))
    roles.filters = [
        (c, text) for name, text in options.where if (c := find_column(name)) is not None
    ]
    if options.index is not None:
        index, bound = find_column(options.index), {*roles.by, roles.target}
        roles.index = _find_free_step(table, bound) if index is None else index
    if roles.target is None:
        roles.target = _find_only_value(table, roles, options)
    roles.labels = [column for column in range(len(table.names)) if column != roles.target]
    return roles, list(keys)


def _find_only_value(table: Table, roles: Roles, options: ReadOptions) -> int:
    """Return the one column of `table` that can hold the outcomes."""
    bound = {roles.index, *roles.by, *(column for column, _ in roles.filters)}
    free = {c: role for c, role in enumerate(guess_roles(table, ReadOptions())) if c not in bound}
    values, words = ([c for c in free if free[c] == role] for role in ("value", "word"))
    candidates = (words or values) if options.target_is_label else (values or words)
    if len(candidates) == 1:
        return candidates[0]
    if options.target is not None:
        finder = ColumnFinder(table.names, table.source_name)
        return finder.require_column(options.target, "--target")
    raise RecexpError(
        f"{table.source_name} has {'several columns' if candidates else 'no column'} that could "
        f"hold the outcomes. Name one with --target: its columns are {format_names(table.names)}.",
        [flag for column in candidates[:1] for flag in ("--target", table.names[column])],
    )
