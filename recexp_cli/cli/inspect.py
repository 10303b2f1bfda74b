"""`recexp inspect`."""

import json
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from tempfile import TemporaryDirectory
from typing import Any

import click

from recexp_cli.cli import options as shared
from recexp_cli.cli.input_options import COLUMN_OPTIONS, INPUT_OPTIONS
from recexp_cli.cli.next_command import CommandLine, RawFlagsCommand
from recexp_cli.data.rounds import ColumnRole, Log, ReadOptions
from recexp_cli.diagnostics import DataWarning, Diagnostics, parse_allowed_codes
from recexp_cli.engine.options import parse_options
from recexp_cli.errors import RecexpError
from recexp_cli.files import write_atomically
from recexp_cli.readers import add_implied_flags, plan_files
from recexp_cli.readers.log import read_header
from recexp_cli.readers.planning import ReadPlan, explain_columns
from recexp_cli.readers.streams.source import may_block
from recexp_cli.reporting.inspection import format_inspection
from recexp_cli.text import encode_utf8, format_command

GROUPS = {
    "What the columns are": [*COLUMN_OPTIONS, *shared.VALUE_OPTIONS],
    "What will run": [
        shared.MERGER,
        *(
            option
            for option in shared.METHOD_OPTIONS
            if option.name in ("pool", "learner", "params")
        ),
    ],
    "What is known when": shared.TIMING_OPTIONS,
    "Uncertainty": shared.UNCERTAINTY_OPTIONS,
    "Warnings": [shared.ALLOW],
    "Output": [
        shared.create_option("--json", is_flag=True, help="Write it all as one JSON object.")
    ],
    "Reading": INPUT_OPTIONS,
}
_FORWARDED_OPTIONS = [
    option for title, group in GROUPS.items() for option in group if title != "Output"
]
EXAMPLES = """
    recexp inspect backtest.csv
    recexp inspect runs --columns val/loss --json
"""
# How many errors that carry flags are fixed in turn.
_MAX_FIXES = 3


@dataclass
class _Reading:
    """The result of inferring the plan and reading the whole input under it."""

    plan: ReadPlan = field(default_factory=ReadPlan)
    remarks: list[str] = field(default_factory=list)
    warnings: list[DataWarning] = field(default_factory=list)
    error: RecexpError | None = None
    log: Log | None = None
    row_count: int = 0
    series_count: int = 1
    has_numeric_index: bool = False


@click.command(cls=RawFlagsCommand, groups=GROUPS, examples=EXAMPLES)
@shared.inputs_argument
def inspect(inputs: tuple[str, ...], **options: Any) -> None:
    """Show how an input will be read, why, and the complete command.

    Nothing is merged. Where `merge` would stop to ask, each reading is listed with its command. A
    pipe is read to its end first.
    """
    shared.require_input(inputs)
    parse_allowed_codes(options["allow"])
    command_line = CommandLine(inputs, _FORWARDED_OPTIONS)
    fixed_errors: list[str] = []
    with ExitStack() as resources:
        paths = [_spool_if_pipe(path, resources) for path in inputs or "-"]
        actuals = options["actuals"] and _spool_if_pipe(options["actuals"], resources)
        reading = _read_input(paths, options | {"actuals": actuals})
        while reading.error and reading.error.flags and len(fixed_errors) < _MAX_FIXES:
            command_line = command_line.add_arguments(reading.error.flags)
            fixed_errors.append(str(reading.error))
            options = inspect.make_context("inspect", command_line.format_arguments()).params
            reading = _read_input(paths, options | {"actuals": actuals})
        columns = reading.log.columns() if reading.log else read_header(paths[0])
    document = _build_document(reading, columns, command_line) | {"mended_errors": fixed_errors}
    is_json = click.get_current_context().params["json"]
    text = json.dumps(document, indent=2) + "\n" if is_json else format_inspection(document)
    write_atomically("-", encode_utf8(text))


def _build_document(
    reading: _Reading, columns: list[ColumnRole], command_line: CommandLine
) -> dict[str, Any]:
    """Return the object that --json writes."""
    plan, log = reading.plan, reading.log
    arguments = command_line.format_arguments(plan.flags)
    error = plan.conflict.message if plan.conflict else reading.error and str(reading.error)
    return {
        "format": log and log.format,
        "columns": [column._asdict() for column in explain_columns(columns, plan)],
        "rows": reading.row_count,
        "series": reading.series_count,
        "timing": log and log.timing,
        "remarks": reading.remarks + [f"Evidence: {plan.why.get('')}."] * ("" in plan.why),
        "warnings": [warning.to_dict() for warning in reading.warnings],
        "error": error,
        "questions": list(_generate_questions(reading, {*command_line.flags, *plan.flags})),
        "reason": plan.reason,
        "arguments": arguments,
        "command": format_command(
            ["recexp", "inspect" if reading.error else "evaluate", *arguments]
        ),
        "alternatives": [
            {"reason": other.reason, "arguments": command_line.format_arguments(other.flags)}
            for other in plan.alternatives
        ],
    }


def _spool_if_pipe(path: str, resources: ExitStack) -> str:
    """Return `path`, or the path of a temporary copy if it is a pipe."""
    if path != "-":
        os.stat(path)
    if path != "-" and not may_block(path):
        return path
    name = "stdin" if path == "-" else os.path.basename(path)
    copy = os.path.join(resources.enter_context(TemporaryDirectory(prefix="recexp-")), name)
    with open(sys.stdin.fileno() if path == "-" else path, "rb") as pipe, open(copy, "wb") as file:
        shutil.copyfileobj(pipe, file)
    return copy


def _parse_read_options(options: Mapping[str, Any]) -> ReadOptions:
    merger = options["merger"] or ("auto" if options["pool"] else None)
    return replace(parse_options({**options, "merger": merger})[1], is_evaluated=True)


def _read_input(paths: list[str], options: dict[str, Any]) -> _Reading:
    """Infer the plan for `paths`, and read every row under it or under its first choice."""
    reading = _Reading()
    try:
        planned = plan_files(paths, add_implied_flags(paths, options), _parse_read_options)
        reading.plan, options = planned.plan, planned.options
        report = Diagnostics(
            reading.remarks.append, reading.warnings.append, allow=options["allow"]
        )
        reading.log = planned.open_log(_parse_read_options(options), report)
        for batch in reading.log.batches:
            reading.row_count += len(batch.values)
            reading.series_count = len(batch.series.names) if batch.series else 1
            reading.has_numeric_index = bool(batch.index and batch.index.time_type == "number")
    except RecexpError as error:
        reading.error = error
    return reading


def _generate_questions(reading: _Reading, flags: set[str]) -> Iterator[dict[str, Any]]:
    """Yield the questions that the values cannot answer, and that `flags` have not."""
    if reading.log is None or reading.error or reading.plan.conflict:
        return
    if (schema := reading.log.schema).metric is not None:
        return
    if schema.target is None and len(schema.names) > 1 and "gains" not in flags:
        question = "Each expert was taken for a loss. If they are forecasts, which is the outcome?"
        yield {"question": question, "flag": "--target", "choices": list(schema.names)}
    elif schema.target is not None and not (schema.lagged or flags & {"delay", "block"}):
        if schema.issued is None:
            question = "Are outcomes known later than that? If so, by how many rows?"
            yield {"question": question, "flag": "--delay", "choices": ["1", "2", "7"]}
        else:
            question = "Are outcomes published later than that? If so, by how long?"
            lags = ["1", "2"] if reading.has_numeric_index else ["1h", "1d", "1w", "1mo", "1q"]
            yield {"question": question, "flag": "--lag", "choices": lags}
