"""Tells the rows of data from what surrounds them: titles, totals, notes and comments.

A row is left out only on positive evidence, and always with a note. A row in doubt stays in,
where its empty or unreadable cells are reported as errors.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from carepath.errors import InputError
from carepath.study.tables.grid import BLANK, MOST_PROBLEMS, Cell, Grid, Indices, as_text, capped
from carepath.study.tables.headers import header_key
from carepath.study.tables.labels import likeness
from carepath.study.tables.numerals import numeral, read_numbers, spreadsheet_fault
from carepath.study.tables.values import DASHES, convention_of

_LONGEST_FOOT = 60
_TOTAL = re.compile(
    r"(?:grand|row|column|overall)?(?:totals?|sum)|(?:gesamt)?summe|gesamt|totaal|totale|totalt|"
    r"totaux|somme|suma|soma|razem|итого|всего|合计|合計|总计|總計|합계|σ|"
    r"checksum|sumof(?:row|column)s?"
)
_NOTE_HEADING = re.compile(
    r"(?:foot)?notes?|sources?|comments?|remarks?|references?|abbreviations?|key|legend|nb|"
    r"description|quelle|fuente|fonte"
)
# Unlike those above, these could also head a column of data or start the name of a state.
_SIGNATURE = re.compile(r"(?:prepared|compiled|checked)by|authors?|date|(?:last)?updated|version")
_LOOSE_TOTAL = re.compile(r"(?:totals?|sum|all|overall)\b", re.IGNORECASE)
_NOTE_SIGN = re.compile(r"[*†‡§©¹²³]|#(?!\d)|//|```|\[\w\] |\(\w\) |\(\d+ rows?\b")
_UNIT = re.compile(r"[(\[].*[)\]]|%|[-–—]+")


@dataclass(frozen=True)
class Body:
    """The rows that hold data, and notes on those that were left out."""

    rows: Indices
    notes: list[str]


def is_total(cell: Cell) -> bool:
    return bool(_TOTAL.fullmatch(header_key(cell)))


def is_note_heading(cell: Cell) -> bool:
    return bool(_NOTE_HEADING.fullmatch(header_key(cell)))


def find_body(grid: Grid, header: int, needed: Sequence[int], decimal: str | None) -> Body:
    """The data below `header`. A whole row of data has a value in each column of `needed`."""
    rows = np.arange(header + 1, len(grid))
    if grid.kind == "inline":
        return Body(rows, [])
    notes = [grid.skipped(range(header), "what is above the header")] if header else []
    asides = {
        "comments": _comments(grid, rows, needed),
        "repeats of the header": _repeats_of(grid, header, rows),
        "what is beside the table": _beside(grid, header, rows, needed),
    }
    for reason, aside in asides.items():
        if aside:
            notes.append(grid.skipped(aside, reason))
            rows = rows[~np.isin(rows, aside)]
    foot = _Foot(grid, header, rows, sorted(needed), decimal)
    end = foot.start()
    totals = [row for row in rows[end:].tolist() if foot.is_totals(row)]
    below = [row for row in rows[end:].tolist() if row not in totals]
    if totals:
        notes.append(grid.skipped(totals, "a row of totals"))
    if below:
        notes.append(grid.skipped(below, "notes below the table"))
    rows = rows[:end]
    if end and is_total(_filled(grid, int(rows[-1]))[0]):
        notes.append(
            f"{grid.place(int(rows[-1]))}: {grid.excerpt(int(rows[-1]))} was read as data, "
            "since it is not the sum of the rows above. Delete it if it is a row of totals."
        )
    _refuse_units_row(grid, rows, needed)
    return Body(rows, notes)


def refuse_long_rows(grid: Grid, rows: Indices, header: list[Cell], last_used: int) -> None:
    """In text, a row longer than its header has had a cell cut in two, which shifts the rest."""
    if grid.kind == "workbook":
        return
    named = max(at for at, cell in enumerate(header) if cell != "") + 1
    long = rows[grid.lengths[rows] > len(header)]
    if not len(long):
        return
    filled_so_far = np.concatenate([[0], np.cumsum(grid.codes != BLANK)])
    starts = grid.starts[long]
    spills = filled_so_far[starts + grid.lengths[long]] > filled_so_far[starts + named]
    if last_used < named - 1:
        # The overflow may have landed in a last column that is usually empty.
        spills |= grid.lengths[long] > np.median(grid.lengths[rows])
    remedy = "Remove the extra cells, or give their columns headings."
    if grid.delimiter == "," or grid.kind == "inline":
        remedy = 'If a number or a name has a comma in it, put it in quotes, as in "1,200".'
    problems = [
        f"{grid.place(row)}: the row has {grid.lengths[row]} cells, but the header has "
        f"{len(header)}: {grid.excerpt(row)}. {remedy}"
        for row in long[spills][:MOST_PROBLEMS].tolist()
    ]
    if problems:
        raise InputError(*capped(problems, int(spills.sum())))


def _filled(grid: Grid, row: int) -> list[Cell]:
    return [cell for cell in grid.row(row) if cell != ""]


def _comments(grid: Grid, rows: Indices, needed: Sequence[int]) -> list[int]:
    """Lines of text that start with "# " and have no other cell."""
    if grid.kind != "text" or len(needed) < 2:
        return []
    lone = rows[grid.lengths[rows] == 1]
    texts = grid.values[grid.codes_at(lone, 0)]
    return [int(row) for row, text in zip(lone, texts, strict=True) if text.startswith("# ")]


def _beside(grid: Grid, header: int, rows: Indices, needed: Sequence[int]) -> list[int]:
    """Rows of a worksheet whose only cells lie to the right, beyond an empty column."""
    if grid.kind != "workbook" or not needed:
        return []
    cells = grid.row(header)
    gap = next((at for at in range(max(needed), len(cells)) if cells[at] == ""), None)
    if gap is None:
        return []
    for column in range(gap + 1):
        rows = rows[grid.codes_at(rows, column) == BLANK]
    return [int(row) for row in rows]


def _repeats_of(grid: Grid, header: int, rows: Indices) -> list[int]:
    """Copies of the header, as where two exports were joined."""
    cells = grid.row(header)
    if grid.filled[header] < 2 or all(cell == "" or numeral(cell) for cell in cells[1:]):
        return []
    rows = rows[grid.filled[rows] == grid.filled[header]]
    for column, cell in enumerate(cells):
        if not len(rows):
            break
        rows = rows[grid.values[grid.codes_at(rows, column)] == cell]
    for row in rows[grid.lines[rows] - grid.lines[rows - 1] > 1][:1]:
        raise InputError(
            f"{grid.place(int(row))}: a second table with the same header starts here. Move it "
            "elsewhere or, to join the two, delete its header."
        )
    return [int(row) for row in rows]


def _refuse_units_row(grid: Grid, rows: Indices, needed: Sequence[int]) -> None:
    if len(rows) < 2:
        return
    first, second = (_filled(grid, int(row)) for row in rows[:2])
    if any(map(numeral, first)) or not any(map(numeral, second)):
        return
    empty = [grid.codes_at(rows[:2], column) == BLANK for column in needed]
    if all(_UNIT.fullmatch(str(cell)) for cell in first) or (
        empty and empty[0][0] and not empty[0][1]
    ):
        raise InputError(
            f"{grid.place(int(rows[0]))}: {grid.excerpt(int(rows[0]))} looks like a row of units "
            "or a second row of headings. Delete it or, if it is data, fill it in."
        )


@dataclass(frozen=True)
class _Foot:
    """Judges the last rows of a table."""

    grid: Grid
    header: int
    rows: Indices
    needed: list[int]
    decimal: str | None

    def start(self) -> int:
        """How many rows come before the first total or note that no data follows."""
        end = self._start_of_headed_notes()
        for at in range(end - 1, max(0, len(self.rows) - _LONGEST_FOOT), -1):
            row = int(self.rows[at])
            if self.is_totals(row):
                end = at
            elif self._may_be_data(row):
                break
            elif self._reads_as_note(row):
                end = at
        return end

    def _start_of_headed_notes(self) -> int:
        """Below a blank row and a heading such as "Notes", even rows with numbers are notes."""
        start = len(self.rows)
        for at in range(len(self.rows) - 1, max(0, len(self.rows) - _LONGEST_FOOT), -1):
            row = int(self.rows[at])
            if not self._gaps(row):
                break
            first, *_ = cells = _filled(self.grid, row)
            words = [cell for cell in cells if not numeral(cell)]
            if not words or any(self._is_known(word, row) for word in words):
                break
            headed = is_note_heading(first) or _SIGNATURE.fullmatch(header_key(first))
            if headed and self._follows_gap(row):
                start = at
        return start

    def is_totals(self, row: int) -> bool:
        first, *rest = cells = _filled(self.grid, row)
        figures = [cell for cell in rest if cell not in DASHES and not is_total(cell)]
        if self._is_loose_total(row):
            return True
        if is_total(first):
            if not all(numeral(cell) or spreadsheet_fault(str(cell)) for cell in figures):
                return False
            if self._is_known(first, row):
                return False
            return self._gaps(row) > 0 or len(figures) < len(rest) or any(self._sums_match(row))
        unnamed = bool(self.needed) and self._is_blank(row, self.needed[0])
        if unnamed and row > self.rows[1] and all(map(numeral, cells)):
            return all(self._sums_match(row)) and not set(cells) <= {0.0, "0"}
        return False

    def _is_loose_total(self, row: int) -> bool:
        """A row such as "Total cost" or "All", which no data row is like and whose sums agree."""
        cells = _filled(self.grid, row)
        words = [as_text(cell) for cell in cells if cell not in DASHES and not numeral(cell)]
        if not 0 < len(words) < len(cells) or not all(map(_LOOSE_TOTAL.match, words)):
            return False
        if row <= self.rows[1] or any(self._is_known(word, row) for word in words):
            return False
        matches = self._sums_match(row)
        return (self._gaps(row) > 0 or len(words) > 1) and bool(matches) and all(matches)

    def _may_be_data(self, row: int) -> bool:
        first, *rest = _filled(self.grid, row)
        text = as_text(first)
        if self._is_labelled_note(text):
            return self._is_known(first, row)
        if numeral(first) or any(map(numeral, rest)) or spreadsheet_fault(text):
            return True
        if not self._gaps(row) and not self._is_cut_sentence(row):
            return True
        # A row typed with the wrong delimiter arrives as one cell.
        words = re.split(r"[\s,;|]+", text)
        ends_in_number = len(words) > 1 and numeral(words[-1])
        if ends_in_number and self._is_known(words[0], row):
            return True
        if ends_in_number and len(words) == len(self.needed) and numeral(words[-2]):
            return True
        return any(self._is_known(cell, row) for cell in (first, *rest[:3]))

    def _reads_as_note(self, row: int) -> bool:
        text = " ".join(map(as_text, _filled(self.grid, row)))
        if self._is_labelled_note(text) or is_note_heading(text) or _NOTE_SIGN.match(text):
            return True
        if self.grid.filled[row] > 1 and not self._is_cut_sentence(row):
            return False
        words = len(text.split())
        is_sentence = words > 6 or (words > 2 and text.endswith(".")) or text.endswith("。")
        # With one or two columns, a lone name is too like a row whose number was left out.
        longest_name = 1 if len(self.needed) > 2 else 3
        if len(self.needed) > 3 and words > 2 and not numeral(text.split()[-1]):
            return True
        return is_sentence or (self._follows_gap(row) and words > longest_name)

    def _is_cut_sentence(self, row: int) -> bool:
        """Prose that its own commas have cut into cells."""
        cells = [as_text(cell) for cell in _filled(self.grid, row)]
        spaces = sum(cell.count(" ") for cell in cells)
        closed = cells[-1].endswith(".") or bool(_NOTE_SIGN.match(cells[0]))
        set_apart = self._follows_gap(row) and self._gaps(row) > 1
        return self.grid.delimiter == "," and spaces > 2 and (closed or set_apart)

    def _follows_gap(self, row: int) -> bool:
        return bool(self.grid.lines[row] - self.grid.lines[row - 1] > 1)

    @staticmethod
    def _is_labelled_note(text: str) -> bool:
        label, colon, _ = text.partition(":")
        return bool(colon) and is_note_heading(label)

    def _is_blank(self, row: int, column: int) -> bool:
        return bool(self.grid.codes_at(np.array([row]), column)[0] == BLANK)

    def _gaps(self, row: int) -> int:
        columns = np.array(self.needed, dtype=np.intp)
        return int((self.grid.codes_at(np.full(len(columns), row), columns) == BLANK).sum())

    def _is_known(self, cell: Cell, row: int) -> bool:
        """Whether an earlier row has the same value in a column that is read."""
        return self._first_rows.get(likeness(cell), row) < row

    @cached_property
    def _first_rows(self) -> dict[str, int]:
        # The headings of a grid are its states.
        first = {
            likeness(cell): self.header
            for cell in self.grid.row(self.header)
            if not is_total(cell) and not is_note_heading(cell)
        }
        for column in self.needed[:8]:
            cells = self.grid.column(self.rows, column)
            rows = self.rows[cells.first_positions()].tolist()
            # The latest values are the likeliest to recur, and a column of numbers can be long.
            for value, row in zip(cells.values[-20_000:], rows[-20_000:], strict=True):
                key = likeness(value)
                first[key] = min(row, first.get(key, row))
        return first

    def _sums_match(self, row: int) -> list[bool]:
        """For each number in the row, whether it is the sum of those above, as rounded."""
        rows, matches = self.rows[self.rows <= row], []
        for column, cell in enumerate(self.grid.row(row)[:50]):
            if numeral(cell):
                cells = self.grid.column(rows, column)
                numbers = read_numbers(cells, convention_of(self.grid, self.decimal)).values
                *_, total = column_numbers = numbers[cells.codes]
                with np.errstate(over="ignore", invalid="ignore"):
                    above = np.nansum(column_numbers[:-1])
                    matches.append(bool(np.isclose(above, total, rtol=2e-3, atol=0)))
        return matches
