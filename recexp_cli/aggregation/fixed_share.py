"""Fixed Share (Herbster and Warmuth 1998), tuned by aggregating a grid of its parameters."""

import numpy as np

from recexp_cli.aggregation.hedge import Sharing
from recexp_cli.aggregation.ml_poly import MLPoly
from recexp_cli.aggregation.stack import Stack

SHARE_RATES = (1e-4, 1e-3, 1e-2, 1e-1)
RATE_MULTIPLIERS = (0.25, 0.75, 2.25, 6.75, 20.25, 60.75, 182.25)  # powers of 3, over 4


class FixedShareGrid(Sharing):
    """One mixer for each share rate and each η = multiplier / (mean range of a round's regrets)."""

    def __init__(self, member_count: int) -> None:
        super().__init__(member_count, len(SHARE_RATES) * len(RATE_MULTIPLIERS), capped=True)
        self.shares = np.repeat(SHARE_RATES, len(RATE_MULTIPLIERS))
        self.rate_multipliers = np.tile(RATE_MULTIPLIERS, len(SHARE_RATES))
        self.min_regrets = np.zeros(self.mixer_count)

    def update_rates(self) -> None:
        for mixer in range(self.mixer_count):
            self.min_regrets[mixer] = 0.0
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                self.min_regrets[mixer] = min(self.min_regrets[mixer], self.regrets[member, mixer])
        for mixer in range(self.mixer_count):
            self.gaps[mixer] += self.maxima[mixer] - self.min_regrets[mixer]
            self.rates[mixer] = (
                self.rate_multipliers[mixer] * self.ages[mixer] / (self.gaps[mixer] + 1e-280)
            )


def create_fixed_share(member_count: int) -> Stack:
    """Return ML-Poly over a grid of Fixed Share mixers with `member_count` members."""
    grid = FixedShareGrid(member_count)
    return Stack(grid, MLPoly(grid.mixer_count, 1, capped=True))
