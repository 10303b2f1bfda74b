"""Exponential weights with a fixed, decreasing or adaptive learning rate, and weight sharing.

Each step is a pass over all mixers, so that the processor can pipeline the calls to exp and log.
"""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.rule import Rule, Vector, allocate_aligned

# The range of an exponent. The minimum keeps weights positive, so that they can recover.
MIN_EXPONENT, MAX_EXPONENT = -400.0, -1e-16
MAX_POWER = math.exp(MAX_EXPONENT)


class Hedge(Rule):
    """w_k ∝ exp(η R_k), where R_k sums the regrets and η is the mixer's entry in `rates`."""

    STATE = "rates ages gaps"

    def __init__(self, member_count: int, mixer_count: int, capped: bool = False) -> None:
        super().__init__(member_count, mixer_count, capped)
        self.rates = np.zeros(mixer_count)
        self.ages = np.zeros(mixer_count)  # rounds since the restart
        # Δ, the cumulative mixability gap of the adaptive rules
        self.gaps = np.zeros(mixer_count)
        self.maxima = np.zeros(mixer_count)
        self.mass_before = np.zeros(mixer_count)
        self.mass_after = np.zeros(mixer_count)
        self.powers = allocate_aligned(member_count, mixer_count)

    def update_mass(self) -> None:
        self.begin_update()
        self.update_rates()
        for mixer in range(self.mixer_count):
            self.maxima[mixer] = -math.inf
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                self.sums[member, mixer] += self.regrets[member, mixer]
                self.maxima[mixer] = max(self.maxima[mixer], self.sums[member, mixer])
        self.exponentiate_scores(self.sums, self.mass)

    def exponentiate_scores(self, scores: Vector, powers: Vector) -> None:
        """Set `powers` to exp(η (`scores` - `maxima`))."""
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                deficit = scores[member, mixer] - self.maxima[mixer]
                powers[member, mixer] = max(self.rates[mixer] * deficit, MIN_EXPONENT)
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                exponent = powers[member, mixer]
                powers[member, mixer] = math.exp(exponent) if exponent < MAX_EXPONENT else MAX_POWER

    def begin_update(self) -> None:
        """Increment `ages`, and set `maxima` to the round's largest regret."""
        for mixer in range(self.mixer_count):
            self.ages[mixer] += 1.0
            self.maxima[mixer] = self.mass_before[mixer] = self.mass_after[mixer] = 0.0
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                self.maxima[mixer] = max(self.maxima[mixer], self.regrets[member, mixer])

    def update_rates(self) -> None:
        """Set `rates` for this round. The base class leaves them unchanged."""

    def reweight_mass(self) -> None:
        """Multiply `mass` by exp(η (r_k - max r)), and set `mass_before` and `mass_after`."""
        self.exponentiate_scores(self.regrets, self.powers)
        for member in range(self.member_count):
            prior = self.prior[member]
            for mixer in range(self.mixer_count):
                self.mass_before[mixer] += prior * self.mass[member, mixer]
                self.mass[member, mixer] *= self.powers[member, mixer]
                self.mass_after[mixer] += prior * self.mass[member, mixer]

    def add_gaps(self) -> None:
        """Add the mixability gap ln(Σ w_k exp(η r_k)) / η to `gaps`. Call after `reweight_mass`."""
        for mixer in range(self.mixer_count):
            before, after = self.mass_before[mixer], self.mass_after[mixer]
            self.factors[mixer] = after / before if before > 0.0 else 1.0
        for mixer in range(self.mixer_count):
            self.factors[mixer] = math.log(self.factors[mixer])
        for mixer in range(self.mixer_count):
            # For Δ = 0, where η is infinite, the gap is the largest regret.
            gap, total = self.maxima[mixer], self.gaps[mixer]
            log_ratio, rate = self.factors[mixer], self.rates[mixer]
            gap = gap + log_ratio / rate if min(gap, total) > 0.0 else gap
            self.gaps[mixer] = total + max(gap, 0.0)

    def restart_mixer(self, mixer: int) -> None:
        Rule.restart_mixer(self, mixer)
        self.ages[mixer] = self.gaps[mixer] = 0.0


class AnytimeHedge(Hedge):
    """η = sqrt(8 ln K / n) in round n, for losses in a range of width `loss_width`."""

    def __init__(self, member_count: int, mixer_count: int, loss_width: float) -> None:
        super().__init__(member_count, mixer_count)
        self.loss_width = loss_width

    def update_rates(self) -> None:
        for mixer in range(self.mixer_count):
            rate = math.sqrt(8.0 * math.log(self.member_count) / (self.ages[mixer] + 1.0))
            self.rates[mixer] = rate / self.loss_width


class AdaHedge(Hedge):
    """η = ln K / Δ (de Rooij, van Erven, Grünwald and Koolen 2014)."""

    def __init__(self, member_count: int, mixer_count: int, capped: bool = False) -> None:
        super().__init__(member_count, mixer_count, capped)
        self.has_warm_restart = True
        self.scales = self.gaps

    def update_rates(self) -> None:
        self.reweight_mass()
        self.add_gaps()
        complexity = math.log(max(self.member_count, 2))
        for mixer in range(self.mixer_count):
            self.rates[mixer] = complexity / (self.gaps[mixer] + 1e-280)

    def warm_restart(self, mixer: int, source: int, follows_leader: bool) -> None:
        """Retain R and Δ. With `follows_leader`, Δ falls to a hundredth of the largest |R|.

        With Δ = 0, rounding errors would break ties, and a sleeping leader would have no runner-up.
        """
        magnitude = self.retain_sums(mixer, source)
        retained_gap = rule.RETENTION * self.gaps[source]
        self.gaps[mixer] = 0.01 * magnitude if follows_leader else retained_gap
        self.rates[mixer] = math.log(max(self.member_count, 2)) / (self.gaps[mixer] + 1e-280)
        max_sum = self.find_max_sum(mixer)
        for member in range(self.member_count):
            exponent = self.rates[mixer] * (self.sums[member, mixer] - max_sum)
            self.mass[member, mixer] = math.exp(max(exponent, MIN_EXPONENT))


class Sharing(Hedge):
    """p_k ← (1 - s) p_k exp(η r_k) / Z, and the share s goes to member `recipient`.

    s is the mixer's entry in `shares`. With a recipient this is Algorithm 4. If `recipient` is -1,
    s is divided equally, which is Fixed Share.
    """

    STATE = "shares"

    def __init__(self, member_count: int, mixer_count: int, capped: bool = False) -> None:
        super().__init__(member_count, mixer_count, capped)
        self.shares = np.zeros(mixer_count)
        self.recipient = -1

    def update_mass(self) -> None:
        if self.recipient < 0 and self.ages[0] == 0.0:
            self.distribute_shares()  # initialize to uniform weights
        self.begin_update()
        self.update_rates()
        self.reweight_mass()
        for mixer in range(self.mixer_count):
            self.factors[mixer] = (1.0 - self.shares[mixer]) / self.mass_after[mixer]
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                self.mass[member, mixer] *= self.factors[mixer]
        self.distribute_shares()

    def distribute_shares(self) -> None:
        """Add `shares` to the mass of `recipient`, or divide them equally if it is -1."""
        if self.recipient < 0:
            fraction = 1.0 / self.member_count
            for member in range(self.member_count):
                for mixer in range(self.mixer_count):
                    self.mass[member, mixer] += fraction * self.shares[mixer]
        elif self.recipient < self.member_count:
            for mixer in range(self.mixer_count):
                self.mass[self.recipient, mixer] += self.shares[mixer]
