"""What is to be optimised: the four criteria, read from the arguments that choose them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from carepath import limits
from carepath.errors import InputError, suggestion
from carepath.policy import checks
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
        return Criterion("finite", steps, discount, _terminal(process.states, terminal_costs))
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
    if isinstance(given, bool) or not isinstance(given, Real) or not abs(given) < 1e300:
        raise InputError(f"{name} must be a finite number, not {given!r}.")
    return float(given)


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


def _terminal(states: pd.Index, given: Any) -> Floats:
    """Terminal costs by state. A mapping may leave out the states that have none."""
    terminal = np.zeros(len(states))
    if isinstance(given, Mapping | pd.Series):
        names = pd.Index(list(given.keys()), tupleize_cols=False)
        named = checks.labels(names, len(names), "terminal_costs")
        found = states.get_indexer(named)
        if (found < 0).any():
            name = named[int(found.argmin())]
            raise InputError(f"terminal_costs names no state '{name}'. {suggestion(name, states)}")
        amounts = checks.numbers([amount for _, amount in given.items()], "terminal_costs")
        if amounts.ndim != 1:
            raise InputError("terminal_costs needs a single number for each state.")
        terminal[found] = amounts
    elif given is not None:
        amounts = checks.numbers(given, "terminal_costs")
        if amounts.shape not in ((), terminal.shape):
            raise InputError(f"terminal_costs needs one number for each of {len(states):,} states.")
        terminal[:] = amounts
    problems = checks.Problems()
    problems.add(
        ~np.isfinite(terminal),
        lambda at: (
            f"The terminal cost of '{states[at]}' is {terminal[at]:g}. Give a finite number."
        ),
    )
    problems.raise_any()
    return terminal
