"""The totals of a run that `--summary` writes, and the warnings that accompany them."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any

import numpy as np

from recexp_cli.diagnostics import DataWarning
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.feedback.entries import FeedbackEntry
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.reconciliation.eviction import PENDING_STATES
from recexp_cli.engine.reconciliation.messages import count_skipped, describe_skipped_rows
from recexp_cli.engine.reconciliation.reconciler import Reconciler
from recexp_cli.engine.runtime.loop import RoundLoop
from recexp_cli.engine.runtime.scores import METRIC_NAMES
from recexp_cli.engine.runtime.workers import Workers
from recexp_cli.errors import RecexpError
from recexp_cli.learners.learner import PluginError
from recexp_cli.text import format_count

MAX_WARMUP_ROUNDS = 10
ROUNDS, SCORED = METRIC_NAMES.index("rounds"), METRIC_NAMES.index("scored")


class RunSummary:
    """Computes totals by visiting each series, without changing any model."""

    def __init__(
        self,
        workers: Workers,
        reconciler: Reconciler,
        series: list[str],
        weight_names: tuple[str, ...],
    ) -> None:
        self.workers, self.reconciler, self.series, self.weight_names = (
            workers,
            reconciler,
            series,
            weight_names,
        )
        self.config, self.schema = workers.config, workers.schema
        # experts that stopped in a series in which they had been awake
        self.ended: set[str] = set()

    @cached_property
    def metrics(self) -> dict[int, list[float]]:
        """The metrics of each series that has processed a row, by code."""
        codes = np.array(self.workers.serialize_all(), dtype=np.int64)
        table = np.zeros((len(self.series), len(METRIC_NAMES)))
        for number, loop in enumerate(self.workers.loops):
            if diverged := self.schema.diverged:
                flags = [name in diverged for name in self.schema.names]
                np.asarray(loop.model.scores.diverged)[:] = flags
            current_code = loop.series_store.current
            loop.write_metrics(codes[codes % len(self.workers.loops) == number], table)
            loop.series_store.reload_series(current_code)
        codes = codes if self.schema.by is None else codes[table[codes, ROUNDS] > 0]
        return dict(zip(codes.tolist(), table[codes].tolist(), strict=True))

    def build_summary(self, in_detail: bool = True) -> dict[str, Any]:
        """Return the summary.

        Totals are summed over series, which are listed only if `in_detail`.
        """
        workers, by_series = self.workers, self.schema.by is not None
        totals = self._sum_metrics(list(self.metrics.values()))
        summary: dict[str, Any] = {
            "merger": self.config.settings.merger,
            "learner": self.config.learner_name,
        }
        summary |= self._count_rows() | totals
        if by_series and not in_detail:
            return (
                summary
                | _combine_metric_totals(self._collect_metric_totals())
                | {"series": dict.fromkeys(self.metrics)}
            )
        with ExitStack() as stack:
            if workers.pool_queue is not None and workers.pool_store is not None:
                workers.pool_store.save_checkpoint()
                stack.callback(workers.pool_store.reload_series, 0)
                workers.pool_queue.flush_feedback()
            for loop in workers.loops:
                stack.callback(loop.series_store.reload_series, loop.series_store.current)
            results = {code: self._summarize_series(code) for code in self.metrics}
        summary |= _combine_metric_totals([metric_totals for _, metric_totals in results.values()])
        if not by_series:
            return summary | results[0][0]
        series = {
            self.series[code]: self._sum_metrics([self.metrics[code]]) | entry
            for code, (entry, _) in results.items()
        }
        if not self.config.has_base_learner:
            # An expert that was never awake in a series has no weight there, but has not stopped.
            lists = [set(entry["stopped"]) for entry in series.values()] or [set()]
            stopped = self.ended | set.intersection(*lists)
            summary["stopped"] = [name for name in self.schema.names if name in stopped]
        summary["next_weights"] = {name: entry["next_weights"] for name, entry in series.items()}
        return summary | {"series": series}

    def _collect_metric_totals(self) -> list[dict[str, tuple[float, float | None]]]:
        """Return the task's metric totals for each series."""
        results = []
        for code in self.metrics if self.workers.task.get_metric_totals() else ():
            self.workers.get_loop(code).select_series(code)
            results.append(self.workers.get_loop(code).model.task.get_metric_totals())
        return results

    def _sum_metrics(self, metrics: list[list[float]]) -> dict[str, Any]:
        """Return the summary keys for the sum of `metrics`, which has one list per series."""
        columns = dict(zip(METRIC_NAMES, zip(*metrics, strict=True), strict=False))
        total = {name: sum(columns.get(name, ())) for name in METRIC_NAMES}
        scored = int(total["scored"])
        sums: dict[str, Any] = {"rounds": int(total["rounds"]), "scored_rounds": scored}
        sums |= {
            "cumulative_loss": total["loss"],
            "mean_loss": _compute_mean(total["loss"], scored),
        }
        sums["regret"] = total["regret"]
        if metrics and not math.isnan(total["switching_regret"]):
            sums["switching_regret"] = total["switching_regret"]
        best = "lasting_mean_loss" if self.config.has_base_learner else "best_expert_mean_loss"
        means = {best: ("best_loss", "best_rounds"), "uniform_mean_loss": ("uniform", "scored")}
        for name, (loss, count) in list(means.items())[: 1 if self.config.has_base_learner else 2]:
            series_means = list(
                map(_compute_mean, columns.get(loss, ()), columns.get(count, ()), strict=False)
            )
            weighted = zip(series_means, columns.get("scored", ()), strict=True)
            overall_mean = _compute_mean(
                sum((mean or 0.0) * rounds for mean, rounds in weighted), scored
            )
            sums[name] = series_means[0] if len(series_means) == 1 else overall_mean
        if self.config.settings.gains:
            losses = {name: value for name, value in sums.items() if name.endswith("_loss")}
            sums |= {name[:-4] + "gain": loss and -loss for name, loss in losses.items()}
        return sums

    def _summarize_series(self, code: int) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the summary keys and the metric totals of the series `code`."""
        loop, metrics = self.workers.get_loop(code), self.metrics[code]
        loop.series_store.reload_series(code)
        entry: dict[str, Any] = {}
        metric_totals, stopped = loop.model.task.get_metric_totals(), []
        if not self.config.has_base_learner:
            best, names = int(metrics[METRIC_NAMES.index("best")]), self.schema.names
            stopped = loop.model.scores.get_stopped_experts()
            entry["best_expert"] = names[best] if best >= 0 else None
            entry["best_expert_rounds"] = int(metrics[METRIC_NAMES.index("best_rounds")])
            entry["stopped"] = [names[expert] for expert in stopped]
            self.ended.update(names[index] for index in stopped if loop.model.scores.counts[index])
        # A no-restart copy that runs only to compute regret has no weight name.
        weights = _compute_next_weights(loop, stopped, self.config)
        if not self.config.has_base_learner:
            leader = find_leader(loop)
            entry["leader"] = self.schema.names[leader] if leader >= 0 else None
        entry["next_weights"] = dict(zip(self.weight_names, weights, strict=False))
        return entry | _combine_metric_totals([metric_totals]), metric_totals

    def _count_rows(self) -> dict[str, Any]:
        """Return the counts of skipped, pending and revised rows."""
        reconciler, (learned, old) = self.reconciler, count_skipped(self.reconciler)
        pending = (
            int(np.count_nonzero(reconciler.records.get_rows()["state"] & PENDING_STATES))
            * reconciler.keeps_pending
        )
        if not reconciler.keeps_pending and self.config.loss is not None:
            pending = sum(int(entry[ROUNDS] - entry[SCORED]) for entry in self.metrics.values())
        return {
            "skipped_empty": sum(loop.empty_row_count for loop in self.workers.loops),
            "skipped_learned": learned,
            "skipped_old": old,
            "pending": pending,
            "revised": len(reconciler.ignored.get("revised", ())),
        }

    def collect_messages(self) -> Iterator[str]:
        """Yield the info messages and warnings about skipped rows and missing predictions."""
        loops = self.workers.loops
        if empty := sum(loop.empty_row_count for loop in loops):
            yield f"skipped {format_count(empty, 'row')} with every expert empty"
        yield from describe_skipped_rows(self.reconciler)
        for code, history in self.reconciler.histories.items():
            if (
                history.passed_count
                and history.passed_count > self.metrics.get(code, (0, 0))[SCORED]
            ):
                text = (
                    "more rows were skipped than were ever learned: a state from release 1.0 knows "
                    "only its last index, so if that was mistyped, use a new --state"
                )
                yield DataWarning("ignored-rows", text, cause="passed")
                break
        if late_count := sum(loop.out_of_order_count for loop in loops):
            text = (
                f"{format_count(late_count, 'forecast')} came after outcomes that were unknown at "
                "their issue time, so got initial weights; pass --sort, or send the oldest first"
            )
            # Sorting these rows cannot undo what a saved state has learned.
            yield DataWarning("order", text, [] if self.reconciler.mode.saved else ["--sort"])
        abstention_count = sum(loop.model.abstention_count for loop in loops)
        used_fallback = self.config.plugin and self.config.loss is not None
        if used_fallback and abstention_count > MAX_WARMUP_ROUNDS * len(self.series):
            yield (
                f"learner {self.config.learner_name} gave no prediction in "
                f"{format_count(abstention_count, 'round')}, so past targets gave a fallback"
            )


def find_leader(loop: RoundLoop) -> int:
    """Return the leader of the current series of `loop`, never one that has stopped, or -1."""
    values = np.zeros(len(loop.model.task.comparator_losses))
    values[loop.model.scores.get_stopped_experts()] = math.nan
    return loop.model.task.find_leader(values)


def _compute_next_weights(loop: RoundLoop, stopped: list[int], config: RunConfig) -> list[float]:
    """Return the weights of the next round in the current series of `loop`.

    They assume that every queued outcome is learned, and that all experts not in `stopped` are
    awake.
    """
    model = loop.model
    if model.has_due_outcomes():
        # a plugin that cannot be copied keeps its current weights
        with suppress(PluginError):
            loop.series_store.copy_objects()
            model.flush_feedback()
    row = FeedbackEntry(len(loop.row.values), model.task.record_size)
    row.is_placeholder = True
    if config.has_base_learner:
        return model.compute_period_weights(row)
    np.asarray(row.values).reshape(-1, model.component_count)[stopped] = math.nan
    output = OutputBuffer(1, len(model.task.comparator_losses), 0, False, model.task.extras)
    try:
        model.decide_next_round(row, output)
    except PluginError as error:
        raise RecexpError(f"round {row.number}: learner {config.learner_name} {error}") from error
    return list(output.get_column("weights")[0].tolist())


def _combine_metric_totals(
    metric_totals: list[dict[str, tuple[float, float | None]]],
) -> dict[str, Any]:
    """Return each metric's sum or mean over `metric_totals`, which has one entry per series."""
    results: dict[str, Any] = {}
    for name, (_, count) in metric_totals[0].items() if metric_totals else ():
        total = sum(entry[name][0] for entry in metric_totals)
        counts = (entry[name][1] or 0 for entry in metric_totals)
        results[name] = total if count is None else _compute_mean(total, sum(counts))
    return results


def _compute_mean(total: float, count: float) -> float | None:
    """Return `total` / `count`, or None if `count` is 0."""
    return float(total / count) if count else None
