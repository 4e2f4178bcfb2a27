"""The least expected discounted cost."""

from __future__ import annotations

import numpy as np

from carepath.policy import exact
from carepath.policy.answer import (
    MODIFIED,
    MOST_SWEEPS,
    POLICY_ITERATION,
    Answer,
    largest,
    not_converged,
)
from carepath.policy.pairs import Pairs


def solve_discounted(pairs: Pairs, discount: float, method: str, tolerance: float) -> Answer:
    if method == POLICY_ITERATION or (method == "auto" and pairs.state_count <= 2000):
        return exact.solve_exactly(pairs, discount, pairs.best(pairs.costs)[1], tolerance)
    method = MODIFIED if method == "auto" else method
    values = np.zeros(pairs.state_count)
    for iteration in range(1, MOST_SWEEPS):
        least, choice = pairs.best(pairs.lookahead(values, discount))
        low, high = (least - values).min(), (least - values).max()
        estimate = least + (low + high) / 2 * discount / (1 - discount)
        slack = pairs.rounding * (largest(values) + largest(least) + largest(estimate))
        bound = (discount * (high - low) / 2 + slack) / (1 - discount)
        answer = Answer(estimate, choice, bound, method, iteration)
        if answer.meets(tolerance):
            return answer
        values = least
        if method == MODIFIED:
            chosen = pairs.only(choice)
            for _ in range(10):
                values = chosen.lookahead(values, discount)
    raise not_converged(method, MOST_SWEEPS)
