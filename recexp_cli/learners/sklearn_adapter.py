"""Adapters for scikit-learn models that have `partial_fit`, and for pipelines of them."""

import copy
import importlib
import math
import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from recexp_cli.errors import UsageError
from recexp_cli.learners import sklearn_steps as steps
from recexp_cli.learners.adapters import Plugin, get_signature
from recexp_cli.learners.learner import BaseLearner, PluginError
from recexp_cli.learners.model import Model, Row

# The number of rows that a classifier keeps, to refit on when a new class appears.
REPLAY_ROWS = 1000
TIE_BREAK = 1e-9


class SklearnRegressor(Plugin):
    STATE = "fitted"

    def reset_state(self, donor: Model | None) -> None:
        super().reset_state(donor)
        self.fitted = hasattr(steps.get_estimator(self.pickled_learner), "n_features_in_")
        self.names = steps.get_feature_names(self.pickled_learner)
        steps.seed_model(self.pickled_learner)

    def call_predict(self, row: Row) -> Any:
        if not self.fitted:
            return None
        return steps.get_estimator(self.pickled_learner).predict(self.transform_features(row))[0]

    def call_update(self, row: Row) -> None:
        self.fit_samples([[*self.get_feature_values(row), row.target]])

    def get_feature_values(self, row: Row) -> list[Any]:
        """Return the features of `row`, selected by name if the model was fitted with names."""
        if not self.names:
            return list(map(float, row.values))
        given = row.features or {}
        missing = [name for name in self.names if name not in given]
        if missing and not np.isnan(row.values).any():  # so the cause is not an empty cell
            raise PluginError(
                f"was fitted with the feature {missing[0]!r}, and is given {list(given)}; name the "
                "columns as they were named then, and any of text in --columns"
            ) from KeyError(missing[0])
        return [given.get(name, math.nan) for name in self.names]

    def build_table(self, rows: list[list[Any]]) -> Any:
        if self.names:
            try:
                return importlib.import_module("pandas").DataFrame(rows, columns=self.names)
            except ModuleNotFoundError:  # it was fitted on another library's frame
                warnings.filterwarnings("ignore", "X does not have valid feature names")
        return np.array(rows)

    def transform_features(self, row: Row) -> Any:
        return steps.apply_transformers(
            self.pickled_learner, self.build_table([self.get_feature_values(row)])
        )

    def fit_samples(self, samples: list[list[Any]], codes: Any = None) -> None:
        """Fit `samples`, each the features and then the target or its index in `codes`."""
        model = self.pickled_learner
        if (needed := steps.get_first_batch_size(model, len(samples[0]) - 1)) > 1:
            # Stored on the model, so that they are pickled with it.
            samples = vars(model).pop("_first_lessons", []) + samples
            if len(samples) < needed:
                model._first_lessons = samples
                return
        features = self.build_table([sample[:-1] for sample in samples])
        targets = np.array([sample[-1] for sample in samples])
        if codes is None:
            steps.partial_fit(model, features, targets)
        else:
            steps.partial_fit(model, features, codes[targets.astype(int)], classes=np.unique(codes))
        self.fitted = True


class SklearnClassifier(SklearnRegressor):
    """`partial_fit` needs every class at its first call, but a stream reveals them gradually.

    So a new class resets the model, which is refitted on `replay_buffer`.
    """

    STATE = "classes replay_buffer:remembered"

    def __init__(self, factory: Callable[[], Any], classes: list[Any]) -> None:
        self.fixed = bool(classes)
        self.classes = classes
        super().__init__(factory)

    def reset_state(self, donor: Model | None) -> None:
        super().reset_state(donor)
        self.replay_buffer: list[list[Any]] = []  # features, then the class index

    def encode_classes(self) -> Any:
        """Return the classes to pass to the model.

        They are the labels, because `class_weight` and an earlier fit refer to them, or their
        indices if the model cannot accept the labels.
        """
        all_integers = all(not isinstance(label, str) and label % 1 == 0 for label in self.classes)
        all_strings = all(isinstance(label, str) for label in self.classes)
        class_name = type(steps.get_estimator(self.pickled_learner)).__name__
        pairwise = class_name == "OneVsOneClassifier"  # fails on text
        return np.array(
            self.classes
            if all_integers or (all_strings and not pairwise)
            else range(len(self.classes))
        )

    def call_predict(self, row: Row) -> Any:
        if not self.fitted:
            return {self.classes[0]: 1.0} if self.replay_buffer else None
        labels = dict(zip(self.encode_classes().tolist(), self.classes, strict=True))
        try:
            with np.errstate(all="ignore"):
                probabilities = _predict_probabilities(
                    steps.get_estimator(self.pickled_learner), self.transform_features(row)
                )
        except Exception as error:
            # a sub-estimator has no sample yet
            if type(error).__name__ == "NotFittedError":
                return None
            raise
        return probabilities and {
            labels[code]: probability for code, probability in probabilities.items()
        }

    def call_update(self, row: Row) -> None:
        if self.fixed and row.label not in self.classes:
            raise PluginError(
                f"met the class {row.label!r}, and knows {self.classes}; name each in --param "
                "classes, with no quotes around a number"
            )
        samples = []
        if not self.fixed and len(row.classes) > len(self.classes):
            self.classes, samples = list(row.classes), list(self.replay_buffer)
            super().reset_state(None)
        samples.append([*self.get_feature_values(row), self.classes.index(row.label)])
        if not self.fixed:
            self.replay_buffer.append(samples[-1])
            del self.replay_buffer[:-REPLAY_ROWS]
        if len(self.classes) > 1:
            with np.errstate(all="ignore"):
                self.fit_samples(samples, self.encode_classes())


def _predict_probabilities(model: Any, features: Any) -> dict[Any, float] | None:
    if not hasattr(model, "predict_proba"):
        return {model.predict(features)[0]: 1.0}
    if hasattr(model, "var_smoothing") and not model.var_.all():
        # GaussianNB smooths by a share of the batch's variance, which for one row is zero.
        model = copy.copy(model)
        model.var_ = model.var_ + model.var_smoothing * (model.var_.max() or 1.0)
    probabilities = model.predict_proba(features)[0]
    if not 0.0 < probabilities.sum() < np.inf:
        return None
    if (
        probabilities == probabilities.max()
    ).sum() > 1:  # they saturate, while the scores still differ
        probabilities = probabilities + TIE_BREAK * (model.classes_ == model.predict(features)[0])
    return dict(
        zip(model.classes_.tolist(), (probabilities / probabilities.sum()).tolist(), strict=True)
    )


def create_sklearn_learner(
    name: str, factory: Callable[[], Any], sample: Any, classes: Any
) -> BaseLearner:
    """Return the learner `name` for scikit-learn models like `sample`, from `factory`."""
    # Only a model with named features can distinguish text from numbers.
    feature_kind: Literal["any", "numbers"] = (
        "any" if steps.get_feature_names(sample) else "numbers"
    )
    sample = steps.get_estimator(sample)
    if "classes" not in get_signature(sample.partial_fit).parameters:
        if classes is not None:
            raise UsageError(f"learner {name} is no classifier; leave out --param classes")
        return BaseLearner(
            name,
            "a scikit-learn regressor",
            lambda features, loss: SklearnRegressor(factory),
            "regressor",
            features=feature_kind,
        )
    if hasattr(sample, "classes_"):
        if classes is not None:
            raise UsageError(f"learner {name} is fitted already; leave out --param classes")
        classes = sample.classes_.tolist()
    is_list = isinstance(classes, list | tuple) and len(classes) > 1
    if classes is not None and not (
        is_list and all(isinstance(label, str | int | float) for label in classes)
    ):
        raise UsageError("""--param classes needs a list of two or more, as in '["up", "down"]'""")
    return BaseLearner(
        name,
        "a scikit-learn classifier",
        lambda features, loss: SklearnClassifier(factory, list(classes or ())),
        "classifier",
        default_loss="zero-one",
        features=feature_kind,
    )
