import io

import openpyxl
import pandas as pd

from carepath.reports import workbook
from carepath.reports.document import Report, Section, Table
from carepath.reports.formats import MONEY, PERCENT


def opened(sections):
    return openpyxl.load_workbook(io.BytesIO(workbook.workbook_bytes(Report("Title", sections))))


def test_numbers_are_numbers_with_formats():
    frame = pd.DataFrame({"cost": [1234.56789], "share": [0.125]})
    table = Table("t", "Caption", frame, {"cost": MONEY, "share": PERCENT})
    cells = opened({"one": Section("", [table])})["one t"][4]
    found = [(cell.value, cell.number_format) for cell in cells]
    assert found == [(1234.56789, "#,##0.00"), (0.125, "#,##0.0%")]


def test_text_is_never_a_formula_or_a_link():
    labels = ["=1+1", "+1", "-1", "@A1", "{=1}", "https://example.org", "01"]
    table = Table("t", "=2+2", pd.DataFrame({"=name": labels}))
    book = opened({"one": Section("=3+3", [table])})
    assert [row[0].value for row in book["one t"][4:10]] == labels
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert not any(cell.hyperlink for row in book["one t"] for cell in row)


def test_any_name_makes_a_distinct_valid_sheet():
    section = Section("", [Table("t", "Caption", pd.DataFrame({"x": [1]}))])
    names = ["a/b", "a:b", "A?B", "'", "x" * 50, "x" * 51, "😀" * 40]
    titles = opened(dict.fromkeys(names, section)).sheetnames
    assert len({title.casefold() for title in titles}) == len(names) + 1
    assert max(len(title.encode("utf-16-le")) for title in titles) <= 2 * 31


def test_a_table_longer_than_a_sheet_goes_on(monkeypatch):
    monkeypatch.setattr(workbook, "_SHEET_ROWS", 3)
    book = opened({"one": Section("", [Table("t", "Caption", pd.DataFrame({"x": range(7)}))])})
    rows = [row for sheet in book.worksheets[1:] for row in sheet.iter_rows(min_row=4)]
    assert [row[0].value for row in rows] == list(range(7))
