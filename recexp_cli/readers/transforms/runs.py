"""Clean the logs of training runs: unmeasured values, reruns, truncated lines and divergence."""

import os
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers import integrations
from recexp_cli.readers.integrations.divergence import DivergenceTracker
from recexp_cli.readers.integrations.reruns import find_superseded_values, report_reruns
from recexp_cli.readers.names import format_names
from recexp_cli.readers.parsing.blocks import ColumnBlock, to_text_list
from recexp_cli.readers.parsing.codes import LabelEncoder
from recexp_cli.readers.parsing.numbers import NumberParser
from recexp_cli.readers.parsing.table import Block, Report, Table
from recexp_cli.readers.transforms.filters import RowFilter
from recexp_cli.readers.transforms.roles import (
    Roles,
    add_step_role,
    assign_roles,
    expects_losses,
)


class RunCleaner:
    """Cleans tables of runs as they are read, and reports once on all of them."""

    def __init__(self, options: ReadOptions, report: Report) -> None:
        self._options, self._report = options, report
        self.divergence = DivergenceTracker(options)
        self._reruns: list[str] = []
        self._truncated_runs: list[str] = []
        self._stepless_runs: dict[str, None] = {}

    def clean_table(
        self, table: Table, run: str | None = None, roles: Roles | None = None
    ) -> Table:
        """Return `table`, cleaned. It is the log of `run`, or else has a run in each column."""
        options, tool = self._options, integrations.detect_tool(table)
        if options.by or not expects_losses(options):
            return table
        roles = roles or add_step_role(table, assign_roles(table, options))
        zero_indicator, unmeasured = tool.find_unmeasured_metrics(table.names)
        # Columns that mark other values as missing: by being NaN, and by being 0.
        nan_columns, zero_columns = (
            [column for column, name in enumerate(table.names) if name == indicator]
            for indicator in (tool.nan_indicator, zero_indicator)
        )
        has_reruns = options.duplicates == "last" or (
            tool.appends_on_resume and not options.duplicates
        )

        def clean_block(block: Block, numeric: Sequence[int], textual: Sequence[int]) -> Block:
            numbers, parse_error = block.parse_numbers(numeric)
            if parse_error is not None:
                return block
            for column, values in zip(numeric, numbers.T, strict=True):
                is_nan = np.isnan(values)
                is_nan = _mark_nan_cells(block, column) if is_nan.any() else is_nan
                for indicator in nan_columns:
                    is_nan |= (values == 0) & _mark_nan_cells(block, indicator)
                values[is_nan] = np.nan
                if table.names[column] in unmeasured:
                    values[block.parse_numbers(zero_columns)[0][:, 0] == 0] = np.nan
                self.divergence.track_values(run or table.names[column], values, is_nan)
            columns = dict(zip(numeric, numbers.T, strict=True))
            columns |= {column: block.get_cells(column) for column in textual}
            return ColumnBlock(columns, block.size, block.format_location, NumberParser("."))

        def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
            indicators = [c for c in (*nan_columns, *zero_columns) if c not in numeric]
            blocks = table.read_blocks(numeric, list(dict.fromkeys([*textual, *indicators])))
            if run is not None:
                blocks = self._drop_truncated_line(blocks, run, table.source_name)
            if roles.filters:
                blocks = RowFilter(table, roles.filters).filter_blocks(blocks)
            if run is not None and roles.index is not None:
                blocks = self._drop_stepless_rows(blocks, run, roles.index, numeric)
                if has_reruns and table.cell_types[roles.index] != "other":
                    blocks = self._keep_last_attempts(list(blocks), run, roles.index, numeric[0])
            yield from (clean_block(block, numeric, textual) for block in blocks)
            if run is None:
                self.report_runs(table.source_name)

        return replace(table, read_blocks=read_blocks, diverged=self.divergence.names)

    def clean_long_table(self, table: Table, roles: Roles, run_column: int) -> Table:
        """Return the long `table` without the values that a later attempt of their run voids."""

        def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
            assert roles.index is not None
            blocks = table.read_blocks(numeric, textual)
            filtered = list(RowFilter(table, roles.filters).filter_blocks(blocks))
            yield from self._keep_last_attempts(filtered, run_column, roles.index, roles.values[0])
            self.report_runs(table.source_name)

        return replace(table, read_blocks=read_blocks)

    def report_runs(self, source_name: str) -> None:
        """Report the runs that diverged, went back, or had values left out."""
        self.divergence.report_divergence(source_name, self._report)
        report_reruns(self._reruns, self._report)
        if runs := format_names(self._truncated_runs):
            self._report(f"Left out the last line of {runs}, which is cut short.")
        if runs := format_names(list(self._stepless_runs)):
            self._report(f"Left out the values of {runs} that have no step.")

    def _drop_truncated_line(self, blocks: Iterator[Block], run: str, path: str) -> Iterator[Block]:
        """Ignore an error in the unterminated last line of `path`, which a killed run leaves."""
        try:
            yield from blocks
        except RecexpError as error:
            if not os.path.isfile(path):
                raise
            with open(path, "rb") as file:
                (line_number, line), *_ = deque(enumerate(file, 1), maxlen=1)
            is_in_last_line = str(error).startswith(f"{path}, line {line_number}:")
            if line.endswith((b"\n", b"\r")) or not is_in_last_line:
                raise
            self._truncated_runs.append(run)

    def _drop_stepless_rows(
        self, blocks: Iterator[Block], run: str, step: int, metrics: Sequence[int]
    ) -> Iterator[Block]:
        """Yield the rows that have a `step`, unlike lines of settings, totals and final results."""
        for block in blocks:
            cells = block.get_cells(step)
            if not (None in cells if isinstance(cells, list) else cells.null_count):
                yield block
                continue
            is_stepless = np.array([text is None for text in block.get_texts(step)])
            if not np.isnan(block.parse_numbers(metrics)[0][is_stepless]).all():
                self._stepless_runs[run] = None
            if not is_stepless.all():
                yield block.take_rows(np.flatnonzero(~is_stepless).tolist())

    def _keep_last_attempts(
        self, blocks: list[Block], run: str | int, step: int, metric: int
    ) -> Iterator[Block]:
        """Drop superseded rows. `run` is the only run's name, or the column that names the runs."""
        parsed = [block.parse_numbers([step, metric]) for block in blocks]
        if not parsed or any(parse_error for _, parse_error in parsed):
            return iter(blocks)
        steps, values = np.concatenate([numbers for numbers, _ in parsed]).T
        if not (is_kept := ~np.isnan(values)).all():
            is_kept |= np.concatenate([_mark_nan_cells(block, metric) for block in blocks])
        codes, names = _encode_runs(blocks, run)
        rows = np.flatnonzero(is_kept)
        rows = rows[codes[rows].argsort(kind="stable")]
        rerun_count = len(self._reruns)
        for run_rows in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
            if len(superseded := run_rows[find_superseded_values(steps[run_rows])]):
                is_kept[superseded] = False
                self._reruns.append(names[codes[run_rows[0]]])
        return iter(blocks) if len(self._reruns) == rerun_count else _filter_rows(blocks, is_kept)


def _encode_runs(blocks: Sequence[Block], run: str | int) -> tuple[NDArray[np.int64], list[str]]:
    """Return the code of each row's run, and the name of each code."""
    if isinstance(run, str):
        return np.zeros(sum(block.size for block in blocks), np.int64), [run]
    runs = LabelEncoder(str, to_text_list)
    return np.concatenate([runs.encode_cells(block.get_cells(run)) for block in blocks]), runs.names


def _filter_rows(blocks: Sequence[Block], is_kept: NDArray[np.bool_]) -> Iterator[Block]:
    for block in blocks:
        mask, is_kept = is_kept[: block.size], is_kept[block.size :]
        if mask.any():
            yield block.take_rows(np.flatnonzero(mask).tolist())


def _mark_nan_cells(block: Block, column: int) -> NDArray[np.bool_]:
    """Return a mask of the cells of `column` in which NaN was logged, as opposed to nothing."""
    return np.array([bool(text and "nan" in text.lower()) for text in block.get_texts(column)])
