"""Reader for JSON Lines: one object or one array per line."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import EmptyInputError, RecexpError
from recexp_cli.readers.formats.json.cells import (
    DECODER,
    flatten_record,
    format_json_value,
    is_row,
    peek_row,
)
from recexp_cli.readers.formats.text import SkippedLines, read_text_blocks
from recexp_cli.readers.names import (
    ColumnFinder,
    format_names,
    is_glob,
    make_default_names,
    quote_argument,
    quote_text,
    sanitize_name,
)
from recexp_cli.readers.parsing.conventions import is_step_name
from recexp_cli.readers.parsing.numbers import (
    CellType,
    NumberParser,
    classify_cell,
    infer_column_type,
)
from recexp_cli.readers.parsing.table import (
    Block,
    ColumnsAdded,
    Report,
    Table,
    get_flag_columns,
    reject_flags,
    validate_width,
)
from recexp_cli.readers.streams.lines import LineReader, validate_decoded
lazy from recexp_cli.readers.formats.json.bulk import parse_chunk

_MAX_SETTINGS_LINES, _MAX_LOOKAHEAD_LINES, _SAMPLE_ROWS = 5, 10_000, 200


class JsonLinesReader:
    def __init__(self, lines: LineReader, options: ReadOptions, report: Report) -> None:
        self._lines = lines
        self._options = options
        self._report = report
        self._columns: dict[str, int] = {}
        self._width = 0
        self._array_header: list[Any] | None = None
        self._has_objects = True
        self._ignored: set[str] = set()
        self._has_ignored_key = False
        self._skipped = SkippedLines(lines.source_name, report) if options.stream else None
        # Column names given in flags that no line has contained yet.
        self._missing_names: list[str] = []

    def read_table(self, progress: Callable[[], float | None]) -> Table:
        """Read the first row and return the input as a Table."""
        source_name = self._lines.source_name
        self._may_look_ahead = self._options.are_runs or not self._lines.is_live
        first = self._peek_record()
        if first is None:
            raise EmptyInputError(f"{source_name} is empty: it has no rows.")
        self._has_objects = isinstance(first, dict)
        if self._has_objects:
            reject_flags(self._options, f"{source_name}, whose keys name its columns", "header")
            first = self._add_metric_keys(self._skip_settings(first))
            names = self._get_object_names(first)
        else:
            names = self._get_array_names(first)
            if self._array_header is not None:
                first = None if self._options.from_header else self._peek_record()
        validate_width(len(names), source_name)
        self._width = len(names)
        first_row: list[str | None] = [None] * len(names)
        cell_types: list[CellType] = ["unknown"] * len(names)
        if first is not None:
            first_row = [*self._get_cells(first, self._lines.line_number)]
            columns = zip(first_row, *self._read_sample(), strict=True)
            cell_types = list(map(infer_column_type, columns))
        names = list(map(sanitize_name, names))
        table = Table(source_name, names, first_row, cell_types, self._read_blocks, progress)
        table.may_gain_columns, self._table = self._has_objects, table
        return table

    def _read_sample(self) -> Iterator[list[str]]:
        """Yield the cells of the rows that follow the first row of a file, consuming none."""
        lines = [] if self._lines.is_live else self._lines.peek_sample(_SAMPLE_ROWS)
        for record in _decode_valid_lines(lines[1:]):
            if self._has_objects and isinstance(record, dict):
                values = dict(flatten_record(record))
                yield [format_json_value(values.get(name)) for name in self._names]
            elif isinstance(record, list) and len(record) == self._width:
                yield list(map(format_json_value, record))

    def _peek_record(self) -> Any:
        """Return the next record without consuming it, or None at the end of the input."""
        line = peek_row(self._lines)
        return None if line is None else self._decode_line(line, self._lines.line_number)

    def _find_record(self, predicate: Callable[[dict[str, Any]], bool]) -> dict[str, Any] | None:
        """Return the first upcoming object that satisfies `predicate`, consuming no line."""
        records = _decode_valid_lines(islice(self._lines.peek_lines(), _MAX_LOOKAHEAD_LINES))
        return next((row for row in records if isinstance(row, dict) and predicate(row)), None)

    def _has_requested_value(self, record: dict[str, Any]) -> bool:
        """Return whether `record` has a number in a column given by --columns or --long."""
        numbers = [
            key for key, cell_type in _classify_values(record).items() if cell_type == "number"
        ]
        requested = self._options.long[1:] if self._options.long else self._options.columns
        return any(map(ColumnFinder(numbers, self._lines.source_name).find_by_pattern, requested))

    def _skip_settings(self, first: dict[str, Any]) -> dict[str, Any]:
        """Skip `first` if it holds settings, sharing few keys with the next line.

        Return the first row.
        """
        if not self._may_look_ahead or self._has_requested_value(first):
            return first
        second = self._find_record(lambda record: record != first) or first
        first_types, second_types = _classify_values(first), _classify_values(second)
        is_similar = 2 * len(first_types.items() & second_types.items()) >= len(first_types) > 0
        has_step = any(map(is_step_name, first_types.keys() & second_types.keys()))
        if is_similar or has_step or len(second_types) < 2:
            return first
        self._lines.read_line()
        self._report(
            f"{self._lines.source_name}, line {self._lines.line_number}: left out, as settings."
        )
        second = self._peek_record()
        return (
            self._skip_settings(second) if self._lines.line_number < _MAX_SETTINGS_LINES else second
        )

    def _add_metric_keys(self, first: dict[str, Any]) -> dict[str, Any]:
        """Return `first` merged with the first record with the metric, which may have the step."""
        if not (self._options.are_runs and self._options.columns):
            return first
        return first | (self._find_record(self._has_requested_value) or {})

    def _get_object_names(self, first: dict[str, Any]) -> list[str]:
        """Return the keys of `first`, followed by the column names in flags that it lacks."""
        names = [key for key, _ in flatten_record(first)]
        finder = ColumnFinder(names, self._lines.source_name)
        required_names = dict.fromkeys(get_flag_columns(self._options))
        self._missing_names = [
            name for name in required_names if not is_glob(name) and not finder.find_by_name(name)
        ]
        if self._missing_names:
            self._report(
                f"{self._lines.source_name}: the first row has no "
                f"{format_names(self._missing_names)}."
            )
        self._columns = {name: column for column, name in enumerate(names)}
        self._late_finder = ColumnFinder(names + self._missing_names, self._lines.source_name)
        self._names = names + self._missing_names
        return self._names

    def _get_array_names(self, first: list[Any]) -> list[str]:
        """Return the array `first` as column names if it is a header, else e1, e2, ..."""
        if any(isinstance(cell, list | dict) for cell in first):
            hint = "Put one row on each line, with jq -c '.[]'"
            raise self._make_error(
                self._lines.line_number, f"this is a whole table, not a row. {hint}"
            )
        cells = [format_json_value(cell) for cell in first]
        has_header = self._options.header
        if has_header is None:
            has_header = "number" not in map(classify_cell, cells) and "word" in map(
                classify_cell, cells
            )
            if not has_header:
                self._report(
                    f"{self._lines.source_name}: no header, so the columns are e1, e2, ..."
                )
        if not has_header:
            return make_default_names(len(cells))
        self._array_header = first
        self._lines.read_line()
        return cells

    def _read_blocks(self, numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        def parse_bulk(chunk: bytes, line_count: int) -> dict[int, Any] | None:
            return parse_chunk(chunk, line_count, self._columns, numeric, textual)

        parser = NumberParser(".")
        yield from read_text_blocks(
            self._lines, self._width, (), parser, self._parse_rows, parse_bulk, self._skipped
        )
        if self._missing_names:
            # Raises the unknown-column error, which suggests a similar name.
            ColumnFinder(list(self._columns), self._lines.source_name).require_column(
                self._missing_names[0], "the flags"
            )

    def _parse_rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[list[str], int]]:
        for line_number, line in lines:
            if self._skipped and not line.lstrip().startswith("{" if self._has_objects else "["):
                self._skipped.add_line(line_number, line)
            elif (
                is_row(line)
                and (record := self._decode_line(line, line_number)) != self._array_header
            ):
                yield self._get_cells(record, line_number), line_number

    def _decode_line(self, line: str, line_number: int) -> Any:
        if not line.isascii():
            validate_decoded(line, f"{self._lines.source_name}, line {line_number}")
        try:
            record = DECODER.decode(line)
        except KeyError as error:
            raise self._make_error(
                line_number, f"the key {quote_text(error.args[0])} is used twice."
            ) from None
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", "nested too deeply")
            message = f"{quote_text(line)} is not valid JSON ({reason})."
            flags = ["--stream"] * line[:1].isalpha()
            hint = " To skip such lines, pass --stream." * bool(flags)
            raise self._make_error(line_number, message + hint, *flags) from None
        if not isinstance(record, dict | list):
            raise self._make_error(
                line_number, f"{quote_text(line)} is neither a JSON object nor an array."
            )
        return record

    def _get_cells(self, record: Any, line_number: int) -> list[str]:
        """Return the values of `record` as text, in column order."""
        if isinstance(record, dict) != self._has_objects:
            raise self._make_error(
                line_number, "objects and arrays are mixed. Every line needs one shape."
            )
        if not self._has_objects:
            if len(record) != self._width:
                raise self._make_error(
                    line_number, f"{len(record)} cell(s) in a table of {self._width}."
                )
            return [format_json_value(cell) for cell in record]
        row = [""] * self._width
        for key, value in flatten_record(record):
            column = self._columns.get(key)
            if column is None and value is not None and key not in self._ignored:
                column = self._resolve_new_key(key, line_number, record)
            if column is not None:
                row[column] = format_json_value(value)
        return row

    def _resolve_new_key(self, key: str, line_number: int, record: dict[str, Any]) -> int | None:
        """Return the column for a `key` that the first row lacks, or None if it is excluded."""
        for column in self._late_finder.find_by_name(key):
            if self._names[column] in self._missing_names:
                self._missing_names.remove(self._names[column])
                self._columns[key] = column
                return column
        options, matches = self._options, ColumnFinder([key], "").find_by_pattern
        is_kept = any(map(matches, options.keep))
        is_selected = not options.columns or any(map(matches, options.columns))
        if self._table.accepts_new_columns and is_selected and not is_kept:
            cells = {name: format_json_value(value) for name, value in flatten_record(record)}
            # On a pipe, a record with all known keys and a new one adds a column.
            has_gained = self._table.progress() is None and self._columns.keys() <= cells.keys()
            if options.stream or has_gained:
                self._columns[key], self._width = self._width, self._width + 1
                self._table.add_column(sanitize_name(key), cells[key], classify_cell(cells[key]))
                raise ColumnsAdded(line_number)
        if not any(map(matches, options.drop)):
            self._ignore_key(key, line_number, is_kept or (is_selected and not options.long))
        self._ignored.add(key)
        validate_width(len(self._ignored), f"{self._lines.source_name}, line {line_number}")
        return None

    def _ignore_key(self, key: str, line_number: int, is_needed: bool) -> None:
        """Report once that a new `key` is ignored. Raise RecexpError if it `is_needed`."""
        if is_needed:
            message = (
                f"the key {quote_text(key)} is not in the first row. Name it and the others in "
                f"--columns, or pass --keep or --drop {quote_argument(key)}. If each line has "
                "some of the experts, pass --stream."
            )
            raise self._make_error(line_number, message, "--stream")
        if not self._has_ignored_key and not self._options.are_runs:
            location = f"{self._lines.source_name}, line {line_number}"
            self._report(f"{location}: ignored the new key {quote_text(key)}, and any later ones.")
        self._has_ignored_key = True

    def _make_error(self, line_number: int, message: str, *flags: str) -> RecexpError:
        return RecexpError(f"{self._lines.source_name}, line {line_number}: {message}", flags)


def _decode_valid_lines(lines: Iterable[str]) -> Iterator[Any]:
    """Yield the JSON value of each of `lines` that has one."""
    for line in lines:
        with suppress(KeyError, ValueError, RecursionError):
            yield DECODER.decode(line)


def _classify_values(record: dict[str, Any]) -> dict[str, CellType]:
    return {key: classify_cell(format_json_value(value)) for key, value in flatten_record(record)}
