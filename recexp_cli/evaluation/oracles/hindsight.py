"""The best expert, sequence and blend of each series in hindsight."""

import numpy as np

from recexp_cli.engine.config import RunConfig
from recexp_cli.evaluation.arrays import (
    Booleans,
    Floats,
    Integers,
    ProgressCallback,
    ignore_progress,
    mark_run_starts,
    scale_progress,
)
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.backtest.timeline import Timeline
from recexp_cli.evaluation.oracles.fixed_blend import BlendProblem
from recexp_cli.evaluation.oracles.leader import find_final_leader
from recexp_cli.evaluation.oracles.regimes import find_regimes
from recexp_cli.evaluation.oracles.sequences import find_best_sequence

# Shorter series finish too quickly to report progress.
_MIN_ROUNDS_FOR_PROGRESS = 10_000


class Hindsight:
    """The oracles' results. Arrays are indexed by series, or by round of the timeline.

    No oracle follows an expert after it has stopped, or in a series in which it has no value.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.best_expert = np.zeros(timeline.series_count, dtype=np.intp)
        # The final leader, and the timeline round in which its lead began.
        self.leader = np.zeros((timeline.series_count, 2), dtype=np.intp)
        self.path = np.zeros(len(timeline.rows), dtype=np.intp)
        self.expert_losses = self.path_losses = np.zeros(0)
        self.is_available_throughout = np.zeros((0, 0), dtype=np.bool_)
        # For the last series: the minimum mean loss by switch count, including that of `path`.
        self.loss_by_switches: dict[int, float] = {}
        # For forecasts under a convex loss: the best fixed weights, and their losses.
        self.blend: tuple[Floats, Floats] | None = None

    def find_best_paths(
        self, losses: Floats, stopped: Booleans, config: RunConfig, on_progress: ProgressCallback
    ) -> None:
        """Find each series' best expert, sequence and leader.

        `losses` is [rounds, experts] and weighted by round, and `stopped` is [series, experts].
        """
        timeline, switches = self.timeline, config.settings.switches
        ends, filled_losses = (
            _count_available_rounds(timeline, np.isnan(losses), stopped),
            _fill_sleeping(losses),
        )
        self.is_available_throughout = (ends == timeline.lengths[:, None]) & (ends > 0)
        starts, gains = timeline.offsets.tolist(), {0: 0.0}
        for series in np.flatnonzero(timeline.lengths).tolist():
            start, stop = starts[series], starts[series + 1]
            on_progress(start / len(losses))
            on_series_progress = (
                scale_progress(on_progress, start / len(losses), stop / len(losses))
                if stop - start > _MIN_ROUNDS_FOR_PROGRESS
                else ignore_progress
            )
            series_losses = filled_losses[start:stop]
            self.best_expert[series], path, gains = find_regimes(
                series_losses, ends[series], on_series_progress
            )
            if switches is not None:
                has_ended = np.arange(stop - start)[:, None] >= ends[series]
                series_losses = (
                    np.where(has_ended, np.inf, series_losses)
                    if has_ended[-1].any()
                    else series_losses
                )
                path = find_best_sequence(series_losses, switches, on_series_progress)
            self.path[start:stop] = path
            expert, since = find_final_leader(losses[start:stop], ends[series], path)
            self.leader[series] = expert, start + since
        rounds = np.arange(len(losses))
        self.expert_losses = filled_losses[rounds, self.best_expert[timeline.series]]
        self.path_losses = filled_losses[rounds, self.path]
        if timeline.series_count == 1:
            total, weight = float(self.expert_losses.sum()), float(timeline.weights.sum())
            means = {count: (total - gain) / weight for count, gain in gains.items()}
            means[len(self.find_regime_starts()) - 1] = float(self.path_losses.sum()) / weight
            self.loss_by_switches = dict(sorted(means.items()))

    def find_best_blend(self, log: SavedLog, config: RunConfig) -> None:
        """Find the best fixed blend, if the columns of `log` are point forecasts."""
        timeline, loss = self.timeline, config.loss
        if loss is None or not loss.convex or log.schema.components or log.targets is None:
            return
        forecasts, targets = (
            _fill_sleeping(log.take_values(timeline.rows)),
            log.targets[timeline.rows],
        )
        blends = BlendProblem(
            forecasts, targets, timeline.series, loss.compute_loss_table, timeline.weights
        )
        weights = blends.optimize_weights(self.is_available_throughout, self.best_expert)
        self.blend = weights, blends.compute_losses(blends.compute_predictions(weights))

    def find_regime_starts(self) -> Integers:
        """Return the timeline index of the first round of each regime."""
        return np.flatnonzero(mark_run_starts(self.timeline.series, self.path))


def _count_available_rounds(timeline: Timeline, asleep: Booleans, stopped: Booleans) -> Integers:
    """Return, as [series, experts], the number of initial rounds in which each expert can be
    followed.
    """
    ends = np.repeat(timeline.lengths[:, None], asleep.shape[1], axis=1)
    for expert in np.flatnonzero(asleep.any(axis=0)):
        awake, last = (
            np.flatnonzero(~asleep[:, expert]),
            np.zeros(timeline.series_count, dtype=np.intp),
        )
        np.maximum.at(
            last, timeline.series[awake], awake + 1 - timeline.offsets[timeline.series[awake]]
        )
        ends[:, expert] = np.where(stopped[:, expert] | (last == 0), last, ends[:, expert])
    # An expert that diverged after the last round is also excluded, if another remains.
    has_survivor = (~stopped & (ends > 0)).any(axis=1, keepdims=True)
    return np.where(stopped & has_survivor, np.minimum(ends, timeline.lengths[:, None] - 1), ends)


def _fill_sleeping(values: Floats) -> Floats:
    """Return `values` with each NaN replaced by the mean of the awake experts in its round."""
    asleep = np.isnan(values)
    if not asleep.any():
        return values
    filled = np.where(asleep, 0.0, values)
    means = filled.sum(axis=1, keepdims=True) / (~asleep).sum(axis=1, keepdims=True).clip(1)
    np.copyto(filled, means, where=asleep)
    return filled
