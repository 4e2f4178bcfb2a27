"""The fundamental matrix N = (D − M)⁻¹ of states that are left in the end.

M holds the moves between the states, e the chance or rate of leaving them altogether, and D is
diagonal with the row sums of M plus e. So D − M is I − P in discrete time and −Q in continuous
time, and N[i, j] is the expected time in j from i.

A library solver would find D by the subtraction 1 − P[i, i], and lose a move of 1e-17. Here, as in
the algorithm of Grassmann, Taksar and Heyman, states are eliminated by adding their flows to those
of the others, and nothing is subtracted. Large sparse systems are reduced in the same way while
that keeps them sparse; a large remainder goes to GMRES or sparse LU, and the answer is checked.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from carepath.errors import SolverError
from carepath.models.labels import Floats, Mask, Matrix
from carepath.models.matrices import dense, off_diagonal, row_sums, scale_rows, submatrix

_SMALL = 400
_LARGEST_DENSE = 5_000
_ACCURACY = 1e-8


class Fundamental:
    """Multiplies by N from either side. The diagonal of `moves` is ignored."""

    def __init__(self, moves: Matrix, exits: Floats) -> None:
        self._stages: list[_Stage] = []
        moves = off_diagonal(moves)
        with np.errstate(all="ignore"):
            while sp.issparse(moves) and len(exits) > _SMALL:
                chosen = _cheap_to_eliminate(moves)
                if chosen.sum() < len(exits) / 20:
                    break
                stage, moves, exits = _eliminate(moves, exits, chosen)
                self._stages.append(stage)
            self._core = _core(moves, exits)

    @classmethod
    def within(cls, matrix: Matrix, inside: Mask, leak: float = 0.0) -> Fundamental:
        """For the states marked `inside` of a whole chain, each also left at the rate `leak`."""
        exits = row_sums(submatrix(matrix, inside, ~inside)) + leak
        return cls(submatrix(matrix, inside, inside), exits)

    def totals(self, amounts: Floats) -> Floats:
        """N @ amounts: what accrues from each state before leaving. Takes one column or several."""
        return self._solve(amounts, transposed=False)

    def visits(self, start: Floats) -> Floats:
        """start @ N: the expected time in each state before leaving."""
        return self._solve(start, transposed=True)

    def _solve(self, given: Floats, *, transposed: bool) -> Floats:
        known = given[:, None] if given.ndim == 1 else given
        set_aside = []
        with np.errstate(all="ignore"):
            for stage in self._stages:
                own = known[stage.chosen] / stage.leaving[:, None]
                known = known[~stage.chosen] + (stage.out.T if transposed else stage.into) @ own
                set_aside.append(own)
            found = self._core.solve(known, transposed)
            for stage in reversed(self._stages):
                passed = (stage.into.T if transposed else stage.out) @ found
                whole = np.empty((len(stage.chosen), found.shape[1]))
                whole[~stage.chosen] = found
                whole[stage.chosen] = set_aside.pop() + passed / stage.leaving[:, None]
                found = whole
        if not np.isfinite(found).all():
            raise SolverError(
                "Some states take longer to leave than a floating-point number can hold (1e308)."
            )
        return found.reshape(given.shape)


@dataclass(frozen=True, eq=False)
class _Stage:
    """States eliminated together, having no moves between them."""

    chosen: Mask
    leaving: Floats
    into: Matrix
    out: Matrix


def _cheap_to_eliminate(moves: Matrix) -> Mask:
    size = moves.shape[0]
    sources, targets = moves.nonzero()
    outward, inward = np.bincount(sources, minlength=size), np.bincount(targets, minlength=size)
    fill = outward * inward - outward - inward
    # Random tie-breaks let a third of a long line of states go at once.
    rank = fill + np.random.default_rng(0).random(size)
    chosen: Mask = fill <= 8
    chosen[np.where(rank[sources] > rank[targets], sources, targets)] = False
    return chosen


def _eliminate(moves: Matrix, exits: Floats, chosen: Mask) -> tuple[_Stage, Matrix, Floats]:
    into, out = submatrix(moves, ~chosen, chosen), submatrix(moves, chosen, ~chosen)
    leaving = row_sums(out) + exits[chosen]
    rest = submatrix(moves, ~chosen, ~chosen) + into @ scale_rows(out, 1 / leaving)
    rest_exits = exits[~chosen] + into @ (exits[chosen] / leaving)
    return _Stage(chosen, leaving, into, out), off_diagonal(rest), rest_exits


def _core(moves: Matrix, exits: Floats) -> _DenseCore | _SparseCore:
    if sp.issparse(moves) and len(exits) > 3 * _SMALL:
        try:
            return _SparseCore(moves, exits)
        except SolverError:
            if len(exits) > _LARGEST_DENSE:
                raise
    return _DenseCore(_inverse(dense(moves), exits))


@dataclass(frozen=True, eq=False)
class _DenseCore:
    inverse: Floats

    def solve(self, known: Floats, transposed: bool) -> Floats:
        return (self.inverse.T if transposed else self.inverse) @ known


def _inverse(moves: Floats, exits: Floats) -> Floats:
    """N by halves: the first half alone, then the second with visits to the first cut out."""
    size = len(exits)
    if size <= 1:
        return (1 / exits).reshape(size, size)
    a, b = slice(size // 2), slice(size // 2, None)
    first = _inverse(moves[a, a], exits[a] + moves[a, b].sum(axis=1))
    onward, back = first @ moves[a, b], moves[b, a] @ first
    second = _inverse(moves[b, b] + moves[b, a] @ onward, exits[b] + back @ exits[a])
    inverse = np.empty((size, size))
    inverse[b, b] = second
    inverse[b, a] = second @ back
    inverse[a, b] = onward @ second
    inverse[a, a] = first + onward @ inverse[b, a]
    return inverse


class _SparseCore:
    """GMRES suits chains that mix fast, whose LU factors fill in; LU suits the rest."""

    def __init__(self, moves: Matrix, exits: Floats) -> None:
        self._leaving = row_sums(moves) + exits
        jumps = scale_rows(moves, 1 / self._leaving)
        self._system = sp.csr_array(sp.eye_array(len(exits)) - jumps)
        self._order = np.arange(len(exits))
        self._factors: Any = None
        classes = sp.csgraph.connected_components(moves, connection="strong")[1]
        if np.bincount(classes).max() <= 100:
            # In the order of its classes a progressive model is all but triangular.
            self._order = np.argsort(-classes, kind="stable")
            self._factorise("NATURAL")
        # Everybody leaves in the end, so N e = 1: a test with a known answer.
        if not np.abs(self.solve(exits[:, None], False) - 1).max() <= _ACCURACY:
            raise self._failure()

    def solve(self, known: Floats, transposed: bool) -> Floats:
        leaving = self._leaving[:, None]
        system = self._system.T if transposed else self._system
        known = known if transposed else known / leaving
        found = np.empty_like(known)
        for column in range(known.shape[1]):
            found[:, column] = self._column(system, known[:, column], transposed)
        return found / leaving if transposed else found

    def _column(self, system: Matrix, known: Floats, transposed: bool) -> Floats:
        if self._factors is None:
            if (found := _iterated(system, known)) is not None:
                return found
            self._factorise("MMD_AT_PLUS_A")
        found = np.empty_like(known)
        found[self._order] = self._factors.solve(known[self._order], "T" if transposed else "N")
        return found

    def _factorise(self, ordering: str) -> None:
        ordered = submatrix(self._system, self._order, self._order).tocsc()
        try:
            self._factors = sp.linalg.splu(
                ordered, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
        except (RuntimeError, MemoryError):
            raise self._failure() from None

    def _failure(self) -> SolverError:
        return SolverError(
            f"The equations for {len(self._leaving):,} interlinked states could not be solved to "
            f"{_ACCURACY:g}: some groups of states are almost cut off from the rest. "
            "Merge states, or ask about a finite horizon."
        )


def _iterated(system: Matrix, known: Floats) -> Floats | None:
    """GMRES for as long as it gains ground; None if it stalls short of rounding error."""
    found, before = np.zeros_like(known), np.inf
    while True:
        found = sp.linalg.gmres(system, known, found, rtol=1e-15, restart=40, maxiter=1)[0]
        residual, size = np.abs(known - system @ found).sum(), np.abs(found).sum()
        if residual <= 1e-15 * size or not residual < before / 2:
            return found if residual <= 1e-14 * size else None
        before = residual
