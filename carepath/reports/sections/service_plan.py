"""The report of a service plan: the baseline, scenarios and goals, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carepath.errors import InputError, listing
from carepath.optimize import AgeGroups, Service
from carepath.optimize.flows import DAYS_A_YEAR
from carepath.optimize.forecasting import model_notes
from carepath.reports.charts import service as charts
from carepath.reports.document import Block, Chart, Headline, Section
from carepath.reports.formats import PERCENT, Format, Units, capitalised, sentence_list
from carepath.reports.sections import service_cases as tables
from carepath.reports.sections.service_cases import BASELINE, COST, Cases, duration
from carepath.reports.sections.service_goal import goal_blocks, goal_convention, goal_sentence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPOKEN = Format(digits=3)
_POINTS = 300
_ENTRIES = {
    "counted": "the expected number of arrivals from other states",
    "exact_stay": "the people in a state over their mean stay, 1 / (1 − q)",
    "paper_stay": "the people in a state over q / (1 − q), as in Navarro and Parker (1968)",
}


def service_essentials(cases: Cases, units: Units) -> Section:
    """The summary and the headline figures."""
    headlines = list(_headlines(cases, units))
    keys = [headline.key for headline in headlines]
    if repeated := {key for key in keys if keys.count(key) > 1}:
        raise InputError(f"Two figures would be named {listing(repeated)}. Rename the resource.")
    return Section(_summary(cases), headlines=headlines)


def service_section(cases: Cases, days: Sequence[int], level: float, units: Units) -> Section:
    """The whole report. `days` are the times in the main tables."""
    resources = cases.baseline.resources.columns.unique("resource")
    blocks: list[Block] = [tables.overview(cases, units)] if len(resources) else []
    blocks += [
        Chart(f"resources.{name}", f"Need for {name}", partial(_draw, cases, name, level))
        for name in resources
    ]
    caption = "People in each state"
    blocks.append(tables.side_by_side("people", caption, cases, days, lambda case: case.people))
    blocks.append(Chart("people", caption, partial(_draw, cases, None, level)))
    if (by_group := cases.baseline.people_by_group) is not None:
        groups = by_group.T.groupby(level="group", sort=False).sum().T
        draw = partial(charts.age_structure, _thinned(groups), _time_label(cases))
        blocks.append(Chart("groups", "People in each age group, at baseline", draw))
    if len(resources):
        caption = "Resources needed in each state"
        blocks.append(tables.side_by_side("resources", caption, cases, days, lambda c: c.resources))
        blocks += tables.ranges(cases, days, level)
    if cases.has_costs:
        blocks += tables.costs(cases, units)
    for name, goal in cases.goals.items():
        blocks += goal_blocks(name, goal, units)
    return replace(
        service_essentials(cases, units),
        blocks=[*blocks, *tables.yearly(cases)],
        notes=list(_notes(cases)),
        conventions=_conventions(cases, level),
    )


def _headlines(cases: Cases, units: Units) -> Iterator[Headline]:
    needed, costs = cases.at_horizon(), cases.total_costs().sum()
    when = duration(cases.horizon)
    for resource, amounts in needed.items():
        for case, amount in amounts.items():
            key = resource if case == BASELINE else f"{case}.{resource}"
            label = f"{resource[:1].upper()}{resource[1:]} after {when}: {case}"
            yield Headline(key, label, amount, _SPOKEN)
    if cases.has_costs:
        over, more = units.priced(f"Cost over {when}"), units.priced("Extra cost")
        yield Headline("cost", f"{over}: {BASELINE}", costs.iloc[0], COST)
        for case, cost in costs.iloc[1:].items():
            yield Headline(f"{case}.extra_cost", f"{more}: {case}", cost - costs.iloc[0], COST)
            yield Headline(f"{case}.cost", f"{over}: {case}", cost, COST)
    for name, goal in cases.goals.items():
        days, objective = goal.plan.time_to_target, goal.plan.final.objective
        yield Headline(f"{name}.time_to_target", f"Time to target: {name}", days, unit="days")
        yield Headline(f"{name}.objective", f"Objective: {name}", objective)
    everyone = cases.baseline.people.iloc[-1].sum()
    yield Headline("population", f"Population after {when}", everyone, _SPOKEN)


def _summary(cases: Cases) -> str:
    needed, when = cases.at_horizon(), duration(cases.horizon)
    goals = [goal_sentence(name, goal) for name, goal in cases.goals.items()]
    goals += [f"No plan was found for '{name}'; the notes say why." for name in cases.unmet]
    if not needed.shape[1]:
        everyone = _SPOKEN.text(cases.baseline.people.iloc[-1].sum())
        return " ".join([f"After {when} the population is {everyone}.", *goals])

    def amounts(case: str) -> str:
        return sentence_list(f"{_SPOKEN.text(n)} {name}" for name, n in needed.loc[case].items())

    others = "; ".join(f"'{case}' needs {amounts(case)}" for case in needed.index[1:])
    first = f"With the present flows, the service needs {amounts(BASELINE)} after {when}."
    return " ".join([first, *([f"{others}."] if others else []), *goals])


def _notes(cases: Cases) -> Iterator[str]:
    """The model's own notes reach the report with the model."""
    yield from (f"'{name}': {why}" for name, why in cases.unmet.items())
    told = model_notes(cases.model)
    yield from (note for note in cases.baseline.notes if note not in told)
    for name, case in cases.forecasts.items():
        notes = cases.goals[name].plan.notes if name in cases.goals else case.notes
        yield from (f"'{name}': {note}" for note in notes if note not in cases.baseline.notes)


def _conventions(cases: Cases, level: float) -> dict[str, str]:
    model = cases.model
    services = [model] if isinstance(model, Service) else [g.service for g in model.groups.values()]
    entries = " or ".join(dict.fromkeys(_ENTRIES[service.entries] for service in services))
    conventions = {
        "Time": "People move once a day, and a year is 365 days. A share observed over a longer "
        "period is spread evenly over its days.",
        "Entries": f"Entries are {entries}.",
    }
    if len(cases.baseline.resource_range([0])):
        conventions["Ranges"] = (
            f"Bands and ranges hold a day's demand on {PERCENT.text(level)} of days, if people "
            "move independently and the flows are right."
        )
    if cases.has_costs:
        conventions["Costs"] = (
            "A year's cost is its mean need for each resource times the unit cost, plus the cost "
            "of its referrals. Costs are not discounted."
        )
    if isinstance(model, AgeGroups):
        conventions["Ageing"] = "Each year, one in n of a group that spans n years moves up."
    return conventions | {f"Goal '{name}'": goal_convention(g) for name, g in cases.goals.items()}


def _time_label(cases: Cases) -> str:
    return f"Years from {cases.start_date or 'the start'}"


def _chart_days(horizon: int) -> list[int]:
    """Hospitals settle within days, so the first weeks are drawn in full."""
    spread = np.linspace(0, horizon, _POINTS).round().astype(int).tolist()
    return sorted({*spread, *range(min(horizon, 45))})


def _thinned(daily: pd.DataFrame) -> pd.DataFrame:
    table = daily.loc[_chart_days(len(daily) - 1)]
    return table.set_axis(table.index / DAYS_A_YEAR)


def _draw(cases: Cases, resource: str | None, level: float) -> Figure:
    """One resource, or else the people, for every case."""
    lines, bands = {}, {}
    for name, case in cases.forecasts.items():
        lines[name] = _thinned(case.people if resource is None else case.resources[resource])
        if resource is not None and lines[name].shape[1] <= charts.MOST_PANELS:
            ranges = case.resource_range(_chart_days(cases.horizon), level=level)
            own = ranges[ranges.index.get_level_values("resource") == resource]
            bands[name] = dict(list(own.groupby(level="state", sort=False)))
    what = "People" if resource is None else capitalised(resource)
    return charts.demand(lines, bands, _time_label(cases), what, summed=resource is not None)
