"""Find the delimiter and the header below any titles, without reading past the first row."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, dropwhile, islice

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import EmptyInputError, RecexpError
from recexp_cli.readers import limits
from recexp_cli.readers.formats.csv.candidates import (
    CandidateRow,
    has_cell,
    has_row_names,
    is_title,
    score_header,
    score_split,
)
from recexp_cli.readers.formats.csv.dialect import (
    DELIMITERS,
    Dialect,
    OpenQuoteError,
    detect_dialect,
    is_comment,
    is_within_row_limits,
    make_unclosed_quote_error,
)
from recexp_cli.readers.formats.csv.metadata import find_second_header
from recexp_cli.readers.names import make_default_names, normalize_name, quote_text
from recexp_cli.readers.parsing.conventions import is_label_name
from recexp_cli.readers.parsing.table import Report, get_flag_columns, validate_width
from recexp_cli.readers.streams.lines import LineReader

_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_METADATA_SEARCH_LINES = 60
_NUMBER_CELL = re.compile(r'(^|[\t;|,])[ "]*[-+.]*\d[\d.eE+-]*[ "]*([\t;|,]|$)')
_NO_CELLS = re.compile(r'[\s,;|"]*')


@dataclass(eq=False, repr=False)
class Header:
    dialect: Dialect
    names: list[str]
    # The split header line and the first data row, if present.
    line: CandidateRow | None
    first_row: CandidateRow | None
    titles: list[str] = field(default_factory=list)


class HeaderFinder:
    """Finds the header of delimited text, and leaves `lines` at the line after it."""

    def __init__(self, lines: LineReader, options: ReadOptions, report: Report) -> None:
        self._lines = lines
        self._options = options
        self._report = report
        self._delimiter = "\t" if options.format == "tsv" else options.delimiter
        self._required_names = {normalize_name(name) for name in get_flag_columns(options)}
        self._is_spaced = False  # Whether the previous line was split by spaces only.
        self._consumed_lines: list[str] = []
        self._second_header: CandidateRow | None = None  # The header of a table below the first.
        self._comment: tuple[str, int] | None = None

    def find_header(self) -> Header:
        """Return the Header, and report any title lines that were skipped."""
        header = self._search_after(self._options.skip or self._count_metadata_lines())
        last_above = header.line or header.first_row
        assert last_above is not None
        start = last_above.line_number + (header.line.text.count("\n") if header.line else -1)
        lines = "\n".join(self._consumed_lines).split("\n")
        self._lines.unread_lines(lines[start:])
        above = lines[self._options.skip or 0 : last_above.line_number - 1]
        header.titles = [line for line in above if not _NO_CELLS.fullmatch(line)]
        titles = [
            line for line in header.titles if not (is_comment(line) or _EXCEL_HINT.match(line))
        ]
        if titles:
            self._log_info(
                f"skipped {len(titles)} line(s) above the table, from {quote_text(titles[0])}."
            )
        return header

    def _count_metadata_lines(self) -> int:
        """Return the number of metadata lines above the table, judging by the buffered lines."""
        if self._options.skip is not None or self._options.header is False:
            return 0
        lines = self._lines.peek_sample(_METADATA_SEARCH_LINES)
        # Fast path: no line of names follows the first line with a number.
        below = dropwhile(lambda text: not _NUMBER_CELL.search(text), lines)
        if all(_NUMBER_CELL.search(text) or _NO_CELLS.fullmatch(text) for text in below):
            return 0
        rows = [
            max(splits, key=score_split)
            for line_number, text in enumerate(lines, 1)
            if not (_NO_CELLS.fullmatch(text) or is_comment(text) or text.count('"') % 2)
            and (splits := self._split_candidates(text, line_number))
        ]
        if (names := find_second_header(rows, self._required_names)) is None:
            return 0
        self._second_header = None if self._has_required_name(names) else names
        return 0 if self._second_header else names.line_number - 1

    def _search_after(self, skip_count: int) -> Header:
        """Return the Header after `skip_count` lines.

        Raise RecexpError if a second table follows.
        """
        while (
            len(self._consumed_lines) < skip_count and (text := self._lines.read_line()) is not None
        ):
            self._consumed_lines.append(text)
        try:
            header = self._search_lines()
        except RecexpError:
            if self._second_header is None:
                raise
        else:
            if self._second_header is None or (
                header.line and header.line.line_number >= self._second_header.line_number
            ):
                return header
        flags = ["--skip", str(self._second_header.line_number - 1)]
        hint = f"If the lines above it are metadata, pass {' '.join(flags)}."
        raise self._make_error(self._second_header, f"begins a second table. {hint}", flags)

    def _search_lines(self) -> Header:
        """Read lines until one is a header or a data row, and return the Header."""
        candidates: list[list[CandidateRow]] = []
        for splits in islice(self._read_candidates(), limits.MAX_TITLE_LINES + 1):
            if candidates and (header := self._match_header(candidates[-1], splits)):
                if len(candidates) > 1 and header.line is not None:
                    self._validate_single_header(candidates[-2], header.line)
                return header
            row = self._choose_split(splits)
            is_title_line = row.filled_count <= 1 < len(row.cells)
            if (row.is_data and not self._is_numeric_header(row)) or (
                self._options.header is False and not is_title_line
            ):
                return self._make_default_header(row)
            if self._options.from_header and not is_title(row):
                return self._make_header(row, None)
            candidates.append(splits)
            self._is_spaced = row.dialect.delimiter == " "
        self._validate_preamble(candidates)
        return self._make_text_header(candidates)

    def _choose_split(self, splits: list[CandidateRow]) -> CandidateRow:
        """Return the best of the `splits` of one line. A decimal comma is not a delimiter."""
        row = max(splits, key=score_split)
        if row.is_data and self._options.decimal == "," and '"' not in row.text:
            others = [split for split in splits if split.dialect.delimiter != ","]
            return max(others or splits, key=score_split)
        return row

    def _validate_preamble(self, candidates: list[list[CandidateRow]]) -> None:
        """Raise an error if `candidates`, which have no row of numbers, are none or too many."""
        source_name = self._lines.source_name
        line_count = len(self._consumed_lines) - (self._options.skip or 0)
        if line_count >= limits.MAX_PREAMBLE_LINES or (
            candidates[limits.MAX_TITLE_LINES :] and not self._is_text_table(candidates)
        ):
            raise RecexpError(
                f"{source_name}, line {self._lines.line_number - 1}: there is no row of numbers "
                f"within the limit of {limits.MAX_TITLE_LINES} titles, or "
                f"{limits.MAX_PREAMBLE_LINES:,} lines with comments. Pass --skip with the number "
                "of lines above the header."
            )
        if not candidates:
            raise EmptyInputError(f"{source_name} is empty: it has no header and no rows.")

    def _make_text_header(self, candidates: list[list[CandidateRow]]) -> Header:
        """Return the widest of `candidates`, none of which has a number, as the Header."""
        rows = [max(splits, key=score_split) for splits in candidates]
        widest = max(rows, key=lambda row: row.dialect.delimiter != " " and row.filled_count)
        below = (row for row in chain(*candidates) if row.line_number > widest.line_number)
        same_delimiter = (row for row in below if row.dialect.delimiter == widest.dialect.delimiter)
        return self._make_header(widest, next(same_delimiter, None))

    def _is_text_table(self, candidates: list[list[CandidateRow]]) -> bool:
        """Return whether `candidates` are rows of a table without numbers rather than titles."""
        last = max(candidates[-1], key=score_split)
        return last.dialect.delimiter != " " and last.filled_count > 1

    def _read_candidates(self) -> Iterator[list[CandidateRow]]:
        """Yield the candidate splits of each line that is not blank or a comment."""
        while (
            len(self._consumed_lines) < limits.MAX_PREAMBLE_LINES + (self._options.skip or 0)
            and (text := self._lines.read_line()) is not None
        ):
            line_number = self._lines.line_number - 1
            if _NO_CELLS.fullmatch(text):
                self._consumed_lines.append(text)
            elif (hint := _EXCEL_HINT.fullmatch(text)) and line_number == 1:
                self._consumed_lines.append(text)
                self._delimiter = self._delimiter or hint[1]
            elif is_comment(text):
                self._consumed_lines.append(text)
                if text.startswith("#"):
                    self._comment = text.lstrip("#").lstrip(" "), line_number
            else:
                while not (splits := self._split_candidates(text, line_number)):
                    more = self._lines.read_line()
                    if more is None or not is_within_row_limits(text):
                        raise make_unclosed_quote_error(self._lines.source_name, line_number)
                    text += "\n" + more
                self._consumed_lines.append(text)
                yield splits

    def _split_candidates(self, text: str, line_number: int) -> list[CandidateRow]:
        """Return `text` split at each candidate delimiter, or [] if a quoted cell is still open."""
        splits, failure = [], None
        for delimiter in (self._delimiter,) if self._delimiter else DELIMITERS:
            dialect = detect_dialect(delimiter, text)
            try:
                cells = dialect.split_line(text)
            except OpenQuoteError:
                is_likely = delimiter != " " or self._is_spaced
                if is_likely and text.count('"') % 2:
                    return []
            # With the wrong delimiter, a wide line exceeds the cell size limit.
            except csv.Error as error:
                failure = error
            else:
                validate_width(len(cells), f"{self._lines.source_name}, line {line_number}")
                splits.append(CandidateRow(text, line_number, dialect, cells))
        if failure and not splits:
            raise RecexpError(f"{self._lines.source_name}, line {line_number}: {failure}.")
        return splits

    def _match_header(self, upper: list[CandidateRow], lower: list[CandidateRow]) -> Header | None:
        """Return a Header if a split in `upper` names the cells of the same split in `lower`."""
        below = {row.dialect.delimiter: row for row in lower}
        pairs = [(row, below[d]) for row in upper if (d := row.dialect.delimiter) in below]
        fitting = [(names, row) for names, row in pairs if self._is_header_of(names, row)]
        names = max(upper, key=score_split)
        if names.dialect.delimiter != " ":  # Then a,b,c is not one name, nor 1,2 one number.
            fitting = [pair for pair in fitting if len(pair[0].cells) > 1 or pair[0] is names]
        if fitting:
            return self._make_header(*max(fitting, key=lambda pair: score_header(*pair)))
        row = below.get(names.dialect.delimiter)
        if row is None or not _is_invalid_first_row(names, row, max(lower, key=score_split)):
            return None
        return self._make_header(names, row)

    def _validate_single_header(self, upper: list[CandidateRow], names: CandidateRow) -> None:
        """Raise RecexpError if `upper` is adjacent to `names` and as wide, so it is not a title."""
        for row in upper:
            is_as_wide = (
                len(row.cells) == len(names.cells) and row.filled_count >= names.filled_count
            )
            is_next = row.line_number + 1 == names.line_number and row.text != names.text
            is_prose = len(row.cells) == 1 and " " in row.text
            if row.dialect.delimiter == names.dialect.delimiter and is_as_wide and is_next:
                if is_prose or self._has_required_name(names):
                    return
                flags = ["--skip", str(row.line_number)]
                message = (
                    f"has no numbers, yet {quote_text(row.text)} above it looks like the header. "
                    f"Remove one of them, or to skip the upper one pass {' '.join(flags)}."
                )
                raise self._make_error(names, message, flags)

    def _is_header_of(self, names: CandidateRow, row: CandidateRow) -> bool:
        """Return whether `names` can be the header of `row`."""
        if len(names.cells) != len(row.cells) and not has_row_names(names, row):
            return False
        if is_title(names) and (row.filled_count > 1 or not row.is_data):
            return False
        if self._has_required_name(names) and not self._has_required_name(row):
            return len(names.cells) > 1 or self._options.values != "experts" or row.is_data
        if names.dialect.delimiter == " " and row.cell_types.count("word") * 2 >= len(row.cells):
            return False  # Two lines of prose with equally many words.
        if row.cell_types == ["other"]:
            return False  # A date under a title.
        present_count = len(row.cells) - row.cell_types.count("missing")
        if row.cell_types[0] != "missing" and present_count < names.filled_count:
            return True  # A label followed by missing values: all experts sleep.
        return "number" in row.cell_types or set(row.cell_types) <= {"missing", "other"}

    def _has_required_name(self, row: CandidateRow) -> bool:
        """Return whether `row` contains a column name given in the flags."""
        names = self._required_names
        return bool(names) and not names.isdisjoint(map(normalize_name, row.cells))

    def _is_numeric_header(self, row: CandidateRow) -> bool:
        """Return whether the numeric `row` is a header. Raise RecexpError if that is ambiguous."""
        if self._options.header is not None:
            return self._options.header
        if row.cells[0] == "" and row.filled_count == len(row.cells) - 1 and not row.is_range:
            raise self._make_ambiguous_header_error(row, "may be names after an unnamed index")
        return row.is_range

    def _make_ambiguous_header_error(self, line: CandidateRow, reason: str) -> RecexpError:
        hint = "Pass --header if these are names, or --no-header if this is a row."
        return self._make_error(
            line, f"{reason}. {hint}", ["--no-header" if line.cells[0] else "--header"]
        )

    def _make_error(self, line: CandidateRow, message: str, flags: Sequence[str]) -> RecexpError:
        location = f"{self._lines.source_name}, line {line.line_number}"
        return RecexpError(f"{location}: {quote_text(line.text)} {message}", flags)

    def _make_header(self, line: CandidateRow, first_row: CandidateRow | None) -> Header:
        """Return the Header whose names are `line` and whose first data row is `first_row`."""
        if self._options.header is None and "number" in line.cell_types:
            self._validate_numeric_header(line, first_row)
        dialect = detect_dialect(
            line.dialect.delimiter, line.text, first_row.text if first_row else ""
        )
        if len(line.cells) == 1 and not self._delimiter:
            dialect = Dialect("\t")  # So that a lone 0,25 stays one cell.
        names = list(line.cells)
        if first_row is not None and has_row_names(line, first_row):
            names.insert(0, "")
        while len(names) > 1 and not names[-1].strip() and not has_cell(first_row, len(names) - 1):
            names.pop()
        return Header(dialect, names, line, first_row)

    def _validate_numeric_header(self, line: CandidateRow, first_row: CandidateRow | None) -> None:
        """Raise RecexpError if `line`, which contains numbers, may be a data row."""
        below = zip(line.cells, line.cell_types, first_row.cells if first_row else (), strict=False)
        is_prose = (
            line.dialect.delimiter == " "
            and first_row is not None
            and "word" in first_row.cell_types[1:]
        )
        if is_prose or any(
            cell_type == "word" and cell == other for cell, cell_type, other in below
        ):
            raise RecexpError(
                f"{self._lines.source_name}, line {line.line_number}: "
                f"{line.text[:120]!r} is no header, "
                "nor names and values. Print a name before each value, as in step=3 loss=0.5, and "
                "pass --from logfmt. If it is the header, pass --header."
            )
        is_named = self._has_required_name(line) or any(map(is_label_name, line.cells))
        is_named |= _has_consecutive_years(line)
        mostly_numbers = line.cell_types.count("number") > line.cell_types.count("word")
        like_the_next = first_row is not None and first_row.cell_types == line.cell_types
        if not (line.is_range or is_named) and (mostly_numbers or like_the_next):
            raise self._make_ambiguous_header_error(line, "mixes words and numbers")
        self._log_info(f"took {quote_text(line.text)} for the header (--no-header if it is a row).")

    def _make_default_header(self, row: CandidateRow) -> Header:
        """Return a Header for data that starts at `row`: the preceding comment, or e1, e2, ..."""
        if self._comment and self._options.header is None:
            for line in self._split_candidates(*self._comment):
                if line.dialect.delimiter == row.dialect.delimiter and self._is_header_of(
                    line, row
                ):
                    if line.is_data and not line.is_range:
                        break
                    self._log_info(f"took the comment on line {line.line_number} for the header.")
                    return Header(row.dialect, line.cells, line, row)
        width = len(row.cells)
        if self._options.header is None:
            message = f"line {row.line_number} is numbers, so it is a row and the columns are"
            self._log_info(f"{message} e1, e2, ... (--header if it holds names).")
        return Header(row.dialect, make_default_names(width), None, row)

    def _log_info(self, message: str) -> None:
        self._report(f"{self._lines.source_name}: {message}")


def _has_consecutive_years(line: CandidateRow) -> bool:
    """Return whether the numbers in `line` are three or more consecutive years."""
    years = [int(cell) for cell in line.cells if re.fullmatch(r"(19|20)\d\d", cell)]
    return 2 < line.cell_types.count("number") == len(years) == years[-1] - years[0] + 1


def _is_invalid_first_row(names: CandidateRow, row: CandidateRow, best: CandidateRow) -> bool:
    """Return whether `row` is a malformed row of `names`, to report rather than to skip.

    `best` is the highest-ranked split of its line, which may be at a space inside a cell.
    """
    if names.filled_count < 2 or row.is_range:
        return False
    if names.dialect.delimiter == " ":
        return "number" in row.cell_types and row.is_data
    is_misread = best.is_data and best.dialect.delimiter == " "
    return "number" in row.cell_types or (is_misread and len(row.cells) == len(names.cells))
