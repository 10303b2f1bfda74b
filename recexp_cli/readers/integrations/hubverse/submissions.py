"""Reads the forecasts of the selected output type and targets from a hub's submissions."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.integrations.hubverse.files import (
    MISSING,
    HubRows,
    read_hub_rows,
    reject_legacy_layout,
)
from recexp_cli.readers.integrations.hubverse.rounds import Round, Submission
from recexp_cli.readers.integrations.hubverse.steps import normalize_horizons
from recexp_cli.readers.names import format_names, normalize_name, quote_argument, quote_text
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.streams.source import get_source_name

MODEL, TYPE, LEVEL, VALUE = "model_id", "output_type", "output_type_id", "value"
# Distinguishes rounds that have the same date.
RANK = "round_on_date"


class SubmissionReader:
    """Selects by the --where conditions `where` on `target_key` and on the output type."""

    def __init__(
        self,
        source_name: str,
        target_key: str,
        where: Sequence[tuple[str, str]],
        date_columns: Sequence[str],
    ) -> None:
        self._source_name, self._target_key = source_name, target_key
        self._date_columns = date_columns
        self.requested_targets, types = (
            [text.strip() for column, text in where if normalize_name(column) == key]
            for key in map(normalize_name, (target_key, TYPE))
        )
        if types not in ([], ["quantile"], ["mean"], ["median"]):
            raise UsageError(f"--where {TYPE} must be one of quantile, mean and median.")
        self.output_type = types[0] if types else "quantile"
        # From the files read so far: the rows that were skipped, and this output type's targets.
        self.skipped_counts: Counter[str] = Counter()
        self.seen_targets: dict[str | None, None] = {}

    def read_rounds(self, rounds: Iterable[Round], report: Report) -> Iterator[HubRows]:
        submissions = (submission for round in rounds for submission in round.submissions)
        return self.read_submissions(submissions, report)

    def read_submissions(
        self, submissions: Iterable[Submission], report: Report
    ) -> Iterator[HubRows]:
        """Yield the selected rows of `submissions`, with the columns `MODEL` and `RANK` added."""
        for path, model_id, rank in submissions:
            for rows in read_hub_rows(path, report, VALUE):
                if (rows := self._select_rows(rows, path)).row_count:
                    normalize_horizons(rows)
                    rows.columns.pop(MODEL, None)
                    rows.add_constant_columns({MODEL: model_id, RANK: str(rank)})
                    yield rows

    def _select_rows(self, rows: HubRows, path: str) -> HubRows:
        if missing := [name for name in (TYPE, LEVEL, VALUE) if name not in rows.columns]:
            reject_legacy_layout(path, rows.columns)
            raise RecexpError(f"{get_source_name(path)} has no column {quote_text(missing[0])}.")
        is_target = np.ones(rows.row_count, bool)
        if self.requested_targets:
            is_target = rows.match_texts(self._target_key, self.requested_targets)
        for other in set(rows.get_distinct_texts(TYPE)) - {self.output_type}:
            count = (rows.match_texts(TYPE, [other]) & is_target).sum()
            self.skipped_counts += {str(other): int(count)}
        is_selected = rows.match_texts(TYPE, [self.output_type])
        if date := rows.find_first_column((*self._date_columns, "horizon")):
            is_undated = is_selected & rows.match_texts(date, MISSING)
            self.skipped_counts += {"with no date": int((is_undated & is_target).sum())}
            is_selected &= ~is_undated
        if (rows := rows.filter_rows(is_selected)).row_count:
            self.seen_targets.update(dict.fromkeys(rows.get_distinct_texts(self._target_key)))
        return rows.filter_rows(is_target[is_selected])

    def require_single_target(self, remaining_rows: Iterator[HubRows]) -> None:
        """Raise if --where names no target and there are several, in `remaining_rows` or before."""
        if not self.requested_targets:
            deque(remaining_rows, maxlen=0)
            if len(self.seen_targets) > 1:
                raise self.make_target_error() from None

    def make_target_error(self) -> RecexpError:
        if not (targets := [target or "" for target in self.seen_targets]):
            return RecexpError(
                f"{self._source_name} has no {self.output_type} forecasts for a date. "
                f"For point forecasts, pass --where {TYPE}=mean or --where {TYPE}=median."
            )
        requested, condition = self.requested_targets, f"{self._target_key}={targets[0]}"
        problem = f"no target {quote_text(requested[0])}" if requested else "several targets"
        return UsageError(
            f"{self._source_name} has {problem}. Choose among "
            f"{format_names(targets, max_count=40)}, as in --where {quote_argument(condition)}.",
            ["--where", condition],
        )
