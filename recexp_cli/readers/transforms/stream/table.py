"""Presents the completed steps as a wide table, which gains a column when an expert joins."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile
from typing import Any

import numpy as np

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import EmptyInputError
from recexp_cli.readers.formats.detect import open_table
from recexp_cli.readers.limits import get_columnar_batch_rows
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.blocks import ColumnBlock
from recexp_cli.readers.parsing.numbers import NumberParser, classify_cell
from recexp_cli.readers.parsing.table import (
    Block,
    ColumnsAdded,
    Report,
    Table,
    warn_ignored_columns,
)
from recexp_cli.readers.streams.source import may_block
from recexp_cli.readers.transforms.pivot.files import name_experts
from recexp_cli.readers.transforms.runs import RunCleaner
from recexp_cli.readers.transforms.stream.feed import Feed
from recexp_cli.readers.transforms.stream.join import StreamJoin
from recexp_cli.readers.transforms.stream.open_steps import OpenStep
from recexp_cli.readers.transforms.stream.scheduler import Scheduler
from recexp_cli.text import format_count


def stream_table(table: Table, options: ReadOptions, report: Report) -> tuple[Table, ReadOptions]:
    """Return the incremental pivot of `table`, and the options that remain to be applied."""
    join = StreamJoin(options, report)
    feed = Feed(join, lambda _: table, is_pipe=table.progress() is None)
    return _StepTable(join, [feed], table.source_name).open_table()


def stream_inputs(
    paths: Sequence[str], options: ReadOptions, report: Report
) -> tuple[Table, ReadOptions]:
    """Return the incremental join of `paths`.

    Each is one expert, unless --long names the experts.
    """
    join = StreamJoin(options, report)
    # The last attempt at a step is known only at the end of input, too late for a stream.
    cleaner = RunCleaner(replace(options, duplicates="first"), report)

    def open_input(path: str, expert: str | None, resources: ExitStack) -> Table:
        table = open_table(path, options, report, resources)
        if may_block(path) and not options.from_header and _is_prose(table):
            raise EmptyInputError(f"{table.source_name} has ended with no row of values.")
        return table if expert is None else cleaner.clean_table(table, expert)

    experts = [None] * len(paths) if options.long else name_experts(paths, options, report, True)
    feeds = [
        Feed(join, partial(open_input, path, expert), may_block(path), source, expert)
        for source, (path, expert) in enumerate(zip(paths, experts, strict=True))
    ]
    join.steps.knows_experts = not options.long
    source_name = format_count(len(paths), "input")
    table, options = _StepTable(
        join, feeds, source_name, lambda: cleaner.report_runs(source_name)
    ).open_table()
    table.diverged = cleaner.divergence.names
    return table, options


def _is_prose(table: Table) -> bool:
    """Return whether `table` is lines of words, as from a producer that died while it started."""
    has_only_words = all(cell is None or classify_cell(cell) == "word" for cell in table.first_row)
    return has_only_words and table.format == "Delimited text"


class _StepTable:
    """Runs the scheduler for `feeds`, and groups the steps that it completes into blocks."""

    def __init__(
        self,
        join: StreamJoin,
        feeds: list[Feed],
        source_name: str,
        on_end: Callable[[], None] = lambda: None,
    ) -> None:
        self._join, self._steps, self._source_name = join, join.steps, source_name
        self._scheduler = self._run_scheduler(feeds, on_end)

    def _run_scheduler(self, feeds: list[Feed], on_end: Callable[[], None]) -> Iterator[None]:
        try:
            yield from Scheduler(self._join, feeds).run()
        except Exception:
            yield  # The steps that were complete before a bad row are answered.
            raise
        except BaseException as stop:
            if not isinstance(stop, GeneratorExit) and (count := self._steps.open_count):
                steps = format_count(count, "step")
                self._join.report(f"{steps} still lacked a value, and got no answer.")
            raise
        self._steps.finish()
        on_end()
        yield

    def open_table(self) -> tuple[Table, ReadOptions]:
        """Read until the experts are known, and return the table and the remaining options."""
        join, steps = self._join, self._steps
        for _ in self._scheduler:
            if join.first_feed is not None and steps.knows_experts:
                break
        if (first := join.first_feed) is None or not steps.experts:
            raise EmptyInputError(f"{self._source_name}: there are no rows, and so no experts.")
        source, roles = first.table, first.roles
        self._has_target = roles.target is not None and roles.target not in join.output_columns
        columns = [*join.output_columns, *[roles.target or 0] * self._has_target]
        self._width = steps.complete[0].width if steps.complete else len(steps.experts)
        self._table = table = Table(
            self._source_name, [], [], [], self._iterate_blocks, source.progress
        )
        for column in columns:
            table.add_column(
                source.names[column], source.first_row[column], source.cell_types[column]
            )
        table.known_labels = frozenset(range(len(join.output_columns)))
        self._add_experts(steps.experts[: self._width])
        table.may_gain_columns = True
        step = None if roles.index is None else source.names[roles.index]
        matched = "in the order of their rows" if step is None else f"on {quote_text(step)}"
        join.report(
            f"{self._source_name}: matching the experts {matched} as they come (see --index)."
        )
        # A state identifies the rows that it has learned by their step.
        index = step if first.options.saved else first.options.index
        return table, replace(first.remaining_options, index=index, stream=False)

    def _add_experts(self, names: list[str]) -> None:
        start = len(self._table.names)
        self._table.known_values |= frozenset(range(start, start + len(names)))
        for name in names:
            self._table.add_column(name, None, "number")

    def _iterate_blocks(self, numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        complete = self._steps.complete
        while True:
            while complete:
                if (width := complete[0].width) > self._width:
                    new, self._width = self._steps.experts[self._width : width], width
                    if self._table.accepts_new_columns:
                        self._add_experts(new)
                        raise ColumnsAdded
                    warn_ignored_columns(self._source_name, new, self._join.report)
                candidates = islice(complete, get_columnar_batch_rows(self._width))
                steps = list(takewhile(lambda step: step.width <= self._width, candidates))
                del complete[: len(steps)]
                yield self._build_block(steps)
            if next(self._scheduler, False) is False:
                return

    def _build_block(self, steps: list[OpenStep]) -> Block:
        cells: list[Any] = [*map(list, zip(*(step.first.labels for step in steps), strict=True))]
        if self._has_target:
            targets = [step.target_row and step.target_row.target for step in steps]
            is_label = self._join.options.target_is_label
            cells.append(targets if is_label else np.array(targets, dtype=np.float64))
        experts = range(self._width)
        cells += list(np.array([[*map(s.values.get, experts)] for s in steps], np.float64).T)
        rows = [step.first for step in steps]
        columns = dict(enumerate(cells))
        return ColumnBlock(columns, len(steps), lambda row: rows[row].location, NumberParser("."))
