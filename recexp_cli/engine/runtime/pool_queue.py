"""The feedback queue of --pool, which holds the outcomes of all series until each is due."""

import numpy as np

from recexp_cli.data.labels import normalize_key
from recexp_cli.engine.feedback.entries import FeedbackEntry
from recexp_cli.engine.feedback.queue import FeedbackQueue
from recexp_cli.engine.tasks.task import Pool
from recexp_cli.text import encode_utf8


def _compute_tie_breaker(name: str) -> float:
    """Return a negative sort key from a hash of the normalized series `name`."""
    from hashlib import blake2b

    key = encode_utf8(",".join(map(normalize_key, name.split(","))))
    return -1.0 - int.from_bytes(blake2b(key, digest_size=6).digest(), "big")


class PoolQueue:
    """With no issue time, an outcome is due at its index, so it informs only later indices."""

    STATE = "feedback:ledger pool"

    def __init__(self, pool: Pool, feedback_row: FeedbackEntry) -> None:
        self.feedback = FeedbackQueue(len(feedback_row.cells), True, 0, 1)
        self.pool = pool
        self.feedback_row = feedback_row
        self.series = 0  # the selected series
        self.tie_breakers = np.zeros(0)  # of each series

    def register_series(self, names: list[str]) -> None:
        """Extend `tie_breakers` to cover `names`, so that arrival order does not affect results."""
        if len(names) > self.tie_breakers.shape[0]:
            tie_breakers = list(map(_compute_tie_breaker, names[self.tie_breakers.shape[0] :]))
            self.tie_breakers = np.append(self.tie_breakers, tie_breakers)

    def prepare_row(self, row: FeedbackEntry) -> None:
        """Learn every outcome that is due by the issue time of `row`."""
        self.feedback.advance_to_issue(row)
        self.learn_due_outcomes()

    def enqueue_outcome(self, row: FeedbackEntry) -> None:
        self.feedback.heap.push_entry(
            row, self.feedback.compute_due_time(row), self.tie_breakers[self.series]
        )

    def learn_due_outcomes(self) -> None:
        if self.feedback.take_round():
            for index in range(self.feedback.round_size):
                self.feedback.read_row(index, self.feedback_row)
                self.pool.observe_row(self.feedback_row)
            self.pool.finish_round()

    def flush_feedback(self) -> None:
        self.feedback.advance_to_end()
        self.learn_due_outcomes()
