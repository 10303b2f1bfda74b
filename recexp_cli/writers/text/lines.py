"""Formats a batch of columns as lines of text."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.columns import Categorical, Column, Field, zip_with_fields
from recexp_cli.text import encode_utf8
from recexp_cli.writers.text.dialects import OutputDialect
from recexp_cli.writers.text.line_template import (
    FLOAT_SLOT,
    INTEGER_SLOT,
    TEXT_SLOT,
    TEXT_TERMINATOR,
    LineTemplate,
)
lazy from recexp_cli.writers.text.arrow_cells import format_arrow_cells

# A smaller batch gains nothing from a thread or from pyarrow.compute.
MIN_BULK_CELLS = 512
# Python escapes about this many cells in the time that importing pyarrow.compute takes.
CELLS_BEFORE_BULK = 32_768


class LineFormatter:
    def __init__(self, fields: Sequence[Field], dialect: OutputDialect) -> None:
        self._fields = fields
        self._dialect = dialect
        self._cell_count = 0
        self._get_template = cache(self._build_template)

    def is_bulk(self, row_count: int) -> bool:
        """Count a batch of `row_count` rows, and return whether to format it as a bulk batch."""
        cell_count = row_count * len(self._fields)
        self._cell_count += cell_count
        return cell_count >= MIN_BULK_CELLS and self._cell_count >= CELLS_BEFORE_BULK

    def format_lines(self, columns: list[Column], is_bulk: bool) -> memoryview:
        """Return the lines of `columns`. `is_bulk` affects only the speed."""
        row_count, slots = len(columns[0]), b""
        floats: list[NDArray[Any]] = []
        integers: list[NDArray[Any]] = []
        texts: list[list[bytes]] = []
        for field, column in zip_with_fields(self._fields, columns):
            if len(column) != row_count:
                raise ValueError(f"column {field.name} has {len(column)} rows, not {row_count}")
            data_type = str(field.data_type)
            if isinstance(column, np.ndarray) and column.ndim == 2:
                floats.append(column.T)
                slots += FLOAT_SLOT * column.shape[1]
            elif data_type == "number" and isinstance(column, (np.ndarray, list)):
                floats.append(np.asarray(column, np.float64)[None])
                slots += FLOAT_SLOT
            elif (
                data_type == "integer"
                and isinstance(column, np.ndarray)
                and column.dtype.kind == "i"
            ):
                integers.append(column[None])
                slots += INTEGER_SLOT
            else:
                texts.append(self._format_cells(field, column, is_bulk))
                slots += TEXT_SLOT
        return self._get_template(slots).fill_rows(
            row_count,
            _stack_rows(floats, row_count, np.float64),
            _stack_rows(integers, row_count, np.int64),
            TEXT_TERMINATOR.join(chain.from_iterable(zip(*texts, strict=True))),
        )

    def _build_template(self, slots: bytes) -> LineTemplate:
        dialect = self._dialect
        cells = zip(map(encode_utf8, dialect.prefixes), slots, strict=True)
        line = b"".join(prefix + bytes([slot]) for prefix, slot in cells)
        return LineTemplate(
            line + dialect.ending.encode(), dialect.empty.encode(), not dialect.is_json
        )

    def _format_cells(self, field: Field, column: Column, is_bulk: bool) -> list[bytes]:
        """Return the encoded cells of a `column` that is not an array of numbers."""
        if isinstance(column, Categorical) and len(column.names) < len(column):
            names = self._format_cells(field, [*column.names, None], is_bulk)
            return list(np.array(names, object)[column.codes].tolist())
        if isinstance(column, np.ndarray | Categorical):
            column = column.tolist()
        elif not isinstance(column, list):
            if is_bulk or str(column.type) not in ("string", "large_string"):
                cells = format_arrow_cells(field, column, self._dialect)
                return list(cells.cast("large_binary").to_pylist())
            column = column.to_pylist()
        format_cell, empty = self._choose_cell_formatter(field), self._dialect.empty
        return [
            encode_utf8(empty if cell is None or cell != cell else format_cell(cell))
            for cell in column
        ]

    def _choose_cell_formatter(self, field: Field) -> Callable[[Any], str]:
        match str(field.data_type):
            case "integer":
                return "%d".__mod__
            case "boolean":
                return lambda value: "true" if value else "false"
            case "label":
                return self._dialect.format_label
        return self._dialect.format_text


def _stack_rows(blocks: list[NDArray[Any]], row_count: int, dtype: type) -> NDArray[Any]:
    return np.concatenate(blocks, dtype=dtype) if blocks else np.empty((0, row_count), dtype)
