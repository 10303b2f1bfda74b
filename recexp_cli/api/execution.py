"""Runs one in-memory table with options that are already complete."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray
lazy import pyarrow as pa

from recexp_cli.data.columns import Arrow, Column, build_arrow_table
from recexp_cli.data.locations import find_source_rows
from recexp_cli.engine.merge_job import MergeJob
from recexp_cli.engine.options import parse_options
from recexp_cli.engine.persistence.arguments import fill_saved_options
from recexp_cli.engine.persistence.file import StateFile
lazy from recexp_cli.readers import open_table_log
lazy from recexp_cli.readers.planning import PlannedInput, plan_table


def plan_merge(
    table: Any, state: str | None, options: Mapping[str, Any], report: Callable[[str], None]
) -> PlannedInput:
    """Complete `options` from the file `state` if it exists, and else by inference from `table`."""
    options = fill_saved_options(state, options) | {"state": state}
    planned = plan_table(
        table, options, lambda options: parse_options(options)[1]
    ).reject_conflict()
    planned.report_flags(report)
    return planned


def merge_table(
    table: Any, state: str | None, options: Mapping[str, Any], report: Callable[[str], None]
) -> Arrow:
    """Return the output rows for `table`, resuming from and saving to the file `state` if given.

    `options` must come from `plan_merge`.
    """
    config, read_options = parse_options(options)
    pandas = sys.modules.get("pandas")
    # The rows of a pivoted table are not those of the output.
    is_pivoted = read_options.long or read_options.across
    has_index = pandas and isinstance(table, pandas.DataFrame | pandas.Series) and not is_pivoted
    source_rows: list[NDArray[np.int64] | None] = []
    with ExitStack() as stack:
        state_file = None
        if state is not None:
            state_file = StateFile(state, config, read_options, options["typed"])
            stack.callback(state_file.close)
        log = open_table_log(table, state_file.options if state_file else read_options, report)
        job = MergeJob(config, log, state_file, options.get("weights", "all"), report)

        def build_batches() -> Iterator[list[Column]]:
            for columns in job.score_pending(log):
                source_rows.append(None)
                yield columns
            for batch in log.batches:
                for decisions in job.run.process_batch(batch):
                    if has_index and decisions.batch is not None:
                        locator = decisions.batch.format_location
                        source_rows.append(find_source_rows(locator, decisions.rows))
                    yield job.columns.build_columns(decisions)

        rows = build_arrow_table(job.fields, build_batches())
        chunks = [chunk for chunk in source_rows if chunk is not None]
        if chunks and len(chunks) == len(source_rows):
            rows = _attach_index(rows, table, np.concatenate(chunks))
        for message in job.run.collect_messages():
            report(message)
        if state_file is not None:
            state_file.write_content(state_file.encode_run(job.run))
    return rows


def _attach_index(rows: Arrow, frame: Any, positions: NDArray[np.int64]) -> Arrow:
    """Return `rows` with the labels of the pandas `frame` at `positions` as its pandas index.

    A range of integers is stored in the metadata alone, and any other index also as a column.
    The index is unnamed, because a named one is among the columns too.
    """
    pandas, index = sys.modules["pandas"], frame.index.take(positions)
    index = index.set_names([None] * index.nlevels)
    if index.dtype == np.int64 and (np.diff(index) == 1).all():
        index = pandas.RangeIndex(index[0], index[0] + len(index))
    try:
        labels = pa.Table.from_pandas(pandas.DataFrame(index=index))
    except pa.ArrowException, TypeError:  # Labels of mixed types have no Arrow form.
        return rows
    for field, column in zip(labels.schema, labels.columns, strict=True):
        rows = rows.append_column(field, column)
    metadata = labels.schema.pandas_metadata | {"column_indexes": []}
    return rows.replace_schema_metadata({"pandas": json.dumps(metadata)})
