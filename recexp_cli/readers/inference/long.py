"""Long tables of forecasts: the column that names each row's expert, and one expert's rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from recexp_cli.data.groups import Integers, compute_group_codes, count_groups
from recexp_cli.readers.inference import words
from recexp_cli.readers.inference.panel import is_key
from recexp_cli.readers.inference.plan import Request
from recexp_cli.readers.inference.profile import Column, TableProfile
from recexp_cli.readers.names import normalize_name

_MIN_ROWS_PER_EXPERT, _EXPERTS_COMPARED, _MAX_KEYS = 2, 3, 12


def list_expert_keys(table: TableProfile, request: Request) -> list[Column]:
    """Return the columns that could name each row's expert, likeliest first."""
    if request.options.long:
        return table.match_columns(request.options.long[:1])
    horizons = [column for column in table.columns if column.words & words.HORIZON_WORDS]
    keys = [
        column
        for column in table.list_free_columns(request.options)
        if (column.kind == "text" or _is_numbered_model(column))
        and column.words.isdisjoint(words.HORIZON_WORDS | words.FOLD_WORDS)
        and 2 <= column.distinct_count <= table.row_count / _MIN_ROWS_PER_EXPERT
        # A label that the horizon determines names the model that was selected for it.
        and not any(
            count_groups(h.codes, column.codes) == h.distinct_count > column.distinct_count
            for h in horizons
            if h.is_integer
        )
    ]
    return sorted(keys[:_MAX_KEYS], key=lambda column: not is_expert_key_name(column))


def _is_numbered_model(column: Column) -> bool:
    """Return whether `column` is named as the expert and holds evenly used integers."""
    if not (column.words & words.EXPERT_KEY_WORDS and column.is_integer):
        return False
    return bool(np.ptp(np.bincount(column.codes)) <= 1) or column.role == "label"


def is_expert_key_name(column: Column) -> bool:
    """Return whether the name of `column`, or most of its labels, are those of models."""
    labels = column.labels[:20]
    named_count = sum(bool(words.split_words(label) & words.MODEL_WORDS) for label in labels)
    return bool(column.words & words.EXPERT_KEY_WORDS) or 2 * named_count > len(labels)


def find_target_label(key: Column, target: str | None) -> str | None:
    """Return the label of `key` that equals `target`, or else that is named as an outcome."""
    for label in key.labels[:1000]:
        if target is not None and normalize_name(label) == normalize_name(target):
            return label
        label_words = words.split_words(label) if target is None else frozenset()
        is_outcome = label_words & words.OUTCOME_WORDS or label_words in ({"y"}, {"y", "true"})
        if is_outcome and len(label_words) <= 2 and not label_words & words.FORECAST_WORDS:
            return label
    return None


def _encode_outcomes(target: Column) -> Integers:
    """Return codes that are equal for outcomes that one expert saved in single precision."""
    return compute_group_codes(target.values.astype(np.float32))


def _split_rows(key: Column) -> list[Integers]:
    """Return the rows of the experts that have the most, longest first."""
    codes = np.argsort(-np.bincount(key.codes), kind="stable")[: _EXPERTS_COMPARED + 1]
    return [np.flatnonzero(key.codes == code) for code in codes]


def _measure_overlap(codes: Integers, groups: Sequence[Integers]) -> float:
    """Return the share of the rows in later `groups` whose code the first group has too."""
    is_in_first = np.zeros(codes.max() + 1, np.bool_)
    is_in_first[codes[groups[0]]] = True
    return max(float(is_in_first[codes[rows]].mean()) for rows in groups[1:])


def _list_shared_keys(
    table: TableProfile, codes: Integers, groups: Sequence[Integers]
) -> Iterator[Column]:
    """Yield the keys whose values stay the same from one expert's row to another's."""
    overlap = _measure_overlap(codes, groups)
    for column in filter(is_key, table.columns):
        if _measure_overlap(compute_group_codes(codes, column.codes), groups) >= 0.9 * overlap > 0:
            yield column


def is_repeated(table: TableProfile, key: Column, target: Column) -> bool:
    """Return whether each label of `key` has the same values of `target`, under the same keys."""
    outcomes = _encode_outcomes(target)
    # The commonest outcome, such as 0, would match by chance.
    is_telling = target.known & (outcomes != np.bincount(outcomes).argmax())
    groups = [rows[is_telling[rows]] for rows in _split_rows(key)]
    groups = [rows for rows in groups if len(rows) >= _MIN_ROWS_PER_EXPERT]
    if key.words & words.MODEL_KEY_WORDS:  # A model with several seeds has more rows, not outcomes.
        groups.sort(key=lambda rows: -count_groups(outcomes[rows]))
    if len(groups) < 2 or _measure_overlap(outcomes, groups) < 0.7:
        return False
    shared = _list_shared_keys(table, outcomes, groups)
    identity = compute_group_codes(outcomes, *(column.codes for column in shared))
    if 2 * count_groups(identity[groups[0]]) > len(groups[0]):
        return _measure_overlap(identity, groups) >= 0.7
    first, second = (outcomes[rows] for rows in _split_rows(key)[:2])
    return bool((first[: len(second)] == second).all())


def take_one_expert(
    table: TableProfile, key: Column, value: Column, target: Column | None, label: str | None = None
) -> TableProfile:
    """Return the rows of the expert `label`, or of the longest, as a wide table.

    Only `value`, `target` and the keys that the experts share remain.
    """
    groups = _split_rows(key)
    if label is not None and key.texts is not None:
        rows = np.flatnonzero(key.texts == label)
        groups = [rows, *(other for other in groups if other[0] != rows[0])]
    shared = [column for column in table.columns if column is not key and is_key(column)]
    if len(groups) > 1:
        codes = np.zeros(table.row_count, np.int64) if target is None else _encode_outcomes(target)
        # The sample may hold only the start of a later expert, so compare in both directions.
        shared = [
            column
            for column in shared
            if _measure_overlap(compute_group_codes(codes, column.codes), groups)
            >= 0.5 * _measure_overlap(codes, groups)
        ]
    columns = tuple(column for column in table.columns if column in (*shared, value, target))
    rows = groups[0]
    if target is not None:  # Add one row for each outcome that only other experts forecast.
        labels = (column.codes for column in shared if column.role == "label")
        outcomes = compute_group_codes(_encode_outcomes(target), *labels)
        is_new = np.ones(outcomes.max() + 1, np.bool_)
        is_new[outcomes[rows]] = False
        rows = np.sort(np.append(rows, np.unique(outcomes, return_index=True)[1][is_new]))
    return replace(table, columns=columns).take_rows(rows)
