"""Finds the best policy, evaluates a given one, and checks the two engines against each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from carepath.errors import InputError, located
from carepath.models.labels import ByState
from carepath.notebook import result_html
from carepath.policy import native, policies, toolbox
from carepath.policy.answer import largest
from carepath.policy.criterion import one_of, read_criterion, real
from carepath.policy.process import DecisionProcess
from carepath.policy.solution import Evaluation, Solution

_ENGINES = {"native": native.optimum, "pymdptoolbox": toolbox.certified}


def solve(
    process: DecisionProcess,
    *,
    horizon: int | None = None,
    discount_factor: float | None = None,
    criterion: str | None = None,
    terminal_costs: ByState | None = None,
    method: str = "auto",
    engine: str = "native",
    tolerance: float = 1e-6,
) -> Solution:
    """The policy of least expected cost, or of most reward, with a proven error bound.

    Args:
        process: The states, actions, probabilities and costs.
        horizon: Optimise over this many steps.
        discount_factor: The weight of each step relative to the one before. Without a horizon,
            optimise the discounted sum over all time.
        criterion: "total" for the undiscounted sum until nothing more is paid, or "average" for
            the long-run cost a step.
        terminal_costs: What each state costs at the horizon. States left out cost nothing.
        method: "auto", "value_iteration", "policy_iteration" or "modified_policy_iteration".
            Only the first two apply to a horizon.
        engine: "native", or "pymdptoolbox" to have that package find the policy.
        tolerance: The largest error allowed, as a share of the largest absolute value.

    Raises:
        InputError: The arguments disagree, or the total is not finite.
        SolverError: The answer could not be proven to be within the tolerance.
    """
    chosen = read_criterion(process, horizon, discount_factor, criterion, terminal_costs)
    one_of(method, native.METHODS, "method")
    one_of(engine, tuple(_ENGINES), "engine")
    answer = _ENGINES[engine](process, chosen, method, _tolerance(tolerance))
    return Solution(process, chosen, answer, engine)


def evaluate(
    process: DecisionProcess,
    policy: Any,
    *,
    horizon: int | None = None,
    discount_factor: float | None = None,
    criterion: str | None = None,
    terminal_costs: ByState | None = None,
    tolerance: float = 1e-6,
) -> Evaluation:
    """What a given policy costs, under a criterion chosen as for `solve`.

    The policy is a mapping or Series from state to action, or a list of actions in the states'
    order. A randomised one gives shares: a DataFrame or array [state][action], or
    `{state: {action: share}}`. States with no real choice may be left out. One that changes by
    step is a list of mappings or tables, or a DataFrame like `Solution.policy_by_step`.
    """
    chosen = read_criterion(process, horizon, discount_factor, criterion, terminal_costs)
    tolerance = _tolerance(tolerance)
    followed = policies.following(process, policies.read_policy(process, policy, chosen.horizon))
    with located("Under this policy"):
        return Evaluation(followed, chosen, native.optimum(followed, chosen, "auto", tolerance))


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """How the two engines compare.

    Attributes:
        difference: The largest difference between the true values of their policies.
        agree: Whether that is within the tolerance.
        table: Each engine's action and value, by state. Where actions tie, they may differ.
    """

    difference: float
    agree: bool
    table: pd.DataFrame

    def _repr_html_(self) -> str:
        verdict = "agree" if self.agree else "disagree"
        return result_html(f"The engines {verdict}: difference {self.difference:.1e}", self.table)


def cross_check(solution: Solution, *, tolerance: float = 1e-6) -> CrossCheck:
    """Solve the same problem with the other engine, and compare the two."""
    if not isinstance(solution, Solution):
        raise InputError("cross_check needs the result of solve.")
    process, chosen, tolerance = solution._process, solution._criterion, _tolerance(tolerance)
    if solution.engine == "native":
        answer = toolbox.evaluated(process, chosen, "auto", tolerance, solution._answer)
        ours, theirs = solution, Solution(process, chosen, answer, "pymdptoolbox")
    else:
        answer = native.optimum(process, chosen, "auto", tolerance / 8)
        ours, theirs = Solution(process, chosen, answer, "native"), solution
    difference = largest(ours._answer.values - theirs._answer.values)
    allowed = tolerance * largest(ours._answer.values) + ours.error_bound + answer.bound
    columns: dict[str, pd.Series] = {}
    for each in (ours, theirs):
        columns |= {f"{each.engine}_action": each.policy, f"{each.engine}_value": each.values}
    return CrossCheck(difference, difference <= allowed, pd.DataFrame(columns))


def _tolerance(given: Any) -> float:
    tolerance = real(given, "tolerance")
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance is {tolerance:g}, but must be above 0 and below 1.")
    return tolerance
