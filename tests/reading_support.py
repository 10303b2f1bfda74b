"""Helpers for the reader tests, which return a whole input as plain Python values."""

import math
import os
import random
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

from recexp_cli.data.rounds import ReadOptions, Schema
from recexp_cli.errors import RecexpError
from recexp_cli.readers import limits, plan_files
from recexp_cli.readers.streams import source


@dataclass
class ReadResult:
    """The result of reading an input. Missing values are None, so that results compare equal."""

    schema: Schema | None = None
    values: list = field(default_factory=list)
    labels: dict = field(default_factory=dict)
    targets: list = field(default_factory=list)
    places: list = field(default_factory=list)
    error: str = ""
    notes: list = field(default_factory=list, compare=False)

    @property
    def names(self):
        assert self.schema is not None, self.error
        return list(self.schema.names)


def _replace_nan(numbers):
    return [None if math.isnan(number) else number for number in numbers]


def collect_result(opener, *arguments, **flags):
    """Call `opener` with `arguments` and `flags`, read all batches and return a ReadResult."""
    result = ReadResult()
    try:
        log = opener(*arguments, ReadOptions(**flags), result.notes.append)
        result.schema = log.schema
        names = log.schema.labels + log.schema.text_features
        result.labels = {name: [] for name in names}
        width = len(log.schema.names) * max(1, len(log.schema.components))
        for batch in log.batches:
            assert len(batch.values) and batch.values.shape[1] == width
            assert batch.values.flags.c_contiguous and batch.values.flags.writeable
            result.values += map(_replace_nan, batch.values.tolist())
            for name, cells in zip(names, batch.labels + batch.text_features, strict=True):
                result.labels[name] += cells if isinstance(cells, list) else cells.to_pylist()
            if (targets := batch.targets) is not None:
                result.targets += targets if isinstance(targets, list) else _replace_nan(targets)
            rows = range(len(batch.values))
            result.places += [batch.format_location(row).rpartition(", ")[2] for row in rows]
    except RecexpError as error:
        result.error = str(error)
    return result


def build_read_options(flags):
    """Return the `ReadOptions` for those of `flags` that are its fields."""
    names = {option.name for option in fields(ReadOptions)}
    return ReadOptions(**{name: flags[name] for name in names if flags.get(name) is not None})


def read_paths(*paths, **flags):
    """Read `paths` with `flags`, and with the flags that are inferred for the rest."""

    def open_planned_log(_options, report):
        planned = plan_files(list(map(str, paths)), flags, build_read_options).reject_conflict()
        return planned.open_log(build_read_options(planned.options), report)

    return collect_result(open_planned_log, **flags)


def read_contents(*contents, **flags):
    """Write the text or bytes `contents` to the files a, b, ... and read them."""
    with TemporaryDirectory() as directory:
        paths = [Path(directory, name) for name in "abcdef"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        result = read_paths(*paths, **flags)
    result.error = result.error.replace(directory + os.sep, "")
    return result


@contextmanager
def force_chunk_size(size, bulk=False):
    """Read files `size` bytes at a time. With `bulk`, pass every chunk to pyarrow."""
    with (
        mock.patch.object(source, "CHUNK_BYTES", size),
        mock.patch.object(limits, "get_chunk_bytes", lambda columns: size),
        mock.patch.object(limits, "BULK_LINES", 1 if bulk else 10**9),
        mock.patch.object(limits, "BULK_AFTER_BYTES", 0),
    ):
        yield


def read_with_all_parsers(content, **flags):
    """Return the result of reading `content`, asserting that chunk size and parser do not change
    it.
    """
    expected = read_contents(content, **flags)
    for size, bulk in [(5, False), (23, True), (1 << 20, True)]:
        with force_chunk_size(size, bulk):
            assert read_contents(content, **flags) == expected, (size, bulk)
    return expected


def join_messages(result):
    return "\n".join(result.notes)


def get_expert_values(result):
    """Return the values of each expert in `result`, by name."""
    assert not result.error, result.error
    return dict(zip(result.names, map(list, zip(*result.values, strict=True)), strict=True))


def generate_corruptions(content, count):
    """Yield up to `count` copies of `content`, truncated or with bytes changed, removed or
    repeated.
    """
    rng = random.Random(len(content))
    for _ in range(count):
        offset, size = rng.randrange(len(content)), rng.choice([1, 1, 2, 8])
        head, piece, tail = (
            content[:offset],
            content[offset : offset + size],
            content[offset + size :],
        )
        middle = rng.choice([None, b"", piece * 2, bytes(size), rng.randbytes(size), b"[", b'"'])
        if middle != piece:
            yield head if middle is None else head + middle + tail
