"""Stand-in for the `cython` module when the source runs as Python and Cython is not installed."""

from contextlib import nullcontext
lazy from importlib.util import find_spec

nogil = nullcontext()


def is_compiled() -> bool:
    """Return whether the core is a compiled extension module."""
    core = find_spec("recexp_cli.aggregation.rule")
    return core is not None and not str(core.origin).endswith(".py")
