"""Serialized state of the inactive series, so that one `SeriesModel` serves many.

For each array that `STATE` names, a serialized series holds a width and then that many columns of
each row. The other columns have their initial values, so inactive copies take no space. Then come
the length and the entries of its feedback queue. Other state is kept as Python objects.
"""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.engine.runtime.pool_queue import PoolQueue
from recexp_cli.engine.runtime.series_model import SeriesModel
from recexp_cli.engine.snapshot import copy_value, flatten_state

try:
    import cython
except ImportError:
    from recexp_cli import uncompiled as cython

NO_SERIES = -1


class PackedArray:
    """One array in a linked list. It is compared bitwise, so that NaN equals itself."""

    def __init__(self, array: Any, next_array: PackedArray | None) -> None:
        bits = array.view(np.int64).reshape(-1, array.shape[array.ndim - 1])
        self.live, self.initial = bits, bits.copy()
        self.row_count, self.column_count = len(bits), len(bits.T)
        self.width = 0
        self.next_array = next_array

    def measure_size(self) -> int:
        """Update `width`, and return the serialized size in words of this and the next arrays."""
        # Search from the previous width, which is usually close.
        if self.has_changes(self.width, self.column_count):
            for row in range(self.row_count):
                stop = self.column_count
                while stop > self.width and self.live[row, stop - 1] == self.initial[row, stop - 1]:
                    stop -= 1
                self.width = stop
        while self.width and not self.has_changes(self.width - 1, self.width):
            self.width -= 1
        return (
            1
            + self.row_count * self.width
            + (0 if self.next_array is None else self.next_array.measure_size())
        )

    def has_changes(self, start: int, stop: int) -> bool:
        """Return whether any column in `start`..`stop` - 1 differs from its initial values."""
        changes = 0
        for row in range(self.row_count):
            for column in range(start, stop):
                changes |= self.live[row, column] ^ self.initial[row, column]
        return changes != 0

    def write_words(self, words: NDArray[np.int64], offset: int) -> int:
        """Write this and the next arrays to `words` at `offset`, and return the end offset."""
        width = self.width
        words[offset] = width
        for row in range(self.row_count):
            for column in range(width):
                words[offset + 1 + row * width + column] = self.live[row, column]
        offset += 1 + self.row_count * width
        return offset if self.next_array is None else self.next_array.write_words(words, offset)

    def read_words(self, words: NDArray[np.int64], offset: int) -> int:
        """Read this and the next arrays from `words` at `offset`, and return the end offset.

        A negative `offset` resets them. Call `measure_size` first.
        """
        width = int(words[offset]) if offset >= 0 else 0
        if (
            not 0 <= width <= self.column_count
            or offset + 1 + self.row_count * width >= words.shape[0]
        ):
            raise ValueError("invalid serialized series: width exceeds the array or the buffer")
        for row in range(self.row_count):
            for column in range(width):
                self.live[row, column] = words[offset + 1 + row * width + column]
            for column in range(width, self.width):
                self.live[row, column] = self.initial[row, column]
        self.width = width
        offset += 1 + self.row_count * width if offset >= 0 else 0
        return offset if self.next_array is None else self.next_array.read_words(words, offset)


class SavedArray:
    """Fills the leading block of an array from one that was serialized with another shape."""

    def __init__(self, shape: list[int], array: Any) -> None:
        if array is None or array.ndim != len(shape):  # The saved array is skipped.
            array = np.zeros([0] * (len(shape) - 1) + [1])
        self.live = array.view(np.int64).reshape(-1, array.shape[array.ndim - 1])
        current_shape, saved_shape = array.shape[: array.ndim - 1], tuple(shape[: len(shape) - 1])
        row_indices = current_indices = np.arange(len(self.live), dtype=np.int64)
        if saved_shape != current_shape:
            row_indices = np.full(saved_shape, -1, np.int64)
            overlap = tuple(map(slice, np.minimum(saved_shape, current_shape)))
            row_indices[overlap] = current_indices.reshape(current_shape)[overlap]
        self.row_indices = row_indices.reshape(-1)  # the destination of each saved row, or -1

    def read_words(self, words: NDArray[np.int64], offset: int) -> int:
        """Read the array from `words` at `offset`, and return the end offset."""
        width = int(words[offset])
        if width < 0 or offset + 1 + self.row_indices.shape[0] * width >= words.shape[0]:
            raise ValueError("invalid serialized series: width is negative or exceeds the buffer")
        for row in range(self.row_indices.shape[0]):
            for column in range(
                min(width, self.live.shape[1]) if self.row_indices[row] >= 0 else 0
            ):
                self.live[self.row_indices[row], column] = words[offset + 1 + row * width + column]
        return offset + 1 + self.row_indices.shape[0] * width


class SeriesStore:
    def __init__(self, owner: SeriesModel | PoolQueue) -> None:
        self.model = owner if isinstance(owner, SeriesModel) else None
        self.queue = owner.feedback.heap
        if self.model is not None:
            self.model.save_counters()
        self.arrays, self.objects = flatten_state(owner)
        chain = None
        for array in reversed(self.arrays.values()):
            chain = PackedArray(array, chain)
        assert chain is not None
        self.packed_arrays = chain
        self.has_objects = bool(self.objects)
        self.initial_objects = [copy(value) for value in self.get_current_objects()]
        self.series_objects: dict[int, list[Any]] = {}
        self.buffer = np.zeros(1024, dtype=np.int64)
        self.words, self.numbers = self.buffer, self.buffer.view(np.float64)
        self.end = 0  # of the words in use
        # offset, size and capacity of each series
        self.spans: Any = np.zeros((1, 3), dtype=np.int64)
        self.current = NO_SERIES

    def reserve_series(self, count: int) -> None:
        """Grow `spans` to hold the series with codes below `count`."""
        if count > len(self.spans):
            extra_spans = np.zeros(
                (max(count - len(self.spans), len(self.spans) // 4), 3), np.int64
            )
            self.spans = np.concatenate([self.spans, extra_spans])

    def select_series(self, series: int) -> None:
        """Serialize the current series and load `series`, unless they are the same."""
        if series != self.current:
            self.serialize_current()
            self.deserialize_series(series)

    def reload_series(self, series: int) -> None:
        """Load `series` as last serialized, discarding the current series' changes."""
        self.packed_arrays.measure_size()
        self.deserialize_series(series)

    def serialize_current(self) -> None:
        """Serialize the current series, which stays selected."""
        if self.model is not None:
            self.model.save_counters()
        size = self.packed_arrays.measure_size() + 1 + self.queue.count * self.queue.size
        if self.current != NO_SERIES:
            offset = self.allocate_span(self.current, size)
            offset = self.packed_arrays.write_words(self.words, offset)
            self.words[offset] = self.queue.count
            for index in range(self.queue.count):
                row, start = self.queue.order[index], offset + 1 + index * self.queue.size
                for cell in range(self.queue.size):
                    self.numbers[start + cell] = self.queue.rows[row, cell]
            if self.has_objects:
                self.store_objects()

    def deserialize_series(self, series: int) -> None:
        self.current = series
        is_fresh = series == NO_SERIES or self.spans[series, 1] == 0
        offset = self.packed_arrays.read_words(
            self.words, -1 if is_fresh else self.spans[series, 0]
        )
        count: Any = 0 if is_fresh else self.words[offset]
        if not 0 <= count <= (self.words.shape[0] - offset - 1) // self.queue.size:
            raise ValueError("invalid serialized series: queue length exceeds the buffer")
        self.queue.ensure_capacity(count)
        self.queue.count = count
        for index in range(count):
            row, start = self.queue.order[index], offset + 1 + index * self.queue.size
            for cell in range(self.queue.size):
                self.queue.rows[row, cell] = self.numbers[start + cell]
        self.refresh_model()
        if self.has_objects:
            self.load_objects()

    def allocate_span(self, series: int, size: int) -> int:
        """Return the offset for `size` words of `series`: its old span, or a new one at the end."""
        if size > self.spans[series, 2]:
            self.spans[series, 1] = self.spans[series, 2] = 0
            if self.end + size > self.words.shape[0]:
                self.compact_buffer(size)
            self.spans[series, 0], self.spans[series, 2] = self.end, size
            self.end += size
        self.spans[series, 1] = size
        return int(self.spans[series, 0])

    def compact_buffer(self, extra_size: int) -> None:
        """Compact the series, and grow the buffer in place to fit `extra_size` more words."""
        order = np.argsort(np.asarray(self.spans)[:, 0]).astype(np.int64)
        self.end = 0
        for index in range(order.shape[0]):
            start, size = self.spans[order[index], 0], self.spans[order[index], 1]
            for word in range(size if start != self.end else 0):
                self.words[self.end + word] = self.words[start + word]
            self.spans[order[index], 0], self.spans[order[index], 2] = self.end, size
            self.end += size
        if (length := (self.end + extra_size) * 3 // 2 + order.shape[0]) > len(self.buffer):
            self.buffer.resize(length, refcheck=False)
            self.words, self.numbers = self.buffer, self.buffer.view(np.float64)

    def get_current_objects(self) -> list[Any]:
        return [getattr(owner, name) for owner, name in self.objects.values()]

    def create_initial_objects(self) -> list[Any]:
        return [copy(value) for value in self.initial_objects]

    def store_objects(self) -> None:
        self.series_objects[self.current] = self.get_current_objects()

    def load_objects(self) -> None:
        values = self.series_objects.get(self.current) or self.create_initial_objects()
        for (owner, name), value in zip(self.objects.values(), values, strict=True):
            setattr(owner, name, value)

    def save_checkpoint(self) -> None:
        """Save the current series, so that `reload_series` undoes its later updates."""
        self.serialize_current()
        if self.has_objects:
            self.copy_objects()

    def copy_objects(self) -> None:
        """Replace the current series' objects with deep copies,
        leaving the stored ones unchanged.
        """
        for owner, name in self.objects.values():
            setattr(owner, name, copy_value(getattr(owner, name), owner))

    def refresh_model(self) -> None:
        """Reload the model's scalar state after its arrays have been filled."""
        if self.model is not None:
            self.model.load_counters()

    def reset_current(self) -> None:
        """Reset the current series to its initial state."""
        self.spans[self.current, 1] = 0
        self.series_objects.pop(self.current, None)
        self.reload_series(self.current)

    def allocate_buffer(self, series: NDArray[np.int64], sizes: NDArray[np.int64]) -> None:
        """Allocate `sizes` words for `series` in an empty store, with slack for a queued row."""
        spans, capacities = np.asarray(self.spans), sizes + sizes // 16 + self.queue.size
        spans[series] = np.column_stack([capacities.cumsum() - capacities, sizes, capacities])
        self.end = int(capacities.sum())
        # pages are allocated on first write
        self.buffer = np.zeros(2 * self.end + 1024, np.int64)
        self.words, self.numbers = self.buffer, self.buffer.view(np.float64)

    def copy_words(
        self,
        series: NDArray[np.int64],
        words: NDArray[np.int64],
        starts: NDArray[np.int64],
        is_export: bool,
    ) -> None:
        """Copy `series` to `words` at `starts` if `is_export`,
        and else from there into the store.
        """
        with cython.nogil:
            for index in range(series.shape[0]):
                store_offset, external_offset = self.spans[series[index], 0], starts[index]
                for word in range(self.spans[series[index], 1]):
                    if is_export:
                        words[external_offset + word] = self.words[store_offset + word]
                    else:
                        self.words[store_offset + word] = words[external_offset + word]

    def load_reshaped(self, series: int, words: NDArray[np.int64], arrays: list[SavedArray]) -> int:
        """Load `series` from `words`, serialized as `arrays`,
        and return the offset of its queue.
        """
        self.select_series(series)
        offset = 0
        for array in arrays:
            offset = array.read_words(words, offset)
        self.refresh_model()
        return offset

    def count_rounds(self) -> int:
        """Return the total rounds of the serialized series, from the first counter of each."""
        spans = np.asarray(self.spans)
        starts = spans[spans[:, 1] > 0, 0]
        return int(self.buffer.view(np.float64)[starts[self.buffer[starts] > 0] + 1].sum())
