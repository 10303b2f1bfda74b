"""Encode the values of one or more columns as integer codes that are stable across batches."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
lazy import pyarrow as pa

from recexp_cli.data.columns import Categorical
from recexp_cli.data.labels import factorize_cells, format_labels, format_series_name, normalize_key
from recexp_cli.data.rounds import Cells

# Rehashing the known values is faster than Python, unless they far outnumber the batch's rows.
_MAX_KNOWN_PER_ROW = 4


class LabelEncoder:
    """Assigns one code to all cells with equal `key`, named after the first such cell."""

    def __init__(
        self,
        key: Callable[[str], Hashable] = normalize_key,
        texts: Callable[[Cells], list[str | None]] = format_labels,
    ) -> None:
        self.names: list[str] = []
        self.code_by_key: dict[Hashable, int] = {}
        self._key = key
        self._texts = texts
        self._code_by_text: dict[str | None, int] = {}
        # Distinct cells as an Arrow array, and their codes.
        self._known: Any = None
        self._known_codes = np.empty(0, np.int64)

    def encode_cells(self, cells: Cells) -> NDArray[np.int64]:
        """Return the code of each of `cells`, assigning new codes as needed."""
        if isinstance(cells, list):
            return self._look_up_codes(cells)
        known = self._known
        if known is None or known.type != cells.type:
            known, self._known_codes = cells[:0], self._known_codes[:0]
        elif len(known) > _MAX_KNOWN_PER_ROW * len(cells):
            indices, labels = factorize_cells(cells)
            return np.asarray(self._look_up_codes(labels).take(indices))
        indices, labels = factorize_cells(pa.concat_arrays([known, cells]))
        self._known = None if isinstance(labels, list) else labels
        self._known_codes = np.append(self._known_codes, self._look_up_codes(labels[len(known) :]))
        return np.asarray(self._known_codes.take(indices[len(known) :]))

    def _look_up_codes(self, cells: Cells) -> NDArray[np.int64]:
        texts, codes = self._texts(cells), self._code_by_text
        for text in [text for text in texts if text not in codes]:
            codes[text] = self.code_by_key.setdefault(self._key(text or ""), len(self.names))
            if codes[text] == len(self.names):
                self.names.append(text or "")
        return np.fromiter(map(codes.__getitem__, texts), np.int64, len(texts))


class PairEncoder:
    """Assigns codes to pairs of codes, in order of first appearance."""

    def __init__(self) -> None:
        self._sorted = np.array([np.iinfo(np.int64).max])
        self._codes = np.array([-1])

    def encode_pairs(
        self, left: NDArray[np.int64], right: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
        """Return the code of each (`left`, `right`) pair, and the first row of each new pair."""
        pairs = left << 32 | right
        indices = self._sorted.searchsorted(pairs)
        unknown = np.flatnonzero(self._sorted[indices] != pairs)
        if not len(unknown):
            return self._codes[indices], unknown
        new, first_rows = np.unique(pairs[unknown], return_index=True)
        codes = len(self._codes) - 1 + first_rows.argsort().argsort()
        gaps = self._sorted.searchsorted(new)
        self._sorted = np.insert(self._sorted, gaps, new)
        self._codes = np.insert(self._codes, gaps, codes)
        return self._codes[self._sorted.searchsorted(pairs)], unknown[np.sort(first_rows)]


class SeriesEncoder:
    """Encodes the series of each row from the --by columns."""

    def __init__(self, key_count: int) -> None:
        self._columns = [LabelEncoder() for _ in range(key_count)]
        self._pairs = [PairEncoder() for _ in range(key_count - 1)]
        self.names: list[str] = self._columns[0].names if key_count == 1 else []

    def encode_series(self, columns: Sequence[Cells]) -> Categorical:
        """Return the series of each row of the key `columns`."""
        column_codes = [
            codes.encode_cells(cells) for codes, cells in zip(self._columns, columns, strict=True)
        ]
        codes, first_rows = column_codes[0], None
        for pairs, right in zip(self._pairs, column_codes[1:], strict=True):
            codes, first_rows = pairs.encode_pairs(codes, right)
        if first_rows is not None and len(first_rows):
            keys = [
                [column.names[code] for code in key_codes[first_rows].tolist()]
                for column, key_codes in zip(self._columns, column_codes, strict=True)
            ]
            self.names += map(format_series_name, zip(*keys, strict=True))
        return Categorical(codes, self.names)
