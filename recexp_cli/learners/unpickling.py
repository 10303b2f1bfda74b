"""Restricted unpickling of a plugin's objects, so that a state file cannot choose code to run.

A pickle can call any global that it names, with any arguments. So it may name only the classes that
models consist of, and the few functions that rebuild their data.
"""

import inspect
import io
import pickle
import pkgutil
from functools import cached_property
from typing import Any

import numpy as np

from recexp_cli.learners import river_migration
from recexp_cli.learners.learner import PluginError, PluginSource

# Packages whose classes may be loaded. The rest of NumPy and SciPy has classes that write files
# (numpy.memmap) or that execute a string from their state (scipy.stats.rv_continuous).
_MODEL_PACKAGES = ("river", "sklearn", "numpy.random", "scipy.sparse", "scipy.interpolate")
_LIBRARIES = ("river", "sklearn", "numpy", "scipy")
# Their subpackages that read files, use the network, run tests, or call a method given by name.
_EXCLUDED_SUBPACKAGES = frozenset(
    "callback checks conftest datasets envs evaluate externals stream tests _build_utils _testing "  # noqa: SIM905
    "_scorer __main__".split()
)
# Containers, scalars, and the functions that rebuild them, by module.
_DATA_GLOBALS = frozendict(
    {
        "array": "array _array_reconstructor",
        "builtins": "bool bytearray bytes complex dict float frozendict frozenset int list object "
        "range set slice str tuple",
        "collections": "Counter OrderedDict defaultdict deque",
        "copy": "deepcopy",
        "datetime": "date datetime time timedelta timezone",
        "decimal": "Decimal",
        "fractions": "Fraction",
        "functools": "partial",
        "numbers": "Integral Number Real",
        "numpy": "dtype ndarray " + " ".join(kind.__name__ for kind in np.sctypeDict.values()),
        "numpy._core.multiarray": "_reconstruct scalar",
        "numpy._core.numeric": "_frombuffer",
        "numpy.random._pickle": "__bit_generator_ctor __generator_ctor __randomstate_ctor",
        "operator": "itemgetter",
        "random": "Random",
        "re": "_compile",
        "sklearn.metrics._dist_metrics": "newObj",
        "sklearn.neighbors._ball_tree": "newObj",
        "sklearn.neighbors._kd_tree": "newObj",
        "statistics": "NormalDist",
        "types": "SimpleNamespace",
    }
)


class _ForbiddenGlobalError(PluginError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"refers to {name}, which is not loaded by default because it could run any code; "
            "pass --trust-state if you trust whoever wrote the state"
        )


def _is_within(module: str, packages: tuple[str, ...]) -> bool:
    """Return whether `module` is in one of `packages`, and not in an excluded subpackage."""
    is_inside = f"{module}.".startswith(tuple(f"{package}." for package in packages))
    package, *subpackages = module.split(".")
    excluded = _EXCLUDED_SUBPACKAGES if package in _LIBRARIES else {"__main__"}
    return is_inside and excluded.isdisjoint(subpackages)


def _get_qualified_name(function: Any) -> tuple[str, str]:
    """Return the module that defines `function`, and its name there."""
    module = getattr(getattr(function, "__objclass__", function), "__module__", None)
    return module or "", getattr(function, "__qualname__", "")


class PluginUnpickler:
    """Unpickles the objects of `plugin`, with no restriction if the state is `trusted`."""

    def __init__(self, plugin: PluginSource, trusted: bool) -> None:
        self.factory, self.trusted = plugin.factory, trusted
        self.packages = (*plugin.packages, *_MODEL_PACKAGES)

    def load_object(self, data: bytes | memoryview) -> Any:
        """Return the object pickled in `data`. Raise `PluginError` for a forbidden global."""
        saved_version = river_migration.find_other_version(data)
        base = river_migration.select_unpickler(saved_version)
        overrides = {} if self.trusted else {"find_class": self.find_global}
        try:
            return type("Unpickler", (base,), overrides)(io.BytesIO(data)).load()
        except PluginError:
            raise
        except Exception as error:
            hint = f"; it was saved with River {saved_version}, so install that version"
            raise PluginError(
                f"could not be restored: {type(error).__name__}: {error}"
                + (hint if saved_version else "")
            ) from error

    def find_global(self, module: str, name: str) -> Any:
        """Return the global `name` of `module`, if a state may refer to it."""
        if (module, name) == ("builtins", "getattr"):
            return self.get_method
        is_data = name in _DATA_GLOBALS.get(module, "").split()
        if is_data or (module, name) in self.configured_functions:
            return pkgutil.resolve_name(f"{module}:{name}")
        if _is_within(module, self.packages):  # Checked first, because an import runs code.
            value = pkgutil.resolve_name(f"{module}:{name}")
            # The defining module counts, so that a re-exported class is not accepted.
            if inspect.isclass(value) and _is_within(value.__module__, self.packages):
                return value
            if self.is_allowed_function(value):
                return value
        raise _ForbiddenGlobalError(f"{module}.{name}")

    def get_method(self, owner: Any, name: str) -> Any:
        """Replace `getattr`, by which a pickle refers to the method `name` of `owner`."""
        owner_class = owner if inspect.isclass(owner) else type(owner)
        if not self.is_allowed_function(getattr(owner_class, name, None)):
            raise _ForbiddenGlobalError(f"{'.'.join(_get_qualified_name(owner_class))}.{name}")
        return getattr(owner, name)

    def is_allowed_function(self, function: Any) -> bool:
        """Return whether `function` is configured, rebuilds a Cython class, or is River's method.

        River's models cache their own methods as they learn.
        """
        module, name = _get_qualified_name(function)
        if (module, name) in self.configured_functions:
            return True
        if not inspect.isroutine(function) or not _is_within(module, _MODEL_PACKAGES):
            return False
        is_method = "." in name and "__" not in name
        return name.startswith("__pyx_unpickle_") or (is_method and module.startswith("river."))

    @cached_property
    def configured_functions(self) -> set[tuple[str, str]]:
        """The functions that a new model holds, such as a transformer's or a default factory.

        Only those of the plugin, of the four libraries and of `str` count.
        """
        functions = set()

        def record_function(value: Any) -> None:
            if isinstance(value, np.ufunc) or inspect.isroutine(value):
                module, name = _get_qualified_name(value)
                if name.startswith("str.") or _is_within(module, self.packages + _LIBRARIES):
                    functions.add((module, name))

        pickler = pickle.Pickler(io.BytesIO())
        pickler.persistent_id = record_function  # type: ignore[method-assign]
        pickler.dump(self.factory())
        return functions
