"""Short series learn from each other."""

import numpy as np
import pandas as pd
import pytest
from auto_support import compute_blend, make_demand_table, merge_auto
from support import format_csv, parse_column, run_recexp

from recexp_cli import UsageError, merge

KEYS = {"by": "shop", "index": "day"}


def make_shop_panel(count=40, days=10):
    """Return `count` series of `days` rows in which `a` is best and every forecast is biased."""
    tables = [make_demand_table(days, shop, (1.0, 5.0, 5.0)) for shop in range(count)]
    tables = [t.assign(y=t.y - 4, shop=f"s{k}", day=range(days)) for k, t in enumerate(tables)]
    return pd.concat(tables).sort_values("day", kind="stable", ignore_index=True)


@pytest.mark.parametrize("options", [{}, {"no_correct": True}, {"loss": "absolute"}], ids=str)
def test_pooling_helps_short_series(options):
    table = make_shop_panel()
    if "no_correct" in options:
        table["y"] += 4
    pooled, unpooled = (merge_auto(table, pool=pool, **KEYS, **options) for pool in (True, False))
    assert pooled.loss[40:].mean() < 0.8 * unpooled.loss[40:].mean()
    np.testing.assert_allclose(
        pooled.prediction, compute_blend(pooled, table) + pooled.get("correction", 0)
    )


def test_pooling_helps_tables_of_losses():
    table = make_shop_panel()
    losses = table[["a", "b", "c"]].sub(table.y + 4, axis=0).abs().join(table[["shop", "day"]])
    pooled, unpooled = (
        merge_auto(losses, target=None, pool=pool, **KEYS) for pool in (True, False)
    )
    means = pooled.loss[40:].mean(), unpooled.loss[40:].mean()
    assert means == pytest.approx((1.023, 1.053), abs=0.005)


@pytest.mark.parametrize(("late", "first_use"), [({}, 5), ({"delay": 2}, 7), ({"block": 3}, 6)])
def test_no_series_learns_an_outcome_before_its_own_series_does(late, first_use):
    table = make_shop_panel()
    other = table.assign(y=table.y + ((table.shop == "s0") & (table.day == 4)))
    before, after = (merge_auto(t, pool=True, **KEYS, **late).prediction for t in (table, other))
    assert table.day[(before != after) & (table.shop == "s9")].min() == first_use


def test_each_series_may_have_units_of_its_own():
    table = make_shop_panel()
    sizes = 10.0 ** (table.index.to_numpy() % 40 % 5)
    scaled = table.assign(**{name: table[name] * sizes for name in "yabc"})
    expected = merge_auto(table, pool=True, **KEYS).prediction
    np.testing.assert_allclose(merge_auto(scaled, pool=True, **KEYS).prediction / sizes, expected)


@pytest.mark.parametrize("day", [0, 3])
def test_one_series_typo_does_not_hurt_the_others(day):
    table = make_shop_panel()
    corrupted = table.assign(y=table.y.where((table.shop != "s0") | (table.day != day), 1e7))
    clean, after = (
        merge_auto(t, pool=True, **KEYS).loss[table.shop != "s0"] for t in (table, corrupted)
    )
    assert after.mean() < 1.05 * clean.mean()


def test_series_that_differ_lose_little_by_it():
    tables = [make_demand_table(1000, 0, (1.0, 6.0)), make_demand_table(1000, 1, (6.0, 1.0))]
    table = pd.concat([t.assign(shop=f"s{k}", day=range(1000)) for k, t in enumerate(tables)])
    pooled, unpooled = (merge_auto(table, pool=pool, **KEYS) for pool in (True, False))
    assert pooled.loss.mean() < 1.15 * unpooled.loss.mean()


def test_a_split_run_gives_the_whole(tmp_path):
    table = make_shop_panel(6)
    command = [
        "merge",
        "--target",
        "y",
        "--by",
        "shop",
        "--index",
        "day",
        "--merger",
        "auto",
        "--pool",
    ]
    complete = parse_column(run_recexp(*command, stdin=format_csv(**table)).stdout, "prediction")
    for part in (slice(0, 27), slice(27, 60)):  # in the middle of a day
        result = run_recexp(
            *command, "--state", tmp_path / "state", stdin=format_csv(**table[part])
        )
        np.testing.assert_array_equal(parse_column(result.stdout, "prediction"), complete[part])


@pytest.mark.parametrize("command", ["merge", "evaluate"])
def test_pooling_one_series_logs_a_message(command):
    flags = [command, "--target", "y", "--merger", "auto", "--pool", "--index", "day"]
    assert (
        "nothing to pool"
        in run_recexp(*flags, stdin=format_csv(**make_shop_panel(1).drop(columns="shop"))).stderr
    )
    assert (
        "nothing to pool"
        not in run_recexp(*flags, "--by", "shop", stdin=format_csv(**make_shop_panel(2))).stderr
    )


@pytest.mark.parametrize(("options", "message"), [
    ({}, "--pool is part of --merger auto"),
    ({"merger": "auto", "learner": "ridge"}, "not for a live learner"),
])  # fmt: skip
def test_unsupported_options_raise_usage_errors(options, message):
    with pytest.raises(UsageError, match=message):
        merge(make_shop_panel(2), target="y", pool=True, **KEYS, **options)
