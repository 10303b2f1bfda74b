"""Infer the plan for the inputs of a command or an API call, and open them under that plan."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

lazy import pyarrow as pa

from recexp_cli.data.rounds import ColumnRole, Log, ReadOptions, RoundBatch
from recexp_cli.diagnostics import DataWarning, format_flags, parse_allowed_codes
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.inference.plan import Flags, ReadPlan, Request
from recexp_cli.readers.inference.planner import infer_plan
from recexp_cli.readers.inference.profile import TableProfile, profile_table
from recexp_cli.readers.limits import SAMPLE_ROWS
from recexp_cli.readers.log import open_log, open_table_log, validate_read_options
from recexp_cli.readers.parsing.table import Report, Table
from recexp_cli.readers.streams.source import RecordedPipe, get_source_name, may_block
from recexp_cli.readers.transforms.inputs import open_input
from recexp_cli.readers.transforms.timing.composite import add_composite_index
from recexp_cli.text import format_command, ignore_arguments
lazy from recexp_cli.readers.formats.memory import read_memory_table
lazy from recexp_cli.readers.inference.experts import TARGET_COPY

__all__ = ["PlannedInput", "ReadPlan", "explain_columns", "plan_files", "plan_table"]

# Returns the read options that some options amount to, or raises `UsageError`.
type OptionParser = Callable[[Mapping[str, Any]], ReadOptions]
# Returns the command that adds some flags to the user's.
type CommandFormatter = Callable[[Flags], str]

# A live pipe is checked after this many rows, and then each time that they have quadrupled. Rows
# that arrive together are checked sooner, before any of them is answered.
_FIRST_CHECK_ROWS, _MIN_CHECK_ROWS = 64, 8


_SCHEMA_OPTIONS = (
    *("target", "columns", "drop", "keep", "long", "across", "level", "index", "by", "issued"),
    *("delay", "block", "sort", "duplicates", "date_format", "gains", "quantiles", "classes"),
)


@dataclass(frozen=True)
class PlannedInput:
    """Inputs with their plan. `options` are the user's, completed by the plan."""

    options: dict[str, Any]
    plan: ReadPlan
    request: Request
    # The table in memory, if the input is not `request.paths`.
    table: Any = None
    format_choice: CommandFormatter | None = None

    def reject_conflict(self) -> PlannedInput:
        """Return `self`, or raise `RecexpError` if the user must choose between readings."""
        if self.plan.conflict is not None:
            raise self._make_error(self.plan, self.plan.conflict.message)
        return self

    def format_arguments(self) -> list[str]:
        """Return the flags that give the plan's schema, whether given or inferred."""
        flags = {name: self.options.get(name) for name in _SCHEMA_OPTIONS}
        return format_flags(flags | {"lag": (lag := self.options.get("lag")) and str(lag)})

    def report_flags(self, report: Report) -> None:
        if arguments := format_flags(self.plan.flags):
            report(f"inferred {format_command(arguments)}")
        # The result is right without it, but a model's column may have leaked the outcome.
        for name in (name for name, reason in self.plan.why.items() if TARGET_COPY in reason):
            message = f"The column {name!r} is not used as an expert, because {TARGET_COPY}."
            report(DataWarning("not-an-expert", message, format_flags({"drop": [name]}), name))

    def open_log(self, options: ReadOptions, report: Report) -> Log:
        """Report the inferred flags, and open the inputs with `options`, which include them."""
        self.report_flags(report)
        if self.table is not None:
            return open_table_log(self.table, options, report)
        paths = self.request.paths
        is_checked = self.request.max_rows == 1 and len(paths) == 1 and not options.stream
        for path in paths:
            if isinstance(path, RecordedPipe) and not is_checked:
                path.stop_recording()
        log = open_log(paths, options, report)
        if is_checked and isinstance(paths[0], RecordedPipe):
            return replace(log, batches=self._check_first_rows(log.batches, paths[0]))
        return log

    def _check_first_rows(
        self, batches: Iterator[RoundBatch], pipe: RecordedPipe
    ) -> Iterator[RoundBatch]:
        """Yield `batches`, but raise if the first rows of `pipe` need another plan."""
        row_count, checked_count, next_check = 0, 0, _MIN_CHECK_ROWS
        try:
            for batch in batches:
                row_count += len(batch.values)
                if row_count >= next_check:
                    self._check_plan(pipe, checked_count := min(row_count, SAMPLE_ROWS))
                next_check = min(SAMPLE_ROWS, max(_FIRST_CHECK_ROWS, 4 * checked_count))
                yield batch
                if row_count >= SAMPLE_ROWS:
                    pipe.stop_recording()
                    yield from batches
                    return
        except RecexpError as error:
            if error.flags and max(1, checked_count) < row_count:  # Prefer the fix for the whole.
                self._check_plan(pipe, row_count)
            raise
        if row_count > max(1, checked_count):
            self._check_plan(pipe, row_count)

    def _check_plan(self, pipe: RecordedPipe, row_count: int) -> None:
        request = self.request
        profile = partial(_profile_path, options=request.options, max_rows=row_count)
        plan = infer_plan(
            replace(request, paths=(pipe.copy(),), profile=cache(profile), max_rows=row_count)
        )
        names = (plan.flags.keys() | self.plan.flags.keys()) - {"index", "date_format"}
        if plan.conflict is not None:
            raise self._make_error(plan, plan.conflict.message)
        if any(plan.flags.get(name) != self.plan.flags.get(name) for name in names):
            message = (
                f"The first {row_count:,} rows contradict the schema that was taken from the "
                f"header of this live input: they need {format_command(format_flags(plan.flags))}."
            )
            raise self._make_error(replace(plan, alternatives=()), message)

    def _make_error(self, plan: ReadPlan, message: str) -> RecexpError:
        """Return the error with `message` that offers the first two choices of `plan`."""
        choices = [plan.flags, *(other.flags for other in plan.alternatives)][:2]
        if plan.conflict and plan.conflict.code != "ambiguous":
            choices = choices[: len(plan.conflict.fixes)]
            if (override := f"--allow {plan.conflict.code}") not in message:
                message += f" If it is meant, pass {override}."
        paths, flags = self.request.paths, format_flags(choices[0]) if choices else []
        if self.table is None and len(paths) == 1:
            message = f"{get_source_name(paths[0])}: {message}"
        if self.format_choice is None and choices:
            texts = [format_command(format_flags(choice)) for choice in choices]
            if not all(text in message for text in texts):
                message += f" Pass {', or '.join(texts)}."
            return RecexpError(message, flags)
        error = RecexpError(message + " Run:" * bool(choices), flags)
        for choice in choices:
            assert self.format_choice is not None
            error.add_note(self.format_choice(choice))
        return error


def explain_columns(columns: Sequence[ColumnRole], plan: ReadPlan) -> list[ColumnRole]:
    """Return `columns` with the evidence in `plan`, and those columns that a pivot consumed."""
    roles = {column.name: column for column in columns}
    pivoted = dict(zip(plan.flags.get("long") or (), ("expert name", "value"), strict=False))
    for name in filter(None, plan.why):
        role = roles[name].role if name in roles else pivoted.get(name, "not used")
        roles[name] = ColumnRole(name, role, plan.why[name])
    return list(roles.values())


def plan_files(
    inputs: Sequence[str],
    options: Mapping[str, Any],
    parse: OptionParser,
    format_choice: CommandFormatter | None = None,
) -> PlannedInput:
    """Infer what `options` leave open for the paths `inputs`, or for standard input."""
    options = dict(options)
    if isinstance(actuals := options.get("actuals"), str) and _is_read_once(actuals):
        options["actuals"] = RecordedPipe(actuals, reads_ahead=True)
    request = _build_request(options, parse)
    read_options, paths = request.options, list(inputs) or ["-"]
    validate_read_options(read_options, paths)
    is_buffered = read_options.is_evaluated or read_options.sort or read_options.across
    is_joined = read_options.long and not read_options.stream
    max_rows = 1 if may_block(paths[-1]) and not (is_buffered or is_joined) else None
    # Pipes that are read side by side cannot be opened in turn, and --next has no row to sample.
    is_concurrent = read_options.stream and len(paths) > 1 and any(map(may_block, paths))
    is_fixed = max_rows and options.get("is_resumed")
    if is_concurrent or is_fixed or not _is_open(options, read_options):
        return PlannedInput(options, ReadPlan(), replace(request, paths=tuple(paths)))
    for index, path in enumerate(paths):
        if _is_read_once(path):  # One writer may fill several pipes in turn.
            paths[index] = RecordedPipe(path, reads_ahead=index < len(paths) - 1)
    profile = cache(partial(_profile_path, options=read_options, max_rows=max_rows))
    request = replace(request, paths=tuple(paths), profile=profile, max_rows=max_rows)
    return _apply_plan(options, request, format_choice=format_choice)


def plan_table(table: Any, options: Mapping[str, Any], parse: OptionParser) -> PlannedInput:
    """Infer what `options` leave open for `table`, which is in memory."""
    options = {**options, "actuals": _make_rereadable(options.get("actuals"))}
    table, request = _make_rereadable(table), _build_request(options, parse)
    if options.get("gains") is False:  # Unlike an absent flag, this states the direction.
        request = replace(request, allowed=request.allowed | {"direction"})
    if not _is_open(options, request.options):
        return PlannedInput(options, ReadPlan(), request, table)

    def open_table(_: ExitStack) -> Table:
        return add_composite_index(read_memory_table(table), request.options.index)

    profile = cache(lambda _: profile_table(open_table, request.options))
    return _apply_plan(options, replace(request, profile=profile), table=table)


def _is_read_once(path: str) -> bool:
    return path == "-" or may_block(path)


def _make_rereadable(table: Any) -> Any:
    """Return `table`, or its contents if it is a stream of batches that can be read only once."""
    is_stream = hasattr(table, "__arrow_c_stream__") and not hasattr(table, "__len__")
    return pa.table(table) if is_stream else table


def _is_open(options: Mapping[str, Any], read_options: ReadOptions) -> bool:
    """Return whether anything is left to infer. A saved state leaves only the order of the rows."""
    if not options.get("is_resumed"):
        return not read_options.from_header and not options.get("copies")
    is_ordered = read_options.sort or read_options.issued or read_options.long
    return bool(read_options.index) and not (is_ordered or read_options.from_header)


def _build_request(options: Mapping[str, Any], parse: OptionParser) -> Request:
    needs_target = False
    try:
        read_options = parse(options)
    except UsageError as error:
        try:
            read_options = replace(parse({**options, "target": "target"}), target=None)
        except UsageError:
            raise error from None
        needs_target = True
    given = {
        name
        for name, value in options.items()
        if not (value is None or value is False or (isinstance(value, tuple | list) and not value))
    }
    read_options = replace(read_options, saved="state" in given)
    allowed = parse_allowed_codes(options.get("allow"))
    return Request((), read_options, _profile_nothing, frozenset(given), allowed, needs_target)


def _profile_nothing(path: str) -> TableProfile:
    raise RecexpError(f"{path} has not been sampled")


def _profile_path(path: str, options: ReadOptions, max_rows: int | None) -> TableProfile:
    return profile_table(partial(open_input, path, options, ignore_arguments), options, max_rows)


def _apply_plan(options: dict[str, Any], request: Request, **fields: Any) -> PlannedInput:
    plan = infer_plan(request)
    if options.get("is_resumed"):
        plan = ReadPlan({"sort": True} if plan.flags.get("sort") else {})

    flags = dict(plan.flags)
    if "allow" in flags:
        flags["allow"] = (*request.allowed, *flags["allow"])
    return PlannedInput(options | flags, plan, request, **fields)
