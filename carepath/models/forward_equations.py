"""Follows y' = y A(t) with scipy's ODE solvers: an explicit one, or a stiff one if that stalls."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp

from carepath.errors import SolverError
from carepath.models.labels import Floats, Matrix

_LARGEST_LSODA = 100
_MOST_SOLVER_STEPS = 200_000


def solver_steps(
    row: Floats, system: Callable[[float], Matrix], begin: float, end: float, gap: float = np.inf
) -> Iterator[Any]:
    """Yield an ODE solver after each of its steps. It looks at the system at least every `gap`.

    The first half of its solution is y. The second is the outflow from each state so far, which
    makes the solver follow changing rates even while y stands still.
    """
    size = len(row)
    started = partial(_solver, system, end, gap, np.abs(row).max() or 1)
    patience = 300 if size <= _LARGEST_LSODA else 10_000
    stiff = fastest_rate(system(end)) * (end - begin) > patience
    if size <= _LARGEST_LSODA:
        stiff |= fastest_rate(system(begin)) * (end - begin) > patience
    solver = started(begin, np.concatenate([row, np.zeros(size)]), stiff=stiff)
    for steps in range(_MOST_SOLVER_STEPS):
        with np.errstate(over="ignore", invalid="ignore"):
            solver.step()
        if solver.status == "failed" and not stiff:
            solver, stiff = started(solver.t, solver.y, stiff=True), True
            continue
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            break
        yield solver
        if solver.status == "finished":
            return
        if steps == 5 * patience and not stiff:
            solver, stiff = started(solver.t, solver.y, stiff=True), True
    raise SolverError(
        f"The forward equations could not be followed past time {solver.t:g}. "
        "If the rates jump there, list that time in change_times."
    )


def quadrature(solver: Any) -> Iterator[tuple[float, Floats]]:
    """Times within the solver's last step, and y at each, weighted so as to sum to its integral."""
    times, weights = gauss_points(solver.t_old, solver.t)
    values = solver.dense_output()(times)[: solver.n // 2] * weights
    return zip(times, values.T, strict=True)


def gauss_points(begin: float, end: float) -> tuple[Floats, Floats]:
    """The times and weights of the five-point Gauss-Legendre rule."""
    half = (end - begin) / 2
    return begin + half * (_GAUSS[0] + 1), half * _GAUSS[1]


_GAUSS = np.polynomial.legendre.leggauss(5)


def fastest_rate(system: Matrix) -> float:
    """Λ, with a margin so that rounding cannot make a diagonal cell of B negative."""
    return float(np.abs(system.diagonal()).max()) * (1 + 1e-12)


def _solver(
    system: Callable[[float], Matrix],
    end: float,
    gap: float,
    scale: float,
    time: float,
    both: Floats,
    *,
    stiff: bool,
) -> Any:
    size = len(both) // 2

    def slope(time: float, both: Floats) -> Floats:
        matrix = system(time)
        return np.concatenate([both[:size] @ matrix, -both[:size] * matrix.diagonal()])

    def jacobian(time: float, _both: Floats) -> Matrix:
        matrix = sp.csr_array(system(time))
        blocks = [
            [matrix.T, None],
            [-sp.diags_array(matrix.diagonal()), sp.csr_array(matrix.shape)],
        ]
        return sp.block_array(blocks, format="csc")

    options = {"rtol": 1e-11, "atol": 1e-15 * scale, "max_step": gap}
    if not stiff:
        # This method looks about four times in a step, and needs no run-up.
        options |= {"max_step": 3.5 * gap, "first_step": min(3.5 * gap, end - time)}
        return scipy.integrate.DOP853(slope, time, both, end, **options)
    if 0 < time < 1e-50 * end:
        options["first_step"] = time
    if size <= _LARGEST_LSODA:
        return scipy.integrate.LSODA(slope, time, both, end, **options)
    return scipy.integrate.BDF(slope, time, both, end, jac=jacobian, **options)
