"""The time parser, compared with Python's calendar and with pandas."""

import random
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from recexp_cli.data.times import TimeParser, parse_lag, parse_time_value
from recexp_cli.errors import UsageError

DATE_FORMATS = {
    "2031-04-17": "2031/4/17|2031.04.17|17/04/2031|4/17/2031|4/17/31|17.4.2031|17-04-2031|"
    "17 Apr 2031|17-APR-31|17apr2031|April 17th, 2031|Thu, 17 Apr 2031|17. April 2031|"
    "17 de abril de 2031|2031-Apr-17|2031年4月17日|2031-W16-4|2031-04-17 00:00:00|"
    "2031-04-16 24:00|4/17/2031 12:00 AM|2031-04-17/2031-04-23",
    "2031-04-17 15:30": "2031-04-17T15:30Z|2031-04-17 17:30:00+02:00|2031-04-17T10:00-0530|"
    "2031-04-17 17:30+02|4/17/2031 3:30 PM|Apr 17, 2031, 3:30\u202fp.m.|20310417T153000Z|"
    "17.04.2031 15:30 - 17.04.2031 15:45|17/04/2031 17:30:00 (CEST) - 17/04/2031 18:30:00 (CEST)|"
    "Thu Apr 17 15:30:00 2031|Thu Apr 17 11:30:00 EDT 2031|2031-04-17 15:30:00 UTC|"
    "2031-04-17T17:30:00+02:00[Europe/Oslo]|17/Apr/2031:15:30:00 +0000|2031-04-17_15-30-00|"
    "Thu Apr 17 2031 17:30:00 GMT+0200 (Central European Summer Time)|17.04.2031 15.30",
    "2031-04-17 12:00": "4/17/2031 12:00 PM|17 April 2031 at 12pm|2031-04-17T12|2031-04-17 12",
    "2031-07-01": "Q3 2031|2031Q3|2031-Q3|2031 q3|3Q2031|3Q31|Q3-31|2031H2|2031-07|2031M07|"
    "07/2031|Jul 2031|July-2031|2031 Jul|1 juillet 2031|01.07.2031",
    "2029-12-31": "2030-W01|2030W1|W01 2030|31 Dez 2029",
    "1987-03-01": "Mar-87|1 März 1987",
}


@pytest.mark.parametrize("iso", DATE_FORMATS)
def test_formats_of_one_timestamp(iso):
    key = pd.Timestamp(iso).value
    for label in DATE_FORMATS[iso].split("|"):
        assert parse_time_value(label) == ("moment", key, key / 1000), label


@pytest.mark.parametrize(
    ("labels", "hours"),
    [
        ("36h|1.5d|1d 12h|P1DT12H|36:00:00|1 day, 12:00:00|1 days 12:00:00|2160 minutes", 36),
        ("-1h|-1 day, 23:00:00|-1 days +23:00:00|-01:00", -1),
        ("2w|P2W|14 days", 336),
    ],
)
def test_formats_of_one_duration(labels, hours):
    for label in labels.split("|"):
        assert parse_time_value(label)[:2] == ("duration", hours * 3600 * 10**9), label


@pytest.mark.parametrize(
    "labels",
    [
        "-2|0.5|1e3|9007199254740992|9007199254740993|18446744073709551615",
        "2031-04-17 00:00:00.000000001|2031-04-17 00:00:00.000000002|9999-12-31 23:59:59.999999",
        "run2|run10|run10b|run_1|s01|s1",
        "2031-10-26T02:30+02:00|2031-10-26T02:00+01:00",
        "2025-W52|2025-W53|2026-W01",
        "2010-11|2011-12|2012-13|2013-14",
        "2025-11|2025-12|2025-13|2025-52|2026-00|2026-01",
    ],
)
def test_order_is_exact(labels):
    labels = labels.split("|")
    for cells in (labels, pa.array(labels)):
        times = TimeParser().parse_cells(cells)
        keys = times.get_keys()
        assert keys == sorted(set(keys))
        assert (times.get_sortable_array()[1:] > times.get_sortable_array()[:-1]).all()


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (["03/04/2031"], "day or the month first. Pass --date-format %d/%m/%Y"),
        (["25/04/2031", "04/26/2031"], "no date with the day first"),
        (["2031-02-30"], "cannot be read"),
        (["31-04-17"], "cannot be read"),
        (["2031-04-17 10:00 IST"], "cannot be read"),
        (["Apr 17"], "cannot be read"),
        (["1", "2031-04-17"], "cannot be compared with the numbers"),
        (["2031-04-17", "NaT"], "no time"),
    ],
)
def test_ambiguous_label_has_no_key(labels, words):
    reader = TimeParser()
    assert reader.parse_cells(labels).get_missing_mask().tolist() == [False] * (len(labels) - 1) + [
        True
    ]
    assert words in reader.describe_error(labels[-1])


def test_hashes_are_text_though_some_look_like_numbers_or_dates():
    times = TimeParser().parse_cells(["1234567", "a3f09c1", "12dec31", "12e4567", "ffe0b2d"])
    assert times.time_type == "text" and len(set(times.get_keys()) - {None}) == 5


def test_a_week_that_does_not_exist_cannot_be_measured_from():
    assert (
        TimeParser(needs_distances=True).parse_cells(["2025-W52", "2025-W53"]).get_keys()[1] is None
    )


def test_any_date_of_a_column_determines_day_month_order():
    april, march = (pd.Timestamp(iso).value for iso in ("2031-04-03", "2031-03-04"))
    assert TimeParser().parse_cells(["03/04/2031", "13/04/2031"]).get_keys()[0] == april
    assert TimeParser().parse_cells(["03/04/2031", "03/14/2031"]).get_keys()[0] == march
    assert parse_time_value("03/04/2031", day_first=False)[1] == march
    assert parse_time_value("03/04/2031 00:00", "%d/%m/%Y", day_first=False)[1] == april


@pytest.mark.parametrize(
    ("label", "pattern"),
    [
        *[("20310414", "%Y%m%d"), ("31-04-14", "%y-%m-%d"), ("2031-16", "%G-%V")],
        *[("1933891200", "%s"), ("1933891200000", "%s"), ("2031-04-14", "%d/%m/%Y")],
    ],
)
def test_date_formats(label, pattern):
    assert parse_time_value(label, pattern)[1] == pd.Timestamp("2031-04-14").value


@pytest.mark.parametrize("pattern", ["dd/mm/yyyy", "%Q", "%d%d", "%"])
def test_invalid_date_format_is_rejected(pattern):
    with pytest.raises(UsageError, match="--date-format"):
        TimeParser(pattern)


def test_python_values_and_typed_columns_parse_like_text():
    timestamp, key = datetime(2031, 4, 17), pd.Timestamp("2031-04-17").value
    oslo = pd.Timestamp(timestamp, tz=UTC).tz_convert("Europe/Oslo")
    for value in (
        timestamp,
        timestamp.date(),
        oslo,
        np.datetime64(timestamp, "ns"),
        pd.Period(timestamp, "D"),
    ):
        assert parse_time_value(value)[1] == key
    for value in (timedelta(hours=30), pd.Timedelta("30h"), np.timedelta64(30, "h")):
        assert parse_time_value(value)[1] == 30 * 3600 * 10**9
    columns = [
        *((pa.timestamp(unit, "Asia/Tokyo"), oslo, key) for unit in ("s", "ms", "us", "ns")),
        *((data_type, timestamp.date(), key) for data_type in (pa.date32(), pa.date64())),
        *[(pa.timestamp("ns"), key + 1, key + 1), (pa.timestamp("ns"), -1, -1)],
        *[(pa.duration("s"), 2, 2 * 10**9), (pa.time32("ms"), 2, 2 * 10**6)],
        *[(pa.uint64(), 2**64 - 1, 2**64 - 1), (pa.int64(), 1 - 2**63, 1 - 2**63)],
        *[(pa.int8(), -3, -3), (pa.float32(), 0.5, 0.5), (pa.date32(), 2**31 - 1, None)],
    ]
    for data_type, cell, expected in columns:
        assert TimeParser().parse_cells(pa.array([cell, None, cell], data_type)[1:]).get_keys() == [
            None,
            expected,
        ]


def test_lags():
    def compute_due_hour(lag, day):
        due = parse_lag(lag).compute_due_times(np.array([parse_time_value(day)[2]]))[0]
        return str(np.datetime64(int(due), "us").astype("M8[h]"))

    assert (
        compute_due_hour("36h", "2031-01-01")
        == compute_due_hour(timedelta(days=1.5), "2031-01-01")
        == "2031-01-02T12"
    )
    assert compute_due_hour("1mo", "2031-01-30 06:00") == "2031-02-28T06"
    assert compute_due_hour("1 month", "2031-02-28") == "2031-03-31T00"
    assert compute_due_hour("2q", "2031Q3") == "2032-01-01T00"
    assert parse_lag(2).compute_due_times(np.array([5.0])) == 7
    for bad in ("-1d", "3m", "soon", "", "nan", "2031-01-01"):
        with pytest.raises(UsageError, match="--lag"):
            parse_lag(bad)


PATTERNS = (
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S+00:00", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S"),
    *("%d/%m/%Y %H:%M:%S", "%a, %d %b %Y %H:%M:%S GMT", "%B %d, %Y %I:%M:%S%p", "%c"),
)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_random_timestamps_round_trip(pattern):
    seconds = random.Random(pattern).sample(range(-(10**9), 4 * 10**9), 300)
    labels = [(datetime(1970, 1, 1) + timedelta(seconds=s)).strftime(pattern) for s in seconds]
    for cells in (labels, pa.array(labels)):
        assert TimeParser().parse_cells(cells).get_keys() == [s * 10**9 for s in seconds]


def test_corrupted_labels_parse_equally_per_row_and_in_bulk():
    rng = random.Random(0)
    seeds = [
        *"|".join(DATE_FORMATS.values()).split("|"),
        *DATE_FORMATS,
        "12",
        "-0.5",
        "1d 12h",
        "PT1H",
    ]
    seeds += [str(date(2031, 4, 17)), "2031-04-17 15:30:00.123456789+02:00", "10", "7e2"] * 10
    for _ in range(4000):
        label = list(seed := rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            index = rng.randrange(len(label) + 1)
            label[index : index + rng.randint(0, 2)] = rng.choice(
                ["", *"0019-+/.:, TZxe_²٣\0", "9" * 30]
            )
        labels = [seed, "".join(label)]
        per_row, bulk = TimeParser().parse_cells(labels), TimeParser().parse_cells(pa.array(labels))
        assert (per_row.time_type, per_row.get_keys()) == (bulk.time_type, bulk.get_keys()), labels
        assert per_row.get_missing_mask().tolist() == [key is None for key in per_row.get_keys()]
        parse_time_value(labels[1])


@pytest.mark.parametrize("pattern", ["%d/%m", "%m/%d", "%d %b %H:%M"])
def test_a_date_format_needs_no_year(pattern):
    dates = [datetime(1900, 1, 2), datetime(1900, 2, 1)]
    parsed = [parse_time_value(day.strftime(pattern), pattern) for day in dates]
    assert parsed == [parse_time_value(day) for day in dates]
