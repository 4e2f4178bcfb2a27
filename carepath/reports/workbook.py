"""results.xlsx: a summary sheet, then each table on a sheet of its own, as real numbers."""

from __future__ import annotations

import io
import math
import re
from numbers import Real
from typing import Any

from carepath import __version__
from carepath.reports.document import Report, Section, Table
from carepath.reports.formats import NUMBER, Format

_SHEET_ROWS = 1_000_000
_SHEET_COLUMNS = 16_000
_CELL_CHARACTERS = 32_767
_NAME_CHARACTERS = 31
_HEADER_ROW = 2
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\'\x00-\x1f]")


def workbook_bytes(report: Report) -> bytes:
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        _Writer(book).write(report)
    return buffer.getvalue()


class _Writer:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._styles: dict[tuple[tuple[str, object], ...], Any] = {}
        self._names = {"history"}  # Excel keeps this name for itself.
        self._summary = self._sheet("Summary")
        self._summary.set_column(0, 0, 44)
        self._summary.set_column(1, 1, 90)
        self._line = 0

    def write(self, report: Report) -> None:
        self._heading(report.title)
        self._entry("Written by", f"carepath {__version__}")
        for note in report.notes:
            self._entry("Note", note)
        for name, section in report.sections.items():
            self._section(name, section)
        self._heading("Inputs")
        for table in report.inputs:
            self._table(table.key, table)
        for name, digest in report.files.items():
            self._entry(name, f"SHA-256 {digest}")

    def _section(self, name: str, section: Section) -> None:
        self._heading(section.title)
        self._entry("Finding", section.summary)
        for headline in section.headlines:
            label = f"{headline.label} ({headline.unit})" if headline.unit else headline.label
            self._entry(label, headline.value, headline.format)
        for note in section.notes:
            self._entry("Note", note)
        for topic, convention in section.conventions.items():
            self._entry(topic, convention)
        for key, table in section.tables.items():
            room = max(_NAME_CHARACTERS - len(key) - 1, 10)
            self._table(f"{name[:room]} {key}", table)

    def _heading(self, text: str) -> None:
        self._line += bool(self._line)
        self._cell(self._summary, self._line, 0, text, bold=True, font_size=13)
        self._line += 1

    def _entry(self, label: str, value: object, form: Format = NUMBER) -> None:
        for column, cell in enumerate((label, value)):
            look = {"text_wrap": True, "valign": "top", "align": "left"}
            self._cell(self._summary, self._line, column, cell, form, **look)
        self._line += 1

    def _table(self, name: str, table: Table) -> None:
        columns = table.columns()
        described = list(zip(table.titles, table.fitted_formats(columns), columns, strict=True))
        # A table too large for one sheet goes on over several.
        for top in range(0, max(len(table.frame), 1), _SHEET_ROWS):
            for left in range(0, len(columns), _SHEET_COLUMNS):
                sheet = self._sheet(name)
                self._cell(sheet, 0, 0, table.caption, bold=True, font_size=13)
                self._cell(sheet, 1, 0, table.note, italic=True)
                sheet.freeze_panes(_HEADER_ROW + 1, 0)
                for at, (title, form, cells) in enumerate(described[left : left + _SHEET_COLUMNS]):
                    self._column(sheet, at, title, form, cells[top : top + _SHEET_ROWS])
                self._entry(table.caption, None)
                self._summary.write_url(
                    self._line - 1, 1, f"internal:'{sheet.name}'!A1", string=f"Sheet {sheet.name}"
                )

    def _column(self, sheet: Any, at: int, title: str, form: Format, cells: list[object]) -> None:
        widest = max((len(form.text(cell)) for cell in cells[:200]), default=0)
        sheet.set_column(at, at, min(max(widest, min(len(title), 22), 8) + 3, 60))
        self._cell(sheet, _HEADER_ROW, at, title, bold=True, bottom=1, text_wrap=True)
        for row, cell in enumerate(cells, _HEADER_ROW + 1):
            self._cell(sheet, row, at, cell, form)

    def _cell(
        self, sheet: Any, row: int, column: int, cell: object, form: Format = NUMBER, **look: object
    ) -> None:
        if cell is None or (isinstance(cell, float) and math.isnan(cell)):
            return
        if isinstance(cell, Real) and not isinstance(cell, bool) and math.isfinite(cell):
            form = form.suiting([cell])
            # A number too small for its column's decimals would look like zero.
            scaled = float(cell) * (100 if form.percent else 1)
            hidden = scaled != 0 and round(scaled, form.decimals or 0) == 0
            pattern = "0.0E+00" if hidden else form.for_excel()
            sheet.write_number(row, column, float(cell), self._style(num_format=pattern, **look))
            return
        text = form.text(cell)[:_CELL_CHARACTERS]
        if text.startswith("<r>"):
            text = "\u200b" + text  # XlsxWriter would pass this through as raw XML.
        # The quote prefix keeps "=1+1" text even after someone edits the cell.
        formula_like = text.lstrip().startswith(("=", "+", "-", "@"))
        sheet.write_string(row, column, text, self._style(quote_prefix=formula_like, **look))

    def _style(self, **look: object) -> Any:
        key = tuple(look.items())
        if key not in self._styles:
            self._styles[key] = self._book.add_format(look)
        return self._styles[key]

    def _sheet(self, wanted: str) -> Any:
        base = " ".join(_NOT_IN_NAMES.sub(" ", wanted).split()) or "Table"
        name, copy = _cut(base, _NAME_CHARACTERS), 1
        while name.casefold() in self._names:
            copy += 1
            name = f"{_cut(base, _NAME_CHARACTERS - len(str(copy)) - 1)} {copy}"
        self._names.add(name.casefold())
        return self._book.add_worksheet(name)


def _cut(name: str, length: int) -> str:
    """Excel counts the length of a name in UTF-16 units."""
    return name.encode("utf-16-le")[: 2 * length].decode("utf-16-le", "ignore").strip()
