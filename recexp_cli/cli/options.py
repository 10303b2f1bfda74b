"""Flags that several commands share."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any
lazy import ast
lazy import json

import click
lazy from click.shell_completion import CompletionItem

from recexp_cli.aggregation.losses import LOSS_NAMES
from recexp_cli.cli.help import format_short_help
from recexp_cli.cli.input_options import LEVEL, TIME_OPTIONS, split_names
from recexp_cli.diagnostics import WARNING_CODES, Diagnostics
from recexp_cli.engine.config import PICKS, TUNINGS, RunConfig
from recexp_cli.errors import UsageError
from recexp_cli.files.overlap import validate_no_overlap
from recexp_cli.learners.registry import BUILT_IN
from recexp_cli.mergers.registry import MERGERS
from recexp_cli.text import escape_unprintable
from recexp_cli.writers import FORMATS
lazy from recexp_cli.learners.plugins import find_installed_learners
lazy from recexp_cli.readers.streams.directories import expand_globs


def create_option(*flags: str, **attributes: Any) -> click.Option:
    return click.Option(list(flags), **attributes)


def _parse_params(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    params = {}
    for text in texts:
        key, sign, value = text.partition("=")
        if not key.isidentifier() or not sign:
            raise click.BadParameter(f"{text!r} is not KEY=VALUE, as in --param alpha=0.1.")
        params[key] = _parse_literal(value)
    return params


def _parse_literal(text: str) -> Any:
    """Parse `text` as JSON or as a Python literal, or else return it unchanged."""
    for parse in (json.loads, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError):
            return parse(text)
    return text


def _parse_prior(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    pairs = [entry.rpartition("=") for text in texts for entry in split_names(text)]
    try:
        if all(name for name, _sign, _weight in pairs):
            return {name.strip(): float(weight) for name, _sign, weight in pairs}
    except ValueError:
        pass
    raise click.BadParameter("give names and weights, as in --prior old=3,new=1.")


def _parse_percentages(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> tuple[float, ...]:
    try:
        return tuple(float(entry.strip(" %")) for text in texts for entry in text.split(","))
    except ValueError:
        raise click.BadParameter("give percentages, as in --interval 50,90.") from None


def _complete_learner(_: click.Context, __: click.Parameter, prefix: str) -> list[CompletionItem]:
    names = [
        CompletionItem(name)
        for name in (*BUILT_IN, *find_installed_learners())
        if name.startswith(prefix)
    ]
    return names or [CompletionItem(prefix, type="file")]


QUIET = create_option("-q", "--quiet", is_flag=True, help="Print only errors.")
STRICT = create_option("--strict", is_flag=True, help="Stop at a warning, and change no file.")
ALLOW = create_option(
    "--allow",
    metavar="CODES",
    multiple=True,
    help=f"Warnings to treat as info messages: {', '.join(WARNING_CODES)}.",
)
MERGER = create_option(
    "--merger",
    type=click.Choice(MERGERS),
    metavar="NAME",
    help="auto (recommended), recursive (default), two-level, parallel, blend, reset (with "
    "--period), or none for the learner alone.",
)
HORIZON = create_option(
    "--horizon", type=int, metavar="T", help="The number of rounds, if it is known."
)
PERIOD = create_option("--period", type=int, metavar="N", help="How often --merger reset restarts.")
PARAM = create_option(
    "--param",
    "params",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_parse_params,
    help="An argument for the learner. May be repeated.",
)
SWITCHES = create_option(
    "--switches",
    type=int,
    metavar="N",
    help="Compare with the best sequence of experts that has at most N switches.",
)

VALUE_OPTIONS = [
    create_option(
        "--loss",
        metavar="NAME",
        help=f"With --target: {LOSS_NAMES}, or your own as file.py:name. Default: squared.",
    ),
    create_option("--gains", is_flag=True, help="The columns are rewards: higher is better."),
    create_option(
        "--copies",
        is_flag=True,
        help="The columns are losses of the copies that `recexp schedule` lists.",
    ),
]
UNCERTAINTY_OPTIONS = [
    create_option(
        "--interval",
        metavar="PERCENTS",
        multiple=True,
        callback=_parse_percentages,
        help="Add prediction intervals, as in 50,90.",
    ),
    create_option(
        "--quantiles", is_flag=True, help="The columns are quantiles: model_q0.1 or model-lo-80."
    ),
    LEVEL,
    create_option(
        "--classes", is_flag=True, help="The columns are probabilities, as model_CLASS, or votes."
    ),
]
METHOD_OPTIONS = [
    create_option(
        "--no-correct", is_flag=True, help="Keep --merger auto to a mix of the forecasts."
    ),
    create_option(
        "--pool", is_flag=True, help="With --merger auto, let series learn from each other."
    ),
    create_option(
        "--prior",
        metavar="NAME=W,...",
        multiple=True,
        callback=_parse_prior,
        help="Starting weights, as in old=3,new=1.",
    ),
    create_option(
        "--learner",
        metavar="SPEC",
        help="A name from `recexp learners`, package.module:Name or file.py:Name. "
        "Default: ml-poly.",
        shell_complete=_complete_learner,
    ),
    PARAM,
    create_option(
        "--tuning",
        type=click.Choice(TUNINGS),
        metavar="NAME",
        help="adaptive (default), or paper for the paper's constants.",
    ),
    HORIZON,
    create_option(
        "--loss-range",
        type=float,
        nargs=2,
        metavar="LO HI",
        help="Bounds of the losses, for --tuning paper and --learner hedge. Default: 0 1.",
    ),
    PERIOD,
    create_option(
        "--pick",
        type=click.Choice(PICKS),
        help="Draw the action from the weights (default), take the heaviest, draw and seldom "
        "change, or follow the expert that is best beyond noise.",
    ),
    create_option(
        "--switch-cost", type=float, metavar="C", help="What each change of action costs."
    ),
    create_option("--seed", type=int, metavar="N", help="The seed of the draws. Default: 0."),
]
TIMING_OPTIONS = [
    *TIME_OPTIONS,
    create_option(
        "--delay", type=int, metavar="H", help="Use round t's outcome from round t + H + 1."
    ),
    create_option("--block", type=int, metavar="N", help="Let N rows share one set of weights."),
]


def create_output_options(formats: Sequence[str]) -> list[click.Option]:
    """Return the options -o and --to, for the output `formats`."""
    return [
        create_option(
            "-o",
            "--output",
            type=click.Path(allow_dash=True, readable=False),
            metavar="FILE",
            help="Write here, not to standard output.",
        ),
        create_option(
            "--to",
            type=click.Choice(list(formats), case_sensitive=False),
            metavar="FORMAT",
            help=f"{', '.join(formats[:-1])} or {formats[-1]}. "
            "Default: by the extension, or else csv.",
        ),
    ]


OUTPUT_OPTIONS = create_output_options(FORMATS)


def _expand_inputs(
    _: click.Context, __: click.Parameter, paths: tuple[str, ...]
) -> tuple[str, ...]:
    return expand_globs(paths)


inputs_argument = click.argument(
    "inputs",
    nargs=-1,
    metavar="[INPUT]...",
    type=click.Path(allow_dash=True, readable=False),
    callback=_expand_inputs,
)


def create_diagnostics(options: dict[str, Any]) -> Diagnostics:
    """Return a `Diagnostics` that prints each message as one line on standard error."""

    def print_message(text: str) -> None:
        if not options["quiet"]:
            # a failed write to standard error must not abort the run
            with suppress(OSError):
                # Look up sys.stderr each time: --watch replaces it to print above its view.
                click.echo(f"recexp: {escape_unprintable(text)}", sys.stderr)

    return Diagnostics(
        print_message,
        lambda warning: print_message(f"warning: {warning}"),
        options["strict"],
        options["allow"],
    )


def describe_unused_flags(options: dict[str, Any], configs: Sequence[RunConfig]) -> Iterator[str]:
    """Yield a message for each flag in `options` that is valid but has no effect on `configs`."""
    is_single_copy = all(config.settings.merger in ("none", "reset") for config in configs)
    if options["seed"] is not None and options["pick"] == "best":
        yield "--seed has no effect, since --pick best draws nothing"
    elif (
        is_single_copy
        and configs[0].has_base_learner
        and (options["seed"] is not None or options["pick"])
    ):
        yield "--pick and --seed have no effect, since one copy runs alone"
    if is_single_copy and options["tuning"] == "paper" and not options["target"]:
        yield "--tuning paper has no rates to set, since one copy runs alone"
    if options["pool"] and not options["by"]:
        yield "--pool has nothing to pool, since there is one series; name the series with --by"


def require_input(inputs: Sequence[str]) -> None:
    """Print the help and raise UsageError if `inputs` is empty and stdin is a terminal."""
    if not inputs and sys.stdin is not None and sys.stdin.isatty():
        click.echo(format_short_help(click.get_current_context()) + "\n", err=True)
        raise UsageError("no input: name a file, pipe rows in, or give - to type them")


def validate_distinct_paths(
    inputs: Sequence[str], options: dict[str, Any], *other_flags: str
) -> None:
    """Raise an error if -o or a file in `other_flags` is an input or another output."""
    outputs = {f"--{name}": options[name] for name in other_flags if options[name] is not None}
    actuals = [] if options.get("actuals") is None else [options["actuals"]]
    validate_no_overlap(
        [*(inputs or "-"), *actuals], {"--output": options["output"] or "-", **outputs}
    )
