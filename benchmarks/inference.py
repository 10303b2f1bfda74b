"""Measure what schema inference adds to a merge: python benchmarks/inference.py [ROWS]

Each figure is the least CPU time of several runs, in a fresh process that has done its imports.
"""

import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

# Prints the CPU seconds that planning adds. Reading first loads what execution needs anyway.
PLAN = """
import sys, time
import recexp_cli.cli.merge
from recexp_cli.engine.options import parse_options
from recexp_cli.readers import open_log, plan_files
next(open_log(sys.argv[1:2], parse_options({})[1], id).batches)
start = time.process_time()
plan_files(sys.argv[1:], {}, lambda options: parse_options(options)[1]).reject_conflict()
print(time.process_time() - start)
"""


def measure_merge(paths: list[Path]) -> float:
    """Return the CPU seconds of `recexp merge` on `paths`."""
    command = [sys.executable, "-m", "recexp_cli", "merge", "-q", "-o", "/dev/null", *paths]
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start


def measure_inference(paths: list[Path]) -> float:
    """Return the CPU seconds that inference takes on `paths`."""
    command = [sys.executable, "-c", PLAN, *paths]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


def make_table(row_count: int, expert_count: int, has_target: bool) -> pd.DataFrame:
    """Return hourly forecasts of a noisy level, or losses by step."""
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.normal(size=(row_count, expert_count))).add_prefix("m")
    if not has_target:
        return (noise**2).round(4).rename_axis("step").reset_index()
    actual = rng.normal(100, 10, row_count)
    times = pd.date_range("1900-01-01", periods=row_count, freq="h")
    return noise.add(actual, axis=0).assign(actual=actual).round(3).assign(time=times)


def main() -> None:
    row_count = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    cases = [(1, row_count, 10), (1, 100, 5), (1, 1000, 200), (1, 2000, 10), (300, 100, 1)]
    with TemporaryDirectory() as directory:
        (tiny := Path(directory, "tiny.csv")).write_text("a,b\n1,0\n")
        start_up = min(measure_merge([tiny]) for _ in range(3))
        print(f"Start-up: {start_up:.3f} s\n")
        print("| Input | Merge, s | Inference, s | Added to the merge | Share of start-up |")
        print("|---|---|---|---|---|")
        for file_count, rows, experts in cases:
            for kind in ("losses", "forecasts"):
                text = make_table(rows, experts, kind == "forecasts").to_csv(index=False)
                paths = [Path(directory, f"{number}.csv") for number in range(file_count)]
                for path in paths:
                    path.write_text(text)
                total = min(measure_merge(paths) for _ in range(2))
                inference = min(measure_inference(paths) for _ in range(2))
                print(
                    f"| {file_count} x {rows:,} rows, {experts} columns of {kind} | {total:.2f} "
                    f"| {inference:.3f} | {inference / (total - inference):.0%} "
                    f"| {inference / start_up:.0%} |"
                )


if __name__ == "__main__":
    main()
