"""The tasks that run on Dask workers. Each may be run again, with the same result."""

import hashlib
import os
import pickle
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from recexp_cli.api.execution import merge_table
from recexp_cli.api.sharding.store import ShardStore
from recexp_cli.data.columns import Arrow
from recexp_cli.diagnostics import DataWarning, Diagnostics
from recexp_cli.errors import RecexpError

# An info message, or the arguments of a `DataWarning`.
type Message = str | tuple[Any, ...]


class ShardReport(NamedTuple):
    """What the driver needs to know of a shard's run."""

    messages: list[Message]
    error: RecexpError | None = None
    staged_state: Path | None = None


@dataclass(frozen=True)
class ShardJob:
    """The part of a call that all shards share. `options` are complete: no shard infers any."""

    options: Mapping[str, Any]
    store: ShardStore | None
    call_id: str

    def run_shard(self, shard: int, rows: Any, actuals: Any) -> tuple[Arrow | None, ShardReport]:
        """Merge `rows`, and return the output and a report. With a store, stage the output there.

        An error is returned, not raised, so that every task has ended before the call fails.
        """
        messages: list[Message] = []

        def log_warning(warning: DataWarning) -> None:
            messages.append((warning.code, str(warning), warning.flags, warning.cause))

        strict, allow = self.options.get("strict"), self.options.get("allow")
        report = Diagnostics(lambda text: messages.append(str(text)), log_warning, strict, allow)
        store, state = self.store, None
        try:
            state = store.stage_state(shard) if store else None
            options = {**self.options, "actuals": actuals}
            output = merge_table(rows, str(state) if state else None, options, report)
            if store and state:
                store.stage_rows(state, output, self.call_id)
                output = None
        except RecexpError as error:
            if store and state:
                error.args = (str(error).replace(str(state), str(store.get_state_path(shard))),)
            return None, ShardReport(messages, error)
        return output, ShardReport(messages, None, state)


def compute_digest(table: Any) -> int:
    """Return a hash of `table`, which for a frame does not depend on the order of its rows."""
    if isinstance(table, pd.DataFrame):
        # An unnamed integer index only numbers the rows of each partition.
        has_index = any(table.index.names) or table.index.dtype.kind not in "iu"
        hashes = pd.util.hash_pandas_object(table, index=has_index).to_numpy()
        return int(hashes.sum()) ^ zlib.crc32(repr(list(table.columns)).encode())
    if not isinstance(table, str | os.PathLike):
        return zlib.crc32(pickle.dumps(table))
    digest = 0
    for path in filter(Path.is_file, [Path(table), *Path(table).rglob("*")]):
        with path.open("rb") as file:
            digest += int.from_bytes(hashlib.file_digest(file, "sha256").digest()[:8])
    return digest


def describe_output(output: Arrow) -> tuple[Any, int, int]:
    """Return an empty frame like `output`, its row count, and its count of scored rows."""
    scored_count = len(output) - output["loss"].null_count
    return convert_output(output.slice(0, 0)), len(output), scored_count


def convert_output(output: Arrow, columns: Any = None, keeps_index: bool = True) -> Any:
    """Return `output` as a pandas frame with `columns`, in which an absent expert has weight 0."""
    # Dask would convert `date` objects to strings.
    dates = {data_type: pd.ArrowDtype(data_type) for data_type in (pa.date32(), pa.date64())}
    frame = output.to_pandas(types_mapper=dates.get)
    if not keeps_index:
        frame = frame.reset_index(drop=True)
    for name in () if columns is None else columns.difference(frame.columns):
        frame[name] = 0.0 if name.startswith("w_") else float("nan")
    return frame if columns is None else frame[columns]
