"""`recexp simulate`."""

from typing import Any

import click

from recexp_cli.cli import options as shared
from recexp_cli.cli.help import GroupedCommand
from recexp_cli.cli.options import create_option
from recexp_cli.data.columns import Categorical, Column, Field
from recexp_cli.data.rounds import MAX_ABS_VALUE
from recexp_cli.errors import UsageError
from recexp_cli.evaluation.simulation import ORDINARY_LOSS, TARGET, SimulatedStream
from recexp_cli.files import is_terminal
from recexp_cli.reporting.progress import Progress
from recexp_cli.writers import open_output

_DEFAULT_SEGMENTS = 5


def _create_count_option(
    flag: str, default: int | None, minimum: int, maximum: int, help_text: str
) -> click.Option:
    """Return an integer option `flag` that is restricted to `minimum`..`maximum`."""

    def validate_count(_: click.Context, __: click.Parameter, count: int | None) -> int | None:
        if count is not None and not minimum <= count <= maximum:
            raise UsageError(f"{flag} {count} must be from {minimum} to {maximum:,}")
        return count

    return create_option(
        flag, type=int, default=default, callback=validate_count, metavar="N", help=help_text
    )


GROUPS = {
    "The stream": [
        _create_count_option("--rounds", 10_000, 1, 10**15, "The number of rows. Default: 10000."),
        _create_count_option("--experts", 10, 1, 10**6, "The number of columns. Default: 10."),
        _create_count_option(
            "--segments", None, 1, 10**7, f"The number of regimes. Default: {_DEFAULT_SEGMENTS}."
        ),
        _create_count_option(
            "--seed", 0, 0, 2**64, "The same seed gives the same stream. Default: 0."
        ),
        create_option(
            "--lengths",
            type=click.Choice(["equal", "random"]),
            help="The regimes' lengths. With random, the seed draws the change points. "
            "Default: equal.",
        ),
        create_option(
            "--change",
            type=click.Choice(["abrupt", "gradual"]),
            help="How the leader changes. Default: abrupt.",
        ),
    ],
    "The values": [
        create_option(
            "--gap",
            type=float,
            default=SimulatedStream.gap,
            metavar="X",
            help="The leader's mean loss is X below the others' 0.5. "
            f"Default: {SimulatedStream.gap}.",
        ),
        create_option(
            "--noise",
            type=float,
            metavar="SD",
            help="Write the mean plus Gaussian noise, clipped to [0, 1], instead of 0 or 1.",
        ),
        create_option(
            "--forecasts",
            is_flag=True,
            help=f"Write a target {TARGET} and forecasts of it, which miss by --noise (default 1), "
            "and the leader's by 1 - 2X times that.",
        ),
        create_option(
            "--truth", is_flag=True, help="Add the column leader: the best expert's name."
        ),
    ],
    "Output": [*shared.OUTPUT_OPTIONS, shared.QUIET],
}
EXAMPLES = """
    recexp simulate | recexp evaluate
    recexp simulate --rounds 1000000 --segments 8 -o losses.parquet
    recexp simulate --forecasts --change gradual | recexp merge --target y
"""


@click.command(cls=GroupedCommand, groups=GROUPS, examples=EXAMPLES)
def simulate(**options: Any) -> None:
    """Write a seeded stream of losses in which the best expert changes.

    Each regime has another leader than the one before.
    """
    stream, destination = _create_stream(options), options["output"] or "-"
    fields = [Field(name, "number") for name in [TARGET] * stream.forecasts + stream.names]
    fields += [Field("leader", "text")] * options["truth"]
    progress = Progress(enabled=not options["quiet"] and not is_terminal(destination))
    with open_output(destination, options["to"], fields, live=False) as output, progress:
        row_count = 0
        for values, leaders in stream.generate_batches():
            columns: list[Column] = [values]
            if options["truth"]:
                columns.append(Categorical(leaders.astype("int64"), stream.names))
            output.write(columns)
            row_count += len(values)
            progress.update_bar("Simulating", row_count / stream.rounds, row_count)


def _create_stream(options: dict[str, Any]) -> SimulatedStream:
    """Validate `options`, and return the stream that they describe."""
    rounds, experts, gap, noise = (options[name] for name in ("rounds", "experts", "gap", "noise"))
    max_segments = rounds if experts > 1 else 1
    segments = options["segments"] or min(_DEFAULT_SEGMENTS, max_segments)
    if segments > max_segments:
        requirement = f"at least {segments} --rounds" if experts > 1 else "at least 2 --experts"
        raise UsageError(f"--segments {segments} needs {requirement}")
    if not 0 <= gap <= ORDINARY_LOSS:
        raise UsageError(f"--gap {gap} must be from 0 to {ORDINARY_LOSS}")
    if noise is not None and not 0 <= noise <= MAX_ABS_VALUE / 10:
        raise UsageError(f"--noise {noise} must be from 0 to {MAX_ABS_VALUE / 10:g}")
    return SimulatedStream(
        rounds,
        experts,
        segments,
        options["seed"],
        gap,
        noise,
        gradual=options["change"] == "gradual",
        forecasts=options["forecasts"],
        random_lengths=options["lengths"] == "random",
    )
