"""`recexp evaluate`."""

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import click

from recexp_cli.cli import options as shared
from recexp_cli.cli.input_options import COLUMN_OPTIONS, INPUT_OPTIONS
from recexp_cli.cli.next_command import CommandLine, RawFlagsCommand
from recexp_cli.cli.options import create_option
from recexp_cli.diagnostics import format_name_list
from recexp_cli.errors import UsageError
from recexp_cli.evaluation.backtest.method_set import MethodSet, get_read_options
from recexp_cli.evaluation.backtest.row_weights import add_weight_column
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.compare import compare_methods
from recexp_cli.evaluation.exports import build_score_table, iterate_json_chunks
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.files import Destination, check_writable, is_terminal, write_atomically
from recexp_cli.readers import add_implied_flags, plan_files
from recexp_cli.reporting.files import get_extension, validate_report_files, write_report_files
from recexp_cli.reporting.progress import Progress
from recexp_cli.reporting.terminal import format_evaluation
from recexp_cli.text import encode_utf8, format_command, format_truncated_list
from recexp_cli.writers import check_output, open_output, reserve_stdout

_JSON_CHUNKS_PER_WRITE = 256
# The outputs that need every baseline and oracle.
_COMPLETE_OUTPUTS = ("all", "json", "output", "to", "plot", "report")
_FILE = click.Path(readable=False)

GROUPS = {
    "What the columns are": [*COLUMN_OPTIONS, *shared.VALUE_OPTIONS],
    "The verdict": [
        create_option("--baseline", metavar="NAME", help="The model in use, to compare with."),
        create_option(
            "--score-from", metavar="INDEX", help="Learn from earlier rows, but do not score them."
        ),
        create_option("--weight", metavar="COL", help="How much each row counts in the scores."),
        create_option(
            "--group",
            metavar="REGEX",
            help="Group runs by what this matches in their names. Default: by all but the seed.",
        ),
    ],
    "What to compare": [
        create_option(
            "--methods",
            metavar="NAMES",
            help="Run only these mergers and baselines, between commas. Default: all.",
        ),
        create_option("--with-paper", is_flag=True, help="Add the mergers in the paper's tuning."),
        shared.SWITCHES,
        shared.MERGER,
        *shared.METHOD_OPTIONS,
    ],
    "What is known when": shared.TIMING_OPTIONS,
    "Uncertainty": shared.UNCERTAINTY_OPTIONS,
    "Output": [
        create_option("--all", is_flag=True, help="Also print every method, oracle and regime."),
        create_option("--json", is_flag=True, help="Write every result as one JSON object."),
        create_option(
            "--plot", type=_FILE, metavar="FILE", help="Draw the results, as .png, .svg or .pdf."
        ),
        create_option(
            "--report", type=_FILE, metavar="FILE", help="Write a page of HTML, in one file."
        ),
        *shared.OUTPUT_OPTIONS,
        shared.QUIET,
    ],
    "Warnings": [shared.STRICT, shared.ALLOW],
    "Reading": INPUT_OPTIONS,
}
_MERGE_OPTIONS = [
    option
    for title, group in GROUPS.items()
    for option in group
    if title not in ("The verdict", "Output")
    and option.name not in ("methods", "with_paper", "switches")
]
EXAMPLES = """
    recexp evaluate losses.csv
    recexp evaluate forecasts.csv --target load --report report.html
    recexp evaluate runs --columns val/loss
    recexp evaluate rows.csv --target y --learner ridge --json
    recexp evaluate stores.csv --target sales --by store -o scores.csv
    recexp simulate --segments 8 | recexp evaluate --plot regret.png
"""


@click.command(cls=RawFlagsCommand, groups=GROUPS, examples=EXAMPLES)
@shared.inputs_argument
def evaluate(inputs: tuple[str, ...], **options: Any) -> None:
    """Find which of your models to keep, and whether combining them is worth it.

    Prints the verdict, each model's error and the command to run. --all adds every merger and
    baseline, and the oracles that know the whole log. -o or --to gives those scores as a table of
    data. The log is held in memory.
    """
    shared.require_input(inputs)
    options = add_implied_flags(inputs, add_weight_column(options))
    options["json"] |= not options["to"] and get_extension(options["output"] or "") == "json"
    _validate_destinations(inputs, options)
    reserve_stdout()  # before a plugin is imported
    command_line, report = CommandLine(inputs, _MERGE_OPTIONS), shared.create_diagnostics(options)
    planned = plan_files(
        inputs, options, get_read_options, command_line.format_choice
    ).reject_conflict()
    method_set = MethodSet(options := planned.options)
    for message in _describe_unused_flags(options, method_set):
        report(message)
    with Progress(enabled=not options["quiet"]) as progress:
        log = planned.open_log(get_read_options(options), report)
        saved = SavedLog.read_all(
            log, lambda fraction: progress.update_bar("Reading", fraction or None)
        )
        is_complete = any(options[name] for name in _COMPLETE_OUTPUTS)
        evaluation = compare_methods(
            saved, method_set, partial(progress.update_bar, "Comparing"), report, is_complete
        )
    has_weights = options["weight"] not in (None, options["target"])
    kept = {"keep": [format_name_list(options["keep"])]} if has_weights else {}
    arguments = command_line.format_arguments(planned.plan.flags, evaluation.recommended | kept)
    evaluation = replace(
        evaluation,
        command=format_command(["recexp", "merge", *arguments]),
        arguments=command_line.format_arguments(planned.plan.flags, kept),
        warnings=report.warnings,
        timing=log.timing,
    )
    # Write the files first, so that they survive a reader that closes the pipe.
    source = format_truncated_list(inputs, 2, lambda path: os.path.basename(os.path.normpath(path)))
    source_name = "standard input" if source in ("", "-") else source
    write_report_files(evaluation, options, source_name, format_command(["recexp", *sys.argv[1:]]))
    _write_results(evaluation, options)


def _validate_destinations(inputs: tuple[str, ...], options: dict[str, Any]) -> None:
    """Raise an error if an output path in `options` is invalid or is one of `inputs`."""
    if options["json"] and options["to"]:
        raise UsageError("--json and --to are two formats; give one")
    if options["json"]:
        check_writable(options["output"] or "-")
    else:
        check_output(options["output"], options["to"])
    validate_report_files(options)
    shared.validate_distinct_paths(inputs, options, "plot", "report")


def _describe_unused_flags(options: dict[str, Any], method_set: MethodSet) -> Iterator[str]:
    """Yield a message for each flag in `options` that has no effect on `method_set`."""
    yield from shared.describe_unused_flags(
        options, list(map(method_set.build_config, method_set.list_methods().values()))
    )
    if options["merger"] and not (options["plot"] or options["report"] or options["copies"]):
        yield "--merger only chooses whose weights are plotted; --methods chooses what is run"
    if options["switches"] is not None and not any(options[name] for name in _COMPLETE_OUTPUTS):
        yield "--switches is for the best sequence in hindsight, which --all prints"
    if method_set.config.has_base_learner and (options["seed"] is not None or options["pick"]):
        yield "--pick and --seed choose the action, which no figure for a live learner depends on"


def _write_results(evaluation: Evaluation, options: dict[str, Any]) -> None:
    destination = options["output"] or "-"
    if options["json"]:
        _write_json(destination, evaluation)
    elif destination != "-" or options["to"]:
        fields, columns = build_score_table(evaluation)
        with open_output(destination, options["to"], fields, live=False) as output:
            output.write(columns)
    else:
        text = format_evaluation(evaluation, is_terminal("-"), options["all"])
        write_atomically("-", encode_utf8(text))
    if destination != "-" and not options["quiet"]:
        text = format_evaluation(evaluation, sys.stderr.isatty(), options["all"])
        click.echo(text, err=True, nl=False)


def _write_json(path: str, evaluation: Evaluation) -> None:
    destination, chunks = Destination(path), iterate_json_chunks(evaluation)
    try:
        while text := "".join(islice(chunks, _JSON_CHUNKS_PER_WRITE)):
            destination.write(text.encode())
        destination.commit(sync=False)
    finally:
        destination.abort()
