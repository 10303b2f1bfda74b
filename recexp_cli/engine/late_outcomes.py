"""Scores pending forecasts with outcomes that arrive without an input row."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
lazy import pyarrow as pa

from recexp_cli.data.columns import build_primitive_array, build_string_array, replace_view_types
from recexp_cli.data.labels import factorize_cells, format_labels
from recexp_cli.data.outcomes import Outcomes
from recexp_cli.data.rounds import Cells, RoundBatch
from recexp_cli.engine.decisions import Decisions
from recexp_cli.engine.reconciliation.actuals import join_outcomes, select_pending
from recexp_cli.engine.reconciliation.eviction import reserve_records
from recexp_cli.engine.reconciliation.plan import make_plan
from recexp_cli.engine.run import Run
lazy from recexp_cli.data.times import parse_time_value


def score_from_actuals(run: Run, outcomes: Outcomes) -> Iterator[Decisions]:
    """Yield decisions for the pending forecasts of `run` that have an outcome in `outcomes`."""
    matches = select_pending(
        run.reconciler, *join_outcomes(run.reconciler, outcomes), run.series.names
    )
    if matches is not None:
        yield from _score_records(run, *matches)
    elif (outcomes.groups >= 0).any():
        run.report("none of the actuals is for a forecast of an earlier run")


def score_at_index(run: Run, series: int, index: Any, outcome: Any) -> list[Decisions] | None:
    """Score the pending forecasts of `series` at `index` with `outcome`, and return them.

    Return None if the series has no record at `index`.
    """
    reconciler = run.reconciler
    reserve_records(reconciler, len(run.series.names), 1)
    records = np.array(reconciler.records.list_index_records(series, index), np.int64)
    outcomes = np.full(
        len(records), reconciler.encode_label(outcome) if reconciler.has_labels else outcome
    )
    matches = select_pending(reconciler, records, outcomes, run.series.names)
    return matches and list(_score_records(run, *matches))


def _score_records(run: Run, records: Any, outcomes: Any) -> Iterator[Decisions]:
    """Yield the stored decisions of the pending `records`, with their losses on `outcomes`."""
    if not len(records):
        return
    reconciler, rows = run.reconciler, run.reconciler.records.table.take(records)
    texts = [reconciler.pending.labels[row_index] for row_index in rows["line"].tolist()]
    types = run.schema.label_types or [None] * len(run.schema.labels)
    columns = zip(zip(*texts, strict=True), types, strict=False)
    batch = RoundBatch(
        np.full((len(rows), run.full_schema.width), np.nan),
        [_cast_labels(list(column), data_type, run.day_first) for column, data_type in columns],
        [[None] * len(rows)] * len(run.schema.text_features),
        [str(reconciler.decode_outcome(outcome_code)) for outcome_code in outcomes]
        if reconciler.has_labels
        else outcomes,
        lambda index: f"the outcome for {', '.join(filter(None, texts[index]))}",
    )
    series = None if run.schema.by is None else rows["series"].astype(np.int64)
    reconciler.plan_late_outcomes(records, outcomes, plan := make_plan(len(records)))
    output = run.make_output(len(rows))
    yield from run.emit_decisions(
        batch, output, run.execute_plan(batch, batch.values, series, plan, output)
    )


def widen_label_type(texts: list[str | None], data_type: Any) -> Any:
    """Return `data_type`, or the string type if `data_type` cannot represent all of `texts`.

    The values of one batch can make a text column look numeric or null.
    """
    if data_type is None:
        return None
    predicates = pa.types.is_null, pa.types.is_integer, pa.types.is_floating
    if not any(predicate(data_type) for predicate in predicates):
        return data_type
    names: list[str | None] = list(filter(None, set(texts)))
    return pa.string() if None in format_labels(_cast_labels(names, data_type, None)) else data_type


def _cast_labels(texts: list[str | None], data_type: Any, day_first: bool | None) -> Cells:
    """Convert the saved label `texts` to `data_type`, the type of the input column."""
    if data_type is None:
        return texts
    value_type = replace_view_types(
        data_type.value_type if pa.types.is_dictionary(data_type) else data_type
    )
    codes, texts = factorize_cells(texts)
    indices = build_primitive_array(codes)
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return build_string_array(texts).cast(value_type).take(indices).cast(data_type)
    if pa.types.is_integer(value_type):  # pandas converts integers with missing values to floats
        with suppress(pa.ArrowInvalid):
            return (
                build_string_array(texts)
                .cast(pa.float64())
                .cast(value_type)
                .take(indices)
                .cast(data_type)
            )
    if pa.types.is_temporal(value_type):
        times = (parse_time_value(text, day_first=day_first) for text in texts)
        keys = [parsed and parsed[1] for parsed in times]
        nanosecond_type = (
            pa.duration("ns") if pa.types.is_duration(value_type) else pa.timestamp("ns")
        )
        with suppress(pa.ArrowException):
            return (
                pa.array(keys, nanosecond_type)
                .cast(value_type, safe=False)
                .take(indices)
                .cast(data_type)
            )
    return pa.nulls(len(codes), data_type)
