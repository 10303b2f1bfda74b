"""Detect an input's format from its content, and open it as a Table."""

import io
import os
import re
from collections.abc import Mapping
from contextlib import ExitStack
from typing import NamedTuple
lazy import tempfile

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import EmptyInputError, RecexpError, UsageError
from recexp_cli.readers.formats.csv.body import read_delimited_table
from recexp_cli.readers.formats.sniff import detect_text_format
from recexp_cli.readers.limits import validate_decompressed_size
from recexp_cli.readers.parsing.table import Report, Table, reject_flags
from recexp_cli.readers.streams.compression import decompress_stream
from recexp_cli.readers.streams.lines import LineReader
from recexp_cli.readers.streams.source import ChunkStream, Source
lazy from recexp_cli.readers.formats import arrays
lazy from recexp_cli.readers.formats.arrow import ipc
lazy from recexp_cli.readers.formats.arrow.batches import read_batches_table
lazy from recexp_cli.readers.formats.arrow.parquet import open_parquet
lazy from recexp_cli.readers.formats.excel import read_excel_table
lazy from recexp_cli.readers.formats.json.document import read_document_table
lazy from recexp_cli.readers.formats.json.lines import JsonLinesReader
lazy from recexp_cli.readers.formats.printed.log import PrintedLogReader
lazy from recexp_cli.readers.streams.producer import ProducerLineReader

_PARQUET, _ARROW_FILE, _ARROW_STREAM = b"PAR1", b"ARROW1\0\0", b"\xff\xff\xff\xff"
_BINARY_FORMATS = {
    _PARQUET: "parquet",
    _ARROW_FILE: "arrow",
    _ARROW_STREAM: "arrow",
    b"\x93NUMPY": "numpy",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
}
_PICKLES = b"\x80\x02", b"\x80\x03", b"\x80\x04\x95", b"\x80\x05\x95"
_UNSUPPORTED_FORMATS = {
    b"\x89HDF": "an HDF5 file. Export the table as CSV or Parquet",
    b"SQLite format 3\0": "an SQLite database. Name MLflow's by its path, or export a table as CSV",
    b"FEA1\0": "a Feather version 1 file. Write it again as version 2",
    **dict.fromkeys(_PICKLES, "a Python pickle. Export the table as CSV or Parquet"),
    b"%PDF-": "a PDF document, not a table",
    b"\x89PNG": "an image, not a table",
    b"<!DOCTYPE": "a web page, not a table",
    b"<?xml": "an XML document. Export the table as CSV",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull",
}


class PartFileInfo(NamedTuple):
    """Information that a directory provides about one of its Parquet or Arrow files."""

    # Constant columns from the names of its partition directories.
    constants: Mapping[str, str | None] | None = None
    # Whether the bounds of its pandas RangeIndex apply to its rows.
    has_range: bool = True


def open_table(
    path: str,
    options: ReadOptions,
    report: Report,
    resources: ExitStack,
    part: PartFileInfo | None = None,
) -> Table:
    """Detect the format of `path` and return it as a Table. `resources` closes the file."""
    source = Source(path, resources)
    stream = decompress_stream(source.stream, source.name)
    binary_format = _detect_binary_format(stream, source.name)
    content = b""
    if binary_format in ("excel", "numpy"):
        content = _read_whole(stream, source.name, is_compressed=stream is not source.stream)
        if content.startswith(b"PK") and arrays.is_npz(content):
            binary_format = "numpy"
    _validate_flags(options, binary_format, source.name)
    if binary_format is None:
        return _read_text_table(stream, source, options, report)
    if binary_format == "excel":
        return _set_format("Excel", read_excel_table(content, source.name, options, report))
    if binary_format == "numpy":
        return _set_format("NumPy", arrays.read_numpy_table(content, source.name, report))
    if stream.peek_head(()).startswith(_ARROW_STREAM):
        batches = ipc.open_arrow_stream(stream, source.name, source.get_progress)
    else:
        if stream is not source.stream or source.live or path == "-":
            path = _spool_to_file(stream, source.name, resources)
        open_batches = open_parquet if binary_format == "parquet" else ipc.open_arrow_file
        batches = open_batches(path, source.name, resources)
    part = part or PartFileInfo()
    table = read_batches_table(source.name, batches, options.from_header, report, *part)
    return _set_format(binary_format.title(), table)


def _detect_binary_format(stream: ChunkStream, source_name: str) -> str | None:
    """Return the format that the magic bytes of `stream` indicate, or None for text."""
    head = stream.peek_head((*_BINARY_FORMATS, _PARQUET + b"\x15", *_UNSUPPORTED_FORMATS))
    if not head:
        raise EmptyInputError(f"{source_name} is empty: it has no header and no rows.")
    for magic_bytes, description in _UNSUPPORTED_FORMATS.items():
        if head.startswith(magic_bytes):
            raise RecexpError(f"{source_name} is {description}.")
    if head.startswith(_PARQUET) and re.match(rb"PAR1[\t\r\n -~]", head):
        return None  # A text header whose first name starts with PAR1.
    return next((name for magic, name in _BINARY_FORMATS.items() if head.startswith(magic)), None)


def _read_whole(stream: ChunkStream, source_name: str, is_compressed: bool) -> bytes:
    """Return all of `stream`. If it `is_compressed`, its size is limited."""
    content = io.BytesIO()
    for chunk in stream.read_chunks():
        content.write(chunk)
        if is_compressed:
            validate_decompressed_size(content.tell(), source_name)
    return content.getvalue()


def _validate_flags(options: ReadOptions, binary_format: str | None, source_name: str) -> None:
    """Raise an error if a flag in `options` contradicts `binary_format`, which is None for text."""
    if binary_format != "excel":
        reject_flags(options, f"{source_name}, which is not a workbook", "sheet")
    if binary_format is None and options.format not in _BINARY_FORMATS.values():
        return
    if binary_format is None or options.format not in (None, binary_format):
        actual = f"is {binary_format.title()}" if binary_format else "has another format"
        raise RecexpError(f"{source_name} {actual}: leave out --from {options.format}.")
    description = f"{source_name}, which is {binary_format.title()}"
    reject_flags(options, description, "encoding", "delimiter")
    if binary_format != "excel":
        reject_flags(options, description, "header", "decimal", "skip")


def _set_format(format_name: str, table: Table) -> Table:
    table.format = format_name
    return table


def _read_text_table(
    stream: ChunkStream, source: Source, options: ReadOptions, report: Report
) -> Table:
    """Return `stream` as a Table of JSON, printed log lines or delimited text."""
    if options.format == "tsv" and options.delimiter not in (None, "\t"):
        raise UsageError("--from tsv and --delimiter disagree. Pass only one of them.")
    is_live = source.live and not options.is_evaluated
    lines = LineReader(stream, source.name, options.encoding, is_live)
    if options.stream:
        lines = ProducerLineReader(stream, source, options.encoding, is_live, report)
    text_format = options.format
    if text_format in (None, "logfmt"):
        text_format = detect_text_format(lines, options)
    if text_format == "jsonl":
        reject_flags(options, f"{source.name}, which is JSON", "delimiter", "decimal", "skip")
        if table := read_document_table(lines, options):
            return _set_format("JSON", table)
        table = JsonLinesReader(lines, options, report).read_table(source.get_progress)
        return _set_format("JSON Lines", table)
    if text_format == "logfmt":
        description = f"{source.name}, which is printed lines"
        reject_flags(options, description, "delimiter", "header", "skip")
        table = PrintedLogReader(lines, options, report).read_table(source.get_progress)
        return _set_format("Printed lines", table)
    table = read_delimited_table(lines, options, report, source.get_progress)
    return _set_format("Delimited text", table)


def _spool_to_file(stream: ChunkStream, source_name: str, resources: ExitStack) -> str:
    """Copy `stream` to a temporary file and return its path, for formats that need to seek."""
    try:
        directory = tempfile.TemporaryDirectory(prefix="recexp-", ignore_cleanup_errors=True)
        path = os.path.join(resources.enter_context(directory), "input")
        with open(path, "wb") as copy:
            copy.writelines(stream.read_chunks())
    except OSError as error:
        raise RecexpError(
            f"Cannot copy {source_name} to a temporary file: {error.strerror}. "
            "Set TMPDIR to a directory with room."
        ) from error
    return path
