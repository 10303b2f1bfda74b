"""The inputs of a benchmark section, and the jobs that it asks to have timed."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from inputs import write_losses
from measuring import RECEXP, Command, Cost, build_script_command, measure_process


class Job(NamedTuple):
    """A command, its baseline, and the targets that it is held to."""

    title: str
    command: Command
    baseline: Command
    max_ratio: float | None = None
    max_megabytes: float | None = None
    max_memory_ratio: float | None = None
    max_seconds: float | None = None
    repeats: int = 3
    fastest: bool = False
    measure: Callable[[Command], Cost] = measure_process
    # Times are shown for each of this many rounds, of the command and of the baseline.
    rounds: tuple[int, int] = (1, 1)
    # Whether --growth applies.
    grows: bool = False
    # Whether processor time gets a row too, as it does for the fastest of several runs.
    processor_time: bool = False


class Bench(NamedTuple):
    directory: Path
    scale: float
    learner: str

    def scale_count(self, count: int) -> int:
        return max(10, round(count * self.scale))

    def generate_input(self, write: Callable[..., None], format: str, *details: str | int) -> str:
        name = "-".join([write.__name__, *(Path(str(detail)).stem for detail in details)])
        path = self.directory / f"{name}.{format}"
        if not path.exists():
            measure_process(build_script_command(write, str(path), *details))
        return str(path)

    def generate_losses(self, rounds: int, experts: int, format: str = "parquet") -> str:
        return self.generate_input(write_losses, format, rounds, experts)

    def get_output_path(self, ending: str) -> str:
        """A file that is removed after each run."""
        return str(self.directory / f"output{ending}")

    def build_merge_command(self, source: str, *flags: str) -> Command:
        return [RECEXP, "merge", source, "-o", self.get_output_path(Path(source).suffix), *flags]

    def clear_files(self) -> None:
        for output in self.directory.glob("output.*"):
            output.unlink()
