"""Mixers composed of other mixers."""

from collections.abc import Callable

import numpy as np

from recexp_cli.aggregation.rule import Mixers, Outcome, Rule, Vector


class Stack(Mixers):
    """One mixer in which `upper` aggregates the mixers of `lower`, a grid of parameters."""

    STATE = "lower upper"

    def __init__(self, lower: Rule, upper: Rule) -> None:
        super().__init__(lower.member_count, 1)
        self.lower = lower
        self.upper = upper
        self.shares = np.zeros(lower.mixer_count)

    def set_prior(self, prior: Vector) -> None:
        self.lower.set_prior(prior)

    def compute_mixtures(self, values: Vector) -> None:
        self.lower.compute_mixtures(values)
        self.upper.compute_mixtures(self.lower.mixture_values)
        self.mixture_values[0] = self.upper.mixture_values[0]

    def accumulate_weights(self, shares: Vector, values: Vector, weights: Vector) -> None:
        for mixer in range(self.lower.mixer_count):
            self.shares[mixer] = 0.0
        self.upper.accumulate_weights(shares, self.lower.mixture_values, self.shares)
        self.lower.accumulate_weights(self.shares, values, weights)

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        self.lower.observe_row(values, outcome)
        self.upper.observe_row(self.lower.mixture_values, outcome)

    def learn_round(self) -> None:
        self.lower.learn_round()
        self.upper.learn_round()

    def restart_mixer(self, mixer: int) -> None:
        for inner in range(self.lower.mixer_count):
            self.lower.restart_mixer(inner)
        self.upper.restart_mixer(0)


class MixerList(Mixers):
    """A bank of independent single mixers, each created by `factory` on first use."""

    STATE = "parts"

    def __init__(self, member_count: int, mixer_count: int, factory: Callable[[], Mixers]) -> None:
        super().__init__(member_count, mixer_count)
        self.factory = factory
        self.parts: list[Mixers] = []
        self.share = np.zeros(1)

    def create_item(self) -> Mixers:
        instance = self.factory()
        instance.set_prior(self.prior)
        return instance

    def get_instance(self, mixer: int) -> Mixers:
        """Return the single mixer at index `mixer`, creating it if necessary."""
        while len(self.parts) <= mixer:
            self.parts.append(self.create_item())
        return self.parts[mixer]

    def compute_mixtures(self, values: Vector) -> None:
        for mixer in range(self.mixer_count):
            instance = self.get_instance(mixer)
            instance.compute_mixtures(values)
            self.mixture_values[mixer] = instance.mixture_values[0]

    def accumulate_weights(self, shares: Vector, values: Vector, weights: Vector) -> None:
        for mixer in range(self.mixer_count):
            self.share[0] = shares[mixer]
            self.get_instance(mixer).accumulate_weights(self.share, values, weights)

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        for mixer in range(self.mixer_count):
            self.get_instance(mixer).observe_row(values, outcome)

    def learn_round(self) -> None:
        for mixer in range(self.mixer_count):
            self.get_instance(mixer).learn_round()

    def restart_mixer(self, mixer: int) -> None:
        self.get_instance(mixer).restart_mixer(0)
