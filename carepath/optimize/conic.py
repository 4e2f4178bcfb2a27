"""The general route: the goal-seeking program, scaled, through cvxpy and Clarabel.

Each unknown and each equation is divided by its natural size, so the solver sees the same numbers
whatever the time step, and a rare state's equation counts as much as a common one's. An interior
point method leaves closed flows at 1e-9 and not at 0, which would hide a cut network, so its
answer is only the starting point for Newton steps that make it exact.
"""

from __future__ import annotations

import warnings

import numpy as np
import scipy.sparse as sp

from carepath.optimize.program import Optimum, Program


def solve_by_cvxpy(program: Program) -> Optimum | None:
    """An approximate optimum, or None if the solver finds none."""
    import cvxpy as cp

    scales, count = program.scales(), program.network.count
    squares = program.weights * scales**2
    slopes = 2 * program.weights * scales * program.present
    costs = program.change_costs * scales
    sizes = squares + slopes + costs
    unit = float(np.exp(np.log(sizes[sizes > 0]).mean())) if sizes.any() else 1.0

    cells = cp.Variable(len(scales))
    objective = cp.sum(cp.multiply(squares / unit, cp.square(cells))) - slopes / unit @ cells
    if costs.any():
        objective += costs / unit @ cp.abs(cells - program.present / scales)
    equations, equation_sizes = program.equations()
    equations = sp.diags_array(1 / equation_sizes) @ equations @ sp.diags_array(scales)
    sides = program.side_rows * scales[:count]
    side_sizes = np.abs(sides).sum(axis=1)
    side_sizes[side_sizes == 0] = 1.0
    # Distant ceilings, such as 1 on a flow of 1e-6, would spoil the scaling. Newton keeps them.
    near = np.flatnonzero(program.upper <= 1e3 * scales)
    constraints = [equations @ cells == 0, cells >= program.lower / scales]
    if len(near):
        constraints.append(cells[near] <= program.upper[near] / scales[near])
    if len(sides):
        scaled_sides = sides / side_sizes[:, None]
        constraints.append(scaled_sides @ cells[:count] <= program.side_limits / side_sizes)

    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None
    multipliers = [constraints[0].dual_value / equation_sizes]
    if len(sides):
        multipliers.append(constraints[-1].dual_value / side_sizes)
    # The balance multipliers are fixed only up to a constant; a large one would cost digits.
    size = program.network.size
    multipliers[0][:size] -= multipliers[0][np.argmax(program.target)]
    solved = np.clip(cells.value * scales, program.lower, program.upper)
    return Optimum(solved, -unit * np.concatenate(multipliers), np.zeros(len(scales)))
