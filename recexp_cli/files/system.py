"""File operations that differ between Linux, macOS and Windows."""

import errno
import os
import stat
import sys
from contextlib import suppress
lazy import fcntl
lazy import msvcrt
lazy import select

WRITE_FLAGS = os.O_WRONLY | getattr(os, "O_BINARY", 0)


def write_all(descriptor: int, data: bytes | memoryview) -> None:
    written = 0
    while written < len(data):
        try:
            written += os.write(descriptor, memoryview(data)[written:] if written else data)
        except BlockingIOError:  # The parent process made the pipe non-blocking.
            select.select([], [descriptor], [])
        except OSError as error:
            is_invalid = sys.platform == "win32" and error.errno == errno.EINVAL
            if is_invalid and stat.S_ISFIFO(os.fstat(descriptor).st_mode):
                # Windows reports a closed reader as EINVAL.
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            raise


def sync_file(descriptor: int) -> None:
    if sys.platform == "darwin":
        # On macOS, fsync leaves the data in the drive's cache. Not every file system supports
        # F_FULLFSYNC.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_directory(directory: str) -> None:
    # Windows and some network file systems cannot open or sync a directory.
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)


def try_lock(descriptor: int) -> bool:
    """Lock `descriptor` without blocking, and return False if another process holds the lock.

    The system releases the lock if its holder is killed.
    """
    try:
        if sys.platform == "win32":
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError, PermissionError:
        return False
    return True


def is_still_named(descriptor: int, path: str) -> bool:
    """Return whether `path` still refers to the file open as `descriptor`."""
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except FileNotFoundError:
        return False
