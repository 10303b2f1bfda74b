"""Parse the rows of delimited text, and skip comments, repeated headers and summary rows."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain
from typing import Any

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers import limits
from recexp_cli.readers.formats.csv.dialect import (
    OpenQuoteError,
    is_comment,
    is_within_row_limits,
    make_unclosed_quote_error,
)
from recexp_cli.readers.formats.csv.header import Header, HeaderFinder
from recexp_cli.readers.formats.text import Rows, SkippedLines, read_text_blocks
from recexp_cli.readers.names import quote_text, sanitize_name
from recexp_cli.readers.parsing.numbers import (
    CellType,
    NumberParser,
    classify_cell,
    infer_column_type,
    strip_numbers,
)
from recexp_cli.readers.parsing.table import (
    Block,
    ColumnsAdded,
    Report,
    Table,
    warn_ignored_columns,
)
from recexp_cli.readers.streams.lines import LineReader, encode_text, validate_decoded
lazy from recexp_cli.readers.formats.csv.bulk import parse_chunk

_SUMMARY = "(?:(?:grand )?totals?|sum|summe|gesamt|average|avg|mean):?"
_IS_SUMMARY = re.compile(rf"\s*{_SUMMARY}\s*", re.IGNORECASE).fullmatch


def read_delimited_table(
    lines: LineReader, options: ReadOptions, report: Report, progress: Callable[[], float | None]
) -> Table:
    """Find the header in `lines` and return the delimited text as a Table."""
    header = HeaderFinder(lines, options, report).find_header()
    validate_decoded("\t".join(header.names), f"{lines.source_name}, header")
    return _BodyParser(lines, header, options, report).create_table(progress)


class _BodyParser:
    """Parses the lines after the header."""

    def __init__(
        self, lines: LineReader, header: Header, options: ReadOptions, report: Report
    ) -> None:
        self._lines = lines
        self._header = header
        self._report = report
        self._dialect = header.dialect
        self._width = len(header.names)
        self._parser = NumberParser(
            options.decimal, "," if header.dialect.delimiter == ";" else "."
        )
        self._separator_reported = options.decimal is not None
        # An empty row is a round in which all experts sleep. In a feature table it is skipped.
        self._keeps_empty_rows = options.values == "experts"
        self._repeated_lines = set(header.titles)
        self._names: list[str] | None = None
        if header.line is not None and _is_distinct_from_rows(header):
            self._repeated_lines.add(header.line.text)
            self._names = header.line.cells
        self._column_indices = {
            sanitize_name(name): column for column, name in enumerate(header.names)
        }
        # After a repeated header that differs: the cell index of each column, or -1.
        self._cell_indices: list[int] | None = None
        self._skipped = SkippedLines(lines.source_name, report) if options.stream else None
        self._has_explicit_columns = bool(options.columns or options.long)
        self._is_filtered = bool(options.where)
        self._sample_lines: list[str] = []
        self._skips_summaries = False
        self._open_row: tuple[str, int] | None = None

    def create_table(self, progress: Callable[[], float | None]) -> Table:
        """Return the Table, with column types inferred from a sample of the rows."""
        names = list(map(sanitize_name, self._header.names))
        first_row: list[str | None] = [None] * self._width
        cell_types: list[CellType] = ["unknown"] * self._width
        if self._header.first_row is not None:
            cells = [*self._header.first_row.cells, *[""] * self._width]
            first_row = [*cells[: self._width]]
            cell_types = list(map(classify_cell, first_row))
            lines = self._sample_lines = (
                [] if self._lines.is_live else self._lines.peek_sample(limits.SAMPLE_ROWS)
            )
            # If the rows differ only in their numbers, the first is as good as all of them.
            if "missing" in cell_types or len(set(strip_numbers("\n".join(lines)).split("\n"))) > 1:
                columns = zip(*self._split_sample(), strict=False)
                cell_types = list(map(infer_column_type, columns)) or cell_types
        source_name = self._lines.source_name
        self.table = Table(source_name, names, first_row, cell_types, self.read_blocks, progress)
        return self.table

    def _split_sample(self) -> Iterator[list[str]]:
        """Yield the sampled rows that have the table's width."""
        width, skipped = self._width, self._repeated_lines
        lines = (line for line in self._sample_lines if line not in skipped and line[:2] != "# ")
        for row in self._dialect.split_lines(lines):
            fits = len(row) >= width and not any(row[width:])
            if fits and row != self._names and not _IS_SUMMARY(row[0]):
                yield row[:width]

    def read_blocks(self, numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        """Yield blocks with the `numeric` columns as numbers and the `textual` columns as text."""
        lines, first = self._lines, self._header.first_row
        lines.stream.chunk_bytes = limits.get_chunk_bytes(self._width)
        if first is not None:
            self._infer_separator(first.cells, numeric)
            # In a column of steps or dates, "Total" is a footer. In a text column it may be a key.
            self._skips_summaries = 0 not in numeric and first.cell_types[0] in ("number", "other")

        def parse_bulk(chunk: bytes, line_count: int) -> dict[int, Any] | None:
            if self._open_row or self._cell_indices or not self._has_only_rows(chunk):
                return None
            return parse_chunk(
                chunk, line_count, self._header, numeric, textual, self._parser.separator
            )

        used, parser = [*numeric, *textual], self._parser
        for block in read_text_blocks(
            lines, self._width, used, parser, self._parse_rows, parse_bulk, self._skipped
        ):
            yield block
            self._report_separator()
        if self._open_row:
            raise make_unclosed_quote_error(lines.source_name, self._open_row[1])

    def _infer_separator(self, first_row: list[str], numeric: Sequence[int]) -> None:
        """Infer the decimal separator from the `numeric` columns of `first_row` and the sample."""
        delimiter = self._dialect.delimiter
        # --where may exclude the sampled rows, but semicolons leave 1.234 ambiguous without them.
        if not self._is_filtered or delimiter == ";":
            has_fractions = delimiter != "," or re.search('[."]', "".join(self._sample_lines))
            rows = chain([first_row], self._split_sample() if has_fractions else ())
            self._parser.infer_separator(row[c] for row in rows for c in numeric if c < len(row))
        self._sample_lines = []

    def _report_separator(self) -> None:
        """Report once that a decimal comma was inferred."""
        if not self._separator_reported and self._parser.separator == ",":
            self._separator_reported = True
            message = "read numbers with a decimal comma (see --decimal)."
            self._report(f"{self._lines.source_name}: {message}")

    def _has_only_rows(self, chunk: bytes) -> bool:
        """Return whether `chunk` has none of the other lines that pyarrow would take for rows."""
        if any(encode_text(line) + b"\n" in chunk for line in self._repeated_lines):
            return False
        starts = ["#|//|```|---|==="]
        if not self._keeps_empty_rows:
            starts.append(f'["\\s{re.escape(self._dialect.delimiter)}]+\n')
        if self._skips_summaries:
            starts.append(f'[" ]*(?i:{_SUMMARY})')
        any_start = f"(?:{'|'.join(starts)})".encode()
        return not (re.match(any_start, chunk) or re.search(b"\n" + any_start, chunk))

    def _split_rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[str, list[str], int]]:
        """Yield the text, cells and first line number of each row, joining quoted line breaks."""
        for line_number, line in lines:
            if self._open_row:
                line, line_number = f"{self._open_row[0]}\n{line}", self._open_row[1]
                self._open_row = None
            elif line[:2] in ("", "# ") or (
                line in self._repeated_lines and not self._cell_indices
            ):
                continue
            try:
                yield line, self._dialect.split_line(line), line_number
            except (OpenQuoteError, csv.Error) as error:
                if isinstance(error, csv.Error) or not is_within_row_limits(line):
                    raise make_unclosed_quote_error(self._lines.source_name, line_number) from None
                self._open_row = line, line_number

    def _parse_rows(self, lines: Iterator[tuple[int, str]]) -> Rows:
        """Yield the cells and line number of each data row in `lines`."""
        known_names = self._column_indices
        for line, cells, line_number in self._split_rows(lines):
            has_name = cells and (cells[0] in known_names or cells[-1] in known_names)
            if has_name and self._accept_repeated_header(cells, line_number):
                continue
            if len(cells) != self._width or cells[0][:1] in "#/`-=" or self._skipped:
                if self._skip_non_row(line, cells, line_number):
                    continue
                cells = self._normalize_row_width(line, cells, line_number)
            if self._is_data_row(cells, line_number):
                if self._cell_indices:
                    cells = [cells[index] if index >= 0 else "" for index in self._cell_indices]
                yield cells, line_number

    def _is_data_row(self, cells: list[str], line_number: int) -> bool:
        """Return False if `cells` are the header, an unused empty row, or a reported summary."""
        if self._skips_summaries and not cells[0].isdigit() and _IS_SUMMARY(cells[0]):
            location = f"{self._lines.source_name}, line {line_number}"
            self._report(f"{location}: skipped the summary row {quote_text(cells[0])}.")
            return False
        return cells != self._names and (self._keeps_empty_rows or any(cells))

    def _skip_non_row(self, line: str, cells: list[str], line_number: int) -> bool:
        """Return whether `line` is a comment or, with --stream, other text, which is counted."""
        is_prose = self._skipped and all(classify_cell(cell) == "word" for cell in cells)
        if len(cells) == self._width and not (is_prose and "number" in self.table.cell_types):
            # A line with numbers is a row with a label such as #12.
            return is_comment(line) and "number" not in map(classify_cell, cells)
        if line.isspace() or is_comment(line) or line in self._repeated_lines:
            return True
        if self._skipped and "number" not in map(classify_cell, cells[:1] + cells[-1:]):
            self._skipped.add_line(line_number, line)
            return True
        return False

    def _resembles_header(self, names: Collection[str], new: list[str], cell_count: int) -> bool:
        """Return whether `names` are `cell_count` distinct words, at most half of them `new`."""
        if self._names is None or not len(names) == cell_count >= max(2, 2 * len(new)):
            return False
        has_numbers = "number" in map(classify_cell, names)
        are_words = set(map(classify_cell, new)) <= {"word"}
        return are_words and not has_numbers and "number" in self.table.cell_types

    def _accept_repeated_header(self, cells: list[str], line_number: int) -> bool:
        """Return whether `cells` repeat the header, as after a restart, and remap the columns.

        The names may be reordered, and some may be missing or new.
        """
        indices = {sanitize_name(cell): index for index, cell in enumerate(cells)}
        new = [name for name in indices if name not in self._column_indices]
        if not self._resembles_header(indices, new, len(cells)):
            return False
        location = f"{self._lines.source_name}, line {line_number}"
        validate_decoded(" ".join(cells), location)
        if new and self.table.accepts_new_columns:
            for name in new:
                self._column_indices[name] = len(self.table.names)
                self.table.add_column(name, None, "unknown")
            raise ColumnsAdded(line_number)
        if new and not self._has_explicit_columns:
            warn_ignored_columns(location, new, self._report)
        if len(self._column_indices) < len(self.table.names):  # Some names repeat.
            return cells == self._names
        self._cell_indices = [indices.get(name, -1) for name in self._column_indices]
        self._width = len(cells)
        if self._cell_indices == list(range(len(self._header.names))) and not new:
            self._cell_indices = None
        return True

    def _normalize_row_width(self, line: str, cells: list[str], line_number: int) -> list[str]:
        """Return `cells` at the table's width if only empty cells differ, else raise an error."""
        if len(cells) == self._width:
            return cells
        if self._dialect.delimiter == " ":
            exact = self._dialect.split_each_delimiter(line)
            cells = exact if len(exact) == self._width else cells
        if not any(cell.strip() for cell in cells):
            return [""] * self._width
        if len(cells) >= self._width and not any(cell.strip() for cell in cells[self._width :]):
            return cells[: self._width]
        raise self._make_width_error(line, cells, line_number)

    def _make_width_error(self, line: str, cells: list[str], line_number: int) -> RecexpError:
        are_words, flags = all(classify_cell(cell) == "word" for cell in cells), []
        hint = "Leave a missing value empty, or pass --delimiter if the line is split wrongly."
        if len(cells) > self._width and are_words:
            hint = "If this is the header, remove the lines above it or begin them with #."
        elif len(cells) > self._width and self._dialect.delimiter == ",":
            hint = "A cell that holds a comma, as in 0,25, must be in quotes."
        elif self._skipped is None and len(cells) == 1 and are_words:
            hint, flags = "To skip such lines, pass --stream.", ["--stream"]
        location = f"{self._lines.source_name}, line {line_number}"
        widths = f"{len(cells)} cell(s) and the table has {self._width} column(s)"
        return RecexpError(f"{location}: {quote_text(line)} has {widths}. {hint}", flags)


def _is_distinct_from_rows(header: Header) -> bool:
    """Return whether a line equal to `header` cannot be a data row, as 0,1 can."""
    assert header.line is not None
    if not header.line.is_data or header.line.cells[0] == "":
        return True
    return header.first_row is not None and all(
        "." in cell for cell in header.first_row.cells if cell
    )
