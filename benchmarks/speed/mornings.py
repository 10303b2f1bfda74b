"""The morning job: 5,000 products, 7 horizons and 5 models, with a state and a history."""

import os
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bench import Bench, Job
from measuring import RECEXP, Command, Cost, build_script_command, measure_process

TABLE = "--target y --by sku,horizon --index date --issued made --interval 90"
FLAGS = f"{TABLE} --merger auto -q"
timed_job = partial(Job, processor_time=True)


def write_mornings(directory: str, products: int, days: int) -> None:
    """Each day's forecasts and actuals, and the last day's forecasts with an empty target."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import parquet

    random = np.random.default_rng(0)
    dates = (np.datetime64("2026-01-01") + np.arange(days + 7)).astype(str)
    names, level = (
        np.char.add("s", np.arange(products).astype(str)),
        random.uniform(20, 500, products),
    )
    horizon = np.tile(np.arange(1, 8), products)
    for day in range(days):
        table = {"made": dates[day + 0 * horizon], "sku": names.repeat(7), "horizon": horizon}
        table["date"] = dates[day + horizon]
        for model in range(5):
            errors = random.normal(1 + 0.03 * model, 0.05, len(horizon))
            table[f"m{model}"] = (level.repeat(7) * errors).round(2)
        y = (level * random.normal(1, 0.1, products)).round(1)
        actuals = {"sku": names, "date": dates[[day] * products], "y": y}
        parquet.write_table(pa.table(table), f"{directory}/forecasts-{day}.parquet")
        parquet.write_table(pa.table(actuals), f"{directory}/actuals-{day}.parquet")
    parquet.write_table(pa.table(table | {"y": np.nan * horizon}), f"{directory}/alone.parquet")


def write_archive(directory: str, days: int) -> None:
    from pyarrow import parquet

    for name in ("forecasts", "actuals"):
        table = parquet.read_table([f"{directory}/{name}-{day}.parquet" for day in range(days)])
        parquet.write_table(table, f"{directory}/{name}.parquet")


class Mornings:
    """Runs the mornings in turn, and keeps the files as they were before those that are timed."""

    def __init__(self, bench: Bench, products: int, timed: list[int], history: str) -> None:
        self.directory = bench.directory / f"{products}-{max(timed)}-{history.strip('/')}"
        self.history, self.work = history, self.directory / "work"
        self.work.mkdir(parents=True)
        measure_process(
            build_script_command(write_mornings, str(self.directory), products, max(timed))
        )
        self.before: dict[tuple[str, ...], Path] = {}
        for morning in range(1, max(timed) + 1):
            if morning in timed:
                kept = shutil.copytree(self.work, self.directory / f"before-{morning}")
                self.before[tuple(self.build_command(morning)[1:])] = kept
            measure_process(self.build_command(morning))
        self.megabytes = (self.work / "state").stat().st_size / 1e6

    def build_command(self, morning: int) -> Command:
        today, actuals = (
            f"{self.directory}/{name}-{morning - 1}.parquet" for name in ("forecasts", "actuals")
        )
        files = ["--state", f"{self.work}/state", "-o", f"{self.work}/{self.history}", "--append"]
        return [RECEXP, "merge", today, "--actuals", actuals, *FLAGS.split(), *files]

    def measure(self, command: Command) -> Cost:
        if kept := self.before.get(tuple(command[1:])):
            shutil.rmtree(self.work)
            shutil.copytree(kept, self.work)
            os.sync()  # or the run would wait for the copy to reach the disk
        return measure_process(command)


def time_mornings(bench: Bench) -> Iterator[Job]:
    products = bench.scale_count(5000)
    job = Mornings(bench, products, [12], "history/")
    alone = bench.build_merge_command(f"{job.directory}/alone.parquet", *FLAGS.split())
    title = (
        f"The twelfth morning of {products:,} products into a directory, with a state of "
        f"{job.megabytes:,.0f} MB, against that day's forecasts with no state"
    )
    yield timed_job(
        title, job.build_command(12), alone, 4, 700, repeats=5, measure=job.measure, grows=True
    )
    job = Mornings(bench, products, [12], "history.parquet")
    title = "The same into one Parquet file"
    yield timed_job(title, job.build_command(12), alone, 4, 700, measure=job.measure)


def time_backtest(bench: Bench) -> Iterator[Job]:
    products, directory = bench.scale_count(5000), str(bench.directory)
    measure_process(build_script_command(write_mornings, directory, products, 12))
    measure_process(build_script_command(write_archive, directory, 12))
    source, flags = f"{directory}/forecasts.parquet", ["--actuals", f"{directory}/actuals.parquet"]
    evaluate = [RECEXP, "evaluate", source, *flags, *TABLE.split()]
    title = f"`evaluate` on twelve mornings of {products:,} products, against one `merge` of them"
    yield timed_job(title, evaluate, bench.build_merge_command(source, *flags, *FLAGS.split()), 8)


def time_hundredth_morning(bench: Bench) -> Iterator[Job]:
    job = Mornings(bench, bench.scale_count(5000), [12, 100], "history/")
    title = f"The hundredth morning, with a state of {job.megabytes:,.0f} MB, against the twelfth"
    yield timed_job(title, job.build_command(100), job.build_command(12), measure=job.measure)


MORNINGS = {
    "morning": time_mornings,
    "backtest": time_backtest,
    "hundredth": time_hundredth_morning,
}
