"""Read a sheet of a workbook (xlsx, xlsm, xlsb, xls or ods) by converting it to delimited text.

Titles, totals and the header are thus found as in CSV, and line numbers equal row numbers.
"""

import csv
import datetime
import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import batched
from typing import Any, NamedTuple

lazy import python_calamine as calamine

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.formats import workbook_scan
from recexp_cli.readers.formats.csv.body import read_delimited_table
from recexp_cli.readers.limits import get_batch_rows, validate_decompressed_size
from recexp_cli.readers.names import (
    ColumnFinder,
    format_names,
    quote_argument,
    quote_text,
    sanitize_name,
)
from recexp_cli.readers.parsing.table import Block, Report, Table
from recexp_cli.readers.streams.lines import LineReader
from recexp_cli.readers.streams.source import ChunkStream

# Has the form of a spreadsheet error, so it is no evidence for its column's type.
_UNCALCULATED = "#UNCALCULATED!"
_ONE_SHEET = (
    " Sheets are never joined, and --sheet does not apply to --actuals. If each holds a model or "
    "the outcomes, put them in one table, with a column for each and a row for each time and "
    "series (see --by)."
)


class _Sheet(NamedTuple):
    name: str
    rows: list[list[Any]]
    uncalculated: list[workbook_scan.Position]


def read_excel_table(
    content: bytes, source_name: str, options: ReadOptions, report: Report
) -> Table:
    """Return the selected sheet of the workbook `content` as a Table."""
    name, rows, uncalculated = _select_sheet(content, source_name, options.sheet, report)
    source_name = f"{source_name}, sheet {quote_text(name)}"
    margin = min(map(_count_leading_blanks, rows), default=0)
    cell_classes = {(column, type(cell)) for row in rows for column, cell in enumerate(row)}
    if any(cell_class is calamine.CellError for _, cell_class in cell_classes):
        report(f"{source_name} has error cells, such as #DIV/0!. They are read as missing.")
    # A date column has one format, without a time if all values are at midnight.
    timed = {column for column, cell_class in cell_classes if cell_class is datetime.datetime}
    written_count = 0

    def encode_rows() -> Iterator[bytes]:
        nonlocal written_count
        for batch in batched(rows, get_batch_rows(len(rows[0]) if rows else 1), strict=False):
            text = io.StringIO()
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            for row in batch:
                cells = [_format_cell(cell, c in timed, options) for c, cell in enumerate(row)]
                writer.writerow(cells[margin:] if any(cells) else [])
            written_count += len(batch)
            yield text.getvalue().encode(errors="replace")

    lines = LineReader(ChunkStream(encode_rows()), source_name, "utf-8")
    table = read_delimited_table(
        lines, replace(options, format="tsv"), report, lambda: written_count / max(1, len(rows))
    )
    _reject_uncalculated(table, {column - margin for _, column in uncalculated})
    return table


def _reject_uncalculated(table: Table, formula_columns: set[int]) -> None:
    """Make `table` raise RecexpError when a formula with no value in `formula_columns` is read."""
    read_unchecked = table.read_blocks
    message = (
        "a formula was never calculated, so it has no value. Open the workbook in Excel or "
        "LibreOffice and save it, or write values in place of the formulas."
    )
    if _UNCALCULATED in table.names:
        raise RecexpError(f"{table.source_name}, header: {message}")

    def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        checked = sorted(formula_columns.intersection([*numeric, *textual]))
        for block in read_unchecked(numeric, [*textual, *checked]):
            for column in checked:
                if _UNCALCULATED in (texts := block.get_texts(column)):
                    location = block.format_location(texts.index(_UNCALCULATED))
                    name = quote_text(table.names[column])
                    raise RecexpError(f"{location}, column {name}: {message}")
            yield block

    table.read_blocks = read_blocks


def _select_sheet(
    content: bytes, source_name: str, sheet_name: str | None, report: Report
) -> _Sheet:
    """Return the sheet `sheet_name`, or else the only visible sheet with numbers."""
    book, archive = _open_workbook(content, source_name)
    chosen = _list_sheets(book, source_name, sheet_name)
    # Only one sheet is kept in memory: the first of the highest rank.
    best, best_rank, best_names = None, -1, list[str]()
    for name in chosen:
        with _translate_calamine_errors(source_name):
            sheet = _read_sheet(book, archive, name, source_name)
        has_numbers = any(type(cell) in (int, float) for row in sheet.rows for cell in row)
        if (rank := bool(sheet.rows) + has_numbers) > best_rank:
            best, best_rank, best_names = sheet, rank, [name]
        elif rank == best_rank > 0:
            best_names.append(name)
        del sheet
    if best is None:
        raise RecexpError(f"{source_name} has no visible sheet. Name one with --sheet.")
    if len(best_names) > 1:
        raise UsageError(
            f"{source_name} has several sheets: {format_names(best_names, 40)}. Choose one, as in "
            f"--sheet {quote_argument(best.name)}.{_ONE_SHEET}",
            ["--sheet", best.name],
        )
    if len(chosen) > 1:
        report(f"{source_name}: of {format_names(chosen)}, only one has a table (see --sheet).")
    return best


def _list_sheets(book: Any, source_name: str, sheet_name: str | None) -> list[str]:
    """Return the worksheets of `book` that match `sheet_name`, or the visible ones for None."""
    sheets = [
        sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    if sheet_name is None:
        return [
            sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible
        ]
    names = [sheet.name for sheet in sheets]
    if indices := ColumnFinder(names, source_name).find_by_name(sheet_name):
        return [names[index] for index in indices]
    hint = _ONE_SHEET * ("," in sheet_name or "*" in sheet_name)
    message = f"has no sheet {quote_text(sheet_name)}. It has {format_names(names, 40)}.{hint}"
    raise UsageError(f"{source_name} {message}")


def _open_workbook(content: bytes, source_name: str) -> tuple[Any, zipfile.ZipFile | None]:
    """Return `content` opened by calamine and, unless it is an xls file, as a zip archive."""
    is_zip = content.startswith(b"PK")
    if is_zip and b"xl/" not in content and b"content.xml" not in content:
        raise RecexpError(f"{source_name} is a zip archive, or a truncated Excel workbook.")
    try:
        load_workbook = calamine.load_workbook
    except ImportError:
        hint = "To read it: pip install python-calamine"
        raise RecexpError(f"{source_name} is an Excel workbook. {hint}") from None
    with _translate_calamine_errors(source_name):
        archive = zipfile.ZipFile(io.BytesIO(content)) if is_zip else None
        # calamine streams the sheets of xlsx and xlsb files, which have a limit of their own.
        members = archive.infolist() if archive else []
        size = sum(info.file_size for info in members if "/worksheets/" not in info.filename)
        validate_decompressed_size(size, source_name)
        return load_workbook(io.BytesIO(content)), archive


def _read_sheet(book: Any, archive: zipfile.ZipFile | None, name: str, source_name: str) -> _Sheet:
    """Return the sheet `name` of `book`, with merged cells filled and formulas marked."""
    is_ods = archive is not None and "content.xml" in archive.namelist()
    uncalculated = workbook_scan.scan_sheet(archive, name, source_name) if archive else []
    sheet = book.get_sheet_by_name(name, load_merged_cells=not is_ods)
    last_row, last_column = sheet.end or (0, 0)
    workbook_scan.validate_cell_count((last_row + 1) * (last_column + 1), source_name)
    rows = sheet.to_python(False, preserve_errors=True)
    for row, column in uncalculated:
        rows += ([] for _ in range(row + 1 - len(rows)))
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = _UNCALCULATED
    width = max(map(len, rows), default=0)
    for cells in rows:
        cells += [""] * (width - len(cells))
    merges = workbook_scan.find_ods_merges(archive, name) if archive and is_ods else None
    for (top, left), (bottom, right) in sheet.merged_cell_ranges if merges is None else merges:
        value = rows[top][left] if top < len(rows) and left < width else ""
        # Text merged across columns is a title or a heading, and stays in its first column.
        end = min(width, 1 + (left if isinstance(value, str) else right))
        for cells in rows[top : bottom + 1]:
            cells[left:end] = [value] * (end - left)
    return _Sheet(name, rows, uncalculated)


@contextmanager
def _translate_calamine_errors(source_name: str) -> Iterator[None]:
    """Convert calamine's errors to a RecexpError that names `source_name`."""
    try:
        yield
    except KeyboardInterrupt, SystemExit, RecexpError, MemoryError:
        raise
    except BaseException as error:  # A Rust panic does not derive from Exception.
        reason = sanitize_name(str(error))[:120]
        raise RecexpError(
            f"{source_name} is a damaged or locked Excel workbook ({reason}). "
            "Save it again with no password, or as CSV."
        ) from error


def _count_leading_blanks(row: list[Any]) -> int:
    return next((column for column, cell in enumerate(row) if cell != ""), len(row))


def _format_cell(cell: Any, has_time: bool, options: ReadOptions) -> str:
    if isinstance(cell, str):
        return sanitize_name(cell)
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", options.decimal or ".")
    if isinstance(cell, calamine.CellError):
        return ""
    return f"{cell} 00:00:00" if has_time and type(cell) is datetime.date else str(cell)
