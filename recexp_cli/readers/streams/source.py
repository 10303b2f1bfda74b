"""Read the bytes of a file or a pipe as soon as they are available."""

import io
import os
import select
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

from recexp_cli.errors import RecexpError
from recexp_cli.readers.limits import CHUNK_BYTES
from recexp_cli.readers.names import sanitize_name
from recexp_cli.readers.streams.directories import translate_read_errors

_PIPE_READ_BYTES = 1 << 16
# A read this large indicates a fast writer, so more data is probably available.
_BUSY_PIPE_BYTES = 4096


def get_source_name(path: str) -> str:
    """Return the name of the input `path` for messages."""
    return "standard input" if path == "-" else sanitize_name(path)


def may_block(path: str) -> bool:
    """Return whether reading `path` may block.

    It is not opened, since a FIFO can be read only once.
    """
    try:
        mode = (os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)).st_mode
    except OSError, ValueError, AttributeError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


class ChunkStream(io.RawIOBase):
    """An iterator of byte chunks, with lookahead and a raw file interface for decompressors."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._buffer = b""
        self.chunk_bytes = CHUNK_BYTES  # The reader of a wide table raises it to get enough rows.

    def peek_head(self, prefixes: tuple[bytes, ...]) -> bytes:
        """Return the first bytes, blocking for more while they could become one of `prefixes`."""
        while len(head := self._buffer) < max(map(len, prefixes), default=0) and any(
            prefix != head and prefix.startswith(head) for prefix in prefixes
        ):
            if not (more := next(self._chunks, b"")):
                break
            self._buffer += more
        return self._buffer

    def read_chunks(self) -> Iterator[bytes]:
        if self._buffer:
            buffered, self._buffer = self._buffer, b""
            yield buffered
        yield from self._chunks

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        buffered = self._buffer or next(self._chunks, b"")
        size = min(len(buffer), len(buffered))
        buffer[:size], self._buffer = buffered[:size], buffered[size:]
        return size


class RecordedPipe(str):
    """The path of a pipe, which can be opened again because what was read from it is recorded."""

    _chunks: list[bytes]
    _unread: Iterator[bytes]
    _is_recording: bool

    def __new__(cls, path: str, reads_ahead: bool = False) -> RecordedPipe:
        """With `reads_ahead`, the first read takes the whole pipe, which releases its writer."""

        def read_chunks() -> Iterator[bytes]:
            with ExitStack() as resources:
                chunks = Source(str(path), resources).stream.read_chunks()
                yield from list(chunks) if reads_ahead else chunks

        pipe = super().__new__(cls, path)
        pipe._chunks, pipe._unread, pipe._is_recording = [], read_chunks(), True
        return pipe

    def replay_chunks(self) -> Iterator[bytes]:
        """Yield the recorded chunks, and then those that follow in the pipe."""
        yield from list(self._chunks)
        # A plain loop, because `yield from` would close the pipe when a reader stops early.
        while chunk := next(self._unread, b""):
            if self._is_recording:
                self._chunks.append(chunk)
            yield chunk

    def stop_recording(self) -> None:
        """Record no more, so the reader that comes next, or that is under way, is the last."""
        self._is_recording = False

    def copy(self) -> RecordedPipe:
        """Return a pipe that ends with what has been read so far."""
        pipe = RecordedPipe(self)
        pipe._chunks, pipe._unread = self._chunks, iter(())
        return pipe


class Source:
    """One input, opened once and closed with `resources`."""

    def __init__(self, path: str, resources: ExitStack) -> None:
        self.name = get_source_name(path)
        self.live = may_block(path)
        self._bytes_read = 0
        self._size = 0
        if isinstance(path, RecordedPipe):
            self.stream = ChunkStream(path.replay_chunks())
            return
        with translate_read_errors(self.name):
            self._file = self._open_file(path, resources)
        self.stream = ChunkStream(self._read_chunks())

    def _open_file(self, path: str, resources: ExitStack) -> Any:
        if path != "-":
            file = resources.enter_context(io.FileIO(path))
        elif sys.stdin is None:
            raise OSError("it is closed")
        else:
            try:
                file = io.FileIO(sys.stdin.fileno(), closefd=False)
            except io.UnsupportedOperation:
                return sys.stdin.buffer
        self._size = os.fstat(file.fileno()).st_size
        if self.live and sys.platform == "linux":
            import fcntl

            # A larger pipe buffer lets a fast writer fill whole chunks.
            with suppress(OSError):
                fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, CHUNK_BYTES)
        return file

    def get_progress(self) -> float | None:
        """Return the fraction of the input read, or None for a pipe."""
        return None if self.live or not self._size else min(1.0, self._bytes_read / self._size)

    def _read_chunks(self) -> Iterator[bytes]:
        try:
            while (
                chunk := self._read_pipe()
                if self.live
                else self._file.read(self.stream.chunk_bytes)
            ):
                self._bytes_read += len(chunk)
                yield chunk
        except OSError as error:
            if error.errno is None:  # Raised by a signal handler, not by the read.
                raise
            raise RecexpError(f"Cannot read {self.name}: {error.strerror}.") from error

    def _read_pipe(self) -> bytes:
        """Block until the pipe has data, and return up to about one chunk of it."""
        while (
            data := self._file.read(_PIPE_READ_BYTES)
        ) is None:  # The pipe was left non-blocking.
            select.select([self._file], [], [])
        first: bytes = data
        if len(first) < _BUSY_PIPE_BYTES:
            return first
        pieces, size = [first], len(first)
        target_size = self.stream.chunk_bytes
        while (
            size < target_size
            and self._is_readable()
            and (piece := self._file.read(_PIPE_READ_BYTES))
        ):
            pieces.append(piece)
            size += len(piece)
        return b"".join(pieces)

    def _is_readable(self) -> bool:
        try:
            return bool(select.select([self._file], [], [], 0)[0])
        except OSError, ValueError:  # Windows does not support select on pipes.
            return False
