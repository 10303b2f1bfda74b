"""Read a table from one JSON document: each pandas orient, and lists of records or of rows."""

import io
import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.diagnostics import format_name_list
from recexp_cli.errors import RecexpError
from recexp_cli.readers.formats.json.cells import (
    DECODER,
    flatten_record,
    format_json_value,
    is_row,
    peek_row,
)
from recexp_cli.readers.limits import (
    MAX_DOCUMENT_BYTES,
    MAX_PIVOTED_CELLS,
    SAMPLE_ROWS,
    get_columnar_batch_rows,
)
from recexp_cli.readers.names import (
    ColumnFinder,
    format_names,
    make_default_names,
    quote_text,
    sanitize_name,
)
from recexp_cli.readers.parsing.blocks import ColumnBlock, make_row_locator
from recexp_cli.readers.parsing.numbers import NumberParser, classify_cell, infer_column_type
from recexp_cli.readers.parsing.table import (
    Block,
    Table,
    get_flag_columns,
    reject_flags,
    validate_width,
)
from recexp_cli.readers.streams.lines import LineReader, decode_text, validate_decoded

# An incomplete first line, as in an indented document.
_OPENS = re.compile(r"\s*(\[\s*[\[{].*|.*[\[{,]\s*)")
_MIN_ROWS_PER_COLUMN = 4


class _Frame(NamedTuple):
    names: list[str]
    columns: list[list[Any]]
    # The columns that were a pandas index. An unnamed index has the name "".
    labels: Sequence[int] = ()


def read_document_table(lines: LineReader, options: ReadOptions) -> Table | None:
    """Return the JSON document in `lines` as a Table, or None, consuming no row, for JSON Lines."""
    if (first := peek_row(lines)) is None:
        return None
    validate_decoded(first, f"{lines.source_name}, line {lines.line_number}")
    try:
        document = DECODER.decode(first)
    except ValueError, KeyError, RecursionError:
        if not _OPENS.fullmatch(first):
            return None
        document = _decode_document(lines)
    else:
        if not _is_table(document, options) or any(
            map(is_row, islice(lines.peek_lines(), 1, None))
        ):
            return None
        while lines.read_chunk():  # A decompression error may follow the document.
            pass
    try:
        frame = _parse_document(document, lines.source_name, options)
        if frame is None:
            raise RecexpError(
                f"{lines.source_name} is a JSON document, but not a table. It needs a list of "
                "objects, as pandas' to_json(orient='records') writes, or a row on each line."
            )
        reject_flags(options, f"{lines.source_name}, which is a JSON document", "header")
        return _make_table(frame, lines.source_name)
    except RecursionError:
        raise RecexpError(f"{lines.source_name} is JSON that is nested too deeply.") from None


def _decode_document(lines: LineReader) -> Any:
    """Decode all remaining `lines` as one JSON value."""
    first_line, content = lines.line_number, io.BytesIO()
    while content.write(lines.read_chunk()):
        if content.tell() > MAX_DOCUMENT_BYTES:
            raise RecexpError(
                f"{lines.source_name} is larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MB "
                "for a JSON document. Write it as JSON Lines, with a row on each line."
            )
    validate_decoded(text := decode_text(content.getvalue()), lines.source_name)
    try:
        return DECODER.decode(text)
    except json.JSONDecodeError as error:
        message = f", line {first_line + error.lineno - 1}: this is not valid JSON ({error.msg})"
        if error.msg == "Extra data":
            message += ". Put each row on one line, with jq -c"
    except KeyError as error:
        message = f": the key {quote_text(error.args[0])} is used twice"
    except RecursionError:
        message = " is JSON that is nested too deeply"
    raise RecexpError(f"{lines.source_name}{message}.")


def _is_table(document: Any, options: ReadOptions) -> bool:
    """Return whether the one-line `document` resembles a table rather than a row."""
    if isinstance(document, list):
        return _are_instances(document, (list, dict)) and document != [[]] * len(document)
    if not isinstance(document, dict) or not document or options.from_header:
        return False
    inner = list(document.values())
    if _are_instances(inner, dict):
        is_numbered = _are_steps(document) or _are_steps(inner[0])
        return is_numbered and all(len(value) > 1 for value in inner)
    if _are_instances(inner, list):
        return any(len(value) > 1 for value in inner) or "data" in document
    return any(
        key in document and _is_record_list(document[key]) for key in ("data", "log_history")
    )


def _parse_document(document: Any, source_name: str, options: ReadOptions) -> _Frame | None:
    """Return the columns of `document`, or None if it is not a table."""
    if isinstance(document, list):
        if _is_record_list(document):
            return _parse_records(document, source_name)
        return _parse_rows(None, document)
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _prepend_index(
            _parse_rows(document["columns"], document["data"]), document.get("index")
        )
    inner = list(document.values())
    if len(lists := [value for value in inner if _is_record_list(value)]) == 1:
        frame = _parse_records(lists[0], source_name)
        return frame._replace(labels=_find_declared_labels(document.get("schema"), frame.names))
    if inner and _are_instances(inner, list) and len(set(map(len, inner))) == 1:
        return _Frame(list(document), inner)
    if not inner or not _are_instances(inner, dict):
        return None
    return _parse_nested(document, source_name, options)


def _find_declared_labels(schema: Any, names: list[str]) -> list[int]:
    """Return the columns of `names` that the Table Schema `schema` declares keys or categorical."""
    try:
        declared = [
            field["name"] for field in schema["fields"] if "enum" in field.get("constraints", ())
        ]
        declared += schema.get("primaryKey", ())
    except KeyError, TypeError, AttributeError:
        return []
    return [column for column, name in enumerate(names) if name in declared]


def _is_keyed_by_row(document: dict[str, Any], source_name: str, options: ReadOptions) -> bool:
    """Return whether the outer keys of `document` are rows. pandas writes either orientation.

    Rows are the keys that are steps, that no flag names, or that are far more numerous.
    """
    inner = next(iter(document.values()))
    if _are_steps(document) != _are_steps(inner):
        return _are_steps(document)
    for name in get_flag_columns(options):
        is_outer, is_inner = (
            bool(ColumnFinder(list(keys), "").find_by_pattern(name)) for keys in (document, inner)
        )
        if is_outer != is_inner:
            return is_inner
    fewer, more = sorted((len(document), len(inner)))
    if more >= _MIN_ROWS_PER_COLUMN * fewer or (_are_steps(document) and more > fewer):
        return len(document) > len(inner)
    flags = ["--columns", format_name_list(document)]
    raise RecexpError(
        f"{source_name}: the columns may be {format_names(list(document))}, or "
        f"{format_names(list(inner))}. Name them with --columns.",
        flags,
    )


def _parse_nested(
    document: dict[str, Any], source_name: str, options: ReadOptions
) -> _Frame | None:
    """Return the columns of `document`, an object of objects."""
    inner = list(document.values())
    if _is_keyed_by_row(document, source_name, options):
        return _prepend_index(_parse_records(inner, source_name), list(document))
    steps = list({step: None for column in inner for step in column})
    _validate_size(len(steps), len(inner), source_name)
    columns = [[column.get(step) for step in steps] for column in inner]
    return _prepend_index(_Frame(list(document), columns), steps)


def _are_instances(values: list[Any], value_type: type | tuple[type, ...]) -> bool:
    return all(isinstance(value, value_type) for value in values)


def _is_record_list(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and _are_instances(value, dict)


def _are_steps(keys: dict[str, Any]) -> bool:
    """Return whether all `keys` are numbers or dates."""
    return all(classify_cell(key) in ("number", "other") for key in keys)


def _parse_records(records: list[dict[str, Any]], source_name: str) -> _Frame:
    rows = [dict(flatten_record(record)) for record in records]
    names = list({name: None for row in rows for name in row})
    _validate_size(len(rows), len(names), source_name)
    return _Frame(names, [[row.get(name) for row in rows] for name in names])


def _parse_rows(names: list[Any] | None, rows: list[Any]) -> _Frame | None:
    """Return `rows` as columns called `names`, or None if they are not lists of equal length."""
    if not _are_instances(rows, list) or not (names or rows):
        return None
    if names is None:
        cell_types = {classify_cell(format_json_value(cell)) for cell in rows[0]}
        has_header = "word" in cell_types and "number" not in cell_types
        names, rows = (
            (rows[0], rows[1:]) if has_header else (make_default_names(len(rows[0])), rows)
        )
    if any(len(row) != len(names) for row in rows):
        return None
    return _Frame(
        list(map(format_json_value, names)),
        [[row[column] for row in rows] for column in range(len(names))],
    )


def _prepend_index(frame: _Frame | None, index: Any) -> _Frame | None:
    """Return `frame` with `index` as its first column, unless `index` is 0, 1, 2, ..."""
    if frame is None or not isinstance(index, list) or index == list(map(str, range(len(index)))):
        return frame
    if any(len(column) != len(index) for column in frame.columns):
        return None
    return _Frame(["", *frame.names], [index, *frame.columns], [0])


def _validate_size(row_count: int, column_count: int, source_name: str) -> None:
    validate_width(column_count, source_name)
    if row_count * column_count > MAX_PIVOTED_CELLS:
        raise RecexpError(f"{source_name} passes the limit of {MAX_PIVOTED_CELLS:,} cells.")


def _make_table(frame: _Frame, source_name: str) -> Table:
    validate_width(len(frame.names), source_name)
    columns = [[format_json_value(cell) or None for cell in column] for column in frame.columns]
    size, rows_read = len(columns[0]) if columns else 0, 0

    def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        nonlocal rows_read
        batch_size, used = get_columnar_batch_rows(len(columns)), (*numeric, *textual)
        for start in range(0, size, batch_size):
            rows_read = min(size, start + batch_size)
            cells = {column: columns[column][start:rows_read] for column in used}
            format_location = make_row_locator(source_name, start)
            yield ColumnBlock(cells, rows_read - start, format_location, NumberParser("."))

    # The whole column is available, so its first non-empty cell represents it.
    sample = [next(filter(None, column), None) for column in columns]
    cell_types = [infer_column_type(column[:SAMPLE_ROWS]) for column in columns]
    names = list(map(sanitize_name, frame.names))
    table = Table(
        source_name, names, sample, cell_types, read_blocks, lambda: rows_read / max(1, size)
    )
    table.known_labels = frozenset(frame.labels)
    return table
