"""Stores long arrays in a state file as blocks, which are encoded and decoded in parallel."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from threading import Lock
from typing import Any, BinaryIO

import numpy as np

from recexp_cli.engine.persistence.packing import decode_block, encode_block
from recexp_cli.engine.snapshot import BlobStore
from recexp_cli.threads import get_thread_count, map_ordered

BLOCK_WORDS = 1 << 18
MIN_PARALLEL_BLOCKS = 24  # Even a small state has one block per column.
# [start item, stop item, block number]
Block = list[int]


def put_blocks(
    blobs: BlobStore, count: int, words_per_item: int, get_words: Callable[[slice], Any]
) -> list[Block]:
    """Register blocks in `blobs` for `count` items of about `words_per_item` words each.

    `encode_blocks` later calls `get_words` with the slice of items in each block.
    """
    step, blocks = max(1, BLOCK_WORDS // max(words_per_item, 1)), []
    for start in range(0, count, step):
        blocks.append([start, min(start + step, count), len(blobs.blocks)])
        blobs.blocks.append(partial(get_words, slice(*blocks[-1][:2])))
    return blocks


def encode_blocks(blobs: BlobStore) -> Iterator[bytes]:
    """Return the encoded blocks of `blobs`, with only a few in memory at a time."""
    threads = get_thread_count() if len(blobs.blocks) > MIN_PARALLEL_BLOCKS else 0
    return map_ordered(lambda get_words: encode_block(get_words()), blobs.blocks, threads)


class SavedBlocks:
    """Reads the blocks of an open file by number. Loading them all would add 50% to peak memory."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._lock = file, Lock()
        self._starts: list[int] = []
        self._initial_stamp = self._read_stamp()
        self.file_size = self._initial_stamp[0]

    def _read_stamp(self) -> tuple[int, int]:
        """Return the size and modification time of the file."""
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns

    def scan_offsets(self) -> SavedBlocks:
        """Index the blocks from the current file position. Each starts with its length."""
        self._starts = [start := self._file.tell()]
        while start < self.file_size:
            self._file.seek(start)
            start += max(int.from_bytes(self._file.read(8), "little"), 8)
            self._starts.append(start := min(start, self.file_size))
        return self

    def __getitem__(self, number: int) -> bytes:
        with self._lock:
            self._file.seek(self._starts[number])
            block = self._file.read(self._starts[number + 1] - self._starts[number])
        if self._read_stamp() != self._initial_stamp:
            raise ValueError("the file has changed since its checksum was tested")
        return block


def read_blocks(
    blobs: BlobStore,
    blocks: list[Block],
    consume: Callable[[slice, Any], object],
    sequential: bool = False,
) -> None:
    """Decode each of `blocks` and call `consume` with its slice of items and its words.

    Blocks are decoded in parallel unless `sequential` is true.
    """

    def read_block(block: Block) -> None:
        start, stop, number = block
        content = blobs.blocks[number]  # still a function if it comes straight from `put_blocks`
        consume(slice(start, stop), content() if callable(content) else decode_block(content))

    threads = get_thread_count() if len(blocks) > 1 and not sequential else 0
    list(map_ordered(read_block, blocks, threads))


def put_array(blobs: BlobStore, array: Any, rows: Any) -> list[Block]:
    """Register blocks for the `rows` of `array`, which holds doubles or integers of any size."""
    dtype = np.float64 if array.dtype.kind == "f" else np.int64
    return put_blocks(
        blobs,
        len(rows),
        array[:1].size,
        lambda row_slice: np.asarray(array[rows[row_slice]], dtype),
    )


def read_array(blobs: BlobStore, blocks: list[Block], array: Any) -> Any:
    """Fill the first rows of `array` from `blocks`, and return `array`."""

    def fill_rows(row_slice: slice, words: Any) -> None:
        numbers = words.view(np.float64) if array.dtype.kind == "f" else words
        array[row_slice] = numbers.reshape(-1, *array.shape[1:])

    read_blocks(blobs, blocks, fill_rows)
    return array
