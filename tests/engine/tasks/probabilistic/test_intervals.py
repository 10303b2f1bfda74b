"""--interval: prediction intervals."""

import json

import numpy as np
import pytest
from support import SAMPLES, parse_column, run_recexp

from recexp_cli import merge
from recexp_cli.errors import UsageError

NOISE = np.random.default_rng(0).normal(size=3000)


def compute_bounds(errors, level=None, **options):
    """Return the outcomes and the 90% bounds for one forecast with `errors`."""
    level = np.random.default_rng(1).normal(0, 10, len(errors)) if level is None else level
    merged = merge({"y": level + errors, "a": level}, target="y", interval=90, **options)
    return level + errors, merged["lower_90"].to_numpy(), merged["upper_90"].to_numpy()


def is_covered(y, lower, upper):
    return (lower <= y) & (y <= upper)


def make_two_forecasts(rounds=300):
    level = np.random.default_rng(2).normal(0, 10, rounds)
    level[0] = -10.0
    return {"y": level + NOISE[:rounds], "a": level + NOISE[::-1][:rounds], "b": level + 1}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"merger": "auto"},
        {"merger": "blend", "delay": 3, "block": 2},
        {"learner": "ridge"},
        {"learner": "ogd", "delay": 2},
        {"learner": "river.linear_model:LinearRegression", "merger": "none"},
        {"pick": "sticky", "switches": 2, "loss": "absolute"},
    ],
    ids=str,
)
def test_intervals_are_nested_and_change_no_other_column(options):
    plain = merge(make_two_forecasts(), target="y", **options)
    with_intervals = merge(make_two_forecasts(), target="y", interval=[90, 50, 97.5], **options)
    names = ["lower_97.5", "lower_90", "lower_50", "upper_50", "upper_90", "upper_97.5"]
    assert with_intervals.drop_columns(names).equals(plain)
    bounds = np.column_stack([with_intervals[name] for name in names])
    assert np.isnan(bounds[0]).all()
    assert (np.diff(bounds[6:]) > 0).all()


def test_the_width_follows_the_noise():
    scale = np.repeat([1, 8, 0.5], 1000)
    y, lower, upper = compute_bounds(NOISE * scale)
    for start in (100, 1100, 2100):
        rows = slice(start, start + 900)
        assert is_covered(y, lower, upper)[rows].mean() == pytest.approx(0.9, abs=0.025)
        assert np.median((upper - lower)[rows]) == pytest.approx(3.29 * scale[start], rel=0.2)


def test_skewed_errors_give_an_asymmetric_interval():
    errors = np.random.default_rng(3).exponential(size=3000) - 1
    y, lower, upper = compute_bounds(errors)
    assert np.mean((lower - y + errors)[1500:]) == pytest.approx(-0.95, abs=0.15)
    assert np.mean((upper - y + errors)[1500:]) == pytest.approx(2.0, abs=0.25)


def test_the_interval_is_wide_where_the_forecasts_disagree():
    scale = np.random.default_rng(4).choice([1.0, 10.0], 3000)
    merged = merge({"y": NOISE * scale, "a": scale, "b": -scale}, target="y", interval=90)
    width = (merged["upper_90"].to_numpy() - merged["lower_90"].to_numpy())[500:]
    assert width[scale[500:] > 1].mean() > 4 * width[scale[500:] == 1].mean()


@pytest.mark.parametrize("timing", [{"delay": 200}, {"block": 50}], ids=str)
def test_delayed_outcomes_do_not_make_the_width_oscillate(timing):
    y, lower, upper = compute_bounds(NOISE, **timing)
    assert is_covered(y, lower, upper)[1000:].mean() == pytest.approx(0.9, abs=0.03)
    _, prompt_lower, prompt_upper = compute_bounds(NOISE)
    assert (upper - lower)[1000:].std() < 2 * (prompt_upper - prompt_lower)[1000:].std()


def test_short_series_are_covered_from_the_start():
    series = np.repeat(np.arange(300), 10).astype(str)
    table = {"s": series, "y": 50 + NOISE, "a": np.full(3000, 50.0)}
    merged = merge(table, target="y", by="s", interval=90)
    covered = is_covered(table["y"], merged["lower_90"].to_numpy(), merged["upper_90"].to_numpy())
    assert (abs(covered.reshape(300, 10)[:, 1:].mean(axis=0) - 0.91) < 0.06).all()


def test_a_target_that_is_mostly_zero_gets_no_negative_bound():
    rain = np.maximum(NOISE - 0.5, 0) * 5
    y, lower, upper = compute_bounds(rain - 1, level=np.ones(3000))
    assert np.nanmin(lower) == 0
    assert is_covered(y, lower, upper)[300:].mean() == pytest.approx(0.9, abs=0.02)


def test_a_constant_target_gets_an_interval_of_zero_width():
    _, lower, upper = compute_bounds(np.zeros(50), level=np.full(50, 3.0))
    assert set(lower[1:]) == set(upper[1:]) == {3.0}


def test_one_mistyped_outcome_is_soon_forgotten():
    _, lower, upper = compute_bounds(np.where(np.arange(3000) == 500, 1e9, NOISE))
    assert (upper - lower)[520:].max() < 6


def test_units_and_offset_do_not_matter():
    table = make_two_forecasts()
    moved = {name: values * 1e-6 - 1e-3 for name, values in table.items()}
    original, rescaled = (merge(variant, target="y", interval=90) for variant in (table, moved))
    for name in ("lower_90", "upper_90"):
        np.testing.assert_allclose(
            (rescaled[name].to_numpy() + 1e-3) * 1e6, original[name], atol=1e-6
        )


def test_the_summary_gives_coverage_and_width(tmp_path):
    flags = ["--target", "sales", "--by", "store", "--interval", "80", "--summary", tmp_path / "s"]
    output = run_recexp("merge", SAMPLES / "stores.csv", *flags).stdout
    sales = parse_column((SAMPLES / "stores.csv").read_text(), "sales")[3:]
    lower, upper = parse_column(output, "lower_80")[3:], parse_column(output, "upper_80")[3:]
    summary = json.loads((tmp_path / "s").read_text())
    assert summary["coverage_80"] == pytest.approx(is_covered(sales, lower, upper).mean())
    assert summary["width_80"] == pytest.approx((upper - lower).mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": 0.9}, "percentage"),
        ({"interval": 100}, "percentage"),
        ({"interval": [90, 90]}, "repeats"),
        ({"interval": 90, "target": None, "columns": ["y", "a", "b"]}, "--target"),
        ({"interval": 90, "loss": "zero-one"}, "numbers"),
        ({"interval": 90, "learner": "logistic"}, "numbers"),
        ({"interval": 90, "quantiles": True}, "leave one out"),
        ({"classes": True, "quantiles": True}, "leave one out"),
        ({"quantiles": True, "loss": "absolute"}, "pinball"),
        ({"quantiles": True, "learner": "ridge"}, "live"),
        ({"quantiles": True, "pool": True}, "--merger auto"),
        ({"classes": True, "loss": "absolute"}, "Brier"),
    ],
    ids=str,
)
def test_incompatible_flags_are_rejected(options, message):
    with pytest.raises(UsageError, match=message):
        merge(make_two_forecasts(5), **{"target": "y"} | options)
