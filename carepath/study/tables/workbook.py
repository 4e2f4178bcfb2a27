"""Reads the cells of Excel workbooks, with calamine."""

from __future__ import annotations

import datetime
import io
import math
from dataclasses import replace
from typing import Any

from carepath import limits, progress
from carepath.errors import InputError, listing, suggestion
from carepath.study.tables.grid import Cell, Grid, GridBuilder
from carepath.study.tables.labels import likeness
from carepath.study.tables.options import setting
from carepath.study.tables.survey import Package, Survey

_ZIP = b"PK\x03\x04"
_BATCH_CELLS = 2**16


def read_workbook(data: bytes, name: str, sheet: str | None) -> tuple[Grid, ...]:
    """The sheet that is named, or else every visible worksheet that holds something."""
    try:
        with progress.task(f"Reading {name}"):
            return _read(data, name, sheet)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic inside calamine is not an Exception.
        if "password" in f"{type(error).__name__} {error}".lower():
            raise InputError(f"{name} has a password. Save a copy without one.") from None
        raise InputError(
            f"{name} is damaged, or is not an Excel workbook. Open it and save it again as .xlsx."
        ) from error


def _read(data: bytes, name: str, sheet: str | None) -> tuple[Grid, ...]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    package = Package(data, name) if data.startswith(_ZIP) else None
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    worksheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if sheet is None:
        titles = [each.name for each in worksheets if each.visible == SheetVisibleEnum.Visible]
    else:
        titles = [_named(sheet, [each.name for each in worksheets], name)]
    grids, cells = [], 0
    for title in titles:
        place = f"{name}, sheet '{title}'"
        survey = package.survey(title) if package else Survey()
        limits.SHEET_CELLS.check(survey.area, f"{place}, out to its last cell,")
        limits.WORKBOOK_BYTES.check(survey.shared_characters, f"The text in {place}")
        cells += survey.area
        limits.SHEET_CELLS.check(cells, f"{name}, without {setting('sheet')} to choose a sheet,")
        grids.append(replace(_grid(book.get_sheet_by_name(title), place, survey), sheet=title))
    note = f"{name}: in the old .xls format, a cell that shows an error reads as empty."
    notes = () if package else (note,)
    return tuple(replace(grid, notes=grid.notes + notes) for grid in grids if len(grid))


def _named(sheet: str, titles: list[str], name: str) -> str:
    alike = [title for title in titles if likeness(title) == likeness(sheet)]
    if sheet in titles or len(alike) == 1:
        return sheet if sheet in titles else alike[0]
    hint = suggestion(sheet, titles)
    if hint.startswith("Did"):
        hint += f" Its sheets are {listing(titles)}."
    raise InputError(f"{name} has no sheet '{sheet}'. {hint}")


def _grid(sheet: Any, name: str, survey: Survey) -> Grid:
    top, left = sheet.start or (0, 0)
    rows: list[list[Cell]] = sheet.to_python()
    if survey.faults:
        rows, top, left = _with_faults(rows, top, left, survey)
    merged = _fill_merged(rows, top, left, sheet.merged_cell_ranges or [])
    builder = GridBuilder()
    batch = 1 + _BATCH_CELLS // (len(rows[0]) if rows else 1)
    for start in range(0, len(rows), batch):
        plain = [
            [cell if type(cell) is str else _plain(cell) for cell in row]
            for row in rows[start : start + batch]
        ]
        builder.add_rows(plain, range(top + start + 1, top + start + len(plain) + 1))
    note = f"{name}: cells merged down a column were read as repeating on each of their rows."
    return replace(builder.grid(name, "workbook"), first_column=left, notes=(note,) * merged)


def _plain(cell: object) -> Cell:
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, int | float):
        return float(cell) if math.isfinite(cell) else "#NUM!"
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return str(cell)


def _with_faults(
    rows: list[list[Cell]], top: int, left: int, survey: Survey
) -> tuple[list[list[Cell]], int, int]:
    """Write in the cells that calamine left blank, some of which may lie outside its range."""
    width = survey.right - survey.left + 1
    whole: list[list[Cell]] = [[""] * width for _ in range(survey.bottom - survey.top + 1)]
    for row, cells in enumerate(rows, top - survey.top):
        whole[row][left - survey.left : left - survey.left + len(cells)] = cells
    for (row, column), fault in survey.faults.items():
        whole[row - survey.top][column - survey.left] = fault
    return whole, survey.top, survey.left


def _fill_merged(
    rows: list[list[Cell]],
    top: int,
    left: int,
    ranges: list[tuple[tuple[int, int], tuple[int, int]]],
) -> bool:
    """Repeat each value that is merged down one column. Says whether there were any."""
    filled, done_to = False, dict[int, int]()
    for (first, column), (last, last_column) in sorted(ranges):
        inside = top <= first < top + len(rows) and 0 <= column - left < len(rows[0])
        if inside and column == last_column and first > done_to.get(column, -1):
            done_to[column] = last
            for row in rows[first - top + 1 : max(0, last - top + 1)]:
                if row[column - left] == "":
                    row[column - left] = rows[first - top][column - left]
                    filled = True
    return filled
