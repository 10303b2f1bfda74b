"""Sharded calls that fail, are repeated, or have unusual shards."""

import os
from datetime import date

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from recexp_cli import RecexpError, RecexpWarning, merge
from recexp_cli.api.sharding.store import ShardStore

KEYS = {"by": "shop", "index": "date", "target": "y"}


@pytest.fixture(autouse=True)
def synchronous_scheduler():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def table():
    dates = pd.date_range("2026-01-01", periods=30).strftime("%Y-%m-%d")
    frame = pd.DataFrame({"shop": np.repeat(["s0", "s1", "s2", "s3"], 30), "date": [*dates] * 4})
    y, a, b = np.random.default_rng(0).normal(0, [[10], [1], [3]], (3, 120))
    return frame.assign(y=100 + y, a=100 + y + a, b=100 + y + b)


def merge_sharded(frame, partitions=3, **options):
    """Return the rows of a sharded merge of the pandas `frame`, by series and date."""
    rows = merge(dd.from_pandas(frame, partitions, sort=False), **KEYS | options).compute()
    return rows.sort_values(["shop", "date"])


def assert_matches_one_process(rows, frame, **options):
    expected = merge(frame, **KEYS | options).to_pandas().sort_values(["shop", "date"])
    pd.testing.assert_frame_equal(rows, expected, check_dtype=False, check_like=True)


def read_files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.is_file()}


def test_failed_call_saves_no_shard(table, tmp_path):
    early, late = table[table.date < "2026-01-10"], table[table.date >= "2026-01-10"]
    with pytest.raises(RecexpError):
        merge_sharded(early.assign(a=np.inf), state=tmp_path, by=["shop", "date"])
    assert not read_files(tmp_path)
    first_rows, files = merge_sharded(early, state=tmp_path), read_files(tmp_path)
    with pytest.raises(RecexpError, match="infinite"):
        merge_sharded(late.assign(a=late.a.where(late.index < 119, np.inf)), state=tmp_path)
    assert read_files(tmp_path) == files
    rows = pd.concat([first_rows, merge_sharded(late, state=tmp_path)]).sort_index()
    assert_matches_one_process(rows, table)


def test_warning_under_strict_saves_no_shard(table, tmp_path):
    merge_sharded(table[table.date < "2026-01-10"], state=tmp_path)
    files, revised = read_files(tmp_path), table.assign(y=table.y + 1)
    with pytest.raises(RecexpError, match="strict"):
        merge_sharded(revised, state=tmp_path, strict=True)
    assert read_files(tmp_path) == files
    for _ in range(2):
        with pytest.warns(RecexpWarning):
            assert len(merge_sharded(revised, state=tmp_path)) == 4 * 21


def test_copy_of_the_target_is_a_warning(table, tmp_path):
    with pytest.raises(RecexpError, match=r"'leak' is not used.*strict"):
        merge_sharded(table.assign(leak=table.y), state=tmp_path, strict=True)
    with pytest.warns(RecexpWarning, match='drop="leak"'):
        assert_matches_one_process(merge_sharded(table.assign(leak=table.y), state=tmp_path), table)


def test_commit_is_completed_after_the_driver_dies(table, tmp_path, monkeypatch):
    replace, moved = os.replace, []

    def die_after_one_shard(source, target):
        if str(target).endswith(".parquet") and "pending" not in str(target):
            if moved:
                raise KeyboardInterrupt
            moved.append(target)
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", die_after_one_shard)
        merge_sharded(table, state=tmp_path)
    assert_matches_one_process(merge_sharded(table, 2, state=tmp_path), table)


@pytest.mark.parametrize("changes", [{"merger": "auto"}, {"weights": "none"}, {"drop": ["b"]}])
def test_rerun_with_other_options_is_rejected(changes, table, tmp_path):
    merge_sharded(table, state=tmp_path, merger="recursive")
    with pytest.raises(RecexpError, match=f"other settings .{next(iter(changes))}="):
        merge_sharded(table, state=tmp_path, **changes)
    assert len(merge_sharded(table, state=tmp_path, by=["shop"], strict=True)) == len(table)


def test_unchanged_shard_does_not_repeat_its_rows(table, tmp_path):
    merge_sharded(table[:-1], state=tmp_path)
    assert merge_sharded(table, state=tmp_path).index.tolist() == [119]


def test_concurrent_call_is_rejected(table, tmp_path):
    with ShardStore(tmp_path).open_transaction(), pytest.raises(RecexpError, match="in use"):
        merge_sharded(table, state=tmp_path)


@pytest.mark.parametrize("name", ["date", "shop"])
def test_named_index_is_a_column(name, table):
    rows = merge_sharded(table.set_index(name))
    assert rows.index.tolist() == table[name].tolist()
    assert_matches_one_process(rows.reset_index(drop=True), table)


def test_long_frame_with_empty_shards_and_an_absent_expert(table, tmp_path):
    long = table.melt(["date", "shop", "y"], var_name="model").query("shop != 's1' or model == 'a'")
    rows = merge_sharded(long, long=("model", "value"), state=tmp_path)
    assert rows.w_b[rows.shop == "s1"].tolist() == [0] * 30
    assert_matches_one_process(
        rows.reset_index(drop=True), table.assign(b=table.b.drop(range(30, 60)))
    )


@pytest.mark.filterwarnings("ignore::recexp_cli.RecexpWarning")
def test_series_with_no_actuals_is_alone_in_its_shard(table):
    forecasts, actuals = table.drop(columns="y"), table.loc[:89, ["date", "shop", "y"]]
    rows = merge_sharded(forecasts, 8, actuals=actuals)
    assert_matches_one_process(rows, forecasts, actuals=actuals)
    with pytest.raises(RecexpError, match="has an outcome"):
        merge_sharded(forecasts, 8, actuals=actuals.assign(shop=actuals.shop + "x"))


def test_dates_stay_dates(table):
    dates = pd.to_datetime(table.date).astype(pd.ArrowDtype(pa.date32()))
    assert merge_sharded(table.assign(date=dates)).date.iloc[0] == date(2026, 1, 1)


def test_relative_paths_do_not_depend_on_the_worker(table, tmp_path, monkeypatch):
    def run_elsewhere(graph, keys, **options):
        with monkeypatch.context() as patch:
            patch.chdir(tmp_path / "worker")
            return dask.get(graph, keys, **options)

    (tmp_path / "worker").mkdir()
    (tmp_path / "costs.py").write_text("def cost(p, y):\n    return abs(p - y)\n")
    table[["date", "shop", "y"]].to_csv(tmp_path / "y.csv", index=False)
    monkeypatch.chdir(tmp_path)
    options = {"actuals": "y.csv", "loss": "costs.py:cost", "state": "s"}
    with dask.config.set(scheduler=run_elsewhere):
        rows = merge_sharded(table.drop(columns="y"), **options)
    assert rows.loss.tolist() == pytest.approx((rows.prediction - table.y).abs().tolist())
    assert not list((tmp_path / "worker").iterdir())


@pytest.mark.parametrize("pattern", ["shard-*.state", "shard-*.parquet", "shards.json"])
@pytest.mark.parametrize("is_deleted", [False, True])
def test_damaged_file_is_named(pattern, is_deleted, table, tmp_path):
    merge_sharded(table[:-1], state=tmp_path)
    path = max(tmp_path.glob(pattern))
    path.unlink() if is_deleted else path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(RecexpError, match=f"{path} is (missing|damaged)"):
        merge_sharded(table[:-1] if path.suffix == ".parquet" else table, state=tmp_path)


def test_all_shards_use_one_inferred_schema(table, tmp_path):
    # Alone, the shop s3 would have no expert b, and a constant column for its series.
    table = table.assign(b=table.b[:90])
    for rows in (table[table.date < "2026-01-25"], table[table.date >= "2026-01-25"]):
        expected = merge(rows, state=tmp_path / "one").to_pandas()
        assert {"prediction", "shop", "w_b"} <= set(expected.columns)
        for _ in range(2):
            actual = merge(dd.from_pandas(rows, 4), state=tmp_path / "shards").compute()
            pd.testing.assert_frame_equal(actual, expected, check_dtype=False, check_like=True)
