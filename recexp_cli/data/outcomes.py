"""The table of --actuals, for scoring forecasts that another run made."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A label column of the actuals that holds the date on which each outcome was published.
RELEASE_COLUMN = "(released)"


@dataclass(frozen=True)
class Outcomes:
    """The outcome of group g at `times[t]` is the value whose cell is `g * len(times) + t`."""

    groups: NDArray[np.int64]  # one per requested series; -1 if it has no outcomes
    times: list[Any]  # unique keys, sorted
    cells: NDArray[np.int64]  # sorted
    values: NDArray[Any]  # numbers, or labels as text
