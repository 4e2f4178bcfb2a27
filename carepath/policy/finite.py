"""A finite horizon, by backward induction: V_t = min over actions of c_t + β P_t V_{t+1}.

The recursion is exact, so the error bound is the rounding of each step, discounted and added up.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from carepath import progress
from carepath.policy.answer import VALUE_ITERATION, Answer, largest
from carepath.policy.pairs import Floats, Pairs


def solve_finite(steps: Sequence[Pairs], discount: float, terminal: Floats) -> Answer:
    """`steps` holds the pairs of each step, from the first."""
    horizon, count = len(steps), len(terminal)
    widest = max(int(np.diff(pairs.first).max()) for pairs in set(steps))
    values = np.empty((horizon + 1, count))
    offsets = np.empty((horizon, count), dtype=np.min_scalar_type(widest))
    values[horizon] = terminal
    bound, size, floor = 0.0, largest(terminal), 0.0
    with progress.task("Working back from the horizon", horizon) as advance:
        for step in reversed(range(horizon)):
            pairs = steps[step]
            ahead = pairs.lookahead(values[step + 1], discount)
            # Of actions that differ only by rounding, the first is taken.
            values[step] = pairs.least(ahead)
            near = values[step] + pairs.rounding * np.abs(values[step])
            offsets[step] = pairs.first_where(ahead <= near[pairs.state]) - pairs.first[:-1]
            later, size = discount * size, largest(values[step])
            bound = discount * bound + pairs.rounding * (later + 2 * size)
            floor = max(floor, size, later)
            advance(1)
    choice = steps[0].first[:-1] + offsets[0]
    floor *= 4 * horizon * max(pairs.rounding for pairs in set(steps))
    return Answer(
        values[0], choice, bound, VALUE_ITERATION, horizon, None, values, offsets, floor=floor
    )
