"""Find the first rows of a printed log, and the names that are metrics.

Settings are printed once and metrics repeatedly, so a name is a metric if it occurs at two steps.
On a pipe, a line that is unambiguously a row is accepted at once.
"""

from collections import Counter, deque

from recexp_cli.errors import EmptyInputError, RecexpError
from recexp_cli.readers.formats.printed.named import LineNamer, NamedLine
from recexp_cli.readers.formats.text import SkippedLines
from recexp_cli.readers.limits import MAX_LOOKAHEAD_LINES, MAX_PREAMBLE_LINES
from recexp_cli.readers.names import format_names, quote_text
from recexp_cli.readers.parsing.numbers import parse_number
from recexp_cli.readers.streams.lines import LineReader

_STEPS_BEFORE_REPORT = 3


class FirstRowFinder:
    """Reads the start of a printed log. Lines that are not rows are added to `skipped`."""

    def __init__(self, lines: LineReader, namer: LineNamer, skipped: SkippedLines) -> None:
        self._lines, self._namer, self._skipped = lines, namer, skipped
        self._candidates: deque[NamedLine] = deque(maxlen=MAX_PREAMBLE_LINES)
        # The names that are metrics, and those that are if no line has a step.
        self._metrics, self._stepless_metrics = set[str](), set[str]()
        self._format_counts, self._name_counts = Counter[object](), Counter[str]()
        self._text_line_count = 0
        self._example_line: NamedLine | None = None  # The line with the most values.

    def find_rows(self) -> tuple[list[NamedLine], set[str]]:
        """Return the first data rows and the metric names."""
        is_at_end = self._read_candidates()
        metrics = self._metrics or self._stepless_metrics or self._get_single_step_metrics()
        rows = _drop_settings([row for row in self._candidates if metrics.intersection(row.values)])
        if not rows:
            raise self._make_no_rows_error()
        if all(not line.has_own_step and line.step == rows[0].step for line in rows):
            rows = self._remove_shared_step(rows, is_at_end)
        kept = {line.line_number for line in rows}
        for line in self._candidates:
            if line.line_number not in kept:
                self._skipped.add_line(line.line_number, line.text)
        return rows, metrics

    def _read_candidates(self) -> bool:
        """Read lines until the metrics are known. Return whether the input has ended."""
        lines, namer, step_count, first_row = self._lines, self._namer, 0, 0
        while (text := lines.read_line()) is not None:
            previous_step = namer.step
            line = namer.name_line(lines.line_number - 1, text, *namer.parse_line(text))
            self._count_line(line)
            if line.values:
                self._add_candidate(line)
            else:
                self._skipped.add_line(line.line_number, text)
                is_new_step = lines.is_live and line.step != previous_step
                if is_new_step and (step_count := step_count + 1) == _STEPS_BEFORE_REPORT:
                    self._skipped.report(self._describe_missing("so far "))
            first_row = first_row or (line.line_number if self._metrics else 0)
            is_enough = lines.is_live or len(self._candidates) == MAX_PREAMBLE_LINES
            is_far = 0 < first_row < line.line_number - MAX_LOOKAHEAD_LINES
            if is_far or (is_enough and (self._metrics or self._stepless_metrics)):
                return False
        return True

    def _count_line(self, line: NamedLine) -> None:
        """Record what `line` prints, for error messages."""
        if line.text.strip():
            self._text_line_count += 1
            if self._example_line is None or len(line.cells) > len(self._example_line.cells):
                self._example_line = line
        if len(self._name_counts) < MAX_PREAMBLE_LINES:
            index = self._namer.index
            self._name_counts.update(name for name in line.cells if index or name not in line.step)

    def _add_candidate(self, line: NamedLine) -> None:
        """Buffer `line`, and record its values as metrics if it shows that they are."""
        namer, is_live = self._namer, self._lines.is_live
        self._candidates.append(line)
        count = self._format_counts[line.form] = self._format_counts[line.form] + 1
        is_majority = 2 * count >= self._text_line_count
        is_changing = namer.has_changed(line) and (count > 3 or not is_live)
        is_certain = is_live and _is_unambiguous_row(line, bool(namer.requested), is_majority)
        if namer.has_recurred(line) or is_certain:
            self._metrics.update(line.values)
        elif line.form.is_bare and count > 1 and (is_majority or is_changing):
            self._stepless_metrics.update(line.values)

    def _get_single_step_metrics(self) -> set[str]:
        """Return the metrics of a log in which no name recurs."""
        return {
            name
            for line in self._candidates
            if self._namer.requested or (line.form.is_bare and len(line.cells) > 1)
            for name in line.values
        }

    def _remove_shared_step(self, rows: list[NamedLine], is_at_end: bool) -> list[NamedLine]:
        """Return `rows`, which all inherit one step, without it unless it is a real heading."""
        namer = self._namer
        if not rows[0].is_first_step:  # That counter was a setting.
            namer.step = {}
            return [line._replace(step={}) for line in rows]
        if not is_at_end:
            return rows
        namer.has_headings = False  # There is no second heading, so the rows' own counters apply.
        return [namer.name_line(r.line_number, r.text, *namer.parse_line(r.text)) for r in rows]

    def _describe_missing(self, when: str = "") -> str:
        namer, missing = self._namer, "a named value that recurs"
        if namer.index not in (None, *self._name_counts):
            missing = quote_text(namer.index)
        elif namer.requested:
            missing = f"a value of {format_names(namer.requested)}"
        names = format_names([name for name, _ in self._name_counts.most_common()], 20)
        printed = f" It prints {names}." * bool(names)
        return f"{self._lines.source_name}: no line {when}has {missing}.{printed}"

    def _make_no_rows_error(self) -> RecexpError:
        if (line := self._example_line) is None:
            return EmptyInputError(f"{self._lines.source_name} is empty: it has no rows.")
        hint = (
            f"Line {line.line_number} is {line.text.strip()[:120]!r}. Print a name before each "
            "value, as in step=3 loss=0.5, or pass --from csv if this is a table."
        )
        if self._name_counts and self._namer.index not in (None, *self._name_counts):
            hint = "Name one of these with --index, or leave that out."
        return RecexpError(f"{self._describe_missing()} {hint}")


def _is_unambiguous_row(line: NamedLine, is_requested: bool, is_majority: bool) -> bool:
    """Return whether `line` is certainly a row.

    `is_majority`: most lines so far have its format.
    """
    if line.has_own_step:
        return (line.is_first_step + line.form.is_bare + is_requested) > 1
    has_fraction = any(not line.cells[name].isdecimal() for name in line.values)
    is_alone = line.form.is_bare and len(line.values) == len(line.cells) and not line.step
    return is_requested and (line.is_first_step or is_alone) and (has_fraction or is_majority)


def _drop_settings(rows: list[NamedLine]) -> list[NamedLine]:
    """Return `rows` without leading settings named like metrics, as in "epoch=100 lr=0.1"."""
    forms = Counter(line.form for line in rows)
    start = next((item for item, line in enumerate(rows) if forms[line.form] > 1), 0)

    def is_earlier(line: NamedLine, later: NamedLine) -> bool:
        if not (line.step and line.step.keys() <= later.step.keys() and later.has_own_step):
            return line.cells.keys() <= later.cells.keys() and bool(line.step) == bool(later.step)
        line_steps, later_steps = (
            [parse_number(item.step[n], ".") or 0 for n in line.step] for item in (line, later)
        )
        return line_steps <= later_steps

    return [line for line in rows[:start] if is_earlier(line, rows[start])] + rows[start:]
