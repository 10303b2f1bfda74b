"""--state: resuming, interruptions, and files that must be rejected."""

import json
import resource
import shutil
import signal
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import CASES, SAMPLES, TIMEOUT, format_csv, parse_rows, run_recexp, start_coprocess

PLUGINS = CASES / "plugins" / "learners.py"
FIXTURES = CASES / "states"


def read_sample(name, count=150):
    header, *lines = (SAMPLES / name).read_text().splitlines(keepends=True)
    return header, lines[:count]


def strip_header(text):
    return text.partition("\n")[2]


def count_saved_rounds(state, header, *flags):
    """Return the round count of `state`, read from a copy so that the file and its lock are
    unchanged.
    """
    copy = shutil.copy(state, f"{state}.copy")
    flags = [*flags, "--state", copy, "-o", "/dev/null", "--summary", "-"]
    return json.loads(run_recexp("merge", *flags, stdin=header).stdout)["rounds"]


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("losses.csv", "--switches 2 --seed 5"),
        ("losses.csv", "--merger two-level --learner adahedge"),
        ("losses.csv", "--merger parallel --learner fixed-share --delay 5"),
        ("losses.csv", "--merger blend --block 7 --delay 2"),
        ("losses.csv", "--merger reset --period 9 --learner last-winner"),
        ("losses.csv", "--tuning paper --loss-range 0 2 --learner hedge"),
        ("losses.csv", "--tuning paper --loss-range 0 2 --merger two-level"),
        ("losses.csv", "--tuning paper --loss-range 0 2 --merger parallel"),
        ("losses.csv", "--copies --horizon 160 --block 10"),
        ("stores.csv", "--target sales --by store --index date --delay 1"),
        ("features.csv", "--target y --learner ridge --merger blend --block 4"),
        ("features.csv", "--target y --learner ogd --merger two-level"),
        ("features.csv", "--target y --learner mean --delay 3"),
        ("features.csv", f"--target y --learner {PLUGINS}:scaled_regression --delay 2"),
        ("labels.csv", "--target label --learner logistic --delay 2"),
        ("labels.csv", "--target label --learner kt"),
        ("labels.csv", "--target label --learner sklearn.naive_bayes:GaussianNB --merger none"),
    ],
)
def test_a_split_run_gives_the_same_bytes(name, flags, tmp_path):
    header, lines = read_sample(name)
    uninterrupted = run_recexp("merge", *flags.split(), stdin=header + "".join(lines)).stdout
    outputs = [
        run_recexp(
            "merge", *flags.split(), "--state", tmp_path / "s", stdin=header + "".join(part)
        ).stdout
        for part in (lines[:1], lines[1:64], lines[64:101], lines[101:])
    ]
    assert "".join(map(strip_header, outputs)) == strip_header(uninterrupted)
    assert [path.name for path in tmp_path.iterdir()] == ["s"]


@pytest.mark.parametrize(
    "case", parse_rows((FIXTURES / "index.csv").read_text()), ids=lambda c: c["state"]
)
def test_states_saved_by_earlier_releases_open_whole(case, tmp_path):
    """Each was saved after the first 100 rows. The files must never be regenerated.

    An adaptive merger learns differently since release 2.0, so its next round is compared with
    row 101 of release 1.2's uninterrupted run, in next_rounds.csv.
    """
    state = shutil.copy(FIXTURES / case["state"], tmp_path)
    header, lines = read_sample(case["input"], 130)
    flags = case["flags"].split()
    resumed = run_recexp("merge", *flags, "--state", state, stdin=header + "".join(lines[100:]))
    uninterrupted = parse_rows(run_recexp("merge", *flags, stdin=header + "".join(lines)).stdout)[
        100:
    ]
    rows = parse_rows(resumed.stdout)
    assert [row["round"] for row in rows] == [row["round"] for row in uninterrupted]
    next_rounds = parse_rows((FIXTURES / "next_rounds.csv").read_text())
    recorded = [row for row in next_rounds if row["state"] == case["state"]]
    for actual, expected in zip(rows, recorded or uninterrupted, strict=False):
        for name in ("loss", "cumulative_loss", "regret"):
            assert float(actual[name]) == pytest.approx(float(expected[name]), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("timing", ["", "--delay 3", "--block 3", "--block 3 --delay 3"])
def test_a_growing_log_with_unknown_targets_gives_the_backtest(timing, tmp_path):
    """Each day the log has three more outcomes, and three rows to forecast."""
    header, lines = read_sample("forecasts.csv", 18)
    flags = ["merge", "--target", "temperature", "--index", "date", *timing.split()]
    backtest = parse_rows(run_recexp(*flags, stdin=header + "".join(lines)).stdout)
    for known in range(0, 18, 3):
        waiting = [line.split(",", 2) for line in lines[known : known + 3]]
        log = header + "".join(lines[:known]) + "".join(f"{a},,{b}" for a, _, b in waiting)
        result = run_recexp(*flags, "--state", tmp_path / "s", stdin=log)
        answers = parse_rows(result.stdout)
        assert answers[:-3] == backtest[max(known - 3, 0) : known]
        assert (f"skipped {known - 3} rows" in result.stderr) == (known > 3)
        for forecast, later in zip(
            answers[-3:] if timing else answers[-3:-2], backtest[known:], strict=False
        ):
            assert all(forecast[name] == later[name] for name in ("round", "prediction", "action"))


def test_a_target_that_never_comes_splits_like_any_row(tmp_path):
    lines = ["1,5,4,7\n", "2,,4,7\n", "3,,4,7\n", "4,7,4,7\n", "5,7,4,7\n", "6,7,4,7\n"]
    flags = ["merge", "--target", "y", "--index", "t", "--delay", 1]
    uninterrupted = run_recexp(*flags, stdin="t,y,a,b\n" + "".join(lines)).stdout
    outputs = [
        run_recexp(*flags, "--state", tmp_path / "s", stdin="t,y,a,b\n" + line) for line in lines
    ]
    assert "".join(strip_header(output.stdout) for output in outputs) == strip_header(uninterrupted)


@pytest.mark.parametrize(
    "steps",
    [
        ("9", "10"),
        ("-2", "1.5"),
        ("day9", "day10"),
        ("31.01.2024", "01.02.2024"),
        ("2024-10-27T02:30:00+02:00", "2024-10-27T02:15:00+01:00"),
        ("1700000000000000001", "1700000000000000002"),
    ],
)
def test_an_index_is_ordered_by_its_parsed_value(steps, tmp_path):
    flags = ["merge", "--index", "t", "--state", tmp_path / "s"]
    run_recexp(*flags, stdin=format_csv(t=steps[:1], a=[1]))
    (row,) = parse_rows(run_recexp(*flags, stdin=format_csv(t=steps, a=[1, 1])).stdout)
    assert (row["t"], row["round"]) == (steps[1], "2")


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_timestamp_column_serves_as_the_index(zone, tmp_path):
    times = pa.array(
        [1_700_000_000_000_000_001, 1_700_000_100_000_000_001], pa.timestamp("ns", zone)
    )
    flags = ["merge", tmp_path / "log.parquet", "--index", "t", "--state", tmp_path / "s"]
    for count in (1, 2):
        pq.write_table(pa.table({"t": times, "a": [1, 1]})[:count], tmp_path / "log.parquet")
        assert [row["round"] for row in parse_rows(run_recexp(*flags).stdout)] == [str(count)]


def test_an_index_that_goes_back_or_is_unclear_is_reported(tmp_path):
    flags, text = ["merge", "--index", "t"], "t,a\n1,1\n3,1\n2,1\n"
    assert "line 4: 't' goes back" in run_recexp(*flags, stdin=text, status=1).stderr
    flags += ["--state", tmp_path / "s"]
    assert "--date-format" in run_recexp(*flags, stdin="t,a\n01/02/2024,1\n", status=1).stderr
    assert not (tmp_path / "s").exists()
    assert "line 4: 't' goes back" in run_recexp(*flags, "--allow", "order", stdin=text).stderr
    assert "cannot be compared" in run_recexp(*flags, stdin="t,a\n2024-01-31,1\n", status=1).stderr


@pytest.mark.parametrize(
    "flags", ["", "--merger blend --delay 2 --switches 1", "--learner adahedge"]
)
def test_columns_are_matched_by_name(flags, tmp_path):
    flags = ["merge", *flags.split(), "--state", tmp_path / "s"]
    run_recexp(*flags, stdin="a,b,c\n" + "1,0,1\n" * 20)
    first, *_, last = parse_rows(run_recexp(*flags, stdin="new,b,a\n" + "0,1,1\n" * 300).stdout)
    assert float(first["w_b"]) > 0.9
    assert float(first["w_c"]) == float(last["w_c"]) == 0
    assert float(last["w_new"]) > 0.9


@pytest.mark.parametrize(
    ("corrupt", "flags", "reason"),
    [
        (lambda data: data[:-9], "", "damaged"),
        (lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:], "", "damaged"),
        (lambda data: b"", "", "damaged"),
        (lambda data: data.replace(b"state 3", b"state 4", 1), "", "later recexp"),
        (lambda data: data, "--merger parallel", "--merger recursive; now --merger parallel"),
        (lambda data: data, "--gains", "no --gains; now --gains"),
        (lambda data: data, f"--learner {PLUGINS}:Cheapest", "--learner ml-poly"),
    ],
)
def test_a_rejected_state_is_unchanged(corrupt, flags, reason, tmp_path):
    state = tmp_path / "s"
    run_recexp("merge", "--state", state, stdin="a,b\n1,2\n")
    state.write_bytes(corrupted := corrupt(state.read_bytes()))
    result = run_recexp("merge", "--state", state, *flags.split(), stdin="a,b\n1,2\n", status=1)
    assert reason in result.stderr
    assert (result.stdout, state.read_bytes()) == ("", corrupted)


def test_a_plugin_that_cannot_be_saved_fails_before_any_row(tmp_path):
    flags = ["--target", "y", "--learner", f"{PLUGINS}:Unsaveable", "--state", tmp_path / "s"]
    result = run_recexp("merge", *flags, stdin="y\n1\n", status=1)
    assert "pickle" in result.stderr
    assert parse_rows(result.stdout) == []


def test_a_live_run_holds_its_state_saves_it_and_survives_kill_9(tmp_path):
    state, output = tmp_path / "s", tmp_path / "out.csv"
    output.write_text("from an earlier run")
    with start_coprocess("merge", "--state", state, "-o", output) as recexp:
        recexp.send_text("a,b\n" + "1,0\n" * 50)
        wait_until(state.exists)
        assert "in use" in run_recexp("merge", "--state", state, stdin="a,b\n", status=1).stderr
        recexp.send_text("1,0\n" * 50)
    assert 50 <= count_saved_rounds(state, "a,b\n") <= len(parse_rows(output.read_text()))
    run_recexp("merge", "--state", state, stdin="a,b\n1,0\n")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_a_run_that_waits_for_input(number, tmp_path):
    with start_coprocess("merge", "--state", tmp_path / "s") as recexp:
        recexp.send_text("a,b\n1,0\n0,1\n")
        for _ in range(3):
            recexp.read_line()
        recexp.process.send_signal(number)
        assert recexp.process.wait(TIMEOUT) == -number
    assert count_saved_rounds(tmp_path / "s", "a,b\n") == 2


def test_a_signal_in_mid_batch_leaves_parquet_and_state_at_the_same_round(tmp_path):
    (tmp_path / "stopper.py").write_text(
        "import os, signal\n"
        "class Stopper:\n"
        "    def predict(self, x): return 0.0\n"
        "    def update(self, x, y):\n"
        "        if y == 40: os.kill(os.getpid(), signal.SIGTERM)\n"
    )
    (tmp_path / "in.csv").write_text(format_csv(y=range(1, 1000)))
    flags = ["--target", "y", "--learner", f"{tmp_path}/stopper.py:Stopper", "--merger", "none"]
    files = [tmp_path / "in.csv", "-o", tmp_path / "o.parquet", "--state", tmp_path / "s"]
    run_recexp("merge", *flags, *files, status=-signal.SIGTERM)
    assert len(pq.read_table(tmp_path / "o.parquet")) == 40
    assert count_saved_rounds(tmp_path / "s", "y\n", *flags) == 40


@pytest.mark.parametrize("output", ["/dev/null", "out.csv"])
def test_a_full_disk_leaves_the_last_state(output, tmp_path):
    """A file size limit fails the write of the state, or of the rows before it."""
    flags = ["merge", SAMPLES / "losses.csv", "--state", tmp_path / "s"]
    run_recexp(*flags)
    saved = (tmp_path / "s").read_bytes()

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))

    result = run_recexp(*flags, "-o", output, status=1, cwd=tmp_path, preexec_fn=fill_disk)
    assert "Cannot write" in result.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"s": saved}


def test_rows_written_to_a_closed_pipe_are_not_saved_as_learned(tmp_path):
    with start_coprocess("merge", "--state", tmp_path / "s") as recexp:
        recexp.process.stdout.close()
        recexp.send_text("a,b\n1,0\n")
        recexp.process.stdin.close()
        assert recexp.process.wait(TIMEOUT) == 0
        assert b"as it was last saved" in recexp.process.stderr.read()
    assert not (tmp_path / "s").exists()
