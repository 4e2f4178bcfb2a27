"""Goal seeking in an ageing population, by changing the referrals of one age group.

Births, ageing and deaths keep a group from the steady state of its own flows, and the groups' sizes
drift, so a target can only be met at a date. The search is for the aim: the steady state of the
group's flows with which the whole population is projected to be on target that day. Each round
takes the least change for an aim, projects it, and multiplies the aim by the people wanted over the
people projected. Anderson's mixing of the last few rounds speeds that up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carepath import progress
from carepath.errors import InputError, suggestion
from carepath.models.labels import ByState, Floats, positions
from carepath.optimize.ageing import AgeGroups
from carepath.optimize.conflicts import find_conflict
from carepath.optimize.flows import DAYS_A_YEAR
from carepath.optimize.forecasting import Forecast, projection
from carepath.optimize.goal import percent, plan_from
from carepath.optimize.phasing import milestones
from carepath.optimize.plan import Plan
from carepath.optimize.problem import Problem
from carepath.optimize.referrals import moves_of
from carepath.optimize.scenarios import Schedule
from carepath.optimize.service import Service
from carepath.optimize.service_target import Outlook, target_shares
from carepath.optimize.settling import gap
from carepath.optimize.solving import NoPlanError, attempts, least_change
from carepath.optimize.target import Target

_MOST_ROUNDS = 30
_ROUNDS_MIXED = 4
_SETTLED = 1e-7
_LONGEST_STEP = 1.0  # In the logarithm of a share.
_WIDEST_SEARCH = 5.0  # An aim over e⁵ times the first one passes the target and does not hold it.


def chosen_group(ages: AgeGroups, group: str | None) -> str:
    """The name of the age group whose referrals are to change."""
    if group is None and len(ages.groups) == 1:
        return next(iter(ages.groups))
    if group is None:
        raise InputError(
            f"Give group: the age group whose referrals change. {suggestion('', ages.groups)}"
        )
    if group not in list(ages.groups):
        raise InputError(f"There is no age group '{group}'. {suggestion(group, ages.groups)}")
    return group


@dataclass(frozen=True, eq=False)
class GroupGoal:
    """A target for everyone on day `by`, to be met by changing the flows of `group`."""

    ages: AgeGroups
    group: str
    target: ByState | Target
    by: int

    @property
    def service(self) -> Service:
        return self.ages.groups[self.group].service

    def schedule(self, phases: dict[int, Plan]) -> Schedule:
        present = {name: group.service.referrals._moves for name, group in self.ages.groups.items()}
        return {0: list(present.values())} | {
            day: list((present | {self.group: moves_of(plan.chain)}).values())
            for day, plan in phases.items()
        }

    def projected(self, phases: dict[int, Plan]) -> Forecast:
        return projection(self.ages, self.schedule(phases), self.by)

    def shares(self, baseline: Forecast, demand: Forecast) -> Floats:
        """The target. Flows change deaths and so the population, which `demand` allows for."""
        start, usual = baseline.people.to_numpy()[[0, self.by]]
        if not (start.any() and usual.any()):
            raise InputError("Goal seeking needs a population above 0.")
        people, amounts = demand.people.loc[self.by], demand.resources.loc[self.by]
        present = people.to_numpy()[demand.people.columns.get_indexer(_states_of(amounts))]
        each = amounts / np.where(present > 0, present, np.inf)
        shares = start / start.sum(), usual / usual.sum()
        return target_shares(Outlook(self.ages.states, people.sum(), *shares, each), self.target)


def _states_of(amounts: pd.Series) -> pd.Index:
    return amounts.index.get_level_values("state")


def group_plans(
    goal: GroupGoal, baseline: Forecast, problem: Problem, phased: bool, tolerance: float
) -> tuple[dict[int, Plan], Floats]:
    """The group's plans by their first day, and the shares of everyone that they bring about."""
    now = goal.service.referrals.chain.steady_state(goal.service._start).to_numpy()
    ramp = max(goal.by // DAYS_A_YEAR, 1) if phased else 1
    _, wanted, people = _wanted(goal, baseline, baseline)
    aimed = wanted > 0
    ratios = np.divide(now, people, out=np.zeros(len(now)), where=people > 0)
    first = wanted * np.where(ratios > 0, ratios, 1 / people.sum())
    # The last unknown turns the cost of a person and a day into the group's cost of a year.
    logs = [np.log(np.append(first[aimed], DAYS_A_YEAR * people.sum()))]
    errors: list[Floats] = []
    nearest = np.inf
    with progress.task("Allowing for births, ageing and deaths") as advance:
        for _ in range(_MOST_ROUNDS):
            advance(1)
            aim = np.zeros(len(now))
            aim[aimed] = np.exp(logs[-1][:-1]) / np.exp(logs[-1][:-1]).sum()
            problem = replace(problem, cost_scale=float(np.exp(logs[-1][-1])))
            phases, conflict = _phases(problem, aim, now, ramp, tolerance)
            demand = goal.projected(phases)
            target, wanted, people = _wanted(goal, baseline, demand)
            everyone = demand.people.to_numpy()[-1]
            if not conflict:
                nearest = min(nearest, float(gap(everyone / everyone.sum(), target)))
            misses = np.maximum(wanted[aimed], 1e-300) / np.maximum(people[aimed], 1e-300)
            errors.append(np.log(np.append(misses, _cost_ratio(phases[max(phases)], people))))
            if np.abs(errors[-1]).max() <= (1e-4 if conflict else _SETTLED):
                if conflict:
                    least_change(problem, aim, "auto")  # It raises the explanation.
                elif nearest <= tolerance:
                    return phases, target
                break
            logs.append(_next_aim(logs, errors))
            if np.abs(logs[-1] - logs[0]).max() > _WIDEST_SEARCH:
                break
    if np.isinf(nearest):
        least_change(problem, aim, "auto")
    raise NoPlanError(
        f"No plan was found for '{goal.group}' that puts the population on target on day "
        f"{goal.by:,}. The nearest is {percent(nearest)} away then. Allow more time, loosen the "
        "limits, or change another group's referrals."
    )


def _wanted(goal: GroupGoal, baseline: Forecast, demand: Forecast) -> tuple[Floats, Floats, Floats]:
    """The target; and the group's people that it calls for and that are projected, in its order."""
    target, everyone = goal.shares(baseline, demand), demand.people.to_numpy()[goal.by]
    assert demand.people_by_group is not None
    people = demand.people_by_group[goal.group].to_numpy()[goal.by]
    if not people.any():
        raise InputError(f"Nobody is in '{goal.group}' on day {goal.by:,}. Choose another group.")
    order = positions(goal.ages.states, goal.service.states)
    in_all, others = target[order] * everyone.sum(), everyone[order] - people
    if (crowded := others > in_all + 1e-12 * everyone.sum()).any():
        at = int(crowded.argmax())
        raise NoPlanError(
            f"No plan was found for '{goal.group}': the target has {in_all[at]:,.6g} people in "
            f"'{goal.service.states[at]}', and the other groups alone put {others[at]:,.6g} there. "
            "Ask for more, or change another group's referrals."
        )
    return target, np.maximum(in_all - others, 0.0), people


def _phases(
    problem: Problem, aim: Floats, now: Floats, ramp: int, tolerance: float
) -> tuple[dict[int, Plan], bool]:
    """The plans for an aim, and whether the limits had to give way for it.

    Going on past a conflict lets the search end at the aim for which to explain it.
    """
    optimum, conflict = next(attempts(problem.program(aim), "newton")), None
    if optimum is None:
        conflict = find_conflict(problem, aim)
        problem = conflict.loosened if conflict else problem
        optimum = least_change(problem, aim, "auto")
    plans = milestones(problem, aim, now, ramp, tolerance)
    days = [0, *(year * DAYS_A_YEAR for year in plans)]
    final = plan_from(problem, aim, optimum, now, None, tolerance)
    return dict(zip(days, [*plans.values(), final], strict=True)), conflict is not None


def _cost_ratio(plan: Plan, people: Floats) -> float:
    """The yearly cost of the people's referrals, over the cost that the plan reckons with."""
    problem = plan._problem
    flows = plan._optimum.cells[: problem.network.count]
    cost = problem.referral_cost(flows, DAYS_A_YEAR * people / problem.cost_scale)
    ratio = cost / plan.referral_cost if cost and plan.referral_cost else 1.0
    return ratio if ratio > 0 else 1.0


def _next_aim(logs: list[Floats], errors: list[Floats]) -> Floats:
    """Anderson's step: the blend of the last rounds whose errors most nearly cancel."""
    moves, changes = (np.diff(rounds[-_ROUNDS_MIXED:], axis=0).T for rounds in (logs, errors))
    step = errors[-1] - (moves + changes) @ np.linalg.lstsq(changes, errors[-1], rcond=1e-6)[0]
    return np.asarray(logs[-1] + step / max(np.abs(step).max() / _LONGEST_STEP, 1))
