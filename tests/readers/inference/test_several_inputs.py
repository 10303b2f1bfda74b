"""Plans for several files, and for the join with --actuals."""

import numpy as np
import pandas as pd
import pytest
from plan_support import read_inferred, write_files

DATES = pd.date_range("2030-01-01", periods=40).strftime("%Y-%m-%d")


@pytest.fixture(autouse=True)
def use_temporary_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make_run(level, steps=range(1, 21), step_name="step", metric="loss"):
    steps = np.array(steps)
    return pd.DataFrame({step_name: steps, metric: level + 1 / (1 + steps / steps[0])})


def make_forecasts(sites=("north",)):
    """Return the outcomes and the forecasts of three models, in a wide table."""
    generator = np.random.default_rng(0)
    table = pd.DataFrame(
        [(date, site) for site in sites for date in DATES], columns=["date", "site"]
    )
    y = generator.normal(50, 10, len(table)).round(2)
    errors = {
        name: generator.normal(0, size, len(y)) for name, size in zip("abc", (1, 3, 6), strict=True)
    }
    return table.assign(actual=y, **{name: (y + error).round(2) for name, error in errors.items()})


def get_squared_errors(reading):
    return sorted(reading.values.sub(reading.targets, axis=0).pow(2).mean())


def assert_errors_of(reading, table):
    expected = sorted(table[list("abc")].sub(table.actual, axis=0).pow(2).mean())
    assert get_squared_errors(reading) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["time/total_timesteps", "gesehen"])
@pytest.mark.parametrize("others", [[], ["updates", "secs"], ["time"]])
def test_runs_are_joined_on_the_counter_that_measures_progress(name, others):
    def make_log(interval):
        run = make_run(0, range(interval, 2001, interval), name)
        rows = np.arange(1, len(run) + 1)
        columns = {
            "updates": rows,
            "secs": rows * 7 + interval // 9,
            "time": rows * 1.01 + interval,
        }
        return run.assign(loss=run[name] / -1000 + 9, **{other: columns[other] for other in others})

    values = read_inferred(
        {"a.csv": make_log(200), "b.csv": make_log(100)}, columns=("loss",)
    ).values
    assert len(values) == 20 and values.dropna().a.equals(values.dropna().b)


def test_runs_with_different_batch_sizes_are_joined_on_the_epoch():
    runs = {
        f"{size}.csv": make_run(0, step_name="epoch").eval(f"step = epoch * {size}")
        for size in (70, 110)
    }
    assert read_inferred(runs).flags == {"index": "epoch"}


def test_a_step_that_repeats_gives_way_to_a_counter_or_to_the_row_order():
    runs = {
        f"{level}.csv": make_run(level, step_name="k").eval("epoch = k // 4") for level in (1, 2)
    }
    assert read_inferred(runs).flags == {"index": "k"}
    reading = read_inferred({name: run.drop(columns="k") for name, run in runs.items()})
    assert reading.flags == {"drop": ("epoch",)} and reading.values.shape == (20, 2)


def test_runs_with_only_a_clock_are_paired_in_order():
    runs = {
        f"{day}.csv": make_run(day)
        .assign(step=pd.date_range(DATES[day], periods=20, freq="min"))
        .rename(columns={"step": "timestamp"})
        for day in (1, 2)
    }
    assert read_inferred(runs).values.dropna().shape == (20, 2)


def test_a_resumed_run_keeps_its_last_attempt():
    resumed = pd.concat([make_run(5)[:15], make_run(1)[10:]])
    values = read_inferred({"a.csv": resumed, "b.csv": make_run(1)}).values
    assert (values.a == values.b).tolist() == [False] * 10 + [True] * 10


def test_runs_with_several_metrics_need_a_choice():
    runs = {
        f"{level}.csv": make_run(level, metric="u").assign(v=np.arange(20) % 3 + level / 4)
        for level in (1, 2)
    }
    assert read_inferred(runs).conflict.fixes == ({"columns": ("u",)}, {"columns": ("v",)})


def test_results_by_data_set_are_joined_in_any_order():
    results = pd.DataFrame({"dataset": np.repeat(list("uvwx"), 3), "fold": [0, 1, 2] * 4})
    results["auc"] = np.linspace(0.5, 0.6, 12)
    reading = read_inferred({"a.csv": results, "b.csv": results[3:][::-1]})
    assert reading.flags["gains"] and len(reading.values) == 12
    assert reading.values.dropna().a.equals(reading.values.dropna().b)


def test_a_file_for_each_model_and_data_set():
    runs = {
        f"{model}_{dataset}.csv": make_run(level + offset).assign(dataset=dataset)
        for model, level in (("p", 1), ("q", 2))
        for dataset, offset in (("iris", 0), ("wine", 4))
    }
    reading = read_inferred(runs)
    assert reading.series_count == 2 and reading.means["q"] - reading.means["p"] == pytest.approx(1)


def test_files_that_each_hold_a_long_table():
    runs = pd.concat(make_run(level).assign(model=f"m{level}") for level in (1, 2))
    reading = read_inferred({f"{name}.csv": runs.assign(dataset=name) for name in "uv"})
    assert (list(reading.values), reading.series_count) == (["m1", "m2"], 2)


@pytest.mark.parametrize("columns", [["a"], list("abc")])
@pytest.mark.parametrize("flags", [{}, {"target": "actual"}])
def test_parts_of_one_series_are_read_in_order_of_time(columns, flags):
    table = make_forecasts()[["date", "actual", *columns]]
    reading = read_inferred({"late.csv": table[20:], "early.csv": table[:20]}, **flags)
    assert reading.targets.tolist() == table.actual.tolist() and list(reading.values) == columns


def test_parts_of_a_table_of_losses():
    table = pd.DataFrame({"step": range(24), "p": np.arange(24) % 3, "q": np.arange(24) % 2})
    for second in (table[12:], table[:12]):
        reading = read_inferred({"a.csv": table[:12], "b.csv": second}, columns=("p", "q"))
        assert reading.values.shape == (24, 2)


@pytest.mark.parametrize("flags", [{}, {"target": "actual"}])
@pytest.mark.parametrize(
    "names", [["forecast"] * 3, ["yhat", "yhat", "avg"], ["a_pred", "b_pred", "c_pred"]]
)
def test_a_file_for_each_model_with_keys_and_errors(names, flags):
    table = make_forecasts(("north", "south"))
    files = {
        f"{model}.csv": table[["date", "site", "actual"]]
        .assign(**{name: table[model]}, residual=table.actual - table[model])
        .sample(frac=1, random_state=seed)
        for seed, (model, name) in enumerate(zip("abc", names, strict=True))
    }
    reading = read_inferred(files, **flags)
    assert (list(reading.values), reading.series_count) == (list("abc"), 2)
    assert_errors_of(reading, table)


def test_files_with_several_forecasts_of_their_own():
    table = make_forecasts()
    files = {"p.csv": table[["date", "actual", "a"]], "q.csv": table[["date", "a", "b", "c"]][::-1]}
    assert_errors_of(read_inferred(files, target="actual"), table)


def test_a_file_without_keys_is_paired_with_the_rows_of_another():
    table = make_forecasts(("north", "south"))
    files = {f"{m}.csv": table[["date", "site", "actual"]].assign(forecast=table[m]) for m in "abc"}
    files["a.csv"] = files["a.csv"][["actual", "forecast"]]
    reading = read_inferred(files)
    assert reading.series_count == 2
    assert_errors_of(reading, table)


def test_a_file_for_each_model_and_series():
    table = make_forecasts(("north", "south"))
    files = {
        f"{model}/{site}.csv": rows[["date", "site", "actual"]].assign(forecast=rows[model])
        for site, rows in table.groupby("site")
        for model in "abc"
    }
    assert_errors_of(read_inferred(files), table)


@pytest.mark.parametrize("ids", [np.arange(40) * 3, [f"x{n * 7 % 40}" for n in range(40)]])
@pytest.mark.parametrize("name", ["pred", "actual"])
def test_ids_in_different_orders(ids, name):
    table = make_forecasts().assign(id=ids)
    files = {
        f"{model}.csv": table[["id", model]]
        .set_axis(["id", name], axis=1)
        .sample(frac=1, random_state=seed)
        for seed, model in enumerate("abc")
    }
    write_files({"truth.csv": table[["id", "actual"]]})
    assert_errors_of(read_inferred(files, actuals="truth.csv"), table)


@pytest.mark.parametrize("renamed", [{}, {"date": "day", "site": "code"}])
@pytest.mark.parametrize("sites", [["north"], ["north", "south"]])
def test_the_keys_of_the_actuals_are_found_by_name_or_by_value(renamed, sites):
    table = make_forecasts(("north", "south"))
    truth = table[["site", "date", "actual"]].assign(humidity=0.5).rename(columns=renamed)
    write_files({"truth.csv": truth[::-1]})
    table = table[table.site.isin(sites)]
    assert_errors_of(read_inferred(table.drop(columns="actual"), actuals="truth.csv"), table)


def test_a_long_table_of_forecasts_with_actuals():
    table = make_forecasts()
    write_files({"truth.csv": table[["date", "actual"]]})
    long = table.melt("date", list("abc"), "model", "forecast")
    assert_errors_of(read_inferred(long, actuals="truth.csv"), table)


def test_runs_with_a_column_of_metric_names():
    runs = {
        f"{level}.csv": make_run(level).assign(accuracy=level / 4).melt("step", var_name="tag")
        for level in (1, 2)
    }
    assert read_inferred(runs).conflict.fixes[0] == {"where": (("tag", "loss"),)}
    reading = read_inferred(runs, columns=("accuracy",))
    assert reading.flags["gains"] and reading.means == {"1": 0.25, "2": 0.5}


def test_files_that_name_the_outcome_differently():
    table = make_forecasts()
    files = {f"{m}.csv": table[["date", "actual"]].assign(forecast=table[m]) for m in "abc"}
    files["c.csv"] = files["c.csv"].rename(columns={"actual": "y_true"})
    assert_errors_of(read_inferred(files, target="actual"), table)


@pytest.mark.parametrize("ids", [np.arange(30) + 101, [f"{n}.png" for n in range(9000)]])
def test_losses_are_joined_on_shuffled_ids(ids):
    table = pd.DataFrame({"subject": ids, "error": np.random.default_rng(0).random(len(ids))})
    values = read_inferred(
        {f"{n}.csv": table.sample(frac=1, random_state=n) for n in (1, 2)}
    ).values
    assert values["1"].equals(values["2"])


def test_row_numbers_that_differ_do_not_separate_the_same_outcomes():
    table = make_forecasts()
    files = {
        f"{m}.csv": table[["actual"]].assign(pred=table[m]).set_axis(table.index + start).to_csv()
        for m, start in zip("abc", (0, 100, 0), strict=True)
    }
    assert read_inferred(files).values.shape == (40, 3)


def test_a_column_of_splits_needs_a_choice():
    run = pd.concat(make_run(1).assign(phase=phase, acc=0.5) for phase in ("train", "val"))
    conflict = read_inferred({"a.csv": run, "b.csv": run}, columns=("loss",)).conflict
    assert conflict.fixes[0] == {"where": (("phase", "val"),)}


def test_files_of_series_with_the_same_dates_are_not_interleaved():
    generator = np.random.default_rng(0)
    dates = pd.date_range("2030-01-01", periods=30).strftime("%Y-%m-%d")
    files = {}
    for name, level in (("east.csv", 50), ("west.csv", 80)):
        actual = generator.normal(level, 8, 30)
        forecasts = {model: generator.normal(actual) for model in ("arima", "ets")}
        files[name] = pd.DataFrame({"date": dates, "actual": actual, **forecasts})
    assert read_inferred(files).targets == pytest.approx(pd.concat(files).actual.to_numpy())


def test_summary_rows_are_excluded_from_each_file():
    files = {
        "p.csv": "fold,mae\n1,2\n2,4\nmean,3\nstd,1\n",
        "q.csv": "fold,mae\n1,5\n2,9\n3,7\nmean,7\nstd,2\n",
    }
    assert read_inferred(files, columns=("mae",)).means == {"p": 3, "q": 7}
