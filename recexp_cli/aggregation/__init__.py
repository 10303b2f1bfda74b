"""Loss functions, and the aggregation rules that turn regrets into weights."""

from recexp_cli.aggregation import avx2

# A module is imported from the first directory in `__path__` that contains it.
if avx2.has_avx2_support():
    __path__ = [*avx2.__path__, *__path__]
