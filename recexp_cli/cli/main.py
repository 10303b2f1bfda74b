"""The `recexp` entry point: runs a subcommand, and maps exceptions to messages and statuses."""

import gc
import importlib
import os
import signal
import sys
from typing import NoReturn
lazy import traceback

import click

from recexp_cli import __version__
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.text import escape_unprintable
lazy from recexp_cli.uncompiled import is_compiled

COMMANDS = {
    "inspect": "Show how a file will be read, and any warnings about it.",
    "merge": "Stream decisions, weights and regret, round by round.",
    "evaluate": "Compare mergers, baselines and oracles on a saved log.",
    "simulate": "Write a seeded stream whose best expert changes.",
    "schedule": "List the copies that a merger needs, and their restarts.",
    "learners": "List the learners, or check a plugin.",
}


class LazyGroup(click.Group):
    """A command group that imports only the subcommand that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"recexp_cli.cli.{cmd_name}")
        # Imported objects live until exit, so exclude them from garbage collection.
        gc.freeze()
        command: click.Command = getattr(module, cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


def _show_version(context: click.Context, _: click.Parameter, is_requested: bool) -> None:
    if is_requested and not context.resilient_parsing:
        fallback_text = "pure Python core, which is slow; reinstall with a C compiler at hand"
        click.echo(f"recexp {__version__} ({'compiled core' if is_compiled() else fallback_text})")
        context.exit()


@click.group(
    cls=LazyGroup,
    # Placeholders, among whose names click finds a suggestion for a misspelt command.
    commands=[click.Command(name) for name in COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether the core is compiled.",
)
@click.option("--debug", is_flag=True, expose_value=False, help="Show a traceback on failure.")
def recexp() -> None:
    """Follow the best of several models, forecasts or strategies as it changes over time.

    \b
    recexp inspect backtest.csv --target load
    recexp merge losses.csv -o decisions.parquet
    tail -f -n +1 live.csv | recexp merge | consumer
    recexp merge forecasts.csv --target load --merger auto
    recexp simulate | recexp evaluate

    For completion in bash: eval "$(_RECEXP_COMPLETE=bash_source recexp)"
    """


def main() -> NoReturn:
    # Starting the BLAS thread pool takes longer than most runs, and rows are processed one by one.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's allocator would reserve 1 GB of address space, which counts against `ulimit -v`.
    os.environ.setdefault("MIMALLOC_ARENA_RESERVE", "64M")
    # Imports and many series allocate many objects but no garbage, so collect less often.
    gc.set_threshold(100_000)
    try:
        status = _run_command()
    except BrokenPipeError:
        status = 0
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
        status = 130
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except Exception as error:
        status = _report_error(error)
    _flush_streams()
    sys.exit(status)


def _run_command() -> int:
    """Run the command line in `sys.argv`, and return the exit status."""
    # Not `recexp.main()`, which would turn a closed pipe into status 1.
    if os.environ.get("_RECEXP_COMPLETE"):
        recexp.main(prog_name="recexp")
    try:
        with recexp.make_context("recexp", sys.argv[1:]) as context:
            recexp.invoke(context)
    except click.exceptions.Exit as exit_request:
        return exit_request.exit_code
    return 0


def _report_error(error: Exception) -> int:
    """Print `error` to standard error, and return the exit status."""
    if "--debug" in sys.argv:
        traceback.print_exception(error)
    if isinstance(error, RecexpError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = "out of memory"
    elif isinstance(error, OSError):
        message = str(error)
    else:
        message = f"internal error ({type(error).__name__}: {error}); --debug shows where"
    click.echo(f"recexp: {escape_unprintable(message)}", err=True)
    for command in getattr(error, "__notes__", ()):
        click.echo(f"  {escape_unprintable(command)}", err=True)
    return 2 if isinstance(error, UsageError) else 1


def _flush_streams() -> None:
    """Flush stdout and stderr, so that Python reports no closed pipe at exit."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None:
                stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
