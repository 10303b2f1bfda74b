"""Assign each row of a long table to a round, and order the rounds."""

from contextlib import suppress
from dataclasses import replace
lazy from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.groups import find_adjacent_rows
from recexp_cli.data.rounds import ReadOptions, RoundBatch, Times
from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.blocks import to_text_list
from recexp_cli.readers.parsing.codes import LabelEncoder, PairEncoder
from recexp_cli.readers.parsing.table import Report, Table
from recexp_cli.readers.transforms.filters import normalize_cell
from recexp_cli.readers.transforms.roles import Roles
from recexp_cli.readers.transforms.timing.keys import KeyParser, get_label_text
from recexp_cli.readers.transforms.timing.order import OrderTracker, grow_array

# Text steps that are out of order more often than this, and than once in 100 rows, are ids.
_MAX_REORDERED = 100


class StepAssigner:
    """Keys rows by their parsed step, by its text if it does not parse, or else by row position."""

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, report: Report) -> None:
        """`roles.index` is the step column, whether or not --index names it."""
        self.name = None if roles.index is None else table.names[roles.index]
        self.label = 0 if roles.index is None else roles.labels.index(roles.index)
        self.is_positional = roles.index is None
        self.are_forecasts = options.target is not None or options.actuals is not None
        self.text_codes: LabelEncoder | None = None
        self._key_parser = KeyParser(table, roles, replace(options, lag=None), report)
        # A run is one expert in one series.
        self._runs = PairEncoder()
        self._series_of_run = np.empty(0, np.int64)
        self._counts = np.empty(0)
        self._last_run, self._is_interleaved = 0, False
        # With steps of text: each row's run, and the first row of its round.
        self._text_order: list[tuple[NDArray[np.int64], NDArray[np.int64]]] = []
        self._is_all_zero = not self.is_positional and options.index is None

    def assign_steps(self, rows: RoundBatch, experts: NDArray[np.int64], is_last: bool) -> bool:
        """Set the keys of `rows`. Return False if later rows are needed to interpret the steps."""
        self._key_parser.parse_keys(rows)
        if self.is_positional:
            self.index_by_position(rows, experts)
            return True
        assert rows.index is not None
        self._is_all_zero = self._is_all_zero and not rows.index.values.any()
        if (self._is_all_zero or self._key_parser.is_ambiguous) and not is_last:
            return False
        if self._key_parser.is_ambiguous:
            self._resolve_date_order(rows, experts)
        self._key_parser.validate_time_zones()
        if rows.issued is not None and (unknown := rows.issued.get_missing_mask()).any():
            raise self._key_parser.make_time_error(rows, 1, int(unknown.argmax()))
        if self.text_codes or rows.index.time_type == "text" or rows.index.get_missing_mask().any():
            self.index_by_text(rows)
        return True

    def are_all_zero(self) -> bool:
        """Return whether every step is 0, as when a training script logs metrics without a step."""
        return self._is_all_zero

    def index_by_text(self, rows: RoundBatch) -> None:
        """Set the index of `rows` to the order in which each step's text first occurred."""
        texts = self.text_codes = self.text_codes or LabelEncoder(normalize_cell, to_text_list)
        codes = texts.encode_cells(rows.labels[self.label])
        if "" in texts.code_by_key:
            raise RecexpError(
                f"{rows.format_location(int((codes == texts.code_by_key['']).argmax()))}: column "
                f"{quote_text(self.name)} is empty, so the row belongs to no step. "
                "Fill it in, or name "
                "another with --index."
            )
        rows.index = Times("number", codes.astype(np.float64))

    def encode_runs(self, rows: RoundBatch, experts: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return a code for the (expert, series) pair of each of `rows`."""
        series = np.zeros_like(experts) if rows.series is None else rows.series.codes
        runs, first_rows = self._runs.encode_pairs(experts, series)
        self._series_of_run = np.append(self._series_of_run, series[first_rows])
        return runs

    def index_by_position(self, rows: RoundBatch, experts: NDArray[np.int64]) -> None:
        """Set the index of `rows` so that the nth value of each expert is in round n."""
        self.is_positional = True
        runs = self.encode_runs(rows, experts)
        self._counts = grow_array(self._counts, len(self._series_of_run), 0)
        sizes = np.bincount(runs, minlength=len(self._counts))
        order, positions = np.argsort(runs, kind="stable"), np.empty(len(runs))
        positions[order] = (
            np.arange(1, len(runs) + 1) + (self._counts + sizes - sizes.cumsum())[runs[order]]
        )
        self._counts += sizes
        self._is_interleaved |= bool((np.diff(runs, prepend=self._last_run) < 0).any())
        self._last_run = int(runs[-1])
        rows.index = Times("number", positions)

    def may_be_misaligned(self) -> bool:
        """Return whether rows with no step differ in count, unless they are consecutive runs."""
        lengths = set(zip(self._series_of_run.tolist(), self._counts.tolist(), strict=False))
        is_uneven = len(lengths) > len({series for series, _ in lengths})
        return self.name is None and is_uneven and (self.are_forecasts or self._is_interleaved)

    def record_text_order(
        self, rows: RoundBatch, experts: NDArray[np.int64], first_rows: NDArray[np.int64]
    ) -> None:
        """Record the order in which the experts list their rounds, identified by `first_rows`."""
        self._text_order.append((self.encode_runs(rows, experts), first_rows))

    def order_text_rounds(self, first_rows: NDArray[np.int64]) -> NDArray[np.intp]:
        """Return the order of the rounds with `first_rows` that agrees with every expert's.

        If there is none, the steps are ids, and keep their order of first occurrence.
        """
        runs, rounds = map(np.concatenate, zip(*self._text_order, strict=True))
        earlier, later = rounds[find_adjacent_rows(runs)]
        order = first_rows.argsort()
        if not 0 < np.count_nonzero(earlier > later) <= max(_MAX_REORDERED, len(rounds) / 100):
            return order
        sorter = TopologicalSorter[int](dict.fromkeys(first_rows[order].tolist(), ()))
        for predecessor, successor in zip(earlier.tolist(), later.tolist(), strict=True):
            if predecessor != successor:
                sorter.add(successor, predecessor)
        with suppress(CycleError):
            return order[first_rows[order].searchsorted(list(sorter.static_order()))]
        return order

    def format_step(self, rows: RoundBatch, row: int) -> str:
        if self.is_positional and rows.index is not None:
            return f"{rows.index.values[row]:.0f}"
        return get_label_text(rows, self.label, row) or ""

    def _resolve_date_order(self, rows: RoundBatch, experts: NDArray[np.int64]) -> None:
        """Resolve ambiguous dates if one reading is sorted, or if both readings sort alike."""
        runs = self.encode_runs(rows, experts)
        for day_first in (True, False):
            self._key_parser.set_date_order(day_first)
            index = self._key_parser.parse_keys(rows).index
            assert index is not None
            if not len(OrderTracker().find_backward_rows(runs, index.values)):
                return
        if not self._key_parser.have_same_order([rows]):
            self._key_parser.set_date_order(None)
            stamped = self._key_parser.parse_keys(rows)
            assert stamped.index is not None
            raise self._key_parser.make_time_error(
                rows, 0, int(stamped.index.get_missing_mask().argmax())
            )
