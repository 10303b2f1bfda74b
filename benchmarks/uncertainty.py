"""Print how good the intervals and the merged quantiles are, as Markdown tables.

    python benchmarks/uncertainty.py DATA_DIRECTORY

The directory holds `rivals.csv`, with the columns `file`, `flags` and `aci_interval_score`, and
`quantiles/rivals.csv`, with `name`, `lag`, `mean`, `median` and `profoc`. Each name there has a
long table NAME.parquet and its outcomes in NAME.actuals.csv. A ratio below 1 is in recexp's favour.
"""

import argparse
import csv
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray
from peers import print_header, print_ratios, print_row

import recexp_cli

Vector = NDArray[np.floating[Any]]

HUB_FLAGS = (
    "--long model,value --level level --by series,horizon --index time --issued issued --target y"
)
HUB_MERGERS = ("auto --pool", "auto", "recursive")


def run_merge(path: Path, flags: str) -> Any:
    recexp = str(Path(sys.executable).with_name("recexp"))
    command = [recexp, "merge", str(path), *shlex.split(flags), "--to", "parquet", "-q"]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return pyarrow.parquet.read_table(pa.BufferReader(output))


def read_cases(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def score_intervals(outcomes: Vector, lower: Any, upper: Any) -> tuple[float, float]:
    """The coverage and the interval score of a 90% band, leaving out the first tenth."""
    y, low, high = (
        np.asarray(column)[len(outcomes) // 10 :] for column in (outcomes, lower, upper)
    )
    outside = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    return float(np.mean((low <= y) & (y <= high))), float(np.mean(high - low + 20 * outside))


def print_intervals(directory: Path) -> None:
    title = "`--interval 90`, and its interval score against adaptive conformal inference:"
    rows = {}
    for rival in read_cases(directory / "rivals.csv"):
        path = directory / rival["file"]
        if rival["aci_interval_score"]:
            outcomes = pyarrow.csv.read_csv(path)["y"].to_numpy()
            coverages, ratios = [], []
            for merger in ("recursive", "auto"):
                result = run_merge(path, f"{rival['flags']} --interval 90 --merger {merger}")
                coverage, score = score_intervals(outcomes, result["lower_90"], result["upper_90"])
                coverages.append(coverage)
                ratios.append(score / float(rival["aci_interval_score"]))
            rows[path.stem] = coverages + ratios
    print_ratios(title, ["coverage", "coverage, `auto`", "score", "score, `auto`"], rows)


def make_noises(rounds: int = 5000) -> Iterator[tuple[str, Vector, Vector, int]]:
    """A name, errors of one shape, the scale that each is multiplied by, and the delay."""
    random = np.random.default_rng(2)
    steady, waves = np.ones(rounds), np.exp(np.sin(np.arange(rounds) / 150))
    yield "skewed", random.lognormal(size=rounds), steady, 0
    yield "heavy tails", random.standard_t(2, rounds), steady, 0
    yield "scale in waves", random.normal(size=rounds), waves, 0
    yield "scale in waves, `--delay 100`", random.normal(size=rounds), waves, 100
    yield "scale grows 1,000-fold", random.normal(size=rounds), np.geomspace(1, 1000, rounds), 0
    yield "scale jumps 30-fold", random.normal(size=rounds), 30.0 ** (waves > 1), 0


def print_simulated() -> None:
    title = "Simulated errors, against a band that knows their scale and quantiles:"
    print_header(title, "Errors", "coverage", "score")
    for name, shape, scale, delay in make_noises():
        level = np.random.default_rng(3).normal(0, 10, len(shape))
        outcomes = level + shape * scale
        result = recexp_cli.merge({"y": outcomes, "a": level}, target="y", interval=90, delay=delay)
        coverage, score = score_intervals(outcomes, result["lower_90"], result["upper_90"])
        ideal = score_intervals(
            outcomes, *(level + np.quantile(shape, q) * scale for q in (0.05, 0.95))
        )[1]
        print_row(name, f"{coverage:.3f}", f"{score / ideal:.3f}")


def print_quantiles(directory: Path) -> None:
    names = [f"`{merger}` / mean" for merger in HUB_MERGERS]
    rows = {}
    for rival in read_cases(directory / "rivals.csv"):
        name = rival["name"]
        actuals = shlex.quote(str(directory / f"{name}.actuals.csv"))
        flags = f"{HUB_FLAGS} --actuals {actuals} --lag {rival['lag']} --merger"
        tables = (run_merge(directory / f"{name}.parquet", f"{flags} {m}") for m in HUB_MERGERS)
        losses = [float(np.nanmean(table["loss"].to_numpy())) for table in tables]
        to_mean = [loss / float(rival["mean"]) for loss in (*losses, float(rival["median"]))]
        rows[name] = [losses[0] / float(rival["profoc"]), *to_mean]
    print_ratios("Mean pinball loss:", ["`auto --pool` / profoc", *names, "median / mean"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("directory", metavar="DATA_DIRECTORY", type=Path)
    directory = parser.parse_args().directory
    print_intervals(directory)
    print_simulated()
    print_quantiles(directory / "quantiles")


if __name__ == "__main__":
    main()
