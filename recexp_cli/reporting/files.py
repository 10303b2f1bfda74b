"""The files of --plot and --report."""

import os
from collections.abc import Mapping
from typing import Any

from recexp_cli.errors import UsageError
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.files import check_writable, write_atomically
from recexp_cli.reporting.page import render_page
from recexp_cli.reporting.plots import rendering
from recexp_cli.text import encode_utf8


def get_extension(path: str) -> str:
    """Return the extension of `path` in lower case, without the dot."""
    return os.path.splitext(path)[1][1:].lower()


def validate_report_files(options: Mapping[str, Any]) -> None:
    """Raise an error unless the `plot` and `report` paths in `options` can be written."""
    for name, extensions in (("plot", rendering.FORMATS), ("report", ("html", "htm"))):
        if options.get(name) is not None:
            path = os.fspath(options[name])
            if get_extension(path) not in extensions:
                raise UsageError(f"--{name} {path}: end the name in .{' or .'.join(extensions)}")
            check_writable(path)
            rendering.require_matplotlib(f"--{name}")


def write_report_files(
    evaluation: Evaluation, options: Mapping[str, Any], source_name: str, command: str
) -> None:
    """Write `evaluation` to the `plot` and `report` paths in `options`.

    `source_name` names the log, and `command` reproduces the page.
    """
    if (path := options.get("plot")) is not None:
        panels = rendering.list_panels(evaluation)
        image = rendering.render_figure(evaluation, panels, get_extension(path))
        write_atomically(os.fspath(path), image)
    if (path := options.get("report")) is not None:
        write_atomically(
            os.fspath(path), encode_utf8(render_page(evaluation, source_name, command))
        )
