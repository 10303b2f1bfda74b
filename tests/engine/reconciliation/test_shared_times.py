"""Rows that share a time, and rows at the end of a log that wait for their outcomes."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import CASES, format_csv, run_recexp, start_coprocess

from recexp_cli import Merger, merge

NAN = np.nan


def make_table(*rows):
    return pd.DataFrame([(*row, 5.0) for row in rows], columns=["day", "y", "a", "b"], dtype=float)


def get_rounds(rows):
    return rows["round"].tolist()


def test_two_forecasts_of_one_issue_and_index_each_count_but_a_copy_does_not(send):
    rows = send(make_table((1, NAN, 1), (1, NAN, 2), (1, NAN, 1)).assign(made=0), issued="made")
    assert get_rounds(rows) == [1, 2, 1]


@pytest.mark.parametrize("runs", [[3], [2, 3]], ids=["one run", "two"])
def test_an_outcome_on_a_row_of_its_own_is_for_the_forecast_that_lacks_one(runs, send):
    log = make_table((1, 3, 1), (1, NAN, 2), (1, 4, NAN)).assign(made=0, b=[5, 5, NAN])
    for start, stop in zip([0, *runs], runs, strict=False):
        rows = send(log[start:stop], issued="made")
    assert (get_rounds(rows)[-1], rows.loss.iloc[-1]) == (2, 0.25)


def test_an_outcome_that_later_rows_passed_is_scored_in_the_same_run(send):
    rows = send(make_table((1, NAN, 1), (2, 3, 1), (1, 4, 2)), allow="order")
    assert (get_rounds(rows), rows.prediction[2]) == ([1, 2, 1], 3)


def test_where_rows_share_times_a_run_of_copies_is_skipped_and_an_equal_neighbour_counts(send):
    log = make_table((1, 3, 1), (1, 3, 2), (2, 3, 1), (2, 3, 2))
    send(log)
    assert send(pd.concat([log, log[:2], log[2:]])).empty
    assert get_rounds(send(pd.concat([log, log[3:]]))) == [5]


def test_an_equal_neighbour_is_a_copy_where_times_are_not_shared_or_rows_have_issues(
    send, tmp_path
):
    log = make_table((1, 3, 1), (2, 3, 1))
    send(log)
    assert send(log.loc[[0, 1, 1]]).empty
    (tmp_path / "s").unlink()
    log = make_table((1, 3, 1), (1, 3, 2)).assign(made=0)
    send(log, issued="made")
    assert send(log.loc[[0, 1, 1]], issued="made").empty


def test_a_neighbour_of_a_new_row_is_no_copy(send):
    log = make_table((1, 3, 1), (1, 3, 2), (2, 3, 1))
    send(log)
    assert get_rounds(send(pd.concat([log, make_table((1, 3, 7)), log[:1]]))) == [4, 5]


def test_in_an_hour_that_comes_twice_only_other_numbers_make_a_new_row(send):
    def make_two_oclock_rows(*rows):
        return make_table(*rows).assign(day="2025-10-26 02:00")

    options = {"actuals": {"day": ["2025-01-01"], "y": [1.0]}}
    send(make_two_oclock_rows((0, 3, 1)), **options)
    assert send(make_two_oclock_rows((0, 3, 2)), **options).empty
    (row,) = send(make_two_oclock_rows((0, NAN, 2)), **options).itertuples()
    assert (row.round, np.isnan(row.loss)) == (2, True)
    assert get_rounds(send(make_two_oclock_rows((0, 4, NAN)).assign(b=NAN), **options)) == [2]
    assert get_rounds(send(make_two_oclock_rows((0, 3, 1), (0, 3, 1)), **options)) == [3]


@pytest.mark.parametrize("saved", [False, True])
def test_waiting_rows_of_one_date_each_count_until_an_outcome_comes(saved, send):
    log = make_table((1, 3, 1), (2, NAN, 1), (2, NAN, 2), (2, 3, 1), (2, 3, 2), (3, 3, 1))
    rows = send(log) if saved else merge(log, target="y", index="day").to_pandas()
    assert get_rounds(rows) == [1, 2, 3, 2, 3, 4]


def test_a_run_that_starts_with_a_waiting_row_replays_it(send):
    log = make_table((1, NAN, 1), (1, NAN, 1), (2, NAN, 1))
    assert get_rounds(send(log)) == get_rounds(send(log)) == [1, 2, 3]
    assert get_rounds(send(make_table((3, NAN, 1)))) == [4]


def test_a_withdrawn_forecast_takes_a_new_round_when_its_outcome_comes_alone(send):
    send(make_table((1, NAN, 1), (2, NAN, 2)))
    send(make_table((1, 3, 1)))
    rows = send(make_table((2, 4, NAN), (3, 3, 1)).assign(b=[NAN, 5]))
    assert (get_rounds(rows), rows.loss[0]) == ([2, 3], 0.25)


def test_time_passes_for_a_waiting_row_whose_outcome_comes_alone(send, tmp_path):
    log = make_table((1, 1, 1), (2, 1, 1), (3, 1, 1))
    send(log.assign(y=[1, 1, NAN]), delay=2)
    merger = Merger.load(tmp_path / "s")
    merger.observe(3, 1)
    uninterrupted = merge(pd.concat([log, make_table((4, 1, 1))]), target="y", index="day", delay=2)
    assert merger.step([1, 5], 1).weights["a"] == uninterrupted["w_a"][3].as_py() > 0.5


def test_forecasts_that_stand_as_made_do_not_take_back_those_that_waited(send):
    send(make_table((5, NAN, 1)))
    assert get_rounds(send(make_table((4, NAN, 1)), actuals={"day": [0], "y": [1.0]})) == [2]


@pytest.mark.parametrize("issued", [None, "made"])
def test_a_row_that_waited_in_release_1_0_keeps_its_round(issued, send, tmp_path):
    shutil.copy(CASES / "released" / "waiting.state", tmp_path / "s")
    log = pd.read_csv(CASES / "released" / "inputs" / "gaps.csv")[:31]
    assert log.temperature[29:30].isna().all()
    log = log.assign(made=log.date.shift(), temperature=log.temperature.fillna(9))[29:]
    options = {"target": "temperature", "index": "date", "issued": issued, "lag": "1d"}
    assert get_rounds(send(log, **options)) == [30, 31]


def test_a_series_is_not_relearned_from_a_log_whose_start_was_revised(send):
    long = make_table(*((day, 0, day) for day in range(6))).drop(columns="y").melt("day")
    options = {"target": None, "long": ("variable", "value")}
    send(long[:9], **options)
    rows = send(long.assign(value=long.value + (long.index == 0)), **options)
    assert rows.empty
    assert "1 revised" in rows.attrs["ignored"]
    assert "3 rows had been learned without" in rows.attrs["ignored"]
    assert get_rounds(send(long, **options)) == [4, 5, 6]


def test_a_relearned_series_includes_its_earlier_batches(tmp_path):
    flags = ["merge", "--index", "step", "--state", tmp_path / "s"]
    run_recexp(*flags, stdin=format_csv(step=[1, 2, 3], a=[1, 1, 1], b=[0, 0, NAN]))
    uninterrupted = run_recexp(
        *flags[:3], stdin=format_csv(step=[1, 2, 3], a=[1, 1, 1], b=[0, 0, 0])
    ).stdout
    with start_coprocess(*flags, "--next") as recexp:
        recexp.send_text("step,a,b\n")
        recexp.read_line(), recexp.read_line()
        for step in (1, 2, 3):
            recexp.send_text(f"{step},1,0\n")
            answer = recexp.read_line()
    assert answer.split(",")[4:7] == uninterrupted.splitlines()[-1].split(",")[4:7]
