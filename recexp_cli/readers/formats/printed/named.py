"""Assign column names and the most recent step to each printed line."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.readers.formats.printed.pairs import (
    UNNAMED_STEP,
    LineFormat,
    Pair,
    PairParser,
    convert_value,
)
from recexp_cli.readers.names import ColumnFinder, is_glob
from recexp_cli.readers.parsing.conventions import canonicalize_name
from recexp_cli.readers.parsing.numbers import parse_number
from recexp_cli.readers.parsing.table import get_flag_columns

# The column name by which flags refer to the word before a line's first pair.
PREFIX = "prefix"
_MAX_CACHE_SIZE = 4096


class NamedLine(NamedTuple):
    line_number: int
    text: str
    form: LineFormat
    cells: dict[str, str]
    # The names of its numbers that may be metrics.
    values: list[str]
    # The line's own counters, or else the most recently printed ones.
    step: dict[str, str]
    has_own_step: bool

    @property
    def is_first_step(self) -> bool:
        return any((parse_number(count, ".") or 0) <= 1 for count in self.step.values())


class LineNamer:
    def __init__(self, options: ReadOptions) -> None:
        self.flagged = [name for name in get_flag_columns(options) if not is_glob(name)]
        self.requested = options.long[1:] if options.long else options.columns
        flagged_names = [name for name in self.flagged if name not in self.requested]
        self.parse_line = PairParser(
            flagged_names, [options.index] if options.index else []
        ).parse_line
        self.get_names = lru_cache(_MAX_CACHE_SIZE)(self._compute_names)
        self.step: dict[str, str] = {}
        self._spelling = {canonicalize_name(name): name for name in self.flagged}
        self.index, self.has_headings = options.index, False
        self._first_lines: dict[tuple[str, ...], NamedLine] = {}

    def name_line(
        self, line_number: int, text: str, form: LineFormat, texts: Sequence[str]
    ) -> NamedLine:
        """Return the NamedLine for the values `texts` of a line, and update the current step."""
        names, values = self.get_names(form)
        cells, counts = {}, {}
        for name, pair, cell in zip(names, form.pairs, texts, strict=True):
            if pair.role != "count":
                cells[name] = convert_value(cell, pair)
            elif pair.name != UNNAMED_STEP or not self.has_headings:
                counts[name] = convert_value(cell, pair)
        if form.prefix and cells and PREFIX in self.flagged:
            cells.setdefault(PREFIX, form.prefix)
        previous_step, self.step = self.step, counts or self.step
        values = values if self.index is None or self.index in cells | self.step else []
        line = NamedLine(line_number, text, form, cells | counts, values, self.step, bool(counts))
        # After a heading such as "Epoch 1/9", an unnamed counter counts batches.
        is_heading = counts and not cells and UNNAMED_STEP not in counts
        if is_heading and (previous_step or line.is_first_step):
            self.has_headings = True
        return line

    def has_recurred(self, line: NamedLine) -> bool:
        """Return whether the names in `line` occurred at another step.

        Settings recur when a run restarts, but have no step of their own and no changing fraction.
        """
        first = self._get_first_line(line)
        if line.step and not first.step:
            first = self._first_lines[tuple(line.values)] = line
        return first.step != line.step and bool(
            line.has_own_step or self.requested or self.has_changed(line)
        )

    def has_changed(self, line: NamedLine) -> bool:
        """Return whether a fraction in `line` differs from the first line with the same names."""
        first = self._get_first_line(line).cells
        return any(line.cells[n] != first[n] and not line.cells[n].isdecimal() for n in line.values)

    def _get_first_line(self, line: NamedLine) -> NamedLine:
        if len(self._first_lines) > _MAX_CACHE_SIZE:
            self._first_lines.clear()
        return self._first_lines.setdefault(tuple(line.values), line)

    def _compute_names(self, form: LineFormat) -> tuple[list[str], list[str]]:
        """Return the column name of each pair in `form`, and the names that may be metrics."""
        names = list(map(self._get_column_name, form.pairs))
        roles = dict(zip(names, (pair.role for pair in form.pairs), strict=True))
        values = [name for name, role in roles.items() if role in ("number", "measure")]
        if self.requested:
            finder = ColumnFinder(values, "")
            chosen = {
                index for pattern in self.requested for index in finder.find_by_pattern(pattern)
            }
            return names, [values[index] for index in sorted(chosen)]
        # Next to unitless numbers, a number with a unit is a duration or a speed.
        return names, [name for name in values if roles[name] == "number"] or values

    def _get_column_name(self, pair: Pair) -> str:
        """Return the name of `pair` as a flag spells it, or else as first printed.

        In a flag, a name without a phase, such as "loss", refers to the training phase.
        """
        bare = self._spelling.get(canonicalize_name(pair.name))
        if pair.phase.lower().startswith("train") and bare in self.flagged:
            return bare
        name = f"{pair.phase} {pair.name}".strip()
        if len(self._spelling) > _MAX_CACHE_SIZE:
            return self._spelling.get(canonicalize_name(name), name)
        return self._spelling.setdefault(canonicalize_name(name), name)
