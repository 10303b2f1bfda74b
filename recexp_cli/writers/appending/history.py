"""The existing rows of an output, and the alignment of a run's columns with its columns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from recexp_cli.data.columns import Column, Field, flatten_columns
from recexp_cli.errors import RecexpError
from recexp_cli.files import Destination
from recexp_cli.text import encode_utf8, escape_unprintable, format_truncated_list
from recexp_cli.writers.appending.duplicates import Mask
from recexp_cli.writers.formats import Format, is_directory
from recexp_cli.writers.table import TableOutput

_WEIGHT_PREFIX = "w_"
_MAX_LISTED_NAMES = 5


class History(ABC):
    """The file keeps its column order, and gains the columns of experts that have joined.

    Among rows that are equal in the columns `keys`, a later one supersedes an earlier one.
    """

    def __init__(self, path: str, format: Format, keys: Sequence[str]) -> None:
        self.path = path
        self.format = format
        self._keys = keys

    def make_error(self, reason: str) -> RecexpError:
        return RecexpError(
            f"cannot add to {escape_unprintable(self.path)}: {escape_unprintable(reason)}. "
            f"Name another {'directory' if is_directory(self.path) else 'file'} with -o."
        )

    def _align_fields(self, names: Sequence[str], run_fields: Sequence[Field]) -> None:
        """Set `fields` from the file's column `names` and from `run_fields`."""
        unmatched = {
            encode_utf8(field.name).decode(): index for index, field in enumerate(run_fields)
        }
        # In CSV, a name that looks like a formula is prefixed with an apostrophe.
        indices = [unmatched.pop(n if n in unmatched else n.removeprefix("'"), None) for n in names]
        missing = [name for name, index in zip(names, indices, strict=True) if index is None]
        self.added_names = list(unmatched)
        shares_experts = any(name.startswith(_WEIGHT_PREFIX) for name in set(names) - set(missing))
        only_weights = all(
            name.startswith(_WEIGHT_PREFIX) for name in (*missing, *self.added_names)
        )
        if not only_weights or (missing and self.added_names and not shares_experts):
            sides = {"the file": missing, "this run": self.added_names}
            differences = [
                f"only {side} has {_format_names(side_names)}"
                for side, side_names in sides.items()
                if side_names
            ]
            raise self.make_error(f"it has other columns ({'; '.join(differences)})")
        self._source_indices = [*indices, *unmatched.values()]
        self._is_identity = self._source_indices == list(range(len(run_fields)))
        self.fields = [
            Field(name, "number") if index is None else run_fields[index]
            for name, index in zip([*names, *self.added_names], self._source_indices, strict=False)
        ]
        index_by_name = {field.name: index for index, field in enumerate(self.fields)}
        self._key_indices = [index_by_name[name] for name in self._keys if name in index_by_name]
        self._loss_index = index_by_name.get("loss")

    def align_columns(self, columns: list[Column]) -> list[Column]:
        """Return a run's `columns` in the order of `fields`."""
        if self._is_identity:
            return columns
        columns, empty = flatten_columns(columns), np.full(len(columns[0]), np.nan)
        return [empty if index is None else columns[index] for index in self._source_indices]

    def widen_parts(self) -> None:  # noqa: B027
        """Rewrite each part file that lacks some of `fields`. A single file has no parts."""

    @abstractmethod
    def find_duplicates(self, columns: list[Column]) -> Mask:
        """Return a mask of the rows of the aligned `columns` that are current in the history."""

    @abstractmethod
    def open_continuation(self, destination: Destination, live: bool) -> TableOutput:
        """Return a table at `destination` that starts with the existing rows."""


def _format_names(names: Sequence[str]) -> str:
    return format_truncated_list(names, _MAX_LISTED_NAMES, lambda name: name[:60])
