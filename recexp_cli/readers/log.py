"""Open the inputs as one `Log`, exactly as the read options say. Nothing here infers a flag."""

import sys
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from recexp_cli.data.rounds import MAX_ABS_VALUE, ColumnRole, Log, ReadOptions, RoundBatch
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers import integrations
from recexp_cli.readers.description import describe_column_roles, describe_feedback_timing
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.table import Report, Table, reject_flags
from recexp_cli.readers.streams.source import may_block
from recexp_cli.readers.transforms.inputs import open_input, open_inputs
from recexp_cli.readers.transforms.pivot.across import melt_table
from recexp_cli.readers.transforms.roles import assign_roles
from recexp_cli.readers.transforms.stages import run_stages, validate_timing_options
from recexp_cli.readers.transforms.timing.composite import add_composite_index
from recexp_cli.readers.validation import validate_batches
from recexp_cli.text import ignore_arguments
lazy from recexp_cli.readers.formats.memory import read_memory_table
lazy from recexp_cli.readers.transforms.parts.stage import ComponentStage
lazy from recexp_cli.readers.transforms.parts.votes import encode_long_votes
lazy from recexp_cli.readers.transforms.pivot.long import pivot_long_table
lazy from recexp_cli.readers.transforms.stream.table import stream_table
lazy from recexp_cli.readers.transforms.timing.actuals import read_actuals


def add_implied_flags(inputs: Sequence[str], options: dict[str, Any]) -> dict[str, Any]:
    """Return `options` plus the flags that the tool which wrote `inputs` implies."""
    for tool in integrations.TOOLS:
        if flags := tool.get_implied_flags(inputs, options):
            return options | {name: flags[name] for name in flags if not options.get(name)}
    return options


def open_log(inputs: Sequence[str], options: ReadOptions, report: Report) -> Log:
    """Open files, directories of part files and pipes.

    Empty `inputs`, or "-", means standard input.
    """
    paths = list(inputs) or ["-"]
    validate_read_options(options, paths)
    is_live = any(map(may_block, paths))
    with ExitStack() as resources:
        table, remaining_options = open_inputs(paths, options, report, resources)
        log = _build_log(table, remaining_options, report, is_live, resources)
    return log


def open_table_log(table: Any, options: ReadOptions, report: Report) -> Log:
    """Open `table`: a NumPy array, a dict of columns, an Arrow table,
    or a pandas or Polars frame.
    """
    validate_read_options(options)
    flags = ("format", "header", "encoding", "delimiter", "decimal", "sheet", "skip")
    reject_flags(options, "a table in memory", *flags)
    return _build_log(read_memory_table(table, report), options, report, False, ExitStack())


def read_header(path: str) -> list[ColumnRole]:
    """Return the columns of `path` without roles, or an empty list if it has no readable header."""
    with ExitStack() as resources, suppress(RecexpError):
        table = open_input(path, ReadOptions(), ignore_arguments, resources)
        cells = zip(table.names, table.first_row, strict=True)
        return [
            ColumnRole(name, "", f"it begins with {quote_text(first_cell)}" * bool(first_cell))
            for name, first_cell in cells
        ]
    return []


def validate_read_options(options: ReadOptions, paths: Sequence[str] = ()) -> None:
    """Raise `UsageError` if `options` has an invalid value or conflicting flags."""
    validate_timing_options(options)
    if paths.count("-") + (isinstance(options.actuals, str) and options.actuals == "-") > 1:
        raise UsageError("Standard input can be read only once: pass - once.")
    if options.clip and not -MAX_ABS_VALUE <= options.clip[0] < options.clip[1] <= MAX_ABS_VALUE:
        raise UsageError(f"--clip needs LO below HI, both of size at most {MAX_ABS_VALUE:g}.")
    if options.decimal not in (None, ".", ","):
        raise UsageError("--decimal must be . or ,")
    if (delimiter := options.delimiter) is not None and (
        len(delimiter) != 1 or delimiter in '"\r\n\0'
    ):
        raise UsageError("--delimiter must be one character other than a quote, or tab or space.")


def _build_log(
    table: Table, options: ReadOptions, report: Report, is_live: bool, resources: ExitStack
) -> Log:
    """Apply the transforms and the validation to `table`, and return the resulting `Log`."""
    format, diverged, actuals, vote_classes = table.format, table.diverged, None, None
    if options.across:
        table, options = melt_table(table, options, report)
    table = add_composite_index(table, options.index)
    if options.actuals is not None:
        actuals, options = read_actuals(table, options, report, open_input)
    if options.long:
        table, vote_classes = encode_long_votes(table, options)
        if not options.stream:
            table, options = pivot_long_table(table, options, report, resources)
    elif table.has_multiline_steps and not options.stream and options.values == "experts":
        options = replace(options, stream=True, wait=sys.maxsize)
    if options.stream:
        table, options = stream_table(table, options, report)
    table.diverged = diverged
    components, matched = None, bool(table.known_values)
    if options.components:
        components = ComponentStage(table, options, report, vote_classes)
        table, options = components.table, components.options
    roles = assign_roles(table, options)
    report(roles.format_summary(table, options))
    log = run_stages(table, roles, options, actuals, report, is_live)
    log = components.group_components(log) if components else log
    schema = replace(log.schema, diverged=diverged, matched=matched, metric=table.metric)
    is_row_by_row = is_live and not (options.sort or table.is_read)
    owned_resources = resources.pop_all()

    def iterate_batches() -> Iterator[RoundBatch]:
        with owned_resources:
            yield from validate_batches(log.batches, schema, options, report, is_row_by_row)

    batches = iterate_batches()
    # A generator that never starts does not run its cleanup.
    weakref.finalize(batches, owned_resources.close)
    return replace(
        log,
        schema=schema,
        batches=batches,
        format=format or "Table",
        timing=describe_feedback_timing(schema, options),
        columns=partial(describe_column_roles, table, roles, options),
    )
