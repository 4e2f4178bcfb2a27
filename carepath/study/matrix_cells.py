"""A study's matrix as formulas, and its values for given parameters and times."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy.sparse
from numpy.typing import NDArray

from carepath.errors import InputError, suggestion
from carepath.study.expressions import REST, Expression, parse
from carepath.study.scope import Scope
from carepath.study.tables import Matrix

Kind = Literal["probability", "rate", "count", "cost", "value"]
_MOST_DENSE_STATES = 500
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class MatrixCells:
    """Entry k leads from `states[rows[k]]` to `states[columns[k]]`; the others are zero."""

    kind: Kind
    states: tuple[str, ...]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    cells: list[float | Expression]
    read: Matrix

    @classmethod
    def of(cls, read: Matrix, kind: Kind, listed: Sequence[str] = ()) -> MatrixCells:
        """`listed` are the states that were given rows, in their order, if that is known."""
        states = tuple(dict.fromkeys([*listed, *read.states]))
        place = pd.Index(states).get_indexer(read.states)
        rows, columns = place[read.rows], place[read.columns]
        if listed and kind in ("probability", "rate", "count") and len(states) > len(listed):
            stray = states[len(listed)]
            at = int(np.argmax((rows == len(listed)) | (columns == len(listed))))
            row = {"probability": f"{{{stray}: 1}}"}.get(kind, "{}")
            raise InputError(
                f"{read.entry_place(at)}: '{stray}' has no row. {suggestion(stray, listed)} "
                f"If nobody leaves it, add `{stray}: {row}`."
            )
        cells = [
            parse(cell, read.entry_place(at)) if isinstance(cell, str) else cell
            for at, cell in enumerate(read.cells)
        ]
        return cls(kind, states, rows, columns, cells, read)

    @property
    def formulas(self) -> list[Expression]:
        """The cells that need working out, without the markers for the rest of a row."""
        return [cell for cell in self.cells if isinstance(cell, Expression) and not cell.is_rest]

    def entries(self) -> Iterator[tuple[str, str, float | Expression]]:
        for row, column, cell in zip(self.rows, self.columns, self.cells, strict=True):
            yield self.states[row], self.states[column], cell

    def values(self, scope: Scope, **clocks: float) -> Any:
        """The matrix in the order of `states`: an array, or a sparse one for many states."""
        numbers = fill_rest(self.cells, self.rows, scope, self.kind, **clocks)
        if self.kind in ("probability", "rate"):
            self.read.check_orientation(numbers, self.kind)
        size = len(self.states)
        matrix = scipy.sparse.csr_array((numbers, (self.rows, self.columns)), shape=(size, size))
        return matrix.toarray() if size <= _MOST_DENSE_STATES else matrix

    def by_pair(self, scope: Scope, **clocks: float) -> dict[tuple[str, str], float]:
        """The entries that were given, by from and to: the form for costs and effects."""
        numbers = fill_rest(self.cells, self.rows, scope, self.kind, **clocks).tolist()
        return {(a, b): value for (a, b, _), value in zip(self.entries(), numbers, strict=True)}


def fill_rest(
    cells: Sequence[float | Expression], rows: Any, scope: Scope, kind: Kind, **clocks: float
) -> NDArray[np.float64]:
    """Work out cells; `rest` takes what the other cells with its number in `rows` leave over."""
    numbers = np.zeros(len(cells))
    markers: dict[int, tuple[int, Expression]] = {}
    for at, cell in enumerate(cells):
        if not isinstance(cell, Expression):
            numbers[at] = cell
        elif not cell.is_rest or kind not in ("probability", "rate"):
            numbers[at] = scope.evaluate(cell, **clocks)
        elif markers.setdefault(int(rows[at]), (at, cell))[0] != at:
            raise cell.problem(f"this row has '{REST}' twice. Give one of them a value.")
    totals = np.bincount(rows, numbers)
    for row, (at, cell) in markers.items():
        if kind == "probability" and totals[row] > 1 + _ROUNDING:
            raise cell.problem(
                f"the other probabilities of this row sum to {totals[row]:.10g}, which leaves "
                f"nothing for '{REST}'. Lower them."
            )
        numbers[at] = max(1 - totals[row], 0) if kind == "probability" else -totals[row]
    return numbers
