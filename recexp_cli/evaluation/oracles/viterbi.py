"""The best sequence of experts in hindsight, with a penalty per switch."""

import math

import numpy as np

from recexp_cli.evaluation.arrays import Floats, Integers

try:
    import cython
except ImportError:
    from recexp_cli import uncompiled as cython

# With fewer rounds, releasing and reacquiring the GIL takes most of the time.
MIN_ROUNDS_FOR_NOGIL = 1000


class Viterbi:
    """Losses are [rounds, experts]. Expert k can be followed only before round `ends[k]`."""

    def __init__(self, losses: Floats, ends: Integers) -> None:
        self.losses = losses
        self.ends = ends
        self.rounds, self.experts = len(losses), len(ends)
        self.path = self.followed = np.empty(self.rounds, dtype=np.intp)
        self.starts = np.empty(self.rounds, dtype=np.intp)
        self.path_costs = np.empty(self.experts)
        self.entry_rounds = np.empty(self.experts, dtype=np.intp)
        self.switches = 0
        self.loss = 0.0

    def find_path(self, penalty: float) -> None:
        """Set `path`, `switches` and `loss` to those that minimize loss + `penalty` * switches.

        The path is also optimal among those with that many switches.
        """
        if self.rounds < MIN_ROUNDS_FOR_NOGIL:
            self.run_forward_pass(penalty)
            self.trace_back()
            return
        with cython.nogil:
            self.run_forward_pass(penalty)
            self.trace_back()

    def run_forward_pass(self, penalty: float) -> None:
        """Record, for each round, the last expert of the best path so far and the round in which it
        was entered.
        """
        for expert in range(self.experts):
            self.path_costs[expert], self.entry_rounds[expert] = 0.0, 0
        min_cost = 0.0
        for round_index in range(self.rounds):
            previous_min, min_cost, leader = min_cost, math.inf, 0
            for expert in range(self.experts):
                gap = self.path_costs[expert] - previous_min
                self.entry_rounds[expert] = (
                    round_index if gap > penalty else self.entry_rounds[expert]
                )
                total = min(gap, penalty) + self.losses[round_index, expert]
                self.path_costs[expert] = total = (
                    total if round_index < self.ends[expert] else math.inf
                )
                leader = expert if total < min_cost else leader
                min_cost = min(min_cost, total)
            self.followed[round_index], self.starts[round_index] = leader, self.entry_rounds[leader]

    def trace_back(self) -> None:
        """Reconstruct the best path from the forward pass,
        and compute its loss and switch count.
        """
        self.switches, self.loss = -1, 0.0
        end = self.rounds
        while end:
            expert, start = self.followed[end - 1], self.starts[end - 1]
            self.switches += end == self.rounds or expert != self.followed[end]
            for round_index in range(start, end):
                self.followed[round_index] = expert
                self.loss += self.losses[round_index, expert]
            end = start  # type: ignore[assignment]

    def compute_noise_penalty(self) -> float:
        """Return sum of sqrt(V_i) - sqrt(sum of V_i) for the current path,
        as defined in `regimes`.
        """
        roots = total_variance = 0.0
        start = 0
        while self.switches and start < self.rounds:
            expert, end = self.followed[start], start
            while end < self.rounds and self.followed[end] == expert:
                end += 1
            before = self.followed[start - 1 if start else end]
            after = self.followed[end] if end < self.rounds else before
            variance = 0.0
            for round_index in range(start, end):
                first = self.losses[round_index, expert] - self.losses[round_index, before]
                second = self.losses[round_index, expert] - self.losses[round_index, after]
                variance += (first * first + second * second) / 2.0
            roots, total_variance, start = (
                roots + math.sqrt(variance),
                total_variance + variance,
                end,
            )
        return roots - math.sqrt(total_variance)
