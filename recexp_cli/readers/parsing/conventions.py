"""Conventional meanings of column names."""

import re
from functools import lru_cache

from recexp_cli.readers.names import normalize_name

# Names of step columns, in order of preference. Files are joined on the first that they have.
_STEP_NAMES = (
    *("step", "global_step", "steps", "timestep", "time_step", "total_timesteps", "iteration"),
    *("iter", "round", "epoch", "episode", "ds", "date", "datetime", "date_time", "time"),
    *("timestamp", "wall_time", "walltime"),
)
_COUNTERS = frozenset(_STEP_NAMES) | {
    *("epochs", "iterations", "timesteps", "training_iteration", "batch"),
    *("batch_idx", "index", "idx", "row", "row_number", "id", "uuid", "cutoff", "seed", "fold"),
    *("trial", "relative_time", "runtime", "elapsed", "elapsed_time"),
    *("unix_time", "created_at", "learning_rate", "datum", "zeit", "fecha"),
}
_COUNTER_PATTERN = re.compile(
    r"unnamed:_\d+|index_level_\d+|level_0|\.\.\.\d+|.+_id|(relative|wall)_time_.*"
    r"|(.+/|.+_{3})(global_step|step|epoch|iteration|runtime|timestamp)"
    r"|(step|round|epoch|iteration|iter|trial|episode)_?(no|nr|num|number|idx|index|count|#)"
    r"|(time|timestamp|elapsed)_+[(\[]?(s|ms|us|ns|sec|seconds|utc)[)\]]?"
)
# Not experts, but possible features. A bare "lr" is omitted: it may be a linear regression.
_BOOKKEEPING = re.compile(
    r"(forecast_)?horizon|lead_?time|.+/(lr|learning_rate)|learning_rate/.+"
    r"|(.+/)?grad(ient)?_([\d.]+_)?norm(_total|/.+)?"
)
# With a fraction in the first row these are experts, such as an index fund or a batch learner.
_COUNTERS_IF_INTEGER = frozenset(("index", "batch"))
# These also name experts, such as the forecast "same as last week". They are labels only at the
# left of the table, and with a first value that a count or a calendar would have.
_LEADING_COUNTERS = {
    **dict.fromkeys(("t", "ts"), range(10**18)),
    **dict.fromkeys(("i", "n", "no", "nr", "#", "obs", "sample", "game"), range(2)),
    **dict.fromkeys(("quarter", "month", "week", "day", "weekday", "hour", "minute"), range(2)),
    "year": range(1900, 2200),
}
_DATE_COMPONENT_RANGE = range(367)
_TEXT_NAMES = frozenset(
    ("note", "notes", "comment", "comments", "remark", "remarks", "description", "name", "status")
)
_METRIC_NAMES = frozenset(("key", "metric", "metric_name", "tag", "measure", "variable"))
_LOSS = r"loss|(?<![a-z])(err(ors?)?|r?mse|mae|mape|nll|ppl|perplexity|regret)(?![a-z])"
_SCORES = {
    *("acc", "accuracy", "auc", "auroc", "f1", "map", "map50", "precision", "recall", "reward"),
    *("iou", "miou", "dice", "bleu", "rouge1", "rouge2", "rougel", "psnr", "ssim", "rew"),
}


@lru_cache(4096)
def canonicalize_name(name: str) -> str:
    """Return `name` in canonical form: "Wall time" and "_step" become wall_time and step."""
    return re.sub("[ -]", "_", normalize_name(name)).strip("_")


@lru_cache(4096)
def get_step_rank(name: str) -> int:
    """Return the rank of `name` as a step column. Lower is more likely."""
    name = canonicalize_name(name).rpartition("/")[2]
    return _STEP_NAMES.index(name) if name in _STEP_NAMES else len(_STEP_NAMES)


def is_step_name(name: str) -> bool:
    return get_step_rank(name) < len(_STEP_NAMES)


def is_counter(name: str, first_cell: str | None = None) -> bool:
    canonical = canonicalize_name(name)
    if canonical in _COUNTERS_IF_INTEGER and re.search(r"[0-9][.,][0-9]*[1-9]", first_cell or ""):
        return False
    return canonical in _COUNTERS or _COUNTER_PATTERN.fullmatch(canonical) is not None


@lru_cache(4096)
def is_bookkeeping(name: str) -> bool:
    return _BOOKKEEPING.fullmatch(canonicalize_name(name)) is not None


def is_leading_counter(name: str, first_cell: str | None, name_before: str = "") -> bool:
    """Return whether `name` with `first_cell` is a counter.

    After `name_before`, it may start anywhere.
    """
    name, cell = canonicalize_name(name), (first_cell or "").strip()
    if name not in _LEADING_COUNTERS or not re.fullmatch(r"[0-9]{1,18}", cell):
        return False
    follows_counter = canonicalize_name(name_before) in _LEADING_COUNTERS.keys() - {"t", "ts"}
    return int(cell) in _LEADING_COUNTERS[name] or (
        follows_counter and int(cell) in _DATE_COMPONENT_RANGE
    )


def is_id_name(name: str) -> bool:
    return re.fullmatch(r"(.+_)?(uu)?id|key", canonicalize_name(name)) is not None


def is_text_name(name: str) -> bool:
    return canonicalize_name(name) in _TEXT_NAMES


def is_label_name(name: str) -> bool:
    return is_counter(name) or is_text_name(name) or canonicalize_name(name) in _LEADING_COUNTERS


def is_loss_name(name: str) -> bool:
    return re.search(_LOSS, re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()) is not None


def is_score_name(name: str) -> bool:
    words = "".join(letter if letter.isalnum() else " " for letter in name.lower()).split()
    return not _SCORES.isdisjoint(words) and not is_loss_name(name)


def is_metric_name(name: str) -> bool:
    return canonicalize_name(name) in _METRIC_NAMES
