"""No output may be an input, and a run that fails changes no file."""

import os
import subprocess
from pathlib import Path

import pytest
from support import RECEXP, TIMEOUT, run_recexp

from recexp_cli.cli.options import validate_distinct_paths
from recexp_cli.errors import UsageError

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses links, a shell and devices")

LOG = "a,b\n1,2\n"


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("log.csv", "y.csv", "outside.csv", "parts/0.parquet", "runs/a/r.csv", "one/r.csv"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(LOG)
    os.symlink("log.csv", "soft.csv")
    os.link("log.csv", "hard.csv")
    os.symlink("../outside.csv", "runs/linked.csv")
    os.symlink("parts", "shortcut")


def check_paths(source, output=None, state=None, summary=None):
    options = {"output": output, "state": state, "summary": summary, "actuals": "y.csv"}
    validate_distinct_paths([source], options, "state", "summary")


@pytest.mark.parametrize("flag", ["output", "state", "summary"])
@pytest.mark.parametrize(
    ("source", "path"),
    [
        *(("log.csv", path) for path in ("./log.csv", "soft.csv", "hard.csv", "y.csv")),
        ("parts", "parts/0.parquet"),
        ("parts", "shortcut/new.arrow"),
        ("runs", "runs/a/r.csv"),
        ("runs", "runs/new.csv"),
        ("runs", "outside.csv"),
        ("one", "one/r.csv"),
    ],
)
def test_an_input_is_no_output(flag, source, path):
    with pytest.raises(UsageError, match=f"--{flag} {path} is (also an|inside the) input"):
        check_paths(source, **{flag: path})


def test_an_input_directory_may_hold_outputs_that_are_not_read_with_it():
    for _ in range(2):
        check_paths("parts", "parts/out.csv", "parts/_state.parquet", "parts/summary.json")
        for name in ("out.csv", "_state.parquet", "summary.json"):
            Path("parts", name).touch()
    check_paths("parts", "parts.parquet", summary=os.devnull)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("merge -o log.csv < log.csv", "--output log.csv is also an input (standard input)"),
        ("merge log.csv >> hard.csv", "standard output is also an input (log.csv)"),
        ("merge log.csv --summary y.csv >> y.csv", "--summary y.csv is also standard output"),
        ("evaluate one >> one/r.csv", "standard output is inside the input one"),
    ],
)
def test_redirections_count_too(line, message):
    result = subprocess.run(f"'{RECEXP}' {line}", shell=True, capture_output=True, timeout=TIMEOUT)
    assert (result.returncode, message in result.stderr.decode()) == (2, True), result.stderr
    assert {Path(name).read_text() for name in ("log.csv", "y.csv", "one/r.csv")} == {LOG}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("flags", [["--summary", "/dev/full"], ["--append", "--summary=/dev/full"]])
def test_a_failed_summary_leaves_the_output_and_the_state(flags):
    run_recexp("merge", "log.csv", "-o", "out.csv", "--state", "s")
    before = {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    result = run_recexp("merge", "log.csv", "-o", "out.csv", "--state", "s", *flags, status=1)
    assert "/dev/full" in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir() if path.is_file()} == before


def test_a_reader_that_leaves_the_summary_unread_costs_nothing():
    read_end, write_end = os.pipe()
    os.close(read_end)
    command = [RECEXP, "merge", "log.csv", "-o", "out.csv", "--state", "s", "--summary", "-"]
    result = subprocess.run(command, stdout=write_end, timeout=TIMEOUT)
    os.close(write_end)
    assert (result.returncode, Path("out.csv").exists(), Path("s").exists()) == (0, True, True)
