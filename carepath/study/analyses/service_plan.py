"""`type: service_plan`: demand under the present flows, under scenarios, and towards goals."""

from __future__ import annotations

from typing import Any, cast

from pydantic import Field

from carepath.errors import InputError, listing, located
from carepath.optimize import (
    AgeGroups,
    FlowChange,
    FlowLimits,
    Service,
    Target,
    forecast,
    plan_service,
)
from carepath.optimize.solving import NoPlanError
from carepath.reports.document import Section
from carepath.reports.sections.service_cases import BASELINE, Cases, Goal
from carepath.reports.sections.service_plan import service_essentials, service_section
from carepath.study.context import Context
from carepath.study.registry import AnalysisSpec, register
from carepath.study.service_values import NameOrTable, NumberByFlow, Time, When, by_flow, by_state
from carepath.study.spec import Label, Number, Spec


class FlowChangeSpec(Spec):
    """A change to one flow, by `scale` or by `share`."""

    source: Label = Field(alias="from")
    """The state that people leave."""
    to: Label
    """The state that they enter."""
    scale: Number | None = None
    """What to multiply the flow by, as it stands at that time."""
    share: Number | None = None
    """The new share, in the period over which the flow was observed."""
    since: When | None = None
    """When the change begins, such as `2 years` or a date. By default, at the start."""
    groups: Label | tuple[Label, ...] | None = None
    """The age groups to which it applies. By default, all."""

    def change(self, context: Context, start_date: Time | None) -> FlowChange:
        return FlowChange(
            self.source,
            self.to,
            scale=context.number(self.scale) if self.scale else None,
            share=context.number(self.share) if self.share else None,
            since=self.since.day(context, start_date) if self.since else 0,
            groups=self.groups,
        )


class TargetSpec(Spec):
    """Where the population should be. Each state may be named once."""

    shares: dict[str, Number] | None = None
    """The share of the population wanted in some states, or in all."""
    scale: dict[str, Number] | None = None
    """What to multiply a state's starting share by; 2 doubles it."""
    people: dict[str, Number] | None = None
    """The number of people wanted in a state."""
    resources: dict[str, Number | dict[str, Number]] | None = None
    """The amount of a resource to be needed, in all or by state."""
    hold: Label | tuple[Label, ...] = ()
    """States that keep their starting share."""
    take_from: Label | tuple[Label, ...] = ()
    """States that make up the difference, while the others hold. By default, all not named."""

    def target(self, context: Context) -> Target:
        amounts = (self.resources or {}).items()
        return Target(
            shares=context.numbers(self.shares or {}),
            scale=context.numbers(self.scale or {}),
            people=context.numbers(self.people or {}),
            resources={name: by_state(context, amount) for name, amount in amounts},
            hold=self.hold,
            take_from=self.take_from,
        )


class FlowLimitsSpec(Spec):
    """What a plan may not do. Shares are in each flow's own period. One number covers all flows."""

    locked: tuple[tuple[Label, Label], ...] = ()
    """Flows that keep their share, each as `[from, to]`. `[a, a]` keeps the length of stay in a."""
    floors: NumberByFlow | None = None
    """The least share. A floor opens a closed flow that it names; one number opens none."""
    ceilings: NumberByFlow | None = None
    """The greatest share."""
    max_change: NumberByFlow | None = None
    """The most by which a share may rise or fall."""
    max_relative_change: NumberByFlow | None = None
    """The same, as a part of the present share, such as `50%`."""
    budget: Number | None = None
    """The most that the model's `transition_costs` may come to in a year, at the target."""

    def limits(self, context: Context) -> FlowLimits:
        given = {key: value for key, value in self if value is not None and key != "locked"}
        amounts = {key: by_flow(context, value) for key, value in given.items()}
        return FlowLimits(locked=self.locked, **amounts)


class GoalSpec(Spec):
    """A target, to be reached with the least change in referrals."""

    target: TargetSpec
    """Where the population should be. Numbers refer to its size at `by`, or else at the start."""
    by: When | None = None
    """When every state must be within `tolerance` of the target, such as `10 years` or a date."""
    phased: bool = False
    """Change the flows a year at a time."""
    group: Label | None = None
    """With age groups: the one whose referrals change. The target is for everyone, at `by`."""
    tolerance: Number | None = None
    """How near counts as there, relative to each state's target. By default, 1%."""
    weights: NameOrTable = "equal"
    """How change is measured: `equal`, `relative`, `periods`, or a table of weights on the daily
    matrix, in which cells left out weigh 1."""
    new_flows: bool | tuple[tuple[Label, Label], ...] = False
    """Whether closed flows may open, or a list of those that may, each as `[from, to]`."""
    limits: FlowLimitsSpec | None = None
    """Locks, floors, ceilings, caps on change and a budget."""
    change_costs: NumberByFlow | None = None
    """What each unit of change in a share adds to the objective. It leaves more flows untouched."""

    def goal(self, context: Context, service: Any, horizon: int, start_date: Time | None) -> Goal:
        by = self.by.day(context, start_date) if self.by else None
        weights = self.weights if isinstance(self.weights, str) else by_flow(context, self.weights)
        plan = plan_service(
            service,
            self.target.target(context),
            horizon,
            by=by,
            phased=self.phased,
            group=self.group,
            weights=weights,
            new_flows=self.new_flows,
            limits=self.limits.limits(context) if self.limits else None,
            change_costs=by_flow(context, self.change_costs) if self.change_costs else None,
            tolerance=context.number(self.tolerance) if self.tolerance else 0.01,
        )
        return Goal(plan, by, weights if isinstance(weights, str) else "table", self.group)


@register("service_plan")
class ServicePlanSpec(AnalysisSpec):
    """People, resources and costs over time: as things are, under scenarios, and towards goals."""

    model: Label
    """The name of a `service` or `age_groups` model."""
    horizon: When
    """How far to look, with a unit (`days`, `weeks`, `months`, `quarters`, `years`), or a date."""
    start_date: When | None = None
    """The date of the start, as year-month-day. Other times may then be dates."""
    times: tuple[When, ...] = ()
    """Times to show in the main tables, besides the horizon."""
    level: Number | None = None
    """The share of days on which demand for beds lies within its range. By default, 95%."""
    scenarios: dict[str, tuple[FlowChangeSpec, ...]] | None = None
    """A list of changes to flows, under each scenario's name."""
    goals: dict[str, GoalSpec] | None = None
    """Targets to plan for, by name."""

    def run(self, context: Context) -> Section:
        cases = self._cases(context)
        days = sorted({cases.horizon, *(time.day(context, self.start_date) for time in self.times)})
        if days[-1] > cases.horizon:
            raise InputError(f"times has day {days[-1]:,}, after the horizon. Look further ahead.")
        level = context.number(self.level) if self.level else 0.95
        return service_section(cases, days, level, context.units)

    def essentials(self, context: Context) -> Section:
        cases = self._cases(context)
        if cases.unmet:
            # An analysis that repeats this one needs every figure from every run.
            raise InputError(*(f"goal '{name}': {why}" for name, why in cases.unmet.items()))
        return service_essentials(cases, context.units)

    def _cases(self, context: Context) -> Cases:
        model = cast("Service | AgeGroups", context.model(self.model, (Service, AgeGroups)))
        scenarios, wanted = self.scenarios or {}, self.goals or {}
        names = [BASELINE, *scenarios, *wanted]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"The name {listing(sorted(repeated))} is taken. Give each scenario and goal a "
                f"name of its own, other than '{BASELINE}'."
            )
        start_date = self.start_date.date() if self.start_date else None
        horizon = self.horizon.day(context, self.start_date)
        forecasts, goals, unmet = {BASELINE: forecast(model, horizon)}, {}, {}
        for name, specs in scenarios.items():
            with located(f"scenario '{name}'"):
                changes = [spec.change(context, self.start_date) for spec in specs]
                forecasts[str(name)] = forecast(model, horizon, changes=changes)
        for name, goal in wanted.items():
            with located(f"goal '{name}'"):
                try:
                    goals[str(name)] = goal.goal(context, model, horizon, self.start_date)
                except NoPlanError as error:
                    unmet[str(name)] = str(error)
        forecasts |= {name: goal.plan.forecast for name, goal in goals.items()}
        return Cases(model, forecasts, goals, unmet, start_date)
