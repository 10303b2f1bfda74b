"""Parsing of quantiles, probabilities and votes that are passed one row at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from recexp_cli.api.rows import order_values, parse_row, to_python_scalar
from recexp_cli.data.classes import ClassNames
from recexp_cli.data.rounds import Schema
from recexp_cli.errors import UsageError
from recexp_cli.readers.transforms.parts.names import parse_class_columns, parse_quantile_columns
from recexp_cli.readers.transforms.parts.stage import group_by_model


def get_input_columns(header: dict[str, Any]) -> tuple[str, ...]:
    """Return the names of all input columns of the state whose header is `header`."""
    if header.get("votes"):
        return tuple(header["columns"])
    separator = "_" if header["settings"].get("classes") else "_q"
    return tuple(
        f"{model}{separator}{component}"
        for model in header["columns"]
        for component in header["parts"]
    )


class ComponentParser:
    """Groups column names as `merge` does. Class columns whose names form no grid are votes."""

    def __init__(self, schema: Schema, quantiles: bool, votes: bool = False) -> None:
        names = self._columns = schema.names
        grid = (
            parse_quantile_columns(names, "columns")
            if quantiles
            else {}
            if votes
            else parse_class_columns(names, None)
        )
        if (quantiles or grid) and (unmatched := [name for name in names if name not in grid]):
            pattern = "model_q0.1" if quantiles else "model_CLASS"
            raise UsageError(f"the column {unmatched[0]} is not named like {pattern}")
        self.schema, self._column_indices = (
            group_by_model(schema, grid, quantiles) if grid else (schema, [])
        )
        self._classes = ClassNames()
        if not quantiles:
            self._classes.encode_labels(self.schema.components)
            self.schema = replace(self.schema, classes=self._classes, votes=not grid)

    def encode_classes(self, classes: list[Any]) -> Any:
        """Return the numeric code of each label in `classes`, or NaN for a missing one."""
        return self._classes.encode_labels(
            [None if to_python_scalar(label) is None else str(label) for label in classes]
        )

    def parse_row(self, values: Any, location: str) -> Any:
        """Return `values` as an array of one row, in the schema's column order."""
        if self.schema.votes:
            votes = self.encode_classes(order_values(values, self._columns, location))
            return parse_row(votes, self._columns, location)
        row = np.full((1, self.schema.width), np.nan)
        row[:, self._column_indices] = parse_row(values, self._columns, location)
        return row
