"""The results that do not depend on the compared methods: the rounds,
the experts and the oracles.
"""

from functools import partial

import numpy as np

from recexp_cli.evaluation.arrays import Booleans, Floats, ProgressCallback, scale_progress
from recexp_cli.evaluation.backtest.method_set import MethodSet
from recexp_cli.evaluation.backtest.replay import Replay
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.backtest.timeline import Timeline
from recexp_cli.evaluation.metrics import score_table
from recexp_cli.evaluation.metrics.experts import compound_returns, get_rank_key, score_experts
from recexp_cli.evaluation.metrics.groups import Group, assign_groups, summarize_groups
from recexp_cli.evaluation.metrics.probabilistic import Calibration
from recexp_cli.evaluation.metrics.runs import Runs
from recexp_cli.evaluation.metrics.series_result import LabelledChoices
from recexp_cli.evaluation.metrics.totals import MetricTotals, Scorer, list_scored_columns
from recexp_cli.evaluation.oracles.hindsight import Hindsight


class ReferenceRun:
    """Runs the reference method, so that the engine determines the scored rounds and each expert's
    losses.
    """

    def __init__(self, log: SavedLog, method_set: MethodSet, on_progress: ProgressCallback) -> None:
        self.log, self.method_set, self.time_label = log, method_set, log.find_time_label()
        config = method_set.config
        replay = Replay(
            log,
            method_set.build_config(method_set.reference_overrides),
            trace=not config.has_base_learner,
        )
        column_names = ["round", *list_scored_columns(config, log.schema)]
        replay.process_log(
            column_names if config.has_base_learner else [*column_names, "expert_losses"],
            on_progress,
        )
        timeline = self.timeline = Timeline(replay, method_set.options)
        losses = replay.columns.pop("expert_losses", np.zeros((len(log), 0)))[timeline.rows]
        is_weighted = method_set.options.get("weight") is not None
        # [rounds, experts]. A live learner has no experts.
        self.weighted_losses: Floats = losses * timeline.weights[:, None] if is_weighted else losses
        has_losses = not (config.has_target or config.has_base_learner)
        min_losses = np.fmin.reduce(self.weighted_losses, axis=1) if has_losses else 0.0
        self.scorer = Scorer(log, timeline, config, min_losses)
        self.totals = self.scorer.score_replay(replay, is_uniform=True)
        # The comparator of regret: its loss in each series, and its cumulative loss curve.
        self.comparator = self.totals.sums["cumulative_loss"], self.totals.curve
        self.best_sequence_curve: Floats | None = None
        self.oracles: dict[str, MetricTotals] = {}
        self.labelled_choices: LabelledChoices | None = None
        self.loss_by_switches: dict[int, float] = {}
        self.experts: list[score_table.Score] = []
        self.runs: Runs | None = None
        self.groups: list[Group] = []
        self.task_winners: dict[str, tuple[str, float]] = {}
        self.calibrations: dict[str, Calibration] = {}
        self.stopped_overall: list[str] = []
        self.loss_range: tuple[float, float] | None = None
        if not config.has_base_learner:
            self.stopped = self._find_stopped(replay)
            self._score_experts(losses)

    @property
    def training_runs(self) -> Runs | None:
        """The runs, if the experts are experiments of which one is to be kept."""
        return self.runs if self.runs and self.runs.are_training else None

    def _score_experts(self, losses: Floats) -> None:
        """Score each expert, run and group from the unweighted `losses`."""
        log, timeline, config = self.log, self.timeline, self.method_set.config
        low, high = float(np.nanmin(losses)), float(np.nanmax(losses))
        self.loss_range = low, high if high > low else low + max(1, abs(low))
        self.experts, self.calibrations = score_experts(
            self.scorer, losses, self.totals.losses, self.time_label
        )
        pattern, gains = self.method_set.options.get("group"), config.settings.gains
        groups = assign_groups(log.schema.names, pattern)
        has_groups = pattern is not None or len(set(groups.values())) < len(groups)
        if not (config.has_target or config.settings.copies):
            runs = Runs(log, timeline, losses, gains, has_groups)
            self.runs, self.time_label = (
                (runs, runs.time_label) if runs.are_runs else (None, self.time_label)
            )
        returns = compound_returns(timeline, -losses) if gains and not self.training_runs else None
        for column, score in enumerate(self.experts):
            score["stopped"] = score["name"] in self.stopped_overall
            if returns is not None:
                score["compound_return"] = float(returns[column])
            if self.runs:
                best = self.runs.best_points.get(score["name"])
                score |= {"best_value": best and best.value, "best_labels": best and best.labels}
        if training := self.training_runs:
            groups = {run: groups[column] for run, column in training.columns.items()}
            self.groups = summarize_groups(
                training.scores, groups, training.diverged, training.sign
            )
            self.task_winners = training.find_task_winners(groups)
        elif has_groups:
            scores = {
                score["name"]: score["mean_loss"] for score in self.experts if score["rounds"]
            }
            self.groups = summarize_groups(scores, groups, (), 1)
        self.experts.sort(key=partial(get_rank_key, stopped_last=timeline.series_count == 1))

    def _find_stopped(self, replay: Replay) -> Booleans:
        names, timeline = self.log.schema.names, self.timeline
        stopped = np.zeros((timeline.series_count, len(names)), dtype=np.bool_)
        has_gaps = any(np.isnan(batch.values).any() for batch in self.log.batches)
        if has_gaps or self.log.schema.diverged:
            summary = replay.run.build_summary()
            self.stopped_overall = summary["stopped"]
            indices = {name: index for index, name in enumerate(names)}
            for series_index, series in enumerate(timeline.names):
                series_summary = summary["series"][series] if "series" in summary else summary
                stopped[series_index, [indices[name] for name in series_summary["stopped"]]] = True
        return stopped

    def compute_oracles(self, on_progress: ProgressCallback) -> None:
        """Compute and score the oracles. A live learner has none."""
        if self.method_set.config.has_base_learner:
            return
        timeline, config, score = self.timeline, self.method_set.config, self.scorer.score_losses
        hindsight = Hindsight(timeline)
        hindsight.find_best_paths(
            self.weighted_losses, self.stopped, config, scale_progress(on_progress, 0, 0.5)
        )
        hindsight.find_best_blend(self.log, config)
        regime_starts = hindsight.find_regime_starts()
        switches = (
            np.bincount(timeline.series[regime_starts], minlength=timeline.series_count).clip(1)
            - 1.0
        )
        best = self.oracles[score_table.BEST_EXPERT] = score(hindsight.expert_losses, 0 * switches)
        if hindsight.blend is not None:
            self.oracles[score_table.BEST_BLEND] = score(hindsight.blend[1])
        self.oracles[score_table.BEST_SEQUENCE] = score(hindsight.path_losses, switches)
        if not config.settings.copies:
            restarted = self._replay_with_restarts(hindsight, scale_progress(on_progress, 0.5, 1))
            self.oracles[score_table.RESTARTED] = score(restarted * timeline.weights)
        self.comparator = (
            best.sums["cumulative_loss"],
            timeline.accumulate_by_bin(hindsight.expert_losses),
        )
        self.labelled_choices = LabelledChoices(self.log, hindsight, self.stopped)
        self.best_sequence_curve = timeline.accumulate_by_bin(hindsight.path_losses)
        self.loss_by_switches = hindsight.loss_by_switches

    def _replay_with_restarts(self, hindsight: Hindsight, on_progress: ProgressCallback) -> Floats:
        """Return the losses of a learner that restarts at each regime of `hindsight` (the paper's
        Corollary 1).
        """
        timeline = self.timeline
        is_restart = np.zeros(len(timeline.processed_rows), dtype=np.intp)
        is_restart[timeline.scored_indices[hindsight.find_regime_starts()]] = 1
        is_restart[timeline.scored_indices[timeline.offsets[:-1][timeline.lengths > 0]]] = 0
        is_restart[timeline.processed_offsets] = 1
        regime_codes = np.zeros(len(self.log), dtype=np.intp)
        regime_codes[timeline.processed_rows] = is_restart.cumsum() - 1
        replay = Replay(
            self.log.split_into_series(regime_codes),
            self.method_set.build_config(self.method_set.no_restart_overrides),
        )
        return np.asarray(replay.process_log(["loss"], on_progress).columns["loss"][timeline.rows])
