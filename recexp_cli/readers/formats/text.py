"""Read the body of a text format: small chunks with Python, large regular ones with pyarrow."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from recexp_cli.diagnostics import DataError
from recexp_cli.errors import RecexpError
from recexp_cli.readers import limits
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.blocks import ColumnBlock, make_line_locator, make_row_blocks
from recexp_cli.readers.parsing.numbers import NumberParser
from recexp_cli.readers.parsing.table import Block, ColumnsAdded, Report
from recexp_cli.readers.streams.lines import LineReader, decode_text, validate_decoded
from recexp_cli.text import format_count

# The cells and the line number of each row.
type Rows = Iterator[tuple[Sequence[str], int]]


class SkippedLines:
    """Counts the lines of an input that are not rows."""

    def __init__(self, source_name: str, report: Report) -> None:
        self._source_name, self.report = source_name, report
        self._count, self._first = 0, ""

    def add_line(self, line_number: int, line: str) -> None:
        if not line.strip():
            return
        self._count += 1
        self._first = self._first or f"line {line_number}, {quote_text(line)}"
        if line.startswith("==> ") and line.endswith(" <=="):
            message = f"{self._source_name}, line {line_number}: tail has mixed several files here."
            hint = "Give each its own input: <(tail -f -n +1 FILE)."
            self.report(DataError("layout", f"{message} {hint}"))

    def report_total(self) -> None:
        if self._count:
            count = format_count(self._count, "line")
            self.report(f"{self._source_name}: skipped {count} with no values, from {self._first}.")


def read_text_blocks(
    lines: LineReader,
    width: int,
    used_columns: Sequence[int],
    parser: NumberParser,
    parse_rows: Callable[[Iterator[tuple[int, str]]], Rows],
    parse_bulk: Callable[[bytes, int], dict[int, Any] | None] | None,
    skipped: SkippedLines | None = None,
) -> Iterator[Block]:
    """Yield the blocks of `lines`. `parse_rows` defines the format: it splits lines into cells.

    `parse_bulk` returns the columns of a chunk, or None if they could differ from `parse_rows`. In
    both, `parser` parses cells that are not plain numbers. With `skipped`, the input may contain
    other lines and may end in the middle of a line.
    """
    bytes_read = 0
    while chunk := lines.read_chunk():
        line_count = lines.chunk_line_count
        first = lines.line_number - line_count
        bytes_read += len(chunk)
        is_decodable = chunk.isascii() or _is_utf8(chunk)
        is_bulk = is_decodable and limits.should_parse_in_bulk(line_count, bytes_read)
        if parse_bulk and is_bulk and (columns := parse_bulk(chunk, line_count)):
            format_location = make_line_locator(lines.source_name, first)
            yield ColumnBlock(columns, line_count, format_location, parser)
            continue
        texts = decode_text(chunk[:-1]).split("\n")
        rows = parse_rows(enumerate(texts, first))
        if not is_decodable:
            rows = validate_rows(rows, used_columns, lines.source_name)
        try:
            yield from make_row_blocks(rows, width, lines.source_name, parser)
        except ColumnsAdded as added:
            lines.unread_lines(texts[added.line - first :])
            raise
        except RecexpError:
            if skipped is None or not lines.is_unterminated:
                raise
            skipped.add_line(first, texts[0])
        else:
            if skipped and lines.is_unterminated:
                message = "has no line break. If its writer was killed, it is cut short."
                skipped.report(f"{lines.source_name}, line {first} {message}")
    if skipped is not None:
        skipped.report_total()


def validate_rows(rows: Rows, columns: Sequence[int], source_name: str) -> Rows:
    """Yield `rows`, raising RecexpError at an undecodable byte in one of `columns`."""
    for cells, line_number in rows:
        for column in columns:
            validate_decoded(cells[column], f"{source_name}, line {line_number}")
        yield cells, line_number


def _is_utf8(chunk: bytes) -> bool:
    try:
        chunk.decode()
    except UnicodeDecodeError:
        return False
    return True
