"""The leader: the expert that is best beyond noise. docs/picks.md states the test.

A challenger's *advantage* in a round is the leader's loss minus its own. Its *run* is the recent
rounds over which the advantages have a clearly positive sum S. It takes the lead once S² exceeds a
threshold times Var(S) = length · roughness · inflation. Roughness is the variance from round to
round, and inflation is the factor by which correlation in time increases that of a sum.
"""

import math

import numpy as np

from recexp_cli.aggregation import rule
from recexp_cli.aggregation.rule import Vector

# Offsets in `LeaderTracker.header`. LEADER is the index plus 1, and SINCE counts rounds from 0.
LEADER, SINCE, ROUNDS, ABSENCE, LAST_LOSS, HEADER_SIZE = range(6)
# Columns of `LeaderTracker.stats`: the count of an expert's advantages, the last and its change,
# their fast and slow means, their noise, and the leader's losses that it has missed.
COUNT, LAST, STEP, FAST, SLOW, ROUGHNESS, INFLATION, MISSED = range(8)
RUN_SUM, RUN_SQUARES, RUN_LENGTH, RUN_INFLATION, RUN_START = range(8, 13)
BATCH_SUM, BATCH_COUNT, STAT_COUNT = range(13, 16)

# The least squared z-score for a change. It is lower against a leader chosen on one round.
THRESHOLD, FIRST_THRESHOLD = 8.0, 3.0
# The fast mean spans 1/32 of the history, up to 64 rounds. The slow mean spans four times that.
WINDOW_FRACTION, MAX_WINDOW = 1.0 / 32, 64.0
INFLATION_WINDOW = 2000.0
# For speed, advantages are tested as batch means. The size of a batch is the count so far
# divided by 128, and at most 8.
BATCH_FRACTION, MAX_BATCH_SIZE = 1.0 / 128, 8.0
OUTLIER_SCALES = 10.0  # an advantage is clipped to this multiple of the recent magnitude
WARM_UP = 8.0  # the advantages that are not clipped, because their scale is unknown
ABSENCE_LIMIT = 8.0  # a leader is replaced after this many times its usual interval with no loss
MAX_MISSED = 4.0  # beyond this, an expert is taken to log at other steps than the leader


class LeaderTracker:
    STATE = "header stats"

    def __init__(self, expert_count: int) -> None:
        self.expert_count = expert_count
        self.header = np.zeros(HEADER_SIZE)
        self.stats = np.zeros((expert_count, STAT_COUNT))

    def get_leader(self) -> int:
        """Return the leader's index, or -1 before the first losses."""
        one_based = int(self.header[LEADER])
        return one_based - 1

    def set_leader(self, expert: int) -> None:
        self.header[LEADER] = expert + 1

    def get_first_round(self) -> int:
        """Return the round, counted from 0, in which the leader's lead began."""
        return int(self.header[SINCE])

    def find_leader(self, values: Vector) -> int:
        """Return the leader or, if it is NaN in `values`, the best expert that is not.

        The result is -1 if there is no such expert.
        """
        best = self.get_leader()
        if best < 0 or not math.isnan(values[best]):
            return best
        best, best_advantage = -1, -math.inf
        for expert in range(self.expert_count):
            advantage = self.stats[expert, SLOW] if self.stats[expert, COUNT] else -math.inf
            if not math.isnan(values[expert]) and (best < 0 or advantage > best_advantage):
                best, best_advantage = expert, advantage
        return best

    def observe_losses(self, losses: Vector) -> None:
        """Learn one round's `losses`, which are NaN for sleeping experts."""
        if self.get_leader() < 0:
            lowest = rule.find_min_max(losses, 0, self.expert_count)[0]
            for expert in range(self.expert_count - 1, -1, -1):
                if losses[expert] == lowest:
                    self.set_leader(expert)
        leader = self.get_leader()
        if leader >= 0 and math.isnan(losses[leader]):
            self.observe_absence(losses)
        elif leader >= 0:
            self.header[ABSENCE], self.header[LAST_LOSS] = 0.0, losses[leader]
            self.stats[leader, COUNT] += 1.0
            self.compare_challengers(losses, True)
        self.header[ROUNDS] += 1.0

    def observe_table(self, losses: Vector) -> None:
        """Learn each row of `losses`, whose axes are round and expert."""
        row = np.zeros(self.expert_count)
        for index in range(losses.shape[0]):
            for expert in range(self.expert_count):
                row[expert] = losses[index, expert]
            self.observe_losses(row)

    def observe_absence(self, losses: Vector) -> None:
        """Learn `losses`, in which the leader sleeps. Replace it if it has slept for too long."""
        self.header[ABSENCE] += 1.0
        earlier_rounds = self.header[ROUNDS] + 1.0 - self.header[ABSENCE]
        usual_interval = earlier_rounds / max(self.stats[self.get_leader(), COUNT], 1.0)
        if self.header[ABSENCE] < ABSENCE_LIMIT * max(usual_interval, 1.0):
            self.compare_challengers(losses, False)
        elif self.find_leader(losses) >= 0:
            successor = self.find_leader(losses)
            self.change_leader(successor, earlier_rounds, losses)
            # Nothing was compared in the absence, and the jump across it is not noise.
            for expert in range(self.expert_count):
                if not math.isnan(losses[expert]):
                    self.stats[expert, LAST] = losses[successor] - losses[expert]

    def compare_challengers(self, losses: Vector, is_leader_awake: bool) -> None:
        """Compare `losses` with the leader's last loss, and promote the strongest challenger."""
        leader, winner, best_evidence = self.get_leader(), -1, 1.0
        loss = self.header[LAST_LOSS]
        for expert in range(self.expert_count):
            if math.isnan(losses[expert]):
                self.stats[expert, MISSED] += 1.0 if is_leader_awake else 0.0
            elif expert != leader and (is_leader_awake or self.stats[expert, MISSED] >= MAX_MISSED):
                self.stats[expert, MISSED] = 0.0 if is_leader_awake else MAX_MISSED - 1.0
                self.stats[expert, BATCH_SUM] += rule.subtract_with_tolerance(loss, losses[expert])
                self.stats[expert, BATCH_COUNT] += 1.0
                size = self.stats[expert, BATCH_COUNT]
                if size >= MAX_BATCH_SIZE or size >= BATCH_FRACTION * self.stats[expert, COUNT]:
                    self.add_batch(expert, size)
                    evidence = self.measure_evidence(expert, size)
                    if evidence > best_evidence:
                        winner, best_evidence = expert, evidence
        if winner >= 0:
            self.change_leader(winner, self.stats[winner, RUN_START], losses)

    def add_batch(self, expert: int, size: float) -> None:
        """Add the mean of the last `size` advantages of `expert` to its noise and to its run."""
        advantage = self.stats[expert, BATCH_SUM] / size
        self.stats[expert, BATCH_SUM] = self.stats[expert, BATCH_COUNT] = 0.0
        count: float = self.stats[expert, COUNT] + size
        last = self.stats[expert, LAST]
        recent = last * last + self.stats[expert, STEP] * self.stats[expert, STEP]
        if count <= 2.0 * WARM_UP and 0.0 < 1e6 * recent < self.stats[expert, ROUGHNESS]:
            # An outlier came too early to be clipped, and would hide changes for long: start again.
            count = 1.0
            self.stats[expert, INFLATION] = self.stats[expert, RUN_LENGTH] = 0.0
        squared_limit = OUTLIER_SCALES * OUTLIER_SCALES * (self.stats[expert, ROUGHNESS] + recent)
        if count > WARM_UP and 0.0 < squared_limit < advantage * advantage:
            advantage *= math.sqrt(squared_limit) / math.fabs(advantage)
        # A second difference ignores a trend, and has six times the variance of independent noise.
        curvature = advantage - last - self.stats[expert, STEP] if count > 2.0 else 0.0
        square = curvature * curvature * (1.0 / 6)
        self.stats[expert, COUNT] = count
        self.stats[expert, LAST], self.stats[expert, STEP] = advantage, advantage - last
        if self.stats[expert, RUN_LENGTH] == 0.0:
            self.stats[expert, RUN_INFLATION] = self.stats[expert, INFLATION]
            self.stats[expert, RUN_SUM] = self.stats[expert, RUN_SQUARES] = 0.0
            self.stats[expert, RUN_START] = self.header[ROUNDS] + 1.0 - size
        self.stats[expert, RUN_SUM] += advantage
        self.stats[expert, RUN_SQUARES] += square
        self.stats[expert, RUN_LENGTH] += 1.0
        self.update_noise(expert, advantage, square, size)

    def update_noise(self, expert: int, advantage: float, square: float, size: float) -> None:
        """Update the roughness of `expert` from `square`, and its inflation from `advantage`."""
        count = self.stats[expert, COUNT]
        fast_rate = size / min(1.0 + WINDOW_FRACTION * count, MAX_WINDOW)
        slow_rate, first_rate = 0.25 * fast_rate, 1.0 / count
        roughness = self.stats[expert, ROUGHNESS]
        # Its window counts batches, not rounds: too few would make the estimate noisy.
        roughness += (square - roughness) * max(slow_rate / size, 1.0 / max(count - 2.0, 1.0))
        self.stats[expert, ROUGHNESS] = roughness
        self.stats[expert, FAST] += (advantage - self.stats[expert, FAST]) * max(
            fast_rate, first_rate
        )
        self.stats[expert, SLOW] += (advantage - self.stats[expert, SLOW]) * max(
            slow_rate, first_rate
        )
        # For independent noise, the gap between the two means has about this variance.
        expected = 0.225 * fast_rate * (1.0 + fast_rate) * roughness
        if expected > 0.0:
            gap = self.stats[expert, FAST] - self.stats[expert, SLOW]
            inflation = self.stats[expert, INFLATION]
            sample = min(gap * gap / expected, 8.0 * max(inflation, 1.0))
            inflation += size * (sample - inflation) / min(1.0 + 0.5 * count, INFLATION_WINDOW)
            self.stats[expert, INFLATION] = min(inflation, 1e12)

    def measure_evidence(self, expert: int, size: float) -> float:
        """Return the squared z-score of the run of `expert` over its threshold. End a weak run.

        The run consists of batches of `size` rounds.
        """
        total, length = self.stats[expert, RUN_SUM], self.stats[expert, RUN_LENGTH]
        # At most its value before the run, so that a real change is not taken for correlation.
        inflation: float = min(self.stats[expert, RUN_INFLATION], self.stats[expert, INFLATION])
        # Doubled where well above 1, because the estimate is noisy and misses slower correlation.
        inflation = max(2.0 * inflation - 2.0, 1.0)
        recent = length * self.stats[expert, ROUGHNESS]
        squares = max(self.stats[expert, RUN_SQUARES], recent)
        is_weak = total <= 0.0 or total * total < 0.25 * squares * min(inflation, length)
        # Noise that has since shrunk by orders of magnitude would hide every later change.
        is_stale = length > 32.0 and squares > 1000.0 * recent
        if is_weak or is_stale:
            self.stats[expert, RUN_LENGTH] = 0.0
            return 0.0
        # No correlation counts for more than a random walk's, so smooth curves settle quickly.
        variance = squares * min(inflation, length * length)
        threshold = THRESHOLD if self.header[SINCE] > 0.0 else FIRST_THRESHOLD
        if length < 3.0 or total * total <= threshold * variance:
            return 0.0
        variance *= 1.0 + 4.0 / (size * length)  # a short run has heavier tails
        # Allow for the number of challengers, and of runs this long that the history has room for.
        threshold += 2.0 * math.log(self.expert_count * self.stats[expert, COUNT] / (size * length))
        return total * total / (threshold * variance + 1e-300)

    def change_leader(self, winner: int, since: float, losses: Vector) -> None:
        """Make `winner` the leader from round `since`, and measure all advantages against it."""
        previous = self.get_leader()
        last, step = self.stats[winner, LAST], self.stats[winner, STEP]
        fast = self.stats[winner, FAST]
        self.stats[previous, ROUGHNESS] = self.stats[winner, ROUGHNESS]
        self.stats[previous, INFLATION] = self.stats[winner, INFLATION]
        for expert in range(self.expert_count):
            self.stats[expert, LAST] -= last
            self.stats[expert, STEP] -= step
            # The change explains the gap between the means, which would otherwise count as noise.
            self.stats[expert, SLOW] = self.stats[expert, FAST] = self.stats[expert, FAST] - fast
            self.stats[expert, BATCH_SUM] = self.stats[expert, BATCH_COUNT] = 0.0
            self.stats[expert, RUN_LENGTH] = 0.0
        self.set_leader(winner)
        self.header[SINCE] = since
        self.header[ABSENCE], self.header[LAST_LOSS] = 0.0, losses[winner]
