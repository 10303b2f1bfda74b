"""The body of a state file: a JSON header line, then the bytes and blocks that it references."""

import json
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from recexp_cli.engine.persistence import blocks, records, stores
from recexp_cli.engine.run import Run
from recexp_cli.engine.snapshot import BlobStore
lazy from recexp_cli.engine.persistence.format_2 import migrate_books


def encode_run(run: Run, job_keys: Mapping[str, Any], blobs: BlobStore) -> Iterator[bytes]:
    """Return the chunks of the body for `run`, which must not change until all are consumed.

    `job_keys` are the header keys that describe the arguments and files of the job, and `blobs`
    holds the bytes that they reference.
    """
    workers, schema = run.workers, run.schema
    codes = workers.serialize_all()
    used = np.any([loop.has_values for loop in workers.loops], axis=0)
    used = used.reshape(len(run.names), -1).any(axis=1) if run.names else used
    header: dict[str, Any] = {
        **job_keys,
        "columns": run.names,
        "numeric": [
            name
            for name, has_values in zip(run.names, used, strict=True)
            if has_values or name in run.numeric
        ],
        "parts": run.full_schema.components,
        "votes": schema.votes,
        "classes": list((schema.classes or {}).items()),
        "labels": schema.labels,
        "target": schema.target,
        "roles": {"index": schema.index, "by": schema.by, "issued": schema.issued},
        "index": schema.index and {"kind": run.time_type, "day_first": run.day_first},
        "names": [run.series.names[code] for code in codes],
        **stores.encode_models(workers, codes, blobs),
    }
    if run.reconciler.keeps_pending:
        header["records"] = records.encode_records(run, codes, blobs)
    blobs.put_bytes(bytes(-blobs.size & 7))
    line = json.dumps(header | {"bytes": blobs.size}, separators=(",", ":")).encode()
    # Padding aligns the numbers that follow to 8 bytes.
    first_chunk = b"".join([line, b" " * (7 - len(line) % 8), b"\n", *blobs.chunks])
    return chain([first_chunk], blocks.encode_blocks(blobs))


def restore_run(run: Run, header: dict[str, Any], blobs: BlobStore) -> list[str]:
    """Restore `run` from `header` and `blobs`, and return the names of its series."""
    blobs.unpickle = run.config.create_unpickler()
    stores.restore_models(run.workers, header["names"], header, blobs)
    if "records" in header:
        records.restore_records(run, header, blobs)
    elif "books" in header:
        migrate_books(run, header, blobs)
    if header["index"]:
        run.time_type, run.day_first = header["index"]["kind"], header["index"]["day_first"]
    if isinstance(run.schema.classes, dict):
        run.schema.classes.update(header["classes"])
    return list(header["names"])
