"""Goal seeking for a service: targets in people or resources, dates, phases and their demand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carepath import limits as size_limits
from carepath.errors import InputError
from carepath.models.labels import ByState, Floats, Ints
from carepath.notebook import result_html
from carepath.optimize.ageing import AgeGroups
from carepath.optimize.ageing_plan import GroupGoal, chosen_group, group_plans
from carepath.optimize.bounds import FlowLimits
from carepath.optimize.flows import DAYS_A_YEAR, ByFlow
from carepath.optimize.forecasting import Forecast, checked_horizon, projection
from carepath.optimize.goal import checked_date, percent, plan_from
from carepath.optimize.phasing import phased_plans
from carepath.optimize.plan import Plan
from carepath.optimize.problem import NewFlows, Problem, Weights, read_problem
from carepath.optimize.referrals import moves_of
from carepath.optimize.service import Service, population_on
from carepath.optimize.service_target import holding_stays, outlook_of, target_shares
from carepath.optimize.settling import gap
from carepath.optimize.solving import NoPlanError, least_change
from carepath.optimize.target import Target


@dataclass(frozen=True, eq=False, repr=False)
class ServicePlan:
    """A plan for a service, and the demand that follows from it."""

    phases: Mapping[int, Plan]
    """The flows that apply from each day. A plan that is not phased has only day 0."""
    forecast: Forecast
    """People, resources and costs under the plan."""
    target: pd.Series
    """The share of the whole population wanted in each state."""
    gap: float
    """The largest relative distance of a state from its target, at the date or else the horizon."""
    time_to_target: float
    """The days until every state is within the tolerance of the target, as it then stays.

    With age groups, it stays there at least until the date.
    """
    notes: tuple[str, ...]
    """What a planner should know before using the plan."""

    @property
    def final(self) -> Plan:
        """The flows of the last phase, which stay in force."""
        return self.phases[max(self.phases)]

    @property
    def schedule(self) -> pd.DataFrame:
        """Each flow's share in its own period, from the first day of each phase."""
        shares = {day: plan.changes["new"] for day, plan in reversed(list(self.phases.items()))}
        table = pd.concat(shares, axis=1, names=["day"], sort=False)
        return table[list(self.phases)].fillna(0.0)

    def __repr__(self) -> str:
        return f"<ServicePlan that reaches its target on day {self.time_to_target:,.0f}>"

    def _repr_html_(self) -> str:
        heading = f"Changes in flows that reach the target on day {self.time_to_target:,.0f}"
        return result_html(heading, self.final.changes, notes=self.notes)


def plan_service(
    service: Service | AgeGroups,
    target: ByState | Target,
    horizon: int,
    *,
    by: int | None = None,
    phased: bool = False,
    group: str | None = None,
    weights: Weights = None,
    new_flows: NewFlows = False,
    limits: FlowLimits | None = None,
    change_costs: float | ByFlow | None = None,
    tolerance: float = 0.01,
) -> ServicePlan:
    """Find the least change in referrals that reaches `target`, and forecast `horizon` days of it.

    With `by`, the forecast shows the population within `tolerance` of the target on that day, and
    `phased` then changes the flows a year at a time. Targets in people or resources, and a yearly
    budget, refer to the population on day `by`, or else on day 0. The other arguments and the
    errors are those of `seek_steady_state`.

    With age groups, the target is for everyone on day `by`, and only the referrals of `group`
    change. The limits, the budget and the plans in `phases` are that group's.
    """
    if not isinstance(service, Service | AgeGroups):
        raise InputError(
            f"plan_service needs a Service or AgeGroups, not {type(service).__name__}."
        )
    horizon = checked_horizon(service, horizon)
    by, tolerance = checked_date(by, tolerance)
    _check_dates(horizon, by, phased)

    def problem_of(changed: Service) -> tuple[Problem, list[str]]:
        held, notes = holding_stays(limits, changed, target)
        costs = changed._transition_costs
        return read_problem(changed.referrals, weights, new_flows, held, change_costs, costs), notes

    if isinstance(service, AgeGroups):
        if by is None:
            raise InputError("An ageing population never settles, so a goal needs a date. Give by.")
        goal = GroupGoal(service, chosen_group(service, group), target, by)
        baseline = goal.projected({})
        goal.shares(baseline, baseline)
        problem, notes = problem_of(goal.service)
        phases, shares = group_plans(goal, baseline, problem, phased, tolerance)
        demand = projection(service, goal.schedule(phases), horizon)
        return _proved(phases, demand, shares, by, notes)
    if group is not None:
        raise InputError(f"group is '{group}', but the service has no age groups. Leave it out.")
    if not (population := float(population_on(service, by or 0))):
        raise InputError("Goal seeking needs a population above 0.")
    shares = target_shares(outlook_of(service, population), target)
    problem, notes = problem_of(service)
    problem = replace(problem, cost_scale=population * DAYS_A_YEAR)
    least = least_change(problem, shares, "auto")
    if phased and by is not None:
        phases, more = phased_plans(problem, shares, least, service._start, by, tolerance)
        notes += more
    else:
        phases = {0: plan_from(problem, shares, least, service._start, by, tolerance)}
    schedule = {day: [moves_of(plan.chain)] for day, plan in phases.items()}
    return _proved(phases, projection(service, schedule, horizon), shares, by, notes)


def _check_dates(horizon: int, by: int | None, phased: bool) -> None:
    if phased and by is None:
        raise InputError("A phased plan needs a date. Give by.")
    if by is not None and by > horizon:
        raise InputError(
            f"by is day {by:,}, after the horizon of {horizon:,} days. Forecast at least that far."
        )
    if phased and by is not None:
        size_limits.Limit(100, "years", "Use an earlier date.").check(by / DAYS_A_YEAR, "Phasing")


def _proved(
    phases: dict[int, Plan], demand: Forecast, target: Floats, by: int | None, notes: list[str]
) -> ServicePlan:
    """Read the result off the forecast, which knows nothing of how the flows were found."""
    last_day = max(phases)
    final, people = phases[last_day], demand.people.to_numpy()
    gaps = gap(people / people.sum(axis=1, keepdims=True), target)
    judged = len(gaps) - 1 if by is None else by
    outside = np.flatnonzero(gaps > final.tolerance)
    if judged not in outside:
        days = float(outside[outside < judged].max(initial=-1) + 1)
    elif by is None:
        days = last_day + final.time_to_target
    else:
        raise NoPlanError(
            f"The plan found is {percent(gaps[by])} from the target on day {by:,}, so it is not "
            "returned. Allow more time."
        )
    if demand.people_by_group is not None:
        notes.append(_drift(outside[outside > judged], gaps))
    return ServicePlan(
        phases=phases,
        forecast=demand,
        target=pd.Series(target, demand.people.columns.rename(None), name="target"),
        gap=float(gaps[judged]),
        time_to_target=days,
        notes=(*demand.notes, *notes, *final.notes),
    )


def _drift(days_outside: Ints, gaps: Floats) -> str:
    opening = "Births, ageing and deaths go on after the date, so the target is not held for good."
    if not len(days_outside):
        return opening
    return (
        f"{opening} The population leaves it on day {days_outside[0]:,}, and is "
        f"{percent(gaps[-1])} from it at the horizon."
    )
