"""Selects the output format and compression from the file name and --to."""

import os
from typing import NamedTuple

from recexp_cli.errors import UsageError
from recexp_cli.text import escape_unprintable

FORMATS = ("csv", "tsv", "jsonl", "parquet", "arrow")
# A layout of the columns, in whichever format the file name selects.
HUB = "hub"

_EXTENSIONS = {name: name for name in FORMATS} | {
    "tab": "tsv",
    "ndjson": "jsonl",
    "pq": "parquet",
    "parq": "parquet",
    "arrows": "arrow",
    "feather": "arrow",
    "ipc": "arrow",
}
_COMPRESSIONS = {"gz": "gzip", "gzip": "gzip", "zst": "zstd", "zstd": "zstd"}
# CSV under one of these names would fail only later, in the program that opens it.
_UNSUPPORTED_EXTENSIONS = (
    "7z avro br bz2 db doc docx dta duckdb h5 hdf5 htm html jpeg jpg json lz4 lzma mat md nc npy "
    "npz numbers ods orc pdf pickle pkl png rar rda rdata rds sas7bdat sav sql sqlite sqlite3 svg "
    "tar tgz toml xls xlsb xlsm xlsx xml xz yaml yml zip"
)


class Format(NamedTuple):
    name: str
    compression: str | None
    extension: str

    @property
    def is_text(self) -> bool:
        return self.name not in ("parquet", "arrow")


def is_directory(path: str) -> bool:
    return path.endswith(("/", os.sep)) or (path != "-" and os.path.isdir(path))


def choose_format(path: str, requested: str | None) -> Format:
    """Return the format for `path`. `requested` is the value of --to."""
    if is_directory(path):
        return Format("parquet", None, "parquet")
    stem, extension = os.path.splitext(path.lower())
    compression = _COMPRESSIONS.get(extension[1:])
    extension = (os.path.splitext(stem)[1] if compression else extension)[1:]
    requested = None if requested == HUB else requested
    if requested is not None and requested not in FORMATS:
        raise UsageError(f"--to takes one of {', '.join(FORMATS)}, not {requested!r}.")
    if requested is None and extension in _UNSUPPORTED_EXTENSIONS.split():
        raise UsageError(
            f"Cannot write {escape_unprintable(path)}: .{extension} is not among the "
            "output formats. End "
            f"the name in one of .{', .'.join(FORMATS)}, or keep it and choose one with --to."
        )
    format = Format(requested or _EXTENSIONS.get(extension, "csv"), compression, extension)
    if compression and not format.is_text:
        raise UsageError(
            f"Cannot write {escape_unprintable(path)}: only text is compressed with {compression}. "
            f"End the name in .{format.name}, or use --to csv."
        )
    return format
