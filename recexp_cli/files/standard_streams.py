"""The standard streams of the process."""

import os
import sys

_MAX_SYMLINKS = 40

_data_descriptor = 1


def reserve_stdout() -> None:
    """Reserve standard output for data, and redirect all later printing to standard error."""
    global _data_descriptor
    if _data_descriptor != 1:
        return
    # The duplicate must not reuse the descriptor of a closed standard stream.
    for descriptor, flags in enumerate((os.O_RDONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, flags)
    if sys.stdout is not None:
        sys.stdout.flush()
    _data_descriptor = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = sys.stderr


def resolve_descriptor(path: str) -> int | None:
    """Return the descriptor that `path` names, as "-", /dev/stdout or /dev/fd/3 do, or None."""
    if path == "-":
        return _data_descriptor
    for _ in range(_MAX_SYMLINKS):
        directory, name = os.path.split(path)
        if name.isdecimal() and os.path.realpath(directory) == os.path.realpath("/dev/fd"):
            return _data_descriptor if name == "1" else int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(directory, os.readlink(path))
    return None


def is_terminal(path: str) -> bool:
    descriptor = resolve_descriptor(path)
    return path == "/dev/tty" if descriptor is None else os.isatty(descriptor)
