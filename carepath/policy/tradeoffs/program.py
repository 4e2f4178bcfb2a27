"""The occupancy-measure linear program: minimise c·x subject to A x = b, D x ≤ d and x ≥ 0.

x holds a policy's visits and A x = b is their balance. Each row of D is one limit. For any prices
λ ≥ 0, the least of c·x + λ·(D x − d) over all policies is a lower bound on the optimum, and finding
it is an ordinary decision problem. That gives a proof which does not rest on the LP solver.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from carepath.errors import SolverError
from carepath.policy.pairs import Flags, Floats, Ints, Matrix
from carepath.policy.tradeoffs.setting import Setting

HIGHS_OPTIONS = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
STUCK_SECONDS = 60.0
# How far past a limit a policy may be, and how far from the proven bound, for their size.
OVERSHOOT = 1e-9
GAP = 1e-8
# Fewer visits than this are the LP solver's rounding.
NEGLIGIBLE = 1e-12
# Past either size the simplex method is slow on the whole program.
WHOLE_STATES, WHOLE_ENTRIES = 300, 60_000
_CELLS_AT_ONCE = 10_000_000


@dataclass(frozen=True, eq=False)
class Program:
    """`costs`, `rows` and `bounds` are c, D and d, divided by `unit` and `units` to be near 1.

    With `stretch`, the limits are D x ≤ d + t × stretch, and t is minimised in place of c·x.
    """

    setting: Setting
    costs: Floats
    rows: Matrix
    bounds: Floats
    unit: float
    units: Floats
    stretch: Floats | None = None

    @classmethod
    def scaled(cls, setting: Setting, costs: Floats, rows: Matrix, bounds: Floats) -> Program:
        typical = np.array([_typical(part) for part in np.split(rows.data, rows.indptr[1:-1])])
        units = np.maximum(np.abs(bounds), 1e-4 * typical)
        units = np.where(np.abs(bounds) <= 1e-12 * typical, typical, units)
        rows = scipy.sparse.csr_array(scipy.sparse.diags_array(1 / units) @ rows)
        unit = _typical(costs)
        return cls(setting, costs / unit, rows, bounds / units, unit, units)

    @property
    def is_small(self) -> bool:
        entries = sum(pairs.sparse.nnz for pairs in self.setting.steps)
        return len(self.setting.start) <= WHOLE_STATES and entries <= WHOLE_ENTRIES

    @cached_property
    def _sizes(self) -> Matrix:
        return abs(self.rows)

    def leeway(self, visits: Floats) -> Floats:
        """How far each row may stand from its bound and count as being at it."""
        leeway: Floats = OVERSHOOT * np.maximum(self._sizes @ visits, 1)
        return leeway

    def permits(self, visits: Floats) -> bool:
        return bool((self.rows @ visits <= self.bounds + self.leeway(visits)).all())

    def binding(self, visits: Floats) -> Flags:
        binding: Flags = self.rows @ visits >= self.bounds - self.leeway(visits)
        return binding

    def precision(self, visits: Floats, prices: Floats) -> float:
        """The least difference in the objective that counts."""
        return float(GAP * (np.abs(self.costs) @ visits + prices @ (self._sizes @ visits)) + 1e-13)

    def priced(self, prices: Floats, near: Ints | None = None) -> Priced:
        """The best policy when each limit is replaced by a price."""
        costs = self.costs + prices @ self.rows
        best = self.setting.optimum(costs, near=near)
        visits = self.setting.visits(self.setting.shares(best.choice))
        return Priced(
            best.choice, best.regret, visits, float(costs @ visits - prices @ self.bounds)
        )

    def whole(self, allowed: Flags) -> Matrices:
        """The program over the `allowed` options, with a balance for every point."""
        balance, entering = self.setting.dynamics.balance(self.setting.start)
        copies = balance.shape[1] // len(allowed)
        columns = np.flatnonzero(np.tile(allowed, copies))
        options, counted = columns % len(allowed), columns < len(allowed)
        rows = self.rows[:, options] @ scipy.sparse.diags_array(counted.astype(float))
        costs = self.costs[options] * counted
        return Matrices(options, counted, costs, balance[:, columns], entering, rows, self.bounds)

    def condensed(self, base: Ints, allowed: Flags) -> Matrices | None:
        """The same, with the points that have only their `base` option eliminated.

        Every total is that of `base`, plus an amount for each visit to another option. That goes
        for the visits left to `base` too, which gives the balance of the points with a choice.
        """
        setting, count = self.setting, len(self.bounds)
        others = np.setdiff1d(np.flatnonzero(allowed), base)
        kept = base[np.unique(setting.options.state[others])]
        marks = scipy.sparse.eye_array(len(allowed), format="csr")[kept]
        amounts = scipy.sparse.vstack([scipy.sparse.csr_array(self.costs[None]), self.rows, marks])
        amounts, width = amounts.tocsr(), max(_CELLS_AT_ONCE // len(setting.start), 1)
        parts = []
        for at in range(0, amounts.shape[0], width):
            part = setting.dynamics.swaps(
                base, amounts[at : at + width].T.tocsr(), others, setting.start
            )
            if part is None:
                return None
            parts.append(part)
        table = np.hstack(parts).T
        swaps, totals = np.hstack([np.zeros((len(table), len(kept))), table[:, :-1]]), table[:, -1]
        balance = np.eye(len(kept), swaps.shape[1]) - swaps[count + 1 :]
        return Matrices(
            options=np.concatenate([kept, others]),
            counted=np.ones(swaps.shape[1], dtype=bool),
            costs=swaps[0],
            balance=scipy.sparse.csc_array(balance),
            entering=totals[count + 1 :],
            rows=scipy.sparse.csc_array(swaps[1 : count + 1]),
            bounds=self.bounds - totals[1 : count + 1],
            offset=float(totals[0]),
        )


@dataclass(frozen=True, eq=False)
class Priced:
    """A policy that is best at some prices, and the lower bound that they prove."""

    choice: Ints
    regret: Floats
    visits: Floats
    bound: float


@dataclass(frozen=True, eq=False)
class Matrices:
    """A program as a solver takes it. Each column is an option's x if `counted`, or else its y."""

    options: Ints
    counted: Flags
    costs: Floats
    balance: Matrix
    entering: Floats
    rows: Matrix
    bounds: Floats
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Vertex:
    """A solution of the program. `passing` is y under the average criterion, and otherwise 0."""

    visits: Floats
    passing: Floats
    prices: Floats
    value: float


def solve_program(program: Program, part: Matrices) -> Vertex | None:
    """Solve by the simplex method, whose answers mix as few actions as can be. None: infeasible."""
    solved = minimum(
        part.costs, part.balance, part.entering, part.rows, part.bounds, program.stretch
    )
    if solved is None:
        return None
    x, prices, value = solved
    found = np.where(x > NEGLIGIBLE, x, 0.0)
    visits, passing = (
        np.bincount(part.options, found * mask, len(program.costs)).astype(float)
        for mask in (part.counted, ~part.counted)
    )
    return Vertex(visits, passing, prices, value + part.offset)


def minimum(
    costs: Floats, balance: Any, entering: Floats, rows: Any, bounds: Floats, stretch: Floats | None
) -> tuple[Floats, Floats, float] | None:
    """x, the prices of the rows and the least value, for a program of the form above."""
    import cvxpy

    x = cvxpy.Variable(len(costs), nonneg=True)
    objective = costs @ x if stretch is None else cvxpy.Variable()
    within = rows @ x <= (bounds if stretch is None else bounds + objective * stretch)
    problem = cvxpy.Problem(cvxpy.Minimize(objective), [balance @ x == entering, within])
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem.solve(solver=cvxpy.HIGHS, time_limit=STUCK_SECONDS, **HIGHS_OPTIONS)
    except (cvxpy.SolverError, ValueError) as error:  # ValueError: a status that cvxpy lacks
        raise SolverError(f"HiGHS could not solve the linear program: {error}") from None
    if problem.status in (cvxpy.INFEASIBLE, cvxpy.settings.INFEASIBLE_OR_UNBOUNDED):
        return None
    if problem.status != cvxpy.OPTIMAL:
        raise SolverError(f"The linear program ended with the status '{problem.status}'.")
    return x.value, np.maximum(within.dual_value, 0), float(problem.value)


def _typical(amounts: Floats) -> float:
    """A size that one prohibitive amount does not distort."""
    sizes = np.abs(amounts[amounts != 0])
    return (
        float(max(np.quantile(sizes, 0.5, method="lower"), 1e-10 * sizes.max()))
        if sizes.size
        else 1.0
    )
