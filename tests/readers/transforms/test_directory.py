"""Directories of part files, globs, and the types that pandas and DuckDB write to Parquet."""

import datetime
import os

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading_support import collect_result, join_messages, read_contents, read_paths
from support import CASES, parse_rows, run_recexp

from recexp_cli.readers import open_table_log

FRAME = pd.DataFrame({"step": range(6), "a": [0.0, 1, 2, 3, 4, 5]})
IN_ORDER = [[position] for position in range(6)]


def write_parts(directory, parts, **options):
    for name, part in parts.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        part.to_parquet(directory / name, **options)
    return directory


@pytest.mark.parametrize(
    "frequency",
    ["Y", "Y-JUN", "Q", "Q-MAR", "M", "2M", "W", "W-MON", "W-SAT", "D", "h", "min", "s"],
)
def test_periods_are_written_as_pandas_shows_them(frequency):
    periods = pd.PeriodIndex(["1961-05-17", "2024-12-31 10:30:15", None], freq=frequency)
    frame = pd.DataFrame({"p": periods, "a": 1})
    expected = {"p": [*map(str, periods[:2]), None]}
    for result in (
        read_contents(frame.to_parquet()),
        collect_result(open_table_log, frame.set_index("p")),
    ):
        assert (result.names, result.labels) == (["a"], expected)


def test_periods_where_pandas_is_not_loaded():
    frame = FRAME[:1].assign(month=pd.period_range("2024-01", periods=1, freq="M"))
    assert parse_rows(run_recexp("merge", stdin=frame.to_parquet()).stdout)[0]["month"] == "2024-01"


def test_infinite_dates_and_intervals():
    result = read_paths(CASES / "stores" / "duckdb.parquet")
    assert result.labels == {
        "day": [datetime.date(2026, 3, 1), None, None],
        "moment": [datetime.datetime(2026, 3, 1, 6), None, None],
        "span": ["26:00:01.500", "1 month 2 days", None],
    }
    assert result.names == ["a", "b"] and "infinite dates in 'day'" in join_messages(result)


def test_a_range_index_is_read_only_where_it_is_true(tmp_path):
    frame = FRAME[["a"]].rename_axis("step")
    sliced = write_parts(tmp_path / "sliced", {"0.parquet": frame[:3], "1.parquet": frame[3:]})
    assert read_paths(sliced).labels == {"step": list(range(6))}
    recounted = write_parts(
        tmp_path / "recounted", {"0.parquet": frame[:3], "1.parquet": frame[:3]}
    )
    assert read_paths(recounted).labels == {}
    frame.assign(part=[0, 0, 0, 1, 1, 1]).to_parquet(tmp_path / "split", partition_cols=["part"])
    assert list(read_paths(tmp_path / "split").labels) == ["part"]
    pq.write_table(pa.table(frame).slice(2), tmp_path / "cut")
    assert read_paths(tmp_path / "cut").labels == {}


@pytest.mark.parametrize(
    "steps",
    [
        range(6),
        pd.date_range("2026-01-01", periods=6),
        pd.date_range("2026-01-01", periods=6).astype(str),
        pd.date_range("2025-12-29", periods=6).strftime("%d.%m.%Y"),
    ],
)
@pytest.mark.parametrize("cuts", [([4, 5], [], [0, 1], [2, 3]), ([1, 4], [0, 5], [], [2, 3])])
def test_parts_with_random_names_follow_the_index(tmp_path, steps, cuts):
    frame = FRAME.assign(step=steps)
    parts = {f"{index}f3c9a1e.parquet": frame.loc[cut] for index, cut in enumerate(cuts)}
    assert read_paths(write_parts(tmp_path, parts, index=False), index="step").values == IN_ORDER


def test_series_in_parts_of_their_own_keep_their_order(tmp_path):
    parts = {"0.parquet": FRAME[1:].assign(shop="x"), "1.parquet": FRAME.assign(shop="y")}
    result = read_paths(write_parts(tmp_path, parts, index=False), index="step", by=("shop",))
    assert result.labels["shop"] == ["x"] * 5 + ["y"] * 6


def test_no_part_file_is_skipped(tmp_path):
    write_parts(tmp_path, {"log/_k=0/000000_0": FRAME[:3], "far/0.parquet": FRAME[3:]}, index=False)
    (link := tmp_path / "log/_k=__HIVE_DEFAULT_PARTITION__").symlink_to(tmp_path / "far")
    (tmp_path / "far/loop").symlink_to(tmp_path / "log")
    result = read_paths(tmp_path / "log")
    assert (result.values, result.labels["_k"]) == (IN_ORDER, ["0"] * 3 + [None] * 3)
    (tmp_path / "far").rename(tmp_path / "gone")
    assert f"Cannot read {link}" in read_paths(tmp_path / "log").error


def test_an_unreadable_directory_is_an_error(tmp_path, monkeypatch):
    write_parts(tmp_path, {"k=0/0.parquet": FRAME, "k=1/0.parquet": FRAME})
    scan = os.scandir

    def scan_or_deny(path):  # Permissions would not stop root.
        if str(path).endswith("k=1"):
            raise PermissionError(13, "Permission denied")
        return scan(path)

    monkeypatch.setattr(os, "scandir", scan_or_deny)
    assert "k=1: Permission denied" in read_paths(tmp_path).error


def test_transactional_tables_are_rejected(tmp_path):
    assert "is a Delta table" in read_paths(CASES / "stores" / "delta").error
    write_parts(tmp_path, {"lake/sales/k=1/0.parquet": FRAME, "ice/data/0.parquet": FRAME})
    (tmp_path / "lake/sales/_delta_log").mkdir()
    for path in ("lake", "lake/sales/k=1"):
        assert "sales is a Delta table" in read_paths(tmp_path / path).error
    (tmp_path / "ice/metadata").mkdir()
    (tmp_path / "ice/metadata/v1.metadata.json").touch()
    assert "Iceberg" in read_paths(tmp_path / "ice/data").error


def test_globs_that_no_shell_expanded(tmp_path):
    for name in ("a", "b", "[a]"):
        (tmp_path / f"{name}.csv").write_text("step,loss\n1,1\n")
    assert (
        run_recexp("merge", "?.csv", "[a].csv", cwd=tmp_path).stdout.count("w_a,w_b,w_[a]\n") == 1
    )
    assert (
        "also an input"
        in run_recexp("merge", "?.csv", "-o", "a.csv", cwd=tmp_path, status=2).stderr
    )


def test_no_glob_is_suggested_for_a_directory_without_text_files(tmp_path):
    assert read_paths(tmp_path).error.endswith("It has no files.")
    (tmp_path / "curve").write_bytes(b"\x80\x02]q\x00.")
    assert "It holds curve:" in read_paths(tmp_path).error
    assert "is a Python pickle" in read_paths(tmp_path / "curve").error


def test_the_suggested_glob_matches_the_tables(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.txt").write_text("Ran well.\n")
        (tmp_path / name).mkdir()
        (tmp_path / name / "options.json").write_text('{"rate": 0.1, "depth": 3}')
    for name in "ab":
        (tmp_path / f"{name}.json").write_text('{"loss": [3, 2, 1], "val_loss": [4, 3, 3]}')
    assert read_paths(tmp_path).error.endswith(f"{tmp_path / '*.json'}.")
