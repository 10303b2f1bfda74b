"""Distinguishes a run that diverged from one that has missing values at some steps."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.rounds import MAX_ABS_VALUE, ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import format_names
from recexp_cli.readers.parsing.table import Matrix, Report, Table


class DivergenceTracker:
    """Flags a curve whose final streak of NaN or infinite values is longer than any earlier one."""

    def __init__(self, options: ReadOptions) -> None:
        self.names: set[str] = set()
        self._max_magnitude = np.inf if options.clip else MAX_ABS_VALUE
        self._streaks: dict[str, tuple[int, int]] = {}
        self._names_with_infinity: dict[str, None] = {}

    def track_values(
        self, name: str, values: NDArray[np.float64], is_nan: NDArray[np.bool_]
    ) -> None:
        """Add `values` to the curve `name`, and replace infinite ones with NaN in place.

        `is_nan` marks the cells where NaN was logged, as opposed to empty cells.
        """
        if (is_infinite := np.abs(values) > self._max_magnitude).any():
            values[is_infinite], self._names_with_infinity[name] = np.nan, None
        is_finite = ~np.isnan(values)
        logged = is_finite[is_finite | is_nan | is_infinite]
        last, longest = self._streaks.get(name, (0, 0))
        streaks = np.diff(np.flatnonzero(logged), prepend=-1 - last, append=len(logged)) - 1
        last, longest = int(streaks[-1]), int(streaks[:-1].max(initial=longest))
        self._streaks[name] = last, longest
        (self.names.add if last > longest else self.names.discard)(name)

    def report_divergence(self, source_name: str, report: Report) -> None:
        if self.names:
            report(
                f"{source_name}: {format_names(sorted(self.names))} diverged, to NaN or infinity."
            )
        if recovered := [name for name in self._names_with_infinity if name not in self.names]:
            report(
                f"{source_name}: infinite values of {format_names(recovered)} count as "
                "missing (see --clip)."
            )


class InfiniteTailFilter:
    """In a table of losses, accepts infinity only at the end of a column, for two rows or more.

    Any other infinity is an error, which is known only at the column's next number or its end.
    """

    def __init__(self, table: Table, columns: Sequence[int]) -> None:
        self._table, self._columns = table, columns
        # By column position: the error for its first infinity, and the row count since then.
        self._errors: dict[int, RecexpError] = {}
        self._tail_lengths: Counter[int] = Counter()

    def mask_tails(
        self,
        numbers: Matrix,
        too_large: NDArray[np.bool_],
        make_error: Callable[[int, int], RecexpError],
    ) -> tuple[int, RecexpError] | None:
        """Replace infinite column tails in `numbers` with NaN.

        Return the first row in which such a column becomes finite again, with its error, or None.
        """
        errors = []
        for index in {*self._errors, *np.flatnonzero(too_large.any(axis=0)).tolist()}:
            start = 0 if index in self._errors else int(too_large[:, index].argmax())
            if index not in self._errors and -np.inf < numbers[start, index] < 0:
                # A loss does not diverge to a finite negative value, so this is an error.
                continue
            if (is_finite := np.abs(numbers[start:, index]) <= MAX_ABS_VALUE).any():
                if index in self._errors:
                    errors.append((finite_row := int(is_finite.argmax()), self._errors[index]))
                    numbers[:finite_row, index], too_large[:finite_row, index] = np.nan, False
                continue
            self._errors[index] = self._errors.get(index) or make_error(start, index)
            self._tail_lengths[index] += len(is_finite)
            numbers[start:, index], too_large[:, index] = np.nan, False
            if self._tail_lengths[index] > 1:
                self._table.diverged.add(self._table.names[self._columns[index]])
        return min(errors, key=lambda entry: entry[0], default=None)

    def has_open_tails(self) -> bool:
        return bool(self._errors)

    def finish_input(self, report: Report) -> None:
        """Raise for a tail of a single row, and report the columns that diverged."""
        for index, error in self._errors.items():
            if self._tail_lengths[index] == 1:
                raise error
        if names := [self._table.names[self._columns[index]] for index in self._errors]:
            report(f"{self._table.source_name}: {format_names(names)} diverged, to infinity.")
