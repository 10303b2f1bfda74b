"""Exponential weights with a learning rate per member and a penalty on its squared regret."""

import math

import numpy as np

from recexp_cli.aggregation.rule import Rule


class SecondOrder(Rule):
    """w_k ∝ η_k exp(η_k S_k), where S_k (`sums`) is the sum of `compute_gain` over the regrets r_k.

    η_k decreases as V_k (`squares`), the sum of their squares, grows. The papers assume a known
    range E of the regrets. Here E is the largest so far, including this round's, so η |r| ≤ ½.
    """

    STATE = "squares"

    def __init__(self, member_count: int, mixer_count: int) -> None:
        super().__init__(member_count, mixer_count)
        self.squares = np.zeros((member_count, mixer_count))
        self.complexity = math.log(max(member_count, 2))  # ln K
        self.rates = np.zeros(member_count)  # of the mixer being updated

    def compute_rate(self, squares: float) -> float:
        """Return η for V = `squares`, both in units of E."""
        raise NotImplementedError

    def compute_gain(self, rate: float, regret: float) -> float:
        """Return the increment of S for `regret` at learning rate `rate`."""
        raise NotImplementedError

    def update_mass(self) -> None:
        for mixer in range(self.mixer_count):
            for member in range(self.member_count):
                regret = self.regrets[member, mixer]
                self.max_steps[mixer] = max(self.max_steps[mixer], math.fabs(regret))
            if self.max_steps[mixer] > 0.0:
                self.update_mixer(mixer, self.max_steps[mixer])

    def update_mixer(self, mixer: int, unit: float) -> None:
        highest = -math.inf
        for member in range(self.member_count):
            regret = self.regrets[member, mixer]
            rate = self.compute_rate(self.squares[member, mixer] / unit / unit)
            self.sums[member, mixer] += unit * self.compute_gain(rate, regret / unit)
            self.squares[member, mixer] += regret * regret
            self.rates[member] = self.compute_rate(self.squares[member, mixer] / unit / unit)
            highest = max(highest, self.rates[member] * self.sums[member, mixer] / unit)
        for member in range(self.member_count):
            exponent = self.rates[member] * self.sums[member, mixer] / unit - highest
            self.mass[member, mixer] = self.rates[member] * math.exp(max(exponent, -400.0))

    def restart_mixer(self, mixer: int) -> None:
        Rule.restart_mixer(self, mixer)
        for member in range(self.member_count):
            self.squares[member, mixer] = 0.0


class BOA(SecondOrder):
    """Bernstein Online Aggregation with a rate for each expert (Wintenberger 2017)."""

    def compute_rate(self, squares: float) -> float:
        """Return min(1 / 2E, sqrt(ln K / V)) for V = `squares`."""
        return min(0.5, math.sqrt(self.complexity / (squares + 1e-300)))

    def compute_gain(self, rate: float, regret: float) -> float:
        return regret - rate * regret * regret


class MLProd(SecondOrder):
    """Adapt-ML-Prod (Gaillard, Stoltz and van Erven 2014).

    Their update w ← (w (1 + η r))^(η' / η), for the next rate η', is additive in S = ln(w) / η.
    """

    def compute_rate(self, squares: float) -> float:
        """Return min(1 / 2E, sqrt(ln K / (E² + V))) for V = `squares`."""
        return min(0.5, math.sqrt(self.complexity / (1.0 + squares)))

    def compute_gain(self, rate: float, regret: float) -> float:
        return math.log(1.0 + rate * regret) / rate
