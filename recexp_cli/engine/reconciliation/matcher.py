"""Finds the record that matches a row, and records any conflict between them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from recexp_cli.data.rounds import Schema
from recexp_cli.data.times.daylight_saving import is_in_repeated_hour
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.object_values import parse_label
from recexp_cli.engine.reconciliation.history import SeriesHistory
from recexp_cli.engine.reconciliation.plan import RunMode
from recexp_cli.engine.reconciliation.records import Match, Records, State

# Module-level copies of the enum values, which Cython compiles to C integers.
GONE, PENDING, MET, LEARNED, MATCHED, CLOSED, EARLY, FIRST = State
BY_INDEX, BY_TIMES, BY_VALUES = Match
NONE = -1


class Matcher:
    def __init__(self, config: RunConfig, mode: RunMode, replays: bool) -> None:
        self.mode, self.replays = mode, replays
        self.skips_empty = not config.has_base_learner
        self.losses = not config.has_target and self.skips_empty
        self.has_labels = config.predictions_are_objects
        self.records = Records()
        self.column_sets: list[Sequence[int]] = []  # the experts in each input
        self.histories: dict[int, SeriesHistory] = {}
        # The remaining attributes describe only this run.
        self.resumed = 0  # series with a lower code were loaded from a state
        self.restarted: set[int] = set()
        # by series: the time of the last matched or new row
        self.latest_times: dict[int, Any] = {}
        self.shares_times: dict[int, bool] = {}
        self.skipped = self.batches = 0
        # The location of each unused value, by cause and then by row.
        self.ignored: dict[str, dict[Any, str]] = {}
        self.caught_up: dict[int, Any] = {}  # the series to relearn, and their rows so far
        # The current batch, and the index and series of the current row.
        self.batch: Any = None
        self.table: Any = None
        self.table_array: Any = None
        self.row_index = self.series = 0

    def set_columns(self, full_schema: Schema, present: tuple[str, ...]) -> None:
        """Select the column set of an input with the experts `present` of `full_schema`."""
        current: Sequence[int] = range(len(present))
        if full_schema.names[: len(present)] != present:
            names = set(present)
            current = [index for index, name in enumerate(full_schema.names) if name in names]
        self.column_sets += [current] * (current not in self.column_sets)
        self.records.columns = self.column_sets.index(current)
        self.full_schema = full_schema
        self.weights_by_set: dict[int, Any] = {}
        self.weights = self.get_weights(self.records.columns)
        self.other_set = NONE
        # The buckets depend on the column set.
        self.records.load_table(self.records.table, self.records.count)

    def get_weights(self, column_set: int) -> Any:
        """Return each value's weight in the fingerprint of `column_set`.

        The weights are NaN unless the input has every expert of that set.
        """
        if column_set not in self.weights_by_set:
            experts, current = self.column_sets[column_set], self.column_sets[self.records.columns]
            is_comparable = experts is current or set(experts) <= set(current)
            weights, width = np.zeros(len(self.full_schema.names)), self.full_schema.width
            weights[np.fromiter(experts, np.intp)] = 1.0 if is_comparable else math.nan
            weights = weights.repeat(width // max(len(weights), 1))
            self.weights_by_set[column_set] = weights * np.sqrt(np.arange(2.0, 2 + width))
        return self.weights_by_set[column_set]

    def get_history(self, series: int) -> SeriesHistory:
        """Return the history of `series`, creating it if necessary."""
        if series not in self.histories:
            self.histories[series] = SeriesHistory()
        return self.histories[series]

    def encode_label(self, outcome: Any) -> float:
        """Return the label `outcome` as a number. The labels 1 and 1.0 have the same number."""
        return math.nan if outcome is None else self.records.get_serial(str(parse_label(outcome)))

    def decode_outcome(self, outcome: float) -> Any:
        """Return the label or number that `outcome` encodes, or None if it is NaN."""
        if math.isnan(outcome):
            return None
        return parse_label(self.records.keys[int(outcome)]) if self.has_labels else float(outcome)

    def load_row(self, issued: Any, index: Any, outcome: float) -> None:
        """Make the row with `issued`, `index` and `outcome` the current row."""
        self.row_time = issued, index
        self.history: Any = self.histories.get(self.series)
        self.row = self.records.count
        self.has_outcome = self.batch.targets is None or not math.isnan(outcome)
        self.empty, self.full = self.skips_empty, True
        for column in range(self.table.shape[1]):
            if not math.isnan(self.table[self.row_index, column]):
                self.empty = False
            elif self.weights[column] > 0.0:
                self.full = False
        self.records.stage_row(
            self.series, issued, index, outcome, self.compute_fingerprint(self.weights)
        )

    def compute_fingerprint(self, weights: Any) -> float:
        """Return the sum of the current row's values times `weights`."""
        total = 0.0
        for column in range(self.table.shape[1]):
            value = self.table[self.row_index, column]
            total += weights[column] * (0.0 if math.isnan(value) else value)
        return total

    def find_first(self, states: int, match: int) -> int:
        """Return the first record in `states` that matches the current row at level `match`, or
        NONE.
        """
        return self.records.find_record(self.row, states, match, math.nan)

    def find_record(self) -> int:
        """Return the record that matches the current row, or NONE. Equal values take precedence."""
        if not self.records.has_group(self.row):
            return NONE
        alike = self.find_first(LEARNED, BY_VALUES)
        alike = self.find_first(PENDING | MET, BY_VALUES) if alike == NONE else alike
        if alike != NONE:
            return alike
        # A forecast already seen in this run matches only an identical row, or an update to it.
        is_update = self.has_outcome and (self.empty or self.replays)
        is_update = is_update or (self.mode.live and not self.replays)
        learned = self.find_first(LEARNED, BY_TIMES)
        pending = self.find_first(PENDING | MET if is_update else PENDING, BY_TIMES)
        if learned == NONE and pending == NONE:
            return self.find_undated()
        if not self.empty and is_in_repeated_hour(self.batch.index.time_type, self.row_time[1]):
            outcome = self.records.rows[self.row].outcome
            if (
                math.isnan(outcome)
                or self.records.find_record(self.row, LEARNED, BY_TIMES, outcome) == NONE
            ):
                return NONE
        return pending if learned == NONE or (self.empty and pending != NONE) else learned

    def find_undated(self) -> int:
        """Return a pending record from a format 1 state, which matches by index alone, or NONE."""
        issued, self.records.rows[self.row].issued = self.records.rows[self.row].issued, 0
        record = self.find_first(PENDING, BY_TIMES)
        self.records.rows[self.row].issued = issued
        return record if record != NONE and self.records.rows[record].line == NONE else NONE

    def is_resumed(self) -> bool:
        """Return whether the current series was loaded from a state and has not been reset."""
        return self.series < self.resumed and not (self.restarted and self.series in self.restarted)

    def was_learned(self, record: int) -> bool:
        """Return whether the current row, which matches `record` or NONE, was already learned."""
        history = self.history
        is_late = bool(history and history.absent) and history.fills_gap(
            self.row_time, self.table_array[self.row_index]
        )
        if record != NONE:
            self.skipped += not self.records.rows[record].arrived
            if self.has_outcome:  # A row without an outcome can be followed by one with it.
                self.records.set_state(record, MATCHED)
                self.latest_times[self.series] = self.row_time
            self.compare_record(record, is_late)
        elif (
            history is not None
            and history.passed is not None
            and self.row_time[1] <= history.passed
        ):
            self.skipped += 1
            history.passed_count += self.has_outcome
        elif history is not None and self.is_evicted(is_late):
            pass
        elif self.is_duplicate():
            self.skipped += 1
            self.latest_times[self.series] = None
        else:
            self.latest_times[self.series] = self.row_time
            return False
        if is_late:
            self.record_ignored("lagged", (self.series, self.row_time), "")
        return True

    def is_evicted(self, is_late: bool) -> bool:
        """Return whether the current row is in the time range of the evicted rows."""
        if not self.history.is_too_old(
            self.row_time, self.decode_outcome(self.records.rows[self.row].outcome)
        ):
            return False
        # The first row shows immediately whether this is the same log.
        first = self.find_first(FIRST, BY_TIMES) if self.records.has_group(self.row) else NONE
        if first != NONE and self.history.resent.count == 1:
            self.compare_record(first, is_late)
        return True

    def is_duplicate(self) -> bool:
        """Return whether the current row repeats a learned row, as in overlapping exports.

        In a series whose rows share times, adjacent rows can be equal by chance.
        """
        outcome = self.records.rows[self.row].outcome
        if (
            not self.records.has_group(self.row)
            or self.records.find_record(self.row, MATCHED, BY_VALUES, outcome) == NONE
            or is_in_repeated_hour(self.batch.index.time_type, self.row_time[1])
        ):
            return False
        if self.batch.issued is not None or self.row_time != self.latest_times.get(self.series):
            return True
        if self.series not in self.shares_times:
            rows = self.records.table[self.records.list_series_records(self.series)]
            indexes = rows["index"][
                (rows["state"] & (LEARNED | MATCHED) > 0) & ~rows["arrived"].view("?")
            ]
            self.shares_times[self.series] = len(np.unique(indexes)) < len(indexes)
        return not self.shares_times[self.series]

    def has_other_values(self, record: int) -> bool:
        """Return whether the current row's values differ from those of `record`."""
        if self.empty or self.records.rows[record].partial or not (self.full or self.losses):
            return False
        if self.other_set != self.records.rows[record].columns:
            self.other_set = self.records.rows[record].columns
            self.other_weights = self.get_weights(self.other_set)
        fingerprint = self.compute_fingerprint(self.other_weights)
        return not self.records.has_fingerprint(record, fingerprint)

    def compare_record(self, record: int, is_late: bool) -> None:
        """Record any difference between the current row and the learned `record`."""
        outcome, is_revised = self.records.rows[self.row].outcome, True
        if not self.records.has_outcome(record, outcome):
            old_outcome, new_outcome = (
                self.decode_outcome(self.records.rows[record].outcome),
                self.decode_outcome(outcome),
            )
            self.record_ignored(
                "revised", (self.series, self.row_time[1]), f", from {old_outcome} to {new_outcome}"
            )
        elif is_late or not self.has_other_values(record):
            is_revised = False
        elif self.losses:
            self.record_ignored("revised", (self.series, self.row_time[1]), "")
            is_revised = self.records.rows[record].columns == self.records.columns
        else:
            self.record_ignored("changed", (self.series, self.row_time), "")
            is_revised = False
        if is_revised and self.history is not None:
            self.history.resent_rows = None

    def record_ignored(self, cause: str, key: Any, change: str) -> None:
        """Record the current row's location under `cause` and `key`, followed by `change`."""
        self.ignored.setdefault(cause, {}).setdefault(
            key, self.batch.format_location(self.row_index) + change
        )

    def detect_catch_up(self) -> bool:
        """Return whether a lagging expert has filled in rows that were learned without it.

        The series is then relearned from its first row.
        """
        values = self.table_array[self.row_index]
        if not self.history.continues_resend(self.row_time, values):
            self.history.resent_rows = None
        elif self.history.fills_gap(self.row_time, values):
            self.caught_up[self.series] = self.history.resent_rows
        else:
            self.history.resent_rows.append((self.batches, self.batch, self.row_index))
        return self.series in self.caught_up
