"""--index A,B: combine a time that spans several columns into one column, named as in the flag."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from recexp_cli.data.columns import take_rows
from recexp_cli.data.groups import compute_group_codes
from recexp_cli.data.labels import factorize_cells, normalize_key
from recexp_cli.data.rounds import Cells
from recexp_cli.data.times.parser import parse_time
from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import ColumnFinder, quote_text
from recexp_cli.readers.parsing.blocks import to_text_list
from recexp_cli.readers.parsing.table import Block, CellError, Matrix, Table

# The maximum of each subdivision of a year and of a day. A day has 25 hours when DST ends.
_YEAR_PERIOD_FORMATS = {4: "{}Q{}", 12: "{}-{:02}", 53: "{}-W{:02}"}
_DAY_PERIOD_MINUTES = {25: 60, 50: 30, 100: 15, 2400: 0}
_MAXIMUM_BY_NAME = {"q|trim": 4, "mo|mes|maand": 12, "w|sem": 53, "h(ou)?r|stunde|heure|hora": 25}


def add_composite_index(table: Table, index: str | None) -> Table:
    """Return `table` with a column `index`, if it lacks one and has each
    comma-separated component.
    """
    finder = ColumnFinder(table.names, table.source_name)
    if (
        index is None
        or finder.find_by_name(index)
        or not all(map(finder.find_by_name, index.split(",")))
    ):
        return table
    components, added = (
        [finder.require_column(name, "--index") for name in index.split(",")],
        len(table.names),
    )
    formatter = _TimeFormatter(table.names[components[1]])

    def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        required_columns = [
            column for column in dict.fromkeys((*textual, *components)) if column != added
        ]
        for block in table.read_blocks(numeric, required_columns):
            yield _ExtendedBlock(block, added, formatter.format_column(block, components))

    first_cell = _TimeFormatter(table.names[components[1]]).format_first_cell(
        [table.first_row[column] for column in components]
    )
    return replace(
        table,
        names=[*table.names, index],
        first_row=[*table.first_row, first_cell],
        cell_types=[*table.cell_types, "other"],
        read_blocks=read_blocks,
        known_labels=table.known_labels | {*components, added},
    )


class _TimeFormatter:
    """Formats components as one time.

    The unit of the second comes from its name or its first rows.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        maxima = (
            maximum
            for prefix, maximum in _MAXIMUM_BY_NAME.items()
            if re.match(prefix, name.lower())
        )
        self._maximum: int | None = next(maxima, None)

    def format_first_cell(self, cells: list[str | None]) -> str:
        """Return a sample value from `cells`.

        Only its type matters; typed columns have no sample.
        """
        with suppress(ValueError):
            if all(cells):
                return self._format_time([normalize_key(cell or "") for cell in cells], 1)
        return "2000-01"

    def format_column(self, block: Block, components: list[int]) -> Cells:
        encoded = [factorize_cells(block.get_cells(column)) for column in components]
        texts = [
            [normalize_key((t or "").strip()) for t in to_text_list(cells)] for _, cells in encoded
        ]
        observed_maximum = max((int(text) for text in texts[1] if text.isdecimal()), default=0)
        codes = compute_group_codes(
            *(component_codes.astype(np.int64) for component_codes, _ in encoded)
        )
        formatted = []
        for row in np.unique(codes, return_index=True)[1].tolist():
            cells = [
                names[component_codes[row]]
                for (component_codes, _), names in zip(encoded, texts, strict=True)
            ]
            try:
                formatted.append(self._format_time(cells, observed_maximum) if all(cells) else None)
            except ValueError:
                raise RecexpError(
                    f"{block.format_location(row)}: column {quote_text(self._name)} "
                    f"has value {cells[1]}, above the "
                    f"inferred maximum {self._maximum}. Combine the --index columns "
                    "into one column."
                ) from None
        return take_rows(formatted, codes)

    def _format_time(self, cells: list[str], observed_maximum: int) -> str:
        base, period, *rest = cells
        is_year = re.fullmatch(r"[12]\d{3}", base) is not None
        if is_year and rest:
            day = (
                f"{base}-{period:0>2}-{rest[0]:0>2}"
                if period.isdecimal()
                else " ".join(cells[2::-1])
            )
            clock = ":".join(f"{cell:0>2}" for cell in [*rest[1:], "0"][: max(2, len(rest) - 1)])
            return f"{day} {clock}" if rest[1:] else day
        if not is_year and parse_time(base).time_type != "moment":
            return " ".join(cells)
        base = re.sub(r"[ T]00:00:00(\.0+)?$", "", base)
        if not period.isdecimal() or rest:
            return f"{base} {':'.join([f'{period:0>2}', *(f'{cell:0>2}' for cell in rest)])}"
        return self._format_period(base, int(period), is_year, observed_maximum)

    def _format_period(self, base: str, number: int, is_year: bool, observed_maximum: int) -> str:
        """Return period `number` of the year or date `base`. Raise `ValueError` if it has none."""
        maxima = list(_YEAR_PERIOD_FORMATS if is_year else _DAY_PERIOD_MINUTES)
        if self._maximum not in maxima:
            self._maximum = next(
                (maximum for maximum in maxima if observed_maximum <= maximum), maxima[-1]
            )
        if number > self._maximum:
            raise ValueError(number)
        if is_year:
            return _YEAR_PERIOD_FORMATS[self._maximum].format(base, number)
        minutes = number * _DAY_PERIOD_MINUTES[self._maximum] or number // 100 * 60 + number % 100
        # The extra periods of a 25-hour day keep their order within its last minute.
        extra_periods = max(0, minutes - 1440) // 15
        return (
            f"{base} {min(minutes, 1440) // 60:02}:{min(minutes, 1440) % 60:02}:{extra_periods:02}"
        )


class _ExtendedBlock:
    """A block with one additional text column."""

    def __init__(self, block: Block, column: int, cells: Cells) -> None:
        self.size, self.format_location = block.size, block.format_location
        self._block, self._column, self._cells = block, column, cells

    def get_cells(self, column: int) -> Cells:
        return self._cells if column == self._column else self._block.get_cells(column)

    def get_texts(self, column: int) -> list[str | None]:
        return to_text_list(self.get_cells(column))

    def parse_numbers(self, columns: Sequence[int]) -> tuple[Matrix, CellError | None]:
        return self._block.parse_numbers(columns)

    def take_rows(self, rows: list[int]) -> Block:
        return _ExtendedBlock(
            self._block.take_rows(rows), self._column, [self._cells[r] for r in rows]
        )
