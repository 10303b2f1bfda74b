"""The value of --wait: when a step stops waiting for an expert."""

from typing import NamedTuple

from recexp_cli.data.times.durations import parse_duration
from recexp_cli.data.times.parsed_time import SECOND
from recexp_cli.errors import UsageError

DEFAULT_TIMEOUT_SECONDS = 60.0


class WaitLimit(NamedTuple):
    """Either `steps` or `seconds` is set."""

    # How far an expert may lag behind the newest step.
    steps: int | None = None
    # How long an expert may be silent while a step waits for it.
    seconds: float | None = None
    # Whether an expert that outlives its timeout gets a longer one.
    is_adaptive: bool = False


def parse_wait(value: int | str | None) -> WaitLimit:
    """Parse `value`: a number of steps, a duration such as 5s, or None for the default."""
    if value is None:
        return WaitLimit(seconds=DEFAULT_TIMEOUT_SECONDS, is_adaptive=True)
    if (text := str(value).strip()).isdecimal():
        return WaitLimit(steps=int(text))
    nanoseconds = parse_duration(text)
    if nanoseconds is None or nanoseconds < 0:
        raise UsageError(f"--wait takes a duration such as 5s, or a number of steps, not {text!r}.")
    return WaitLimit(seconds=nanoseconds / SECOND)
