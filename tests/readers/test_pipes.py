"""Reading from open pipes, batch sizes and lazy imports."""

import os
import signal
import subprocess
import sys
import zlib
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading_support import force_chunk_size, read_contents

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.readers import open_log

needs_fifos = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")


class ReadTimeout(Exception):
    pass


@contextmanager
def raise_after_timeout(seconds):
    def interrupt(*_):
        raise ReadTimeout

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.fixture
def fifo(tmp_path):
    """A named pipe that stays open, so that reading past its data raises ReadTimeout."""
    os.mkfifo(path := tmp_path / "fifo")
    descriptor = os.open(path, os.O_RDWR)
    with open(descriptor, "wb", buffering=0) as writer, raise_after_timeout(20):
        yield str(path), writer.write


def compress_with_flush(*pieces):
    compressor = zlib.compressobj(wbits=31)
    return [compressor.compress(piece) + compressor.flush(zlib.Z_SYNC_FLUSH) for piece in pieces]


def make_arrow_messages():
    first, second = (pa.record_batch({"a": [a], "b": [a + 1]}) for a in (1, 3))
    return [bytes(first.schema.serialize()) + bytes(first.serialize()), bytes(second.serialize())]


@needs_fifos
@pytest.mark.parametrize(
    "pieces",
    [
        [b"a,b\n1,2\n3,", b"4\n"],
        [b"1 2\n", b"3 4\n"],
        [b"a;b\r1;2\r", b"\n3;4\r"],
        [b's,a,b\nx,1,2\n"y\n', b'z",3,4\n'],
        [b'{"a": 1, "b": 2}\n', b'{"a": 3, "b": 4}\n'],
        ["a\tb\n1\t2\n".encode("utf-16"), "3\t4\n".encode("utf-16")[2:]],
        compress_with_flush(b"a,b\n1,2\n", b"3,4\n"),
        make_arrow_messages(),
    ],
    ids=["csv", "no header", "CR", "open quote", "jsonl", "utf-16", "gzip", "arrow"],
)
def test_a_complete_row_is_read_without_blocking(fifo, pieces):
    path, write = fifo
    write(pieces[0])
    log = open_log([path], ReadOptions(), print)
    assert next(log.batches).values.tolist() == [[1, 2]]
    write(pieces[1])
    assert next(log.batches).values.tolist() == [[3, 4]]
    assert log.live and log.progress() is None
    with pytest.raises(ReadTimeout), raise_after_timeout(0.02):
        next(log.batches)


@needs_fifos
def test_the_header_alone_determines_the_schema(fifo):
    path, write = fifo
    write(b"step;site;a;b\n")
    log = open_log([path], ReadOptions(from_header=True, keep=("site",)), print)
    assert (log.schema.names, log.schema.labels) == (("a", "b"), ("step", "site"))
    write(b"1;x;0,5;2\n")
    assert next(log.batches).values.tolist() == [[0.5, 2]]


def generate_text(template, row_count=12_000):
    numbers = np.random.default_rng(0).lognormal(0, 20, (row_count, 2)).tolist()
    return "".join(template % (step, step % 7, *row) for step, row in enumerate(numbers))


CSV = "step,site,a,b\n" + generate_text('%d,"s %d",%r,%.25f\n')
JSONL = generate_text('{"step": %d, "site": "s%d", "a": %r, "b": %.25f}\n')


@pytest.mark.parametrize("text", [CSV, JSONL], ids=["csv", "jsonl"])
def test_large_clean_text_goes_through_pyarrow_and_reads_the_same(text, monkeypatch):
    with force_chunk_size(1 << 16):
        through_python = read_contents(text)
    monkeypatch.delattr("recexp_cli.readers.formats.text.make_row_blocks")
    assert read_contents(text) == through_python and len(through_python.values) == 12_000


def test_an_error_in_a_large_file_has_its_line_number():
    result = read_contents(CSV + "1,x,oops,1\n")
    assert len(result.values) == 12_000 and "line 12002, column 'a'" in result.error


def test_progress_rises_to_one_in_batches_of_bounded_size(tmp_path):
    (path := tmp_path / "large.csv").write_text("a,b\n" + "1,0\n" * 600_000)
    log = open_log([str(path)], ReadOptions(), print)
    steps = [(log.progress(), len(batch.values)) for batch in log.batches]
    shares, sizes = zip(*steps, strict=True)
    assert list(shares) == sorted(shares) and shares[0] < shares[-1] == 1
    assert sum(sizes) == 600_000 and max(sizes) < 50_000


def test_small_text_needs_no_pyarrow_and_nothing_needs_pandas(tmp_path):
    for name, text in {"small": CSV[:500].rpartition("\n")[0], "csv": CSV, "jsonl": JSONL}.items():
        (tmp_path / name).write_text(text)
    columns = {"step": [1], "site": pa.array(["x"]).dictionary_encode(), "a": [True], "b": [0.5]}
    pq.write_table(pa.table(columns), tmp_path / "parquet")
    script = """
import sys
from recexp_cli.readers import open_log
from recexp_cli.readers import open_table_log
from recexp_cli.data.rounds import ReadOptions

for name in ("small", "csv", "jsonl", "parquet"):
    for flags in ({}, {"where": (("step", "1"),), "long": ("site", "a")}):
        list(open_log([name], ReadOptions(**flags), id).batches)
    print(name, "pyarrow" in sys.modules, "pandas" in sys.modules)
list(open_table_log({"site": ["x"], "a": [1.0]}, ReadOptions(), id).batches)
print("pandas" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert (
        output == "small False False\ncsv True False\njsonl True False\nparquet True False\nFalse\n"
    )
