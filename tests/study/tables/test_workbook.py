import datetime
import io

import numpy as np
import pytest
import xlsxwriter

from carepath import InputError
from carepath.study.tables import read_sheet
from tests.study.tables.files import (
    CLEAN,
    COLUMNS,
    ROWS,
    decisions,
    saved,
    sheet_of,
    with_part_changed,
    workbook,
)

TABLE = [COLUMNS, *ROWS]


def with_last_cost(write):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet("Data")
        for at, row in enumerate(TABLE):
            sheet.write_row(at, 0, row)
        write(sheet)
    return stream.getvalue()


def test_an_offset_table_with_a_title_totals_and_a_side_note(tmp_path):
    rows = [[], [None, "Drugs"], [], *([None, None, *row] for row in TABLE)]
    rows.insert(6, [None] * 8 + ["checked"])
    rows.append([None, None, "Total", None, None, "=SUM(F5:F9)", 2525.5])
    sheet = sheet_of(tmp_path, workbook(Data=rows))
    read, notes = decisions(sheet)
    assert read == ROWS
    assert all(part in notes for part in ("row 2 ('Drugs')", "row 7 ('checked')", "totals: row 10"))
    assert sheet.table(COLUMNS).place(0, "cost") == "t.xlsx, sheet 'Data', cell G5 (cost)"


def test_the_only_sheet_with_the_columns_is_used(tmp_path):
    book = workbook(About=[["Made up"]], Empty=[], Old=TABLE[:2], Data=TABLE)
    book["Old"].sheet_state = "hidden"
    assert decisions(sheet_of(tmp_path, book)) == (
        ROWS,
        "t.xlsx: read sheet 'Data'; sheets not used: 'About'.",
    )
    assert decisions(sheet_of(tmp_path, book, sheet="Old"))[0] == ROWS[:1]


def test_two_sheets_that_fit_need_the_setting(tmp_path):
    book = workbook(Base=TABLE[:2], Revised=TABLE)
    with pytest.raises(InputError, match=r"'Base', 'Revised' could each.*--sheet"):
        decisions(sheet_of(tmp_path, book))
    assert decisions(sheet_of(tmp_path, book, sheet="revised "))[0] == ROWS
    with pytest.raises(InputError, match="Did you mean 'Revised'"):
        sheet_of(tmp_path, book, sheet="Revized")
    with pytest.raises(InputError, match="none of the sheets 'Base', 'Revised' has"):
        sheet_of(tmp_path, book).table(("age", "rate"))


def test_numbers_are_labels_as_they_are_shown(tmp_path):
    book = workbook(Data=[["x"], [1.0], ["1"], ["01"], [2.5], [False], ["NA"], [12345678901]])
    (labels,) = sheet_of(tmp_path, book).table(("x",)).labels("x")
    assert list(labels) == ["1", "1", "01", "2.5", "FALSE", "NA", "12345678901"]


def test_numbers_stored_as_text_do_not_change_real_numbers(tmp_path):
    book = workbook(Data=[["x"], [1.234], ["0,5"], ["1.234"], [" 25 "]])
    assert sheet_of(tmp_path, book).table(("x",)).numbers("x").tolist() == [1.234, 0.5, 1234, 25]


def test_a_formula_gives_its_cached_value(tmp_path):
    data = with_last_cost(lambda sheet: sheet.write_formula("E5", "=5*5", None, 25))
    assert decisions(sheet_of(tmp_path, data)) == (ROWS, "")


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=5*5", "formula has no saved value"),
        ("#DIV/0!", "spreadsheet error #DIV/0!"),
        (datetime.date(2024, 3, 1), "is a date"),
        (True, "'TRUE' is not a number"),
    ],
)
def test_a_cell_without_a_number_is_never_taken_for_a_blank(tmp_path, cell, message):
    table = sheet_of(tmp_path, workbook(Data=[["x"], [1], [cell]])).table(("x",))
    with pytest.raises(InputError, match=f"cell A3 .*{message}"):
        table.numbers("x", blank=0)


def test_the_zero_that_a_script_leaves_in_a_formula_is_not_its_value(tmp_path):
    data = with_last_cost(lambda sheet: sheet.write_formula("E5", "=5*5"))
    with pytest.raises(InputError, match=r"cell E5 .*formula has no saved value"):
        decisions(sheet_of(tmp_path, data))


def test_cells_merged_down_a_column_repeat(tmp_path):
    book = workbook(Data=TABLE)
    for cells in ("A2:A3", "A4:A5", "B2:B3"):
        book["Data"].merge_cells(cells)
    rows, notes = decisions(sheet_of(tmp_path, book))
    assert rows == ROWS
    assert "merged" in notes


def test_real_dates(tmp_path):
    book = workbook(Data=[["x"], [datetime.date(2024, 2, 3)], [datetime.datetime(2024, 3, 2, 6)]])
    expected = np.array(["2024-02-03", "2024-03-02T06"], dtype="datetime64[h]")
    np.testing.assert_array_equal(sheet_of(tmp_path, book).table(("x",)).times("x"), expected)


def test_the_content_decides_and_not_the_extension(tmp_path):
    (tmp_path / "a.csv").write_bytes(saved(workbook(Data=TABLE)))
    (tmp_path / "b.xlsx").write_bytes(CLEAN.encode())
    assert decisions(read_sheet(tmp_path / "a.csv")) == decisions(read_sheet(tmp_path / "b.xlsx"))


def test_one_long_text_repeated_in_many_cells_is_refused(tmp_path):
    data = with_last_cost(lambda sheet: sheet.write_column("A6", ["LONG"] * 600))
    data = with_part_changed(
        data, "xl/sharedStrings.xml", lambda xml: xml.replace(b"LONG", b"x" * 2**20)
    )
    with pytest.raises(InputError, match=r"The text in .* past the limit"):
        sheet_of(tmp_path, data)


def test_damaged_workbooks(tmp_path):
    whole = saved(workbook(Data=TABLE))
    cut_sheet = with_part_changed(whole, "xl/worksheets/sheet1.xml", lambda xml: xml[:-200])
    for data in (whole[:-100], cut_sheet, b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600)):
        with pytest.raises(InputError, match="is damaged"):
            sheet_of(tmp_path, data)
