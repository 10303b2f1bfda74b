"""Builds commands from the flags that the user typed and those that were inferred."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import click

from recexp_cli.cli.help import GroupedCommand
from recexp_cli.diagnostics import format_flags
from recexp_cli.text import format_command

_RAW_FLAGS_KEY = "recexp.typed"


class RawFlagsCommand(GroupedCommand):
    """A command that records each flag's raw values, before any callback converts them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_RAW_FLAGS_KEY] = self.make_parser(ctx).parse_args(list(args))[0]
        return super().parse_args(ctx, args)


@dataclass(frozen=True)
class CommandLine:
    """The `inputs` and typed `flags` of the current command. Only `options` are passed on."""

    inputs: Sequence[str]
    options: Sequence[click.Option]
    flags: Mapping[str, Any] = field(
        default_factory=lambda: click.get_current_context().meta[_RAW_FLAGS_KEY]
    )

    def add_arguments(self, arguments: Sequence[str]) -> CommandLine:
        """Return the command line with `arguments` typed after it."""
        context, flags = click.get_current_context(), dict(self.flags)
        added = context.command.make_parser(context).parse_args(list(arguments))[0]
        for name, value in added.items():
            if isinstance(value, list):
                flags[name] = list(dict.fromkeys([*flags.get(name, ()), *value]))
            elif isinstance(value, str | bool):
                flags[name] = value
        return replace(self, flags=flags)

    def format_arguments(
        self, inferred: Mapping[str, Any] = frozendict(), changes: Mapping[str, Any] = frozendict()
    ) -> list[str]:
        """Return the inputs and the flags: those typed, then `inferred`, then `changes`.

        Each overrides those before it. `changes` has values as typed, where None omits the flag.
        """
        inferred = {name: value for name, value in inferred.items() if name not in changes}
        overridden = (inferred.keys() - {"allow"}) | changes.keys()
        typed = {name: value for name, value in self.flags.items() if name not in overridden}
        paths = [f"./{path}" if path[:1] == "-" != path else path for path in self.inputs]
        return [*paths, *self._format(typed), *format_flags(inferred), *self._format(changes)]

    def format_choice(self, inferred: Mapping[str, Any]) -> str:
        """Return the current command with all its typed flags, and with `inferred`."""
        command = click.get_current_context().command
        options = [option for option in command.params if isinstance(option, click.Option)]
        arguments = replace(self, options=options).format_arguments(inferred)
        return format_command(["recexp", command.name or "", *arguments])

    def _format(self, values: Mapping[str, Any]) -> Iterator[str]:
        options = {option.name: option for option in self.options}
        for name, value in values.items():
            if name in options and isinstance(value, str | int | float | list | tuple):
                yield from _format_option(options[name], value)


def _format_option(option: click.Option, value: Any) -> Iterator[str]:
    """Yield the command-line arguments that set `option` to `value`."""
    flag = max(option.opts, key=len)
    if option.is_flag:
        yield from [flag] if value else option.secondary_opts
        return
    for occurrence in value if option.multiple else [value]:
        yield flag
        yield from map(str, occurrence if option.nargs > 1 else [occurrence])
