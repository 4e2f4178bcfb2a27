"""A study's rates as a function of time, quick enough for a solver that calls it very often."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from carepath.models.labels import Floats, Ints
from carepath.study.expressions import Expression
from carepath.study.matrix_cells import MatrixCells, fill_rest
from carepath.study.scope import Scope

_MOST_KEPT_NUMBERS = 2_000_000


class RateFormulas:
    """The first table holds until the first of `times`, and so on. It can be pickled.

    `places` gives, for each table, where each of the chain's states stands in it.
    """

    def __init__(
        self,
        tables: Sequence[MatrixCells],
        places: Sequence[Ints],
        times: Sequence[float],
        scope: Scope,
    ) -> None:
        self._tables = [_Table(*each, scope) for each in zip(tables, places, strict=True)]
        self._times = tuple(times)
        self._known: dict[float, Floats] = {}

    def __call__(self, time: float) -> Floats:
        """The questions of one analysis ask about the same times, so answers are kept."""
        rates = self._known.get(time)
        if rates is None:
            rates = self._tables[bisect_right(self._times, time)].at(time)
            if len(self._known) * (rates.size + 30) > _MOST_KEPT_NUMBERS:
                self._known.clear()
            self._known[time] = rates
        return rates


class _Table:
    """Names are checked, and whatever does not change is worked out, on the first call alone."""

    def __init__(self, cells: MatrixCells, places: Ints, scope: Scope) -> None:
        self._cells, self._scope, self._size = cells, scope, len(places)
        order = np.argsort(places)
        self._rows, self._columns = order[cells.rows], order[cells.columns]
        formulas = {at: cell for at, cell in enumerate(cells.cells) if isinstance(cell, Expression)}
        self._rest = [at for at, cell in formulas.items() if cell.is_rest]
        self._changing = {at: cell for at, cell in formulas.items() if scope.clocks(cell)}
        self._values: Floats | None = None
        self._fixed: dict[str, float] = {}

    def at(self, time: float) -> Floats:
        values = self._quickly(time)
        if values is None:
            values = self._values = self._checked(time)
        rates = np.zeros((self._size, self._size))
        rates[self._rows, self._columns] = values
        return rates

    def _checked(self, time: float) -> Floats:
        scope = self._scope
        values = fill_rest(self._cells.cells, self._cells.rows, scope, "rate", time=time)
        names = {name for cell in self._changing.values() for name in scope.reads(cell)} - {"time"}
        self._fixed = {
            name: scope[name] for name in names if not scope.clocks(scope.definitions[name])
        }
        return values

    def _quickly(self, time: float) -> Floats | None:
        """None if there is anything to check or to report."""
        if self._values is None:
            return None
        now = Scope(self._scope.definitions, self._scope.lookups, {**self._fixed, "time": time})
        values = self._values.copy()
        for at, formula in self._changing.items():
            values[at] = formula(now)
        if self._rest:
            values[self._rest] = 0
            values[self._rest] = -np.bincount(self._rows, values)[self._rows[self._rest]]
        return values if math.isfinite(values.sum()) else None
