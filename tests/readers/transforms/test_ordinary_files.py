"""Tables as people keep them: folds, ids, split times, times across, and details above."""

import numpy as np
import pandas as pd
import pytest
from backtest_support import Workspace, format_day, make_daily_table, make_random_walk
from reading_support import read_contents

from recexp_cli import merge


@pytest.fixture
def here(tmp_path):
    return Workspace(tmp_path)


def compute_predictions(table, **flags):
    return merge(table, target="y", strict=True, **flags)["prediction"].to_pylist()


@pytest.mark.parametrize("by", [(), ("shop",), ("shop", "horizon")])
@pytest.mark.parametrize("steps", [False, True])
def test_folds_are_issued_just_before_their_first_index(by, steps):
    single = make_random_walk(range(1, 5), step=3, issues=12).drop(index=[6, 7])
    single["fold"] = pd.factorize(single.seen)[0] + 1
    times = {name: pd.to_datetime(single[name]) for name in ("seen", "date")}
    if steps:
        times = {name: cells.dt.day_of_year for name, cells in times.items()}
    table = single.assign(shop="a", **times)
    if by:  # The second shop has a calendar of its own.
        later = {
            name: cells + (10 if steps else pd.Timedelta(days=10)) for name, cells in times.items()
        }
        table = pd.concat([table, single.assign(shop="b", y=single.y + 1, **later)])
    flags = {"index": "date", "by": by, "columns": ["a", "b"]}
    expected = compute_predictions(table, issued="seen", **flags)
    assert compute_predictions(table, issued="fold", **flags) == expected
    assert (
        compute_predictions(table.assign(fold=table.fold.map("f{}".format)), issued="fold", **flags)
        == expected
    )


ROWS = np.arange(96)


@pytest.mark.parametrize(
    ("parts", "second"),
    [
        ({"year": 2000 + ROWS // 4, "quarter": ROWS % 4 + 1}, "2000Q2"),
        ({"jahr": 2000 + ROWS // 12, "m": ROWS % 12 + 1}, "2000-02"),
        ({"year": 2001 + ROWS // 52, "week": ROWS % 52 + 1}, "2001-W02"),
        ({"year": 2000 + ROWS // 2, "month": ["Jan", "Oct"] * 48}, "2000 Oct"),
        ({"yy": 2000 + ROWS // 24, "mm": ROWS // 2 % 12 + 1, "dd": ROWS % 2 * 9 + 2}, "2000-01-11"),
        (
            {"date": [format_day(row // 24) for row in ROWS], "he": ROWS % 24 + 1},
            "2031-03-01 02:00:00",
        ),
        (
            {"date": [format_day(row // 48) for row in ROWS], "sp": ROWS % 48 + 1},
            "2031-03-01 01:00:00",
        ),
        (
            {"date": [format_day(row // 2) for row in ROWS], "at": ["9:30", "14:00"] * 48},
            "2031-03-01 14:00",
        ),
    ],
)
def test_a_time_in_several_columns(parts, second):
    table = make_daily_table(96).drop(columns="date")
    mixed = table.assign(**parts).sample(frac=1, random_state=0)
    rows = merge(mixed, target="y", index=list(parts), sort=True, strict=True)
    assert rows["prediction"].to_pylist() == compute_predictions(table)
    assert rows[",".join(parts)][1].as_py() == second


def test_a_split_time_joins_files_and_actuals(here):
    table = make_daily_table(24).assign(year=2000 + ROWS[:24] // 12, month=ROWS[:24] % 12 + 1)
    files = {name: table[["year", "month", name]][::-1] for name in "ab"}
    truth = table[["y"]].assign(date=pd.date_range("2000-01-01", periods=24, freq="MS"))
    expected = compute_predictions(table[["y", "a", "b"]])
    flags = "a.csv b.csv --actuals truth.csv --index year,month"
    assert here.get_predictions(flags, truth=truth, **files) == expected
    assert here.get_predictions(flags, truth=table[["year", "month", "y"]]) == expected


@pytest.mark.parametrize("pattern", ["%b-%y", "%Y"])
def test_times_across_the_columns(here, pattern):
    dates = pd.date_range("2001-01-01", periods=14, freq="YS" if pattern == "%Y" else "MS")
    table = make_daily_table(14).assign(date=dates.strftime(pattern))
    sheet = table.set_index("date").T.rename_axis("line").reset_index().assign(Total=1.5)
    assert here.get_predictions("f.csv --target y", f=sheet) == compute_predictions(
        table.drop(columns="date")
    )
    both = pd.concat([sheet.assign(shop=shop) for shop in "ab"])
    assert sorted(compute_predictions(both, across="line", by="shop")) == sorted(
        compute_predictions(table.drop(columns="date")) * 2
    )


@pytest.mark.parametrize("details", ["lat,lon,zone\n1.5,2.5,GMT\n\n", "Station,12\nHeight,30.5\n"])
def test_details_above_the_header(here, details):
    text = details + make_daily_table(24).to_csv(index=False)
    expected = compute_predictions(make_daily_table(24))
    assert here.get_predictions("f.csv --target y", f=text) == expected
    assert here.get_predictions(f"f.csv --target y --skip {details.count(chr(10))}") == expected
    assert [single["name"] for single in here.run_inspect("f.csv")["columns"]] == list(
        make_daily_table(1)
    )


@pytest.mark.parametrize("ids", [np.arange(40), [f"obj_{'xqmb'[n % 4]}{n}" for n in range(40)]])
def test_files_whose_ids_come_in_different_orders(here, ids):
    table = make_daily_table(40).assign(id=ids)
    a, b, truth = (table[["id", name]].rename(columns={name: "price"}) for name in "aby")
    flags = "a.csv b.csv --actuals truth.csv --target price"
    expected = here.get_predictions(flags, a=a, b=b, truth=truth)
    assert expected == compute_predictions(make_daily_table(40))
    assert here.get_predictions(flags, b=b.sample(frac=1, random_state=0)) == expected
    assert here.get_predictions(flags, b=b, truth=truth[::-1]) == expected


def test_text_under_the_name_of_the_outcome(here):
    long = make_daily_table(20).melt("date", ["a", "b"]).assign(y="N(80, 25)")
    flags = "f.csv --long variable,value --actuals truth.csv"
    assert here.get_predictions(
        flags, f=long, truth=make_daily_table(20)[["date", "y"]]
    ) == compute_predictions(make_daily_table(20))


def test_two_values_in_one_step_differ_in_their_issue_time(here):
    wide = make_random_walk((1, 2)).drop(columns="horizon")
    flags = "f.csv --long variable,value --target y --index date"
    assert here.get_predictions(flags, f=wide.melt(["seen", "date", "y"])) == compute_predictions(
        wide, index="date", issued="seen"
    )


def test_bare_separators_in_a_long_table():
    result = read_contents(
        "step,model,loss\n1,a,1\n,,\n1,b,0\n2,a,1\n2,b,\n,,\n", long=("model", "loss")
    )
    assert (result.error, result.values) == ("", [[1, 0], [1, None]])


@pytest.mark.parametrize(
    ("above", "limit"), [("# note\n" * 10_001, "10,000"), ("Report\n" * 101, "100")], ids=len
)
def test_the_preamble_error_names_its_limit_and_skip_avoids_it(above, limit):
    assert f" {limit} " in read_contents(above + "a,b\n1,2\n").error
    assert read_contents(above + "a,b\n1,2\n", skip=above.count("\n")).values == [[1, 2]]


def test_a_cell_of_too_many_lines():
    assert "1,000 lines" in read_contents('note,a\nx,1\n"' + "x\n" * 1001 + '",1\n').error
