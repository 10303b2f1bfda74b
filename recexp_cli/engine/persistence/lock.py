"""Prevents concurrent runs on one state file."""

import os

from recexp_cli.errors import RecexpError
from recexp_cli.files.lock import FileLock


class StateLock(FileLock):
    """Acquires the lock of the file `state` on construction, or raises RecexpError."""

    def __init__(self, state: str) -> None:
        super().__init__(os.path.realpath(state) + ".lock")
        try:
            is_acquired = self.acquire()
        except OSError as error:
            raise RecexpError(f"cannot lock the state file {state}: {error.strerror}") from error
        if not is_acquired:
            raise RecexpError(
                f"the state file {state} is in use by another run; wait for that to end, or name "
                "another --state"
            )
