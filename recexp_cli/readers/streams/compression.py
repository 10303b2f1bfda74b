"""Decompress gzip, zstd, bzip2 and xz streams in chunks of bounded size."""

import io
import zlib
from collections.abc import Iterator
lazy import bz2
lazy import lzma
lazy from compression import zstd

from recexp_cli.errors import RecexpError
from recexp_cli.readers.limits import CHUNK_BYTES
from recexp_cli.readers.streams.source import ChunkStream

_CODECS = {
    b"\x1f\x8b": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    # A skippable frame, which pzstd puts first.
    **{bytes([first]) + b"\x2a\x4d\x18": "zstd" for first in range(0x50, 0x60)},
    b"\xfd7zXZ\x00": "xz",
    **{b"BZh%d1AY&SY" % level: "bzip2" for level in range(1, 10)},
}


def decompress_stream(stream: ChunkStream, source_name: str) -> ChunkStream:
    """Detect the codec from the magic bytes and return a decompressing stream, or else `stream`."""
    head = stream.peek_head(tuple(_CODECS))
    codec = next(
        (name for magic_bytes, name in _CODECS.items() if head.startswith(magic_bytes)), None
    )
    return stream if codec is None else ChunkStream(_decompress_chunks(stream, codec, source_name))


def _decompress_chunks(stream: ChunkStream, codec: str, source_name: str) -> Iterator[bytes]:
    try:
        yield from _decompress_gzip(stream) if codec == "gzip" else _decompress_file(stream, codec)
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        message = f"{source_name} is a truncated or damaged {codec} file ({error})."
        raise RecexpError(message) from error


def _decompress_gzip(stream: ChunkStream) -> Iterator[bytes]:
    """Yield the decompressed chunks of `stream`. Unlike gzip.open, this does not read ahead."""
    member = None
    for compressed in stream.read_chunks():
        filled = False
        while compressed or filled:
            if member is None:
                if not (compressed := compressed.lstrip(b"\0")):
                    break
                member = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
            if chunk := member.decompress(compressed, CHUNK_BYTES):
                yield chunk
            compressed, filled = member.unconsumed_tail, len(chunk) == CHUNK_BYTES
            if member.eof:
                compressed, member = member.unused_data, None
    if member is not None:
        raise EOFError("it ends early")


def _decompress_file(stream: ChunkStream, codec: str) -> Iterator[bytes]:
    file: io.BufferedIOBase
    if codec == "zstd":
        # zstd --long writes windows above the decoder's default limit of 128 MB.
        window = zstd.DecompressionParameter.window_log_max
        file = zstd.ZstdFile(stream, options={window: window.bounds()[1]})
    else:
        file = (lzma if codec == "xz" else bz2).open(stream)
    with file:
        yield from iter(lambda: file.read1(CHUNK_BYTES), b"")
