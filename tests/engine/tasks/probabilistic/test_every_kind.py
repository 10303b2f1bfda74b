"""Properties shared by intervals, quantiles, probabilities and votes."""

import numpy as np
import pandas as pd
import pytest
from support import SAMPLES

from recexp_cli import Merger, merge

KINDS = {
    "interval": ("forecasts.csv", "temperature", {"interval": 90}, "last_month"),
    "quantiles": ("uncertain/quantiles.csv", "admissions", {"quantiles": True}, "trend"),
    "probabilities": ("uncertain/probabilities.csv", "topic", {"classes": True}, "bayes"),
    "votes": ("uncertain/votes.csv", "topic", {"classes": True}, "bayes"),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def load_sample(kind):
    """Return two interleaved series of `kind`, with the target `y` and the step `t`, and merge
    options.
    """
    name, target, options, _ = KINDS[kind]
    table = pd.read_csv(SAMPLES / name).iloc[:60, 1:].rename(columns={target: "y"})
    table.insert(0, "t", np.arange(60) // 2)
    table.insert(1, "s", ["north", "south"] * 30)
    return table, {"target": "y", "by": "s", "index": "t", "merger": "auto", **options}


def select_decision_columns(table):
    scores = ["action_loss", "loss", "cumulative_loss", "regret"]
    return table.to_pandas().drop(columns=scores)


@every_kind
@pytest.mark.parametrize(
    ("timing", "first_to_know"),
    [({}, 11), ({"pool": True}, 11), ({"delay": 3}, 14), ({"block": 4}, 12), ({"lag": 5}, 15)],
    ids=str,
)
def test_an_outcome_shapes_no_forecast_before_it_is_known(kind, timing, first_to_know):
    table, options = load_sample(kind)
    other = table.copy()
    changed = table.y[20] + 50 if kind in ("interval", "quantiles") else "delivery"
    other.loc[20, "y"] = "billing" if changed == table.y[20] else changed
    original, modified = (
        select_decision_columns(merge(variant, **options, **timing)) for variant in (table, other)
    )
    pd.testing.assert_frame_equal(
        original[original.t < first_to_know], modified[modified.t < first_to_know]
    )
    assert not original.equals(modified)


@every_kind
def test_a_resumed_run_equals_a_whole_one_though_a_model_joins(kind, tmp_path):
    table, options = load_sample(kind)
    options |= {"pool": True, "delay": 2, "state": tmp_path / "state"}
    first, second = (merge(half, **options).to_pandas() for half in (table[:30], table[30:]))
    uninterrupted = merge(
        table, **{name: value for name, value in options.items() if name != "state"}
    )
    resumed = pd.concat([first, second], ignore_index=True)
    pd.testing.assert_frame_equal(resumed, uninterrupted.to_pandas(), check_dtype=False, rtol=1e-12)

    model = KINDS[kind][3]
    newcomer = table.filter(like=model).rename(columns=lambda name: name.replace(model, "new"))
    joined = pd.concat([table.assign(t=table.t + 30), newcomer], axis=1)
    later = merge(joined, **options).to_pandas()
    assert later.w_new.mean() > 0.01
    assert later.filter(regex="^(w_|q0|p_|lower|upper|loss)").notna().all(axis=None)
    earlier = list(resumed.filter(regex="^w_"))
    assert later[earlier][:2].mean().idxmax() == resumed[earlier][-2:].mean().idxmax()


@every_kind
def test_one_row_at_a_time_equals_the_table_across_a_save(kind, tmp_path):
    table, options = load_sample(kind)
    uninterrupted = merge(table, **options, lag=2).to_pandas()
    names = list(table.columns[3:])
    merger = Merger(names, target=True, merger="auto", lag=2, **KINDS[kind][2])
    for index, row in table.iterrows():
        merger.forecast(row[names].to_dict(), row.t, series=row.s)
        if index == 30:
            merger.save(tmp_path / "state")
            merger = Merger.load(tmp_path / "state")
        (scored,) = merger.observe(row.t, row.y, series=row.s)
        cells = {"prediction": scored.prediction, "loss": scored.loss, **scored.extras}
        expected = {
            name: None if pd.isna(uninterrupted[name][index]) else uninterrupted[name][index]
            for name in cells
        }
        assert cells == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["probabilities", "votes"])
def test_a_long_table_of_classes_equals_the_wide_one(kind):
    table, options = load_sample(kind)
    long = merge(table.melt(["t", "s", "y"]), long=("variable", "value"), **options)
    pd.testing.assert_frame_equal(long.to_pandas(), merge(table, **options).to_pandas())
