"""Reads Excel workbooks.

calamine reads the values. It lays a sheet out as a full rectangle, and gives a blank for an error
or for a formula that was never calculated, so the sheet's XML is surveyed first for all three.
"""

from __future__ import annotations

import datetime
import io
import math
import posixpath
import zipfile
from dataclasses import dataclass, field, replace
from typing import IO, Any
from xml.parsers import expat

from carepath import limits
from carepath.errors import InputError, listing, suggestion
from carepath.study.tables.grid import Cell, Grid, GridBuilder
from carepath.study.tables.labels import likeness
from carepath.study.tables.numerals import UNCALCULATED
from carepath.study.tables.options import setting

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_BATCH_CELLS = 2**16


def is_workbook(data: bytes) -> bool:
    """Judged by content, since files are often saved under the wrong extension."""
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_workbook(data: bytes, name: str, sheet: str | None) -> tuple[Grid, ...]:
    """The sheet that is named, or else every visible worksheet that holds something."""
    try:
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

    package = _Package(data, name) if data.startswith(_ZIP) else None
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    worksheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if sheet is None:
        titles = [each.name for each in worksheets if each.visible == SheetVisibleEnum.Visible]
    else:
        titles = [_named(sheet, [each.name for each in worksheets], name)]
    grids, cells = [], 0
    for title in titles:
        place = f"{name}, sheet '{title}'"
        survey = package.survey(title) if package else _Survey()
        limits.SHEET_CELLS.check(survey.area, f"{place}, out to its last cell,")
        cells += survey.area
        limits.SHEET_CELLS.check(cells, f"{name}, without {setting('sheet')} to choose a sheet,")
        grids.append(replace(_grid(book.get_sheet_by_name(title), place, survey), sheet=title))
    return tuple(grid for grid in grids if len(grid))


def _named(sheet: str, titles: list[str], name: str) -> str:
    alike = [title for title in titles if likeness(title) == likeness(sheet)]
    if sheet in titles or len(alike) == 1:
        return sheet if sheet in titles else alike[0]
    hint = suggestion(sheet, titles)
    if hint.startswith("Did"):
        hint += f" Its sheets are {listing(titles)}."
    raise InputError(f"{name} has no sheet '{sheet}'. {hint}")


def _grid(sheet: Any, name: str, survey: _Survey) -> Grid:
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
    rows: list[list[Cell]], top: int, left: int, survey: _Survey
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


@dataclass
class _Survey:
    """The extent of the values in a worksheet, and the cells that show an error or no value."""

    top: int = 2**40
    left: int = 2**40
    bottom: int = -1
    right: int = -1
    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    _row: int = -1
    _column: int = -1
    _type: str = ""
    _in_value: bool = False

    @property
    def area(self) -> int:
        return max(0, self.bottom - self.top + 1) * max(0, self.right - self.left + 1)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._in_value = tag == "v"
        if tag == "c":
            self._move_to(attributes.get("r"))
            self._type = attributes.get("t", "")
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag in ("v", "is", "f"):
            self.top, self.bottom = min(self.top, self._row), max(self.bottom, self._row)
            self.left, self.right = min(self.left, self._column), max(self.right, self._column)
            if tag == "f" and self._type not in ("str", "inlineStr"):
                self.faults[self._row, self._column] = UNCALCULATED

    def text(self, text: str) -> None:
        if self._in_value and text.strip():
            if self._type == "e":
                self.faults[self._row, self._column] = text.strip()
            elif self.faults:
                self.faults.pop((self._row, self._column), None)

    def _move_to(self, reference: str | None) -> None:
        if reference is None:
            self._column += 1
            return
        letters = reference.rstrip("0123456789")
        if not (letters.isalpha() and len(letters) <= 3):
            raise ValueError(f"{reference} is not a cell")
        column = 0
        for letter in letters.upper():
            column = 26 * column + ord(letter) - ord("A") + 1
        self._row, self._column = int(reference[len(letters) :]) - 1, column - 1


class _Package:
    """The parts of an .xlsx file."""

    def __init__(self, data: bytes, name: str) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        parts = self._archive.infolist()
        limits.WORKBOOK_BYTES.check(sum(part.file_size for part in parts), name)
        self._parts = {part.filename.replace("\\", "/").lower(): part for part in parts}
        if "xl/workbook.xml" not in self._parts:
            raise InputError(f"{name} is not an .xlsx workbook. Save it as .xlsx or as CSV.")
        # The sizes above are only what the archive claims; the checksums hold it to them.
        if self._archive.testzip() is not None:
            raise zipfile.BadZipFile(name)
        targets = {
            link["Id"]: link["Target"]
            for link in self._elements("xl/_rels/workbook.xml.rels", "Relationship")
        }
        self._sheets = {
            sheet["name"]: posixpath.normpath(posixpath.join("/xl", targets[sheet["id"]]))[1:]
            for sheet in self._elements("xl/workbook.xml", "sheet")
            if sheet.get("id") in targets
        }

    def survey(self, title: str) -> _Survey:
        survey, parser = _Survey(), _parser()
        parser.StartElementHandler, parser.CharacterDataHandler = survey.start, survey.text
        with self._open(self._sheets[title]) as part:
            parser.ParseFile(part)
        return survey

    def _open(self, part: str) -> IO[bytes]:
        return self._archive.open(self._parts[part.lower()])

    def _elements(self, part: str, wanted: str) -> list[dict[str, str]]:
        found = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if tag.rpartition(":")[2] == wanted:
                found.append({key.rpartition(":")[2]: value for key, value in attributes.items()})

        parser = _parser()
        parser.StartElementHandler = start
        with self._open(part) as stream:
            parser.ParseFile(stream)
        return found


def _parser() -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        raise ValueError("a workbook declares no entities")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.EntityDeclHandler = refuse
    return parser
