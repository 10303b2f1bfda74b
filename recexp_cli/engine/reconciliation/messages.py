"""Info messages and warnings about skipped rows."""

from collections.abc import Iterator

from recexp_cli.data.outcomes import Outcomes
from recexp_cli.diagnostics import DataWarning
from recexp_cli.engine.reconciliation.eviction import MAX_LEARNED_RECORDS
from recexp_cli.engine.reconciliation.history import Checksum
from recexp_cli.engine.reconciliation.reconciler import Reconciler
from recexp_cli.text import format_count, format_truncated_list
lazy from recexp_cli.engine.reconciliation.actuals import MIN_OVERDUE_INDICES, find_unmatched_series

_RELEARN_HINT = "run the whole log with a new --state"


def describe_unmatched_series(
    reconciler: Reconciler, outcomes: Outcomes, names: list[str]
) -> Iterator[DataWarning]:
    """Yield a warning if the forecasts of some of the series `names` no longer get `outcomes`."""
    if unmatched := [names[code] for code in find_unmatched_series(reconciler, outcomes)]:
        yield DataWarning(
            "pairing",
            f"the actuals have had no outcome for the last {MIN_OVERDUE_INDICES} or more due "
            f"forecasts of {len(unmatched):,} series: {format_truncated_list(unmatched, 8)}; "
            "check that both files spell its key alike",
            cause="unmatched series",
        )


def describe_ignored_rows(reconciler: Reconciler) -> Iterator[DataWarning]:
    """Yield one warning per cause for which `reconciler` did not use new values."""
    for cause, rows in reconciler.ignored.items():
        first = f"(the first: {next(iter(rows.values()))})"
        if cause == "revised":
            text = (
                f"{format_count(len(rows), 'revised outcome')} "
                f"{first}; what was learned stands, so "
            )
            text += (
                f"to learn them, or if the steps are counted from the start again, {_RELEARN_HINT}"
            )
        elif cause == "changed":
            text = f"{format_count(len(rows), 'row')} "
            text += "came again with other values, too late for them to "
            text += f"be used {first}; the forecasts stand as made, so to use them, {_RELEARN_HINT}"
        elif cause == "corrected":
            text = f"{format_count(len(rows), 'correction')} "
            text += "of a pending forecast came after outcomes "
            text += f"that it may not know were learned {first}; the forecast stands as made, so "
            text += "send the new values under a later issue time"
        else:
            text = (
                f"{format_count(len(rows), 'row')} had been learned without an expert that has now "
            )
            text += "caught up; to count its values, "
            text += (
                "send the whole log, from its first row" if reconciler.relearns else _RELEARN_HINT
            )
        yield DataWarning("ignored-rows", text, cause=cause)


def _pair_resent_checksums(
    reconciler: Reconciler, is_complete: bool
) -> list[tuple[Checksum, Checksum]]:
    """Return the (evicted, resent) checksums of each series whose resend matches `is_complete`.

    A resend is complete if its row count and times equal those of the evicted rows.
    """
    pairs = [
        (history.older, history.resent)
        for history in reconciler.histories.values()
        if history.older and history.resent
    ]
    return [
        (evicted, resent)
        for evicted, resent in pairs
        if ((evicted.count, evicted.times) == (resent.count, resent.times)) == is_complete
    ]


def count_skipped(reconciler: Reconciler) -> tuple[int, int]:
    """Return the counts of rows skipped as already learned, and as too old to identify."""
    known, unknown = (
        sum(resent.count for _, resent in _pair_resent_checksums(reconciler, is_complete))
        for is_complete in (True, False)
    )
    return reconciler.skipped + known, unknown


def describe_skipped_rows(reconciler: Reconciler) -> Iterator[str]:
    """Yield the info messages and warnings about the rows that `reconciler` skipped."""
    before, (learned, old) = (
        f"from before the last {MAX_LEARNED_RECORDS:,} of their series",
        count_skipped(reconciler),
    )
    if learned:
        yield f"skipped {format_count(learned, 'row')} that the state had already learned"
    if old:
        text = f"skipped {format_count(old, 'row')} {before}, too old to tell if they were learned"
        # A long sliding window resends the last evicted rows, which loses no data.
        is_sliding = (
            resent.latest == evicted.latest and resent.count < evicted.count
            for evicted, resent in _pair_resent_checksums(reconciler, False)
        )
        yield (
            text
            if all(is_sliding)
            else DataWarning("ignored-rows", f"{text}; if not, {_RELEARN_HINT}", cause="old")
        )
    yield from describe_ignored_rows(reconciler)
    if any(
        evicted.outcomes != resent.outcomes
        for evicted, resent in _pair_resent_checksums(reconciler, True)
    ):
        text = f"some outcomes {before} are revised or missing; what was learned stands"
        yield DataWarning("ignored-rows", text, cause="old outcomes")
