"""The worst probabilities that each row allows, for given costs of going to each next state.

Within intervals, every probability starts at its lower end and what is left of 1 goes to the
dearest next states first. Within an L1 ball of radius r, up to r / 2 moves to the dearest next
state from the cheapest ones first. Both are exact, and take one sort of each row.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from carepath.policy.pairs import Floats, Ints, Matrix, Pairs

# What a subtraction leaves below this is rounding. It must not open a way between states.
DUST = 1e-14


@dataclass(frozen=True, eq=False)
class DoubtfulRows:
    """`cells` marks the transitions that may happen, pair by state, and orders the vectors.

    `radius` is by pair; without it the rows are held by `lower` and `upper`.
    """

    pairs: Pairs
    cells: Matrix
    nominal: Floats
    costs: Floats
    lower: Floats
    upper: Floats
    radius: Floats | None

    @cached_property
    def row(self) -> Ints:
        """The pair of each cell."""
        return np.repeat(np.arange(self.cells.shape[0]), np.diff(self.cells.indptr))

    @property
    def column(self) -> Ints:
        """The next state of each cell."""
        column: Ints = self.cells.indices
        return column

    @cached_property
    def _blocks(self) -> list[Ints]:
        """The cells of all the rows of each length, so that they sort together."""
        starts, widths = self.cells.indptr[:-1], np.diff(self.cells.indptr)
        return [starts[widths == k, None] + np.arange(k) for k in np.unique(widths[widths > 1])]

    def certain(self) -> DoubtfulRows:
        """The same rows with no doubt."""
        nominal = self.nominal
        return DoubtfulRows(self.pairs, self.cells, nominal, self.costs, nominal, nominal, None)

    def worst(self, *amounts: Floats) -> Floats:
        """The probabilities with the most of `amounts`, by cell. Later amounts break ties."""
        chances = self.nominal.copy()
        if self.radius is None and self.lower is self.upper:
            return chances
        for block in self._blocks:
            rising = np.lexsort([each[block] for each in reversed(amounts)])
            cells = np.take_along_axis(block, rising, axis=1)
            if self.radius is None:
                cells = cells[:, ::-1]
                lower = self.lower[cells]
                spare = (self.nominal[cells] - lower).sum(axis=1)
                chances[cells] = lower + _filled(self.upper[cells] - lower, spare)
            else:
                cheaper = cells[:, :-1]
                taken = _filled(self.nominal[cheaper], self.radius[self.row[cells[:, 0]]] / 2)
                chances[cheaper] -= taken
                chances[cells[:, -1]] += taken.sum(axis=1)
        return chances

    def expected(self, chances: Floats, amounts: Floats) -> Floats:
        """Each pair's mean of `amounts`, which are by cell."""
        return np.add.reduceat(chances * amounts, self.cells.indptr[:-1])

    def matrix(self, chances: Floats) -> Matrix:
        parts = (chances, self.column, self.cells.indptr)
        matrix = scipy.sparse.csr_array(parts, shape=self.cells.shape, copy=True)
        matrix.eliminate_zeros()
        return matrix


def _filled(room: Floats, amount: Floats) -> Floats:
    """Pour each row's amount into its cells from the left."""
    before = np.zeros_like(room)
    np.cumsum(room[:, :-1], axis=1, out=before[:, 1:])
    left, dust = amount[:, None] - before, DUST * amount[:, None]
    return np.where(left <= dust, 0.0, np.where(left >= room - dust, room, left))
