"""The metrics of every method and oracle, per series or over all series."""

from collections.abc import Callable
from typing import Any

import numpy as np

from recexp_cli.evaluation.arrays import Floats, Integers, divide_or_nan
from recexp_cli.evaluation.metrics.totals import MetricTotals, Scorer

# `name` and each metric. None marks a metric that does not apply.
type Score = dict[str, Any]

BEST_EXPERT = "best-expert"
BEST_BLEND = "best-blend"
BEST_SEQUENCE = "best-sequence"
RESTARTED = "restarted-learner"

_LEADING_METRICS = (
    "cumulative_loss",
    "mean_loss",
    "regret",
    "switching_regret",
    "changes",
    "seconds",
)
_METRIC_TYPES: dict[str, Callable[[float], Any]] = {"changes": int, "tied_with_best": bool}


class ScoreTable:
    """`table` is [groups, methods and then oracles, metrics], with NaN where a metric does not
    apply.

    With `is_aggregate`, the only group is the whole log; otherwise each series is a group. Regret
    is relative to `comparator_losses`, which has one entry per series.
    """

    def __init__(
        self,
        methods: dict[str, MetricTotals],
        oracles: dict[str, MetricTotals],
        comparator_losses: Floats,
        scorer: Scorer,
        is_aggregate: bool,
    ) -> None:
        def aggregate_series(values: Any) -> Any:
            return values.sum(keepdims=True) if is_aggregate else values

        all_totals = methods | oracles
        self.names, self.method_count = list(all_totals), len(methods)
        self.scored_counts: Integers = aggregate_series(scorer.timeline.lengths)
        total_weights = aggregate_series(scorer.timeline.sum_by_series(scorer.timeline.weights))
        comparators = {"regret": comparator_losses}
        if BEST_SEQUENCE in oracles:
            comparators["switching_regret"] = oracles[BEST_SEQUENCE].sums["cumulative_loss"]
        records = []
        for method_totals in all_totals.values():
            metrics = {
                name: aggregate_series(values) for name, values in method_totals.sums.items()
            }
            for name in ("loss", "cost") if "cumulative_cost" in metrics else ("loss",):
                metrics[f"mean_{name}"] = divide_or_nan(
                    metrics[f"cumulative_{name}"], total_weights
                )
            metrics |= {
                name: aggregate_series(_compute_regret(method_totals, losses))
                for name, losses in comparators.items()
            }
            metrics |= {
                name: divide_or_nan(*map(aggregate_series, pair))
                for name, pair in method_totals.means.items()
            }
            if is_aggregate and method_totals.seconds is not None:
                metrics["seconds"] = method_totals.seconds
            records.append(metrics)

        self.ranked_by = "cost" if "cumulative_cost" in records[0] else "loss"
        totals = np.array(
            [metrics[f"cumulative_{self.ranked_by}"] for metrics in records[: self.method_count]]
        )
        # [groups, methods], best first.
        self.order = totals.argsort(axis=0, kind="stable").T
        self.wins = ((totals == totals.min(axis=0)) & (self.scored_counts > 0)).sum(axis=1)
        block_totals = np.array(
            [method_totals.blocks[0 if is_aggregate else -1] for method_totals in methods.values()]
        )
        ties = scorer.blocks[0 if is_aggregate else -1].find_ties(block_totals, self.order)
        for metrics, tied in zip(records, ties, strict=False):
            metrics["tied_with_best"] = tied

        self.metric_names = list(dict.fromkeys([*_LEADING_METRICS, "tied_with_best", *records[0]]))
        self.table = np.full(
            (len(self.scored_counts), len(records), len(self.metric_names)), np.nan
        )
        for index, metrics in enumerate(records):
            for name, values in metrics.items():
                self.table[:, index, self.metric_names.index(name)] = values

    def get_scores(self, group: int) -> tuple[list[Score], list[Score]]:
        """Return the scores in `group` of the methods, best first, and of the oracles (none if the
        group has no outcome).
        """
        scores = []
        for name, values in zip(self.names, self.table[group].tolist(), strict=True):
            score: Score = {"name": name}
            score.update(
                zip(
                    self.metric_names,
                    [value if value == value else None for value in values],
                    strict=True,
                )
            )
            for metric, metric_type in _METRIC_TYPES.items():
                if score[metric] is not None:
                    score[metric] = metric_type(score[metric])
            scores.append(score)
        methods = [scores[index] for index in self.order[group].tolist()]
        return methods, scores[self.method_count :] if self.scored_counts[group] else []


def _compute_regret(totals: MetricTotals, comparator_losses: Floats) -> Floats:
    """Return the cumulative loss in `totals` minus `comparator_losses`, with rounding error set to
    0.
    """
    losses = totals.sums["cumulative_loss"]
    return np.where(
        np.isclose(losses, comparator_losses, rtol=1e-13, atol=0), 0.0, losses - comparator_losses
    )
