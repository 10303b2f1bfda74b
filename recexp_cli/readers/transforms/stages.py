"""The stages that convert a table to batches, in order."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from recexp_cli.data.rounds import Log, ReadOptions, RoundBatch
from recexp_cli.errors import UsageError
from recexp_cli.readers.names import format_names
from recexp_cli.readers.parsing.table import Report, Table
from recexp_cli.readers.transforms.assemble import BatchAssembler
from recexp_cli.readers.transforms.batches import coalesce_batches
from recexp_cli.readers.transforms.roles import Roles, add_step_role
from recexp_cli.readers.transforms.timing import order
from recexp_cli.readers.transforms.timing.keys import KeyParser
lazy from recexp_cli.readers.transforms.pivot.grouping import merge_duplicate_rows
lazy from recexp_cli.readers.transforms.timing.join import Actuals


def validate_timing_options(options: ReadOptions) -> None:
    """Raise `UsageError` if the flags for ordering, streaming or joining conflict."""
    if options.sort and (flag := "--next" * options.from_header or "--stream" * options.stream):
        raise UsageError(f"--sort needs all of the input before the first round: leave out {flag}.")
    if options.wait is not None and not options.stream:
        raise UsageError("--wait says how long --stream waits for an expert, so it needs --stream.")
    if options.stream and options.values != "experts":
        raise UsageError("--stream joins the values of experts, and a live learner has none.")
    if options.issued and options.no_issued:
        raise UsageError("--issued and --no-issued contradict each other.")
    if options.on and options.actuals is None:
        raise UsageError("--on names a key of the actuals, so it needs --actuals.")
    if options.level is not None and not options.long:
        raise UsageError("--level needs --long, as in --long model,value --level quantile.")
    if options.duplicates not in (None, "last", "first", "mean"):
        raise UsageError("--duplicates must be last, first or mean.")


def run_stages(
    table: Table,
    roles: Roles,
    options: ReadOptions,
    actuals: Actuals | None,
    report: Report,
    is_live: bool,
) -> Log:
    """Return the `Log` that assembles `table`, parses its keys, joins `actuals` and orders it."""
    roles = _require_index(table, roles, options)
    key_parser = KeyParser(table, roles, options, report)
    late_experts: list[str] = []
    schema = replace(
        roles.build_schema(table),
        lagged=options.lag is not None,
        day_first=(actuals or key_parser).get_day_first,
        joined=late_experts,
    )
    batches: Iterator[RoundBatch] = BatchAssembler(
        table, roles, options, late_experts=late_experts if options.values == "experts" else None
    ).read_batches(report)
    is_row_by_row = is_live and not options.sort and not table.is_read
    is_merged = options.duplicates and schema.index and not is_row_by_row
    if actuals is not None:
        batches = key_parser.parse_strictly(batches, is_row_by_row, actuals.detect_day_first)
        batches = actuals.join_batches(
            batches, key_parser, schema, table.source_name, is_row_by_row
        )
        schema = actuals.extend_schema(schema)
    elif any((options.saved, options.sort, options.pooled, schema.timed, is_merged)):
        batches = key_parser.parse_strictly(batches, is_row_by_row)
    else:
        batches = map(key_parser.parse_keys, batches)
    if is_merged:
        batches = merge_duplicate_rows(batches, str(options.duplicates))
    log = Log(schema, batches, lambda: None, is_live, actuals.get_outcomes if actuals else None)
    log.progress = log.progress if is_live else table.progress
    return log if is_row_by_row else _order_rows(log, options)


def _require_index(table: Table, roles: Roles, options: ReadOptions) -> Roles:
    """Return `roles` with the step column as the index, if a flag needs one and none is named."""
    needs = {"--issued": options.issued, "--lag": options.lag is not None, "--sort": options.sort}
    flag = next((flag for flag, is_set in needs.items() if is_set), None)
    roles = add_step_role(table, roles) if flag or options.pooled else roles
    if flag and roles.index is None:
        raise UsageError(
            f"{flag} needs the time of each row, and {table.source_name} has no evident column "
            f"for it. Name one with --index: its columns are {format_names(table.names)}."
        )
    return roles


def _order_rows(log: Log, options: ReadOptions) -> Log:
    """Return `log`, which need not be answered row by row, in the batches that the engine needs."""
    if log.schema.by:
        log.batches = coalesce_batches(log.batches)
    if options.sort or log.schema.timed or (options.pooled and log.schema.index is not None):
        feedback = partial(order.batch_for_feedback, pooled=options.pooled)
        stage = order.sort_batches if options.sort else feedback
        log.batches, log.progress = _track_blocking_stage(log.batches, stage)
    return log


def _track_blocking_stage(
    batches: Iterator[RoundBatch], stage: Callable[[Iterator[RoundBatch]], Iterator[RoundBatch]]
) -> tuple[Iterator[RoundBatch], Callable[[], float | None]]:
    """Apply a `stage` that reads all `batches` first.

    Also return the fraction that it has emitted.
    """
    row_counts = [0, 0]

    def count_rows(batches: Iterator[RoundBatch], side: int) -> Iterator[RoundBatch]:
        for batch in batches:
            row_counts[side] += len(batch.values)
            yield batch

    output = count_rows(stage(count_rows(batches, 0)), 1)
    return output, lambda: row_counts[1] / max(1, row_counts[0])
