"""Whole JSON documents, as pandas and Python write them."""

import json

import pandas as pd
import pytest
from reading_support import generate_corruptions, read_contents, read_with_all_parsers
from support import parse_rows, run_recexp

FRAME = pd.DataFrame({"a": [0.25, None, 2], "b": [1.5, -3, 0]})
VALUES = [[0.25, 1.5], [None, -3], [2, 0]]
KEYED = ["columns", "index", "split", "table"]


@pytest.mark.parametrize("indent", [0, 2])
@pytest.mark.parametrize("orient", [*KEYED, "records", "values"])
def test_each_layout_of_pandas(orient, indent):
    result = read_with_all_parsers(FRAME.to_json(orient=orient, indent=indent))
    names = ["e1", "e2"] if orient == "values" else ["a", "b"]
    assert (result.error, result.names, result.values) == ("", names, VALUES)


@pytest.mark.parametrize("orient", KEYED)
@pytest.mark.parametrize("index", [[30, 10, 20], pd.date_range("2026-03-01", periods=3)])
def test_an_index_is_a_label(orient, index):
    result = read_contents(
        FRAME.set_axis(index).rename_axis("k").to_json(orient=orient, date_format="iso")
    )
    (labels,) = result.labels.values()
    assert result.values == VALUES and labels[0] in ("30", "2026-03-01T00:00:00.000")


@pytest.mark.parametrize("orient", KEYED)
def test_numbered_columns(orient):
    assert read_contents(pd.DataFrame(FRAME.to_numpy()).to_json(orient=orient)).values == VALUES


@pytest.mark.parametrize(
    "document",
    [
        {"a": [0.25, None, 2], "b": [1.5, -3, 0]},
        [["a", "b"], *VALUES],
        {"count": 3, "data": [{"a": 0.25, "b": 1.5}, {"b": -3}, {"b": 0, "a": 2}]},
    ],
)
def test_other_documents_through_a_pipe(document):
    for indent in (None, 1):
        assert read_contents(json.dumps(document, indent=indent) + "\n\n").values == VALUES
    assert (
        parse_rows(run_recexp("merge", stdin=json.dumps(document) + "\n").stdout)[0]["loss"]
        == "0.875"
    )


def test_rows_that_look_like_documents_stay_rows():
    row = '{"loss": {"1": 0.5, "2": 0.25}}\n'
    assert read_with_all_parsers(row + "\n" + row).names == ["loss.1", "loss.2"]
    assert read_contents('{"val": {"a": 1, "b": 2}}').values == [[1, 2]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{\n"name": "x"\n}', "not a table"),
        ('[\n{"a": 1},\n{"a": }\n]', "line 3: this is not valid JSON"),
        ('[\n{"a": 1},\n{"a": "x"}\n]', "row 2, column 'a'"),
        ('{\n"a": 1\n}\n{\n"a": 2\n}', "jq -c"),
        ("[[1, 2], [3]]", "not a table"),
        ('{"a": [1, 2], "b": [1]}', "not a table"),
        ('[{"a": 1, "a": 2}]', "twice"),
        ("[" * 100_000, "too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_invalid_documents_are_rejected(content, words):
    assert words in read_contents(content).error


@pytest.mark.parametrize("orient", [*KEYED, "records", "values"])
def test_a_damaged_document_gives_an_error_or_a_table(orient):
    for indent in (0, 1):
        original = FRAME.to_json(orient=orient, indent=indent).encode()
        for content in generate_corruptions(original, 100):
            result = read_contents(content)
            assert result.error or (result.schema and not original.startswith(content))


def test_an_ambiguous_orientation_needs_a_column_name():
    frame = FRAME.set_axis(["north", "south", "west"])
    for orient in ("columns", "index"):
        text = frame.to_json(orient=orient, indent=1)
        assert "--columns" in read_contents(text).error
        assert read_contents(text, columns=("a", "b")).values == VALUES
        long_frame = pd.concat([frame.add_suffix(str(n), axis=0) for n in range(3)])
        assert read_contents(long_frame.to_json(orient=orient, indent=1)).values == VALUES * 3


def test_a_declared_categorical_is_a_label():
    result = read_contents(FRAME.assign(shop=pd.Categorical([7, 8, 7])).to_json(orient="table"))
    assert (result.values, result.labels["shop"]) == (VALUES, ["7", "8", "7"])
