"""Writes batches of columns as CSV, TSV, JSON Lines, Parquet or Arrow."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from recexp_cli.data.columns import Field
from recexp_cli.errors import UsageError
from recexp_cli.files import Destination, check_writable, is_terminal, reserve_stdout
from recexp_cli.files.standard_streams import resolve_descriptor
from recexp_cli.writers.file_output import FileOutput
from recexp_cli.writers.formats import FORMATS, HUB, choose_format, is_directory
from recexp_cli.writers.opening import create_table, reject_binary_on_terminal
from recexp_cli.writers.output import Output
lazy from recexp_cli.writers.appending.output import AppendingOutput
lazy from recexp_cli.writers.hub import HubLayout

__all__ = ["FORMATS", "HUB", "Output", "check_output", "open_output", "reserve_stdout"]


def _is_regular_file(path: str) -> bool:
    """Return whether `path` is, or will be, a regular file that is not a standard stream."""
    return resolve_descriptor(path) is None and (os.path.isfile(path) or not os.path.exists(path))


def check_output(path: str | None, format: str | None, append: bool = False) -> None:
    """Raise the errors that `open_output` would, before any input is read or file is changed."""
    path = "-" if path is None else path
    if append and is_directory(path):
        if format not in (None, "parquet"):
            raise UsageError(
                f"a directory's parts are Parquet; leave out --to {format}, or name a file"
            )
        # The lock file is beside the directory, so that readers of its parts do not see it.
        return check_writable(os.path.realpath(path) + ".recexp.lock")
    if append and not _is_regular_file(path):
        raise UsageError("--append adds to an ordinary file; name one with -o FILE")
    reject_binary_on_terminal(choose_format(path, format), is_terminal(path))
    check_writable(path)


def open_output(
    path: str | None,
    format: str | None,
    fields: Sequence[Field],
    live: bool,
    append: bool = False,
    report: Callable[[str], None] = lambda _: None,
    submission: Mapping[str, Any] | None = None,
    keys: Sequence[str] = (),
) -> Output:
    """Open a table at `path`, or on standard output for None or '-', and write its header.

    With `live`, each batch is flushed by `write`, except in Parquet and Arrow files. With `append`,
    `keys` are the columns that identify a row that a later one supersedes.
    """
    path = "-" if path is None else path
    output_format, reshape = choose_format(path, format), None
    if format == HUB:
        hub_layout = HubLayout(fields, not output_format.is_text, **(submission or {}))
        fields, reshape = hub_layout.fields, hub_layout.unpivot_quantiles
    output: Output
    if append:
        output = AppendingOutput(path, output_format, fields, live, report, keys)
    elif _is_regular_file(path):
        output = FileOutput(path, output_format, fields, live, report)
    else:
        output = create_table(Destination(path), output_format, fields, live)
    output.reshape = reshape
    return output
