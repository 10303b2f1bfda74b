"""--stream: steps that are joined as their values arrive."""

import json
import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from reading_support import force_chunk_size, get_expert_values, join_messages, read_contents
from support import (
    RECEXP,
    SAMPLES,
    TIMEOUT,
    format_csv,
    parse_rows,
    run_recexp,
    run_shell,
    start_coprocess,
)

LONG = ("model", "loss")
needs_fifos = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")


def build_long_csv(*cells):
    """Return a long CSV. Each of `cells` is a step, an expert and a loss, separated by spaces."""
    return "step,model,loss\n" + "".join(",".join(cell.split()) + "\n" for cell in cells)


def build_interleaved_log(rng):
    """Return a long CSV of two series, whose experts have gaps and advance at different speeds."""
    reports = []
    for model in "abc":
        speed = rng.uniform(1, 3)
        for step in range(25):
            for shop in "xy":
                if step == 0 or rng.random() < 0.8:
                    reports.append((step * speed, step, shop, model, rng.randrange(100), step % 7))
    lines = (",".join(map(str, report[1:])) + "\n" for report in sorted(reports))
    return "step,shop,model,loss,y\n" + "".join(lines)


def sort_rows_by_series(result):
    assert not result.error
    keys = zip(result.labels["shop"], result.labels["step"], strict=True)
    named = (dict(zip(result.names, row, strict=True)) for row in result.values)
    return sorted(zip(keys, result.targets, named, strict=True), key=lambda row: row[0][0])


@pytest.mark.parametrize("seed", range(20))
def test_a_stream_gives_what_the_finished_file_gives(seed):
    rng = random.Random(seed)
    text, flags = build_interleaved_log(rng), {"long": LONG, "by": ("shop",), "target": "y"}
    with force_chunk_size(rng.choice([9, 200, 1 << 20]), bulk=rng.random() < 0.5):
        assert sort_rows_by_series(
            read_contents(text, stream=True, **flags)
        ) == sort_rows_by_series(read_contents(text, **flags))


@pytest.mark.parametrize("has_steps", [True, False])
def test_no_input_runs_ahead_of_one_that_has_more(has_steps):
    columns = [np.random.default_rng(seed).random(size) for seed, size in enumerate([900, 700, 5])]
    files = [
        format_csv(**{"step": range(len(values))} if has_steps else {}, loss=values)
        for values in columns
    ]
    with force_chunk_size(1000):
        assert get_expert_values(read_contents(*files, stream=True, wait=2)) == get_expert_values(
            read_contents(*files)
        )


def test_a_step_is_answered_by_its_last_value_and_the_first_by_a_later_step():
    with start_coprocess("merge", "-q", "--long", "model,loss", "--stream") as session:
        session.send_text(build_long_csv("1 a 1", "1 b 0", "2 a 1"))
        assert session.read_line().endswith("w_a,w_b\n") and session.read_line().startswith("1,1,")
        session.send_text("saving a checkpoint\n2,b,0\n")
        assert session.read_line().endswith(",0.0,1.0\n")
    with start_coprocess(
        "merge", "-q", "--long", "model,loss", "--stream", "--columns", "a,b"
    ) as session:
        session.send_text(build_long_csv("1 a 1", "1 other 7", "1 b 0"))
        assert session.read_line().endswith("w_a,w_b\n") and session.read_line().startswith("1,1,")


def test_restarted_producer_gets_one_warning():
    lines = "".join(f"step={step} a=1 b=2\n" for step in (1, 2, 3, 1, 2))
    stderr = run_recexp("merge", "--stream", stdin=lines).stderr
    assert stderr.count("warning") == 1 and "4 values came too late: 2 of 'a', 2 of 'b'" in stderr


def test_without_the_flag_a_join_says_that_it_waits():
    with start_coprocess("merge", "--long", "model,loss") as session:
        assert "pass --stream" in session.read_line(session.process.stderr)


def test_an_expert_too_far_behind_sleeps_until_it_has_caught_up():
    text = build_long_csv(
        "1 a 1", "1 b 1", "2 a 2", "3 a 3", "4 a 4", "2 b 2", "3 b 3", "5 a 5", "5 b 5"
    )
    result = read_contents(text, long=LONG, stream=True, wait=2)
    assert get_expert_values(result) == {"a": [1, 2, 3, 4, 5], "b": [1, None, None, None, 5]}
    (warning,) = [
        message for message in result.notes if getattr(message, "code", "") == "ignored-rows"
    ]
    assert "line 7: 'b' has a value for step '2'" in warning and "--wait" in warning
    assert "2 values came too late" in join_messages(result)
    assert get_expert_values(read_contents(text, long=LONG, stream=True, wait=3))["b"] == [
        1,
        2,
        3,
        None,
        5,
    ]


@pytest.mark.parametrize(("duplicates", "value"), [("first", 1), ("last", 3), ("mean", 2)])
def test_a_second_value_for_an_open_step_goes_by_the_flag(duplicates, value):
    text = build_long_csv("1 a 1", "1 a 3", "1 b 0")
    assert "second value" in read_contents(text, long=LONG, stream=True).error
    assert get_expert_values(read_contents(text, long=LONG, stream=True, duplicates=duplicates))[
        "a"
    ] == [value]


def test_an_expert_with_several_values_a_step_is_waited_for_until_it_moves_on():
    text = build_long_csv(
        *(f"{step} {name} {step + n}" for step in (1, 2, 3) for n in (0, 4) for name in "ab")
    )
    flags = {"long": LONG, "duplicates": "mean", "columns": ("a", "b")}
    assert get_expert_values(read_contents(text, stream=True, **flags)) == {
        "a": [3, 4, 5],
        "b": [3, 4, 5],
    }


def test_the_outcome_may_have_a_line_of_its_own():
    lines = [
        {"step": step, name: step + position}
        for step in (1, 2, 3)
        for position, name in enumerate("aby")
    ]
    text = "\n".join(map(json.dumps, lines)).replace("\n", "\nsaving\n", 1)
    result = read_contents(text, stream=True, target="y")
    assert get_expert_values(result) == {"a": [1, 2, 3], "b": [2, 3, 4]} and result.targets == [
        3,
        4,
        5,
    ]


def test_quantiles_are_joined_too():
    cells = [(s, m, q, s + q * len(m)) for s in range(5) for m in ("a", "bb") for q in (0.1, 0.9)]
    text = "step,model,level,value,y\n" + "".join(f"{s},{m},{q},{v},{s}\n" for s, m, q, v in cells)
    flags = ["merge", "--long", "model,value", "--level", "level", "--target", "y"]
    assert (
        run_recexp(*flags, "--stream", stdin=text).stdout == run_recexp(*flags, stdin=text).stdout
    )


def test_an_input_that_ends_in_the_middle_of_a_line_or_is_empty_has_stopped():
    result = read_contents("step,loss\n1,1\n2,2\n", "step,loss\n1,5\n2", "", stream=True)
    assert get_expert_values(result) == {"a": [1, 2], "b": [5, None], "c": [None, None]}


@needs_fifos
def test_a_silent_input_holds_up_the_others_only_so_long(tmp_path):
    for name in "ab":
        os.mkfifo(tmp_path / name)
    merge = start_coprocess("merge", "-q", tmp_path / "a", tmp_path / "b", "--stream", "--wait", 3)
    with merge as session, open(tmp_path / "b", "w") as pipe:  # Nobody ever opens the first.
        print(format_csv(step=range(9), loss=[1] * 9), file=pipe, flush=True)
        assert [session.read_line() for _ in range(10)][-1].endswith(",0.0,1.0\n")


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--wait 3", "--stream"),
        ("--stream --wait soon", "5s"),
        ("--stream --wait -1s", "5s"),
        ("--stream --sort", "--sort"),
        ("--names x,y,z", "--names"),
    ],
)
def test_invalid_flags_are_rejected(flags, word):
    assert word in run_recexp("merge", *flags.split(), stdin="a,b\n1,2\n", status=2).stderr


@needs_fifos
def test_two_processes_one_is_killed_and_the_merge_is_resumed(tmp_path):
    def train(size, pause):
        command = [sys.executable, SAMPLES / "train.py", size, str(pause)]
        return subprocess.Popen(command, stdout=subprocess.PIPE)

    def wait_until(condition):
        deadline = time.monotonic() + TIMEOUT
        while not condition():
            assert (time.monotonic() < deadline and merge.poll() is None) or condition()
            time.sleep(0.02)

    def count_output_rows():
        return picks.read_text().count("\n") - 1 if picks.exists() else 0

    # Under hedge a weight is 0 only while its expert sleeps.
    flags = "--learner hedge --loss-range 0 10 --names small,large --columns val_loss --stream"
    picks = tmp_path / "picks.csv"
    with train("small", 0.04) as small, train("large", 0.08) as large:
        pipes = [process.stdout.fileno() for process in (small, large)]
        command = f"/dev/fd/{pipes[0]} /dev/fd/{pipes[1]} {flags} --state s -o picks.csv -q"
        with subprocess.Popen(
            [RECEXP, "merge", *command.split()], cwd=tmp_path, pass_fds=pipes
        ) as merge:
            try:
                wait_until(lambda: count_output_rows() >= 3)
                small.send_signal(signal.SIGSTOP)  # It must not end, however slow the machine.
                large.kill()
                large.wait()
                before = count_output_rows()
                small.send_signal(signal.SIGCONT)
                wait_until(lambda: count_output_rows() >= min(120, before + 10))
            finally:
                merge.terminate()
                small.kill()
    assert merge.returncode in (0, -signal.SIGTERM)
    first = parse_rows(picks.read_text())
    killed_at = sum(row["w_large"] != "0.0" for row in first)
    assert 3 <= killed_at < len(first) and first[-1]["w_small"] == "1.0"

    # Both start again from their first step. What the state has learned is not answered again.
    train = f"python {SAMPLES / 'train.py'}"
    small, large = f"{train} small 0", f"{train} large 0 | sed -n '1,/^step {killed_at}\\//p'"
    second = parse_rows(
        run_shell(f"recexp merge <({small}) <({large}) {flags} --state s", tmp_path).stdout
    )
    complete = run_shell(
        f"recexp merge <({small}) <({large}) {flags.removesuffix('--stream')}"
    ).stdout
    assert first + second == parse_rows(complete)
