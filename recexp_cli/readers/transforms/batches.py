"""Concatenate batches, and spool them to disk until the whole input has been read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any
lazy import pickle
lazy from tempfile import TemporaryFile, gettempdir

import numpy as np
from numpy.typing import NDArray
lazy import pyarrow as pa

from recexp_cli.data.columns import Categorical, combine_chunks, concatenate_chunks
from recexp_cli.data.locations import ChainLocator
from recexp_cli.data.rounds import RoundBatch, Times, pad_columns
from recexp_cli.errors import RecexpError
from recexp_cli.readers.limits import get_engine_batch_rows

_TARGET_BATCH_CELLS = 1 << 20
# With very many series, a batch grows up to this size so that each series has this many rows.
_MAX_BATCH_CELLS, _MIN_ROWS_PER_SERIES = 1 << 22, 4
# The cells that the engine writes for a row, besides the weights.
_OUTPUT_CELLS_PER_ROW = 10
MAX_BUFFERED_CELLS = 1 << 22


def _count_cells(batch: RoundBatch) -> int:
    return batch.values.size + _OUTPUT_CELLS_PER_ROW * len(batch.values)


def coalesce_batches(batches: Iterator[RoundBatch]) -> Iterator[RoundBatch]:
    """Merge consecutive `batches`, so that each of many series has several rows in each result."""
    buffered: list[RoundBatch] = []
    series_names: Sequence[str] = ()
    cell_count = row_count = 0
    try:
        for batch in batches:
            if cell_count >= _TARGET_BATCH_CELLS and (
                row_count >= _MIN_ROWS_PER_SERIES * len(series_names)
                or cell_count >= _MAX_BATCH_CELLS
            ):
                yield concatenate_batches(buffered)
                buffered, cell_count, row_count = [], 0, 0
            buffered.append(batch)
            cell_count, row_count = cell_count + _count_cells(batch), row_count + len(batch.values)
            series_names = series_names if batch.series is None else batch.series.names
    except RecexpError:
        if buffered:
            yield concatenate_batches(buffered)
        raise
    if buffered:
        yield concatenate_batches(buffered)


def concatenate_batches(batches: Sequence[RoundBatch]) -> RoundBatch:
    """Return one batch with the rows of all `batches`, padded with NaN to the widest."""
    if len(batches) == 1:
        return batches[0]

    def concatenate_field(name: str) -> Any:
        return _concatenate_field([getattr(batch, name) for batch in batches])

    def concatenate_columns(name: str) -> list[Any]:
        return list(
            map(_concatenate_field, zip(*(getattr(batch, name) for batch in batches), strict=True))
        )

    locations = ChainLocator()
    for batch in batches:
        locations.append(batch.format_location, len(batch.values))
    labels, features = concatenate_columns("labels"), concatenate_columns("text_features")
    keys = map(concatenate_field, ("series", "index", "issued", "due"))
    width = max(batch.values.shape[1] for batch in batches)
    values = np.concatenate([pad_columns(batch.values, width) for batch in batches])
    return RoundBatch(values, labels, features, concatenate_field("targets"), locations, *keys)


def split_batch(batch: RoundBatch, order: NDArray[np.intp]) -> Iterator[RoundBatch]:
    """Yield the rows of `batch` in `order`, in batches of the size that the engine takes."""
    max_rows = get_engine_batch_rows(batch.values.shape[1])
    for start in range(0, len(order), max_rows):
        yield batch.take_rows(order[start : start + max_rows])


def _concatenate_field(chunks: Sequence[Any]) -> Any:
    """Concatenate `chunks` of cells or times, or return None if any is None."""
    if any(chunk is None for chunk in chunks):
        return None
    return (
        _concatenate_times(chunks) if isinstance(chunks[-1], Times) else concatenate_chunks(chunks)
    )


def _concatenate_times(chunks: Sequence[Times]) -> Times:
    last, remainder = chunks[-1], None
    if any(chunk.remainder is not None for chunk in chunks):
        remainder = concatenate_chunks(
            [np.zeros(len(p.values)) if p.remainder is None else p.remainder for p in chunks]
        )
    return Times(last.time_type, concatenate_chunks([chunk.values for chunk in chunks]), remainder)


class Spool:
    """A queue of batches that is read once, in order, and overflows to a temporary file."""

    def __init__(self, resources: ExitStack) -> None:
        self.row_count = 0
        self._resources = resources
        self._buffered: list[RoundBatch] = []
        self._cell_count = 0
        self._file: IO[bytes] | None = None
        # For each batch in the file, what stays in memory: its locations and its series names.
        self._spooled_metadata: list[tuple[Callable[[int], str], Categorical | None]] = []

    def append(self, batch: RoundBatch) -> None:
        self.row_count += len(batch.values)
        self._cell_count += _count_cells(batch)
        if self._cell_count <= MAX_BUFFERED_CELLS:
            self._buffered.append(batch)
            return
        series = batch.series
        self._spooled_metadata.append(
            (batch.format_location, series and Categorical(np.empty(0, np.int64), series.names))
        )
        picklable = replace(
            batch,
            labels=list(map(_copy_buffers, batch.labels)),
            text_features=list(map(_copy_buffers, batch.text_features)),
            format_location=str,
            series=series and Categorical(series.codes, ()),
        )
        try:
            self._file = self._file or self._resources.enter_context(TemporaryFile())  # noqa: SIM115
            pickle.dump(picklable, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise RecexpError(
                f"Cannot write temporary rows to {gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a directory with more free space."
            ) from error

    def __iter__(self) -> Iterator[RoundBatch]:
        while self._buffered:
            yield self._buffered.pop(0)
        if self._file is None:
            return
        with self._file:
            self._file.seek(0)
            for format_location, series in self._spooled_metadata:
                batch: RoundBatch = pickle.load(self._file)
                batch.format_location = format_location
                if batch.series is not None and series is not None:
                    batch.series = Categorical(batch.series.codes, series.names)
                yield batch


def _copy_buffers(cells: Any) -> Any:
    """Return a compact copy of `cells`, because a pickled Arrow slice holds
    its whole parent array.
    """
    if isinstance(cells, list):
        return cells
    return pa.concat_arrays([combine_chunks(cells)])
