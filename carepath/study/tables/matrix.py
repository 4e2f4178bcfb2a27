"""A matrix between states, and how a long table gives one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from carepath.errors import InputError
from carepath.study.tables.grid import MOST_PROBLEMS, Cell, Indices
from carepath.study.tables.options import setting
from carepath.study.tables.table import Table

ORIGINS = ("from", "state", "from_state")
DESTINATIONS = ("to", "next_state", "to_state")

# Published matrices are rounded, so their sums are a little off in either direction.
_ROUNDING = 0.011


@dataclass(frozen=True)
class Matrix:
    """The entries that were given: `cells[k]` leads from `states[rows[k]]` to
    `states[columns[k]]`. A cell is a number, or text to be evaluated. Blanks are left out.

    `value` is the column that a long table gave its entries in, and None for a grid.
    """

    name: str
    states: tuple[str, ...]
    rows: Indices
    columns: Indices
    cells: list[Cell]
    value: str | None
    notes: tuple[str, ...]
    entry_place: Callable[[int], str] = field(repr=False)
    _row_place: Callable[[int], str] = field(repr=False)
    _rows_are: str | None = None

    def place(self, origin: str, destination: str | None = None) -> str:
        """Where an entry is, or where a state's entries start, or else just the file."""
        if origin not in self.states:
            return self.name
        entries = np.flatnonzero(self.rows == self.states.index(origin))
        if destination in self.states:
            exact = entries[self.columns[entries] == self.states.index(destination)]
            if len(exact):
                return self.entry_place(int(exact[0]))
        return self._row_place(int(entries[0])) if len(entries) else self.name

    def check_orientation(self, numbers: ArrayLike, kind: Literal["probability", "rate"]) -> None:
        """Refuse a grid whose columns add up as its rows should. `numbers` matches `cells`."""
        values = np.asarray(numbers, dtype=float)
        if self.value is not None or not np.isfinite(values).all():
            return
        if self._adds_up(self.rows, values, kind) or not self._adds_up(self.columns, values, kind):
            return
        total = 1 if kind == "probability" else 0
        if self._rows_are == "to":
            raise InputError(
                f"{self.name}: the rows sum to {total} and the columns do not, so the matrix is "
                f"not transposed. Remove {setting('rows_are', 'to')}."
            )
        if self._rows_are is None:
            raise InputError(
                f"{self.name}: the matrix looks transposed, since its columns sum to {total} and "
                f"its rows do not. If each column is the state that patients leave, set "
                f"{setting('rows_are', 'to')} beside it; otherwise correct the rows."
            )

    def _adds_up(self, groups: Indices, values: np.ndarray, kind: str) -> bool:
        sums = np.bincount(groups, values, len(self.states))
        if kind == "probability":
            return bool((np.abs(sums - 1) <= _ROUNDING).all())
        sizes = np.bincount(groups, np.abs(values), len(self.states))
        return bool((np.abs(sums) <= _ROUNDING * sizes / 2).all())


def from_long_table(table: Table, values: Sequence[str]) -> Matrix:
    """The matrix of a table with one row for each entry."""
    origin, destination, value = (
        next(name for name in names if table.has(name)) for names in (ORIGINS, DESTINATIONS, values)
    )
    origins, destinations = table.labels(origin, destination)
    states = tuple(origins.categories)
    rows, columns = origins.codes.astype(np.intp), destinations.codes.astype(np.intp)
    problems = [
        f"{table.place(again)}: the move from '{states[rows[again]]}' to "
        f"'{states[columns[again]]}' is listed twice; it is also at {table.place(first)}. Keep one."
        for first, again in repeats(rows * len(states) + columns)
    ]
    if problems:
        raise InputError(*problems)
    cells = table.cells(value)
    unused = [
        f"{table.name}: column '{name}' was not used, since there is a column '{value}'."
        for name in values
        if table.has(name) and name != value
    ]
    place = partial(table.place, column=value)
    notes = (*table.notes, *unused)
    return Matrix(table.name, states, rows, columns, cells, value, notes, place, table.place)


def repeats(keys: Indices) -> list[tuple[int, int]]:
    """The first few positions whose key has come before, each after that earlier position."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    again = np.flatnonzero(first[inverse] != np.arange(len(keys)))[:MOST_PROBLEMS]
    return [(int(first[inverse[at]]), int(at)) for at in again]
