"""The state that the inputs of a stream share: label columns, step parsing and expert ids."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from recexp_cli.data.rounds import ReadOptions, RoundBatch
from recexp_cli.readers.names import ColumnFinder, is_glob, sanitize_name
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.transforms.filters import normalize_cell
from recexp_cli.readers.transforms.pivot.wide import select_output_labels
from recexp_cli.readers.transforms.stream.discovery import ExpertDiscovery
from recexp_cli.readers.transforms.stream.open_steps import OpenSteps
from recexp_cli.readers.transforms.stream.wait import parse_wait
from recexp_cli.readers.transforms.timing.keys import KeyParser

if TYPE_CHECKING:
    from recexp_cli.readers.transforms.stream.feed import Feed


class StreamJoin:
    """The shared state of a streaming join. The first input with a row names the labels."""

    def __init__(self, options: ReadOptions, report: Report) -> None:
        self.options, self.report = options, report
        self.steps = OpenSteps(parse_wait(options.wait), options.duplicates, report)
        self.discovery = ExpertDiscovery(self.steps, report)
        self.first_feed: Feed | None = None
        # The first input's columns that are written, and the stage that parses their times.
        self.output_columns: list[int] = []
        self._key_parser: KeyParser
        self.expert_ids: dict[str, int | None] = {}
        # Whether the only label is a numeric step, which `int` can parse.
        self._has_integer_steps = False
        self._text_steps: dict[Any, int] = {}

    def set_first_feed(self, first: Feed) -> Feed:
        """Take the label columns and the named experts from `first`, and return it."""
        table, roles, options = first.table, first.roles, first.options
        self.first_feed, self.options = first, options
        self.output_columns = select_output_labels(table, roles, options)
        timing = replace(options, lag=None)
        self._key_parser = KeyParser(
            table, replace(roles, labels=self.output_columns), timing, self.report
        )
        self.steps.step_label = (
            None if roles.index is None else self.output_columns.index(roles.index)
        )
        if table.is_printed and not options.duplicates:
            # Under --next the producer waits for each answer, so a later line may never come.
            self.steps.duplicates, self.steps.awaits_repeats = "last", not options.from_header
        if options.long and not options.components:
            is_a_name = roles.target is None and options.actuals is None
            for name in [*options.columns, *[options.target] * is_a_name]:
                if name is not None and not is_glob(name):
                    self.get_expert_id(sanitize_name(name))
        if first.expert is None and not options.components:
            is_fixed = not (options.long or table.may_gain_columns)
            are_named = options.columns and not any(map(is_glob, options.columns))
            self.steps.knows_experts = bool(is_fixed or are_named)
        return first

    def get_expert_id(self, name: str) -> int | None:
        """Return the id of the expert `name`, adding it if new, or None if the flags exclude it."""
        if name not in self.expert_ids:
            options, matches = self.options, ColumnFinder([name], "").find_by_pattern
            flagged = [*options.columns, *filter(None, [options.target])]
            canonical_name = next(
                (
                    sanitize_name(flag)
                    for flag in flagged
                    if ColumnFinder([name], "").find_by_name(flag)
                ),
                name,
            )
            is_chosen = not options.columns or any(map(matches, flagged))
            are_all_chosen = not options.long or options.components
            if canonical_name != name and not are_all_chosen:
                self.expert_ids[name] = self.get_expert_id(canonical_name)
            elif are_all_chosen or (is_chosen and not any(map(matches, options.drop))):
                self.expert_ids[name] = self.steps.add_expert(name)
            else:
                self.expert_ids[name] = None
        return self.expert_ids[name]

    def parse_keys(
        self, labels: list[tuple[str | None, ...]], format_location: Callable[[int], str]
    ) -> Iterator[tuple[int, Any]]:
        """Yield the series and step key of each row of `labels`.

        Text steps sort by first appearance.
        """
        key_parser, step = self._key_parser, self.steps.step_label
        counts = [row[0] or "" for row in labels] if self._has_integer_steps else [""]
        if all(len(count) < 16 and count.isdecimal() for count in counts):
            yield from ((0, (int(count),)) for count in counts)
            return
        columns = list(map(list, zip(*labels, strict=True)))
        batch = key_parser.parse_keys(
            RoundBatch(np.empty((len(labels), 0)), columns, [], None, format_location)
        )
        series = [0] * len(labels) if batch.series is None else batch.series.codes.tolist()
        if batch.index is None or step is None:
            yield from zip(series, repeat(None))
            return
        self._has_integer_steps = (
            len(columns) == 1 and batch.index.time_type == "number" and not self.options.date_format
        )
        keys: list[Any] = batch.index.get_keys()
        if batch.index.time_type == "text":
            order = self._text_steps
            keys = [
                order.setdefault(normalize_cell(t), len(order)) if t else None
                for t in columns[step]
            ]
        times = zip(batch.issued.get_keys(), keys, strict=True) if batch.issued else zip(keys)
        for row, key in enumerate(times):
            if None in key:
                raise key_parser.make_time_error(batch, int(key[-1] is not None), row)
            yield series[row], key
