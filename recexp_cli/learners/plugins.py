"""Loads a user's learner or loss function, and selects its adapter."""

import copy
import difflib
import importlib
import importlib.util
import inspect
import os
import pkgutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from types import ModuleType
from typing import Any
lazy from importlib.metadata import entry_points

from recexp_cli.aggregation.losses import Loss
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.learners.adapters import Plugin, describe_failure, get_signature
from recexp_cli.learners.custom_loss import CustomLoss
from recexp_cli.learners.learner import BaseLearner, ExpertLearner, PluginSource
from recexp_cli.learners.river_adapter import create_river_learner
from recexp_cli.learners.rule_plugin import PluginRules
from recexp_cli.learners.sklearn_adapter import create_sklearn_learner
from recexp_cli.learners.sklearn_steps import get_estimator

ENTRY_POINT_GROUP = "recexp.learners"
_FILE_MODULE_PREFIX = "recexp_plugin_"
# Never a plugin's own package: `unpickling` allows only parts of these.
_LIBRARIES = {"numpy", "scipy"}
_UNSUPERVISED = {"Clusterer", "ClusterMixin", "OutlierMixin"}


def find_installed_learners() -> dict[str, str]:
    """Return the `package.module:Name` of each learner registered as an entry point, by name."""
    return {
        point.name: f"{point.module}:{point.attr}"
        for point in entry_points(group=ENTRY_POINT_GROUP)
    }


def load_plugin(
    spec: object, params: Mapping[str, Any], built_in_names: tuple[str, ...]
) -> BaseLearner | ExpertLearner:
    """Return the learner that `spec` names or is, constructed with `params`.

    `built_in_names` are suggested if `spec` is unknown.
    """
    name = _get_display_name(spec)
    source = (
        _import_object(_resolve_address(spec, built_in_names), "learner")
        if isinstance(spec, str)
        else spec
    )
    params = dict(params)
    # scikit-learn takes the classes when fitting, not when constructing.
    is_fit_parameter = hasattr(source, "partial_fit") or not _accepts_parameter(source, "classes")
    classes = params.pop("classes", None) if is_fit_parameter else None
    # Without a seed, runs would differ, and a resumed run would differ from an uninterrupted one.
    from_river = inspect.isclass(source) and source.__module__.startswith("river.")
    if from_river and _accepts_parameter(source, "seed"):
        params.setdefault("seed", 0)
    factory = _make_factory(name, source, params)
    try:
        sample = factory()
    except (Exception, SystemExit) as error:
        raise RecexpError(f"learner {name} could not be made: {describe_failure(error)}") from error
    learner = _adapt_plugin(name, factory, sample, classes)
    return replace(learner, plugin=PluginSource(factory, _find_own_packages(source, sample)))


def _find_own_packages(source: Any, sample: Any) -> tuple[str, ...]:
    """Return the top-level modules of `source` and `sample`, and a file's imported siblings."""
    modules = {str(getattr(value, "__module__", "")) for value in (source, type(sample))}
    packages = {module.partition(".")[0] for module in modules}
    for module in modules:
        if module.startswith(_FILE_MODULE_PREFIX):
            directory = str(Path(sys.modules[module].__file__ or "").parent)
            packages |= {sibling.name for sibling in pkgutil.iter_modules([directory])}
    # A factory may be a `functools.partial`, which does not make the standard library trusted.
    return tuple((packages & sys.modules.keys()) - sys.stdlib_module_names - _LIBRARIES)


def _adapt_plugin(
    name: str, factory: Callable[[], Any], sample: Any, classes: Any
) -> BaseLearner | ExpertLearner:
    """Return the learner `name` for objects from `factory`, by the methods that `sample` has."""
    last_step = get_estimator(sample)
    if classes is not None and not hasattr(last_step, "partial_fit"):
        raise UsageError(f"learner {name} takes no classes; leave out --param classes")
    if {base.__name__ for base in type(last_step).__mro__} & _UNSUPERVISED:
        raise UsageError(
            f"learner {name} does not predict a target; name a regressor or classifier"
        )
    if hasattr(sample, "predict") and hasattr(sample, "update"):
        return BaseLearner(
            name,
            "a plugin",
            lambda features, loss: Plugin(factory),
            "self-scored" if callable(getattr(sample, "loss", None)) else "predictor",
            features="any",
        )
    if hasattr(sample, "predict_one") and hasattr(sample, "learn_one"):
        return create_river_learner(name, factory, sample)
    if hasattr(last_step, "predict") and hasattr(last_step, "partial_fit"):
        return create_sklearn_learner(name, factory, sample, classes)
    if _is_rule(sample):
        return ExpertLearner(
            name,
            "a plugin rule",
            lambda expert_count, copy_count, width: PluginRules(expert_count, copy_count, factory),
            linearised=False,
        )
    raise RecexpError(
        f"learner {name} {'is' if last_step is sample else 'ends in'} a "
        f"{type(last_step).__name__}, which "
        "cannot learn online: it needs predict and update, weights and update, predict_one and "
        "learn_one, or predict and partial_fit"
    )


def _is_rule(value: Any) -> bool:
    return callable(getattr(value, "weights", None)) and hasattr(value, "update")


def load_loss(spec: Any) -> Loss:
    """Return the custom loss that `spec` names or is."""
    function = _import_object(spec, "loss") if isinstance(spec, str) else spec
    try:
        get_signature(function).bind(0.0, 0.0)
    except TypeError:
        raise UsageError(
            f"--loss {_get_display_name(spec)} must be a function of two numbers, as "
            "in loss(forecast, y)"
        ) from None
    except ValueError:
        pass  # Some compiled functions have no signature.
    return CustomLoss(_get_display_name(spec), function)


def _get_display_name(spec: Any) -> str:
    if isinstance(spec, str):
        return spec
    named = spec if hasattr(spec, "__qualname__") else type(spec)
    return f"{getattr(named, '__module__', None)}:{named.__qualname__}"


def _accepts_parameter(source: Any, parameter: str) -> bool:
    try:
        get_signature(source).bind_partial(**{parameter: None})
    except TypeError, ValueError:
        return False
    return True


def _resolve_address(spec: str, built_in_names: tuple[str, ...]) -> str:
    """Return `spec` as `module:attribute`, looking up a bare name in the entry points."""
    if ":" in spec:
        return spec
    registered = find_installed_learners()
    if spec in registered:
        return registered[spec]
    close_matches = difflib.get_close_matches(spec, [*built_in_names, *registered], n=1)
    hint = f"did you mean {close_matches[0]}? " if close_matches else ""
    raise UsageError(
        f"learner {spec} is not known; {hint}`recexp learners` lists them, and a plugin is "
        "file.py:Name or package.module:Name"
    )


def _import_object(address: str, role: str) -> Any:
    """Import the object at `address`. `role` names it in error messages."""
    module_name, _, attribute = address.rpartition(":")
    try:
        is_file = module_name.endswith(".py")
        module = (
            _import_file(Path(module_name), role) if is_file else _import_module(module_name, role)
        )
    except RecexpError:
        raise
    except (Exception, SystemExit) as error:
        raise RecexpError(f"{role} {address} did not load: {describe_failure(error)}") from error
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        close_matches = difflib.get_close_matches(attribute, dir(module), n=1)
        hint = (
            f"did you mean {close_matches[0]}?"
            if close_matches
            else "name a class or a function in it"
        )
        raise UsageError(f"{role} {address}: {module_name} has no {attribute!r}; {hint}") from None


def _import_module(name: str, role: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise UsageError(f"the {role}'s {name!r} is neither a module nor a file that ends in .py")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        hint = f"write {name}.py" if os.path.exists(f"{name}.py") else "install it beside recexp"
        raise UsageError(f"there is no module {error.name} for the {role}; {hint}") from None


def _import_file(path: Path, role: str) -> ModuleType:
    if not path.is_file():
        raise UsageError(f"there is no file {path} for the {role}")
    # Pickle finds classes by this name, so it must not depend on the directory or shadow a library.
    name = _FILE_MODULE_PREFIX + path.stem.replace(".", "_")
    module_spec = importlib.util.spec_from_file_location(name, path.resolve())
    assert module_spec is not None and module_spec.loader is not None
    if name in sys.modules and sys.modules[name].__file__ == module_spec.origin:
        return sys.modules[name]
    module = sys.modules[name] = importlib.util.module_from_spec(module_spec)
    sys.path.append(str(path.resolve().parent))  # for sibling modules
    try:
        module_spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _make_factory(name: str, source: Any, params: dict[str, Any]) -> Callable[[], Any]:
    """Return a function that creates a new learner from `source` and `params`."""
    is_object = hasattr(source, "predict") or hasattr(source, "predict_one") or _is_rule(source)
    if (is_object or not callable(source)) and not inspect.isclass(source):
        if params:
            raise UsageError(f"learner {name} is already built, so it cannot take --param")
        return partial(copy.deepcopy, source)
    try:
        get_signature(source).bind(**params)
    except TypeError as error:
        raise UsageError(f"learner {name}: {error}; check --param KEY=VALUE") from None
    except ValueError:
        pass  # Some compiled classes have no signature.
    if all(isinstance(value, int | float | str | None) for value in params.values()):
        return partial(source, **params)
    return lambda: source(**copy.deepcopy(params))  # so that copies share no list
