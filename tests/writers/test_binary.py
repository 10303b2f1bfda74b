"""Parquet and Arrow, and the columns that all writers take."""

import math

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from recexp_cli.data.columns import Categorical, Field, build_arrow_table, slice_column, take_rows
from recexp_cli.errors import RecexpError
from recexp_cli.writers import open_output
from recexp_cli.writers.binary import encoders

STAMPS = pa.array([1, None, 3], pa.timestamp("ms", "UTC"))
EXPECTED = pa.table(
    {
        "label": ["=1", None, "007"],
        "time": STAMPS,
        "round": [1, 2, 3],
        "action": ["b", None, "a"],
        "a": [0.5, None, 2.0],
        "b": [1.5, 3.0, None],
        "count": [None, 2**60, -1],
        "loss": [1.0, None, 0.25],
        "flag": [True, None, False],
    }
)
FIELD_TYPES = [
    "label",
    STAMPS.type,
    "integer",
    "text",
    *["number"] * 2,
    "integer",
    "number",
    "boolean",
]
FIELDS = list(map(Field, EXPECTED.column_names, FIELD_TYPES, strict=False))
COLUMNS = [
    ["=1", None, "007"],
    pa.chunked_array([STAMPS[:1], STAMPS[1:]]),
    np.arange(1, 4),
    Categorical(np.array([1, -1, 0]), ["a", "b"]),
    np.array([[9, 0.5, 1.5], [9, math.nan, 3], [9, 2, math.nan]])[:, 1:],
    [None, 2**60, -1],
    [1, None, 0.25],
    [True, None, False],
]
READERS = {
    "out.parquet": pq.read_table,
    "out.arrow": lambda path: pa.ipc.open_file(path).read_all(),
    "out.arrows": lambda path: pa.ipc.open_stream(path).read_all(),
}


def write_table(path, fields, batches, live=False):
    output = open_output(str(path), None, fields, live)
    for batch in batches:
        output.write(batch)
    output.commit(sync=False)
    return READERS[path.name](str(path))


def slice_rows(start, stop):
    return [slice_column(column, start, stop) for column in COLUMNS]


def test_every_kind_of_column_becomes_arrow():
    assert (
        build_arrow_table(FIELDS, [slice_rows(0, 1), slice_rows(1, 1), slice_rows(1, 3)])
        == EXPECTED
    )
    assert build_arrow_table(FIELDS, []) == EXPECTED[:0]


def test_every_kind_of_column_can_be_reordered():
    order = np.array([2, 0, 0])
    assert build_arrow_table(
        FIELDS, [[take_rows(part, order) for part in COLUMNS]]
    ) == EXPECTED.take(order)


@pytest.mark.parametrize("columns", [COLUMNS[:-1], [*COLUMNS, [1, 2, 3]]])
def test_columns_must_match_the_fields(columns):
    with pytest.raises(ValueError, match="9 fields"):
        build_arrow_table(FIELDS, [columns])


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("name", READERS)
def test_values_and_types_read_back(tmp_path, name, live):
    mixed = [pa.array(["007"], pa.large_string()), *slice_rows(2, 3)[1:]]
    assert (
        write_table(tmp_path / name, FIELDS, [slice_rows(0, 1), slice_rows(1, 2), mixed], live)
        == EXPECTED
    )
    assert write_table(tmp_path / name, FIELDS, [], live) == EXPECTED[:0]


@pytest.mark.parametrize("name", READERS)
def test_a_dictionary_may_differ_between_batches(tmp_path, name):
    parts = [["a", "b"] * 9000, ["c", None, "a"] * 6000, ["d"], ["a"]]
    batches = [[pa.array(part).dictionary_encode()] for part in parts]
    field_type = batches[0][0].type
    column = write_table(tmp_path / name, [Field("store", field_type)], batches)["store"]
    assert column.type == field_type
    assert column.to_pylist() == [cell for part in parts for cell in part]


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 18, reason="pyarrow cannot cast views")
@pytest.mark.parametrize("name", READERS)
def test_text_saved_as_views_passes_through(tmp_path, name):
    views = pa.array(["a", "b"], pa.string_view())
    columns = [views, pa.DictionaryArray.from_arrays(pa.array([0, 1], pa.uint32()), views)]
    fields = [Field("text", columns[0].type), Field("category", columns[1].type)]
    table = write_table(
        tmp_path / name, fields, [[take_rows(part, np.array([1, 0])) for part in columns]]
    )
    assert table.to_pydict() == {"text": ["b", "a"], "category": ["b", "a"]}


def test_small_batches_are_gathered_into_bounded_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(encoders, "GROUP_CELLS", 8000)
    values = np.random.default_rng(0).random((5000, 4))
    fields = [Field(name, "number") for name in "abcd"]
    path = tmp_path / "out.parquet"
    table = write_table(path, fields, ([row] for row in np.split(values, len(values))))
    assert np.array_equal(np.column_stack(table.columns), values)
    metadata = pq.read_metadata(path)
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    assert len(sizes) == 3
    assert all(2000 <= size < 4000 for size in sizes[:-1])


def test_a_type_that_parquet_lacks_is_explained(tmp_path):
    with pytest.raises(RecexpError, match=r"out\.parquet as Parquet.*--drop"):
        write_table(tmp_path / "out.parquet", [Field("gap", pa.month_day_nano_interval())], [])
    assert not list(tmp_path.iterdir())
