"""Tasks whose columns are experts: their losses, or their forecasts of a target."""

import math

import numpy as np

from recexp_cli.aggregation.fixed_share import create_fixed_share
from recexp_cli.aggregation.rule import Mixers, Vector
from recexp_cli.aggregation.stack import MixerList
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks.task import Task
from recexp_cli.learners.learner import ExpertLearner
from recexp_cli.learners.model import Row
from recexp_cli.mergers.schedules import Schedule

# The initial rounds in which copies over forecasts restart cold.
COLD_ROUNDS = 32


class ColumnsTask(Task):
    """A task whose decision is a weight for each column."""

    def __init__(self, config: RunConfig, schedule: Schedule, count: int, linearised: bool) -> None:
        super().__init__(config, schedule, count, linearised)
        self.count = count
        self.weights = np.zeros(count)
        self.has_switch_cost = bool(config.settings.switch_cost)

    def validate_row(self, row: Row) -> None:
        Task.validate_row(self, row)
        for column in range(self.count if self.has_target else 0):
            if self.loss.is_invalid_prediction(row.values[column]):
                self.raise_value_error(row.values[column], column)
        if row.known and self.high < math.inf:
            self.compute_expert_losses(row)
            column = self.find_out_of_range(1.0)
            # Only the width of the range matters, so for gains it may be given either way round.
            if self.gains and column >= 0:
                column = self.find_out_of_range(-1.0)
            if column >= 0:
                self.raise_range_error(self.comparator_losses[column], column)

    def find_out_of_range(self, sign: float) -> int:
        """Return the first column whose loss times `sign` is outside the loss range, or -1."""
        for column in range(self.count):
            if (
                sign * self.comparator_losses[column] < self.low
                or sign * self.comparator_losses[column] > self.high
            ):
                return column
        return -1

    def compute_expert_losses(self, row: Row) -> None:
        """Set `comparator_losses` to each expert's loss in `row`."""
        for column in range(self.count):
            value: float = row.values[column]
            if self.has_target and not math.isnan(value):
                value = self.loss.compute_loss(value, row.target)
            self.comparator_losses[column] = value

    def add_weights(self, row: Row, copy_weights: Vector) -> None:
        """Add to `weights` each copy's expert weights, scaled by `copy_weights`."""
        raise NotImplementedError

    def write_decision(
        self, row: Row, copy_weights: Vector, draw: float, output: OutputBuffer
    ) -> None:
        for column in range(self.count):
            self.weights[column] = 0.0
        self.add_weights(row, copy_weights)
        total = 0.0
        for column in range(self.count):
            total += self.weights[column]
        for column in range(self.count):
            self.weights[column] /= total
        self.choose_action(row, self.weights, self.count, draw)
        prediction = self.combine_forecasts(row, False)
        self.write_record(row, prediction)
        output.put_expert(self.chosen, prediction)
        output.put_weights(self.weights)

    def combine_forecasts(self, row: Row, uniform: bool) -> float:
        """Return the weighted mean or vote of the forecasts in `row`, with equal weights if
        `uniform`.
        """
        if not self.loss.convex:
            return self.count_votes(row, uniform)
        anchor = row.values[self.heaviest]
        total = offset = 0.0
        for column in range(self.count):
            if not math.isnan(row.values[column]):
                weight = 1.0 if uniform else self.weights[column]
                total += weight
                offset += weight * (row.values[column] - anchor)
        return float(anchor + offset / total)

    def count_votes(self, row: Row, uniform: bool) -> float:
        """Return the label in `row` with the most weight, with equal weights if `uniform`."""
        votes: dict[float, float] = {}
        for column in range(self.count):
            if not math.isnan(row.values[column]):
                label = self.loss.project_prediction(row.values[column])
                votes[label] = votes.get(label, 0.0) + (1.0 if uniform else self.weights[column])
        return max(sorted(votes), key=votes.__getitem__)

    def score_decision(self, row: Row, copy_weights: Vector) -> float:
        prediction = self.read_record(row)
        self.compute_expert_losses(row)
        self.action_loss = self.comparator_losses[self.chosen]
        self.uniform_loss = self.loss.compute_loss(self.combine_forecasts(row, True), row.target)
        loss = self.loss.compute_loss(prediction, row.target)
        self.check_loss()
        return loss

    def observe_row(self, row: Row) -> None:
        if self.has_switch_cost:
            self.compute_expert_losses(row)
            self.picker.observe_losses(self.comparator_losses)


class GivenCopiesTask(ColumnsTask):
    """A task whose columns are the losses of copies that ran elsewhere."""

    def predict_copies(self, row: Row) -> None:
        for slot in range(self.count):
            self.values[slot] = row.values[slot]

    def add_weights(self, row: Row, copy_weights: Vector) -> None:
        for slot in range(self.count):
            self.weights[slot] = copy_weights[slot]

    def reveal_outcome(self, row: Row) -> bool:
        self.outcome.set_target(math.nan, row.values, self.count)
        return False


class ExpertsTask(ColumnsTask):
    """Each copy is a mixer over the experts.

    `--merger blend` adds the member `fixed_share_rule`.
    """

    STATE = "copies fixed_share_rule:rival"

    def __init__(
        self, config: RunConfig, schedule: Schedule, count: int, learner: ExpertLearner
    ) -> None:
        super().__init__(config, schedule, count, learner.linearised)
        self.copies = learner.factory(count, schedule.slot_count, config.width)
        self.fixed_share_rule: Mixers | None = (
            create_fixed_share(count) if config.plan.has_fixed_share else None
        )
        self.in_python |= isinstance(self.copies, MixerList)
        self.fixed_share_weight = np.zeros(1)
        self.learns_from_losses = self.has_target and not self.linearised
        self.follows_leader = not config.has_target
        self.has_blocks = config.settings.block > 1

    def set_prior(self, prior: Vector) -> None:
        self.copies.set_prior(prior)
        if self.fixed_share_rule is not None:
            self.fixed_share_rule.set_prior(prior)

    def predict_copies(self, row: Row) -> None:
        self.mix_values(row.values)

    def mix_values(self, values: Vector) -> None:
        """Set each slot's value to its copy's weighted mean of the experts' `values`."""
        self.copies.mixer_count = self.schedule.active
        self.copies.compute_mixtures(values)
        for slot in range(self.schedule.active):
            self.values[slot] = self.copies.mixture_values[slot]
        if self.fixed_share_rule is not None:
            self.fixed_share_rule.compute_mixtures(values)
            self.values[self.schedule.slot_count] = self.fixed_share_rule.mixture_values[0]

    def add_weights(self, row: Row, copy_weights: Vector) -> None:
        self.copies.accumulate_weights(copy_weights, row.values, self.weights)
        if self.fixed_share_rule is not None:
            self.fixed_share_weight[0] = copy_weights[self.schedule.slot_count]
            self.fixed_share_rule.accumulate_weights(
                self.fixed_share_weight, row.values, self.weights
            )

    def reveal_outcome(self, row: Row) -> bool:
        if not self.learns_from_losses:
            self.outcome.set_target(row.target, row.values, self.count)
            return False
        self.compute_expert_losses(row)
        self.mix_values(self.comparator_losses)
        self.outcome.set_target(math.nan, self.comparator_losses, self.count)
        return True

    def observe_row(self, row: Row) -> None:
        ColumnsTask.observe_row(self, row)
        if self.learns_from_losses:
            self.observe_values(self.comparator_losses)
        else:
            self.observe_values(row.values)

    def observe_values(self, values: Vector) -> None:
        """Accumulate each copy's regrets for the experts' `values` under the current outcome."""
        self.copies.observe_row(values, self.outcome)
        if self.fixed_share_rule is not None:
            self.fixed_share_rule.observe_row(values, self.outcome)

    def uses_warm_restarts(self) -> bool:
        """Return whether the copies that restart after this round retain their statistics."""
        if not self.schedule.is_warm or not self.copies.has_warm_restart:
            return False
        # A blend of forecasts that was fitted to few or stale rows is a worse start than the mean.
        is_stale = self.has_blocks or self.schedule.is_delayed
        return self.follows_leader or (self.schedule.time > COLD_ROUNDS and not is_stale)

    def finish_round(self) -> None:
        self.check_loss()
        is_warm = self.uses_warm_restarts()
        self.copies.capped = is_warm  # or an outlier would outlast many restarts
        self.copies.learn_round()
        if self.fixed_share_rule is not None:
            self.fixed_share_rule.learn_round()
        for slot in range(self.schedule.fresh_from, self.schedule.fresh_to):
            if is_warm:
                # Until it joins, a copy equals the no-restart copy in slot 0.
                source = slot if slot < self.schedule.joined_from else 0
                self.copies.warm_restart(slot, source, self.follows_leader)
            else:
                self.copies.restart_mixer(slot)
