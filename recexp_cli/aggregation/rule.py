"""Base classes of the aggregation rules.

A *mixer* holds weights over its *members*: it is a copy of a learner over experts, or a node of a
merger over copies. Each member has a *value* in each row: a loss, a forecast, or NaN when it
sleeps. Mixers learn only from regrets, so rules are independent of targets, sleeping and blocks.

A round is `compute_mixtures` and `observe_row` for each of its rows, and then one `learn_round`.
"""

import math
from typing import Any

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.losses import Vector as Vector

# The fraction of its statistics that a mixer keeps at a warm restart.
RETENTION = 0.25


def allocate_aligned(member_count: int, mixer_count: int) -> Vector:
    """Return a zero array [`member_count`, `mixer_count`] aligned to a 64-byte cache line."""
    buffer = np.zeros(member_count * mixer_count + 7)
    start = -buffer.__array_interface__["data"][0] % 64 // 8
    return buffer[start : start + member_count * mixer_count].reshape(member_count, mixer_count)


def subtract_with_tolerance(minuend: float, subtrahend: float) -> float:
    """Return `minuend` - `subtrahend`, or 0 for a rounding error, which rules would magnify."""
    gap = minuend - subtrahend
    return gap if math.fabs(gap) > 2e-13 * math.fabs(subtrahend) else 0.0


def accumulate_regret(total: float, regret: float) -> float:
    """Return `total` + `regret`, or exactly 0 if they cancel to within 1e-6 of `regret`."""
    return total + regret if math.fabs(total + regret) > 1e-6 * math.fabs(regret) else 0.0


def is_informative(first: float, second: float, floor: float, is_unscaled: bool) -> bool:
    """Return whether `first` and `second` are awake and, if `is_unscaled`, differ by `floor`."""
    return math.fabs(first - second) > (floor if is_unscaled else -1.0)


def mix_pair(weight: float, first: float, second: float) -> float:
    """Return the mean with `weight` on `first` and the rest on `second`, ignoring a NaN."""
    mixed = weight * first + (1.0 - weight) * second
    awake = second if math.isnan(first) else first
    return awake if math.isnan(mixed) else mixed


def find_min_max(values: Vector, start: int, stop: int) -> tuple[float, float]:
    """Return the minimum and maximum of `values[start:stop]`, ignoring NaN."""
    lowest, highest = math.inf, -math.inf
    for index in range(start, stop):
        if not math.isnan(values[index]):
            lowest, highest = min(lowest, values[index]), max(highest, values[index])
    return lowest, highest


class Outcome:
    """Converts one row's values to regrets, using the loss gradient at each mixture value."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss
        self.target = math.nan
        self.floor = 0.0

    def set_target(self, target: float, values: Vector, count: int) -> None:
        """Set `target`, which is NaN for losses, and derive `floor` from `values[:count]`."""
        self.target = target
        # An adaptive mixer takes its scale from its first regret, however small, and whether a tiny
        # regret counts as rounding error depends on the offset of the losses. So a first regret
        # must exceed a floor that is offset-invariant: a fraction of the smallest gap at either end
        # of the values, which one outlier cannot inflate.
        lowest, highest = find_min_max(values, 0, count)
        gap = max(highest - lowest, 0.0)
        for member in range(count):
            above, below = values[member] - lowest, highest - values[member]
            gap = above if 0.0 < above < gap else gap
            gap = below if 0.0 < below < gap else gap
        self.floor = 1e-5 * gap

    def compute_gradient(self, mixture_value: float) -> float:
        """Return the loss gradient at `mixture_value`, or 0 if that equals the target."""
        is_exact = subtract_with_tolerance(mixture_value, self.target) == 0.0
        if is_exact and not math.isnan(self.target):
            return 0.0
        return self.loss.compute_gradient(mixture_value, self.target)

    def write_gradients(self, mixers: Rule) -> None:
        """Set `mixers.factors` to the loss gradient at each of `mixers.mixture_values`."""
        if math.isnan(self.target):
            for mixer in range(mixers.mixer_count):
                mixers.factors[mixer] = 1.0
        else:
            self.loss.compute_gradients(
                mixers.mixture_values, self.target, mixers.factors, mixers.mixer_count
            )
            target = self.target
            for mixer in range(mixers.mixer_count):
                gradient = mixers.factors[mixer]
                is_exact = subtract_with_tolerance(mixers.mixture_values[mixer], target) == 0.0
                mixers.factors[mixer] = 0.0 if is_exact else gradient

    def compute_pair_regrets(
        self, mixture_value: float, first: float, second: float, is_unscaled: bool
    ) -> tuple[float, float]:
        """Return the regrets of `mixture_value` against the two members `first` and `second`."""
        if not is_informative(first, second, self.floor, is_unscaled):
            return 0.0, 0.0
        gradient = self.compute_gradient(mixture_value)
        first_regret = gradient * subtract_with_tolerance(mixture_value, first)
        return first_regret, gradient * subtract_with_tolerance(mixture_value, second)


class Mixers:
    """A bank of mixers over the same members. The first `mixer_count` are active."""

    # The attributes that a state file holds.
    STATE = ""

    def __init__(self, member_count: int, mixer_count: int) -> None:
        self.member_count = member_count
        self.mixer_count = mixer_count
        self.member_offset = 0  # the index of the first member in `values`
        self.mixture_values = np.zeros(mixer_count)
        self.prior = np.ones(member_count)
        self.has_warm_restart = False  # whether `warm_restart` is implemented
        self.capped = False  # whether `learn_round` limits the size of a round's regrets

    def set_prior(self, prior: Vector) -> None:
        """Set the initial weights to `prior`, which must be positive with mean 1."""
        self.prior = prior

    def compute_mixtures(self, values: Vector) -> None:
        """Set `mixture_values` to each mixer's weighted mean of the awake `values`, or NaN."""
        raise NotImplementedError

    def accumulate_weights(self, shares: Vector, values: Vector, weights: Vector) -> None:
        """Add each mixer's weights, times its entry in `shares`, to `weights`."""
        raise NotImplementedError

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        """Add the regrets of `values`, as last mixed, under `outcome` to the round's regrets."""
        raise NotImplementedError

    def learn_round(self) -> None:
        """Update the weights from the round's regrets."""
        raise NotImplementedError

    def restart_mixer(self, mixer: int) -> None:
        """Return `mixer` to its initial state."""
        raise NotImplementedError

    def warm_restart(self, mixer: int, source: int, follows_leader: bool) -> None:
        """Restart `mixer` from `RETENTION` times the statistics of mixer `source`.

        With `follows_leader` the loss is linear, so no blend is better than the best member.
        """
        self.restart_mixer(mixer)


class Rule(Mixers):
    """Mixers with weights proportional to `prior` times `mass`, or to `prior` if the mass is 0.

    Arrays are [member, mixer], so that the inner loops run across mixers and vectorize. The build
    assumes that the iterations of a loop over `mixer` are independent. All zeros is the initial
    state of a mixer, or of a member that has just joined.
    """

    STATE = "mass sums max_steps:largest"

    def __init__(self, member_count: int, mixer_count: int, capped: bool = False) -> None:
        super().__init__(member_count, mixer_count)
        self.capped = capped
        self.observed = False  # whether this round has had a row
        self.mass = allocate_aligned(member_count, mixer_count)
        self.regrets = allocate_aligned(member_count, mixer_count)  # of this round
        self.flat_regrets = np.asarray(self.regrets).reshape(-1)
        self.sums = allocate_aligned(member_count, mixer_count)  # of all rounds since the restart
        self.max_steps = np.zeros(mixer_count)
        # Zero for a mixer that will take its scale from its next regret.
        self.scales = self.max_steps if capped else np.ones(mixer_count)
        self.totals = np.zeros(mixer_count)
        self.uses_prior = np.zeros(mixer_count)
        self.factors = np.zeros(mixer_count)

    def compute_mixtures(self, values: Vector) -> None:
        for mixer in range(self.mixer_count):
            self.totals[mixer] = self.mixture_values[mixer] = 0.0
        awake_prior = prior_sum = 0.0
        for member in range(self.member_count):
            value, prior = values[self.member_offset + member], self.prior[member]
            if math.isnan(value):
                continue
            awake_prior += prior
            prior_sum += prior * value
            for mixer in range(self.mixer_count):
                mass = prior * self.mass[member, mixer]
                self.totals[mixer] += mass
                self.mixture_values[mixer] += mass * value
        if awake_prior == 0.0:
            awake_prior, prior_sum = 1.0, math.nan
        for mixer in range(self.mixer_count):
            total = self.totals[mixer]
            weighted: float = self.mixture_values[mixer]
            self.uses_prior[mixer] = 0.0 if total > 0.0 else 1.0
            self.totals[mixer] = total if total > 0.0 else awake_prior
            weighted = weighted if total > 0.0 else prior_sum
            self.mixture_values[mixer] = weighted / self.totals[mixer]

    def accumulate_weights(self, shares: Vector, values: Vector, weights: Vector) -> None:
        prior_share = 0.0
        for mixer in range(self.mixer_count):
            self.factors[mixer] = shares[mixer] / self.totals[mixer]
            prior_share += self.factors[mixer] * self.uses_prior[mixer]
        for member in range(self.member_count):
            if not math.isnan(values[self.member_offset + member]):
                weight = prior_share
                for mixer in range(self.mixer_count):
                    weight += self.factors[mixer] * self.mass[member, mixer]
                weights[self.member_offset + member] += self.prior[member] * weight

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        if self.is_unscaled(0):
            lowest, highest = find_min_max(
                values, self.member_offset, self.member_offset + self.member_count
            )
            if highest - lowest > outcome.floor:
                self.add_regrets(values, outcome)
        else:
            self.add_regrets(values, outcome)

    def add_regrets(self, values: Vector, outcome: Outcome) -> None:
        outcome.write_gradients(self)
        in_block, self.observed = self.observed, True
        for member in range(self.member_count):
            value = values[self.member_offset + member]
            # A sleeping member is charged the mixer's loss, so its regret is 0.
            if not math.isnan(value):
                for mixer in range(self.mixer_count):
                    regret: float = self.factors[mixer] * subtract_with_tolerance(
                        self.mixture_values[mixer], value
                    )
                    if in_block:
                        regret = accumulate_regret(self.regrets[member, mixer], regret)
                    self.regrets[member, mixer] = regret

    def is_unscaled(self, mixer: int) -> bool:
        """Return whether `mixer` will take its scale from its next regret."""
        return bool(self.scales[mixer] == 0.0)

    def add_pair_regrets(self, mixer: int, first: float, second: float) -> None:
        """Add the precomputed regrets `first` and `second` to the two members of `mixer`."""
        self.regrets[0, mixer] = accumulate_regret(self.regrets[0, mixer], first)
        self.regrets[1, mixer] = accumulate_regret(self.regrets[1, mixer], second)

    def observe_pairs(self, pairs: Vector, outcome: Outcome) -> None:
        """Add regrets under `outcome` for two-member mixers with values `pairs[member, mixer]`."""
        for mixer in range(self.mixer_count):
            mass, other_mass = self.mass[0, mixer], self.mass[1, mixer]
            weight = mass / (mass + other_mass) if mass + other_mass > 0.0 else 0.5
            self.mixture_values[mixer] = mix_pair(weight, pairs[0, mixer], pairs[1, mixer])
        outcome.write_gradients(self)
        floor = outcome.floor
        for member in range(2):
            for mixer in range(self.mixer_count):
                value, other = pairs[member, mixer], pairs[1 - member, mixer]
                regret = self.factors[mixer] * subtract_with_tolerance(
                    self.mixture_values[mixer], value
                )
                is_counted = is_informative(value, other, floor, self.scales[mixer] == 0.0)
                total = self.regrets[member, mixer]
                self.regrets[member, mixer] = accumulate_regret(
                    total, regret if is_counted else 0.0
                )

    def learn_round(self) -> None:
        if self.capped:
            self.cap_steps()
        self.update_mass()
        self.observed = False
        self.clear_regrets()

    def clear_regrets(self) -> None:
        for index in range(self.member_count * self.regrets.shape[1]):
            self.flat_regrets[index] = 0.0

    def update_mass(self) -> None:
        """Set `mass` from the round's `regrets`. Each rule overrides this."""
        raise NotImplementedError

    def cap_steps(self) -> None:
        """Scale `regrets` to at most 4 times `max_steps`, to bound the effect of an outlier."""
        # A new maximum is rare, so test for it in a loop that vectorizes.
        has_new_maximum: Any = 0
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                has_new_maximum |= math.fabs(self.regrets[member, mixer]) > self.max_steps[mixer]
        for mixer in range(self.mixer_count if has_new_maximum else 0):
            step = 0.0
            for member in range(self.member_count):
                step = max(step, math.fabs(self.regrets[member, mixer]))
            limit = 4.0 * self.max_steps[mixer]
            if 0.0 < limit < step:
                for member in range(self.member_count):
                    self.regrets[member, mixer] *= limit / step
                step = limit
            self.max_steps[mixer] = max(self.max_steps[mixer], step)

    def restart_mixer(self, mixer: int) -> None:
        self.max_steps[mixer] = 0.0
        for member in range(self.member_count):
            self.mass[member, mixer] = self.sums[member, mixer] = 0.0

    def retain_sums(self, mixer: int, source: int) -> float:
        """Set the `sums` of `mixer` to `RETENTION` times those of `source`, and keep its cap.

        Return the largest of them in absolute value.
        """
        self.max_steps[mixer] = self.max_steps[source]
        magnitude = 0.0
        for member in range(self.member_count):
            self.sums[member, mixer] = RETENTION * self.sums[member, source]
            magnitude = max(magnitude, math.fabs(self.sums[member, mixer]))
        return magnitude

    def find_max_sum(self, mixer: int) -> float:
        """Return the leader's regret sum in `mixer`."""
        max_sum = -math.inf
        for member in range(self.member_count):
            max_sum = max(max_sum, self.sums[member, mixer])
        return max_sum

    def add_member(self, member: int, source_member: int) -> None:
        """Initialize `member` with the mass and regret sum of `source_member`."""
        for mixer in range(self.mixer_count):
            self.mass[member, mixer] = self.mass[source_member, mixer]
            self.sums[member, mixer] = self.sums[source_member, mixer]
