"""The Python API."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.csv
import pytest
from support import SAMPLES, parse_column, run_recexp

import recexp_cli
from recexp_cli import Merger, RecexpError, UsageError, evaluate, merge


@pytest.mark.parametrize("read", [pyarrow.csv.read_csv, pd.read_csv, pl.read_csv])
def test_every_table_type_matches_the_command(read):
    path = SAMPLES / "stores.csv"
    expected = run_recexp("merge", path, "--target", "sales", "--by", "store").stdout
    merged = merge(read(path), target="sales", by="store")
    assert merged.column_names == expected.splitlines()[0].split(",")
    np.testing.assert_allclose(
        merged["prediction"], parse_column(expected, "prediction"), rtol=1e-12
    )


def test_stepping_through_losses():
    merger = Merger(["a", "b"], pick="best")
    assert merger.weights == {"a": 0.5, "b": 0.5}
    first = merger.step({"a": 1.0, "b": 0.0})
    assert (first.round, first.loss, first.regret, first.prediction) == (1, 0.5, 0.5, None)
    assert merger.step([None, None]) is None
    announced = merger.weights
    second = merger.step([1, 0])
    assert (second.action, second.weights) == ("b", announced)
    assert merger.step({"a": 3}).weights == {"a": 1, "b": 0}
    assert merger.summary()["rounds"] == 3


def test_stepping_through_labels():
    merger = Merger(target=True, learner="kt", loss="zero-one")
    for label in ("x", "y", "y"):
        merger.step(target=label)
    first_decision = merger.step()
    assert (first_decision.prediction, first_decision.loss) == ("y", None)


@pytest.mark.parametrize("row", [[1], [1, "oops"], [1, np.inf], {"c": 1}, [[1, 2], [3, 4]]])
def test_a_bad_row_raises_and_changes_nothing(row):
    merger = Merger(["a", "b"])
    with pytest.raises(RecexpError, match="round 1"):
        merger.step(row)
    assert merger.step([1, 0]).round == 1


def test_bad_options_raise():
    with pytest.raises(TypeError, match="'horizen'"):
        merge(np.ones((2, 2)), horizen=2)
    with pytest.raises(UsageError, match="--merger"):
        Merger(["a"], merger="best")
    with pytest.raises(UsageError, match="target=True"):
        Merger(["a"]).step([1], target=1)


def test_public_names_are_documented():
    manual = (SAMPLES.parent / "docs" / "python.md").read_text()
    for name in recexp_cli.__all__:
        assert inspect.getdoc(getattr(recexp_cli, name))
        assert name in manual


INDEXED_FRAMES = {
    "sliced": lambda frame: frame[30:],
    "filtered": lambda frame: frame[frame.a > 100],
    "dates": lambda frame: frame.set_index("date"),
    "two levels": lambda frame: frame.assign(shop="s").set_index(["shop", "date"]),
    "empty row": lambda frame: frame.assign(a=frame.a.drop(3), b=frame.b.drop(3)),
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0).reset_index(drop=True),
}


@pytest.mark.parametrize("row_count", [60, 70_000])
@pytest.mark.parametrize("case", INDEXED_FRAMES)
def test_result_aligns_with_the_pandas_frame(case, row_count):
    y, a, b = np.random.default_rng(0).normal(0, [[10], [1], [3]], (3, row_count))
    dates = pd.date_range("2026-01-01", periods=row_count, freq="h")
    frame = pd.DataFrame({"date": dates, "y": 100 + y, "a": 100 + y + a, "b": 100 + y + b})
    frame = INDEXED_FRAMES[case](frame)
    rows = merge(frame, target="y", index="date", sort=case == "shuffled").to_pandas()
    joined = frame.assign(prediction=rows.prediction, loss=rows.loss).dropna(subset="a")
    np.testing.assert_allclose(joined.loss, (joined.prediction - joined.y) ** 2, equal_nan=False)


def test_range_index_adds_no_column():
    frame = pd.DataFrame({"a": [1.0, 2, 3], "b": 2.0})
    assert merge(frame[1:]).column_names == merge(frame.to_dict("list")).column_names


def test_evaluate_writes_a_plot_and_a_report(tmp_path):
    table, options = pd.read_csv(SAMPLES / "losses.csv"), {"methods": "recursive"}
    result = evaluate(table, plot=tmp_path / "p.png", report=str(tmp_path / "r.html"), **options)
    assert result["verdict"] == evaluate(table, **options)["verdict"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    page = (tmp_path / "r.html").read_text()
    assert "recexp_cli.evaluate(table, plot=" in page and result["verdict"]["expert"] in page
    with pytest.raises(UsageError, match=r"\.png"):
        evaluate(table, plot=tmp_path / "p.txt")
