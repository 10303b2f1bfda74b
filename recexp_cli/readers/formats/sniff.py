"""Choose between JSON, delimited text and a printed log by scoring the first lines.

A format scores one point for each line that it reads as a row: a JSON value, cells that line up
with the line above, or named numbers whose names recur. The first format to reach its threshold
wins, or else the one with the highest score at the end of the sample.
"""

import re
from itertools import islice
from typing import Literal

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.readers.formats.csv.dialect import DELIMITERS, is_comment, is_within_row_limits
from recexp_cli.readers.formats.printed.boxes import BoxConverter
from recexp_cli.readers.limits import MAX_PREAMBLE_LINES
from recexp_cli.readers.names import is_glob, normalize_name
from recexp_cli.readers.parsing.numbers import CellType, classify_cell, strip_numbers
from recexp_cli.readers.parsing.table import get_flag_columns
from recexp_cli.readers.streams.lines import LineReader
lazy from recexp_cli.readers.formats.printed.pairs import PairParser

type TextFormat = Literal["jsonl", "csv", "logfmt"]

_DECISIVE_ROWS = 6
# Below other text, a short table may be something that a program printed as it started.
_DECISIVE_ROWS_BELOW_TEXT = 100
_MAX_CLASSIFIED_CELLS = 50
# The argument of str.split for each delimiter. None splits at runs of whitespace.
_SEPARATORS = {delimiter: delimiter.strip(" ") or None for delimiter in DELIMITERS}
_JSON_START = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*([-\d"\[\]{]|null|true|false|NaN|$))')
# A printed line may start with a counter or a time in brackets.
_BRACKETED = re.compile(r"\s*\[[-\d][^\]\"\[{]*\]\s*[^\s,\]]|\s*\[\d+[-/:]")


def detect_text_format(lines: LineReader, options: ReadOptions) -> TextFormat:
    """Return the format of `lines`, without waiting beyond the first row of a live input.

    If the lines of a printed log are boxes, `lines` converts them from here on.
    """
    scorer = _FormatScorer(options, lines.is_live)
    for line in islice(lines.peek_lines(scorer.needs_more), MAX_PREAMBLE_LINES):
        scorer.add_line(line)
        if scorer.is_decided():
            break
    text_format = scorer.get_best_format()
    if text_format == "logfmt" and scorer.boxes.has_converted:
        lines.map_lines(BoxConverter(scorer.flag_names).convert_line)
    return text_format


class _FormatScorer:
    def __init__(self, options: ReadOptions, is_live: bool) -> None:
        self._options, self._is_live = options, is_live
        names = (name for name in get_flag_columns(options) if not is_glob(name))
        self.flag_names = set(map(normalize_name, names))
        self.boxes = BoxConverter(self.flag_names)
        # With these flags, the first line tells JSON from delimited text.
        self._excludes_logs = (options.header, options.delimiter, options.skip) != (None,) * 3
        self._scores: dict[TextFormat, int] = {"jsonl": 0, "logfmt": 0, "csv": 0}
        self._texts: list[str] = []  # The lines that are not blank or comments.
        self._open_row = ""  # The lines of a row that is still inside a quoted cell.
        self._delimiter: str | None = None  # That of the previous line, if it is a table row.
        self._pair_names: tuple[str, ...] = ()  # Those of the previous line, if it is printed.
        self._seen_pair_names: set[tuple[str, ...]] = set()
        self._row_layout: str | None = None  # The previous line without numbers, if it is a row.
        self._has_header = False
        self._is_certain = False

    def add_line(self, line: str) -> None:
        """Add the next `line` to the score of the format that reads it as a row, if any."""
        if strip_numbers(line) == self._row_layout:  # The common case: a row like the last one.
            self._scores["csv"] += 1
            self._texts.append(self._texts[-1])
            return
        self._row_layout = None
        line, self._open_row = self._open_row + self.boxes.convert_line(line), ""
        is_progress_bar = "%|" in line and "=" not in line and line.endswith("]")
        if not line.strip() or is_comment(line) or is_progress_bar:
            return
        is_json = _JSON_START.match(line) and not _BRACKETED.match(line)
        if is_json and (self._scores["jsonl"] or not self._texts):
            self._scores["jsonl"] += 1
            # An incomplete value starts a document.
            self._is_certain = not self._texts and not line.rstrip().endswith(("}", "]"))
            self._texts.append(line)
            return
        if line.count('"') % 2 and self._has_open_cell(line):
            self._open_row = line + "\n"
            return
        text = re.sub('"[^"]*"', _mask_delimiters, line)
        # The milliseconds of a log's timestamp are not a cell.
        self._score_text(re.sub(r"(?<=:\d\d),(?=\d{3}[] ])", ".", text))

    def _has_open_cell(self, line: str) -> bool:
        """Return whether the unmatched quote in `line` starts a cell that spans lines."""
        # Prose also has quotes after spaces, so those count only in a row or after a step.
        is_spaced = self._delimiter == " " or (self._texts and re.match(r"\d+ ", line))
        opens_cell = re.search('(^|[,;|\t])"', line) or (is_spaced and ' "' in line)
        return bool(opens_cell) and is_within_row_limits(line)

    def _score_text(self, text: str) -> None:
        scores, above = self._scores, self._texts[-1] if self._texts else ""
        self._texts.append(text)
        self._has_header = self._has_header or _has_named_cell(text, self.flag_names)
        continues_table = self._delimiter is not None
        self._delimiter, is_row = _find_delimiter(text, above, self._delimiter)
        is_row &= continues_table or not self._pair_names
        self._pair_names, is_first_step = ((), False) if is_row else _get_pair_names(text)
        if not self._pair_names:
            scores["csv"] += self._delimiter is not None
            self._row_layout = (is_row and strip_numbers(text)) or None
            return
        self._delimiter = None
        if self._pair_names in self._seen_pair_names:
            scores["logfmt"] = max(2, scores["logfmt"] + 1)
            scores["csv"] = 0  # The table reader would reject this line.
        elif self._is_live and (is_first_step or self._options.from_header):
            self._is_certain = not (self._has_header or scores["jsonl"])
            scores["logfmt"], scores["csv"] = int(self._is_certain), 0
        self._seen_pair_names.add(self._pair_names)

    def is_decided(self) -> bool:
        """Return whether a format has reached its threshold."""
        scores = self._scores
        if self._is_certain or (self._texts and (self._options.from_header or self._excludes_logs)):
            return True
        is_below_text = len(self._texts) > scores["csv"] + 1 and not self._has_header
        threshold = _DECISIVE_ROWS_BELOW_TEXT if is_below_text and not self._is_live else 0
        return max(scores["jsonl"], scores["logfmt"], scores["csv"] - threshold) >= _DECISIVE_ROWS

    def needs_more(self) -> bool:
        """Return whether to wait for another line of a live input."""
        scores, texts = self._scores, self._texts
        names = self.flag_names - {"e1", "e2"}
        if names and len(texts) == 1 and not any(n in normalize_name(texts[0]) for n in names):
            return True  # A first line that has none of the requested names is not a row.
        has_row = self._delimiter is not None and (len(texts) < 3 or not self._options.stream)
        has_json_row = scores["jsonl"] and not self._pair_names
        return not (has_row or has_json_row or scores["logfmt"] or self._has_header)

    def get_best_format(self) -> TextFormat:
        """Return the format with the highest score. With no scores, the one that fits best."""
        scores, texts = self._scores, self._texts
        if self._options.format == "logfmt":
            return "logfmt"
        if self._excludes_logs:
            return "jsonl" if scores["jsonl"] else "csv"
        if any(scores.values()):
            return max(scores, key=scores.__getitem__)
        if self._has_header or self._options.from_header or not texts:
            return "csv"
        return "logfmt" if self._is_prose() else "csv"

    def _is_prose(self) -> bool:
        """Return whether lines that have no rows resemble a log more than a table of words."""
        texts = self._texts
        is_even = len({len(text.split()) for text in texts}) == 1
        if is_even and "number" not in map(classify_cell, texts[0].split()):
            return bool(_get_pair_names(texts[0])[0])
        has_cells = any(all(delimiter in text for text in texts[-3:]) for delimiter in ",;\t")
        has_sentences = len(texts) > 2 and " " in texts[-1].strip() and not has_cells
        return has_sentences or bool(self._seen_pair_names)


def _get_pair_names(line: str) -> tuple[tuple[str, ...], bool]:
    """Return the names in `line` if it may be a printed row, and whether it is the first step."""
    if not re.search(r"[ \t=:]['\"\[]?[-+.]?\d", line):  # Most headers need no parsing.
        return (), False
    form, cells = PairParser().parse_line(line)
    counts = [cell for pair, cell in zip(form.pairs, cells, strict=True) if pair.role == "count"]
    numbers = [pair for pair in form.pairs if pair.role in ("number", "measure")]
    if not numbers or not (counts or (form.is_bare and (len(numbers) > 1 or "=" in line))):
        return (), False
    return tuple(pair.name for pair in form.pairs), form.is_bare and counts[:1] in (["0"], ["1"])


def _has_named_cell(line: str, names: set[str]) -> bool:
    """Return whether one of `names` is a whole cell of `line`, as in a header."""
    splits = (line.split(delimiter) for delimiter in DELIMITERS if names and delimiter != " ")
    return any(normalize_name(cell.strip('" ')) in names for cells in splits for cell in cells)


def _mask_delimiters(cell: re.Match[str]) -> str:
    return re.sub(r"[\s;|]", "_", cell[0]).replace(",", ".")


def _find_delimiter(line: str, above: str, previous: str | None) -> tuple[str | None, bool]:
    """Return the delimiter at which `line` may be a row below `above`, and whether it must be.

    `previous` is the delimiter of `above`, if that is a row.
    """
    for delimiter in sorted(DELIMITERS, key=lambda delimiter: delimiter != previous):
        if (is_certain := _match_row(line, above, delimiter, delimiter == previous)) is not None:
            return delimiter, is_certain
    return None, False


def _match_row(line: str, above: str, delimiter: str, is_in_table: bool) -> bool | None:
    """Return whether `line` must be a row when split at `delimiter`, or None if it cannot be."""
    separator = _SEPARATORS[delimiter]
    cells, names = line.split(separator), above.split(separator)
    cell_types = [classify_cell(cell.strip('" ')) for cell in cells[:_MAX_CLASSIFIED_CELLS]]
    has_number = "number" in cell_types
    # R omits the name of the column of row names.
    is_aligned = max(2, len(names)) <= len(cells) <= len(names) + 1
    if "word" not in cell_types and (has_number or is_aligned):
        return True
    is_same_width = len(cells) == len(names) > 1
    has_counter = _BRACKETED.match(line) is not None
    is_certain = all((is_same_width, has_number, not has_counter))
    if is_in_table and is_same_width:
        return is_certain
    inner = cell_types[1:-1] if delimiter == "|" or re.search("[=:({]", line) else cell_types
    if not is_aligned or not (has_number or "missing" in inner):
        return None
    if separator or has_counter:
        return is_certain
    return _has_unnamed_value(cells, cell_types, names) or None


def _has_unnamed_value(cells: list[str], cell_types: list[CellType], names: list[str]) -> bool:
    """Return whether `names` are words, and a value in `cells` has no name directly before it."""
    triples = zip(["", *cells], cells, cell_types, strict=False)
    preceding = [
        before for before, cell, cell_type in triples if cell_type != "word" and cell != "-"
    ]
    is_named = all(re.fullmatch(r"[^\W\d][^=:]*[=:]?|[=:]", before) for before in preceding)
    return not is_named and set(map(classify_cell, names[:_MAX_CLASSIFIED_CELLS])) == {"word"}
