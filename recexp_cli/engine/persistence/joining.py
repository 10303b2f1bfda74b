"""Adds experts to a run in progress, with the same result as adding them on resume."""

from collections.abc import Sequence

import numpy as np

from recexp_cli.engine.persistence import stores
from recexp_cli.engine.run import Run
from recexp_cli.engine.snapshot import BlobStore, unpickle_own


def add_experts(run: Run, names: Sequence[str]) -> None:
    """Extend `run` between two batches. Later batches have a column for each of `names`."""
    old_workers, reconciler, blobs = run.workers, run.reconciler, BlobStore(unpickle=unpickle_own)
    # A series with no rows yet also keeps its code.
    for code in range(len(run.series.names)):
        old_workers.get_loop(code).select_series(code)
    saved = stores.encode_models(old_workers, old_workers.serialize_all(), blobs)
    blobs.content = memoryview(b"".join(blobs.chunks))
    run.extend_schema(names)
    pending_width = run.create_workers(run.full_schema, reconciler.mode)
    stores.restore_models(run.workers, run.series.names, saved, blobs)
    for old_loop, loop in zip(old_workers.loops, run.workers.loops, strict=True):
        loop.empty_row_count, loop.out_of_order_count = (
            old_loop.empty_row_count,
            old_loop.out_of_order_count,
        )
        np.asarray(loop.has_values)[: len(old_loop.has_values)] = old_loop.has_values
    if run.schema.by is None:
        run.workers.loops[0].select_series(0)

    pending, sizes = reconciler.pending, saved["series"]
    pending_rows, pending.table = pending.table, np.zeros((0, pending_width))
    pending.load_table(pending_rows, run.model.feedback_row, sizes["entry"], sizes["memo"])
    reconciler.set_columns(run.full_schema, run.schema.names)
    for history in reconciler.histories.values():
        # Its batches lack the new columns, so they cannot be replayed.
        history.resent_rows = None
