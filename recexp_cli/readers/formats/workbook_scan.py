"""Read from a workbook's XML what calamine does not report.

That is a sheet's size before it is loaded, its uncalculated formulas, and ODS merged cells.
"""

import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from recexp_cli.errors import RecexpError
from recexp_cli.readers import limits

# The row and column, counted from 0.
type Position = tuple[int, int]

_FILLED_CELL_COLUMN = re.compile(rb'c r="([A-Z]{1,3})\d++"[^>/]*+>')
_FILLED_CELL_ROW = re.compile(rb'.*c r="[A-Z]{1,3}(\d++)"[^>/]*+>', re.DOTALL)
# A formula with no value. A formula of type "str" may have calculated the empty string.
_FORMULA = rb'<c r="([A-Z]+)(\d+)"(?: s="\d+"| t="n")*+><f[^>]*+(?:(?<=/)>|>[^<]*+</f>)%s</c>'
_NO_VALUE = rb"(?:<v ?/>|<v></v>)?"
_MIN_XLSB_CELL_BYTES = 14
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def validate_cell_count(cell_count: int, source_name: str) -> None:
    """Raise RecexpError if `cell_count` exceeds MAX_SHEET_CELLS."""
    if cell_count > limits.MAX_SHEET_CELLS:
        raise RecexpError(
            f"{source_name} exceeds the limit of {limits.MAX_SHEET_CELLS:,} cells in a sheet, "
            "counted from A1 to its last row and column. Save it as CSV or Parquet."
        )


def scan_sheet(archive: zipfile.ZipFile, sheet_name: str, source_name: str) -> list[Position]:
    """Return the uncalculated formulas of sheet `sheet_name`. Raise RecexpError if it is too large.

    calamine allocates the sheet's whole bounding box, and aborts the process if that fails.
    """
    if "xl/workbook.xml" not in archive.namelist():
        sizes = (info.file_size for info in archive.infolist() if info.filename.endswith(".bin"))
        validate_cell_count(max(sizes, default=0) // _MIN_XLSB_CELL_BYTES, source_name)
        return []
    workbook = archive.read("xl/workbook.xml")
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to recalculate on load.
    has_placeholders = b'fullCalcOnLoad="1"' in workbook
    formula = re.compile(_FORMULA % (b"(?:<v>0</v>|)" * has_placeholders + _NO_VALUE))
    cell_count, row_count, column_count = 0, 0, 0
    positions: list[Position] = []
    for xml in _read_rows(archive, _find_sheet_path(archive, workbook, sheet_name)):
        cell_count += xml.count(b"</c>") + xml.count(b":c>")
        if last_row := _FILLED_CELL_ROW.match(xml):
            row_count = int(last_row[1])
            columns = map(_parse_column, set(_FILLED_CELL_COLUMN.findall(xml)))
            column_count = max(column_count, 1 + max(columns))
        validate_cell_count(max(cell_count, row_count * column_count), source_name)
        if b"<f" in xml:
            positions += ((int(row) - 1, _parse_column(c)) for c, row in formula.findall(xml))
    return positions


def _find_sheet_path(archive: zipfile.ZipFile, workbook: bytes, sheet_name: str) -> str:
    """Return the member of `archive` that holds sheet `sheet_name` of the `workbook` XML."""
    sheets = ElementTree.fromstring(workbook).iterfind(".//{*}sheet")
    attributes = next(sheet.attrib for sheet in sheets if sheet.get("name") == sheet_name)
    link_id = next(value for key, value in attributes.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    return "xl/" + target.removeprefix("/").removeprefix("xl/")


def _read_rows(archive: zipfile.ZipFile, path: str) -> Iterator[bytes]:
    """Yield the XML of `path` in chunks that end at the end of a row, where there is one."""
    remainder = b""
    with archive.open(path) as file:
        while chunk := file.read(limits.CHUNK_BYTES):
            end = chunk.rfind(b"row>") + 1 or len(chunk)
            yield remainder + chunk[:end]
            remainder = chunk[end:]


def _parse_column(letters: bytes) -> int:
    """Return the index of the column with `letters`: 0 for A, and 26 for AA."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def find_ods_merges(archive: zipfile.ZipFile, sheet_name: str) -> list[tuple[Position, Position]]:
    """Return the first and last cell of each merged range in the ODS sheet `sheet_name`."""
    if b"-spanned=" not in (xml := archive.read("content.xml")):
        return []

    def get_count(element: ElementTree.Element, name: str) -> int:
        return int(element.get(f"{_ODS_TABLE}number-{name}", 1))

    tables = ElementTree.fromstring(xml).iter(f"{_ODS_TABLE}table")
    table = next(table for table in tables if table.get(f"{_ODS_TABLE}name") == sheet_name)
    ranges, row = [], 0
    for cells in table.iter(f"{_ODS_TABLE}table-row"):
        column = 0
        for cell in cells:
            height, width = get_count(cell, "rows-spanned"), get_count(cell, "columns-spanned")
            if height * width > 1:
                ranges.append(((row, column), (row + height - 1, column + width - 1)))
            column += get_count(cell, "columns-repeated")
        row += get_count(cells, "rows-repeated")
    return ranges
