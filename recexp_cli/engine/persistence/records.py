"""Saves and restores the row records of all series, as one column per record field."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from operator import itemgetter
from typing import Any

import numpy as np

from recexp_cli.data.labels import factorize_cells
from recexp_cli.engine.late_outcomes import widen_label_type
from recexp_cli.engine.persistence import blocks
from recexp_cli.engine.reconciliation.actuals import store_unmatched_outcomes
from recexp_cli.engine.reconciliation.eviction import (
    LEARNED_STATES,
    PENDING_STATES,
    compute_eviction,
)
from recexp_cli.engine.reconciliation.history import Checksum, SeriesHistory
from recexp_cli.engine.reconciliation.records import RECORD, State
from recexp_cli.engine.run import Run
from recexp_cli.engine.snapshot import BlobStore, decode_value, encode_pickle, encode_value

_SAVED_FIELDS = [name for name in RECORD.names or () if name not in ("previous", "arrived")]


def encode_records(run: Run, codes: list[int], blobs: BlobStore) -> dict[str, Any]:
    """Return the `records` section for the series `codes`, which the file numbers from 0."""
    reconciler, pending = run.reconciler, run.reconciler.pending
    if run.actuals is not None:
        store_unmatched_outcomes(reconciler, run.actuals(run.series.names))
    rows, (states, checksums) = (
        reconciler.records.get_rows(),
        compute_eviction(reconciler, LEARNED_STATES),
    )
    states[states & LEARNED_STATES > 0], states[states & PENDING_STATES > 0] = (
        State.LEARNED,
        State.PENDING,
    )
    saved_codes = np.zeros(len(run.series.names), np.int32)
    saved_codes[codes] = range(len(codes))
    series = saved_codes[rows["series"]]
    kept = np.flatnonzero(states)
    kept = kept[np.argsort(series[kept], kind="stable")]
    pending_rows = rows["line"][kept]
    pending_rows = pending_rows[pending_rows >= 0]
    columns = {name: rows[name] for name in _SAVED_FIELDS}
    columns |= {"series": series, "state": states, "line": rows["line"] >= 0}
    labels, texts = [], list(map(pending.labels.__getitem__, pending_rows.tolist()))
    for column in range(len(run.schema.labels)):
        numbers, names = factorize_cells(list(map(itemgetter(column), texts)))
        labels.append([names, blocks.put_array(blobs, numbers, np.arange(len(pending_rows)))])
    # A plugin's predictions can be of any type.
    encode_object = encode_pickle if run.config.plugin else encode_value
    objects = map(pending.objects.get, pending_rows.tolist() if pending.objects else ())
    keys = reconciler.records.keys and reconciler.records.collect_keys(
        rows[kept], reconciler.has_labels
    )
    used_sets = {reconciler.records.columns, *np.flatnonzero(np.bincount(rows["columns"])).tolist()}
    return {
        "count": len(kept),
        "fields": {name: blocks.put_array(blobs, value, kept) for name, value in columns.items()},
        "keys": list(keys.items()),
        "column_sets": [
            list(experts) if number in used_sets else []
            for number, experts in enumerate(reconciler.column_sets)
        ],
        "line_width": pending.table.shape[1],
        "lines": blocks.put_array(blobs, pending.table, pending_rows),
        "labels": labels,
        "objects": [value and encode_object(value, blobs) for value in objects],
        "histories": [
            [int(saved_codes[code]), _encode_history(history, checksums.get(code, history.evicted))]
            for code, history in reconciler.histories.items()
        ],
    }


def _encode_history(history: SeriesHistory, older: Checksum | None) -> dict[str, Any]:
    """Return `history` as plain data, with `older` as the checksum of its evicted rows."""
    record = {
        "older": older and astuple(older),
        "passed": history.passed,
        "span": history.first and [history.first, history.last],
        "absent": list(history.absent.items()),
    }
    return {name: value for name, value in record.items() if value not in (None, [])}


def restore_records(run: Run, header: dict[str, Any], blobs: BlobStore) -> None:
    """Restore the records, pending forecasts and histories of `run` from `header` and `blobs`."""
    section = header["records"]
    count = section["count"]
    # Spare capacity uses no memory until it is written.
    table = np.zeros(2 * count + 1, RECORD)
    for name in _SAVED_FIELDS:
        blocks.read_array(blobs, section["fields"][name], table[name][:count])
    has_row = table["line"][:count] > 0
    table["line"][:count] = np.where(has_row, has_row.cumsum() - 1, -1)
    size = int(has_row.sum())
    pending_rows = blocks.read_array(
        blobs, section["lines"], np.zeros((2 * size, section["line_width"]))
    )
    labels = [
        np.array(names, object)[blocks.read_array(blobs, codes, np.zeros(size, np.int64))].tolist()
        for names, codes in section["labels"]
    ]
    objects = [decode_value(value, None, blobs) for value in section["objects"]]
    run.reconciler.records.set_keys(dict(section["keys"]))
    run.reconciler.column_sets = list(map(compact_column_set, section["column_sets"]))
    restore_forecasts(run, header, pending_rows, size, labels, objects)
    install_records(run, len(header["names"]), table, count)
    for code, record in section["histories"]:
        restore_history(run, code, record, len(header["columns"]))


def compact_column_set(experts: list[int]) -> Sequence[int]:
    """Return `experts` as `Matcher.set_columns` would store them: a range, if they start at 0."""
    return range(len(experts)) if experts == list(range(len(experts))) else experts


def install_records(run: Run, series_count: int, table: Any, count: int) -> None:
    """Give `run` the first `count` records of `table`, which belong to `series_count` series."""
    reconciler = run.reconciler
    reconciler.set_columns(run.full_schema, run.schema.names)
    if count and not 0 <= table["columns"][:count].min() <= table["columns"][:count].max() < len(
        reconciler.column_sets
    ):
        raise ValueError("a record refers to a column set that does not exist")
    reconciler.resumed = series_count
    reconciler.records.reserve_series(series_count)
    reconciler.load_records(table, count)


def restore_forecasts(
    run: Run,
    header: dict[str, Any],
    pending_rows: Any,
    size: int,
    labels: list[Any],
    objects: list[Any],
) -> None:
    """Give `run` the first `size` of `pending_rows`. `labels` has one column per saved label."""
    pending, labels_by_name = (
        run.reconciler.pending,
        dict(zip(header["labels"], labels, strict=False)),
    )
    columns = [labels_by_name.get(name, [None] * size) for name in run.schema.labels]
    pending.labels = list(zip(*columns, strict=True))
    types = tuple(map(widen_label_type, columns, run.schema.label_types, strict=False))
    run.schema = replace(run.schema, label_types=types)
    pending.objects = {pending_row: value for pending_row, value in enumerate(objects) if value}
    pending.load_table(
        pending_rows, run.workers.loops[0].row, header["series"]["entry"], header["series"]["memo"]
    )


def restore_history(run: Run, code: int, record: dict[str, Any], expert_count: int) -> None:
    """Restore the history of series `code` from `record`, saved with `expert_count` experts."""
    reconciler, history = run.reconciler, SeriesHistory(passed=record.get("passed"))
    if "older" in record:
        history.older = Checksum(_decode_row_time(record["older"][0]), *record["older"][1:])
        history.evicted = replace(history.older)
    if "span" in record:
        history.first, history.last = map(_decode_row_time, record["span"])
        # A new training run counts as lagging from the first row.
        if reconciler.losses and run.schema.matched:
            history.absent = dict.fromkeys(range(expert_count, len(run.names)))
        history.absent |= {
            expert: _decode_row_time(last) for expert, last in record.get("absent", ())
        }
        history.resent_rows = [] if history.absent and reconciler.relearns else None
    if history != SeriesHistory():
        reconciler.histories[code] = history


def _decode_row_time(pair: Any) -> Any:
    """Return the JSON list `pair` as a tuple, or None if it is None."""
    return pair and tuple(pair)
