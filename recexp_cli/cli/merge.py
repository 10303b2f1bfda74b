"""`recexp merge`."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import click

from recexp_cli.cli import options as shared
from recexp_cli.cli.input_options import COLUMN_OPTIONS, INPUT_OPTIONS
from recexp_cli.cli.merge_loop import MergeLoop
from recexp_cli.cli.next_command import CommandLine, RawFlagsCommand
from recexp_cli.cli.options import create_option
from recexp_cli.data.rounds import ReadOptions
from recexp_cli.diagnostics import Diagnostics
from recexp_cli.engine.merge_job import MergeJob
from recexp_cli.engine.options import parse_options
from recexp_cli.engine.run import Run
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.files import check_writable, is_terminal, stage_file
from recexp_cli.readers import add_implied_flags, plan_files
from recexp_cli.readers.streams.source import may_block
from recexp_cli.reporting.progress import Progress
from recexp_cli.uncompiled import is_compiled
from recexp_cli.writers import FORMATS, HUB, check_output, open_output, reserve_stdout
lazy from recexp_cli.engine.persistence.arguments import fill_saved_options
lazy from recexp_cli.engine.persistence.container import read_header
lazy from recexp_cli.engine.persistence.file import StateFile
lazy from recexp_cli.engine.persistence.outputs import OutputRegistry
lazy from recexp_cli.reporting.summary import encode_summary, format_summary
lazy from recexp_cli.reporting.watch import LiveView

type Totals = Callable[[], dict[str, Any]]

# This many values take several seconds without the compiled core.
SLOW_VALUE_COUNT = 10_000
GROUPS = {
    "What the columns are": [*COLUMN_OPTIONS, *shared.VALUE_OPTIONS],
    "What to run": [shared.MERGER, *shared.METHOD_OPTIONS],
    "What is known when": shared.TIMING_OPTIONS,
    "Uncertainty": shared.UNCERTAINTY_OPTIONS,
    "In production": [
        create_option(
            "--state",
            type=click.Path(readable=False),
            metavar="FILE",
            help="Resume from this file if it exists, and save to it.",
        ),
        create_option(
            "--trust-state",
            is_flag=True,
            help="Unpickle a plugin's objects from --state without restriction, which can run any "
            "code.",
        ),
        create_option(
            "--next",
            is_flag=True,
            help="For a program that acts on each decision: answer the header with the first, and "
            "each row of losses with the next.",
        ),
    ],
    "Output": [
        *shared.create_output_options([*FORMATS, HUB]),
        create_option(
            "--round",
            metavar="DATE",
            help="With --to hub: the round to write, or latest, or all. Default: the date that "
            "begins the name of -o, or else all.",
        ),
        create_option("--append", is_flag=True, help="Add to the -o file the rows that it lacks."),
        create_option(
            "--weights",
            type=click.Choice(["all", "none"]),
            default="all",
            help="Whether to write the w_ columns. Default: all.",
        ),
        shared.SWITCHES,
        create_option(
            "--summary",
            type=click.Path(allow_dash=True, readable=False),
            metavar="FILE",
            help="Write the totals and the next weights as JSON.",
        ),
        create_option(
            "--watch",
            is_flag=True,
            help="Show the weights, the leader, loss and regret on the terminal as they change. "
            "Rows go to -o or down the pipe.",
        ),
        shared.QUIET,
    ],
    "Warnings": [shared.STRICT, shared.ALLOW],
    "Reading": INPUT_OPTIONS,
}
# The options in the summary's `arguments`, which give the same rows again.
_REPEATED_OPTIONS = [
    option
    for title, group in GROUPS.items()
    for option in group
    if option.name not in ("state", "trust_state") and title != "Output"
]
EXAMPLES = """
    recexp merge losses.csv -o decisions.parquet
    tail -f -n +1 live.csv | recexp merge | consumer
    recexp merge <(./train small) <(./train large) --names s,l --stream --watch
    recexp merge forecasts.csv --target load --merger auto --interval 90
    recexp merge today.csv --actuals load.csv --index date --state load.state
    recexp merge rows.csv --target y --learner ridge
"""


@click.command(cls=RawFlagsCommand, groups=GROUPS, examples=EXAMPLES)
@shared.inputs_argument
def merge(inputs: tuple[str, ...], **options: Any) -> None:
    """Write the action, the weights and the regret for each row of losses or forecasts.

    Each numeric column is an expert. Row t holds the decision made before row t was seen. With no
    INPUT, or -, rows come from standard input, and each is answered as it arrives.
    """
    shared.require_input(inputs)
    options = add_implied_flags(inputs, options)
    destination, report = options["output"] or "-", shared.create_diagnostics(options)
    if options["watch"] and not (sys.stderr and sys.stderr.isatty()):
        options["watch"] = False
        report("--watch shows nothing, since standard error is not a terminal")
    if options["watch"] and destination == "-" and is_terminal("-"):
        destination = options["output"] = os.devnull
    reserve_stdout()  # before a plugin is imported
    if options["state"] is not None:
        options = _apply_state(options, report)
    _suggest_streaming(inputs, options, report)
    command_line = CommandLine(inputs, _REPEATED_OPTIONS)
    parse = partial(_parse_read_options, inputs)
    planned = plan_files(inputs, options, parse, command_line.format_choice).reject_conflict()
    config, read_options = parse_options(options := planned.options)
    arguments = command_line.format_arguments(planned.plan.flags)
    for message in shared.describe_unused_flags(options, [config]):
        report(message)
    with ExitStack() as stack:
        state = None
        if options["state"] is not None:
            state = StateFile(options["state"], config, read_options, options["typed"])
            stack.callback(state.close)
            state.track_inputs([*(inputs or "-"), *filter(None, [options["actuals"]])], report)
        view = None
        if options["watch"]:
            view = stack.enter_context(LiveView())
        log = planned.open_log(state.options if state else read_options, report)
        appends, writes_once = options["append"], options["to"] == HUB
        merging = MergeJob(config, log, state, options["weights"], report, appends, writes_once)
        run = merging.run
        with _report_unsaved_files(options, report):
            output = open_output(
                destination,
                options["to"],
                merging.fields,
                log.live,
                options["append"] or options.get("continues_output", False),
                report,
                options.get("submission"),
                merging.columns.keys,
            )
            # A progress bar would corrupt rows that are written to the same terminal.
            progress = Progress(enabled=not (options["quiet"] or view or is_terminal(destination)))
            defer_signals = destination != "-" or bool(state or view)
            loop = MergeLoop(log, merging, output, state, report, defer_signals)
            loop.view = view
            totals = cache(
                lambda: run.compute_totals().build_summary(in_detail=options["summary"] is not None)
            )
            with progress:
                loop.run(
                    progress,
                    lambda: _prepare_summary(run, totals, options["summary"], report, arguments),
                )
        if view is not None:
            view.close()
        if state is not None and loop.signal is not None:
            report(f"interrupted; {state.path} is saved")
        _print_summary(totals, options)
        if loop.row_count * (1 + run.full_schema.width) > SLOW_VALUE_COUNT and not is_compiled():
            report(
                "this ran as plain Python, hundreds of times slower than the compiled core; "
                "install a wheel, or install again with a C compiler"
            )
    loop.reraise_signal()


def _parse_read_options(inputs: tuple[str, ...], options: Mapping[str, Any]) -> ReadOptions:
    """Return the read options in `options`. Raise for any bad flag, before input is awaited."""
    read_options = parse_options(options)[1]
    _validate_destinations(inputs, dict(options))  # after it, so that the plugin's file is known
    return read_options


def _apply_state(options: dict[str, Any], report: Callable[[str], None]) -> dict[str, Any]:
    """Return `options` completed from the --state file, which also knows the job's outputs."""
    path, output = options["state"], options["output"]
    # For click, False is a flag that was not given.
    unset = {name for name, value in options.items() if value is False and name != "header"}
    filled = fill_saved_options(path, {name: options[name] for name in options.keys() - unset})
    options = options | filled
    outputs = OutputRegistry(path, read_header(path) if options["is_resumed"] else {})
    if outputs.get_kind(options["summary"]) == outputs.HISTORY:
        raise UsageError(f"--summary {options['summary']} is the history of {path}; name another")
    if options["append"] or (kind := outputs.get_kind(output)) is None:
        return options
    if kind == outputs.HISTORY:
        report(f"appending to {output}, which earlier runs of {path} wrote with --append")
        return options | {"append": True}
    report(f"appending to {output}, which the last run of {path} left unfinished")
    return options | {"continues_output": True}


def _suggest_streaming(
    inputs: tuple[str, ...], options: dict[str, Any], report: Diagnostics
) -> None:
    """Report that a join of pipes has no output until they end, before anything reads them."""
    is_join = not (options["stream"] or options["stack"]) and (options["long"] or len(inputs) > 1)
    if is_join and any(map(may_block, inputs or "-")):
        report("A join waits for the end of each pipe. To answer each step at once, pass --stream.")


def _validate_destinations(inputs: tuple[str, ...], options: dict[str, Any]) -> None:
    """Raise an error if an output path in `options` is invalid or is one of `inputs`."""
    check_output(options["output"], options["to"], options["append"])
    if options["round"] is not None and "submission" not in options:
        raise UsageError("--round needs --to hub, and a hub's directory as the input")
    shared.validate_distinct_paths(inputs, options, "state", "summary")
    if options["summary"] == "-" and options["output"] in (None, "-"):
        raise UsageError("--summary - would mix with the rows; add -o FILE, or -o /dev/null")
    if options["summary"] is not None:
        check_writable(options["summary"])


@contextmanager
def _report_unsaved_files(options: dict[str, Any], report: Callable[[str], None]) -> Iterator[None]:
    """On an error, report which of --state and --summary were not updated."""
    try:
        yield
    except (BrokenPipeError, RecexpError) as error:
        if options["state"] is not None:
            report(f"stopped early, so {options['state']} is as it was last saved")
        if options["summary"] is not None and isinstance(error, BrokenPipeError):
            report("the reader closed the pipe, so --summary is not written")
        raise


def _prepare_summary(
    run: Run, totals: Totals, path: str | None, report: Diagnostics, arguments: list[str]
) -> AbstractContextManager[None]:
    """Report the final messages of `run`, and stage the summary for `path`.

    This precedes every file replacement, because under --strict a warning aborts the run.
    """
    for message in run.collect_messages():
        report(message)
    if path is None:
        return nullcontext()
    reading = {"arguments": arguments, "warnings": report.serialize_warnings()}
    return stage_file(path, encode_summary(totals() | reading))


def _print_summary(totals: Totals, options: dict[str, Any]) -> None:
    """Print `totals` to standard error if there is an output file or a terminal."""
    if not options["quiet"] and (options["output"] not in (None, "-") or sys.stderr.isatty()):
        click.echo(format_summary(totals()), err=True)
