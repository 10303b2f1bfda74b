"""Conformance checks for built-in and plugin learners."""

import random
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recexp_cli.data.rounds import ReadOptions, RoundBatch, Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.object_values import format_prediction
from recexp_cli.engine.run import Run
from recexp_cli.engine.settings import Settings
from recexp_cli.engine.snapshot import BlobStore, capture_state, restore_state, unpickle_own
from recexp_cli.errors import RecexpError
from recexp_cli.learners.adapters import Plugin
from recexp_cli.learners.learner import BaseLearner, PluginError

ROW_COUNT = 40
MAX_WARM_UP_ROUNDS = 2000
MAX_FEATURES = 50
CLASS_PAIRS = (("0", "1"), ("down", "up"))
_ADDRESS = re.compile(r" at 0x\w+")


@dataclass(frozen=True)
class LearnerCase:
    """A learner's configuration, and the feature names of the synthetic stream that tests it."""

    config: RunConfig
    features: tuple[str, ...] = ("x1", "x2", "x3")
    classes: tuple[str, ...] = ()  # the two labels, if the targets are not numbers


class LearnerInstance:
    """One instance of the learner, never restarted, with its own synthetic stream."""

    def __init__(self, case: LearnerCase, seed: int = 0) -> None:
        self.config, self.classes = case.config, case.classes
        target = "y" if self.config.has_target else None
        self.run = Run(self.config, Schema(case.features, target=target))
        generator = np.random.default_rng(seed)
        self.values = generator.random((ROW_COUNT, len(case.features)))
        self.targets = (self.values[:, 0] + generator.random(ROW_COUNT)) / 2
        self.has_label_target = self.config.adapt_read_options(ReadOptions()).target_is_label

    def process_row(self, row: int, with_outcome: bool = True) -> str | None:
        """Return the prediction for `row` as text, and update the learner if `with_outcome`."""
        # Reseeded, so that a learner that draws from the global generators can be compared.
        random.seed(row)
        np.random.seed(row)
        if not with_outcome and not self.config.has_target:
            return format_prediction(self.run.make_initial_decision().action[0])
        targets: Any = self.targets[row : row + 1] if with_outcome else np.full(1, np.nan)
        if self.has_label_target:
            label = self.classes[int(targets[0] > 0.5)] if self.classes else targets[0]
            targets = [str(label) if with_outcome else None]
        if not self.config.has_target:
            targets = None
        values = self.values[row : row + 1].copy()
        if not with_outcome and not self.config.has_base_learner:
            values[0, -1] = np.nan  # A rule is asked twice only if the awake experts differ.
        batch = RoundBatch(values, [], [], targets, lambda _: "synthetic rows")
        (decisions,) = self.run.process_batch(batch)
        predictions = decisions.action if self.config.has_base_learner else decisions.prediction
        text = format_prediction(predictions[0])
        # An object that prints as its address is compared by its loss.
        return text and _ADDRESS.sub(f" with loss {decisions.loss[0]}", text)

    def process_rows(self, start: int = 0, stop: int = ROW_COUNT) -> list[str | None]:
        """Return the predictions for rows `start` to `stop`, exclusive."""
        return [self.process_row(row) for row in range(start, stop)]


def check_state_isolation(case: LearnerCase, expected: list[str | None]) -> str | None:
    """Return an error message if running a second instance changes the `expected` predictions."""
    instance, other_instance, predictions = LearnerInstance(case), LearnerInstance(case, seed=1), []
    for row in range(ROW_COUNT):
        other_instance.process_row(row)
        predictions.append(instance.process_row(row))
    if predictions == expected:
        return None
    return (
        "a copy's predictions changed when another ran beside it. Keep state in self, made in "
        "__init__, not in the class, a global or a default argument; and seed any generator"
    )


def check_predict_is_pure(case: LearnerCase, expected: list[str | None]) -> str | None:
    """Return an error message if extra predict calls change the `expected` predictions."""
    instance, predictions = LearnerInstance(case), []
    for row in range(ROW_COUNT):
        instance.process_row(ROW_COUNT - 1 - row, with_outcome=False)
        predictions.append(instance.process_row(row))
    return (
        None
        if predictions == expected
        else "an extra call changed later results. Learn only in update"
    )


def check_inputs_unmodified(case: LearnerCase, expected: list[str | None]) -> str | None:
    """Return an error message if the learner mutates its features or its outcome."""
    instance = LearnerInstance(case)
    recorded = []
    instance.process_row(0, with_outcome=False)

    def wrap_supplier(supplier: Callable[..., Any]) -> Callable[..., Any]:
        def record_call(*arguments: Any) -> Any:
            recorded.append((supplier(*arguments), supplier(*arguments)))
            return recorded[-1][0]

        return record_call

    for model in getattr(instance.run.task, "models", ()):
        if isinstance(model, Plugin):
            vars(model).update(
                copy_features=wrap_supplier(model.copy_features),
                copy_outcome=wrap_supplier(model.copy_outcome),
            )
    instance.process_rows()
    if all(used == reference for used, reference in recorded):
        return None
    return "it changed the x or y that it was given. Change a copy, such as dict(x)"


def check_state_round_trip(case: LearnerCase, expected: list[str | None]) -> str | None:
    """Return an error message if a restored instance does not give the `expected` predictions."""
    first, second, store = LearnerInstance(case), LearnerInstance(case), BlobStore()
    predictions = first.process_rows(stop=ROW_COUNT // 2)
    saved = capture_state(first.run.task, store)
    restore_state(second.run.task, saved, BlobStore(b"".join(store.chunks), unpickle_own))
    if predictions + second.process_rows(start=ROW_COUNT // 2) == expected:
        return None
    return "a copy restored from a pickle gave other predictions. Keep all of its state in self"


CHECKS = {
    "fresh copies share no state": check_state_isolation,
    "predicting does not learn": check_predict_is_pure,
    "inputs are not changed": check_inputs_unmodified,
    "state can be saved": check_state_round_trip,
}


def check_learner(settings: Settings) -> Iterator[tuple[str, str | None]]:
    """Yield each check's name, and its error for the learner in `settings` or None."""
    try:
        case, expected = _find_runnable_case(replace(settings, merger="none"))
    except _LearnerRunError as failure:
        yield "it runs and predicts", str(failure)
        return
    yield "it runs and predicts", None
    for name, check in CHECKS.items():
        try:
            message = check(case, expected)
        except (RecexpError, PluginError) as failure:
            message = str(failure)
        yield name, message
        if message and check is check_state_isolation:
            return  # the others compare copies, and would only repeat it


class _LearnerRunError(Exception):
    pass


def _list_cases(settings: Settings) -> list[LearnerCase]:
    """Return a case for each kind of outcome that the learner in `settings` may expect.

    A plugin does not declare it, so numbers come first, then whole rows, then labels.
    """
    config = RunConfig(settings, has_target=True)
    kind = config.learner.kind if isinstance(config.learner, BaseLearner) else "rule"
    cases = [] if config.predicts_labels else [LearnerCase(config)]
    if kind == "self-scored":
        cases.append(LearnerCase(RunConfig(settings, has_target=False)))
    elif kind == "predictor":
        config = RunConfig(replace(settings, loss="zero-one"), has_target=True)
    elif not config.predicts_labels:
        return cases
    return cases + [LearnerCase(config, classes=pair) for pair in CLASS_PAIRS]


def _find_runnable_case(settings: Settings) -> tuple[LearnerCase, list[str | None]]:
    """Return the first case of `settings` that runs, and its predictions."""
    cases, failures = _list_cases(settings), []
    while cases:
        case = cases.pop(0)
        try:
            instance = LearnerInstance(case)
            predictions = instance.process_rows()
            _require_prediction(instance)
            if case.config.plugin:
                _require_learning(case)
            return case, predictions
        except RecexpError as failure:
            needs_hint = case.config.has_base_learner and _find_cause(failure, TypeError)
            hint = "; predict(x) and update(x, y) get a dict x" if needs_hint else ""
            failures.append(f"{failure}{hint}")
            # a feature that the learner looks up by name
            missing = _find_cause(failure, KeyError)
            feature_name = missing.args[0] if missing and missing.args else None
            is_new = isinstance(feature_name, str) and feature_name not in case.features
            if is_new and len(case.features) < MAX_FEATURES:
                failures.pop()
                cases.insert(0, replace(case, features=(*case.features, str(feature_name))))
    raise _LearnerRunError(failures[0])


def _require_prediction(instance: LearnerInstance) -> None:
    """Raise RecexpError if `instance` predicts None for `MAX_WARM_UP_ROUNDS` rounds."""
    model = instance.run.model
    while instance.config.loss is not None and model.abstention_count == model.rounds:
        if model.rounds >= MAX_WARM_UP_ROUNDS:
            raise RecexpError(
                f"predict gave None in all {model.rounds:,} rounds; is a return missing?"
            )
        instance.process_rows()


def _require_learning(case: LearnerCase) -> None:
    """Raise RecexpError unless two instances trained on opposite outcomes predict differently."""
    instance, opposite = LearnerInstance(case), LearnerInstance(case)
    opposite.targets = 1.0 - instance.targets
    if not case.config.has_target:  # the row is the outcome
        opposite.values = 1.0 - instance.values
    for _ in range(MAX_WARM_UP_ROUNDS // ROW_COUNT):
        # In the first rounds, the last target may substitute for a missing prediction.
        if instance.process_rows()[ROW_COUNT // 2 :] != opposite.process_rows()[ROW_COUNT // 2 :]:
            return
    raise RecexpError(
        f"its predictions did not depend on the outcomes in {MAX_WARM_UP_ROUNDS:,} rounds, so it "
        "is no learner; update must change what predict or weights returns"
    )


def _find_cause(error: BaseException | None, error_type: type[Exception]) -> BaseException | None:
    """Return the first exception of `error_type` in the cause chain of `error`, or None."""
    while error is not None and not isinstance(error, error_type):
        error = error.__cause__
    return error
