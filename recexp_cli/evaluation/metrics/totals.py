"""Reduction of a method's per-round output to metric totals, directly after its replay."""

from dataclasses import dataclass, field

import numpy as np

from recexp_cli.data.rounds import Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.evaluation.arrays import Floats, Integers
from recexp_cli.evaluation.backtest.replay import Replay
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.backtest.timeline import Timeline
from recexp_cli.evaluation.metrics.probabilistic import Calibration, select_forecast_metrics
from recexp_cli.evaluation.metrics.ties import TimeBlocks, compute_times_and_overlap

_EXCERPT_ROUNDS = 200


@dataclass
class MetricTotals:
    """The totals of a method or an oracle. Each metric has one entry per series."""

    sums: dict[str, Floats]
    # Each is a weighted sum and the total weight of its rounds.
    means: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    # The remaining fields apply only to methods.
    seconds: float | None = None
    curve: Floats = field(default_factory=lambda: np.zeros(0))
    # The weighted loss of each round or, with --switch-cost, its cost.
    losses: Floats = field(default_factory=lambda: np.zeros(0))
    # Totals of `losses` above each round's minimum, in the blocks of the log and of each series.
    blocks: list[Floats] = field(default_factory=list)
    excerpt_forecasts: Floats | None = None
    calibration: Calibration | None = None


def list_scored_columns(config: RunConfig, schema: Schema) -> list[str]:
    """Return the names of the output columns from which a method is scored."""
    forecast_type = select_forecast_metrics(config, schema)
    columns = ["loss", *(forecast_type.columns if forecast_type else ())]
    if config.has_base_learner:
        return columns
    return [*columns, "action"] + ["action_loss"] * (config.settings.switch_cost is not None)


class Scorer:
    """Computes the `MetricTotals` of methods and oracles on one log.

    `min_losses` bounds each round's weighted loss from below.
    """

    def __init__(
        self, log: SavedLog, timeline: Timeline, config: RunConfig, min_losses: Floats | float
    ) -> None:
        self.log, self.timeline, self._min_losses = log, timeline, min_losses
        self.has_base_learner = config.has_base_learner
        self.switch_cost = None if config.has_base_learner else config.settings.switch_cost
        self.forecast_type = select_forecast_metrics(config, log.schema)
        times, overlap = compute_times_and_overlap(log, timeline, config.settings)
        self.times, self.overlap = times, overlap
        self.blocks = [TimeBlocks(np.zeros_like(times), 1, times, overlap)]
        if timeline.series_count > 1:
            self.blocks.append(TimeBlocks(timeline.series, timeline.series_count, times, overlap))
        self.excerpt_series, self.excerpt_rows = self._select_excerpt()

    def _select_excerpt(self) -> tuple[int, Integers]:
        """Return the largest of the longest series and its last rows,
        with one forecast per time.
        """
        timeline, targets = self.timeline, self.log.targets
        if targets is None:
            return 0, np.arange(0)
        series = int(
            np.lexsort((-timeline.sum_by_series(abs(targets[timeline.rows])), -timeline.lengths))[0]
        )
        rows = timeline.processed_rows[timeline.processed_offsets[series] :][
            : timeline.round_counts[series]
        ]
        index, issued, _ = self.log.get_times()
        if index is not None and issued is not None:
            latest_first = rows[np.argsort(-issued[rows], kind="stable")]
            rows = latest_first[np.unique(index[latest_first], return_index=True)[1]]
        return series, rows[-_EXCERPT_ROUNDS:]

    def score_losses(self, losses: Floats, change_counts: Floats | None = None) -> MetricTotals:
        """Return the totals of weighted per-round `losses`. `change_counts` is by series."""
        sums = {"cumulative_loss": self.timeline.sum_by_series(losses)}
        if change_counts is not None:
            sums["changes"] = change_counts
            if self.switch_cost is not None:
                sums["cumulative_cost"] = sums["cumulative_loss"] + self.switch_cost * change_counts
        return MetricTotals(sums)

    def score_replay(self, replay: Replay, is_uniform: bool = False) -> MetricTotals:
        """Return the totals of the method that `replay` ran.

        With `is_uniform`, the cost is that of a random expert, and not that of the first column.
        """
        timeline, columns, weights = self.timeline, replay.columns, self.timeline.weights
        losses = np.nan_to_num(columns["loss"][timeline.rows], copy=False) * weights
        totals = self.score_losses(losses)
        totals.seconds, totals.curve = replay.seconds, timeline.accumulate_by_bin(losses)
        totals.sums["awake_regret"] = replay.regret[timeline.codes]
        if not self.has_base_learner:
            changes = timeline.count_action_changes(columns["action"])
            totals.sums["changes"] = timeline.sum_by_series(changes)
            if self.switch_cost is not None:
                if not is_uniform:
                    losses = (
                        columns["action_loss"][timeline.rows] * weights + self.switch_cost * changes
                    )
                totals.sums["cumulative_cost"] = timeline.sum_by_series(losses)
        # Rounding can put a mixture of equal losses below their minimum.
        is_minimal = np.isclose(losses, self._min_losses, rtol=1e-13, atol=0)
        excess = np.where(is_minimal, 0, losses - self._min_losses)
        totals.losses, totals.blocks = (
            losses,
            [blocks.sum_by_block(excess) for blocks in self.blocks],
        )
        if self.forecast_type is not None and self.log.targets is not None:
            forecasts = np.column_stack([columns[name] for name in self.forecast_type.columns])
            totals.excerpt_forecasts = forecasts[self.excerpt_rows]
            scored = forecasts[timeline.rows], self.log.targets[timeline.rows]
            totals.calibration = self.forecast_type.compute_calibration(*scored)
            for name, scores in self.forecast_type.compute_scores(*scored):
                is_present = ~np.isnan(scores)
                totals.means[name] = (
                    timeline.sum_by_series(np.where(is_present, scores * weights, 0)),
                    timeline.sum_by_series(is_present * weights),
                )
        return totals
