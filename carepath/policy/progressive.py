"""The fast path for progressive models, in which most moves cannot be undone.

Age, for one, only rises. The graph then falls into many strongly connected components, and each can
be solved once and for all when those that it leads to are known.

A state's value is set from the values of its successors, and none of those moves afterwards by more
than the largest move in its component's last pass. That move, with rounding, therefore bounds the
residual |Tv − v|, and the error is at most the residual times the expected number of steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carepath import progress
from carepath.policy.answer import VALUE_ITERATION, Answer, largest
from carepath.policy.pairs import EPSILON, Floats, Ints, Pairs

_STATES_BETWEEN_REPORTS = 100_000

Order = tuple[Ints, Ints]  # the states, last to first, and where each component starts among them


@dataclass(frozen=True, eq=False)
class _Solved:
    values: Floats
    choice: Ints
    residual: float
    order: Order

    def answer(self, steps: float) -> Answer:
        """`steps` bounds the expected number of steps, discounted, under any policy."""
        bound = self.residual * steps * (1 + 8 * EPSILON)
        return Answer(self.values, self.choice, bound, VALUE_ITERATION, 1)


def solve_in_order(pairs: Pairs, discount: float, tolerance: float) -> Answer | None:
    """The discounted optimum, with a bound that may miss `tolerance`; None if not progressive."""
    solved = _search(pairs, discount, tolerance * (1 - discount) / 4) if discount else None
    return solved.answer(1 / (1 - discount)) if solved else None


def solve_until_absorbed(pairs: Pairs, tolerance: float) -> Answer | None:
    """The least total cost, if the model is progressive and every policy ends in a free state."""
    matrix = pairs.matrix
    if pairs.is_dense or not pairs.is_large:
        return None
    free = np.flatnonzero(pairs.costs == 0)
    state, begins = np.searchsorted(pairs.first, free, "right") - 1, matrix.indptr[free]
    staying = (matrix.indptr[free + 1] - begins == 1) & (matrix.indices[begins] == state)
    widths = np.diff(pairs.first)
    ended = np.bincount(state[staying], minlength=pairs.state_count) == widths
    if not ended.any():
        return None
    # With a reward of 1 for each step before the end, the optimum is the longest expected life.
    longest = _search(pairs.with_costs(np.repeat(ended - 1.0, widths)), 1.0, 1e-6)
    if longest is None or not longest.residual < 0.5:
        return None
    steps = 2 * largest(longest.values)
    solved = _solve(pairs, longest.order, 1.0, min(tolerance, 1e-10) / (4 * steps + 1))
    answer = solved.answer(steps) if solved else None
    return answer if answer and answer.meets(tolerance) else None


def _search(pairs: Pairs, discount: float, precision: float) -> _Solved | None:
    """Find an order and solve in it. The first actions alone often give one, far sooner."""
    from carepath.policy.kernels.compiling import rows_of, unsigned
    from carepath.policy.kernels.graph import acyclic_order, components_in_order, first_moves

    (starts, columns, _), count = rows_of(pairs.matrix), pairs.state_count
    most = max(count // 12, 100)
    if _actions_look_alike(pairs):
        graph = first_moves(starts, columns, unsigned(pairs.first))
        order: Order = acyclic_order(*graph), np.arange(count + 1)
        if len(order[0]) < count:
            order = components_in_order(*graph, most)
        if not len(order[0]):
            return None
        if solved := _solve(pairs, order, discount, precision):
            return solved
    order = components_in_order(starts[pairs.first], columns, most)
    return _solve(pairs, order, discount, precision) if len(order[0]) else None


def _actions_look_alike(pairs: Pairs) -> bool:
    """Whether, in a sample of states, no action leads anywhere that the first cannot."""
    starts, columns = pairs.matrix.indptr, pairs.matrix.indices
    for state in range(0, pairs.state_count, pairs.state_count // 23 + 1):
        pair, stop = pairs.first[state : state + 2]
        begin, middle, end = starts[pair], starts[pair + 1], starts[stop]
        if not {state, *columns[begin:middle].tolist()}.issuperset(columns[middle:end].tolist()):
            return False
    return True


def _solve(pairs: Pairs, order: Order, discount: float, precision: float) -> _Solved | None:
    from carepath.policy.kernels.compiling import rows_of, unsigned
    from carepath.policy.kernels.ordered import solve_components

    count, rows, first = pairs.state_count, rows_of(pairs.matrix), unsigned(pairs.first)
    # Any state solved before one that it leads to would inherit this, so the order checks itself.
    values, choice = np.full(count, -np.inf), first[:-1].copy()
    (states, starts), precision, unsettled = order, max(precision, 4 * pairs.rounding), 0.0
    cuts = np.searchsorted(starts, np.arange(0, count, _STATES_BETWEEN_REPORTS))
    with progress.task("Solving the states, last to first", count) as advance:
        for begin, end in zip(cuts, [*cuts[1:], len(starts) - 1], strict=True):
            part = starts[begin : end + 1]
            moved = solve_components(
                rows, first, pairs.costs, discount, states, part, precision, values, choice
            )
            if moved == np.inf:
                return None
            unsettled = max(unsettled, moved)
            advance(float(part[-1] - part[0]))
    residual = unsettled + 4 * pairs.rounding * (largest(values) + unsettled)
    return _Solved(values, choice.view(pairs.first.dtype), residual, order)
