"""Input rows and output table of a pivot, shared by --long and by one file for each expert."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from recexp_cli.data.columns import take_rows
from recexp_cli.data.labels import factorize_cells
from recexp_cli.data.locations import SubsetLocator
from recexp_cli.data.rounds import ReadOptions, RoundBatch, pad_columns
from recexp_cli.diagnostics import format_name_list
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.integrations.curves import suggest_metric
from recexp_cli.readers.limits import get_columnar_batch_rows
from recexp_cli.readers.names import format_names, quote_argument, quote_text
from recexp_cli.readers.parsing import conventions
from recexp_cli.readers.parsing.blocks import ColumnBlock, to_text_list
from recexp_cli.readers.parsing.codes import LabelEncoder
from recexp_cli.readers.parsing.numbers import CellType, NumberParser
from recexp_cli.readers.parsing.table import Block, Report, Table
from recexp_cli.readers.transforms.assemble import BatchAssembler
from recexp_cli.readers.transforms.pivot.grid import PivotGrid
from recexp_cli.readers.transforms.roles import Roles, expects_losses, match_columns
from recexp_cli.readers.transforms.timing.keys import get_label_text
from recexp_cli.text import format_count
from recexp_cli.threads import read_ahead


def reject_next_flag(options: ReadOptions, feature: str) -> None:
    """Raise `UsageError` if --next is set, because `feature` must read the whole input first."""
    if options.from_header:
        raise UsageError(
            f"{feature} needs all of the input before the first round: pass --stream too."
        )


def read_long_rows(
    table: Table, roles: Roles, options: ReadOptions, excluded: Collection[int] = ()
) -> Iterator[RoundBatch]:
    """Yield the rows of `table`. Raise `RecexpError` if a label column names several metrics."""
    key_columns = {*excluded, *roles.by, *(column for column, _ in roles.filters)}
    are_forecasts = not expects_losses(options)
    metrics = {
        column: LabelEncoder(str, to_text_list)
        for column in roles.labels
        if conventions.is_metric_name(table.names[column]) and column not in key_columns
    }
    # Clipping is left to the wide table, because one of the names may be the target.
    batches = BatchAssembler(
        table, roles, options, check_bounds=options.clip is None
    ).read_batches()
    # A thread that is blocked on a pipe could not be interrupted, and a small file needs none.
    for rows in batches if table.progress() in (None, 1) else read_ahead(batches):
        if (roles.index is not None or excluded) and np.isnan(rows.values).any():
            rows = _drop_blank_rows(rows)
            if not len(rows.values):
                continue
        for column, seen in metrics.items():
            codes, name = (
                seen.encode_cells(rows.labels[roles.labels.index(column)]),
                table.names[column],
            )
            if len(seen.names) > 1:
                choice = f"{name}={suggest_metric(seen.names)}"
                raise RecexpError(
                    f"{rows.format_location(int((codes == 1).argmax()))}: column "
                    f"{quote_text(name)} holds "
                    f"several metrics ({format_names(seen.names)}). "
                    f"Choose one, as in --where {quote_argument(choice)}"
                    + (f", or pass --by {quote_argument(name)} for all." if are_forecasts else "."),
                    ["--by", format_name_list([name])] if are_forecasts else ["--where", choice],
                )
        yield rows


def _drop_blank_rows(rows: RoundBatch) -> RoundBatch:
    """Return `rows` without those whose cells are all empty, as spreadsheets write them."""
    blank_rows = np.flatnonzero(np.isnan(rows.values).all(axis=1))
    for cells in rows.labels[::-1]:
        codes, unique_cells = factorize_cells(take_rows(cells, blank_rows))
        blank_rows = blank_rows[
            np.array([not (text or "").strip() for text in to_text_list(unique_cells)], np.bool_)[
                codes
            ]
        ]
    return (
        rows.take_rows(np.delete(np.arange(len(rows.values)), blank_rows))
        if len(blank_rows)
        else rows
    )


def _report_pivot(grid: PivotGrid, are_runs: bool, options: ReadOptions, report: Report) -> None:
    """Report how the experts were matched. Raise `RecexpError` if no two share a step."""
    step = quote_text(grid.steps.name)
    # Runs that log at irregular steps, such as episode ends, interleave over the same range.
    may_alternate = are_runs and grid.alternation_count > 2 * len(grid.experts)
    if (
        len(grid.experts) > 1
        and grid.value_count > 1
        and not (grid.has_shared_round or may_alternate)
    ):
        hint = "Name the column that they share with --index"
        if options.issued is not None:
            step += f" and {quote_text(options.issued)}"
            hint += ", or pass --no-issued"
        if not options.long:
            hint += ", or pass --stack if the files are one series"
        raise RecexpError(
            f"{grid.source_name}: no two experts have a step in common in {step}. {hint}."
        )
    matched = "in the order of their rows" if grid.steps.is_positional else f"on {step}"
    unit = "expert(s)" if options.level is None else "column(s) of a model and level"
    report(f"{grid.source_name}: matched {len(grid.experts)} {unit} {matched} (see --index).")
    if grid.duplicate_count:
        report(
            f"{grid.source_name}: took the {options.duplicates} of the values where a "
            "step was logged "
            f"again ({format_count(grid.duplicate_count, 'time')}; see --duplicates)."
        )


def select_output_labels(source: Table, roles: Roles, options: ReadOptions) -> list[int]:
    """Return the label columns of `source` that a pivot keeps: the keys, and those of --keep."""
    kept = {*match_columns(source, options.keep), *roles.by, roles.index, roles.issued}
    return [column for column in roles.labels if column in kept]


def build_wide_table(
    grid: PivotGrid,
    batches: Iterator[RoundBatch],
    source: Table,
    roles: Roles,
    options: ReadOptions,
    report: Report,
) -> Table:
    """Return a table with the labels and target of `source` and a column for
    each expert of `grid`.
    """
    _report_pivot(grid, source.metric is not None, options, report)
    label_columns = select_output_labels(source, roles, options)
    labels = list(map(roles.labels.index, label_columns))
    targets = [] if roles.target is None or roles.target in label_columns else [roles.target]
    names = [*(source.names[column] for column in (*label_columns, *targets)), *grid.experts]
    sample: list[str | None] = [None] * len(names)
    first_batches = list(islice(batches, 1))
    for first in first_batches:
        sample[: len(labels)] = [get_label_text(first, label, 0) for label in labels]
        if targets and isinstance(first.targets, list):
            sample[len(labels)] = first.targets[0]
    batches, rows_read = chain(iter(first_batches), batches), 0

    def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        nonlocal rows_read
        max_rows = get_columnar_batch_rows(len(names))
        for batch in batches:
            cells: list[Any] = [batch.labels[label] for label in labels]
            cells += [batch.targets] * len(targets)
            cells += list(pad_columns(batch.values, len(grid.experts)).T)
            for start in range(0, len(batch.values), max_rows):
                size = min(max_rows, len(batch.values) - start)
                rows_read += size
                columns = {c: cells[c][start : start + size] for c in (*numeric, *textual)}
                yield ColumnBlock(
                    columns, size, SubsetLocator(batch.format_location, start), NumberParser(".")
                )

    def get_progress() -> float:
        return rows_read / max(1, grid.round_count)

    cell_types: list[CellType] = ["number"] * len(names)
    types = {
        index: source.types[column]
        for index, column in enumerate(label_columns)
        if column in source.types
    }
    table = Table(
        grid.source_name, names, sample, cell_types, read_blocks, get_progress, types, is_read=True
    )
    table.metric, table.format = source.metric, source.format
    table.known_labels = frozenset(range(len(labels)))
    table.known_values = frozenset(range(len(labels) + len(targets), len(names)))
    return table
