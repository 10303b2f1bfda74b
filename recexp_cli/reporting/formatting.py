"""Formatting of numbers, names and rounds for sentences and tables."""

import math
import re
from collections.abc import Sequence
from itertools import takewhile

from recexp_cli.evaluation.results import Evaluation
from recexp_cli.text import format_truncated_list

_MAX_LISTED_NAMES = 5
MAX_NAME_LENGTH = 26


def format_number(value: float | None, digits: int = 4) -> str:
    """Format `value` with about `digits` significant digits, and with an exponent only if it is
    extreme.
    """
    if value is None:
        return "-"
    if not 1e-4 <= abs(value) < 1e10:
        return f"{value + 0.0:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def format_list(names: Sequence[str], max_count: int = _MAX_LISTED_NAMES) -> str:
    return format_truncated_list(names, max_count)


def abbreviate_names(names: Sequence[str]) -> list[str]:
    """Return `names` without their common leading and trailing words, if any name is long."""
    if len(names) < 2 or max(map(len, names)) <= MAX_NAME_LENGTH:
        return list(names)
    words = [re.split(r"([_/, ])", name) for name in names]
    start = _count_common_words(words)
    end = _count_common_words([tokens[start:][::-1] for tokens in words])
    if start > 1 and any("".join(tokens[start : len(tokens) - end]).isdigit() for tokens in words):
        start -= 2  # A bare number could be mistaken for a value.
    middles = ["".join(tokens[start : len(tokens) - end]) for tokens in words]
    return (
        [f"{'…' * bool(start)}{tokens}{'…' * bool(end)}" for tokens in middles]
        if all(middles)
        else list(names)
    )


def _count_common_words(names: list[list[str]]) -> int:
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))))


def format_times(labels: Sequence[str]) -> list[str]:
    """Return `labels` without a time of day, seconds or fraction that is zero in all of them."""
    for zeros in (r"[T ]00:00(?::00)?", r"([T ]\d\d:\d\d):00", r"([T ]\d\d:\d\d:\d\d)"):
        pattern = re.compile(rf"(\d{{4}}-\d\d-\d\d){zeros}(?:\.0+)?(?:Z|\+00:?00)?")
        matches = list(filter(None, map(pattern.fullmatch, labels)))
        if len(matches) == len(labels):
            return ["".join(match.groups()) for match in matches]
    return list(labels)


def format_round(evaluation: Evaluation, round_number: int, label: str | None) -> str:
    """Return the step or date in `label`, or else `round_number`, as text."""
    if not label:
        return f"round {round_number:,}"
    if re.fullmatch(r"\d\.\d+e\+\d+", label):
        label = f"{float(label):.15g}"
    (label,) = format_times([label])
    return f"{evaluation.time_label} {label}" if label.replace(".", "", 1).isdigit() else label
