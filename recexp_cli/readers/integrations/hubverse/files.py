"""Reads a hub's files as text columns, so that CSV and Parquet agree and location 06 stays 06."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.columns import combine_chunks, take_rows
from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers.formats.detect import open_table
from recexp_cli.readers.parsing import arrow_arrays
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.streams.directories import PART_SUFFIXES, list_files
from recexp_cli.readers.streams.source import get_source_name

# The names of date columns in hubs, most likely first.
TARGET_DATES = (
    *("target_end_date", "target_date", "date", "truth_date"),
    *("time", "time_idx", "week_ending_date"),
)
ORIGIN_DATES = ("reference_date", "origin_date", "forecast_date", "nowcast_date", "round_id")
MISSING = (None, "NA")


@dataclass
class HubRows:
    # Arrow string arrays, except the value column, which keeps the type of its format.
    columns: dict[str, Any]
    row_count: int
    format_location: Callable[[int], str]

    def get_texts(self, name: str) -> list[str | None]:
        return (
            arrow_arrays.to_texts(self.columns[name])
            if name in self.columns
            else [None] * self.row_count
        )

    def get_distinct_texts(self, name: str) -> list[str | None]:
        return (
            arrow_arrays.to_texts(self.columns[name].unique()) if name in self.columns else [None]
        )

    def get_latest_date(self, name: str | None) -> str:
        """Return the greatest text in the column `name`, or "" if it has none."""
        dates = self.get_distinct_texts(name or "")
        return max((date for date in dates if date and date not in MISSING), default="")

    def find_first_column(self, names: Iterable[str]) -> str | None:
        return next((name for name in names if name in self.columns), None)

    def match_texts(self, name: str, texts: Collection[str | None]) -> NDArray[np.bool_]:
        """Return a mask of the rows whose cell in the column `name` is one of `texts`."""
        if name not in self.columns:
            return np.full(self.row_count, None in texts)
        encoded = self.columns[name].dictionary_encode("encode")
        is_match = np.array([text in texts for text in encoded.dictionary.to_pylist()], dtype=bool)
        return is_match[np.frombuffer(encoded.indices.buffers()[1], np.int32, self.row_count)]

    def add_constant_columns(self, constants: Mapping[str, str | None]) -> None:
        """Add a column for each entry of `constants` that is not already a column."""
        for name in [name for name in constants if name not in self.columns]:
            indices = arrow_arrays.from_numpy(np.zeros(self.row_count, np.int32))
            self.columns[name] = arrow_arrays.from_texts([constants[name]]).take(indices)

    def filter_rows(self, mask: NDArray[np.bool_]) -> HubRows:
        if mask.all():
            return self
        rows, format_location = np.flatnonzero(mask), self.format_location
        columns = {name: take_rows(cells, rows) for name, cells in self.columns.items()}
        return HubRows(columns, len(rows), lambda row: format_location(int(rows[row])))


def list_table_files(directory: str) -> list[str]:
    suffixes = (".csv", ".csv.gz", *PART_SUFFIXES)
    return [file for file in list_files(directory) if file.lower().endswith(suffixes)]


def read_hub_rows(file: str, report: Report, value: str | None = None) -> Iterator[HubRows]:
    """Yield the rows of `file` as text, except for the column named `value`."""
    with ExitStack() as resources:
        table = open_table(file, ReadOptions(), report, resources)
        numeric = [column for column, name in enumerate(table.names) if name == value]
        textual = [column for column, name in enumerate(table.names) if name != value]
        for block in table.read_blocks(numeric, textual):
            columns = {
                name: block.get_cells(column)
                if name == value
                else _cast_to_text(block.get_cells(column))
                for column, name in enumerate(table.names)
                if name
            }
            yield HubRows(columns, block.size, block.format_location)


def reject_legacy_layout(file: str, names: Collection[str]) -> None:
    """Raise if the column `names` are those of a pre-hubverse forecast file."""
    if {"forecast_date", "target", "type", "quantile", "value"} <= set(names):
        raise RecexpError(
            f"{get_source_name(file)} is in the layout that hubs had before the hubverse, with the "
            "columns type and quantile. Use the hub's hubverse archive, or stack its files into "
            "one table with a column for the model, and pass --long model,value --level quantile."
        )


def _cast_to_text(cells: Any) -> Any:
    if isinstance(cells, list):
        return arrow_arrays.from_texts(cells)
    return arrow_arrays.normalize_array(combine_chunks(cells).cast("string"))
