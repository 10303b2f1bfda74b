"""Gather values into rounds. Completed rounds are spooled to disk."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.locations import ChainLocator, SubsetLocator
from recexp_cli.data.lookup import find_sorted_indices
from recexp_cli.data.rounds import RoundBatch, pad_columns
from recexp_cli.diagnostics import format_name_list
from recexp_cli.errors import RecexpError
from recexp_cli.readers.limits import MAX_PIVOTED_CELLS
from recexp_cli.readers.names import quote_argument, quote_text
from recexp_cli.readers.parsing.conventions import is_step_name
from recexp_cli.readers.parsing.table import Matrix, Report, validate_width
from recexp_cli.readers.transforms.batches import Spool, concatenate_batches
from recexp_cli.readers.transforms.duplicates import resolve_duplicates
from recexp_cli.readers.transforms.pivot.grouping import collect_targets, group_rounds
from recexp_cli.readers.transforms.pivot.steps import StepAssigner
from recexp_cli.readers.transforms.timing.keys import get_label_text
from recexp_cli.readers.transforms.timing.order import get_sort_keys

PIVOT_BATCH_ROWS = 1 << 16
_DUPLICATE_HINT = (
    "If a column tells these rows apart, such as a site or a lead time, name it with --by. "
    "Or pass --duplicates last, first or mean, or see --where and --index."
)


class PivotGrid:
    """A matrix of rounds by experts.

    A round is a (series, issue time, step), with its first row's labels.
    """

    def __init__(
        self,
        source_name: str,
        labels: Sequence[str],
        steps: StepAssigner,
        duplicates: str | None,
        report: Report,
        resources: ExitStack | None = None,
    ) -> None:
        """Without `resources` to own a temporary file, all rounds stay in memory."""
        self.source_name, self.steps = source_name, steps
        self.experts: list[str] = []
        self.round_count = 0
        self.value_count = 0
        self.duplicate_count = 0
        self.has_shared_round = False
        # Until a round is shared: how often consecutive values belong to different experts.
        self.alternation_count = 0
        self._labels, self._duplicates, self._report = labels, duplicates, report
        self._locations = ChainLocator()
        self._pending_rows: list[RoundBatch] = []
        self._pending_experts: list[NDArray[np.int64]] = []
        self._pivoted_row_count, self._flush_threshold = 0, PIVOT_BATCH_ROWS
        # The rounds that may still receive values, and the index of the first row of each.
        self._open_rounds: RoundBatch | None = None
        self._first_rows = np.empty(0, np.int64)
        self._spool = None if resources is None else Spool(resources)
        self._closed_first_rows: list[NDArray[np.int64]] = []
        self._closed_until = -np.inf

    def add_rows(self, rows: RoundBatch, experts: NDArray[np.int64]) -> None:
        """Add `rows`, each with one value. `experts` holds the expert index of each row."""
        validate_width(len(self.experts), self.source_name)
        self._pending_rows.append(rows)
        self._pending_experts.append(experts)
        self._locations.append(rows.format_location, len(experts))
        # A mean needs all of its values at once.
        if (
            self._locations.row_count - self._pivoted_row_count >= self._flush_threshold
            and self._duplicates != "mean"
        ):
            self._pivot_pending_rows(is_last=False)

    def finish_rounds(self) -> Iterator[RoundBatch]:
        """Return the rounds in order.

        Batches that were spooled early may lack later experts' columns.
        """
        if self._pending_rows:
            self._pivot_pending_rows(is_last=True)
        if (last := self._open_rounds) is None:
            return iter(())
        self._update_counts(last)
        if self.steps.text_codes is not None:
            last = last.take_rows(self.steps.order_text_rounds(self._first_rows))
        self._open_rounds = None
        return (batch for batches in (self._spool or (), [last]) for batch in batches)

    def _pivot_pending_rows(self, is_last: bool) -> None:
        """Move the pending rows into the open rounds, and close the rounds that are complete."""
        newest_row_count = len(self._pending_rows[-1].values)
        rows, experts = (
            concatenate_batches(self._pending_rows),
            np.concatenate(self._pending_experts),
        )
        self._pending_rows, self._pending_experts = [rows], [experts]
        was_parsed = self.steps.text_codes is None
        if not self.steps.assign_steps(rows, experts, is_last):
            self._flush_threshold *= 2
            return
        self._pending_rows, self._pending_experts = [], []
        if is_last and self.steps.are_all_zero():
            self._number_rows_if_stepless(rows, experts)
        if (
            self.steps.text_codes is not None
            or _get_leading_times(rows).min() <= self._closed_until
        ):
            self._reopen_rounds()
        if self._open_rounds is not None and was_parsed and self.steps.text_codes is not None:
            self.steps.index_by_text(self._open_rounds)
        is_inserted = self._insert_into_open_rounds(rows, experts)
        if not is_inserted:
            self._merge_rows(rows, experts)
        self._pivoted_row_count += len(experts)
        assert self._open_rounds is not None
        if not is_last and self._spool is not None:
            self._close_rounds(_get_leading_times(rows)[-newest_row_count:].min())
        # Each flush sorts and copies the open rounds, so its cost is amortized over as many new
        # rows.
        sorted_rows = 0 if is_inserted else len(self._first_rows)
        self._flush_threshold = max(
            PIVOT_BATCH_ROWS, sorted_rows, self._open_rounds.values.size // 16
        )

    def _insert_into_open_rounds(self, rows: RoundBatch, experts: NDArray[np.int64]) -> bool:
        """Insert `rows` if all their steps already exist, as when runs are consecutive.

        Return success.
        """
        old = self._open_rounds
        if old is None or rows.series or rows.issued or rows.targets is not None:
            return False
        round_indices = find_sorted_indices(get_sort_keys(old)[0], get_sort_keys(rows)[0])
        if round_indices.min() < 0 or self.steps.text_codes is not None:
            return False
        self._validate_size(len(old.values))
        old.values = pad_columns(old.values, len(self.experts))
        self._scatter_values(
            old.values,
            rows,
            round_indices,
            experts,
            lambda row: old.format_location(round_indices[row]),
        )
        return True

    def _validate_size(self, round_count: int) -> None:
        if round_count * len(self.experts) > MAX_PIVOTED_CELLS:
            raise RecexpError(
                f"{self.source_name}: {len(self.experts):,} experts over "
                f"{round_count:,} steps pass the "
                f"limit of {MAX_PIVOTED_CELLS:,} cells. Sort the rows by step, check --long and "
                "--index, or choose rows with --where."
            )

    def _merge_rows(self, rows: RoundBatch, experts: NDArray[np.int64]) -> None:
        """Regroup the open rounds together with `rows`, creating rounds for new keys."""
        old, open_count = self._open_rounds, len(self._first_rows)
        key_batches = [
            replace(batch, values=batch.values[:, :0]) for batch in (old, rows) if batch is not None
        ]
        combined = concatenate_batches(key_batches)
        row_numbers = np.append(self._first_rows, self._pivoted_row_count + np.arange(len(experts)))
        round_indices, first_rows = group_rounds(combined, row_numbers)
        self._validate_size(len(first_rows))
        self._first_rows = row_numbers[first_rows]
        if self.steps.text_codes is not None:
            self.steps.record_text_order(
                rows, experts, self._first_rows[round_indices[open_count:]]
            )
        values = np.full((len(first_rows), len(self.experts)), np.nan)
        if old is not None:
            values[round_indices[:open_count], : old.values.shape[1]] = old.values
        self._open_rounds = old = None
        new_indices = round_indices[open_count:]
        self._scatter_values(
            values,
            rows,
            new_indices,
            experts,
            lambda row: combined.format_location(first_rows[new_indices[row]]),
        )
        self._open_rounds = replace(
            combined.take_rows(first_rows),
            values=values,
            targets=collect_targets(combined, round_indices, len(first_rows)),
            format_location=SubsetLocator(self._locations, self._first_rows),
        )

    def _scatter_values(
        self,
        grid: Matrix,
        rows: RoundBatch,
        round_indices: NDArray[np.intp],
        experts: NDArray[np.int64],
        format_round_start: Callable[[int], str],
    ) -> None:
        """Write the values of `rows` to `grid`, and resolve or reject duplicates.

        `format_round_start` returns the location of the first row of a row's round.
        """
        flat, values = grid.reshape(-1), rows.values[:, 0]
        cells = round_indices * grid.shape[1] + experts
        if (missing := np.isnan(values)).any():
            cells, values = cells[~missing], values[~missing]
        previous = flat[cells]
        empty_count = np.count_nonzero(np.isnan(flat))
        flat[cells] = values
        if empty_count - np.count_nonzero(np.isnan(flat)) == len(cells):
            return
        overwritten = np.flatnonzero(~np.isnan(previous))
        overwritten = overwritten[np.unique(cells[overwritten], return_index=True)[1]]
        keys, values = (
            np.append(cells[overwritten], cells),
            np.append(previous[overwritten], values),
        )
        unique_cells, _, resolved, conflict = resolve_duplicates(keys, values, self._duplicates)
        if conflict is None:
            flat[unique_cells] = resolved
            self.duplicate_count += len(keys) - len(unique_cells) if self._duplicates else 0
            return
        # The overwritten values came in an earlier flush, whose rows are not retained.
        row_indices = np.append(np.full(len(overwritten), -1), np.flatnonzero(~missing))
        first, second = row_indices[list(conflict)].tolist()
        location = f"which began at {format_round_start(second)}"
        hint, flags = _DUPLICATE_HINT, ["--duplicates", "last"]
        if first >= 0:
            location = f"after {rows.format_location(first)}"
            hint, flags = self._suggest_duplicate_fix(rows, first, second) or (hint, flags)
        expert, step = self.experts[experts[second]], self.steps.format_step(rows, second)
        raise RecexpError(
            f"{rows.format_location(second)}: {quote_text(expert)} has a second value for step "
            f"{quote_text(step)}, {location}. {hint}",
            flags,
        )

    def _suggest_duplicate_fix(
        self, rows: RoundBatch, first: int, second: int
    ) -> tuple[str, list[str]] | None:
        """Return a hint and flags from a label in which rows `first` and `second` differ."""
        for label, name in enumerate(self._labels):
            cell, other = (get_label_text(rows, label, row) or "" for row in (first, second))
            if (
                cell == other
                or name == self.steps.name
                or is_step_name(name)
                or name.startswith("index")
            ):
                continue
            flags = ["--by", format_name_list([name])]
            if not self.steps.are_forecasts:
                flags = ["--where", f"{name}={cell}"]
            return (
                f"They differ in {quote_text(name)} ({quote_text(cell)}, {quote_text(other)}): "
                f"pass --where {quote_argument(f'{name}={cell}')} or --by {quote_argument(name)}, "
                "or else --duplicates."
            ), flags
        return None

    def _number_rows_if_stepless(self, rows: RoundBatch, experts: NDArray[np.int64]) -> None:
        """Number the rows if the step is always 0 and no label distinguishes the duplicates."""
        runs = self.steps.encode_runs(rows, experts)
        duplicate = resolve_duplicates(runs, np.arange(len(runs)) * 1.0, None)[3]
        if duplicate is not None and self._suggest_duplicate_fix(rows, *duplicate) is None:
            self._report(
                f"{self.source_name}: {quote_text(self.steps.name)} is 0 in every row, "
                "so it is no step."
            )
            self.steps.index_by_position(rows, experts)

    def _close_rounds(self, before: float) -> None:
        """Spool the open rounds whose leading time is less than `before`."""
        assert self._open_rounds is not None and self._spool is not None
        times = _get_leading_times(self._open_rounds)
        if stop := int(times.searchsorted(before)):
            self._spool.append(closed := self._open_rounds.slice_rows(0, stop))
            self._update_counts(closed)
            self._closed_first_rows.append(self._first_rows[:stop])
            self._closed_until, self._first_rows = times[stop - 1], self._first_rows[stop:]
            self._open_rounds = self._open_rounds.slice_rows(stop, len(times))

    def _reopen_rounds(self) -> None:
        """Load the spooled rounds again, because the rows are not in step order."""
        if self._closed_first_rows and self._spool is not None and self._open_rounds is not None:
            batches = [*self._spool, self._open_rounds]
            width = self._open_rounds.values.shape[1]
            self._open_rounds = concatenate_batches(
                [replace(batch, values=pad_columns(batch.values, width)) for batch in batches]
            )
            self._first_rows = np.concatenate([*self._closed_first_rows, self._first_rows])
        self._spool, self._closed_first_rows, self._closed_until = None, [], -np.inf
        self.round_count, self.value_count, self.has_shared_round = 0, 0, False

    def _update_counts(self, batch: RoundBatch) -> None:
        self.round_count += len(batch.values)
        if not self.has_shared_round:
            awake = (~np.isnan(batch.values)).sum(axis=1)
            self.value_count, self.has_shared_round = (
                self.value_count + int(awake.sum()),
                bool(awake.max() > 1),
            )
            self.alternation_count += int(
                np.count_nonzero(np.diff(np.nonzero(~np.isnan(batch.values))[1]))
            )


def _get_leading_times(batch: RoundBatch) -> NDArray[np.float64]:
    """Return the primary sort key of `batch`: the issue times, or else the index."""
    times = batch.issued or batch.index
    assert times is not None
    return times.values
