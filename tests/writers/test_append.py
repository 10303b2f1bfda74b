"""--append: old rows stay, new ones follow, and none comes twice."""

import csv
import datetime
import gzip
import io
import json
import signal
import threading
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import TIMEOUT, run_recexp, start_coprocess

from recexp_cli.data.columns import Field
from recexp_cli.errors import RecexpError
from recexp_cli.writers import open_output
from recexp_cli.writers.appending import text_history

NAMES = ["h.csv", "h.tsv", "h.jsonl", "h.csv.gz", "h.jsonl.zst", "h.parquet", "h.arrow", "h.arrows"]
SPECIAL_TEXTS = 'two\r\n"lines", é'


def open_history(path, columns, live=False, report=lambda _: None):
    field_types = {name: getattr(cells, "type", "label") for name, cells in columns.items()}
    fields = [
        Field(n, "number" if n.startswith("w_") else field_type)
        for n, field_type in field_types.items()
    ]
    output = open_output(str(path), None, fields, live, append=True, report=report)
    try:
        output.write([np.array(c, float) if n.startswith("w_") else c for n, c in columns.items()])
    except RecexpError:
        output.abort()
        raise
    return output


def append_rows(path, **columns):
    messages = []
    open_history(path, columns, report=messages.append).commit()
    return " ".join(messages)


def read_history(path):
    """The rows as dictionaries, by readers that are not recexp's."""
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pylist()
    if path.suffix in (".arrow", ".arrows"):
        reader = pa.ipc.open_file if path.suffix == ".arrow" else pa.ipc.open_stream
        return reader(path.read_bytes()).read_all().to_pylist()
    with pa.input_stream(str(path)) as file:
        text = file.read().decode()
    if ".jsonl" in path.suffixes:
        return [json.loads(line) for line in text.splitlines()]
    rows = csv.DictReader(io.StringIO(text, newline=""), delimiter=",\t"[path.suffix == ".tsv"])
    return [
        {n: (float(c) if c else None) if n.startswith("w_") else c for n, c in row.items()}
        for row in rows
    ]


def read_cells(path):
    return [tuple(row.values()) for row in read_history(path)]


@pytest.mark.parametrize("name", NAMES)
def test_only_rows_that_the_file_lacks_are_added(tmp_path, monkeypatch, name):
    monkeypatch.setattr(text_history, "CHUNK_BYTES", 7)
    path = tmp_path / name
    assert append_rows(path, day=["a", SPECIAL_TEXTS], w_x=[0.1, np.nan]) == ""
    stderr = append_rows(
        path, day=[SPECIAL_TEXTS, SPECIAL_TEXTS, "a", "c"], w_x=[np.nan, 0.5, 0.1, 0.1]
    )
    assert "left out 2 rows" in stderr
    append_rows(path, day=[], w_x=[])
    assert read_cells(path) == [("a", 0.1), (SPECIAL_TEXTS, None), (SPECIAL_TEXTS, 0.5), ("c", 0.1)]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["h.csv", "h.parquet"])
def test_rows_are_known_again_whatever_the_size_of_their_batch(tmp_path, name):
    path, weights = tmp_path / name, np.random.default_rng(0).random(40_000)
    days = [f"d{row}" for row in range(len(weights))]
    append_rows(path, day=days[:5], w_x=weights[:5])
    append_rows(path, day=pa.array(days), w_x=weights)
    append_rows(path, day=days[-5:], w_x=weights[-5:])
    assert read_cells(path) == list(zip(days, weights, strict=True))


@pytest.mark.parametrize("name", NAMES)
def test_experts_may_join_leave_and_change_places(tmp_path, name):
    path = tmp_path / name
    append_rows(path, day=[SPECIAL_TEXTS], w_x=[0.25], w_y=[0.75])
    stderr = append_rows(
        path, day=[SPECIAL_TEXTS, "b"], w_new=[np.nan, 0.5], w_y=[0.75, 0.2], w_x=[0.25, 0.3]
    )
    assert "gains w_new" in stderr
    append_rows(path, day=["c"], w_y=[1])
    assert list(read_history(path)[0]) == ["day", "w_x", "w_y", "w_new"]
    assert read_cells(path) == [
        (SPECIAL_TEXTS, 0.25, 0.75, None),
        ("b", 0.3, 0.2, 0.5),
        ("c", None, 1, None),
    ]


@pytest.mark.parametrize("name", ["h.csv", "h.jsonl", "h.parquet"])
@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"date": ["a"], "w_x": [1]}, "only the file has day; only this run has date"),
        ({"w_x": [1]}, "only the file has day"),
        ({"day": ["a"], "w_z": [1]}, "only the file has w_x; only this run has w_z"),
    ],
)
def test_another_table_is_refused_and_left_alone(tmp_path, name, columns, named):
    path = tmp_path / name
    append_rows(path, day=["a"], w_x=[1])
    before = path.read_bytes()
    with pytest.raises(RecexpError, match=named):
        append_rows(path, **columns)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("h.parquet", b"day,w_x\n"),
        ("h.arrow", b"day,w_x\n"),
        ("h.jsonl", b"day,w_x\n"),
        ("h.jsonl", b"[1]\n"),
        ("h.csv", "day,w_x\n".encode("utf-16")),
        ("h.csv", b'day,w_x\n5" disk,1\nb,1\n'),
        ("h.csv", b'day,w_x\n5" disk,1\nb,1'),
        ("h.csv.zst", b"day,w_x\n"),
        ("h.csv.gz", gzip.compress(b"day,w_x\na,1\n", mtime=0)[:-9]),
    ],
)
def test_a_damaged_file_is_refused_and_left_alone(tmp_path, name, content):
    path = tmp_path / name
    path.write_bytes(content)
    with pytest.raises(RecexpError, match=f"cannot add to .*{name}"):
        append_rows(path, day=["a"], w_x=[1])
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], content)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b"", b"day,w_x\na,1.0\nb,1.0\n"),
        (b"\n", b"day,w_x\na,1.0\nb,1.0\n"),
        (b"day,w_x", b"day,w_x\na,1.0\nb,1.0\n"),
        (b"day,w_x\na,1.0", b"day,w_x\na,1.0\nb,1.0\n"),
        (b"day,w_x\na,1\nb", b"day,w_x\na,1\nb,1.0\n"),
        (b'day,w_x\na,1\n"b', b"day,w_x\na,1\nb,1.0\n"),
        (b'\xef\xbb\xbf"day",w_x\r\na,1\r\n', b'\xef\xbb\xbf"day",w_x\r\na,1\r\nb,1.0\r\n'),
    ],
)
def test_a_file_that_an_editor_saved_or_a_crash_cut_short(tmp_path, before, after):
    path = tmp_path / "h.csv"
    path.write_bytes(before)
    stderr = append_rows(path, day=["a", "b"], w_x=[1, 1])
    assert path.read_bytes() == after
    assert stderr.count("half a row") == before.endswith(b"b")


def test_a_name_that_looks_like_a_formula_is_the_same_column(tmp_path):
    for day in "ab":
        append_rows(tmp_path / "h.csv", **{"=day": [day]})
    assert (tmp_path / "h.csv").read_text() == "'=day\na\nb\n"


def test_typed_columns_keep_their_type_unless_that_would_change_a_value(tmp_path):
    path, first = tmp_path / "h.parquet", datetime.date(2026, 1, 1)
    append_rows(path, day=pa.array([first]), site=pa.array([7]))
    append_rows(path, day=["2026-01-01", "2026-01-02"], site=["7", "8"])
    with pytest.raises(RecexpError, match="site holds int64"):
        append_rows(path, day=["2026-01-03"], site=["06"])
    assert read_cells(path) == [(first, 7), (first.replace(day=2), 8)]


@pytest.mark.parametrize("name", NAMES)
def test_nothing_changes_until_a_checkpoint_and_that_is_kept(tmp_path, name):
    path = tmp_path / name
    append_rows(path, day=["a"])
    output = open_history(path, {"day": ["b"]}, live=True)
    assert read_cells(path) == [("a",)]
    assert output.write_checkpoint()
    assert read_cells(path) == [("a",), ("b",)]
    output.write([["a", "c"]])
    assert output.write_checkpoint()
    output.abort()
    assert (list(tmp_path.iterdir()), read_cells(path)) == ([path], [("a",), ("b",), ("c",)])


def test_two_runs_take_turns(tmp_path):
    path, waiting = tmp_path / "h.csv", threading.Event()
    first = open_history(path, {"day": ["a"]})
    second = threading.Thread(
        target=lambda: open_history(path, {"day": ["b"]}, report=lambda _: waiting.set()).commit()
    )
    second.start()
    assert waiting.wait(TIMEOUT)
    first.commit()
    second.join()
    assert path.read_text() == "day\na\nb\n"


def test_a_crash_between_the_output_and_the_state_repeats_nothing(tmp_path):
    days = ["t,a,b\n1,0,1\n2,1,0\n", "t,a,b\n3,0,1\n4,0,1\n"]
    flags = ["merge", "--index", "t", "--state", "s", "-o", "h.csv", "--append"]
    run_recexp(*flags, stdin=days[0], cwd=tmp_path)
    older = (tmp_path / "s").read_bytes()
    run_recexp(*flags, stdin=days[1], cwd=tmp_path)
    (tmp_path / "s").write_bytes(older)
    run_recexp(*flags, stdin=days[1], cwd=tmp_path)
    complete = run_recexp("merge", "--index", "t", stdin=days[0] + days[1].partition("\n")[2])
    assert (tmp_path / "h.csv").read_text() == complete.stdout


@pytest.mark.parametrize(("name", "saved"), [("h.parquet", True), ("h.csv", False)])
def test_a_live_pipe_that_is_killed_keeps_what_it_had_saved(tmp_path, name, saved):
    path, state = tmp_path / name, tmp_path / "s"
    run_recexp("merge", "-o", path, "--append", stdin="a,b\n3,4\n")
    with start_coprocess("merge", "-o", path, "--append", *["--state", state] * saved) as live:
        live.send_text("a,b\n1,2\n")
        deadline = time.monotonic() + TIMEOUT
        while len(read_history(path)) < 2 or state.exists() != saved:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        live.process.send_signal(signal.SIGKILL)
    run_recexp("merge", "-o", path, "--append", stdin="a,b\n5,6\n")
    assert [float(row["loss"]) for row in read_history(path)] == [3.5, 1.5, 5.5]
    assert not list(tmp_path.glob(".h*"))


def test_there_must_be_a_file():
    assert "-o FILE" in run_recexp("merge", "--append", stdin="a,b\n1,2\n", status=2).stderr


MORNING = ["--target", "y", "--index", "date", "--issued", "made", "--pick", "best", "--append"]


def run_morning(directory, history, day, value=100, more="", state="s"):
    header = "made,date,a,b" + ",c" * bool(more)
    forecasts = "".join(f"{day},{day + ahead},{value},{value + 2}{more}\n" for ahead in (1, 2))
    (directory / "f.csv").write_text(f"{header}\n{forecasts}")
    (directory / "a.csv").write_text(f"date,y\n{day},200\n")
    flags = ["--actuals", "a.csv", "--state", state, "-o", history, *MORNING]
    return run_recexp("merge", "f.csv", *flags, cwd=directory).stderr


@pytest.mark.parametrize("name", ["h.csv", "h.jsonl", "h.parquet", "h.arrow", "h/"])
def test_a_history_ends_with_the_forecast_that_stands(name, tmp_path):
    for value in (100, 900, 100, 100):
        run_morning(tmp_path, name, 0, value)
    rows = (
        pq.read_table(tmp_path / name).to_pylist()
        if name == "h/"
        else read_history(tmp_path / name)
    )
    assert [float(row["prediction"]) for row in rows] == [101, 101, 901, 901, 101, 101]


@pytest.mark.parametrize("name", ["h.csv", "h.parquet", "h/"])
def test_mornings_that_are_played_again_from_an_older_state_add_nothing(name, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.glob("h/*" if name == "h/" else name)}

    for day in range(4):
        run_morning(tmp_path, name, day)
    before = contents()
    for day in range(4):
        assert "left out" in run_morning(tmp_path, name, day, state="restored")
    assert contents() == before


def test_a_directory_gains_a_part_each_morning_and_reads_as_one_table(tmp_path):
    duckdb, pd, pl = map(pytest.importorskip, ["duckdb", "pandas", "polars"])
    directory, written = tmp_path / "h", {}
    for day in (0, 1, 2, 2, 3):
        stderr = run_morning(tmp_path, "h/", day, more=",7" * (day == 3))
        run_morning(tmp_path, "one.parquet", day, more=",7" * (day == 3), state="t")
        # Earlier parts are rewritten only when an expert joins.
        assert all((path.read_bytes() == old) == (day < 3) for path, old in written.items())
        written = {path: path.read_bytes() for path in directory.iterdir()}
    assert len(written) == 4 and "gains w_c" in stderr
    expected = pq.read_table(tmp_path / "one.parquet").to_pylist()
    tables = [
        pa.Table.from_pandas(pd.read_parquet(directory)),
        pl.read_parquet(directory).to_arrow(),
        pa.table(duckdb.sql(f"from '{directory}/*.parquet'").arrow()),
    ]
    assert [table.to_pylist() for table in tables] == [expected] * 3


def test_a_directory_s_older_parts_are_not_read(tmp_path):
    for day in range(5):
        run_morning(tmp_path, "h/", day)
    first = min((tmp_path / "h").iterdir())
    first.write_bytes(b"PAR1" + b"\xff" * 100 + first.read_bytes()[104:])  # all but its footer
    run_morning(tmp_path, "h/", 5)
    assert len(list((tmp_path / "h").iterdir())) == 6


def test_a_live_run_adds_one_part_however_often_it_saves(tmp_path):
    fields = [Field("round", "integer")]
    for rounds in ([1, 2], [], [2, 3, 4]):
        with open_output(f"{tmp_path}/h/", None, fields, live=True, append=True) as output:
            for number in rounds:
                output.write_checkpoint()
                output.write([np.array([number])])
    parts = sorted((tmp_path / "h").iterdir())
    assert [pq.read_table(part)["round"].to_pylist() for part in parts] == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("flags", "status", "words"), [("--append --to csv", 2, "are Parquet"), ("", 1, "--append")]
)
def test_a_directory_is_only_for_appending_parquet(flags, status, words, tmp_path):
    process = run_recexp("merge", "-o", tmp_path, *flags.split(), stdin="a,b\n1,2\n", status=status)
    assert words in process.stderr


def test_a_directory_that_has_other_columns_is_not_offered_for_replacing(tmp_path):
    flags = ["merge", "-o", "h/", "--append"]
    run_recexp(*flags, stdin="a,b\n1,2\n", cwd=tmp_path)
    process = run_recexp(*flags, stdin="note,a,b\nx,1,2\n", cwd=tmp_path, status=1)
    assert process.stderr.endswith("Name another directory with -o.\n")
