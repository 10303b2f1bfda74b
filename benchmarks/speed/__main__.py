"""Time recexp beside its baselines, and print a Markdown table.

    python benchmarks/speed
    python benchmarks/speed --only csv series --scale 0.1 --repeats 1
    python benchmarks/speed --only long evaluate --growth
    python benchmarks/speed --only csv start-up --against other/bin/recexp

Each figure is a median over whole processes, run in turn with their baseline; `csv` takes the
fastest. It needs River, and 3 GB of temporary space at full scale, or 15 GB with --growth.
"""

import argparse
import os
import platform
import shutil
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path

from bench import Bench
from core import CORE
from measuring import ENVIRONMENT, RECEXP, measure_process
from mornings import MORNINGS
from shapes import SHAPES
from streams import STREAMS
from table import HEADER, measure_job

SECTIONS = STREAMS | SHAPES | MORNINGS | CORE


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    build = subprocess.check_output([RECEXP, "--version"], text=True, env=ENVIRONMENT).strip()
    return (
        f"{build}. {models[0] if models else platform.machine()}, {cores} cores, "
        f"{platform.system()}. Python {platform.python_version()}, NumPy {version('numpy')}, "
        f"pyarrow {version('pyarrow')}."
    )


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "speed", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="the parts to run")
    add("--scale", type=float, default=1, help="multiplies the numbers of rounds or of series")
    add("--repeats", type=int, help="runs behind each figure, where not the part's own number")
    add("--growth", action="store_true", help="also run each bulk job once at ten times its size")
    add("--against", metavar="PATH", help="another recexp to time on the same commands")
    add("--learner", default="river.linear_model:LinearRegression", help="the River regressor")
    options = parser.parse_args()
    if options.scale <= 0 or (options.repeats is not None and options.repeats < 1):
        parser.error("--scale and --repeats must be positive")
    if not os.path.exists(RECEXP):
        parser.error(f"there is no {RECEXP}: run this with the Python that recexp is installed in")
    if options.against and not shutil.which(options.against):
        parser.error(f"--against {options.against} is not a program")
    return options


def main() -> None:
    options = parse_options()
    print(describe_machine(), HEADER, sep="\n\n")
    for name in options.only:
        # A directory for each part, so that their tables do not pile up.
        with tempfile.TemporaryDirectory(prefix="recexp-speed-") as directory:
            bench = Bench(Path(directory), options.scale, options.learner)
            for recexp in filter(None, (RECEXP, options.against)):
                measure_process(
                    [recexp, *bench.build_merge_command(bench.generate_losses(10, 10, "csv"))[1:]]
                )
            larger = SECTIONS[name](bench._replace(scale=10 * options.scale))
            for job in SECTIONS[name](bench):
                grown = next(larger) if options.growth and job.grows else None
                for row in measure_job(job, grown, bench, options.repeats, options.against):
                    print(row, flush=True)


if __name__ == "__main__":
    main()
