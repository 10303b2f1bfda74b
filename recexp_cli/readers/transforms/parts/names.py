"""Parse column names into a model and a quantile level or class."""

import re
from collections.abc import Sequence
from decimal import Decimal

from recexp_cli.data.classes import encode_class
from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import quote_text

# Maps a column name to its model and component.
type ComponentMap = dict[str, tuple[str, str]]

_NUMBER = r"([0-9]*\.?[0-9]+(?:e-[0-9]{1,2})?)"
_LEVEL = re.compile(rf"(.+?)[-_](?:q|ql|q-|q_){_NUMBER}", re.IGNORECASE)
_PERCENTILE = re.compile(r"(.+)[-_][pP]([0-9]{2})")
_INTERVAL = re.compile(rf"(.+)-(lo|hi)-{_NUMBER}")


def parse_quantile_columns(names: Sequence[str], source_name: str) -> ComponentMap:
    """Return the model and level of each of `names` that is a quantile.

    Recognizes model_q0.1, model_q10, and Nixtla's model-lo-80, model-hi-80 and model-median or
    model.
    """
    levels = _parse_levels(names)
    present = set(names)
    for model in dict.fromkeys(model for model, _ in levels.values()):
        median = next((name for name in (f"{model}-median", model) if name in present), None)
        if median is not None and (model, Decimal("0.5")) not in levels.values():
            levels[median] = (model, Decimal("0.5"))
    for name, (_, level) in levels.items():
        if not 0 < level < 1:
            raise RecexpError(
                f"{source_name}: column {quote_text(name)} is not a quantile between 0 and 1. "
                "Name it like model_q0.9, or leave it out with --drop."
            )
    return {
        name: (levels[name][0], f"{Decimal(f'{round_level(float(levels[name][1])):.12g}'):f}")
        for name in names
        if name in levels
    }


def _parse_levels(names: Sequence[str]) -> dict[str, tuple[str, Decimal]]:
    """Return the model and level of each of `names` that states a level or an interval."""
    matches = {name: match for name in names if (match := _LEVEL.fullmatch(name))}
    scale = 100 if any(Decimal(match[2]) >= 10 for match in matches.values()) else 1
    levels = {name: (match[1], Decimal(match[2]) / scale) for name, match in matches.items()}
    for name in names:
        if percentile := _PERCENTILE.fullmatch(name):
            levels[name] = percentile[1], Decimal(percentile[2]) / 100
        elif interval := _INTERVAL.fullmatch(name):
            offset = Decimal(interval[3]) / (200 if interval[2] == "hi" else -200)
            levels[name] = interval[1], Decimal("0.5") + offset
    return levels


def round_level(level: float) -> float:
    """Return `level` without the rounding error of float32, or of a sum such as 0.1 + 0.2."""
    rounded = float(f"{level:.5g}")
    return rounded if abs(level - rounded) <= 3e-7 * rounded else float(f"{level:.12g}")


def parse_class_columns(names: Sequence[str], outcome: str | None) -> ComponentMap:
    """Split `names` of the form model_class, where either side may contain underscores.

    The split that gives the largest complete grid of models and classes is chosen.
    """
    suffixes: dict[str, set[str]] = {}
    for name in names:
        for model, component in _list_splits(name):
            suffixes.setdefault(model, set()).add(component)

    def find_models(classes: frozenset[str]) -> set[str]:
        return {model for model, model_suffixes in suffixes.items() if classes <= model_suffixes}

    def score_classes(classes: frozenset[str]) -> tuple[int, bool, int, int]:
        models = len(find_models(classes))
        has_outcome = encode_class(outcome) in set(map(encode_class, classes))
        return models * len(classes), has_outcome, models, -sum(map(len, classes))

    candidates = dict.fromkeys(
        frozenset(model_suffixes) for model_suffixes in suffixes.values() if len(model_suffixes) > 1
    )
    if not candidates:
        return {}
    classes = max(candidates, key=score_classes)
    models = find_models(classes)

    def score_split(split: tuple[str, str]) -> int:
        """Score `split`. A model may have an extra class, or lack one that the others have."""
        model, component = split
        return 2 * (model in models and component in classes) + (
            model in models or (component in classes and len(suffixes[model] & classes) > 1)
        )

    best = {name: max(_list_splits(name), key=score_split, default=None) for name in names}
    return {name: split for name, split in best.items() if split and score_split(split)}


def _list_splits(name: str) -> list[tuple[str, str]]:
    """Return each (prefix, suffix) pair that an underscore in `name` separates."""
    return [
        (name[:index], name[index + 1 :])
        for index in range(len(name) - 2, 0, -1)
        if name[index] == "_"
    ]
