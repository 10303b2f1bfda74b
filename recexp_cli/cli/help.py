"""Help that is grouped by purpose: the common flags for -h, and all flags for --help."""

import inspect
from typing import Any

import click

# -h lists only these options of a command that has more than `_MAX_SHORT_HELP_FLAGS`.
_COMMON_OPTIONS = frozenset(
    (
        *("columns", "index", "by", "target", "actuals", "long", "stream"),
        *("merger", "methods", "baseline", "pick", "interval"),
        *("state", "output", "append", "summary", "json", "all", "plot", "report"),
    )
)
_MAX_SHORT_HELP_FLAGS = 20
_IS_SHORT_KEY = "recexp.is_short_help"


def format_short_help(context: click.Context) -> str:
    """Return the help of the command of `context`, with only the common flags if it has many."""
    context.meta[_IS_SHORT_KEY] = True
    return context.get_help()


def _show_short_help(context: click.Context, _: click.Parameter, is_requested: bool) -> None:
    if is_requested and not context.resilient_parsing:
        click.echo(format_short_help(context))
        context.exit()


_OTHER_OPTIONS = [
    click.Option(
        ["--debug"], is_flag=True, expose_value=False, help="Show a traceback on failure."
    ),
    click.Option(
        ["-h"],
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_show_short_help,
        help="Show the common flags and exit.",
    ),
]


class GroupedCommand(click.Command):
    """A command whose help lists `examples`, and then each of the option `groups` by title."""

    def __init__(
        self, *args: Any, groups: dict[str, list[click.Option]], examples: str, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.groups = groups
        self.examples = inspect.cleandoc(examples)
        self.params += [option for group in (*groups.values(), _OTHER_OPTIONS) for option in group]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for line in self.examples.splitlines():
                formatter.write(f"  {line}\n")
        others = [*_OTHER_OPTIONS, *filter(None, [self.get_help_option(ctx)])]
        groups = {**self.groups, "Other": others}
        if is_short := _IS_SHORT_KEY in ctx.meta and len(self.params) > _MAX_SHORT_HELP_FLAGS:
            options = [option for group in groups.values() for option in group]
            groups = {
                "Common flags": [option for option in options if option.name in _COMMON_OPTIONS]
            }
        for title, group in groups.items():
            with formatter.section(title):
                records = [option.get_help_record(ctx) for option in group]
                formatter.write_dl([record for record in records if record], col_max=22)
        if is_short:
            formatter.write(f"\n`{ctx.command_path} --help` lists all flags.\n")
