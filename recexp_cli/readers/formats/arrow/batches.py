"""Convert Arrow record batches from any source to a Table."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from recexp_cli.errors import RecexpError
from recexp_cli.readers.formats.arrow.foreign_types import get_text_formatter, mask_infinite_dates
from recexp_cli.readers.limits import SAMPLE_ROWS, get_columnar_batch_rows
from recexp_cli.readers.names import quote_text, sanitize_name
from recexp_cli.readers.parsing import arrow_arrays
from recexp_cli.readers.parsing.blocks import ColumnBlock, make_row_locator
from recexp_cli.readers.parsing.numbers import (
    CellType,
    NumberParser,
    classify_cell,
    infer_column_type,
)
from recexp_cli.readers.parsing.table import Block, Report, Table, validate_width


class BatchSource(NamedTuple):
    """An Arrow schema and an iterator over its record batches."""

    schema: Any
    batches: Iterator[Any]
    # Maps the number of rows read to the fraction of the input read.
    progress: Callable[[int], float | None]
    row_count: int | None = None


@contextmanager
def translate_arrow_errors(source_name: str, format_name: str) -> Iterator[None]:
    """Convert pyarrow errors to a RecexpError that names `source_name` and `format_name`."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError, MemoryError) as error:
        reason = sanitize_name(str(error))[:120]
        if isinstance(error, pa.ArrowNotImplementedError):
            raise RecexpError(
                f"{source_name} holds what pyarrow cannot read ({reason})."
            ) from error
        raise RecexpError(
            f"{source_name} is a truncated or damaged {format_name} file ({reason})."
        ) from error


def validate_batches(batches: Iterable[Any], source_name: str, format_name: str) -> Iterator[Any]:
    """Yield `batches`, raising RecexpError if one cannot be read or is invalid."""
    with translate_arrow_errors(source_name, format_name):
        for batch in batches:
            if format_name == "Arrow":  # Arrow IPC buffers are not validated when they are read.
                batch.validate(full=True)
            yield batch


def _get_pandas_metadata(schema: Any, key: str) -> list[Any]:
    """Return the list under `key` in the metadata that pandas stored in `schema`, or []."""
    try:
        return list(json.loads((schema.metadata or {})[b"pandas"])[key])
    except KeyError, ValueError, TypeError:
        return []


def get_range_index(schema: Any) -> tuple[str, range] | None:
    """Return the name and bounds of a named pandas RangeIndex that `schema` has no column for."""
    for level in _get_pandas_metadata(schema, "index_columns"):
        with suppress(KeyError, ValueError, TypeError):
            if level["name"] is not None and str(level["name"]) not in schema.names:
                return str(level["name"]), range(level["start"], level["stop"], level["step"])
    return None


def _find_declared_labels(schema: Any) -> set[int]:
    """Return the columns of `schema` that are a pandas index, or categorical and not floats."""
    index_names = _get_pandas_metadata(schema, "index_columns")
    # Parquet keeps dictionary encoding only for text.
    categorical_names = [
        entry.get("field_name")
        for entry in _get_pandas_metadata(schema, "columns")
        if isinstance(entry, dict) and entry.get("pandas_type") == "categorical"
    ]
    return {
        column
        for column, field in enumerate(schema)
        if field.name in index_names
        or (
            (pa.types.is_dictionary(field.type) or field.name in categorical_names)
            and not pa.types.is_floating(arrow_arrays.get_normalized_type(field.type))
        )
    }


def _infer_cell_type(data_type: Any, array: Any) -> CellType:
    """Return the cell type of a column of `data_type`. Text is judged by `array`, if not None."""
    if arrow_arrays.is_numeric(data_type):
        return "number"
    if data_type != pa.string():
        return "missing" if data_type == pa.null() else "other"
    cell_type = infer_column_type([] if array is None else array[:SAMPLE_ROWS].to_pylist())
    return "word" if cell_type == "missing" else cell_type


def read_batches_table(
    source_name: str,
    source: BatchSource,
    from_header: bool,
    report: Report,
    constants: Mapping[str, str | None] | None = None,
    has_range: bool = True,
) -> Table:
    """Return `source` as a Table, with a text column appended for each of `constants`.

    With `from_header` no batch is read ahead. `has_range` says whether a pandas RangeIndex in the
    metadata applies to these rows.
    """
    schema = source.schema
    validate_width(len(schema), source_name)
    batches = (batch for batch in source.batches if batch.num_rows)
    first = None if from_header else next(batches, None)
    reader = _BlockReader(source_name, schema, chain([first] if first else [], batches), report)
    table = Table(
        source_name, [], [], [], reader.read_blocks, lambda: source.progress(reader.row_count)
    )
    _add_stored_columns(table, schema, first, reader.formatters)
    range_index = get_range_index(schema) if has_range else None
    # A table sliced or filtered after pandas wrote it keeps the original RangeIndex bounds.
    if range_index and source.row_count in (None, len(range_index[1])):
        table.types[len(table.names)], reader.row_range = pa.int64(), range_index[1]
        table.add_column(sanitize_name(range_index[0]), None, "number")
    for name, text in (constants or {}).items():
        if name not in schema.names:
            reader.constants.append(text)
            table.add_column(sanitize_name(name), text, classify_cell(text) if text else "word")
    added = range(len(schema), len(table.names))
    table.known_labels = frozenset({*_find_declared_labels(schema), *reader.formatters, *added})
    return table


def _add_stored_columns(
    table: Table, schema: Any, batch: Any, formatters: Mapping[int, Callable[[Any], Any]]
) -> None:
    """Add the columns of `schema` to `table`, with the cells of its first `batch`, if not None."""
    for column, field in enumerate(schema):
        array = batch and batch.column(column)
        data_type = arrow_arrays.get_normalized_type(field.type)
        cell_type: CellType = "other"
        if column in formatters:
            array = batch and formatters[column](array[:1])
        else:
            cell_type = _infer_cell_type(data_type, array)
            table.types |= {} if data_type == pa.string() else {column: data_type}
        table.add_column(sanitize_name(field.name), batch and _get_first_cell(array), cell_type)


class _BlockReader:
    """Converts record batches to blocks, appending the `row_range` and `constants` columns."""

    def __init__(
        self, source_name: str, schema: Any, batches: Iterator[Any], report: Report
    ) -> None:
        self._source_name, self._schema = source_name, schema
        self._batches, self._report = batches, report
        formatters = enumerate(map(get_text_formatter, schema))
        self.formatters = {column: formatter for column, formatter in formatters if formatter}
        self.row_range: range | None = None
        self.constants: list[str | None] = []
        self.row_count = 0  # The number of rows read.

    def read_blocks(self, numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        """Yield blocks that have the `numeric` and `textual` columns."""
        parser, required_columns = NumberParser(), {*numeric, *textual}
        reported: set[int] = set()
        for batch in self._slice_batches(get_columnar_batch_rows(len(required_columns))):
            arrays, size = batch.columns, batch.num_rows
            if self.row_range is not None:
                steps = np.arange(self.row_count, self.row_count + size) * self.row_range.step
                arrays.append(arrow_arrays.from_numpy(steps + self.row_range.start))
            arrays += [arrow_arrays.from_texts([text] * size) for text in self.constants]
            columns = {
                column: self.formatters.get(column, arrow_arrays.normalize_array)(arrays[column])
                for column in required_columns
            }
            for column in textual:
                masked = mask_infinite_dates(columns[column])
                if masked.null_count > columns[column].null_count and column not in reported:
                    reported.add(column)
                    name = quote_text(self._schema.names[column])
                    self._report(f"{self._source_name}: infinite dates in {name} are left empty.")
                columns[column] = masked
            format_location = make_row_locator(self._source_name, self.row_count)
            self.row_count += size
            yield ColumnBlock(columns, size, format_location, parser)

    def _slice_batches(self, max_rows: int) -> Iterator[Any]:
        for batch in self._batches:
            for start in range(0, batch.num_rows, max_rows):
                yield batch.slice(start, max_rows) if batch.num_rows > max_rows else batch


def _get_first_cell(array: Any) -> str | None:
    """Return the first value of a text or numeric `array` as text, or None."""
    data_type = arrow_arrays.get_normalized_type(array.type)
    if data_type != pa.string() and not arrow_arrays.is_numeric(data_type):
        return None
    cell = array[0].as_py()
    return None if cell in (None, "") else str(cell)
