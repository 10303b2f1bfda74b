"""Input size limits, set far above real use, and chunk and batch sizes."""

import itertools
import sys

from recexp_cli.errors import RecexpError

MAX_COLUMNS = 100_000
MAX_LINE_BYTES = 16 << 20
MAX_CELL_LINES = 1_000
MAX_TITLE_LINES = 100
MAX_PREAMBLE_LINES = 10_000
MAX_LOOKAHEAD_LINES = 5_000
MAX_PIVOTED_CELLS = 100_000_000
MAX_SHEET_CELLS = 10_000_000
# These apply to formats that are held in memory whole.
MAX_DECOMPRESSED_BYTES = 1 << 30
MAX_DOCUMENT_BYTES = 256 << 20

# The first rows, from which column types, the decimal separator and the schema are inferred, and
# against which a live pipe is checked.
SAMPLE_ROWS = 4096

CHUNK_BYTES = 1 << 20
# The round loop releases the GIL about fifty times per batch, so batches are large.
_TEXT_CHUNK_BYTES = 3 << 20
_ENGINE_BATCH_CELLS = 480_000
# Below these, importing pyarrow and calling it cost more than they save.
BULK_AFTER_BYTES = 200_000
BULK_LINES = 200
_BULK_AFTER_CHUNKS, _python_chunk_counter = 30, itertools.count()
_BATCH_CELLS = 160_000
_MAX_WIDE_CELLS = 1 << 20
_MAX_BATCH_ROWS = 32_768


def validate_decompressed_size(byte_count: int, source_name: str) -> None:
    """Raise RecexpError if `byte_count` exceeds MAX_DECOMPRESSED_BYTES."""
    if byte_count > MAX_DECOMPRESSED_BYTES:
        raise RecexpError(
            f"{source_name} decompresses to more than the limit of "
            f"{MAX_DECOMPRESSED_BYTES >> 20:,} MB for a format that is held in memory. "
            "Save it as CSV or Parquet."
        )


def get_batch_rows(column_count: int) -> int:
    """Return the number of rows in a parsed batch of `column_count` columns."""
    return max(1, min(_MAX_BATCH_ROWS, _BATCH_CELLS // max(1, column_count)))


def get_engine_batch_rows(column_count: int) -> int:
    """Return the number of rows in a batch of `column_count` columns passed to the engine."""
    return max(1, min(_MAX_BATCH_ROWS, _ENGINE_BATCH_CELLS // max(1, column_count)))


def get_chunk_bytes(column_count: int) -> int:
    """Return the read size in bytes for text with `column_count` columns."""
    return min(max(_TEXT_CHUNK_BYTES, column_count << 13), 8 * CHUNK_BYTES)


def get_columnar_batch_rows(column_count: int) -> int:
    """Return the batch size for a source with a fixed cost for each of `column_count` columns."""
    return max(
        128, get_batch_rows(column_count), min(1024, _MAX_WIDE_CELLS // max(1, column_count))
    )


def should_parse_in_bulk(line_count: int, bytes_read: int) -> bool:
    """Return whether to parse a chunk of `line_count` lines with pyarrow.

    Its import is repaid by an input with enough `bytes_read`, or by many shorter inputs.
    """
    if line_count < BULK_LINES:
        return False
    is_cheap = bytes_read > BULK_AFTER_BYTES or "pyarrow" in sys.modules
    return is_cheap or next(_python_chunk_counter) >= _BULK_AFTER_CHUNKS
