"""Mean losses by series, by each key of --by, and by forecast horizon."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from recexp_cli.data.labels import parse_series_keys
from recexp_cli.data.times.parsed_time import compute_natural_key
from recexp_cli.evaluation.arrays import (
    Floats,
    Integers,
    divide_or_nan,
    mark_run_starts,
    sum_by_group,
)
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.backtest.timeline import Timeline


@dataclass(frozen=True)
class Breakdown:
    """Mean losses for each of `labels`, which are the values of `key`. NaN marks no round."""

    key: str
    labels: list[str]
    # Of the recommended method, of equal weights, and of each expert by name.
    method: Floats
    uniform: Floats
    experts: dict[str, Floats]

    def get_expert_losses(self, index: int) -> dict[str, float]:
        """Return the mean loss of each expert that has one for `labels[index]`, best first."""
        pairs = ((float(losses[index]), name) for name, losses in self.experts.items())
        return {name: loss for loss, name in sorted(pair for pair in pairs if pair[0] == pair[0])}


def compute_breakdowns(
    log: SavedLog,
    timeline: Timeline,
    method_losses: Floats,
    uniform_losses: Floats,
    expert_losses: Floats,
) -> list[Breakdown]:
    """Return the breakdowns of the weighted per-round losses. With --by, the first is by series."""

    def compute_means(losses: Floats, codes: Integers, count: int) -> Floats:
        is_present = ~np.isnan(losses)
        totals, weights = (
            sum_by_group(codes, np.where(is_present, values, 0), count)
            for values in (losses, timeline.weights)
        )
        return divide_or_nan(totals, weights)

    return [
        Breakdown(
            key,
            labels,
            compute_means(method_losses, codes, len(labels)),
            compute_means(uniform_losses, codes, len(labels)),
            {
                name: compute_means(losses, codes, len(labels))
                for name, losses in zip(log.schema.names, expert_losses.T, strict=True)
            },
        )
        for key, labels, codes in _list_partitions(log, timeline)
    ]


def _list_partitions(
    log: SavedLog, timeline: Timeline
) -> Iterator[tuple[str, list[str], Integers]]:
    """Yield each partition of the rounds as its key, its labels and each round's label index."""
    keys = log.schema.by.split(",") if log.schema.by else []
    if keys:
        yield ",".join(keys), timeline.names, timeline.series
    if len(keys) > 1:
        rows = [parse_series_keys(name, len(keys)) for name in timeline.names]
        for key, cells in zip(keys, zip(*rows, strict=True), strict=True):
            codes = {
                cell: code for code, cell in enumerate(sorted(set(cells), key=compute_natural_key))
            }
            yield key, list(codes), np.array([codes[cell] for cell in cells])[timeline.series]
    index, issued, _ = log.get_times()
    if index is None or issued is None or "horizon" in keys:
        return
    index, issued = index[timeline.rows], issued[timeline.rows]
    order, positions = np.lexsort((index, issued, timeline.series)), np.arange(len(index))
    is_first = mark_run_starts(timeline.series[order], issued[order])
    steps = np.empty_like(order)
    steps[order] = positions - np.maximum.accumulate(np.where(is_first, positions, 0))
    if not steps.any():
        return
    leads, lead_codes = np.unique(index - issued, return_inverse=True)
    if len(leads) > 2 * (steps.max() + 1):  # Calendar months give each horizon several lengths.
        yield "horizon", [f"step {step + 1}" for step in range(steps.max() + 1)], steps
    elif (times := log.batches[0].index) and times.time_type == "number":
        yield "horizon", [f"{lead:g}" for lead in leads], lead_codes
    else:
        texts = (str(timedelta(microseconds=lead)) for lead in leads.tolist())
        yield "horizon", [text.removesuffix(", 0:00:00") for text in texts], lead_codes
