"""Migrates the states that release 1.0.0 saved.

They hold gzip data: a JSON line with `settings` and `columns`, then for each series a JSON line and
the bytes of its arrays and pickles, in the encoding of engine/snapshot.py.
"""

import gzip
import io
import json
import math
from typing import Any

import numpy as np

from recexp_cli.data.times import parse_time_value
from recexp_cli.engine.persistence.records import install_records
from recexp_cli.engine.reconciliation.records import RECORD, State
from recexp_cli.engine.run import Run
from recexp_cli.engine.runtime.series_model import SeriesModel
from recexp_cli.engine.snapshot import BlobStore, decode_value, restore_state
from recexp_cli.text import format_count


def read_header(body: bytes) -> dict[str, Any]:
    """Return the JSON header in the gzip data `body`."""
    with gzip.GzipFile(fileobj=io.BytesIO(body)) as records:
        return dict(json.loads(records.readline()))


def migrate_state(run: Run, body: bytes) -> list[str]:
    """Restore `run` from the gzip data `body`, and return the names of its series."""
    names: list[str] = []
    waiting: list[tuple[int, int]] = []
    with gzip.GzipFile(fileobj=io.BytesIO(body)) as records:
        records.readline()
        while line := records.readline():
            series, code = json.loads(line), len(names)
            blobs = BlobStore(records.read(series["bytes"]), run.config.create_unpickler())
            names.append(series["name"] or "")
            run.workers.register_series(names)
            loop = run.workers.get_loop(code)
            loop.select_series(code)
            _restore_model(loop.model, series["player"], blobs)
            _restore_queue(run, loop.model, series["player"], blobs)
            # Format 1 stored only the index of the last learned row, and of the pending rows after
            # it.
            bookmark = series.get("bookmark", {"learned": None, "waiting": []})
            if bookmark["learned"]:
                run.reconciler.get_history(code).passed = _parse_index_key(run, bookmark["learned"])
            encode_key = run.reconciler.records.encode_key
            waiting += [
                (code, encode_key(_parse_index_key(run, label))) for label in bookmark["waiting"]
            ]
    table = np.zeros(len(waiting) + 1, RECORD)
    table[["series", "index"]][:-1] = waiting
    table[["state", "line", "waiting", "fingerprint"]][:-1] = State.PENDING, -1, True, math.nan
    install_records(run, len(names) * run.reconciler.keeps_pending, table, len(waiting))
    if waiting and run.schema.target and not run.reconciler.replays:
        run.report(
            "release 1.0 did not keep the values of "
            f"{format_count(len(waiting), 'forecast')} that had "
            "no outcome; to have them scored, send those rows again"
        )
    return names


def _restore_model(model: SeriesModel, saved: dict[str, Any], blobs: BlobStore) -> None:
    """Restore `model` from the format 1 data `saved` and `blobs`."""
    components = {
        "schedule": model.schedule,
        "game": model.task,
        "merger": model.merger,
        "board": model.scores,
        "guard_rule": model.guard_rule,
    }
    for name, component in components.items():
        if saved.get(name) is not None:
            restore_state(component, saved[name]["object"], blobs)
    scores, totals = model.scores, saved["board"]["object"]
    scores.scored, scores.loss, scores.uniform_loss = (
        totals[name] for name in ("scored", "loss", "uniform_loss")
    )
    # Format 1 did not store when an expert slept, so all its sleeping rounds count as one gap.
    np.asarray(scores.gaps)[:] = scores.scored - np.asarray(scores.counts)
    model.rounds, model.pending_count = saved["rounds"], saved["waiting"]
    model.tentative_count = saved.get("held", 0)


def _restore_queue(run: Run, model: SeriesModel, saved: dict[str, Any], blobs: BlobStore) -> None:
    """Restore the feedback queue of `model` from the format 1 data `saved` and `blobs`."""
    rows, entry = [row["object"] for row in saved.get("queue", ())], model.feedback_row
    for number, row in enumerate(rows, saved.get("clock", 0) - len(rows) + 1):
        if row["known"]:
            values = np.frombuffer(blobs.get_bytes(row["values"]["array"]), "<f8")
            np.asarray(entry.values)[:] = math.nan
            np.asarray(entry.values)[: len(values)] = values
            entry.number, entry.target, entry.label = number, row["target"], row["label"]
            entry.features = decode_value(row["features"], None, blobs)
            entry.no_restart_regret, entry.merged_regret = row["played"]
            model.feedback.enqueue_untimed(entry, number - 1)
    model.feedback.enqueue_untimed(None, saved.get("clock", 0))


def _parse_index_key(run: Run, label: str) -> Any:
    """Return the key of the index `label`, and set the time type of `run`."""
    # Release 1.0 read dotted dates as day.month.year, and rejected other ambiguous orders.
    parsed = parse_time_value(label, day_first=True if "." in label else None)
    if parsed is None:
        raise ValueError(label)
    run.time_type = parsed[0]
    return parsed[1]
