"""Limits do not depend on chunk boundaries."""

import gzip
import io
import zipfile
from compression import zstd

import numpy as np
import pytest
from reading_support import force_chunk_size, read_contents, read_paths
from support import CASES, run_recexp

from recexp_cli.readers import limits
from recexp_cli.readers.formats.json import document
from recexp_cli.readers.limits import MAX_LINE_BYTES


def make_long_line_input(size):
    return "site,a\nx,1\n" + "y" * (size - 2) + ",2\n"


@pytest.mark.parametrize("over", [0, 1])
def test_line_length_limit(over):
    text = make_long_line_input(MAX_LINE_BYTES + over)
    results = [read_contents(text), read_contents(gzip.compress(text.encode(), 1))]
    with force_chunk_size(1 << 16):
        results.append(read_contents(text))
    for result in results:
        assert (len(result.values), "16 MB" in result.error) == (2 - over, bool(over))


def test_line_length_limit_on_a_pipe():
    result = run_recexp("merge", stdin=make_long_line_input(MAX_LINE_BYTES + 1), status=1)
    assert "line 3: the line is longer than the limit of 16 MB" in result.stderr


@pytest.mark.parametrize("bulk", [False, True])
def test_cell_line_count_limit(bulk):
    with force_chunk_size(1 << 20, bulk):
        results = [
            read_contents('site,a\nx,1\n"' + "y\n" * count + '",2\n') for count in (999, 1001)
        ]
    assert [len(result.values) for result in results] == [2, 1]


def test_zstd_that_begins_with_a_skippable_frame():
    assert read_paths(CASES / "stores" / "pzstd.csv.zst").values == [[0.25, 1.5], [2, -3]]


def test_zstd_with_a_long_window():
    compressor = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 30})
    content = compressor.compress(b"a,b\n1,2\n") + compressor.flush()
    with pytest.raises(zstd.ZstdError):
        zstd.decompress(content)
    assert read_contents(content).values == [[1, 2]]


def test_decompressed_size_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 1 << 20)
    array, npy, npz, ods = np.zeros((70_000, 2)), io.BytesIO(), io.BytesIO(), io.BytesIO()
    np.save(npy, array)
    np.savez_compressed(npz, array)
    with zipfile.ZipFile(ods, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("content.xml", array.tobytes())
    for content in (gzip.compress(npy.getvalue()), npz.getvalue(), ods.getvalue()):
        assert "limit of 1 MB" in read_contents(content).error
    assert len(read_contents(npy.getvalue()).values) == 70_000


def test_json_document_size_limit(monkeypatch):
    monkeypatch.setattr(document, "MAX_DOCUMENT_BYTES", 1 << 20)
    content = gzip.compress(b"[\n" + b'{"a": 1},\n' * 110_000 + b'{"a": 1}]')
    assert "limit of 1 MB for a JSON document" in read_contents(content).error
