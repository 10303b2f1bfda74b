"""Random tables in random dialects read back as they were written."""

import csv
import gzip
import io
import json

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reading_support import read_with_all_parsers

NUMBERS = st.floats(-1e50, 1e50) | st.integers(-999, 999).map(float)
WORDS = st.text("xyzäé€ ,;|\"'\n", max_size=6).map(lambda middle: f"w{middle}w")


@st.composite
def generate_tables(draw):
    width = draw(st.integers(1, 4))
    names = [f"m{column}{draw(st.sampled_from(['', ' loss', '-é']))}" for column in range(width)]
    first = draw(st.lists(NUMBERS, min_size=width, max_size=width))
    rest = draw(st.lists(st.lists(NUMBERS | st.none(), min_size=width, max_size=width), max_size=5))
    rows = [first, *rest]
    return names, rows, draw(st.lists(WORDS, min_size=len(rows), max_size=len(rows)))


@st.composite
def generate_delimited(draw, names, rows, sites):
    delimiter = draw(st.sampled_from(",;\t| "))
    separator = draw(st.sampled_from(".," if delimiter == ";" else "."))
    missing = draw(st.sampled_from(["", "NA", "nan", "#N/A", "null"][delimiter == " " :]))
    format_number = draw(st.sampled_from([repr, "{:.17e}".format]))
    text = io.StringIO()
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    text.write(draw(st.sampled_from(["", "\n", "# a remark\n", "Losses by run\n\n"])))
    writer.writerow(header := ["step", "site", *names])
    for step, (site, row) in enumerate(zip(sites, rows, strict=True)):
        cells = [
            missing if number is None else format_number(number).replace(".", separator)
            for number in row
        ]
        writer.writerow([step, site, *cells])
        text.write(draw(st.sampled_from(["", "", "\n", "# a remark\n"])))
        if draw(st.integers(0, 5)) == 5:
            writer.writerow(header)
    return text.getvalue()


@st.composite
def generate_json_lines(draw, names, rows, sites):
    as_ascii = draw(st.booleans())
    records = [
        {"step": step, "site": site, **dict(zip(names, row, strict=True))}
        for step, (site, row) in enumerate(zip(sites, rows, strict=True))
    ]
    records[1:] = [dict(draw(st.permutations(list(record.items())))) for record in records[1:]]
    return "".join(json.dumps(record, ensure_ascii=as_ascii) + "\n" for record in records)


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(generate_tables(), st.data())
def test_a_table_reads_back(table, data):
    names, rows, sites = table
    text = data.draw(
        st.one_of(
            generate_delimited(*table), generate_delimited(*table), generate_json_lines(*table)
        )
    )
    text = text.replace("\n", data.draw(st.sampled_from(["\n", "\r\n", "\r"])))
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    content = text.encode(encoding)
    content = gzip.compress(content) if data.draw(st.booleans()) else content
    result = read_with_all_parsers(content, encoding=encoding if encoding == "cp1252" else None)
    # A lone 1.234 between semicolons is ambiguous, and is rejected.
    assume("thousands separator" not in result.error)
    assert (result.error, result.names, result.values) == ("", names, rows)
    assert result.labels == {"step": [str(step) for step in range(len(rows))], "site": sites}


@pytest.mark.parametrize("preamble", ["", "Losses by run\n\n"])
def test_a_space_delimited_table_with_line_breaks_in_cells(preamble):
    result = read_with_all_parsers(preamble + 'step site a\n0 "w\n w" 0.5\n1 w,w NA\n2 "x\ny" 2\n')
    assert (result.values, result.labels["site"]) == (
        [[0.5], [None], [2]],
        ["w\n w", "w,w", "x\ny"],
    )


def test_a_quoted_cell_with_another_delimiter_does_not_begin_a_table():
    text = '"step","site","a"\n"0","x","1"\n\n"1","w;"";w","2"\n"2","y","3"\n"3","z","4"\n'
    assert read_with_all_parsers(text).values == [[1], [2], [3], [4]]
