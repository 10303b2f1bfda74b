"""Reads a hub as one long table, and derives the flags for its columns."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.data.times.lag import parse_lag
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.integrations.hubverse.config import HubConfig, is_date
from recexp_cli.readers.integrations.hubverse.files import ORIGIN_DATES, TARGET_DATES
from recexp_cli.readers.integrations.hubverse.rounds import list_rounds
from recexp_cli.readers.integrations.hubverse.steps import (
    DAYS,
    compute_target_dates,
    find_common_weekday,
    infer_time_unit,
)
from recexp_cli.readers.integrations.hubverse.submissions import (
    LEVEL,
    MODEL,
    RANK,
    TYPE,
    VALUE,
    SubmissionReader,
)
from recexp_cli.readers.integrations.hubverse.target_data import (
    OutcomeQuery,
    build_actuals,
    find_observations,
)
from recexp_cli.readers.integrations.tool import OpenedTable
from recexp_cli.readers.names import format_names, quote_text
from recexp_cli.readers.parsing.blocks import ColumnBlock
from recexp_cli.readers.parsing.numbers import CellType, NumberParser
from recexp_cli.readers.parsing.table import Block, Report, Table, reject_flags
from recexp_cli.readers.streams.source import get_source_name
from recexp_cli.text import format_count, ignore_arguments

# The index of a hub that gives only an origin date and a horizon.
_IMPLIED_INDEX = "implied_date"


class Hub:
    def __init__(self, root: str, output_directory: str, where: Sequence[tuple[str, str]]) -> None:
        self._source_name = get_source_name(root)
        self._target_data = os.path.join(root, "target-data")
        config = self._config = HubConfig(root)
        dates = [name for name, data_type in config.types.items() if data_type == "date32"]
        origins = [*{config.round_column or ""} & {*dates}, *ORIGIN_DATES]
        ends = [
            name for name in (config.date_column, *TARGET_DATES) if name and name not in origins
        ]
        origins += [name for name in dates if name not in ends]
        self._rounds = list_rounds(output_directory, origins)
        reader = self._reader = SubmissionReader(self._source_name, config.target_key, where, ends)
        if (sample := next(reader.read_rounds(self._rounds, ignore_arguments), None)) is None:
            raise reader.make_target_error()
        self._sample_rows = sample
        sample_targets = sample.get_distinct_texts(config.target_key)
        self._targets = [*reader.requested_targets] or sample_targets[:1]
        self._names = self._list_columns()
        self._issued = sample.find_first_column(origins) or ""
        self._latest_date = sample.get_latest_date(self._issued)
        # A date column with an unknown name is the outcome's date if it is after the round's.
        ends += [name for name in dates if sample.get_latest_date(name) > self._latest_date]
        self._index = sample.find_first_column(ends) or _IMPLIED_INDEX
        self._date_columns = {*origins, *ends}
        if not self._issued or (self._index == _IMPLIED_INDEX and "horizon" not in self._names):
            raise RecexpError(
                f"{sample.format_location(0)}: a hub needs a date such as origin_date, and a "
                f"horizon or a target_end_date. Its columns are {format_names(self._names)}."
            )

    def _list_columns(self) -> list[str]:
        """Return the columns of the latest round, and then those that only other rounds have."""
        names = [*self._sample_rows.columns, *(n for round in self._rounds for n in round.columns)]
        has_ranks = any(round.rank > 1 for round in self._rounds)
        return [
            n for n in dict.fromkeys(names) if n not in ("", MODEL) and (has_ranks or n != RANK)
        ]

    def describe_submission(self, round_id: str | None, output: str | None) -> dict[str, Any]:
        """Return the arguments of the --to hub writer.

        The round is `round_id`, or else the one with which the file name `output` begins.
        """
        name, config = os.path.basename(output or ""), self._config
        prefixes = [round.id for round in self._rounds if name.startswith(f"{round.id}-")]
        prefixes += [name[:10]] * (is_date(name[:10]) and name[10:11] == "-")
        round_id = round_id or max(prefixes, key=len, default="all")
        arguments = {"types": config.types, "tasks": config.tasks, "key": config.target_key}
        if round_id == "all":
            return arguments | {"omitted": [_IMPLIED_INDEX, RANK]}
        rounds = [round for round in self._rounds if round.id == round_id]
        rows = next(self._reader.read_rounds(rounds, ignore_arguments), None)
        if rows is None and round_id not in ("latest", self._latest_date):
            raise UsageError(
                f"{self._source_name} has no forecasts of the round {quote_text(round_id)}; its "
                f"latest is {self._latest_date}. Give --round a round's id, latest or all."
            )
        rows = rows or self._sample_rows
        column = config.round_column if config.round_column in rows.columns else self._issued
        is_listed = round_id in rows.get_distinct_texts(column or "")
        only = {column: round_id if is_listed else rows.get_latest_date(column)}
        if RANK in self._names:
            only[RANK] = rows.get_latest_date(RANK)
        omitted = [_IMPLIED_INDEX, RANK, *{*self._names} - rows.columns.keys()]
        return arguments | {"only": only, "omitted": omitted}

    def _list_label_columns(self) -> list[str]:
        """Return the task ids that are not series keys: dates, derived ids and a sole target."""
        labels = {*self._date_columns, *self._config.derived, self._config.round_column}
        labels |= {self._config.target_key} if len(self._targets) == 1 else set()
        return [name for name in self._names if name in labels - {"horizon", "location"}]

    def get_implied_flags(self) -> dict[str, Any]:
        others = {*self._list_label_columns(), TYPE, LEVEL, VALUE}
        return {
            "long": (MODEL, VALUE),
            "level": LEVEL if self._reader.output_type == "quantile" else None,
            "by": tuple(name for name in self._names if name not in others),
            "index": self._index,
            "issued": self._issued,
            "actuals": self._target_data,
        }

    def open_table(self, options: ReadOptions, report: Report) -> OpenedTable:
        text_flags = ("format", "header", "encoding", "delimiter", "decimal", "sheet")
        reject_flags(options, f"{self._source_name}, which is a forecast hub", *text_flags)
        implied = self.get_implied_flags().items()
        options = replace(options, **{k: value for k, value in implied if not getattr(options, k)})
        assigned = (options.index, options.issued, *options.by, *options.drop)
        kept = [name for name in self._list_label_columns() if name not in assigned]
        options = replace(options, keep=(*options.keep, *kept))
        for message in self._config.read_errors:
            report(f"{message}, so the hub's rules are inferred from its files.")
        dates, tables = self._sample_rows.get_distinct_texts(self._index), []
        query = self._build_query(options)
        if self._is_target_data(options.actuals):
            try:
                tables = [
                    find_observations(options.actuals, t, query, report) for t in self._targets
                ]
            except RecexpError:
                self._reader.require_single_target(self._reader.read_rounds(self._rounds, report))
                raise
            dates = [key[0] for table in tables for key in table.versions]
        unit = self._infer_time_unit(dates)
        options = replace(options, lag=self._choose_lag(options, unit, report))
        if tables:
            actuals = build_actuals(tables, query, parse_lag(options.lag), report)
            options = replace(options, actuals=actuals)
        return self._build_table(unit or "", find_common_weekday(dates), report), options

    def _build_query(self, options: ReadOptions) -> OutcomeQuery:
        config = self._config
        targets = {*config.time_units, *self._reader.seen_targets, *self._targets}
        return OutcomeQuery(
            target_key=config.target_key,
            all_targets=[*filter(None, targets)],
            keys=options.by,
            dates=[self._index, *filter(None, [config.date_column]), *TARGET_DATES],
            value=options.target,
            origin=self._issued,
            unit=self._infer_time_unit([round.date for round in self._rounds]),
            last_issue=self._latest_date,
        )

    def _infer_time_unit(self, dates: Sequence[str | None]) -> str | None:
        units = [self._config.time_units.get(target, "") for target in (*self._targets, None)]
        return infer_time_unit(units, self._targets[0], dates)

    def _choose_lag(self, options: ReadOptions, unit: str | None, report: Report) -> Any:
        """Return `options.lag`, or if that is None, a number of steps of the time `unit`."""
        if unit is None and (options.lag is None or self._index == _IMPLIED_INDEX):
            raise RecexpError(
                f"{self._source_name} does not define its time step. Give its target a time_unit "
                "in hub-config/tasks.json, or if it has target dates pass --lag."
            )
        if options.lag is not None or unit is None:
            return options.lag
        # Where horizons share what they learn, a nowcast must not learn its own outcome.
        shares_horizons = options.pooled or "horizon" not in options.by
        step_count = 1 - self._find_min_horizon() if shares_horizons else 1
        span = f"a {unit}" if step_count == 1 else format_count(step_count, unit)
        report(
            f"{self._source_name} is a hub. An outcome is known {span} after its date (see --lag)."
        )
        return f"{step_count * DAYS[unit]}d"

    def _find_min_horizon(self) -> int:
        """Return the least horizon that the rounds or the configuration have, or 0 if greater."""
        texts = {text for round in self._rounds for text in round.horizons}
        texts.update(text for ids, _ in self._config.tasks for text in ids.get("horizon", ()))
        matches = (re.fullmatch(r"(-\d+)(\.0)?", text or "") for text in texts)
        return min((int(match[1]) for match in matches if match), default=0)

    def _is_target_data(self, actuals: Any) -> bool:
        prefix = os.path.realpath(self._target_data) + os.sep
        return isinstance(actuals, str) and (os.path.realpath(actuals) + os.sep).startswith(prefix)

    def _build_table(self, unit: str, weekday: int | None, report: Report) -> Table:
        names = [*self._names, *{_IMPLIED_INDEX} & {self._index}, MODEL]
        reader = self._reader
        submissions = sorted(
            (entry for round in self._rounds for entry in round.submissions), reverse=True
        )
        unread = [*submissions]

        def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
            reader.skipped_counts.clear()
            unread[:] = submissions
            forecasts = reader.read_submissions((unread.pop() for _ in submissions), report)
            for rows in forecasts:
                if len(reader.seen_targets) > 1:
                    reader.require_single_target(forecasts)
                if self._index == _IMPLIED_INDEX:
                    dates = compute_target_dates(rows, self._issued, unit, weekday)
                    rows.columns[_IMPLIED_INDEX] = dates
                rows.add_constant_columns(dict.fromkeys(names))
                columns = {column: rows.columns[names[column]] for column in (*numeric, *textual)}
                yield ColumnBlock(columns, rows.row_count, rows.format_location, NumberParser("."))
            if skipped := [
                f"{count:,} {reason}" for reason, count in reader.skipped_counts.items()
            ]:
                report(
                    f"{self._source_name}: read {reader.output_type} forecasts; left out rows: "
                    f"{format_names(skipped)}."
                )

        def get_progress() -> float:
            return 1 - len(unread) / len(submissions)

        cell_types: list[CellType] = ["number" if name == VALUE else "other" for name in names]
        sample = [None if n == VALUE else self._sample_rows.get_texts(n)[0] for n in names]
        return Table(self._source_name, names, sample, cell_types, read_blocks, get_progress)
