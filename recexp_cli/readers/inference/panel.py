"""The time and the series of a table: the fewest keys that give each row one outcome."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from recexp_cli.data.groups import (
    Integers,
    compute_group_codes,
    compute_group_minimum,
    count_groups,
)
from recexp_cli.data.times import TimeParser, parse_lag
from recexp_cli.data.times.lag import DAY
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.plan import Request
from recexp_cli.readers.inference.profile import Column, Floats, TableProfile
from recexp_cli.readers.parsing import conventions

_MAX_KEYS, _MAX_SERIES_KEYS, _MIN_COUNTER_VALUES = 16, 5, 8
# The numbers of parts that a day and a year can have.
_DAY_PARTS, _YEAR_PARTS = (24, 25, 48, 96), (4, 12, 52, 53)
_NUMERIC_DATES = {
    "%Y%m": (190001, 220012),
    "%Y%m%d": (19000101, 22001231),
    "%Y%m%d%H": (1900010100, 2200123123),
    "%Y%m%d%H%M": (190001010000, 220012312359),
    "%s": (5e8, 4e9),
}


def is_key(column: Column) -> bool:
    """Return whether `column` could identify a time, an issue or a series."""
    if column.kind == "number":
        return column.is_integer or (column.role == "label" and is_time(column))
    return column.kind != "empty"


def is_year(column: Column) -> bool:
    return column.is_integer and bool(((column.values >= 1800) & (column.values <= 2200)).all())


def is_named_year(column: Column) -> bool:
    return not column.words.isdisjoint(words.TIME_WORDS) and is_year(column)


def is_time(column: Column) -> bool:
    """Return whether the type or the name of `column` shows that it is a time."""
    if column.kind != "number":
        return column.kind == "moment" or (column.kind != "text" and is_step(column))
    is_count = column.role == "label" and column.words in ({"t"}, {"ts"}, {"period"})
    return is_count or is_step(column) or is_year(column)


def is_step(column: Column) -> bool:
    return conventions.is_step_name(column.name)


def is_issue_name(column: Column) -> bool:
    """Return whether `column` is named like cutoff, forecast_date or issued_at."""
    issue_words = column.words & words.ISSUE_WORDS
    is_bare = column.words in ({"forecast"}, {"reference"}, {"init"}, {"issue"}, {"cut"})
    return (
        bool(issue_words) and column.words - issue_words <= words.ISSUE_SUFFIX_WORDS and not is_bare
    )


@dataclass(frozen=True, eq=False)
class Panel:
    """The sampled rows that have an outcome, or all rows if none has, with their keys."""

    table: TableProfile
    # The columns that could be keys, other than `by` and `issued`.
    keys: tuple[Column, ...]
    target: Column | None
    forecasts: Floats
    forecast_columns: tuple[Column, ...]
    by: tuple[Column, ...]
    issued: Column | None
    time: Column | None = None
    # The series keys that `by` lacks. None if no keys give each time one outcome.
    series_keys: tuple[Column, ...] | None = ()

    @property
    def row_count(self) -> int:
        return self.table.row_count

    @cached_property
    def series(self) -> Integers:
        keys = (*self.by, *(self.series_keys or ()))
        return compute_group_codes(np.zeros(self.row_count, np.int64), *(key.codes for key in keys))

    @cached_property
    def outcomes(self) -> Integers:
        """A code for each outcome. With no target, every row counts as another outcome."""
        return np.arange(self.row_count) if self.target is None else self.target.codes

    @cached_property
    def errors(self) -> Floats:
        if self.target is None or not self.forecasts.size:
            return self.forecasts[:, :0]
        return self.target.values[:, None] - self.forecasts

    @cached_property
    def match_chance(self) -> float:
        """The probability that two rows drawn at random have the same outcome."""
        return float(((np.bincount(self.outcomes) / self.row_count) ** 2).sum())

    def remove_keys(self, *keys: Column) -> Panel:
        """Return the same rows, in series that `keys` do not divide."""
        by = tuple(key for key in self.by if key not in keys)
        series_keys = tuple(key for key in self.series_keys or () if key not in keys)
        return replace(self, by=by, series_keys=series_keys)

    def count_conflicts(self, *codes: Integers) -> int:
        """Return how many more outcomes there are than combinations of `codes`."""
        return count_groups(*codes, self.outcomes) - count_groups(*codes)

    def is_consistent(self, *codes: Integers) -> bool:
        """Return whether nearly every combination of `codes` has one outcome."""
        return self.count_conflicts(*codes) <= 0.05 * (1 - self.match_chance) * count_groups(*codes)

    def repeats_outcomes(self, *codes: Integers) -> bool:
        """Return whether rows with the same `codes` share an outcome, beyond coincidence."""
        repeat_count = self.row_count - count_groups(*codes, self.outcomes)
        is_significant = self.match_chance**repeat_count < 0.02
        return self.target is not None and is_significant and self.is_consistent(*codes)


def build_panel(
    table: TableProfile, request: Request, target: Column | None, forecasts: Sequence[Column]
) -> Panel:
    """Return the rows of `table` that have an outcome, before a time is chosen."""
    options = request.options
    if target is not None and not target.known.any():
        target = None
    if target is not None and not target.known.all():
        rows, indices = np.flatnonzero(target.known), table.columns.index
        forecast_indices, target_index = list(map(indices, forecasts)), indices(target)
        table = table.take_rows(rows)
        target, forecasts = (
            table.columns[target_index],
            [table.columns[i] for i in forecast_indices],
        )
    by, issued, index = (
        table.match_columns(options.by),
        table.find_column(options.issued),
        table.find_column(options.index),
    )
    bound = {
        target,
        issued,
        *forecasts,
        *by,
        *table.match_columns(name for name, _ in options.where),
    }
    if index is not None and "," in index.name:
        bound.update(table.match_columns(index.name.split(",")))
    keys = [c for c in table.columns if c is index or (c not in bound and is_key(c))]
    keys = sorted(keys, key=lambda key: (key is not index, key.role != "label"))[:_MAX_KEYS]
    if options.date_format is None and not parse_lag(options.lag).is_number:
        keys = list(map(_parse_numeric_dates, keys))
        issued = issued and _parse_numeric_dates(issued)
    elif issued is None and options.date_format is None and any(k.kind == "moment" for k in keys):
        keys = [key if key is index else _parse_numeric_dates(key) for key in keys]
    is_numeric = target is not None and target.kind == "number" and not options.components
    forecasts = forecasts[:32] if is_numeric else ()
    matrix = np.reshape([c.values for c in forecasts], (len(forecasts), table.row_count)).T
    return Panel(table, tuple(keys), target, matrix, tuple(forecasts), tuple(by), issued)


def _parse_numeric_dates(key: Column) -> Column:
    """Beside a column of dates or a --lag with a unit, integers such as 20260131 are dates too."""
    for pattern, (low, high) in _NUMERIC_DATES.items():
        if key.is_integer and low <= key.values.min() and key.values.max() <= high:
            levels = np.unique(key.values, return_index=True)[0]
            times = TimeParser(pattern).parse_cells([f"{level:.0f}" for level in levels.tolist()])
            if times.time_type == "moment" and not times.get_missing_mask().any():
                return replace(
                    key, kind="moment", values=times.values[key.codes], date_format=pattern
                )
    return key


def list_times(panel: Panel, request: Request) -> list[Column]:
    """Return the columns that could be the time that each row is about."""
    options = request.options
    if named := panel.table.find_column(options.index):
        index = next(key for key in panel.keys if key.name == named.name)
        # The index that was named could be the issue time of a later column.
        later = [
            key
            for key in panel.keys
            if key is not index and key.kind == index.kind == "moment"
            if panel.target and not panel.issued and (key.values >= index.values).all()
        ]
        return [index, *later]
    lag = parse_lag(options.lag)
    keys = [key for key in panel.keys if key.kind != "empty" and key.known.mean() > 0.5]
    times = [key for key in keys if is_time(key)]
    times = [key for key in times if not is_issue_name(key)] or times
    times += _compose_times(keys)
    if panel.target is not None and not times:
        times = [k for k in keys if k.is_integer and k.distinct_count >= _MIN_COUNTER_VALUES]
        # A step is used evenly, and a quantity is not.
        times = [k for k in times if np.bincount(k.codes).max() <= 4 * np.bincount(k.codes).mean()]
    times = [
        key for key in times if key.kind != "empty" and lag.is_compatible_with(key.kind)
    ] or times
    return [key for key in times if panel.issued and key.kind == panel.issued.kind] or times


def _compose_times(keys: Sequence[Column]) -> Iterator[Column]:
    """Yield each year with its quarter, month or week, and each date with its hour."""
    by_name = {key.name.lower(): key for key in keys}
    for parent_key in keys:
        is_day = parent_key.kind == "moment" and not (parent_key.values % DAY).any()
        if not (is_day or is_year(parent_key)):
            continue
        groups = [[part] for part in keys if _is_time_component(parent_key, part, is_day)]
        finer = [by_name[name] for name in ("month", "day", "hour") if name in by_name]
        if not is_day and {"month", "day"} <= by_name.keys():
            groups = [finer]
        for parts in groups:
            codes = compute_group_codes(*(part.codes for part in parts))
            start = parent_key.values if is_day else (parent_key.values - 1970) * 365.25 * DAY
            values = start + codes / (codes.max() + 1) * (DAY if is_day else 365 * DAY)
            name = ",".join(column.name for column in (parent_key, *parts))
            yield Column(name, "moment", values, components=(parent_key, *parts))


def _is_time_component(parent_key: Column, part: Column, is_day: bool) -> bool:
    if (
        part is parent_key
        or (pair_count := count_groups(parent_key.codes, part.codes)) == parent_key.distinct_count
    ):
        return False
    if part.kind == "duration":
        return is_day
    if not part.is_integer or not 0 <= part.values.min() <= part.values.max() <= (
        2400 if is_day else 53
    ):
        return False
    if part.words & words.HORIZON_WORDS:
        return False
    fills = part.distinct_count in (_DAY_PARTS if is_day else _YEAR_PARTS)
    is_grid = fills and pair_count > 0.7 * part.distinct_count * parent_key.distinct_count
    return bool(part.words & words.CALENDAR_WORDS) or (is_grid and part.distinct_count > 12)


def find_series_keys(panel: Panel, is_joined: bool, is_new_state: bool) -> Panel:
    """Return `panel` with the fewest keys under which its time has one outcome.

    Rows that must be joined need such keys. Other rows have them only if the series recur.
    """
    time = panel.time
    assert time is not None
    cells = [panel.series, time.codes]
    if panel.issued is not None:
        cells.append(panel.issued.codes)
    candidates = [
        key
        for key in panel.keys
        if key not in (time, *time.components) and not is_time(key)
        if key.kind != "duration" or (key.words & words.HORIZON_WORDS and key.values.min() > 0)
        if is_joined or key.kind == "text" or key.words.isdisjoint(words.CALENDAR_WORDS)
    ]
    keys: list[Column] = []
    while not panel.is_consistent(*cells) or (is_joined and panel.count_conflicts(*cells)):
        conflict_count = panel.count_conflicts(*cells)
        ranks = {key: _rank_series_key(panel, cells, key) for key in candidates}
        key = min(ranks, key=ranks.__getitem__, default=None)
        if key is not None and ranks[key][0] < conflict_count and len(keys) < _MAX_SERIES_KEYS:
            added = [key]
        elif panel.is_consistent(*cells):
            break
        elif keys or not (added := _find_key_pair(panel, cells, candidates)):
            return replace(panel, series_keys=None)
        keys += added
        cells = [compute_group_codes(*cells, *(key.codes for key in added))]
    result = replace(panel, series_keys=tuple(sorted(keys, key=panel.keys.index)))
    is_first_day = is_new_state and time.distinct_count == 1
    is_valid = not keys or (is_joined and is_time(time)) or is_first_day or _series_recur(result)
    return result if is_valid else replace(panel, series_keys=None)


def _find_key_pair(panel: Panel, cells: list[Integers], keys: Sequence[Column]) -> list[Column]:
    """Return two `keys` that resolve all conflicts, as neither does alone among small counts."""
    keys = [key for key in keys if key.distinct_count <= panel.row_count / 2][:_MAX_SERIES_KEYS]
    pairs = ([a, b] for a, b in combinations(keys, 2))
    return next((p for p in pairs if not panel.count_conflicts(*cells, p[0].codes, p[1].codes)), [])


def _rank_series_key(panel: Panel, cells: list[Integers], key: Column) -> tuple[int, bool, int]:
    """Rank `key` by the conflicts that it leaves. One that numbers the rows removes none."""
    assert panel.time is not None
    is_row_id = key.distinct_count > 0.9 * panel.row_count and panel.time.distinct_count > 2
    conflict_count = panel.count_conflicts(*cells, *([] if is_row_id else [key.codes]))
    return conflict_count, key.kind != "text", key.distinct_count


def _series_recur(panel: Panel) -> bool:
    """Return whether each series has rows at most times of its life, as a shop does."""
    assert panel.time is not None
    head = slice(panel.table.head_count or None)
    given_series = replace(panel, series_keys=()).series[head]
    series, times = panel.series[head], compute_group_codes(given_series, panel.time.codes[head])
    firsts = np.unique(series, return_index=True)[1]
    lifetimes = (1 - compute_group_minimum(series, -times) - compute_group_minimum(series, times))[
        firsts
    ]
    is_named = is_time(panel.time)
    is_dense = count_groups(series, times) >= (0.6 if is_named else 0.9) * lifetimes.sum()
    min_length = 1.01 if is_named and not panel.table.is_complete else 2 if is_named else 5
    is_long = count_groups(panel.series, panel.time.codes) >= min_length * count_groups(
        panel.series
    )
    return bool(is_dense) and is_long


def rank_time(panel: Panel) -> tuple[object, ...]:
    """Return a key that is lowest for the time that describes the outcomes most briefly."""
    time, keys = panel.time, panel.series_keys
    assert time is not None
    cell_count = count_groups(panel.series, time.codes)
    is_repeated = keys is not None and panel.target and cell_count < 0.9 * panel.row_count
    return (
        keys is None,
        time.distinct_count == 1,
        cell_count if is_repeated else panel.row_count,
        count_groups(panel.series),
        time.words.isdisjoint(words.TARGET_TIME_WORDS),
        conventions.get_step_rank(time.name),
        time.kind != "moment",
        -np.nanmean(time.values),
    )
