"""Prevents concurrent runs on one file."""

import os
from contextlib import suppress

from recexp_cli.files.system import is_still_named, try_lock

# The content of a lock file that recexp created. Any other file is the user's.
_MARKER = b"recexp lock\n"
_FLAGS = os.O_RDWR | getattr(os, "O_BINARY", 0)


class FileLock:
    """An exclusive lock on a separate file, because saving replaces the guarded file.

    A file that the user has at `path` is locked too, but is never changed or deleted.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        self._descriptor = -1
        self._is_creator = False

    def acquire(self) -> bool:
        """Acquire the lock without blocking. Return False if another run holds it."""
        while True:
            descriptor = self._open_file()
            try:
                if not try_lock(descriptor):
                    return False
                # The previous holder may have deleted the file between the open and the lock.
                if is_still_named(descriptor, self._path):
                    self._descriptor = os.dup(descriptor)
                    return True
            finally:
                os.close(descriptor)

    def _open_file(self) -> int:
        """Return a descriptor for the lock file, creating it with the marker if it is absent."""
        while True:
            with suppress(FileExistsError):
                descriptor = os.open(self._path, _FLAGS | os.O_CREAT | os.O_EXCL, 0o666)
                with suppress(OSError):  # A full disk must not prevent locking.
                    os.write(descriptor, _MARKER)
                    os.lseek(descriptor, 0, os.SEEK_SET)
                self._is_creator = True
                return descriptor
            self._is_creator = False
            try:
                return os.open(self._path, _FLAGS)
            except FileNotFoundError:  # Its holder has just deleted it, or it is a broken link.
                if os.path.islink(self._path):
                    raise

    def release(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor < 0:
            return
        is_ours = False
        with suppress(OSError):
            is_ours = is_still_named(descriptor, self._path) and (
                self._is_creator or os.read(descriptor, len(_MARKER) + 1) == _MARKER
            )
        # Windows cannot delete an open file. Elsewhere, another run could lock a closed one.
        if os.name != "posix":
            os.close(descriptor)
        if is_ours:
            with suppress(OSError):
                os.unlink(self._path)
        if os.name == "posix":
            os.close(descriptor)
