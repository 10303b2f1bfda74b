"""One file for each run: its step, its metric, its reruns, and the messages about them."""

import json

import numpy as np
import pytest
from reading_support import get_expert_values, join_messages, read_contents, read_with_all_parsers
from support import run_recexp

from recexp_cli.readers.integrations.reruns import find_superseded_values


def format_csv(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])


def format_json_lines(*rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def test_a_pipe_is_joined_on_the_column_that_counts_up(tmp_path):
    (tmp_path / "a.csv").write_text(format_csv(["k", "x"], [(10 * n, 1) for n in range(1, 9)]))
    piped = format_csv(["k", "x"], [(20 * n, 2) for n in range(1, 9)])
    result = run_recexp("merge", tmp_path / "a.csv", "-", "--columns", "x", stdin=piped)
    assert "inferred --index k" in result.stderr and len(result.stdout.splitlines()) == 1 + 12


def test_a_step_of_unknown_name_is_no_metric():
    result = read_contents(
        *(format_csv(["n_seen", "x"], [(8 * index, x) for index in range(5)]) for x in (1, 2))
    )
    assert get_expert_values(result) == {"a": [1] * 5, "b": [2] * 5} and list(result.labels) == [
        "n_seen"
    ]


def test_a_clock_is_no_step():
    logs = [
        format_csv(
            ["r", "t"], [(index % 3, index * interval + index**2 / 97) for index in range(9)]
        )
        for interval in (1.1, 1.7)
    ]
    result = read_contents(*logs, columns=("r",))
    assert len(result.values) == 9 and not result.labels


def test_a_long_table_is_joined_on_the_column_that_counts_up():
    rows = [
        (name, index * interval, index)
        for name, interval in (("p", 10), ("q", 20))
        for index in range(1, 4)
    ]
    result = read_contents(format_csv(["run", "frame", "x"], rows), long=("run", "x"))
    assert get_expert_values(result) == {"p": [1, 2, 3, None, None], "q": [None, 1, None, 2, 3]}


@pytest.mark.parametrize(
    "flags", [{}, {"columns": ("loss",)}, {"columns": ("loss",), "index": "it"}]
)
@pytest.mark.parametrize(
    "settings", [{}, {"optimizer": "sgd", "width": 3}, {"loss": "mse", "lr": 0.1}]
)
def test_a_first_line_of_settings(flags, settings):
    logs = [
        format_json_lines(
            settings, *({"it": index, "loss": index} for index in range(0, 9, interval))
        )
        for interval in (2, 1)
    ]
    result = read_contents(*logs, **flags)
    assert (
        result.values[:3] == [[0, 0], [None, 1], [2, 2]]
        and join_messages(result).count("settings") == 1
    )


def test_settings_above_one_table():
    log = format_json_lines(
        {"seed": 1, "data": "x"}, *({"step": index, "a": 1, "b": 2} for index in range(3))
    )
    assert read_with_all_parsers(log).values == [[1, 2]] * 3


def test_a_step_that_stands_only_beside_the_metric():
    start, end = {"event": "start"}, {"event": "end", "loss": 9}
    logs = [
        format_json_lines(
            start, *({"event": "log", "step": index, "loss": index} for index in steps), end
        )
        for steps in ([1, 2], [2])
    ]
    result = read_contents(*logs, columns=("loss",))
    assert result.values == [[1, None], [2, 2]] and "a, b that have no step" in join_messages(
        result
    )


def test_each_cause_is_reported_once():
    late = {f"part{number}": 0.5 for number in range(20)}
    log = format_json_lines(
        {"step": 0, "loss": 1}, {"step": 1, "loss": 1} | late, {"step": 2, "loss": np.nan}
    )
    result = read_contents(log, log, log, columns=("loss",))
    assert len(result.notes) == 3 and "a, b, c diverged" in join_messages(result)
    assert join_messages(read_contents(log, columns=("loss",))).count("new key") == 1
    printed = ("saving\n" * count + "step=1 loss=2\nstep=2 loss=1\n" for count in (2, 3))
    assert join_messages(read_contents(*printed, columns=("loss",))).count("no values") == 1


@pytest.mark.parametrize("step", [["epoch"], ["k"], []])
def test_files_of_several_metrics_are_runs(step):
    log = format_csv(
        [*step, "p", "q"],
        [[index] * len(step) + [1 / (index + 1), 2 + index % 2] for index in range(12)],
    )
    assert "several metrics: p, q" in read_contents(log, log).error
    assert len(read_contents(log, log, stack=True).values) == 24


def test_files_of_several_experts_are_concatenated():
    generator = np.random.default_rng(0)

    def log(start):
        return format_csv(
            ["step", "u", "v"], [(start + n, *generator.random(2)) for n in range(12)]
        )

    for start in (0, 12):
        assert len(read_contents(log(0), log(start)).values) == 24


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([0, 1, 2, 3, 4, 0, 1], [0, 1]),
        ([0, 1, 2, 3, 4, 5, 2, 3], [0, 1, 2, 3]),
        ([10, 20, 30, 40, 50, 25, 50], [25, 50]),
        ([0, 1, 2, 3, 4, 5, 3, 4, 5, 6, 1, 2], [0, 1, 2]),
        ([0, 1, 2, 3, 1, 4], [0, 1, 2, 3, 1, 4]),
        ([5, 6, 7, 8, 1, 2, 3, 4], [5, 6, 7, 8, 1, 2, 3, 4]),
        ([6, 1, 5, 2, 4, 3], [6, 1, 5, 2, 4, 3]),
    ],
    ids=["again", "resumed", "coarser", "twice", "correction", "halves", "shuffled"],
)
def test_what_a_later_attempt_leaves(steps, expected):
    steps = np.array(steps, float)
    assert steps[~find_superseded_values(steps)].tolist() == expected


def test_a_rerun_in_one_file_loses_the_old_tail():
    again = [*((index, 0.1) for index in range(9)), (9, "nan"), (0, 5), (1, 5)]
    other = [(0, 2), (1, 2)]
    logs = [format_csv(["epoch", "x"], rows) for rows in (again, other)]
    rows = [(name, *row) for name, run_rows in (("a", again), ("b", other)) for row in run_rows]
    long = format_csv(["run", "epoch", "x"], rows)
    assert "--duplicates" in read_contents(*logs).error
    for result in (
        read_contents(*logs, duplicates="last"),
        read_contents(long, long=("run", "x"), duplicates="last"),
    ):
        assert (
            get_expert_values(result) == {"a": [5, 5], "b": [2, 2]} and not result.schema.diverged
        )
        assert "a went back" in join_messages(result)


@pytest.mark.parametrize(
    "lines", [('step,x,y\n1,1,"a"\n', '2,1,"b'), ('{"step":1,"x":1}\n', '{"st')]
)
def test_a_run_that_was_killed_in_the_middle_of_a_line(lines):
    complete, cut = lines
    result = read_contents(complete, complete + cut, columns=("x",))
    assert result.values == [[1, 1]] and "last line of b" in join_messages(result)
    assert "line" in read_contents(complete, complete + cut + "\n", columns=("x",)).error


@pytest.mark.parametrize("flags", [[], ["--stream"]])
def test_tools_that_name_the_step_differently_are_joined(tmp_path, flags):
    (tmp_path / "a.log").write_text("".join(f"Iteration:{n}, error : 0.{n}\n" for n in (1, 2, 3)))
    (tmp_path / "b.log").write_text("".join(f"[10:00:0{n}] [{n}]\terr:0.{n}5\n" for n in range(4)))
    result = run_recexp("merge", "a.log", "b.log", *flags, cwd=tmp_path)
    assert "check that they count alike" in result.stderr
    rows = [line.split(",") for line in result.stdout.splitlines()]
    losses = {row[0]: float(row[rows[0].index("loss")]) for row in rows[1:]}
    assert list(losses) == ["0", "1", "2", "3"] and losses["0"] == 0.05
    assert 0.3 <= losses["3"] <= 0.35
    error = run_recexp(
        "merge", "a.log", "b.log", "--index", "Iteration", cwd=tmp_path, status=1
    ).stderr
    assert "no line has 'Iteration'. It prints err, round." in error


def test_steps_that_begin_apart_are_not_joined(tmp_path):
    (tmp_path / "a.csv").write_text("step,loss\n500,1\n1000,0\n")
    (tmp_path / "b.csv").write_text("epoch,loss\n1,1\n2,0\n")
    assert "in common" in run_recexp("merge", "a.csv", "b.csv", cwd=tmp_path, status=1).stderr
    (tmp_path / "a.csv").write_text("step,epoch,loss\n500,1,1\n1000,2,0\n")
    assert "inferred --index epoch" in run_recexp("merge", "a.csv", "b.csv", cwd=tmp_path).stderr
    run_recexp("merge", "a.csv", "b.csv", "--index", "epoch", cwd=tmp_path)
