"""`auto` is robust to corrupt columns and targets."""

import numpy as np
import pandas as pd
import pytest
from auto_support import make_demand_table, merge_auto
from support import get_weights, make_switching_losses

from recexp_cli import Merger, merge

ROUND = np.arange(1500)
BAD_COLUMNS = {
    "larger units": lambda a: {"x": a * 1000},
    "smaller units": lambda a: {"x": a / 1000},
    "dead": lambda a: {"x": 0.0},
    "dies": lambda a: {"x": a.where(ROUND < 500, 0.0)},
    "a placeholder now and then": lambda a: {"x": a.where(ROUND % 37 != 36, -999.0)},
    "joins late in other units": lambda a: {"x": (a * 1000).where(ROUND >= 500)},
    "two go wrong at once": lambda a: {
        "x": a.where(ROUND < 500, a * 1000),
        "z": a.where(ROUND < 500, -999.0),
    },
    "most of the columns": lambda a: {f"x{k}": a * (1000 + k) for k in range(4)},
}


@pytest.mark.parametrize("options", [{}, {"delay": 6}, {"no_correct": True}], ids=str)
@pytest.mark.parametrize("kind", BAD_COLUMNS)
def test_a_bad_column_costs_little(kind, options):
    table = make_demand_table()
    corrupted = merge_auto(table.assign(**BAD_COLUMNS[kind](table.a)), **options)
    assert corrupted.loss[20:].mean() < 1.1 * merge_auto(table, **options).loss[20:].mean()


def test_of_two_columns_the_outcomes_show_which_is_the_far_one():
    table = make_demand_table(300, errors=(1.0,))
    rows = merge_auto(table.assign(x=table.a * 1000))
    assert (rows.w_x[1:] == 0).all()
    assert rows.loss[1:].mean() < 1.2


def test_a_repaired_column_regains_weight():
    table = make_demand_table(errors=(3.0, 3.0, 0.5))
    rows = merge_auto(table.assign(c=table.c.where(ROUND >= 500, table.c * 1000)))
    assert (rows.w_c[1:500] == 0).all()
    assert rows.loss[800:].mean() < 0.35


def compute_rare_event_errors():
    """Return the errors at ten events of size 100, which one of four forecasts predicts."""
    table = make_demand_table(errors=(1.0, 1.0, 1.0, 1.0))
    event = ROUND % 150 == 149
    table.loc[event, ["y", "a"]] += 100
    return (merge_auto(table).prediction - table.y).abs()[event]


def test_the_only_forecast_that_predicts_rare_events_is_not_masked():
    errors = compute_rare_event_errors()
    assert errors.iloc[0] > 90 and errors.iloc[-1] < 10


@pytest.mark.xfail(strict=True, reason="with warm restarts and node priors, one error is 11.8")
def test_rare_events_stay_predicted_once_they_are_learned():
    assert compute_rare_event_errors().iloc[-3:].max() < 10


def test_a_far_column_has_no_next_weight():
    merger = Merger(["a", "b", "x"], target=True, merger="auto")
    for row in make_demand_table(20).itertuples():
        merger.step([row.a, row.b, 0.0], row.y)
    assert merger.weights["x"] == 0


@pytest.mark.parametrize("position", [0, 2, 400])
@pytest.mark.parametrize(("cells", "typo"), [(["y"], 2e5), (["y"], 0.0), (["a", "b", "c"], -999.0),
                                             (["y", "a", "b", "c"], -999.0)])  # fmt: skip
def test_one_mistyped_row_costs_little_afterwards(position, cells, typo):
    table = make_demand_table()
    table["y"] += 10 * np.sin(ROUND / 60)  # so that the last outcome matters
    clean = merge_auto(table).loss[position + 20 :].mean()
    table.loc[position, cells] = typo
    assert merge_auto(table).loss[position + 20 :].mean() < 1.1 * clean


@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize("sizes", [[0.0], [0, 1.0], [1e-300, 1e-160], [0, 1e-160, 1, -1e60, 1e60]])
def test_extreme_sizes_stay_finite(sizes, loss):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.choice(sizes, (600, 4)) * rng.random((600, 4)), columns=[*"yabc"])
    table = table.assign(shop=ROUND[:600] % 3, day=ROUND[:600] // 3)
    rows = merge_auto(table, loss=loss, by="shop", index="day", pool=True)
    assert np.isfinite(rows.prediction).all()
    np.testing.assert_allclose(rows.w_a + rows.w_b + rows.w_c, 1)


def test_a_column_of_losses_in_other_units_costs_little():
    losses = make_switching_losses(4000, 4, 8)
    corrupted = merge(np.column_stack([losses, 1000 * losses[:, 0]]), merger="auto")
    clean = merge(losses, merger="auto")
    assert corrupted["loss"].to_numpy()[50:].mean() < 1.1 * clean["loss"].to_numpy()[50:].mean()


def test_a_constant_expert_does_not_mask_a_volatile_one():
    gains = np.column_stack([np.zeros(3000), np.random.default_rng(0).normal(0.2, 1, 3000)])
    assert get_weights(merge(gains, gains=True, merger="auto"))[:, 1].mean() > 0.85
