"""Convert blocks to batches: filter the rows, parse the numbers, and stop at the first error."""

from collections.abc import Iterator

import numpy as np

from recexp_cli.data.classes import MISSING_LABELS
from recexp_cli.data.labels import factorize_cells
from recexp_cli.data.rounds import MAX_ABS_VALUE, ReadOptions, RoundBatch
from recexp_cli.errors import RecexpError
from recexp_cli.readers.integrations.divergence import InfiniteTailFilter
from recexp_cli.readers.limits import get_engine_batch_rows
from recexp_cli.readers.names import quote_argument, quote_text
from recexp_cli.readers.parsing.blocks import find_first_number, to_text_list
from recexp_cli.readers.parsing.numbers import parse_number
from recexp_cli.readers.parsing.table import Block, CellError, ColumnsAdded, Matrix, Report, Table
from recexp_cli.readers.transforms.filters import RowFilter
from recexp_cli.readers.transforms.roles import Roles, guess_roles, match_columns
from recexp_cli.text import ignore_arguments

_YES_NO_VALUES = {"yes": 1.0, "no": 0.0}


def _is_yes_or_no(cell: str | None) -> bool:
    return (cell or "").strip().lower() in _YES_NO_VALUES


def find_new_experts(table: Table, options: ReadOptions, start: int) -> list[int]:
    """Return the expert columns among those that `table` has gained from index `start` on."""
    known_values = frozenset(column - start for column in table.known_values if column >= start)
    added = slice(start, None)
    added_table = Table(
        table.source_name,
        table.names[added],
        table.first_row[added],
        table.cell_types[added],
        table.read_blocks,
        table.progress,
    )
    added_table.known_values = known_values
    selected = {
        offset for offset, guess in enumerate(guess_roles(added_table, options)) if guess == "value"
    }
    selected &= match_columns(added_table, options.columns or ["*"])
    return [
        start + offset
        for offset in sorted(selected - match_columns(added_table, options.drop + options.keep))
    ]


class BatchAssembler:
    """Reads the columns that `roles` selects from a table, as batches."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        options: ReadOptions,
        check_bounds: bool = True,
        late_experts: list[str] | None = None,
    ) -> None:
        """Append the name of each late expert to `late_experts`; later batches have a column for
        it.
        """
        self._options, self._late_experts = options, late_experts
        table.accepts_new_columns = late_experts is not None
        are_losses = options.values == "experts" and not (
            roles.target is not None
            or options.actuals is not None
            or options.by
            or options.from_header
        )
        # The values of a long table are checked after the pivot, when each expert has a column.
        self._check_bounds = check_bounds and not (are_losses and options.long)
        self._overflow_tracker = (
            InfiniteTailFilter(table, roles.values) if are_losses and self._check_bounds else None
        )
        self._table = table
        # A file's column types come from a sample of its rows, and a pipe's from the first.
        self._watched_columns = roles.watched if table.progress() is None else []
        self._roles = roles
        self._clip = options.clip if check_bounds else None
        self._is_long = options.long is not None
        self._numeric_columns = list(roles.values)
        self._label_target = roles.target if options.target_is_label else None
        if roles.target is not None and not options.target_is_label:
            self._numeric_columns.append(roles.target)
        self._is_yes_no_target = roles.target in self._numeric_columns and _is_yes_or_no(
            table.first_row[self._numeric_columns[-1]]
        )

    def read_batches(self, report: Report = ignore_arguments) -> Iterator[RoundBatch]:
        """Yield the batches, and add the experts whose columns appear while the table is read."""
        while True:
            width = len(self._table.names)
            try:
                yield from self._read_current_columns()
                break
            except ColumnsAdded:
                assert self._late_experts is not None
                for column in find_new_experts(self._table, self._options, width):
                    self._numeric_columns.insert(len(self._roles.values), column)
                    self._roles.values.append(column)
                    self._late_experts.append(self._table.names[column])
        if self._overflow_tracker is not None:
            self._overflow_tracker.finish_input(report)

    def _read_current_columns(self) -> Iterator[RoundBatch]:
        """Yield batches until the table ends or gains a column."""
        roles = self._roles
        textual = [*roles.labels, *roles.text_features, *(column for column, _ in roles.filters)]
        numeric = self._numeric_columns
        if roles.target is not None and (self._label_target is not None or self._is_yes_no_target):
            numeric, textual = roles.values, [*textual, roles.target]
        blocks = self._table.read_blocks(numeric, textual)
        if roles.filters:
            blocks = RowFilter(self._table, roles.filters).filter_blocks(blocks)
        max_rows = get_engine_batch_rows(len(self._numeric_columns))
        for block in blocks:
            numbers, parse_error = self._parse_numbers(block)
            valid_count, error = self._find_first_invalid_row(block, numbers, parse_error)
            batch = self._build_batch(block, numbers)
            if valid_count == block.size and valid_count <= max_rows + max_rows // 4:
                yield batch
            else:
                for start in range(0, valid_count, max_rows):
                    yield batch.slice_rows(start, min(valid_count, start + max_rows))
            if error is not None:
                raise error

    def _parse_numbers(self, block: Block) -> tuple[Matrix, CellError | None]:
        """Return the values of `block`, then the numeric or yes/no target, and the first parse
        error.
        """
        target = self._roles.target
        if not self._is_yes_no_target:
            numbers, parse_error = block.parse_numbers(self._numeric_columns)
            if (
                parse_error is None
                or parse_error.column != target
                or not _is_yes_or_no(parse_error.cell)
            ):
                return numbers, parse_error
        assert target is not None
        values, parse_error = block.parse_numbers(self._roles.values)
        codes, cells = factorize_cells(block.get_cells(target))
        texts = [text or "" for text in to_text_list(cells)]
        outcomes = [
            _YES_NO_VALUES.get(text.strip().lower(), parse_number(text, ".")) for text in texts
        ]
        if None in outcomes:
            row = int((codes == outcomes.index(None)).argmax())
            if parse_error is None or row < parse_error.row:
                parse_error = CellError(row, target, texts[outcomes.index(None)], "")
        return np.column_stack([values, np.array(outcomes, dtype=np.float64)[codes]]), parse_error

    def _build_batch(self, block: Block, numbers: Matrix) -> RoundBatch:
        roles = self._roles
        targets: Matrix | list[str | None] | None = None
        if self._label_target is not None:
            texts = [(text or "").strip() for text in block.get_texts(self._label_target)]
            targets = [None if text in MISSING_LABELS else text for text in texts]
        elif roles.target is not None:
            numbers, targets = numbers[:, :-1].copy(), numbers[:, -1].copy()
        labels = [block.get_cells(column) for column in roles.labels]
        features = [block.get_cells(column) for column in roles.text_features]
        return RoundBatch(numbers, labels, features, targets, block.format_location)

    def _find_first_invalid_row(
        self, block: Block, numbers: Matrix, parse_error: CellError | None
    ) -> tuple[int, RecexpError | None]:
        """Clip `numbers` in place.

        Return the count of leading valid rows and the next row's error.
        """
        valid_count, error = block.size, None
        if parse_error is not None:
            valid_count, error = parse_error.row, self._make_parse_error(block, parse_error)
        if self._clip is not None:
            values = numbers[:, : len(self._roles.values)]
            np.clip(values, *self._clip, out=values)
        too_large = np.abs(numbers) > MAX_ABS_VALUE
        any_too_large = self._check_bounds and np.count_nonzero(too_large)
        if self._overflow_tracker is not None and (
            any_too_large or self._overflow_tracker.has_open_tails()
        ):
            recovery = self._overflow_tracker.mask_tails(
                numbers,
                too_large,
                lambda row, offset: self._make_overflow_error(
                    block, row, offset, numbers[row, offset]
                ),
            )
            valid_count, error = (
                recovery if recovery and recovery[0] < valid_count else (valid_count, error)
            )
            any_too_large = np.count_nonzero(too_large)
        if any_too_large:
            row, value_index = np.argwhere(too_large)[0].tolist()
            if row < valid_count:
                valid_count, error = (
                    row,
                    self._make_overflow_error(block, row, value_index, numbers[row, value_index]),
                )
        for column in self._watched_columns:
            number_row = find_first_number(block.get_cells(column))
            if number_row is not None and number_row < valid_count:
                valid_count, error = (
                    number_row,
                    self._make_mixed_type_error(block, number_row, column),
                )
        return valid_count, error

    def _format_location(self, block: Block, row: int, column: int) -> str:
        return f"{block.format_location(row)}, column {quote_text(self._table.names[column])}"

    def _make_parse_error(self, block: Block, parse_error: CellError) -> RecexpError:
        name = quote_argument(self._table.names[parse_error.column])
        hint = f"Leave a missing value empty; if the column is a label, pass --keep {name}."
        if parse_error.column == self._roles.target:
            hint = (
                "Leave a missing target empty. If it is a class, pass --classes to merge "
                "probabilities or votes, or --learner logistic to learn it from features."
            )
        elif self._is_long:
            hint = "Leave a missing value empty, or choose rows with --where."
        reason = parse_error.reason or f"is not a number. {hint}"
        return RecexpError(
            f"{self._format_location(block, parse_error.row, parse_error.column)}: "
            f"{quote_text(parse_error.cell)} {reason}",
            parse_error.flags,
        )

    def _make_overflow_error(
        self, block: Block, row: int, value_index: int, number: float
    ) -> RecexpError:
        column = self._numeric_columns[value_index]
        description = "infinite" if np.isinf(number) else f"beyond the limit of {MAX_ABS_VALUE:g}"
        hint = "Pass --clip LO HI to bound the values."
        if column == self._roles.target:
            hint = "Leave an unknown target empty: --clip does not change targets."
        return RecexpError(
            f"{self._format_location(block, row, column)}: {number:g} is {description}. {hint}"
        )

    def _make_mixed_type_error(self, block: Block, row: int, column: int) -> RecexpError:
        first_cell, name = self._table.first_row[column], quote_argument(self._table.names[column])
        description = (
            f"has {quote_text(first_cell)} in the first row"
            if first_cell
            else "was taken for a label"
        )
        return RecexpError(
            f"{self._format_location(block, row, column)}: "
            f"{quote_text(block.get_texts(column)[row])} is a number, but "
            f"the column {description}. Correct that cell, or pass --keep {name} for a "
            "label or name the "
            "experts with --columns."
        )
