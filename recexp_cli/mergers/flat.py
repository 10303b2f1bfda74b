"""A merger that is a single mixer over all active copies."""

import numpy as np

from recexp_cli.aggregation.rule import Mixers, Outcome, Rule, Vector
from recexp_cli.mergers.merger import CopyMerger
from recexp_cli.mergers.schedules import Dyadic


class Flat(CopyMerger):
    """`base` is the component of `mixer` whose members are the copies."""

    STATE = "mixer"

    def __init__(self, schedule: Dyadic, mixer: Mixers, base: Rule) -> None:
        self.schedule = schedule
        self.mixer = mixer
        self.base = base
        # A growing schedule has no longest period, so the no-restart copy is included instead.
        base.member_offset = 0 if schedule.growing else schedule.first_periodic_slot
        base.member_count = schedule.active - base.member_offset
        self.share = np.zeros(1)

    def combine_values(self, values: Vector) -> float:
        self.base.member_count = self.schedule.active - self.base.member_offset
        self.mixer.compute_mixtures(values)
        return float(self.mixer.mixture_values[0])

    def accumulate_weights(self, share: float, values: Vector, weights: Vector) -> None:
        self.share[0] = share
        self.mixer.accumulate_weights(self.share, values, weights)

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        self.mixer.observe_row(values, outcome)

    def learn_round(self) -> None:
        self.mixer.learn_round()
        if self.schedule.time == 1:
            self.mixer.restart_mixer(0)
            self.base.member_count = self.schedule.active - self.base.member_offset
            self.begin_horizon()
        elif self.base.member_offset + self.base.member_count < self.schedule.active:
            self.base.add_member(self.base.member_count, 0)

    def begin_horizon(self) -> None:
        """Set the parameters that depend on `schedule.horizon`."""
