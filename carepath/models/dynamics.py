"""How a chain moves a distribution through time, on plain arrays.

The questions are written once, against `Dynamics`. Whole steps and continuous time each implement
it. Its centre is `sweep`: every expected time, count and cost is a sum, over the matrices in force,
of something linear in the time spent in each state under that matrix.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
import scipy.sparse as sp

from carepath import limits
from carepath.errors import InputError
from carepath.models.labels import Floats, Ints, Matrix
from carepath.models.matrices import off_diagonal, row_sums

Visit: TypeAlias = Callable[[Floats, Matrix], None]
"""Receives the discounted time spent in each state while one matrix is in force, and the matrix."""
Inflow: TypeAlias = Floats | Callable[[float], Floats] | None
Change: TypeAlias = Callable[[Matrix], Matrix]


@dataclass(frozen=True, eq=False)
class Amount:
    """Something that accrues: so much per unit of time in a state, and so much on a move."""

    in_state: Floats
    on_move: Callable[[Ints, Ints], Floats] | None = None


@dataclass(frozen=True, eq=False)
class Moves:
    """The possible moves of one matrix. In whole steps, staying put is a move too."""

    sources: Ints
    targets: Ints
    weights: Floats
    size: int

    @classmethod
    def of(cls, matrix: Matrix) -> Moves:
        if sp.issparse(matrix):
            cells = matrix.tocoo(copy=False)
            kept = slice(None) if (cells.data > 0).all() else cells.data > 0
            return cls(cells.row[kept], cells.col[kept], cells.data[kept], matrix.shape[0])
        sources, targets = np.nonzero(matrix > 0)
        return cls(sources, targets, matrix[sources, targets], len(matrix))

    def paid(self, amounts: Sequence[Amount]) -> Floats:
        """What each move adds to each amount, amount by move."""
        limits.ARRAY_CELLS.check(len(amounts) * len(self.weights), "Counts times possible moves")
        paid = np.zeros((len(amounts), len(self.weights)))
        for row, amount in zip(paid, amounts, strict=True):
            if amount.on_move is not None and len(row):
                row[:] = amount.on_move(self.sources, self.targets)
        return paid

    def expected(self, paid: Floats) -> Floats:
        """What moves add per unit of time in each state, amount by state."""
        return np.array([np.bincount(self.sources, row * self.weights, self.size) for row in paid])

    def flows(self, time_in_states: Floats) -> Floats:
        """The expected number of each move."""
        return time_in_states[self.sources] * self.weights

    def as_matrix(self, values: Floats, *, sparse: bool) -> Matrix:
        """A number for each move, laid out from by to."""
        if sparse:
            return sp.csr_array((values, (self.sources, self.targets)), (self.size, self.size))
        matrix = np.zeros((self.size, self.size))
        matrix[self.sources, self.targets] = values
        return matrix


def accrual_rates(matrix: Matrix, amounts: Sequence[Amount]) -> Floats:
    """What accrues on average per unit of time in each state, amount by state."""
    rates = np.array([amount.in_state for amount in amounts])
    if any(amount.on_move for amount in amounts):
        moves = Moves.of(matrix)
        rates += moves.expected(moves.paid(amounts))
    return rates


@dataclass(frozen=True, eq=False)
class Moments:
    """The means and covariances of amounts accrued so far."""

    mean: Floats
    covariance: Floats
    carried: Floats
    """E[(amount − mean); in state j at the end], times the discount at the end."""


@dataclass(frozen=True, eq=False)
class Tail:
    """From `time` on, the matrices in `cycle` repeat for ever."""

    time: float
    cycle: tuple[Matrix, ...]
    only_if_absorbed: bool = False
    """The chain stops at `time`, so its future is known only for those who no longer move."""

    def unrolled(self) -> Matrix:
        """One constant chain on (place in the cycle, state)."""
        if len(self.cycle) == 1:
            return self.cycle[0]
        blocks = sp.block_diag([sp.coo_array(matrix) for matrix in self.cycle], format="coo")
        columns = (blocks.col + self.cycle[0].shape[0]) % blocks.shape[0]
        return sp.csr_array((blocks.data, (blocks.row, columns)), shape=blocks.shape)

    def entered(self, shares: Floats) -> Floats:
        """A distribution at `time`, as a start for the unrolled chain."""
        if self.only_if_absorbed:
            moving = float(shares[row_sums(off_diagonal(self.cycle[0])) > 0].sum())
            if moving > 0:
                raise InputError(
                    f"The matrices end after {self.time:g} steps, with a share of {moving:.3g} not "
                    "yet absorbed. Give a horizon, or set hold_last to go on with the last matrix."
                )
        return np.concatenate([shares, np.zeros(len(shares) * (len(self.cycle) - 1))])


class Dynamics(ABC):
    """The matrices of a chain over time. In a sweep, discounting starts at `begin`."""

    discrete: ClassVar[bool]

    @property
    @abstractmethod
    def constant(self) -> Matrix | None:
        """The one matrix of a chain that does not change with time."""

    @abstractmethod
    def listed(self, until: float = math.inf) -> tuple[Matrix, ...]:
        """Every matrix in force, at least up to `until`. A function is given by its mean."""

    @abstractmethod
    def at(self, time: float) -> Matrix:
        """The matrix in force just after `time`."""

    @abstractmethod
    def changed(self, change: Change, until: float | None = None) -> Dynamics:
        """With `change` made to the matrices, for ever or only before `until`."""

    @abstractmethod
    def tail(self, time: float) -> Tail:
        """How the chain goes on for ever, from `time` or as soon after it as that is regular."""

    @abstractmethod
    def sweep(
        self,
        shares: Floats,
        begin: float,
        end: float,
        decay: float = 0.0,
        visit: Visit | None = None,
        inflow: Inflow = None,
    ) -> Floats:
        """Carry `shares` from `begin` to `end`, and return them discounted."""

    @abstractmethod
    def transitions(self, begin: float, end: float) -> Matrix:
        """The chance of each state at `end`, from each state at `begin`."""

    @abstractmethod
    def values(
        self, amount: Amount, begin: float, end: float, decay: float, last: Floats
    ) -> Floats:
        """The expected amount from each state at `begin`, with `last` paid at `end`."""

    @abstractmethod
    def moments(
        self, shares: Floats, begin: float, end: float, decay: float, amounts: Sequence[Amount]
    ) -> Moments:
        """The means and covariances of the amounts that accrue from `begin` to `end`."""

    def trace(self, shares: Floats, begin: float, times: Floats, inflow: Inflow = None) -> Floats:
        """The shares at each of `times`, which may come in any order."""
        limits.ARRAY_CELLS.check(len(times) * len(shares), "Times by states")
        found = np.empty((len(times), len(shares)))
        for row in np.argsort(times):
            shares = found[row] = self.sweep(shares, begin, times[row], inflow=inflow)
            begin = times[row]
        return found
