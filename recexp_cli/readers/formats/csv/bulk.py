"""Parse delimited text with pyarrow, unless the result could differ from the Python parser's."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.csv
lazy import pyarrow.compute as pc

from recexp_cli.readers.formats.csv.dialect import Dialect
from recexp_cli.readers.formats.csv.header import Header
from recexp_cli.readers.parsing.arrow_arrays import normalize_array
from recexp_cli.readers.parsing.numbers import MISSING_SPELLINGS

# Until the decimal separator is known, this unused character restricts parsing to integers.
_NO_SEPARATOR = "\x01"
# NaN is not null: in a training log it indicates divergence.
_NULL_VALUES = [spelling for spelling in MISSING_SPELLINGS if "nan" not in spelling.lower()]


def parse_chunk(
    chunk: bytes,
    line_count: int,
    header: Header,
    numeric: Sequence[int],
    textual: Sequence[int],
    decimal_separator: str | None,
) -> dict[int, Any] | None:
    """Return the `numeric` and `textual` columns of `chunk`, or None to use the Python parser."""
    dialect, width = header.dialect, len(header.names)
    if not _can_split(chunk, dialect):
        return None
    cell_count = max(width, len(header.first_row.cells) if header.first_row else 0)
    extra = range(width, cell_count)  # Cells after a trailing delimiter, which must be empty.
    types = dict.fromkeys(map(str, numeric), pa.float64())
    types |= dict.fromkeys(map(str, (*textual, *extra)), pa.string())
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(chunk),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(cell_count))),
                use_threads=False,
                block_size=len(chunk) + 1,
            ),
            pyarrow.csv.ParseOptions(delimiter=dialect.delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NULL_VALUES,
                decimal_point=decimal_separator or _NO_SEPARATOR,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != line_count:  # Blank lines, or line breaks inside cells.
        return None
    (batch,) = table.combine_chunks().to_batches()
    columns = dict(zip(map(int, types), batch.columns, strict=True))
    columns |= {column: _normalize_cells(columns[column], dialect) for column in (*textual, *extra)}
    return None if any(columns[column].null_count < line_count for column in extra) else columns


def _can_split(chunk: bytes, dialect: Dialect) -> bool:
    """Return whether pyarrow splits `chunk` into the same cells as `dialect` does."""
    if not dialect.delimiter.isascii():
        return False
    if dialect.delimiter == " " and (b"\t" in chunk or not chunk.isascii()):
        return False
    if b'"' not in chunk:
        return True
    last_line = chunk[chunk.rfind(b"\n", 0, -1) + 1 :]
    is_padded = dialect.padded and dialect.delimiter != " "
    return not is_padded and last_line.count(b'"') % 2 == 0


def _normalize_cells(array: Any, dialect: Dialect) -> Any:
    """Return the text `array` with padding trimmed and empty strings as null."""
    if dialect.padded and array.type == pa.string():
        array = pc.utf8_trim(array, " \t")
    return normalize_array(array)
