"""Assigns a status to each row of a batch by joining its times to the records.

docs/production.md has the rules, under "Rows that come again". This module does not use a merger:
the round loop executes the resulting *plan* afterwards, on any number of threads.
"""

import math
from typing import Any

import numpy as np

from recexp_cli.data.labels import format_label_rows
from recexp_cli.data.rounds import RoundBatch, Schema
from recexp_cli.data.times.daylight_saving import is_in_repeated_hour
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.reconciliation.matcher import Matcher
from recexp_cli.engine.reconciliation.pending import PendingForecasts
from recexp_cli.engine.reconciliation.plan import PlanColumn, RunMode, Status
from recexp_cli.engine.reconciliation.records import Match, State

# Module-level copies of the enum values, which Cython compiles to C integers.
GONE, PENDING, MET, LEARNED, MATCHED, CLOSED, EARLY, FIRST = State
BY_INDEX = Match.BY_INDEX
LEFT, SEEN, EMPTY, NEW, RESENT, CORRECTED, TOO_LATE, SCORED, WAS_WAITING, WAS_WITHDRAWN = Status
STATUS, LINE, TAKEN_BACK, RECORD = PlanColumn
NONE = -1


class Reconciler(Matcher):
    def __init__(
        self, config: RunConfig, schema: Schema, mode: RunMode, pending_width: int
    ) -> None:
        settings, indexed = config.settings, schema.index is not None
        by_times = schema.timed or settings.pool
        # Trailing rows without an outcome are replayed when they are sent again.
        super().__init__(config, mode, replays=indexed and not (by_times or mode.as_made))
        # Whether forecasts are stored until their outcomes arrive.
        self.keeps_pending = indexed and (mode.saved or (mode.live and not self.replays))
        # Whether a row without an outcome changes state that a replay would have to undo.
        counted = settings.delay > 0 or settings.block > 1
        is_sticky = settings.pick == "sticky" or bool(settings.switch_cost)
        self.forks = self.replays and (counted or is_sticky)
        # An expert can report a row after it was learned, and the series can then be relearned.
        self.tracks_absent = mode.saved and (self.losses or (schema.matched and self.skips_empty))
        self.relearns = not by_times and (self.losses or self.replays)
        self.has_actuals = False
        self.repeat_count = 0  # pending forecasts that were sent again with nothing new
        self.pending = PendingForecasts(pending_width)
        # by series: the trailing records with no outcome
        self.waiting: dict[int, list[int]] = {}
        # the series for which this run added to `waiting`
        self.extended_series: set[int] = set()
        self.early_outcomes: dict[int, Any] = {}  # by batch row: an outcome that arrived earlier

    def load_records(self, table: Any, count: int) -> None:
        """Replace the records with the first `count` rows of `table`."""
        self.records.load_table(table, count)
        self.waiting = {}
        for record in np.flatnonzero(table["waiting"][:count]).tolist():
            self.waiting.setdefault(int(table["series"][record]), []).append(record)

    def is_needed(self, batch: RoundBatch) -> bool:
        """Return whether `batch` needs reconciling.

        A file in which every row has an outcome does not.
        """
        targets = batch.targets
        if self.keeps_pending or not self.replays or targets is None:
            return self.keeps_pending
        if self.waiting or isinstance(targets, list):
            return bool(self.waiting) or None in targets
        return math.isnan(targets[0] if len(targets) == 1 else targets.min())

    def fill_plan(self, batch: RoundBatch, table: Any, series: Any, order: Any, plan: Any) -> None:
        """Fill the rows of `plan` listed in `order`, or all rows. Call `reserve_records` first."""
        self.batch, self.table, self.table_array, targets = batch, table, table, batch.targets
        indexes = batch.index.get_keys() if batch.index else [None] * len(table)
        issues = batch.issued.get_keys() if batch.issued else [0] * len(table)
        numbers = None if isinstance(targets, list) else targets
        self.batches += 1
        for step in range(plan.shape[0] if order is None else order.shape[0]):
            self.row_index = row_index = step if order is None else order[step]
            self.series = 0 if series is None else series[row_index]
            outcome = math.nan if numbers is None else numbers[row_index]
            if numbers is None and targets is not None:
                outcome = self.encode_label(targets[row_index])
            self.load_row(issues[row_index], indexes[row_index], outcome)
            plan[row_index, STATUS] = self.reconcile_row()
            plan[row_index, RECORD], plan[row_index, TAKEN_BACK] = self.record, self.taken_back
            plan[row_index, LINE] = (
                NONE if self.record == NONE else self.records.rows[self.record].line
            )
        self.pending.grow_table()

    def reconcile_row(self) -> int:
        """Update the records for the current row, and return its status."""
        match, self.record, self.taken_back = NONE, NONE, 0
        if (
            self.keeps_pending
            and self.row_time[1] is not None
            and (self.has_outcome or not self.empty)
        ):
            is_resent = self.history is not None and self.history.resent_rows is not None
            if is_resent and (self.series in self.caught_up or self.detect_catch_up()):
                return LEFT
            match = self.find_record()
            if match != NONE and self.records.rows[match].state & (PENDING | MET):
                if self.is_retained(match):
                    return self.match_pending(match)
            elif self.is_resumed() and self.was_learned(match):
                return SEEN
        if self.empty:
            return EMPTY
        if self.row_time[1] is None:  # allowed only if nothing depends on the index
            self.end_waiting(self.series)
        else:
            self.repeat_count += match != NONE and not self.has_outcome and self.is_unchanged(match)
            self.withdraw_waiting(match)
            self.add_new_row()
        return NEW

    def is_unchanged(self, forecast: int) -> bool:
        """Return whether the current row has the experts and values of the record `forecast`."""
        is_same = self.records.rows[forecast].columns == self.records.columns
        fingerprint = self.records.rows[self.row].fingerprint
        return bool(is_same and self.records.has_fingerprint(forecast, fingerprint))

    def is_retained(self, forecast: int) -> bool:
        """Return whether the current row refers to `forecast` as it was made, and does not replace
        it.
        """
        record = self.records.rows[forecast]
        is_replayed = record.withdrawn or (self.replays and record.waiting)
        return bool(record.line != NONE and (self.empty or not is_replayed))

    def match_pending(self, forecast: int) -> int:
        """Apply the current row to the pending record `forecast`, and return the row's status."""
        self.record = forecast
        if (self.has_outcome or self.replays) and self.has_other_values(forecast):
            self.record_ignored("changed", (self.series, self.row_time), "")
        if self.has_outcome:
            return self.score_record(forecast, self.records.rows[self.row].outcome, CLOSED)
        if not self.replays and not self.is_unchanged(forecast):
            self.records.rows[forecast].fingerprint = self.records.rows[self.row].fingerprint
            self.records.rows[forecast].columns = self.records.columns
            self.records.rows[forecast].partial = not self.full
            self.records.set_state(forecast, MET)
        elif self.records.rows[forecast].state != MET:
            self.records.set_state(forecast, MET)
        # With replays, later rows have already passed this one.
        return SEEN if self.replays else RESENT

    def score_record(self, forecast: int, outcome: float, state: int) -> int:
        """Give the pending record `forecast` its `outcome` and `state`, and return the row's
        status.
        """
        status = WAS_WITHDRAWN if self.records.rows[forecast].withdrawn else SCORED
        self.records.rows[forecast].outcome, self.records.rows[forecast].withdrawn = outcome, False
        self.records.set_state(forecast, state if self.mode.saved else GONE)
        if self.records.rows[forecast].waiting:
            self.end_waiting(self.records.rows[forecast].series)
            return WAS_WAITING
        return status

    def end_waiting(self, series: int) -> None:
        """Clear the waiting flag of the trailing records of `series`."""
        for record in self.waiting.pop(series, ()) if self.waiting else ():
            self.records.rows[record].waiting = False
            if not self.keeps_pending:
                self.records.rows[record].state = GONE

    def withdraw_waiting(self, replaced: int) -> None:
        """Withdraw the waiting rows from the current row's index on, and discard `replaced`."""
        was_waiting = replaced != NONE and self.records.rows[replaced].waiting
        waiting: Any = self.waiting.get(self.series) if self.replays or was_waiting else None
        index = self.records.rows[self.row].index
        while waiting and self.taken_back < len(waiting):
            last = waiting[len(waiting) - 1 - self.taken_back]
            # Several rows can share a date, so an equal index is a repeat only if the row has the
            # outcome or is the first of its series in this run.
            if self.records.is_before(self.records.rows[last].index, index) or (
                self.records.rows[last].index == index
                and not self.has_outcome
                and self.series in self.extended_series
            ):
                break
            self.taken_back += 1
        for last in waiting[len(waiting) - self.taken_back :] if self.taken_back else ():
            waiting.pop()
            self.records.rows[last].waiting, self.records.rows[last].withdrawn = False, True
            self.records.set_state(last, PENDING if self.keeps_pending else GONE)
        if replaced != NONE and not self.records.rows[replaced].waiting:
            self.discard_record(replaced)

    def discard_record(self, record: int) -> None:
        """Delete `record` and release its pending row."""
        if self.records.rows[record].line != NONE:
            self.pending.released.append(self.records.rows[record].line)
        self.records.rows[record].state, self.records.rows[record].line = GONE, NONE
        self.records.rows[record].waiting = False

    def add_new_row(self) -> None:
        """Create the record for the current row, which is new."""
        if not self.has_outcome and self.has_actuals and self.is_resumed():
            early = NONE
            if self.records.has_group(self.row):
                early = self.find_first(LEARNED | MATCHED | EARLY, BY_INDEX)
            if early != NONE and not is_in_repeated_hour(
                self.batch.index.time_type, self.row_time[1]
            ):
                self.records.rows[self.row].outcome = self.records.rows[early].outcome
                self.early_outcomes[self.row_index] = self.decode_outcome(
                    self.records.rows[early].outcome
                )
                self.has_outcome = True
        if self.mode.saved or not self.has_outcome:
            self.record = self.row
            self.records.rows[self.row].state = CLOSED if self.has_outcome else MET
            if self.keeps_pending and not self.has_outcome:
                self.records.rows[self.row].line = self.pending.allocate_row()
            self.records.add_record()
        if self.has_outcome and self.tracks_absent:
            missing = []
            for column in range(self.table.shape[1]):
                if math.isnan(self.table[self.row_index, column]):
                    missing.append(column)
            (self.history or self.get_history(self.series)).record_absent(self.row_time, missing)
        if self.replays and not self.has_outcome:
            self.records.rows[self.row].waiting = True
            self.waiting.setdefault(self.series, []).append(self.row)
            self.extended_series.add(self.series)
        else:
            self.end_waiting(self.series)

    def fill_early_outcomes(self, targets: Any) -> Any:
        """Return a copy of `targets` with the outcomes that arrived before their forecasts."""
        targets = targets.copy()
        while self.early_outcomes:
            row_index, outcome = self.early_outcomes.popitem()
            targets[row_index] = str(outcome) if self.has_labels else outcome
        return targets

    def commit_plan(self, batch: RoundBatch, plan: Any, processed_count: int) -> None:
        """Update the records after the loop has executed the first `processed_count` rows of
        `plan`.
        """
        self.batch, labels = batch, None
        for row_index in range(plan.shape[0]):
            status, record, line = (
                plan[row_index, STATUS],
                plan[row_index, RECORD],
                plan[row_index, LINE],
            )
            if status <= EMPTY:
                continue
            self.repeat_count += status in (RESENT, TOO_LATE)
            if row_index >= processed_count and record != NONE and status == NEW:
                self.discard_record(record)
            elif row_index >= processed_count and status >= SCORED:
                self.records.rows[record].outcome = math.nan
                self.records.set_state(record, PENDING)
            elif status >= SCORED:
                self.pending.released.append(line)
                self.records.rows[record].line = NONE
            elif status == TOO_LATE:
                self.row_index = row_index
                self.record_ignored("corrected", (self.records.rows[record].series, line), "")
            elif line != NONE and status in (NEW, CORRECTED):
                labels = labels or format_label_rows(batch.labels)
                self.pending.labels[line] = labels[row_index]

    def plan_late_outcomes(self, forecasts: Any, outcomes: Any, plan: Any) -> None:
        """Fill `plan` to score the records `forecasts` with `outcomes` that
        arrived without a row.
        """
        for row_index in range(forecasts.shape[0]):
            plan[row_index, RECORD] = record = forecasts[row_index]
            plan[row_index, LINE], self.records.rows[record].arrived = (
                self.records.rows[record].line,
                True,
            )
            self.series = self.records.rows[record].series
            plan[row_index, STATUS] = self.score_record(
                record, outcomes[row_index], LEARNED if self.is_resumed() else CLOSED
            )

    def reset_series(self, codes: set[int]) -> None:
        """Delete the records and histories of the series `codes`, so that they can be relearned."""
        for cause, rows in list(self.ignored.items()):
            self.ignored[cause] = {
                key: location for key, location in rows.items() if key[0] not in codes
            }
            if not self.ignored[cause]:
                del self.ignored[cause]
        self.extended_series -= codes
        self.restarted |= codes
        for series in codes:
            for record in self.records.list_series_records(series):
                self.discard_record(record)
            resent = self.histories.pop(series).resent
            self.skipped += resent.count if resent else 0
            self.waiting.pop(series, None)
