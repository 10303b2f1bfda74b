"""Read a printed log as a Table."""

from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.diagnostics import DataError, format_name_list
from recexp_cli.readers.formats.printed.first_rows import FirstRowFinder
from recexp_cli.readers.formats.printed.named import PREFIX, LineNamer, NamedLine
from recexp_cli.readers.formats.printed.pairs import LineFormat
from recexp_cli.readers.formats.text import Rows, SkippedLines, read_text_blocks, validate_rows
from recexp_cli.readers.names import ColumnFinder, quote_text, sanitize_name
from recexp_cli.readers.parsing.blocks import make_row_blocks
from recexp_cli.readers.parsing.conventions import get_step_rank
from recexp_cli.readers.parsing.numbers import NumberParser, classify_cell
from recexp_cli.readers.parsing.table import (
    Block,
    ColumnsAdded,
    Report,
    Table,
    warn_ignored_columns,
)
from recexp_cli.readers.streams.lines import LineReader, validate_decoded
from recexp_cli.text import format_command

_MAX_CACHED_FORMATS = 1024


class PrintedLogReader:
    def __init__(self, lines: LineReader, options: ReadOptions, report: Report) -> None:
        self._lines, self._options, self._report, self._live = lines, options, report, lines.is_live
        self._namer, self._numbers = LineNamer(options), NumberParser(options.decimal)
        self._skipped = SkippedLines(lines.source_name, report)
        self._columns: dict[str, int] = {}
        self._unseen = dict.fromkeys(self._namer.flagged)
        self._ignored: set[str] = set()
        # Metrics printed with their step. The same name on a line without a step is ignored.
        self._stepped: set[str] = set()
        # For each line format that needs no conversion, a function that selects the row's cells.
        self._cell_getters: dict[LineFormat, Callable[[tuple[str, ...]], Sequence[str]]] = {}
        # The previous row or, if it took the fast path, the arguments to rebuild it.
        self._previous_row: NamedLine | None = None
        self._latest: tuple[int, str, LineFormat, Sequence[str]] | None = None

    def read_table(self, progress: Callable[[], float | None]) -> Table:
        """Read the first rows and return the log as a Table."""
        namer, source_name = self._namer, self._lines.source_name
        rows, values = FirstRowFinder(self._lines, namer, self._skipped).find_rows()
        self._buffered_rows = rows
        self._stepped.update(name for line in rows if line.has_own_step for name in line.values)
        self._table = table = Table(source_name, [], [], [], self._read_blocks, progress)
        table.may_gain_columns = table.is_printed = True
        for line in rows:
            for name, count in line.step.items():
                self._add_column(name, count)
        table.known_labels = frozenset(self._columns.values())
        counts = sorted(rows[0].step, key=get_step_rank)
        self._adjust_steps: Callable[[Rows], Rows] = iter
        if counts[1:]:
            self._adjust_steps = _StepAccumulator(
                counts, self._columns, source_name, self._report
            ).accumulate_steps
        self._add_value_columns(rows, values)
        if not counts and _starts_with_counter(rows):
            table.known_labels |= {0}
        table.has_multiline_steps = not self._live and _has_multiline_steps(rows, values)
        return table

    def _add_value_columns(self, rows: list[NamedLine], metrics: set[str]) -> None:
        """Add the `metrics` of `rows`, the names in the flags, and the text of the first row."""
        namer = self._namer
        for line in rows:
            names = metrics.intersection(line.values).union(namer.flagged)
            takes_text = line is rows[0] and not namer.requested
            for name, pair in zip(namer.get_names(line.form)[0], line.form.pairs, strict=True):
                if name in names or (takes_text and pair.role == "text"):
                    self._add_column(name, line.cells.get(name))
        for name in namer.flagged:
            self._add_column(name, rows[0].cells.get(name))

    def _add_column(self, name: str, first: str | None) -> None:
        if name not in self._columns:
            validate_decoded(name, self._lines.source_name)
            table, self._columns[name] = self._table, len(self._columns)
            table.add_column(
                sanitize_name(name), first, "unknown" if first is None else classify_cell(first)
            )

    def _read_blocks(self, numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        names, source_name = list(self._columns), self._lines.source_name
        self._values = {names[column] for column in numeric} | {self._options.target}
        used = [*numeric, *textual]
        self._used = {names[column] for column in used}
        self._cell_getters.clear()
        buffered = (row for line in self._buffered_rows for row in self._emit_row(line))
        self._buffered_rows = []
        rows = validate_rows(self._adjust_steps(buffered), used, source_name)
        yield from make_row_blocks(rows, len(names), source_name, self._numbers)

        def parse_rows(lines: Iterator[tuple[int, str]]) -> Rows:
            return self._adjust_steps(self._parse_rows(lines))

        yield from read_text_blocks(
            self._lines, len(names), used, self._numbers, parse_rows, None, self._skipped
        )
        seen = [name for name in names if name not in self._unseen]
        # Raises the unknown-column error, which suggests a similar name.
        for name in self._unseen:
            ColumnFinder(seen, source_name).require_column(name, "the flags")

    def _parse_rows(self, lines: Iterator[tuple[int, str]]) -> Rows:
        """Yield the cells and line number of each data row in `lines`."""
        namer, getters = self._namer, self._cell_getters
        for line_number, text in lines:
            form, texts = namer.parse_line(text)
            if cells := getters.get(form):
                self._latest = line_number, text, form, texts
                yield cells((*texts, "")), line_number
                continue
            if self._latest:
                self._previous_row, self._latest = namer.name_line(*self._latest), None
            line = namer.name_line(line_number, text, form, texts)
            if new := [name for name in line.values if name not in self._columns]:
                self._add_new_columns(line, new)
            yield from self._emit_row(line)
            if not new and len(getters) < _MAX_CACHED_FORMATS and self._can_cache_format(line):
                indices = {name: index for index, name in enumerate(namer.get_names(form)[0])}
                getters[form] = itemgetter(*(indices.get(name, -1) for name in self._columns), -1)

    def _can_cache_format(self, line: NamedLine) -> bool:
        """Return whether `line` is a row whose cells need no conversion."""
        pairs = dict(zip(self._namer.get_names(line.form)[0], line.form.pairs, strict=True))
        return (
            line is self._previous_row
            and (line.has_own_step or not line.step)
            and pairs.keys() == line.cells.keys()
            and all(pair.is_verbatim for name, pair in pairs.items() if name in self._used)
        )

    def _emit_row(self, line: NamedLine) -> Rows:
        """Yield the cells of `line` if it has a metric, else record it as skipped."""
        for name in line.cells if self._unseen else ():
            self._unseen.pop(name, None)
        values = self._values if line.has_own_step else self._values - self._stepped
        if values.isdisjoint(line.cells):
            self._skipped.add_line(line.line_number, line.text)
            return
        self._validate_line(line)
        self._previous_row = line
        cells = [line.cells.get(name) or line.step.get(name, "") for name in self._columns]
        yield cells, line.line_number

    def _validate_line(self, line: NamedLine) -> None:
        """Report an error if `line` has unnamed numbers or conflicts with the previous row."""
        location = f"{self._lines.source_name}, line {line.line_number}"
        options, previous = self._options, self._previous_row
        is_unnamed = (pair.has_unnamed_number and pair.role == "number" for pair in line.form.pairs)
        if not self._namer.requested and any(is_unnamed):
            message = f"{location} has numbers with no name: {quote_text(line.text)}."
            hint = "Print a name before each, or choose named values with --columns."
            self._report(DataError("layout", f"{message} {hint}", cause="nameless"))
        if line.has_own_step and self._columns.keys().isdisjoint(line.step):
            flags = ["--index", min(line.step, key=get_step_rank)]
            message = f"{location} has a step, unlike the first row."
            self._report(DataError("pairing", message, flags))
        is_same_step = previous and line.step and previous.step == line.step
        if previous and is_same_step and not (options.long or options.by):
            self._validate_same_step(line, previous, location)

    def _validate_same_step(self, line: NamedLine, previous: NamedLine, location: str) -> None:
        """Report an error if `line` belongs to another model than `previous`, or comes too late."""
        if not (shared := [name for name in line.values if name in previous.cells]):
            if self._live and line.has_own_step and not self._options.stream:
                message = f"{location} has more values for the step above, which was answered."
                self._report(DataError("never-blended", message, ["--stream"]))
            return
        previous_cells = {PREFIX: previous.form.prefix} | previous.cells
        for name, text in ({PREFIX: line.form.prefix} | line.cells).items():
            is_word = classify_cell(text) == "word" and name not in self._namer.flagged
            if is_word and (other := previous_cells.get(name)) not in (None, "", text):
                flags = ["--long", format_name_list([name, shared[0]])]
                message = f"{quote_text(other)} and {quote_text(text)} would be one expert."
                if self._options.columns:
                    message += f" In place of --columns, pass {format_command(flags)}."
                    flags = []
                self._report(DataError("layout", f"{location}: {message}", flags))

    def _add_new_columns(self, line: NamedLine, new_names: list[str]) -> None:
        """Add the metrics among `new_names` as columns, and raise ColumnsAdded if there are any."""
        is_among_values = not self._values.isdisjoint(line.cells)
        is_placed = line.has_own_step or (is_among_values and not line.step)
        if not (self._namer.requested or self._namer.has_recurred(line)):
            is_sure = line.form.is_bare and is_placed
            new_names = [
                name for name in new_names if is_sure and (is_among_values or " " not in name)
            ]
        if new_names and self._table.accepts_new_columns:
            for name in new_names:
                self._add_column(name, line.cells[name])
            raise ColumnsAdded(line.line_number)
        if not (self._namer.requested or self._ignored.issuperset(new_names)):
            self._ignored.update(new_names)
            warn_ignored_columns(
                f"{self._lines.source_name}, line {line.line_number}", new_names, self._report
            )


class _StepAccumulator:
    """Makes a step that restarts in each epoch cumulative, so that it identifies the rows."""

    def __init__(
        self, counts: list[str], columns: dict[str, int], source_name: str, report: Report
    ) -> None:
        self._step, self._epoch = columns[counts[0]], columns[counts[-1]]
        step, epoch = quote_text(counts[0]), quote_text(counts[-1])
        self._report = report
        self._message = (
            f"{source_name}: {step} starts again with each {epoch}, so it is counted on."
        )
        self._first, self._last, self._last_epoch, self._offset = -1, -1, -1, 0

    def accumulate_steps(self, rows: Rows) -> Rows:
        """Yield `rows` with the steps of earlier epochs added to each step."""
        for cells, line_number in rows:
            if cells[self._step].isdecimal() and cells[self._epoch].isdecimal():
                step, epoch = int(cells[self._step]), int(cells[self._epoch])
                is_back = step < self._last or step == self._last == self._first
                if epoch > self._last_epoch and is_back:
                    if not self._offset:
                        self._report(self._message)
                    self._offset += self._last + (step == 0)
                self._first = step if self._first < 0 else self._first
                self._last, self._last_epoch = step, epoch
                if self._offset:
                    cells = list(cells)
                    cells[self._step] = str(self._offset + step)
            yield cells, line_number


def _starts_with_counter(rows: list[NamedLine]) -> bool:
    """Return whether the first value of `rows` is an increasing integer, so a step."""
    name = next(iter(rows[0].cells))
    counts = [int(cell) for line in rows if (cell := line.cells.get(name, "")).isdecimal()]
    has_fraction = any("." in cell for line in rows for cell in line.cells.values())
    return has_fraction and len(counts) == len(rows) > 1 and counts == sorted(set(counts))


def _has_multiline_steps(rows: list[NamedLine], values: set[str]) -> bool:
    """Return whether the `values` of one step span several of `rows`, with no name repeated."""
    cells = [
        (*line.step.items(), name) for line in rows for name in values.intersection(line.values)
    ]
    steps = {(*line.step.items(),) for line in rows}
    has_one_count = all(line.step.keys() == rows[0].step.keys() for line in rows)
    return has_one_count and 1 < len(steps) < len(rows) and len(set(cells)) == len(cells)
