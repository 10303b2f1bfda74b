"""The steps that are waiting for an expert, and the rule that completes them."""

from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from recexp_cli.diagnostics import DataWarning
from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.transforms.duplicates import make_target_error, mark_mismatches
from recexp_cli.readers.transforms.stream.wait import WaitLimit
from recexp_cli.text import format_count

# The pseudo expert id of the target, if it arrives on separate lines.
TARGET = -1
_NOT_STARTED: tuple[Any, bool] = (), False
# With more open steps than this, faster inputs are paused until a slower pipe catches up.
MAX_BUFFERED_STEPS = 200_000
# Bounds on memory, where no input can be paused. Those on experts apply after the first row.
MAX_OPEN_STEPS, MAX_SERIES = 1_000_000, 500_000
MAX_EXPERTS, MAX_NAME_LENGTH = 10_000, 1_000


class Observation(NamedTuple):
    """One input row. A value of NaN means that its expert is asleep at this step."""

    series: int
    # The step's sort key: the issue time, if any, then the index.
    key: tuple[Any, ...]
    values: Iterable[tuple[int, float]]
    target: float | str | None
    labels: Sequence[str | None]
    source: int
    format_location: Callable[[int], str]
    row: int

    @property
    def location(self) -> str:
        return self.format_location(self.row)


@dataclass(slots=True)
class OpenStep:
    # The row that supplies the labels: the first row of the first input, as in a bulk pivot.
    first: Observation
    # The first row that has a target.
    target_row: Observation | None = None
    values: dict[int, float] = field(default_factory=dict)
    repeats: dict[int, int] | None = None
    # The number of known experts when the step was completed.
    width: int = 0


@dataclass(slots=True)
class _SeriesProgress:
    # Sorted: enough keys of completed steps to measure an expert's lag, then those of open steps.
    keys: list[Any] = field(default_factory=list)
    completed_count: int = 0
    open: dict[Any, OpenStep] = field(default_factory=dict)
    # The latest key of each expert, and whether the expert has finished that step.
    positions: dict[int, tuple[Any, bool]] = field(default_factory=dict)
    # The last step for which each expert gave several values. It may do so for the next as well.
    repeated: dict[int, Any] = field(default_factory=dict)
    # How many of the awaited experts are known not to block the oldest open step.
    cleared_count: int = 0
    # The clock when the oldest open step became the oldest.
    blocked_since: float = 0.0
    timed_out: set[int] = field(default_factory=set)

    def is_completed(self, key: Any) -> bool:
        return bool(self.completed_count and key <= self.keys[self.completed_count - 1])


class OpenSteps:
    """Collects observations, and moves each step to `complete` once it waits for no expert."""

    def __init__(self, limit: WaitLimit, duplicates: str | None, report: Report) -> None:
        self.limit, self.duplicates, self._report = limit, duplicates, report
        # Whether an expert that repeats a step is expected to repeat the next one too.
        self.awaits_repeats = duplicates in ("last", "mean")
        # If the user has said so, that applies to the first step as well.
        self._initial_repeat = _NOT_STARTED[0] if self.awaits_repeats else None
        self.experts: list[str] = []
        self.complete: list[OpenStep] = []
        self.open_count = 0
        # No step completes until this is set, because more experts may have a value for it.
        self.knows_experts = False
        self.step_label: int | None = None
        # Seconds since the start, which the scheduler advances.
        self.clock = 0.0
        self._awaited: list[int] = []
        # For each awaited expert, the number of open inputs that are known to carry it.
        self._input_counts: dict[int, int] = {}
        self._series = defaultdict[int, _SeriesProgress](_SeriesProgress)
        # The clock and the key at each expert's last observation, in any series.
        self._last_seen: dict[int, tuple[float, Any]] = {}
        self._extended_timeouts: dict[int, float] = {}
        self._skipped: set[int] = set()
        self._late_counts: Counter[int] = Counter()

    def add_expert(self, name: str) -> int:
        """Add and await the expert `name`, and return its id."""
        if self._series and (len(self.experts) >= MAX_EXPERTS or len(name) > MAX_NAME_LENGTH):
            raise RecexpError(
                f"The expert {quote_text(name)} is over the limit of --stream: {MAX_EXPERTS:,} "
                f"experts, with {MAX_NAME_LENGTH:,} characters in a name. Check that the names are "
                "not ids, or select some with --columns."
            )
        self.experts.append(name)
        self.await_expert(len(self.experts) - 1)
        return len(self.experts) - 1

    def await_expert(self, expert: int, input_count: int = 0) -> None:
        """Make steps wait for `expert`, which `input_count` more inputs are known to carry."""
        if expert not in self._input_counts:
            self._awaited.append(expert)
        self._input_counts[expert] = self._input_counts.get(expert, 0) + input_count

    def release_experts(self, experts: Iterable[int]) -> None:
        """Record that an input of `experts` has ended. Stop waiting for those with no other."""
        for expert in experts:
            self._input_counts[expert] -= 1
            if not self._input_counts[expert]:
                del self._input_counts[expert]
        self._awaited = list(self._input_counts)
        self._complete_all_series()

    def start_completing(self) -> None:
        if not self.knows_experts:
            self.knows_experts = True
            self._complete_all_series()

    def get_last_completed_key(self, series: int) -> Any:
        """Return the key of the last completed step of `series`, or None."""
        progress = self._series[series]
        return progress.keys[progress.completed_count - 1] if progress.completed_count else None

    def is_new_step(self, observation: Observation) -> bool:
        """Return whether `observation` is the first for its step."""
        progress = self._series[observation.series]
        return observation.key not in progress.open and not progress.is_completed(observation.key)

    def is_full(self, series: int) -> bool:
        """Return whether another step in `series` would skip an expert or use too much memory."""
        if self.limit.steps is None:
            return self.knows_experts and self.open_count >= MAX_BUFFERED_STEPS
        progress = self._series[series]
        max_count = self.limit.steps if self.knows_experts else 1
        return bool(progress.keys) and len(progress.open) >= max_count

    def is_idle(self, series: int) -> bool:
        """Return whether `series` has no open step, and its next awaits one value per expert."""
        progress = self._series[series]
        is_busy = self._skipped or progress.repeated or progress.open
        return bool(not is_busy and self.limit.steps != 0 and progress.completed_count)

    def advance_expert(self, observation: Observation, expert: int) -> None:
        """Record that `expert` has no more values for steps before that of `observation`."""
        progress = self._series[observation.series]
        self._record_activity(progress, expert, observation.key)
        position = progress.positions.get(expert, _NOT_STARTED)
        progress.positions[expert] = max(position, (observation.key, False))
        self._complete_steps(progress)

    def add_observation(self, observation: Observation) -> None:
        """Record `observation`, and complete the steps that no longer wait for an expert."""
        key, progress = observation.key, self._series[observation.series]
        step = progress.open.get(key)
        if step is None and not progress.is_completed(key):
            if not progress.open:
                progress.blocked_since = self.clock
            step = progress.open[key] = OpenStep(observation)
            self.open_count += 1
            if self.open_count > MAX_OPEN_STEPS or observation.series >= MAX_SERIES:
                raise _make_limit_error(observation)
            insort(progress.keys, key)
        self._add_values(progress, step, observation)
        if observation.target is not None:
            self._add_target(progress, step, observation)
        if step is not None and observation.source < step.first.source:
            step.first = observation
        self._complete_steps(progress)

    def apply_timeouts(self) -> None:
        """Complete the steps that wait only for experts that have been silent for too long."""
        if not (self.knows_experts and self.open_count) or (timeout := self.limit.seconds) is None:
            return
        for progress in self._series.values():
            if progress.open and self.clock - progress.blocked_since >= timeout:
                self._skip_silent_experts(progress, timeout)
                self._complete_steps(progress)

    def finish(self) -> None:
        """Complete every open step, at the end of all inputs."""
        self.knows_experts, self._awaited = True, []
        self._complete_all_series()
        if late := self._late_counts:
            counts = [f"{count:,} of {self._format_expert(key)}" for key, count in late.items()]
            total = format_count(late.total(), "value")
            self._report(f"{total} came too late: {', '.join(counts[:8])}.")

    def _add_values(
        self, progress: _SeriesProgress, step: OpenStep | None, observation: Observation
    ) -> None:
        """Store the values of `observation` in `step`, which is None if it has been completed."""
        key, positions = observation.key, progress.positions
        activity, finished = (self.clock, key), (key, True)
        for expert, value in observation.values:
            if progress.timed_out:
                self._record_activity(progress, expert, key)
            self._last_seen[expert] = activity
            previous = positions.get(expert, _NOT_STARTED)
            is_repeat = previous[0] == key and (step is None or expert in step.values)
            if is_repeat and self.awaits_repeats:
                progress.repeated[expert], progress.cleared_count = key, 0
            if progress.repeated.get(expert, self._initial_repeat) == previous[0] <= key:
                positions[expert] = key, False
            elif previous < finished:
                positions[expert] = finished
            if value != value:
                continue
            if step is None:
                self._report_late_value(progress, observation, expert, previous)
            elif expert in step.values:
                self._merge_duplicate(step, observation, expert, value)
            else:
                step.values[expert] = value

    def _add_target(
        self, progress: _SeriesProgress, step: OpenStep | None, observation: Observation
    ) -> None:
        self._record_activity(progress, TARGET, observation.key)
        previous = progress.positions.get(TARGET, _NOT_STARTED)
        progress.positions[TARGET] = max(previous, (observation.key, True))
        if step is None:
            if TARGET in self._input_counts:
                self._report_late_value(progress, observation, TARGET, previous)
        elif step.target_row is None:
            step.target_row = observation
        elif step.target_row.target != observation.target:
            _validate_same_target(observation, step.target_row)

    def _record_activity(self, progress: _SeriesProgress, expert: int, key: Any) -> None:
        """Restart the timeout of `expert`, and wait for it again if it had timed out."""
        if expert in progress.timed_out:
            progress.timed_out.remove(expert)
            progress.cleared_count = 0
            if self.limit.is_adaptive:
                silence = self.clock - self._last_seen.get(expert, (0.0,))[0]
                self._extended_timeouts[expert] = 2 * silence
        self._last_seen[expert] = self.clock, key

    def _skip_silent_experts(self, progress: _SeriesProgress, min_timeout: float) -> None:
        oldest = progress.keys[progress.completed_count]
        for expert in self._awaited[progress.cleared_count :]:
            if progress.positions.get(expert, _NOT_STARTED) >= (oldest, True):
                continue
            seen_time, seen_key = self._last_seen.get(expert, (0.0, ()))
            # An expert that has passed this step in other series may not cover this series.
            silent_since = max(progress.blocked_since, seen_time if seen_key <= oldest else 0.0)
            timeout = max(min_timeout, self._extended_timeouts.get(expert, 0.0))
            if self.clock - silent_since >= timeout:
                progress.timed_out.add(expert)
                if expert not in progress.open[oldest].values:
                    self._report_skipped(expert, f"has been silent for {timeout:.3g} seconds")

    def _complete_all_series(self) -> None:
        start = len(self.complete)
        for progress in self._series.values():
            progress.cleared_count = 0
            self._complete_steps(progress)
        self.complete[start:] = sorted(self.complete[start:], key=lambda step: step.first.key)

    def _complete_steps(self, progress: _SeriesProgress) -> None:
        """Move the oldest open steps of a series to `complete`, until one must wait."""
        keys, awaited, max_lag = progress.keys, self._awaited, self.limit.steps
        while progress.open and self.knows_experts:
            oldest = keys[progress.completed_count], True
            while progress.cleared_count < len(awaited):
                expert = awaited[progress.cleared_count]
                position = progress.positions.get(expert, _NOT_STARTED)
                if position < oldest and expert not in progress.timed_out:
                    if max_lag is None or len(keys) <= max_lag or position[0] >= keys[-1 - max_lag]:
                        return
                    lag = format_count(max_lag, "step")
                    self._report_skipped(expert, f"is more than {lag} behind")
                progress.cleared_count += 1
            self.complete.append(step := progress.open.pop(oldest[0]))
            self.open_count -= 1
            step.width, progress.cleared_count = len(self.experts), 0
            progress.completed_count += 1
            progress.blocked_since = self.clock
            # Delete half of the keys at a time, so that the cost per step is constant.
            if (excess := progress.completed_count - (max_lag or 0) - 1) > len(keys) // 2:
                del keys[:excess]
                progress.completed_count -= excess

    def _report_skipped(self, expert: int, reason: str) -> None:
        if expert not in self._skipped:
            self._skipped.add(expert)
            self._report(
                f"{self._format_expert(expert)} {reason}, so steps are answered without it until "
                "it catches up (see --wait)."
            )

    def _report_late_value(
        self, progress: _SeriesProgress, observation: Observation, expert: int, previous: Any
    ) -> None:
        """Count a value for a completed step. `previous` is the prior position of `expert`."""
        progress.cleared_count = 0
        self._late_counts[expert] += 1
        if self._late_counts[expert] > 1:
            return
        hint = "If its writer has started again, this will pass. If not, see --index and --by."
        if expert in self._skipped:
            hint = "To wait longer for it, raise --wait."
        elif previous == _NOT_STARTED:
            hint = "To wait for an expert from the start, name them all with --columns."
        elif previous[0] == observation.key:
            hint = "If a step has several values, --duplicates last or mean waits for them all."
        message = (
            f"{observation.location}: {self._format_expert(expert)} has a "
            f"value for {self._format_step(observation)}, which was already answered. "
            f"Such values are not used. {hint}"
        )
        self._report(DataWarning("ignored-rows", message, cause=hint))

    def _merge_duplicate(
        self, step: OpenStep, observation: Observation, expert: int, value: float
    ) -> None:
        if self.duplicates is None:
            raise RecexpError(
                f"{observation.location}: {self._format_expert(expert)} "
                f"has a second value for {self._format_step(observation)}. Pass --duplicates "
                "last, first or mean, or see --where, --by and --index."
            )
        step.repeats = step.repeats or {}
        count = step.repeats[expert] = step.repeats.get(expert, 1) + 1
        if self.duplicates == "last":
            step.values[expert] = value
        elif self.duplicates == "mean":
            step.values[expert] += (value - step.values[expert]) / count

    def _format_expert(self, expert: int) -> str:
        return "the target" if expert == TARGET else quote_text(self.experts[expert])

    def _format_step(self, observation: Observation) -> str:
        if self.step_label is None:
            return f"step {observation.key[-1]}"
        return f"step {quote_text(observation.labels[self.step_label])}"


def _make_limit_error(row: Observation) -> RecexpError:
    """Return the error for `row`, which opens one series or one step too many."""
    if row.series >= MAX_SERIES:
        return RecexpError(
            f"{row.location}: there are more series than the limit of {MAX_SERIES:,} for --stream. "
            "Check that --by is not a row's id."
        )
    return RecexpError(
        f"{row.location}: more steps wait for an expert than the limit of {MAX_OPEN_STEPS:,}. "
        "Give --wait a number of steps, or leave out --stream for a finished file."
    )


def _validate_same_target(row: Observation, first: Observation) -> None:
    """Raise `RecexpError` if the targets of `row` and `first` differ by more than rounding."""
    targets = np.array([row.target, first.target], object if isinstance(row.target, str) else float)
    if mark_mismatches(targets[:1], targets[1:]).any():
        raise make_target_error(row.target, first.target, row.location, first.location)
