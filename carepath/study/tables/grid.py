"""Raw cells and their places, whatever kind of file they came from.

Rows are stored end to end as codes into a list of values. One very long row therefore does not
widen the others, and a value that repeats down a column is interpreted once, not once a row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carepath.errors import InputError

Cell = str | float
Indices = NDArray[np.intp]
Floats = NDArray[np.float64]

MOST_PROBLEMS = 10
BLANK = 0
_PADDING = " \t\n\r\v\f\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"


@dataclass(frozen=True)
class Cells:
    """A run of cells, such as a column: cell i holds `values[codes[i]]`, and "" is a blank."""

    codes: Indices
    values: list[Cell]
    place: Callable[[int], str]

    def first_positions(self) -> Indices:
        """Where each value first appears."""
        return first_positions(self.codes, len(self.values))

    def problems(self, faults: Mapping[int, str]) -> list[str]:
        """A message for each of the first cells whose value has a fault, given by its code."""
        if not faults:
            return []
        positions = np.flatnonzero(np.isin(self.codes, list(faults)))
        messages = [
            f"{self.place(int(position))}: {faults[int(self.codes[position])]}"
            for position in positions[:MOST_PROBLEMS]
        ]
        return capped(messages, len(positions))

    def refuse(self, faults: Mapping[int, str]) -> None:
        """Raise the faults together, if there are any."""
        if faults:
            raise InputError(*self.problems(faults))


@dataclass(frozen=True)
class Grid:
    """The rows of one file or worksheet that are not blank."""

    name: str
    kind: Literal["text", "workbook", "inline"]
    values: NDArray[np.object_]
    codes: NDArray[np.int32]
    starts: Indices
    lengths: Indices
    filled: Indices
    lines: Indices
    delimiter: str | None = None
    first_column: int = 0
    sheet: str | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, row: int) -> list[Cell]:
        start = self.starts[row]
        return list(self.values[self.codes[start : start + self.lengths[row]]])

    def codes_at(self, rows: Indices, columns: Indices | int) -> NDArray[np.int32]:
        """The codes of the given cells; those past the end of their row are blank."""
        codes = self.codes.take(self.starts[rows] + columns, mode="clip")
        codes[self.lengths[rows] <= columns] = BLANK
        return codes

    def cells(self, rows: Indices, columns: Indices | int, place: Callable[[int], str]) -> Cells:
        codes, used = pd.factorize(self.codes_at(rows, columns), size_hint=1024)
        return Cells(codes, self.values[used].tolist(), place)

    def column(self, rows: Indices, column: int, heading: str | None = None) -> Cells:
        return self.cells(rows, column, lambda at: self.place(int(rows[at]), column, heading))

    def place(self, row: int, column: int | None = None, heading: str | None = None) -> str:
        """Where a row or a cell is, in the terms of the program that shows the file."""
        line = self.lines[row]
        if column is None:
            return f"{self.name}, {self.row_word} {line}"
        if self.kind == "workbook":
            cell = f"{self.name}, cell {self.column_name(column)}{line}"
            return f"{cell} ({heading})" if heading else cell
        which = f"'{heading}'" if heading else self.column_name(column)
        return f"{self.name}, line {line}, column {which}"

    def column_name(self, column: int) -> str:
        if self.kind != "workbook":
            return str(column + 1)
        letters, number = "", column + self.first_column + 1
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return letters

    @property
    def row_word(self) -> str:
        return "row" if self.kind == "workbook" else "line"

    def skipped(self, rows: Sequence[int], reason: str) -> str:
        """The note for rows that were left out."""
        quoted = [f"{self.row_word} {self.lines[row]} ({self.excerpt(row)})" for row in rows[:5]]
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"{self.name}: skipped {reason}: {', '.join(quoted)}{more}."

    def excerpt(self, row: int) -> str:
        return shown(", ".join(as_text(cell) for cell in self.row(row)[:200] if cell != ""))


class GridBuilder:
    """Collects rows in batches, so that only a batch is ever held as Python objects."""

    def __init__(self) -> None:
        self._values = [np.array([""], dtype=object)]
        self._size = 1
        self._codes = [np.empty(0, dtype=np.int32)]
        self._rows = [np.empty((3, 0), dtype=np.intp)]

    def add_rows(self, rows: Sequence[Sequence[Cell]], lines: Iterable[int]) -> None:
        lengths = np.fromiter(map(len, rows), dtype=np.intp, count=len(rows))
        seen: dict[Cell, int] = {}
        # Each cell gets the position of the first that equals it, without a loop in Python.
        twins = np.fromiter(map(seen.setdefault, chain.from_iterable(rows), count()), dtype=np.intp)
        positions = (np.cumsum(twins == np.arange(len(twins))) - 1)[twins]
        self.add(trimmed(seen), positions, lengths, np.fromiter(lines, dtype=np.intp))

    def add(
        self, distinct: Sequence[Cell], positions: Indices, lengths: Indices, lines: Indices
    ) -> None:
        """Add rows that are given end to end, as positions among trimmed values."""
        values = np.fromiter(distinct, dtype=object, count=len(distinct))
        recoded = np.arange(self._size, self._size + len(values), dtype=np.int32)
        recoded[values == ""] = BLANK
        codes = recoded[positions]
        filled_so_far = np.concatenate([[0], np.cumsum(codes != BLANK)])
        ends = np.cumsum(lengths)
        filled = filled_so_far[ends] - filled_so_far[ends - lengths]
        self._values.append(values)
        self._size += len(values)
        self._codes.append(codes[np.repeat(filled > 0, lengths)])
        self._rows.append(np.stack([lengths, filled, lines])[:, filled > 0])

    def grid(self, name: str, kind: Literal["text", "workbook", "inline"]) -> Grid:
        lengths, filled, lines = np.concatenate(self._rows, axis=1)
        values, codes = np.concatenate(self._values), np.concatenate(self._codes)
        return Grid(name, kind, values, codes, np.cumsum(lengths) - lengths, lengths, filled, lines)


def first_positions(codes: Indices, size: int) -> Indices:
    """Where each of the codes from 0 to `size` - 1 first appears."""
    first = np.full(size, len(codes), dtype=np.intp)
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first


def trimmed(cells: Iterable[Cell]) -> list[Any]:
    """The cells, without the spaces and invisible marks around those that are text."""
    return [
        (cell.strip() if cell.isascii() else cell.strip(_PADDING)) if type(cell) is str else cell
        for cell in cells
    ]


def as_text(cell: Cell) -> str:
    """A cell as a spreadsheet shows it: 1.0 is "1"."""
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else f"{cell:.15g}"


def shown(cell: Cell) -> str:
    """A cell quoted for a message: short, on one line, and without control characters."""
    text = as_text(cell)
    text = text if len(text) <= 60 else text[:57] + "..."
    return "'" + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + "'"


def capped(messages: Sequence[str], total: int | None = None) -> list[str]:
    """The first few of `total` messages, and a count of the rest."""
    kept = list(messages[:MOST_PROBLEMS])
    rest = (len(messages) if total is None else total) - len(kept)
    return [*kept, f"There are {rest:,} more problems like these."] if rest > 0 else kept
