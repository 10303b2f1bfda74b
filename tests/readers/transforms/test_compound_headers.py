"""Headers that say more than an expert's name: a measure, its times, or another outcome."""

import numpy as np
import pandas as pd
import pytest
from reading_support import get_expert_values, read_contents

from recexp_cli import RecexpError, merge

DAYS = pd.date_range("2024-01-01", periods=60).strftime("%Y-%m-%d")
NOISE = np.random.default_rng(0).normal(size=(12, 60))


def merge_strictly(table, **flags):
    return merge(table, strict=True, **flags).to_pandas()


def test_times_in_names_may_follow_a_measure_and_an_issue_time():
    spans, a, b = list(zip(DAYS[:20], DAYS[3:], strict=False)), *NOISE[:2, :20] ** 2
    wide = {"model": ["a", "b"]} | {
        f"{stem}_{made}_{due}": [a[index] ** power, b[index] ** power]
        for stem, power in (("err", 1), ("err_sq", 2))
        for index, (made, due) in enumerate(spans)
    }
    with pytest.raises(RecexpError, match=r"--drop 'err_sq_\[0-9\]\*'"):
        merge_strictly(wide, across="model")
    tall = pd.DataFrame(spans, columns=["made", "due"]).assign(a=a, b=b)
    expected = merge_strictly(tall, index="due", issued="made").w_a.tolist()
    assert merge_strictly(wide, across="model", drop=["err_sq_[0-9]*"]).w_a.tolist() == expected
    assert expected[:3] == [0.5] * 3


def test_models_that_end_in_a_year_are_no_times():
    table = {"case": list("uvwxyz")} | {f"{m}_2024": NOISE[0, :6] ** 2 for m in "abcde"}
    assert "w_e_2024" in merge_strictly(table)


@pytest.mark.parametrize("form", ["{}_{}", "{1}.{0}"])
def test_forecasts_of_another_outcome_are_left_out(form):
    truths = {"rain": NOISE[0], "wind": 3 + NOISE[1]}
    table = {
        form.format(source, name): truth + error_scale * NOISE[2 + 2 * index + (name == "rain")]
        for index, (source, error_scale) in enumerate({"seen": 0, "a": 0.5, "b": 0.6}.items())
        for name, truth in truths.items()
    }
    result = merge_strictly(table, target=form.format("seen", "rain"))
    assert list(result.filter(regex="^w_")) == [f"w_{form.format(m, 'rain')}" for m in "ab"]


def test_forecasts_must_be_on_the_scale_of_the_outcome():
    a, b = 1 / (1 + np.exp(NOISE[:2]))
    won = (a > 0.5 + NOISE[2] / 4) * 1.0
    for y, scale in ((25 + 5 * NOISE[2], 1), (won, 100)):
        with pytest.raises(RecexpError, match="on the scale of 'y'"):
            merge_strictly({"y": y, "a": scale * a, "b": scale * b}, target="y")
    merge_strictly({"y": won, "a": a, "b": b}, target="y")
    merge_strictly({"y": NOISE[2], "a": a / 50, "b": b / 50}, target="y")


def test_no_columns_are_offered_from_a_table_of_many_kinds():
    table = {f"rating{index}": 1500 + NOISE[index] for index in range(12)}
    table |= {f"chance{index}": NOISE[index] % 1 for index in range(9)}
    with pytest.raises(RecexpError, match="too unlike") as error:
        merge_strictly(table)
    assert not error.value.flags


def test_files_with_forecasts_of_their_own_are_joined():
    files = [
        "step,y,base\n1,1,2\n2,2,3\n",
        "step,y,base,a\n1,1,2,4\n2,2,3,5\n",
        "step,b\n2,7\n1,6\n",
    ]
    complete = {"base": [2, 3], "a": [4, 5], "b": [6, 7]}
    assert get_expert_values(read_contents(*files, target="y")) == complete
    del complete["a"]
    assert get_expert_values(read_contents(*files, target="y", columns=("base", "b"))) == complete
    assert get_expert_values(read_contents(*files, target="y", drop=("a",))) == complete
    assert "no column 'd'" in read_contents(*files, target="y", drop=("d",)).error
    files[0] = files[0].replace("2,2,3", "2,2,9")
    assert "'base' has a second value" in read_contents(*files, target="y").error
