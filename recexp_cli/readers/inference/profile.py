"""A bounded sample of an input, as typed columns."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.groups import Integers, compute_group_codes
from recexp_cli.data.labels import factorize_cells
from recexp_cli.data.rounds import ReadOptions, TimeType
from recexp_cli.data.times import TimeParser
from recexp_cli.data.times.parser import parse_time
from recexp_cli.errors import RecexpError
from recexp_cli.readers.inference.words import REPEAT_WORDS, split_words
from recexp_cli.readers.limits import SAMPLE_ROWS
from recexp_cli.readers.names import ColumnFinder
from recexp_cli.readers.parsing.blocks import to_text_list
from recexp_cli.readers.parsing.numbers import parse_number
from recexp_cli.readers.parsing.table import Block, Table
from recexp_cli.readers.transforms.filters import RowFilter
from recexp_cli.readers.transforms.roles import fill_missing_names, guess_roles

type Floats = NDArray[np.float64]
type TableOpener = Callable[[ExitStack], Table]

# A wide table gives fewer rows, so that the sample costs about the same.
_MAX_CELLS, _MIN_ROWS = 100_000, 256
# Beyond the head: the rows read after each change of a label, and the changes followed per label.
_SECTION_ROWS, _SECTIONS_PER_COLUMN = 1024, 3
_ISO_TIME = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:[\d:.]+)?"


@dataclass(eq=False)
class Column:
    """The sampled cells of one column."""

    name: str
    kind: TimeType | Literal["empty"]
    # Numbers, times in microseconds, or codes of text in order of appearance. NaN is missing.
    values: Floats
    # The role that the header and the type give it unless a flag says otherwise.
    role: Literal["value", "label", "helper"] = "label"
    texts: NDArray[Any] | None = None
    # The --date-format under which the column's numbers are these times.
    date_format: str | None = None
    # The columns that this time is composed of, as in --index year,month.
    components: tuple[Column, ...] = ()

    @classmethod
    def from_texts(
        cls, name: str, texts: Sequence[str | None], date_format: str | None = None
    ) -> Column:
        """Return a label column of times or numbers if most `texts` are such, and else of text."""
        codes, levels = factorize_cells(list(texts))
        kind, values = _parse_levels(levels, codes, date_format)
        return cls(name, kind, values[codes], texts=np.array(texts, dtype=object))

    @cached_property
    def words(self) -> frozenset[str]:
        return split_words(self.name)

    @cached_property
    def codes(self) -> Integers:
        """The rank of each value among the distinct ones. Missing values rank last."""
        return compute_group_codes(self.values)

    @cached_property
    def distinct_count(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @cached_property
    def is_integer(self) -> bool:
        return (
            self.kind == "number" and not (self.values != np.floor(self.values))[self.known].any()
        )

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.values)

    @cached_property
    def labels(self) -> list[str]:
        """The distinct texts in order of appearance. A column of numbers has none."""
        return [] if self.texts is None else list(filter(None, dict.fromkeys(self.texts.tolist())))

    def take_rows(self, rows: NDArray[Any]) -> Column:
        texts = None if self.texts is None else self.texts[rows]
        return replace(self, values=self.values[rows], texts=texts)


@dataclass(frozen=True, eq=False)
class TableProfile:
    """The sample of one table. Its first `head_count` rows are consecutive."""

    header: Table
    columns: tuple[Column, ...]
    row_count: int
    head_count: int
    is_complete: bool

    @cached_property
    def _finder(self) -> ColumnFinder:
        return ColumnFinder([column.name for column in self.columns], self.header.source_name)

    def find_column(self, name: str | None) -> Column | None:
        """Return the column that a flag with the value `name` selects."""
        indices = self._finder.find_by_name(name) if name else []
        return self.columns[indices[0]] if indices else None

    def match_columns(self, patterns: Iterable[str | None]) -> list[Column]:
        """Return the columns that the names or globs in `patterns` select."""
        indices = (
            i for pattern in filter(None, patterns) for i in self._finder.find_by_pattern(pattern)
        )
        return [self.columns[index] for index in dict.fromkeys(indices)]

    def list_free_columns(self, options: ReadOptions) -> list[Column]:
        """Return the columns to which no flag in `options` gives a role."""
        names = [options.target, options.index, options.issued, options.level, options.across]
        names += [*options.by, *options.drop, *options.keep, *(options.long or options.columns)]
        bound = set(self.match_columns([*names, *(name for name, _ in options.where)]))
        return [column for column in self.columns if column not in bound]

    def take_rows(self, rows: NDArray[Any]) -> TableProfile:
        """Return the profile of `rows`, which are ascending row indices."""
        return replace(
            self,
            columns=tuple(column.take_rows(rows) for column in self.columns),
            row_count=len(rows),
            head_count=int(rows.searchsorted(self.head_count)),
        )


def profile_table(
    open_table: TableOpener, options: ReadOptions, max_rows: int | None = None
) -> TableProfile:
    """Sample the table that `open_table` returns, reading at most `max_rows` rows if given.

    A table that is sorted by a label shows one value of it in its head. The rows that follow the
    next changes of such a label are sampled too, unless `max_rows` is given.
    """
    if max_rows == 1:  # On a live pipe, a row that passes --where may be long in coming.
        options = replace(options, where=())
    with ExitStack() as resources:
        table = open_table(resources)
        budget_rows = _MAX_CELLS // max(1, len(table.names))
        head_count = min(max_rows or SAMPLE_ROWS, max(_MIN_ROWS, budget_rows))
        profile = _read_rows(table, options, np.arange(head_count), head_count)
    if profile.is_complete or max_rows or not (constants := _list_constants(profile, options)):
        return profile
    with ExitStack() as resources:
        starts = _find_changes(open_table(resources), options, constants)
        if not starts:
            return profile
        sections = [np.arange(start, start + min(_SECTION_ROWS, head_count)) for start in starts]
        rows = np.union1d(np.arange(head_count), np.concatenate(sections))
        return _read_rows(open_table(resources), options, rows, head_count)


def concatenate_profiles(
    tables: Sequence[TableProfile], key: str | None = None, labels: Sequence[str] = ()
) -> TableProfile:
    """Return the columns that all `tables` have, end to end.

    With `key`, add a text column of that name that holds each table's entry of `labels`.
    """
    row_counts = [table.row_count for table in tables]
    columns = []
    for column in tables[0].columns:
        parts = [part for table in tables if (part := table.find_column(column.name))]
        if len(parts) < len(tables):
            continue
        if all(part.texts is None for part in parts):
            values = np.concatenate([part.values for part in parts])
            columns.append(replace(column, values=values))
        else:
            texts = [text for part in parts for text in _format_cells(part)]
            columns.append(replace(Column.from_texts(column.name, texts), role=column.role))
    if key is not None:
        codes = np.repeat(np.arange(len(tables)), row_counts)
        columns.append(Column(key, "text", codes * 1.0, texts=np.array(labels, object)[codes]))
    is_complete = all(table.is_complete for table in tables)
    head_count = sum(row_counts) if is_complete else tables[0].head_count
    return TableProfile(tables[0].header, tuple(columns), sum(row_counts), head_count, is_complete)


def _format_cells(column: Column) -> list[str | None]:
    if column.texts is not None:
        return list(column.texts)
    return [f"{value:.15g}" if value == value else None for value in column.values.tolist()]


def _iterate_blocks(
    table: Table, options: ReadOptions, numeric: Sequence[int], textual: Sequence[int]
) -> Iterator[tuple[int, Block]]:
    """Yield the blocks that pass --where, each with the index of its first row.

    A bad row ends them. Execution reports it, after it has processed the rows above.
    """
    finder = ColumnFinder(table.names, table.source_name)
    filters = [(finder.require_column(name, "--where"), text) for name, text in options.where]
    filtered = [index for index, _ in filters]
    numeric = [index for index in numeric if index not in filtered]
    blocks = table.read_blocks(numeric, list(dict.fromkeys([*textual, *filtered])))
    start = 0
    with suppress(RecexpError):
        for block in RowFilter(table, filters).filter_blocks(blocks) if filters else blocks:
            yield start, block
            start += block.size


def _read_rows(table: Table, options: ReadOptions, rows: Integers, head_count: int) -> TableProfile:
    """Return the profile of the rows of `table` whose ascending indices are `rows`."""
    fill_missing_names(table)
    guesses = guess_roles(table, options)
    numeric = [
        i for i, kind in enumerate(table.cell_types) if kind in ("number", "missing", "unknown")
    ]
    textual = sorted(set(range(len(guesses))) - set(numeric))
    blocks, is_complete = [], True
    for start, block in _iterate_blocks(table, options, numeric, textual):
        indices = rows[slice(*rows.searchsorted([start, start + block.size]))] - start
        if len(indices):
            blocks.append(
                block if len(indices) == block.size else block.take_rows(indices.tolist())
            )
        if start + block.size > rows[-1]:
            is_complete = False
            break
    numbers = _read_numbers(blocks, numeric)
    columns = []
    for index, (name, guess) in enumerate(zip(table.names, guesses, strict=False)):
        if index in numbers:
            column = Column(name, "number", numbers[index])
            column.kind = "number" if column.known.any() else "empty"
        else:
            texts = [text for block in blocks for text in block.get_texts(index)]
            column = Column.from_texts(name, texts, options.date_format)
            # Execution reports the bad cells. Among folds, they are labels such as mean.
            if table.cell_types[index] == "number" and not column.words & REPEAT_WORDS:
                column = Column(
                    name, "number", np.array([parse_number(t or "", ".") for t in texts], float)
                )
        column.role = "label" if guess == "word" else guess
        columns.append(column)
    row_count = sum(block.size for block in blocks)
    return TableProfile(table, tuple(columns), row_count, min(row_count, head_count), is_complete)


def _read_numbers(blocks: Sequence[Block], indices: list[int]) -> dict[int, Floats]:
    """Return the values of those columns in `indices` whose every cell is a number or missing."""
    matrices = [np.empty((0, len(indices)))]
    for block in blocks if indices else ():
        matrix, fault = block.parse_numbers(indices)
        if fault is not None:
            readable = [i for i in indices if all(b.parse_numbers([i])[1] is None for b in blocks)]
            return _read_numbers(blocks, [index for index in readable if index != fault.column])
        matrices.append(matrix)
    values = np.concatenate(matrices).T.copy()
    values[np.isinf(values)] = np.nan
    return dict(zip(indices, values, strict=True))


def _parse_levels(
    levels: list[str | None], codes: Integers, date_format: str | None
) -> tuple[TimeType | Literal["empty"], Floats]:
    """Return the kind and the value of each distinct text in `levels`, which `codes` index."""
    first = next(filter(None, levels), None)
    if first is None:
        return "empty", np.full(len(levels), np.nan)
    if date_format is None and re.fullmatch(f"(?:(?:{_ISO_TIME})?\n)*", _join_lines(levels)):
        with suppress(ValueError):  # NumPy parses these twenty times as fast.
            times = np.array([level or "NaT" for level in levels], "M8[us]")
            return "moment", np.where(np.isnat(times), np.nan, times.astype(np.int64))
    if parse_time(first, date_format).time_type != "text":
        reader = TimeParser(date_format)
        parsed = reader.parse_cells(levels)
        if reader.is_order_ambiguous:  # Execution decides; take the reading that is better ordered.
            readings = (TimeParser(day_first=order).parse_cells(levels) for order in (False, True))
            parsed = min(
                readings, key=lambda times: np.count_nonzero(np.diff(times.values[codes]) < 0)
            )
        is_present = np.array([bool(level) for level in levels])
        if np.isnan(parsed.values[is_present]).mean() < 0.1:
            return parsed.time_type, parsed.values
    return "text", np.array([code if level else np.nan for code, level in enumerate(levels)], float)


def _join_lines(texts: Iterable[str | None]) -> str:
    return "\n".join(text or "" for text in texts) + "\n"


def _list_constants(profile: TableProfile, options: ReadOptions) -> list[int]:
    """Return the indices of the possible keys that have one value in the whole of `profile`."""
    free = {*profile.list_free_columns(options), *profile.match_columns([options.index])}
    free.update(column for column in profile.match_columns(options.by) if column.is_integer)
    return [
        index
        for index, column in enumerate(profile.columns)
        if column in free
        and (column.values == column.values[0]).all()
        and (column.kind != "number" or column.is_integer)
    ]


def _find_changes(table: Table, options: ReadOptions, indices: list[int]) -> list[int]:
    """Return the rows at which the columns in `indices` first take each of their next values."""
    fill_missing_names(table)
    first_rows: dict[int, dict[str | None, int]] = {index: {} for index in indices}
    for start, block in _iterate_blocks(table, options, [], indices):
        pending = [i for i in indices if len(first_rows[i]) <= _SECTIONS_PER_COLUMN]
        if not pending:
            break
        for index in pending:
            codes, levels = factorize_cells(block.get_cells(index))
            for code, text in enumerate(to_text_list(levels[: _SECTIONS_PER_COLUMN + 1])):
                first_rows[index].setdefault(text, start + int((codes == code).argmax()))
    starts = (list(rows.values())[1 : _SECTIONS_PER_COLUMN + 1] for rows in first_rows.values())
    return sorted({start for column_starts in starts for start in column_starts})
