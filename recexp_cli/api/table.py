"""`merge`: process a whole in-memory table."""

import os
import sys
from typing import Any, Unpack

from recexp_cli.api.diagnostics import create_diagnostics
from recexp_cli.api.execution import merge_table, plan_merge
from recexp_cli.api.options import TableOptions, validate_option_names
from recexp_cli.data.columns import Arrow
lazy from recexp_cli.api.sharding.driver import merge_shards


def merge(
    table: Any, *, state: str | os.PathLike[str] | None = None, **options: Unpack[TableOptions]
) -> Arrow:
    """Process `table`, and return what `recexp merge` would write, as a `pyarrow.Table`.

    `table` is a 2-D NumPy array, an Arrow table, a pandas or Polars frame, or a dict of columns.
    For a pandas frame, the result's `to_pandas()` restores each row's index. With `state`, resume
    from that file if it exists, and save to it. A Dask frame returns a Dask frame, and its `state`
    is a directory.
    """
    validate_option_names(options, TableOptions.__annotations__)
    path, report = None if state is None else os.fspath(state), create_diagnostics(options)
    if (dask := sys.modules.get("dask.dataframe")) and isinstance(table, dask.DataFrame):
        return merge_shards(table, path, options, report)
    planned = plan_merge(table, path, options, report)
    return merge_table(planned.table, path, planned.options, report)
