"""Conversion of a log read without --pool to what `merge --pool` would have read."""

import numpy as np

from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.readers.transforms.batches import concatenate_batches
from recexp_cli.readers.transforms.timing.order import OrderTracker


def prepare_pooled_log(log: SavedLog, date_format: str | None) -> SavedLog | None:
    """Return `log` prepared for pooling, or None unless its series share an index by which no
    forecast could learn its own outcome.
    """
    names, series = log.series
    if len(names) < 2:
        return None
    log = log.with_index(date_format)
    index, issued, due = log.get_times()
    if index is None or len(np.unique(index)) == len(index):
        return None
    if issued is not None and due is not None and (due <= issued).any():
        return None
    # The pool processes rows in time order, and the other methods may have used input order.
    if not log.schema.timed and len(OrderTracker().find_backward_rows(series, index)):
        return None
    if (np.diff(index if issued is None else issued) >= 0).all():
        return log
    return SavedLog(log.schema, [concatenate_batches(log.batches)])
