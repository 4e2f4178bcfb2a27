"""Ways to solve (I − βP)v = c for one policy after another, when sweeps would be too slow.

A chain mixes slowly when each state leads only to its neighbours, and that is just when elimination
is cheap. The reverse Cuthill-McKee order finds the neighbours however the states are numbered.
Times are rough estimates in nanoseconds. They decide the route, never the answer.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse

from carepath.policy.pairs import Floats, Ints, Matrix, Pairs, offsets

_MOST_HUBS = 50
_TINY = 20  # states, for which importing scipy.linalg would be most of the work


@dataclass(frozen=True, eq=False)
class Elimination:
    """`values` solves for the pairs that it is given, in about `time`."""

    values: Callable[[Ints], Floats]
    time: float


def sweep_time(pairs: Pairs) -> float:
    """The time of one sweep along a policy."""
    entries = pairs.matrix.size * pairs.state_count / len(pairs.costs)
    return float((0.3 if pairs.is_dense else 1.0) * entries + 2 * pairs.state_count + 8_000)


def planning_time(pairs: Pairs) -> float:
    """The time that `plan_elimination` takes."""
    if pairs.is_dense:
        return 0.0
    return float((20 if pairs.is_large else 55) * pairs.matrix.size + 300_000)


def looks_narrow(pairs: Pairs, time: float) -> bool:
    """Whether elimination could take less than `time`, judged by a short search from one state.

    The states at one distance cut the graph, and the time grows as the cube of such a cut.
    """
    if pairs.is_dense:
        return True
    spans, columns = pairs.matrix.indptr[pairs.first], pairs.matrix.indices
    longest = 10 * len(columns) / pairs.state_count + 20
    seen = np.zeros(pairs.state_count, dtype=bool)
    front = np.array([1, 2]) * pairs.state_count // 3
    for _ in range(30 if pairs.is_large else 4):
        seen[front] = True
        rows = [columns[spans[state] : spans[state + 1]] for state in front]
        reached = np.concatenate([front, *(row for row in rows if len(row) <= longest)])
        front = np.unique(reached[~seen[reached]])
        if 8 * (len(front) / 2) ** 3 > time:
            return False
    return True


def plan_elimination(pairs: Pairs, discount: float) -> Elimination:
    """The quickest exact way to evaluate this process's policies."""
    count = pairs.state_count
    if pairs.is_dense:
        return Elimination(partial(_dense_values, pairs, discount), count**3 / 40 + 10 * count**2)
    rank, widths, heights = _envelope(_moves(pairs))
    # Eliminating an unknown touches every row and column whose envelope has reached it.
    rows, columns = (_reached(reach) for reach in (widths, heights))
    within = float(rows @ columns + 5 * (rows.sum() + columns.sum()) + 15 * count)
    # A minimum degree order does better on a wide envelope, leaving one dense block of its width.
    general = 600.0 * count + min(within, 8 * float((rows * columns).max()) ** 1.5) + 200_000
    if pairs.is_large and within < general:
        return Elimination(_envelope_solver(pairs, discount, rank, widths, heights), within)
    return Elimination(partial(_sparse_values, pairs, discount), general)


def krylov_values(
    pairs: Pairs, discount: float, choice: Ints, values: Floats, steps: int
) -> Floats:
    """Better values by BiCGSTAB, which is quick where only a few modes of the chain are slow."""
    rows, costs = pairs.matrix[choice], pairs.costs[choice]

    def apply(vector: Floats) -> Floats:
        product: Floats = vector - discount * (rows @ vector)
        return product

    system = scipy.sparse.linalg.LinearOperator(rows.shape, apply, dtype=float)
    residual = costs - apply(values)
    scale = np.abs(residual).max() or 1.0
    with np.errstate(all="ignore"):
        step = scipy.sparse.linalg.bicgstab(system, residual / scale, rtol=1e-4, maxiter=steps)[0]
        better: Floats = values + scale * step
        return better if np.abs(costs - apply(better)).max() < scale else values


def solve_dense(rows: Floats, costs: Floats, discount: float) -> Floats:
    """The discounted values of a chain whose discount is not too close to 1."""
    system = -discount * rows
    system.flat[:: len(rows) + 1] += 1.0
    # The transpose is dominant by columns, so no rows are swapped and exact zeros stay exact.
    if len(rows) <= _TINY:
        return np.linalg.inv(system.T).T @ costs
    factors, swaps, _ = scipy.linalg.lapack.dgetrf(system.T, overwrite_a=True)
    values: Floats = scipy.linalg.lapack.dgetrs(factors, swaps, costs, trans=1)[0]
    return values


def _dense_values(pairs: Pairs, discount: float, choice: Ints) -> Floats:
    return solve_dense(pairs.matrix[choice], pairs.costs[choice], discount)


def _sparse_values(pairs: Pairs, discount: float, choice: Ints) -> Floats:
    system = scipy.sparse.eye_array(len(choice), format="csr") - discount * pairs.matrix[choice]
    # Minimum degree ordering takes quadratic time over a state that all the others lead to.
    crowded = max(np.bincount(system.indices).max(), np.diff(system.indptr).max()) > 1_000
    factors = scipy.sparse.linalg.splu(
        system.T,
        "COLAMD" if crowded else "MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        panel_size=4,
        options={"SymmetricMode": True},
    )
    values: Floats = factors.solve(pairs.costs[choice], "T")
    return values


def _envelope_solver(
    pairs: Pairs, discount: float, rank: Ints, widths: Ints, heights: Ints
) -> Callable[[Ints], Floats]:
    from carepath.policy.kernels.compiling import rows_of
    from carepath.policy.kernels.envelope import solve_in_envelope

    envelope = (offsets(widths), offsets(heights), np.empty(widths.sum()), np.empty(heights.sum()))
    rows = rows_of(pairs.matrix)
    return lambda choice: solve_in_envelope(rows, pairs.costs, discount, choice, rank, envelope)


def _moves(pairs: Pairs) -> Matrix:
    """Which states lead to which, under any action."""
    starts, targets = pairs.matrix.indptr[pairs.first], pairs.matrix.indices
    if pairs.is_large:
        from carepath.policy.kernels.compiling import unsigned
        from carepath.policy.kernels.graph import distinct_moves

        spans, targets = distinct_moves(unsigned(starts), unsigned(targets))
        starts = spans.astype(starts.dtype)
    parts = (np.ones(len(targets), dtype=bool), targets, starts)
    return scipy.sparse.csr_array(parts, shape=(pairs.state_count, pairs.state_count))


def _envelope(moves: Matrix) -> tuple[Ints, Ints, Ints]:
    """Each state's place in a narrow order, and how far back each row and column then reaches."""
    count = moves.shape[0]
    links = moves + moves.T
    degrees = np.diff(links.indptr)
    # A state such as death is next to all the others. Last in the order, it widens only itself.
    hubs = degrees > 10 * degrees.mean() + 20
    if 0 < hubs.sum() <= _MOST_HUBS:
        links.data[hubs[links.indices] | np.repeat(hubs, degrees)] = False
        links.eliminate_zeros()
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
    order = np.concatenate((order[~hubs[order]], np.flatnonzero(hubs)))
    rank = np.empty(count, dtype=np.int64)
    rank[order] = np.arange(count)
    row, column = np.repeat(rank, np.diff(moves.indptr)), rank[moves.indices]
    widths, heights = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
    np.maximum.at(widths, row, row - column)
    np.maximum.at(heights, column, column - row)
    return rank, widths, heights


def _reached(reach: Ints) -> Floats:
    """For each unknown, how many later ones reach back to it."""
    begun = np.bincount(np.arange(len(reach)) - reach, minlength=len(reach))
    return np.cumsum(begun - 1).astype(float)
