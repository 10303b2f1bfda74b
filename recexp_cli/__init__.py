"""Follow the best of several models, forecasts or strategies as it changes over time."""

from recexp_cli.errors import RecexpError, RecexpWarning, UsageError

# Lazy, so that `recexp --help` and `--version` do not load NumPy.
lazy from recexp_cli.api import Decision, Merger, evaluate, merge

__version__ = "2.0.0"
__all__ = ["Decision", "Merger", "RecexpError", "RecexpWarning", "UsageError", "evaluate", "merge"]
