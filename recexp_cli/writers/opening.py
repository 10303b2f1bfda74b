"""Creates the output table for a format."""

from collections.abc import Sequence

from recexp_cli.data.columns import Field
from recexp_cli.errors import UsageError
from recexp_cli.files import Destination
from recexp_cli.writers.formats import Format
from recexp_cli.writers.table import TableOutput
from recexp_cli.writers.text.table import TextTable
lazy from recexp_cli.writers.binary.table import BinaryTable


def create_table(
    destination: Destination, format: Format, fields: Sequence[Field], live: bool
) -> TableOutput:
    with destination.remove_on_failure():
        reject_binary_on_terminal(format, destination.is_terminal)
        if format.is_text:
            return TextTable(destination, format, fields, live)
        return BinaryTable(destination, format, fields, live)


def reject_binary_on_terminal(format: Format, terminal: bool) -> None:
    if terminal and not format.is_text:
        raise UsageError(
            f"{format.name.title()} is binary and would garble the terminal. "
            "Give -o FILE, pipe it to a program, or use --to csv."
        )
