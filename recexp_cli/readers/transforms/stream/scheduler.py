"""Interleaves the inputs of a stream, and keeps the clock for --wait."""

import heapq
import math
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from recexp_cli.errors import RecexpError
from recexp_cli.readers.transforms.stream.feed import Feed
from recexp_cli.readers.transforms.stream.join import StreamJoin
from recexp_cli.readers.transforms.stream.open_steps import Observation

# With a limit in steps, a producer that is merely slow to start or to be scheduled must not be
# skipped. The others are paused for this long in total, counted from its last value.
GRACE_SECONDS = 2.0
_MAX_COMPLETE_STEPS = 4096
# The address space for the stacks of all reader threads, and the bounds for each.
_TOTAL_STACK_BYTES, _MIN_STACK_BYTES, _MAX_STACK_BYTES = 1 << 27, 1 << 18, 1 << 23


class _Input:
    """The read position of `feed`: the observations that remain of its current batch."""

    def __init__(self, feed: Feed, is_threaded: bool) -> None:
        self.feed = feed
        self.batches = feed.read_batches()
        self.observations: Iterator[Observation] = iter(())
        self.read_permit = threading.Semaphore(0) if is_threaded else None

    def read_into(self, arrivals: SimpleQueue[tuple[_Input, Any]]) -> None:
        """Put each batch into `arrivals`, and then None or the exception that ended the input."""
        assert self.read_permit is not None
        try:
            for batch in self.batches:
                arrivals.put((self, batch))
                self.read_permit.acquire()
            arrivals.put((self, None))
        except BaseException as error:
            arrivals.put((self, error))


class Scheduler:
    """Passes the observations of `feeds` to the open steps of `join`, as a k-way merge by step.

    Observations for open steps go first, so no input runs ahead of one that has data available.
    A pipe is read in a thread if another input or a timeout must be served while it blocks.
    """

    def __init__(self, join: StreamJoin, feeds: Sequence[Feed]) -> None:
        self._join, self._steps = join, join.steps
        timeout = join.steps.limit.seconds
        self._is_merging = len(feeds) > 1
        uses_threads = self._is_merging or timeout is not None
        inputs = [_Input(feed, feed.is_pipe and uses_threads) for feed in feeds]
        self._open_count = len(inputs)
        self._arrivals: SimpleQueue[tuple[_Input, Any]] = SimpleQueue()
        # An open input is in one of three states. It needs a synchronous read:
        self._unread = deque(source for source in inputs if not source.read_permit)
        # Or its thread is reading, and it has this much of its grace period left:
        self._grace = GRACE_SECONDS if timeout is None else math.inf
        self._reading = {source: self._grace for source in inputs if source.read_permit}
        # Or its next observation opens a step. The heap has the (key, series) of those steps.
        self._heads: dict[Any, list[tuple[_Input, Observation]]] = {}
        self._heap: list[Any] = []
        has_timeout = timeout is not None and bool(self._reading)
        self._poll_seconds = min(max((timeout or 0) / 10, 0.01), 1.0) if has_timeout else math.inf
        self._last_time, self._next_poll = time.monotonic(), self._poll_seconds

    def run(self) -> Iterator[None]:
        """Process all inputs. Yield before each blocking call, for complete steps to be written."""
        self._start_threads()
        while self._open_count:
            for _ in range(self._arrivals.qsize()):
                self._receive_batch(*self._arrivals.get())
            if self._poll_timeouts() or len(self._steps.complete) >= _MAX_COMPLETE_STEPS:
                yield
            if self._unread:
                yield
                source = self._unread.popleft()
                self._receive_batch(source, next(source.batches, None))
            elif self._heap and not self._must_pause():
                for source, observation in self._heads.pop(heapq.heappop(self._heap)):
                    source.feed.add_observation(observation)
                    self._advance_input(source)
            elif self._open_count:
                yield
                self._wait_for_batch()

    def _start_threads(self) -> None:
        if not (count := len(self._reading)):
            return
        size = min(
            max(_TOTAL_STACK_BYTES >> count.bit_length(), _MIN_STACK_BYTES), _MAX_STACK_BYTES
        )
        previous_size = threading.stack_size(size)
        try:
            for source in self._reading:
                # A daemon, because a blocked read cannot be interrupted.
                threading.Thread(
                    target=source.read_into, args=[self._arrivals], daemon=True
                ).start()
        except RuntimeError as error:
            raise RecexpError(
                f"--stream needs a thread for each of {count:,} pipes, which is over this system's "
                "limit. Raise ulimit -u or -v, or send --long rows down one pipe."
            ) from error
        finally:
            threading.stack_size(previous_size)

    def _receive_batch(self, source: _Input, batch: Any) -> None:
        """Process what `source` has read: a batch, an exception, or None at the end of input."""
        if isinstance(batch, BaseException):
            raise batch
        grace = self._reading.pop(source, self._grace)
        if batch is None:
            self._open_count -= 1
            source.feed.close()
        else:
            source.observations = source.feed.extract_observations(batch)
            self._advance_input(source, grace)

    def _advance_input(self, source: _Input, grace: float | None = None) -> None:
        """Add the observations of `source` until one would open a step, or request its next batch.

        `grace` is what remains of its grace period, which restarts once it has opened a step.
        """
        for observation in source.observations:
            if self._is_merging and self._steps.is_new_step(observation):
                if (step := (observation.key, observation.series)) not in self._heads:
                    heapq.heappush(self._heap, step)
                self._heads.setdefault(step, []).append((source, observation))
                return
            source.feed.add_observation(observation)
        if source.read_permit:
            self._reading[source] = self._grace if grace is None else grace
            source.read_permit.release()
        else:
            self._unread.append(source)

    def _must_pause(self) -> bool:
        """Return whether to wait for a slower pipe before the next step is opened."""
        is_full = self._steps.is_full(self._heap[0][1])
        return is_full and any(grace > 0 for grace in self._reading.values())

    def _wait_for_batch(self) -> None:
        """Block until a batch arrives, a grace period ends or the timeouts are due for a check."""
        graces = {s: grace for s, grace in self._reading.items() if grace > 0} if self._heap else {}
        timeout, start_time = min([self._poll_seconds, *graces.values()]), time.monotonic()
        arrival = None
        with suppress(Empty):
            arrival = self._arrivals.get(timeout=None if timeout == math.inf else timeout)
        elapsed = time.monotonic() - start_time
        self._reading.update((source, grace - elapsed) for source, grace in graces.items())
        if arrival:
            self._receive_batch(*arrival)

    def _poll_timeouts(self) -> bool:
        """Advance the clock, and apply the timeouts if they are due. Return whether they were."""
        now = time.monotonic()
        # Time in which this process was suspended or blocked on its output is not silence.
        self._steps.clock += min(now - self._last_time, 2 * self._poll_seconds)
        self._last_time = now
        if is_due := self._steps.clock >= self._next_poll:
            self._next_poll = self._steps.clock + self._poll_seconds / 2
            self._join.discovery.apply_timeout()
            self._steps.apply_timeouts()
        return is_due
