"""The keyword arguments of the API, which are the flags of the commands."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal, TypedDict


class MergerOptions(TypedDict, total=False):
    merger: Literal["auto", "recursive", "two-level", "parallel", "blend", "reset", "none"]
    tuning: Literal["adaptive", "paper"]
    learner: Any
    params: Mapping[str, Any]
    loss: str | Callable[[float, float], float]
    gains: bool
    copies: bool
    horizon: int
    loss_range: tuple[float, float]
    period: int
    pick: Literal["draw", "best", "sticky", "leader"]
    seed: int
    delay: int
    block: int
    switches: int
    no_correct: bool
    switch_cost: float
    prior: Mapping[str, float]
    lag: str | float | timedelta
    date_format: str
    pool: bool
    interval: float | Sequence[float]
    quantiles: bool
    classes: bool
    trust_state: bool
    strict: bool
    allow: str | Sequence[str]


class TableOptions(MergerOptions, total=False):
    target: str
    columns: Sequence[str]
    drop: Sequence[str]
    keep: Sequence[str]
    index: str | Sequence[str]
    across: str
    by: str | Sequence[str]
    issued: str
    no_issued: bool
    actuals: Any
    on: Mapping[str, str]
    sort: bool
    level: str
    duplicates: Literal["last", "first", "mean"]
    long: tuple[str, str]
    clip: tuple[float, float]
    weights: Literal["all", "none"]


def validate_option_names(options: Mapping[str, Any], known_options: Mapping[str, Any]) -> None:
    """Raise TypeError if `options` has a key that is not in `known_options`."""
    if unknown := options.keys() - known_options.keys():
        raise TypeError(
            f"unknown option {unknown.pop()!r}; the options are {', '.join(known_options)}"
        )
