"""--where: a row passes if each named column has one of the values given for it."""

from collections.abc import Iterator

from recexp_cli.errors import RecexpError
from recexp_cli.readers.names import format_names, quote_text
from recexp_cli.readers.parsing.table import Block, Table

_MAX_RECORDED_VALUES = 50


def normalize_cell(text: str | None) -> str | int | float:
    """Return a comparison key for `text`, in which 1 equals 1.0 and padding is ignored."""
    text = (text or "").strip()
    if not text or "_" in text or text[-1] not in "0123456789.":
        return text.lower() if text in ("True", "TRUE", "False", "FALSE") else text
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        return text


class RowFilter:
    """Keeps the rows that match `filters`, which are pairs of a column index and a value."""

    def __init__(self, table: Table, filters: list[tuple[int, str]]) -> None:
        self._table = table
        self._filters = filters
        self._allowed: dict[int, set[str | int | float]] = {}
        for column, text in filters:
            self._allowed.setdefault(column, set()).add(normalize_cell(text))
        self._seen: dict[int, dict[str, None]] = {column: {} for column in self._allowed}

    def filter_blocks(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Yield the matching rows of `blocks`.

        Raise `RecexpError` if there are rows and none matches.
        """
        any_passed = False
        for block in blocks:
            rows = self._find_matching_rows(block)
            if rows:
                any_passed = True
                yield block if len(rows) == block.size else block.take_rows(rows)
        if not any_passed and any(self._seen.values()):
            raise self._make_no_match_error()

    def _find_matching_rows(self, block: Block) -> list[int]:
        rows = list(range(block.size))
        for column, allowed in self._allowed.items():
            texts = block.get_texts(column)
            unique_texts = dict.fromkeys(texts)
            if len(seen := self._seen[column]) < _MAX_RECORDED_VALUES:
                seen.update(dict.fromkeys(text or "" for text in unique_texts))
            matching = {text for text in unique_texts if normalize_cell(text) in allowed}
            rows = [row for row in rows if texts[row] in matching]
        return rows

    def _make_no_match_error(self) -> RecexpError:
        names = self._table.names
        requested = ", ".join(
            quote_text(f"{names[column]}={text}") for column, text in self._filters
        )
        available = "; ".join(
            f"{quote_text(names[column])} has {format_names(list(seen))}"
            for column, seen in self._seen.items()
        )
        return RecexpError(
            f"{self._table.source_name}: no row passes --where {requested}. Column {available}."
        )
