"""Join each forecast to its outcome in --actuals, which are held in memory."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.labels import format_labels, parse_series_keys
from recexp_cli.data.lookup import find_sorted_indices
from recexp_cli.data.outcomes import RELEASE_COLUMN, Outcomes
from recexp_cli.data.rounds import Cells, ReadOptions, RoundBatch, Schema
from recexp_cli.data.times import TimeParser
from recexp_cli.data.times.column import TIME_TYPE_NAMES
from recexp_cli.diagnostics import DataWarning
from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import (
    ColumnFinder,
    format_names,
    normalize_name,
    quote_argument,
    quote_text,
)
from recexp_cli.readers.parsing.table import Report, Table
from recexp_cli.readers.transforms.assemble import BatchAssembler
from recexp_cli.readers.transforms.batches import concatenate_batches
from recexp_cli.readers.transforms.duplicates import (
    is_known,
    mark_mismatches,
    resolve_duplicates,
    to_target_array,
    to_target_cells,
)
from recexp_cli.readers.transforms.filters import normalize_cell
from recexp_cli.readers.transforms.roles import Roles
from recexp_cli.readers.transforms.timing.keys import KeyParser, get_label_text, validate_time_zones


class Actuals:
    """The outcomes of --actuals, indexed by series and time, or by row position."""

    def __init__(
        self, table: Table, roles: Roles, keys: list[int], options: ReadOptions, report: Report
    ) -> None:
        """`keys` are the indices in --by of the series keys that `table` has."""
        self._table, self._roles, self._keys = table, roles, keys
        self._options, self._report = options, report
        self._is_timed = roles.index is not None
        actuals_options = ReadOptions(
            actuals=options.actuals,
            date_format=options.date_format,
            target_is_label=options.target_is_label,
        )
        self._key_parser = KeyParser(table, roles, actuals_options, report)
        self._batches = list(BatchAssembler(table, roles, actuals_options).read_batches())
        if self._is_timed:
            self._batches = list(filter(None, map(_drop_missing_outcomes, self._batches)))
        # Without a time column, a series with one row has one outcome for all of its forecasts.
        self.is_positional = not self._is_timed
        if self.is_positional and keys and self._batches and not options.saved:
            row_count = sum(
                len(self._key_parser.parse_keys(batch).values) for batch in self._batches
            )
            self.is_positional = len(self._key_parser.series_names) < row_count
        self._rows: RoundBatch | None = None
        self._outcomes: NDArray[Any] = np.empty(0)
        self._code_by_keys: dict[tuple[str, ...], int] = {}
        # For each series of the forecasts, its code in the actuals, or -1.
        self._code_by_forecast_series = np.empty(0, np.int64)
        self._get_series_code = cache(self._find_series_code)
        self._forecast_keys: KeyParser | None = None
        # When each outcome was published, if the table says. A last NaN serves the index -1.
        self._release_times: NDArray[np.float64] | None = None
        # Whether --keep names the target, which is then added to the labels.
        self.keeps_target = False

    def get_day_first(self) -> bool | None:
        """Return the date order of the forecasts, or else of the actuals,
        for the state to store.
        """
        day_first = self._forecast_keys.get_day_first() if self._forecast_keys else None
        return self._key_parser.get_day_first() if day_first is None else day_first

    def detect_day_first(self) -> bool | None:
        """Return the date order of the actuals, for forecasts whose dates are ambiguous."""
        for batch in self._batches:
            self._key_parser.parse_keys(batch)
        day_first = self._key_parser.readers[0].day_first if self._is_timed else None
        if day_first is not None:
            self._report(
                f"Took the {'day' if day_first else 'month'} first, as in "
                f"{self._table.source_name}."
            )
        return day_first

    def _load_rows(self) -> RoundBatch | None:
        """Index the actuals on first use, after the forecasts have shown whether the day comes
        first.
        """
        if self._rows is not None or not self._batches:
            return self._rows
        readers = self._forecast_keys.readers if self._forecast_keys else []
        order = readers[0].day_first if readers else self._options.day_first
        batches, self._batches = self._batches, []
        rows = self._rows = concatenate_batches(
            list(self._key_parser.parse_strictly(iter(batches), False, lambda: order))
        )
        assert rows.targets is not None
        self._outcomes = to_target_array(rows.targets)
        names = [""] if rows.series is None else rows.series.names
        key_count = len(self._keys)
        self._code_by_keys = {
            tuple(parse_series_keys(name, key_count)) if key_count else (): code
            for code, name in enumerate(names)
        }
        if rows.index is not None:
            self._times, ranks = np.unique(rows.index.get_sortable_array(), return_inverse=True)
            cells = ranks + (0 if rows.series is None else rows.series.codes * len(self._times))
            self._cells, self._first_rows, self._outcomes, conflict = resolve_duplicates(
                cells, self._outcomes, self._options.duplicates
            )
            if conflict is not None:
                raise self._make_conflict_error(rows, *conflict)
            if RELEASE_COLUMN in self._table.names:
                label = self._roles.labels.index(self._table.names.index(RELEASE_COLUMN))
                times = TimeParser().parse_cells(rows.labels[label]).values[self._first_rows]
                self._release_times = np.append(times, np.nan)
        return rows

    def _find_series_code(self, series: str) -> int:
        keys = parse_series_keys(series, len(self._options.by)) if self._keys else []
        return self._code_by_keys.get(tuple(map(keys.__getitem__, self._keys)), -1)

    def get_outcomes(self, names: list[str]) -> Outcomes:
        """Return the outcomes of the series called `names`."""
        rows, empty = self._load_rows(), np.empty(0, np.int64)
        if rows is None or rows.index is None:
            return Outcomes(np.full(len(names), -1), [], empty, empty)
        groups = np.fromiter(map(self._get_series_code, names), np.int64, len(names))
        time_rows = np.unique(self._cells % len(self._times), return_index=True)[1]
        times = rows.index.take_rows(self._first_rows[time_rows]).get_keys()
        return Outcomes(groups, times, self._cells, self._outcomes)

    def extend_schema(self, schema: Schema) -> Schema:
        """Return the `schema` of the forecasts with the target, as a label too if it is kept."""
        target = schema.target or self._options.target or ""
        if self.keeps_target:
            labels, label_types = (*schema.labels, target), (*schema.label_types, None)
            schema = replace(schema, labels=labels, label_types=label_types)
        return replace(schema, target=target)

    def join_batches(
        self,
        batches: Iterator[RoundBatch],
        forecast_keys: KeyParser,
        schema: Schema,
        source_name: str,
        is_live: bool,
    ) -> Iterator[RoundBatch]:
        """Yield `batches` with targets.

        A file's rows wait for the first match, so a bad join has no output.
        """
        self._forecast_keys = forecast_keys
        waiting: list[RoundBatch] = []
        row_count = 0
        is_matched = any((self._options.saved, self._options.is_shard, self.is_positional))
        for batch in batches:
            rows, start, row_count = self._load_rows(), row_count, row_count + len(batch.values)
            self._validate_times(batch, forecast_keys, source_name, rows)
            if not self.is_positional:
                indices = self._match_by_key(batch)
            elif row_count <= len(self._outcomes):
                indices = self._match_by_position(batch, schema, start)
            else:
                row_count += 0 if is_live else sum(len(later.values) for later in batches)
                raise self._make_row_count_error(source_name, row_count, "at least " * is_live)
            is_matched |= bool((indices >= 0).any())
            waiting.append(self._fill_targets(batch, indices))
            if is_matched or is_live or rows is None:
                yield from waiting
                waiting = []
        self._load_rows()
        if self.is_positional and row_count < len(self._outcomes):
            raise self._make_row_count_error(source_name, row_count)
        if row_count and not is_matched:
            self._report_no_match(next(iter(waiting), batch), forecast_keys, source_name)
        self._report_unmatched_series(forecast_keys.series_names)

    def _report_no_match(
        self, batch: RoundBatch, forecast_keys: KeyParser, source_name: str
    ) -> None:
        if self._rows is None:
            self._report(f"{self._table.source_name} holds no outcomes, so no forecast is scored.")
            return
        raise RecexpError(
            f"No row of {source_name} has an outcome in {self._table.source_name}. The first "
            f"forecast is for {forecast_keys.format_key(batch, 0)} and the first outcome for "
            f"{self._key_parser.format_key(self._rows, 0)}. Check --index, --by and --on."
        )

    def _report_unmatched_series(self, series_names: list[str]) -> None:
        codes = np.flatnonzero(self._code_by_forecast_series < 0).tolist()
        # In a daily job, one day's actuals may omit a series.
        if codes and (not self._options.saved or len(codes) == len(self._code_by_forecast_series)):
            names = format_names([series_names[code] for code in codes[:100]])
            text = f"{self._table.source_name} has no outcomes for {len(codes):,} series: {names}."
            is_expected = self._options.saved or self._rows is None
            self._report(text if is_expected else DataWarning("pairing", text, cause="series"))

    def _validate_times(
        self, batch: RoundBatch, forecast_keys: KeyParser, source_name: str, rows: RoundBatch | None
    ) -> None:
        """Raise `RecexpError` unless the times of `batch` can be matched with those of `rows`."""
        if batch.index is None or rows is None or rows.index is None:
            return
        readers = forecast_keys.readers[0], self._key_parser.readers[0]
        if readers[0].time_type != readers[1].time_type:
            forecast_type, actuals_type = (TIME_TYPE_NAMES[r.time_type or "text"] for r in readers)
            raise RecexpError(
                f"The index of {source_name} holds {forecast_type}, as in "
                f"{forecast_keys.format_key(batch, 0)}, and that of {self._table.source_name} "
                f"{actuals_type}, as in {self._key_parser.format_key(rows, 0)}. "
                "Check --index, --on and --date-format."
            )
        validate_time_zones(readers, (source_name, self._table.source_name), self._report)
        forecast_keys.validate_borrowed_order(batch, rows.index.values)
        self._key_parser.validate_borrowed_order(rows, batch.index.values)

    def _map_series_codes(self, batch: RoundBatch) -> NDArray[np.int64]:
        """Return the actuals' series code for each row of `batch`, or -1."""
        if batch.series is None or not self._keys:
            return np.zeros(len(batch.values), np.int64)
        if new_names := batch.series.names[len(self._code_by_forecast_series) :]:
            self._code_by_forecast_series = np.append(
                self._code_by_forecast_series, list(map(self._get_series_code, new_names))
            )
        return self._code_by_forecast_series.take(batch.series.codes)

    def _match_by_key(self, batch: RoundBatch) -> NDArray[np.intp]:
        """Return the index of the outcome of each row of `batch`, or -1."""
        if not self._is_timed:
            return self._map_series_codes(batch)
        if self._rows is None or batch.index is None:
            return np.full(len(batch.values), -1)
        ranks = find_sorted_indices(self._times, batch.index.get_sortable_array())
        if not self._keys:
            return ranks
        cells = self._map_series_codes(batch) * len(self._times) + ranks
        return np.where(ranks < 0, -1, find_sorted_indices(self._cells, cells))

    def _match_by_position(self, batch: RoundBatch, schema: Schema, start: int) -> NDArray[np.intp]:
        """Return the outcome indices from `start` on, unless a shared label shows another order."""
        assert self._rows is not None
        finder = ColumnFinder([self._table.names[column] for column in self._roles.labels], "")
        renamed, dropped = dict(self._options.on), set(map(normalize_name, self._options.drop))
        for cells, name in zip(batch.labels, schema.labels, strict=False):
            # An unnamed column only numbers the rows, and each file may number them differently.
            is_compared = name.rstrip("_") != "index" and normalize_name(name) not in dropped
            for label in finder.find_by_name(renamed.get(name, name))[:1] if is_compared else ():
                column = self._rows.labels[label]
                if (row := _find_misplaced_row(cells, column, start)) is not None:
                    raise RecexpError(
                        f"{batch.format_location(row)} has "
                        f"{quote_text(format_labels(cells)[row])} in {quote_text(name)}, but "
                        f"{self._rows.format_location(start + row)} has "
                        f"{quote_text(format_labels(column)[start + row])}. To join on it, "
                        f"pass --index {quote_argument(name)}; to pair them by row, --drop it.",
                        ["--index", name],
                    )
        return np.arange(start, start + len(batch.values))

    def _fill_targets(self, batch: RoundBatch, outcome_indices: NDArray[np.intp]) -> RoundBatch:
        """Set the targets of `batch` from `outcome_indices`.

        Raise `RecexpError` if it has different ones.
        """
        is_label = self._options.target_is_label
        outcomes = np.full(len(outcome_indices), None if is_label else np.nan)
        outcomes[outcome_indices >= 0] = self._outcomes[outcome_indices[outcome_indices >= 0]]
        if batch.targets is not None:
            existing = to_target_array(batch.targets)
            for row in np.flatnonzero(mark_mismatches(existing, outcomes))[:1].tolist():
                assert self._rows is not None
                location = self._rows.format_location(
                    self._first_rows[outcome_indices[row]]
                    if self._is_timed
                    else outcome_indices[row]
                )
                raise RecexpError(
                    f"{batch.format_location(row)}: the target is {existing.item(row)!r}, but "
                    f"{outcomes.item(row)!r} at {location}. Correct one, or leave the column empty."
                )
            outcomes = np.where(is_known(existing), existing, outcomes)
        batch.targets = to_target_cells(outcomes)
        if self._release_times is not None and batch.due is not None:
            batch.due = np.fmax(batch.due, self._release_times[outcome_indices])
        if self.keeps_target:
            pairs = zip(outcomes.tolist(), is_known(outcomes).tolist(), strict=True)
            batch.labels = [*batch.labels, [str(cell) if known else None for cell, known in pairs]]
        return batch

    def _make_row_count_error(
        self, source_name: str, row_count: int, at_least: str = ""
    ) -> RecexpError:
        return RecexpError(
            f"{source_name} has {at_least}{row_count:,} rows and {self._table.source_name} has "
            f"{len(self._outcomes):,}, and they share no key, so they cannot be paired. "
            "Name the key with --index and --on."
        )

    def _make_conflict_error(self, rows: RoundBatch, first: int, second: int) -> RecexpError:
        """Return the error for the rows `first` and `second`, two outcomes of one key."""
        assert rows.targets is not None
        outcomes, hint = to_target_array(rows.targets), "Remove one, or pass"
        for label, column in enumerate(self._roles.labels):
            cell, other = (get_label_text(rows, label, row) for row in (first, second))
            if cell != other and column not in (self._roles.index, *self._roles.by):
                name = self._table.names[column]
                unbound = (key for i, key in enumerate(self._options.by) if i not in self._keys)
                on = quote_argument(f"{next(unbound, 'KEY')}={name}")
                hint = (
                    f"They differ in {quote_text(name)} ({quote_text(cell)}, {quote_text(other)}). "
                    f"If it is a key of --by, pass --on {on}; else"
                )
        return RecexpError(
            f"{rows.format_location(second)}: the outcome for "
            f"{self._key_parser.format_key(rows, second)} is {outcomes.item(second)!r}, but "
            f"{outcomes.item(first)!r} at {rows.format_location(first)}. "
            f"{hint} --duplicates last, first or mean.",
            ["--duplicates", "last"],
        )


def _find_misplaced_row(cells: Cells, column: Cells, start: int) -> int | None:
    """Return the first row of `cells` that `column` has elsewhere than at that offset from `start`.

    If the first differing cell is not in `column` at all, the two only share a name.
    """
    pairs = zip(
        format_labels(cells), format_labels(column[start : start + len(cells)]), strict=True
    )
    for row, (cell, other) in enumerate(pairs):
        if cell != other and (key := normalize_cell(cell)) != normalize_cell(other):
            return row if key in map(normalize_cell, format_labels(column)) else None
    return None


def _drop_missing_outcomes(batch: RoundBatch) -> RoundBatch | None:
    """Return the rows of `batch` that have a target, or None if none has."""
    assert batch.targets is not None
    known = is_known(to_target_array(batch.targets))
    if known.all():
        return batch
    return batch.take_rows(np.flatnonzero(known)) if known.any() else None
