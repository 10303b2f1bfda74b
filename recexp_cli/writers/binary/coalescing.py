"""Joins small batches, so that a stream of single rows does not cost one array for each cell."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from recexp_cli.data.columns import Categorical, Column, concatenate_chunks


def coalesce_batches(batches: Sequence[list[Column]]) -> list[list[Column]]:
    """Return `batches`, with consecutive ones joined if their columns have the same types."""
    return [
        [
            chunks[0] if len(chunks) == 1 else concatenate_chunks(chunks)
            for chunks in zip(*group, strict=True)
        ]
        for _, group in groupby(batches, lambda columns: list(map(_get_type_key, columns)))
    ]


def _get_type_key(column: Column) -> object:
    if isinstance(column, np.ndarray):
        return column.shape[1:], column.dtype
    if isinstance(column, Categorical):
        return id(column.names)
    return "list" if isinstance(column, list) else str(column.type)
