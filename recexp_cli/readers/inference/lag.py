"""The --lag that keeps a forecast from learning an outcome before that outcome exists."""

import numpy as np

from recexp_cli.data.groups import compute_group_codes, compute_group_minimum
from recexp_cli.data.times import parse_lag
from recexp_cli.data.times.lag import DAY, HOUR, format_lag
from recexp_cli.readers.inference.panel import Panel
from recexp_cli.readers.inference.plan import Candidate, Request
from recexp_cli.readers.inference.profile import Column, Floats

_MIN_PERIODS = 6


def infer_lag(panel: Panel, request: Request) -> Candidate:
    """Return the least --lag that the issue times of `panel` need beyond the given one."""
    time, issued, options = panel.time, panel.issued, request.options
    if time is None or issued is None or time.kind != issued.kind or time.kind == "text":
        return Candidate()
    if "look-ahead" in request.allowed or (panel.target is None and options.actuals is None):
        return Candidate()
    # `evaluate` also runs a pooled method, which shares outcomes between series.
    series = panel.series * (not (options.pooled or options.is_evaluated))
    is_reissued = (
        compute_group_minimum(compute_group_codes(series, time.codes), issued.values)
        < issued.values
    )
    is_late = issued.values >= parse_lag(options.lag).compute_due_times(time.values)
    if (is_reissued & is_late).any() and 2 * time.values.max() > issued.values.min():
        lag = format_lag(float(np.nanmax(issued.values - time.values)), time.kind, time.values)
        return Candidate({"lag": lag}, why={"": "some forecasts are issued at or after their time"})
    if options.lag is None and (lag := _find_period(time, issued)):
        return Candidate({"lag": lag}, why={"": "forecasts are issued before a period has ended"})
    return Candidate()


def _find_period(time: Column, issued: Column) -> str:
    """Return the length of the days or months in `time`, if forecasts are issued within them."""
    starts = np.unique(time.values, return_index=True)[0]
    if time.kind != "moment" or len(starts) < _MIN_PERIODS or (starts % DAY).any():
        return ""
    is_monthly = _are_month_starts(starts)
    if not (is_monthly or np.diff(starts).min() == DAY):
        return ""
    length = format_lag(0.0, time.kind, starts)
    periods = starts[(starts.searchsorted(issued.values, "right") - 1).clip(0)]
    # An issue in the last hour, day or month, whichever it is given in, is at the end.
    resolution = HOUR if not is_monthly else 31 * DAY if _are_month_starts(issued.values) else DAY
    ends = parse_lag(length).compute_due_times(periods) - resolution
    return length if ((periods < issued.values) & (issued.values < ends)).mean() > 0.5 else ""


def _are_month_starts(values: Floats) -> bool:
    times = values.astype("M8[us]")
    return bool((times == times.astype("M8[M]")).all())
