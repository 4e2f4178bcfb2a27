"""The goal-seeking program on plain arrays, which both of its solvers take.

The unknowns are the flows x between different states, followed by each state's total outflow s.
The diagonal 1 − s is never formed, so flows of 1e-9 a step lose no digits to it. With z = (x, s):

    minimise    Σ w (z − present)² + Σ c |z − present|
    subject to  Σ_i π_i x_ij = π_j Σ_k x_jk     as many enter j as leave it, at the target π
                Σ_k x_jk = s_j
                lower ≤ z ≤ upper
                side_rows · x ≤ side_limits      a budget, or a demand for speed

The weight on s_j is the weight on the diagonal cell (j, j), since the two change by equal amounts.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from carepath.models.labels import Floats, Ints, Matrix

_MANY_FLOWS = 10_000  # From here a sparse product repays the cost of setting it up.


@dataclass(frozen=True, eq=False)
class Network:
    """The flows that a plan may use, in order of source and then of destination."""

    size: int
    source: Ints
    destination: Ints

    @property
    def count(self) -> int:
        return len(self.source)

    @cached_property
    def _structure(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        first = np.searchsorted(self.source, np.arange(self.size + 1))
        return self.destination.astype(np.int32), first.astype(np.int32)

    def matrix(self, flows: Floats) -> Matrix:
        """The flows as a sparse matrix with no diagonal. It shares their memory."""
        return sp.csr_array((flows, *self._structure), shape=(self.size, self.size))

    def spread(self, by_state: Floats) -> Floats:
        """For each flow, the value of the state that it leaves."""
        return np.repeat(by_state, np.diff(self._structure[1]))

    def leaving(self, flows: Floats) -> Floats:
        """The sum of the flows out of each state."""
        if self.count < _MANY_FLOWS:
            return np.bincount(self.source, flows, self.size).astype(np.float64)
        return np.asarray(self.matrix(flows) @ np.ones(self.size))

    def arriving(self, flows: Floats, shares: Floats) -> Floats:
        """The share of all people who arrive in each state in a step."""
        if self.count < _MANY_FLOWS:
            moving = shares[self.source] * flows
            return np.bincount(self.destination, moving, self.size).astype(np.float64)
        return np.asarray(shares @ self.matrix(flows))

    def find(self, sources: Ints, destinations: Ints) -> Ints:
        """The unknown behind each cell: a flow, an outflow, or −1 for a flow that stays closed."""
        if not len(sources):
            return np.zeros(0, dtype=np.intp)
        keys = np.append(self.source * self.size + self.destination, self.size**2)
        wanted = sources * self.size + destinations
        found = np.searchsorted(keys, wanted)
        flows = np.where(keys[found] == wanted, found, -1)
        return np.where(sources == destinations, self.count + sources, flows)

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """The row and column of every unknown. Those of an outflow are on the diagonal."""
        states = np.arange(self.size)
        return np.append(self.source, states), np.append(self.destination, states)

    def ends(self, cell: int) -> tuple[int, int]:
        return int(self.cells[0][cell]), int(self.cells[1][cell])


@dataclass(frozen=True, eq=False)
class Program:
    """The terms in the module's docstring. Vectors hold the flows and then the outflows."""

    network: Network
    target: Floats
    present: Floats
    weights: Floats
    change_costs: Floats
    lower: Floats
    upper: Floats
    side_rows: Floats
    side_limits: Floats

    @cached_property
    def pace(self) -> float:
        """The size of a large flow: the unit in which the program ignores the time step."""
        return float(max(self.present.max(), self.lower.max())) or 1.0

    def scales(self) -> Floats:
        """A natural size for each unknown. A flow into a rarer state must be that much smaller."""
        here, there = self.target[self.network.source], self.target[self.network.destination]
        ratio = np.divide(there, here, out=np.ones_like(here), where=(there > 0) & (there < here))
        return np.concatenate([self.pace * ratio, np.full(self.network.size, self.pace)])

    def equations(self) -> tuple[Matrix, Floats]:
        """The balance and outflow equations as a sparse matrix, and a natural size for each."""
        network = self.network
        size, flows = network.size, np.arange(network.count)
        moving = self.target[network.source]
        states = np.arange(size)
        rows = [network.destination, network.source, size + network.source, size + states]
        columns = [flows, flows, flows, network.count + states]
        values = [moving, -moving, np.ones(network.count), -np.ones(size)]
        matrix = sp.csr_array(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
            shape=(2 * size, network.count + size),
        )
        shares = np.where(self.target > 0, self.target, 1.0)
        return matrix, self.pace * np.concatenate([shares, np.ones(size)])

    def with_side_rows(self, rows: Floats, limits: Floats) -> Program:
        return replace(
            self,
            side_rows=np.vstack([self.side_rows, rows]),
            side_limits=np.concatenate([self.side_limits, limits]),
        )

    def cells(self, flows: Floats) -> Floats:
        """All the unknowns, from the flows alone."""
        return np.concatenate([flows, self.network.leaving(flows)])

    def violation(self, flows: Floats) -> float:
        """The most by which flows miss a constraint, each relative to its own size."""
        cells, network = self.cells(flows), self.network
        leaving = self.target * cells[network.count :]
        arriving = network.arriving(flows, self.target)
        beyond = np.maximum(self.lower - cells, cells - self.upper)
        misses = [
            (np.abs(arriving - leaving), arriving + leaving),
            (beyond, np.maximum(cells, self.present)),
            (self.side_rows @ flows - self.side_limits, np.abs(self.side_rows) @ flows),
        ]
        return max(float(np.max(miss / (size + 1e-300), initial=0.0)) for miss, size in misses)

    def objective(self, cells: Floats) -> float:
        change = cells - self.present
        return float(self.weights @ change**2 + self.change_costs @ np.abs(change))


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solution, with the evidence for it.

    `multipliers` are those of the balance equations, the outflow equations and the side rows.
    `pressure` is the fall in the objective for each unit by which an unknown could rise past
    its bound (positive) or, with the sign changed, fall below it (negative).
    """

    cells: Floats
    multipliers: Floats
    pressure: Floats
