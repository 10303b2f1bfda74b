"""Joins outcomes that arrive without a row, from --actuals or the API, to the records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.lookup import find_sorted_indices
from recexp_cli.data.outcomes import Outcomes
from recexp_cli.engine.reconciliation.eviction import (
    LEARNED_STATES,
    MAX_LEARNED_RECORDS,
    PENDING_STATES,
)
from recexp_cli.engine.reconciliation.reconciler import Reconciler
from recexp_cli.engine.reconciliation.records import RECORD, State

Numbers = NDArray[Any]
# One or two days of actuals may well omit a series.
MIN_OVERDUE_INDICES = 3


def _encode_outcomes(reconciler: Reconciler, outcomes: Outcomes) -> tuple[Numbers, Numbers]:
    """Return the times and values of `outcomes` in the encoding of the records."""
    times, values = list(map(reconciler.records.encode_key, outcomes.times)), outcomes.values
    values = list(map(reconciler.encode_label, values)) if reconciler.has_labels else values  # type: ignore[assignment]
    return np.array(times, np.int64), np.asarray(values, np.float64)


def join_outcomes(reconciler: Reconciler, outcomes: Outcomes) -> tuple[Numbers, Numbers]:
    """Return the indices of the records that have an outcome in `outcomes`, and those outcomes."""
    rows, (times, values) = reconciler.records.get_rows(), _encode_outcomes(reconciler, outcomes)
    order = np.argsort(times)  # The codes of fractional and text keys are not sorted.
    ranks = np.append(order, -1)[find_sorted_indices(times[order], rows["index"])]
    records = np.flatnonzero(ranks >= 0)
    cells = outcomes.groups[rows["series"][records]] * len(times) + ranks[records]
    indices = find_sorted_indices(outcomes.cells, cells)
    has_outcome = (indices >= 0) & ~np.isnan(values[indices])
    return records[has_outcome], values[indices[has_outcome]]


def select_pending(
    reconciler: Reconciler, records: Numbers, outcomes: Numbers, names: list[str]
) -> tuple[Numbers, Numbers] | None:
    """Return the pending `records` and their `outcomes`, oldest first.

    Return None if no record is pending or learned. Revised outcomes of learned records are added to
    `reconciler.ignored`.
    """
    rows = reconciler.records.table.take(records)
    learned, pending = (
        (rows["state"] & LEARNED_STATES).nonzero()[0],
        (rows["line"] >= 0).nonzero()[0],
    )
    if len(learned):
        _record_revisions(reconciler, rows[learned], outcomes[learned], names)
    if len(pending) > 1:
        issued, index = (
            reconciler.records.rank_codes(rows[field][pending]) for field in ("issued", "index")
        )
        pending = pending[np.lexsort((rows["series"][pending], index, issued))]
    return (records[pending], outcomes[pending]) if len(pending) or len(learned) else None


def _record_revisions(
    reconciler: Reconciler, rows: Numbers, outcomes: Numbers, names: list[str]
) -> None:
    """Add to `reconciler.ignored` each of `rows` whose outcome differs from that in `outcomes`."""
    revised = np.abs(rows["outcome"] - outcomes) > 1e-9 * np.abs(outcomes)
    for row, outcome in zip(rows[revised], outcomes[revised], strict=True):
        location = " of ".join(filter(None, ["the actuals", names[row["series"]]]))
        change = (
            f", from {reconciler.decode_outcome(row['outcome'])} to "
            f"{reconciler.decode_outcome(outcome)}"
        )
        key = int(row["series"]), reconciler.records.decode_key(row["index"])
        reconciler.ignored.setdefault("revised", {}).setdefault(key, location + change)


def find_unmatched_series(reconciler: Reconciler, outcomes: Outcomes) -> list[int]:
    """Return the series that are still being forecast, but whose outcomes have stopped arriving.

    Such a series got no outcome in this run, and has MIN_OVERDUE_INDICES pending indices between
    its last outcome and the latest of `outcomes`.
    """
    rows, series_count = reconciler.records.get_rows(), len(outcomes.groups)

    def mark_series(is_selected: Numbers) -> Numbers:
        return np.bincount(rows["series"][is_selected], minlength=series_count) > 0

    is_scored = mark_series((rows["state"] == State.CLOSED) | (rows["arrived"] > 0))
    # If no series was scored, this may be a rerun, so only an absent series is suspect.
    is_suspect = ~is_scored if is_scored.any() else outcomes.groups < 0
    is_suspect &= mark_series(rows["state"] == State.MET)
    if not outcomes.times or not is_suspect.any():
        return []
    rows = rows[is_suspect[rows["series"]]]
    latest = reconciler.records.encode_key(outcomes.times[-1])
    ranks = reconciler.records.rank_codes(np.append(rows["index"], latest))
    ranks, latest_rank = ranks[:-1], ranks[-1]
    last_outcomes = np.full(series_count, np.iinfo(np.int64).min)
    is_learned = rows["state"] & LEARNED_STATES > 0
    np.maximum.at(last_outcomes, rows["series"][is_learned], ranks[is_learned])
    is_overdue = (
        (rows["line"] >= 0) & (last_outcomes[rows["series"]] < ranks) & (ranks <= latest_rank)
    )
    overdue = np.unique(np.column_stack([rows["series"], ranks])[is_overdue], axis=0)
    return list(np.flatnonzero(np.bincount(overdue[:, 0]) >= MIN_OVERDUE_INDICES).tolist())


def store_unmatched_outcomes(reconciler: Reconciler, outcomes: Outcomes) -> None:
    """Store the `outcomes` that have no forecast, because a forecast can arrive after its outcome.

    Outcomes from before the first row of their series are dropped.
    """
    rows, (times, values) = reconciler.records.get_rows(), _encode_outcomes(reconciler, outcomes)
    old_early = np.flatnonzero(rows["state"] == State.EARLY)
    claims = np.flatnonzero(rows["state"] & (LEARNED_STATES | PENDING_STATES))
    series, index = rows["series"][claims].astype(np.int64), rows["index"][claims]
    ordinals = reconciler.records.rank_codes(np.concatenate([times, index]))
    first_times = np.full(len(outcomes.groups), np.iinfo(np.int64).max)
    np.minimum.at(first_times, series, ordinals[len(times) :])
    firsts = outcomes.groups * len(times)
    starts = outcomes.cells.searchsorted(
        firsts + ordinals[: len(times)].searchsorted(first_times, "right")
    )
    counts = outcomes.cells.searchsorted(firsts + len(times)) - starts
    indices = np.arange(counts.sum()) + np.repeat(starts + counts - counts.cumsum(), counts)

    # New outcomes come first, so that each replaces a stored one with the same key.
    early_series = np.concatenate(
        [np.repeat(np.arange(len(counts)), counts), rows["series"][old_early]]
    )
    early_times = np.concatenate(
        [times[outcomes.cells[indices] % len(times)], rows["index"][old_early]]
    )
    early_values = np.concatenate([values[indices], rows["outcome"][old_early]])
    indexes, ranks = np.unique(early_times, return_inverse=True)
    claimed = find_sorted_indices(indexes, index)
    claimed = (series * len(indexes) + claimed)[claimed >= 0]
    cells = early_series * len(indexes) + ranks
    unmatched = np.flatnonzero(~np.isin(cells, claimed) & ~np.isnan(early_values))
    unmatched = unmatched[np.unique(cells[unmatched], return_index=True)[1]]
    unmatched = unmatched[
        np.lexsort((reconciler.records.rank_codes(early_times[unmatched]), early_series[unmatched]))
    ]
    unmatched = unmatched[
        early_series[unmatched].searchsorted(early_series[unmatched], "right")
        - np.arange(len(unmatched))
        <= MAX_LEARNED_RECORDS
    ]
    early = np.zeros(len(unmatched), RECORD)
    early["series"], early["index"], early["outcome"] = (
        early_series[unmatched],
        early_times[unmatched],
        early_values[unmatched],
    )
    early["state"], early["line"] = State.EARLY, -1
    if len(old_early) or len(early):
        rows["state"][old_early] = State.GONE
        table = np.concatenate([rows[rows["state"] > 0], early, np.zeros(1, RECORD)])
        reconciler.load_records(table, len(table) - 1)
