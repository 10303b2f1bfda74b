"""`recexp learners`."""

from typing import Any

import click

from recexp_cli.cli import options as shared
from recexp_cli.cli.help import GroupedCommand
from recexp_cli.cli.options import create_option
from recexp_cli.engine.settings import Settings
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.evaluation.learner_checks import check_learner
from recexp_cli.files import reserve_stdout, write_atomically
from recexp_cli.learners.learner import BaseLearner
from recexp_cli.learners.plugins import find_installed_learners
from recexp_cli.learners.registry import BUILT_IN
from recexp_cli.text import encode_utf8, escape_unprintable

EXAMPLES = """
    recexp learners
    recexp learners --check my_learner.py:Model --param rate=0.2
    recexp learners --check river.linear_model:LinearRegression
"""
GROUPS = {
    "Checking a plugin": [
        create_option("--check", metavar="SPEC", help="Test this learner on synthetic rows."),
        shared.PARAM,
    ]
}


@click.command(cls=GroupedCommand, groups=GROUPS, examples=EXAMPLES)
def learners(check: str | None, params: dict[str, Any]) -> None:
    """List what --learner can name, or check that a learner can safely be restarted and merged.

    A learner over "experts" weighs columns of losses or forecasts. A "live" one predicts --target
    from the other columns.
    """
    reserve_stdout()
    if check is None:
        if params:
            raise UsageError("--param is for the learner that --check names")
        _list_learners()
        return
    failure_count = 0
    for name, failure in check_learner(Settings(learner=check, params=params)):
        _print_line(f"ok      {name}" if failure is None else f"FAILED  {name}: {failure}")
        failure_count += failure is not None
    if failure_count:
        raise RecexpError(f"{check} failed {failure_count} of the checks")


def _list_learners() -> None:
    """Print the built-in learners and the installed plugins."""
    table = [
        (name, "live" if isinstance(learner, BaseLearner) else "experts", learner.description)
        for name, learner in BUILT_IN.items()
    ]
    table += [
        (name, "plugin", address) for name, address in sorted(find_installed_learners().items())
    ]
    width = max(len(name) for name, _, _ in table)
    for name, learner_type, description in table:
        _print_line(f"{name:{width}}  {learner_type:7}  {description}")


def _print_line(line: str) -> None:
    write_atomically("-", encode_utf8(escape_unprintable(line) + "\n"))
