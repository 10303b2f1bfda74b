"""A plugin with `weights(experts)` and `update(losses)`, as an aggregation rule."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from recexp_cli.aggregation.rule import Mixers, Outcome, Vector
from recexp_cli.aggregation.stack import MixerList
from recexp_cli.learners.adapters import PluginObject, to_float


class RuleAdapter(PluginObject):
    """Calls the plugin's methods, and validates its weights."""

    def compute_weights(self, experts: list[str]) -> list[float]:
        """Return the weight of each of `experts`, scaled so that the largest is 1."""
        result = self.call_guarded("give weights", self.pickled_learner.weights, list(experts))
        if not isinstance(result, Mapping):
            raise self.make_return_error(result, "a mapping from names to weights", "weights")
        weights = [to_float(result.get(name, 0.0)) for name in experts]
        for name, weight in zip(experts, weights, strict=True):
            if not 0.0 <= weight < math.inf:
                expected = "finite numbers of at least 0"
                raise self.make_return_error({name: result[name]}, expected, "weights")
        if not (largest := max(weights)):
            expected = "a weight above 0 for one of the awake experts, not all 0"
            raise self.make_return_error(result, expected, "weights")
        return [weight / largest for weight in weights]

    def learn_losses(self, losses: dict[str, float]) -> None:
        self.call_guarded("learn", self.pickled_learner.update, losses)


class PluginRule(Mixers):
    """One copy of the plugin. It is asked again only after an update, or for other experts."""

    STATE = "adapter"

    def __init__(self, factory: Callable[[], Any], names: Sequence[str]) -> None:
        super().__init__(len(names), 1)
        self.adapter = RuleAdapter(factory)
        self.names = names
        self.weights = np.zeros(len(names))
        self.awake: list[int] = []  # the experts for which `weights` was computed
        self.observed_losses: list[dict[str, float]] = []  # one entry per row of the round

    def compute_mixtures(self, values: Vector) -> None:
        awake = [member for member in range(self.member_count) if not math.isnan(values[member])]
        if awake and awake != self.awake:
            self.refresh_weights(awake)
        mixture = 0.0 if awake else math.nan
        for member in awake:
            mixture += self.weights[member] * values[member]
        self.mixture_values[0] = mixture

    def refresh_weights(self, awake: list[int]) -> None:
        """Set `weights` to the plugin's for the experts `awake`, times the prior, with sum 1."""
        weights = np.zeros(self.member_count)
        weights[awake] = self.adapter.compute_weights([self.names[member] for member in awake])
        weights *= self.prior
        self.weights, self.awake = weights / weights.sum(), awake

    def accumulate_weights(self, shares: Vector, values: Vector, weights: Vector) -> None:
        for member in self.awake:
            weights[member] += shares[0] * self.weights[member]

    def observe_row(self, values: Vector, outcome: Outcome) -> None:
        if not math.isnan(self.mixture_values[0]):
            losses = {self.names[member]: float(values[member]) for member in self.awake}
            self.observed_losses.append(losses)

    def learn_round(self) -> None:
        for losses in self.observed_losses:
            self.adapter.learn_losses(losses)
        self.observed_losses, self.awake = [], []

    def restart_mixer(self, mixer: int) -> None:
        self.adapter.reset_state(None)
        self.awake = []


class PluginRules(MixerList):
    """The copies of a plugin rule. Set `names` to the experts' names before the first row."""

    def __init__(self, expert_count: int, copy_count: int, factory: Callable[[], Any]) -> None:
        super().__init__(expert_count, copy_count, lambda: PluginRule(factory, self.names))
        self.names: Sequence[str] = ()
