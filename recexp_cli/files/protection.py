"""Files that no output may replace: saved states, and the code that the process has imported."""

import os
import sys
from contextlib import suppress

from recexp_cli.errors import UsageError
from recexp_cli.text import escape_unprintable

STATE_MAGIC = b"recexp state "


def validate_replaceable(path: str, is_state: bool) -> None:
    """Raise UsageError if the file `path` is imported code, or is a state and not `is_state`."""
    if _is_imported(os.path.realpath(path)):
        content = "code that this run has imported"
    elif not is_state and _has_state_magic(path):
        content = "a saved state"
    else:
        return
    raise UsageError(f"{escape_unprintable(path)} is {content}; write to another file")


def _is_imported(real_path: str) -> bool:
    """Return whether `real_path` is the source of a loaded module, such as a plugin."""
    if not real_path.endswith(".py"):
        return False
    files = (getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()])
    return any(isinstance(file, str) and os.path.realpath(file) == real_path for file in files)


def _has_state_magic(path: str) -> bool:
    with suppress(PermissionError), open(path, "rb") as file:
        first_line = file.readline(64)
        return first_line.startswith(STATE_MAGIC) and first_line.split()[-1].isdigit()
    return False
