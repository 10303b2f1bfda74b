"""Bind the flags to columns. A column that no flag names has the default role of its header."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from recexp_cli.data.rounds import ReadOptions, Schema
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers import integrations
from recexp_cli.readers.names import (
    ColumnFinder,
    format_names,
    normalize_name,
    quote_argument,
    quote_text,
)
from recexp_cli.readers.parsing import conventions
from recexp_cli.readers.parsing.numbers import parse_number
from recexp_cli.readers.parsing.table import Table

# A "word" column is a label because its first cells are words. A later number in it is an error.
type DefaultRole = Literal["value", "label", "word", "helper"]
_ISSUE_TIME_NAME = "cut_?off|issued(_at)?|(cutoff|origin|reference|issue|init)_(date|time)"


@dataclass
class Roles:
    """The column indices of each role in a table."""

    values: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    text_features: list[int] = field(default_factory=list)
    target: int | None = None
    index: int | None = None
    issued: int | None = None
    by: list[int] = field(default_factory=list)
    watched: list[int] = field(default_factory=list)
    helpers: list[int] = field(default_factory=list)
    filters: list[tuple[int, str]] = field(default_factory=list)

    def build_schema(self, table: Table) -> Schema:
        def get_name(column: int | None) -> str | None:
            return None if column is None else table.names[column]

        return Schema(
            names=tuple(table.names[column] for column in self.values),
            labels=tuple(table.names[column] for column in self.labels),
            label_types=tuple(table.types.get(column) for column in self.labels),
            text_features=tuple(table.names[column] for column in self.text_features),
            target=get_name(self.target),
            index=get_name(self.index),
            by=",".join(table.names[column] for column in self.by) or None,
            issued=get_name(self.issued),
        )

    def format_summary(self, table: Table, options: ReadOptions) -> str:
        saved = get_saved_roles(table, options)
        groups = {
            "experts" if options.values == "experts" else "features": self.values
            + self.text_features,
            "target": [] if self.target is None else [self.target],
            "labels": self.labels,
            "numbers that the state has as labels (see --columns)": [
                c for c in self.labels if (saved.get(c), table.cell_types[c]) == ("label", "number")
            ],
            "dropped": self.helpers,
        }
        phrases = [
            f"{role}: {format_names([table.names[column] for column in columns])}"
            for role, columns in groups.items()
            if columns
        ]
        return f"{table.source_name}: {'; '.join(phrases)}."


def fill_missing_names(table: Table) -> None:
    """Name the unnamed columns of `table`: "index" if leading, and otherwise by position."""
    taken, leading = set(table.names), True
    for column, name in enumerate(table.names):
        leading = leading and not name
        if name:
            continue
        name = "index" if leading else f"e{column + 1}"
        while name in taken:
            name += "_"
        taken.add(name)
        table.names[column] = name
        if leading:
            table.known_labels |= {column}
        elif table.cell_types[column] in ("missing", "unknown"):
            table.cell_types[column] = "word"


def match_columns(table: Table, patterns: Sequence[str]) -> set[int]:
    """Return the columns of `table` that match `patterns`, which are names or globs."""
    finder = ColumnFinder(table.names if patterns else (), table.source_name)
    return {column for pattern in patterns for column in finder.find_by_pattern(pattern)}


def get_saved_roles(table: Table, options: ReadOptions) -> dict[int, str]:
    """Return the role that each column of `table` had when the state was saved."""
    exact, roles = dict(options.saved_roles), {}
    alike = {normalize_name(name): exact[name] for name in exact.keys() - set(table.names)}
    for column, name in enumerate(table.names if exact else ()):
        if role := exact.get(name) or alike.get(normalize_name(name)):
            roles[column] = role
    return roles


def guess_roles(table: Table, options: ReadOptions) -> list[DefaultRole]:
    """Return the role that each column of `table` has if no flag names it."""
    saved = get_saved_roles(table, options)
    declared: dict[int, DefaultRole] = dict.fromkeys(table.known_labels, "label")
    declared |= {column: "value" if role == "value" else "label" for column, role in saved.items()}
    declared |= dict.fromkeys(table.known_values, "value")
    declared |= integrations.get_declared_roles(table, options)
    roles: list[DefaultRole] = []
    is_leading = options.values == "experts"
    for column in range(len(table.names)):
        roles.append(declared.get(column) or _classify_column(table, column, is_leading))
        is_leading = is_leading and roles[-1] != "value"
    return roles


def _classify_column(table: Table, column: int, is_leading: bool) -> DefaultRole:
    """Return the role for the name and type of `column`. `is_leading`: no values precede it."""
    name, first_cell = table.names[column], table.first_row[column]
    cell_type, previous_name = table.cell_types[column], table.names[column - 1] if column else ""
    is_counter = conventions.is_counter(name, first_cell) or (
        is_leading and conventions.is_leading_counter(name, first_cell, previous_name)
    )
    if is_counter or cell_type == "other":
        return "label"
    is_text = cell_type == "word" or (cell_type != "number" and conventions.is_text_name(name))
    return "word" if is_text else "value"


def assign_roles(table: Table, options: ReadOptions) -> Roles:
    """Return the roles that `options` give to the columns of `table`."""
    fill_missing_names(table)
    # A column that a saved state knows may be absent today.
    options = restrict_options(table, options) if options.saved_roles else options
    finder = ColumnFinder(table.names, table.source_name)
    dropped = _find_dropped_columns(table, options, finder)
    roles, flags = _assign_keys(table, options, finder, dropped)
    kept = _find_kept_columns(roles, options, finder) - dropped
    bound = {*dropped, *kept, *flags, *(column for column, _ in roles.filters)}
    free = {c: role for c, role in enumerate(guess_roles(table, options)) if c not in bound}
    if options.columns:
        selected = _select_named_columns(table, options, finder, free, flags)
    else:
        selected, roles.watched, roles.helpers = (
            [column for column in free if free[column] == role]
            for role in ("value", "word", "helper")
        )
    for column in selected:
        is_text = options.values == "any features" and table.cell_types[column] in ("word", "other")
        (roles.text_features if is_text else roles.values).append(column)
    roles.labels = sorted(kept | _find_default_labels(table, options, free).difference(selected))
    if not roles.values and options.values == "experts":
        raise _make_no_experts_error(table, roles)
    return roles


def _find_kept_columns(roles: Roles, options: ReadOptions, finder: ColumnFinder) -> set[int]:
    """Return the columns that a flag makes labels: those of --keep, and the keys."""
    kept = {c for pattern in options.keep for c in finder.require_columns(pattern, "--keep")}
    return kept.union(c for c in (roles.index, roles.issued, *roles.by) if c is not None)


def _find_dropped_columns(table: Table, options: ReadOptions, finder: ColumnFinder) -> set[int]:
    dropped = match_columns(table, options.drop)
    _reject_duplicate_names(table, dropped)
    for pattern in options.drop:
        if not table.may_gain_columns and not finder.find_by_pattern(pattern):
            finder.require_columns(pattern, "--drop")
    for flag, patterns in (("--keep", options.keep), ("--columns", options.columns)):
        for pattern in patterns:
            for column in dropped.intersection(finder.find_by_name(pattern)):
                raise _make_conflict_error(table, column, flag, "--drop")
    return dropped


def _assign_keys(
    table: Table, options: ReadOptions, finder: ColumnFinder, dropped: set[int]
) -> tuple[Roles, dict[int, str]]:
    """Return the roles with the filters, target and keys set, and the flag of each such column."""
    flags: dict[int, str] = {}

    def bind_column(name: str, flag: str) -> int:
        column = finder.require_column(name, flag)
        # The issue time may also be the index or a series key.
        is_shared = flag == "--issued" and flags.get(column) != "--target"
        if column in dropped or (column in flags and not is_shared):
            raise _make_conflict_error(table, column, flag, flags.get(column, "--drop"))
        if not is_shared:
            flags[column] = flag
        return column

    roles = Roles()
    roles.filters = [(finder.require_column(name, "--where"), text) for name, text in options.where]
    if options.target and _holds_outcomes(table, options, finder, options.target):
        roles.target = bind_column(options.target, "--target")
    roles.index = bind_column(options.index, "--index") if options.index else None
    roles.by = [bind_column(name, "--by") for name in options.by]
    roles.issued = bind_column(options.issued, "--issued") if options.issued else None
    return roles, flags


def _find_default_labels(
    table: Table, options: ReadOptions, free: dict[int, DefaultRole]
) -> set[int]:
    """Return the `free` columns that are copied to the output."""
    labels = {column for column, role in free.items() if role in ("label", "word")}
    if options.columns and not options.long:
        # Like any numbers that --columns leaves out, the settings of a run are not written.
        feature_roles = guess_roles(table, replace(options, values="features"))
        declared = integrations.get_declared_roles(table, options)
        labels -= {column for column in declared if feature_roles[column] == "value"}
    return labels


def find_step_column(table: Table, columns: Collection[int]) -> int | None:
    """Return the one of the label `columns` that the header shows to be the step or the time."""
    declared = integrations.get_step_column(table)
    ranks = {
        column: -1 if name == declared else conventions.get_step_rank(name)
        for column in columns
        if (name := table.names[column]) == declared
        or conventions.is_step_name(name)
        or conventions.is_leading_counter(name, table.first_row[column])
        or table.cell_types[column] == "other"
    }
    return min(ranks, key=ranks.__getitem__, default=None)


def add_step_role(table: Table, roles: Roles, excluded: Collection[int] = ()) -> Roles:
    """Return `roles` with the step column as the index, if --index names none."""
    if roles.index is not None:
        return roles
    columns = [c for c in roles.labels if c not in (roles.issued, *roles.by, *excluded)]
    return replace(roles, index=find_step_column(table, columns))


def add_named_issue_time(table: Table, options: ReadOptions) -> ReadOptions:
    """Return `options` with --issued, if it is open and `table` has a column named as one."""
    if options.issued or options.no_issued or options.saved_roles:
        return options
    fill_missing_names(table)
    labels = [column for column, role in enumerate(guess_roles(table, options)) if role == "label"]
    bound = match_columns(table, [*options.by, *options.drop, options.index or ""])
    for column in sorted({*labels} - bound):
        name = table.names[column]
        is_time = table.cell_types[column] == "other" or "ds" in table.names
        if is_time and re.fullmatch(_ISSUE_TIME_NAME, conventions.canonicalize_name(name)):
            has_index = options.index or find_step_column(table, {*labels} - {column}) is not None
            return replace(options, issued=name) if has_index else options
    return options


def expects_losses(options: ReadOptions) -> bool:
    """Return whether `options` read the values as losses or scores, and not as forecasts."""
    has_outcomes = options.target or options.actuals is not None
    return options.values == "experts" and not (has_outcomes or options.components)


def restrict_options(table: Table, options: ReadOptions) -> ReadOptions:
    """Return `options` without the --columns, --drop and --keep patterns that `table` lacks."""
    fill_missing_names(table)
    if table.may_gain_columns or not (options.columns or options.drop or options.keep):
        return options
    finder = ColumnFinder(table.names, table.source_name)
    columns, drop, keep = (
        tuple(filter(finder.find_by_pattern, patterns))
        for patterns in (options.columns, options.drop, options.keep)
    )
    return replace(options, columns=columns or options.columns, drop=drop, keep=keep)


def list_missing_keys(table: Table, options: ReadOptions) -> list[str]:
    """Return the names of the target, index, issue time and series keys that `table` lacks."""
    fill_missing_names(table)
    finder = ColumnFinder(table.names, table.source_name)
    target = options.target if options.actuals is None else None
    names = filter(None, (target, options.index, options.issued, *options.by))
    return [name for name in names if not finder.find_by_name(name)]


def _holds_outcomes(table: Table, options: ReadOptions, finder: ColumnFinder, name: str) -> bool:
    """Return whether column `name` is the target. Beside --actuals it may be a forecast or text."""
    if options.actuals is None or not (matches := finder.find_by_name(name)):
        return options.actuals is None
    first_cell = (table.first_row[matches[0]] or "").strip().lower()
    is_number = any(parse_number(first_cell, separator) is not None for separator in ".,")
    if not is_number and first_cell not in ("", "yes", "no"):
        return options.target_is_label
    if options.columns or options.saved or options.values != "experts":
        return matches not in map(finder.find_by_name, options.columns)
    return [c for c, role in enumerate(guess_roles(table, options)) if role == "value"] != matches


def _select_named_columns(
    table: Table,
    options: ReadOptions,
    finder: ColumnFinder,
    free: dict[int, DefaultRole],
    flags: dict[int, str],
) -> list[int]:
    """Return the columns of --columns. A name overrides a default role; a glob skips labels."""
    selected: list[int] = []
    for pattern in options.columns:
        matches = finder.require_columns(pattern, "--columns")
        if not finder.find_by_name(pattern):
            matches = [column for column in matches if column in free]
            roles = ("value", "word") if pattern != "*" else ("value",)
            matches = [column for column in matches if free[column] in roles] or matches
        elif flags.get(matches[0], "--index") != "--index":
            raise _make_conflict_error(table, matches[0], "--columns", flags[matches[0]])
        selected += matches
    return list(dict.fromkeys(selected))


def _reject_duplicate_names(table: Table, dropped: set[int]) -> None:
    counts = Counter(name for column, name in enumerate(table.names) if column not in dropped)
    for name, count in counts.items():
        if count > 1:
            raise RecexpError(
                f"{table.source_name}: {count} columns are named {quote_text(name)}. "
                f"Rename them, or leave them out with --drop {quote_argument(name)}.",
                ["--drop", name],
            )


def _make_conflict_error(table: Table, column: int, flag: str, other: str) -> UsageError:
    return UsageError(f"{flag} and {other} both name the column {quote_text(table.names[column])}.")


def _make_no_experts_error(table: Table, roles: Roles) -> RecexpError:
    contents = f"It has {format_names(table.names) or 'no columns'}"
    if roles.watched and (cell := table.first_row[column := roles.watched[-1]]):
        contents += f", and {quote_text(table.names[column])} begins with {quote_text(cell)}"
    return RecexpError(
        f"{table.source_name} has no column of numbers to take for an expert. {contents}. "
        "Name the experts with --columns, or pass --delimiter if the lines are split wrongly."
    )
