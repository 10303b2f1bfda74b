"""An expert that joins late has a weight column in every file, so each row's weights sum to 1."""

import time
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pytest
from support import TIMEOUT, run_recexp, start_coprocess

TEXT = "step,a,b\n1,1,1\nstep,a,b,c\n2,1,1,0\n3,1,1,0\nstep,a,b,c,d\n4,1,1,0,0\n"
READERS = {
    "out.csv": pl.read_csv,
    "out.csv.zst": pl.read_csv,
    "out.jsonl": pl.read_ndjson,
    "out.parquet": pl.read_parquet,
    "out.arrow": pl.read_ipc,
}


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("f.csv").write_text(TEXT)


def check_weights(table):
    weights = table.filter(regex="^w_")
    assert list(weights) == ["w_a", "w_b", "w_c", "w_d"]
    assert list(weights.sum(axis=1)) == pytest.approx([1] * 4)
    assert list(weights.isna().sum()) == [0, 0, 1, 3]


@pytest.mark.parametrize("name", READERS)
def test_a_file_gains_the_columns(name):
    run_recexp("merge", "f.csv", "-o", name)
    check_weights(READERS[name](name).to_pandas())
    assert {path.name for path in Path().iterdir()} == {"f.csv", name}


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out/"])
def test_a_history_gains_the_columns_and_a_rerun_adds_no_row(name):
    for line_count in (2, 5, 7, 7):
        Path("f.csv").write_text("".join(TEXT.splitlines(keepends=True)[:line_count]))
        run_recexp("merge", "f.csv", "--index", "step", "-o", name, "--append")
    check_weights(pd.read_csv(name) if name == "out.csv" else pd.read_parquet(name))


def test_the_parts_of_a_directory_keep_one_schema_across_runs():
    for text in TEXT.split("step")[1:]:
        Path("f.csv").write_text("step" + text)
        run_recexp("merge", "f.csv", "--index", "step", "--state", "s", "-o", "out/", "--append")
    check_weights(pd.read_parquet("out"))
    check_weights(pl.read_parquet("out/*.parquet").to_pandas())
    check_weights(duckdb.sql("select * from 'out/*.parquet'").df())


def test_a_live_file_gains_the_columns_before_the_input_ends():
    with start_coprocess("merge", "-o", "out.csv") as recexp:
        recexp.send_text(TEXT)
        deadline = time.monotonic() + TIMEOUT
        while not Path("out.csv").exists() or Path("out.csv").read_text().count("\n") < 5:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        check_weights(pd.read_csv("out.csv"))


def test_a_failed_run_leaves_the_old_file():
    Path("out.csv").write_text("old")
    Path("f.csv").write_text(TEXT + "5,1,x,0,0\n")
    run_recexp("merge", "f.csv", "-o", "out.csv", status=1)
    assert {path.name: path.read_text() for path in Path().glob("*out*")} == {"out.csv": "old"}
