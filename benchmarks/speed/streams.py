"""One stream: text in bulk, start-up, a live pipe, and many rounds or experts."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from arriving import time_complete_step, time_many_lines, time_printed_lines
from bench import Bench, Job
from measuring import RECEXP, build_script_command, measure_round_trip
from programs import copy_with_polars, copy_with_pyarrow, echo_lines

MAX_MEGABYTES = 400


def time_csv_to_csv(bench: Bench) -> Iterator[Job]:
    rounds = bench.scale_count(1_000_000)
    source = bench.generate_losses(rounds, 10, "csv")
    copy = build_script_command(copy_with_pyarrow, source, bench.get_output_path(".csv"))
    title = f"{rounds:,} rounds of 10 experts, CSV to CSV, against pyarrow alone"
    yield Job(
        title, bench.build_merge_command(source), copy, 1.25, repeats=7, fastest=True, grows=True
    )
    copy = build_script_command(copy_with_polars, source, bench.get_output_path(".csv"))
    yield Job(
        "The same, against Polars alone",
        bench.build_merge_command(source),
        copy,
        repeats=7,
        fastest=True,
    )


def time_start_up(bench: Bench) -> Iterator[Job]:
    merge = [RECEXP, "merge", bench.generate_losses(10, 10, "csv"), "-q"]
    imports = [sys.executable, "-c", "import click, numpy, pyarrow.csv"]
    title = "Start-up on ten rows, against importing click, numpy and pyarrow.csv"
    yield Job(title, merge, imports, 1.3, repeats=25)


def time_open_pipe(bench: Bench) -> Iterator[Job]:
    lines = (
        Path(bench.generate_losses(bench.scale_count(5000), 10, "csv"))
        .read_bytes()
        .splitlines(keepends=True)
    )
    title = "A row in and its answer out on an open pipe, against an echo"
    commands = [RECEXP, "merge", "-q"], build_script_command(echo_lines)
    yield Job(
        title, *commands, max_seconds=200e-6, measure=partial(measure_round_trip, lines=lines)
    )


def time_long_stream(bench: Bench) -> Iterator[Job]:
    rounds = bench.scale_count(1_000_000)
    long, short = (
        bench.build_merge_command(bench.generate_losses(count, 10))
        for count in (10 * rounds, rounds)
    )
    title = f"{10 * rounds:,} rounds against {rounds:,}, Parquet to Parquet"
    yield Job(title, long, short, 13, MAX_MEGABYTES, max_memory_ratio=1.2, repeats=1)


def time_many_experts(bench: Bench) -> Iterator[Job]:
    # Both tables have as many cells, so that start-up does not flatter the ratio.
    rounds = bench.scale_count(20_000)
    for name in ("CSV", "Parquet"):
        wide = bench.build_merge_command(bench.generate_losses(rounds, 1000, name.lower()))
        narrow = bench.build_merge_command(bench.generate_losses(10 * rounds, 100, name.lower()))
        title = f"1,000 experts against 100, {name} to {name}: time a round"
        yield Job(title, wide, narrow, 12, MAX_MEGABYTES, rounds=(rounds, 10 * rounds))


STREAMS = {
    "csv": time_csv_to_csv,
    "start-up": time_start_up,
    "pipe": time_open_pipe,
    "step": time_complete_step,
    "stream": time_many_lines,
    "printed": time_printed_lines,
    "rounds": time_long_stream,
    "experts": time_many_experts,
}
