"""The keys on which the rows of several experts are joined, where there is no target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from recexp_cli.data.groups import Integers, compute_group_codes, count_groups, find_adjacent_rows
from recexp_cli.data.times.lag import DAY
from recexp_cli.readers import integrations
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.metrics import is_metric_name
from recexp_cli.readers.inference.panel import is_time
from recexp_cli.readers.inference.plan import Candidate, Request
from recexp_cli.readers.inference.profile import Column, Floats, TableProfile
from recexp_cli.readers.parsing import conventions
from recexp_cli.readers.transforms.roles import find_step_column

_MAX_KEYS, _MAX_SERIES_KEYS, _MIN_STEPS, _MIN_IDS = 10, 4, 3, 16


def measure_overlap(experts: Integers, codes: Integers) -> float:
    """Return 1 if one of `experts` has all `codes` of the others, and 0 if no two share any."""
    code_count = int(codes.max()) + 1
    pairs = np.unique(experts * code_count + codes, return_counts=True)[0]
    largest = int(np.bincount(pairs // code_count).max())
    return float((len(pairs) - count_groups(codes)) / max(1, len(pairs) - largest))


def is_clock(column: Column) -> bool:
    """Return whether `column` is a time of day or a duration, which each run has of its own."""
    if column.kind == "moment":
        return bool((column.values % DAY > 0).any())
    name = column.name.lower().rpartition("/")[2]
    return column.kind == "duration" or (
        "step" not in name and ("time" in name or "elapsed" in name)
    )


@dataclass(frozen=True)
class Join:
    """A way to match the rows of `experts`: on `index` within the series `by`, or else in order."""

    table: TableProfile
    experts: Column
    index: Column | None = None
    by: tuple[Column, ...] = ()

    @cached_property
    def runs(self) -> Integers:
        """A code for each expert in each series."""
        return compute_group_codes(self.experts.codes, *(key.codes for key in self.by))

    @cached_property
    def moves(self) -> Floats:
        """The change of the index from each row to the next of its run."""
        assert self.index is not None
        earlier, later = self.index.values[find_adjacent_rows(self.runs)]
        return np.asarray(later - earlier)

    @cached_property
    def duplicate_count(self) -> int:
        assert self.index is not None
        known = self.index.known
        return int(known.sum()) - count_groups(self.runs[known], self.index.codes[known])

    @cached_property
    def backward_count(self) -> int:
        return int(np.count_nonzero(self.moves < 0))

    @cached_property
    def overlap(self) -> float:
        keys = [key.codes for key in (self.index, *self.by) if key]
        return measure_overlap(self.experts.codes, compute_group_codes(*keys)) if keys else 0.0

    @cached_property
    def is_shared(self) -> bool:
        """Whether the experts have the same keys. Samples of shuffled ids have few in common."""
        assert self.index is not None
        may_be_shuffled = self.index.kind == "text" or 4 * self.backward_count > len(self.moves)
        return self.overlap >= 0.5 or (
            may_be_shuffled and not self.table.is_complete and self.overlap > 0
        )

    @cached_property
    def counts_up(self) -> bool:
        """Whether the index rises from row to row, but for reruns and a few repeated steps."""
        assert self.index is not None
        move_count, stall_count = len(self.moves), np.count_nonzero(self.moves == 0)
        is_steady = 8 * self.backward_count <= move_count and 4 * stall_count <= move_count
        return self.index.kind != "text" and bool(is_steady) and move_count >= _MIN_STEPS - 1

    @cached_property
    def is_valid(self) -> bool:
        if self.index is None:
            return False
        is_unique = self.duplicate_count == 0
        if self.is_shared and is_time(self.index):
            return is_unique or self.counts_up
        if self.is_shared:  # A schedule, such as a learning rate, is shared too.
            is_permuted = self.overlap == 1 and _MIN_IDS < len(self.moves) > self.backward_count
            is_id = self.index.kind == "text" or (
                self.index.is_integer and (self.index.role == "label" or is_permuted)
            )
            # Execution reports the few cases that were run again.
            is_rerun = self.index.kind == "text" and 8 * self.duplicate_count <= len(self.moves)
            return is_rerun or (is_unique and (is_id or self.counts_up))
        # Runs may log at steps of their own, such as the ends of episodes.
        is_step = self.index.is_integer or is_time(self.index)
        return is_step and self.counts_up and not is_clock(self.index)

    @cached_property
    def has_overlapping_ranges(self) -> bool:
        """Whether the index covers some of the same range in two runs."""
        assert self.index is not None
        curves = (curve[~np.isnan(curve)] for curve in self.split_curves(self.index))
        ranges = sorted((curve[0], curve[-1]) for curve in curves if len(curve))
        return len(ranges) < 2 or any(b[0] <= a[1] for a, b in pairwise(ranges))

    def split_curves(self, column: Column) -> list[Floats]:
        """Return the values of `column` in each run, in order."""
        order = np.lexsort((self.index.codes, self.runs) if self.index else (self.runs,))
        return np.split(column.values[order], np.flatnonzero(np.diff(self.runs[order])) + 1)


def list_key_columns(
    table: TableProfile, request: Request, values: Sequence[Column]
) -> list[Column]:
    """Return the free columns that can be keys. At least one of `values` stays a metric."""

    def is_discrete(column: Column) -> bool:
        is_repeated = 2 * column.distinct_count <= table.row_count
        return column.role == "label" or column.is_integer or is_repeated

    metrics = [c for c in values if is_metric_name(c.name) or not is_discrete(c)] or values[-1:]
    return [
        column
        for column in table.list_free_columns(request.options)
        if column.role != "helper" and column not in metrics and column.known.mean() > 0.5
        if column.kind != "number" or (is_discrete(column) and not is_metric_name(column.name))
    ]


def find_join(
    table: TableProfile, experts: Column, keys: Sequence[Column], request: Request
) -> Join:
    """Return the join with the fewest `keys` that give each of `experts` one row for a round."""
    options = request.options
    base = Join(table, experts, None, tuple(table.match_columns([*options.by, options.issued])))
    keys = [key for key in keys if count_groups(experts.codes, key.codes) > experts.distinct_count]
    keys = sorted(keys, key=lambda key: (not is_time(key), key.role != "label"))[:_MAX_KEYS]
    if options.index is not None:
        index = table.find_column(options.index)
        return _add_series_keys(replace(base, index=index), keys) if index else base
    joins = [_add_series_keys(replace(base, index=key), keys) for key in keys]
    return min((join for join in joins if join.is_valid), key=_rank_join, default=base)


def _add_series_keys(join: Join, keys: Sequence[Column]) -> Join:
    """Add to `join` the shared `keys` that explain why its index repeats or starts again."""
    for _ in range(_MAX_SERIES_KEYS):
        assert join.index is not None
        if not (join.duplicate_count or (join.backward_count and is_time(join.index))):
            break
        others = [key for key in keys if key not in (join.index, *join.by)]
        finer = [replace(join, by=(*join.by, key)) for key in others]
        finer = [candidate for candidate in finer if _explains_repeats(join, candidate)]
        if not finer:
            break
        join = min(
            finer,
            key=lambda j: (j.duplicate_count, j.by[-1].kind != "text", j.by[-1].distinct_count),
        )
    return join


def _explains_repeats(join: Join, finer: Join) -> bool:
    """Return whether the last series key of `finer`, which `join` lacks, is needed."""
    key, row_count = finer.by[-1], join.table.row_count
    # A number could tell a few duplicates apart by chance.
    is_repeat = bool(key.words & words.REPEAT_WORDS)
    is_label = is_repeat or key.kind == "text"
    min_gain = 1 if is_label else (row_count - join.duplicate_count) / 4
    is_needed = join.duplicate_count - finer.duplicate_count >= min_gain or (
        is_label and join.backward_count and not finer.backward_count
    )
    if not is_needed or count_groups(finer.runs) * 1.5 > row_count:
        return False
    is_shared = measure_overlap(join.experts.codes, key.codes) >= 0.5
    return is_shared and (is_repeat or finer.overlap >= 0.5 * join.overlap)


def _rank_join(join: Join) -> tuple[object, ...]:
    """Return a key that is lowest for a shared step that needs few series keys."""
    index = join.index
    assert index is not None
    is_declared = index.name == integrations.get_step_column(join.table.header)
    return (
        not join.is_shared and not is_declared,
        index.kind == "text" and join.duplicate_count > 0,
        not (is_time(index) or join.counts_up or not join.by),
        len(join.by),
        is_clock(index),
        not (is_declared or is_time(index) or "step" in index.name.lower()),
        index.name.startswith("index"),  # An unnamed column only numbers the rows.
        -round(join.overlap, 1),
        -1 if is_declared else conventions.get_step_rank(index.name),
        index.kind != "text" and not join.counts_up,
        -index.distinct_count,
    )


def list_metrics(join: Join, values: Sequence[Column], keys: Sequence[Column]) -> list[Column]:
    """Return the `values` other than the keys of `join`, the runs' settings and their counters."""
    is_judged = join.table.row_count >= _MIN_STEPS * count_groups(join.runs) or any(
        is_metric_name(column.name) for column in values
    )

    def is_metric(column: Column) -> bool:
        if column in (join.experts, join.index, *join.by):
            return False
        if column not in keys or not is_judged:
            return True
        as_index = replace(join, index=column)
        is_counter = column.is_integer and as_index.counts_up and not as_index.backward_count
        return not is_counter and bool(as_index.moves.any())

    return list(filter(is_metric, values))


def express_join(join: Join, request: Request) -> Candidate:
    """Return the flags with which execution performs `join`, where its defaults would not."""
    options, index, steps = request.options, join.index, _list_default_steps(join, request)
    if index is None:
        return Candidate() if options.index else _pair_in_order(join, steps, request)
    by = join.by[len(join.table.match_columns([*options.by, options.issued])) :]
    if by and not options.index and all(map(_is_counter_name, (index, *by))):
        # These are nested counters, such as an epoch and a batch within it.
        nested = sorted((index, *by), key=lambda key: np.count_nonzero(np.diff(key.codes)))
        return Candidate({"index": ",".join(key.name for key in nested)})
    why = dict.fromkeys((key.name for key in by), "the step starts again for each of its values")
    flags: dict[str, Any] = {"by": (*options.by, *why)} if by else {}
    is_state_key = options.saved and index.kind == "moment"
    if not options.index and any((by, is_state_key, [index] != steps[:1])):
        flags["index"], why[index.name] = index.name, "it identifies each expert's rows"
    return Candidate(flags, why=why)


def _pair_in_order(join: Join, steps: Sequence[Column], request: Request) -> Candidate:
    """Return the flags that drop `steps`, if the first is a private clock or spans many rows."""
    if not steps or steps[0].distinct_count == 1:
        return Candidate()
    default = replace(join, index=steps[0])
    is_coarse = np.count_nonzero(default.moves == 0) > max(_MIN_STEPS, len(default.moves) / 4)
    if not (is_coarse or (is_clock(steps[0]) and not default.is_shared)):
        return Candidate()  # Execution reports the rows that do not fit.
    reason = "the experts do not share it row for row, so their rows are paired in order"
    why = dict.fromkeys((column.name for column in steps), reason)
    return Candidate({"drop": (*request.options.drop, *why)}, why=why)


def _is_counter_name(column: Column) -> bool:
    is_named = is_time(column) or not column.words.isdisjoint(words.TIME_WORDS | {"batch"})
    return is_named and column.is_integer


def _list_default_steps(join: Join, request: Request) -> list[Column]:
    """Return the columns that execution would take for the step, in its order of preference."""
    header = join.table.header
    free = {c.name: c for c in join.table.list_free_columns(request.options) if c.role == "label"}
    indices = [
        i for i, name in enumerate(header.names) if free.get(name, join.experts) is not join.experts
    ]
    steps = []
    while (index := find_step_column(header, indices)) is not None:
        indices.remove(index)
        steps.append(free[header.names[index]])
    return steps
