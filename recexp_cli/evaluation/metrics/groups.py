"""Groups of runs that differ only in a seed, and the statistics of their scores."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from recexp_cli.errors import UsageError
from recexp_cli.evaluation.metrics.gains import TAIL, Gain
from recexp_cli.evaluation.metrics.ties import compute_t_quantile

_REPEAT_WORDS = r"(?P<seed>(random[-_ ]?)?seed|random_state)|run|rep(eat|etition|licate)?|fold"
# A key of --by that tells repeats apart, and the part of a run's name that does.
REPEAT_KEY = re.compile(rf"(?i)(?:{_REPEAT_WORDS}|trial)(?:[-_ ]?(?:id|index|number))?")
# In a name, `trial` and `version` are not repeats: tuners and loggers number settings that way.
_REPEAT = re.compile(
    r"(?i)[-_ ./,]*(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))"
    rf"(?:{_REPEAT_WORDS})[-_=: ]?\d+(?![a-z\d]|\.\d)"
)


@dataclass(frozen=True)
class Group:
    """The statistics of the scores of `runs`, in the log's sign. The field names are JSON keys."""

    name: str
    runs: list[str]
    # The runs that diverged. They are not in the statistics, unless no other run is.
    diverged: list[str]
    mean: float
    # The interquartile mean.
    iqm: float
    std: float | None
    low: float | None
    high: float | None
    # None if no group has two runs, so that the noise is unknown.
    tied_with_best: bool | None = None

    @property
    def has_failed(self) -> bool:
        """Whether most of the runs diverged."""
        return 2 * len(self.diverged) > len(self.runs)

    @property
    def size(self) -> int:
        """The number of runs in the statistics."""
        return len(self.runs) - len(self.diverged) or len(self.runs)


def assign_groups(names: Sequence[str], pattern: str | None) -> dict[str, str]:
    """Return the group of each of `names`: the match of `pattern`, or the name without its seed.

    A run that has no match, or by default no other seed, is a group with its own name.
    """
    if pattern is None:
        stems = {name: _remove_seed(name) for name in names}
        counts = Counter(stems.values())
        return {name: stem if counts[stem] > 1 else name for name, stem in stems.items()}
    try:
        matches = {name: match[0] for name in names if (match := re.search(pattern, name))}
    except re.error as error:
        raise UsageError(f"--group {pattern!r} is not a regular expression: {error}") from None
    if not any(matches.values()):
        raise UsageError(f"--group {pattern!r} matches no run name, such as {names[0]!r}")
    return {name: matches.get(name) or name for name in names}


def _remove_seed(name: str) -> str:
    """Return `name` without its seed or repeat number. A bare `run1` may be any experiment."""
    stem = _REPEAT.sub("", name).strip("-_ ./,")
    return stem or ("all seeds" if (match := _REPEAT.search(name)) and match["seed"] else name)


def summarize_groups(
    scores: dict[str, float], groups: dict[str, str], diverged: Collection[str], sign: float
) -> list[Group]:
    """Return the `groups` of the runs in `scores`, best first. `sign` is -1 if higher is better.

    A group in which most runs diverged ranks last.
    """
    members: dict[str, list[str]] = {}
    for run in sorted(scores):
        members.setdefault(groups[run], []).append(run)
    ranked = []
    for name, runs in members.items():
        failed = [run for run in runs if run in diverged]
        values = sorted(scores[run] for run in runs if run not in failed or failed == runs)
        ranked.append(_summarize_group(name, runs, failed, values))
    ranked.sort(key=lambda group: (group.has_failed, sign * group.mean, group.name))
    pooled = _pool_variance(ranked)

    def is_tied(group: Group) -> bool | None:
        if group.has_failed or group.mean == ranked[0].mean:
            return not group.has_failed
        # Any group could have come first, so the tail is divided among them.
        gain = _compare_means(ranked[0], group, pooled, sign, TAIL / len(ranked))
        return None if pooled is None else gain.sign < 1

    return [replace(group, tied_with_best=is_tied(group)) for group in ranked]


def _summarize_group(name: str, runs: list[str], diverged: list[str], values: list[float]) -> Group:
    """Return the statistics of the sorted scores in `values`."""
    count, mean = len(values), sum(values) / len(values)
    middle = values[count // 4 : count - count // 4]
    group = Group(name, runs, diverged, mean, sum(middle) / len(middle), None, None, None)
    if count < 2:
        return group
    std = float(np.std(values, ddof=1))
    margin = compute_t_quantile(count - 1, TAIL) * std / count**0.5
    return replace(group, std=std, low=mean - margin, high=mean + margin)


def compare_groups(groups: list[Group], other: Group, sign: float) -> Gain:
    """Return the difference by which the first of `groups` is better than `other`."""
    return _compare_means(groups[0], other, _pool_variance(groups), sign, TAIL)


def _pool_variance(groups: list[Group]) -> tuple[float, int] | None:
    """Return the variance within `groups` and its degrees of freedom, or None if it has none."""
    freedom = sum(group.size - 1 for group in groups)
    squares = sum((group.size - 1) * (group.std or 0) ** 2 for group in groups)
    return (squares / freedom, freedom) if freedom else None


def _compare_means(
    best: Group, other: Group, pooled: tuple[float, int] | None, sign: float, tail: float
) -> Gain:
    """Return Welch's interval for the gain of `best`. A single run has the `pooled` variance."""
    gain = sign * (other.mean - best.mean) + 0.0
    if pooled is None:
        return Gain(other.name, gain, None, None, False)
    terms = [
        pooled if group.std is None else (group.std**2 / group.size, group.size - 1)
        for group in (best, other)
    ]
    variance, margin = sum(term for term, _ in terms), 0.0
    if variance and other is not best:
        freedom = 1 / sum((term / variance) ** 2 / term_freedom for term, term_freedom in terms)
        margin = compute_t_quantile(freedom, tail) * variance**0.5
    return Gain(other.name, gain, gain - margin, gain + margin, False)
