"""Print recexp's mean loss beside that of other packages, as Markdown tables.

    python benchmarks/peers.py DATA_DIRECTORY

The directory holds `rivals.csv` for tables of forecasts, and `peers.csv`, of which the tables under
`losses/` are used. Both have the columns `file`, `flags`, and one `opera_*` for each rule of the R
package opera, whose default is `opera_mlpol`; `rivals.csv` also has `ridge` and `mean`. The flags
see to it that no outcome is used before it was known. A ratio below 1 is in recexp's favour.

Tables under `features/` are run with live learners, which needs River, and the directory's README
gives the peers' results on them under the heading "Live learners".
"""

import argparse
import csv
import json
import shlex
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean, median

MERGERS = ["auto", "recursive", "two-level", "parallel", "blend", "none"]
SUMMARIES = {"Geometric mean": geometric_mean, "Median": median, "Worst": max}
LIVE = [
    ("drifting_regression.csv", "--learner ridge"),
    ("drifting_regression.csv", "--learner ogd"),
    ("elec2.csv", "--learner logistic"),
    ("elec2.csv", "--learner river.naive_bayes:GaussianNB --loss zero-one"),
]


def compute_mean_losses(path: Path, flags: str) -> dict[str, float]:
    recexp = Path(sys.executable).with_name("recexp")
    command = [str(recexp), "evaluate", str(path), *shlex.split(flags), "--json", "-q"]
    process = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if process.returncode:
        sys.exit(f"failed: {shlex.join(command)}")
    return {method["name"]: method["mean_loss"] for method in json.loads(process.stdout)["methods"]}


def print_row(*cells: str | float) -> None:
    displayed = [
        cell if isinstance(cell, str) else f"{cell:,.0f}" if cell >= 1000 else f"{cell:#.4g}"
        for cell in cells
    ]
    print(f"| {' | '.join(displayed)} |", flush=True)


def print_header(title: str, *names: str) -> None:
    print(f"\n{title}\n")
    print_row(*names)
    print_row("---", *["--:"] * (len(names) - 1))


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def find_best_rival(peer: dict[str, str]) -> float:
    rivals = [name for name in peer if name.startswith("opera_") or name in ("ridge", "mean")]
    return min(float(peer[name]) for name in rivals if peer[name])


def print_ratios(
    title: str, columns: list[str], ratios: dict[str, list[float]], summarised: bool = True
) -> None:
    print_header(title, "Table", *columns)
    for name, row in ratios.items():
        print_row(f"`{name}`", *(f"{ratio:.3f}" for ratio in row))
    for name, summarise in SUMMARIES.items() if summarised else ():
        values = map(summarise, zip(*ratios.values(), strict=True))
        print_row(f"**{name}**", *(f"**{value:.3f}**" for value in values))


def compare_forecasts(directory: Path) -> None:
    ratios = {}
    for peer in read_rows(directory / "rivals.csv"):
        flags = peer["flags"] + (" --pool" if "--by" in peer["flags"] else "")
        recexp_losses = compute_mean_losses(directory / peer["file"], flags)
        name = Path(peer["file"]).stem + flags.removeprefix("--target y")
        losses = [
            *(recexp_losses[name] for name in MERGERS[:-1]),
            peer["opera_mlpol"],
            find_best_rival(peer),
        ]
        ratios[name] = [float(loss) / float(peer["mean"]) for loss in losses]
    title = "Forecasts, as a ratio to the plain mean's squared error:"
    print_ratios(title, [*MERGERS[:-1], "opera", "best of 7"], ratios)


def compare_losses(directory: Path) -> None:
    methods, ratios = [*MERGERS, "fixed-share", "last-winner"], {}
    for peer in read_rows(directory / "peers.csv"):
        if peer["file"].startswith("losses/"):
            recexp_losses = compute_mean_losses(directory / peer["file"], peer["flags"])
            ratios[Path(peer["file"]).stem] = [
                recexp_losses[name] / find_best_rival(peer) for name in methods
            ]
    print_ratios("Tables of losses, as a ratio to opera's best rule:", methods, ratios)


def compare_live(directory: Path) -> None:
    runs = [(directory / "features" / name, flags) for name, flags in LIVE]
    runs = [(path, flags) for path, flags in runs if path.exists()]
    if not runs:
        return
    methods = [*MERGERS, "last-target"]
    print_header("Live learners, mean squared error or error rate:", "Table and learner", *methods)
    for path, flags in runs:
        recexp_losses = compute_mean_losses(path, f"--target y {flags}")
        print_row(f"`{path.stem} {flags}`", *map(recexp_losses.get, methods))
    if (readme := directory / "README.md").exists():
        section = readme.read_text(encoding="utf-8").partition("## Live learners")[2]
        print("\nThe peers on the same tables:\n\n" + section.partition("\n#")[0].strip())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("directory", metavar="DATA_DIRECTORY", type=Path)
    directory = parser.parse_args().directory
    for name in ("rivals.csv", "peers.csv"):
        if not (directory / name).exists():
            parser.error(f"{directory} holds no {name}")
    compare_forecasts(directory)
    compare_losses(directory)
    compare_live(directory)


if __name__ == "__main__":
    main()
