"""The settings of a run. Each field corresponds to the flag of the same name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Settings:
    merger: str = "recursive"
    tuning: str = "adaptive"
    learner: Any = None
    params: Mapping[str, Any] = field(default_factory=dict)
    loss: Any = None  # a name, an import path or a function
    gains: bool = False
    copies: bool = False
    horizon: int | None = None
    loss_range: tuple[float, float] | None = None
    period: int | None = None
    pick: str = "draw"
    seed: int = 0
    delay: int = 0
    block: int = 1
    switches: int | None = None
    next: bool = False
    no_correct: bool = False
    pool: bool = False
    switch_cost: float | None = None
    prior: Mapping[str, float] = field(default_factory=dict)
    interval: tuple[float, ...] = ()
    quantiles: bool = False
    classes: bool = False
    trust_state: bool = False
