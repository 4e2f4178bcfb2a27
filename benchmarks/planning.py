"""Goal seeking: a dense program against plain cvxpy, and a sparse network of facilities."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from benchmarks.harness import Measurement, interleaved
from carepath.models import DiscreteChain
from carepath.optimize import FlowLimits, seek_steady_state

Floats = NDArray[np.float64]
PEER_SOLVERS = ("OSQP", "CLARABEL", "SCS")


def dense_chain(size: int, seed: int = 0) -> Floats:
    cells = np.random.default_rng(seed).random((size, size))
    return np.asarray(cells / cells.sum(axis=1, keepdims=True))


def facilities(size: int, flows: int, seed: int = 0) -> Any:
    """Each facility refers to the next one and to others at random, and keeps most patients."""
    rng = np.random.default_rng(seed)
    offsets = [[1, *rng.choice(size - 2, flows - 1, replace=False) + 2] for _ in range(size)]
    sources = np.repeat(np.arange(size), flows)
    shares = rng.uniform(0.002, 0.03, size * flows)
    moves = sp.csr_array((shares, (sources, (sources + np.ravel(offsets)) % size)))
    return sp.csr_array(moves + sp.diags_array(1 - moves.sum(axis=1)))


def moved_target(matrix: Any, seed: int = 1) -> Floats:
    """The present steady state, with each share moved by up to 30%."""
    steady = DiscreteChain(matrix).steady_state().to_numpy()
    target = steady * np.random.default_rng(seed).uniform(0.7, 1.3, len(steady))
    return np.asarray(target / target.sum())


def steady_state_error(matrix: Floats, target: Floats) -> float:
    """By a plain linear solve, which shares nothing with the package's own check."""
    system = matrix.T - np.eye(len(target))
    system[-1] = 1
    return float(np.abs(np.linalg.solve(system, np.eye(len(target))[-1]) / target - 1).max())


def plain_cvxpy(matrix: Floats, target: Floats, solver: str, seconds: float) -> Floats | None:
    """The program as the paper writes it. None if the solver is not done within `seconds`."""
    import cvxpy as cp

    new = cp.Variable(matrix.shape, nonneg=True)
    constraints = [cp.sum(new, axis=1) == 1, target @ new == target]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(new - matrix)), constraints)
    limit: dict[str, Any] = {"time_limit_secs" if solver == "SCS" else "time_limit": seconds}
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(solver=solver, **limit)
        except cp.SolverError:
            return None
    return np.asarray(new.value) if problem.status == cp.OPTIMAL else None


def against_cvxpy(size: int = 600) -> list[Measurement]:
    matrix = dense_chain(size)
    target = moved_target(matrix)

    def ours() -> Any:
        return seek_steady_state(DiscreteChain(matrix), target)

    plan = ours()
    plain_cvxpy(dense_chain(3), np.full(3, 1 / 3), "OSQP", 1)
    # The peers are too slow to repeat, so each runs once, between runs of ours.
    own_seconds, fastest, peer = [], 40.0, "no solver in 40 s"
    for solver in PEER_SOLVERS:
        own_seconds += interleaved(ours, repeats=3, warm=False)
        started = time.perf_counter()
        answer = plain_cvxpy(matrix, target, solver, fastest)
        if answer is not None and (seconds := time.perf_counter() - started) < fastest:
            fastest, peer = seconds, f"{solver}, off by {steady_state_error(answer, target):.0e},"
    own = float(np.median(own_seconds))
    error = steady_state_error(plan.chain.matrix.to_numpy(), target)
    name = f"Goal seeking, {size} dense states"
    return [
        Measurement(
            f"{name}, against plain cvxpy",
            fastest / own,
            "×",
            at_least=30,
            detail=f"{own:.3f} s with checks; {peer} {fastest:.1f} s",
        ),
        Measurement(f"{name}, error of the steady state", error, "relative", at_most=1e-9),
    ]


def sparse_network(size: int = 2_000, flows: int = 10) -> list[Measurement]:
    matrix = facilities(size, flows)
    target = moved_target(matrix)
    costs = sp.csr_array(matrix - sp.diags_array(matrix.diagonal()) > 0, dtype=float)
    budget = 0.9 * float(target @ (1 - matrix.diagonal()))
    limits = FlowLimits(max_relative_change=0.5, budget=budget)
    seconds = interleaved(
        lambda: seek_steady_state(DiscreteChain(matrix), target).time_to_target,
        lambda: seek_steady_state(
            DiscreteChain(matrix), target, limits=limits, transition_costs=costs
        ),
        repeats=3,
        warm=False,
    )
    name = f"Goal seeking, {size:,} facilities with {flows} flows each"
    return [
        Measurement(name, seconds[0], "s", at_most=10, detail="with checks and time to target"),
        Measurement(f"{name}, with caps and a budget", seconds[1], "s", at_most=10),
    ]


def run() -> list[Measurement]:
    return [*against_cvxpy(), *sparse_network()]
