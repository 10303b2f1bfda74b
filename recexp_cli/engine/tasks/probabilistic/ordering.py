"""Sorting of short arrays without the GIL."""

import math

from recexp_cli.aggregation.rule import Vector


def sort_ignoring_nan(values: Vector, count: int) -> None:
    """Insertion-sort the first `count` of `values`, which are nearly sorted.

    A NaN keeps its index.
    """
    for start in range(1, count):
        index = start
        for previous in range(start - 1, -1, -1):
            if values[previous] <= values[index] or math.isnan(values[index]):
                break
            if not math.isnan(values[previous]):
                values[previous], values[index] = values[index], values[previous]
                index = previous
