"""Convert bytes in any encoding and with any line ending to UTF-8 lines that end in LF.

Undecodable bytes pass through, as surrogates in a `str`, because they are harmless in a line that
is skipped. Readers call `validate_decoded` on the text that they use.
"""

import codecs
import json
import re
from collections.abc import Callable, Iterator

from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.limits import MAX_LINE_BYTES
from recexp_cli.readers.streams.source import ChunkStream

_BOMS = codecs.BOM_UTF8, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE, codecs.BOM_UTF32_LE
_MAX_LOOKAHEAD_BYTES = 4 * MAX_LINE_BYTES
_SAMPLE_BYTES = 1 << 17


def decode_text(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def encode_text(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def validate_decoded(text: str, location: str) -> None:
    """Raise RecexpError, naming `location`, if `text` contains an undecodable byte."""
    if not text.isascii() and (match := re.search("[\udc80-\udcff]", text)):
        excerpt = encode_text(text[max(0, match.start() - 20) : match.end() + 20])
        raise RecexpError(
            f"{location}: {excerpt.decode(errors='replace')!r} has the undecodable byte "
            f"0x{ord(match[0]) & 0xFF:02x}. Pass the file's --encoding, such as cp1252.",
            ["--encoding", "cp1252"],
        )


class LineReader:
    """Reads by line or by chunk, and tracks the number of the next line.

    `is_live` means that the writer may wait for a reply to each row, so reading ahead may deadlock.
    """

    def __init__(
        self, stream: ChunkStream, source_name: str, encoding: str | None, is_live: bool = False
    ) -> None:
        self.source_name = source_name
        self.stream = stream
        self.is_live = is_live
        self.line_number = 1
        self.chunk_line_count = 0  # The number of lines in the latest chunk.
        self._lacks_final_break = False
        self._buffer = b""
        self._offset = 0
        # An error found by reading ahead. It is raised after the lines that precede it.
        self._deferred_error: RecexpError | None = None
        self._chunks = self._split_at_line_ends(self._transcode_to_utf8(stream, encoding))

    @property
    def is_unterminated(self) -> bool:
        """Whether the last line of the input has been read, and had no line break."""
        return self._lacks_final_break and self._offset == len(self._buffer)

    def read_chunk(self) -> bytes:
        """Return all complete lines that are available, or b"" at the end of the input.

        A last line with no line break is a chunk of its own.
        """
        chunk, self._buffer, self._offset = self._buffer[self._offset :], b"", 0
        chunk = chunk or self._fetch_chunk()
        if self._lacks_final_break and (end := chunk.rfind(b"\n", 0, -1) + 1):
            chunk, self._buffer = chunk[:end], chunk[end:]
        self.chunk_line_count = chunk.count(b"\n")
        self.line_number += self.chunk_line_count
        return chunk

    def read_line(self) -> str | None:
        """Return the next line without its line break, or None at the end of the input."""
        if self._offset == len(self._buffer):
            self._buffer, self._offset = self._fetch_chunk(), 0
            if not self._buffer:
                return None
        start, self._offset = self._offset, self._buffer.index(b"\n", self._offset) + 1
        self.line_number += 1
        return decode_text(self._buffer[start : self._offset - 1])

    def peek_lines(self, may_block: Callable[[], bool] = lambda: True) -> Iterator[str]:
        """Yield the next lines without consuming them. Do not read while iterating.

        A live input is read beyond the buffered lines only while `may_block` returns True.
        """
        start = self._offset
        while start < len(self._buffer) or (
            (not self.is_live or may_block()) and self._extend_buffer()
        ):
            end = self._buffer.index(b"\n", start)
            yield decode_text(self._buffer[start:end])
            start = end + 1

    def peek_sample(self, max_count: int) -> list[str]:
        """Return up to `max_count` of the next lines of a file, or the buffered ones of a pipe."""
        while not self.is_live and len(self._buffer) - self._offset <= _SAMPLE_BYTES:
            if not self._extend_buffer():
                break
        sample = self._buffer[self._offset : self._offset + _SAMPLE_BYTES]
        return decode_text(sample).split("\n", max_count)[:-1]

    def unread_lines(self, lines: list[str]) -> None:
        """Push `lines` back, so that they are read next."""
        returned = encode_text("".join(line + "\n" for line in lines))
        self._buffer, self._offset = returned + self._buffer[self._offset :], 0
        self.line_number -= returned.count(b"\n")

    def map_lines(self, convert: Callable[[str], str]) -> None:
        """Replace each remaining line with the result of `convert`."""

        def convert_chunk(chunk: bytes) -> bytes:
            lines = decode_text(chunk).split("\n")[:-1]
            return encode_text("".join(convert(line) + "\n" for line in lines))

        self._buffer, self._offset = convert_chunk(self._buffer[self._offset :]), 0
        self._chunks = map(convert_chunk, self._chunks)

    def _fetch_chunk(self) -> bytes:
        if self._deferred_error:
            raise self._deferred_error
        return next(self._chunks, b"")

    def _extend_buffer(self) -> bool:
        """Append the next chunk to the buffer. Return False if there is none, or no room."""
        if len(self._buffer) > _MAX_LOOKAHEAD_BYTES:
            return False
        try:
            chunk = self._fetch_chunk()
        except RecexpError as error:
            self._deferred_error = error
            return False
        self._buffer += chunk
        return bool(chunk)

    def _transcode_to_utf8(self, stream: ChunkStream, encoding: str | None) -> Iterator[bytes]:
        head = stream.peek_head(_BOMS)
        detected = json.detect_encoding(head).removesuffix("-sig")
        encoding = _get_codec_name(encoding or detected)
        if head.startswith((*_BOMS, codecs.BOM_UTF16_LE)) and not encoding.startswith(detected):
            raise UsageError(f"{self.source_name} is marked as {detected}: leave out --encoding.")
        if encoding in ("utf-8", "utf-8-sig"):
            yield from stream.read_chunks()
            return
        try:
            yield from map(
                encode_text, codecs.iterdecode(stream.read_chunks(), encoding, "surrogateescape")
            )
        except UnicodeError as error:
            raise self._make_error(
                f"the text is not valid {encoding}. It is truncated, or needs another --encoding."
            ) from error

    def _split_at_line_ends(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Regroup `chunks` so that each ends with a complete line, and normalize breaks to LF."""
        partial_line = bytearray()
        after_return = False
        for chunk in filter(None, chunks):
            # A CR ends its line at once, so an LF that starts the next chunk is dropped.
            if after_return and chunk.startswith(b"\n"):
                chunk = chunk[1:]
            after_return = chunk.endswith(b"\r")
            if b"\r" in chunk:
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            # A chunk is shorter than the limit, so only its first line can exceed it.
            if len(partial_line) + len(chunk) > MAX_LINE_BYTES:
                self._validate_line_length(partial_line + chunk.partition(b"\n")[0])
            if end := chunk.rfind(b"\n") + 1:
                complete = b"".join((partial_line, memoryview(chunk)[:end]))
                partial_line.clear()
                yield from self._validate_text(complete)
            partial_line += chunk[end:]
        if last_line := bytes(partial_line).rstrip(b"\x1a"):  # DOS ended files with Ctrl-Z.
            for chunk in self._validate_text(last_line + b"\n"):
                self._lacks_final_break = True
                yield chunk

    def _validate_text(self, chunk: bytes) -> Iterator[bytes]:
        """Yield the lines of `chunk`, without byte order marks. Raise RecexpError at a NUL."""
        if not chunk.isascii():
            chunk = chunk.replace(codecs.BOM_UTF8, b"")
        if (offset := chunk.find(b"\0")) < 0:
            yield chunk
            return
        if end := chunk.rfind(b"\n", 0, offset) + 1:
            yield chunk[:end]
        raise self._make_error("this is binary data. If it is text, pass its --encoding.")

    def _validate_line_length(self, line: bytearray) -> None:
        if len(line) > MAX_LINE_BYTES:
            hint = " Write JSON with a row on each line." if line.startswith((b"[", b"{")) else ""
            limit = f"{MAX_LINE_BYTES >> 20} MB"
            raise self._make_error(f"the line is longer than the limit of {limit}.{hint}")

    def _make_error(self, message: str) -> RecexpError:
        """Return an error with `message`, located at the line after the buffered ones."""
        line_number = self.line_number + self._buffer.count(b"\n", self._offset)
        return RecexpError(f"{self.source_name}, line {line_number}: {message}")


def _get_codec_name(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except LookupError, ValueError:
        raise UsageError(
            f"--encoding {encoding!r} is not a known encoding. Try utf-8, utf-16 or cp1252."
        ) from None
    return codecs.lookup(encoding).name
