"""An output path, which can refer to a file, a pipe, a device or a standard stream."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from recexp_cli.files.atomic_file import AtomicFile
from recexp_cli.files.standard_streams import resolve_descriptor
from recexp_cli.files.system import WRITE_FLAGS, sync_directory, sync_file, write_all
from recexp_cli.files.write_errors import check_writable, convert_os_errors, stat_if_exists


class Destination:
    """An unbuffered output. A file is written under a temporary name and then renamed.

    With `follow`, a file that does not exist yet is written directly, for `tail -f`. Otherwise it
    gets the permissions of the file `template`, if given. A closed reader raises BrokenPipeError,
    and any other failure raises RecexpError.
    """

    def __init__(
        self, path: str, follow: bool = False, is_state: bool = False, template: str | None = None
    ) -> None:
        check_writable(path, is_state)
        self.path = path
        self._descriptor = -1
        self._size = self._advised = 0
        self._file: str | None = None  # The real path, unless this is a stream or device.
        self._atomic_file: AtomicFile | None = None
        self._is_synced = self._is_directory_synced = False
        with convert_os_errors(path):
            self._open_descriptor(follow, template)
            self.is_regular = stat.S_ISREG(os.fstat(self._descriptor).st_mode)
        self.is_terminal = os.isatty(self._descriptor)

    def _open_descriptor(self, follow: bool, template: str | None) -> None:
        inherited = resolve_descriptor(self.path)
        if inherited is not None:
            self._descriptor = os.dup(inherited)
            return
        status = stat_if_exists(self.path)
        if status is not None and not stat.S_ISREG(status.st_mode):
            self._descriptor = os.open(self.path, WRITE_FLAGS)
            return
        self._file = os.path.realpath(self.path)
        if status is None and follow:
            self._descriptor = os.open(self._file, WRITE_FLAGS | os.O_CREAT | os.O_EXCL, 0o666)
        else:
            status = status or (os.stat(template) if template else None)
            self._atomic_file = AtomicFile(self._file, status)
            self._descriptor = self._atomic_file.descriptor

    @property
    def is_visible(self) -> bool:
        """Whether readers see the data as soon as it is written."""
        return self._atomic_file is None

    @property
    def current_path(self) -> str:
        """The path at which the data written so far can be read."""
        return (self._file or self.path) if self._atomic_file is None else self._atomic_file.path

    def write(self, data: bytes | memoryview) -> None:
        self._is_synced = False
        try:
            write_all(self._descriptor, data)
        except OSError:
            if self._file is not None:
                # A full disk must not leave a partial row, which could be read as a complete one.
                with suppress(OSError):
                    os.ftruncate(self._descriptor, self._size)
                    os.lseek(self._descriptor, self._size, os.SEEK_SET)
            with convert_os_errors(self.path):
                raise
        self._size += len(data)

    def start_syncing(self) -> None:
        """Start writing the new data to disk without blocking.

        Linux does so on POSIX_FADV_DONTNEED.
        """
        with suppress(AttributeError, OSError):
            os.posix_fadvise(self._descriptor, self._advised, 0, os.POSIX_FADV_DONTNEED)
            self._advised = self._size

    def overwrite_bytes(self, offset: int, data: bytes) -> None:
        """Write `data` at `offset`. Call only after the whole file has been written."""
        with convert_os_errors(self.path):
            os.lseek(self._descriptor, offset, os.SEEK_SET)
            write_all(self._descriptor, data)

    def prepare_publish(self, sync: bool) -> None:
        """Raise now the errors that `publish_file` would raise.

        With `sync`, flush the data to disk.
        """
        with convert_os_errors(self.path):
            if sync and self.is_regular and not self._is_synced:
                sync_file(self._descriptor)
                self._is_synced = True
            if self._atomic_file is not None:
                # Network file systems report a full disk only on close.
                os.close(os.dup(self._descriptor))

    def publish_file(self, sync: bool) -> None:
        """Make the data visible under `path`, and durable if `sync`. Writing can continue."""
        self.prepare_publish(sync)
        with convert_os_errors(self.path):
            if self._atomic_file is not None:
                self._close_descriptor()
                self._descriptor, self._atomic_file = self._atomic_file.replace_target(), None
            if sync and self._file is not None and not self._is_directory_synced:
                sync_directory(os.path.dirname(self._file))
                self._is_directory_synced = True

    def commit(self, sync: bool) -> None:
        """Publish the data and close. With `sync`, flush it to disk."""
        self.publish_file(sync)
        self._file = None
        with convert_os_errors(self.path):
            self._close_descriptor()

    def abort(self, remove: bool = False) -> None:
        """Close and discard unpublished data.

        With `remove`, also delete a file written directly.
        """
        with suppress(OSError):
            self._close_descriptor()
        atomic_file, file, self._atomic_file, self._file = self._atomic_file, self._file, None, None
        if atomic_file is not None:
            atomic_file.discard_file()
        elif remove and file is not None:
            with suppress(OSError):
                os.unlink(file)

    @contextmanager
    def remove_on_failure(self) -> Iterator[None]:
        """Abort and remove the output if the `with` block raises."""
        try:
            yield
        except BaseException:
            self.abort(remove=True)
            raise

    def _close_descriptor(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)


# The bytes of a file, or a function that writes them.
type Content = bytes | Callable[[Destination], None]


@contextmanager
def stage_file(
    path: str | os.PathLike[str], data: Content, sync: bool = False, is_state: bool = False
) -> Iterator[None]:
    """Write `data` to a temporary file, and rename it to `path` when the `with` block succeeds.

    Nesting this updates several files together: every step that is likely to fail precedes the
    first rename. Streams, devices and "-" are written immediately, and a closed reader is not an
    error.
    """
    destination = Destination(os.fspath(path), is_state=is_state)
    try:
        with suppress(BrokenPipeError):
            destination.write(data) if isinstance(data, bytes) else data(destination)
        destination.prepare_publish(sync)
        yield
        destination.commit(sync)
    finally:
        destination.abort()


def write_atomically(path: str | os.PathLike[str], data: Content, sync: bool = False) -> None:
    """Atomically replace `path` with `data`. Streams, devices and "-" are written in place."""
    with stage_file(path, data, sync):
        pass
