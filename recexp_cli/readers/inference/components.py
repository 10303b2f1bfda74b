"""Forecasts that have several numbers or are labels: quantiles, class probabilities and votes."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from recexp_cli.data.labels import normalize_key
from recexp_cli.errors import RecexpError
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.experts import MIN_ROWS, list_value_columns
from recexp_cli.readers.inference.plan import (
    FORECAST_PRIOR,
    GIVEN,
    STRONG,
    WEAK,
    Candidate,
    Conflict,
    Request,
)
from recexp_cli.readers.inference.profile import Column, TableProfile
from recexp_cli.readers.inference.target import is_target_name
from recexp_cli.readers.inference.timing import infer_timing
from recexp_cli.readers.names import quote_text
lazy from recexp_cli.readers.transforms.parts.names import parse_quantile_columns

_MAX_CLASSES = 100


def are_quantiles(columns: Sequence[Column]) -> bool:
    """Return whether `columns` are named as several quantile levels of each model."""
    if not columns or not all(column.words & words.BOUND_WORDS for column in columns):
        return False
    try:
        levels = parse_quantile_columns([column.name for column in columns], "")
    except RecexpError:
        return False
    level_counts = Counter(model for model, _ in levels.values())
    return len(levels) == len(columns) and min(level_counts.values()) > 1


def find_level_column(table: TableProfile, request: Request) -> Column | None:
    """Return the column of a long table that holds each row's quantile level."""
    for column in table.list_free_columns(request.options):
        if column.kind == "number" and column.words & words.LEVEL_WORDS:
            is_level = ((column.values > 0) & (column.values < 1))[column.known].all()
            if is_level and 2 <= column.distinct_count <= table.row_count / 4:
                return column
    return table.find_column(request.options.level)


def propose_classes(table: TableProfile, request: Request) -> Iterator[Candidate]:
    """Yield the plans whose target is a column of class labels."""
    options = request.options
    if options.values != "experts" or options.long or table.row_count < MIN_ROWS:
        return
    values = list_value_columns(table, request)
    texts = [c for c in table.list_free_columns(options) if c.kind == "text"]
    texts = [c for c in texts if 2 <= c.distinct_count <= min(_MAX_CLASSES, table.row_count / 2)]
    given = table.find_column(options.target)
    for target in [given] if given else texts:
        if target.kind == "text" and (plan := _score_classes(table, target, values, texts)):
            score = GIVEN + WEAK if given else plan.score
            flags = {"target": target.name, "classes": True}
            plan = Candidate(flags, score, plan.reason, plan.why, conflict=plan.conflict)
            yield plan | infer_timing(
                table, request.bind_flags(components="classes"), target, values
            )


def _score_classes(
    table: TableProfile, target: Column, values: Sequence[Column], texts: Sequence[Column]
) -> Candidate | None:
    classes = {normalize_key(label) for label in target.labels}
    reason = f"{quote_text(target.name)} is the class that the other columns predict"
    if classes <= {"yes", "no", "Yes", "No", "YES", "NO"}:
        return None
    if all(sum(column.name.endswith(f"_{name}") for column in values) > 1 for name in classes):
        why = {target.name: "the other columns are named after its classes"}
        return Candidate(score=FORECAST_PRIOR + 2 * STRONG, reason=reason, why=why)
    voters = [c for c in texts if c is not target and 2 * len(classes & {*c.labels}) > len(classes)]
    is_named = is_target_name(target, table)
    if len(voters) >= 2 and not values:
        is_model = bool(target.words & (words.MODEL_WORDS | words.FORECAST_WORDS))
        why = {target.name: "other columns hold its classes, and it is not named as a model"}
        return Candidate(score=WEAK + STRONG * is_named + (not is_model), reason=reason, why=why)
    if is_named and values and target.words <= {"label", "y", "target", "outcome"}:
        return _ask_for_learner(target, values)
    return None


def _ask_for_learner(target: Column, values: Sequence[Column]) -> Candidate | None:
    """Beside a class label, columns of different magnitudes are features and not rival losses."""
    lows = np.fmin.reduce([column.values for column in values], axis=1)
    highs = np.fmax.reduce([column.values for column in values], axis=1)
    if not np.fmax.reduce(lows) > np.fmin.reduce(highs):
        return None
    message = (
        f"{quote_text(target.name)} holds classes, and the other columns look like its features."
    )
    losses = {"target": None, "classes": None, "columns": tuple(column.name for column in values)}
    fixes = {"classes": None, "learner": "logistic"}, losses
    return Candidate(score=WEAK, conflict=Conflict("layout", message, fixes))
