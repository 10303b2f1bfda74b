"""The shrinkage of a learned blend towards a robust average."""

import math

import numpy as np

from recexp_cli.aggregation.losses import Loss
from recexp_cli.aggregation.rule import Vector
from recexp_cli.stacking import record_layout as layout

# The number of steps ahead beyond which the staleness factor stops growing.
MAX_STALENESS = 10.0
# The cap on one pooled row's loss, in units of its series' typical loss.
MAX_ROW_LOSS = 10.0

# Indices into `Evidence.totals`. The last three are sums of scaled gradients at the blend.
ROWS, AVERAGE_LOSS, BLEND_LOSS, ROUND_SUM, ROUND_SQUARES, ROW_SQUARES = range(6)


def compute_blend_weight(evidence: float, steps_ahead: float) -> float:
    """Return the blend's weight, given `evidence` rows and a forecast `steps_ahead` of the data.

    `steps_ahead` enters twice: overlapping errors are correlated, and their feedback is delayed.
    """
    return evidence / (evidence + 2.0 + steps_ahead * min(steps_ahead, MAX_STALENESS))


class Evidence:
    """An effective sample size: rows times (the average's loss / the blend's loss)³."""

    STATE = "totals"

    def __init__(self, loss: Loss) -> None:
        self.loss = loss
        self.totals = np.zeros(6)

    def add_row(self, record: Vector, blend: float, target: float, unit: float) -> None:
        """Add the losses of `blend` and of the average in `record` for `target`.

        `unit` is the typical loss of the row's series, or 0 if there is only one series.
        """
        average = 0.5 * (record[layout.MEDIAN] + record[layout.SKILL_WEIGHTED])
        self.totals[ROWS] += 1.0
        for index in range(AVERAGE_LOSS, BLEND_LOSS + 1):
            loss = math.fabs(
                self.loss.compute_loss(average if index == AVERAGE_LOSS else blend, target)
            )
            self.totals[index] += min(loss / unit, MAX_ROW_LOSS) if unit > 0.0 else loss
        if unit > 0.0:
            width = record[layout.HIGHEST] - record[layout.LOWEST]
            gradient = self.loss.compute_gradient(blend, target) * width / unit
            gradient = max(-0.5 * MAX_ROW_LOSS, min(gradient, 0.5 * MAX_ROW_LOSS))
            self.totals[ROUND_SUM] += gradient
            self.totals[ROW_SQUARES] += gradient * gradient

    def end_round(self) -> None:
        self.totals[ROUND_SQUARES] += self.totals[ROUND_SUM] * self.totals[ROUND_SUM]
        self.totals[ROUND_SUM] = 0.0

    def count_independent_rows(self) -> float:
        """Return the row count over Kish's design effect, for correlation across series."""
        if self.totals[ROUND_SQUARES] <= self.totals[ROW_SQUARES]:
            return float(self.totals[ROWS])
        return float(self.totals[ROWS] * self.totals[ROW_SQUARES] / self.totals[ROUND_SQUARES])

    def compute_effective_rows(self, row_count: float) -> float:
        """Return `row_count` times the cubed ratio of the average's loss to the blend's."""
        average, blend_loss = self.totals[AVERAGE_LOSS], self.totals[BLEND_LOSS]
        # Both start with one pseudo-row of equal loss, which limits the effect of the first row.
        mean_loss = 0.5 * (average + blend_loss) / max(self.totals[ROWS], 1.0)
        ratio = (
            (average + mean_loss) / (blend_loss + mean_loss) if 1e-280 < mean_loss < 1e280 else 1.0
        )
        return float(row_count * ratio * ratio * ratio)
