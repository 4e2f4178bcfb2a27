"""A small made-up decision table, and ways to save and read it."""

import io
import zipfile

import openpyxl

from carepath.study.tables import TableOptions, read_sheet

COLUMNS = ("state", "action", "next_state", "probability", "cost")
ROWS = [
    ["well", "wait", "well", 0.75, 0],
    ["well", "wait", "ill", 0.25, 1200.5],
    ["ill", "café", "well", 0.5, 1300],
    ["ill", "café", "ill", 0.5, 25],
]


def csv_text(rows=ROWS, header=COLUMNS, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header, *rows])


CLEAN = csv_text()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def with_part_changed(data, part, change):
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return stream.getvalue()


def sheet_of(folder, content, **options):
    """Save text, bytes or a workbook, and read it back."""
    if isinstance(content, openpyxl.Workbook):
        content = saved(content)
    data = content.encode() if isinstance(content, str) else content
    path = folder / ("t.xlsx" if data.startswith(b"PK") else "t.csv")
    path.write_bytes(data)
    return read_sheet(path, TableOptions(**options))


def decisions(sheet):
    """The rows of a decision table, and the notes from reading it."""
    table = sheet.table(COLUMNS)
    state, next_state = table.labels("state", "next_state")
    (action,) = table.labels("action")
    columns = state, action, next_state, table.numbers("probability"), table.numbers("cost")
    return [list(row) for row in zip(*columns, strict=True)], "\n".join(table.notes)


def column_of(folder, cells, *, heading="x", delimiter=";", **options):
    """A table with these cells in its column "x"."""
    rows = [[f"row{at}", f'"{cell}"'] for at, cell in enumerate(cells)]
    text = csv_text(rows, ["name", heading], delimiter)
    return sheet_of(folder, text, **options).table(("name", "x"))
