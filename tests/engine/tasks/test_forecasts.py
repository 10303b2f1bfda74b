"""Combining forecasts of a target."""

import numpy as np
import pytest
from support import get_weights

from recexp_cli import RecexpError, merge

# Exact functions of the target, so that inference would not take them for forecasts.
BIASED = ["low", "high", "wild"]
DEFINITIONS = {
    "squared": lambda p, y: (p - y) ** 2,
    "absolute": lambda p, y: abs(p - y),
    "percentage": lambda p, y: abs(p - y) / abs(y),
    "pinball:0.9": lambda p, y: np.maximum(0.9 * (y - p), 0.1 * (p - y)),
    "log": lambda p, y: -y * np.log(p) - (1 - y) * np.log(1 - p),
}
METHODS = [
    *({"merger": merger} for merger in ("recursive", "two-level", "parallel", "blend", "none")),
    *(
        {"merger": merger, "tuning": "paper", "loss_range": (0, 10)}
        for merger in ("recursive", "two-level", "parallel")
    ),
    {"merger": "reset", "period": 50},
]


def make_biased_forecasts(rounds=400):
    """Return `rounds` rows in which every forecast is biased, but the mean of `low` and `high` is
    exact.
    """
    generator = np.random.default_rng(0)
    y = generator.uniform(0.3, 0.7, rounds)
    return {"y": y, "low": y - 0.1, "high": y + 0.1, "wild": generator.uniform(0.05, 0.95, rounds)}


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("loss", DEFINITIONS)
def test_the_loss_is_that_of_the_weighted_forecast(loss, method):
    table = make_biased_forecasts()
    merged = merge(table, target="y", columns=BIASED, loss=loss, **method)
    forecasts = np.column_stack([table[name] for name in BIASED])
    prediction = (get_weights(merged) * forecasts).sum(axis=1)
    losses = DEFINITIONS[loss](prediction, table["y"])
    best = DEFINITIONS[loss](forecasts, table["y"][:, None]).sum(axis=0).min()
    np.testing.assert_allclose(merged["prediction"], prediction, atol=1e-12)
    np.testing.assert_allclose(merged["loss"], losses, atol=1e-12)
    assert merged["regret"][-1].as_py() == pytest.approx(losses.sum() - best)


@pytest.mark.parametrize("loss", DEFINITIONS)
def test_linearising_lets_the_blend_beat_every_expert(loss):
    assert (
        merge(make_biased_forecasts(), target="y", columns=BIASED, loss=loss)["regret"][-1].as_py()
        < 0
    )


def test_pinball_finds_the_quantile():
    y = np.random.default_rng(0).random(5000)
    table = {"y": y, "floor": 0 * y, "ceiling": 0 * y + 1}
    predictions = merge(table, target="y", loss="pinball:0.9")["prediction"].to_numpy()
    assert predictions[2500:].mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_zero_one_takes_a_weighted_vote(method):
    y = np.random.default_rng(0).integers(0, 3, 300) * 1.0
    table = {"y": y, "right": y, "wrong": (y + 1) % 3, "wrong_too": (y + 1) % 3}
    merged = merge(table, target="y", columns=list(table)[1:], loss="zero-one", **method)
    votes = np.where(merged["w_right"].to_numpy() > 0.5, y, table["wrong"])
    np.testing.assert_array_equal(merged["prediction"], votes)
    np.testing.assert_array_equal(merged["loss"], votes != y)


def test_a_certain_probability_has_a_finite_log_loss():
    merged = merge({"y": [1.0, 0.0], "a": [0.0, 0.0]}, target="y", loss="log")
    assert merged["loss"].to_pylist() == [pytest.approx(34.5, abs=0.1), 0]


@pytest.mark.parametrize("learner", ["ml-poly", "ridge"])
def test_a_row_without_a_target_changes_no_state(learner):
    table = make_biased_forecasts(50)
    with_queries = {name: np.repeat(values, 2) for name, values in table.items()}
    with_queries["y"][::2] = np.nan
    plain, twice = (
        merge(rows, target="y", columns=BIASED, learner=learner) for rows in (table, with_queries)
    )
    assert twice["loss"].to_pylist() == [
        cell for loss in plain["loss"].to_pylist() for cell in (None, loss)
    ]
    for name in ("prediction", "action"):
        assert twice[name].to_pylist()[::2] == plain[name].to_pylist()


def test_a_missing_forecast_sleeps():
    merged = merge({"y": [1.0, 1.0], "a": [3.0, None], "b": [1.0, 5.0]}, target="y")
    assert merged["prediction"].to_pylist() == [2, 5]
    assert merged["w_a"].to_pylist() == [0.5, 0]


def test_a_loss_that_rounds_past_its_range_is_within_it():
    options = {"tuning": "paper", "columns": ["a", "b"]}
    assert len(merge({"a": [1.0000000000000002, 0], "b": [-2e-16, 1]}, **options)) == 2
    with pytest.raises(RecexpError, match=r"loss 1\.0000001 is outside --loss-range 0 1;"):
        merge({"a": [1.0000001, 0], "b": [0, 1]}, **options)
