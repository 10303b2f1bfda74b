"""--across: melt a table whose columns are times into the equivalent long table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import filterfalse

import numpy as np

from recexp_cli.data.columns import take_rows
from recexp_cli.data.locations import SubsetLocator
from recexp_cli.data.rounds import ReadOptions
from recexp_cli.data.times.parser import parse_time
from recexp_cli.diagnostics import format_name_list
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.names import ColumnFinder, format_names, quote_argument, quote_text
from recexp_cli.readers.parsing.blocks import ColumnBlock
from recexp_cli.readers.parsing.numbers import NumberParser
from recexp_cli.readers.parsing.table import Block, Report, Table
from recexp_cli.readers.transforms.roles import fill_missing_names, guess_roles, match_columns

_DATE = r"(?:19|20)\d\d(?:-\d\d(?:-\d\d)?|-?Q[1-4])?"
_STEM_AND_DATES = rf"(.*?\D)({_DATE})(?:\D{{1,4}}({_DATE}))?"


def find_dated_columns(names: Sequence[str]) -> dict[str, dict[int, list[str]]]:
    """Group the dated `names` by stem, such as mae_, and map each column to its 1 or 2 times."""
    stems: dict[str, dict[int, list[str]]] = {}
    for column, name in enumerate(names):
        if len(name) < 30 and (
            re.fullmatch(r"(19|20)\d\d", name) or parse_time(name).time_type == "moment"
        ):
            stems.setdefault("", {})[column] = [name]
        elif match := re.fullmatch(_STEM_AND_DATES, name):
            stem, *times = filter(None, match.groups())
            stems.setdefault(stem, {})[column] = sorted(times)
    if "" in stems:
        return {"": stems[""]}
    return {stem: columns for stem, columns in stems.items() if len(columns) > 1}


def _find_time_columns(
    table: Table, options: ReadOptions, key: int, report: Report
) -> tuple[dict[int, list[str]], list[int]]:
    """Return the times in the name of each column to melt, and the label columns, with `key`."""
    flagged = (
        *options.by,
        *options.keep,
        *options.drop,
        *dict(options.where),
        options.issued or "",
    )
    bound, roles = {key, *match_columns(table, flagged)}, guess_roles(table, options)
    values = [
        column for column, role in enumerate(roles) if role == "value" and column not in bound
    ]
    stems = find_dated_columns([name * (c not in bound) for c, name in enumerate(table.names)])
    if len(stems) > 1:
        other_stems = format_name_list(f"{stem}[0-9]*" for stem in list(stems)[1:])
        raise RecexpError(
            f"{table.source_name} has several measures for each time: {format_names(list(stems))}. "
            f"Leave one, as with --drop {quote_argument(other_stems)}.",
            ["--drop", other_stems],
        )
    dated = next(iter(stems.values()), None) or {column: [table.names[column]] for column in values}
    if not dated:
        raise RecexpError(f"{table.source_name} has no columns of numbers for --across to melt.")
    if others := [table.names[column] for column in values if column not in dated]:
        report(f"{table.source_name}: left out {format_names(others)}, with no time for a name.")
    excluded = {*values, *dated, *match_columns(table, options.drop)} - {key}
    return dated, sorted({*range(len(roles))} - excluded)


def melt_table(table: Table, options: ReadOptions, report: Report) -> tuple[Table, ReadOptions]:
    """Return `table` as a long table, and the options that read it."""
    if options.long:
        raise UsageError("--across and --long are two layouts; give one.")
    fill_missing_names(table)
    finder = ColumnFinder(table.names, table.source_name)
    key = finder.require_column(options.across or "", "--across")
    dated, labels = _find_time_columns(table, options, key, report)
    times, names = list(dated), [table.names[column] for column in labels]
    # If a name has two times, the outcome is known only at the later one.
    has_issue_times = not options.issued and set(map(len, dated.values())) == {2}
    time_headers = [[pair[i] for pair in dated.values()] for i in (0, -1)[not has_issue_times :]]
    for added in ("issued", options.index or "time", "value")[not has_issue_times :]:
        names.append(added + "_" * (added in names))

    def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        for block in table.read_blocks(times, labels):
            numbers, parse_error = block.parse_numbers(times)
            if parse_error is not None:
                raise RecexpError(
                    f"{block.format_location(parse_error.row)}, column "
                    f"{quote_text(table.names[parse_error.column])}: "
                    f"{quote_text(parse_error.cell)} {parse_error.reason or 'is not a number.'}"
                )
            rows = np.repeat(np.arange(block.size), len(times))
            cells = [take_rows(block.get_cells(column), rows) for column in labels]
            cells += [header * block.size for header in time_headers]
            columns = dict(enumerate([*cells, numbers.ravel()]))
            yield ColumnBlock(
                columns, len(rows), SubsetLocator(block.format_location, rows), NumberParser(".")
            )

    long = Table(table.source_name, [], [], [], read_blocks, table.progress)
    for index, column in enumerate(labels):
        long.add_column(names[index], table.first_row[column], table.cell_types[column])
        if column in table.types:
            long.types[index] = table.types[column]
    for name, header in zip(names[len(labels) :], time_headers, strict=False):
        long.add_column(name, header[0], "other")
    long.known_labels = frozenset(range(len(long.names)))
    long.add_column(names[-1], None, "number")
    drop = tuple(filterfalse(finder.find_by_pattern, options.drop))
    pair = table.names[key], names[-1]
    if has_issue_times and not options.no_issued:
        options = replace(options, issued=names[-3])
    return long, replace(options, across=None, drop=drop, long=pair, index=names[-2])
