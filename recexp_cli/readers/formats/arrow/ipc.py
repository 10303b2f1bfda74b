"""Read record batches from Arrow IPC files and streams."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pyarrow as pa

from recexp_cli.readers.formats.arrow.batches import (
    BatchSource,
    translate_arrow_errors,
    validate_batches,
)
from recexp_cli.readers.streams.source import ChunkStream


def open_arrow_file(path: str, source_name: str, resources: ExitStack) -> BatchSource:
    """Return the record batches of the Arrow IPC file at `path`."""
    with translate_arrow_errors(source_name, "Arrow"):
        file = pa.ipc.open_file(resources.enter_context(pa.OSFile(os.fsencode(path))))
    batch_count, batches_read = file.num_record_batches, 0

    def read_batches() -> Iterator[Any]:
        nonlocal batches_read
        while batches_read < batch_count:
            batches_read += 1
            yield file.get_batch(batches_read - 1)

    checked = validate_batches(read_batches(), source_name, "Arrow")
    return BatchSource(file.schema, checked, lambda _: batches_read / max(1, batch_count))


def open_arrow_stream(
    stream: ChunkStream, source_name: str, progress: Callable[[], float | None]
) -> BatchSource:
    """Return the record batches of the Arrow IPC `stream`."""
    with translate_arrow_errors(source_name, "Arrow"):
        reader = pa.ipc.open_stream(io.BufferedReader(stream))
    return BatchSource(
        reader.schema, validate_batches(reader, source_name, "Arrow"), lambda _: progress()
    )
