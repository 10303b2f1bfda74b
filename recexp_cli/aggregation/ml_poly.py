"""ML-Poly (Gaillard, Stoltz and van Erven 2014)."""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.rule import Rule, allocate_aligned

# Regret sums within this fraction of the largest in absolute value are tied for the lead.
TIE_TOLERANCE = 1e-5


def compute_mass(total: float, squares: float, bound: float) -> float:
    """Return max(R, 0) / (V + B) for R = `total`, V = `squares` and B = `bound`."""
    return max(total, 0.0) / (squares + bound + 1e-300)


class MLPoly(Rule):
    """w_k ∝ max(R_k, 0) / (V_k + B).

    R_k (`sums`) is the sum of the regrets r_k, V_k (`squares`) the sum of their squares, and B
    (`bounds`) the largest square so far.
    """

    STATE = "squares bounds"

    def __init__(self, member_count: int, mixer_count: int, capped: bool = False) -> None:
        super().__init__(member_count, mixer_count, capped)
        self.has_warm_restart = True
        self.bounds = np.zeros(mixer_count)
        self.squares = allocate_aligned(member_count, mixer_count)

    def update_mass(self) -> None:
        self.add_to_sums()
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                self.mass[member, mixer] = compute_mass(
                    self.sums[member, mixer], self.squares[member, mixer], self.bounds[mixer]
                )

    def add_to_sums(self) -> None:
        """Add the round's regrets to R, V and B, and zero `regrets`."""
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                regret = self.regrets[member, mixer]
                total = self.sums[member, mixer] + regret
                # Regrets that cancel must sum to exactly zero, because the sign decides the
                # support.
                cancelled = math.fabs(total) <= 1e-9 * math.fabs(regret)
                self.sums[member, mixer] = 0.0 if cancelled else total
                self.squares[member, mixer] += regret * regret
                self.bounds[mixer] = max(self.bounds[mixer], regret * regret)
                self.regrets[member, mixer] = 0.0

    def clear_regrets(self) -> None:
        """Do nothing: `add_to_sums` has already zeroed `regrets`."""

    def restart_mixer(self, mixer: int) -> None:
        Rule.restart_mixer(self, mixer)
        self.bounds[mixer] = 0.0
        for member in range(self.member_count):
            self.squares[member, mixer] = 0.0

    def warm_restart(self, mixer: int, source: int, follows_leader: bool) -> None:
        """Retain R, V and B. With `follows_leader`, shift R so that only the leader's is positive.

        The shift preserves each member's deficit, which it must make up to regain weight.
        """
        tolerance = TIE_TOLERANCE * self.retain_sums(mixer, source)
        shift = self.find_max_sum(mixer) - tolerance if follows_leader else 0.0
        self.bounds[mixer] = rule.RETENTION * self.bounds[source]
        for member in range(self.member_count):
            self.squares[member, mixer] = rule.RETENTION * self.squares[member, source]
            # A member that has never been awake stays at zero, like one that joins later.
            if self.squares[member, mixer] > 0.0 or self.sums[member, mixer] != 0.0:
                self.sums[member, mixer] -= shift
            self.mass[member, mixer] = compute_mass(
                self.sums[member, mixer], self.squares[member, mixer], self.bounds[mixer]
            )


class SmoothedMLPoly(MLPoly):
    """w_k ∝ max(R_k + `smoothing` sqrt(B), 0) / (V_k + B), so no one round zeroes a weight.

    Its regrets are capped, since it never restarts.
    """

    def __init__(self, member_count: int, mixer_count: int, smoothing: float) -> None:
        super().__init__(member_count, mixer_count, capped=True)
        self.smoothing = smoothing

    def update_mass(self) -> None:
        self.add_to_sums()
        for mixer in range(self.mixer_count):
            self.factors[mixer] = self.smoothing * math.sqrt(self.bounds[mixer])
        for member in range(self.member_count):
            for mixer in range(self.mixer_count):
                offset, bound = self.factors[mixer], self.bounds[mixer]
                total, squares = self.sums[member, mixer], self.squares[member, mixer]
                mass = compute_mass(total + offset, squares, bound)
                self.mass[member, mixer] = mass if offset > 0.0 else 1.0
