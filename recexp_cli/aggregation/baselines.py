"""Baseline rules: uniform weights, follow-the-leader and the median."""

import math

import numpy as np

from recexp_cli.aggregation.rule import Mixers, Outcome, Rule, Vector


class Uniform(Rule):
    def update_mass(self) -> None:
        """Do nothing: zero `mass` gives uniform weights."""


class FollowTheLeader(Rule):
    """Puts all weight on the member with the largest regret sum, and splits it among ties.

    `memory` discounts the sums in each round; with 0, only the last round counts.
    """

    def __init__(self, member_count: int, mixer_count: int, memory: float = 1.0) -> None:
        super().__init__(member_count, mixer_count)
        self.memory = memory

    def update_mass(self) -> None:
        for mixer in range(self.mixer_count):
            max_sum, max_step = -math.inf, 0.0
            for member in range(self.member_count):
                regret = self.regrets[member, mixer]
                self.sums[member, mixer] = self.memory * self.sums[member, mixer] + regret
                max_sum = max(max_sum, self.sums[member, mixer])
                max_step = max(max_step, math.fabs(regret))
            self.max_steps[mixer] = max(self.memory * self.max_steps[mixer], max_step)
            for member in range(self.member_count):
                is_tied = max_sum - self.sums[member, mixer] <= 1e-9 * self.max_steps[mixer]
                self.mass[member, mixer] = 1.0 if is_tied else 0.0


class Median(Mixers):
    """Puts all weight on the row's weighted median, or half on each of two. It has no state."""

    def __init__(self, member_count: int, mixer_count: int) -> None:
        super().__init__(member_count, mixer_count)
        self.order = np.zeros(member_count, dtype=np.intc)
        self.lower = self.upper = math.nan  # the two middle values

    def compute_mixtures(self, values: Vector) -> None:
        awake_count, total_prior = 0, 0.0
        for member in range(self.member_count):
            if not math.isnan(values[member]):
                self.order[awake_count] = member
                awake_count += 1
                total_prior += self.prior[member]
        self.sort_members(values, awake_count)
        self.lower = self.upper = math.nan
        cumulative_prior = 0.0
        for rank in range(awake_count):
            if cumulative_prior < 0.5 * total_prior:
                self.lower = values[self.order[rank]]
            if cumulative_prior <= 0.5 * total_prior:
                self.upper = values[self.order[rank]]
            cumulative_prior += self.prior[self.order[rank]]
        for mixer in range(self.mixer_count):
            self.mixture_values[mixer] = 0.5 * (self.lower + self.upper)

    def sort_members(self, values: Vector, count: int) -> None:
        """Shellsort the first `count` entries of `order` by their `values`."""
        gap = count
        while gap > 1:
            gap = gap // 3 + 1
            for start in range(gap, count):
                member, index = self.order[start], start
                while index >= gap and values[self.order[index - gap]] > values[member]:
                    self.order[index] = self.order[index - gap]
                    index -= gap
                self.order[index] = member

    def accumulate_weights(self, shares: Vector, values: Vector, weights: Vector) -> None:
        share = 0.0
        for mixer in range(self.mixer_count):
            share += shares[mixer]
        self.split_share(0.5 * share, self.lower, values, weights)
        self.split_share(0.5 * share, self.upper, values, weights)

    def split_share(self, share: float, value: float, values: Vector, weights: Vector) -> None:
        """Divide `share` among the members whose entry in `values` equals `value`."""
        total = 0.0
        for member in range(self.member_count):
            total += self.prior[member] if values[member] == value else 0.0
        for member in range(self.member_count):
            if values[member] == value:
                weights[member] += share * self.prior[member] / total

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        pass

    def learn_round(self) -> None:
        pass

    def restart_mixer(self, mixer: int) -> None:
        pass
