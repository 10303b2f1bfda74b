"""A scikit-learn model as a list of transformers and an estimator, fitted in sequence.

`Pipeline` has no `partial_fit` of its own. A bare estimator is a pipeline of one step.
"""

from typing import Any

from recexp_cli.learners.learner import PluginError

# Their `fit` uses only the feature count, so one row is enough.
_FIT_TO_SHAPE = {
    "GaussianRandomProjection",
    "PolynomialCountSketch",
    "PolynomialFeatures",
    "RBFSampler",
    "SkewedChi2Sampler",
    "SparseRandomProjection",
}


def flatten_steps(model: Any) -> list[Any]:
    """Return the steps of `model`, with nested pipelines expanded."""
    if not isinstance(getattr(model, "steps", None), list) or hasattr(model, "partial_fit"):
        return [model]
    named = [step for _, step in model.steps if step is not None and step != "passthrough"]
    return [inner for step in named for inner in flatten_steps(step)] or [model]


def get_estimator(model: Any) -> Any:
    return flatten_steps(model)[-1]


def get_feature_names(model: Any) -> list[str]:
    """Return the feature names that `model` was fitted with, in its order, or an empty list."""
    return list(getattr(flatten_steps(model)[0], "feature_names_in_", ()))


def seed_model(model: Any) -> None:
    """Set each unset `random_state` in `model` to 0, so that repeated and resumed runs agree."""
    for step in flatten_steps(model):
        while step is not None:
            if getattr(step, "random_state", 0) is None:
                step.random_state = 0
            step = getattr(step, "estimator", None)


def apply_transformers(model: Any, features: Any) -> Any:
    for step in flatten_steps(model)[:-1]:
        features = step.transform(features)
    return features


def get_first_batch_size(model: Any, width: int) -> int:
    """Return the rows that the first fit of `model` needs: one per component or cluster."""
    sizes = [1]
    for step in flatten_steps(model)[:-1]:
        if hasattr(step, "partial_fit") and not hasattr(step, "n_features_in_"):
            size = getattr(step, "n_clusters", None) or getattr(step, "n_components", 1)
            sizes.append(size if isinstance(size, int) else width)
    return max(sizes)


def partial_fit(model: Any, features: Any, targets: Any, **options: Any) -> None:
    *transformers, last = flatten_steps(model)
    for step in transformers:
        if hasattr(step, "partial_fit"):
            step.partial_fit(features, targets)
        elif not _is_fitted(step):
            _fit_once(step, features, targets)
        features = step.transform(features)
    last.partial_fit(features, targets, **options)


def _is_fitted(step: Any) -> bool:
    return any(name.endswith("_") and not name.startswith("__") for name in vars(step))


def _fit_once(step: Any, features: Any, targets: Any) -> None:
    class_name = type(step).__name__
    plugin_error = PluginError(
        f"has a step, {class_name}, that has no partial_fit and would be fitted on one "
        "row; fit that "
        "step beforehand, or use one that learns online, such as StandardScaler"
    )
    try:
        step.fit(features, targets)
    except ValueError as error:
        raise plugin_error from error
    learned = {name for name in vars(step) if name.endswith("_")}
    by_shape = class_name in _FIT_TO_SHAPE and getattr(step, "gamma", None) != "scale"
    if learned - {"n_features_in_", "feature_names_in_"} and not by_shape:
        raise plugin_error
