"""Detects outputs that would overwrite an input or another output."""

import os
import stat
from collections.abc import Iterator, Mapping, Sequence

from recexp_cli.errors import UsageError
from recexp_cli.files.standard_streams import resolve_descriptor

# A file with one of these suffixes would be read as a part file of the directory's table.
_PART_SUFFIXES = (".parquet", ".parq", ".pq", ".arrow", ".feather")
_HIDDEN_PREFIXES = (".", "_")


def validate_no_overlap(inputs: Sequence[str], outputs: Mapping[str, str]) -> None:
    """Raise UsageError if one of `outputs` is among `inputs`, or is another output.

    `outputs` maps flags to paths. "-" is a standard stream, which can be a redirected file.
    """
    owners = {_identify_file(0 if path == "-" else path): ("an input", path) for path in inputs}
    for flag, path in outputs.items():
        descriptor = resolve_descriptor(path)
        identity = _identify_file(path if descriptor is None else descriptor)
        if identity is None:
            continue
        output_name = "standard output" if path == "-" else f"{flag} {path}"
        owner, other = owners.setdefault(identity, (flag, path))
        # Two redirected streams, as with 2>&1, are written sequentially in place.
        is_shared = owner in outputs and None not in (descriptor, resolve_descriptor(other))
        if owner != flag and not is_shared:
            other_name = "standard input" if other == "-" else other
            if owner in outputs and other == "-":
                owner = "standard output"
            elif other != path:
                owner += f" ({other_name})"
            raise UsageError(f"{output_name} is also {owner}; give it a file of its own")
        for directory in filter(os.path.isdir, inputs):
            if _is_read_with_directory(directory, path, identity, list(outputs.values())):
                raise UsageError(
                    f"{output_name} is inside the input {directory}, and would be read with it; "
                    "write it outside that directory"
                )


def _identify_file(file: str | int) -> object:
    """Return a key shared by all names of `file`, or None if it is not a regular file."""
    try:
        status = os.stat(file)
    except OSError:
        return None if isinstance(file, int) else os.path.normcase(os.path.realpath(file))
    if not stat.S_ISREG(status.st_mode):
        return None
    if not status.st_ino:  # Some network drives have no inode numbers.
        return None if isinstance(file, int) else os.path.normcase(os.path.realpath(file))
    return status.st_dev, status.st_ino


def _is_read_with_directory(
    directory: str, path: str, identity: object, outputs: list[str]
) -> bool:
    """Return whether `path` is or would be in `directory`, with the suffix of an input there."""
    names = []
    # The file exists, possibly behind a link or a redirection.
    if not isinstance(identity, str):
        names = [file for file in list_visible_files(directory) if _identify_file(file) == identity]
    file, root = os.path.realpath(path), os.path.join(os.path.realpath(directory), "")
    if path != "-" and file.startswith(root):
        is_hidden = any(
            part.startswith(_HIDDEN_PREFIXES) for part in file[len(root) :].split(os.sep)
        )
        names += [] if is_hidden else [path]
    if not names:
        return False
    output_identities = {identity, *map(_identify_file, outputs)}
    suffixes = {
        _get_suffix(file)
        for file in list_visible_files(directory)
        if _identify_file(file) not in output_identities
    }
    return not suffixes or any(_get_suffix(name) in (*suffixes, *_PART_SUFFIXES) for name in names)


def _get_suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def list_visible_files(directory: str) -> Iterator[str]:
    """Yield the paths of the non-hidden files under `directory`."""
    for parent, subdirectories, files in os.walk(directory):
        subdirectories[:] = [
            name for name in subdirectories if not name.startswith(_HIDDEN_PREFIXES)
        ]
        yield from (
            os.path.join(parent, name) for name in files if not name.startswith(_HIDDEN_PREFIXES)
        )
