"""A complete log held in memory for replay."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recexp_cli.data.columns import Categorical, take_rows
from recexp_cli.data.labels import format_labels
from recexp_cli.data.rounds import Log, RoundBatch, Schema, pad_columns
from recexp_cli.data.times.column import TimeParser
from recexp_cli.errors import RecexpError
from recexp_cli.evaluation.arrays import Floats, Integers, ProgressCallback, ignore_progress


@dataclass(frozen=True)
class SavedLog:
    """The schema and batches of a log. Row indices start at 0 and continue across batches."""

    schema: Schema
    batches: list[RoundBatch]

    @classmethod
    def read_all(cls, log: Log, on_progress: ProgressCallback = ignore_progress) -> SavedLog:
        """Read every batch of `log` into memory. Raise RecexpError if it has no rows."""
        batches = []
        for batch in log.batches:
            batches.append(batch)
            on_progress(log.progress() or 0.0)
        if not batches:
            raise RecexpError("nothing to evaluate: the input has no rows")
        schema = replace(log.schema, names=(*log.schema.names, *log.schema.joined), joined=())
        for batch in batches if log.schema.joined else ():
            batch.values = pad_columns(batch.values, schema.width)
        return cls(schema, batches)

    @cached_property
    def batch_offsets(self) -> Integers:
        """The index of the first row of each batch, followed by the row count."""
        return np.cumsum([0, *(len(batch.values) for batch in self.batches)], dtype=np.intp)

    def __len__(self) -> int:
        return int(self.batch_offsets[-1])

    @cached_property
    def series(self) -> tuple[list[str], Integers]:
        """The series names, and the series code of each row."""
        if self.schema.by is None:
            return [""], np.zeros(len(self), dtype=np.intp)
        keys = [batch.series for batch in self.batches if batch.series is not None]
        return list(keys[-1].names), np.concatenate([key.codes for key in keys], dtype=np.intp)

    def take_values(self, rows: Integers) -> Floats:
        """Return a copy of the values in `rows`, in that order."""
        output_indices = np.full(len(self), -1)
        output_indices[rows] = np.arange(len(rows))
        values = np.empty((len(rows), self.batches[0].values.shape[1]))
        for batch, indices in zip(
            self.batches, np.split(output_indices, self.batch_offsets[1:-1]), strict=True
        ):
            values[indices[indices >= 0]] = batch.values[indices >= 0]
        return values

    @cached_property
    def targets(self) -> Floats | None:
        """The target of each row, or None if targets are absent or not numeric."""
        return _concatenate_optional(
            None if isinstance(batch.targets, list) else batch.targets for batch in self.batches
        )

    def get_times(self) -> tuple[Floats | None, Floats | None, Floats | None]:
        """Return the index, issue time and outcome due time of each row.

        Each is None unless all rows have it.
        """
        index = _concatenate_optional(
            batch.index.values if batch.index else None for batch in self.batches
        )
        issued = _concatenate_optional(
            batch.issued.values if batch.issued else None for batch in self.batches
        )
        due = _concatenate_optional(batch.due for batch in self.batches)
        if index is None or np.isnan(index).any():
            return None, None, None
        return index, issued, due

    def take_labels(self, name: str, rows: Integers) -> list[str | None]:
        """Return the text of the label column `name` in `rows`."""
        column, texts = self.schema.labels.index(name), np.empty(len(rows), dtype=object)
        batch_indices = self.batch_offsets.searchsorted(rows, side="right") - 1
        for batch_index in np.unique(batch_indices).tolist():
            in_batch = batch_indices == batch_index
            cells = take_rows(
                self.batches[batch_index].labels[column],
                rows[in_batch] - self.batch_offsets[batch_index],
            )
            texts[in_batch] = format_labels(cells)
        return list(texts.tolist())

    def find_time_label(self) -> str | None:
        """Return the name of the index, or else of the first label that is unique in a sample of
        one series.
        """
        if self.schema.index is not None:
            return self.schema.index
        rows = np.flatnonzero(self.series[1] == self.series[1][0])
        rows = rows[:: len(rows) // 8 + 1]
        for name in self.schema.labels:
            is_key = f",{name}," in f",{self.schema.by or ''},"
            if not is_key and len(set(self.take_labels(name, rows))) == len(rows):
                return name
        return None

    def with_index(self, date_format: str | None) -> SavedLog:
        """Return the log with its time label parsed as the index, if it has one and no index."""
        if self.schema.index is not None or (label := self.find_time_label()) is None:
            return self
        parser, column = TimeParser(date_format), self.schema.labels.index(label)
        for batch in self.batches:  # a later batch may determine whether dates are day-first
            parser.parse_cells(batch.labels[column])
        batches = [
            replace(batch, index=parser.parse_cells(batch.labels[column])) for batch in self.batches
        ]
        return SavedLog(replace(self.schema, index=label), batches)

    def reorder_experts(self, names: Sequence[str]) -> SavedLog:
        """Return the log with its experts in the order of `names`."""
        positions = {name: position for position, name in enumerate(self.schema.names)}
        by_expert = np.arange(self.schema.width).reshape(len(names), -1)
        columns = by_expert[[positions[name] for name in names]].ravel()
        batches = [replace(batch, values=batch.values.take(columns, 1)) for batch in self.batches]
        return SavedLog(replace(self.schema, names=tuple(names)), batches)

    def split_into_series(self, series_codes: Integers) -> SavedLog:
        """Return the same rows, with one series for each distinct value of `series_codes`."""
        names = [str(code) for code in range(series_codes.max() + 1)]
        codes = np.split(series_codes.astype(np.int64), self.batch_offsets[1:-1])
        batches = [
            replace(batch, series=Categorical(batch_codes, names))
            for batch, batch_codes in zip(self.batches, codes, strict=True)
        ]
        return SavedLog(replace(self.schema, by="part"), batches)


def _concatenate_optional(chunks: Iterable[Floats | None]) -> Floats | None:
    """Return the concatenation of `chunks`, or None if any is None."""
    arrays = list(chunks)
    present = [array for array in arrays if array is not None]
    return np.concatenate(present) if len(present) == len(arrays) else None
