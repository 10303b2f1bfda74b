"""Formats an Arrow array as a dialect's cells, in a few calls that release the GIL."""

import pyarrow as pa
import pyarrow.compute as pc

from recexp_cli.data.columns import Arrow, Field, build_string_array
from recexp_cli.text import escape_unprintable
from recexp_cli.writers.text.arrow_text import (
    concatenate_texts,
    convert_to_text,
    is_literal,
    make_text_scalar,
    unwrap_array,
)
from recexp_cli.writers.text.dialects import (
    JSON_NUMBER,
    SIGNED_NUMBER,
    DelimitedDialect,
    OutputDialect,
)


def format_arrow_cells(field: Field, column: Arrow, dialect: OutputDialect) -> Arrow:
    """Return the formatted cells of `column` as large strings, with no nulls."""
    values = unwrap_array(column)
    cells = convert_to_text(values, dialect.is_json)
    if dialect.is_json and pa.types.is_nested(values.type) and not pa.types.is_union(values.type):
        if dialect.terminal:
            cells = build_string_array(
                [cell and escape_unprintable(cell) for cell in cells.to_pylist()]
            )
    elif not is_literal(values.type):
        cells = _escape_texts(
            cells, dialect, isinstance(field.data_type, str) and field.data_type == "label"
        )
    return _fill_nulls(cells, dialect)


def _fill_nulls(cells: Arrow, dialect: OutputDialect) -> Arrow:
    return pc.coalesce(cells, make_text_scalar(dialect.empty)) if cells.null_count else cells


def _escape_texts(texts: Arrow, dialect: OutputDialect, is_label: bool) -> Arrow:
    cells = concatenate_texts('"', texts, '"') if dialect.is_json else texts
    needs_escape = pc.match_substring_regex(
        texts, "" if dialect.terminal else dialect.escape_pattern
    )
    if needs_escape.true_count and isinstance(dialect, DelimitedDialect):
        # A kept column of negative numbers is common, and rarely needs escaping.
        numbers = pc.match_substring_regex(texts, f"^{SIGNED_NUMBER}$")
        quoted = pc.match_substring_regex(texts, dialect.quote_pattern)
        needs_escape = pc.and_not(needs_escape, pc.and_not(numbers, quoted))
    if needs_escape.true_count:
        distinct = texts.filter(needs_escape).dictionary_encode()
        escaped = build_string_array(
            [dialect.format_text(cell) for cell in distinct.dictionary.to_pylist()]
        )
        cells = pc.replace_with_mask(cells, needs_escape, escaped.take(distinct.indices))
    if is_label and dialect.is_json:
        cells = pc.if_else(pc.match_substring_regex(texts, f"^{JSON_NUMBER}$"), texts, cells)
    return cells
