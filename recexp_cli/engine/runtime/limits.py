"""Limits on what an input can add to a run after its first row."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from recexp_cli.data.rounds import RoundBatch
from recexp_cli.engine.runtime.workers import Workers
from recexp_cli.errors import RecexpError

MAX_PIPE_SERIES = 500_000
MAX_PIPE_LEARNER_SERIES = 50_000  # The size of a live learner or a plugin is not known.
MAX_PIPE_SERIES_BYTES = 600 << 20
MAX_LATE_EXPERTS = 2_000
MAX_LATE_NAME_LENGTH = 1_000


def validate_late_experts(names: Sequence[str], location: str) -> None:
    """Raise RecexpError if the experts `names`, which joined by `location`, exceed a limit."""
    if len(names) > MAX_LATE_EXPERTS:
        raise RecexpError(
            f"{location}: more experts have joined after the first row than the limit of "
            f"{MAX_LATE_EXPERTS:,}. Check that their names are not ids, or name them in --columns."
        )
    if (length := max(map(len, names))) > MAX_LATE_NAME_LENGTH:
        raise RecexpError(
            f"{location}: an expert's name has {length:,} characters, above the limit of "
            f"{MAX_LATE_NAME_LENGTH:,}. Name the experts in --columns."
        )


class SeriesLimit:
    """Bounds the series that a pipe adds to a run, since a pipe may never end.

    The bound in bytes is on their initial size, so it does not stop series that only grow.
    `find_saved_code` returns None for the name of a series that did not come from a state.
    """

    def __init__(
        self, get_workers: Callable[[], Workers], find_saved_code: Callable[[str], int | None]
    ) -> None:
        self._get_workers, self._find_saved_code = get_workers, find_saved_code
        self._seen_count = 0  # of the reader's series
        self._new_codes: list[int] = []  # the reader's codes for the series that no state had
        self._name_length = 0

    def limit_batches(self, batches: Iterator[RoundBatch]) -> Iterator[RoundBatch]:
        """Yield the rows of `batches` up to the first that exceeds the limit, and then raise."""
        excess_code, limit = math.inf, MAX_PIPE_SERIES
        for batch in batches:
            assert batch.series is not None
            if len(batch.series.names) > self._seen_count and excess_code == math.inf:
                limit = max(self._compute_limit(), len(self._new_codes))
                self._register_names(batch.series.names)
                excess_code = self._new_codes[limit] if limit < len(self._new_codes) else math.inf
            if excess_code == math.inf or batch.series.codes.max() < excess_code:
                yield batch
                continue
            if row := int(np.argmax(batch.series.codes >= excess_code)):
                yield batch.slice_rows(0, row)
            is_count = limit in (MAX_PIPE_SERIES, MAX_PIPE_LEARNER_SERIES)
            size = "" if is_count else f" ({MAX_PIPE_SERIES_BYTES >> 20} MB)"
            raise RecexpError(
                f"{batch.format_location(row)}: there are more series than the limit of {limit:,} "
                f"on a pipe{size}. Check that --by is not a row's id, or read from a file."
            )

    def _register_names(self, names: Sequence[str]) -> None:
        for code in range(self._seen_count, len(names)):
            if self._find_saved_code(names[code]) is None:
                self._new_codes.append(code)
                self._name_length += len(names[code])
        self._seen_count = len(names)

    def _compute_limit(self) -> int:
        """Return how many series may be added, estimating their size by the smallest one."""
        stores = [loop.series_store for loop in self._get_workers().loops]
        max_count = MAX_PIPE_LEARNER_SERIES if stores[0].has_objects else MAX_PIPE_SERIES
        name_bytes = 4 * self._name_length  # A name is held in several forms.
        if 8 * sum(store.end for store in stores) + name_bytes < MAX_PIPE_SERIES_BYTES:
            return max_count
        sizes = np.concatenate([np.asarray(store.spans)[:, 1] for store in stores])
        size = 8 * int(sizes[sizes > 0].min(initial=sizes.max())) + name_bytes // max(
            self._seen_count, 1
        )
        return min(max_count, MAX_PIPE_SERIES_BYTES // max(size, 1))
