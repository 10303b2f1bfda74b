"""The Python parser for live rows and the pyarrow parser for chunks agree on every cell."""

import json
import random

import pytest
from reading_support import force_chunk_size, read_contents, read_with_all_parsers

from recexp_cli.readers.formats.csv import body
from recexp_cli.readers.formats.json import lines as json_lines
from recexp_cli.readers.parsing.numbers import MISSING_SPELLINGS

NUMBERS = [
    *MISSING_SPELLINGS,
    *("+1", "-0", ".5", "5.", "007", "1e3", "1E-400", "1e999", "1d2", "0x10", "1_0", "1e", "e5"),
    *("inf", "-Infinity", "-nan(ind)", "NAN", "+nan", "true", "FALSE", "yes", " 2 ", "\t2", "- 2"),
    *("12%", "$3", "(4)", "1,5", "1.234", "1 234", '"2"', '""', '" "', '"NA"', "#DIV/0!", "\u0661"),
    *("9007199254740993", "0.1000000000000000055511151231257827", "2026-03-01", "x", "1.5f"),
]
LABELS = ["", " ", "NA", "07", '"a,b"', '"a""b"', 'a"b', '"a"b', " pad ", "é", "#4", "//", "Total"]
LINES = ["", " ", "# remark", "#a,b,c,d", ",,,", "step,site,a,b", "---", "Total,,1,2", "1,x,2"]
JSON_NUMBERS = [
    *(
        "null",
        "NaN",
        "-Infinity",
        "Inf",
        "-NaN",
        "true",
        "-0",
        "-0.0",
        "1E3",
        "1e999",
        "1e-999",
        "01",
        "1.",
    ),
    *(
        '"2"',
        '"NA"',
        '""',
        '"12%"',
        '"x"',
        "[2]",
        "[]",
        "{}",
        '{"c": 1}',
        "12345678901234567890123",
    ),
]
JSON_LABELS = ["null", "true", "-0", "1.50", "1e3", '""', '"\\u00e9"', '"\\ud800"', "[1]", "9" * 20]


def choose_value(rng, unusual_values, default):
    return rng.choice(unusual_values) if rng.random() < 0.07 else default


def generate_csv(rng):
    delimiter = rng.choice([",", ",", ";", "\t", " ", ", "])
    lines = [
        delimiter.join(["step", "site", "a", "b"]),
        delimiter.join(["0", "x", "1", rng.choice(["2", "2.5"])]),
    ]
    for step in range(1, 5):
        numbers = [
            choose_value(rng, NUMBERS, repr(round(rng.random(), rng.choice([None, 3]))))
            for _ in "ab"
        ]
        row = delimiter.join(
            [choose_value(rng, LABELS, str(step)), choose_value(rng, LABELS, "x"), *numbers]
        )
        lines.append(choose_value(rng, LINES, row))
    return "\n".join(lines)


def generate_json(rng):
    lines = [json.dumps({"step": 0, "site": "x", "a": 1, "b": 0.5})]
    for step in range(1, 5):
        cells = [
            ("step", choose_value(rng, JSON_LABELS, step)),
            ("site", choose_value(rng, JSON_LABELS, '"x"')),
        ]
        cells += [(key, choose_value(rng, JSON_NUMBERS, rng.random())) for key in "ab"]
        cells = choose_value(
            rng, [cells[1:], cells[::-1], cells + cells[2:], [*cells, ("c", 1)]], cells
        )
        row = "{" + ", ".join(f'"{key}": {cell}' for key, cell in cells) + "}"
        lines.append(
            choose_value(rng, ["", "# remark", "{}", row + row, row + ",", f" {row}"], row)
        )
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("write", "module"), [(generate_csv, body), (generate_json, json_lines)], ids=["csv", "json"]
)
def test_parsers_agree_on_unusual_cells(write, module, monkeypatch):
    results, parse_chunk = [], module.parse_chunk

    def record_result(*arguments):
        results.append(parse_chunk(*arguments))
        return results[-1]

    monkeypatch.setattr(module, "parse_chunk", record_result)
    for seed in range(250):
        text = write(random.Random(seed)) + "\n"
        live = read_contents(text, clip=(-1e9, 1e9))
        for size in (40, 1 << 20):
            with force_chunk_size(size, bulk=True):
                assert read_contents(text, clip=(-1e9, 1e9)) == live, text
    assert sum(columns is not None for columns in results) > 100


@pytest.mark.parametrize("cell", NUMBERS)
def test_parsers_agree_on_each_unusual_number(cell):
    read_with_all_parsers(f"a;b\n0.5;1\n{cell};1\n")


def test_a_long_cell_has_no_limit_but_the_lines():
    assert read_with_all_parsers(f'site,a\nx,1\n"{"y" * 140_000}",2\n').values == [[1], [2]]
