"""Text output of `inspect`."""

import re
import textwrap
from typing import Any

from recexp_cli.text import escape_unprintable, format_command, format_count

_MAX_COLUMNS, _MAX_CHOICES, _WIDTH = 30, 20, 96


def format_inspection(result: dict[str, Any]) -> str:
    lines = []
    if result["format"]:
        series = f" in {result['series']:,} series" if result["series"] > 1 else ""
        lines += [f"{result['format']}, {format_count(result['rows'], 'row')}{series}", ""]
    columns = result["columns"][:_MAX_COLUMNS]
    names, roles = (
        max((len(entry[key]) for entry in columns), default=0) for key in ("name", "role")
    )
    lines += [
        f"  {entry['name']:{names}}  {entry['role']:{roles}}  {entry['why']}" for entry in columns
    ]
    if more := len(result["columns"]) - len(columns):
        lines.append(f"  and {more:,} more")
    # The messages on the roles and the inferred flags say less than the other lines.
    if remarks := [
        text
        for text in result["remarks"]
        if not re.search("^inferred |: (experts|features): ", text)
    ]:
        lines += ["", *remarks]
    paragraphs = [
        result["timing"],
        *(f"Error, fixed below: {text}" for text in result["mended_errors"]),
        *(f"Warning ({entry['code']}): {entry['message']}" for entry in result["warnings"]),
        result["error"] and f"Rejected: {result['error']}",
        *map(_format_question, result["questions"]),
    ]
    for text in filter(None, paragraphs):
        lines += [
            "",
            *textwrap.wrap(
                escape_unprintable(text), _WIDTH, break_long_words=False, break_on_hyphens=False
            ),
        ]
    advice = "To compare the methods, or with merge to write the rows:"
    if result["error"]:
        advice = "One reading:" if result["alternatives"] else "Fix that, and go on from:"
    lines += ["", advice, result["command"]]
    for other in result["alternatives"][: bool(result["error"])]:
        lines += ["Or else:", format_command(["recexp", "evaluate", *other["arguments"]])]
    return "\n".join(escape_unprintable(line).rstrip() for line in lines).lstrip("\n") + "\n"


def _format_question(question: dict[str, Any]) -> str:
    choices = [format_command([choice]) for choice in question["choices"]]
    more = " | ..." * (len(choices) > _MAX_CHOICES or question["flag"] in ("--lag", "--delay"))
    return f"{question['question']} {question['flag']} {' | '.join(choices[:_MAX_CHOICES])}{more}"
