"""Synthetic forecasts for the tests of `--merger auto`."""

import numpy as np
import pandas as pd

from recexp_cli import merge


def make_demand_table(rows=1500, seed=0, errors=(1.0, 1.3, 1.6)):
    """Return `rows` targets and a forecast per standard deviation in `errors`.

    With the default `errors`, the optimal mixture has a mean squared error of 0.505.
    """
    rng = np.random.default_rng(seed)
    y = 200 + rng.normal(0, 15, rows)
    forecasts = {name: y + rng.normal(0, size, rows) for name, size in zip("abcdef", errors)}  # noqa: B905
    return pd.DataFrame({"y": y, **forecasts})


def merge_auto(table, **options):
    """Merge with `auto`. Corrupt columns must reach it, so inference may not drop them."""
    defaults = {"target": "y", "merger": "auto", "allow": "not-an-expert"}
    return merge(table, **defaults | options).to_pandas()


def compute_blend(rows, table):
    """Return the sum of each weight in `rows` times its forecast in `table`."""
    names = [name[2:] for name in rows if name.startswith("w_")]
    return sum(rows[f"w_{name}"] * table[name].fillna(0) for name in names)
