"""`auto` with few outcomes, or only stale ones."""

import numpy as np
import pandas as pd
import pytest
from auto_support import make_demand_table, merge_auto


def get_weights(rows):
    return rows.filter(regex="^w_").to_numpy()


@pytest.mark.parametrize(
    ("lucky", "offset"),
    [(2.31, 0), (2.3001, 0), (2.3, 0), (2.3001, 1000), (2.31, -2.3), (2.3, -2.3)],
)
def test_one_lucky_forecast_does_not_take_all_the_weight(lucky, offset):
    cells = np.array([[2.3, 1.3, lucky, 4.0, 1.9, 1.0], [4.4, 4.8, 6.3, 4.1, 5.3, 3.3]])
    second = get_weights(merge_auto(pd.DataFrame(cells + offset, columns=[*"yabcde"])))[1]
    assert second.max() < 0.7 and second.min() > 0


@pytest.mark.parametrize(
    "forecasts", [[70, 71, 69.5, 70.5, 52], [70, 71, 95], [70, 71, 69.5, 70.5, 70, 52, 40]]
)
def test_outlying_forecasts_have_little_weight_before_any_outcome(forecasts):
    table = pd.DataFrame([[np.nan, *forecasts]], columns=[*"yabcdefg"][: len(forecasts) + 1])
    assert 69.5 < merge_auto(table).prediction[0] < 71


def test_forecasts_that_agree_start_with_equal_weights():
    table = pd.DataFrame({"y": [np.nan], "a": 70.0, "b": 71.0, "c": 69.0, "d": 70.5})
    np.testing.assert_allclose(get_weights(merge_auto(table)), 0.25)


def test_a_minority_that_is_right_is_soon_followed():
    table = make_demand_table(30, errors=(1.0,) * 6)
    table[[*"cdef"]] += 25
    assert merge_auto(table).loss[6:].mean() < 3


def test_a_few_stale_errors_move_the_forecast_less_than_fresh_ones():
    table = make_demand_table(400)
    table["y"] += 6
    fresh, stale = (merge_auto(table, delay=delay).correction for delay in (0, 5))
    assert 0 < stale[4 + 5] < 0.5 * fresh[4]
    assert stale[300:].mean() == pytest.approx(6, abs=0.5)
