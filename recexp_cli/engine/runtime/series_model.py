"""The online model of one series: it decides, scores, and learns when feedback is due."""

import math

import numpy as np

from recexp_cli.data.rounds import Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.feedback.entries import FeedbackEntry
from recexp_cli.engine.feedback.queue import FeedbackQueue, ObjectFeedbackQueue
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.runtime.pool_queue import PoolQueue
from recexp_cli.engine.runtime.scores import RunningScores
from recexp_cli.engine.tasks.task import RowError, Task
from recexp_cli.mergers.merger import Pair, SingleCopy

UINT64_MASK = 0xFFFFFFFFFFFFFFFF
GOLDEN_GAMMA = 0x9E3779B97F4A7C15
FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9
SECOND_MULTIPLIER = 0x94D049BB133111EB
# Indices into `SeriesModel.counters`.
ROUNDS, SCORED, LOSS, UNIFORM_LOSS, TIME, ACTIVE, HORIZON, WAITING, HELD, IS_WARM = range(10)


def mix_bits(bits: int) -> int:
    """Return SplitMix64's output function of `bits` (Steele, Lea and Flood 2014)."""
    bits = ((bits ^ (bits >> 30)) * FIRST_MULTIPLIER) & UINT64_MASK
    bits = ((bits ^ (bits >> 27)) * SECOND_MULTIPLIER) & UINT64_MASK
    return bits ^ (bits >> 31)


class SeriesModel:
    """A row is `prepare_row`, `decide_row` and `finish_row`. With no outcome, it is only counted.

    With delayed outcomes, the merger learns as if its weights were used immediately, and so
    overrates short periods. `guard` mixes it with the no-restart copy by their recorded
    predictions.
    """

    STATE = "counters feedback:ledger task:game merger scores:board guard_rule"

    def __init__(
        self, config: RunConfig, schema: Schema, task: Task, pool_queue: PoolQueue | None
    ) -> None:
        settings = config.settings
        self.feedback_row = FeedbackEntry(schema.width, task.record_size)  # the row being learned
        self.feedback_row.known = True
        queue_class = ObjectFeedbackQueue if config.has_base_learner else FeedbackQueue
        self.feedback = queue_class(
            len(self.feedback_row.cells), schema.timed, settings.delay, settings.block
        )
        self.task = task
        self.schedule = task.schedule
        self.merger = config.plan.create_merger(self.schedule)
        self.guard = Pair(SingleCopy(self.schedule.get_no_restart_slot()), self.merger)
        self.guard_rule = self.guard.rule
        self.guarded, self.delayed = config.plan.guarded, settings.delay > 0
        self.is_adaptive = config.plan.is_adaptive
        self.pool_queue = pool_queue
        self.scores = RunningScores(len(task.comparator_losses), settings.switches)
        self.horizon = settings.horizon or 0
        self.seed = mix_bits(int(settings.seed))
        self.has_base_learner = config.has_base_learner
        self.component_count = 0 if self.has_base_learner else schema.width // len(schema.names)
        self.rounds = 0
        self.pending_count = 0  # consecutive trailing rows with no outcome
        self.tentative_count = 0  # those that may be resent, and have not advanced the clock
        self.counters = np.zeros(IS_WARM + 1)
        self.current_round = 0  # the round last decided, for messages
        self.abstention_count = 0  # rounds of this run in which no weighted copy predicted
        self.copy_weights = np.zeros(len(self.task.values))  # the weight of each slot
        self.period_weight_buffer = np.zeros(self.schedule.slot_count)

    def save_counters(self) -> None:
        """Copy the scalar state to `counters`, so that a store can serialize it."""
        self.counters[ROUNDS] = self.rounds
        self.counters[SCORED] = self.scores.scored
        self.counters[LOSS] = self.scores.loss
        self.counters[UNIFORM_LOSS] = self.scores.uniform_loss
        self.counters[TIME] = self.schedule.time
        self.counters[ACTIVE] = self.schedule.active
        self.counters[HORIZON] = self.schedule.horizon
        self.counters[WAITING] = self.pending_count
        self.counters[HELD] = self.tentative_count
        self.counters[IS_WARM] = self.schedule.is_warm

    def load_counters(self) -> None:
        """Restore the scalar state from `counters`."""
        self.rounds = int(self.counters[ROUNDS])
        self.scores.scored = int(self.counters[SCORED])
        self.scores.loss = self.counters[LOSS]
        self.scores.uniform_loss = self.counters[UNIFORM_LOSS]
        self.schedule.time = int(self.counters[TIME])
        self.schedule.active = int(self.counters[ACTIVE])
        self.schedule.horizon = int(self.counters[HORIZON])
        self.pending_count = int(self.counters[WAITING])
        self.tentative_count = int(self.counters[HELD])
        self.schedule.is_warm = self.counters[IS_WARM] != 0.0
        for slot in range(self.copy_weights.shape[0]):
            self.task.values[slot] = math.nan

    def validate_row(self, row: FeedbackEntry) -> None:
        if row.known and 0 < self.horizon <= self.scores.scored:
            self.raise_horizon_error()
        self.task.validate_row(row)

    def raise_horizon_error(self) -> None:
        raise RowError(f"more rounds than --horizon {self.horizon}; raise it, or leave it out")

    def prepare_row(self, row: FeedbackEntry) -> None:
        """Number `row`, and learn every outcome that was known at its issue time."""
        self.validate_row(row)
        self.current_round = row.number = self.rounds + 1
        self.commit_tentative_rows()
        if self.pool_queue is not None:
            self.pool_queue.prepare_row(row)
        self.feedback.assign_due(row)
        self.learn_due_outcomes()

    def commit_tentative_rows(self) -> None:
        self.feedback.advance_clock(self.tentative_count)
        self.tentative_count = 0

    def is_guarding(self) -> bool:
        return self.guarded and (self.delayed or self.feedback.has_overlap())

    def combine_copies(self, row: FeedbackEntry) -> float:
        """Return the merged value of the copies, and record the guard's inputs in `row`."""
        if not self.is_guarding():
            row.mixture_value = row.no_restart_value = row.merged_value = math.nan
            return self.merger.combine_values(self.task.values)
        row.mixture_value = self.guard.combine_values(self.task.values)
        row.no_restart_value, row.merged_value = (
            self.guard.member_values[0],
            self.guard.member_values[1],
        )
        row.unscaled = self.guard_rule.is_unscaled(0)
        return row.mixture_value

    def decide_row(self, row: FeedbackEntry, output: OutputBuffer) -> None:
        """Write the decision for `row` to `output`."""
        self.task.predict_copies(row)
        if math.isnan(self.combine_copies(row)):
            self.abstention_count += 1
            self.task.fill_missing_predictions()
            self.combine_copies(row)
        self.compute_copy_weights()
        # A draw depends only on the seed and its index, so resuming or looking ahead changes none.
        draw_index = self.scores.scored + self.pending_count + 1
        bits = mix_bits((self.seed + GOLDEN_GAMMA * draw_index) & UINT64_MASK)
        self.task.write_decision(row, self.copy_weights, (bits >> 11) / 9007199254740992.0, output)
        output.put_round(row.number)
        if self.has_base_learner or output.periods:
            self.sort_weights_by_period()
            output.put_trace(self.period_weight_buffer)
            if self.has_base_learner:
                output.put_weights(self.period_weight_buffer)

    def compute_copy_weights(self) -> None:
        for slot in range(self.copy_weights.shape[0]):
            self.copy_weights[slot] = 0.0
        if self.is_guarding():
            self.guard.accumulate_weights(1.0, self.task.values, self.copy_weights)
        else:
            self.merger.accumulate_weights(1.0, self.task.values, self.copy_weights)

    def sort_weights_by_period(self) -> None:
        """Fill `period_weight_buffer` by ascending period, with the no-restart copy last."""
        slot_count, first = self.schedule.slot_count, self.schedule.first_periodic_slot
        for slot in range(slot_count):
            self.period_weight_buffer[slot - first if slot >= first else slot_count - 1] = (
                self.copy_weights[slot]
            )

    def count_decision(self) -> None:
        """Count a round, and enable warm restarts.

        They start after a series' first decision. So a state of release 1.x, where `IS_WARM` is 0,
        learns its queued outcomes and makes its next decision as that release would.
        """
        self.rounds += 1
        self.schedule.is_warm = self.is_adaptive

    def finish_row(self, row: FeedbackEntry, output: OutputBuffer, is_current: bool) -> None:
        """Count `row`, score it to `output`, and learn or queue its outcome.

        `is_current` states that the task and the merger still hold this row's decision.
        """
        self.count_decision()
        self.feedback.advance_clock(1)
        self.scores.update_absences(row, self.component_count)
        if not row.known:
            self.pending_count += 1
            self.write_unscored(output)
        else:
            # With overlapping issues, pending rows stay pending when a later row has an outcome.
            self.pending_count = self.pending_count if self.feedback.has_overlap() else 0
            self.score_row(row, output, is_current)
            if is_current and not self.feedback.timed and not self.feedback.has_row_delay:
                self.task.observe_row(row)
                self.merger.observe_row(self.task.values, self.task.outcome)
                self.schedule.advance_round()
                self.task.update_copies(row)
                self.learn_round()
            else:
                self.feedback.enqueue_row(row)
        if not self.feedback.timed:
            self.learn_due_outcomes()

    def score_pending_row(self, row: FeedbackEntry, output: OutputBuffer) -> None:
        """Score the restored forecast in `row` to `output`, and queue its outcome."""
        self.pending_count = max(self.pending_count - 1, 0)
        self.scores.update_absences(row, self.component_count)
        self.score_row(row, output, False)
        self.feedback.enqueue_row(row)

    def withdraw_rounds(self, count: int) -> None:
        """Undo the last `count` rounds, which had no outcome."""
        self.rounds -= count
        self.pending_count = max(self.pending_count - count, 0)
        self.tentative_count = max(self.tentative_count - count, 0)

    def score_row(self, row: FeedbackEntry, output: OutputBuffer, is_current: bool) -> None:
        # The guard scores its members by their forecasts, or else by their losses under the weights
        # that were used, which are available only if the row carries its own outcome.
        can_score_guard = not self.task.reveal_outcome(row)
        if not can_score_guard and is_current and (self.delayed or not self.feedback.timed):
            self.combine_copies(row)
            can_score_guard = True
        loss = self.task.score_decision(row, self.copy_weights)
        row.no_restart_regret = row.merged_regret = 0.0
        if can_score_guard and self.guarded:
            row.no_restart_regret, row.merged_regret = self.task.outcome.compute_pair_regrets(
                row.mixture_value, row.no_restart_value, row.merged_value, row.unscaled
            )
        output.put_losses(self.task.action_loss, loss)
        if not math.isnan(loss):
            self.scores.add_round(loss, self.task.uniform_loss, self.task.comparator_losses)
            output.put_comparator_losses(self.task.comparator_losses)
        self.write_totals(output)
        if self.pool_queue is not None and not self.feedback.has_row_delay:
            self.pool_queue.enqueue_outcome(row)

    def write_unscored(self, output: OutputBuffer) -> None:
        output.put_losses(math.nan, math.nan)
        self.write_totals(output)

    def write_totals(self, output: OutputBuffer) -> None:
        output.put_totals(
            self.scores.loss, self.scores.get_regret(), self.scores.get_switching_regret()
        )

    def learn_due_outcomes(self) -> None:
        while self.feedback.take_round():
            for index in range(self.feedback.round_size):
                self.feedback.read_row(index, self.feedback_row)
                self.observe_row(self.feedback_row)
            self.schedule.advance_round()
            for index in range(self.feedback.round_size):
                if self.feedback.round_size > 1:
                    self.feedback.read_row(index, self.feedback_row)
                self.task.update_copies(self.feedback_row)
            self.learn_round()

    def observe_row(self, row: FeedbackEntry) -> None:
        self.task.predict_copies(row)
        is_replayed = self.has_base_learner and not self.feedback.has_row_delay
        if is_replayed and math.isnan(self.merger.combine_values(self.task.values)):
            self.task.fill_missing_predictions()
        self.task.reveal_outcome(row)
        self.merger.combine_values(self.task.values)
        self.task.observe_row(row)
        self.merger.observe_row(self.task.values, self.task.outcome)
        if self.is_guarding():
            self.guard_rule.add_pair_regrets(0, row.no_restart_regret, row.merged_regret)
        if self.pool_queue is not None and self.feedback.has_row_delay:
            self.pool_queue.enqueue_outcome(row)

    def learn_round(self) -> None:
        self.schedule.is_delayed = self.is_guarding()
        self.task.finish_round()
        self.merger.learn_round()
        if self.is_guarding():
            self.guard_rule.learn_round()

    def has_due_outcomes(self) -> bool:
        """Return whether `flush_feedback` may learn anything.

        Rows delayed by a count stay queued.
        """
        return self.feedback.heap.count > 0 and (self.feedback.timed or self.feedback.is_due())

    def flush_feedback(self) -> None:
        """Learn every queued outcome that is waiting only for its due time."""
        if self.feedback.timed:
            self.feedback.advance_to_end()
        self.learn_due_outcomes()

    def decide_next_round(self, row: FeedbackEntry, output: OutputBuffer) -> None:
        """Write the next round's decision to `output`. `row` only marks the awake experts."""
        self.current_round = row.number = self.rounds + 1
        self.decide_row(row, output)

    def compute_period_weights(self, row: FeedbackEntry) -> list[float]:
        """Return the next weights of a live learner's copies without calling their `predict`.

        `row` is a scratch entry.
        """
        for slot in range(self.schedule.active):
            self.task.values[slot] = 0.0
        self.combine_copies(row)
        self.compute_copy_weights()
        self.sort_weights_by_period()
        return list(np.asarray(self.period_weight_buffer).tolist())
