"""Policies that choose an action from the weights and the previous action."""

import math

import numpy as np

from recexp_cli.aggregation.rule import Vector
from recexp_cli.engine.settings import Settings
from recexp_cli.engine.tasks.leader import LeaderTracker

SAMPLED_PICKS = ("draw", "sticky")
CURRENT, SWITCHES = 0, 1
# The advantage that an expert needs before a switch to it, in multiples of the switch cost.
SWITCH_THRESHOLD = 3.0


class Picker:
    """The stateless base policy, which accepts each sampled action."""

    STATE = ""

    def revise_action(
        self, chosen: int, weights: Vector, count: int, draw: float, values: Vector
    ) -> int:
        """Return the action, given the memoryless choice `chosen` and the row's `values`."""
        return chosen

    def record_action(self, chosen: int, weights: Vector, count: int) -> None:
        """Record that the action `chosen` was taken under `weights`."""

    def observe_losses(self, losses: Vector) -> None:
        """Accumulate each option's loss from `losses`, once they may be used."""

    def get_metric_totals(self) -> dict[str, tuple[float, float | None]]:
        return {}


class StatefulPicker(Picker):
    """Stores the current action and counts the switches."""

    STATE = "record"

    def __init__(self) -> None:
        self.record = np.zeros(2)  # the current action plus 1, and the switch count

    def get_current_action(self) -> int:
        """Return the last action, or -1 before the first."""
        one_based = int(self.record[CURRENT])
        return one_based - 1

    def record_action(self, chosen: int, weights: Vector, count: int) -> None:
        if self.get_current_action() >= 0 and chosen != self.get_current_action():
            self.record[SWITCHES] += 1.0
        self.record[CURRENT] = chosen + 1

    def get_metric_totals(self) -> dict[str, tuple[float, float | None]]:
        return {"switches": (int(self.record[SWITCHES]), None)}


class StickyPicker(StatefulPicker):
    """Keeps the action with probability min(1, w' / w), or else draws in proportion to (w' - w)₊.

    Each action is then distributed as the new weights w'. The probability of a switch is the total
    variation distance between w and w', which is the minimum possible.
    """

    STATE = "previous_weights:before"

    def __init__(self, option_count: int) -> None:
        super().__init__()
        self.previous_weights = np.zeros(option_count)

    def revise_action(
        self, chosen: int, weights: Vector, count: int, draw: float, values: Vector
    ) -> int:
        current = self.get_current_action()
        if current < 0 or self.previous_weights[current] == 0.0:
            return chosen
        keep_probability = (
            weights[current] / self.previous_weights[current] if current < count else 0.0
        )
        if draw < keep_probability:
            return current
        total_increase = 0.0
        for option in range(count):
            total_increase += max(weights[option] - self.previous_weights[option], 0.0)
        draw = (
            total_increase * (draw - keep_probability) / (1.0 - keep_probability)
        )  # the rescaled draw is uniform too
        for option in range(count):
            draw -= max(weights[option] - self.previous_weights[option], 0.0)
            if draw < 0.0:
                return option
        return chosen

    def record_action(self, chosen: int, weights: Vector, count: int) -> None:
        StatefulPicker.record_action(self, chosen, weights, count)
        for option in range(self.previous_weights.shape[0]):
            self.previous_weights[option] = weights[option] if option < count else 0.0


class SwitchCostPicker(StatefulPicker):
    """Switches to the heaviest expert only once staying has cost more than a few switches would.

    `advantages` is Page's cumulative sum of each expert's gain over the current action: the maximum
    over all intervals that end now. It is reset at each switch.
    """

    STATE = "advantages:leads"

    def __init__(self, option_count: int, cost: float) -> None:
        super().__init__()
        self.cost = cost
        self.advantages = np.zeros(option_count)

    def revise_action(
        self, chosen: int, weights: Vector, count: int, draw: float, values: Vector
    ) -> int:
        current = self.get_current_action()
        if (
            current < 0
            or math.isnan(values[current])
            or self.advantages[chosen] > SWITCH_THRESHOLD * self.cost
        ):
            return chosen
        return current

    def record_action(self, chosen: int, weights: Vector, count: int) -> None:
        for option in range(0 if chosen == self.get_current_action() else count):
            self.advantages[option] = 0.0
        StatefulPicker.record_action(self, chosen, weights, count)

    def observe_losses(self, losses: Vector) -> None:
        current = self.get_current_action()
        for option in range(self.advantages.shape[0] if current >= 0 else 0):
            if not math.isnan(losses[option]):
                # A current action that sleeps or is filtered out must eventually be replaced.
                gain = (
                    self.cost if math.isnan(losses[current]) else losses[current] - losses[option]
                )
                self.advantages[option] = max(self.advantages[option] + gain, 0.0)

    def get_metric_totals(self) -> dict[str, tuple[float, float | None]]:
        return StatefulPicker.get_metric_totals(self) | {
            "switch_costs": (self.cost * self.record[SWITCHES], None)
        }


class LeaderPicker(StatefulPicker):
    """Follows the leader of `tracker`, and the heaviest expert until there is one."""

    def __init__(self, tracker: LeaderTracker) -> None:
        super().__init__()
        self.tracker = tracker

    def revise_action(
        self, chosen: int, weights: Vector, count: int, draw: float, values: Vector
    ) -> int:
        leader = self.tracker.find_leader(values)
        return chosen if leader < 0 else leader


def create_picker(settings: Settings, option_count: int, tracker: LeaderTracker) -> Picker:
    """Return the picker that `settings` select, for `option_count` actions."""
    if settings.switch_cost:
        return SwitchCostPicker(option_count, settings.switch_cost)
    if settings.pick == "leader":
        return LeaderPicker(tracker)
    if settings.pick == "sticky":
        return StickyPicker(option_count)
    return Picker() if settings.switch_cost is None else StatefulPicker()
