"""--stream with producers that pause, repeat a line or die."""

import os
import resource
import threading
import time
from contextlib import ExitStack, suppress

import pytest
from reading_support import get_expert_values, join_messages, read_contents, read_paths
from support import parse_column, run_recexp, start_coprocess

from recexp_cli.readers.transforms.stream import open_steps, scheduler, wait

LONG = ("model", "loss")


def read_producers(*scripts, **flags):
    """Stream one pipe per script. A script lists text to write and seconds to sleep."""

    def run_script(descriptor, script):
        with suppress(BrokenPipeError), open(descriptor, "wb", buffering=0) as pipe:
            for action in script:
                pipe.write(action.encode()) if isinstance(action, str) else time.sleep(action)

    with ExitStack() as resources:
        paths = []
        for script in scripts:
            read_end, write_end = os.pipe()
            resources.callback(os.close, read_end)
            threading.Thread(target=run_script, args=(write_end, script), daemon=True).start()
            paths.append(f"/dev/fd/{read_end}")
        if "long" not in flags and len(scripts) > 1:
            flags["names"] = tuple("abc"[: len(scripts)])
        return read_paths(*paths, stream=True, **flags)


def format_steps(steps, value, model=None):
    prefix = f"{model}," if model else ""
    return "".join(f"{step},{prefix}{value}\n" for step in steps)


def test_paused_producer_loses_no_values():
    fast = ["step,loss\n", format_steps(range(300), 9)]
    pause = scheduler.GRACE_SECONDS + 0.5
    slow = ["step,loss\n0,1\n", pause, format_steps(range(1, 300), 1)]
    assert get_expert_values(read_producers(fast, slow)) == {"a": [9] * 300, "b": [1] * 300}


def test_full_buffer_pauses_the_fast_producer(monkeypatch):
    monkeypatch.setattr(open_steps, "MAX_BUFFERED_STEPS", 10)
    counts, add_observation = [], open_steps.OpenSteps.add_observation

    def record_count(steps, observation):
        add_observation(steps, observation)
        counts.append(steps.open_count)

    monkeypatch.setattr(open_steps.OpenSteps, "add_observation", record_count)
    fast = ["step,loss\n", format_steps(range(50), 9)]
    slow = [0.5, "step,loss\n", format_steps(range(50), 1)]
    assert get_expert_values(read_producers(fast, slow)) == {"a": [9] * 50, "b": [1] * 50}
    assert max(counts) == 10


def test_late_starter_with_long_rows_loses_no_values():
    header = "step,model,loss\n"
    early = [header, format_steps(range(5), 1, "a")]
    late = [0.5, header, "0,b,2\n", 0.1, *(f"{s},c,3\n{s + 1},b,2\n" for s in range(4)), "4,c,3\n"]
    expected = {"a": [1] * 5, "b": [2] * 5, "c": [3] * 5}
    assert get_expert_values(read_producers(early, late, long=LONG)) == expected


@pytest.mark.parametrize("columns", [(), ("a", "b", "c")], ids=str)
@pytest.mark.parametrize("is_pipe", [False, True])
def test_rows_grouped_by_model_lose_no_values(is_pipe, columns):
    values = {"a": 1, "b": 2, "c": 3}
    text = "step,model,loss\n" + "".join(format_steps(range(300), v, m) for m, v in values.items())
    flags = {"long": LONG, "columns": columns}
    result = (
        read_producers([text], **flags) if is_pipe else read_contents(text, stream=True, **flags)
    )
    assert get_expert_values(result) == {name: [value] * 300 for name, value in values.items()}


def test_finished_file_is_read_whole():
    text = "step,model,loss\n1,a,1\n1,b,2\n2,a,1\n2,b,2\n2,c,4\n1,c,3\n"
    expected = {"a": [1, 1], "b": [2, 2], "c": [3, 4]}
    assert get_expert_values(read_contents(text, long=LONG, stream=True)) == expected


def test_silent_expert_times_out_on_one_pipe_and_is_awaited_when_it_returns():
    flags = "merge --long model,loss --stream --wait 300ms --pick best --columns a,b"
    with start_coprocess(*flags.split()) as recexp:
        recexp.send_text("step,model,loss\n1,a,1\n1,b,1\n2,a,1\n3,a,1\n")
        lines = [recexp.read_line() for _ in range(4)]
        recexp.send_text("4,b,1\n4,a,1\n5,a,1\n5,b,1\n")
        lines += [recexp.read_line() for _ in range(2)]
        while "silent" not in (message := recexp.read_line(recexp.process.stderr)):
            pass
    assert parse_column("".join(lines), "w_b").tolist() == [0.5, 0, 0, 0.5, 0.5]
    assert "'b' has been silent for 0.3 seconds" in message


def test_single_expert_is_answered_after_the_timeout():
    with start_coprocess("merge", "--long", "model,loss", "--stream", "--wait", "0.1s") as recexp:
        recexp.send_text("step,model,loss\n1,a,1\n2,a,1\n")
        assert parse_column("".join(recexp.read_line() for _ in range(3)), "step").tolist() == [
            1,
            2,
        ]


def run_on_clock(limit, periods):
    """Return the steps in which b has a value, if a and b take `periods` seconds for each."""
    steps = open_steps.OpenSteps(wait.parse_wait(limit), None, lambda message: None)
    for name in "ab":
        steps.add_expert(name)
    steps.start_completing()
    for steps.clock in range(1, 6 * max(periods)):
        for expert, period in enumerate(periods):
            step, remainder = divmod(steps.clock, period)
            if not remainder and step <= 5:
                row = 0, (step,), [(expert, 1.0)], None, (), expert, str, 0
                steps.add_observation(open_steps.Observation(*row))
        steps.apply_timeouts()
    assert len(steps.complete) == 5
    return [step.first.key[0] for step in steps.complete if 1 in step.values]


@pytest.mark.parametrize(
    ("limit", "periods", "expected"),
    [
        ("60s", (600, 610), [1, 2, 3, 4, 5]),  # Silence counts from when a step begins to wait.
        ("60s", (1, 59), [1, 2, 3, 4, 5]),
        ("60s", (600, 720), []),
        (None, (600, 659), [1, 3, 4, 5]),  # The default grows after the first timeout.
        (None, (600, 720), [2, 3, 4, 5]),
    ],
)
def test_timeout_of_a_slow_expert(limit, periods, expected):
    assert run_on_clock(limit, periods) == expected


def test_series_that_an_expert_does_not_cover_is_answered():
    flags = "merge --long model,loss --by shop --stream --wait 200ms --columns a,b --to jsonl"
    with start_coprocess(*flags.split()) as recexp:
        recexp.send_text("step,shop,model,loss\n")
        for step in range(1000):
            recexp.send_text(f"{step},y,a,1\n{step},x,a,1\n{step},x,b,1\n")
            if '"y"' in recexp.read_line():
                return
            time.sleep(0.01)
    pytest.fail("series y got no answer while b was reporting series x")


def test_next_keeps_answering_after_a_repeated_line():
    with start_coprocess("merge", "--next", "--stream", "--columns", "a,b") as recexp:
        recexp.send_text("step=1 a=1 b=0\nstep=2 a=1 b=0\nstep=2 a=1 b=0\nstep=3 a=1 b=0\n")
        assert [recexp.read_line() for _ in range(5)][-1].startswith("3,4,")


@pytest.mark.parametrize("is_pipe", [False, True])
def test_a_thousand_inputs_fit_in_two_gigabytes(is_pipe, tmp_path):
    def limit_memory():
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 4096), limits[1]))
    paths, descriptors = [tmp_path / f"m{index}.csv" for index in range(1000)], []
    with ExitStack() as resources:
        resources.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for path in paths:
            text = "step,loss\n" + format_steps(range(3), 1)
            if is_pipe:
                read_end, write_end = os.pipe()
                resources.callback(os.close, read_end)
                os.write(write_end, text.encode())
                os.close(write_end)
                descriptors.append(read_end)
                path.symlink_to(f"/dev/fd/{read_end}")
            else:
                path.write_text(text)
        options = {"preexec_fn": limit_memory, "pass_fds": descriptors}
        output = run_recexp("merge", *paths, "--stream", **options).stdout
    assert parse_column(output, "w_m999") == pytest.approx([0.001] * 3)


TRACEBACK = """Traceback (most recent call last):
  File "train.py", line 12, in <module>
    report(step=3, loss=99)
    ~~~~~~^^^^^^^^^^^^^^^^^
torch.OutOfMemoryError: step 3, loss: 99
"""
FIRST_ROWS = {
    "csv": "step,loss\n1,5\n2,5\n",
    "printed": "step=1 loss=5\nstep=2 loss=5\n",
    "jsonl": '{"step": 1, "loss": 5}\n{"step": 2, "loss": 5}\n',
}
HALF_LINES = {"csv": "3,9.3e", "printed": "step=3 loss=0.", "jsonl": '{"step": 3, "loss": 0'}
LAST_WORDS = {
    "traceback": TRACEBACK,
    "ranks": "".join(f"[rank0]: {line}" for line in TRACEBACK.splitlines(keepends=True)),
    "panic": "thread 'main' panicked at src/main.rs:2:5:\nout of memory, aborting\n",
    "prose": "loading the data\n",
    "word": "Killed\n",
}
HEALTHY = [0.1, "".join(f"step={step} loss=1\n" for step in range(1, 5))]


@pytest.mark.parametrize("text_format", FIRST_ROWS)
@pytest.mark.parametrize("ending", [*LAST_WORDS, "half line", "half line and traceback"])
def test_producer_that_dies_sleeps(ending, text_format):
    last_words = LAST_WORDS.get(ending) or HALF_LINES[text_format] + TRACEBACK * ("and" in ending)
    result = read_producers(HEALTHY, [FIRST_ROWS[text_format], last_words], columns=("loss",))
    assert get_expert_values(result) == {"a": [1] * 4, "b": [5, 5, None, None]}


@pytest.mark.parametrize("columns", [(), ("loss",)], ids=str)
@pytest.mark.parametrize("text", [*LAST_WORDS.values(), "step,lo", "starting\n" + TRACEBACK])
def test_producer_that_dies_before_its_first_row_sleeps(text, columns):
    result = read_producers(HEALTHY, [text], columns=columns)
    assert get_expert_values(result) == {"a": [1] * 4, "b": [None] * 4}
    assert any(getattr(message, "code", "") == "ignored-rows" for message in result.notes)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("step,cost\n1,5\n", "no column 'loss'"), ("step,loss\n1,5\n9,5\n9,6\n", "second value")],
)
def test_invalid_rows_of_a_healthy_producer_are_still_an_error(text, expected):
    assert expected in read_producers(HEALTHY, [text], columns=("loss",)).error


def test_only_a_pipe_drops_its_unterminated_line():
    text = "step,a,b\n1,1,25\n2,1,2"
    assert get_expert_values(read_contents(text, stream=True))["b"] == [25, 2]
    result = read_producers([text])
    assert get_expert_values(result)["b"] == [25] and "'2,1,2'" in join_messages(result)
    assert get_expert_values(read_producers(['{"a": 1, "b": 2}']))["b"] == [2]


@pytest.mark.parametrize(("target", "is_valid"), [("0.10000000149", True), ("0.2", False)])
def test_targets_are_compared_as_in_a_bulk_pivot(target, is_valid):
    text, flags = f"step,model,loss,y\n1,a,1,0.1\n1,b,2,{target}\n", {"long": LONG, "target": "y"}
    streamed, bulk = read_contents(text, stream=True, **flags), read_contents(text, **flags)
    assert (streamed.targets, streamed.error) == (bulk.targets, bulk.error)
    assert bool(streamed.error) != is_valid


@pytest.mark.parametrize(
    ("limit", "row", "flags"),
    [
        ("MAX_EXPERTS", "{0},x,m{0},1", {}),
        ("MAX_NAME_LENGTH", "{0},x,{0:0{0}},1", {}),
        ("MAX_SERIES", "1,s{0},a,1", {"by": ("shop",)}),
        ("MAX_OPEN_STEPS", "{0},x,a,1", {"columns": ("a", "b")}),
    ],
)
def test_limits_are_named(limit, row, flags, monkeypatch):
    monkeypatch.setattr(open_steps, limit, 7)
    for row_count in (7, 8):
        text = "step,shop,model,loss\n" + "".join(
            row.format(n + 1) + "\n" for n in range(row_count)
        )
        error = read_producers([text], long=LONG, index="step", **flags).error
        assert ("limit" in error and " 7" in error) if row_count == 8 else not error


def test_long_file_in_step_order_is_not_held_in_memory(monkeypatch):
    monkeypatch.setattr(open_steps, "MAX_BUFFERED_STEPS", 5)
    monkeypatch.setattr(open_steps, "MAX_OPEN_STEPS", 7)
    text = "step,model,loss\n" + "".join(f"{step},a,1\n{step},b,2\n" for step in range(20))
    assert get_expert_values(read_contents(text, long=LONG, stream=True))["b"] == [2] * 20
