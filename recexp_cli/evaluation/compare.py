"""Evaluation of the methods and oracles on one saved log."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

import numpy as np

from recexp_cli.engine.config import RunConfig
from recexp_cli.errors import UsageError
from recexp_cli.evaluation.arrays import Floats, ProgressCallback, ignore_progress, scale_progress
from recexp_cli.evaluation.backtest.jobs import run_jobs
from recexp_cli.evaluation.backtest.method_set import (
    BASELINES,
    PAPER_SUFFIX,
    POOLED,
    MethodSet,
    Overrides,
)
from recexp_cli.evaluation.backtest.pooling import prepare_pooled_log
from recexp_cli.evaluation.backtest.replay import Replay
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.backtest.trace import WeightTrace
from recexp_cli.evaluation.metrics.breakdown import compute_breakdowns
from recexp_cli.evaluation.metrics.probabilistic import ProbabilityMetrics, get_loss_name
from recexp_cli.evaluation.metrics.score_table import ScoreTable
from recexp_cli.evaluation.metrics.series_result import OracleChoices, SeriesResult
from recexp_cli.evaluation.metrics.totals import MetricTotals, list_scored_columns
from recexp_cli.evaluation.reference_run import ReferenceRun
from recexp_cli.evaluation.results import Curves, Evaluation, Excerpt, SeriesResults
from recexp_cli.evaluation.verdict import Verdict, decide_verdict, validate_baseline
from recexp_cli.text import ignore_arguments
from recexp_cli.threads import get_thread_count

_MIN_SERIES_FOR_SEQUENTIAL_JOBS = 1000


def compare_methods(
    log: SavedLog,
    method_set: MethodSet,
    on_progress: ProgressCallback,
    report: Callable[[str], None] = ignore_arguments,
    is_complete: bool = True,
) -> Evaluation:
    """Evaluate the methods of `method_set` on `log`.

    Unless `is_complete`, the oracles and the baselines that the verdict does not need are skipped.
    """
    options = method_set.options
    has_plots = bool(options.get("plot") or options.get("report"))
    backtest = _Backtest(log, method_set, is_complete, report)
    backtest.run_methods(scale_progress(on_progress, 0, 0.9 if has_plots else 1))
    reference = backtest.reference.result()
    losses = {name: totals.losses for name, totals in backtest.get_totals().items()}
    if reference.scorer.switch_cost is not None and not method_set.config.settings.copies:
        losses = backtest.replay_from_worst_expert()
    verdict = decide_verdict(reference, losses)
    featured, trace = options.get("merger") or verdict.method, None
    if has_plots and featured in backtest.methods and not reference.training_runs:
        trace = backtest.trace_weights(featured, scale_progress(on_progress, 0.9, 1))
    return _build_evaluation(backtest, verdict, losses[verdict.method], featured, trace)


class _Backtest:
    """Replays `log` with each method concurrently. `report` receives the first one's messages."""

    def __init__(
        self, log: SavedLog, method_set: MethodSet, is_complete: bool, report: Callable[[str], None]
    ) -> None:
        self._log, self._method_set = log, method_set
        self._is_complete, self._report = is_complete, report
        self.methods = {
            name: overrides
            for name, overrides in method_set.list_methods().items()
            if is_complete or method_set.requested or name not in BASELINES - {"uniform"}
        }
        self._pooled_log = self._prepare_pooled_method() if POOLED in self.methods else None
        self.reference: Future[ReferenceRun] = Future()
        self._auto_was_blend: Future[bool] = Future()
        self._totals: dict[str, MetricTotals] = {}

    def _prepare_pooled_method(self) -> SavedLog | None:
        """Return the log for the implicit pooled method, or remove that method and return None."""
        pooled = prepare_pooled_log(self._log, self._method_set.read_options.date_format)
        if pooled is None:
            if POOLED in self._method_set.requested:
                raise UsageError(
                    f"{POOLED} needs series that share an --index; name it, or try --pool"
                )
            del self.methods[POOLED]
        elif self._log.schema.index is None:
            self.methods[POOLED]["index"] = pooled.schema.index
        return pooled

    def get_totals(self) -> dict[str, MetricTotals]:
        """Return the totals of each method that was run, in the order of `methods`."""
        return {name: self._totals[name] for name in self.methods if name in self._totals}

    def get_overrides(self, name: str) -> Overrides:
        """Return the overrides of the method `name`. The paper's tuning waits for the reference."""
        if not name.endswith(PAPER_SUFFIX):
            return self.methods[name]
        reference = self.reference.result()
        round_count = int(reference.timeline.round_counts.max())
        return self._method_set.list_methods(round_count, reference.loss_range)[name]

    def run_methods(self, on_progress: ProgressCallback) -> None:
        """Run the reference and every method."""
        jobs: list[Callable[[ProgressCallback], object]] = [
            partial(self._run_method, name) for name in self.methods if name != POOLED
        ]
        if len(self._log.series[0]) > _MIN_SERIES_FOR_SEQUENTIAL_JOBS:
            # Such a run is large, and distributes its series among the cores by itself.
            jobs = [partial(run_jobs, jobs, 1)]
        if self._pooled_log is not None:  # A pool uses one core, so it starts first.
            jobs.insert(0, partial(self._run_method, POOLED))
        thread_count = _get_thread_count(self._method_set.config)
        run_jobs([self._run_reference, *jobs], thread_count, on_progress)

    def _run_reference(self, on_progress: ProgressCallback) -> None:
        try:
            on_replay_progress = scale_progress(on_progress, 0, 0.3 if self._is_complete else 1)
            reference = ReferenceRun(self._log, self._method_set, on_replay_progress)
            validate_baseline(reference)
        except BaseException as failure:
            self.reference.set_exception(failure)
            raise
        self.reference.set_result(reference)
        if self._is_complete:
            reference.compute_oracles(scale_progress(on_progress, 0.3, 1))

    def _run_method(self, name: str, on_progress: ProgressCallback) -> None:
        """Score the method `name`. It waits for the reference only when it must."""
        config, replay = self._method_set.config, None
        may_be_auto = "auto" in self.methods and (config.has_base_learner or not config.has_target)
        report = self._report if name == next(iter(self.methods)) else ignore_arguments
        try:
            if self.get_overrides(name) == self._method_set.reference_overrides:
                self._totals[name] = self.reference.result().totals
            elif self._is_unneeded():
                return
            elif name == "blend" and may_be_auto and self._auto_was_blend.result():
                self._totals[name] = self._totals["auto"]
            else:
                replay = self._create_replay(name, report=report)
                replay.process_log(list_scored_columns(config, self._log.schema), on_progress)
                self._totals[name] = self.reference.result().scorer.score_replay(replay)
                for message in replay.run.collect_messages():
                    report(message)
        finally:
            if name == "auto":
                self._auto_was_blend.set_result(
                    name in self._totals and replay is not None and replay.is_equivalent_to_blend()
                )

    def _is_unneeded(self) -> bool:
        """Return whether no merger is reported, because the brief output is of training runs."""
        if self._is_complete or self._method_set.requested or self._log.schema.metric is None:
            return False
        return self.reference.result().training_runs is not None

    def _create_replay(
        self,
        name: str,
        trace: bool = False,
        report: Callable[[str], None] = ignore_arguments,
        expert_order: list[str] | None = None,
    ) -> Replay:
        log = self._pooled_log if name == POOLED and self._pooled_log else self._log
        config = self._method_set.build_config(self.get_overrides(name))
        return Replay(
            log.reorder_experts(expert_order) if expert_order else log, config, trace, report
        )

    def replay_from_worst_expert(self) -> dict[str, Floats]:
        """Return each method's per-round costs with the experts sorted worst first.

        An action starts at the first column, so its cost depends on the order of the columns.
        """
        reference = self.reference.result()
        order = [score["name"] for score in reversed(reference.experts)]
        columns = list_scored_columns(self._method_set.config, self._log.schema)
        costs = {}
        for name in [name for name in self.methods if name not in BASELINES] or self.methods:
            replay = self._create_replay(name, expert_order=order).process_log(
                columns, ignore_progress
            )
            costs[name] = reference.scorer.score_replay(replay, name == "uniform").losses
        return costs

    def trace_weights(self, name: str, on_progress: ProgressCallback) -> WeightTrace:
        """Replay the method `name` again, and return its weights."""
        replay = self._create_replay(name, trace=True)
        experts = () if self._method_set.config.has_base_learner else self._log.schema.names
        trace = WeightTrace(self.reference.result().timeline, experts, replay.run.periods)
        replay.process_log((), on_progress, trace.add_decisions)
        return trace


def _get_thread_count(config: RunConfig) -> int:
    # User code may not be thread-safe, and holds the GIL anyway.
    if config.plugin or (config.loss is not None and config.loss.in_python):
        return 1
    return get_thread_count()


def _build_evaluation(
    backtest: _Backtest, verdict: Verdict, losses: Floats, featured: str, trace: WeightTrace | None
) -> Evaluation:
    """Return the results of `backtest`. `losses` are those of `verdict.method`, by round."""
    reference, totals = backtest.reference.result(), backtest.get_totals()
    log, method_set, timeline = reference.log, reference.method_set, reference.timeline
    config, has_series, choices = method_set.config, log.schema.by is not None, OracleChoices()
    comparator_losses, comparator_curve = reference.comparator
    if config.settings.switches is not None and reference.best_sequence_curve is not None:
        comparator_curve = reference.best_sequence_curve
    make_table = partial(ScoreTable, totals, reference.oracles, comparator_losses, reference.scorer)
    score_table, series = make_table(is_aggregate=True), None
    if has_series:
        by_series = make_table(is_aggregate=False)
        series = SeriesResults(
            timeline.names, timeline.round_counts, by_series, reference.labelled_choices
        )
    elif reference.labelled_choices:
        choices = reference.labelled_choices.get_choices(0)
    choices = replace(choices, stopped=reference.stopped_overall)
    counts, weight = (len(timeline.processed_rows), len(timeline.rows)), timeline.weights.sum()
    return Evaluation(
        verdict=verdict,
        verdict_losses=(
            float(losses.sum() / weight),
            float(reference.totals.losses.sum() / weight),
        ),
        overall=SeriesResult(*counts, *score_table.get_scores(0), choices),
        score_table=score_table,
        series=series,
        experts=reference.experts,
        curves=Curves(
            edges=timeline.bin_edges,
            regret={name: method.curve - comparator_curve for name, method in totals.items()},
            weights=trace.get_expert_weights() if trace else {},
            period_weights=trace.get_period_weights() if trace else {},
            loss_by_switches={} if has_series else reference.loss_by_switches,
            times=_list_bin_times(reference),
        ),
        runs=reference.runs,
        training_runs=reference.training_runs,
        groups=reference.groups,
        task_winners=reference.task_winners,
        breakdowns=[]
        if config.has_base_learner
        else compute_breakdowns(
            log, timeline, losses, reference.totals.losses, reference.weighted_losses
        ),
        excerpt=_build_excerpt(reference, totals[verdict.method].excerpt_forecasts),
        calibration=totals[verdict.method].calibration,
        expert_calibrations=reference.calibrations,
        recommended=method_set.get_effective_overrides(backtest.get_overrides(verdict.method)),
        featured=featured,
        columns=log.schema.names + log.schema.text_features,
        has_components=bool(log.schema.components),
        has_base_learner=config.has_base_learner,
        learner=config.learner_name,
        loss=get_loss_name(config, log.schema),
        gains=config.settings.gains,
        switches=config.settings.switches,
        by=log.schema.by,
        time_label=reference.time_label,
        target=log.schema.target,
        requested=method_set.requested,
        weight=method_set.options.get("weight"),
    )


def _list_bin_times(reference: ReferenceRun) -> list[str]:
    """Return the time label at the end of each bin, if all series span the same times."""
    log, timeline, label = reference.log, reference.timeline, reference.time_label
    if label is None or np.ptp(timeline.round_counts):
        return []
    if len(set(log.take_labels(label, timeline.processed_rows[timeline.processed_offsets]))) > 1:
        return []
    rows = timeline.processed_rows[timeline.bin_edges[1:] - 1]
    return [text or "" for text in log.take_labels(label, rows)]


def _build_excerpt(reference: ReferenceRun, forecasts: Floats | None) -> Excerpt | None:
    log, scorer = reference.log, reference.scorer
    if forecasts is None or log.targets is None or scorer.forecast_type is None:
        return None
    if isinstance(scorer.forecast_type, ProbabilityMetrics) and log.schema.components:
        return None
    rows, experts = scorer.excerpt_rows, {}
    if not log.schema.components and not reference.method_set.config.has_base_learner:
        experts = dict(zip(log.schema.names, log.take_values(rows).T, strict=True))
    last = int(reference.timeline.round_counts[scorer.excerpt_series])
    numbers = [f"{number:,}" for number in np.arange(last - len(rows), last) + 1]
    times = (
        [text or "" for text in log.take_labels(reference.time_label, rows)]
        if reference.time_label
        else numbers
    )
    name = reference.timeline.names[scorer.excerpt_series]
    return Excerpt(name, times, log.targets[rows], forecasts, scorer.forecast_type.levels, experts)
