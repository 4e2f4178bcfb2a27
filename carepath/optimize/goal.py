"""Goal seeking: the least change in flows that gives a wanted steady state.

Minimise Σ W_ij (Q'_ij − Q_ij)² over the transition matrices Q' with πQ' = π, for the target π
(Navarro and Parker 1968, appendix 3). The identity matrix meets that constraint for every π, so
an optimum can cut the network and never reach the target. Such an optimum is refused.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from carepath.errors import InputError, suggestion
from carepath.models.arguments import finite_number, whole_number
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import ByState, Floats, Start, start_vector
from carepath.optimize import settling
from carepath.optimize.bounds import FlowLimits
from carepath.optimize.flows import ByFlow, flow_names
from carepath.optimize.hastening import Trial, hastened
from carepath.optimize.plan import Plan, present_shares
from carepath.optimize.problem import NewFlows, Problem, Weights, read_problem
from carepath.optimize.program import Optimum
from carepath.optimize.referrals import Referrals
from carepath.optimize.solving import ACCURACY, METHODS, NoPlanError, checked_chain, least_change
from carepath.optimize.target import Target, full_target, partial_target

_CHOKED = 1e-3  # A state whose outflow falls to this part of what it was is almost cut off.


def seek_steady_state(
    chain: DiscreteChain | Referrals,
    target: ByState | Target,
    weights: Weights = None,
    new_flows: NewFlows = False,
    *,
    limits: FlowLimits | None = None,
    change_costs: float | ByFlow | None = None,
    transition_costs: ByFlow | None = None,
    start: Start | None = None,
    by: int | None = None,
    tolerance: float = 0.01,
    method: Literal["auto", "cvxpy", "newton"] = "auto",
) -> Plan:
    """Find the least change in flows that brings the population to `target`.

    `target` is a share for every state, or a `Target` for some. `weights` says how change is
    measured: None or "equal" weighs each cell of the matrix 1, diagonal included; "relative" takes
    each flow's change as a part of its present size; "periods" takes it in the flow's observed
    period. A table gives each cell its weight, and a mapping gives some, leaving the rest at 1.

    Closed flows stay closed unless `new_flows` is True or lists them as (from, to) pairs.
    `change_costs` adds a cost for each unit by which a flow's share rises or falls, which leaves
    more flows untouched. `transition_costs` are the costs of moves, for a budget in `limits`.

    `start` is where people are now; by default the present steady state. With `by`, the plan is
    within `tolerance` of the target, relative to each state's share, after that many steps.
    `method="auto"` takes cvxpy for small programs and Newton's method on the dual for large ones.

    Raises `InputError` if the limits conflict, if the target would never be reached, if no plan is
    found that meets the date, or if the plan's steady state cannot be made right to 1e-6.
    """
    problem = read_problem(chain, weights, new_flows, limits, change_costs, transition_costs)
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. {suggestion(method, METHODS)}")
    now = None if start is None else start_vector(problem.states, start)
    if isinstance(target, Target):
        if len(target.people) or len(target.resources):
            raise InputError("A target of people or resources needs a Service: use plan_service.")
        shares = partial_target(problem.states, target, present_shares(problem, now, "The target"))
    else:
        shares = full_target(problem.states, target)
    by, tolerance = checked_date(by, tolerance)
    if by is not None:
        now = present_shares(problem, now, "Meeting a date")
    return plan_from(problem, shares, least_change(problem, shares, method), now, by, tolerance)


def checked_date(by: int | None, tolerance: float) -> tuple[int | None, float]:
    """The date by which to reach a target, and how near counts as there."""
    tolerance = finite_number(tolerance, "tolerance", least=10 * ACCURACY)
    if tolerance >= 1:
        raise InputError(f"tolerance is {tolerance:g}. Give a share below 1, such as 0.01 for 1%.")
    if by is not None and whole_number(by, "by", least=1) > 10**12:
        raise InputError(f"by is {by:g}, past the limit of 1e12 steps. Use a longer step.")
    return None if by is None else int(by), tolerance


def plan_from(
    problem: Problem,
    target: Floats,
    least: Optimum,
    start: Floats | None,
    by: int | None,
    tolerance: float,
) -> Plan:
    """The plan that the least change gives, made faster if it would miss the date."""
    optimum, notes = least, []
    objective = problem.program(target).objective
    if by is not None and start is not None:
        trial = hastened(problem, target, least, start, by, tolerance)
        if trial.gap > tolerance:
            raise NoPlanError(_too_slow(problem, target, trial, start, by, tolerance))
        if trial.optimum is not least:
            optimum = trial.optimum
            notes.append(
                f"The least change would not come within {percent(tolerance)} of the target in "
                f"time, so the flows change more: the objective is {objective(optimum.cells):.4g} "
                f"in place of {objective(least.cells):.4g}. A smaller change that meets the date "
                "may exist, and shadow prices are approximate."
            )
    return Plan(
        chain=checked_chain(problem, target, optimum, start),
        objective=objective(optimum.cells),
        target=pd.Series(target, problem.states, name="target"),
        tolerance=tolerance,
        _notes=(*notes, *_warnings(problem, optimum)),
        _problem=problem,
        _optimum=optimum,
        _start=start,
    )


def percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 1 else f"{100 * share:.3g}%"


def _too_slow(
    problem: Problem, target: Floats, nearest: Trial, start: Floats, by: int, tolerance: float
) -> str:
    errors = np.abs(nearest.shares - target) / np.where(
        target > 0, target, target[target > 0].min()
    )
    message = (
        f"No plan was found that is within {percent(tolerance)} of the target by {problem.step} "
        f"{by:,}. The nearest is {percent(nearest.gap)} away then, in "
        f"'{problem.states[errors.argmax()]}'"
    )
    try:
        checked_chain(problem, target, nearest.optimum, start)
    except InputError as error:
        return f"{message}. {error}"
    steps = settling.steps_to_target(nearest.chain, start, target, tolerance)
    return (
        f"{message}, and gets there by {problem.step} {steps:,.0f}. Allow that long, loosen the "
        "limits, or allow new_flows."
    )


def _warnings(problem: Problem, optimum: Optimum) -> list[str]:
    network, states = problem.network, problem.states
    closed = (optimum.cells == 0) & (problem.present > 0)
    choked = (optimum.cells < _CHOKED * problem.present) & ~closed
    closed[network.count :] = choked[: network.count] = False
    notes = []
    if closed.any():
        names = flow_names(states, *(ends[closed] for ends in network.cells))
        notes.append(f"The plan closes these flows: {names}. A floor would keep one open.")
    if choked.any():
        names = flow_names(states, *(ends[choked] for ends in network.cells))
        notes.append(
            f"The plan has people {names} over {1 / _CHOKED:,.0f} times as long as now, so the "
            "target may take very long to reach. Check the time to the target."
        )
    return notes
