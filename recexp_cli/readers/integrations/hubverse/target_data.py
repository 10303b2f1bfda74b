"""Finds a hub's outcomes: in its oracle output, its time series or a custom table."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from recexp_cli.data.times.lag import Lag
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.integrations.hubverse.files import (
    MISSING,
    HubRows,
    list_table_files,
    read_hub_rows,
)
from recexp_cli.readers.integrations.hubverse.steps import (
    compute_target_dates,
    normalize_horizons,
    subtract_week,
)
from recexp_cli.readers.integrations.hubverse.versions import (
    UNDATED,
    Observations,
    select_versions,
)
from recexp_cli.readers.names import format_names, quote_argument
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.streams.directories import parse_partition
from recexp_cli.readers.streams.source import get_source_name

_STANDARD_SOURCES = ("oracle-output", "time-series")
_VALUE_COLUMNS = ("oracle_value", "observation", "value")
# For these output types, and not for pmf or cdf, the oracle's value is the observation itself.
_OBSERVED_TYPES = ("quantile", "mean", "median", "sample", *MISSING)


class OutcomeQuery(NamedTuple):
    """What to look for in a hub's target data."""

    target_key: str
    all_targets: Sequence[str]
    keys: Sequence[str]
    # The possible names of the date column. The first is the name of the forecasts' index.
    dates: Sequence[str]
    value: str | None
    # For a table with no date column: the forecasts' issue column, and the unit of a horizon.
    origin: str
    unit: str | None
    last_issue: str


def find_observations(
    path: str, target: str | None, query: OutcomeQuery, report: Report
) -> Observations:
    """Return the outcomes of `target`, from the best table at or under `path`."""
    if not os.path.exists(path):
        raise RecexpError(f"There is no {get_source_name(path)}. Name the outcomes with --actuals.")
    sources: dict[str, list[str]] = {}
    # A source is a file or a directory, and may be both.
    for file in list_table_files(path) if os.path.isdir(path) else [path]:
        top = os.path.relpath(file, path).split(os.sep)[0]
        sources.setdefault(top.partition(".")[0].replace("_", "-"), []).append(file)

    def read_sources(names: Iterable[str]) -> list[Observations]:
        tables = (_read_source(path, sources[name], target, query, report) for name in names)
        return [table for table in tables if table.versions]

    others = [name for name in sources if name not in _STANDARD_SOURCES]
    top_level = [name for name in others if os.sep not in os.path.relpath(sources[name][0], path)]
    if standard := read_sources(name for name in _STANDARD_SOURCES if name in sources):
        # These tables are derived, and a hub may update them only occasionally.
        expected_end = subtract_week(query.last_issue)
        best = max(
            standard,
            key=lambda table: (
                min(table.get_last_date(), expected_end),
                table.is_versioned(query.last_issue),
            ),
        )
        if best.get_last_date() < expected_end:
            with suppress(RecexpError):
                _report_later_tables(best, read_sources(top_level), report)
        return best
    # Subdirectories hold archives and raw sources, so top-level tables take precedence.
    tables = read_sources(top_level) or read_sources(sorted({*others} - {*top_level}))
    return _require_one_table(tables, path, target, query)


def _report_later_tables(chosen: Observations, others: list[Observations], report: Report) -> None:
    end = chosen.get_last_date()
    if later := [os.path.basename(table.path) for table in others if table.get_last_date() > end]:
        report(
            f"{get_source_name(chosen.path)} ends on {end}. For later outcomes, see "
            f"{format_names(later)} and pass one as --actuals."
        )


def _require_one_table(
    tables: list[Observations], path: str, target: str | None, query: OutcomeQuery
) -> Observations:
    if len(tables) > 1:
        names = format_names([os.path.relpath(table.path, path) for table in tables])
        raise UsageError(
            f"{names} could each hold the outcomes. Choose one, as in "
            f"--actuals {quote_argument(tables[0].path)}.",
            ["--actuals", tables[0].path],
        )
    if not tables:
        raise RecexpError(
            f"{get_source_name(path)} has no table with a date and an "
            f"{query.value or 'observation'} for {target or 'this target'}. "
            "Name one with --actuals."
        )
    return tables[0]


def build_actuals(
    tables: list[Observations], query: OutcomeQuery, lag: Lag, report: Report
) -> dict[str, list[str | None]]:
    """Return the observations in `tables`, one for each target, as the columns of --actuals."""
    if len(tables) > 1 and any(query.target_key not in table.names for table in tables):
        raise RecexpError(
            f"{get_source_name(tables[0].path)} does not say which {query.target_key} each "
            "outcome is of. Add that column, name each file after its target, or choose one "
            "target with --where."
        )
    selections = []
    messages: dict[str, None] = {}
    for table in tables:
        is_versioned = table.is_versioned(query.last_issue)
        selections.append(select_versions(table, lag if is_versioned else None))
        version = "as known when they were due" if is_versioned else "as last revised"
        messages[f"{get_source_name(table.path)}, {version}"] = None
    for message in messages:
        report(f"The outcomes are those of {message} (see --actuals).")
    names = dict.fromkeys(name for columns in selections for name in columns)
    return {
        name: [
            cell
            for columns in selections
            for cell in columns.get(name, [None] * len(columns[query.dates[0]]))
        ]
        for name in names
    }


def _find_target_in_file_name(file: str, targets: Sequence[str]) -> str | None:
    """Return the longest of `targets` in the name of `file`, as in latest-ILI_incidence.csv."""

    def normalize_words(text: str) -> str:
        return re.sub(r"[\W_]+", " ", f" {text} ".lower())

    name = normalize_words(os.path.basename(file))
    return max(
        (target for target in targets if normalize_words(target) in name), key=len, default=None
    )


def _read_source(
    directory: str, files: list[str], target: str | None, query: OutcomeQuery, report: Report
) -> Observations:
    """Return every version of each observation of `target` in `files`."""
    cells: dict[tuple[str | None, ...], None] = {}
    keys: list[str] = []
    for file in files:
        named = _find_target_in_file_name(file, query.all_targets)
        constants = ({query.target_key: named} if named else {}) | parse_partition(directory, file)
        for rows in read_hub_rows(file, report):
            rows.add_constant_columns(constants)
            value = rows.find_first_column([query.value] if query.value else _VALUE_COLUMNS)
            if value is None or (dated := _select_dated_rows(rows, target, query)) is None:
                break
            keys = keys or [key for key in query.keys if key in rows.columns and key != "horizon"]
            names = (query.dates[0], *keys, "horizon", "as_of", value)
            cells.update(dict.fromkeys(zip(*map(dated.get_texts, names), strict=True)))
    # The horizon is a key only if the outcomes depend on it, as a change or a running total does.
    unkeyed = {(*cell[:-3], *cell[-2:]) for cell in cells}
    has_horizon = any(cell[-3] for cell in cells) and "horizon" in query.keys
    is_keyed = has_horizon and len(unkeyed) > len({cell[:-1] for cell in unkeyed})
    names = (query.dates[0], *keys, *["horizon"] * is_keyed, query.value or "observation")
    table = Observations(files[0], list(names), {})
    for *key, horizon, as_of, outcome in cells:
        versions = table.versions.setdefault((*key, horizon) if is_keyed else tuple(key), {})
        values = versions.setdefault(UNDATED if as_of in MISSING else str(as_of), [])
        values += [outcome] * (outcome not in values)
    return table


def _select_dated_rows(rows: HubRows, target: str | None, query: OutcomeQuery) -> HubRows | None:
    """Return the observations of `target`, with their date in the column `query.dates[0]`.

    Return None if `rows` has neither a date nor an origin date and a horizon.
    """
    date = rows.find_first_column(query.dates)
    if date is None and not (query.unit and {query.origin, "horizon"} <= rows.columns.keys()):
        return None
    is_selected = rows.match_texts("output_type", _OBSERVED_TYPES)
    is_selected &= ~rows.match_texts(date or "horizon", MISSING)
    if target is not None:
        is_selected &= rows.match_texts(query.target_key, (target, None))
    rows = rows.filter_rows(is_selected)
    normalize_horizons(rows)
    rows.columns[query.dates[0]] = (
        rows.columns[date]
        if date
        else compute_target_dates(rows, query.origin, query.unit or "", None)
    )
    return rows
