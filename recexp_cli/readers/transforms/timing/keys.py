"""Parse each row's series, index and issue time, and compute when its outcome is due."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.labels import format_labels
from recexp_cli.data.rounds import ReadOptions, RoundBatch, Times
from recexp_cli.data.times import TimeParser, parse_lag
from recexp_cli.data.times.column import TIME_TYPE_NAMES, suggest_date_formats
from recexp_cli.diagnostics import DataError
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.codes import LabelEncoder, SeriesEncoder
from recexp_cli.readers.parsing.table import Report, Table
from recexp_cli.readers.transforms.roles import Roles
from recexp_cli.readers.transforms.timing import folds


def get_label_text(batch: RoundBatch, label: int, row: int) -> str | None:
    """Return the text of label column `label` in `row` of `batch`."""
    return format_labels(batch.labels[label][row : row + 1])[0]


def validate_time_zones(
    readers: Sequence[TimeParser], names: Sequence[str], report: Report
) -> None:
    """Reject times of day without a zone beside times with one. `names` describe `readers`."""
    zoned = [name for name, reader in zip(names, readers, strict=True) if reader.has_time_zone]
    naive = [name for name, reader in zip(names, readers, strict=True) if reader.has_naive_time]
    if zoned and naive:
        text = (
            f"{zoned[0]} has times with a zone or offset, and {naive[0]} has times without, so "
            "they cannot be compared. Write the offsets in all of them or in none. If the times "
            "without are in UTC, pass --allow pairing."
        )
        report(DataError("pairing", text, ["--allow", "pairing"], "time zone"))


def _find_missing_keys(batch: RoundBatch) -> dict[int, NDArray[np.bool_]]:
    """Return masks of the rows with no parsed index (key 0) or issue time (key 1), if any."""
    return {
        key_index: unknown
        for key_index, times in enumerate((batch.index, batch.issued))
        if times is not None and (unknown := times.get_missing_mask()).any()
    }


class KeyParser:
    """Sets the series, index, issue time and due time of batches from their label columns."""

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, report: Report) -> None:
        self._report = report
        self._source_name = table.source_name
        self._keys = [roles.labels.index(column) for column in roles.by]
        self._series = SeriesEncoder(len(self._keys)) if self._keys else None
        self._lag = parse_lag(options.lag)
        self._is_timed = roles.issued is not None or options.lag is not None
        self._are_types_validated = not self._is_timed
        # Set if --issued names a column of fold ids.
        self._folds: LabelEncoder | None = None
        self._needs_only_order = not (self._lag or options.saved or options.actuals is not None)
        self._has_experts = options.values == "experts" and bool(roles.values)
        self._has_reported_blank = False
        self._replies_to_blank_rows = options.from_header
        columns = [c for c in (roles.index, roles.issued) if c is not None]
        self._names = [quote_text(table.names[column]) for column in columns]
        self._labels = [roles.labels.index(column) for column in columns]
        # Whether the order of day and month is another file's.
        self.is_order_borrowed = False
        self.readers = [
            TimeParser(options.date_format, options.day_first, bool(self._lag)) for _ in columns
        ]

    def parse_keys(self, batch: RoundBatch) -> RoundBatch:
        """Set the keys of `batch` in place and return it.

        A time that does not parse is left unknown.
        """
        if self._series is not None and batch.series is None:
            batch.series = self._series.encode_series([batch.labels[key] for key in self._keys])
        if not self.readers:
            return batch
        pairs = zip(self.readers, self._labels, strict=True)
        batch.index, *issued = (reader.parse_cells(batch.labels[label]) for reader, label in pairs)
        batch.issued = issued[0] if issued else None
        if issued and (self._folds or folds.is_fold_label(issued[0], batch.index)):
            self._folds = self._folds or LabelEncoder()
            codes = self._folds.encode_cells(batch.labels[self._labels[1]])
            batch.issued = Times("number", np.where(issued[0].get_missing_mask(), np.nan, codes))
        if self._is_timed:
            batch.due = self._lag.compute_due_times(batch.index.values)
        if issued and self.is_ambiguous and self._set_default_date_order(self.get_day_first()):
            return self.parse_keys(batch)
        return batch

    def parse_strictly(
        self,
        batches: Iterator[RoundBatch],
        is_live: bool,
        get_day_first: Callable[[], bool | None] = lambda: None,
    ) -> Iterator[RoundBatch]:
        """Yield `batches` with parsed keys.

        Raise `RecexpError` at the first invalid or ambiguous time.
        """
        parsed = self._parse_unambiguous(batches, is_live, get_day_first)
        for batch in islice(parsed, 1):
            index, issued = batch.index, batch.issued
            if index and issued and (self._folds or folds.is_fold_counter(issued, index)):
                self._report(
                    f"{self._source_name}: {self._names[1]} is no time, so each of its groups was "
                    "forecast just before its first index. All rows are read before any is played."
                )
                yield from folds.convert_folds_to_times([batch, *parsed], self._keys)
                return
            yield batch
            del batch, index, issued
        yield from parsed

    def _parse_unambiguous(
        self, batches: Iterator[RoundBatch], is_live: bool, get_day_first: Callable[[], bool | None]
    ) -> Iterator[RoundBatch]:
        """Buffer a file's rows until one of them, or else `get_day_first`, gives the date order."""
        waiting: list[RoundBatch] = []
        error = None
        try:
            for batch in batches:
                waiting.append(self.parse_keys(batch))
                if is_live or not self.is_ambiguous:
                    buffered, waiting = waiting, []
                    yield from self._validate_batches(buffered, get_day_first)
        except RecexpError as row_error:
            error = row_error
        if waiting and self._needs_only_order and self.is_ambiguous:
            self.set_date_order(True if self.have_same_order(waiting) else None)
            waiting = list(map(self.parse_keys, waiting))
        if error is None or (waiting and not self.is_ambiguous):
            yield from self._validate_batches(waiting, get_day_first)
        if error is not None:
            raise error

    @property
    def series_names(self) -> list[str]:
        return [] if self._series is None else self._series.names

    def format_key(self, batch: RoundBatch, row: int) -> str:
        """Return the index and series of `row` of `batch`, for a message."""
        labels = (*self._labels[:1], *self._keys)
        return ", ".join(quote_text(get_label_text(batch, label, row)) for label in labels)

    @property
    def is_ambiguous(self) -> bool:
        """Whether dates have been read that could have either the day or the month first."""
        return any(reader.is_order_ambiguous for reader in self.readers)

    def get_day_first(self) -> bool | None:
        return next((r.day_first for r in self.readers if r.day_first is not None), None)

    def _set_default_date_order(self, day_first: bool | None) -> bool:
        """Set `day_first` on the readers that have no date order yet.

        Return whether it is known.
        """
        for reader in self.readers:
            if reader.day_first is None:
                reader.day_first = day_first
        return day_first is not None

    def _validate_batches(
        self, buffered: list[RoundBatch], get_day_first: Callable[[], bool | None]
    ) -> Iterator[RoundBatch]:
        """Yield the `buffered` rows up to the first with no valid time, then raise its error."""
        is_stale = len(buffered) > 1
        if self.is_ambiguous and self._set_default_date_order(get_day_first()):
            is_stale = self.is_order_borrowed = True
        self.validate_time_zones()
        for batch in map(self.parse_keys, buffered) if is_stale else buffered:
            missing = _find_missing_keys(batch)
            if missing and self._replies_to_blank_rows:
                yield from self._split_blank_rows(batch)
                continue
            if missing and self._has_experts:
                batch = self._drop_blank_rows(batch, np.logical_or.reduce([*missing.values()]))
                missing = _find_missing_keys(batch)
            invalid_rows = [(int(mask.argmax()), key_index) for key_index, mask in missing.items()]
            row, key_index = min(invalid_rows, default=(len(batch.values), 0))
            if row:
                self._validate_time_types()
                yield batch.slice_rows(0, row) if missing else batch
            if missing:
                raise self.make_time_error(batch, key_index, row)

    def _split_blank_rows(self, batch: RoundBatch) -> Iterator[RoundBatch]:
        """Yield each row of `batch`, a blank one without an index: a coprocess awaits its reply."""
        for index in range(len(batch.values)):
            row = batch.slice_rows(index, index + 1)
            if (missing := _find_missing_keys(row)) and not np.isnan(row.values).all():
                raise self.make_time_error(row, 0, 0)
            yield replace(row, index=None) if missing else row

    def validate_borrowed_order(self, batch: RoundBatch, other_times: NDArray[Any]) -> None:
        """Raise `RecexpError` if `batch` also matches `other_times` with day and month swapped."""
        if not self.is_order_borrowed or batch.index is None:
            return
        reader = TimeParser(day_first=not self.readers[0].day_first)
        swapped = reader.parse_cells(batch.labels[self._labels[0]]).values
        is_ambiguous = (swapped != batch.index.values) & np.isin(swapped, other_times)
        for row in np.flatnonzero(is_ambiguous)[:1].tolist():
            label = get_label_text(batch, self._labels[0], row)
            formats = suggest_date_formats(label)
            raise RecexpError(
                f"{batch.format_location(row)}: {quote_text(label)} could have the day or month "
                "first, and the other file has dates for both readings. If the files write dates "
                f"alike, pass --date-format {' or '.join(formats)}.",
                ["--date-format", formats[not self.readers[0].day_first]],
            )

    def _drop_blank_rows(self, batch: RoundBatch, has_no_time: NDArray[np.bool_]) -> RoundBatch:
        """Return `batch` without the rows that have no time and no forecast, such as a footer."""
        blank = has_no_time & np.isnan(batch.values).all(axis=1)
        if blank.any() and not self._has_reported_blank:
            self._has_reported_blank = True
            self._report(
                f"{batch.format_location(int(blank.argmax()))}: skipped rows with no time or value."
            )
        return batch.take_rows(np.flatnonzero(~blank))

    def make_time_error(self, batch: RoundBatch, key_index: int, row: int) -> RecexpError:
        """Return the error for an invalid index (`key_index` 0) or issue time (1) in `row`."""
        label, reader = get_label_text(batch, self._labels[key_index], row), self.readers[key_index]
        message = (
            f"{batch.format_location(row)}, column {self._names[key_index]}: "
            f"{quote_text(label) if label else 'an empty cell'} {reader.describe_error(label)}"
        )
        if reader.is_order_ambiguous and label:
            return RecexpError(message, ["--date-format", suggest_date_formats(label)[0]])
        if key_index:
            message += " If these are no issue times, pass --no-issued."
        return RecexpError(message, ["--no-issued"] * key_index)

    def have_same_order(self, batches: list[RoundBatch]) -> bool:
        """Return whether `batches` sort the same with the day first as with the month first."""
        ranks = []
        for day_first in (True, False):
            self.set_date_order(day_first)
            parsed = [(batch.index, batch.issued) for batch in map(self.parse_keys, batches)]
            values = np.concatenate([times.values for pair in parsed for times in pair if times])
            ranks.append(np.unique(values, return_inverse=True)[1])
        return np.array_equal(ranks[0], ranks[1])

    def set_date_order(self, day_first: bool | None) -> None:
        for reader in self.readers:
            reader.day_first = day_first

    def _validate_time_types(self) -> None:
        if self._are_types_validated:
            return
        self._are_types_validated = True
        time_types = [
            reader.time_type or "text" for reader in self.readers[: 1 if self._folds else 2]
        ]
        descriptions = [
            f"{n} holds {TIME_TYPE_NAMES[k]}" for n, k in zip(self._names, time_types, strict=False)
        ]
        hint = "If they are dates, give --date-format, as in %Y%m%d, or %s for Unix time."
        if "text" in time_types or time_types[0] != time_types[-1]:
            raise RecexpError(
                f"{self._source_name}: {' and '.join(descriptions)}. Issue times and "
                "--lag need numbers, dates "
                f"or durations, of one kind. {hint}"
            )
        if not self._lag.is_compatible_with(time_types[0]):
            requirement = f"be a plain number. {hint}"
            if time_types[0] != "number":
                requirement = "have a unit such as s, min, h, d or w, as in 3d."
            raise UsageError(f"{self._source_name}: {descriptions[0]}, so --lag must {requirement}")

    def validate_time_zones(self) -> None:
        """Reject a mixture of times with and without a zone in the rows parsed so far."""
        if any(reader.has_time_zone for reader in self.readers):
            validate_time_zones(self.readers, self._names, self._report)
