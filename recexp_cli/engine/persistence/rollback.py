"""Undoes the learning of a line that was read while it was still being written.

A last line with no line break can be complete or truncated, so it is learned like any other. The
state then also stores a snapshot of itself from before that line, and where each input ended. If a
later run finds that the line has grown, it resumes from the snapshot. That loses no row, because
it requires every input to still have the bytes that were read.
"""

import mmap
import os
import re
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from recexp_cli.engine.snapshot import BlobStore
from recexp_cli.files.overlap import list_visible_files

_TAIL_BYTES = 256
# Text that ends neither in a line break nor in the bracket that completes a JSON value.
_UNTERMINATED = re.compile(rb"[^\x00-\x08]*[^\x00-\x08\r\n\]}]")


class InputEnd(NamedTuple):
    size: int
    checksum: int  # of the last _TAIL_BYTES
    is_unterminated: bool


def _read_end(path: str, size: int | None = None) -> tuple[InputEnd, bytes]:
    """Return the end of the first `size` bytes of the file `path`, and the byte after them."""
    tail = next_byte = b""
    # A mapping does not move the offset of a redirected standard input.
    with (
        suppress(OSError, ValueError),
        open(0 if path == "-" else path, "rb", closefd=path != "-") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        size = len(content) if size is None else size
        tail, next_byte = content[max(size - _TAIL_BYTES, 0) : size], content[size : size + 1]
    return InputEnd(size or 0, zlib.crc32(tail), bool(_UNTERMINATED.fullmatch(tail))), next_byte


class Rollback:
    """The ends of the files and directories `paths`, which must not be pipes, and the snapshot."""

    def __init__(self, paths: Iterable[str]) -> None:
        self._ends = {
            file if file == "-" else os.path.realpath(file): _read_end(file)[0]
            for path in paths
            for file in (list_visible_files(path) if os.path.isdir(path) else [path])
        }
        self.snapshot: bytes | None = None  # a complete state file

    @property
    def file_count(self) -> int:
        return len(self._ends)

    def is_needed(self) -> bool:
        """Return whether there is no snapshot yet, and a line that was read may be incomplete."""
        return self.snapshot is None and any(
            end.is_unterminated or self._is_being_written(path) for path, end in self._ends.items()
        )

    def _is_being_written(self, path: str) -> bool:
        """Return whether `path` has grown during this run, other than by whole lines."""
        old_end, new_end = self._ends[path], _read_end(path)[0]
        return new_end.size > old_end.size and (old_end.is_unterminated or new_end.is_unterminated)

    def load_snapshot(self, section: Mapping[str, Any], blobs: BlobStore) -> bytes | None:
        """Return the snapshot in the header's `section` if the run must resume from it.

        If a last line is still unterminated, keep the snapshot for a later run instead.
        """
        has_grown, is_undecided = section["grew"], False
        for path, fields in section["inputs"].items():
            if path not in self._ends:
                return None
            end, next_byte = _read_end(path, fields[0])
            if list(end) != fields:
                return None
            has_grown |= end.is_unterminated and next_byte not in (b"", b"\r", b"\n")
            is_undecided |= end.is_unterminated and not next_byte
        snapshot = bytes(blobs.get_bytes(section["state"]))
        self.snapshot = snapshot if is_undecided and not has_grown else None
        return snapshot if has_grown else None

    def serialize_snapshot(self, blobs: BlobStore) -> dict[str, Any]:
        """Return the header keys for the snapshot, whose bytes are appended to `blobs`."""
        if self.snapshot is None:
            return {}
        # Where a file grew during the run, the last byte that was read is unknown.
        grew = any(map(self._is_being_written, self._ends))
        state = blobs.put_bytes(self.snapshot + bytes(-len(self.snapshot) & 7))
        state[1] = state[0] + len(self.snapshot)
        return {"rollback": {"inputs": self._ends, "grew": grew, "state": state}}
