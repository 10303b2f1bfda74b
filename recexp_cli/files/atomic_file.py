"""A temporary file that replaces its target when it is complete."""

import errno
import os
import re
import stat
import time
from contextlib import suppress
lazy import tempfile

from recexp_cli.files.system import WRITE_FLAGS, is_still_named, sync_file, try_lock, write_all
from recexp_cli.files.write_errors import is_parent_writable

_NAME_PATTERN = r"(?s)\.(.*)\.[0-9a-f]{12}\.recexp\.tmp"
_MAX_STEM_LENGTH = 50
_SECONDS_PER_DAY = 24 * 60 * 60
_COPY_BYTES = 1 << 20
# Rename errors for a bind-mounted file, or another user's file in a sticky directory.
_CANNOT_RENAME = (errno.EBUSY, errno.EXDEV, errno.EPERM)


class AtomicFile:
    """A temporary file for `file`, locked so that other runs can tell it from an abandoned one."""

    def __init__(self, file: str, old: os.stat_result | None) -> None:
        self.file = file
        directory, stem = os.path.dirname(file), os.path.basename(file)[:_MAX_STEM_LENGTH]
        self._is_in_target_directory = is_parent_writable(file)
        if not self._is_in_target_directory:
            directory = tempfile.gettempdir()
        _remove_abandoned(directory, stem)
        self._lock_descriptor = -1
        while True:
            self.path = os.path.join(directory, f".{stem}.{os.urandom(6).hex()}.recexp.tmp")
            mode = 0o666 if old is None else 0o600
            self.descriptor = os.open(self.path, WRITE_FLAGS | os.O_CREAT | os.O_EXCL, mode)
            if self._acquire_lock():
                break
            os.close(self.descriptor)
        if old is not None and self._is_in_target_directory:
            self._copy_permissions(old)

    def _acquire_lock(self) -> bool:
        """Lock the temporary file. Return False if another run deleted it as abandoned first."""
        # Windows needs no lock, because it cannot delete an open file.
        if os.name == "posix":
            with suppress(OSError):  # Without lock support, nothing is deleted either.
                if not (try_lock(self.descriptor) and is_still_named(self.descriptor, self.path)):
                    return False
                self._lock_descriptor = os.dup(self.descriptor)
        return True

    def _copy_permissions(self, old: os.stat_result) -> None:
        """Give the temporary file the owner, group and mode in `old`, where permitted."""
        # Only root can change the owner, and some file systems have no owners or modes.
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError, AttributeError):
                os.fchown(self.descriptor, owner, group)
        with suppress(OSError):
            os.chmod(self.path, stat.S_IMODE(old.st_mode))

    def replace_target(self) -> int:
        """Replace the target file, and return a descriptor for appending to it.

        `descriptor` must be closed first, because Windows cannot rename an open file.
        """
        # Open before the rename where possible, in case another process then replaces the file.
        append_descriptor = (
            os.open(self.path, WRITE_FLAGS | os.O_APPEND) if os.name == "posix" else -1
        )
        try:
            if self._try_rename():
                self._release_lock()
                if append_descriptor >= 0:
                    return os.dup(append_descriptor)
            else:
                self._copy_in_place()
                self.discard_file()
            return os.open(self.file, WRITE_FLAGS | os.O_APPEND)
        finally:
            if append_descriptor >= 0:
                os.close(append_descriptor)

    def _try_rename(self) -> bool:
        """Rename the temporary file to the target, and return False if that is not possible."""
        try:
            if self._is_in_target_directory:
                os.replace(self.path, self.file)
        except OSError as error:
            if error.errno not in _CANNOT_RENAME:
                raise
            return False
        return self._is_in_target_directory

    def _copy_in_place(self) -> None:
        """Overwrite the target.

        It is extended first, so a full disk leaves the old bytes intact.
        """
        old_size, new_size = os.path.getsize(self.file), os.path.getsize(self.path)
        target = os.open(self.file, WRITE_FLAGS)
        try:
            try:
                self._copy_range(target, old_size, new_size)
                sync_file(target)
            except OSError:
                os.ftruncate(target, old_size)
                raise
            self._copy_range(target, 0, min(old_size, new_size))
            os.ftruncate(target, new_size)
            sync_file(target)
        finally:
            os.close(target)

    def _copy_range(self, target: int, start: int, stop: int) -> None:
        """Copy the bytes from `start` to `stop` to the descriptor `target`."""
        with open(self.path, "rb") as source:
            os.lseek(target, source.seek(start), os.SEEK_SET)
            for offset in range(start, stop, _COPY_BYTES):
                write_all(target, source.read(min(_COPY_BYTES, stop - offset)))

    def discard_file(self) -> None:
        """Delete the temporary file and release its lock."""
        with suppress(OSError):
            os.unlink(self.path)
        self._release_lock()

    def _release_lock(self) -> None:
        descriptor, self._lock_descriptor = self._lock_descriptor, -1
        if descriptor >= 0:
            with suppress(OSError):
                os.close(descriptor)


def _remove_abandoned(directory: str, stem: str) -> None:
    """Delete the unlocked temporary files in `directory`.

    Those of a target other than `stem` are kept for a day, because a lock held on another machine
    may be invisible.
    """
    with suppress(OSError):
        for name in os.listdir(directory):
            if name.endswith(".tmp") and (match := re.fullmatch(_NAME_PATTERN, name)):
                with suppress(OSError):
                    _remove_if_unlocked(
                        os.path.join(directory, name), 0 if match[1] == stem else _SECONDS_PER_DAY
                    )


def _remove_if_unlocked(path: str, idle_seconds: int) -> None:
    """Delete `path` if it is unlocked and has been unmodified for `idle_seconds`."""
    status = os.lstat(path)
    is_recent = idle_seconds and time.time() - status.st_mtime < idle_seconds
    if is_recent or not stat.S_ISREG(status.st_mode):
        return
    if os.name != "posix":
        os.unlink(path)
        return
    descriptor = os.open(path, WRITE_FLAGS)
    try:
        if try_lock(descriptor):
            os.unlink(path)
    finally:
        os.close(descriptor)
