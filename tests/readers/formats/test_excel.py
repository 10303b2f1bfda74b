"""Workbooks, as openpyxl, xlwt and odfpy write them."""

import datetime
import io
import os
import re
import zipfile

import openpyxl
import pytest
from reading_support import (
    generate_corruptions,
    get_expert_values,
    join_messages,
    read_contents,
    read_paths,
)
from support import CASES, run_recexp

from recexp_cli.readers import limits

DAY = datetime.datetime(2026, 3, 1)
TABLE = [["step", "a", "b"], [1, 0.25, 1.5], [2, None, -3]]
VALUES = [[0.25, 1.5], [None, -3]]


def make_workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_titles_margins_and_totals_are_skipped():
    rows = [["Losses of 2026"], [], *TABLE, [], ["Total", 0.25, -1.5]]
    result = read_contents(make_workbook(Runs=[[], *([None, *row] for row in rows)]))
    assert (result.names, result.values, result.labels) == (
        ["a", "b"],
        VALUES,
        {"step": ["1", "2"]},
    )
    assert result.places == ["line 5", "line 6"]


def test_types_of_cell():
    later = DAY + datetime.timedelta(hours=6)
    rows = [["day", "time", "site", "a\nloss", "b"], [DAY, DAY, '06 "x"', True, "12%"]]
    result = read_contents(make_workbook(Runs=[*rows, [DAY, later, "y", 1e-20, "n/a"]]))
    assert get_expert_values(result) == {"a loss": [1, 1e-20], "b": [0.12, None]}
    assert result.labels == {
        "day": ["2026-03-01"] * 2,
        "time": ["2026-03-01 00:00:00", "2026-03-01 06:00:00"],
        "site": ['06 "x"', "y"],
    }


def replace_in_sheet(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as source:
        members = {name: source.read(name) for name in source.namelist()}
    path = "xl/worksheets/sheet1.xml"
    assert old in members[path]
    members[path] = members[path].replace(old, new)
    with zipfile.ZipFile(result := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return result.getvalue()


@pytest.mark.parametrize("cell", ["#DIV/0!", None])
def test_error_cells_are_missing_and_reported(cell):
    result = read_contents(make_workbook(Runs=[*TABLE[:2], [2, cell, -3]]))
    assert result.values == VALUES and ("read as missing" in join_messages(result)) == bool(cell)


@pytest.mark.parametrize("stored", [b"<v />", b"", b"<v>0</v>"])
def test_an_uncalculated_formula_is_rejected_if_its_column_is_read(stored):
    content = make_workbook(Runs=[*TABLE[:2], [2, 0.5, "=1+1"]])
    content = replace_in_sheet(content, b"<v />", stored)
    assert "line 3, column 'b': a formula was never calculated" in read_contents(content).error
    assert read_contents(content, drop=("b",)).values == [[0.25], [0.5]]


def test_a_calculated_formula_has_its_value():
    content = replace_in_sheet(make_workbook(Runs=[["a"], ["=1+1"]]), b"<v />", b"<v>2</v>")
    assert read_contents(content).values == [[2]]


def test_formulas_in_totals_and_other_sheets_are_ignored():
    rows = [*TABLE, ["Total", "=SUM(B2:B3)", "=SUM(C2:C3)"]]
    assert read_contents(make_workbook(Notes=[["=TODAY()"]], Runs=rows)).values == VALUES


def test_merged_cells_apply_to_each_of_their_rows():
    book = openpyxl.Workbook()
    for row in [["Losses"], ["site", "a", "b"], ["x", 1, 2], [None, None, 3], ["y", 4]]:
        book.active.append(row)
    for cells in ("A1:C1", "A3:A4", "B3:B4", "B5:C5"):
        book.active.merge_cells(cells)
    book.save(content := io.BytesIO())
    result = read_contents(content.getvalue())
    assert (result.values, result.labels) == ([[1, 2], [1, 3], [4, 4]], {"site": list("xxy")})


def test_merged_cells_in_ods():
    def format_cell(text, extra=""):
        return (
            f'<table:table-cell office:value-type="string" {extra}><text:p>{text}</text:p>'
            "</table:table-cell>"
        )

    rows = [
        format_cell("site") + format_cell("a"),
        format_cell("x", 'table:number-rows-spanned="2"') + format_cell(1),
        "<table:covered-table-cell/>" + format_cell(2),
    ]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    table = f'<table:table table:name="Runs">{body}</table:table>'.encode()
    with (
        zipfile.ZipFile(CASES / "stores" / "losses.ods") as source,
        zipfile.ZipFile(content := io.BytesIO(), "w") as archive,
    ):
        for name in source.namelist():
            archive.writestr(
                name, re.sub(b"<table:table .*</table:table>", table, source.read(name))
            )
    assert read_contents(content.getvalue()).labels == {"site": ["x", "x"]}


def test_the_cell_limit_counts_the_bounding_box(monkeypatch):
    content = make_workbook(Runs=TABLE)
    far = replace_in_sheet(content, b'r="C3"', b'r="XFD1048576"')
    assert "limit of 10,000,000 cells" in read_contents(far).error
    styled = replace_in_sheet(
        content, b"</row></sheetData>", b'<c r="XFD3" s="0"/></row></sheetData>'
    )
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 9)
    assert read_contents(styled).values == VALUES
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 8)
    assert "limit of 8 cells" in read_contents(content).error


def test_choosing_the_sheet():
    result = read_contents(make_workbook(Notes=[["Spring"]], Runs=TABLE, Old=TABLE, hidden=["Old"]))
    assert result.values == VALUES and "--sheet" in join_messages(result)
    both = make_workbook(Train=TABLE[:2], Test=TABLE)
    assert "Train, Test. Choose one, as in --sheet Train" in read_contents(both).error
    assert read_contents(both, sheet="test").values == VALUES
    assert "It has Train, Test" in read_contents(both, sheet="Val").error
    for sheet_name in (None, "Train,Test", "T*"):
        assert "Sheets are never joined" in read_contents(both, sheet=sheet_name).error
    assert "--sheet does not apply" in read_contents("a,b\n1,2\n", sheet="Test").error


@pytest.mark.parametrize("name", ["losses.xls", "losses.ods"])
def test_other_kinds_of_workbook(name):
    assert get_expert_values(read_paths(CASES / "stores" / name))["large"] == [0.75, 0.25, 0.125]


def test_a_missing_extra_gives_its_command(tmp_path):
    (tmp_path / "f.xlsx").write_bytes(make_workbook(Runs=TABLE))
    (tmp_path / "python_calamine.py").write_text("raise ImportError")
    result = run_recexp(
        "merge", "f.xlsx", cwd=tmp_path, status=1, env=os.environ | {"PYTHONPATH": "."}
    )
    assert "pip install python-calamine" in result.stderr


def test_another_zip_archive_is_named():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("log.csv", "a,b\n1,2\n")
    assert "zip archive" in read_contents(content.getvalue()).error


def test_a_damaged_workbook_gives_an_error_or_the_table():
    results = [
        read_contents(content) for content in generate_corruptions(make_workbook(Runs=TABLE), 200)
    ]
    assert all(result.error or result.values == VALUES for result in results)
    assert sum("damaged" in result.error for result in results) > 20
