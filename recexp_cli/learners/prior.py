"""The initial expert weights for --prior."""

import difflib
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from recexp_cli.aggregation.rule import Vector
from recexp_cli.errors import UsageError

MAX_WEIGHT = 1e12


def validate_prior(prior: Mapping[str, float]) -> None:
    if not isinstance(prior, Mapping):
        raise UsageError("--prior needs a weight for each name, as in old=3,new=1")
    for name, weight in prior.items():
        if not isinstance(weight, Real) or not 1 / MAX_WEIGHT <= float(weight) <= MAX_WEIGHT:
            raise UsageError(
                f"--prior {name}={weight}: a weight must be from 1e-12 to 1e12; to leave an expert "
                "out, use --drop"
            )


def compute_initial_weights(prior: Mapping[str, float], names: Sequence[str]) -> Vector:
    """Return a weight from `prior` for each of `names`, scaled to a mean of 1.

    If the weights sum to less than 1, the unnamed experts share the remainder equally. Otherwise
    each gets 1, or the smallest given weight if that is less.
    """
    for name in sorted(prior.keys() - set(names), key=str):
        close_matches = difflib.get_close_matches(str(name), names, n=1)
        hint = (
            f"did you mean {close_matches[0]}?"
            if close_matches
            else f"they are {', '.join(names[:8])}"
        )
        suffix = " and more" if len(names) > 8 and not close_matches else ""
        raise UsageError(f"--prior names {name}, which is not one of the experts; {hint}{suffix}")
    remainder, unnamed_count = 1.0 - sum(prior.values()), max(len(names) - len(prior), 1)
    default = remainder / unnamed_count if remainder > 1e-9 else min(1.0, *prior.values())
    weights = np.array([prior.get(name, default) for name in names], dtype=np.float64)
    weights /= weights.mean()
    return weights
