"""List the files in a directory or matched by a glob."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
lazy from glob import glob
lazy from urllib.parse import unquote

from recexp_cli.data.times.parsed_time import compute_natural_key
from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import is_glob, sanitize_name

PART_SUFFIXES = (".parquet", ".parq", ".pq", ".arrow", ".feather")


@contextmanager
def translate_read_errors(name: str) -> Iterator[None]:
    """Convert OSError to a RecexpError that names the input `name`."""
    try:
        yield
    except OSError as error:
        raise RecexpError(
            f"Cannot read {sanitize_name(name)}: {error.strerror or error}."
        ) from error


def expand_globs(paths: Sequence[str]) -> tuple[str, ...]:
    """Expand the globs in `paths`, which Windows shells do not.

    An existing path is never a glob.
    """
    expanded_paths: list[str] = []
    for path in paths:
        if is_glob(path) and not os.path.lexists(path):
            expanded_paths += sorted(glob(path, recursive=True)) or [path]
        else:
            expanded_paths.append(path)
    return tuple(expanded_paths)


def list_files(
    directory: str, is_excluded: Callable[[str], bool] = lambda name: name.startswith(".")
) -> list[str]:
    """Return the files under `directory` in natural order, following each link once."""
    files: list[str] = []
    seen: set[str] = set()
    pending = deque([directory])
    while pending:
        parent = pending.popleft()
        if (real := os.path.realpath(parent)) in seen:
            continue
        seen.add(real)
        with translate_read_errors(parent), os.scandir(parent) as entries:
            for entry in entries:
                if is_excluded(entry.name):
                    continue
                if not entry.is_dir():
                    files.append(entry.path)
                # Visited last, so that a directory is listed under its real name.
                elif entry.is_symlink():
                    pending.append(entry.path)
                else:
                    pending.appendleft(entry.path)
    return sorted(files, key=compute_natural_key)


def has_magic_bytes(path: str, magic_bytes: bytes | tuple[bytes, ...]) -> bool:
    """Return whether `path` starts with `magic_bytes`.

    A pipe, readable only once, is not opened.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        return False
    with translate_read_errors(path), open(path, "rb") as file:
        return file.read(64).startswith(magic_bytes)


def parse_partition(directory: str, path: str) -> dict[str, str | None]:
    """Return the Hive partition columns, such as run=alpha, of `path` under `directory`."""
    levels = (level.partition("=") for level in os.path.relpath(path, directory).split(os.sep)[:-1])
    return {
        unquote(name): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for name, sign, value in levels
        if sign
    }
