"""Series, issue times, separate actuals and the order of the rows."""

import random
import subprocess
import sys
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from reading_support import (
    build_read_options,
    force_chunk_size,
    read_contents,
    read_with_all_parsers,
)
from support import TIMEOUT, parse_column, run_recexp

from recexp_cli.data.times import parse_time_value
from recexp_cli.diagnostics import DataError
from recexp_cli.readers import plan_files
from recexp_cli.readers.parsing.codes import SeriesEncoder
from recexp_cli.readers.streams import lines
from recexp_cli.readers.transforms import batches

DAY = 86_400e6


@pytest.fixture(autouse=True)
def in_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_file(name, text):
    with open(name, "w") as file:
        file.write(text.replace(" | ", "\n") + "\n")
    return name


def open_text(text, **flags):
    planned = plan_files([write_file("log.csv", text)], flags, build_read_options).reject_conflict()
    return planned.open_log(build_read_options(planned.options), id)


def read_text(text, actuals=None, **flags):
    if isinstance(actuals, str):
        actuals = write_file("truth.csv", actuals)
    return read_with_all_parsers(text.replace(" | ", "\n") + "\n", actuals=actuals, **flags)


def mentions_all(result, *words):
    messages = " ".join([result.error, *result.notes])
    return all(word in messages for word in words)


def test_series_that_are_one_and_series_that_are_not():
    keys = ["7", "7.0", "07", "3.1", "3.10", None, "12e4567", "13e4567", "7.00"]
    for cells in (keys, pa.array(keys)):
        result = SeriesEncoder(1).encode_series([cells])
        assert result.codes.tolist() == [0, 0, 1, 2, 3, 4, 5, 6, 0]
        assert result.names == ["7", "07", "3.1", "3.10", "", "12e4567", "13e4567"]
    assert SeriesEncoder(1).encode_series([["Li\u00e8ge", "Lie\u0300ge"]]).codes.tolist() == [0, 0]
    assert SeriesEncoder(2).encode_series([["a,b", "a"], ["c", 'b,"c']]).names == [
        '"a,b",c',
        'a,"b,""c"',
    ]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_series_keep_their_codes_from_batch_to_batch(count):
    rng, series, seen = random.Random(count), SeriesEncoder(count), {}
    for _ in range(60):
        rows = [[str(rng.randrange(30)) for _ in range(count)] for _ in range(rng.randint(1, 20))]
        form = rng.choice([list, pa.array, pa.array, lambda cells: pa.array(map(int, cells))])
        result = series.encode_series([form(cells) for cells in zip(*rows, strict=True)])
        assert result.codes.tolist() == [seen.setdefault(",".join(row), len(seen)) for row in rows]
    assert series.names == list(seen)


def test_outcomes_fall_due_after_the_lag():
    (batch,) = open_text("made,day,a | 30 Jan 2031,2031-01-31,1", issued="made", lag="36h").batches
    assert (
        batch.index.values - batch.issued.values == DAY
        and batch.due - batch.index.values == 1.5 * DAY
    )
    (batch,) = open_text("date,a | 20310131,1", lag="1d").batches
    assert batch.issued is None and batch.due == parse_time_value("2031-02-01")[2]


@pytest.mark.parametrize(
    ("text", "flags", "times"),
    [
        ("ds,cutoff,a | 2031-01-02,2031-01-01,1", {}, ("ds", "cutoff")),
        ("ds,cutoff,a | 8,7,1", {}, ("ds", "cutoff")),
        ("step,cutoff,a | 8,7,1", {}, ("step", "cutoff")),
        ("step,cutoff,a | 1,10,1", {}, (None, None)),
        (
            "step,Origin Date,target_date,a | 1,Q1 2031,Q2 2031,1",
            {},
            ("target_date", "Origin Date"),
        ),
        (
            "ds,reference_date,a",
            {"index": "ds"},
            ("ds", "reference_date"),
        ),
        ("ds,cutoff,a | 8,7,1", {"no_issued": True}, (None, None)),
        ("ds,cutoff,a | 8,7,1", {"by": ("cutoff",)}, (None, None)),
        ("ds,cutoff,a | 8,7,1", {"drop": ("cutoff",)}, (None, None)),
        ("ds,cutoff,a | 8,7,1", {"index": "cutoff"}, ("cutoff", None)),
        ("ds,cutoff,a | 2031-01-02,0.5,1", {"index": "ds"}, ("ds", None)),
        ("step,cutoff,a | 1,0.5,1", {"index": "step"}, ("step", None)),
        ("date,origin,a | 2031-01-02,Oslo,1", {}, (None, None)),
        ("date,forecast_date,a | 2031-01-01,2031-01-02,1", {}, (None, None)),
        ("forecast_date,a | 2031-01-02,1", {}, (None, None)),
    ],
)
def test_inferred_issue_times(text, flags, times):
    result = read_text(text, **flags)
    assert (result.error, result.schema.index, result.schema.issued) == ("", *times)
    assert mentions_all(result, "inferred", "--issued") == (times[1] is not None)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("a,b | 1,2", {"lag": "1"}, "--lag needs|--index"),
        ("step,a | 1,2", {"index": "step", "lag": "1d"}, "numbers|plain number|%s"),
        ("date,a | 2031-01-01,2", {"index": "date", "lag": "1"}, "dates|unit"),
        ("date,m,a | 2031-01-01,20301231,2", {"index": "date", "issued": "m"}, "'m' holds numbers"),
        ("ds,cutoff,a | 2,1,1 | 3,,1", {}, "line 3|'cutoff'|empty|--no-issued"),
        ("date,a | 2031-01-01,1 | soon,1", {"index": "date", "saved": True}, "line 3|'soon'"),
        ("date,a | 1/2/2031,1", {"index": "date", "saved": True}, "line 2|--date-format"),
    ],
)
def test_invalid_times_are_rejected(text, flags, words):
    error = read_text(text, **flags).error
    assert all(word in error for word in words.split("|")), error


def test_labels_need_no_meaning_when_nothing_turns_on_it():
    result = read_text("date,a | 1/2/2031,1 | soon,2 | ,3", index="date")
    assert (result.error, result.values) == ("", [[1], [2], [3]])


def test_a_row_with_no_time_and_no_forecast_is_skipped():
    result = read_text("date,y,a | 2031-01-01,1,1 | ,, | Total,1,", target="y", sort=True)
    assert (result.error, result.values) == ("", [[1]])


def test_a_late_row_or_the_state_or_the_issue_time_settles_day_and_month():
    def first_key(text, **flags):
        with force_chunk_size(16):
            log = open_text(text, index="date", saved=True, **flags)
            result = list(log.batches)
        return result[0].index.get_keys()[0], log.schema.day_first()

    february = parse_time_value("2031-02-01")[1], True
    assert first_key("date,a | " + "1/2/2031,1 | " * 9 + "13/2/2031,1") == february
    assert first_key("date,a | 1/2/2031,1", day_first=True) == february
    assert first_key("date,made,a | 1/2/2031,31/1/2031,1", issued="made") == february


def test_dates_that_read_both_ways_will_do_where_both_give_one_order():
    months = "ds,cutoff,a | 1/3/2031,1/2/2031,3 | 1/2/2031,1/1/2031,2"
    assert read_text(months, sort=True).values == [[2], [3]]
    assert "--date-format" in read_text(months, lag="1d").error
    assert "--date-format" in read_text("ds,a | 1/2/2031,1 | 2/1/2031,2", sort=True).error


def test_a_live_row_gets_its_times_and_its_outcome_at_once_and_without_pyarrow():
    script = """
import os, sys
from recexp_cli.readers import open_log
from recexp_cli.data.rounds import ReadOptions

reader, writer = os.pipe()
os.dup2(reader, 0)
os.write(writer, b"shop,h,cutoff,ds,a\\nx,1,1/30/2031,1/31/2031,1\\n")
log = open_log([], ReadOptions(by=("shop", "h"), actuals="truth.csv", pooled=True), id)
for day in (1, 2):
    print(next(log.batches).targets, end=" ")
    os.write(writer, b"x,1,1/31/2031,2/1/2031,1\\n")
print("pyarrow" in sys.modules)
"""
    write_file("truth.csv", "ds,y | 2031-02-01,6")
    output = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=TIMEOUT)
    assert output == "[nan] [6.] False\n"


def test_sorting_is_stable_and_by_issue_time_first():
    text = "ds,cutoff,a | 3,2,1 | 10,1,2 | 9,1,3 | 3,2,4"
    assert read_text(text, sort=True).places == [f"line {line}" for line in (4, 3, 2, 5)]
    assert read_text("run,a | r10,1 | r9,2", index="run", sort=True).values == [[2], [1]]


def test_rows_that_go_back_are_sorted_or_split_into_series():
    backwards = "site,date,a | " + " | ".join(f"x,{day}/1/2031,{day}" for day in (9, 8, 7))
    assert read_text(backwards).values == [[7], [8], [9]]
    assert read_text("step,a | 1,1 | 3,3 | 2,2", index="step").values == [[1], [2], [3]]
    twice = "shop,step,a | x,1,1 | x,2,1 | z,1,1 | z,2,1"
    assert read_text(twice, index="step", columns=("a",)).schema.by == "shop"


@contextmanager
def use_short_batches():
    with (
        force_chunk_size(64),
        mock.patch.object(lines, "_SAMPLE_BYTES", 64),
        mock.patch.multiple(batches, _TARGET_BATCH_CELLS=1, MAX_BUFFERED_CELLS=200),
    ):
        yield


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("sorted_by", ["issue", "shop issue", "shop horizon", "horizon"])
def test_no_series_goes_back_from_one_batch_to_the_next(sorted_by, pooled):
    rows = [(i, s, h) for i in range(10, 30) for s in "wxyz" for h in (1, 2)]
    rows.sort(key=lambda row: [row["ish".index(key[0])] for key in sorted_by.split()])
    text = "shop,cutoff,ds,a | " + " | ".join(f"{s},{i},{i + h},1" for i, s, h in rows)
    with use_short_batches():
        result = list(open_text(text, by=("shop",), pooled=pooled).batches)
    latest, seen = {}, []
    for batch in result:
        names = np.array(batch.series.tolist())
        seen += zip(
            batch.issued.values, names, batch.index.values - batch.issued.values, strict=True
        )
        assert batch.format_location(len(names) - 1) == f"log.csv, line {len(seen) + 1}"
        for name in [None] if pooled else set(names):
            issued = batch.issued.values[(names == name) | pooled]
            assert issued.min() >= latest.get(name, 0)
            latest[name] = issued.max()
    assert seen == rows
    if sorted_by == "issue" or (sorted_by.startswith("shop") and not pooled):
        assert max(len(batch.values) for batch in result) <= 50


FORECASTS = "shop,h,date,a | 7,1,1/30/2031,1 | 7,2,1/30/2031,1 | 8,1,1/30/2031,1 | 7,1,2/1/2031,1"
KEYS = {"index": "date", "by": ("shop", "h")}


def test_actuals_are_joined_by_meaning_on_the_keys_that_they_have():
    truth = "y,day,store | 3,2031-02-01 00:00,7.0 | ,someday,8 | 2,2031-01-30,7 | 2,30 Jan 2031,7"
    result = read_text(FORECASTS, truth, on=(("shop", "store"),), **KEYS)
    assert (result.schema.target, result.targets) == ("y", [2, 2, None, 3])
    assert mentions_all(result, "on day, store", "no outcomes for 1 series: 8,1")
    in_memory = {"date": [date(2031, 1, 30)], "load": [5]}
    assert read_text(FORECASTS, in_memory, by=("shop",)).targets == [5, 5, 5, None]


def test_an_earlier_run_s_series_finds_its_actuals():
    truth = write_file(
        "truth.csv", "date,shop,y | 2031-01-02,7,2 | 2031-01-01,9,3 | 2031-01-01,7,1"
    )
    log = open_text("shop,h,date,a", actuals=truth, saved=True, **KEYS)
    assert not list(log.batches)
    keys = [parse_time_value(f"2031-01-0{day}")[1] for day in (1, 2)]
    result = log.actuals(["7.0,3", "8,1"])
    assert (result.times, result.groups[1]) == (keys, -1)
    assert list(result.values[result.cells // 2 == result.groups[0]]) == [1, 2]


@pytest.mark.parametrize("truth", ["date,y", "date,y | 2031-01-29,1"])
def test_with_a_state_no_actual_need_match(truth):
    result = read_text(FORECASTS, truth, saved=True, **KEYS)
    assert (result.error, result.targets) == ("", [None] * 4)


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        ("date,y | 2013-01-30,1", "No row|'1/30/2031'|'2013-01-30'"),
        ("date,y | 5,1", "holds dates|numbers, as in '5'"),
        ("date,y | 2031-01-30,1 | 2031-01-30,2", "line 3|is 2.0, but 1.0|line 2|--duplicates"),
        ("date,area,y | 2031-01-30,n,1 | 2031-01-30,s,2", "differ in 'area'|--on shop=area"),
        ("date,y,z | 2031-01-30,1,2", "several columns|--target"),
        ("date,y | 2031-01-30,1 | 2031-01-31,high", "truth.csv, line 3|'high'"),
        ("y | 1 | 2 | 3", "has 4 rows|truth.csv has 3"),
        ("y | 1 | 2 | 3 | 4 | 5", "has 4 rows|truth.csv has 5"),
        ("shop,y | 7,1 | 8,2 | 8,3 | 7,4", "line 3 has '7' in 'shop'|line 3 has '8'"),
    ],
)
def test_actuals_that_do_not_fit(truth, words):
    error = read_contents(
        FORECASTS.replace(" | ", "\n"), actuals=write_file("truth.csv", truth), **KEYS
    ).error
    assert all(word in error for word in words.split("|")), error


@pytest.mark.parametrize(("rule", "value"), [("first", 1), ("last", 5), ("mean", 3)])
def test_revised_actuals_follow_the_duplicates_flag(rule, value):
    assert read_text("step,a | 1,0", "step,y | 1,1 | 1,5", duplicates=rule).targets == [value]


def test_actuals_fill_in_a_target_column_and_may_not_contradict_it():
    result = read_text("step,y,a | 1,5,0 | 2,,0 | 3,7,0", "step,y | 2,6 | 1,5")
    assert (result.names, result.targets) == (["a"], [5, 6, 7])
    error = read_text("step,y,a | 1,5,0", "step,y | 1,6").error
    assert "5.0, but 6.0 at truth.csv, line 2" in error


def test_actuals_by_row_with_long_tables_and_as_classes():
    assert read_text("a | 1 | 2", "y | 5 | NA").targets == [5, None]
    long = {"long": ("run", "value"), "where": (("what", "load"),)}
    truth = "step,what,value | 1,load,5 | 1,price,6"
    result = read_text("run,what,step,value | a,load,1,2 | b,load,1,3", truth, **long)
    assert (result.values, result.targets) == ([[2, 3]], [5])
    classes = read_text("step,a | 1,0 | 2,0", "step,kind | 2,yes", target_is_label=True)
    assert classes.targets == [None, "yes"]


def test_each_file_may_settle_day_and_month_for_the_other():
    assert read_text("date,a | 1/2/2031,0", "date,y | 1/2/2031,5 | 31/1/2031,4").targets == [5]
    assert read_text("date,a | 1/2/2031,0 | 13/2/2031,0", "date,y | 1/2/2031,5").targets == [
        5,
        None,
    ]


@pytest.mark.parametrize(
    ("inputs", "flags"),
    [
        (["time,a\n2031-01-01T01:00,0\n"], {"actuals": {"time": ["2031-01-01T01:00Z"], "y": [5]}}),
        (["time,made,a\n2031-01-02T01:00,2031-01-01T09:00+02:00,0\n"], {"issued": "made"}),
        (["time,a\n2031-01-01T01:00,0\n", "time,a\n2031-01-01T02:00+01:00,0\n"], {}),
    ],
)
def test_times_with_and_without_a_zone_are_not_compared(inputs, flags):
    notes = read_contents(*inputs, **flags).notes
    error = next(message for message in notes if isinstance(message, DataError))
    assert "with a zone" in error and error.flags == ("--allow", "pairing")


def test_a_date_is_midnight_in_utc():
    result = read_text("time,a | 2031-01-01T01:00+01:00,0", "time,y | 2031-01-01,5")
    assert result.targets == [5] and not mentions_all(result, "zone")


def test_the_date_order_is_not_borrowed_if_both_readings_match():
    truth = "date,y | 1/2/2031,9 | 1/13/2031,9 | 2/1/2031,5"
    assert "--date-format" in read_text("date,a | 1/2/2031,0", truth).error
    assert read_text("date,a | 1/2/2031,0", truth, date_format="%m/%d/%Y").targets == [9]
    assert "--date-format" in read_text(truth.replace("y", "a"), "date,y | 1/2/2031,5").error


@pytest.mark.parametrize("file_count", [1, 2])
def test_keep_copies_the_target_from_the_actuals(file_count):
    actuals = {"step": [2], "y": [7.5]}
    result = read_contents(*["step,a\n1,0\n2,0\n"] * file_count, actuals=actuals, keep=("y",))
    assert (result.labels["y"], result.targets) == ([None, "7.5"], [None, 7.5])


@pytest.mark.parametrize("first", ["YES", "", "1"])
def test_yes_and_no_are_outcomes(first):
    result = read_text(f"y,a | {first},0 | no,0 | Yes,0 | ,0 | False,0 | maybe,0", target="y")
    assert result.targets == [1 if first else None, 0, 1, None, 0]
    assert "line 7, column 'y': 'maybe'" in result.error


def test_concurrent_inputs_take_the_issue_time_from_its_name():
    rows = ["2030-01-01,2030-01-02", "2030-01-01,2030-01-03", "2030-01-03,2030-01-04"]
    for forecast in (1, 2):
        write_file(
            f"{forecast}.csv", " | ".join(["cutoff,ds,y,p", *(f"{r},1,{forecast}" for r in rows)])
        )
    result = run_recexp(
        "merge",
        "1.csv",
        "-",
        "--stream",
        "--target",
        "y",
        stdin=Path("2.csv").read_text(),
        cwd=Path.cwd(),
    )
    weights = parse_column(result.stdout, "w_1").tolist()
    assert weights[:2] == [0.5, 0.5] and weights[2] > 0.5
