"""Tables whose times run across the columns."""

from collections.abc import Iterator

from recexp_cli.readers.inference.long import find_target_label, is_expert_key_name
from recexp_cli.readers.inference.plan import GIVEN, STRONG, Candidate, Request
from recexp_cli.readers.inference.profile import Column, TableProfile
from recexp_cli.readers.names import quote_text
lazy from recexp_cli.readers.transforms.pivot.across import find_dated_columns

_MIN_TIMES, _NAMES_SEARCHED = 4, 60


def propose_across(table: TableProfile, request: Request) -> Iterator[Candidate]:
    """Yield the plan in which each row is an expert, if most columns are named as times."""
    options = request.options
    key, plan = table.find_column(options.across), Candidate(score=GIVEN + STRONG)
    if key is None:
        free = table.list_free_columns(options)
        keys = [column for column in free if column.kind == "text"]
        if not keys or not _has_times_across(table, request):
            return
        key = max(reversed(keys), key=lambda column: _rank_key(column, options.target))
        why = {key.name: "the other columns are named as times"}
        plan |= Candidate({"across": key.name}, reason="each row is an expert", why=why)
        series_keys = [column.name for column in keys if column.distinct_count > 1]
        if key.distinct_count < table.row_count and len(series_keys) > 1 and not options.by:
            plan |= Candidate({"by": tuple(name for name in series_keys if name != key.name)})
    is_open = options.target is None and options.actuals is None and not options.gains
    if is_open and (label := find_target_label(key, None)):
        plan |= Candidate(
            {"target": label}, why={label: f"{quote_text(key.name)} names an outcome so"}
        )
    yield plan


def _rank_key(column: Column, target: str | None) -> tuple[bool, bool]:
    return find_target_label(column, target) is not None, is_expert_key_name(column)


def _has_times_across(table: TableProfile, request: Request) -> bool:
    options, columns = request.options, table.columns[:_NAMES_SEARCHED]
    if (
        options.long
        or options.columns
        or options.values != "experts"
        or "layout" in request.allowed
    ):
        return False
    # Beside a column of dates, these can be experts that are named after their dates.
    names = [column.name for column in columns if column.kind == "number"]
    if any(column.kind == "moment" for column in columns) or table.find_column(options.target):
        return False
    if sum(any(map(str.isdigit, name)) for name in names) < _MIN_TIMES:
        return False
    stems = find_dated_columns(names).values() if find_dated_columns(names[-9:]) else ()
    return sum(len(times) for times in stems if len(times) >= _MIN_TIMES) >= 0.7 * len(names)
