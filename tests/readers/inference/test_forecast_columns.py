"""The target, the forecasts among other columns, and the layout of a table of forecasts."""

import numpy as np
import pandas as pd
import pytest
from backtest_support import Workspace, infer_flags, infer_plan, make_daily_table, make_random_walk
from support import SAMPLES

TABLE = make_daily_table(200)
Y, A, B = TABLE.y, TABLE.a, TABLE.b
ROWS = np.arange(200)
NOISE = np.random.default_rng(1).normal(size=(4, 200))


def get_dropped(**columns):
    return infer_flags(TABLE.assign(**columns), target="y").get("drop", ())


@pytest.mark.parametrize(
    "column",
    [
        *(A - Y, Y - B, abs(A - Y), (B - Y) ** 2, 100 * abs(A - Y) / Y, np.log(B / Y), B / Y),
        *(1 - Y, Y * 1.8 + 32, A * 1000, A / 1000, A / 2, ROWS % 3 // 2, ROWS % 7, ROWS * 0 + 3.3),
        np.where(abs(A - Y) < abs(B - Y), A, B),
    ],
)
def test_column_that_is_no_forecast_is_dropped(column):
    assert get_dropped(c=np.round(column, 4)) == ("c",)
    assert infer_flags(TABLE.assign(c=column), target="y", columns=["a", "b", "c"]) == {}
    assert infer_flags(TABLE.assign(c=column), target="y", allow="not-an-expert") == {}


@pytest.mark.parametrize(
    "columns",
    [
        {"c": 80.0},
        {"c": Y.shift().bfill()},
        {"c": (A + B) / 2},
        {"c": A.round()},
        {"c": np.where(ROWS < 100, A, np.nan)},
        {"cold": A - 3 - ROWS % 5, "warm": A + 6 + 2 * (ROWS % 5)},
        {"mlp_pred": 500 + 100 * NOISE[0]},
    ],
)
def test_weak_or_unusual_forecast_is_kept(columns):
    assert get_dropped(**columns) == ()


def test_bounds_and_parameters_are_dropped():
    width = 3 + ROWS % 5
    assert get_dropped(m=A - width, n=A + width) == ("m", "n")
    assert get_dropped(lower=A - width, upper=A + 2 * width) == ("lower", "upper")
    assert get_dropped(a_q10=A - width, a_q90=A + 2 * width) == ("a_q10", "a_q90")
    assert get_dropped(**{"a-loc": A, "a-scale": 1 + ROWS / 99}) == ("a-loc", "a-scale")


def test_residual_of_a_poor_forecast_is_not_the_forecast():
    table = pd.DataFrame({"y": Y, "pred": 10 + NOISE[0]}).eval("residual = y - pred")
    assert infer_flags(table, target="y") == {"drop": ("residual",)}


def test_absolute_errors_of_counts_are_dropped():
    rng = np.random.default_rng(1)
    y = rng.poisson(rng.choice([2, 40], 60))
    table = pd.DataFrame({"y": y, "a": rng.poisson(y + 1), "b": rng.poisson(3, 60)})
    table = table.assign(c=abs(table.a - y), d=abs(table.b - y))
    assert infer_flags(table, target="y") == {"drop": ("c", "d")}


def test_features_beside_named_forecasts_are_dropped():
    table = TABLE.rename(columns={"a": "pred_a", "b": "pred_b"})
    table = table.assign(rating=Y + NOISE[0], naive=Y.shift().bfill())
    assert infer_flags(table) == {"target": "y", "drop": ("rating",)}


def test_forecasts_of_another_outcome_are_dropped():
    rate = 0.5 + NOISE[0] / 10
    table = pd.DataFrame({"actual_sales": Y, "pred_sales": A, "actual_rate": rate})
    table["pred_rate"] = rate + NOISE[1] / 50
    assert infer_flags(table, target="actual_sales") == {"drop": ("actual_rate", "pred_rate")}
    plan = infer_plan(table)
    choices = [plan.flags["target"], plan.alternatives[0].flags["target"]]
    assert plan.conflict.code == "ambiguous" and choices == ["actual_sales", "actual_rate"]


@pytest.mark.parametrize(
    "names",
    [("y", "a", "b"), ("Actual", "m", "n"), ("kwh", "a_pred", "b_pred"), ("load", "arima", "ets")],
)
def test_target_is_found_by_names(names):
    table = TABLE.assign(y=Y.round()).set_axis(["date", *names], axis=1)
    assert infer_flags(table[["date", *names[::-1]]]) == {"target": names[0]}


def test_lagged_copy_identifies_the_target():
    walk = pd.Series(20 + NOISE[0].cumsum()).round(2)
    table = pd.DataFrame({"m": walk.shift(1), "k": walk, "n": walk.shift(2)}).dropna()
    assert infer_flags(table) == {"target": "k"}
    assert "target" not in infer_flags(table, columns=["m", "k", "n"])


def test_flag_that_needs_a_target_is_evidence():
    assert infer_flags(TABLE.rename(columns={"y": "sales"}), loss="absolute") == {"target": "sales"}


def make_long_table():
    sites = pd.concat(make_daily_table(30, seed).assign(site=f"s{seed}") for seed in range(2))
    return sites.melt(["date", "site", "y"], var_name="model", value_name="forecast")


def test_long_table():
    table = make_long_table()
    expected = {"long": ("model", "forecast"), "by": ("site",), "index": "date"}
    assert infer_flags(table.assign(error=table.y - table.forecast), target="y") == expected
    unnamed = table.set_axis(list("uvwjk"), axis=1).sample(frac=1, random_state=0)
    assert infer_flags(unnamed) == {"target": "w", "long": ("j", "k"), "by": ("v",), "index": "u"}


def test_series_with_one_forecast_are_not_experts():
    table = make_long_table().query("model == 'a'").drop(columns="model")
    assert infer_flags(table) == {"target": "y", "by": ("site",)}


def test_target_among_the_labels_of_a_long_table():
    table = TABLE.rename(columns={"y": "Actual"}).melt("date", var_name="kind")
    assert infer_flags(table) == {"target": "Actual", "long": ("kind", "value"), "index": "date"}


def test_long_table_of_quantiles():
    long = TABLE.melt(["date", "y"], var_name="model")
    table = pd.concat(long.assign(quantile=q, value=long.value + 9 * q) for q in (0.1, 0.5, 0.9))
    expected = {"long": ("model", "value"), "level": "quantile", "index": "date"}
    assert infer_flags(table, target="y") == expected


def test_times_across_the_columns():
    months = pd.date_range("2024-01-01", periods=14, freq="MS").strftime("%b-%y")
    sheet = make_daily_table(14).assign(date=months).set_index("date").T
    assert infer_flags(sheet.rename_axis("line").reset_index()) == {"across": "line", "target": "y"}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("losses", {}),
        ("forecasts", {"target": "temperature"}),
        ("stores", {"target": "sales", "by": ("store",)}),
        ("uncertain/quantiles", {"target": "admissions", "quantiles": True}),
        ("uncertain/probabilities", {"target": "topic", "classes": True}),
        ("uncertain/votes", {"target": "topic", "classes": True}),
    ],
)
def test_sample_is_read_without_flags(name, expected):
    assert infer_flags(pd.read_csv(SAMPLES / f"{name}.csv")) == expected


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("features", "--learner"),
        ("labels", "features"),
        ("morning/forecasts", "--actuals"),
        ("morning/actuals", "--actuals"),
    ],
)
def test_sample_that_needs_a_decision_is_rejected(name, words):
    assert words in infer_plan(pd.read_csv(SAMPLES / f"{name}.csv")).conflict.message


def test_outlier_in_the_target_drops_no_forecast():
    table = pd.read_csv(SAMPLES / "forecasts.csv")[:60]
    table.loc[20, "temperature"] += 50
    assert infer_flags(table, target="temperature") == {}


def test_first_of_several_dated_levels_is_the_target_of_models():
    level = 100 + 3 * NOISE[0].cumsum()
    table = TABLE[["date"]].assign(pm25=level, lstm=level + NOISE[1], gru=level + NOISE[2])
    assert infer_flags(table) == {"target": "pm25"}
    assert infer_plan(table.set_axis(["date", *"abc"], axis=1)).conflict.code == "ambiguous"


def test_long_table_whose_models_saved_the_target_in_different_precisions():
    table = TABLE.melt(["date", "y"], var_name="model")
    table["y"] = table.y.where(table.model == "a", table.y.astype("float32").astype(float))
    assert infer_flags(table, target="y") == {"long": ("model", "value"), "index": "date"}


def test_gains_false_binds_in_the_api():
    scores = {"a_accuracy": 0.9 + NOISE[0] / 100, "b_accuracy": 0.3 + NOISE[1] / 100}
    assert infer_flags(scores) == {"gains": True}
    assert infer_flags(scores, gains=False) == {}


@pytest.mark.parametrize("target", ["y", "target_price"])
def test_forecasts_of_returns_and_of_prices_are_not_mixed(target):
    table = pd.DataFrame({"y": NOISE[0] / 20, "pred_xgb": NOISE[1] / 50})
    table["target_price"] = (900 + 10 * A) * np.exp(table.y)
    table["price_xgb"] = (900 + 10 * A) * np.exp(table.pred_xgb)
    expected = "pred_xgb" if target == "y" else "price_xgb"
    assert set(table) - set(infer_flags(table, target=target)["drop"]) == {target, expected}


def test_point_forecast_is_preferred_to_the_median():
    table = TABLE.melt(["date", "y"], var_name="model", value_name="point")
    table["q50"] = (table.y + 9 * table.point) / 10 + np.tile(NOISE[0], 2) / 10
    assert infer_flags(table, target="y")["long"] == ("model", "point")


def test_model_selected_for_each_horizon_is_not_the_expert_key():
    table = make_random_walk([1, 2, 3])
    table["selected_method"] = np.where(table.horizon == 2, "ridge", "forest")
    flags = infer_flags(table, target="y")
    assert "long" not in flags and flags["issued"] == "seen"


def test_long_table_whose_last_model_has_several_seeds():
    table = make_daily_table(2500)[["date", "y", "a"]].rename(columns={"a": "y_pred"})
    runs = [("ets", 0), ("arima", 0), *(("lstm", seed) for seed in range(4))]
    table = pd.concat(
        table.assign(model=model, seed=seed, y_pred=table.y_pred + offset)
        for offset, (model, seed) in enumerate(runs)
    )
    assert infer_plan(table, target="y").flags["long"] == ("model", "y_pred")


def test_small_counts_of_series_with_two_keys():
    keys = [TABLE.date[:10], list("pqrstu"), list("abcdefghijkl")]
    table = pd.MultiIndex.from_product(keys, names=["date", "store", "item"]).to_frame(index=False)
    rng = np.random.default_rng(0)
    table["y"] = rng.poisson(1, len(table))
    table[["pred_a", "pred_b"]] = rng.uniform(0.5, 1.5, (len(table), 2))
    assert infer_flags(table, target="y") == {"by": ("store", "item")}


@pytest.mark.parametrize("flags", ["", "--target actual"])
def test_outcomes_under_another_name_in_one_file_are_no_expert(tmp_path, flags):
    first = TABLE[["date"]].assign(actual=Y, prediction=A)
    tables = {"ets": first, "gru": first.assign(prediction=B)}
    tables["ma"] = TABLE[["date"]].assign(unit_sales=Y, ma_prediction=(A + B) / 2)
    report = Workspace(tmp_path).run_inspect(f"ets.csv gru.csv ma.csv {flags}", **tables)
    experts = [column["name"] for column in report["columns"] if column["role"] == "expert"]
    assert experts == ["ets", "gru", "ma"]


def test_skewed_integer_feature_is_not_the_index():
    quantity = np.random.default_rng(0).geometric(0.5, 2000) ** 2
    table = pd.DataFrame({"quantity": quantity, "actual": 1 * (quantity > 5)})
    table = table.assign(pred_a=1 * (quantity > 3), pred_b=1 * (quantity > 10))
    assert infer_flags(table).keys() <= {"target", "drop"}


def test_poor_forecast_named_after_another_column_is_dropped():
    assert get_dropped(revenue=Y * (20 + ROWS % 7), pred_revenue=A * 99) == (
        "revenue",
        "pred_revenue",
    )


def test_binary_target_of_weak_probabilities_outranks_a_lagged_feature():
    table = pd.DataFrame({"y": 1 * (NOISE[0] > 0), "change": NOISE[0] / 50})
    table["momentum"] = table.change.shift(5)
    table = table.assign(prob_rf=0.5 + NOISE[1] / 20, prob_xgb=0.5 + NOISE[2] / 20).dropna()
    assert infer_flags(table) == {"target": "y", "drop": ("change", "momentum")}


def test_estimate_that_every_model_repeats_is_the_target():
    table = TABLE.rename(columns={"y": "first_estimate"})
    table = table.melt(["date", "first_estimate"], var_name="model", value_name="prediction")
    assert infer_flags(table)["target"] == "first_estimate"
