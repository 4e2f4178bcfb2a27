"""Value iteration and its modified form for the undiscounted criteria.

Without a discount, successive sweeps prove nothing about the distance to the optimum. They are used
to find a policy, which is then evaluated exactly and tested for improvement.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from carepath import progress
from carepath.policy.answer import MODIFIED, MOST_SWEEPS, Answer, largest, not_converged
from carepath.policy.pairs import Floats, Ints, Pairs

_POLICY_SWEEPS = 10


def settle(
    pairs: Pairs, values: Floats, method: str, tolerance: float, *, average: bool
) -> tuple[Ints, int]:
    """Sweep until the values, or for `average` their growth, stop changing. Return the policy."""
    # Half steps make every chain aperiodic and change no policy's merit.
    share = 0.5 if average else 1.0
    repeats = _POLICY_SWEEPS if method == MODIFIED else 0
    before = np.zeros(pairs.state_count)
    with progress.task("Sweeping the states") as advance:
        for iteration in range(1, MOST_SWEEPS // (1 + repeats)):
            least, choice = pairs.best(pairs.lookahead(values))
            growth = least - values
            scale = largest(pairs.costs[choice] if average else least)
            if largest(growth - before) <= tolerance * scale / 10 + pairs.rounding * largest(least):
                return choice, iteration
            values = values + share * growth
            if repeats:
                chosen = pairs.only(choice)
                for _ in range(repeats):
                    values += share * (chosen.lookahead(values) - values)
            if average:
                before, values = growth, values - values[0]
            advance(1)
    raise not_converged(method, MOST_SWEEPS // (1 + repeats))


def credit(answer: Answer, method: str, iterations: int) -> Answer:
    """The answer of the exact check, as that of the sweeps which led to it."""
    notes = answer.notes
    if answer.iterations > 1:
        notes += (
            f"The sweeps of {method} settled early, so {answer.iterations - 1:,} more exact "
            "evaluations were used to finish and prove the policy.",
        )
    return replace(answer, method=method, iterations=iterations, notes=notes)
