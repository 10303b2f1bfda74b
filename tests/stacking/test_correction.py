"""`auto` removes the error that all forecasts share."""

import numpy as np
import pandas as pd
import pytest
from auto_support import compute_blend, make_demand_table, merge_auto
from hypothesis import given, settings
from hypothesis import strategies as st
from support import format_csv, parse_column, run_recexp

from recexp_cli import Merger

ROUND = np.arange(1500)
SHARED_ERRORS = {
    "a bias": lambda y: 12.0,
    "a bias that turns": lambda y: np.where(ROUND < 400, 12.0, -9.0),
    "a slow swell": lambda y: 10 * np.sin(ROUND / 60),
    "a pattern of 24 rows": lambda y: np.random.default_rng(1).normal(0, 8, 24)[ROUND % 24],
    "too wide a swing": lambda y: 0.5 * (y - 200),
}


@pytest.mark.parametrize("kind", SHARED_ERRORS)
def test_a_shared_error_is_removed(kind):
    table = make_demand_table()
    table[["a", "b", "c"]] = table[["a", "b", "c"]].add(SHARED_ERRORS[kind](table.y), axis=0)
    assert merge_auto(table, no_correct=True).loss[700:].mean() > 25
    assert merge_auto(table).loss[700:].mean() < 1.5


def test_a_persistent_level_shift_is_not_treated_as_an_outlier():
    table = make_demand_table().assign(y=lambda table: table.y + np.where(ROUND < 400, 0, 150))
    losses = merge_auto(table).loss
    assert losses[415:500].mean() < 150**2 / 500
    assert losses[1200:].mean() < 3


@pytest.mark.parametrize("late", [{"delay": 5}, {"block": 24}], ids=str)
def test_a_pattern_is_found_when_outcomes_come_late(late):
    table = make_demand_table()
    table["y"] += SHARED_ERRORS["a pattern of 24 rows"](table.y)
    assert merge_auto(table, **late).loss[700:].mean() < 1.5


def test_with_nothing_to_correct_it_is_near_the_best_mix():
    assert merge_auto(make_demand_table(4000)).loss.mean() < 1.05 * 0.505


def test_a_much_better_forecast_is_found_in_a_few_rows():
    tables = [make_demand_table(30, seed, errors=(1.0, 4.0, 4.0, 4.0, 4.0)) for seed in range(40)]
    assert np.mean([merge_auto(table).loss[5:].mean() for table in tables]) < 1.2


@pytest.mark.parametrize("options", [
    {}, {"loss": "absolute"}, {"loss": "percentage"}, {"loss": "pinball:0.8", "delay": 3},
    {"learner": "leader"}, {"learner": "fixed-share", "block": 4}, {"horizon": 300},
    {"interval": [80]}, {"pick": "sticky", "switch_cost": 2}, {"loss": lambda p, y: (p - y) ** 4},
], ids=lambda options: "-".join(options))  # fmt: skip
def test_the_prediction_is_the_blend_plus_the_correction(options):
    table = make_demand_table(300)
    table["y"] -= 10
    table.loc[::3, "b"] = table.loc[:100, "c"] = np.nan
    rows = merge_auto(table, **options)
    np.testing.assert_allclose(rows.prediction, compute_blend(rows, table) + rows.correction)
    np.testing.assert_allclose(rows.w_a + rows.w_b + rows.w_c, 1)
    assert (rows.w_b[::3] == 0).all()
    assert rows.correction[200:].mean() == pytest.approx(-10, abs=1.5)


def test_no_correct_keeps_to_the_blend_and_writes_no_correction():
    table = make_demand_table(200).assign(y=lambda table: table.y - 10)
    rows = merge_auto(table, no_correct=True)
    assert "correction" not in rows
    np.testing.assert_allclose(rows.prediction, compute_blend(rows, table))


@pytest.mark.parametrize(("level", "within"), [(0.1, 0.04), (0.9, 0.04), (0.99, 0.02)])
def test_the_pinball_loss_moves_the_prediction_to_its_quantile(level, within):
    table = make_demand_table(4000, errors=(0.1, 0.1))
    table["y"] += np.random.default_rng(1).normal(0, 3, 4000)
    above = merge_auto(table, loss=f"pinball:{level}").prediction > table.y
    assert above[500:].mean() == pytest.approx(level, abs=within)


def test_a_target_that_was_never_negative_is_not_corrected_below_zero():
    forecast = np.random.default_rng(0).exponential(3, 800)
    table = pd.DataFrame({"y": (forecast - 3).clip(0), "a": forecast, "b": forecast * 1.1})
    assert 0 <= merge_auto(table).prediction.min() < 1e-6
    assert merge_auto(table.assign(y=forecast - 3)).prediction.min() < -2


@pytest.mark.parametrize("loss", ["squared", "log"])
def test_corrected_probabilities_improve_and_stay_in_range(loss):
    rng = np.random.default_rng(0)
    probability = rng.beta(0.3, 0.3, 2000)
    underconfident = {"a": 0.3 + 0.4 * probability, "b": 0.35 + 0.3 * probability}
    table = pd.DataFrame({"y": rng.random(2000) < probability, **underconfident}).astype(float)
    rows = merge_auto(table, loss=loss)
    assert rows.prediction.between(0, 1, "neither" if loss == "log" else "both").all()
    assert rows.loss.mean() < 0.8 * merge_auto(table, loss=loss, no_correct=True).loss.mean()


@pytest.mark.parametrize(
    ("late", "first_use"), [({}, 101), ({"delay": 7}, 108), ({"block": 8}, 104)]
)
@pytest.mark.parametrize("change", [1.0, 1e6])
def test_an_outcome_is_first_used_when_it_is_known(late, first_use, change):
    table = make_demand_table(150)
    other = table.assign(y=table.y + change * (table.index == 100))
    differs = merge_auto(table, **late).prediction != merge_auto(other, **late).prediction
    assert differs.idxmax() == first_use


@given(st.integers(0, 2**32), st.sampled_from([1e-20, 1e-2, 1e6]), st.sampled_from([0, 1e4]))
@settings(max_examples=20)
def test_units_offset_and_column_order_do_not_matter(seed, scale, offset):
    table = make_demand_table(200, seed).assign(y=lambda table: table.y - 4)
    transformed = (
        merge_auto((table[["y", "c", "a", "b"]] + offset) * scale).prediction / scale - offset
    )
    np.testing.assert_allclose(transformed, merge_auto(table).prediction, atol=1e-4)


def test_a_wide_table_is_corrected_too():
    rng = np.random.default_rng(0)
    y = rng.normal(50, 10, 400)
    table = pd.DataFrame(y[:, None] + 5 + rng.normal(0, 2, (400, 100))).add_prefix("e")
    assert merge_auto(table.assign(y=y)).loss[200:].mean() < 0.2


def test_it_starts_from_the_prior():
    first = merge_auto(make_demand_table(5), prior={"a": 6, "b": 3, "c": 1}).iloc[0]
    assert [first.w_a, first.w_b, first.w_c, first.correction] == pytest.approx([0.6, 0.3, 0.1, 0])


def test_round_by_round_gives_the_same_bits():
    table = make_demand_table(60)
    merger = Merger(["a", "b", "c"], target=True, merger="auto", delay=2)
    steps = [merger.step([row.a, row.b, row.c], row.y) for row in table.itertuples()]
    assert [step.correction for step in steps] == merge_auto(table, delay=2).correction.tolist()


@pytest.mark.parametrize("flags", ["", "--delay 3 --block 2 --interval 90"])
def test_a_split_run_gives_the_whole_and_an_expert_may_join(flags, tmp_path):
    table = make_demand_table(90).assign(y=lambda table: table.y - 5, dead=0.0)
    table["late"] = table.pop("c").where(table.index >= 50)
    command = ["merge", "--target", "y", "--merger", "auto", "--allow", "not-an-expert"]
    command += flags.split()
    complete = run_recexp(*command, stdin=format_csv(**table)).stdout
    command += ["--state", tmp_path / "state"]
    run_recexp(*command, stdin=format_csv(**table[:50].drop(columns="late")))
    rest = run_recexp(*command, stdin=format_csv(**table[50:])).stdout
    np.testing.assert_allclose(
        parse_column(rest, "prediction"), parse_column(complete, "prediction")[50:]
    )
