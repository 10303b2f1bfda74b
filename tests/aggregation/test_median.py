import numpy as np
import pytest
from support import get_weights

from recexp_cli import RecexpError, merge


@pytest.mark.parametrize("expert_count", [1, 2, 5, 30])
def test_the_prediction_is_the_median_of_those_awake(expert_count):
    rng = np.random.default_rng(expert_count)
    forecasts = rng.integers(0, 20, (60, expert_count)).astype(float)
    forecasts[:, 1:][rng.random((60, expert_count - 1)) < 0.3] = np.nan
    table = {f"e{index}": column for index, column in enumerate(forecasts.T)} | {"y": np.ones(60)}
    merged = merge(table, target="y", learner="median", merger="none")
    np.testing.assert_allclose(merged["prediction"], np.nanmedian(forecasts, axis=1))


def test_ties_share_the_weight_and_a_prior_shifts_the_median():
    table = {"a": [1], "b": [2], "c": [2], "d": [9], "y": [0]}
    options = {"target": "y", "learner": "median"}
    assert get_weights(merge(table, **options)).tolist() == [[0, 0.5, 0.5, 0]]
    assert merge(table, prior={"d": 4}, **options)["prediction"].to_pylist() == [9]


def test_losses_have_no_median():
    with pytest.raises(RecexpError, match="--target"):
        merge({"a": [1], "b": [2]}, learner="median")
