"""The weight of each row in the scores, from --weight and --score-from."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from recexp_cli.data.labels import format_labels
from recexp_cli.data.times.column import parse_time_value
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.evaluation.arrays import Booleans, Floats, Integers
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.readers.parsing.numbers import NumberParser


def add_weight_column(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return `options` with the column of --weight added to --keep, so that it is no expert."""
    column, keep = options.get("weight"), options.get("keep") or ()
    if column is None or column == options.get("target"):
        return dict(options)
    return {**options, "keep": (*([keep] if isinstance(keep, str) else keep), column)}


def compute_row_weights(
    log: SavedLog, round_numbers: Integers, has_outcome: Booleans, options: Mapping[str, Any]
) -> Floats:
    """Return the weight of each row of `log`, which is 0 before --score-from.

    `round_numbers` and `has_outcome` are by row. A row with no outcome needs no weight.
    """
    weights = np.ones(len(log))
    if (column := options.get("weight")) is not None:
        weights = _read_weights(log, column, options.get("decimal"))
        is_valid = np.isfinite(weights) & (weights >= 0)
        for row in np.flatnonzero(~is_valid & (has_outcome | (weights < 0)))[:1].tolist():
            batch = int(log.batch_offsets.searchsorted(row, "right")) - 1
            location = log.batches[batch].format_location(row - int(log.batch_offsets[batch]))
            problem = "missing or not a number" if np.isnan(weights[row]) else f"{weights[row]:g}"
            raise RecexpError(
                f"{location}: --weight {column} is {problem}; "
                "a weight must be a finite number of at least 0"
            )
        weights = np.where(is_valid, weights, 1.0)
        if not weights[has_outcome].any():
            raise RecexpError(f"nothing to evaluate: --weight {column} is 0 in every row")
    if (start := options.get("score_from")) is not None:
        weights *= _mark_rows_from(log, round_numbers, start, options.get("date_format"))
        if not weights[has_outcome].any():
            raise RecexpError(
                f"nothing to evaluate: --score-from {start} is after the last outcome"
            )
    return weights


def _read_weights(log: SavedLog, column: str, decimal_separator: str | None) -> Floats:
    """Return the values of `column`, with NaN where a cell is empty or not a number."""
    if column == log.schema.target and log.targets is not None:
        return log.targets
    if column not in log.schema.labels:
        raise UsageError(f"--weight {column} must be the exact name of one column of numbers")
    index, parser = log.schema.labels.index(column), NumberParser(decimal_separator)
    cells = [cell for batch in log.batches for cell in format_labels(batch.labels[index])]
    numbers = dict.fromkeys(cells, np.nan)
    parser.infer_separator(numbers)
    for cell in numbers:
        with suppress(RecexpError):
            numbers[cell] = parser.parse_cell(cell)
    return np.array([numbers[cell] for cell in cells])


def _mark_rows_from(
    log: SavedLog, round_numbers: Integers, start: object, date_format: str | None
) -> Booleans:
    """Return a mask of the rows whose index, or else round number, is at least `start`."""
    indexes = [batch.index for batch in log.with_index(date_format).batches if batch.index]
    if log.schema.index is None and indexes and indexes[0].time_type == "text":
        indexes = []
    # `start` may be in the log's own date format, or in ISO 8601.
    for pattern in (date_format, None):
        parsed = parse_time_value(start, pattern, log.schema.day_first())
        if parsed and not indexes and parsed[0] == "number":
            return round_numbers >= parsed[2]
        if parsed and indexes and parsed[0] == indexes[0].time_type:
            keys: list[Any] = [key for index in indexes for key in index.get_keys()]
            return np.array([key is not None and key >= parsed[1] for key in keys])
    expected = f"a value of {log.find_time_label()}" if indexes else "a round number"
    raise UsageError(f"--score-from {start} must be {expected}; --index names another column")
