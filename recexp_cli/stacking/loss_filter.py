"""Masks an expert whose past losses are far worse than the best expert's."""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.rule import Vector
from recexp_cli.stacking import running


class LossFilter:
    """An expert sleeps while its mean loss exceeds the best's by many of the best's deviations.

    Part of its own deviation is allowed too, so a low-variance expert does not mask a volatile one.
    """

    STATE = "counts means deviations:swings"

    def __init__(self, expert_count: int) -> None:
        self.expert_count = expert_count
        self.counts = np.zeros(expert_count)
        self.means = np.zeros(expert_count)
        self.deviations = np.zeros(expert_count)  # mean absolute deviation from the running mean
        self.was_used = False  # in this run, by any series

    def filter_losses(self, losses: Vector, filtered: Vector) -> None:
        """Copy `losses` to `filtered`, with NaN for the masked experts."""
        best = -1
        for expert in range(self.expert_count):
            filtered[expert] = losses[expert]
            has_history = self.counts[expert] > 1.0 and not math.isnan(losses[expert])
            if has_history and (best < 0 or self.means[expert] < self.means[best]):
                best = expert
        for expert in range(self.expert_count if best >= 0 else 0):
            threshold = (
                running.FAR
                * running.compute_warmup_factor(self.counts[best])
                * self.deviations[best]
            )
            threshold += 0.25 * self.deviations[expert]
            excess = rule.subtract_with_tolerance(self.means[expert], self.means[best])
            if self.counts[expert] > 1.0 and excess > threshold:
                filtered[expert], self.was_used = math.nan, True

    def observe_losses(self, losses: Vector) -> None:
        for expert in range(self.expert_count):
            if not math.isnan(losses[expert]):
                count, mean = self.counts[expert], self.means[expert]
                if count > 0.0:
                    deviation = math.fabs(losses[expert] - mean)
                    self.deviations[expert] = running.update_mean(
                        self.deviations[expert], deviation, count, running.RECENT
                    )
                self.means[expert] = running.update_mean(
                    mean, losses[expert], count + 1.0, running.RECENT
                )
                self.counts[expert] = count + 1.0
