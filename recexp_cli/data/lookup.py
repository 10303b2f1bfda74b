"""Binary search for many keys at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def find_sorted_indices(sorted_keys: NDArray[Any], query_keys: NDArray[Any]) -> NDArray[np.intp]:
    """Return the index in `sorted_keys` of each of `query_keys`, or -1 if it is absent."""
    if not len(sorted_keys):
        return np.full(len(query_keys), -1)
    indices = np.minimum(sorted_keys.searchsorted(query_keys), len(sorted_keys) - 1)
    return np.asarray(np.where(sorted_keys[indices] == query_keys, indices, -1))
