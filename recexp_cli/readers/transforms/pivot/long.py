"""--long: a table with one row for each expert and step, and with --level for each component."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.rounds import Cells, ReadOptions, RoundBatch
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.names import ColumnFinder, quote_text, sanitize_name
from recexp_cli.readers.parsing.blocks import to_text_list
from recexp_cli.readers.parsing.codes import LabelEncoder, PairEncoder
from recexp_cli.readers.parsing.numbers import classify_cell
from recexp_cli.readers.parsing.table import Report, Table
from recexp_cli.readers.transforms.filters import normalize_cell
from recexp_cli.readers.transforms.parts.names import round_level
from recexp_cli.readers.transforms.pivot.grid import PivotGrid
from recexp_cli.readers.transforms.pivot.steps import StepAssigner
from recexp_cli.readers.transforms.pivot.wide import (
    build_wide_table,
    read_long_rows,
    reject_next_flag,
)
from recexp_cli.readers.transforms.roles import (
    add_step_role,
    assign_roles,
    expects_losses,
    fill_missing_names,
    match_columns,
)
from recexp_cli.readers.transforms.runs import RunCleaner


def _normalize_level(text: str | None) -> str | int | float:
    return round_level(key) if isinstance(key := normalize_cell(text), float) else key


class _ExpertEncoder:
    """Maps each row to its column of the wide table: `model`, or with a level `model_q0.1`."""

    def __init__(self, names: list[str], column: str, is_class: bool) -> None:
        self._names, self._column, self._is_class = names, column, is_class
        self._models = LabelEncoder(sanitize_name, to_text_list)
        self._levels = LabelEncoder(normalize_cell if is_class else _normalize_level, to_text_list)
        self._pairs = PairEncoder()

    def encode_rows(
        self, cells: list[Cells], format_location: Callable[[int], str]
    ) -> NDArray[np.int64]:
        """Return the wide column index of each row of `cells`,
        and append new columns to the names.
        """
        models = self._models.encode_cells(cells[0])
        if "" in self._models.code_by_key:
            row = int((models == self._models.code_by_key[""]).argmax())
            raise RecexpError(
                f"{format_location(row)}: column {quote_text(self._column)} is empty, "
                "so the row has no expert."
            )
        if len(cells) == 1:
            self._names += map(sanitize_name, self._models.names[len(self._names) :])
            return models
        levels = self._levels.encode_cells(cells[1])
        columns, first_rows = self._pairs.encode_pairs(models, levels)
        self._names += map(
            self._format_name,
            models[first_rows].tolist(),
            levels[first_rows].tolist(),
            strict=False,
        )
        return columns

    def _format_name(self, model: int, level: int) -> str:
        name, component = (
            sanitize_name(self._models.names[model]),
            sanitize_name(self._levels.names[level]),
        )
        if self._is_class:
            return f"{name}_{component}" if component else name
        return (
            name if classify_cell(component) == "missing" else f"{name}_q{component.lstrip('qQ')}"
        )


def _reject_shared_columns(finder: ColumnFinder, columns: set[int], options: ReadOptions) -> None:
    """Raise `UsageError` if another flag names one of the `columns` of --long."""
    keys = [(flag, getattr(options, flag)) for flag in ("target", "index", "issued", "level")]
    for flag, name in (*keys, *product(["by"], options.by)):
        if columns.intersection(finder.find_by_name(name or "")):
            raise UsageError(f"--long and --{flag} name the same column.")


class LongRows:
    """The column roles of a long table, and the options that remain for the wide table."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        assert options.long is not None
        fill_missing_names(table)
        finder = ColumnFinder(table.names, table.source_name)
        name, value = (finder.require_column(column_name, "--long") for column_name in options.long)
        if name == value:
            raise UsageError("--long needs two different columns, as in --long run,value.")
        name_columns = (
            [name]
            if options.level is None
            else [name, finder.require_column(options.level, "--level")]
        )
        target = options.target
        if options.actuals is not None and value in finder.find_by_name(target or ""):
            # The value column of the actuals has the same name as that of the forecasts.
            target = None
        _reject_shared_columns(finder, {name, value}, replace(options, target=target))
        # --target and --drop may name columns of the table, or values of the NAME column.
        drop = tuple(pattern for pattern in options.drop if finder.find_by_name(pattern))
        target = target if finder.find_by_name(target or "") else None
        columns = (table.names[value],)
        long_options = replace(options, columns=columns, drop=drop, target=target, values="experts")
        roles = assign_roles(table, long_options)
        # The name columns are read last and then dropped, because the wide columns carry the names.
        kept = match_columns(table, options.keep)
        roles.labels = sorted({*roles.labels}.difference(set(name_columns) - kept))
        roles = add_step_role(table, roles, excluded=name_columns)
        self._read_roles = replace(roles, labels=[*roles.labels, *name_columns])
        self.table, self.roles = table, roles
        self._long_options, self.name_columns = long_options, name_columns
        remaining_drop = tuple(pattern for pattern in options.drop if pattern not in drop)
        self.wide_options = replace(
            options, long=None, level=None, where=(), keep=(), drop=remaining_drop
        )

    def read_batches(self, names: list[str]) -> Iterator[tuple[RoundBatch, NDArray[np.int64]]]:
        """Yield each batch with its rows' expert indices. New experts are appended to `names`."""
        table, name_columns, label_count = self.table, self.name_columns, len(self.roles.labels)
        experts = _ExpertEncoder(
            names, table.names[name_columns[0]], self._long_options.components == "classes"
        )
        for rows in read_long_rows(
            table, self._read_roles, self._long_options, excluded=name_columns
        ):
            rows.labels, cells = rows.labels[:label_count], rows.labels[label_count:]
            yield rows, experts.encode_rows(cells, rows.format_location)


def pivot_long_table(
    table: Table, options: ReadOptions, report: Report, resources: ExitStack
) -> tuple[Table, ReadOptions]:
    """Return `table` pivoted to wide form, and the options that remain to apply to it."""
    reject_next_flag(options, "--long")
    long = LongRows(table, options)
    roles, wide_options = long.roles, replace(long.wide_options, duplicates=None)
    if expects_losses(options):
        table.metric = table.metric or table.names[roles.values[0]]
        if options.duplicates == "last" and roles.index is not None and not roles.by:
            cleaner = RunCleaner(options, report)
            long.table = cleaner.clean_long_table(table, roles, long.name_columns[0])
    steps = StepAssigner(table, roles, options, report)
    grid = PivotGrid(
        table.source_name,
        roles.build_schema(table).labels,
        steps,
        options.duplicates,
        report,
        resources,
    )
    for rows, experts in long.read_batches(grid.experts):
        grid.add_rows(rows, experts)
    batches = grid.finish_rounds()
    if not grid.experts:
        if not options.saved:
            raise RecexpError(f"{table.source_name} has no rows, so --long finds no experts.")
        wide_options = replace(wide_options, columns=(), values="features", drop=())
    if steps.may_be_misaligned():
        raise RecexpError(
            f"{table.source_name}: the experts have different numbers of rows, and no "
            "column is known "
            "to hold the step. Name it with --index."
        )
    return build_wide_table(grid, batches, table, roles, options, report), wide_options
