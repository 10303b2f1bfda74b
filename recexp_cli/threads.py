"""Thread pools. The compiled core releases the GIL, so threads use every CPU."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, repeat
lazy from concurrent.futures import Future, ThreadPoolExecutor

from recexp_cli.errors import UsageError


def get_thread_count() -> int:
    """Return RECEXP_THREADS if set, or else the number of CPUs available to this process."""
    if setting := os.environ.get("RECEXP_THREADS"):
        if not setting.isdecimal() or not 1 <= int(setting) <= 1024:
            raise UsageError(f"RECEXP_THREADS={setting} must be a whole number from 1 to 1024")
        return int(setting)
    return os.process_cpu_count() or 1


def map_ordered[Item, Result](
    function: Callable[[Item], Result], items: Iterable[Item], thread_count: int
) -> Iterator[Result]:
    """Yield `function` of each of `items` in order, at most 2 * `thread_count` calls ahead.

    If `thread_count` is 0 or only one thread is allowed, the calls run in the caller's thread.
    """
    if not thread_count or get_thread_count() == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(thread_count, "recexp") as executor:
        yield from executor.map(function, items, buffersize=2 * thread_count)


def read_ahead[Item](items: Iterator[Item]) -> Iterator[Item]:
    """Yield `items`, prefetching two in a thread. An input of one or two items starts no thread."""
    yield from islice(items, 2)
    if (third := next(items, None)) is None:
        return
    for item in map_ordered(lambda rest: next(rest, None), repeat(chain([third], items)), 1):
        if item is None:
            return
        yield item


class Pipeline:
    """Runs the first stage of each job concurrently, and the second in submission order.

    If `thread_count` is 0 or only one thread is allowed, `submit` runs both synchronously.
    """

    def __init__(self, thread_count: int) -> None:
        self._thread_count = thread_count if get_thread_count() > 1 else 0
        self._executor: ThreadPoolExecutor | None = None
        self._pending: deque[Future[None]] = deque()

    def submit[Item](self, prepare: Callable[[], Item], finish: Callable[[Item], object]) -> None:
        """Schedule `finish(prepare())`. `finish` is skipped if an earlier job has failed.

        Blocks while too many jobs are pending, which bounds memory when `finish` is slow.
        """
        if not self._thread_count:
            finish(prepare())
            return
        self.wait_for_jobs(max_pending=2 * self._thread_count - 1)
        previous = self._pending[-1] if self._pending else None

        def run_job() -> None:
            prepared = prepare()
            if previous is not None:
                previous.result()
            finish(prepared)

        self._executor = self._executor or ThreadPoolExecutor(self._thread_count, "recexp")
        self._pending.append(self._executor.submit(run_job))

    def wait_for_jobs(self, max_pending: int = 0) -> None:
        """Block until at most `max_pending` jobs remain. Every call re-raises a failure."""
        while self._pending and (len(self._pending) > max_pending or self._pending[0].done()):
            self._pending[0].result()
            self._pending.popleft()

    def close(self) -> None:
        """Wait for the running jobs, and cancel the rest."""
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)
