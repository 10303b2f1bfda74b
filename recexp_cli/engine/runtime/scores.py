"""Running totals of loss and regret."""

import math

import numpy as np

from recexp_cli.aggregation.rule import Vector
from recexp_cli.learners.model import Row

# The columns that `write_metrics` fills.
METRIC_NAMES = [
    "rounds",
    "scored",
    "loss",
    "uniform",
    "regret",
    "switching_regret",
    "best",
    "best_loss",
    "best_rounds",
]
ROUNDS, SCORED, LOSS, UNIFORM, REGRET, SWITCHING_REGRET, BEST, BEST_LOSS, BEST_ROUNDS = range(9)


class RunningScores:
    """Regret against a comparator counts only the rounds in which that comparator was awake."""

    STATE = "losses counts regrets paths absent gaps"

    def __init__(self, comparator_count: int, switches: int | None) -> None:
        self.comparator_count = comparator_count
        self.scored = 0
        self.loss = self.uniform_loss = 0.0
        self.losses = np.zeros(comparator_count)
        self.counts = np.zeros(comparator_count)
        self.regrets = np.zeros(comparator_count)
        # [k, n]: the largest regret against a sequence that ends on k after at most n switches.
        self.layer_count = 0 if switches is None else switches + 1
        self.paths = np.zeros((comparator_count, max(self.layer_count, 1)))
        # For each expert, the rows since its last value, and its longest completed absence.
        self.absent = np.zeros(comparator_count)
        self.gaps = np.zeros(comparator_count)
        # 1 for an expert that the reader has seen end in NaN or infinity.
        self.diverged = np.zeros(comparator_count)

    def update_absences(self, row: Row, component_count: int) -> None:
        """Update `absent` and `gaps` from `row`, which has `component_count` values per expert."""
        for comparator in range(self.comparator_count if component_count else 0):
            missing = math.isnan(row.values[comparator * component_count])
            for component in range(1, component_count):
                missing = missing and math.isnan(
                    row.values[comparator * component_count + component]
                )
            if missing:
                self.absent[comparator] += row.known  # a row with no outcome may be repeated
            elif self.absent[comparator] > 0.0:
                # A late start counts as a gap only until the expert's second value.
                if self.counts[comparator] > 0.0:
                    self.gaps[comparator] = max(self.gaps[comparator], self.absent[comparator])
                else:
                    self.gaps[comparator] = -self.absent[comparator]
                self.absent[comparator] = 0.0
            elif self.gaps[comparator] < 0.0:
                self.gaps[comparator] = 0.0

    def get_stopped_experts(self) -> list[int]:
        min_absence = self.get_min_absence()
        return [
            comparator
            for comparator in range(self.comparator_count)
            if self.has_stopped(comparator, min_absence)
        ]

    def get_min_absence(self) -> float:
        """Return the shortest current absence among undiverged experts, or infinity if none."""
        minimum = math.inf
        for comparator in range(self.comparator_count):
            if not self.diverged[comparator]:
                minimum = min(minimum, self.absent[comparator])
        return minimum

    def has_stopped(self, comparator: int, min_absence: float) -> bool:
        """Return whether `comparator` diverged, or its absence beyond `min_absence` is 2 periods.

        Its period is its longest interval between values.
        """
        if self.diverged[comparator]:
            return min_absence < math.inf
        longest = max(self.gaps[comparator], -self.gaps[comparator]) + 1.0
        return self.absent[comparator] - min_absence >= 2.0 * longest  # type: ignore[return-value]

    def write_metrics(self, metrics: Vector, row_index: int, round_count: int) -> None:
        best = self.find_best_comparator(self.get_min_absence())
        best = best if best >= 0 else self.find_best_comparator(math.inf)
        metrics[row_index, ROUNDS], metrics[row_index, SCORED] = round_count, self.scored
        metrics[row_index, LOSS], metrics[row_index, UNIFORM] = self.loss, self.uniform_loss
        metrics[row_index, REGRET] = self.get_regret()
        metrics[row_index, SWITCHING_REGRET] = self.get_switching_regret()
        metrics[row_index, BEST] = best
        if best >= 0:
            metrics[row_index, BEST_LOSS] = self.losses[best]
            metrics[row_index, BEST_ROUNDS] = self.counts[best]

    def add_round(self, loss: float, uniform_loss: float, comparator_losses: Vector) -> None:
        """Add one round's `loss`, `uniform_loss` and `comparator_losses` to the totals."""
        self.scored += 1
        self.loss += loss
        self.uniform_loss += uniform_loss
        for layer in range(self.layer_count - 1, -1, -1):
            switched = self.get_max_path_regret(layer - 1) if layer else -math.inf
            for comparator in range(self.comparator_count):
                if not math.isnan(comparator_losses[comparator]):
                    stayed = self.paths[comparator, layer]
                    self.paths[comparator, layer] = max(stayed, switched) + (
                        loss - comparator_losses[comparator]
                    )
                elif self.counts[comparator] > 0.0:
                    self.paths[comparator, layer] = max(self.paths[comparator, layer], switched)
        for comparator in range(self.comparator_count):
            if not math.isnan(comparator_losses[comparator]):
                self.counts[comparator] += 1.0
                self.losses[comparator] += comparator_losses[comparator]
                self.regrets[comparator] += loss - comparator_losses[comparator]

    def get_max_path_regret(self, layer: int) -> float:
        """Return the largest regret against a sequence of experts with at most `layer` switches."""
        best = -math.inf
        for comparator in range(self.comparator_count):
            if self.counts[comparator] > 0.0:
                best = max(best, self.paths[comparator, layer])
        return best

    def find_best_comparator(self, min_absence: float) -> int:
        """Return the comparator with the largest regret, or -1 if none has been awake.

        Stopped comparators are skipped unless `min_absence` is infinite.
        """
        best = -1
        for comparator in range(self.comparator_count):
            if self.counts[comparator] > 0.0 and (
                best < 0 or self.regrets[comparator] > self.regrets[best]
            ):
                best = best if self.has_stopped(comparator, min_absence) else comparator
        return best

    def get_regret(self) -> float:
        best = self.find_best_comparator(math.inf)
        return float(self.regrets[best]) if best >= 0 else 0.0

    def get_switching_regret(self) -> float:
        if not self.layer_count:
            return math.nan
        return float(self.get_max_path_regret(self.layer_count - 1)) if self.scored else 0.0
