"""A progress bar on standard error, displayed only for long operations."""

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

lazy from rich import console, progress

if TYPE_CHECKING:
    import rich.progress

DISPLAY_DELAY_SECONDS = 0.5
FRAME_INTERVAL_SECONDS = 0.1


class Progress:
    """A context manager that displays progress only if standard error is a terminal."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled and sys.stderr is not None and sys.stderr.isatty()
        self.next_frame_time = time.monotonic() + DISPLAY_DELAY_SECONDS
        self.bar: rich.progress.Progress | None = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.stop()

    def update_bar(
        self,
        description: str,
        completed: float | Callable[[], float | None] | None,
        row_count: int | None = None,
    ) -> None:
        """Redraw the bar if a frame is due.

        `completed` is the completed fraction, or None if it is unknown.
        """
        if not self.enabled or time.monotonic() < self.next_frame_time:
            return
        self.next_frame_time = time.monotonic() + FRAME_INTERVAL_SECONDS
        bar = self.bar = self.bar or _start_bar()
        fraction = completed() if callable(completed) else completed
        bar.update(
            bar.task_ids[0],
            description=description,
            total=None if fraction is None else 1.0,
            completed=fraction or 0.0,
            rows="" if row_count is None else f"{row_count:,} rows",
            refresh=True,
        )


def _start_bar() -> rich.progress.Progress:
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[rows]}"),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    )
    bar.add_task("", total=None, rows="")
    bar.start()
    bar.console.show_cursor()  # otherwise a killed process leaves the cursor hidden
    return bar
