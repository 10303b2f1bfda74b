"""Runs the installed command as a user would, and parses its output."""

import csv
import io
import os
import re
import select
import subprocess
import sys
import sysconfig
from contextlib import contextmanager
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
SAMPLES = ROOT / "sample_data"
SCRIPTS = sysconfig.get_path("scripts")
RECEXP = str(Path(SCRIPTS) / "recexp")
# Only so that a hang fails the test rather than blocking it.
TIMEOUT = 120


def run_recexp(*args, stdin=None, status=0, **popen):
    """Run `recexp`, check its exit `status`, and return the process with its output as text."""
    data = stdin.encode() if isinstance(stdin, str) else stdin or b""
    command = [RECEXP, *map(str, args)]
    process = subprocess.run(command, input=data, capture_output=True, timeout=TIMEOUT, **popen)
    process.stdout = process.stdout.decode(errors="surrogateescape")
    process.stderr = process.stderr.decode(errors="surrogateescape")
    assert process.returncode == status, process.stderr
    assert "internal error" not in process.stderr
    return process


def run_shell(script, cwd=None):
    """Run `script` under `set -euo pipefail`, with this environment's commands on the path."""
    path = os.pathsep.join([SCRIPTS, os.path.dirname(sys.executable), os.environ["PATH"]])
    process = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | {"PATH": path},
        timeout=TIMEOUT,
    )
    assert process.returncode == 0, f"{script}\n{process.stderr}"
    return process


def round_numbers(text):
    """Round the long numbers in `text`, since the last digits of exp and log depend on libm."""
    return re.sub(r"\d\.\d{10,}", lambda number: f"{float(number[0]):.9g}", text)


def parse_rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def parse_column(text, name):
    return np.array([float(row[name] or "nan") for row in parse_rows(text)])


def get_weights(table):
    names = [name for name in table.column_names if name.startswith("w_")]
    return np.column_stack([table[name].to_numpy() for name in names])


def format_csv(**columns):
    cells = [["" if cell != cell else str(cell) for cell in values] for values in columns.values()]
    return "".join(",".join(line) + "\n" for line in [columns, *zip(*cells, strict=True)])


def make_switching_losses(rounds, experts, segments, seed=0):
    """Return 0/1 losses, with one expert clearly best in each segment."""
    probabilities = np.full((rounds, experts), 0.6)
    probabilities[np.arange(rounds), np.arange(rounds) * segments // rounds % experts] = 0.2
    return (np.random.default_rng(seed).random(probabilities.shape) < probabilities).astype(float)


class Coprocess:
    def __init__(self, process):
        self.process = process

    def send_text(self, text):
        self.process.stdin.write(text.encode())

    def read_warning(self):
        while "warning" not in (line := self.read_line(self.process.stderr)):
            pass
        return line

    def read_line(self, stream=None):
        line, stream = b"", stream or self.process.stdout
        while not line.endswith(b"\n"):
            assert select.select([stream], [], [], TIMEOUT)[0], "no answer came"
            byte = stream.read(1)
            assert byte, self.process.stderr.read().decode()
            line += byte
        return line.decode()


@contextmanager
def start_coprocess(*args):
    """Yield a `Coprocess` for `recexp` with `args`, on open pipes."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([RECEXP, *map(str, args)], bufsize=0, **pipes) as process:
        try:
            yield Coprocess(process)
        finally:
            process.kill()
