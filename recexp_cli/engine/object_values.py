"""Non-numeric values: class labels, and the features passed to a plugin."""

import json
import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from recexp_cli.data.labels import format_labels
from recexp_cli.data.rounds import RoundBatch, Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.learners.learner import BaseLearner
from recexp_cli.learners.model import Row

_NUMBER = re.compile(r"-?(0|[1-9]\d{0,17})(\.\d+)?([eE][-+]?\d{1,2})?")


@lru_cache(maxsize=4096, typed=True)
def parse_label(text: str | None) -> Any:
    """Parse `text` as a class label: "1" and "1.0" give 1, and "true" gives True.

    Any other text, including "007", is returned unchanged.
    """
    if text is None:
        return None
    if _NUMBER.fullmatch(text):
        number = json.loads(text)
        return int(number) if number == int(number) else number
    return {"true": True, "false": False}.get(text.lower(), text)


def format_prediction(prediction: Any) -> str | None:
    """Return `prediction` as text, using JSON for a container, or None if it is None."""
    if isinstance(prediction, np.generic | np.ndarray):
        prediction = prediction.tolist()
    if isinstance(prediction, list | tuple | dict):
        try:
            return json.dumps(prediction, default=format_prediction, ensure_ascii=False)
        except TypeError, ValueError:
            pass
    return None if prediction is None else str(prediction)


def make_row_filler(
    config: RunConfig, schema: Schema, names: tuple[str, ...], batch: RoundBatch
) -> Callable[[Row, int], None] | None:
    """Return a function that sets a live learner's label and features for a row of `batch`.

    Return None if the learner needs only the numeric values.
    """
    learner = config.learner
    labels = batch.targets if isinstance(batch.targets, list) else None
    if not isinstance(learner, BaseLearner) or (labels is None and learner.features != "any"):
        return None
    text_columns = dict(
        zip(schema.text_features, map(format_labels, batch.text_features), strict=True)
    )
    if not config.has_target and batch.labels:  # `Merger.step` has no labels
        text_columns |= dict(zip(schema.labels, map(format_labels, batch.labels), strict=True))

    def fill_row(row: Row, index: int) -> None:
        if labels is not None:
            row.label = parse_label(labels[index])
        if learner.features != "any":
            return
        numbers = zip(names, np.asarray(row.values).tolist(), strict=True)
        present: dict[str, object] = {
            name: value for name, value in numbers if not math.isnan(value)
        }
        present.update(
            (name, column[index])
            for name, column in text_columns.items()
            if column[index] is not None
        )
        if config.has_target:
            row.features = present
        else:
            row.label = present

    return fill_row
