"""Convert JSON values to cells, for JSON Lines and JSON documents."""

import json
from collections.abc import Iterator
from typing import Any

from recexp_cli.readers.formats.csv.dialect import is_comment
from recexp_cli.readers.streams.lines import LineReader


def _build_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return `pairs` as a dict. Raise KeyError if a key repeats."""
    if len(record := dict(pairs)) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise KeyError(key)
            seen.add(key)
    return record


# Numbers are kept as text so that labels are unchanged. A repeated key raises KeyError.
DECODER = json.JSONDecoder(
    parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_build_object
)


def format_json_value(value: Any) -> str:
    """Return the decoded JSON `value` as cell text. Null is the empty string."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, list):
        return f"[{', '.join(map(format_json_value, value))}]"
    return "" if value is None else json.dumps(value)


def flatten_record(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the keys and values of `record`, joining nested keys with a dot after `prefix`."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from flatten_record(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def is_row(line: str) -> bool:
    """Return whether `line` is neither blank nor a comment."""
    return line.startswith("{") or not (line.strip() == "" or is_comment(line))


def peek_row(lines: LineReader) -> str | None:
    """Skip blank lines and comments, and return the next line without consuming it."""
    while (line := lines.read_line()) is not None:
        if is_row(line):
            lines.unread_lines([line])
            break
    return line
