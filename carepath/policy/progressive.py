"""The fast path for progressive models, in which most moves cannot be undone.

Age, for one, only rises. The graph then falls into many strongly connected components, and each can
be solved once and for all when those that it leads to are known.
"""

from __future__ import annotations

import numpy as np

from carepath import progress
from carepath.policy.pairs import Floats, Ints, Pairs

_STATES_BETWEEN_REPORTS = 100_000


def solve_in_order(pairs: Pairs, discount: float, precision: float) -> tuple[Floats, Ints] | None:
    """Unproven values and choices of a large sparse process; None if it is not of this kind."""
    from carepath.policy.kernels.compiling import rows_of, unsigned
    from carepath.policy.kernels.graph import components_in_order
    from carepath.policy.kernels.ordered import solve_components

    count, rows, first = pairs.state_count, rows_of(pairs.matrix), unsigned(pairs.first)
    order, starts = components_in_order(rows[0][pairs.first], rows[1], max(count // 12, 100))
    if not len(order):
        return None
    values, choice = np.zeros(count), first[:-1].copy()
    precision = max(precision, 4 * pairs.rounding)
    cuts = np.searchsorted(starts, np.arange(0, count, _STATES_BETWEEN_REPORTS))
    with progress.task("Solving the states, last to first", count) as advance:
        for begin, end in zip(cuts, [*cuts[1:], len(starts) - 1], strict=True):
            part = starts[begin : end + 1]
            if not solve_components(
                rows, first, pairs.costs, discount, order, part, precision, values, choice
            ):
                return None
            advance(float(part[-1] - part[0]))
    return values, choice.view(pairs.first.dtype)
