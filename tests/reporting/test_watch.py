"""--watch, on a terminal."""

import contextlib
import os
import re
import subprocess
import time

import pytest
from support import RECEXP, SAMPLES, run_recexp

pty = pytest.importorskip("pty")


def capture_watch_frames(*arguments, columns=80, stdin=None):
    """Run `merge --watch` with `arguments` on a pseudo-terminal, and return each frame as a list of
    lines.
    """
    master, slave = pty.openpty()
    env = os.environ | {"COLUMNS": str(columns), "TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    command = [RECEXP, "merge", "--watch", *map(str, arguments)]
    with subprocess.Popen(command, stdin=stdin, stdout=slave, stderr=slave, env=env) as process:
        os.close(slave)
        output = b""
        with contextlib.suppress(OSError):  # Linux raises EIO when the terminal is closed.
            while chunk := os.read(master, 65536):
                output += chunk
    os.close(master)
    assert process.returncode == 0
    frames = re.split(r"(?:\x1b\[1A\x1b\[2K)+", output.decode())
    return [re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", frame).split("\r\n") for frame in frames]


@pytest.mark.parametrize("columns", [36, 120])
def test_the_last_frame_has_the_last_row_and_fits(columns, tmp_path):
    frame = capture_watch_frames(
        SAMPLES / "losses.csv", "-q", "-o", tmp_path / "o", columns=columns
    )[-1]
    rows = run_recexp("merge", SAMPLES / "losses.csv").stdout
    assert (tmp_path / "o").read_text() == rows
    last = dict(zip(*(line.split(",") for line in rows.splitlines()[::600]), strict=True))
    text = "\n".join(line.rpartition("\r")[2] for line in frame)
    assert "round 600" in text and f"regret {float(last['regret']):.4g}" in text
    assert re.search(r"leader\s+neural_net", text)
    assert re.search(rf"neural_net +{float(last['w_neural_net']):.3f}", text)
    assert max(map(len, text.splitlines())) <= columns


@pytest.mark.parametrize("columns", [32, 60])
def test_long_names_that_differ_at_the_end_stay_apart(columns, tmp_path):
    (tmp_path / "t.csv").write_text("resnet50_lr0.001_a_seed1,resnet50_lr0.001_a_seed2\n1,0\n")
    text = "\n".join(capture_watch_frames(tmp_path / "t.csv", "-q", columns=columns)[-1])
    assert re.findall(r"seed(\d) +0\.500", text) == ["1", "2"] and "…" not in text


def test_series_are_listed_and_no_rows_go_to_the_terminal():
    text = str(capture_watch_frames(SAMPLES / "stores.csv", "--target", "sales", "--by", "store"))
    assert "360 rounds in 3 series" in text and "harbour" in text and "w_arima" not in text


def test_frames_follow_the_clock_and_not_the_rows():
    script = "echo a,b; for i in $(seq 300); do echo 1,0; sleep 0.002; done"
    start_time = time.monotonic()
    with subprocess.Popen(["sh", "-c", script], stdout=subprocess.PIPE) as writer:
        frames = capture_watch_frames("-q", stdin=writer.stdout)
    assert len(frames) <= 3 + 4 * (time.monotonic() - start_time) and "round 300" in str(frames[-1])


def test_with_no_terminal_the_rows_are_all_there_is():
    process = run_recexp("merge", "--watch", stdin="a,b\n1,0\n")
    assert (
        process.stdout == run_recexp("merge", stdin="a,b\n1,0\n").stdout
        and "not a terminal" in process.stderr
    )


@pytest.mark.parametrize("flags", [[], ["--by", "shop"]])
def test_the_leader_is_the_summarys_and_not_the_heaviest(flags, tmp_path):
    rows = ["x,0,1", "x,0,1", "x,1,0"] * 50 + ["x,1,0"]
    (tmp_path / "log.csv").write_text("\n".join(["shop,steady,lucky", *rows, ""]))
    flags = [*flags, "--learner", "last-winner", "--merger", "none", "--pick", "best"]
    frame = capture_watch_frames(tmp_path / "log.csv", "-q", "-o", tmp_path / "out", *flags)[-1]
    assert ",lucky," in (tmp_path / "out").read_text().splitlines()[-1]
    assert re.search(r"(leader|x) +steady", "\n".join(frame))
