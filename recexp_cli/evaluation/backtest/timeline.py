"""The processed rounds, sorted by series. They are the same for every method."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.errors import RecexpError
from recexp_cli.evaluation.arrays import Floats, Integers, mark_run_starts, sum_by_group
from recexp_cli.evaluation.backtest.replay import Replay
from recexp_cli.evaluation.backtest.row_weights import compute_row_weights

_MAX_BINS = 400


class Timeline:
    """Unless stated otherwise, each array has one entry per scored round: one that has an outcome
    and a positive weight.

    Series are numbered from 0, omitting those with no processed round.
    """

    def __init__(self, replay: Replay, options: Mapping[str, Any]) -> None:
        """`replay` must have retained the columns `round` and `loss`. `options` set weights."""
        log, columns = replay.log, replay.columns
        names, codes = log.series
        processed_rows = np.flatnonzero(columns["round"]) if columns else np.arange(0)
        # Log row indices, with and without an outcome.
        self.processed_rows: Integers = processed_rows[
            np.argsort(codes[processed_rows], kind="stable")
        ]
        if not columns or np.isnan(columns["loss"][processed_rows]).all():
            missing = "a value" if log.schema.target is None else "a target"
            raise RecexpError(
                f"nothing to evaluate: no row has {missing}; check the input's columns"
            )
        # For each series: its offset in `processed_rows`, and its code in the log.
        self.processed_offsets = np.flatnonzero(mark_run_starts(codes[self.processed_rows]))
        self.codes = codes[self.processed_rows[self.processed_offsets]]
        self.names = [names[code] for code in self.codes.tolist()]
        self.series_count = len(self.names)
        self.round_counts = np.diff(self.processed_offsets, append=len(processed_rows))

        has_outcome = (columns["round"] > 0) & ~np.isnan(columns["loss"])
        weights = compute_row_weights(log, columns["round"], has_outcome, options)
        self._has_weight = weights[self.processed_rows] > 0
        self.scored_indices = np.flatnonzero(has_outcome[self.processed_rows] & self._has_weight)
        self.rows = self.processed_rows[self.scored_indices]
        self.weights: Floats = weights[self.rows]
        self.series = self.processed_offsets.searchsorted(self.scored_indices, side="right") - 1
        # The offset of each series, followed by the total round count.
        self.offsets = self.series.searchsorted(np.arange(self.series_count + 1))
        self.lengths = np.diff(self.offsets)
        self.round_numbers = self.scored_indices - self.processed_offsets[self.series] + 1

        # Plots aggregate consecutive rounds into bins.
        max_round_count = int(self.round_counts.max())
        self.bin_width = -(-max_round_count // _MAX_BINS)
        self.bin_edges = np.append(np.arange(0, max_round_count, self.bin_width), max_round_count)

    def sum_by_series(self, values: NDArray[Any]) -> Floats:
        """Return the sum of `values` in each series."""
        return sum_by_group(self.series, values, self.series_count)

    def accumulate_by_bin(self, values: Floats) -> Floats:
        """Return the cumulative sum of `values` at the end of each bin, over all series."""
        return sum_by_group(
            (self.round_numbers - 1) // self.bin_width, values, len(self.bin_edges) - 1
        ).cumsum()

    def count_action_changes(self, actions: NDArray[Any]) -> Integers:
        """Return the number of action changes since the previous outcome.

        `actions` is indexed by log row.
        """
        changed = mark_run_starts(actions[self.processed_rows]) & self._has_weight
        changed[self.processed_offsets] = False
        # A change after a series' last outcome is counted with that outcome.
        cumulative = np.append(0, changed.cumsum())
        through_round = cumulative[self.scored_indices + 1]
        last_indices = self.offsets[1:][self.lengths > 0] - 1
        through_round[last_indices] = cumulative[
            (self.processed_offsets + self.round_counts)[self.series[last_indices]]
        ]
        through_previous = np.where(mark_run_starts(self.series), 0, np.roll(through_round, 1))
        return np.asarray(
            through_round
            - np.maximum(through_previous, cumulative[self.processed_offsets][self.series])
        )
