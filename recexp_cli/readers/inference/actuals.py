"""The join of forecasts with --actuals: its keys, and the outcomes of the sampled rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recexp_cli.data.groups import Integers, compute_group_codes, count_groups
from recexp_cli.data.labels import normalize_key
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.panel import is_issue_name, is_key, is_time
from recexp_cli.readers.inference.plan import Candidate, Request
from recexp_cli.readers.inference.profile import Column, Floats, TableProfile, profile_table
from recexp_cli.readers.inference.target import is_target_name
from recexp_cli.readers.names import normalize_name
from recexp_cli.readers.parsing.conventions import get_step_rank
from recexp_cli.readers.transforms.inputs import open_input
from recexp_cli.readers.transforms.timing.actuals import open_actuals
from recexp_cli.text import ignore_arguments

# A key of the forecasts, and the column of the actuals that holds it.
type KeyPair = tuple[Column, Column]

_MAX_ROWS = 32_768


def attach_actuals(
    tables: Sequence[TableProfile], request: Request
) -> tuple[list[TableProfile], Candidate]:
    """Return `tables` with the outcomes of --actuals as a column, and the flags of the join."""
    options, lead = request.options, tables[0]
    if (actuals := _profile_actuals(request)) is None or not lead.row_count:
        return list(tables), Candidate()
    pairs = _pair_keys(lead, actuals, request)
    times = _list_times(lead, request)
    index = _choose_index(times, actuals, pairs) if times else _choose_id(actuals, pairs, request)
    series = _choose_series_keys(actuals, index, pairs, request)
    keys = [*filter(None, [index]), *series]
    plan = _express_keys(actuals, index, series, request)
    if (target := _find_outcomes(actuals, keys, request)) is None:
        return list(tables), plan
    name = options.target or target.name
    if lead.find_column(name) is None and not options.target:
        plan |= Candidate({"target": name})
    return [
        _add_outcomes(table, replace(target, name=name), keys, request) for table in tables
    ], plan


def _express_keys(
    actuals: TableProfile, index: KeyPair | None, series: list[KeyPair], request: Request
) -> Candidate:
    """Return the flags that join `actuals` on `index` and `series`."""
    options, keys = request.options, [*filter(None, [index]), *series]
    flags: dict[str, Any] = {"index": index[0].name} if index and not options.index else {}
    if series and not options.by:
        flags["by"] = tuple(key.name for key, _ in series)
    bound = {normalize_name(name) for name, _ in options.on}
    keys_to_rename = [pair for pair in keys if actuals.find_column(pair[0].name) is not pair[1]]
    if on := [(k.name, o.name) for k, o in keys_to_rename if normalize_name(k.name) not in bound]:
        flags["on"] = (*options.on, *on)
    return Candidate(flags, why={key.name: "the actuals have it too" for key, _ in keys})


def _profile_actuals(request: Request) -> TableProfile | None:
    options = request.options
    table = profile_table(
        lambda resources: open_actuals(options, ignore_arguments, open_input, resources),
        replace(options, where=(), saved_roles=()),
        _MAX_ROWS,
    )
    for name, _ in options.where:
        if (column := table.find_column(name)) is not None and column.texts is not None:
            allowed = [value for other, value in options.where if other == name]
            table = table.take_rows(np.flatnonzero(np.isin(column.texts.astype(str), allowed)))
    return table if table.row_count else None


def _encode_pair(key: Column, other: Column) -> tuple[Integers, Integers]:
    """Return codes for the cells of `key` and `other` that are equal where the cells are."""
    if "text" not in (key.kind, other.kind):
        codes = compute_group_codes(np.append(key.values, other.values))
    else:
        codes = compute_group_codes(np.array([*_format_keys(key), *_format_keys(other)]))
    return codes[: len(key.values)], codes[len(key.values) :]


def _format_keys(column: Column) -> list[str]:
    if column.texts is None:
        return [f"{value:.15g}" for value in column.values.tolist()]
    return [normalize_key(text or "") for text in column.texts.tolist()]


def _measure_match(key: Column, other: Column) -> float:
    """Return the share of the cells of `key` that `other` has."""
    return float(np.isin(*_encode_pair(key, other)).mean()) if key.kind == other.kind else 0.0


def _pair_keys(table: TableProfile, actuals: TableProfile, request: Request) -> list[KeyPair]:
    """Pair each key of `table` with the column that --on names, of its name, or of its labels."""
    options, pairs = request.options, []
    renamed = {table.find_column(name): actuals.find_column(other) for name, other in options.on}
    # An unnamed column of numbers only counts the rows, and each file may count in its own way.
    free = [c for c in table.list_free_columns(options) if (c.name, c.kind) != ("index", "number")]
    texts = [c for c in actuals.columns if c.kind == "text" and not table.find_column(c.name)]
    for key in dict.fromkeys(
        [*table.match_columns([options.index, *options.by]), *filter(is_key, free)]
    ):
        alike = (other for other in texts if _measure_match(key, other) > 0.5)
        if other := renamed.get(key) or actuals.find_column(key.name) or next(alike, None):
            pairs.append((key, other))
    return pairs


def _list_times(table: TableProfile, request: Request) -> list[Column]:
    """Return the columns that can be the time that a forecast is for, likeliest first."""
    options = request.options
    named = table.match_columns([options.index]) or table.match_columns(
        name for name, _ in options.on
    )
    if named := [key for key in named if key not in table.match_columns(options.by)]:
        return named
    times = [
        key for key in table.list_free_columns(options) if is_time(key) and not is_issue_name(key)
    ]
    return sorted(
        times, key=lambda key: (not key.words & words.TARGET_TIME_WORDS, get_step_rank(key.name))
    )


def _choose_index(
    times: list[Column], actuals: TableProfile, pairs: list[KeyPair]
) -> KeyPair | None:
    """Return the one of `times` that `actuals` have too, with their column."""
    paired = dict(pairs)
    if shared := [(time, paired[time]) for time in times if time in paired]:
        return max(shared, key=lambda pair: (pair[1].distinct_count > 1, pair[1].kind == "moment"))
    others = [c for c in actuals.columns if is_time(c) and c not in paired.values()]
    alike = [(time, other) for time in times for other in others if time.kind == other.kind]
    return max(alike, key=lambda pair: _measure_match(*pair) > 0, default=None)


def _choose_id(actuals: TableProfile, pairs: list[KeyPair], request: Request) -> KeyPair | None:
    """Return a label that both files have, and that identifies each row of `actuals`."""
    for key, other in pairs:
        is_free = key.role == "label" and key.name not in request.options.by
        if is_free and other.distinct_count == actuals.row_count and _measure_match(key, other):
            return key, other
    return None


def _choose_series_keys(
    actuals: TableProfile, index: KeyPair | None, pairs: list[KeyPair], request: Request
) -> list[KeyPair]:
    """Return the `pairs` in --by, or else those that tell apart the outcomes of one time."""
    by = set(map(normalize_name, request.options.by))
    pairs = [pair for pair in pairs if not index or pair[0] is not index[0]]
    if by or index is None:
        return [pair for pair in pairs if normalize_name(pair[0].name) in by]
    keys, cells = [], [index[1].codes]
    for key, other in sorted(
        pairs, key=lambda pair: (pair[0].kind != "text", -pair[1].distinct_count)
    ):
        if not is_time(key) and count_groups(*cells, other.codes) > count_groups(*cells):
            keys.append((key, other))
            cells.append(other.codes)
    return keys


def _find_outcomes(actuals: TableProfile, keys: list[KeyPair], request: Request) -> Column | None:
    """Return the column that --target names, or the only values, or those named as the target."""
    if target := actuals.find_column(request.options.target):
        return target
    values = [c for c in actuals.columns if c.role == "value" and all(c is not o for _, o in keys)]
    values = [column for column in values if is_target_name(column, actuals)] or values
    return values[0] if len(values) == 1 else None


def _add_outcomes(
    table: TableProfile, target: Column, keys: list[KeyPair], request: Request
) -> TableProfile:
    """Return `table` with each row's value of `target`, by `keys` or else by position."""
    own_keys = [table.find_column(key.name) for key, _ in keys]
    existing = table.find_column(target.name)
    if existing is not None and existing.kind != "text":
        return table
    rows = np.arange(table.row_count)
    if keys:
        pairs = [
            np.append(*_encode_pair(forecast_key, other))
            for forecast_key, (_, other) in zip(own_keys, keys, strict=True)
            if forecast_key
        ]
        if len(pairs) < len(keys):
            return table
        codes = compute_group_codes(*pairs)
        positions = np.full(codes.max() + 1, len(target.values))
        positions[codes[table.row_count :]] = np.arange(len(target.values))
        rows = positions[codes[: table.row_count]]
    values: Floats = np.append(target.values, np.nan).take(rows, mode="clip")
    outcomes = Column(target.name, target.kind, values, "value")
    return replace(table, columns=(*(c for c in table.columns if c is not existing), outcomes))
