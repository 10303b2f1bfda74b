"""Parse numbers, missing values and dates as programs, spreadsheets and locales format them."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from recexp_cli.errors import RecexpError

# "other" is neither a number nor a word, such as a date. "unknown" is a cell not yet seen.
type CellType = Literal["number", "word", "missing", "other", "unknown"]

MISSING_SPELLINGS = (
    *("", "NA", "N/A", "n/a", "n.a.", "#N/A", "#NA", "#NV", "<NA>", "NaN", "nan", "-nan", "NaT"),
    *("null", "NULL", "None", "nil", "missing", "\\N", "?", ".", "-", "--", "\u2013", "\u2014"),
    "n/e",  # ENTSO-E's "not expected"
)
_MISSING = frozenset(spelling.lower() for spelling in MISSING_SPELLINGS) | {"+nan"}
_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "infinity": math.inf, "∞": math.inf}
# The minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-"), **{wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}}
# These patterns are compiled on first use, since most tables have only plain numbers.
_PRINTED = r"(?:tensor|np\.\w+)\(([^,()]+)(?:,.*)?\)|\[([^,]+)\]"
# A spreadsheet error, or a number with an uncertainty or a unit: numeric but not parsable.
_INVALID_NUMBER = re.compile(r"#[A-Z/01]+[!?]|-?[0-9]+[.,][0-9]+(?: ?±.*| [A-Za-z]{1,3})")
_CURRENCY = "[$€£¥₹]"
_FORMATTED_NUMBER = (
    rf"(?P<sign>[-+]?)(?:{_CURRENCY}\s?)?(?P<inner_sign>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'\u2019\s]*[0-9])?[.,]?)(?:[ed](?P<exponent>[-+]?[0-9]{1,9}))?"
    rf"(?P<last_sign>-?)\s?(?:(?P<percent>%)|{_CURRENCY})?"
)
# Digits are grouped in threes, or in twos before the last three as in India.
_DIGITS = {
    separator: (
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{other}'\u2019\s])"
        rf"(?:(?:[0-9]{{3}}(?P=group))*|(?:[0-9]{{2}},)*)[0-9]{{3}})"
        rf"(?:[{separator}](?P<fraction>[0-9]*))?"
    )
    for separator, other in (".,", ",.")
}
_DATE = re.compile(
    r"\d{4}[-/](?:\d\d?|[QW]\d\d?)\b|\d\d?[-/.]\d\d?[-/.]\d\d|\d{4}\.\d\d?\.\d|\d\d?:\d\d"
    r"|\d\d?\.?[- ][A-Za-z]{3,9}\.?[- ,]+\d\d|[A-Za-z]{3,9}\.? \d\d?, \d{4}"
)
# Every number matches this, and few words do. It is in the syntax that Python and Arrow share.
MAYBE_NUMBER = (
    r"(?i)^[^a-z]*(?:[0-9.][ed][-+]?[0-9]|true|false|inf|infinity|tensor\(.*|np\..*)?[^a-z]*$"
)
# A cell's type depends on where its digits are, not on their values, so cells share few shapes.
_SHAPE = str.maketrans("23456789", "1" * 8)
_ALL_ONES = str.maketrans("023456789", "1" * 9)
_WITHOUT_NUMBERS = str.maketrans("", "", "0123456789+-.e")
_MAX_SHAPES = 32
# Valid with either decimal separator, as 1.234 is.
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def _unwrap_number(text: str) -> str:
    """Return `text` without padding or the wrappers that spreadsheets, NumPy and PyTorch add."""
    text = text.translate(_TO_ASCII).strip().lower()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    if text.endswith((")", "]")) and (printed := re.fullmatch(_PRINTED, text)):
        return printed[1] or printed[2]
    return text.removeprefix("'")


def parse_number(text: str, separator: str) -> float | None:
    """Return `text` as a number with decimal `separator`, NaN if it is missing, or else None."""
    text = _unwrap_number(text)
    # C prints forms such as -nan(ind), which pyarrow also parses as NaN.
    if text in _MISSING or ("nan(" in text and re.fullmatch(r"[-+]?nan\(\w*\)", text, re.ASCII)):
        return math.nan
    if text.isascii() and text.removeprefix("-").replace(separator, "", 1).isdigit():
        return float(text.replace(separator, "."))
    if (word := _WORDS.get(text[1:] if text[0] in "+-" else text)) is not None:
        return -word if text[0] == "-" else word
    if text[0].isalpha() or min(text.count("."), text.count(",")) > 1:
        return None
    return _parse_formatted(text, separator)


def _parse_formatted(text: str, separator: str) -> float | None:
    """Return the number in `text`, which may have grouping, a currency or a percent sign."""
    in_brackets = text.startswith("(") and text.endswith(")")
    text = text[1:-1] if in_brackets else text.replace("\u2013", "-")
    if (match := re.fullmatch(_FORMATTED_NUMBER, text)) is None:
        return None
    digits = re.fullmatch(_DIGITS[separator], match["digits"])
    signs = "-" * in_brackets + match["sign"] + match["inner_sign"] + match["last_sign"]
    if digits is None or len(signs) > 1:
        return None
    integer_part = digits["whole"].replace(digits["group"] or " ", "")
    exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
    return float(f"{signs}{integer_part}.{digits['fraction'] or 0}e{exponent}")


def strip_numbers(text: str) -> str:
    """Return `text` without the characters of plain numbers, to compare the layout of rows."""
    return text.translate(_WITHOUT_NUMBERS)


def classify_cell(text: str | None) -> CellType:
    """Return the CellType of `text`."""
    if text is None:
        return "missing"
    return _classify_text(text) if len(text) > 100 else _classify_shape(text.translate(_SHAPE))


def _classify_text(text: str) -> CellType:
    for separator in ".,":
        if (number := parse_number(text, separator)) is not None:
            return "missing" if math.isnan(number) else "number"
    if _INVALID_NUMBER.fullmatch(text):
        return "missing"  # No evidence for the column's type. Parsing it raises an error.
    return "other" if _DATE.match(text.strip()) else "word"


_classify_shape = lru_cache(4096)(_classify_text)


def infer_column_type(cells: Iterable[str | None]) -> CellType:
    """Return the most common type of the `cells` that are not missing, regardless of their order.

    Integers mixed with a tenth or more of words with digits, such as 101 and A7, are identifiers.
    """
    shapes = Counter("\0".join(filter(None, cells)).translate(_ALL_ONES).split("\0"))
    counts: dict[CellType, int] = dict.fromkeys(("number", "other", "word", "missing"), 0)
    are_integers, code_count = True, 0
    for shape, count in sorted(shapes.items(), key=lambda item: (-item[1], item[0]))[:_MAX_SHAPES]:
        counts[cell_type := classify_cell(shape)] += count
        are_integers &= cell_type != "number" or shape.isdecimal()
        code_count += count * (cell_type == "word" and "1" in shape)
    del counts["missing"]
    if are_integers and code_count >= max(2, counts["number"] / 9, counts["other"]):
        return "word"
    return max(counts, key=counts.__getitem__) if any(counts.values()) else "missing"


class NumberParser:
    """Parses the cells of one table, which has one decimal separator."""

    def __init__(self, separator: str | None = None, likely_separator: str = ".") -> None:
        self.separator = separator
        self._likely_separator = likely_separator

    def infer_separator(self, cells: Iterable[str | None]) -> None:
        """Set the decimal separator from the first of `cells` that is valid with only one."""
        for cell in cells if self.separator is None else ():
            if cell and ("." in cell or "," in cell) and not _AMBIGUOUS.fullmatch(cell):
                valid = [
                    separator for separator in ".," if parse_number(cell, separator) is not None
                ]
                if len(valid) == 1:
                    self.separator = valid[0]
                    return

    def parse_plain(self, cells: list[str]) -> list[float] | None:
        """Return `cells` as floats if all are plain numbers, else None."""
        joined = "".join(cells)
        if "_" in joined or not joined.isascii() or (self.separator != "." and "." in joined):
            return None
        if self.separator == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return list(map(float, cells))
        except ValueError:
            return None

    def parse_cell(self, cell: str | None) -> float:
        """Return `cell` as a float. Raise RecexpError with a predicate that describes the cell."""
        if not cell:
            return math.nan
        if numbers := self.parse_plain([cell]):
            return numbers[0]
        if self.separator is None and ("." in cell or "," in cell):
            self._require_separator(cell)
        if (number := parse_number(cell, self.separator or ".")) is not None:
            return number
        if classify_cell(cell) == "number":
            earlier, other = ("point", ",") if self.separator == "." else ("comma", ".")
            message = f"is not a number in a table with a decimal {earlier}."
            hint = f"If that is the wrong separator, pass --decimal {other}"
            raise RecexpError(f"{message} {hint}", ["--decimal", other])
        raise RecexpError()

    def _require_separator(self, cell: str) -> None:
        """Set the decimal separator from `cell`. Raise RecexpError if it is ambiguous."""
        self.infer_separator([cell])
        if self.separator is not None or classify_cell(cell) != "number":
            return
        # Only 1.234 and 1,234 remain. The table's usual separator is taken to be decimal.
        if self._likely_separator not in cell:
            name, separator, other = ("comma", ",", ".") if "," in cell else ("point", ".", ",")
            raise RecexpError(
                f"may have a decimal {name} or a thousands separator. "
                f"Pass --decimal {separator} for the first or --decimal {other} for the second.",
                ["--decimal", other],
            )
        self.separator = self._likely_separator
