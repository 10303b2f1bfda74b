"""Detect a short metadata table, such as a station's name and location, above the data table."""

from recexp_cli.readers.formats.csv.candidates import CandidateRow

_MAX_METADATA_LINES = 40


def find_second_header(rows: list[CandidateRow], required_names: set[str]) -> CandidateRow | None:
    """Return the row of `rows` that is the header of a longer table below numeric rows, or None."""
    for index, names in enumerate(rows[1 : min(len(rows) - 1, _MAX_METADATA_LINES)], 1):
        is_words = "word" in names.cell_types and "number" not in names.cell_types
        upper, lower = rows[:index], rows[index + 1 :]
        if is_words and names.filled_count > 1:
            is_named, is_separate = _compare_with_upper(names, upper, required_names)
            if (is_named or is_separate) and _has_longer_table(names, upper, lower, is_named):
                return names
    return None


def _compare_with_upper(
    names: CandidateRow, upper: list[CandidateRow], required_names: set[str]
) -> tuple[bool, bool]:
    """Return whether only `names` has `required_names`, and whether it is unrelated to `upper`."""
    cells = {cell.strip().casefold() for cell in names.cells} - {""}
    above = [{cell.strip().casefold() for cell in row.cells} for row in upper]
    is_named = required_names <= cells and not any(required_names <= other for other in above)
    has_gap = names.line_number > upper[-1].line_number + 1
    is_new = all(2 * len(cells & other) < len(cells) for other in above)
    return is_named, is_new and (has_gap or names.filled_count != upper[-1].filled_count)


def _has_longer_table(
    names: CandidateRow, upper: list[CandidateRow], lower: list[CandidateRow], is_named: bool
) -> bool:
    """Return whether more rows of numbers follow `names` than precede it, or any if `is_named`."""
    upper_count = sum("number" in row.cell_types for row in upper)
    data_rows = [row for row in lower[: upper_count + 1] if "number" in row.cell_types]
    is_longer = len(data_rows) > upper_count or (is_named and lower[0] in data_rows)
    fits = all(len(row.cells) == len(names.cells) for row in data_rows)
    return upper_count > 0 and is_longer and fits
