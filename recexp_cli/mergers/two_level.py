"""Two-level merging (Algorithms 4 and 5).

Each first-level mixture passes a share of its weight to the copy that is about to restart. The
mixtures differ in that share, and all weight the same copies. The second level aggregates them.
"""

import math

import numpy as np

from recexp_cli.aggregation.hedge import AdaHedge, Hedge, Sharing
from recexp_cli.aggregation.rule import Vector
from recexp_cli.aggregation.stack import Stack
from recexp_cli.mergers.flat import Flat
from recexp_cli.mergers.schedules import Dyadic

ADAPTIVE_SHARES = tuple([0.5 / 4**step for step in range(10)])


class TwoLevel(Flat):
    def __init__(self, schedule: Dyadic, first_level: Sharing, second_level: Hedge) -> None:
        super().__init__(schedule, Stack(first_level, second_level), first_level)
        self.first_level = first_level
        self.second_level = second_level
        self.begin_horizon()

    def begin_horizon(self) -> None:
        for mixture in range(self.first_level.mixer_count):
            self.first_level.mass[0, mixture] = 1.0

    def learn_round(self) -> None:
        self.first_level.member_count = self.schedule.active - self.first_level.member_offset
        self.first_level.recipient = self.schedule.fresh_from - self.first_level.member_offset
        Flat.learn_round(self)


class PaperTwoLevel(TwoLevel):
    """Mixture C = 1, 2, ..., 2^(N-1) shares C / T at η = sqrt(C / T · ln(T / C)).

    The second level has η' = sqrt(ln N / T). The listing's C = 2^N would give a share above 1.
    """

    def __init__(self, schedule: Dyadic, loss_width: float) -> None:
        self.loss_width = loss_width
        slots = schedule.slot_count
        super().__init__(schedule, Sharing(slots, slots), Hedge(slots, 1))

    def begin_horizon(self) -> None:
        count = self.update_mixture_count()
        horizon = float(self.schedule.horizon)
        for mixture in range(count):
            share = 2.0**mixture / horizon
            self.first_level.shares[mixture] = share
            self.first_level.rates[mixture] = (
                math.sqrt(share * math.log(1 / share)) / self.loss_width
            )
        self.second_level.rates[0] = math.sqrt(math.log(count) / horizon) / self.loss_width
        TwoLevel.begin_horizon(self)

    def combine_values(self, values: Vector) -> float:
        self.update_mixture_count()
        return Flat.combine_values(self, values)

    def update_mixture_count(self) -> int:
        """Set and return the number of first-level mixtures, one per active periodic copy."""
        count = self.schedule.active - self.schedule.first_periodic_slot
        self.first_level.mixer_count = self.second_level.member_count = count
        return count


class AdaptiveSharing(Sharing):
    """η = (ln N + s t ln(N / s)) / Δ: AdaHedge, with the complexity of s t switches at share s."""

    def __init__(self, member_count: int) -> None:
        super().__init__(member_count, len(ADAPTIVE_SHARES), capped=True)
        self.shares = np.array(ADAPTIVE_SHARES)

    def update_mass(self) -> None:
        Sharing.update_mass(self)
        self.add_gaps()

    def update_rates(self) -> None:
        for mixer in range(self.mixer_count):
            if self.gaps[mixer] == 0.0:
                self.gaps[mixer] = self.max_steps[mixer]  # the first regret sets the scale
            share = self.shares[mixer]
            switches = share * self.ages[mixer] * math.log(self.member_count / share)
            self.rates[mixer] = (math.log(self.member_count) + switches) / (
                self.gaps[mixer] + 1e-280
            )


def create_adaptive_two_level(schedule: Dyadic) -> TwoLevel:
    """Return AdaHedge over a grid of share rates for the copies of `schedule`."""
    first_level = AdaptiveSharing(schedule.slot_count)
    return TwoLevel(schedule, first_level, AdaHedge(first_level.mixer_count, 1, capped=True))
