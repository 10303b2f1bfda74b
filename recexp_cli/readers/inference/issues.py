"""When each forecast was issued: a column of issue times, folds, a horizon, or blocks of rows."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from recexp_cli.data.groups import (
    Integers,
    compute_group_codes,
    compute_group_minimum,
    count_groups,
    find_adjacent_rows,
)
from recexp_cli.data.times.lag import DAY, HOUR
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.experts import MIN_ROWS, compute_correlations
from recexp_cli.readers.inference.folds import Groups, is_fold_key, measure_error_growth
from recexp_cli.readers.inference.panel import Panel, is_issue_name
from recexp_cli.readers.inference.profile import Column, Floats
from recexp_cli.readers.names import quote_text

_MAX_STEPS_TRIED = 24


class Schedule(NamedTuple):
    """For each row, the time that it forecasts and the last time that was known at its issue."""

    evidence: str
    times: Floats | Integers
    known: Floats | Integers
    # The column for --issued. Without one, --block or --delay must express the schedule.
    issued: Column | None = None
    # A horizon that must be a series key, so that each series has one row for each outcome.
    horizon: Column | None = None


def find_named_issue_time(keys: Sequence[Column], time: Column) -> Column | None:
    """Return the key that is named as an issue time, if it holds the same kind as `time`."""
    for key in keys:
        if key is time or key.kind != time.kind or not is_issue_name(key):
            continue
        lead = time.values - key.values
        if "forecast" in key.words and (lead < 0).sum() > (lead >= 0).sum():
            continue  # It is the time that is forecast.
        # A number named cutoff is a threshold, unless it can be an earlier step.
        is_earlier = key.is_integer and (lead > 0).any() and not (lead < 0).any()
        if key.kind != "number" or is_earlier or time.name.lower() == "ds" or "issued" in key.words:
            return key
    return None


def propose_schedules(panel: Panel) -> Iterator[Schedule]:
    """Yield the signs that forecasts were made more than a row ahead, the strongest first."""
    time = panel.time
    times = rank_within(panel.series) if time is None else time.codes
    excluded = () if time is None else (time, *time.components)
    keys = [key for key in (*panel.by, *panel.keys) if key not in excluded]
    series_keys = panel.series_keys or ()
    if time and (issue := _find_issue_time(panel, time, [k for k in keys if k not in series_keys])):
        evidence = f"it precedes {quote_text(time.name)} and moves with it"
        yield Schedule(evidence, time.values, issue.values, issue)
    if panel.target is None:
        return
    counters = [key for key in keys if key.kind not in ("moment", "empty") and key.known.all()]
    horizons = {k: plan for k in counters if time and (plan := _as_horizon(panel, time, k))}
    for key in counters:
        # A horizon among the series keys would leave each fold a single row.
        if is_fold_key(unkeyed := panel.remove_keys(key, *horizons), times, key):
            known = compute_group_minimum(compute_group_codes(unkeyed.series, key.codes), times) - 1
            evidence = f"the rows of each {quote_text(key.name)} were forecast at once"
            yield Schedule(evidence, times, known, key if time else None)
    yield from horizons.values()
    if count_groups(panel.series, times) == panel.row_count >= MIN_ROWS:
        times = rank_within(panel.series, times)
        for key in counters:
            yield from _propose_counted_rows(panel, times, key)
        yield from _propose_flat_runs(panel, times)
        yield from _propose_days(panel, times)
        yield from _propose_single_events(panel, times)


def rank_within(groups: Integers, *order: Floats | Integers) -> Integers:
    """Return the number of each row within its group, by `order` or else by position."""
    rows, ranks = np.lexsort((*order, groups)), np.empty(len(groups), np.int64)
    ranks[rows] = np.arange(len(groups)) - groups[rows].searchsorted(groups[rows])
    return ranks


def _find_issue_time(panel: Panel, time: Column, keys: Sequence[Column]) -> Column | None:
    """Of the times that precede `time`, return the one that tells its rows apart, or the last."""
    cell_count, ranks = count_groups(panel.series, time.codes), {}
    for key in keys:
        lead = time.values - key.values
        if key.kind == time.kind != "text" and key.known.all() and (lead > 0).mean() >= 0.25:
            splits = count_groups(panel.series, time.codes, key.codes) - cell_count
            if _moves_with(key, time) or (key.kind == "moment" and (splits or key in panel.by)):
                ranks[key] = splits, bool((lead > 0).all()), key.values.mean()
    if not ranks or panel.row_count < 3:
        return None
    key = max(ranks, key=ranks.__getitem__)
    return key if ranks[key][0] or key in panel.by or _is_issue_time(panel, time, key) else None


def _is_issue_time(panel: Panel, time: Column, key: Column) -> bool:
    """Decide for an earlier time `key` that tells no rows apart."""
    issues, lead = compute_group_codes(panel.series, key.codes), time.values - key.values
    if count_groups(issues) == count_groups(panel.series, time.codes):
        is_zone = lead.max() <= 14 * HOUR and (key.words | time.words) & words.ZONE_WORDS
        # Two counters differ by a constant too.
        is_counter = key.kind == "number" and (
            key.values.min() <= 1 or lead.min() > np.ptp(time.values) / 4
        )
        rows = Groups(panel, time.codes, panel.series)
        is_refuted = is_zone or is_counter or rows.find_naive_forecasts(rows.inside).any()
        return bool((lead >= 0).mean() > 0.9) and not is_refuted
    # A month or a week begins with its first row. So can a fold, but the forecasts must show it.
    is_period = (compute_group_minimum(issues, lead) == 0).mean() > 0.3 or any(
        (time.values.astype("M8[us]").astype(unit) == key.values.astype("M8[us]")).all()
        for unit in ("M8[D]", "M8[M]", "M8[Y]")
        if key.kind == "moment"
    )
    is_likely = (
        not is_period and count_groups(issues) >= 2 * count_groups(panel.series) and lead.min() >= 0
    )
    return Groups(panel, time.codes, issues).were_forecast_at_once(bool(is_likely))


def _moves_with(key: Column, time: Column) -> bool:
    """Return whether the lead of `time` over `key` stays the same as time goes on."""
    centred, lead = key.values - key.values.mean(), time.values - key.values
    slope = (centred * (time.values - time.values.mean())).sum() / (centred**2).sum()
    if key.kind == "moment":
        return bool(abs(slope - 1) < 0.5)
    # A step is its origin plus its horizon, and the origin is the one that lies near it.
    is_short = lead.min() <= 2 and np.ptp(lead) < np.ptp(key.values)
    return bool((lead.min() < key.values.min() or is_short) and abs(slope - 1) < 0.2)


def _as_horizon(panel: Panel, time: Column, key: Column) -> Schedule | None:
    """Return the schedule if `key` is a horizon, under which the same outcomes come again."""
    series = panel.remove_keys(key).series
    is_unique = count_groups(series, key.codes, time.codes) >= 0.98 * panel.row_count
    if not is_unique or not 2 <= key.distinct_count <= panel.row_count / 2:
        return None
    horizons = key.codes + 1 if key.kind == "text" else key.values.astype(np.int64)
    unit, is_named = np.gcd.reduce(horizons), bool(key.words & words.HORIZON_WORDS)
    evidence = f"{quote_text(key.name)} is a horizon, with each outcome under several"
    if panel.repeats_outcomes(series, time.codes):
        starts = compute_group_minimum(
            compute_group_codes(series, key.codes), time.codes
        ) - compute_group_minimum(series, time.codes)
        shift = starts[key.codes == key.distinct_count - 1].max() / np.ptp(horizons)
        is_staggered = (np.abs(starts - shift * (horizons - horizons.min())) < 0.5).mean() > 0.7
        # Models, which are named in text, can differ in their errors just as horizons do.
        growth = measure_error_growth(panel, compute_group_codes(series, time.codes), key)
        if (shift and is_staggered) or is_named or (key.kind != "text" and growth > 3):
            lead = np.ceil(horizons * (shift or 1 / unit) - 1e-9)
            return Schedule(evidence, time.codes, time.codes - lead, horizon=key)
    elif key in (*panel.by, *(panel.series_keys or ())) and key.kind != "text":
        for step in range(1, min(key.distinct_count, _MAX_STEPS_TRIED)):  # `time` is the issue.
            times = compute_group_codes(shifted := time.codes * step + horizons // unit)
            if count_groups(series, times) < 0.9 * panel.row_count and panel.repeats_outcomes(
                series, times
            ):
                return Schedule(evidence, shifted, time.codes * step, horizon=key)
    return None


def _propose_counted_rows(panel: Panel, times: Integers, key: Column) -> Iterator[Schedule]:
    """A horizon either counts through each fold, or is the same for all of a series."""
    is_named = bool(key.words & words.HORIZON_WORDS)
    if (
        is_named
        and key.is_integer
        and count_groups(panel.series, key.codes) == count_groups(panel.series)
    ):
        # Errors overlap, and so persist, only if the horizon is counted in rows.
        before, after = panel.errors[find_adjacent_rows(panel.series, times)]
        if before.size and np.diag(compute_correlations(before, after)).mean() > 0.3:
            yield Schedule(f"{quote_text(key.name)} is the horizon", times, times - key.values)
    elif key.distinct_count > 1:
        folds = _number_runs(panel, times, key.codes == 0)
        starts = compute_group_minimum(folds, times)
        if (times - starts == key.codes).all() and Groups(
            panel, times, folds
        ).were_forecast_at_once(is_named):
            evidence = f"the rows that {quote_text(key.name)} counts were forecast at once"
            yield Schedule(evidence, times, starts - 1)


def _number_runs(panel: Panel, times: Integers, is_start: np.ndarray) -> Integers:
    """Return a code for each run of rows that begins with a series or where `is_start` is set."""
    order, runs = np.lexsort((times, panel.series)), np.empty(panel.row_count, np.int64)
    runs[order] = np.cumsum((is_start | (times == 0))[order])
    return runs


def _propose_flat_runs(panel: Panel, times: Integers) -> Iterator[Schedule]:
    """A naive forecast changes with each new outcome, so rows where it is flat share an issue."""
    before, after = find_adjacent_rows(panel.series, times)
    for column, values in zip(panel.forecast_columns, panel.forecasts.T, strict=True):
        is_start = np.zeros(panel.row_count, np.bool_)
        is_start[after] = values[before] != values[after]
        if is_start.mean() > 0.51:
            continue
        runs = _number_runs(panel, times, is_start)
        groups, lengths = Groups(panel, times, runs), np.bincount(runs)[runs]
        moves = (panel.outcomes[groups.inside[0]] != panel.outcomes[groups.inside[1]]).mean()
        is_regular = (lengths == lengths.max()).mean() > 0.7 and moves > 0.5
        is_named = column.words & words.NAIVE_WORDS and len(column.words - {"pred"}) == 1
        is_naive = groups.find_naive_forecasts(groups.across, 2)[
            panel.forecast_columns.index(column)
        ]
        is_refuted = groups.find_naive_forecasts(groups.inside).any()
        if is_regular and (is_named or is_naive) and not is_refuted:
            evidence = (
                f"the naive forecast {quote_text(column.name)} is flat for {lengths.max()} rows"
            )
            yield Schedule(evidence, times, compute_group_minimum(runs, times) - 1)


def _propose_days(panel: Panel, times: Integers) -> Iterator[Schedule]:
    """Errors that persist within each day and reset between days show day-ahead forecasts."""
    if panel.time is None or panel.time.kind != "moment" or not panel.errors.size:
        return
    days = compute_group_codes(panel.series, compute_group_codes(panel.time.values // DAY))
    if count_groups(days) <= panel.row_count / 3:
        groups = Groups(panel, times, days)
        if groups.errors_reset() and not groups.find_naive_forecasts(groups.inside).any():
            evidence = "errors persist within each day and reset between days"
            yield Schedule(evidence, times, compute_group_minimum(days, times) - 1)


def _propose_single_events(panel: Panel, times: Integers) -> Iterator[Schedule]:
    """A target that never changes within a series is one event, such as an election."""
    series_count = count_groups(panel.series)
    is_constant = count_groups(panel.series, panel.outcomes) == series_count <= panel.row_count - 20
    if is_constant and count_groups(panel.outcomes) > 1 and panel.table.is_complete:
        evidence = "each series forecasts one outcome, which is known only at its end"
        yield Schedule(evidence, times, np.full(panel.row_count, -1))
