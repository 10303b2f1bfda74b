"""`recexp schedule`."""

from typing import Any

import click

from recexp_cli.cli import options as shared
from recexp_cli.cli.help import GroupedCommand
from recexp_cli.data.columns import Field
from recexp_cli.engine.options import parse_options
from recexp_cli.errors import UsageError
from recexp_cli.mergers.registry import format_copy_name
from recexp_cli.writers import open_output

FIELDS = [
    Field("copy", "text"),
    Field("period", "integer"),
    Field("first_restart", "integer"),
    Field("restarts", "integer"),
]
EXAMPLES = """
    recexp schedule --horizon 1000
    recexp schedule --merger two-level --horizon 1000 --to jsonl
"""
GROUPS = {
    "What to run": [shared.MERGER, shared.HORIZON, shared.PERIOD],
    "Output": shared.OUTPUT_OPTIONS,
}


@click.command(cls=GroupedCommand, groups=GROUPS, examples=EXAMPLES)
def schedule(**options: Any) -> None:
    """List the copies to run yourself, in the order that `merge --copies` reads their losses.

    Every copy is fresh in round 1. It is fresh again, having forgotten everything, in round
    first_restart and every period rounds after that, which makes `restarts` times in all.
    """
    if options["horizon"] is None:
        raise UsageError("the copies depend on the number of rounds; give --horizon T")
    plan = parse_options(options)[0].plan.create_schedule()
    restarts = [plan.get_restart_rounds(period) for period in plan.periods]
    with open_output(options["output"], options["to"], FIELDS, live=False) as output:
        output.write(
            [
                [format_copy_name(period) for period in plan.periods],
                [period or None for period in plan.periods],
                [rounds[0] if rounds else None for rounds in restarts],
                [len(rounds) for rounds in restarts],
            ]
        )
