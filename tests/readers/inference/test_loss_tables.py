"""Plans for one table of losses: its layout, its non-expert columns and its direction."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from plan_support import read_inferred

pytestmark = pytest.mark.usefixtures("in_temporary_directory")

DATES = pd.date_range("2030-01-01", periods=60).strftime("%Y-%m-%d")
LEVELS = {"tree": 0.2, "linear": 0.4, "boost": 0.3}


@pytest.fixture
def in_temporary_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make_long_table(expert_key, metric, /, **keys):
    """Return a row for each expert and combination of `keys`, with a value near its level."""
    rows = pd.DataFrame(product(LEVELS, *keys.values()), columns=[expert_key, *keys])
    noise = np.random.default_rng(0).uniform(0, 0.05, len(rows))
    return rows.assign(**{metric: rows[expert_key].map(LEVELS) + noise})


def make_losses(row_count=60, names="abc"):
    generator = np.random.default_rng(1)
    return pd.DataFrame({name: generator.uniform(0.1, 0.6, row_count) for name in names})


@pytest.mark.parametrize("is_shuffled", [False, True])
@pytest.mark.parametrize(
    ("expert_key", "keys", "series_count"),
    [
        ("model", {"step": range(20)}, 1),
        ("wer", {"date": DATES}, 1),
        ("method", {"dataset": ["iris", "wine"]}, 1),
        ("k", {"problem": list("uvwxyz")}, 1),
        ("solver", {"env": ["up", "down"], "epoch": range(9)}, 2),
        ("config", {"seed": [1, 7, 9], "epoch": range(9)}, 3),
        ("algo", {"task": ["p", "q"], "seed": [0, 1], "step": range(0, 900, 100)}, 4),
        ("model", {"epoch": range(3), "batch": range(8)}, 1),
    ],
)
def test_long_tables_are_pivoted(expert_key, keys, series_count, is_shuffled):
    table = make_long_table(expert_key, "loss", **keys).assign(gpus=4, note="ok")
    reading = read_inferred(table.sample(frac=1, random_state=0) if is_shuffled else table)
    assert reading.means == pytest.approx(table.groupby(expert_key).loss.mean().to_dict())
    assert reading.values.notna().all(axis=None) and reading.series_count == series_count


def test_a_setting_can_name_the_runs():
    rows = [(rate, epoch, rate + 1 / epoch) for rate in (0.1, 0.01) for epoch in range(1, 12)]
    reading = read_inferred(pd.DataFrame(rows, columns=["alpha", "epoch", "val_loss"]))
    assert reading.flags == {"long": ("alpha", "val_loss")}


def test_runs_that_log_at_steps_of_their_own():
    rows = [(run, 10 * n + offset, n) for run, offset in (("p", 1), ("q", 2)) for n in range(20)]
    reading = read_inferred(pd.DataFrame(rows, columns=["run", "frames", "reward"]))
    assert reading.flags == {"long": ("run", "reward"), "index": "frames", "gains": True}


def test_several_metrics_of_a_long_table_need_a_choice():
    table = make_long_table("model", "val_loss", epoch=range(9)).assign(
        auc=lambda t: 1 - t.val_loss
    )
    assert read_inferred(table).conflict.fixes == (
        {"columns": ("val_loss",)},
        {"columns": ("auc",)},
    )
    reading = read_inferred(table, columns=("auc",))
    assert reading.flags == {"long": ("model", "auc"), "columns": (), "gains": True}


@pytest.mark.parametrize("key", ["metric", "what"])
def test_a_column_of_metric_names(key):
    table = make_long_table("run", "value", step=range(9), **{key: ["train_loss", "val_acc"]})
    assert read_inferred(table).conflict.fixes[0] == {"where": ((key, "val_acc"),)}
    expected = table[table[key] == "val_acc"].groupby("run").value.mean().to_dict()
    for flags in ({"columns": ("val_acc",)}, {"where": ((key, "val_acc"),)}):
        reading = read_inferred(table, **flags)
        assert reading.flags["gains"] and reading.means == pytest.approx(expected)


def test_a_row_for_each_model_and_a_column_for_each_data_set():
    table = pd.DataFrame({"method": ["p", "q"], "iris": [0.1, 0.3], "wine": [0.2, 0.4]})
    assert read_inferred(table).means == pytest.approx({"p": 0.15, "q": 0.35})


@pytest.mark.parametrize(
    "labels",
    [
        {"date": DATES, "weekday": pd.to_datetime(DATES).day_name()},
        {"step": range(60), "phase": ["warm"] * 30 + ["main"] * 30},
        {"name": [f"case {n}" for n in range(60)]},
        {"run": ["p", "q"] * 30, "step": np.arange(60) // 2},
    ],
)
@pytest.mark.parametrize("columns", [(), ("a",)])
def test_labels_of_a_wide_table_are_not_experts(labels, columns):
    if "run" in labels and columns:
        labels = {"site": labels["run"], "step": labels["step"]}
    reading = read_inferred(make_losses().assign(**labels), columns=columns)
    assert list(reading.values) == list(columns or "abc")


@pytest.mark.parametrize(
    "columns",
    [
        {"tokens": np.arange(60) * 4096},
        {"season": 1990 + np.arange(60) // 8},
        {"neutral": 0},
        {"n_rows": np.arange(60) % 7 * 100 + 50, "imbalance_ratio": np.arange(60) % 5 / 7},
        {"clock": np.arange(60) * 7.3},
        {"best": make_losses().min(axis=1), "mean": make_losses().mean(axis=1)},
    ],
)
def test_descriptors_are_labels(columns):
    reading = read_inferred(make_losses().assign(**columns))
    assert list(reading.values) == list("abc") and reading.flags == {"keep": (*columns,)}


@pytest.mark.parametrize(
    "columns",
    [
        {"abstain": 0.35},
        {"d": 0},
        {"stopped": [0.001] * 30 + [None] * 30},
        {"diverged": make_losses().a * 1e4 + 1},
        {"hard": np.arange(60) % 2},
        {"mean": make_losses().a[::-1].to_numpy()},
        {"len_512": make_losses().a[::-1].to_numpy()},
    ],
)
def test_unusual_experts_stay(columns):
    reading = read_inferred(make_losses().assign(**columns))
    assert list(reading.values) == [*"abc", *columns] and not reading.flags


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_of_losses_are_read_as_they_stand(seed):
    generator = np.random.default_rng(seed)
    shape = generator.choice([3, 10, 40, 300]), generator.integers(2, 9)
    difficulty = generator.exponential(1, (shape[0], 1)) if seed % 2 else 1
    values = [
        generator.random(shape),
        generator.random(shape) < generator.random(shape[1]),
        generator.poisson(3, shape),
        generator.lognormal(generator.normal(0, 2, shape[1]), 1, shape),
        generator.normal(size=shape) ** 2,
    ][seed % 5] * difficulty
    reading = read_inferred(pd.DataFrame(values).add_prefix("m"))
    assert not reading.flags
    np.testing.assert_allclose(reading.values, values)


def test_metrics_in_a_wide_table_need_a_choice():
    table = make_losses(names=["mae_a", "mae_b", "rmse_a", "rmse_b"])
    assert read_inferred(table).conflict.fixes[0] == {"columns": ("mae_a", "mae_b")}
    assert not read_inferred(table, columns=("rmse_*",)).flags
    assert read_inferred(make_losses(names=["loss", "val_loss"])).conflict.code == "layout"


def test_experts_on_alternate_rows():
    reading = read_inferred("step,a,b\n" + "".join(f"{n},0.9,\n{n},,0.1\n" for n in range(9)))
    assert reading.values.to_numpy().tolist() == [[0.9, 0.1]] * 9


@pytest.mark.parametrize(
    ("name", "is_score"),
    [
        *product(["valAcc", "mAP50", "top1", "f1", "test_score", "neg_log_loss", "mae_skill"], [1]),
        *product(["top1_err", "brier_score", "reward_loss", "neg_loglik", "latency_ms", "x"], [0]),
    ],
)
def test_the_name_gives_the_direction(name, is_score):
    assert (
        read_inferred(make_long_table("model", name, fold=range(5))).flags.get("gains", 0)
        == is_score
    )


def test_the_file_name_gives_the_direction_only_if_it_is_certain():
    assert read_inferred({"accuracy.csv": make_losses()}).flags == {"gains": True}
    assert not read_inferred({"scores.csv": make_losses()}).flags
    assert not read_inferred({"accuracy.csv": make_losses(names=["a_err", "b_err"])}).flags


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (make_losses() > 0.3, "gains"),
        (((make_losses() - 0.35) / 20).assign(date=DATES, cash=0.0), "gains"),
        (1 - make_losses() ** 4 * 3, "gains"),
        (
            pd.DataFrame(
                {n: top - np.exp(-np.arange(40) / 4) for n, top in zip("ab", (3, 4), strict=True)}
            ),
            "gains",
        ),
        (-make_losses(names=["a_mae", "b_mae"]), "gains"),
        (-make_losses(names=["a_nll", "b_nll"]), "losses"),
        (make_losses().cumsum(), "losses"),
        (make_losses() - 0.35, "losses"),
        (-make_losses(), "ambiguous"),
        (((make_losses() - 0.35) * 20).assign(date=DATES), "ambiguous"),
    ],
)
def test_the_values_give_the_direction(table, expected):
    reading = read_inferred(table)
    actual = "ambiguous" if reading.conflict else "gains" if reading.flags else "losses"
    assert actual == expected


def test_gains_contradict_curves_that_fall():
    table = pd.DataFrame({name: end + np.exp(-np.arange(40) / 4) for name, end in LEVELS.items()})
    assert read_inferred(table, gains=True).conflict.code == "direction"


def test_consecutive_runs_with_only_a_clock_are_paired_in_order():
    rows = [
        (run, f"{DATES[day]} 09:{minute:02}", 1 / minute)
        for day, run in enumerate("pq")
        for minute in range(1, 21 + 5 * day)
    ]
    values = read_inferred(pd.DataFrame(rows, columns=["run", "timestamp", "loss"])).values
    assert len(values) == 25 and values.p[:20].equals(values.q[:20])


@pytest.mark.parametrize(
    ("expert_key", "other_key"),
    [("method", "version"), ("optimizer", "run"), ("solver", "name"), ("model", "strategy")],
)
def test_the_most_specific_key_names_the_experts(expert_key, other_key):
    table = make_long_table(expert_key, "loss", **{other_key: ["p", "q"], "fold": range(4)})
    assert read_inferred(table).means.keys() == LEVELS.keys()


def test_model_name_is_preferred_to_model_family():
    table = make_long_table("model_name", "rmse", dataset=list("uvwxyz"))
    table["model_family"] = np.where(table.model_name == "linear", "glm", "forest")
    assert read_inferred(table).means.keys() == LEVELS.keys()


def test_two_crossed_model_keys_need_a_choice():
    table = make_long_table("method", "loss", classifier=["p", "q"], fold=range(4))
    fixes = read_inferred(table).conflict.fixes
    assert [fix["long"][0] for fix in fixes] == ["classifier", "method"]


@pytest.mark.parametrize(("key", "labels"), [("criterion", ["dice", "ce"]), ("metric", ["p", "q"])])
def test_a_setting_is_not_a_key_of_metric_names(key, labels):
    table = make_long_table("model", "accuracy", **{key: labels, "fold": range(4)})
    reading = read_inferred(table, columns=("accuracy",))
    assert reading.means.keys() == LEVELS.keys() and reading.series_count == 2


def test_a_repeated_case_does_not_hide_the_long_layout():
    table = make_long_table("model", "mae", dataset=list("uvwxyz"))
    reading = read_inferred(pd.concat([table, table[:1].assign(mae=9.0)]), duplicates="first")
    assert reading.means == pytest.approx(table.groupby("model").mae.mean().to_dict())


def test_models_may_have_unequal_row_counts():
    table = make_long_table("model", "mae", trial=range(6)).drop(columns="trial")[1:]
    assert read_inferred(table).means == pytest.approx(table.groupby("model").mae.mean().to_dict())


def test_summary_rows_among_folds_are_excluded():
    table = make_long_table("model", "mae", fold=[1, 2, 3, "Mean", "Std"])
    expected = table[table.fold.isin([1, 2, 3])].groupby("model").mae.mean().to_dict()
    reading = read_inferred(table)
    assert len(reading.values) == 3 and reading.means == pytest.approx(expected)


def test_standard_deviations_are_not_experts():
    table = make_losses(names=["svm_mean", "svm_std", "knn", "knn_sd"])
    assert read_inferred(table).means.keys() == {"svm_mean", "knn"}


@pytest.mark.parametrize("metric", ["ROCAUC", "exact_match", "concordance", "Acurácia"])
def test_further_score_names_imply_gains(metric):
    assert read_inferred(make_long_table("model", metric, fold=range(4))).flags["gains"]


def test_high_fractions_need_a_direction_only_in_a_table_of_cases():
    table = make_losses(10) / 3 + 0.65
    assert read_inferred(table).flags == {}
    assert read_inferred(table.assign(fold=range(10))).conflict.code == "direction"


def test_plain_losses_that_reach_one_stay_losses():
    table = pd.DataFrame(np.random.default_rng(0).uniform(size=(200, 3)) ** 0.45, columns=[*"abc"])
    assert read_inferred(table).flags == {}


def test_seeds_are_series_where_each_logs_at_steps_of_its_own():
    generator = np.random.default_rng(0)
    rows = [
        (algo, seed, step, generator.normal(step))
        for algo, seed in product("pq", range(2))
        for step in generator.integers(1, 12, 80).cumsum()
    ]
    reading = read_inferred(pd.DataFrame(rows, columns=["algo", "seed", "step", "reward"]))
    assert reading.means.keys() == {"p", "q"} and reading.series_count == 2


def test_a_chosen_metric_is_not_a_forecast_of_a_counter():
    generator = np.random.default_rng(0)
    rows = [
        (algo, epoch, 64 * epoch, epoch / 50 + generator.uniform(0, 0.05))
        for algo, epoch in product("pq", range(40))
    ]
    table = pd.DataFrame(rows, columns=["algo", "epoch", "consumed", "success"])
    reading = read_inferred(table, columns=("success",))
    assert reading.targets is None and reading.flags["gains"]
