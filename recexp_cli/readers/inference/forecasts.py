"""Whole plans for a table of forecasts, wide or long."""

from collections.abc import Iterator, Sequence

import numpy as np

from recexp_cli.readers.inference import long, words
from recexp_cli.readers.inference.components import are_quantiles, find_level_column
from recexp_cli.readers.inference.experts import Fit, list_value_columns, select_forecasts
from recexp_cli.readers.inference.panel import is_named_year
from recexp_cli.readers.inference.plan import (
    FORECAST_PRIOR,
    GIVEN,
    STRONG,
    WEAK,
    Candidate,
    Conflict,
    Flags,
    Request,
)
from recexp_cli.readers.inference.profile import Column, TableProfile
from recexp_cli.readers.inference.target import (
    find_lagged_copies,
    has_forecast_levels,
    is_metric_column,
    is_target_name,
    score_target,
)
from recexp_cli.readers.inference.timing import infer_timing
from recexp_cli.readers.names import format_names, quote_text

# How many columns are scored as the target, and how many of them get a whole plan.
_MAX_TARGETS, _MAX_PLANS = 12, 3


def propose_forecasts(
    table: TableProfile, request: Request, expert_key: Column | None = None
) -> Iterator[Candidate]:
    """Yield the plans in which `table` holds forecasts.

    `expert_key` is a column that was added to name each row's input. The plans then choose the
    forecast with `columns`, and not with `long`.
    """
    options = request.options
    if options.gains or options.across:
        return
    keys = [expert_key] if expert_key else long.list_expert_keys(table, request)
    if target := table.find_column(options.target):
        plans = [(target, Candidate(score=GIVEN))]
    elif options.actuals is not None:
        yield Candidate(score=GIVEN) | _plan_without_target(table, request, keys)
        return
    else:
        yield from _propose_labelled_target(table, request, [] if expert_key else keys)
        plans = [] if options.target else _score_targets(table, request, keys)
    for target, plan in plans:
        for layout in _propose_layouts(table, request, target, keys, expert_key is not None):
            yield plan | layout
    if not options.target and all(plan.score < 0 for _, plan in plans):
        yield from _ask_for_target(table, request)


def _score_targets(
    table: TableProfile, request: Request, keys: Sequence[Column]
) -> list[tuple[Column, Candidate]]:
    """Return the likeliest targets, each with its evidence."""
    values = list_value_columns(table, request)
    free = [c for c in table.list_free_columns(request.options) if c.role == "value"]
    free = [column for column in free if column.kind in ("number", "empty")]
    free = [column for column in free if not is_named_year(column)]
    copies = find_lagged_copies(list(dict.fromkeys([*free, *values])))
    free.sort(key=lambda c: (not is_target_name(c, table), c not in copies, _is_model_name(c)))
    plans = []
    for target in free[:_MAX_TARGETS]:
        others = [column for column in values if column is not target]
        signs = (
            [f"{quote_text(copies[target].name)} repeats it with a lag"] if target in copies else []
        )
        key = next((key for key in keys if long.is_repeated(table, key, target)), None)
        if key is not None and Fit(target, others).tracks.any():
            signs.append(f"it is the same for each {quote_text(key.name)}")
        if others or request.options.values != "experts":
            plans.append((target, score_target(table, target, others, request, signs)))
    plans.sort(key=lambda pair: -pair[1].score)
    # With no rows to read and no state to fix, a tie is not worth a question.
    min_score = -WEAK if table.row_count or request.options.saved else WEAK
    min_score = max(min_score, plans[0][1].score - WEAK) if plans else 0
    return [pair for pair in plans[:_MAX_PLANS] if pair[1].score >= min_score]


def _is_model_name(column: Column) -> bool:
    return bool(column.words & (words.FORECAST_WORDS | words.MODEL_WORDS))


def _propose_layouts(
    table: TableProfile, request: Request, target: Column, keys: Sequence[Column], is_stacked: bool
) -> Iterator[Candidate]:
    """Yield the plans for `target`: long if it repeats for each label of a key, and else wide."""
    options = request.options
    request = request.bind_flags(target=target.name)
    if options.values != "experts" or (options.components and not options.long and not is_stacked):
        yield infer_timing(table, request, target, list_value_columns(table, request))
        return
    level = find_level_column(table, request) if keys else None
    selecting = request.bind_flags(level=level.name) if level else request
    forecasts, excluded = select_forecasts(table, target, selecting)
    for key in keys if forecasts else ():
        is_possible = len(forecasts) == 1 or long.is_expert_key_name(key)
        is_likely = is_possible and "layout" not in request.allowed
        if options.long or is_stacked or (is_likely and long.is_repeated(table, key, target)):
            for value in _choose_values(table, key, forecasts):
                plan = _plan_long(table, request, key, value, target)
                yield _name_layout(plan, request, key, value, is_stacked) | Candidate(why=excluded)
            return
    yield _plan_wide(table, request, target, forecasts, excluded)


def _choose_values(table: TableProfile, key: Column, forecasts: list[Column]) -> list[Column]:
    """Return the forecast that varies with `key`, or two if their names leave the choice open."""
    varying = [c for c in forecasts[:_MAX_TARGETS] if not long.is_repeated(table, key, c)]
    named = [column for column in varying if column.words & words.FORECAST_WORDS]
    varying.sort(key=lambda column: bool(column.words & words.BOUND_WORDS))  # Point before median.
    shortest = min((len(column.words) for column in named), default=0)
    return [c for c in named if len(c.words) == shortest][:2] or (varying or forecasts)[:1]


def _name_layout(
    plan: Candidate, request: Request, key: Column, value: Column, is_stacked: bool
) -> Candidate:
    """Return `plan` with the flags that make each label of `key` an expert."""
    if request.options.long or (is_stacked and request.options.columns):
        return plan
    flags: dict[str, tuple[str, ...]]
    flags = {"columns": (value.name,)} if is_stacked else {"long": (key.name, value.name)}
    if request.options.columns:
        flags["columns"] = ()
    why = {key.name: "each of its labels has the same outcomes", value.name: "it is the forecast"}
    return Candidate(flags, reason=f"{quote_text(value.name)} is the forecast", why=why) | plan


def _plan_long(
    table: TableProfile,
    request: Request,
    key: Column,
    value: Column,
    target: Column | None,
    label: str | None = None,
) -> Candidate:
    """Return the timing of a long table, from the rows of one expert or of the target's `label`."""
    plan = Candidate()
    if level := find_level_column(table, request):
        if request.options.level is None:
            plan = Candidate({"level": level.name}, why={level.name: "it holds quantile levels"})
        indices = [table.columns.index(column) for column in (key, value, target or value)]
        table = table.take_rows(np.flatnonzero(level.codes == level.codes[0]))
        key, value, *targets = (table.columns[index] for index in indices)
        target = target and targets[0]
    rows = long.take_one_expert(table, key, value, target, label)
    forecasts = rows.match_columns([value.name])
    if label is not None:
        return plan | infer_timing(rows, request, forecasts[0], is_joined=True)
    return plan | infer_timing(
        rows, request, target and rows.find_column(target.name), forecasts, True
    )


def _plan_wide(
    table: TableProfile,
    request: Request,
    target: Column,
    forecasts: list[Column],
    excluded: dict[str, str],
) -> Candidate:
    values = [column for column in list_value_columns(table, request) if column is not target]
    if not request.given & {"interval", "loss"} and are_quantiles(values):
        plan = Candidate({"quantiles": True}, why={"": "the columns are named as quantiles"})
        return plan | infer_timing(
            table, request.bind_flags(components="quantiles"), target, values
        )
    timing = infer_timing(table, request, target, forecasts)
    fixes = timing.conflict.fixes if timing.conflict else ()
    flags = fixes[0] if fixes else timing.flags
    names = [*flags.get("by", ()), flags.get("issued"), *flags.get("index", "").split(",")]
    dropped = [c.name for c in values if c.name in excluded and c.name not in names]
    plan = Candidate({"drop": (*request.options.drop, *dropped)} if dropped else {}, why=excluded)
    if "drop" in flags:  # The fix of a conflict takes a key out of the user's --drop.
        plan = Candidate(why=excluded)
    return plan | _check_scale(Fit(target, forecasts), request) | timing


def _check_scale(fit: Fit, request: Request) -> Candidate:
    """Reject a target that no column is on the scale of."""
    is_named = fit.has_word(words.FORECAST_WORDS | words.MODEL_WORDS)
    is_apart = fit.is_remote & (fit.size_ratios > np.where(is_named, 10, 3)) & (fit.spread > 0)
    if not (len(is_apart) and is_apart.all()) or "not-an-expert" in request.allowed:
        return Candidate()
    message = (
        f"No column is on the scale of {quote_text(fit.target.name)}. Features need a live "
        "--learner, and forecasts must be in the target's units: 0 or 1 for a probability."
    )
    fixes = {"drop": request.options.drop, "learner": "ridge"}, {"allow": ("not-an-expert",)}
    return Candidate(conflict=Conflict("not-an-expert", message, fixes))


def _plan_without_target(
    table: TableProfile, request: Request, keys: Sequence[Column]
) -> Candidate:
    """Return the timing of forecasts whose outcomes could not be joined to the sample."""
    values = list_value_columns(table, request)
    if request.options.long and keys and values:
        return _plan_long(table, request, keys[0], values[0], None)
    return infer_timing(table, request, None, values)


def _propose_labelled_target(
    table: TableProfile, request: Request, keys: Sequence[Column]
) -> Iterator[Candidate]:
    """Yield the plan of a long table in which the target has rows of its own, as an expert does."""
    options = request.options
    values = [column for column in list_value_columns(table, request) if not is_named_year(column)]
    for key in keys if values else ():
        if (label := long.find_target_label(key, options.target)) is None:
            continue
        value = min(values, key=lambda c: (c.is_integer, not c.words & words.QUANTITY_WORDS))
        is_metric = is_metric_column(value)
        plan = Candidate(score=GIVEN)
        if options.target is None:
            plan = Candidate(
                {"target": label},
                FORECAST_PRIOR + STRONG * (not is_metric),
                f"the rows of {quote_text(label)} hold the target",
                {label: "it is named as a target"},
            )
        timing = _plan_long(table, request, key, value, None, label)
        yield plan | _name_layout(timing, request, key, value, False)
        return


def _ask_for_target(table: TableProfile, request: Request) -> Iterator[Candidate]:
    """Reject columns that look like forecasts although none of them is evidently the target."""
    options, values = request.options, list_value_columns(table, request)
    if options.columns or options.long or options.values != "experts" or not values:
        return
    is_quantity = values[0].words <= words.QUANTITY_WORDS - {"value", "count"}
    if (
        len(values) == 1
        and values[0].words
        and is_quantity
        and "not-an-expert" not in request.allowed
    ):
        name = values[0].name
        message = (
            f"{quote_text(name)} looks like outcomes with no forecasts. Pass this file as the "
            "--actuals of a table of forecasts, or name it in --columns if it holds losses."
        )
        fix = {"columns": (name,)}
        yield Candidate(score=WEAK, conflict=Conflict("not-an-expert", message, (fix,)))
        return
    is_named = all(
        column.words & words.FORECAST_WORDS and not column.words & words.ERROR_WORDS
        for column in values
    ) and not any(map(is_metric_column, values))
    if "not-an-expert" in request.allowed or not (is_named or has_forecast_levels(table, values)):
        return
    names = tuple(column.name for column in values)
    message = (
        f"The columns {format_names(names, 4)} look like forecasts, but none is evidently their "
        "target. Name it with --target or its file with --actuals, or the losses with --columns."
    )
    targets = [{"target": column.name} for column in values if not _is_model_name(column)]
    fixes: list[Flags] = [*targets[:1], {"columns": names}]
    yield Candidate(score=WEAK, conflict=Conflict("not-an-expert", message, tuple(fixes)))
