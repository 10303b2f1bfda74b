"""`recexp merge` as a Unix tool: pipes, files, terminals and failures."""

import io
import json
import os
import pty
import signal
import subprocess

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from support import (
    RECEXP,
    SAMPLES,
    format_csv,
    parse_column,
    parse_rows,
    run_recexp,
    run_shell,
    start_coprocess,
)

LOSSES = SAMPLES / "losses.csv"


def test_the_columns_are_the_documented_ones():
    header = run_recexp("merge", "--switches", 1, stdin="when,a,b\nmon,1,2\n").stdout.splitlines()[
        0
    ]
    assert header == (
        "when,round,action,action_loss,loss,cumulative_loss,regret,switching_regret,w_a,w_b"
    )
    forecasts = run_recexp("merge", "--target", "y", "--weights", "none", stdin="y,a,b\n1,1,2\n")
    assert forecasts.stdout.startswith(
        "round,action,action_loss,prediction,loss,cumulative_loss,regret\n"
    )


def test_open_pipe_is_unbuffered_and_matches_file_output():
    header, *lines = LOSSES.read_text().splitlines(keepends=True)
    with start_coprocess("merge") as recexp:
        recexp.send_text(header + lines[0])
        answers = [recexp.read_line(), recexp.read_line()]
        for line in lines[1:]:
            recexp.send_text(line)
            answers.append(recexp.read_line())
    assert "".join(answers) == run_recexp("merge", LOSSES).stdout
    assert "".join(answers) == run_recexp("merge", stdin=LOSSES.read_text()).stdout


def test_a_long_file_gives_the_same_bytes_as_a_pipe(tmp_path):
    run_shell("recexp simulate --rounds 120000 -o long.csv", tmp_path)
    run_shell("cmp <(recexp merge long.csv) <(cat long.csv | recexp merge)", tmp_path)
    assert run_shell("recexp merge long.csv | wc -l", tmp_path).stdout.strip() == "120001"


def test_closed_output_pipe_is_not_an_error():
    process = run_shell("recexp simulate --rounds 3000000 | recexp merge -q | head -n 2")
    assert len(process.stdout.splitlines()) == 2
    assert process.stderr == ""


def test_parquet_goes_in_and_out_through_pipes():
    sent = io.BytesIO()
    pq.write_table(pyarrow.csv.read_csv(LOSSES), sent)
    assert run_recexp("merge", stdin=sent.getvalue()).stdout == run_recexp("merge", LOSSES).stdout
    written = run_recexp("merge", LOSSES, "--to", "parquet").stdout.encode(errors="surrogateescape")
    table = pq.read_table(pa.BufferReader(written))
    assert (
        table["loss"].to_pylist()
        == parse_column(run_recexp("merge", LOSSES).stdout, "loss").tolist()
    )


def test_next_announces_each_decision_before_its_losses():
    losses = np.random.default_rng(0).random((30, 2))
    expected = parse_rows(
        run_recexp("merge", stdin=format_csv(a=losses[:, 0], b=losses[:, 1])).stdout
    )
    with start_coprocess("merge", "--next") as recexp:
        recexp.send_text("a,b\n")
        text = recexp.read_line() + recexp.read_line()
        for a, b in losses:
            recexp.send_text(f"{a},{b}\n")
            text += recexp.read_line()
    actual = parse_rows(text)
    assert actual[0]["loss"] == ""
    for announced, settled, row in zip(actual, actual[1:], expected, strict=False):
        assert all(announced[name] == row[name] for name in ("round", "action", "w_a", "w_b"))
        assert all(settled[name] == row[name] for name in ("action_loss", "loss", "regret"))
    assert actual[-1]["round"] == "31"


def test_a_header_alone_gives_a_header():
    assert run_recexp("merge", stdin="a,b\n").stdout.count("\n") == 1


def test_empty_rows_are_skipped_and_counted(tmp_path):
    process = run_recexp(
        "merge", "--summary", tmp_path / "s.json", stdin="t,a,b\nx,1,2\ny,,NA\nz,,3\n"
    )
    assert [(row["t"], row["round"]) for row in parse_rows(process.stdout)] == [
        ("x", "1"),
        ("z", "2"),
    ]
    assert "skipped 1 row" in process.stderr
    summary = json.loads((tmp_path / "s.json").read_text())
    assert (summary["rounds"], summary["skipped_empty"]) == (2, 1)
    assert (summary["cumulative_loss"], summary["mean_loss"]) == (4.5, 2.25)
    assert (summary["regret"], summary["best_expert"]) == (0.5, "a")
    assert sum(summary["next_weights"].values()) == pytest.approx(1)


def test_the_summary_shows_with_an_output_file_and_not_when_quiet(tmp_path):
    assert "uniform mix" in run_recexp("merge", LOSSES, "-o", tmp_path / "o.csv").stderr
    assert "uniform mix" not in run_recexp("merge", LOSSES).stderr
    assert run_recexp("merge", LOSSES, "-q", "-o", tmp_path / "o.csv").stderr == ""


def test_a_label_named_like_an_output_column_is_renamed():
    (row,) = parse_rows(run_recexp("merge", stdin="round,a,b\n7,1,2\n").stdout)
    assert (row["input_round"], row["round"]) == ("7", "1")


def test_with_no_command_the_help_is_a_usage_error():
    process = run_recexp(status=2)
    assert (process.stdout, process.stderr) == ("", run_recexp("--help").stdout)


def test_a_misspelt_command_gets_a_suggestion():
    assert "Did you mean 'merge'?" in run_recexp("merg", status=2).stderr


def test_with_no_input_a_terminal_gets_the_help():
    keyboard, terminal = pty.openpty()
    process = subprocess.run([RECEXP, "merge"], stdin=terminal, capture_output=True, timeout=60)
    os.close(keyboard), os.close(terminal)
    assert process.returncode == 2
    assert b"Examples" in process.stderr


def test_a_long_run_shows_progress_on_a_terminal():
    screen, terminal = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": terminal}
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([RECEXP, "merge"], bufsize=0, env=environment, **pipes) as process:
        os.close(terminal)
        os.set_blocking(screen, False)
        displayed = b""
        process.stdin.write(b"a,b\n")
        for _ in range(200_000):
            process.stdin.write(b"1,2\n" * 1000)
            with open(screen, "rb", buffering=0, closefd=False) as reader:
                displayed += reader.read(65536) or b""
            if b" rows" in displayed:
                break
        process.kill()
    os.close(screen)
    assert b"Merging" in displayed


@pytest.mark.parametrize(
    ("flags", "text", "words", "written"),
    [
        ("", "a,b\n1,2\n3,oops\n", "line 3|b|oops", 1),
        ("--tuning paper", "a,b\n1,0\n0,7\n", "line 3|b|7|--loss-range|--tuning adaptive", 1),
        ("--learner hedge", "a,b\n-1,0\n", "line 2|a|--loss-range", 0),
        ("--horizon 2", "a,b\n1,0\n0,1\n1,1\n", "line 4|--horizon 2", 2),
        ("--target y --loss percentage", "y,a\n1,1\n0,1\n", "line 3|column y|zero", 1),
        ("--target y --loss log", "y,a\n1,1\n0,1.5\n", "line 3|column a|1.5", 1),
        ("--target y --loss log", "y,a\n2,1\n", "line 2|column y", 0),
        ("--target y --loss zero-one", "y,a\n0.5,1\n", "line 2|column y|whole", 0),
        ("--copies --horizon 8", "a,b\n1,1\n", "4 columns|recexp schedule", 0),
    ],
)
def test_invalid_row_is_reported_after_valid_rows_are_written(
    flags, text, words, written, tmp_path
):
    process = run_recexp("merge", "-q", *flags.split(), stdin=text, status=1)
    assert all(word in process.stderr for word in words.split("|"))
    assert process.stderr.count("\n") == 1
    assert len(parse_rows(process.stdout)) == written
    (tmp_path / "old.csv").write_text("precious")
    run_recexp("merge", *flags.split(), "-o", tmp_path / "old.csv", stdin=text, status=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--merger reset", "--period"),
        ("--period 4", "--merger reset"),
        ("--merger blend --tuning paper", "adaptive"),
        ("--loss absolute", "--target"),
        ("--loss pinball:2 --target linear", "quantile"),
        ("--loss-range 0 5", "--tuning paper"),
        ("--tuning paper --loss-range 1 0", "LO < HI"),
        ("--gains --target linear", "--gains"),
        ("--next --target linear", "empty"),
        ("--next --by step", "--by"),
        ("--copies", "--horizon"),
        ("--copies --horizon 8 --learner hedge", "--learner"),
        ("--learner ridge", "--target"),
        ("--learner rigde", "did you mean ridge"),
        ("--learner ridge --target linear --switches 2", "--switches"),
        ("--learner ridge --target linear --param rate=1", "penalty"),
        ("--param rate=1", "no parameters"),
        ("--block 0", "--block"),
        ("--delay -1", "--delay"),
        ("--summary -", "-o"),
        (f"-o {LOSSES}", "an input"),
    ],
)
def test_invalid_flags_are_rejected(flags, word):
    process = run_recexp("merge", LOSSES, *flags.split(), status=2)
    assert word in process.stderr
    assert process.stdout == ""


def test_a_traceback_needs_debug():
    assert "Traceback" not in run_recexp("merge", "absent.csv", status=1).stderr
    assert "Traceback" in run_recexp("merge", "absent.csv", "--debug", status=1).stderr


@pytest.mark.parametrize("command", ["", "merge", "evaluate", "simulate", "schedule", "learners"])
def test_help_fits_80_columns(command):
    text = run_recexp(*command.split(), "--help", env=os.environ | {"COLUMNS": "80"}).stdout
    assert 40 < max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize("command", ["merge", "evaluate", "inspect"])
def test_short_help_fits_two_screens(command):
    environment = os.environ | {"COLUMNS": "80"}
    short, full = (run_recexp(command, flag, env=environment).stdout for flag in ("-h", "--help"))
    assert len(short.splitlines()) <= 48 and f"recexp {command} --help" in short
    assert "--target COL" in short and "--encoding" not in short and "--encoding" in full


def test_the_shell_completes_flags():
    words = {"_RECEXP_COMPLETE": "bash_complete", "COMP_WORDS": "recexp merge --mer"}
    assert "--merger" in run_recexp(env=os.environ | words | {"COMP_CWORD": "2"}).stdout


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_ignored_signal_stays_ignored(signal_number):
    previous_handler = signal.signal(signal_number, signal.SIG_IGN)
    try:
        with start_coprocess("merge", "--next") as recexp:
            recexp.send_text("a,b\n")
            recexp.read_line(), recexp.read_line()
            recexp.process.send_signal(signal_number)
            for expected_round in "23":
                recexp.send_text("1,0\n")
                assert recexp.read_line().startswith(expected_round)
    finally:
        signal.signal(signal_number, previous_handler)
