"""Solves with the Jacobian of the balance and outflow equations, for Newton's method.

With G the slopes of the flows, the balance block is the Laplacian of π_i² G_ij and the outflow
block is diagonal. Eliminating the diagonal leaves one symmetric system of n unknowns, scaled here
by the Laplacian's diagonal. On a well-connected network conjugate gradients solve it in a few dozen
products. Elsewhere they stall, and it is factorised.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy
import scipy.sparse as sp

from carepath.models.labels import Floats, Matrix
from carepath.optimize.program import Program

_MOST_STATES_ALWAYS_FACTORISED = 200
_MOST_STATES_FACTORISED_DENSELY = 3_000
_RIDGE = 1e-13


class Jacobian:
    """A diag(slopes) Aᵀ, given the slopes of the flows and of the outflows."""

    def __init__(self, program: Program, flows: Floats, outflows: Floats) -> None:
        network, target, size = program.network, program.target, program.network.size
        self.iterative = size > _MOST_STATES_ALWAYS_FACTORISED
        self.slopes: Matrix = network.matrix(flows)
        if not self.iterative or network.count > 0.05 * size**2:
            self.slopes = self.slopes.toarray()
        self.target, self.leaving = target, self.slopes @ np.ones(size)
        degree = target**2 @ self.slopes + target**2 * self.leaving
        self.unit, self.root = _inverse_root(degree), _inverse_root(self.leaving + outflows)
        # Adding a constant to every multiplier changes nothing, so tie down the busiest state's.
        # It then takes up the rounding error of all the others, which it can best afford.
        traffic = target * (program.present[network.count :] + 1e-9 * program.pace)
        self.diagonal = np.full(size, 1 + _RIDGE)
        self.diagonal[np.argmax(traffic * (degree > 0))] = 2

    def solve(self, wanted: Floats) -> Floats:
        """The multipliers of the balance equations, and then of the outflow equations."""
        balance, outflow = np.split(wanted, 2)
        outflow = self.root**2 * outflow
        solved = self.unit * self._reduced(self.unit * (balance - self._to_balance(outflow)))
        return np.concatenate([solved, outflow - self.root**2 * self._to_outflow(solved)])

    def _to_outflow(self, balance: Floats) -> Floats:
        return np.asarray(self.target * (self.slopes @ balance - self.leaving * balance))

    def _to_balance(self, outflow: Floats) -> Floats:
        moving = self.target * outflow
        return np.asarray(self._transposed @ moving - self.leaving * moving)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.slopes.T

    def _times(self, scaled: Floats) -> Floats:
        balance, squares = self.unit * scaled, self.target**2
        ahead = self.slopes @ balance
        through = squares * self.root**2 * (ahead - self.leaving * balance)
        links = squares * ahead + self._transposed @ (squares * balance + through)
        return np.asarray(self.diagonal * scaled - self.unit * (links - self.leaving * through))

    def _reduced(self, wanted: Floats) -> Floats:
        if self.iterative:
            size = len(wanted)
            operator = scipy.sparse.linalg.LinearOperator((size, size), self._times, dtype=float)
            with np.errstate(all="ignore"):
                solved, stalled = scipy.sparse.linalg.cg(
                    operator, wanted, rtol=1e-9, maxiter=min(size // 4, 1_000)
                )
            if not stalled and np.isfinite(solved).all():
                return np.asarray(solved)
            self.iterative = False
        return self._factorised(wanted)

    @cached_property
    def _factorised(self) -> Callable[[Floats], Floats]:
        slopes, unit, target = self.slopes, self.unit, self.target
        diagonal = sp.diags_array if sp.issparse(slopes) else np.diag
        border = (slopes - diagonal(self.leaving)) * (self.root * target)[:, None] * unit
        links = slopes * (unit * target**2)[:, None] * unit
        matrix = diagonal(self.diagonal) - links - links.T - border.T @ border
        if not sp.issparse(matrix):
            return _cholesky(matrix)
        if len(unit) <= _MOST_STATES_FACTORISED_DENSELY:
            return _cholesky(matrix.toarray())
        factor = scipy.sparse.linalg.splu(
            sp.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        return lambda wanted: np.asarray(factor.solve(wanted))


def _inverse_root(values: Floats) -> Floats:
    return np.asarray(np.divide(1.0, np.sqrt(values), out=np.zeros(len(values)), where=values > 0))


def _cholesky(matrix: Floats) -> Callable[[Floats], Floats]:
    """Rounding can leave a nearly singular matrix indefinite. A ridge only shortens the step."""
    ridge = _RIDGE
    factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True, clean=False)
    while failed and ridge < 1:
        ridge *= 100
        matrix[np.diag_indices_from(matrix)] += ridge
        factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True, clean=False)
    return lambda wanted: scipy.linalg.lapack.dpotrs(factor, wanted, lower=True)[0]
