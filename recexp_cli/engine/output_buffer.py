"""The buffer to which the round loop writes the decisions for one batch of rows."""

from typing import Any

import numpy as np

from recexp_cli.aggregation.rule import Vector

# The first columns of `OutputBuffer.numbers`. The task's extra columns and the weights follow.
NUMBERS = (
    "action",
    "action_loss",
    "prediction",
    "loss",
    "cumulative_loss",
    "regret",
    "switching_regret",
)
ACTION, ACTION_LOSS, PREDICTION, LOSS, CUMULATIVE_LOSS, REGRET, SWITCHING_REGRET, EXTRAS = range(8)
# A stored row has no losses yet, so a loss column holds the index of the chosen expert.
PACKED_EXPERT = ACTION_LOSS
INTEGERS = ("rows", "round", "expert")
SOURCE_ROW, ROUND, EXPERT = range(3)


class OutputBuffer:
    """Has one row per input row. Each `put_` method writes part of the row at `row_index`."""

    def __init__(
        self,
        row_count: int,
        weight_count: int,
        periods: int,
        has_objects: bool,
        extras: tuple[str, ...] = (),
        comparator_count: int = 0,
    ) -> None:
        self.row_count, self.row_index = row_count, 0
        self.extras = extras
        self.first_weight = EXTRAS + len(extras)
        self.numbers = self.number_array = np.empty((row_count, self.first_weight + weight_count))
        self.integers = self.integer_array = np.empty((3, row_count), dtype=np.int64)
        self.integers[:, :] = -1
        # Optional trace: the weight of each restart period, then the loss of each comparator.
        self.periods = periods
        self.trace_array = (
            np.full((row_count, periods + comparator_count), np.nan)
            if periods
            else self.number_array
        )
        self.trace = self.trace_array
        # Used for non-numeric predictions.
        self.has_objects = has_objects
        self.actions: list[Any] = [None] * row_count if has_objects else []
        self.predictions: list[Any] = [None] * row_count if has_objects else []

    def make_view(self) -> OutputBuffer:
        """Return a buffer that shares these arrays and has its own `row_index`,
        for another thread.
        """
        view = OutputBuffer(0, 0, 0, False, self.extras)
        view.row_count, view.periods = self.row_count, self.periods
        view.numbers, view.integers, view.trace = self.numbers, self.integers, self.trace
        return view

    def put_round(self, number: int) -> None:
        self.integers[ROUND, self.row_index] = number

    def put_expert(self, expert: int, prediction: float) -> None:
        self.integers[EXPERT, self.row_index] = expert
        self.numbers[self.row_index, PREDICTION] = prediction

    def put_numbers(self, action: float, prediction: float) -> None:
        self.numbers[self.row_index, ACTION] = action
        self.numbers[self.row_index, PREDICTION] = prediction

    def put_objects(self, action: Any, prediction: Any) -> None:
        self.actions[self.row_index] = action
        self.predictions[self.row_index] = prediction

    def put_extra(self, extra: int, value: float) -> None:
        self.numbers[self.row_index, EXTRAS + extra] = value

    def put_weights(self, weights: Vector) -> None:
        for column in range(self.numbers.shape[1] - self.first_weight):
            self.numbers[self.row_index, self.first_weight + column] = weights[column]

    def put_trace(self, weights: Vector) -> None:
        for column in range(self.periods):
            self.trace[self.row_index, column] = weights[column]

    def get_expert(self) -> int:
        return int(self.integers[EXPERT, self.row_index])

    def put_action_loss(self, action_loss: float) -> None:
        self.numbers[self.row_index, ACTION_LOSS] = action_loss

    def put_losses(self, action_loss: float, loss: float) -> None:
        self.put_action_loss(action_loss)
        self.numbers[self.row_index, LOSS] = loss

    def put_totals(self, cumulative_loss: float, regret: float, switching_regret: float) -> None:
        self.numbers[self.row_index, CUMULATIVE_LOSS] = cumulative_loss
        self.numbers[self.row_index, REGRET] = regret
        self.numbers[self.row_index, SWITCHING_REGRET] = switching_regret

    def put_comparator_losses(self, losses: Vector) -> None:
        for comparator in range(self.trace.shape[1] - self.periods if self.periods else 0):
            self.trace[self.row_index, self.periods + comparator] = losses[comparator]

    def end_row(self) -> None:
        """Mark the current row as written."""
        self.integers[SOURCE_ROW, self.row_index] = self.row_index

    def save_row(self, row: Vector) -> None:
        """Copy the current row to `row`, without its losses, which are not known yet."""
        for column in range(self.numbers.shape[1]):
            row[column] = 0.0 if LOSS <= column < EXTRAS else self.numbers[self.row_index, column]
        row[PACKED_EXPERT] = self.get_expert()
        if self.has_objects or self.get_expert() >= 0:
            row[ACTION] = 0.0
        if self.has_objects:
            row[PREDICTION] = 0.0

    def get_objects(self) -> list[Any] | None:
        """Return the non-numeric action and prediction of the current row, or None."""
        return (
            [self.actions[self.row_index], self.predictions[self.row_index]]
            if self.actions
            else None
        )

    def restore_row(self, row: Vector) -> None:
        """Overwrite the current row with `row`, which `save_row` filled."""
        for column in range(self.numbers.shape[1]):
            self.numbers[self.row_index, column] = row[column]
        self.integers[EXPERT, self.row_index] = int(row[PACKED_EXPERT])

    def compact_rows(self, stop: int) -> int:
        """Keep only the written rows with an index below `stop`, and return their count."""
        written_count = 0
        for row in range(stop):
            written_count += self.integers[SOURCE_ROW, row] >= 0  # type: ignore[assignment]
        if written_count < self.row_count:
            rows = np.flatnonzero(self.integer_array[SOURCE_ROW, :stop] >= 0)
            self.row_count = len(rows)
            self.number_array = self.number_array[rows]
            self.integer_array = self.integer_array.take(rows, axis=1)
            self.trace_array = self.trace_array[rows] if self.periods else self.number_array
            if self.actions:
                self.actions = [self.actions[kept_row] for kept_row in rows]
                self.predictions = [self.predictions[kept_row] for kept_row in rows]
        return self.row_count

    def get_column(self, name: str) -> Any:
        """Return the output column `name`. Call after `compact_rows`."""
        if name in ("action", "prediction") and self.actions:
            return self.actions if name == "action" else self.predictions
        if name in INTEGERS:
            return self.integer_array[INTEGERS.index(name)]
        if name == "weights":
            return self.number_array[:, self.first_weight :]
        if name == "copy_weights":
            return self.trace_array[:, : self.periods] if self.periods else None
        if name == "expert_losses":
            return self.trace_array[:, self.periods :] if self.periods else None
        return self.number_array[:, (NUMBERS + self.extras).index(name)]
