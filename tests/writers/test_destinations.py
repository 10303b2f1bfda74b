"""Files, pipes and terminals: what is there after success, failure and a checkpoint."""

import gzip
import os
import stat
import subprocess
import sys
import textwrap

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from recexp_cli.data.columns import Field
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.files import write_atomically
from recexp_cli.text import escape_unprintable
from recexp_cli.writers import FORMATS, check_output, open_output

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses FIFOs, terminals and modes")

FIELDS = [Field("n", "integer")]
PRELUDE = """
import os, sys
import numpy as np
from recexp_cli.errors import RecexpError
from recexp_cli.data.columns import Categorical, Field, take_rows
from recexp_cli.data.columns import build_primitive_array, build_string_array
from recexp_cli.writers import *
FIELDS = [Field("n", "integer")]
"""


def run_script(script, **options):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    return subprocess.run(command, capture_output=True, timeout=60, check=True, **options)


def start_output(path, live=False, format=None, rows=2):
    output = open_output(str(path), format, FIELDS, live)
    output.write([np.arange(rows)])
    return output


def read_contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.fixture
def fifo(tmp_path):
    """A FIFO's path, and its reading end."""
    os.mkfifo(tmp_path / "fifo")
    with open(os.open(tmp_path / "fifo", os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as reader:
        yield tmp_path / "fifo", reader


@pytest.mark.parametrize(
    ("name", "format", "start"),
    [
        ("out", None, b"n\n0"),
        ("out.txt", None, b"n\n0"),
        ("OUT.NDJSON", None, b'{"n":0}'),
        ("out.json", "jsonl", b'{"n":0}'),
        ("out.csv", "parquet", b"PAR1"),
        ("out.feather", None, b"ARROW1"),
    ],
)
def test_format_follows_the_name_unless_given(tmp_path, name, format, start):
    start_output(tmp_path / name, format=format).commit(sync=True)
    assert read_contents(tmp_path)[name].startswith(start)


@pytest.mark.parametrize("name", ["a.xlsx", "a.json", "a.json.gz", "a.csv.bz2", "a.parquet.gz"])
def test_a_name_that_promises_something_else_is_refused(tmp_path, name):
    with pytest.raises(UsageError, match="--to"):
        check_output(str(tmp_path / name), None)


@pytest.mark.parametrize(
    ("name", "hint"),
    [("no/out.csv", "Create the directory"), ("no/", "Create the directory"), (".", "Name a file")],
)
def test_a_bad_path_is_found_early(tmp_path, name, hint):
    with pytest.raises(RecexpError, match=hint):
        check_output(os.path.join(tmp_path, name), None)


def test_a_read_only_file_is_not_replaced(tmp_path):
    path = tmp_path / "out.csv"
    path.touch(0o444)
    if os.access(path, os.W_OK):
        pytest.skip("this user may write anything")
    with pytest.raises(RecexpError, match="permissions"):
        start_output(path)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("format", FORMATS)
def test_failure_leaves_the_old_file(tmp_path, format, live):
    (tmp_path / "out").write_text("old")
    start_output(tmp_path / "out", live, format, rows=100_000).abort()
    assert read_contents(tmp_path) == {"out": b"old"}


def test_a_new_live_file_can_be_followed_and_keeps_its_rows(tmp_path):
    start_output(tmp_path / "empty.csv", live=True, rows=0).abort()
    output = start_output(tmp_path / "out.csv", live=True)
    assert read_contents(tmp_path) == {"out.csv": b"n\n0\n1\n"}
    output.abort()
    assert read_contents(tmp_path) == {"out.csv": b"n\n0\n1\n"}


def test_abort_after_commit_does_nothing(tmp_path):
    output = start_output(tmp_path / "out.csv", live=True, rows=0)
    output.commit(sync=False)
    output.abort()
    assert read_contents(tmp_path) == {"out.csv": b"n\n"}


@pytest.mark.parametrize(("name", "unpack"), [("out.csv", bytes), ("out.csv.gz", gzip.decompress)])
def test_checkpoint_publishes_text_and_goes_on(tmp_path, name, unpack):
    path = tmp_path / name
    path.write_text("old")
    output = start_output(path, rows=50_000)
    assert output.write_checkpoint()
    assert unpack(path.read_bytes()).endswith(b"\n49999\n")
    output.write([[7]])
    output.abort()
    assert list(read_contents(tmp_path)) == [name]
    assert unpack(path.read_bytes()).endswith(b"\n49999\n7\n")


@pytest.mark.parametrize("name", ["out.parquet", "out.arrow"])
def test_files_with_a_footer_have_no_checkpoint(tmp_path, name):
    output = start_output(tmp_path / name, live=True)
    assert not output.write_checkpoint()
    output.abort()
    assert read_contents(tmp_path) == {}


def test_links_modes_and_umask_are_honoured(tmp_path):
    real, link, new = (tmp_path / name for name in ("real.csv", "link.csv", "new.json"))
    real.touch()
    real.chmod(0o664)
    link.symlink_to("real.csv")
    umask = os.umask(0o027)
    try:
        start_output(link).commit(sync=False)
        write_atomically(new, b"{}", sync=True)
    finally:
        os.umask(umask)
    assert link.is_symlink()
    assert (real.read_text(), new.read_text()) == ("n\n0\n1\n", "{}")
    assert [stat.S_IMODE(path.stat().st_mode) for path in (real, new)] == [0o664, 0o640]


def test_a_fifo_gets_the_header_and_each_row_at_once(fifo):
    path, reader = fifo
    output = open_output(str(path), None, FIELDS, live=True)
    assert reader.read(100) == b"n\n"
    output.write([[5]])
    assert reader.read(100) == b"5\n"
    assert output.write_checkpoint()
    output.commit(sync=True)
    assert path.is_fifo()


def test_arrow_on_a_pipe_is_a_live_stream(fifo):
    path, reader = fifo
    output = open_output(str(path), "arrow", FIELDS, live=True)
    opening = reader.read(10_000)
    assert pa.ipc.open_stream(opening).schema.names == ["n"]
    output.write([[5]])
    assert pa.ipc.open_stream(opening + reader.read(10_000)).read_all().to_pydict() == {"n": [5]}
    output.commit(sync=False)


@pytest.mark.parametrize("rows", [2, 300_000])
@pytest.mark.parametrize("format", ["csv", "parquet", "arrow"])
def test_a_closed_reader_is_a_broken_pipe(fifo, format, rows):
    path, reader = fifo
    output = open_output(str(path), format, FIELDS, live=False)
    reader.close()
    with pytest.raises(BrokenPipeError):
        output.write([np.arange(rows)])
        output.commit(sync=False)
    output.abort()


@pytest.mark.parametrize(
    ("format", "count"),
    [
        ("csv", lambda data: data.count(b"\n") - 1),
        ("parquet", lambda data: pq.read_table(pa.BufferReader(data)).num_rows),
        ("arrow", lambda data: pa.ipc.open_stream(data).read_all().num_rows),
    ],
)
def test_a_failed_run_still_sends_its_rows_even_down_a_non_blocking_pipe(format, count):
    result = run_script(f"""
        os.set_blocking(1, False)
        output = open_output(None, {format!r}, FIELDS, live=False)
        output.write([np.arange(200_000)])
        output.write([np.arange(1000)])
        output.abort()
    """)
    assert (count(result.stdout), result.stderr) == (201_000, b"")


@pytest.mark.parametrize("path", [None, "-", "/dev/stdout"])
def test_prints_never_reach_the_data(path):
    result = run_script(f"""
        reserve_stdout()
        output = open_output({path!r}, None, FIELDS, live=True)
        print("python", flush=True)
        os.write(1, b"c")
        output.write([[1]])
        output.commit(sync=True)
    """)
    assert (result.stdout, result.stderr) == (b"n\n1\n", b"python\nc")


@pytest.mark.parametrize(
    ("name", "live", "left"),
    [("old", False, {}), ("old.parquet", False, {}), ("new", True, {"new": b"n\n1\n"})],
)
def test_a_file_that_cannot_grow_is_named_and_left_whole(tmp_path, name, live, left):
    old = {"old": b"old", "old.parquet": b"old"}
    for old_name, data in old.items():
        (tmp_path / old_name).write_bytes(data)
    result = run_script(f"""
        import resource
        sys.dont_write_bytecode = True
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        output = open_output({str(tmp_path / name)!r}, None, FIELDS, {live})
        try:
            output.write([[1]])
            output.write([np.arange(300_000)])
            output.commit(sync=False)
        except RecexpError as error:
            output.abort()
            print(error)
    """)
    assert f"Cannot write {tmp_path / name}: ".encode() in result.stdout
    assert result.stderr == b""
    assert read_contents(tmp_path) == old | left


def test_a_terminal_gets_no_control_characters_and_no_binary():
    screen, terminal = os.openpty()
    path = f"/dev/fd/{terminal}"
    try:
        with pytest.raises(UsageError, match="-o FILE"):
            check_output(path, "parquet")
        fields = [Field("\x1b[2J", "label"), Field("b", pa.binary()), Field("c", "label")]
        output = open_output(path, None, fields, live=True)
        output.write([["\x07é"], pa.array([b"\x1b"]), pa.array(["\x9b"]).dictionary_encode()])
        output.commit(sync=False)
        displayed = b""
        while displayed.count(b"\n") < 2:
            displayed += os.read(screen, 1000)
    finally:
        os.close(screen)
        os.close(terminal)
    assert displayed.decode().split() == [r"\x1b[2J,b,c", r"\x07é,0x1b,\x9b"]


def test_printable_spells_out_controls_only():
    assert escape_unprintable("a\n\u202e\xa0日本") == "a\\n\\u202e\xa0日本"


def test_small_text_needs_no_pyarrow_and_nothing_needs_pandas():
    result = run_script("""
        fields = [Field("a", "label"), Field("b", "text"), Field("c", "number")]
        def write(format, rows, label):
            output = open_output(os.devnull, format, fields, live=False)
            names = Categorical(np.zeros(rows, int), ["x"])
            output.write([label, names, np.full((rows, 1), np.nan)])
            output.commit(sync=False)
        write("csv", 500, ["=a"] * 500)
        write("jsonl", 500, ["=a"] * 500)
        print("pyarrow" in sys.modules)
        import pyarrow as pa
        texts = build_string_array(["=a", None, "-1", '"'] * 5000)
        stamps = build_primitive_array(np.arange(20_000)).view(pa.timestamp("ns", "UTC"))
        lists = pa.FixedSizeListArray.from_arrays(stamps, 1)
        for label in (texts, texts.dictionary_encode(), stamps, lists):
            fields[0] = Field("a", "label" if label is texts else label.type)
            for format in FORMATS:
                write(format, 20_000, take_rows(label, np.arange(20_000)))
                write(format, 1, label[:1])
        print("pandas" in sys.modules)
    """)
    assert result.stdout.split() == [b"False", b"False"]
