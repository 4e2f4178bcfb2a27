"""Chooses a route for the goal-seeking program, and checks the answer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from carepath.errors import InputError, listing
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Floats, Mask
from carepath.models.structure import Classes, communicating_classes, periods
from carepath.optimize.conflicts import find_conflict
from carepath.optimize.conic import solve_by_cvxpy
from carepath.optimize.flows import flow_names
from carepath.optimize.newton import solve_by_newton
from carepath.optimize.problem import Problem
from carepath.optimize.program import Optimum, Program

METHODS = ("auto", "cvxpy", "newton")
ACCURACY = 1e-6
"""How near a plan's steady state is to its target, relative to each state's share."""

_MOST_FLOWS_FOR_CVXPY = 1_000
_INACCURATE = (
    "This happens when shares, flows or weights differ by more than about 12 orders of magnitude, "
    "or when limits leave almost no room. Merge very rare states, or loosen the limits."
)


def least_change(problem: Problem, target: Floats, method: str) -> Optimum:
    """The optimum of the program, or an InputError that says why there is none."""
    for attempt, optimum in enumerate(attempts(problem.program(target), method)):
        if optimum is not None:
            return optimum
        if attempt == 0 and (conflict := find_conflict(problem, target)):
            raise InputError(conflict.message + _obstacle_after(conflict.loosened, target))
    raise InputError(f"No solver could find the least change accurately. {_INACCURATE}")


def attempts(program: Program, method: str) -> Iterator[Optimum | None]:
    """The answer of each route in turn, with None for one that fails."""
    if (program.lower > program.upper).any():
        yield None
        return
    unchanged = program.present[: program.network.count]
    if program.violation(unchanged) <= 1e-13:
        equations = 2 * program.network.size + len(program.side_limits)
        yield Optimum(program.present, np.zeros(equations), np.zeros(len(program.present)))
        return
    small = program.network.count <= _MOST_FLOWS_FOR_CVXPY
    either = ["cvxpy", "newton"] if small else ["newton", "cvxpy"]
    for route in either if method == "auto" else [method]:
        guess = solve_by_cvxpy(program) if route == "cvxpy" else None
        optimum = None if route == "cvxpy" and guess is None else solve_by_newton(program, guess)
        valid = optimum and program.violation(optimum.cells[: program.network.count]) <= 1e-8
        yield optimum if valid else None


def checked_chain(
    problem: Problem, target: Floats, optimum: Optimum, start: Floats | None
) -> DiscreteChain:
    """The plan's chain, if it comes to the target from `start`, or else from anywhere.

    This uses the chain alone, and nothing that the solver reported.
    """
    flows = optimum.cells[: problem.network.count]
    chain = problem.chain_with(flows)
    classes = communicating_classes(problem.network.matrix(flows))
    ends = classes.closed_members()
    if start is None and len(ends) > 1:
        raise InputError(_cut(problem, target, flows, classes))
    steady = chain.steady_state(start if len(ends) > 1 else None).to_numpy()
    errors = np.abs(steady - target) / np.where(target > 0, target, target[target > 0].min())
    if errors.max() > ACCURACY:
        if len(ends) > 1 or not classes.recurrent[target > 0].all():
            raise InputError(_cut(problem, target, flows, classes))
        raise InputError(
            f"The flows found miss the target for '{problem.states[errors.argmax()]}' by "
            f"{errors.max():.2g} of its share, so they are not returned. {_INACCURATE}"
        )
    at_target = start is not None and np.allclose(start, target, rtol=ACCURACY, atol=0)
    emptied = optimum.cells[problem.network.count :] >= 1 - 1e-12
    if not at_target and any(emptied[members].all() for members in ends):
        _refuse_cycles(problem, flows, classes, emptied & (target > 0))
    return chain


def _refuse_cycles(problem: Problem, flows: Floats, classes: Classes, emptied: Mask) -> None:
    lengths = periods(problem.network.matrix(flows), classes)
    for members in classes.closed_members():
        if emptied[members].all() and (length := lengths[classes.of_state[members[0]]]) > 1:
            raise InputError(
                f"The target is stationary but never reached: with the least change nobody stays "
                f"in {listing(problem.states[members])}, and people go round them in a cycle of "
                f"{length} steps. Put a floor under staying in one of them."
            )


def _cut(problem: Problem, target: Floats, flows: Floats, classes: Classes) -> str:
    """Why a chain that holds the target does not come to it, and what to do."""
    network, states = problem.network, problem.states
    groups = classes.closed_members()
    apart = min(groups, key=lambda members: (bool(target[members].any()), len(members)))
    inside = np.zeros(network.size, dtype=bool)
    inside[apart] = True
    crossing = (inside[network.source] != inside[network.destination]) & (flows == 0)
    allowed = problem.program(target).upper[: network.count] > 0
    closed = crossing & allowed & (problem.present[: network.count] > 0)
    if not closed.any():
        closed = crossing & allowed
    opening = (
        f"The target is stationary but never reached: {listing(states[apart])} would be cut off"
    )
    if closed.any() and target[apart].any():
        names = flow_names(states, network.source[closed], network.destination[closed])
        return (
            f"{opening} from the other states, because the least change closes these flows: "
            f"{names}. Put a floor under one of them, set max_relative_change below 1, try other "
            "weights, or give a date to reach the target by."
        )
    if not target[apart].any():
        return (
            f"The target is stationary but never reached: it has nobody in {listing(states[apart])}"
            ", but nobody would leave. Put a floor under a flow out of there."
        )
    return (
        f"{opening} from the other states, because the flows that are allowed do not lead both "
        "there and back. Allow new_flows, lift a lock or ceiling that keeps a flow closed, or "
        "change the target."
    )


def _obstacle_after(loosened: Problem, target: Floats) -> str:
    """What would still be wrong once conflicting limits were loosened, if anything."""
    optimum = next(filter(None, attempts(loosened.program(target), "newton")), None)
    try:
        if optimum is not None:
            checked_chain(loosened, target, optimum, None)
    except InputError as error:
        return f" That settles the conflict, but is not enough. {error}"
    return ""
