"""The native engine: hands a process to the algorithm for its criterion, and checks the answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from carepath.errors import InputError, SolverError
from carepath.policy.answer import MODIFIED, POLICY_ITERATION, VALUE_ITERATION, Answer, largest
from carepath.policy.average import solve_average
from carepath.policy.criterion import Criterion
from carepath.policy.discounted import solve_discounted
from carepath.policy.finite import solve_finite
from carepath.policy.pairs import Pairs
from carepath.policy.process import DecisionProcess
from carepath.policy.total import solve_total

METHODS = ("auto", VALUE_ITERATION, POLICY_ITERATION, MODIFIED)


def optimum(
    process: DecisionProcess, criterion: Criterion, method: str = "auto", tolerance: float = 1e-6
) -> Answer:
    """The checked optimum, as arrays. For rewards, the values are those of their negatives."""
    try:
        with np.errstate(over="raise", invalid="raise", under="ignore"):
            answer = _run(process, criterion, method, tolerance)
    except FloatingPointError:
        raise _overflow() from None
    return accept(answer, tolerance)


def minimising(process: DecisionProcess, horizon: int | None) -> list[Pairs]:
    """The pairs of each step, or of the only one, with any rewards turned into costs."""
    steps = [process._at(step) for step in range(horizon or 1)]
    if not process.maximize:
        return steps
    turned = {pairs: pairs.with_costs(0.0 - pairs.costs) for pairs in set(steps)}
    return [turned[pairs] for pairs in steps]


def accept(answer: Answer, tolerance: float) -> Answer:
    """The answer, if its bound is within the tolerance or as small as floating point allows."""
    if answer.meets(tolerance):
        return answer
    size = largest(answer.values)
    if not np.isfinite(size):
        raise _overflow()
    if size <= answer.floor and answer.bound <= answer.floor:
        note = (
            "The amounts cancel to zero within rounding, so no relative tolerance applies. "
            f"The values are right to {answer.bound:.1e}."
        )
        return replace(answer, notes=(*answer.notes, note))
    raise SolverError(
        f"The values could only be proven to within {answer.bound:.3g}, which is more than the "
        f"tolerance of {tolerance:g} times the largest of them ({size:.6g}). Loosen the tolerance; "
        "if it is loose already, look for probabilities or costs of vastly different sizes."
    )


def _run(process: DecisionProcess, criterion: Criterion, method: str, tolerance: float) -> Answer:
    steps = minimising(process, criterion.horizon)
    if criterion.name == "finite":
        if method in (POLICY_ITERATION, MODIFIED):
            raise InputError(
                f"{method} does not apply to a finite horizon, which value iteration solves "
                f"exactly, by backward induction. Use method 'auto' or '{VALUE_ITERATION}'."
            )
        terminal = 0.0 - criterion.terminal if process.maximize else criterion.terminal
        return solve_finite(steps, criterion.discount, terminal, tolerance)
    if criterion.name == "discounted":
        return solve_discounted(steps[0], criterion.discount, method, tolerance)
    if criterion.name == "total":
        return solve_total(steps[0], process.states, method, tolerance)
    return solve_average(steps[0], method, tolerance)


def _overflow() -> SolverError:
    return SolverError("The values are too large for floating point. Use a larger unit of cost.")
