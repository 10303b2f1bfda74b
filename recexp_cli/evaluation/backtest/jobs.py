"""Concurrent jobs with one combined progress callback."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Lock

from recexp_cli.evaluation.arrays import ProgressCallback


class _JobCancelled(Exception):
    """Raised inside a job when another job has failed or the user has interrupted."""


def run_jobs[Result](
    jobs: Sequence[Callable[[ProgressCallback], Result]],
    thread_count: int,
    on_progress: ProgressCallback,
) -> list[Result]:
    """Run `jobs` on `thread_count` threads and return their results in order.

    Jobs must share no mutable state. With one thread, they run on the caller's.
    """
    fractions, is_cancelled, lock = [0.0] * len(jobs), False, Lock()

    def run_job(index: int) -> Result:
        def report_progress(fraction: float) -> None:
            if is_cancelled:
                raise _JobCancelled
            with lock:
                fractions[index] = fraction
                on_progress(sum(fractions) / len(jobs))

        return jobs[index](report_progress)

    with ThreadPoolExecutor(thread_count, "recexp") as executor:
        try:
            return list((executor.map if thread_count > 1 else map)(run_job, range(len(jobs))))
        finally:
            is_cancelled = True
