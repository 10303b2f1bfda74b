"""The cell and line syntax of CSV, TSV and JSON Lines. Patterns suit both `re` and RE2."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
lazy from json import JSONEncoder

from recexp_cli.text import escape_unprintable, quote_csv_cell

# Also as other locales and spreadsheets write them: -0,25 and -1,200.5 and +5%.
SIGNED_NUMBER = r" *[+-][.,]?[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?%? *"
# Excludes forms such as 12e45 and 1e4567, which are run hashes and not numbers.
JSON_NUMBER = (
    r"-?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]+(?:[eE][+-]?[0-9]{1,3})?|[eE][+-][0-9]{1,3})?"
    r"|[0-9][eE][0-9]{1,2})"
)
_FORMULA_START = r"[\t\r]|[ \t\r\n]*[=+@-][\s\S]"


class OutputDialect(ABC):
    """A line consists of each cell preceded by its prefix, and then `ending`."""

    is_json: bool
    separator: str
    prefixes: list[str]
    ending: str
    header: str
    empty: str
    # Matches any text for which `format_text` does more than add JSON's quotes.
    escape_pattern: str

    def __init__(self, terminal: bool) -> None:
        self.terminal = terminal

    @abstractmethod
    def format_text(self, cell: str) -> str: ...

    def format_label(self, cell: str) -> str:
        """Format a cell passed through from a text input, which may hold a number."""
        return self.format_text(cell)


class DelimitedDialect(OutputDialect):
    is_json = False
    ending = "\n"

    def __init__(self, names: Sequence[str], terminal: bool, separator: str) -> None:
        super().__init__(terminal)
        self.separator = separator
        self.quote_pattern = f'["\r\n{separator}]'
        self.escape_pattern = f"^(?:{_FORMULA_START})|{self.quote_pattern}"
        self._starts_formula = re.compile(_FORMULA_START).match
        self.prefixes = ["", *[separator] * (len(names) - 1)]
        self.header = separator.join(map(self.format_text, names)) + self.ending
        # Readers skip a blank line.
        self.empty = '""' if len(names) == 1 else ""

    def format_text(self, cell: str) -> str:
        if self.terminal:
            cell = escape_unprintable(cell)
        if self._starts_formula(cell) and not re.fullmatch(SIGNED_NUMBER, cell):
            cell = "'" + cell
        return quote_csv_cell(cell, self.separator)


class JsonDialect(OutputDialect):
    is_json = True
    separator = ","
    ending = "}\n"
    header = ""
    empty = "null"
    escape_pattern = r'["\\\x00-\x1f]'

    def __init__(self, names: Sequence[str], terminal: bool) -> None:
        super().__init__(terminal)
        self._quote_string = JSONEncoder(ensure_ascii=False).encode
        self._is_number = re.compile(JSON_NUMBER).fullmatch
        self.prefixes = [
            f"{',' if index else '{'}{self.format_text(name)}:" for index, name in enumerate(names)
        ]

    def format_text(self, cell: str) -> str:
        return self._quote_string(escape_unprintable(cell) if self.terminal else cell)

    def format_label(self, cell: str) -> str:
        return cell if self._is_number(cell) else self.format_text(cell)


def make_dialect(format: str, names: Sequence[str], terminal: bool) -> OutputDialect:
    if format == "jsonl":
        return JsonDialect(names, terminal)
    return DelimitedDialect(names, terminal, "\t" if format == "tsv" else ",")
