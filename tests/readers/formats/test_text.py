"""Delimited text and JSON Lines as people and their tools save them."""

import bz2
import gzip
import lzma
import random
from contextlib import ExitStack

import pandas as pd
import pyarrow as pa
import pytest
from reading_support import read_contents, read_with_all_parsers
from support import parse_rows, run_recexp

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers import open_log
from recexp_cli.readers.formats.detect import open_table

CLEAN = "a,b\n0.25,1.5\n2,-3\n"
VALUES = [[0.25, 1.5], [2.0, -3.0]]
OBJECTS = '{"a": 0.25, "b": 1.5}\n{"b": -3, "a": 2}\n'
SAME = {
    "no last line end": CLEAN.strip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "doubled CR": CLEAN.replace("\n", "\r\r\n"),
    "Ctrl-Z": CLEAN + "\x1a",
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", " , ")},
    "aligned": "   a     b\n0.25   1.5\n   2    -3\n",
    "quotes after padding": '"a", "b"\n"0.25", "1.5"\n"2", "-3"\n',
    "trailing separator": "a,b,\n0.25,1.5,\n2,-3,\n",
    "trailing separator on rows": "a,b\n0.25,1.5,\n2,-3\n",
    "decimal comma": "a;b\n0,25;1,5\n2;-3\n",
    "quoted decimal comma": 'a,b\n"0,25","1,5"\n2,-3\n',
    "Excel's hint": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": "Losses of 2026\n2026-03-01\nBy run, as logged, in full\n\n" + CLEAN,
    "padded title": "Losses,\n,\n" + CLEAN,
    "comments": "# made today, 2\n\na,b\n# one\n0.25,1.5\n#two,three\n\n2,-3\n#end\n",
    "commented header": "# a b\n0.25 1.5\n2 -3\n",
    "Markdown": "```\n| a | b |\n|---|---|\n| 0.25 | 1.5 |\n| 2 | -3 |\n```\n",
    "header repeated": '\ufeffa,b\n0.25,1.5\n\ufeffa,b\n"a","b"\n2,-3\n',
    "title repeated": "Losses\na,b\n0.25,1.5\nLosses\na,b\n2,-3\n",
    "total row": "date,a,b\n2026-03-01,0.25,1.5\n2026-03-02,2,-3\nTotal,2.25,-1.5\n",
    "separators in a label": 's,a,b\n"x;",0.25,1.5\n"y|",2,-3\n',
    "line break in a label": 's a b\n"x\ny" 0.25 1.5\nz 2 -3\n',
    "row names": "a\tb\n1\t0.25\t1.5\n2\t2\t-3\n",
    "gzip in two members": gzip.compress(CLEAN[:9].encode()) + gzip.compress(CLEAN[9:].encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "objects": "\n// a remark\n" + OBJECTS,
    "objects in UTF-16": OBJECTS.encode("utf-16"),
    "objects of strings": '{"a": "0.25", "b": 1.5}\n{"a": "2", "b": "-3"}\n',
    "arrays": '["a", "b"]\n[0.25, 1.5]\n["a", "b"]\n[2, -3]\n',
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_as_the_clean_file(content):
    result = read_with_all_parsers(content)
    assert (result.error, result.names, result.values) == ("", ["a", "b"], VALUES)


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        *[("+.5", 0.5), ("5.", 5), ("1E-3", 0.001), ("1.5D+02", 150), ("12.5%", 0.125)],
        *[("$1,234.50", 1234.5), ("-$2", -2), ("(0.25)", -0.25), ("0.25-", -0.25)],
        *[("\u22120.25", -0.25), ("'-0.25", -0.25), ("1'234.5", 1234.5), ("1\xa0234", 1234)],
        *[("tensor(0.25, device='cuda:0')", 0.25), ("np.float64(-1e-05)", -1e-5), ("[0.5]", 0.5)],
        *[("1,23,456", 123456), ("\uff10.\uff15", 0.5), ("TRUE", 1), ("false", 0)],
        *[
            (cell, None)
            for cell in ("", " ", "NA", "n/e", "na", "#N/A", "NaN", "null", "None", "-", "?")
        ],
    ],
)
def test_spellings_of_a_number(cell, number):
    assert read_with_all_parsers(f"a\tb\n0.5\t1\n{cell}\t1\n").values == [[0.5, 1], [number, 1]]


@pytest.mark.parametrize(
    ("content", "flags", "values"),
    [
        ("a;b\n1;2\n1.234,5;12,5 %\n", {}, [[1, 2], [1234.5, 0.125]]),
        ("a;b\n1.234;0,5\n", {}, [[1234, 0.5]]),
        ("a;b\n1,234;2\n", {}, [[1.234, 2]]),
        ("a;b\n1.000;2\n0,5;2\n", {}, [[1000, 2], [0.5, 2]]),
        ("a;b\n1.250;2\n0.5;2\n", {}, [[1.25, 2], [0.5, 2]]),
        ("a\tb\n1.250\t2\n0,5\t2\n", {}, [[1250, 2], [0.5, 2]]),
        ('a,b\n"1,250",2\n0.5,2\n', {}, [[1250, 2], [0.5, 2]]),
        ("a;b\n1.234;2\n", {"decimal": ","}, [[1234, 2]]),
        ('a,b\n"1,234",0.5\n', {}, [[1234, 0.5]]),
        ('a,b\n"1,234",2\n', {"decimal": "."}, [[1234, 2]]),
        ("val loss\n0,25\n0,5\n", {}, [[0.25], [0.5]]),
        ("0,25\n0,5\n", {"decimal": ","}, [[0.25], [0.5]]),
        ("0,25;0,5\n", {}, [[0.25, 0.5]]),
        ("0,1,2\n0.5,0.5,0.5\n0,1,2\n1.0,1.0,1.0\n", {}, [[0.5] * 3, [1] * 3]),
        ("0,1\n1,0\n0,1\n", {}, [[1, 0], [0, 1]]),
        ("0,1\n1,0\n", {"header": False}, [[0, 1], [1, 0]]),
        ("0.1,0.5\n1,2\n", {"header": True}, [[1, 2]]),
        ("step,0.1,0.5\n0,1,2\n", {}, [[1, 2]]),
        ("2026-03-01,1,2\n", {}, [[1, 2]]),
        ("x,1,2\ny,3,4\n", {"header": False}, [[1, 2], [3, 4]]),
        ("nan nan\n1 2\n", {}, [[None, None], [1, 2]]),
        ("a,b\n,\nNA,NA\n1,2\n", {}, [[None, None], [None, None], [1, 2]]),
        ("a b c\n1  3\n", {"delimiter": " "}, [[1, None, 3]]),
        ("a,b\ninf,-9\n0.5,1e99\n", {"clip": (0, 1)}, [[1, 0], [0.5, 1]]),
        ("a,b\n", {}, []),
        ("a,\n1,\n", {}, [[1]]),
        ("a,b\n1,2\n1,good\n1,bad\n", {}, [[1], [1], [1]]),
        ("s,a,b\nx,,NA\ny,1,2\n", {}, [[None, None], [1, 2]]),
        (",a,b\nstep,,\n0,1,2\n", {}, [[None, None], [1, 2]]),
        ("[1, null]\n[true, NaN]\n", {}, [[1, None], [1, None]]),
        ('{"val": {"a": 1, "b": 2}}\n{"val": {"b": 3}}\n', {}, [[1, 2], [None, 3]]),
        ('{"a": 1}\n{"a": 2, "b": 3}\n', {"columns": ("a", "b")}, [[1, None], [2, 3]]),
        ('{"a": 1}\n{"a": 2, "b": 3}\n', {"drop": ("b",)}, [[1], [2]]),
    ],
)
def test_values(content, flags, values):
    result = read_with_all_parsers(content, **flags)
    assert (result.error, result.values) == ("", values)


@pytest.mark.parametrize(
    ("content", "good_rows", "words"),
    [
        ("a,b\n1,2\n\n3,oops\n", 1, "line 4|'b'|'oops'|--keep b"),
        ("a,b\n1,2\n1_0,2\n", 1, "line 3|'1_0'"),
        ("a,b\n#DIV/0!,2\n", 0, "line 2|'a'|#DIV/0!"),
        ("a,b\n0.1 ± 0.2,1\n", 0, "line 2|'a'|--keep a"),
        ("Name,x\nSeed,1\nstep,a,b\n", 1, "line 3|header|#"),
        ("a,b\n1,2\n#N/A\n", 1, "line 3|1 cell"),
        ("a,b\n1,oops\n1,3\n1,2\n", 0, "line 2|'b'|'oops'"),
        ("d,s,a\n2030-01-10,p,about 0.5\n2030-01-11,p,1\n", 0, "line 2|'a'|'about 0.5'"),
        ("a,b\noops,bad\n1,2\n", 0, "line 2|oops"),
        ("loss\noops\n1\n", 0, "line 2|oops"),
        ("a,b\n0,25,0,5\n", 0, "line 2|4 cell|quotes"),
        ("a,b\n1,25,3\n", 0, "line 2|3 cell"),
        ("a,b,c\n1,2\n3,4\n", 0, "line 2|2 cell"),
        ("a,b,\n1,2,\n1,2,3\n", 1, "line 3|3 cell"),
        ("a,b\n1,2\n1,-1e61\n", 1, "line 3|'b'|--clip"),
        ('a,b\n"1,234",2\n', 0, "line 2|'1,234'|--decimal"),
        ("a;b\n1;2\n1.000;2\n", 1, "line 3|'1.000'|thousands|--decimal"),
        ("a;b\n0,5;2\n0.5;2\n", 1, "line 3|'0.5'|--decimal"),
        ("x,1,2\ny,3,4\n", 0, "line 1|--header|--no-header"),
        (",0.1,0.5\n0,1,2\n", 0, "line 1|--header|--no-header"),
        ('a,s\n1,x\n2,"y\n3,z\n', 1, "line 3|never closed"),
        ("a,b\n1,2\n\0\0\0\n", 1, "line 3|binary"),
        ("a,b\nx,y\n", 0, "no column of numbers"),
        ("\n \n", 0, "empty"),
        ("{}\n{}\n", 0, "no columns"),
        ("[]\n", 0, "no columns"),
        (b"PK\x03\x04\x14\0", 0, "Excel"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-6], 2, "truncated|gzip"),
        (pa.compress(CLEAN.encode(), "zstd", asbytes=True)[:-3], 1, "truncated|zstd"),
        (CLEAN.encode("utf-16")[:-1], 1, "line 3|utf-16"),
        ('{"a": 1}\n{"a": 2, "b": 3}\n', 1, "line 2|'b'|--columns|--drop b"),
        ('{"a": 1}\n{"a": 2, "a": 3}\n', 1, "line 2|'a'|twice"),
        ('{"a": 1}\n{"a": [2, 3]}\n', 1, "line 2|'a'|[2, 3]"),
        ('{"a": 1}\n{"a": \n', 1, "line 2|not valid JSON"),
        ('{"a": 1}\n[1]\n', 1, "line 2|mixed"),
        ("[1, 2]\n[1]\n", 1, "line 2|1 cell"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_an_error_follows_the_valid_rows_and_names_the_cause(content, good_rows, words):
    result = read_with_all_parsers(content)
    assert len(result.values) == good_rows
    assert all(word in result.error for word in words.split("|")), result.error


@pytest.mark.parametrize(
    ("content", "flags", "expected_message"),
    [
        ("1,2\n", {}, "--header"),
        ("0,1\n3,4\n", {}, "--no-header"),
        ("a;b\n1,234;2\n", {}, "decimal comma"),
        ("Losses\na,b\n1,2\n", {}, "'Losses'"),
        ("step,a\n1,2\nMean,2\n", {}, "line 3"),
        ('{"a": 1}\n{"a": 2, "b": 3}\n', {"columns": ("a",)}, "'b'"),
    ],
)
def test_every_inference_is_reported(content, flags, expected_message):
    result = read_contents(content, **flags)
    assert not result.error and any(expected_message in message for message in result.notes)


def test_labels_pass_through_as_typed():
    content = 'step,s,a\n007,"x, ""y""\nz",1\n1e3,NA,2\n,=A1,3\n#4,Total,4\n'
    result = read_with_all_parsers(content)
    assert result.labels == {
        "step": ["007", "1e3", None, "#4"],
        "s": ['x, "y"\nz', "NA", "=A1", "Total"],
    }
    assert result.places == ["line 2", "line 4", "line 5", "line 6"]
    objects = '{"step": 1, "time": 1.50, "a": 1}\n{"step": 2, "time": 2.0, "a": 1}\n'
    assert read_with_all_parsers(objects).labels == {"step": ["1", "2"], "time": ["1.50", "2.0"]}


@pytest.mark.parametrize(
    ("text", "location"),
    [
        ("s,a\nx,1\nŁódź,2\n", "line 3"),
        ("Łódź,a\n1,2\n", "header"),
        ('{"s": "x", "a": 1}\n{"s": "Łódź", "a": 2}\n', "line 2"),
        ('[{"s": "x", "a": 1}, {"s": "Łódź", "a": 2}]\n', "line 1"),
    ],
)
def test_no_code_page_is_guessed(text, location):
    error = read_with_all_parsers(text.encode("iso-8859-2")).error
    assert location in error and "0xa3" in error and "--encoding" in error
    decoded = read_with_all_parsers(text.encode("iso-8859-2"), encoding="iso-8859-2")
    assert decoded == read_contents(text) and not decoded.error


def test_undecodable_bytes_are_ignored_in_skipped_lines_and_dropped_columns():
    content = "Qualité\n\ns,a,b\nKöln,0.25,1.5\n# août\nKöln,2,-3\n".encode("cp1252")
    assert read_with_all_parsers(content, drop=("s",)).values == VALUES


def test_quoted_cells_that_resemble_a_printed_log():
    reply = '"It gets 2, so 3 + 2 = 5.\nx = 5\nx = 5\nstep 1 loss 0.5\nstep 2 loss 0.4\n"'
    text = "reply,a,b\n" + f"{reply},0.25,1.5\n{reply},2,-3\n"
    assert read_with_all_parsers(text).values == VALUES


@pytest.mark.parametrize("writer", ["to_csv", "to_json", "to_parquet", "to_excel", "jsonl"])
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([None] * 8 + ["Midsummer", None], "word"),
        ([None] * 9 + ["2026-03-01"], "other"),
        (["101"] * 8 + ["A7"] * 2, "word"),
        (["3.5"] + ["yes"] * 9, "word"),
        (["oops"] + ["0.5"] * 9, "number"),
        (["timeout"] * 3 + ["1"] * 7, "number"),
    ],
)
def test_a_column_type_does_not_depend_on_the_first_cell(cells, expected, writer, tmp_path):
    path = tmp_path / ("table.xlsx" if writer == "to_excel" else "table")
    for ordered in (cells, cells[::-1]):
        frame = pd.DataFrame({"a": [0.5] * 10, "x": ordered})
        if writer == "jsonl":
            frame.to_json(path, orient="records", lines=True)
        else:
            getattr(frame, writer)(path, **({} if writer == "to_json" else {"index": False}))
        with ExitStack() as resources:
            table = open_table(str(path), ReadOptions(), print, resources)
        assert table.cell_types == ["number", expected]


def test_control_characters_reach_neither_names_nor_messages():
    result = read_contents('"a\x1b[2J","b\nc"\n1,2\n3,\x1b[31m\n')
    assert result.names == ["a [2J", "b c"]
    assert "line 4" in result.error and "\x1b" not in result.error + "".join(result.notes)


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (OBJECTS, {"delimiter": ";"}, "--delimiter does not apply"),
        (OBJECTS, {"header": False}, "--no-header does not apply"),
        (OBJECTS, {"columns": ("a", "bb")}, "no column 'bb'"),
        (CLEAN, {"format": "parquet"}, "--from parquet"),
        (CLEAN, {"format": "jsonl"}, "not valid JSON"),
        (CLEAN, {"format": "tsv", "delimiter": ";"}, "disagree"),
        (CLEAN, {"encoding": "rot13"}, "--encoding"),
        (CLEAN.encode("utf-16"), {"encoding": "cp1252"}, "marked as utf-16"),
        (CLEAN, {"delimiter": "::"}, "--delimiter"),
        (CLEAN, {"clip": (1, 0)}, "--clip"),
    ],
)
def test_inapplicable_flags_are_rejected(content, flags, words):
    assert words in read_contents(content, **flags).error


def test_limits():
    assert "longer than" in read_contents(b"1" * (18 << 20)).error
    assert "binary" in read_contents(random.Random(0).randbytes(100_000)).error
    assert "100,000" in read_contents(",".join(["a"] * 100_001) + "\n").error


def test_ten_thousand_experts():
    names = [f"a rather long name {number}" for number in range(10_000)]
    result = read_contents(
        ",".join(f'"{name}"' for name in names) + "\n" + ",".join(["0.5"] * 10_000)
    )
    assert (result.names, result.values) == (names, [[0.5] * 10_000])


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (b"a;b\n1.234;980\n", ("--decimal", ",")),
        (b'a,b\n"1,234",980\n', ("--decimal", ".")),
        (b"s,a\nK\xf6ln,1\n", ("--encoding", "cp1252")),
        (b"x,1,2\ny,3,4\n", ("--no-header",)),
        (b"north,south\na,b\n1,2\n", ("--skip", "1")),
        (b'{"a": 1}\nsaving\n{"a": 2}\n', ("--stream",)),
    ],
)
def test_an_error_carries_flags_that_fix_it(content, flags, tmp_path):
    (path := tmp_path / "table").write_bytes(content)
    with pytest.raises(RecexpError) as caught:
        list(open_log([str(path)], ReadOptions(), print).batches)
    assert caught.value.flags == flags
    assert parse_rows(run_recexp("merge", path, *flags).stdout)
