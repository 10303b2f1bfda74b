"""Adapters for River's regressors, classifiers and pipelines."""

import math
import random
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from recexp_cli.errors import UsageError
from recexp_cli.learners import sklearn_steps
from recexp_cli.learners.adapters import Plugin
from recexp_cli.learners.learner import BaseLearner, PluginError
from recexp_cli.learners.model import Row


class RiverRegressor(Plugin):
    PREDICT_METHOD = "predict_one"

    def call_predict(self, row: Row) -> Any:
        return self.pickled_learner.predict_one(self.copy_features(row))

    def call_update(self, row: Row) -> None:
        self.pickled_learner.learn_one(self.copy_features(row), self.copy_outcome(row))


class RiverClassifier(RiverRegressor):
    def call_predict(self, row: Row) -> Any:
        try:
            probabilities = self.pickled_learner.predict_proba_one(self.copy_features(row))
        except (NotImplementedError, AttributeError) as error:
            # River calls predict_proba on a wrapped scikit-learn model even if it has none.
            if isinstance(error, AttributeError) and "'predict_proba'" not in str(error):
                raise
            label = super().call_predict(row)
            return None if label is None else {label: 1.0}
        # A model with too little data returns no probabilities, all zeros, or NaN.
        total = sum(probabilities.values())
        if not 0.0 < total < math.inf:
            return None
        return {label: probability / total for label, probability in probabilities.items()}


class RiverBinaryClassifier(RiverClassifier):
    """Adapts a classifier that supports only False and True, and silently misreads other labels."""

    def get_binary_labels(self, row: Row) -> list[Any]:
        """Return the labels of `row` that map to False and to True."""
        labels = [*row.classes, None][:2]
        if all(label in (0, 1, None) for label in labels):
            return [0, 1]
        return labels[::-1] if labels[0] == 1 else labels

    def call_predict(self, row: Row) -> Any:
        probabilities, binary_labels = super().call_predict(row), self.get_binary_labels(row)
        return probabilities and {
            binary_labels[bool(flag)]: probability for flag, probability in probabilities.items()
        }

    def call_update(self, row: Row) -> None:
        if len(row.classes) > 2:
            raise PluginError(
                f"knows two classes, and {row.label!r} is a third; wrap it in River's "
                "multiclass.OneVsRestClassifier"
            )
        self.pickled_learner.learn_one(
            self.copy_features(row), row.label == self.get_binary_labels(row)[1]
        )


def _is_multiclass(model: Any) -> bool:
    if type(model).__name__ == "BanditClassifier":  # its own flag ignores its models
        return all(map(_is_multiclass, model.models))
    if _wraps_sklearn(model) and set(model.classes) != {False, True}:
        return True  # it identifies its classes by name, even if there are two
    return getattr(model, "_multiclass", True)


def _wraps_sklearn(model: Any) -> bool:
    return any(base.__name__ == "SKL2RiverBase" for base in type(model).__mro__)


def _get_last_step(model: Any) -> Any:
    while isinstance(getattr(model, "steps", None), Mapping) and model.steps:
        model = list(model.steps.values())[-1]
    return model


def _create_aligned_model(factory: Callable[[], Any]) -> Any:
    """Return a model from `factory`, with its classes and features in scikit-learn's order.

    River matches them with those of the wrapped estimator by position only.
    """
    model = factory()
    wrapper = _get_last_step(model)
    if hasattr(wrapper, "classes"):
        wrapper.classes = sorted(wrapper.classes)
    if names := sklearn_steps.get_feature_names(wrapper.estimator):
        wrapper._feature_names = names
        vars(wrapper.estimator).pop("feature_names_in_", None)  # or it warns on every row
    sklearn_steps.seed_model(wrapper.estimator)
    return model


def _find_unseeded_generators(component: Any, seen: set[int]) -> Iterator[random.Random]:
    """Yield the random generators in `component` whose owner's `seed` is None.

    `seen` holds visited ids.
    """
    if id(component) in seen:
        return
    seen.add(id(component))
    if type(component).__module__.startswith("river."):
        component = getattr(component, "__dict__", {})
        if component.get("seed", 0) is None:
            yield from (value for value in component.values() if isinstance(value, random.Random))
    if isinstance(component, Mapping | list | tuple):
        for inner in component.values() if isinstance(component, Mapping) else component:
            yield from _find_unseeded_generators(inner, seen)


def _create_seeded_model(factory: Callable[[], Any]) -> Any:
    model = factory()
    for seed, generator in enumerate(_find_unseeded_generators(model, set())):
        generator.seed(seed)
    return model


def create_river_learner(name: str, factory: Callable[[], Any], sample: Any) -> BaseLearner:
    """Return the learner `name` for River models from `factory`, of which `sample` is one."""
    if any(_find_unseeded_generators(sample, set())):
        factory = partial(_create_seeded_model, factory)
    last_step = _get_last_step(sample)  # a pipeline has every method
    if isinstance(getattr(last_step, "steps", None), Mapping) or not hasattr(
        last_step, "predict_one"
    ):
        raise UsageError(f"learner {name} must end in a regressor or a classifier; add one")
    if _wraps_sklearn(last_step):
        factory = partial(_create_aligned_model, factory)
    classifies = hasattr(last_step, "predict_proba_one")
    adapter = RiverRegressor
    if classifies:
        adapter = RiverClassifier if _is_multiclass(last_step) else RiverBinaryClassifier
    return BaseLearner(
        name,
        "a River model",
        lambda features, loss: adapter(factory),
        "classifier" if classifies else "predictor",
        default_loss="zero-one" if classifies else "squared",
        features="any",
    )
