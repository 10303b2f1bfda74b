"""No command or call replaces a file whose content cannot be produced again."""

import os
import signal
from pathlib import Path

import pandas as pd
import pytest
from support import format_csv, run_recexp

from recexp_cli import Merger, RecexpError, merge
from recexp_cli.files.lock import FileLock

LOG = pd.DataFrame({"day": range(1, 9), "y": 3.0, "a": 1.0, "b": [4.0, 6.0] * 4})
JOB = ["merge", "f.csv", "--target", "y", "--index", "day", "--state", "s"]
PLUGIN = "class Zero:\n    def predict(self, x): return 0.0\n    def update(self, x, y): pass\n"


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("f.csv", index=False)


@pytest.mark.parametrize(
    ("pending_count", "flags"),
    [(0, ["-o", "out.csv"]), (2, ["-o", "out.parquet"]), (2, ["--lag", "1", "-o", "out.csv"])],
)
def test_a_rerun_leaves_the_output_unchanged(pending_count, flags):
    log = LOG.assign(y=LOG.y[: 8 - pending_count])
    log.to_csv("f.csv", index=False)
    run_recexp(*JOB, *flags)
    expected = Path(flags[-1]).read_bytes()
    assert "is unchanged" in run_recexp(*JOB, *flags).stderr
    run_recexp("merge", *JOB[2:], *flags, stdin=log.to_csv(index=False))
    assert Path(flags[-1]).read_bytes() == expected


@pytest.mark.parametrize("flags", [[], ["--lag", "1"]])
def test_a_corrected_pending_row_replaces_the_output(flags):
    for last_value in (1.0, 2.0):
        LOG.assign(y=LOG.y[:7], a=[1.0] * 7 + [last_value]).to_csv("f.csv", index=False)
        run_recexp(*JOB, *flags, "-o", "out.csv")
    assert list(pd.read_csv("out.csv").day) == [8]


@pytest.mark.parametrize("name", ["history.csv", "history"])
def test_a_history_is_appended_to_without_the_flag(name, tmp_path, monkeypatch):
    Path("job").mkdir()
    monkeypatch.chdir("job")
    LOG[:3].to_csv("f.csv", index=False)
    run_recexp(*JOB, "--append", "-o", name if "." in name else f"{name}/")
    merge(LOG[:3], state="s")
    monkeypatch.chdir((tmp_path / "job").rename(tmp_path / "moved"))
    LOG[3:].to_csv("f.csv", index=False)
    run_recexp(*JOB, "-o", name)
    assert "history" in run_recexp(*JOB, "--summary", name, status=2).stderr
    history = pd.read_csv(name) if "." in name else pd.read_parquet(name)
    assert list(history["round"]) == list(range(1, 9))


def test_the_rerun_of_an_interrupted_run_completes_its_output():
    Path("stop.py").write_text(
        "import os, signal\n"
        + PLUGIN.replace("pass", "y == 40 and os.kill(os.getpid(), signal.SIGTERM)")
    )
    Path("f.csv").write_text(format_csv(day=range(999), y=range(999)))
    command = [*JOB, "--learner", "stop.py:Zero", "--merger", "none", "-o", "out.csv"]
    run_recexp(*command, status=-signal.SIGTERM)
    assert len(pd.read_csv("out.csv")) < 999
    run_recexp(*command)
    assert list(pd.read_csv("out.csv").day) == list(range(999))
    Path("f.csv").write_text("day,y\n999,1\n")
    run_recexp(*command)
    assert list(pd.read_csv("out.csv").day) == [999]


@pytest.mark.parametrize(
    "command",
    [
        "merge f.csv --target y -o s",
        "merge f.csv --target y -o link --append",
        "merge f.csv --target y --summary s",
        "simulate -o s",
        "merge f.csv --target y --learner plugin.py:Zero -o plugin.py",
        "merge f.csv --target y --learner plugin.py:Zero --summary helper.py",
        "merge f.csv --target y --loss helper.py:measure -o helper.py",
    ],
)
def test_an_output_replaces_no_state_and_no_imported_code(command):
    merge(LOG, target="y", state="s")
    os.symlink("s", "link")
    Path("plugin.py").write_text("import helper\n" + PLUGIN)
    Path("helper.py").write_text("def measure(prediction, y): return abs(prediction - y)\n")
    expected = {name: Path(name).read_bytes() for name in ("s", "plugin.py", "helper.py")}
    result = run_recexp(*command.split(), status=2)
    assert "write to another file" in result.stderr
    assert result.stdout == ""
    assert {name: Path(name).read_bytes() for name in expected} == expected


def make_merger(round_count, names="ab", **options):
    merger = Merger(list(names), **options)
    for _ in range(round_count):
        merger.step(range(len(names)))
    return merger


@pytest.mark.parametrize(
    ("path", "merger", "reason"),
    [
        ("f.csv", make_merger(5), "not one of recexp's"),
        ("s", make_merger(2), "3 rounds of another run"),
        ("s", make_merger(5, "ac"), "3 rounds of another run"),
        ("s", make_merger(5, merger="blend"), "other settings"),
    ],
)
def test_a_merger_does_not_replace_what_it_does_not_hold(path, merger, reason):
    make_merger(3).save("s")
    expected = Path(path).read_bytes()
    with pytest.raises(RecexpError, match=reason):
        merger.save(path)
    assert Path(path).read_bytes() == expected


def test_a_merger_replaces_its_own_state_until_another_run_has_saved_it():
    Path("s").touch()
    make_merger(3).save("s")
    make_merger(3).save("s")
    first, second = Merger.load("s"), Merger.load("s")
    for _ in range(2):
        first.step([1, 0])
        first.save("s")
    with pytest.raises(RecexpError, match="saved by another run"):
        second.save("s")
    assert Merger.load("s").summary()["rounds"] == 5


@pytest.mark.parametrize("content", ["", "the user's notes\n"])
def test_a_users_file_with_the_name_of_the_lock_is_kept(content):
    Path("s.lock").write_text(content)
    merge(LOG, target="y", state="s")
    assert Path("s.lock").read_text() == content


def test_the_lock_file_of_a_killed_run_is_removed():
    lock = FileLock("s.lock")
    assert lock.acquire()
    os.close(lock._descriptor)
    merge(LOG, target="y", state="s")
    assert not Path("s.lock").exists()


def test_a_new_part_has_the_permissions_of_the_last():
    for stop in (3, 8):
        LOG[:stop].to_csv("f.csv", index=False)
        run_recexp(*JOB, "--append", "-o", "history/", umask=0o022)
        Path("history/part-00000001.parquet").chmod(0o640)
    assert Path("history/part-00000002.parquet").stat().st_mode & 0o777 == 0o640
