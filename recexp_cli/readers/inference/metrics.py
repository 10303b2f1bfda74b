"""What the name and the values of a metric say about it: above all, whether higher is better."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import PurePath

import numpy as np

from recexp_cli.data.trend import detect_learning_trend, detect_trend
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.plan import Candidate, Conflict, Flags, Request
from recexp_cli.readers.inference.profile import Column, Floats, TableProfile
from recexp_cli.readers.integrations.curves import format_metric_choices, suggest_metric
from recexp_cli.readers.names import normalize_name, quote_text

_MAX_CURVES, _MIN_VALUES = 16, 24
# The direction of a name: positive if higher is better, and of size 2 if the name is certain.
_CERTAIN = 2


@lru_cache(maxsize=1024)
def _tokenize_name(name: str) -> frozenset[str]:
    """Return the words of `name`, also with their digits (f1) and within others (valloss)."""
    if " - " in name and is_metric_name(metric := name.rpartition(" - ")[2]):
        name = metric  # What precedes is the name of a run.
    lowered = normalize_name(name)
    stems = re.findall("loss|error|accuracy|reward|bleu|score|(?<=roc|.pr)auc", lowered)
    return words.split_words(name).union(re.findall("[a-z0-9]+", lowered), stems)


def get_name_direction(name: str) -> int:
    """Return 2 if `name` is a score's and -2 if a loss's; 1 or -1 if it only suggests so; or 0."""
    tokens = _tokenize_name(name)
    sign = -1 if tokens & words.NEGATION_WORDS else 1
    for vocabulary, direction in (
        (words.IMPROVEMENT_WORDS, _CERTAIN),
        (words.LOSS_WORDS, -_CERTAIN * sign),
        (words.SCORE_WORDS, _CERTAIN * sign),
        (words.COST_WORDS, -sign),
        (words.MERIT_WORDS, sign),
    ):
        if tokens & vocabulary:
            return direction
    return 0


def is_metric_name(name: str) -> bool:
    """Return whether `name` is certainly that of a loss or a score."""
    return abs(get_name_direction(name)) == _CERTAIN


def group_by_metric(names: Iterable[str], counts_splits: bool) -> list[list[str]]:
    """Group those of `names` that state a metric by the metric and the split, as val and loss.

    With `counts_splits`, a name that states only a split has a group too.
    """
    groups: dict[frozenset[str], list[str]] = {}
    for name in names:
        tokens = _tokenize_name(name)
        metric = tokens & (words.LOSS_WORDS | words.SCORE_WORDS)
        if key := metric | tokens & words.DATA_SPLIT_WORDS if metric or counts_splits else metric:
            groups.setdefault(key, []).append(name)
    return list(groups.values())


def ask_for_metric(cause: str, choices: dict[str, Flags]) -> Candidate:
    """Return a conflict that offers the flags of the two likeliest metrics among `choices`."""
    names = sorted(choices, key=lambda name: "train" in name.lower())
    fixes: list[Flags] = []
    while names and len(fixes) < 2:
        names.remove(name := suggest_metric(names))
        fixes.append(choices[name])
    flag = "--where" if "where" in fixes[0] else "--columns"
    message = (
        f"{cause} several metrics: {format_metric_choices(list(choices))}. Choose one with {flag}."
    )
    return Candidate(
        reason="there are several metrics", conflict=Conflict("layout", message, (*fixes,))
    )


@dataclass(frozen=True)
class Measurements:
    """The sampled values of one metric, and the context that shows its direction."""

    table: TableProfile
    columns: Sequence[Column]
    # The values of each expert, or of each expert in each series, in order.
    curves: Sequence[Floats]
    # Whether each curve is a run over steps, as opposed to a model in service.
    are_runs: bool = False


def infer_direction(
    names: Sequence[str], request: Request, values: Measurements | None
) -> Candidate:
    """Return `gains` if higher is better for the metric, whose columns are called `names`.

    The names decide, then the name of the file, and then the `values`.
    """
    if "direction" in request.allowed:
        return Candidate()
    direction, name = _find_named_direction(names, request)
    evidence = f"{quote_text(name)} is named as a score"
    if values is not None:
        values = replace(values, curves=_sample_curves(values))
    trend = _detect_common_trend(values) if values and direction < _CERTAIN else 0
    if request.options.gains:
        if trend < 0 and direction <= 0:
            message = "The values fall as losses do in training, but --gains makes them scores."
            fixes: tuple[Flags, ...] = {"gains": None}, {"allow": (*request.allowed, "direction")}
            return Candidate(conflict=Conflict("direction", message, fixes))
        return Candidate()
    if values and direction <= 0:
        direction, evidence = _weigh_values(values, direction, name, trend)
    elif trend < 0:
        direction, evidence = 0, f"{evidence}, but falls as a loss does"
    if direction > 0:
        return Candidate({"gains": True}, why={"": f"higher is better: {evidence}"})
    if direction < 0 or not (values and evidence):
        return Candidate()
    message = (
        f"It is not clear whether higher is better: {evidence}. Pass --gains if it is, "
        "and --allow direction if it is not."
    )
    fixes = {"gains": True}, {"allow": (*request.allowed, "direction")}
    return Candidate(conflict=Conflict("direction", message, fixes))


def _find_named_direction(names: Sequence[str], request: Request) -> tuple[int, str]:
    """Return the direction on which `names`, or --where, or the paths agree, and one name."""
    paths = request.paths[:_MAX_CURVES]
    files = list(map(os.path.basename, paths))
    directories = [PurePath(path).parent.name for path in paths if not os.path.isabs(path)]
    for group in (names, *([text] for _, text in request.options.where), files, directories):
        named = {name: direction for name in group if (direction := get_name_direction(name))}
        if group is files or group is directories:  # scores.csv may well hold losses.
            named = {name: direction for name, direction in named.items() if is_metric_name(name)}
        if 2 * len(named) > len(group) and len({value > 0 for value in named.values()}) == 1:
            name = min(named, key=lambda name: abs(named[name]))
            return named[name], name
    return 0, ""


def _sample_curves(values: Measurements) -> list[Floats]:
    curves = values.curves[:: 1 + len(values.curves) // _MAX_CURVES]
    return [curve[~np.isnan(curve)] for curve in curves]


def _detect_common_trend(values: Measurements) -> int:
    """Return 1 if the curves rise as in training, -1 if they fall so, and otherwise 0."""
    if not values.are_runs:  # Losses in service drift, so only the shape of learning counts.
        first = detect_learning_trend(values.curves[0]) if len(values.curves) > 1 else 0
        is_common = first and all(detect_learning_trend(curve) == first for curve in values.curves)
        return first if is_common else 0
    trends = list(map(detect_trend, values.curves))
    # Some runs learn nothing, or collapse.
    counts = {trend: trends.count(trend) for trend in (1, -1)}
    return next(
        (t for t in counts if 2 * counts[t] >= len(trends) > 0 and counts[t] > 2 * counts[-t]), 0
    )


def _weigh_values(values: Measurements, direction: int, name: str, trend: int) -> tuple[int, str]:
    """Return the direction that `values` show, and the evidence. 0 with evidence means unclear.

    `direction` is that of the metric's `name`: a loss's, or none.
    """
    pooled = np.concatenate([np.empty(0), *values.curves])
    is_negative = len(pooled) > 3 and pooled.max() <= 0 and np.mean(pooled < 0) > 0.5
    if is_negative and _tokenize_name(name) & words.DISTANCE_WORDS:
        return 1, f"{quote_text(name)} is an error with its sign turned"
    if direction or trend:
        return direction or trend, "the curves rise as scores do in training"
    if _are_booleans(values):
        return 1, "the values are true or false"
    is_dated = any(column.kind == "moment" for column in values.table.columns)
    # The rows of a benchmark are data sets or folds. A plain table of losses has no such key.
    has_cases = any(
        c.kind == "text" or c.words & words.CASE_KEY_WORDS for c in values.table.columns
    )
    doubt = _explain_high_values(pooled) if has_cases and not is_dated else ""
    if len(pooled) < _MIN_VALUES:
        return 0, doubt
    if is_negative:
        return 0, "no value is above zero"
    if is_dated and _swing_about_zero(values.curves):
        return int(np.abs(pooled).mean() < 0.2), "the values swing about zero, as returns do"
    if _crowd_under_ceiling(pooled, 0.7 if has_cases else 0.8):
        return int(not is_dated), "the values crowd just under 1 or 100, as accuracies do"
    return 0, doubt


def _explain_high_values(values: Floats) -> str:
    """Return why `values` may be accuracies if most are in the upper part of 0 to 1, or else ""."""
    is_high = len(values) >= _MIN_VALUES / 2 and np.mean(values > 0.6) > 0.8
    is_fraction = is_high and 0 <= values.min() < values.max() <= 1 and (values % 1).any()
    return "most values are between 0.6 and 1, as accuracies are" if is_fraction else ""


def _are_booleans(values: Measurements) -> bool:
    header, names = values.table.header, {column.name for column in values.columns}
    return all(
        str(header.types.get(index)) == "bool" or str(cell).strip().lower() in ("true", "false")
        for index, (name, cell) in enumerate(zip(header.names, header.first_row, strict=True))
        if name in names
    ) and not names.isdisjoint(header.names)


def _swing_about_zero(curves: Sequence[Floats]) -> bool:
    """Return whether most `curves` are often on both sides of zero. Cash is never below it."""
    swings = [np.mean(curve < 0) > 0.15 and np.mean(curve > 0) > 0.15 for curve in curves]
    return bool(2 * sum(swings) > len(swings))


def _crowd_under_ceiling(values: Floats, min_median: float) -> bool:
    """Return whether fractional `values` come near 1 or 100, and have their tail away from it.

    Their median must exceed the fraction `min_median` of that ceiling.
    """
    low, lower_quartile, median, high = np.sort(values)[
        np.array([0, 1, 2, 4]) * (len(values) - 1) // 4
    ]
    ceiling = 1 if high <= 1 else 100
    is_near = low >= 0 and 0.95 * ceiling <= high <= ceiling and median > min_median * ceiling
    return bool(
        is_near and lower_quartile > 0 and median - low > high - median and (values % 1).any()
    )
