"""The occupancy-measure linear program: minimise c·x subject to A x = b, D x ≤ d and x ≥ 0.

x holds a policy's visits and A x = b is their balance. Each row of D is one limit. For any prices
λ ≥ 0, the least of c·x + λ·(D x − d) over all policies is a lower bound on the optimum, and finding
it is an ordinary decision problem. That gives a proof which does not rest on the LP solver.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from carepath import limits
from carepath.errors import SolverError
from carepath.policy.pairs import Flags, Floats, Ints, Matrix
from carepath.policy.tradeoffs.setting import Setting

HIGHS_OPTIONS = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
# How far past a limit a policy may be, and how far from the proven bound, for their size.
OVERSHOOT = 1e-9
GAP = 1e-8
# Fewer visits than this are the LP solver's rounding.
NEGLIGIBLE = 1e-12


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
        units = np.where(bounds == 0, typical, np.maximum(np.abs(bounds), 1e-4 * typical))
        rows = scipy.sparse.csr_array(scipy.sparse.diags_array(1 / units) @ rows)
        unit = _typical(costs)
        return cls(setting, costs / unit, rows, bounds / units, unit, units)

    @cached_property
    def _sizes(self) -> Matrix:
        return abs(self.rows)

    def leeway(self, visits: Floats) -> Floats:
        """How far each row may stand from its bound and count as being at it."""
        leeway: Floats = OVERSHOOT * np.maximum(self._sizes @ visits, np.abs(self.bounds)) + 1e-13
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

    def restricted(self, allowed: Flags) -> Restricted:
        """The whole program as matrices, over the `allowed` options only."""
        entries = sum(pairs.sparse.nnz for pairs in self.setting.steps)
        limits.ARRAY_CELLS.check(2 * entries, "The linear program over every step")
        balance, entering = self.setting.dynamics.balance(self.setting.start)
        copies = balance.shape[1] // len(allowed)
        columns = np.flatnonzero(np.tile(allowed, copies))
        options, counted = columns % len(allowed), columns < len(allowed)
        rows = self.rows[:, options] @ scipy.sparse.diags_array(counted.astype(float))
        costs = self.costs[options] * counted
        return Restricted(options, counted, costs, balance[:, columns], entering, rows)


@dataclass(frozen=True, eq=False)
class Priced:
    """A policy that is best at some prices, and the lower bound that they prove."""

    choice: Ints
    regret: Floats
    visits: Floats
    bound: float


@dataclass(frozen=True, eq=False)
class Restricted:
    """Each column's option, and whether it is a visit that counts or only a step on the way."""

    options: Ints
    counted: Flags
    costs: Floats
    balance: Matrix
    entering: Floats
    rows: Matrix


@dataclass(frozen=True, eq=False)
class Vertex:
    """A solution of the program. `passing` is y under the average criterion, and otherwise 0."""

    visits: Floats
    passing: Floats
    prices: Floats
    value: float


def solve_program(program: Program, allowed: Flags) -> Vertex | None:
    """Solve by the simplex method, whose answers mix as few actions as can be. None: infeasible."""
    import cvxpy

    part = program.restricted(allowed)
    x = cvxpy.Variable(len(part.options), nonneg=True)
    if program.stretch is None:
        objective, bounds = part.costs @ x, program.bounds
    else:
        objective = cvxpy.Variable()
        bounds = program.bounds + objective * program.stretch
    within = part.rows @ x <= bounds
    problem = cvxpy.Problem(cvxpy.Minimize(objective), [part.balance @ x == part.entering, within])
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem.solve(solver=cvxpy.HIGHS, **HIGHS_OPTIONS)
    except (cvxpy.SolverError, ValueError) as error:  # ValueError: a status that cvxpy lacks
        raise SolverError(f"HiGHS could not solve the linear program: {error}") from None
    if problem.status in (cvxpy.INFEASIBLE, cvxpy.settings.INFEASIBLE_OR_UNBOUNDED):
        return None
    if problem.status != cvxpy.OPTIMAL:
        raise SolverError(f"The linear program ended with the status '{problem.status}'.")
    found = np.where(x.value > NEGLIGIBLE, x.value, 0.0)
    visits, passing = (
        np.bincount(part.options, found * mask, len(allowed))
        for mask in (part.counted, ~part.counted)
    )
    return Vertex(visits, passing, np.maximum(within.dual_value, 0), float(problem.value))


def _typical(amounts: Floats) -> float:
    """A size that one prohibitive amount does not distort."""
    sizes = np.abs(amounts[amounts != 0])
    return float(max(np.median(sizes), 1e-9 * sizes.max())) if sizes.size else 1.0
