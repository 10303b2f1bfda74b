"""Finds the rows that a history already has, by 64-bit hashes of rows and keys."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.lookup import find_sorted_indices

Hashes = NDArray[np.int64]
Mask = NDArray[np.bool_]


class ExistingRows(NamedTuple):
    """Hashes of a history's rows, in file order."""

    hashes: Hashes
    keys: Hashes
    scored: Mask

    def get_current_hashes(self) -> Hashes:
        """Return the sorted hashes of each key's last forecast, and of any later score."""
        order = np.argsort(self.keys, kind="stable")
        hashes, keys, scored = self.hashes[order], self.keys[order], self.scored[order]
        is_current = _mark_last_in_group(keys)
        is_current[np.flatnonzero(~scored)[_mark_last_in_group(keys[~scored])]] = True
        return np.sort(hashes[is_current])


def _mark_last_in_group(keys: Hashes) -> Mask:
    return np.append(keys[1:] != keys[:-1], True)[: len(keys)]


def find_known_hashes(hashes: Hashes, known: Hashes) -> Mask:
    """Return a mask of the `hashes` that occur in `known`, which is sorted."""
    return find_sorted_indices(known, hashes) >= 0
