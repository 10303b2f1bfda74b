"""Limits the records of each series to its pending rows and its latest learned rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.engine.reconciliation.history import Checksum
from recexp_cli.engine.reconciliation.reconciler import Reconciler
from recexp_cli.engine.reconciliation.records import RECORD, Records, State

MAX_LEARNED_RECORDS = 1000
PENDING_STATES = State.PENDING | State.MET
LEARNED_STATES = State.LEARNED | State.MATCHED | State.CLOSED


def _find_evictable(records: Records) -> Any:
    """Return the indices of the learned `records` beyond the latest MAX_LEARNED_RECORDS per series.

    They are sorted by series and then by time, so one mistyped year evicts no other row.
    """
    rows = records.get_rows()
    learned = np.flatnonzero(rows["state"] & LEARNED_STATES)
    counts = np.bincount(series := rows["series"][learned])
    learned = learned[counts[series] > MAX_LEARNED_RECORDS]
    learned = learned[np.argsort(rows["series"][learned], kind="stable")]
    series = rows["series"][learned]
    issued, index = (records.rank_codes(rows[name][learned]) for name in ("issued", "index"))
    is_out_of_order = (issued[1:] < issued[:-1]) | (
        (issued[1:] == issued[:-1]) & (index[1:] < index[:-1])
    )
    if (is_out_of_order & (series[1:] == series[:-1])).any():
        order = np.lexsort((index, issued, series))
        learned, issued, index = learned[order], issued[order], index[order]
    kept = np.where(counts > MAX_LEARNED_RECORDS, counts, 0).cumsum()[series] - MAX_LEARNED_RECORDS
    is_earlier = (issued != issued[kept]) | (index != index[kept])
    return learned[(np.arange(len(learned)) < kept) & is_earlier]


def compute_eviction(
    reconciler: Reconciler, states: int
) -> tuple[NDArray[Any], dict[int, Checksum]]:
    """Return the record states and checksums that result from evicting the oldest rows in `states`.

    The records are not changed, so a run that saves periodically still has the rows it started
    with.
    """
    records, rows = reconciler.records, reconciler.records.get_rows()
    new_states, oldest = rows["state"].copy(), _find_evictable(records)
    firsts = oldest[np.unique(rows["series"][oldest], return_index=True)[1]]
    firsts = firsts[~np.isin(rows["series"][firsts], rows["series"][new_states == State.FIRST])]
    firsts, oldest = (indices[new_states[indices] & states > 0] for indices in (firsts, oldest))
    new_states[oldest], new_states[firsts] = State.GONE, State.FIRST
    checksums: dict[int, Checksum] = {}
    columns = (rows[name][oldest].tolist() for name in ("series", "issued", "index", "outcome"))
    for series, issued, index, outcome in zip(*columns, strict=True):
        if series not in checksums:
            checksums[series] = replace(reconciler.get_history(series).evicted or Checksum())
        checksums[series].add_row(
            (records.decode_key(issued), records.decode_key(index)),
            reconciler.decode_outcome(outcome),
        )
    return new_states, checksums


def reserve_records(reconciler: Reconciler, series_count: int, row_count: int) -> None:
    """Reserve capacity for `series_count` series and `row_count` more records.

    Call this before planning a batch, because it can move the records.
    """
    records = reconciler.records
    if series_count > len(records.chain_table):
        records.reserve_series(series_count)
    if reconciler.pending.released:
        reconciler.pending.recycle_rows()
    if records.count + row_count < len(records.table):
        return
    records.get_rows()["state"], checksums = compute_eviction(reconciler, State.CLOSED)
    for code, checksum in checksums.items():
        reconciler.histories[code].evicted = checksum
    kept = np.flatnonzero(records.get_rows()["state"])
    table = np.zeros(2 * (len(kept) + row_count) + MAX_LEARNED_RECORDS, RECORD)
    records.table.take(kept, out=table[: len(kept)], mode="clip")
    reconciler.load_records(table, len(kept))
    records.set_keys(records.collect_keys(records.get_rows(), reconciler.has_labels))
