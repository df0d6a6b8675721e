import datetime

import openpyxl
import pytest
from numpy.testing import assert_array_equal


def save(files, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(files.folder / "a.xlsx")


def test_a_labelled_table_away_from_the_corner(files):
    rows = [
        [],
        [None, "Title"],
        [None, None, "a", "b"],
        [None, "a", 0.1, "2"],
        [None, "b", 3, 1e-9],
    ]
    save(files, Notes=[["words"]], Data=rows)
    assert_array_equal(files.matrix("a.xlsx"), [[0.1, 2], [3, 1e-9]])


def test_choosing_a_sheet(files):
    save(files, A=[[1, 2]], B=[[3, 4]])
    assert "'A', 'B'. Pick one with --sheet" in files.refusal("a.xlsx")
    assert_array_equal(files.matrix("a.xlsx", sheet="B"), [[3, 4]])
    assert_array_equal(files.matrix("a.xlsx", sheet=2), [[1, 2]])


def test_edges_on_a_sheet(files):
    save(files, A=[[1, 2], [2, 3]])
    assert files.matrix("a.xlsx", kind="edges").shape == (3, 3)


@pytest.mark.parametrize("value", [None, "#DIV/0!", True, datetime.date(2024, 5, 1), "=A1"])
def test_a_cell_that_is_no_number_is_named(files, value):
    save(files, A=[[None, 1, 2, 3], [None, 4, value, 6]])
    assert "cell C2" in files.refusal("a.xlsx")


def test_an_old_workbook(files):
    assert "Save it as plain .xlsx" in files.refusal("a.xls", b"\xd0\xcf\x11\xe0" + bytes(99))
