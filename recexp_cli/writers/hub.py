"""Writes quantiles in the hubverse's model output layout: a row for each task and level."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
lazy import pyarrow as pa

from recexp_cli.data.columns import (
    Categorical,
    Column,
    Field,
    build_arrow_array,
    build_string_array,
    flatten_columns,
    take_rows,
)
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.text import escape_unprintable

_VALUE_FIELDS = (
    Field("output_type", "text"),
    Field("output_type_id", "number"),
    Field("value", "number"),
)
_VALUE_TEXT = Field("value", "label")
_QUANTILE = re.compile(r"q([0-9.]+(?:e-[0-9]+)?)")


class HubLayout:
    """The label columns, which precede `round`, are the task ids.

    With `typed`, columns get the hub's `types`, or else the usual ones for dates and horizons.
    Only rows with the labels in `only` are written, and the labels in `omitted` are not. `tasks`
    has the allowed values of each task's ids, and whether its quantiles are integers. `key` is the
    id that names the target.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        typed: bool,
        only: Mapping[str, str] | None = None,
        omitted: Sequence[str] = (),
        types: Mapping[str, str] | None = None,
        tasks: Sequence[tuple[Mapping[str, set[str]], bool]] = (),
        key: str = "target",
    ) -> None:
        names = [field.name for field in fields]
        labels = names.index("round") if "round" in names else len(names)
        matches = {index: _QUANTILE.fullmatch(names[index]) for index in range(labels, len(names))}
        self._levels = {index: float(match[1]) for index, match in matches.items() if match}
        if not self._levels:
            raise UsageError(
                "--to hub writes quantiles, and this run has none; "
                "read a hub's directory, or give --quantiles or --level"
            )
        self._tasks = {
            index: fields[index] for index in range(labels) if names[index] not in omitted
        }
        if not self._tasks:
            raise UsageError(
                "--to hub needs columns that say what each forecast is for; "
                "name them with --index, --by or --keep"
            )
        for field in _VALUE_FIELDS:
            if field.name in names[:labels]:
                raise UsageError(f"--to hub writes its own {field.name}; add --drop {field.name}")
        types = types or {}
        self.fields = [
            _apply_hub_type(field, types) if typed else field for field in self._tasks.values()
        ]
        self.fields += _VALUE_FIELDS
        only = only or {}
        self._row_filter = {names.index(name): text for name, text in only.items()}
        self._label_fields = fields[:labels]
        self._rules, self._key = tasks, key
        self._has_text_ids = types.get("output_type_id") == "string"
        if self._has_text_ids:
            self.fields[-2] = Field("output_type_id", "text")
        self._holds_integers = types.get("value") == "int32"
        if self._holds_integers:
            self.fields[-1] = _apply_hub_type(_VALUE_TEXT, types) if typed else _VALUE_TEXT

    def unpivot_quantiles(self, columns: list[Column]) -> list[Column]:
        """Return `columns` with one row for each task and quantile level that has a value."""
        columns = flatten_columns(columns)
        values = np.column_stack([np.asarray(columns[index], np.float64) for index in self._levels])
        is_selected = ~np.isnan(values)
        for index, text in self._row_filter.items():
            is_match = [cell == text for cell in self._get_texts(columns, index)]
            is_selected &= np.array(is_match)[:, None]
        rows, levels = np.nonzero(is_selected)
        if not len(rows):
            return [rows] * len(self.fields)
        tasks = [
            take_rows(_convert_column(columns[index], source_field, target_field), rows)
            for (index, source_field), target_field in zip(
                self._tasks.items(), self.fields, strict=False
            )
        ]
        output_types = Categorical(np.zeros(len(rows), np.int64), ["quantile"])
        ids: Column = np.array([*self._levels.values()])[levels]
        if self._has_text_ids:
            ids = Categorical(levels, [f"{level:.12g}" for level in self._levels.values()])
        if any(is_integer for _, is_integer in self._rules):
            cells = zip(*(self._get_texts(columns, index) for index in self._tasks), strict=True)
            is_integer_row = np.array(list(map(self._requires_integers, cells)))
            values[is_integer_row] = values[is_integer_row].round()
        value_column: Column = values[rows, levels]
        if self._holds_integers:
            texts = [f"{value:.0f}" for value in values[rows, levels].tolist()]
            value_column = _convert_column(texts, _VALUE_TEXT, self.fields[-1])
        return [*tasks, output_types, ids, value_column]

    def _get_texts(self, columns: list[Column], index: int) -> list[str]:
        return list(
            map(str, build_arrow_array(self._label_fields[index], columns[index]).to_pylist())
        )

    def _requires_integers(self, cells: Sequence[str]) -> bool:
        """Return whether the task that best matches the ids in `cells` requires integer quantiles.

        The match may be partial, because a date can be newer than the hub's configuration.
        """
        row = {field.name: cell for field, cell in zip(self._tasks.values(), cells, strict=True)}
        scores = [
            (sum(row.get(name) in values for name, values in ids.items()), not is_integer)
            for ids, is_integer in self._rules
            if not ids.get(self._key) or row.get(self._key) in ids[self._key]
        ]
        return bool(scores) and not max(scores)[1]


def _apply_hub_type(field: Field, types: Mapping[str, str]) -> Field:
    if str(field.data_type) not in ("label", "string", "large_string"):
        return field
    default_type = "int32" if field.name == "horizon" else "date32" * field.name.endswith("_date")
    name = types.get(field.name, default_type or "string")
    return field if name == "string" else Field(field.name, pa.type_for_alias(name))


def _convert_column(column: Column, source_field: Field, target_field: Field) -> Column:
    if source_field is target_field:
        return column
    cells = build_arrow_array(source_field, column).to_pylist()
    try:
        return build_string_array([None if cell == "NA" else cell for cell in cells]).cast(
            target_field.data_type
        )
    except ValueError as error:
        data_type = target_field.data_type
        raise RecexpError(
            f"in a hub's Parquet, {escape_unprintable(source_field.name)} holds "
            f"{'dates such as 2026-01-31' if 'date' in str(data_type) else data_type} "
            f"({escape_unprintable(str(error))}); write CSV to keep it as text"
        ) from error
