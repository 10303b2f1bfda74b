"""The base task: the copies of a learner, and how their predictions become a
decision and a loss.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Outcome, Vector
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks.leader import LeaderTracker
from recexp_cli.engine.tasks.picks import SAMPLED_PICKS, create_picker
from recexp_cli.errors import UsageError
from recexp_cli.learners.model import Row
from recexp_cli.mergers.schedules import Schedule

TARGET = -1
INDEX = -2
NO_COLUMN = -3
RANGE_TOLERANCE = 1e-9  # a loss may exceed --loss-range by this fraction of its width, as rounding
# Offsets in a row's prediction record, which stores a decision for later scoring.
PREDICTION, CHOSEN, HEAVIEST = range(3)


class RowError(Exception):
    """A row that cannot be processed. The run adds the file, the line and the column name."""

    def __init__(self, message: str, column: int = NO_COLUMN) -> None:
        super().__init__(message)
        self.column = column


class Pool:
    """State that all series learn together. It receives a row once every series may use it."""

    STATE = ""

    def observe_row(self, row: Row) -> None:
        """Accumulate `row`, of any series, with its target and its prediction record."""

    def finish_round(self) -> None:
        """Apply the rows observed since the last call, which became due together."""


class Task:
    """Turns the copies' predictions into a decision and a loss.

    To decide: `predict_copies`, merge, `write_decision`. To score: `predict_copies`,
    `reveal_outcome`, `score_decision`. To learn: `predict_copies`, `reveal_outcome`, `observe_row`
    and `update_copies` for each row of the round, then `finish_round`.

    Other rows may be processed between the three phases, so a decision is known only from
    `row.record`, which `write_decision` fills.
    """

    STATE = "picker leader_tracker"

    def __init__(
        self, config: RunConfig, schedule: Schedule, comparator_count: int, linearised: bool
    ) -> None:
        self.schedule = schedule
        self.has_target = config.has_target
        self.loss = config.loss or Loss()
        self.linearised = linearised and self.loss.convex and not config.paper
        self.outcome = Outcome(self.loss if self.linearised else Loss())
        self.loss_range = config.loss_range or (-math.inf, math.inf)
        margin = RANGE_TOLERANCE * (self.loss_range[1] - self.loss_range[0])
        self.low, self.high = self.loss_range[0] - margin, self.loss_range[1] + margin
        self.paper = config.paper
        self.gains = config.settings.gains
        self.samples_action = (
            config.settings.pick in SAMPLED_PICKS and not config.settings.switch_cost
        )
        self.pinned_action = -1
        self.leader_tracker = LeaderTracker(0 if config.has_base_learner else comparator_count)
        option_count = schedule.slot_count if config.has_base_learner else comparator_count
        self.picker = create_picker(config.settings, option_count, self.leader_tracker)
        # Whether each action is taken before its row arrives.
        self.acts_before_row = config.settings.next
        # The merger's input: a value for each slot, and one for the Fixed Share member of `blend`.
        self.values = np.full(schedule.slot_count + 1, math.nan)
        # The losses, in the last scored row, of the comparators that define regret.
        self.comparator_losses = np.zeros(comparator_count)
        # A record starts with the prediction, `chosen` and `heaviest`. Fields that grow with the
        # expert count go last, because experts may join.
        self.record_size = 3
        self.extras: tuple[str, ...] = ()  # names of the extra output columns
        # If set, the label of each prediction
        self.labels: Mapping[float, str] | None = None
        # Whether each round needs the interpreter.
        self.in_python = self.loss.in_python or not self.loss.convex
        self.chosen = self.heaviest = 0
        self.action_loss = self.uniform_loss = math.nan

    def set_prior(self, prior: Vector) -> None:
        """Set the initial expert weights. `prior` must have mean 1."""
        raise UsageError("--prior is not supported for this kind of forecast; leave it out")

    def validate_row(self, row: Row) -> None:
        """Raise `RowError` if `row` cannot be scored. Call before any state changes."""
        self.check_loss()
        if not math.isnan(row.target) and self.loss.is_invalid_target(row.target):
            self.raise_target_error(row.target)

    def predict_copies(self, row: Row) -> None:
        """Set `values` from each copy's prediction for `row`, or to NaN where it has none."""
        raise NotImplementedError

    def fill_missing_predictions(self) -> None:
        """Give a fallback prediction to each copy that has none.

        Called if no weighted copy has one.
        """

    def write_decision(
        self, row: Row, copy_weights: Vector, draw: float, output: OutputBuffer
    ) -> None:
        """Write the decision for `copy_weights` and a uniform `draw` to `output` and `row`."""
        raise NotImplementedError

    def reveal_outcome(self, row: Row) -> bool:
        """Set `outcome` from `row`. Return whether `values` changed from predictions to losses."""
        raise NotImplementedError

    def score_decision(self, row: Row, copy_weights: Vector) -> float:
        """Return the loss of the decision for `row`.

        Also set `action_loss`, `uniform_loss` and `comparator_losses`.
        """
        raise NotImplementedError

    def observe_row(self, row: Row) -> None:
        """Accumulate the copies' losses for `row`. Call after `reveal_outcome`."""

    def compute_expert_losses(self, row: Row) -> None:
        """Set `comparator_losses` to each expert's loss in `row`."""

    def find_leader(self, values: Vector) -> int:
        """Return the leader among the experts whose entry in `values` is not NaN, or -1."""
        return self.leader_tracker.find_leader(values)

    def update_copies(self, row: Row) -> None:
        """Train on the unfiltered `row`: a live learner's copies, or else the leader tracker.

        The schedule has already advanced.
        """
        if self.leader_tracker.get_leader() < 0 and self.schedule.time > 2:
            # A state from before release 2.0 has no leader, but its weights know more than one row.
            self.leader_tracker.set_leader(int(row.record[HEAVIEST]))
        self.compute_expert_losses(row)
        self.leader_tracker.observe_losses(self.comparator_losses)

    def finish_round(self) -> None:
        """Apply the observed rows, and restart the copies that the schedule marks as fresh."""

    def get_metric_totals(self) -> dict[str, tuple[float, float | None]]:
        """Return extra summary keys, each with its total and, for a mean, its count."""
        return self.picker.get_metric_totals()

    def get_decision_objects(self, copy_weights: Vector) -> Any:
        """Return the plain data that scoring the last decision needs in addition to its record."""
        return None

    def restore_decision(self, saved_objects: Any, copy_weights: Vector) -> None:
        """Restore the decision recorded in `saved_objects`, and its `copy_weights`.

        Call after `predict_copies` and before `reveal_outcome`.
        """

    def pin_action(self, action: int) -> None:
        """Make `choose_action` keep `action`, or choose freely again if `action` is -1."""
        self.pinned_action = action

    def get_recorded_action(self, row: Row) -> int:
        """Return the action that `write_record` stored in `row`."""
        return int(row.record[CHOSEN])

    def choose_action(self, row: Row, weights: Vector, count: int, draw: float) -> None:
        """Set `chosen` by `sample_action`, then let the picker retain an earlier action."""
        self.sample_action(weights, count, draw)
        if 0 <= self.pinned_action < count:
            self.chosen = self.pinned_action
            return
        self.chosen = self.picker.revise_action(self.chosen, weights, count, draw, row.values)
        if row.is_placeholder == self.acts_before_row:
            self.picker.record_action(self.chosen, weights, count)

    def sample_action(self, weights: Vector, count: int, draw: float) -> None:
        """Set `chosen` and `heaviest` from the first `count` of `weights` and a uniform `draw`.

        Means are summed as deviations from the heaviest's value, so that equal values give exactly
        that value.
        """
        self.heaviest = 0
        for option in range(count):
            if weights[option] > weights[self.heaviest]:
                self.heaviest = option
        self.chosen = self.heaviest
        for option in range(count if self.samples_action else 0):
            draw -= weights[option]
            if draw < 0.0:
                self.chosen = option
                break

    def write_record(self, row: Row, prediction: float) -> None:
        """Store `prediction` and the action in `row.record`. Call after `choose_action`."""
        row.record[PREDICTION] = prediction
        row.record[CHOSEN], row.record[HEAVIEST] = self.chosen, self.heaviest

    def read_record(self, row: Row) -> float:
        """Restore `chosen` and `heaviest` from `row.record`, and return its prediction."""
        self.chosen, self.heaviest = int(row.record[CHOSEN]), int(row.record[HEAVIEST])
        return float(row.record[PREDICTION])

    def check_loss(self) -> None:
        """Raise `RowError` if the custom loss function has failed."""
        if self.loss.failed:
            self.raise_loss_error()

    def raise_loss_error(self) -> None:
        raise RowError(self.loss.pop_failure())

    def raise_target_error(self, target: float) -> None:
        self.raise_value_error(target, TARGET)

    def raise_value_error(self, value: float, column: int) -> None:
        raise RowError(f"{value:g}: {self.loss.domain_error}", column)

    def raise_range_error(self, loss: float, column: int) -> None:
        alternative = "only --tuning adaptive" if self.paper else "a --learner other than hedge"
        description = f"the gain {-loss:.10g}" if self.gains else f"the loss {loss:.10g}"
        low, high = self.loss_range
        raise RowError(
            f"{description} is outside --loss-range {low:g} {high:g}; widen the range, or use "
            f"{alternative}, which needs none",
            column,
        )
