"""Converts the rows of one input to observations of an expert, a step and a value."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import repeat
from typing import Any

from recexp_cli.data.labels import format_labels
from recexp_cli.data.rounds import RoundBatch
from recexp_cli.diagnostics import DataWarning
from recexp_cli.errors import EmptyInputError
from recexp_cli.readers.names import ColumnFinder
from recexp_cli.readers.parsing.table import Table
from recexp_cli.readers.transforms.assemble import BatchAssembler
from recexp_cli.readers.transforms.pivot.files import validate_one_value, validate_same_steps
from recexp_cli.readers.transforms.pivot.long import LongRows
from recexp_cli.readers.transforms.pivot.wide import read_long_rows
from recexp_cli.readers.transforms.roles import add_named_issue_time, add_step_role, assign_roles
from recexp_cli.readers.transforms.stream.join import StreamJoin
from recexp_cli.readers.transforms.stream.open_steps import TARGET, Observation


class Feed:
    """One input of a streaming join.

    The expert is named by a column under --long, or by `expert` if each input is one expert.
    Otherwise each value column is an expert.
    """

    def __init__(
        self,
        join: StreamJoin,
        opener: Callable[[ExitStack], Table],
        is_pipe: bool,
        source: int | None = None,
        expert: str | None = None,
    ) -> None:
        self._join, self._opener, self._source = join, opener, source or 0
        self._is_only_input = source is None
        self.is_pipe, self.expert = is_pipe, expert
        self._label_indices: list[int | None] = []
        self._counts: dict[tuple[int, int], int] = {}
        self._names: list[str] = [] if expert is None else [expert]
        self._expert_ids: list[Any] = []
        join.discovery.add_input(self, is_pipe)
        if expert is not None:
            self._get_expert_id(0)

    def read_batches(self) -> Iterator[tuple[RoundBatch, Any] | tuple[()]]:
        """Yield () once the columns are known, then each batch with its expert codes under --long.

        This is the only method that may block, and it touches no state that the inputs share.
        """
        with ExitStack() as resources:
            try:
                self.table = table = self._opener(resources)
            except EmptyInputError as error:
                self._join.report(DataWarning("ignored-rows", str(error), cause=str(error)))
                return
            options = self._join.options
            if not self._is_only_input:  # Concurrent inputs have no sample to infer it from.
                options = add_named_issue_time(table, options)
            self.options = options
            if options.long:
                long = LongRows(table, options)
                self.roles, self.remaining_options = long.roles, long.wide_options
                yield ()
                yield from long.read_batches(self._names)
                return
            roles = self.roles = add_step_role(table, assign_roles(table, options))
            self.remaining_options = replace(options, columns=(), where=(), keep=(), drop=())
            if self.expert is None:
                self._names = [table.names[column] for column in roles.values]
                rows = BatchAssembler(table, roles, options, False, self._names).read_batches()
            else:
                validate_one_value(table, roles)
                rows = read_long_rows(table, roles, options)
            yield ()
            yield from zip(rows, repeat(None))

    def extract_observations(
        self, batch: tuple[RoundBatch, Any] | tuple[()]
    ) -> Iterator[Observation]:
        """Yield the observations in `batch`, which `read_batches` produced."""
        if not batch:
            self._align_labels()
            return
        rows, codes = batch
        blank = [None] * len(rows.values)
        texts = [
            blank if index is None else format_labels(rows.labels[index])
            for index in self._label_indices
        ]
        labels = list(zip(*texts, strict=True)) or [()] * len(blank)
        # Adjacent rows mostly share a step, which is then parsed only once.
        starts = [row for row in range(len(labels)) if not row or labels[row] != labels[row - 1]]
        keys = self._join.parse_keys(
            [labels[row] for row in starts], lambda index: rows.format_location(starts[index])
        )
        is_wide = codes is None and self.expert is None
        values = (rows.values if is_wide else rows.values[:, 0]).tolist()
        codes = [0] * len(labels) if codes is None else codes.tolist()
        targets = _list_targets(rows)
        for start, stop, (series, key) in zip(starts, [*starts[1:], len(blank)], keys, strict=True):
            context = labels[start], self._source, rows.format_location
            pairs = []
            if key and self._is_only_input and stop - start > 1:
                span = slice(start, stop)
                pairs = self._pair_step(series, codes[span], values[span], targets[span])
            if pairs:
                yield Observation(series, key, pairs, targets[start], *context, start)
                continue
            for row in range(start, stop):
                if is_wide:
                    pairs = self._pair_wide_row(values[row], targets[row])
                else:
                    expert_id = self._get_expert_id(codes[row])
                    pairs = [] if expert_id is None else [(expert_id, values[row])]
                if pairs or (is_wide and key):
                    step = key or self._assign_step(series, pairs)
                    yield Observation(series, step, pairs, targets[row], *context, row)

    def _pair_step(
        self, series: int, codes: list[int], values: list[float], targets: list[Any]
    ) -> list[tuple[int, float]]:
        """Return (expert id, value) pairs if these long rows form a whole step, or else [].

        If no other step is open, adding them at once equals adding them row by row.
        """
        steps, ids = self._join.steps, self._expert_ids
        if not len(codes) == len(steps.experts) == len(ids):
            return []
        has_each_expert = len(set(codes)) == len(codes) > max(codes) and None not in ids
        if not (has_each_expert and steps.is_idle(series) and len(set(targets)) == 1):
            return []
        return [(ids[code], value) for code, value in zip(codes, values, strict=True)]

    def _pair_wide_row(self, values: list[float], target: Any) -> list[tuple[int, float]]:
        """Return the (expert id, value) pair of each of `values` that is not NaN."""
        self._get_expert_id(len(values) - 1)
        pairs = [pair for pair in zip(self._expert_ids, values, strict=False) if pair[1] == pair[1]]
        if not pairs and target is not None and self.table.may_gain_columns:
            self._join.steps.await_expert(TARGET)
        return pairs

    def add_observation(self, observation: Observation) -> None:
        """Add `observation` to the open steps."""
        # A run may log other metrics for a step before this one.
        if self.expert is not None and self.roles.index is not None and observation.target is None:
            ((expert, value),) = observation.values
            if value != value:
                self._join.steps.advance_expert(observation, expert)
                return
        self._join.steps.add_observation(observation)
        if not self._join.steps.knows_experts:
            self._join.discovery.add_observation(self, observation)

    def close(self) -> None:
        """Stop waiting for the experts of this input."""
        self._join.steps.release_experts(id_ for id_ in self._expert_ids if id_ is not None)
        self._join.discovery.remove_input(self)

    def _get_expert_id(self, index: int) -> Any:
        """Return the id of this input's expert at `index`, or None if the flags exclude it."""
        while len(self._expert_ids) <= index:
            expert_id = self._join.get_expert_id(self._names[len(self._expert_ids)])
            self._expert_ids.append(expert_id)
            if expert_id is not None:
                self._join.steps.await_expert(expert_id, input_count=1)
        return self._expert_ids[index]

    def _align_labels(self) -> None:
        """Map the label columns of the first input to those of this input."""
        join, roles = self._join, self.roles
        first = join.first_feed or join.set_first_feed(self)
        if self is not first:
            step = first.roles.build_schema(first.table).index
            validate_same_steps(self.table, roles, first.table, step, join.report)
        elif self.expert is None and not self.options.long:
            self._get_expert_id(len(roles.values) - 1)
            lacks_target = (
                roles.target is not None and self.table.cell_types[roles.target] == "unknown"
            )
            if lacks_target and self.table.may_gain_columns:
                join.steps.await_expert(TARGET)
        own_columns: dict[int | None, int | None] = {
            column: next(
                iter(ColumnFinder(self.table.names, "").find_by_name(first.table.names[column])),
                None,
            )
            for column in join.output_columns
        } | {first.roles.index: roles.index}
        columns = (own_columns[column] for column in join.output_columns)
        self._label_indices = [
            roles.labels.index(column_index) if column_index in roles.labels else None
            for column_index in columns
        ]

    def _assign_step(self, series: int, pairs: list[Any]) -> tuple[int]:
        """Return the step of a row with no index: an expert's nth value belongs to round n.

        An expert that joins later starts at the first open round.
        """
        start = 0 if self.expert else (self._join.steps.get_last_completed_key(series) or (0,))[0]
        count = 1 + max(self._counts.get((series, expert), start) for expert, _ in pairs)
        self._counts.update(((series, expert), count) for expert, _ in pairs)
        return (count,)


def _list_targets(batch: RoundBatch) -> list[Any]:
    """Return the target of each row of `batch`, or None where it is missing."""
    if batch.targets is None:
        return [None] * len(batch.values)
    targets = batch.targets if isinstance(batch.targets, list) else batch.targets.tolist()
    return [target if target == target else None for target in targets]
