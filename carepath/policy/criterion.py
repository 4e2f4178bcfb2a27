"""What is to be optimised: the four criteria, read from the arguments that choose them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from carepath import limits
from carepath.errors import InputError, suggestion
from carepath.models.arguments import finite_number
from carepath.models.labels import state_vector
from carepath.policy.pairs import Floats
from carepath.policy.process import DecisionProcess

CRITERIA = ("finite", "discounted", "total", "average")


@dataclass(frozen=True, eq=False)
class Criterion:
    """`horizon` is None unless `name` is "finite". `terminal` is in the user's sign."""

    name: str
    horizon: int | None
    discount: float
    terminal: Floats


def read_criterion(
    process: DecisionProcess,
    horizon: Any = None,
    discount_factor: Any = None,
    criterion: Any = None,
    terminal_costs: Any = None,
) -> Criterion:
    """Check the arguments of `solve` that choose a criterion, and that they agree."""
    if not isinstance(process, DecisionProcess):
        raise InputError(f"Expected a DecisionProcess, not {type(process).__name__}.")
    if criterion is not None:
        one_of(criterion, CRITERIA, "criterion")
    discount = 1.0 if discount_factor is None else real(discount_factor, "discount_factor")
    if not 0 <= discount <= 1:
        raise InputError(
            f"discount_factor is {discount:g}, but must be from 0 to 1. "
            "For a rate of 3% a step, give 1 / 1.03."
        )
    if horizon is None and criterion in (None, "finite"):
        horizon = process.steps
    if horizon is not None:
        if criterion not in (None, "finite"):
            raise InputError(f"criterion '{criterion}' has no horizon. Give one or the other.")
        steps = _steps(process, horizon)
        terminal = state_vector(process.states, terminal_costs, "terminal_costs")
        return Criterion("finite", steps, discount, terminal)
    if process.steps:
        raise InputError(f"A process that changes by step needs a horizon, not '{criterion}'.")
    if terminal_costs is not None or criterion == "finite":
        what = "criterion 'finite'" if terminal_costs is None else "terminal_costs"
        raise InputError(f"With {what}, give a horizon too.")
    name = _endless(criterion, None if discount_factor is None else discount)
    return Criterion(name, None, discount, np.zeros(len(process.states)))


def one_of(given: Any, known: tuple[str, ...], name: str) -> None:
    if not isinstance(given, str) or given not in known:
        raise InputError(f"There is no {name} '{given}'. {suggestion(given, known)}")


def real(given: Any, name: str) -> float:
    if isinstance(given, bool | np.bool_):
        raise InputError(f"{name} is {given}. Give a number.")
    return finite_number(given, name)


def _endless(criterion: str | None, discount: float | None) -> str:
    if criterion in ("total", "average"):
        if discount not in (None, 1):
            raise InputError(f"criterion '{criterion}' is undiscounted. Leave out discount_factor.")
        return criterion
    if discount is None:
        raise InputError(
            "Say what to optimise: give a horizon, a discount_factor, or the criterion 'average' "
            "or 'total'."
        )
    if discount == 1:
        raise InputError(
            "With a discount_factor of 1, give a horizon, or the criterion 'total' or 'average'."
        )
    return "discounted"


def _steps(process: DecisionProcess, horizon: Any) -> int:
    steps = real(horizon, "horizon")
    if steps < 1 or not steps.is_integer():
        raise InputError(f"horizon is {steps:g}, but must be a whole number of steps, 1 or more.")
    limits.HORIZON.check(steps, "The horizon")
    limits.ARRAY_CELLS.check(steps * len(process.states), "The policy for every step and state")
    if process.steps and steps > process.steps:
        raise InputError(
            f"horizon is {steps:,.0f}, but the process covers only {process.steps:,} steps. "
            "Add steps, or shorten the horizon."
        )
    return int(steps)
