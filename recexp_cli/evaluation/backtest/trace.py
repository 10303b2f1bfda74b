"""The weights of one method, averaged over bins of rounds."""

import numpy as np

from recexp_cli.engine.decisions import Decisions
from recexp_cli.evaluation.arrays import Floats, sum_by_group
from recexp_cli.evaluation.backtest.timeline import Timeline


class WeightTrace:
    def __init__(
        self, timeline: Timeline, experts: tuple[str, ...], periods: tuple[int, ...]
    ) -> None:
        self._bin_width, bins = timeline.bin_width, len(timeline.bin_edges) - 1
        self._counts = np.zeros(bins)
        self._experts = {name: np.zeros(bins) for name in experts}
        self._periods = {period: np.zeros(bins) for period in periods}

    def add_decisions(self, decisions: Decisions) -> None:
        bins, bin_count = (decisions.round - 1) // self._bin_width, len(self._counts)
        self._counts += np.bincount(bins, minlength=bin_count)
        for column, total in enumerate(self._experts.values()):
            total += sum_by_group(bins, decisions.weights[:, column], bin_count)
        for column, total in enumerate(self._periods.values()):
            total += sum_by_group(bins, decisions.copy_weights[:, column], bin_count)

    def get_expert_weights(self) -> dict[str, Floats]:
        """Return each expert's mean weight in each bin."""
        return {name: total / self._counts for name, total in self._experts.items()}

    def get_period_weights(self) -> dict[int, Floats]:
        """Return each restart period's mean weight in each bin, omitting periods that never had
        weight.
        """
        return {
            period: total / self._counts for period, total in self._periods.items() if total.any()
        }
