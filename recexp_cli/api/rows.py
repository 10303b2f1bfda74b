"""Conversion of Python values to one-row batches, and of output rows to `Decision` objects."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recexp_cli.data.rounds import MAX_ABS_VALUE
from recexp_cli.engine.decisions import Decisions
from recexp_cli.engine.run import Run
from recexp_cli.errors import RecexpError

_COLUMNS = "round action action_loss prediction loss cumulative_loss regret switching_regret"


@dataclass(frozen=True)
class Decision:
    """One output row of `recexp merge`. A cell that would be empty or absent there is None."""

    round: int
    action: Any
    action_loss: float | None
    prediction: Any
    loss: float | None
    cumulative_loss: float
    regret: float
    switching_regret: float | None
    weights: dict[str, float]
    # The columns that options add, such as correction and lower_90.
    extras: dict[str, float | None] = field(default_factory=dict)
    # The row's series, issue time and index, as text.
    labels: dict[str, str | None] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["extras"][name]
        except KeyError:
            raise AttributeError(f"this Decision has no {name}") from None


def iterate_decisions(run: Run, decisions: Decisions) -> Iterator[Decision]:
    """Yield a `Decision` for each row of `decisions`."""
    labels = list(zip(run.schema.labels, getattr(decisions.batch, "labels", ()), strict=False))
    for row in range(len(decisions)):
        cells = {name: to_python_scalar(getattr(decisions, name)[row]) for name in _COLUMNS.split()}
        if not run.config.has_base_learner:
            cells["action"] = run.names[cells["action"]]
        if not run.config.has_target:
            cells["prediction"] = None
        elif run.task.labels is not None:
            cells["prediction"] = run.task.labels[cells["prediction"]]
        yield Decision(
            **cells,
            weights=dict(zip(run.weight_names, decisions.weights[row].tolist(), strict=True)),
            extras={
                name: to_python_scalar(getattr(decisions, name)[row]) for name in run.task.extras
            },
            labels={name: texts[row] for name, texts in labels},
        )


def order_values(values: Any, names: tuple[str, ...], location: str) -> list[Any]:
    """Return `values` as a list, in the order of `names` if it is a mapping."""
    if hasattr(values, "keys"):
        if unknown := set(values.keys()) - set(names):
            raise RecexpError(f"{location}: {unknown.pop()!r} is not among the columns given")
        values = [values.get(name) for name in names]
    return list(values)


def parse_row(values: Any, names: tuple[str, ...], location: str) -> Any:
    """Return `values` as a float array of shape (1, len(`names`))."""
    row = parse_numbers(order_values(values, names, location), location)
    if row.shape != (len(names),):
        raise RecexpError(f"{location}: expected {len(names)} values, and got {len(row)}")
    return row.reshape(1, len(names))


def parse_numbers(values: list[Any], location: str) -> Any:
    """Return `values` as a 1-D float array, or raise an error that names `location`."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise RecexpError(f"{location}: every value must be a number or None ({error})") from None
    if array.ndim != 1 or (np.abs(array) > MAX_ABS_VALUE).any():
        raise RecexpError(
            f"{location}: every value must be one number, at most {MAX_ABS_VALUE} in size"
        )
    return array


def to_python_scalar(cell: Any) -> Any:
    """Convert a NumPy scalar `cell` to a Python value, and NaN to None."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if isinstance(cell, float) and math.isnan(cell) else cell
