"""Chooses a route for the goal-seeking program, and checks the answer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from carepath.errors import InputError, listing
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Floats, Mask
from carepath.models.structure import communicating_classes, periods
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


class NoPlanError(InputError):
    """The goal is well formed, but no flows were found that reach it."""


def least_change(problem: Problem, target: Floats, method: str) -> Optimum:
    """The optimum of the program, or a NoPlanError that says why there is none."""
    program = problem.program(target)
    for attempt, optimum in enumerate(attempts(program, method)):
        if optimum is not None:
            return optimum
        if attempt == 0 and (conflict := find_conflict(problem, target)):
            raise NoPlanError(conflict.message + _obstacle_after(conflict.loosened, target))
    if (stuck := program.lower > program.upper).any():
        # A floor far below the present flow is too slight for the search for conflicts to see.
        names = flow_names(problem.states, *(ends[stuck] for ends in problem.network.cells))
        raise NoPlanError(
            f"No flows can hold the target within the limits, which keep these open: {names}. "
            "They must close, as their ceiling is lower or nobody can come back. Remove their "
            "floors, or allow new_flows."
        )
    raise NoPlanError(f"No solver could find the least change accurately. {_INACCURATE}")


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
    try:
        steady, unique = chain.steady_state().to_numpy(), True
    except InputError:
        if start is None:
            raise NoPlanError(_cut(problem, target, flows)) from None
        steady, unique = chain.steady_state(start).to_numpy(), False
    errors = np.abs(steady - target) / np.where(target > 0, target, target[target > 0].min())
    if not errors.max() <= ACCURACY:
        if not unique or not steady[target > 0].all():
            raise NoPlanError(_cut(problem, target, flows))
        raise NoPlanError(
            f"The flows found miss the target for '{problem.states[errors.argmax()]}' by "
            f"{errors.max():.2g} of its share, so they are not returned. {_INACCURATE}"
        )
    at_target = start is not None and np.allclose(start, target, rtol=ACCURACY, atol=0)
    emptied = optimum.cells[problem.network.count :] >= 1 - 1e-12
    if not at_target and (emptied[target > 0].all() or not unique):
        _refuse_cycles(problem, flows, emptied & (target > 0))
    return chain


def _refuse_cycles(problem: Problem, flows: Floats, emptied: Mask) -> None:
    classes = communicating_classes(problem.network.matrix(flows))
    lengths = periods(problem.network.matrix(flows), classes)
    for members in classes.closed_members():
        if emptied[members].all() and (length := lengths[classes.of_state[members[0]]]) > 1:
            raise NoPlanError(
                f"The target is stationary but never reached: with the least change nobody stays "
                f"in {listing(problem.states[members])}, and people go round them in a cycle of "
                f"{length} steps. Put a floor under staying in one of them."
            )


def _cut(problem: Problem, target: Floats, flows: Floats) -> str:
    """Why a chain that holds the target does not come to it, and what to do."""
    network, states = problem.network, problem.states
    groups = communicating_classes(network.matrix(flows)).closed_members()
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
