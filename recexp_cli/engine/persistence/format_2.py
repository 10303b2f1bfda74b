"""Migrates the states that release 1.1.0 saved.

They differ from format 3 in two ways. The `words` of the series are not compressed. And instead of
`records`, each series has an entry in `books`: JSON that lists its pending forecasts, its `early`
outcomes and its learned rows, unless those are `packed` as four words each.
"""

import math
from typing import Any

import numpy as np

from recexp_cli.engine.persistence import records
from recexp_cli.engine.reconciliation.records import RECORD, State
from recexp_cli.engine.run import Run
from recexp_cli.engine.snapshot import BlobStore, decode_value

_PACKED = np.dtype(
    [("issued", "<i8"), ("index", "<i8"), ("outcome", "<f8"), ("fingerprint", "<f8")]
)


def migrate_books(run: Run, header: dict[str, Any], blobs: BlobStore) -> None:
    """Restore the records of `run` from the format 2 `books` in `header`."""
    reconciler, tables = run.reconciler, []
    forecasts: list[Any] = []
    present = set(header["present"] or header["columns"])
    experts = [index for index, name in enumerate(header["columns"]) if name in present]
    reconciler.column_sets = [records.compact_column_set(experts)]
    for series, book in enumerate(header["books"]):
        packed = np.frombuffer(blobs.get_bytes(book.get("packed", [0, 0])), _PACKED)
        waiting = set(book.get("waiting", ()))
        rows = [
            _make_record(run, issued_key, index_key, outcome, checksum, State.LEARNED)
            for issued_key, index_key, outcome, checksum in book.get("learned", ())
        ]
        rows += [
            _make_record(run, 0, column_index, outcome, math.nan, State.EARLY)
            for column_index, outcome in book.get("early", ())
        ]
        for position, (issued, index, fingerprint, *forecast, withdrawn) in enumerate(
            book.get("pending", ())
        ):
            # A forecast migrated from format 1 has no stored row.
            has_row = forecast[1][0] < forecast[1][1]
            pending_row, flags = len(forecasts) if has_row else -1, (position in waiting, withdrawn)
            rows.append(
                _make_record(
                    run, issued, index, None, fingerprint, State.PENDING, pending_row, flags
                )
            )
            forecasts += [forecast] * has_row
        series_table = np.zeros(len(packed) + len(rows), RECORD)
        series_table[list(_PACKED.names or ())][: len(packed)] = packed
        series_table["state"], series_table["line"] = State.LEARNED, -1
        series_table[len(packed) :] = rows
        series_table["series"] = series
        tables.append(series_table)
        records.restore_history(run, series, book, len(header["columns"]))
    widths = [(stop - start) // 8 for _, (start, _), (_, stop), _ in forecasts]
    pending_rows = np.zeros((len(forecasts), max(widths, default=header["series"]["entry"])))
    for pending_row, (_, cells, output, _) in zip(pending_rows, forecasts, strict=True):
        numbers = np.frombuffer(blobs.get_bytes([cells[0], output[1]]), "<f8")
        pending_row[: len(numbers)] = numbers
    labels = list(zip(*(forecast[0] for forecast in forecasts), strict=True))
    objects = [decode_value(forecast[3], None, blobs) for forecast in forecasts]
    records.restore_forecasts(run, header, pending_rows, len(pending_rows), labels, objects)
    table = np.concatenate([*tables, np.zeros(1, RECORD)])
    records.install_records(run, len(header["books"]), table, len(table) - 1)


def _make_record(
    run: Run,
    issued: Any,
    index: Any,
    outcome: Any,
    fingerprint: float,
    state: State,
    pending_row: int = -1,
    flags: tuple[bool, bool] = (False, False),
) -> tuple[Any, ...]:
    """Return the fields of a `RECORD`. `flags` is (waiting, withdrawn)."""
    encode_key = run.reconciler.records.encode_key
    # a dict holds the features of a learner with no target
    if outcome is None or isinstance(outcome, dict):
        outcome = math.nan
    elif run.reconciler.has_labels:
        outcome = run.reconciler.encode_label(str(outcome))
    return (
        encode_key(issued),
        encode_key(index),
        outcome,
        fingerprint,
        0,
        pending_row,
        0,
        0,
        state,
        *flags,
        0,
        0,
    )
