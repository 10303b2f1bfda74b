"""Parquet, Arrow and tables in memory."""

import datetime
import gzip
import os
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading_support import collect_result, read_contents, read_paths
from support import parse_rows, run_recexp

from recexp_cli.readers import open_table_log
from recexp_cli.readers.formats.arrow import parquet

DAYS = [datetime.datetime(2026, 3, day) for day in (1, 2, 3)]
TYPES = pa.table(
    {
        "when": DAYS,
        "site": pa.array(["x", None, ""]).dictionary_encode(),
        "step": pa.array([1, 2, 3], pa.int16()),
        "whole": pa.array([1, None, 255], pa.uint8()),
        "single": pa.array([0.25, None, -1], pa.float32()),
        "exact": [Decimal("0.10"), Decimal("0.70"), None],
        "wrong": [True, None, False],
        "asleep": pa.nulls(3),
        "coded": pa.array([0.5, 0.5, None]).dictionary_encode(),
        "typed": pa.array(["0.5", "NA", "2"], pa.large_string()),
    }
)


def encode_parquet(table, **options):
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options)
    return sink.getvalue().to_pybytes()


def encode_arrow(table, new=pa.ipc.new_file):
    sink = pa.BufferOutputStream()
    with new(sink, table.schema) as writer:
        writer.write_table(table, max_chunksize=2)
    return sink.getvalue().to_pybytes()


ENCODED = {
    "parquet": encode_parquet(TYPES, row_group_size=2),
    "gzipped parquet": gzip.compress(encode_parquet(TYPES)),
    "arrow file": encode_arrow(TYPES),
    "arrow stream": encode_arrow(TYPES, pa.ipc.new_stream),
}


@pytest.mark.parametrize("name", [*ENCODED, "memory"])
def test_every_type_of_column(name):
    result = (
        collect_result(open_table_log, TYPES) if name == "memory" else read_contents(ENCODED[name])
    )
    assert result.values == [
        [1, 0.25, 0.1, 1, None, 0.5, 0.5],
        [None, None, 0.7, None, None, 0.5, None],
        [255, -1, None, 0, None, None, 2],
    ]
    assert result.labels == {"when": DAYS, "site": ["x", None, None], "step": [1, 2, 3]}
    assert result.schema.label_types == (pa.timestamp("us"), None, pa.int16())
    assert result.places == ["row 1", "row 2", "row 3"]


@pytest.mark.parametrize("name", ENCODED)
def test_a_truncated_file_is_reported(name):
    assert "truncated" in read_contents(ENCODED[name][:-30]).error


def test_text_flags_are_rejected():
    assert "--decimal does not apply" in read_contents(ENCODED["parquet"], decimal=",").error
    assert "is Parquet" in read_contents(ENCODED["parquet"], format="csv").error
    assert "--header does not apply" in collect_result(open_table_log, TYPES, header=True).error


@pytest.mark.parametrize(
    "index", [pd.Index([5, 7, 20], name="k"), pd.RangeIndex(5, 9, 1, name="k")[:3]]
)
def test_a_pandas_index_is_a_label(index):
    frame = pd.DataFrame({"a": [1.0, 2, 3]}, index=index)
    for result in (read_contents(frame.to_parquet()), collect_result(open_table_log, frame)):
        assert (result.names, result.labels) == (["a"], {"k": list(index)})


def test_a_directory_of_part_files_is_read_in_order(tmp_path):
    for part, kind in [(10, pa.int64()), (2, pa.int32())]:
        directory = tmp_path / f"shop=s{part}"
        directory.mkdir()
        pq.write_table(
            pa.table({"step": pa.array([part], kind), "a": [part]}), directory / "0.parquet"
        )
    (tmp_path / "_SUCCESS").touch()
    result = read_paths(tmp_path, by=("shop",))
    assert (result.values, result.labels) == ([[2], [10]], {"step": [2, 10], "shop": ["s2", "s10"]})


def test_wide_parquet_in_strips_reads_the_same(monkeypatch):
    table = pa.concat_tables([TYPES] * 7000)
    content = encode_parquet(table, row_group_size=20_000)
    expected = read_contents(content)
    monkeypatch.setattr(parquet, "_MEMORY_BUDGET", 500_000)
    assert read_contents(content) == expected and len(expected.values) == 21_000


def test_long_and_filtered_parquet_keeps_the_type_of_its_step():
    table = pa.table({"ds": DAYS[1::-1] * 2, "k": [1] * 4, "run": list("aabb"), "v": [2, 1, 4, 3]})
    result = read_contents(encode_parquet(table), long=("run", "v"), where=(("k", "1"),))
    assert (result.values, result.labels) == ([[1, 3], [2, 4]], {"ds": DAYS[:2]})


COLUMNS = {"step": [1, 2], "when": DAYS[:2], "site": ["x", "y"], "a": [0.5, None], "b": [1, 2]}


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pa.table,
        pd.DataFrame,
        pl.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: dict(pd.DataFrame(columns)),
        lambda columns: pd.DataFrame(columns).to_records(index=False),
        lambda columns: pl.DataFrame(columns).to_dicts(),
        lambda columns: pl.DataFrame(columns).cast({"site": pl.Categorical}),
    ],
)
def test_tables_in_memory(make):
    result = collect_result(open_table_log, make(COLUMNS))
    assert (result.names, result.values) == (["a", "b"], [[0.5, 1], [None, 2]])
    assert result.labels == {name: COLUMNS[name] for name in ("step", "when", "site")}


@pytest.mark.parametrize("make", [pa.table, pd.DataFrame, pl.DataFrame])
def test_a_table_with_no_rows_keeps_its_roles(make):
    result = collect_result(open_table_log, make(COLUMNS)[:0])
    assert (result.schema, result.values) == (
        collect_result(open_table_log, make(COLUMNS)).schema,
        [],
    )


def test_arrays_are_copied_and_numbered():
    array = np.array([[0.0, 1.0], [5.0, np.nan]])
    result = collect_result(open_table_log, array, clip=(0, 1))
    assert (result.names, result.values, array[1, 0]) == (["e1", "e2"], [[0, 1], [1, None]], 5)
    assert collect_result(open_table_log, np.ma.masked_equal([[1, 2]], 2)).values == [[1, None]]
    assert collect_result(open_table_log, np.empty((0, 2))).names == ["e1", "e2"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (np.zeros(3), "shape (3,)"),
        ({"a": [1, 2], "b": [1]}, "'b' has 1 rows"),
        ({}, "no column"),
        ("losses.csv", "not a table"),
        (pd.DataFrame({"a": [1, "oops"]}), "row 2, column 'a': 'oops'"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "named 'a'"),
    ],
)
def test_bad_tables(table, words):
    assert words in collect_result(open_table_log, table).error


def test_where_filters_polars_lists_of_text_in_a_file_with_any_name(tmp_path):
    frame = pl.DataFrame({"g": ["u", "v", "u"], "tags": [["x"], ["y"], ["z"]], "a": [1, 2, 3]})
    frame.write_ipc(tmp_path / "log")
    path = (tmp_path / "log").rename(tmp_path / os.fsdecode(b"log\xff"))
    output_rows = parse_rows(run_recexp("merge", path, "--where", "g=u").stdout)
    assert [(row["loss"], "z" in row["tags"]) for row in output_rows] == [
        ("1.0", False),
        ("3.0", True),
    ]


def test_an_integer_categorical_is_a_label():
    frame = pd.DataFrame({"shop": pd.Categorical([101, 102]), "a": [0.5, 1.5]})
    table = pa.Table.from_pandas(frame)
    for result in (
        collect_result(open_table_log, frame),
        read_contents(encode_parquet(table)),
        read_contents(encode_arrow(table.replace_schema_metadata())),
    ):
        assert (result.names, result.labels) == (["a"], {"shop": [101, 102]})


@pytest.mark.parametrize(
    ("dtype", "keys", "expected"),
    [
        (pl.Object, [uuid.UUID(int=1), uuid.UUID(int=1)], [str(uuid.UUID(int=1))] * 2),
        (pl.Int128, [7, 8], [7, 8]),
        (pl.Int128, [2**100, 2**100 + 1], [str(2**100), str(2**100 + 1)]),
    ],
)
def test_polars_types_that_arrow_lacks(dtype, keys, expected):
    columns = {"key": pl.Series(keys, dtype=dtype), "a": pl.Series([1, 2], dtype=pl.Int128)}
    for table in (columns, pl.DataFrame(columns)):
        result = collect_result(open_table_log, table, keep=("key",))
        assert (result.values, result.labels) == ([[1], [2]], {"key": expected})


def test_parts_with_different_time_units_are_ordered_by_time(tmp_path):
    for name, day, unit in [("a", 2, "ms"), ("b", 0, "us"), ("c", 1, "ms")]:
        table = pa.table({"date": pa.array([DAYS[day]], pa.timestamp(unit)), "loss": [day + 0.5]})
        pq.write_table(table, tmp_path / f"{name}.parquet")
    result = read_paths(tmp_path, index="date")
    assert (result.values, result.labels) == ([[0.5], [1.5], [2.5]], {"date": DAYS})
