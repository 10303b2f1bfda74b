"""The interface through which the commands write rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from recexp_cli.data.columns import Column, Field


class Output(ABC):
    """An open table. Use it in a `with`, or end it with `commit` or `abort`."""

    # The path of a regular file or a history directory, and whether a commit replaces old data.
    file_path: str | None = None
    replaces_file = False
    # Maps the columns passed to `write` to those of the table, if they differ.
    reshape: Callable[[list[Column]], list[Column]] | None = None

    @property
    def needs_checkpoint(self) -> bool:
        """Whether a live run should write a checkpoint even if it has no state to save."""
        return False

    def __enter__(self) -> Output:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        """Commit, unless the block raised."""
        try:
            if error_type is None:
                self.commit()
        finally:
            self.abort()

    def write(self, columns: list[Column]) -> None:
        """Add the rows of `columns`. They may be read later, so the caller must not modify them."""
        if self.reshape is not None and len(columns[0]):
            columns = self.reshape(columns)
        if row_count := len(columns[0]):
            self._add_rows(columns, row_count)

    def add_fields(self, fields: Sequence[Field]) -> bool:
        """Add `fields` to later rows. Return False if the header is already written."""
        return False

    @abstractmethod
    def _add_rows(self, columns: list[Column], row_count: int) -> None: ...

    @abstractmethod
    def write_checkpoint(self) -> bool:
        """Make the rows so far durable. Return False if the format is unreadable until it ends."""

    @abstractmethod
    def prepare_commit(self, sync: bool) -> None:
        """Finish the table, so that `commit` only has to rename it."""

    @abstractmethod
    def commit(self, sync: bool = False) -> None:
        """Finish the table and move it to its path. With `sync`, also flush it to disk."""

    @abstractmethod
    def abort(self) -> None:
        """Discard an unpublished file. A stream still receives every row.

        Does nothing once the table has ended. Write errors are suppressed, because they would hide
        the original failure.
        """
