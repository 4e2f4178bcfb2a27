"""Dynamics in whole steps. The matrix of step k moves the chain from time k to time k + 1.

Variances come from one forward pass. With C the amount so far and u(j) = E[(C − E C); X = j], a
step that adds c raises the variance by Var c + 2 Σ u(i) E[c | i]. Everything is centred as it is
added, so a large mean does not swamp a small variance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from carepath import limits, progress
from carepath.errors import InputError
from carepath.models.dynamics import (
    Amount,
    Change,
    Dynamics,
    Inflow,
    Moments,
    Moves,
    Tail,
    Visit,
    accrual_rates,
)
from carepath.models.labels import Floats, Matrix
from carepath.models.matrices import dense, row_sums

_STEPS_WORTH_SHOWING = 50


@dataclass(frozen=True, eq=False)
class Steps(Dynamics):
    """Step k uses `matrices[order[k]]`. After the last, `order` resumes at `loop`, or stops."""

    matrices: tuple[Matrix, ...]
    order: tuple[int, ...] = (0,)
    loop: int | None = 0
    discrete = True

    @property
    def constant(self) -> Matrix | None:
        return self.matrices[self.order[0]] if len(self.order) == 1 and self.loop == 0 else None

    def listed(self, until: float = math.inf) -> tuple[Matrix, ...]:
        return tuple(self.matrices[which] for which in dict.fromkeys(self.order))

    def at(self, time: float) -> Matrix:
        self._check_reaches(time + 1)
        return self.matrices[self._which(int(time))]

    def changed(self, change: Change, until: float | None = None) -> Steps:
        changed = tuple(change(matrix) for matrix in self.matrices)
        if until is None:
            return Steps(changed, self.order, self.loop)
        limits.HORIZON.check(until, "until")
        length, loop = len(self.order), self.loop
        if loop is not None and until > loop:
            length, loop = int(until) + length - loop, int(until)
        order = [self._which(step) + len(changed) * (step < until) for step in range(length)]
        return Steps(self.matrices + changed, tuple(order), loop)

    def tail(self, time: float) -> Tail:
        if self.loop is None:
            self._check_reaches(time)
            return Tail(len(self.order), (self.matrices[self.order[-1]],), only_if_absorbed=True)
        first = max(int(time), self.loop)
        steps = range(first, first + len(self.order) - self.loop)
        return Tail(first, tuple(self.matrices[self._which(step)] for step in steps))

    def sweep(
        self,
        shares: Floats,
        begin: float,
        end: float,
        decay: float = 0.0,
        visit: Visit | None = None,
        inflow: Inflow = None,
    ) -> Floats:
        if visit is None and inflow is None and self._squaring_pays(begin, end, rows=1):
            return np.asarray(
                shares @ self.transitions(begin, end) * math.exp(-decay * (end - begin))
            )
        factor = math.exp(-decay)
        spent: dict[int, Floats] = {}
        for count, which in enumerate(self._walk(begin, end)):
            if visit is not None:
                spent[which] = spent[which] + shares if which in spent else shares
            shares = shares @ self.matrices[which]
            if inflow is not None:
                arriving = inflow(int(begin) + count) if callable(inflow) else inflow
                shares += arriving * factor**count
            if decay:
                shares *= factor
        if visit is not None:
            for which, time_in_states in spent.items():
                visit(time_in_states, self.matrices[which])
        return shares

    def transitions(self, begin: float, end: float) -> Matrix:
        size = self.matrices[0].shape[0]
        if not self._squaring_pays(begin, end, rows=size):
            sparse = sp.issparse(self.matrices[0])
            product: Matrix = sp.eye_array(size, format="csr") if sparse else np.eye(size)
            for which in self._walk(begin, end):
                matrix = self.matrices[which]
                if sparse:
                    most = min(size * size, np.diff(matrix.indptr)[product.indices].sum())
                    limits.ARRAY_CELLS.check(4 * most, "The transition matrix")
                product = product @ matrix
            return product
        tail = self.tail(begin)
        cycles, left = divmod(int(end - tail.time), len(tail.cycle))
        product, power = dense(self.transitions(begin, tail.time)), np.eye(size)
        for matrix in tail.cycle:
            power = power @ matrix
        while cycles:
            if cycles % 2:
                product = product @ power
            cycles //= 2
            power = power @ power
            # Each squaring would double the rounding error in the row sums.
            power /= row_sums(power)[:, None]
        for matrix in tail.cycle[:left]:
            product = product @ matrix
        return product

    def values(
        self, amount: Amount, begin: float, end: float, decay: float, last: Floats
    ) -> Floats:
        rates: dict[int, Floats] = {}
        for which in self._walk(begin, end, backwards=True):
            if which not in rates:
                rates[which] = accrual_rates(self.matrices[which], [amount])[0]
            last = rates[which] + math.exp(-decay) * (self.matrices[which] @ last)
        return last

    def moments(
        self, shares: Floats, begin: float, end: float, decay: float, amounts: Sequence[Amount]
    ) -> Moments:
        count = len(amounts)
        mean, covariance = np.zeros(count), np.zeros((count, count))
        carried = np.zeros((count, len(shares)))
        prepared: dict[int, _Step] = {}
        for elapsed, which in enumerate(self._walk(begin, end)):
            matrix, weight = self.matrices[which], math.exp(-decay * elapsed)
            if which not in prepared:
                if len(self.matrices) > 32:
                    covariance += sum(step.variance_of_moves() for step in prepared.values())
                    prepared.clear()
                prepared[which] = _Step(matrix, amounts)
            step = prepared[which]
            expected = step.rates @ shares
            centred = weight * (step.rates - expected[:, None])
            added = centred * shares
            cross = (carried + added / 2) @ centred.T
            mean += weight * expected
            covariance += cross + cross.T
            carried = (carried + added) @ matrix
            if step.surprises is not None:
                step.exposure += weight**2 * shares
                carried += weight * (shares @ step.surprises).reshape(carried.shape)
            shares = shares @ matrix
        covariance += sum(step.variance_of_moves() for step in prepared.values())
        return Moments(mean, covariance, carried * math.exp(-decay * (end - begin)))

    def _which(self, step: int) -> int:
        if step >= len(self.order) and self.loop is not None:
            step = self.loop + (step - self.loop) % (len(self.order) - self.loop)
        return self.order[step]

    def _walk(self, begin: float, end: float, *, backwards: bool = False) -> Iterator[int]:
        self._check_reaches(end)
        limits.HORIZON.check(end - begin, "The horizon")
        steps = range(int(begin), int(end))[:: -1 if backwards else 1]
        if len(steps) < _STEPS_WORTH_SHOWING:
            yield from map(self._which, steps)
            return
        with progress.task("Stepping through the chain", len(steps)) as advance:
            for step in steps:
                yield self._which(step)
                advance(1)

    def _check_reaches(self, end: float) -> None:
        if self.loop is None and end > len(self.order):
            raise InputError(
                f"There are matrices for {len(self.order)} steps, but the question needs {end:g}. "
                "Shorten the horizon, or set hold_last to go on with the last matrix."
            )

    def _squaring_pays(self, begin: float, end: float, rows: int) -> bool:
        if self.loop is None:
            return False
        size = self.matrices[0].shape[0]
        cycles = (end - max(begin, self.loop)) / (len(self.order) - self.loop)
        return bool(size <= 2_000 and cycles * rows > 16 * size)


class _Step:
    """What one matrix adds to the amounts: a mean for each state, and each move's surprise."""

    def __init__(self, matrix: Matrix, amounts: Sequence[Amount]) -> None:
        self.rates = np.array([amount.in_state for amount in amounts])
        self.surprises: Matrix | None = None
        self.exposure = np.zeros(matrix.shape[0])
        if any(amount.on_move for amount in amounts):
            self._moves = moves = Moves.of(matrix)
            paid = moves.paid(amounts)
            expected = moves.expected(paid)
            self.rates += expected
            self._centred = paid - expected[:, moves.sources]
            sparse = sp.issparse(matrix)
            blocks = [moves.as_matrix(row * moves.weights, sparse=sparse) for row in self._centred]
            self.surprises = sp.hstack(blocks, format="csr") if sparse else np.hstack(blocks)

    def variance_of_moves(self) -> Floats | float:
        if self.surprises is None:
            return 0.0
        return (self._centred * self._moves.flows(self.exposure)) @ self._centred.T
