"""Human-readable descriptions of how an input is read."""

from recexp_cli.data.rounds import ColumnRole, ReadOptions, Schema
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.table import Table
from recexp_cli.readers.transforms.roles import Roles, match_columns
from recexp_cli.text import format_count


def describe_feedback_timing(schema: Schema, options: ReadOptions) -> str:
    """Return a sentence that says when each outcome is assumed to be known."""
    subject = "outcome" if schema.target else "row of values"
    index, row_phrase = quote_text(schema.index), "row of its series" if schema.by else "row"
    if schema.timed:
        when = f"{options.lag} after its {index}" if schema.lagged else f"at its {index}"
        issue_phrase = (
            f"at its {quote_text(schema.issued)}" if schema.issued else f"at the {index} before"
        )
        text = (
            f"Each {subject} was taken to be known "
            f"{when}, and each forecast to be made {issue_phrase}"
        )
        return text + (
            f", with {format_count(options.delay, 'row')} more." if options.delay else "."
        )
    when = f"before the next {row_phrase}"
    if options.block > 1:
        when = f"at the end of its block of {options.block:,} rows"
    if options.delay:
        when = f"{format_count(options.delay, 'row')} later than {when}"
    text = f"Each {subject} was taken to be known {when}."
    if not (schema.target or schema.metric or options.gains) and options.values == "experts":
        text += " The columns were taken for losses: scores need --gains, and forecasts --target."
    return text


def describe_column_roles(table: Table, roles: Roles, options: ReadOptions) -> list[ColumnRole]:
    """Return the role of each column of `table`, with the flag or the default that gives it."""
    value_role = "expert" if options.values == "experts" else "feature"
    groups = (
        ("target", "target", [roles.target]),
        ("index", "index", [roles.index]),
        ("issue time", "issued", [roles.issued]),
        ("series", "by", roles.by),
        (value_role, "columns", roles.values + roles.text_features),
        ("label", "keep", roles.labels),
        ("filter", "where", [column for column, _ in roles.filters]),
        ("dropped", "drop", range(len(table.names))),
    )
    column_roles: dict[int, ColumnRole] = {}
    for role, flag, columns in groups:
        value = getattr(options, flag)
        flagged = match_columns(table, value) if flag in ("keep", "drop") else columns
        for column in columns:
            if column is not None and column not in column_roles:
                is_flagged = value and column in flagged
                why = f"--{flag}" if is_flagged else _explain_default(table, column, role, options)
                column_roles[column] = ColumnRole(table.names[column], role, why)
    return [column_roles[column] for column in sorted(column_roles)]


def _explain_default(table: Table, column: int, role: str, options: ReadOptions) -> str:
    """Return the evidence for the `role` of a `column` that no flag names."""
    if role == "dropped" and options.columns:
        return "--columns does not name it"
    if column in table.known_values:
        return "it has rows or a file of its own"
    if column in table.known_labels:
        return "the layout says so"
    if role in ("expert", "feature"):
        return "it holds numbers"
    return "its name" if table.cell_types[column] == "number" else "it holds text or dates"
