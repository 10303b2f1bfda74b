"""CSV, TSV and JSON Lines: the spelling of cells, and the same bytes at any batch size."""

import csv
import datetime
import decimal
import gzip
import io
import json
import math
import tempfile
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recexp_cli.data.columns import Categorical, Field, slice_column
from recexp_cli.writers import open_output
from recexp_cli.writers.text import lines as text_lines

TEXT_FORMATS = ["csv", "tsv", "jsonl"]
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def write_text(name, fields, columns, step, bulk, live=False):
    """Return the file written in batches of `step` rows, all treated as `bulk` or none."""
    threshold = 0 if bulk else math.inf
    with (
        tempfile.TemporaryDirectory() as directory,
        mock.patch.multiple(text_lines, MIN_BULK_CELLS=threshold, CELLS_BEFORE_BULK=0),
    ):
        path = Path(directory, name)
        output = open_output(str(path), None, fields, live)
        for start in range(0, len(columns[0]), step):
            output.write([slice_column(column, start, start + step) for column in columns])
        output.commit(sync=False)
        return path.read_bytes()


def format_at_all_batch_sizes(format, fields, columns, steps=(1, 3, 10**9)):
    """Return the text of a table, and assert that it is the same at every batch size."""
    results = {
        write_text(f"out.{format}", fields, columns, step, bulk)
        for step in steps
        for bulk in (False, True)
    }
    assert len(results) == 1
    return results.pop().decode()


def format_cells(format, field_type, column):
    """Return the text of each cell of `column`, written as the second field."""
    fields = [Field("n", "integer"), Field("x", field_type)]
    lines = format_at_all_batch_sizes(
        format, fields, [np.zeros(len(column), np.int64), column]
    ).split("\n")[:-1]
    return [line[11:-1] for line in lines] if format == "jsonl" else [x[2:] for x in lines[1:]]


def test_floats_have_the_shortest_digits_and_a_point_or_an_exponent():
    values = [1.0, -0.0, 0.1, 1e-6, -2.5e-5, 1e-7, 9999999999.5, 1e10, 1.25e15, 1e21, math.nan]
    expected = (
        "1.0 -0.0 0.1 1e-06 -2.5e-05 1e-07 9999999999.5 10000000000.0 1250000000000000.0 1e+21 "
    )
    assert format_cells("csv", "number", np.array(values)) == expected.split(" ")


@pytest.mark.parametrize("arrow_type", [pa.float16(), pa.float32(), pa.float64()])
def test_a_kept_float_column_is_written_as_floats(arrow_type):
    column = pa.array([7.0, 2.0, None, 0.5], pa.float64()).cast(arrow_type).slice(1)
    assert format_cells("csv", arrow_type, column) == ["2.0", "", "0.5"]


def test_integers_of_every_length():
    values = [
        sign * 10**power + step for power in range(19) for step in (-1, 0) for sign in (1, -1)
    ]
    values += [-(2**63), 2**63 - 1]
    assert format_cells("csv", "integer", np.array(values)) == list(map(str, values))


def test_arrays_may_have_any_strides_and_width():
    block = np.arange(12.0).reshape(3, 4)
    columns = [block[::-1, ::2], block.T[1].astype(np.float32), np.arange(3, dtype=np.int8)]
    fields = [*(Field(name, "number") for name in "abc"), Field("n", "integer")]
    text = format_at_all_batch_sizes("csv", fields, columns)
    assert text == "a,b,c,n\n8.0,10.0,1.0,0\n4.0,6.0,5.0,1\n0.0,2.0,9.0,2\n"


def test_columns_of_different_lengths_are_rejected(tmp_path):
    fields = [Field("x", "number"), Field("name", "text")]
    with (
        pytest.raises(ValueError, match="column name has 1 rows, not 2"),
        open_output(str(tmp_path / "out.csv"), None, fields, False) as output,
    ):
        output.write([np.ones(2), ["a"]])


def test_polars_and_duckdb_read_weights_that_begin_as_integers(tmp_path):
    duckdb, polars = map(pytest.importorskip, ("duckdb", "polars"))
    path, weights = tmp_path / "out.csv", np.append(np.zeros(30_000), 0.25)
    path.write_bytes(write_text(path.name, [Field("w_a", "number")], [weights], 10**9, True))
    assert polars.read_csv(path)["w_a"].sum() == 0.25
    assert duckdb.read_csv(path).sum("w_a").fetchall() == [(0.25,)]


def test_json_has_no_infinity():
    values = np.array([math.inf, -math.inf, math.nan])
    assert format_cells("csv", "number", values) == ["inf", "-inf", ""]
    assert format_cells("jsonl", "number", values) == ["null"] * 3


def test_floats_are_written_as_repr_writes_them():
    random = np.random.default_rng(0)
    edges = np.array([2.0**e for e in range(-1074, 1024)] + [10.0**e for e in range(-320, 309)])
    values = np.concatenate(
        [
            *(edges, np.nextafter(edges, 0), -np.nextafter(edges, np.inf)),
            np.frombuffer(random.bytes(8 * 20_000)),
            np.arange(2000).view(np.float64),
            # Few bits, which puts some exactly halfway between two shortest decimals.
            np.ldexp(random.integers(2**53, size=20_000) >> random.integers(53, size=20_000), -17),
            random.normal(size=20_000) * 10.0 ** random.integers(-9, 19, 20_000),
            random.integers(-999, 999, 20_000) * 10.0 ** random.integers(-9, 19, 20_000),
        ]
    )
    values = values[np.isfinite(values)]
    text = format_at_all_batch_sizes("csv", [Field("x", "number")], [values], steps=[10**9])
    assert text.split()[1:] == list(map(repr, values.tolist()))


texts = st.one_of(
    st.none(),
    st.text(max_size=4),
    st.text("=+-@ \t\r\n\",'\\01.e%\x1bé", max_size=5),
    st.floats().map(str),
)
rows = st.tuples(texts, st.floats(), st.none() | st.integers(-(2**63), 2**63 - 1), st.booleans())


@seeded
@given(st.lists(rows, min_size=1, max_size=8), st.text(max_size=3), st.sampled_from(TEXT_FORMATS))
def test_any_table_gives_the_same_bytes_in_any_form(rows, name, format):
    text, numbers, integers, booleans = map(list, zip(*rows, strict=True))
    field_types = ["label", "text", "number", "number", "number", "integer", "boolean"]
    fields = [
        Field(f"{name}{position}", field_type) for position, field_type in enumerate(field_types)
    ]
    names = sorted({cell for cell in text if cell is not None})
    codes = np.array([-1 if cell is None else names.index(cell) for cell in text])
    wide = np.tile(np.array(numbers)[:, None], 4)
    labels = pa.chunked_array([text[:1], text[1:]], pa.string())
    arrays = [
        labels,
        Categorical(codes, names),
        wide[:, 0],
        wide[:, 1:3],
        pa.array(integers, "int64"),
    ]

    result = format_at_all_batch_sizes(
        format, fields, [text, text, numbers, numbers, numbers, integers, booleans]
    )
    assert result == format_at_all_batch_sizes(format, fields, [*arrays, booleans])
    if format == "jsonl":
        assert [json.loads(line)[f"{name}1"] for line in result.split("\n")[:-1]] == text
    else:
        delimiter = "\t" if format == "tsv" else ","
        _, *lines = csv.reader(io.StringIO(result, newline=""), delimiter=delimiter)
        for line, cell in zip(lines, text, strict=True):
            assert line[1] in (cell or "", f"'{cell}")


@pytest.mark.parametrize("form", [list, pa.array])
@pytest.mark.parametrize(
    ("label", "in_csv", "in_json"),
    [
        ("plain words", "plain words", '"plain words"'),
        ('a,"b"', '"a,""b"""', r'"a,\"b\""'),
        ("=1+1", "'=1+1", '"=1+1"'),
        (" @SUM(A1)", "' @SUM(A1)", '" @SUM(A1)"'),
        ("-2+3", "'-2+3", '"-2+3"'),
        ("-", "-", '"-"'),
        ("-3", "-3", "-3"),
        ("+1.5e3", "+1.5e3", '"+1.5e3"'),
        ("-0,25", '"-0,25"', '"-0,25"'),
        ("007", "007", '"007"'),
        ("1.50", "1.50", "1.50"),
        *((number, number, number) for number in ("1e5", "1e-05", "12.5E3", "25e-300")),
        *((name, name, f'"{name}"') for name in ("12e4567", "1e34567", "12345e6")),
    ],
)
def test_labels(form, label, in_csv, in_json):
    assert format_cells("csv", "label", form([label, None])) == [in_csv, ""]
    assert format_cells("jsonl", "label", form([label, None])) == [in_json, "null"]


def test_text_that_looks_like_a_number_stays_a_json_string():
    assert format_cells("jsonl", "text", ["3"]) == ['"3"']


def test_header_is_guarded_and_quoted_only_at_need():
    fields = [Field(name, "number") for name in ("=cmd", "a,b", "100%s", "\udcff")]
    assert (
        format_at_all_batch_sizes("csv", fields, [np.ones((1, 4))])
        == '\'=cmd,"a,b",100%s,\\udcff\n1.0,1.0,1.0,1.0\n'
    )
    assert (
        format_at_all_batch_sizes("tsv", fields, [np.ones((0, 4))])
        == "'=cmd\ta,b\t100%s\t\\udcff\n"
    )


def test_a_lone_empty_cell_is_not_a_blank_line():
    assert (
        format_at_all_batch_sizes("csv", [Field("x", "number")], [np.array([math.nan])])
        == 'x\n""\n'
    )


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (pa.array([-3, 2**60]), [-3, 2**60]),
        (pa.array([0.1, math.nan], pa.float32()), [0.1, None]),
        (pa.array([True, False]), [True, False]),
        (pa.array([decimal.Decimal("-1.50")]), [-1.5]),
        (pa.array([0], pa.decimal128(20, 10)), [0]),
        (pa.nulls(2), [None, None]),
        (pa.array([datetime.date(2024, 2, 29)]), ["2024-02-29"]),
        (
            pa.array([0, 10**10, 1_500_000_000, 1], pa.timestamp("ns")),
            [f"1970-01-01 00:00:{end}" for end in ("00", "10", "01.5", "00.000000001")],
        ),
        (
            pa.array([0, 250], pa.timestamp("ms", "UTC")),
            ["1970-01-01 00:00:00Z", "1970-01-01 00:00:00.25Z"],
        ),
        (pa.array([0], pa.timestamp("s", "Nowhere/Known")), ["1970-01-01 00:00:00Z"]),
        (pa.array([datetime.time(9, 30)]), ["09:30:00"]),
        (pa.array([90], pa.duration("s")), ["90s"]),
        (pa.array(["b", "7", "b"]).dictionary_encode(), ["b", "7", "b"]),
        (pa.array([b"id", b"\xff\x00"]), ["id", "0xff00"]),
        (pa.array([[1.5, math.nan], None, []]), [[1.5, None], None, []]),
        (pa.array([{"a": "x", "b": [1]}]), [{"a": "x", "b": [1]}]),
        (pa.array([[("k", 1)]], pa.map_(pa.string(), pa.int8())), [[{"key": "k", "value": 1}]]),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_typed_labels(array, expected):
    column = pa.chunked_array([array, pa.nulls(1, array.type)])
    in_json = format_cells("jsonl", array.type, column)
    assert list(map(json.loads, in_json)) == [*expected, None]
    in_csv = [next(csv.reader([cell + ","]))[0] for cell in format_cells("csv", array.type, column)]
    assert in_csv == ["" if cell == "null" else cell.strip('"') for cell in in_json]


@pytest.mark.parametrize("bulk", (False, True))
def test_compressed_output_holds_the_same_text(bulk):
    table = [Field("x", "number")], [np.arange(500) / 7]
    plain = write_text("out.tsv", *table, 200, bulk)
    assert gzip.decompress(write_text("out.tsv.gz", *table, 200, bulk)) == plain
    compressed = pa.BufferReader(write_text("out.tsv.zst", *table, 200, bulk))
    assert pa.CompressedInputStream(compressed, "zstd").read() == plain


@pytest.mark.parametrize("live", [False, True])
def test_large_and_small_batches_keep_their_order(tmp_path, live):
    path = tmp_path / "out.csv"
    threads = set(threading.enumerate())
    output = open_output(str(path), None, [Field("n", "integer")], live)
    sizes = [3, 600_000, 600, 40_000, 1, 0, 700, 900, 800, 5]
    for batch in np.split(np.arange(sum(sizes)), np.cumsum(sizes)):
        output.write([batch])
    assert len(set(threading.enumerate()) - threads) <= (0 if live else 2)
    output.commit(sync=False)
    assert path.read_text().split() == ["n", *map(str, range(sum(sizes)))]
    assert set(threading.enumerate()) <= threads
