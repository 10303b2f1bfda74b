"""Decides when a stream has shown its experts, if no flag, header or input names them."""

from collections.abc import Hashable
from typing import Any

from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.transforms.stream import open_steps
from recexp_cli.readers.transforms.stream.open_steps import Observation, OpenSteps


class ExpertDiscovery:
    """Keeps `steps` from completing while an input may still bring experts for the first step.

    A file has shown its experts at its end, and a pipe at its second step. If only one expert has
    reported by then, the rows may be grouped by expert, which is ruled out when one reports again
    after another. With a limit in steps, the second step of any input is enough.
    """

    def __init__(self, steps: OpenSteps, report: Report) -> None:
        self._steps, self._report = steps, report
        # Whether each input that has yet to show its experts is a pipe.
        self._pending: dict[Hashable, bool] = {}
        self._input_count = 0
        self._first_times: dict[tuple[int, int], Any] = {}
        self._deadline: float | None = None
        self._is_grouped = False
        # The newest expert in the order of first appearance.
        self._newest_expert = 0

    def add_input(self, feed: Hashable, is_pipe: bool) -> None:
        self._pending[feed] = is_pipe
        self._input_count += 1

    def remove_input(self, feed: Hashable) -> None:
        """Record that `feed` has shown its experts."""
        self._pending.pop(feed, None)
        if not self._pending:
            self._steps.start_completing()

    def add_observation(self, feed: Hashable, observation: Observation) -> None:
        """Record that `feed` has produced `observation`."""
        steps, time = self._steps, observation.key[0]
        # A file is read further, until its steps fill the buffer.
        can_end = self._pending.get(feed) or steps.open_count >= open_steps.MAX_BUFFERED_STEPS
        if self._deadline is not None and not can_end:
            return
        experts = [expert for expert, _ in observation.values]
        has_returned = min(experts, default=self._newest_expert) < self._newest_expert
        is_later = (
            self._first_times.setdefault((observation.source, observation.series), time) != time
        )
        if is_later and steps.limit.seconds is None:
            steps.start_completing()
            return
        if is_later and self._deadline is None:
            self._deadline = steps.clock + (steps.limit.seconds or 0)
            self._is_grouped = self._input_count == 1 and not self._newest_expert
            if self._is_grouped and self._pending.get(feed) and len(steps.experts) == 1:
                self._report("One expert so far: waiting for others (name them with --columns).")
        self._newest_expert = max([self._newest_expert, *experts])
        if can_end and (has_returned if self._is_grouped else is_later):
            self.remove_input(feed)

    def apply_timeout(self) -> None:
        """Stop waiting for the pipes, if the timeout has passed since a second step came."""
        if self._deadline is not None and self._steps.clock >= self._deadline:
            for feed in [feed for feed, is_pipe in self._pending.items() if is_pipe]:
                self.remove_input(feed)
