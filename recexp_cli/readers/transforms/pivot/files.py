"""Join inputs side by side: each is one expert, or has a column for each of a few."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from recexp_cli.data.rounds import Cells, ReadOptions, RoundBatch
from recexp_cli.diagnostics import DataWarning
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers import integrations
from recexp_cli.readers.integrations.curves import format_metric_choices, suggest_metric
from recexp_cli.readers.integrations.tool import OpenedTable
from recexp_cli.readers.names import (
    ColumnFinder,
    format_names,
    quote_argument,
    quote_text,
    sanitize_name,
)
from recexp_cli.readers.parsing.conventions import canonicalize_name
from recexp_cli.readers.parsing.table import Report, Table
from recexp_cli.readers.transforms.batches import concatenate_batches
from recexp_cli.readers.transforms.chain import Opener
from recexp_cli.readers.transforms.pivot.grid import PivotGrid
from recexp_cli.readers.transforms.pivot.steps import StepAssigner
from recexp_cli.readers.transforms.pivot.wide import (
    build_wide_table,
    read_long_rows,
    reject_next_flag,
)
from recexp_cli.readers.transforms.roles import (
    Roles,
    add_step_role,
    assign_roles,
    expects_losses,
    fill_missing_names,
    list_missing_keys,
    restrict_options,
)
from recexp_cli.readers.transforms.runs import RunCleaner
lazy from recexp_cli.readers.parsing.arrow_arrays import cast_cells

_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|arrow|feather|gz|zst|bz2|xz))+$")


class FileJoin:
    """Joins inputs on the keys of the `lead` input, whose labels name those of the result.

    With `is_split`, each column of values is an expert under its own name.
    """

    def __init__(self, lead: Table, options: ReadOptions, report: Report, is_split: bool) -> None:
        reject_next_flag(options, "One file for each expert")
        duplicates = "last" if lead.is_printed else integrations.detect_tool(lead).duplicates
        options = replace(options, duplicates=options.duplicates or duplicates)
        self._lead, self._options, self._report, self._is_split = lead, options, report, is_split
        self._roles = add_step_role(lead, assign_roles(lead, restrict_options(lead, options)))
        self._labels = self._roles.build_schema(lead).labels
        steps = StepAssigner(lead, self._roles, options, report)
        self._grid = PivotGrid(lead.source_name, self._labels, steps, options.duplicates, report)
        self._cleaner = RunCleaner(options, report)
        # The lead's rows without values, which give their keys to forecasts that have none.
        self._lead_rows: list[RoundBatch] = []
        self._column_names: dict[str, None] = {}

    def join_inputs(
        self, paths: Sequence[str], openers: Sequence[Opener], lead_index: int
    ) -> OpenedTable:
        """Return the wide table of `paths`, and the options that remain to apply to it."""
        lead, options, grid = self._lead, self._options, self._grid
        grid.source_name += f" and {len(paths) - 1} more"
        experts = name_experts(paths, options, self._report, lead.is_printed)
        if not self._is_split:
            grid.experts = list(dict.fromkeys(experts))
            if expects_losses(options):
                lead.metric = lead.names[self._roles.values[0]]
        self._add_input(lead, experts[lead_index])
        for index, opener in enumerate(openers):
            if index != lead_index:
                with ExitStack() as resources:
                    self._add_input(opener(resources), experts[index])
        table = self._build_table()
        self._cleaner.report_runs(grid.source_name)
        table.diverged = self._cleaner.divergence.names
        # What no input has a column for may name an expert, or the target in --actuals.
        finder = ColumnFinder(list(self._column_names), grid.source_name)
        drop, keep = (
            tuple(pattern for pattern in patterns if not finder.find_by_pattern(pattern))
            for patterns in (options.drop, options.keep)
        )
        for pattern in () if options.saved_roles else options.columns:
            finder.require_columns(pattern, "--columns")
        return table, replace(options, columns=(), where=(), keep=keep, drop=drop, duplicates=None)

    def _add_input(self, table: Table, expert: str) -> None:
        options, grid, roles = self._options, self._grid, self._roles
        fill_missing_names(table)
        if (table.names, table.cell_types) != (self._lead.names, self._lead.cell_types):
            options = restrict_options(table, options)
            if not expects_losses(options):
                options = _omit_keys(options, list_missing_keys(table, options))
            roles = add_step_role(table, assign_roles(table, options))
        if not self._is_split:
            validate_one_value(table, roles)
            table = self._cleaner.clean_table(table, expert, roles)
        names = [table.names[column] for column in roles.values] if self._is_split else [expert]
        grid.experts += [name for name in names if name not in grid.experts]
        self._column_names |= dict.fromkeys(table.names)
        for rows in self._read_rows(table, roles, options):
            for column, name in enumerate(names):
                values = replace(rows, values=rows.values[:, column : column + 1])
                grid.add_rows(values, np.full(len(rows.values), grid.experts.index(name)))

    def _read_rows(self, table: Table, roles: Roles, options: ReadOptions) -> Iterator[RoundBatch]:
        """Yield the rows of `table` with the lead's label columns, and targets if it has them."""
        lead_roles, are_forecasts = self._roles, not expects_losses(self._options)
        batches = read_long_rows(table, roles, options)
        has_keys = (roles.index is None) == (lead_roles.index is None) and (
            len(roles.by) == len(lead_roles.by)
        )
        lacks_target = roles.target is None and lead_roles.target is not None
        if are_forecasts and (not has_keys or (lacks_target and roles.index is None)):
            batches = self._pair_with_lead(table, list(batches), lacks_target)
        else:
            validate_same_steps(table, roles, self._lead, self._grid.steps.name, self._report)
            sources = self._map_labels(table, roles)
            batches = (_select_labels(rows, sources) for rows in batches)
        for rows in batches:
            if lead_roles.target is None:
                rows.targets = None
            elif lacks_target:
                size = len(rows.values)
                rows.targets = [None] * size if options.target_is_label else np.full(size, np.nan)
            if table is self._lead and are_forecasts:
                self._lead_rows.append(replace(rows, values=np.empty((len(rows.values), 0))))
            yield rows

    def _map_labels(self, table: Table, roles: Roles) -> list[int | None]:
        """Return the index among the labels of `table` of each of the lead's labels, or None."""
        indices = {table.names[column]: index for index, column in enumerate(roles.labels)}
        lead_keys = self._roles.index, self._roles.issued, *self._roles.by
        for lead_key, key in zip(lead_keys, (roles.index, roles.issued, *roles.by), strict=True):
            if lead_key is not None and key is not None:
                indices[self._lead.names[lead_key]] = roles.labels.index(key)
        return list(map(indices.get, self._labels))

    def _pair_with_lead(
        self, table: Table, batches: list[RoundBatch], lacks_target: bool
    ) -> Iterator[RoundBatch]:
        """Yield `batches`, which lack the keys, with the labels of the lead's rows in order."""
        row_count, lead_count = (
            sum(len(rows.values) for rows in side) for side in (batches, self._lead_rows)
        )
        cause = f"{table.source_name} shares no key with {self._lead.source_name}"
        if row_count != lead_count:
            raise RecexpError(
                f"{cause}, and has {row_count:,} rows against {lead_count:,}, so they cannot be "
                "paired by row. Give both a column of times or ids."
            )
        if lacks_target:
            target = quote_text(self._options.target)
            text = f"{cause} and has no {target}, so nothing checks that their rows correspond."
            self._report(DataWarning("pairing", text, cause="no target"))
        if batches:
            labels = concatenate_batches(self._lead_rows).labels
            yield replace(concatenate_batches(batches), labels=labels)

    def _build_table(self) -> Table:
        """Return the wide table. Its labels, gathered as text, get the types of the lead."""
        lead, columns = self._lead, self._roles.labels
        batches, types = list(self._grid.finish_rounds()), {}
        for batch in batches:
            batch.labels = list(
                map(_try_cast, batch.labels, map(lead.types.get, columns), strict=True)
            )
            for column, cells in zip(columns, batch.labels, strict=True):
                if not (isinstance(cells, list) or _is_text(cells)):
                    types[column] = cells.type
        source = replace(lead, types=types)
        return build_wide_table(
            self._grid, iter(batches), source, self._roles, self._options, self._report
        )


def _omit_keys(options: ReadOptions, names: Sequence[str]) -> ReadOptions:
    """Return `options` without the target if in `names`, and without the keys if any is."""
    if options.target in names:
        options = replace(options, target=None)
    has_keys = {*names}.isdisjoint([options.index, options.issued, *options.by])
    return options if has_keys else replace(options, index=None, issued=None, by=())


def _select_labels(rows: RoundBatch, sources: Sequence[int | None]) -> RoundBatch:
    """Return `rows` with the label columns `sources` as text, and an empty one for each None."""
    empty = [None] * len(rows.values)
    labels = [empty if index is None else _try_cast(rows.labels[index], None) for index in sources]
    return replace(rows, labels=labels)


def _is_text(cells: Cells) -> bool:
    return isinstance(cells, list) or cells.type == "string"


def _try_cast(cells: Cells, data_type: Any) -> Cells:
    """Return `cells` as `data_type`, or as text for None, or unchanged if the cast fails."""
    if data_type is not None or not _is_text(cells):
        with suppress(ValueError):
            return cast_cells(cells, data_type)
    return cells


def validate_one_value(table: Table, roles: Roles) -> None:
    """Raise `UsageError` if `table`, which is one expert, has several columns of values."""
    if len(names := [table.names[column] for column in roles.values]) > 1:
        metric = suggest_metric(names)
        raise UsageError(
            f"Each input is one expert, but {table.source_name} has "
            f"{format_metric_choices(names)}. Choose one, as in --columns "
            f"{quote_argument(metric)}, or pass --stack to read the inputs end to end.",
            ["--columns", metric],
        )


def validate_same_steps(
    table: Table, roles: Roles, lead: Table, lead_step: str | None, report: Report
) -> None:
    """Raise `RecexpError` unless the step of `table` evidently counts as `lead_step` does."""
    step = roles.build_schema(table).index
    names = [canonicalize_name(name or "") for name in (step, lead_step)]
    if names[0] == names[1]:
        return
    problem = (
        f"{table.source_name} counts its steps in {quote_text(step or 'no column')} and "
        f"{lead.source_name} in {quote_text(lead_step or 'no column')}."
    )
    start, lead_start = (
        source.first_row[source.names.index(name)] if name else None
        for source, name in ((table, step), (lead, lead_step))
    )
    # Each tool has its own word for the step, and counts from 0 or from 1. An epoch is many steps.
    has_same_start = start and (start == lead_start or {start, lead_start} == {"0", "1"})
    if not has_same_start or ("epoch" in names[0]) != ("epoch" in names[1]):
        raise RecexpError(f"{problem} Give them a column of steps in common, for --index.")
    text = f"They begin at {start} and {lead_start}, and are joined as they stand"
    report(DataWarning("pairing", f"{problem} {text}: check that they count alike.", cause="steps"))


def name_experts(
    paths: Sequence[str], options: ReadOptions, report: Report, are_logs: bool
) -> list[str]:
    """Return the file names of `paths` or, if those repeat, the path components that differ."""
    if options.names:
        return list(map(sanitize_name, options.names))
    if any(re.fullmatch(r"/(dev|proc/self)/fd/\d+", path) for path in paths):
        report("The shell has numbered the inputs. To name their experts, pass --names A,B.")
    components = [_split_path(path, are_logs) for path in paths]
    names = [path[-1] for path in components]
    if len(set(names)) < len(names):
        shared = set(components[0]).intersection(*components)
        names = ["/".join(c for c in path if c not in shared) or path[-1] for path in components]
    names = list(map(sanitize_name, names))
    if len(set(names)) < len(names):
        raise UsageError(
            "Each input is an expert named after its file, but names repeat: "
            f"{format_names(names)}. Pass --names."
        )
    return names


def _split_path(path: str, is_log: bool) -> tuple[str, ...]:
    """Return the components of `path`, without the suffixes of its format."""
    path = re.sub(r"(?<=\w)\.(np[yz]" + "|log|out" * is_log + ")$", "", path)
    return ("stdin",) if path == "-" else PurePath(_SUFFIXES.sub("", path) or path).parts or (path,)
