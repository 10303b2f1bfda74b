"""Distributes the rows of a Dask frame over shards, by a stable hash of their series keys."""

import zlib
from typing import Any

import dask
import numpy as np
import pandas as pd

from recexp_cli.data.labels import normalize_key

# A shuffle loses the order and the index, so both travel as columns.
_SHARD, _POSITION, _LEVEL = "_recexp_shard", "_recexp_position", "_recexp_level_"
# The sample for schema inference has about this many rows, from at most this many partitions.
_SAMPLE_ROWS, _MAX_SAMPLED_PARTITIONS = 1 << 17, 32


def sample_frame(frame: Any) -> Any:
    """Return the leading rows of evenly spaced partitions of the Dask `frame`, in one frame."""
    partitions = frame.to_delayed()
    partitions = partitions[:: -(-len(partitions) // _MAX_SAMPLED_PARTITIONS)]
    heads = [partition.head(_SAMPLE_ROWS // len(partitions)) for partition in partitions]
    return pd.concat(dask.compute(*heads))


def list_names(frame: Any) -> list[Any]:
    """Return the names of the columns and of the named index levels of the Dask `frame`."""
    return list(dict.fromkeys([*frame.columns, *filter(None, frame._meta.index.names)]))


def split_frame(frame: Any, keys: list[Any], shard_count: int) -> list[Any]:
    """Return `shard_count` delayed pandas frames, with the rows of `frame` in their order."""
    meta = _tag_rows(frame._meta, keys, shard_count)
    tagged = frame.map_partitions(_tag_rows, keys, shard_count, meta=meta, clear_divisions=True)
    if shard_count == 1:
        shards = tagged.repartition(npartitions=1)
    else:
        shards = tagged.set_index(_SHARD, divisions=[*range(shard_count), shard_count - 1])
    index_names = list(frame._meta.index.names)
    return [dask.delayed(_restore_rows)(rows, index_names) for rows in shards.to_delayed()]


def _tag_rows(rows: Any, keys: list[Any], shard_count: int, partition_info: Any = None) -> Any:
    """Return the partition `rows` with columns for each row's shard, position and index."""
    hashes = np.zeros(len(rows), np.int64)
    for key in keys:
        cells = rows[key] if key in rows.columns else rows.index.get_level_values(key)
        codes, values = pd.factorize(cells)
        # Python's own hash differs by process. A missing key has the code -1.
        checksums = [zlib.crc32(normalize_key(str(value).strip()).encode()) for value in values]
        hashes = (hashes * 31 + np.array([*checksums, 0])[codes]) % 2**32
    start = (partition_info["number"] if partition_info else 0) << 40
    tags = {_SHARD: hashes % shard_count, _POSITION: start + np.arange(len(rows))}
    for level in range(rows.index.nlevels):
        tags[f"{_LEVEL}{level}"] = rows.index.get_level_values(level)
    return rows.reset_index(drop=True).assign(**tags)


def _restore_rows(rows: Any, index_names: list[Any]) -> Any:
    """Return the shard `rows` in their original order, and with their original index."""
    rows = rows.sort_values(_POSITION).drop(columns=[_SHARD, _POSITION], errors="ignore")
    levels = [f"{_LEVEL}{level}" for level in range(len(index_names))]
    return rows.set_index(levels).rename_axis(index_names)
