"""What every algorithm hands back: arrays by position, for costs that are minimised."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carepath.errors import SolverError
from carepath.policy.pairs import Floats, Ints

VALUE_ITERATION = "value_iteration"
POLICY_ITERATION = "policy_iteration"
MODIFIED = "modified_policy_iteration"
MOST_SWEEPS = 300_000


@dataclass(frozen=True, eq=False)
class Answer:
    """`values` are within `bound` of the optimum, and of the true values of the pairs in `choice`.

    With a horizon, `values_by_step` has a row for each step and one for the end, and `offsets` says
    which of its pairs each state chooses at each step. `floor` is the bound that rounding alone
    can cause where values cancel to nothing.
    """

    values: Floats
    choice: Ints
    bound: float
    method: str
    iterations: int
    bias: Floats | None = None
    values_by_step: Floats | None = None
    offsets: Ints | None = None
    notes: tuple[str, ...] = ()
    floor: float = 0.0

    def meets(self, tolerance: float) -> bool:
        return self.bound <= tolerance * largest(self.values) < np.inf


def largest(values: Floats) -> float:
    """The largest absolute value; NaN if there is one."""
    return max(abs(float(values.max())), abs(float(values.min())))


def not_converged(method: str, iterations: int) -> SolverError:
    return SolverError(
        f"{method} did not converge, and was stopped after {iterations:,} iterations. The model "
        f"settles too slowly for it. Use method 'auto' or '{POLICY_ITERATION}'."
    )
