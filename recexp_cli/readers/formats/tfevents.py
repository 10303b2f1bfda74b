"""Read the scalars of a TensorBoard event file, a sequence of checksummed protocol buffers.

The field numbers are those of TensorFlow's event.proto, summary.proto and tensor.proto.
"""

import re
import struct
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import sanitize_name
from recexp_cli.readers.streams.directories import translate_read_errors

_STEP, _SUMMARY, _SESSION_LOG = 2, 5, 7  # of an Event
_TAG, _SIMPLE_VALUE, _TENSOR, _METADATA = 1, 2, 8, 9  # of a Summary.Value
_DTYPE, _SHAPE, _CONTENT = 1, 2, 4  # of a TensorProto
_START = 1
# Not a scalar, but yielded as one because it identifies the writer.
HYPERPARAMETERS = "_hparams_/session_start_info"
# For each numeric DataType: its struct format, and the field used if there is no content.
_DTYPES = {
    1: ("<f", 5),
    2: ("<d", 6),
    3: ("<i", 7),
    4: ("<B", 7),
    5: ("<h", 7),
    6: ("<b", 7),
    9: ("<q", 10),
    10: ("<?", 11),
    17: ("<H", 7),
    19: ("<e", 13),
    22: ("<I", 16),
    23: ("<Q", 17),
}
# A time, a step and one simple value, which is nearly every event that PyTorch writes.
_SIMPLE_EVENT = re.compile(
    rb"\x09.{8}(?:\x10(?P<step>[\x80-\xff]{0,8}[\0-\x7f]))?"
    rb"\x2a[\0-\x7f]\x0a[\0-\x7f]\x0a(?P<size>[\0-\x7f])(?P<tag>.*)\x15.{4}",
    re.DOTALL,
)
# Longer records are images, graphs and audio, which are not read, so need no checksum.
_MAX_VERIFIED_BYTES = 4096
_VERIFY_BATCH_SIZE = 8192


class Restart(NamedTuple):
    """The run resumed from `step`, which invalidates the values logged from that step on."""

    step: int


def read_start_time(path: str) -> float:
    """Return the wall time of the first event in `path`, or 0."""
    with translate_read_errors(path), open(path, "rb") as file:
        head = file.read(21)
    return float(struct.unpack("<d", head[13:])[0]) if len(head) == 21 and head[12] == 9 else 0.0


def read_events(
    path: str, on_truncated: Callable[[str], None]
) -> Iterator[tuple[str, int, float] | Restart]:
    """Yield the tag, step and value of each scalar. Call `on_truncated` if `path` ends early."""
    unchecked: list[tuple[bytes, int]] = []
    plugins: dict[bytes, bytes] = {}
    for record, offset in _read_records(path, on_truncated):
        try:
            scalars = list(_parse_event(record[:-4], plugins))
        except ValueError, LookupError, TypeError, struct.error:
            raise _make_corruption_error(path, offset) from None
        if scalars or len(record) <= _MAX_VERIFIED_BYTES:
            unchecked.append((record, offset))
        if len(unchecked) == _VERIFY_BATCH_SIZE:
            _validate_records(unchecked, path)
        yield from scalars
    _validate_records(unchecked, path)


def _read_records(path: str, on_truncated: Callable[[str], None]) -> Iterator[tuple[bytes, int]]:
    """Yield each record of `path` with its checksum, and its offset.

    A checksummed length precedes it.
    """
    with translate_read_errors(path), open(path, "rb") as file:
        size, offset = file.seek(0, 2), file.seek(0)
        while offset < size:
            head = file.read(12)
            length = _parse_length(head) if len(head) == 12 else size
            # A power failure may leave zeros in place of the last record.
            if length is None and (head + file.read()).strip(b"\0"):
                raise _make_corruption_error(path, offset)
            if length is None or offset + 16 + length > size:
                on_truncated(path)
                return
            yield file.read(length + 4), offset
            offset += 16 + length


_LENGTHS: dict[bytes, int] = {}


def _parse_length(head: bytes) -> int | None:
    """Return the record length in `head`, or None if its checksum is wrong."""
    if head not in _LENGTHS and _verify_checksums([head])[0]:
        _LENGTHS[head] = int.from_bytes(head[:8], "little")
    return _LENGTHS.get(head)


def _validate_records(records: list[tuple[bytes, int]], path: str) -> None:
    """Raise RecexpError if one of `records` has a wrong checksum, else clear the list."""
    if records and not (is_valid := _verify_checksums([record for record, _ in records])).all():
        raise _make_corruption_error(path, records[int(is_valid.argmin())][1])
    records.clear()


def _verify_checksums(records: list[bytes]) -> NDArray[np.bool_]:
    """Return a mask of the `records` whose last four bytes equal their masked CRC-32C."""
    lengths = np.array([len(record) - 4 for record in records])
    starts = np.cumsum(lengths + 4) - lengths - 4
    data = np.frombuffer(b"".join(records), np.uint8)
    sums = np.full(len(records), 0xFFFFFFFF, np.uint32)
    active = np.arange(len(records))
    for offset in range(lengths.max()):
        active = active[lengths[active] > offset]
        before = sums[active]
        sums[active] = (
            _build_crc_table()[(before ^ data[starts[active] + offset]) & 0xFF] ^ before >> 8
        )
    masked = (~sums >> 15 | ~sums << 17) + np.uint32(0xA282EAD8)
    stated = np.frombuffer(b"".join(record[-4:] for record in records), "<u4")
    return np.asarray(masked == stated)


@cache
def _build_crc_table() -> NDArray[np.uint32]:
    table = np.arange(256, dtype=np.uint32)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * np.uint32(0x82F63B78)
    return table


def _make_corruption_error(path: str, offset: int) -> RecexpError:
    return RecexpError(
        f"{sanitize_name(path)} is a damaged event file, from byte {offset:,}. Copy it "
        "again, or move it "
        "out of the directory."
    )


def _parse_event(
    record: bytes, plugins: dict[bytes, bytes]
) -> Iterator[tuple[str, int, float] | Restart]:
    """Yield the scalars and restarts in `record`. `plugins` maps tags to their plugin names."""
    if (simple := _SIMPLE_EVENT.fullmatch(record)) and simple["size"][0] == len(simple["tag"]):
        step = _parse_varint(simple["step"] or b"\0", 0)[0]
        yield simple["tag"].decode(errors="replace"), step, struct.unpack("<f", record[-4:])[0]
        return
    event = dict(_parse_fields(record))
    step = _to_signed(event.get(_STEP, 0))
    if _SESSION_LOG in event and dict(_parse_fields(event[_SESSION_LOG])).get(1) == _START:
        yield Restart(step)
    for _, entry in _parse_fields(event.get(_SUMMARY, b"")):
        value = dict(_parse_fields(entry))
        tag, number = bytes.decode(value.get(_TAG, b""), errors="replace"), None
        if _METADATA in value:  # Only the first value of a tag must have metadata.
            plugin = dict(_parse_fields(value[_METADATA])).get(1, b"")
            plugins[value.get(_TAG, b"")] = dict(_parse_fields(plugin)).get(1, b"")
        if _SIMPLE_VALUE in value:
            (number,) = struct.unpack("<f", value[_SIMPLE_VALUE])
        elif _TENSOR in value and plugins.get(value.get(_TAG, b""), b"") in (b"", b"scalars"):
            number = _parse_scalar(dict(_parse_fields(value[_TENSOR])))
        if number is None and tag == HYPERPARAMETERS:
            number = 0.0
        if number is not None:
            yield tag, step, number


def _parse_scalar(tensor: dict[int, Any]) -> float | None:
    """Return the value of `tensor` if it has one numeric element, else None."""
    sizes = [
        dict(_parse_fields(axis)).get(1, 0) for _, axis in _parse_fields(tensor.get(_SHAPE, b""))
    ]
    if tensor.get(_DTYPE) not in _DTYPES or any(size != 1 for size in sizes):
        return None
    struct_format, field = _DTYPES[tensor[_DTYPE]]
    payload = tensor.get(_CONTENT) or tensor.get(field)
    if payload is None:
        return 0.0
    if tensor.get(_CONTENT) or struct_format in ("<f", "<d"):
        return float(struct.unpack(struct_format, payload)[0])
    integer = payload if isinstance(payload, int) else _parse_varint(payload, 0)[0]
    # A varint holds the value's bits, sign-extended to 64.
    return float(struct.unpack_from(struct_format, integer.to_bytes(8, "little"))[0])


def _parse_fields(message: bytes) -> Iterator[tuple[int, Any]]:
    """Yield the number and the integer or bytes value of each field in `message`."""
    offset, end = 0, len(message)
    while offset < end:
        key, offset = _parse_varint(message, offset)
        if (wire := key & 7) == 0:
            number, offset = _parse_varint(message, offset)
            yield key >> 3, number
            continue
        length, offset = (
            _parse_varint(message, offset) if wire == 2 else ({1: 8, 5: 4}[wire], offset)
        )
        if (offset := offset + length) > end:
            raise ValueError
        yield key >> 3, message[offset - length : offset]


def _parse_varint(message: bytes, offset: int) -> tuple[int, int]:
    """Return the varint at `offset` in `message`, and the offset after it."""
    if (number := message[offset]) < 0x80:
        return number, offset + 1
    number = 0
    for count in range(10):
        number |= (message[offset + count] & 0x7F) << 7 * count
        if message[offset + count] < 0x80:
            return number % (1 << 64), offset + count + 1
    raise ValueError


def _to_signed(number: int) -> int:
    return number - (1 << 64) if number >> 63 else number
