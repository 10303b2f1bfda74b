"""The outputs that a state has recorded as holding rows which no later run writes again."""

import os
from collections.abc import Mapping
from typing import Any


class OutputRegistry:
    """The `outputs` in the `header` of the state file `state_path`.

    Each is stored by absolute and by relative path, so it is still recognized after the state has
    moved, with or without it. One that has been deleted is forgotten.
    """

    # Written with --append, and incomplete because of a signal.
    HISTORY, INTERRUPTED = "history", "interrupted"

    def __init__(self, state_path: str, header: Mapping[str, Any]) -> None:
        self._directory = os.path.dirname(os.path.realpath(state_path))
        self._kinds: dict[str, str] = {
            os.path.realpath(path): kind
            for name, kind in header.get("outputs", {}).items()
            if os.path.exists(path := os.path.join(self._directory, name))
        }

    def get_kind(self, path: str | None) -> str | None:
        """Return HISTORY or INTERRUPTED if the output `path` is recorded, and otherwise None."""
        return self._kinds.get(os.path.realpath(path)) if path not in (None, "-") else None

    def set_kind(self, path: str, kind: str | None) -> None:
        """Record the output `path` as `kind`, or forget it if `kind` is None."""
        self._kinds.pop(real_path := os.path.realpath(path), None)
        if kind is not None:
            self._kinds[real_path] = kind

    def serialize_entries(self) -> dict[str, str]:
        drive = os.path.splitdrive(self._directory)[0]
        return self._kinds | {
            os.path.relpath(path, self._directory): kind
            for path, kind in self._kinds.items()
            if os.path.splitdrive(path)[0] == drive
        }
