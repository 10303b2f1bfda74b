"""Detects and describes the reasons why a file cannot be written."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager

from recexp_cli.errors import RecexpError
from recexp_cli.files.protection import validate_replaceable
from recexp_cli.files.standard_streams import resolve_descriptor
from recexp_cli.text import escape_unprintable

_HINTS = {
    errno.ENOSPC: "Free some space, or write elsewhere.",
    errno.ENOENT: "Create the directory first, or write elsewhere.",
    errno.EISDIR: "Name a file inside it, or add --append for a history in parts.",
    errno.EACCES: "Check the permissions of the file and its directory, or write elsewhere.",
}


def describe_path(path: str) -> str:
    """Return the name of the output `path` for use in a message."""
    return "standard output" if path == "-" else escape_unprintable(path) or "''"


@contextmanager
def convert_os_errors(path: str) -> Iterator[None]:
    """Convert any OSError but BrokenPipeError to a RecexpError that names `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        hint = _HINTS.get(error.errno or 0, "")
        message = f"Cannot write {describe_path(path)}: {error.strerror}. {hint}"
        raise RecexpError(message.rstrip()) from error


def stat_if_exists(path: str) -> os.stat_result | None:
    """Return the status of `path`, or None if it does not exist."""
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def is_bind_mounted(file: str) -> bool:
    """Return whether `file` is on a different mount from its directory, as in a container."""
    if not hasattr(os, "statvfs") or not os.path.exists(file):
        return False
    mounts = {
        (os.stat(path).st_dev, os.statvfs(path).f_flag) for path in (file, os.path.dirname(file))
    }
    return len(mounts) > 1


def is_parent_writable(file: str) -> bool:
    """Return whether a file can be created in the directory of `file`."""
    return os.access(os.path.dirname(file), os.W_OK | os.X_OK)


def check_writable(path: str, is_state: bool = False) -> None:
    """Raise the error that writing to `path` would raise, without modifying anything.

    Only content that `is_state` may replace a saved state.
    """
    if resolve_descriptor(path) is not None:
        return
    with convert_os_errors(path):
        status = stat_if_exists(path)
        if status is not None:
            _raise_unless(not stat.S_ISDIR(status.st_mode), errno.EISDIR)
            if stat.S_ISREG(status.st_mode):
                validate_replaceable(path, is_state)
            _raise_unless(os.access(path, os.W_OK), errno.EACCES)
        if status is None or stat.S_ISREG(status.st_mode):
            file = os.path.realpath(path)
            has_directory = bool(os.path.basename(path)) and os.path.isdir(os.path.dirname(file))
            _raise_unless(has_directory, errno.ENOENT)
            _raise_unless(is_parent_writable(file) or is_bind_mounted(file), errno.EACCES)


def _raise_unless(condition: bool, code: int) -> None:
    """Raise the OSError with number `code` unless `condition` is true."""
    if not condition:
        raise OSError(code, os.strerror(code))
