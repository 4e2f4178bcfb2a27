"""`type: service` and `type: age_groups`: a population, its referrals and its resources."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from carepath.errors import InputError, located
from carepath.optimize import AgeGroup, AgeGroups, Referrals, Resource, Service
from carepath.reports.document import Table
from carepath.reports.sections.service_inputs import age_group_inputs, service_inputs
from carepath.study.context import Context
from carepath.study.registry import ModelSpec, register
from carepath.study.service_values import PeriodsGiven, by_state, period_days
from carepath.study.sources import TableSource
from carepath.study.spec import Label, Number, Spec, Start


class ResourceSpec(Spec):
    """Something that care needs. Give it in one of three ways: as beds, as staff, or directly."""

    occupancy: dict[str, Number] | None = None
    """For beds: the share that are filled, in each state that has them."""
    visits_per_entry: dict[str, Number] | None = None
    """For staff: the visits that one entry to each state needs."""
    visits_per_year: Number | dict[str, Number] | None = None
    """For staff: the visits that one of them makes in a year, in all states or in each."""
    per_person: dict[str, Number] | None = None
    """The amount needed for each person who is in a state."""
    per_entry: dict[str, Number] | None = None
    """The amount needed for each entry to a state in a year."""
    unit_cost: Number | dict[str, Number] | None = None
    """The cost of one unit for a year, in all states or in each."""

    def resource(self, context: Context) -> Resource:
        given = {key: by_state(context, value) for key, value in self if value is not None}
        ways = given.keys() - {"unit_cost"}
        if ways == {"occupancy"}:
            return Resource.beds(**given)
        if ways == {"visits_per_entry", "visits_per_year"}:
            return Resource.physicians(**given)
        if ways and ways <= {"per_person", "per_entry"}:
            return Resource(**given)
        raise InputError(
            "give occupancy; or visits_per_entry with visits_per_year; or per_person, per_entry "
            "or both."
        )


@register("service")
class ServiceSpec(ModelSpec):
    """A population that moves between states of care from day to day, and what its care needs."""

    referrals: TableSource | None = None
    """The share of each state's people who move to each other state in a period. Whoever does not
    move stays, whatever the diagonal says."""
    counts: TableSource | None = None
    """In place of `referrals`: the numbers who moved in a period."""
    people: dict[str, Number] | None = None
    """With `counts`: the people in each state. By default, the total of its row."""
    periods: PeriodsGiven
    """How long the moves were observed for, such as `3 months`: one time for all, one for each
    state that people leave, or one for each flow. Plain numbers, and those in a file, are days."""
    population: Number
    """The number of people at the start."""
    growth_rate: Number | None = None
    """The population's growth in a year, such as `1.2%`."""
    start: Start | None = None
    """The share of the population in each state. By default, the referrals' steady state."""
    rescale: bool = False
    """Divide `start` by its sum, and report it."""
    resources: dict[str, ResourceSpec] | None = None
    """Beds, physicians and anything else that care needs, by name."""
    transition_costs: TableSource | None = None
    """The cost of each move. A cost on the diagonal is paid for each day's stay."""
    entries: Literal["counted", "exact_stay", "paper_stay"] = "counted"
    """How entries to a state are found: as expected arrivals, or as people over the mean stay,
    either exact or as in Navarro and Parker (1968)."""

    def build(self, context: Context) -> Service:
        resources = {}
        for name, spec in (self.resources or {}).items():
            with located(f"resource '{name}'"):
                resources[str(name)] = spec.resource(context)
        costs = self.transition_costs
        return Service(
            self._referrals(context),
            context.number(self.population),
            start=None if self.start is None else context.start(self.start),
            growth_rate=context.number(self.growth_rate) if self.growth_rate else 0.0,
            resources=resources,
            transition_costs=costs and context.matrix(costs, "cost").by_pair(context.scope),
            entries=self.entries,
            rescale=self.rescale,
        )

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        return service_inputs(context.model(name, Service), name, context.units)

    def _referrals(self, context: Context) -> Referrals:
        source = self.referrals or self.counts
        if source is None or (self.referrals and (self.counts or self.people)):
            raise InputError(
                "Give either referrals, or counts with the people that they are out of."
            )
        cells = context.matrix(source, "probability" if self.referrals else "count")
        observed, states = cells.values(context.scope), list(cells.states)
        periods = period_days(context, self.periods, states)
        if self.referrals:
            return Referrals(observed, periods, states=states)
        people = None if self.people is None else context.numbers(self.people)
        return Referrals.from_counts(observed, periods, people=people, states=states)


class AgeGroupSpec(Spec):
    """One age group."""

    model: Label
    """The `service` that holds the group's population, referrals and resources."""
    years: Number | None = None
    """How many years of age the group spans. The last group has no end, and leaves this out."""
    death_rate: Number | dict[str, Number]
    """Deaths for each year lived: one number, or one for every state of care."""
    birth_rate: Number | None = None
    """Births for each year lived in this group, by people of either sex."""


@register("age_groups")
class AgeGroupsSpec(ModelSpec):
    """Services for several age groups, joined by births, ageing and deaths."""

    groups: dict[str, AgeGroupSpec]
    """The groups by name, youngest first."""
    births: Number | None = None
    """People who join the first group each year, besides those from the groups' birth rates."""
    birth_state: Label | None = None
    """The state of care that they join. By default, the first."""

    def build(self, context: Context) -> AgeGroups:
        groups = {
            str(name): AgeGroup(
                context.model(group.model, Service),
                years=context.number(group.years) if group.years else None,
                death_rate=by_state(context, group.death_rate),
                birth_rate=context.number(group.birth_rate) if group.birth_rate else 0.0,
            )
            for name, group in self.groups.items()
        }
        births = context.number(self.births) if self.births else 0.0
        return AgeGroups(groups, births=births, birth_state=self.birth_state)

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        return age_group_inputs(context.model(name, AgeGroups), name)
