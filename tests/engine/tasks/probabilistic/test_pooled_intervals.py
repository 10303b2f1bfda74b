"""--interval with --pool."""

import numpy as np
import pandas as pd
import pytest
from auto_support import make_demand_table, merge_auto

KEYS = {"by": "shop", "index": "day", "interval": [50, 90]}


def make_shops(count=60, days=12, errors=(1.0, 1.3, 1.6)):
    """Return `count` shops with different units, whose forecasts share most of their error."""
    tables = [
        make_demand_table(days, k, errors).assign(shop=f"s{k}", day=range(days))
        for k in range(count)
    ]
    table = pd.concat(tables).sort_values("day", kind="stable", ignore_index=True)
    table["y"] += np.random.default_rng(0).normal(0, 4, len(table))
    numbers = [*"yabc"][: len(errors) + 1]
    table[numbers] = table[numbers].mul(10.0 ** (table.index % count % 4), axis=0)
    return table


def is_covered(rows, table, coverage=90):
    return table.y.between(rows[f"lower_{coverage}"], rows[f"upper_{coverage}"])


@pytest.mark.parametrize("errors", [(1.0, 1.3, 1.6), (1.0,)], ids=["three", "one forecast"])
def test_short_series_get_the_requested_coverage_from_narrower_intervals(errors):
    table = make_shops(errors=errors)
    pooled, separate = (merge_auto(table, pool=pool, **KEYS) for pool in (True, False))
    later = table.day > 0
    assert 0.87 < is_covered(pooled, table)[later].mean() < 0.94
    assert 0.45 < is_covered(pooled, table, 50)[later].mean() < 0.57
    widths = [
        ((rows.upper_90 - rows.lower_90) / table.a)[later].mean() for rows in (pooled, separate)
    ]
    assert widths[0] < 0.85 * widths[1]
    bounds = pooled[["lower_90", "lower_50", "upper_50", "upper_90"]][later]
    assert (np.diff(bounds) > 0).all()


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_a_new_series_has_an_interval_in_its_own_units(size):
    new = (make_demand_table(1, 99) * size).assign(shop="new", day=12)
    last = merge_auto(pd.concat([make_shops(), new]), pool=True, **KEYS).iloc[-1]
    assert 8 < (last.upper_90 - last.lower_90) / size < 30  # the truth is 13.4


def test_there_is_no_interval_before_any_outcome():
    table = make_shops()
    assert merge_auto(table, pool=True, **KEYS).upper_90.isna().equals(table.day == 0)


def test_a_new_series_may_go_below_zero_if_others_have():
    table = make_shops()
    table[[*"yabc"]] = table[[*"yabc"]].sub(table.a, axis=0)
    new = pd.DataFrame({"a": [1.0], "b": 2.0, "c": 0.0, "shop": "new", "day": 12})
    assert merge_auto(pd.concat([table, new]), pool=True, **KEYS).lower_90.iloc[-1] < 0


def test_nearly_equal_first_forecasts_do_not_inflate_later_intervals():
    table = make_shops()
    first = table.day == 0
    table.loc[first, "b"] = table.loc[first, "c"] = table.a[first] * (1 + 1e-9)
    perturbed, clean = (merge_auto(variant, pool=True, **KEYS) for variant in (table, make_shops()))
    assert ((perturbed.upper_90 - perturbed.lower_90) / (clean.upper_90 - clean.lower_90)).max() < 5


def test_an_interval_does_not_use_outcomes_of_its_own_day():
    table = make_shops()
    other = table.assign(y=table.y.where(table.day != 5, table.y * 1.2))
    before, after = (
        merge_auto(variant, pool=True, **KEYS).upper_90.fillna(0) for variant in (table, other)
    )
    assert table.day[before != after].min() == 6


def test_a_resumed_run_equals_an_uninterrupted_one(tmp_path):
    table = make_shops(20)
    uninterrupted = merge_auto(table, pool=True, **KEYS).upper_90
    for row_slice in (slice(0, 90), slice(90, None)):
        rows = merge_auto(table[row_slice], pool=True, state=tmp_path / "state", **KEYS)
        np.testing.assert_array_equal(rows.upper_90, uninterrupted[row_slice])
