"""Many series, saved states, long tables, times and `evaluate`, all from Parquet to Parquet."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from bench import Bench, Job
from inputs import write_forecasts, write_long, write_series
from measuring import RECEXP, Command, Cost, measure_process

ROUNDS_IN_A_SERIES = 20


def time_many_series(bench: Bench) -> Iterator[Job]:
    series = bench.scale_count(100_000)
    source = bench.generate_input(write_series, "parquet", ROUNDS_IN_A_SERIES, series)
    rows = ROUNDS_IN_A_SERIES * series
    title = f"{rows:,} rows of 5 experts in {series:,} interleaved series, against one series"
    many, single = (
        bench.build_merge_command(source, "--by", "id"),
        bench.build_merge_command(source, "--drop", "id"),
    )
    yield Job(title, many, single, 2, 800, grows=True)


def time_saved_state(bench: Bench) -> Iterator[Job]:
    series, state = bench.scale_count(100_000), bench.get_output_path(".state")
    past, today = (
        bench.build_merge_command(
            bench.generate_input(write_series, "parquet", rounds, series), "--by", "id"
        )
        for rounds in (ROUNDS_IN_A_SERIES, 1)
    )
    saved: dict[str, Path] = {}

    def save_state(recexp: str) -> Path:
        if recexp not in saved:
            path = bench.directory / f"{series}-{len(saved)}.state"
            measure_process([recexp, *past[1:], "--state", str(path)])
            saved[recexp] = path
        return saved[recexp]

    def build_resume_command(command: Command) -> Cost:
        if state in command:
            shutil.copy(save_state(command[0]), state)
        return measure_process(command)

    size = save_state(RECEXP).stat().st_size / 1e6
    title = f"Playing {series:,} series and saving them in {size:,.1f} MB, against only playing"
    yield Job(title, [*past, "--state", state], past, grows=True)
    title = "Loading them, playing a row of each and saving, against those rows with no state"
    yield Job(title, [*today, "--state", state], today, measure=build_resume_command, grows=True)


def time_long_table(bench: Bench) -> Iterator[Job]:
    rounds = bench.scale_count(1_000_000)
    wide = bench.generate_losses(rounds, 10)
    source = bench.generate_input(write_long, "parquet", wide)
    long = bench.build_merge_command(source, "--long", "model,loss", "--index", "step")
    title = f"{10 * rounds:,} values with `--long`, against the same table wide"
    yield Job(title, long, bench.build_merge_command(wide), 2, 600, grows=True)


def time_evaluation(bench: Bench) -> Iterator[Job]:
    rounds = bench.scale_count(1_000_000)
    source = bench.generate_losses(rounds, 10)
    title = f"`evaluate --json` on {rounds:,} rounds of 10 experts, against one `merge`"
    yield Job(
        title,
        [RECEXP, "evaluate", source, "--json"],
        bench.build_merge_command(source),
        8,
        600,
        grows=True,
    )


def time_auto(bench: Bench) -> Iterator[Job]:
    rounds = bench.scale_count(1_000_000)
    source = bench.generate_input(write_forecasts, "parquet", rounds, "y", "forecasts")
    title = f"`--merger auto` on {rounds:,} rounds of 10 forecasts, against the default on losses"
    command = bench.build_merge_command(source, "--target", "y", "--merger", "auto")
    yield Job(
        title, command, bench.build_merge_command(bench.generate_losses(rounds, 10)), 6, grows=True
    )


def time_time_columns(bench: Bench) -> Iterator[Job]:
    rounds = bench.scale_count(1_000_000)

    def table(*columns: str) -> str:
        return bench.generate_input(write_forecasts, "parquet", rounds, "time", *columns)

    def merge(source: str, *flags: str) -> Command:
        return bench.build_merge_command(source, "--target", "y", "--index", "time", *flags)

    joined = merge(table("forecasts"), "--actuals", table("y"))
    title = f"{rounds:,} rounds of 10 forecasts with `--actuals`, against the same in one table"
    yield Job(title, joined, merge(table("y", "forecasts")), 2, grows=True)
    source = table("made", "y", "forecasts")
    issued, plain = (
        merge(source, "--issued", "made"),
        merge(source, "--keep", "made", "--no-issued"),
    )
    title = "The same with `--issued`, each 14 rounds ahead, against no issue times"
    yield Job(title, issued, plain, 2, grows=True)


SHAPES = {
    "series": time_many_series,
    "state": time_saved_state,
    "long": time_long_table,
    "evaluate": time_evaluation,
    "auto": time_auto,
    "times": time_time_columns,
}
