"""Goal seeking for a service: targets in people or resources, dates, phases and their demand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carepath import limits as size_limits
from carepath.errors import InputError, listing, located, suggestion
from carepath.models.arguments import finite_number
from carepath.models.labels import ByState, Floats, Mask
from carepath.models.matrices import row_sums
from carepath.optimize.ageing import AgeGroups
from carepath.optimize.bounds import FlowLimits
from carepath.optimize.flows import DAYS_A_YEAR, ByFlow, is_number
from carepath.optimize.forecasting import Forecast, checked_horizon, projection, turnover
from carepath.optimize.goal import checked_date, percent, plan_from
from carepath.optimize.phasing import phased_plans
from carepath.optimize.plan import Plan
from carepath.optimize.problem import NewFlows, Weights, read_problem
from carepath.optimize.referrals import moves_of
from carepath.optimize.service import Service, population_on
from carepath.optimize.settling import gap
from carepath.optimize.solving import least_change
from carepath.optimize.target import Target, full_target, named, partial_target

_A_LIFETIME = 100 * DAYS_A_YEAR


@dataclass(frozen=True, eq=False, repr=False)
class ServicePlan:
    """A plan for a service, and the demand that follows from it."""

    phases: Mapping[int, Plan]
    """The flows that apply from each day. A plan that is not phased has only day 0."""
    forecast: Forecast
    """People, resources and costs under the plan."""
    gap: float
    """The largest relative distance of a state from its target, at the date or else the horizon."""
    time_to_target: float
    """The days until every state is within the tolerance of the target, as it then stays."""
    notes: tuple[str, ...]
    """What a planner should know before using the plan."""

    @property
    def final(self) -> Plan:
        """The flows of the last phase, which hold the target for good."""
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
        return self.final._repr_html_()


def plan_service(
    service: Service,
    target: ByState | Target,
    horizon: int,
    *,
    by: int | None = None,
    phased: bool = False,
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
    """
    if isinstance(service, AgeGroups):
        raise InputError(
            "Goal seeking needs one set of flows, and age groups have one each. Plan for one "
            "group's service, and try its changes on all the groups as a scenario."
        )
    if not isinstance(service, Service) or not service.population:
        raise InputError("plan_service needs a Service with a population above 0.")
    horizon = checked_horizon(service, horizon)
    by, tolerance = checked_date(by, tolerance)
    _check_dates(horizon, by, phased)
    population = float(population_on(service, by or 0))
    shares, same_stay = _target_shares(service, target, population)
    limits, notes = _holding_stays(limits, service.states[same_stay])
    problem = read_problem(
        service.referrals, weights, new_flows, limits, change_costs, service._transition_costs
    )
    problem = replace(problem, cost_scale=population * DAYS_A_YEAR)
    least = least_change(problem, shares, "auto")
    if phased and by is not None:
        phases, more = phased_plans(problem, shares, least, service._start, by, tolerance)
        notes += more
    else:
        phases = {0: plan_from(problem, shares, least, service._start, by, tolerance)}
    schedule = {day: [moves_of(plan.chain)] for day, plan in phases.items()}
    demand = projection(service, schedule, horizon)
    return _proved(phases, demand, by, notes)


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
    phases: dict[int, Plan], demand: Forecast, by: int | None, notes: list[str]
) -> ServicePlan:
    """Read the result off the forecast, which knows nothing of how the flows were found."""
    last_day = max(phases)
    final, people = phases[last_day], demand.people.to_numpy()
    gaps = gap(people / people.sum(axis=1, keepdims=True), final.target.to_numpy())
    outside = np.flatnonzero(gaps > final.tolerance)
    if by is not None and gaps[by] > final.tolerance:
        raise InputError(
            f"The plan found is {percent(gaps[by])} from the target on day {by:,}, so it is not "
            "returned. Allow more time."
        )
    if gaps[-1] > final.tolerance:
        days = last_day + final.time_to_target
    else:
        days = float(outside[-1] + 1 if len(outside) else 0)
    if days > _A_LIFETIME:
        notes.append(
            f"These flows take {days / DAYS_A_YEAR:,.0f} years to reach the target, so they are of "
            "little use as they stand. Give a date, or put floors under the flows that they cut."
        )
    all_notes = (*demand.notes, *notes, *final.notes)
    return ServicePlan(phases, demand, float(gaps[-1 if by is None else by]), days, all_notes)


def _target_shares(
    service: Service, target: ByState | Target, population: float
) -> tuple[Floats, Mask]:
    """The target as shares, and the states whose stay must not change for it to be met."""
    states = service.states
    same_stay = np.zeros(len(states), dtype=bool)
    if not isinstance(target, Target):
        return full_target(states, target), same_stay
    counted, people = named(states, target.people, "people")
    parts = [(counted, people / population)]
    if not isinstance(target.resources, Mapping):
        raise InputError("resources must map each resource's name to the amount wanted.")
    for name, amount in target.resources.items():
        with located(f"The target for '{name}'"):
            chosen, people, by_entry = _people_for(service, name, amount)
        parts.append((chosen, people / population))
        same_stay |= chosen & by_entry
    return partial_target(states, target, service._start, parts), same_stay


def _people_for(service: Service, name: str, amount: object) -> tuple[Mask, Floats, Mask]:
    """The states and people that need an amount of a resource, and where entries decide it."""
    needs, states = service._needs, service.states
    names = needs.labels.get_level_values("resource")
    if name not in names:
        raise InputError(f"there is no such resource. {suggestion(name, names.unique())}")
    own, at = names == name, needs.state[names == name]
    yearly_entries = DAYS_A_YEAR * turnover(service, row_sums(service.referrals._moves))
    each, by_entry = np.zeros(len(states)), np.zeros(len(states), dtype=bool)
    each[at] = needs.per_person[own] + needs.per_entry[own] * yearly_entries[at]
    by_entry[at] = needs.per_entry[own] > 0
    if is_number(amount):
        if not (now := float(each @ service._start)):
            raise InputError("nobody needs it at the start. Give the amount for each state.")
        wanted = finite_number(amount, "the amount", least=0)
        return each > 0, service._start * wanted / now, by_entry
    chosen, amounts = named(states, amount, "the amount")  # type: ignore[arg-type]
    if (unused := chosen & (each == 0)).any():
        raise InputError(
            f"it is not needed in {listing(states[unused])}. Name a state that uses it."
        )
    return chosen, amounts / np.where(chosen, each, 1.0), by_entry


def _holding_stays(
    limits: FlowLimits | None, states: pd.Index
) -> tuple[FlowLimits | None, list[str]]:
    """Entries are people over stay, so a target for them means little if the stay can change."""
    limits = FlowLimits() if limits is None else limits
    if (
        not len(states)
        or not isinstance(limits, FlowLimits)
        or not isinstance(limits.locked, tuple)
    ):
        return limits, []
    locked = [*limits.locked, *((state, state) for state in states)]
    note = (
        f"The length of stay in {listing(states)} is locked, so that the entries there need just "
        "the resources asked for."
    )
    return replace(limits, locked=locked), [note]
