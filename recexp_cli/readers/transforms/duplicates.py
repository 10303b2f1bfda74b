"""Resolve duplicate keys, and compare targets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.errors import RecexpError, UsageError


def to_target_array(targets: NDArray[np.float64] | list[str | None]) -> NDArray[Any]:
    """Return `targets` as an array: of floats, or of objects for class labels."""
    return np.array(targets, dtype=object) if isinstance(targets, list) else targets


def to_target_cells(column: NDArray[Any]) -> NDArray[np.float64] | list[str | None]:
    """Return `column` in the form of `RoundBatch.targets`: a float array or a list of labels."""
    return list(column) if column.dtype == object else column


def is_known(column: NDArray[Any]) -> NDArray[np.bool_]:
    """Return a mask of the targets in `column` that are not missing."""
    return column.astype(np.bool_) if column.dtype == object else ~np.isnan(column)


def mark_mismatches(left: NDArray[Any], right: NDArray[Any]) -> NDArray[np.bool_]:
    """Return a mask of where `left` and `right` are both known and differ
    beyond float32 rounding.
    """
    mismatches: NDArray[np.bool_] = (left != right) & is_known(left) & is_known(right)
    if left.dtype != object and mismatches.any():
        mismatches &= ~np.isclose(left, right, rtol=2e-7, atol=1e-12)
    return mismatches


def make_target_error(target: Any, first: Any, location: str, first_location: str) -> RecexpError:
    """Return the error for a `target` that differs from the `first` one of its step."""
    return RecexpError(
        f"{location}: the target is {target!r}, but {first!r} for the same step at "
        f"{first_location}. Check --index and --by."
    )


def resolve_duplicates(
    keys: NDArray[Any], values: NDArray[Any], rule: str | None
) -> tuple[NDArray[Any], NDArray[np.intp], NDArray[Any], tuple[int, int] | None]:
    """Return the sorted unique `keys`, the first row and value of each, and the first conflict.

    A conflict is a pair of rows with one key and different `values`, if `rule` is None.
    """
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    is_first = np.append(True, keys[1:] != keys[:-1])[: len(keys)]
    starts = np.flatnonzero(is_first)
    if len(starts) == len(keys):
        return keys, order, values, None
    stops = np.append(starts[1:], len(keys))
    chosen, conflict = values[stops - 1 if rule == "last" else starts], None
    if rule == "mean":
        if values.dtype == object:
            raise UsageError("Classes have no mean. Pass --duplicates last or first.")
        # Average the offsets from the first value, so that the mean of equal values is exact.
        offsets = values - np.repeat(chosen, stops - starts)
        chosen = chosen + np.add.reduceat(offsets, starts) / (stops - starts)
    elif rule is None and len(
        mismatches := np.flatnonzero(~is_first[1:] & mark_mismatches(values[1:], values[:-1]))
    ):
        earliest = mismatches[order[mismatches + 1].argmin()]
        conflict = int(order[earliest]), int(order[earliest + 1])
    return keys[starts], order[starts], chosen, conflict
