"""Read columns of class names as class codes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from recexp_cli.data.classes import ClassNames
from recexp_cli.data.rounds import Cells, ReadOptions
from recexp_cli.readers.names import ColumnFinder
from recexp_cli.readers.parsing.table import Block, CellError, Matrix, Table

# 0.5 is accepted, because it may be a rating.
_PROBABILITY = re.compile(r"0?\.(?!50*$)[0-9]*[1-9][0-9]*")
_NOT_A_VOTE = (
    "looks like a probability, not a class. Give each model a column for each class, named like "
    "model_yes and model_no; for one event's probability, omit --classes and use --loss log."
)


class _VoteBlock:
    """A block whose numeric columns are class names, parsed to class codes."""

    def __init__(self, block: Block, names: ClassNames) -> None:
        self.size = block.size
        self._block = block
        self._names = names

    def format_location(self, row: int) -> str:
        return self._block.format_location(row)

    def get_cells(self, column: int) -> Cells:
        return self._block.get_cells(column)

    def get_texts(self, column: int) -> list[str | None]:
        return self._block.get_texts(column)

    def take_rows(self, rows: list[int]) -> Block:
        return _VoteBlock(self._block.take_rows(rows), self._names)

    def parse_numbers(self, columns: Sequence[int]) -> tuple[Matrix, CellError | None]:
        codes, parse_errors = np.empty((self.size, len(columns))), []
        for index, column in enumerate(columns):
            texts = self.get_texts(column)
            codes[:, index] = self._names.encode_labels(texts)
            probability = next(
                (t for t in dict.fromkeys(texts) if t and _PROBABILITY.fullmatch(t)), None
            )
            if probability is not None:
                parse_errors.append(
                    CellError(texts.index(probability), column, probability, _NOT_A_VOTE)
                )
        return codes, min(parse_errors, default=None)


def encode_votes(table: Table, names: ClassNames) -> Table:
    """Return `table` with every column that is read as numbers parsed as votes."""

    def read_blocks(numeric: Sequence[int], textual: Sequence[int]) -> Iterator[Block]:
        source_blocks = table.read_blocks([], list(dict.fromkeys([*textual, *numeric])))
        return (_VoteBlock(block, names) for block in source_blocks)

    return replace(table, read_blocks=read_blocks)


def encode_long_votes(table: Table, options: ReadOptions) -> tuple[Table, ClassNames | None]:
    """Encode the class names in a long `table` as numbers, because only numbers can be pivoted."""
    if options.components == "classes" and options.long and options.level is None:
        matches = ColumnFinder(table.names, table.source_name).find_by_name(options.long[1])
        if matches and table.cell_types[matches[0]] == "word":
            return encode_votes(table, names := ClassNames()), names
    return table, None
