"""The framing of a state file: version, checksum and header. docs/production.md describes it."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import ExitStack
from io import BufferedRandom, BufferedReader
from typing import Any, NamedTuple

from recexp_cli.engine.persistence.blocks import SavedBlocks
from recexp_cli.engine.snapshot import BlobStore
from recexp_cli.errors import RecexpError
from recexp_cli.files import Destination
from recexp_cli.files.protection import STATE_MAGIC
lazy from recexp_cli.engine.persistence import format_1

VERSION = 3
_FIRST_LINE = b"%b%d\n" % (STATE_MAGIC, VERSION)
# `read_header` skips the checksum of a larger file, which `read_state` verifies afterwards anyway.
_MAX_BYTES_VERIFIED_TWICE = 1 << 22


class SavedState(NamedTuple):
    version: int  # 0 if there is no file
    checksum: str
    header: dict[str, Any]
    blobs: BlobStore


NO_STATE = SavedState(0, "", {}, BlobStore())


def make_state_error(path: str, reason: str) -> RecexpError:
    return RecexpError(f"the state file {path} {reason}")


def make_damaged_error(path: str) -> RecexpError:
    return make_state_error(
        path, "is damaged; restore it from a backup, or delete it to start afresh"
    )


def read_state(path: str, stack: ExitStack, header_only: bool = False) -> SavedState:
    """Return the content of the state file `path`, or NO_STATE if it does not exist.

    Blocks are read on demand, so the file stays open until `stack` is closed.
    """
    try:
        return parse_state(stack.enter_context(open(path, "rb")), path, header_only)
    except FileNotFoundError:
        return NO_STATE
    except (OSError, ValueError) as error:
        if reason := getattr(error, "strerror", None):
            raise make_state_error(path, f"cannot be read: {reason}") from error
        raise make_damaged_error(path) from error


def read_header(path: str) -> dict[str, Any]:
    """Return the header of the state file `path` without locking it, or {} if it does not exist."""
    with ExitStack() as stack:
        return read_state(path, stack, header_only=True).header


def parse_state(
    file: BufferedReader | BufferedRandom, path: str, header_only: bool = False
) -> SavedState:
    """Return the content of the open state `file`. Errors name it as `path`."""
    first_line = file.readline(64)
    digits = first_line.removeprefix(STATE_MAGIC).strip()
    if not first_line.startswith(STATE_MAGIC) or not digits.isdigit():
        raise make_state_error(path, "is damaged, or not one of recexp's; name another --state")
    if (version := int(digits)) > VERSION:
        reason = f"has format version {version}, from a later recexp; upgrade recexp"
        raise make_state_error(path, reason)
    checksum, start, blocks = file.readline(80).strip().decode(), file.tell(), SavedBlocks(file)
    if not header_only or blocks.file_size <= _MAX_BYTES_VERIFIED_TWICE or version <= 1:
        if version < 1 or hashlib.file_digest(file, "sha256").hexdigest() != checksum:
            raise make_damaged_error(path)
        file.seek(start)
    if version == 1:
        return SavedState(1, checksum, format_1.read_header(body := file.read()), BlobStore(body))
    header, blobs = dict(json.loads(file.readline())), BlobStore()
    if not header_only:
        blobs = BlobStore(file.read(header.get("bytes", -1)))
        blobs.blocks = blocks.scan_offsets()
    return SavedState(version, checksum, header, blobs)


def frame_state(body: bytes) -> bytes:
    """Return the content of a state file with `body`."""
    return b"%b%b\n%b" % (_FIRST_LINE, hashlib.sha256(body).hexdigest().encode(), body)


def write_state(chunks: Iterable[bytes], destination: Destination) -> str:
    """Write the version, the checksum and `chunks` to `destination`, and return the checksum."""
    checksum = hashlib.sha256()
    destination.write(_FIRST_LINE + b"0" * 2 * checksum.digest_size + b"\n")
    for chunk in chunks:
        checksum.update(chunk)
        destination.write(chunk)
        destination.start_syncing()
    destination.overwrite_bytes(len(_FIRST_LINE), checksum.hexdigest().encode())
    return checksum.hexdigest()
