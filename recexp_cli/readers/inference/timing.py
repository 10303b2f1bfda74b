"""The flags that say what was known when: series, index, issue time, lag, delay and order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recexp_cli.data.groups import Integers, compute_group_codes, count_groups, find_adjacent_rows
from recexp_cli.data.times import parse_lag
from recexp_cli.data.times.daylight_saving import is_clock_change
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.issues import (
    Schedule,
    find_named_issue_time,
    propose_schedules,
    rank_within,
)
from recexp_cli.readers.inference.lag import infer_lag
from recexp_cli.readers.inference.panel import (
    Panel,
    build_panel,
    find_series_keys,
    is_issue_name,
    is_time,
    list_times,
    rank_time,
)
from recexp_cli.readers.inference.plan import Candidate, Conflict, Request
from recexp_cli.readers.inference.profile import Column, TableProfile
from recexp_cli.readers.names import format_names, quote_text
from recexp_cli.readers.parsing.conventions import is_id_name


def infer_timing(
    table: TableProfile,
    request: Request,
    target: Column | None = None,
    forecasts: Sequence[Column] = (),
    is_joined: bool = False,
) -> Candidate:
    """Return the timing flags for the wide `table`, whose experts are `forecasts`.

    With `is_joined`, `table` has the rows of one of several experts, and the flags must identify
    each row so that the others can be joined to it.
    """
    if not table.row_count:
        return _infer_from_header(table, request)
    panel = _choose_time(build_panel(table, request, target, forecasts), request, is_joined)
    plan = _infer_series(panel, request, is_joined)
    if not plan.flags:
        panel = replace(panel, series_keys=())
    plan |= _infer_schedule(
        panel, replace(request, options=request.bind_flags(**plan.flags).options)
    )
    if plan.conflict:
        return plan
    issued = next((k for k in panel.keys if k.name == plan.flags.get("issued")), panel.issued)
    by = panel.table.match_columns(plan.flags.get("by", request.options.by))
    panel = replace(panel, by=tuple(by), series_keys=(), issued=issued)
    plan |= _infer_unique_rows(panel, request.bind_flags(**plan.flags), is_joined)
    plan |= infer_lag(panel, request)
    plan |= _infer_order(panel, request.bind_flags(**plan.flags), is_joined)
    plan |= _infer_index(panel, request.bind_flags(**plan.flags), is_joined)
    return _enforce_given_flags(plan, table, request)


def _infer_from_header(table: TableProfile, request: Request) -> Candidate:
    """Return the issue time and the index by their names, for a table that has no rows yet."""
    options, free = request.options, table.list_free_columns(request.options)
    issued = next(filter(is_issue_name, free), None)
    times = [column for column in free if column is not issued and column.words & words.TIME_WORDS]
    if issued is None or options.issued or options.no_issued or not (options.index or times):
        return Candidate()
    return Candidate({"issued": issued.name} | ({} if options.index else {"index": times[0].name}))


def _choose_time(panel: Panel, request: Request, is_joined: bool) -> Panel:
    """Return `panel` with its likeliest time, if any, and the series keys that go with it."""
    panels = []
    for time in list_times(panel, request):
        issued = panel.issued
        if issued is None and panel.target is None and not request.options.no_issued:
            # No outcome shows that rows are one series, so the issue time must tell them apart.
            schedule = next(propose_schedules(replace(panel, time=time)), None)
            issued = find_named_issue_time(panel.keys, time) or (schedule and schedule.issued)
        series_keys = find_series_keys(
            replace(panel, time=time, issued=issued), is_joined, request.options.saved
        )
        if series_keys.series_keys is not None or is_time(time) or request.options.index:
            panels.append(replace(series_keys, issued=panel.issued))
    if len(panels) > 1 and request.options.index:
        first_rank = rank_time(panels[0])[:4]
        panels = [panels[0], *(other for other in panels if rank_time(other)[:4] < first_rank)]
    best = min(panels, key=rank_time, default=panel) if len(panels) != 1 else panels[0]
    if is_joined and not request.options.index and (not best.time or best.series_keys is None):
        ids = [
            key for key in panel.keys if count_groups(panel.series, key.codes) == panel.row_count
        ]
        return replace(panel, time=ids[0]) if ids else panel
    return best


def _list_names(columns: Sequence[Column]) -> tuple[str, ...]:
    return tuple(column.name for column in columns)


def _infer_series(panel: Panel, request: Request, is_joined: bool) -> Candidate:
    options, keys = request.options, panel.series_keys
    if not keys or panel.time is None or "order" in request.allowed:
        return Candidate()
    # A live learner, a delay or a block can treat interleaved series as one on purpose.
    is_deliberate = options.values != "experts" or options.delay > 0 or options.block > 1
    if is_deliberate and not is_joined and not _count_falls(replace(panel, series_keys=()))[0]:
        return Candidate()
    why = f"each {quote_text(panel.time.name)} comes once for each of its values"
    return Candidate(
        {"by": (*options.by, *_list_names(keys))}, why=dict.fromkeys(_list_names(keys), why)
    )


def _infer_schedule(panel: Panel, request: Request) -> Candidate:
    options, time = request.options, panel.time
    if options.issued or options.no_issued:
        return _check_swapped_times(panel, request)
    dropped = panel.table.match_columns(options.drop)
    keys = [key for key in panel.keys if key not in (*dropped, *(panel.series_keys or ()))]
    if time is not None and (named := find_named_issue_time(keys, time)):
        why = {named.name: "it is named as an issue time"}
        return Candidate({"issued": named.name} | _get_date_format(named, time), why=why)
    has_outcomes = panel.target is not None or options.actuals is not None
    is_immediate = "delay" in request.given and not options.delay and options.block == 1
    if not has_outcomes or is_immediate or "look-ahead" in request.allowed:
        return Candidate()
    schedule = next(propose_schedules(panel), None)
    return Candidate() if schedule is None else _express_schedule(panel, request, schedule)


def _get_date_format(*times: Column | None) -> dict[str, str]:
    formats = [time.date_format for time in times if time and time.date_format]
    return {"date_format": formats[0]} if formats else {}


def _express_schedule(panel: Panel, request: Request, schedule: Schedule) -> Candidate:
    """Return the flags under which no row learns sooner than `schedule` allows, if it needs any."""
    options, series, horizon = request.options, panel.series, schedule.horizon
    flags: dict[str, Any] = {}
    key = schedule.issued or horizon
    why = {key.name if key else "": schedule.evidence}
    if schedule.issued and "by" not in request.given and panel.time is not None:
        horizon = _find_named_horizon(panel, panel.time, request)
    if horizon and horizon not in (*panel.by, *(panel.series_keys or ())):
        flags["by"] = (*options.by, horizon.name)
        why.setdefault(horizon.name, "it is a horizon, with each outcome under several")
        series = compute_group_codes(series, horizon.codes)
    ranks, waits = rank_within(series, schedule.times), _count_unknown_rows(schedule, series)
    if _is_covered(request, schedule, ranks, waits):
        return Candidate(flags, why=why if flags else {})
    if schedule.issued is not None:
        flags |= {"issued": schedule.issued.name} | _get_date_format(schedule.issued, panel.time)
    elif (waits == ranks % (waits.max() + 1)).all():
        flags["block"] = int(waits.max()) + 1
    else:
        flags["delay"] = int(waits.max())
    return Candidate(flags, why=why)


def _find_named_horizon(panel: Panel, time: Column, request: Request) -> Column | None:
    """Return the free key that is named as a horizon, if outcomes come again under its values."""
    free = {column.name for column in panel.table.list_free_columns(request.options)}
    keys = (key for key in panel.keys if key.name in free and key.words & words.HORIZON_WORDS)
    return next(keys, None) if panel.repeats_outcomes(panel.series, time.codes) else None


def _count_unknown_rows(schedule: Schedule, series: Integers) -> Integers:
    """Return how many earlier rows of its series each forecast was issued without."""
    ranks = compute_group_codes(np.concatenate([schedule.times, schedule.known]))
    times, known = (series * len(ranks) + half for half in np.split(ranks, 2))
    positions = np.argsort(np.argsort(times, kind="stable"))
    return np.asarray(positions - np.sort(times).searchsorted(known, "right")).clip(0)


def _is_covered(request: Request, schedule: Schedule, ranks: Integers, waits: Integers) -> bool:
    """Return whether the given --lag, --delay and --block already withhold the unknown rows."""
    options = request.options
    if options.lag is not None:
        if schedule.issued is None or schedule.issued.values is not schedule.known:
            return True
        # With no issue time, a forecast counts as issued at the previous index.
        previous = schedule.times - np.diff(np.unique(schedule.times, return_index=True)[0]).min(
            initial=np.inf
        )
        return bool(
            (parse_lag(options.lag).compute_due_times(schedule.issued.values) >= previous).all()
        )
    if schedule.issued is not None and options.delay + options.block == 1:
        # The sample can hold too little of each series, so compare with the times of all.
        times = np.unique(schedule.times, return_index=True)[0]
        waits = waits + (
            times.searchsorted(schedule.times) > times.searchsorted(schedule.known, "right")
        )
    withheld = ranks % options.block + options.delay // options.block * options.block
    return bool((waits <= withheld).all())


def _check_swapped_times(panel: Panel, request: Request) -> Candidate:
    time, issued = panel.time, panel.issued
    if not (time and issued and panel.target) or "look-ahead" in request.allowed:
        return Candidate()
    is_later = time.kind == issued.kind and (issued.values > time.values).mean() > 0.5
    if not is_later or count_groups(issued.codes, panel.outcomes) >= 0.8 * count_groups(
        time.codes, panel.outcomes
    ):
        return Candidate()
    message = f"The outcomes go with {quote_text(issued.name)}, which is later than the index."
    fix = {"index": issued.name, "issued": time.name}
    return Candidate(conflict=Conflict("look-ahead", message, (fix,)))


def _infer_unique_rows(panel: Panel, request: Request, is_joined: bool) -> Candidate:
    """Explain the rows that still share a series, an issue and an outcome, or reject them."""
    options, time = request.options, panel.time
    is_withheld = options.delay > 0 or options.block > 1 or "delay" in request.given
    is_waived = options.no_issued or "look-ahead" in request.allowed or is_withheld
    if options.duplicates or panel.target is None or (is_waived and not is_joined):
        return Candidate()
    if time is None:
        return Candidate() if is_joined else _check_repeated_outcomes(panel)
    cells = [panel.series, time.codes, *([panel.issued.codes] if panel.issued else [])]
    if count_groups(*cells) == panel.row_count or not panel.repeats_outcomes(*cells):
        return Candidate()
    keys = [key for key in panel.keys if key.distinct_count <= panel.row_count / 2]
    if keys := [key for key in keys if count_groups(*cells, key.codes) == panel.row_count]:
        name = min(keys, key=lambda key: key.distinct_count).name
        why = {name: "it tells apart the forecasts of one outcome"}
        return Candidate({"by": (*options.by, name)}, why=why)
    if panel.forecasts.size and count_groups(
        *cells, *map(compute_group_codes, panel.forecasts.T)
    ) == count_groups(*cells):
        return Candidate({"duplicates": "first"}, why={time.name: "some rows are exact duplicates"})
    if is_joined or panel.issued or count_groups(*cells) > 0.95 * panel.row_count:
        return Candidate()
    message = (
        f"The outcome of one {quote_text(time.name)} is in several rows, so the later rows would "
        "learn it from the first. Name the issue time with --issued, or pass --duplicates."
    )
    fix = {"index": time.name, "duplicates": "last"}
    return Candidate(conflict=Conflict("look-ahead", message, (fix,)))


def _check_repeated_outcomes(panel: Panel) -> Candidate:
    assert panel.target is not None
    levels, counts = np.unique(panel.target.values, return_counts=True)
    # The outcomes must be written too precisely to meet by chance.
    is_precise = len(levels) > 8 and np.ptp(levels) > 20 * panel.row_count * np.diff(levels).min()
    if not is_precise or panel.target.kind != "number" or (counts > 1).mean() <= 0.8:
        return Candidate()
    message = (
        "Most outcomes are in several rows, so the later rows would learn them from the first. "
        "Name the time and the issue time with --index and --issued, or pass --delay."
    )
    return Candidate(conflict=Conflict("look-ahead", message))


def _count_falls(panel: Panel, skips_repeats: bool = False) -> tuple[int, int]:
    """Return how often the time that orders a series falls from row to row, and rises."""
    time = panel.issued or panel.time
    assert time is not None
    rows = np.arange(len(time.values))
    if skips_repeats:  # A state recognizes a time that comes again, as when exports overlap.
        rows = np.sort(
            np.unique(compute_group_codes(panel.series, time.codes), return_index=True)[1]
        )
    before, after = time.values[rows][find_adjacent_rows(panel.series[rows])]
    falls = after < before
    if time.kind == "moment":
        falls &= ~is_clock_change(before, after)
    return int(falls.sum()), int((after > before).sum())


def _infer_order(panel: Panel, request: Request, is_joined: bool) -> Candidate:
    options, time = request.options, panel.time
    # A join sorts its rows, and so do issue times and a lag unless the input is live.
    is_timed = options.issued or options.lag is not None or options.pooled
    is_sorted = options.sort or is_joined or (is_timed and not request.max_rows)
    if time is None or is_sorted or "order" in request.allowed or time.kind == "text":
        return Candidate()
    if is_id_name(time.name) or not time.known.all():
        return Candidate()
    falls, rises = _count_falls(panel, options.saved and not panel.issued)
    # Beside a step that rises, dates in no order are about something else.
    has_step = any(
        is_time(key)
        and key.distinct_count >= time.distinct_count
        and (np.diff(key.codes) >= 0).all()
        for key in panel.keys
    )
    is_evident = request.given & {"index", "by", "block", "delay"} or (
        is_time(time) and not has_step
    )
    if not falls or not (is_evident or falls > max(2, 9 * rises)):
        return Candidate()
    return Candidate({"sort": True}, why={time.name: "it goes back, so the rows are sorted by it"})


def _infer_index(panel: Panel, request: Request, is_joined: bool) -> Candidate:
    """Name the time as the index if another flag needs one, or if a new state can use its dates."""
    options, time = request.options, panel.time
    if time is None:
        return Candidate()
    if (index := panel.table.find_column(options.index)) and index.name == time.name:
        return Candidate(_get_date_format(time))
    is_needed = bool(is_joined or options.issued or options.sort or options.duplicates)
    is_needed = is_needed or options.lag is not None or (options.pooled and is_time(time))
    is_dated = time.kind == "moment" and time.known.all()
    is_unique = count_groups(panel.series, time.codes) == panel.row_count
    is_key = options.saved and is_dated and is_unique and not options.index
    if not (is_needed or is_key):
        return Candidate()
    flags = {"index": time.name} | _get_date_format(time)
    return Candidate(flags, why={time.name: "it is the time that each row is about"})


def _enforce_given_flags(plan: Candidate, table: TableProfile, request: Request) -> Candidate:
    """Return `plan`, or a conflict if it would override a flag that the user gave."""
    flags, options = dict(plan.flags), request.options
    used = table.match_columns([*flags.get("by", ()), flags.get("issued"), flags.get("index")])
    if dropped := [column for column in table.match_columns(options.drop) if column in used]:
        flags["drop"] = _list_names(
            [c for c in table.match_columns(options.drop) if c not in dropped]
        )
    overridden = [name for name in flags if name in request.given]
    if plan.conflict or not overridden:
        return plan
    evidence = [f"{quote_text(name)}: {why}" if name else why for name, why in plan.why.items()]
    names = format_names([f"--{name}" for name in overridden])
    message = f"The values contradict {names} ({'; '.join(dict.fromkeys(evidence[:2]))})."
    code = "order" if overridden == ["by"] else "look-ahead"
    return Candidate(why=plan.why, conflict=Conflict(code, message, (flags, {"allow": (code,)})))
