"""The time and memory of one process."""

import inspect
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

type Command = list[str]

RECEXP = str(Path(sys.executable).with_name("recexp"))
# An installed package starts from bytecode, so the warm-up run must be allowed to write it.
ENVIRONMENT = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}


def build_script_command(function: Callable[..., None], *arguments: str | int) -> Command:
    """A function as a process of its own, which keeps this one small: on Linux a child's peak
    memory starts from its parent's.
    """
    return [sys.executable, "-c", f"{inspect.getsource(function)}{function.__name__}(*{arguments})"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    processor_seconds: float


class CommandError(Exception):
    """A process ended badly."""


def wait_for_process(process: subprocess.Popen[bytes], command: Command) -> tuple[float, float]:
    """Wait for a process, which must succeed. Returns its peak MB and its processor time."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise CommandError(f"Status {process.returncode} from: {shlex.join(command)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak / 1e6, usage.ru_utime + usage.ru_stime


def measure_process(command: Command) -> Cost:
    with tempfile.TemporaryFile() as messages:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=messages, env=ENVIRONMENT
        )
        try:
            used = wait_for_process(process, command)
        except CommandError as failure:
            messages.seek(0)
            failure.add_note(messages.read().decode(errors="replace"))
            raise
        return Cost(time.perf_counter() - start, *used)


def read_reported_time(command: Command) -> Cost:
    """The seconds that a process prints."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT) as process:
        assert process.stdout
        printed = process.stdout.read()
        used = wait_for_process(process, command)
    return Cost(float(printed), *used)


def measure_round_trip(command: Command, lines: list[bytes]) -> Cost:
    """The median wait for the answer to a line, once the header and first row are answered."""
    pipe, waits = subprocess.PIPE, []
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=ENVIRONMENT) as process:
        assert process.stdin and process.stdout
        os.write(process.stdin.fileno(), lines[0] + lines[1])
        process.stdout.readline()
        process.stdout.readline()
        for line in lines[2:]:
            start = time.perf_counter()
            os.write(process.stdin.fileno(), line)
            if not process.stdout.readline():
                raise CommandError(f"No answer from: {shlex.join(command)}")
            waits.append(time.perf_counter() - start)
        process.stdin.close()
        return Cost(median(waits), *wait_for_process(process, command))
