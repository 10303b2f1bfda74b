"""Long tables as wide ones, however they are ordered and however they are cut into batches."""

import random
from contextlib import contextmanager
from unittest import mock

import pyarrow as pa
import pytest
from reading_support import collect_result, force_chunk_size, read_contents

from recexp_cli.readers import open_table_log
from recexp_cli.readers.streams import lines
from recexp_cli.readers.transforms import batches
from recexp_cli.readers.transforms.pivot import grid

LONG = {"long": ("run", "value")}


@contextmanager
def use_small_batches(bulk):
    """Pivot a few rows at a time, and spool each completed round to disk immediately."""
    with (
        force_chunk_size(60, bulk),
        mock.patch.object(lines, "_SAMPLE_BYTES", 60),
        mock.patch.object(grid, "PIVOT_BATCH_ROWS", 4),
        mock.patch.object(batches, "MAX_BUFFERED_CELLS", 0),
    ):
        yield


def format_csv(rows, header="run,step,value"):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("seed", range(36))
def test_any_order_gives_the_rounds_that_dictionaries_give(seed):
    rng = random.Random(seed)
    rule = (None, "first", "last", "mean")[seed % 4]
    rows = [
        (run, step, shop, step * 10, rng.randrange(100) * 6)
        for step in range(1, 25)
        for shop in "xz"
        for run in "abc"[: 2 + (step > 15)]
        for _ in range(rng.choice([0, 1, 1, 1, 3 if rule else 1]))
    ]
    if seed % 3 == 1:
        rows.sort(key=lambda row: row[0])
    elif seed % 3 == 2:
        rows.append(rows.pop(rng.randrange(len(rows))))
    rounds = {}
    for run, step, shop, _, value in rows:
        rounds.setdefault((step, shop), {}).setdefault(run, []).append(value)
    keys = sorted(rounds, key=lambda key: key[0])
    pick = {"last": lambda v: v[-1], "mean": lambda v: sum(v) / len(v)}.get(rule, lambda v: v[0])
    with use_small_batches(bulk=seed % 5 < 2):
        content = format_csv(rows, "run,step,shop,y,value")
        result = read_contents(content, by=("shop",), target="y", duplicates=rule, **LONG)
    assert result.labels == {"step": [str(k[0]) for k in keys], "shop": [k[1] for k in keys]}
    assert result.targets == [step * 10 for step, _ in keys]
    assert result.values == [
        [pick(rounds[key][run]) if run in rounds[key] else None for run in result.names]
        for key in keys
    ]
    first_rows = [next(n for n, row in enumerate(rows) if row[1:3] == key) for key in keys]
    assert result.places == [f"line {first + 2}" for first in first_rows]
    duplicate_count = len(rows) - sum(map(len, rounds.values()))
    assert any(f"({duplicate_count} times" in message for message in result.notes) == bool(rule)


@pytest.mark.parametrize("rule", [None, "last"])
def test_one_run_after_another(rule):
    rows = [(run, step, step + index) for index, run in enumerate("abc") for step in range(1, 30)]
    with use_small_batches(False):
        result = read_contents(format_csv([*rows, ("a", 3, 0)]), duplicates=rule, **LONG)
    if rule is None:
        assert "line 89: 'a' has a second value for step '3', which began at" in result.error
    else:
        assert result.values == [[n * (n != 3), n + 1, n + 2] for n in range(1, 30)]


def test_rounds_in_step_order_do_not_stay_in_memory():
    open_counts, absorb = [], grid.PivotGrid._merge_rows

    def record_open_count(self, *arguments):
        absorb(self, *arguments)
        open_counts.append(len(self._open_rounds.values))

    with (
        use_small_batches(False),
        mock.patch.object(grid.PivotGrid, "_merge_rows", record_open_count),
    ):
        result = read_contents(
            format_csv((run, step, 1) for step in range(1, 500) for run in "ab"), **LONG
        )
    assert len(result.values) == 499 and max(open_counts) < 20


def test_a_step_logged_twice_names_the_flag_even_far_apart():
    content = format_csv([*((run, step, 1) for step in range(1, 40) for run in "ab"), ("b", 2, 5)])
    with use_small_batches(False):
        error = read_contents(content, **LONG).error
    assert all(word in error for word in ("line 80", "'b'", "'2'", "line 4", "--duplicates"))


def test_steps_match_by_parsed_value_and_keep_their_first_spelling():
    rows = [("a", "3 Feb 2031", 2), ("a", "1/31/2031", 1), ("b", "2031-01-31 01:00+01:00", 3)]
    result = read_contents(format_csv(rows, "run,date,value"), **LONG)
    assert result.labels == {"date": ["1/31/2031", "3 Feb 2031"]}
    assert result.values == [[1, 3], [2, None]]


@pytest.mark.parametrize(
    ("steps", "order"),
    [
        ("2/3/2031 1/4/2031 14/1/2031", "14/1/2031 2/3/2031 1/4/2031"),
        ("2/3/2031 1/4/2031", "2/3/2031 1/4/2031"),
        ("3/1/2031 1/1/2031 2/1/2031", "1/1/2031 2/1/2031 3/1/2031"),
        ("1/2/2031 2/1/2031 3/1/2031 1/1/2031", None),
        ("warm cold", "warm cold"),
        ("1 2 3 4 5 6 7 8 9 10 final", "1 2 3 4 5 6 7 8 9 10 final"),
    ],
)
def test_steps_with_ambiguous_order(steps, order):
    content = format_csv((run, step, 1) for step in steps.split() for run in "ab")
    for way in (force_chunk_size(1 << 20), use_small_batches(False)):
        with way:
            result = read_contents(content, **LONG)
        if order is None:
            assert "--date-format" in result.error
        else:
            assert result.labels["step"] == order.split()
            assert result.values == [[1, 1]] * len(order.split())


def test_series_with_american_dates_are_sorted_by_date():
    rows = [(r, f"1/{d}/2031", s, 1) for s in "xz" for d in (20, 21) for r in "ab"]
    result = read_contents(format_csv(rows, "run,date,shop,value"), by=("shop",), **LONG)
    assert result.labels["shop"] == list("xzxz")


def test_a_step_that_is_always_zero_is_no_step():
    content = format_csv([("a", 0, 1), ("a", 0, 2), ("b", 0, 3), ("b", 0, 4), ("b", 0, 5)])
    assert read_contents(content, **LONG).values == [[1, 3], [2, 4], [None, 5]]
    assert "--duplicates" in read_contents(content, index="step", **LONG).error
    splits = format_csv([("a", 0, "train", 1), ("a", 0, "val", 2)], "run,step,split,value")
    assert "--where split=train" in read_contents(splits, **LONG).error


def test_levels_and_issue_times():
    rows = [
        (run, made, 5, level, 100 * made + 10 * number + index)
        for made in (4, 3)
        for number, run in enumerate("ab")
        for index, level in enumerate(["0.1", "0.90" if run == "a" else "0.9"])
    ]
    content = format_csv(rows, "run,made,step,p,value")
    result = read_contents(content, level="p", issued="made", **LONG)
    assert result.names == ["a_q0.1", "a_q0.90", "b_q0.1", "b_q0.90"]
    assert result.labels["made"] == ["3", "4"]
    assert result.values == [[300, 301, 310, 311], [400, 401, 410, 411]]


def test_typed_labels_keep_their_types():
    days = pa.array([2, 1, 1], pa.date32())
    result = collect_result(
        open_table_log, {"run": list("aab"), "day": days, "value": [1, 2, 3]}, **LONG
    )
    assert result.schema.label_types == (pa.date32(),)
    assert result.labels["day"] == days[::-1][1:].to_pylist()


def test_a_log_with_no_rows_yet_is_no_error_with_a_state():
    assert "no rows" in read_contents("run,step,value\n", **LONG).error
    result = read_contents("run,step,value\n", index="step", saved=True, **LONG)
    assert (result.error, result.names) == ("", [])


@pytest.mark.parametrize(
    ("orders", "expected"),
    [(["mid late", "early mid late"], "early mid late"), (["u v w", "w v u"], "u v w")],
)
def test_text_steps_take_an_order_that_agrees_with_every_expert(orders, expected):
    rows = [
        (run, step, 1) for run, order in zip("ab", orders, strict=True) for step in order.split()
    ]
    assert read_contents(format_csv(rows), **LONG).labels["step"] == expected.split()


def test_an_exact_duplicate_is_no_conflict():
    assert read_contents(format_csv([("a", 1, 5), ("b", 1, 6), ("a", 1, 5)]), **LONG).values == [
        [5, 6]
    ]


@pytest.mark.parametrize(("rule", "value"), [("first", 1), ("last", 3), ("mean", 2)])
def test_duplicates_merges_the_rows_of_a_wide_table(rule, value):
    content = "step,y,a,b\n2,7,1,\n2,,3,4\n3,6,5,5\n"
    result = read_contents(content, index="step", target="y", duplicates=rule)
    assert (result.values, result.targets) == ([[value, 4], [5, 5]], [7, 6])
