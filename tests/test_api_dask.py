"""`merge` on Dask frames, on a real cluster where that matters."""

import os
import textwrap

import dask.dataframe as dd
import pandas as pd
import pytest
from dask.distributed import Client
from support import SAMPLES

from recexp_cli import RecexpError, UsageError, merge

FORECASTS, ACTUALS = (
    pd.read_csv(SAMPLES / "morning" / f"{name}.csv") for name in ("forecasts", "actuals")
)
KEYS = ["made", "region", "horizon", "date"]
OPTIONS = {"by": ["region", "horizon"], "index": "date", "issued": "made", "merger": "auto"}
WEEKS = [("2026-01-01", "2026-01-07"), ("2026-01-08", "2026-01-14"), ("2026-01-15", "2026-01-21")]


def select_week(first, last):
    return FORECASTS[FORECASTS.made.between(first, last)], ACTUALS[
        ACTUALS.date.between(first, last)
    ]


def assert_same_rows(actual, expected, keys=KEYS):
    actual, expected = (
        rows.sort_values(keys).reset_index(drop=True) for rows in (actual, expected)
    )
    pd.testing.assert_frame_equal(actual, expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("partitions", [1, 5])
@pytest.mark.parametrize("by", ["store", None])
def test_rows_with_no_times_keep_their_order_within_a_series(partitions, by):
    stores = pd.read_csv(SAMPLES / "stores.csv")
    rows = merge(dd.from_pandas(stores, npartitions=partitions), target="sales", by=by)
    assert isinstance(rows, dd.DataFrame)
    expected = merge(stores, target="sales", by=by).to_pandas()
    assert_same_rows(rows.compute(), expected, ["date", "store"])


@pytest.mark.parametrize("kind", ["dask", "pandas", "renamed", "no keys", "upper case"])
def test_successive_calls_match_one_process_for_any_partitioning(kind, tmp_path):
    options = OPTIONS | ({"on": {"region": "area"}} if kind == "renamed" else {})
    for partitions, span in zip((1, 4, 2), WEEKS, strict=True):
        forecasts, actuals = select_week(*span)
        if kind == "renamed":
            actuals = actuals.rename(columns={"region": "area"})
        if kind == "no keys":
            actuals = actuals[actuals.region == "east"].drop(columns="region")
        if kind == "upper case" and partitions == 4:
            forecasts = forecasts.rename(columns=str.upper)
        given = actuals if kind == "pandas" else dd.from_pandas(actuals, npartitions=2)
        frame = dd.from_pandas(forecasts, npartitions=partitions)
        rows = merge(frame, actuals=given, state=tmp_path / "shards", **options)
        expected = merge(forecasts, actuals=actuals, state=tmp_path / "one", **options)
        assert_same_rows(rows.compute(), expected.to_pandas())


def test_unshardable_options_are_rejected(tmp_path):
    frame, options = dd.from_pandas(FORECASTS, npartitions=2), OPTIONS | {"actuals": ACTUALS}
    with pytest.raises(UsageError, match="pool needs all series"):
        merge(frame, pool=True, **options)
    merge(frame, state=tmp_path, **options)
    with pytest.raises(RecexpError, match="was saved with by="):
        merge(frame, state=tmp_path, **options | {"by": "region"})


DIES_ONCE = """
    import os
    replace = os.replace

    def replace_and_exit(source, target):
        if str(target).endswith({suffix!r}) and os.path.exists({marker!r}):
            os.remove({marker!r})
            if {is_after}:
                replace(source, target)
            os._exit(1)
        replace(source, target)

    os.replace = replace_and_exit
"""


def test_killed_worker_and_repeated_call_lose_and_repeat_no_row(tmp_path):
    marker = tmp_path / "die"
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(**cluster, dashboard_address=None, silence_logs=100) as client:
        # A worker exits just before it has staged a state, and then just after its rows.
        for suffix, span in zip((None, ".state", ".parquet"), WEEKS, strict=True):
            forecasts, actuals = select_week(*span)
            expected = merge(forecasts, actuals=actuals, state=tmp_path / "one", **OPTIONS)
            if suffix:
                client.wait_for_workers(2)
                is_after = suffix == ".parquet"
                code = DIES_ONCE.format(marker=str(marker), suffix=suffix, is_after=is_after)
                client.run(exec, textwrap.dedent(code), {})
                marker.touch()
            for partitions in (3, 2):
                frame, outcomes = (
                    dd.from_pandas(rows, partitions) for rows in (forecasts, actuals)
                )
                rows = merge(frame, actuals=outcomes, state=tmp_path / "shards", **OPTIONS)
                assert_same_rows(rows.compute(), expected.to_pandas())
            assert not os.path.exists(marker) and not (tmp_path / "shards" / "pending").exists()
