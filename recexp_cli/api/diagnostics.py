"""Sends messages to the logger `recexp` or to `warnings.warn`, with flags as keywords."""

import logging
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any
lazy import csv
lazy import inspect
lazy import json
lazy import shlex

from recexp_cli.diagnostics import DataWarning, Diagnostics
from recexp_cli.errors import RecexpWarning
from recexp_cli.text import format_command

_LOGGER = logging.getLogger("recexp")
_PACKAGE_DIRECTORY = os.path.dirname(os.path.dirname(__file__))
_BOOLEAN_OPTIONS = ("sort", "gains", "pool", "strict", "stack", "no_issued", "quantiles", "classes")
_LIST_OPTIONS = ("by", "columns", "drop", "keep", "long")


def create_diagnostics(options: Mapping[str, Any]) -> Diagnostics:
    """Return the `Diagnostics` for an API call with the keyword arguments `options`."""
    return Diagnostics(_log_info, _emit_warning, options.get("strict"), options.get("allow"))


def _log_info(text: str) -> None:
    if _LOGGER.isEnabledFor(logging.INFO):
        _LOGGER.info("%s", _translate_flags(text))


def _emit_warning(warning: DataWarning) -> None:
    """Pass `warning` to `warnings.warn`, attributed to the first caller outside this package."""
    frame, stack_level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_DIRECTORY + os.sep):
        frame, stack_level = frame.f_back, stack_level + 1
    warnings.warn(
        RecexpWarning(_translate_flags(warning), warning.code, warning.flags),
        stacklevel=stack_level,
    )


def _translate_flags(text: str) -> str:
    """Return `text` with each command-line flag rewritten as a keyword argument."""
    if isinstance(text, DataWarning) and text.flags:
        text = text.replace(format_command(text.flags), _format_keywords(text.flags))
    if text.startswith("inferred --"):
        return f"inferred {_format_keywords(shlex.split(text)[1:])}"
    return re.sub(r"(?<![\w'\"-])--[a-z][a-z-]*", lambda flag: _format_keywords([flag[0]]), text)


def _format_keywords(flags: Sequence[str]) -> str:
    """Format `flags` as keyword arguments, such as `issued="made", sort=True`.

    A flag with no value keeps its bare name.
    """
    keywords: list[str] = []
    for word in flags:
        if word.startswith("--"):
            name = word[2:].replace("-", "_")
            keywords.append(f"{name}={'True' * (name in _BOOLEAN_OPTIONS)}")
        elif name in _LIST_OPTIONS and len(names := next(csv.reader([word]))) > 1:
            keywords[-1] += json.dumps(names, ensure_ascii=False)
        elif name in ("delay", "block", "skip"):
            keywords[-1] += word
        else:
            keywords[-1] += json.dumps(
                names[0] if name in _LIST_OPTIONS else word, ensure_ascii=False
            )
    return ", ".join(keyword.removesuffix("=") for keyword in keywords)
