"""Adaptive batch sizes for a slow learner, so that output and progress update regularly."""

import time
from collections.abc import Iterator
from dataclasses import replace

from recexp_cli.data.rounds import Log, RoundBatch

INITIAL_BATCH_ROWS = 8
TARGET_BATCH_SECONDS = 0.25


def adapt_batch_size(log: Log) -> Log:
    """Return `log` in small batches, whose size doubles while each takes under the target time."""
    fraction: float | None = None

    def iterate_batches() -> Iterator[RoundBatch]:
        nonlocal fraction
        batch_rows = INITIAL_BATCH_ROWS
        for batch in log.batches:
            before, after, start, row_count = fraction or 0.0, log.progress(), 0, len(batch.values)
            while start < row_count:
                stop, start_time = min(start + batch_rows, row_count), time.monotonic()
                fraction = None if after is None else before + (after - before) * stop / row_count
                yield batch.slice_rows(start, stop)
                if (
                    stop - start == batch_rows
                    and time.monotonic() - start_time < TARGET_BATCH_SECONDS
                ):
                    batch_rows *= 2
                start = stop

    return replace(log, batches=iterate_batches(), progress=lambda: fraction)
