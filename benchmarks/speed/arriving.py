"""Values that arrive on a pipe: --stream, and printed lines."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from bench import Bench, Job
from inputs import write_lines
from measuring import RECEXP, Command, Cost, measure_round_trip

MERGE = [RECEXP, "merge", "-q"]
STREAM = [*MERGE, "--stream", "--long", "model,loss"]


def _build_pipeline(path: str, command: Command) -> Command:
    return ["sh", "-c", f"cat {shlex.quote(path)} | {shlex.join(command)}"]


def time_complete_step(bench: Bench) -> Iterator[Job]:
    path = bench.generate_input(write_lines, "csv", bench.scale_count(5000))
    header, *lines = Path(path).read_bytes().splitlines(keepends=True)
    steps = [lines[start : start + 10] for start in range(0, len(lines), 10)]
    names = [line.split(b",")[1] for line in steps[0]]
    long = [header, *map(b"".join, steps)]
    wide = [[b"step", *names]]
    wide += (
        [b"%d" % n, *(line.split(b",")[2].strip() for line in step)] for n, step in enumerate(steps)
    )

    def measure(command: Command) -> Cost:
        rows = long if "--stream" in command else [b",".join(row) + b"\n" for row in wide]
        return measure_round_trip(command, rows)

    title = "A step of ten long rows answered with `--stream`, against one wide row"
    yield Job(
        title,
        [*STREAM, "--columns", b",".join(names).decode()],
        MERGE,
        2,
        measure=measure,
        repeats=5,
    )


def time_many_lines(bench: Bench) -> Iterator[Job]:
    steps = bench.scale_count(100_000)
    long, short = (
        _build_pipeline(bench.generate_input(write_lines, "csv", n), STREAM)
        for n in (10 * steps, steps)
    )
    title = f"{100 * steps:,} long rows through `--stream`, against {10 * steps:,}"
    yield Job(title, long, short, max_memory_ratio=1.2, repeats=1)


def time_printed_lines(bench: Bench) -> Iterator[Job]:
    steps = bench.scale_count(500_000)
    printed, json = (
        _build_pipeline(bench.generate_input(write_lines, end, steps), MERGE)
        for end in ("log", "jsonl")
    )
    yield Job(
        f"{steps:,} printed lines of 10 experts on a pipe, against JSON Lines", printed, json, 2
    )
