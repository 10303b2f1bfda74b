"""Records the cases of cases/released/index.csv that have no files yet.

Usage: python tests/record_release.py RECEXP, where RECEXP is the released command.
"""

import gzip
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from support import CASES, parse_rows

RELEASED = CASES / "released"
INPUTS = RELEASED / "inputs"
SAVED_ROWS = 30


def read_cases():
    return parse_rows((RELEASED / "index.csv").read_text())


def split_input(case):
    """Return the input up to the saved state, and the input that is sent on resuming."""
    lines = (INPUTS / case["input"]).read_text().splitlines(keepends=True)
    header = int(case["input"].endswith(".csv"))
    split_index = header + SAVED_ROWS
    # With an index, the whole log is sent again.
    after = lines if "--index" in case["flags"] else lines[:header] + lines[split_index:]
    return "".join(lines[:split_index]), "".join(after)


def record_case(command, case, scratch):
    def run_merge(*flags, text=""):
        arguments = [command, "merge", "-q", *map(str, flags)]
        return subprocess.check_output(arguments, input=text.encode(), cwd=INPUTS)

    flags, (before, after) = case["flags"].split(), split_input(case)
    state, summary = scratch / "state", scratch / "summary.json"
    written = {"whole": run_merge(case["input"], *flags)}
    early = [flag.replace("actuals.csv", "early_actuals.csv") for flag in flags]
    run_merge(*early, "--state", state, text=before)
    shutil.copy(state, RELEASED / f"{case['name']}.state")
    written["rest"] = run_merge(*flags, "--state", state, "--summary", summary, text=after)
    written["json"] = summary.read_bytes()
    for suffix, data in written.items():
        (RELEASED / f"{case['name']}.{suffix}.gz").write_bytes(gzip.compress(data, mtime=0))


if __name__ == "__main__":
    for case in read_cases():
        if not (RELEASED / f"{case['name']}.json.gz").exists():
            with tempfile.TemporaryDirectory() as directory:
                record_case(sys.argv[1], case, Path(directory))
