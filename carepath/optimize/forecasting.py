"""Projects a service day by day: people, entries, resources and costs.

The shares follow p(t+1) = p(t) Q(t), and the population grows at its yearly rate. Entries to j on
day t are the expected count N(t) Σ_i p_i(t) Q_ij over the other states i. People move
independently, so the number in a state on one day is binomial, which gives the range of demand.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import scipy
import scipy.sparse as sp

from carepath import limits
from carepath.errors import InputError, listing
from carepath.models.arguments import confidence_level, whole_number
from carepath.models.labels import Floats, Matrix, numbers
from carepath.models.matrices import row_sums, with_diagonal
from carepath.notebook import result_html
from carepath.optimize.ageing import AgeGroups, project_groups
from carepath.optimize.flows import DAYS_A_YEAR
from carepath.optimize.referrals import refilled
from carepath.optimize.resources import REFERRALS, TOTAL
from carepath.optimize.scenarios import FlowChange, Schedule, scheduled
from carepath.optimize.service import Service, population_on

_FAR = 2  # A state that heads for this many times its start, or as many times less, gets a warning.


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Expected demand on each day from 0 to the horizon. A year is 365 days."""

    people: pd.DataFrame
    """People in each state, by day."""
    entries: pd.DataFrame
    """Entries to each state in the course of each day."""
    resources: pd.DataFrame
    """The amount needed, by day, of each resource in each state."""
    costs: pd.DataFrame
    """The cost in each year of each resource, of referrals, and in total. Not discounted."""
    people_by_group: pd.DataFrame | None = None
    """People in each age group and state, by day. None without age groups."""
    notes: tuple[str, ...] = ()
    """What was repaired or found doubtful."""
    _by_occupancy: pd.MultiIndex | None = field(default=None)

    @property
    def by_year(self) -> pd.DataFrame:
        """The mean amount of each resource needed in each year, over all states."""
        return in_years(_by_resource(self.resources)).mean()

    def resource_range(self, times: Iterable[int], *, level: float = 0.95) -> pd.DataFrame:
        """The `mean`, `low` and `high` demand on given days for resources such as beds.

        It covers the resources that depend only on the people present. Chance alone takes a day's
        demand outside the range on at most 1 − `level` of days. Doubt about the flows is not in it.
        """
        if self._by_occupancy is None:
            raise InputError("A difference between forecasts has no range. Ask each forecast.")
        tail = (1 - confidence_level(level)) / 2
        days = numbers(list(times) if isinstance(times, Iterable) else times, "times").ravel()
        if not np.isin(days, self.people.index).all():
            raise InputError(f"times must be whole days from 0 to {self.people.index[-1]:,}.")
        columns, rows = self._by_occupancy, days.astype(np.intp)
        people = self.people.iloc[rows]
        everyone = people.sum(axis=1).to_numpy()[:, None]
        present = people.loc[:, columns.get_level_values("state")].to_numpy()
        mean = self.resources.iloc[rows].loc[:, columns].to_numpy()
        each = np.divide(mean, present, out=np.zeros_like(mean), where=present > 0)
        share = np.divide(present, everyone, out=np.zeros_like(mean), where=everyone > 0)
        law = scipy.stats.binom(np.round(everyone), np.clip(share, 0, 1))
        table = {"mean": mean, "low": each * law.ppf(tail), "high": each * law.isf(tail)}
        levels = [np.repeat(rows, len(columns))]
        levels += [
            columns.get_level_values(n).take(np.tile(np.arange(len(columns)), len(rows)))
            for n in columns.names
        ]
        index = pd.MultiIndex.from_arrays(levels, names=["day", *columns.names])
        return pd.DataFrame({name: values.ravel() for name, values in table.items()}, index)

    def difference(self, baseline: Forecast) -> Forecast:
        """Every figure less that of `baseline`, a forecast of the same service and horizon."""
        tables = ("people", "entries", "resources", "costs")
        if not isinstance(baseline, Forecast) or not all(
            _same_labels(getattr(self, name), getattr(baseline, name)) for name in tables
        ):
            raise InputError("The baseline must have the same horizon, states and resources.")
        groups, theirs = self.people_by_group, baseline.people_by_group
        comparable = groups is not None and theirs is not None and _same_labels(groups, theirs)
        return Forecast(
            **{name: getattr(self, name) - getattr(baseline, name) for name in tables},
            people_by_group=groups - theirs if comparable else None,  # type: ignore[operator]
            notes=self.notes,
        )

    def __repr__(self) -> str:
        return f"<Forecast of {self.people.shape[1]} states to day {self.people.index[-1]:,}>"

    def _repr_html_(self) -> str:
        table = self.by_year.join(self.costs[TOTAL].rename("total cost"))
        return result_html("Resources needed and cost, by year", table, notes=self.notes)


def forecast(
    service: Service | AgeGroups, horizon: int, *, changes: Iterable[FlowChange] = ()
) -> Forecast:
    """Predict demand for `horizon` days, under the present flows or a scenario of `changes`."""
    if not isinstance(service, Service | AgeGroups):
        raise InputError(f"forecast needs a Service or AgeGroups, not {type(service).__name__}.")
    listed = list(changes) if isinstance(changes, Iterable) else [changes]
    if not all(isinstance(change, FlowChange) for change in listed):
        raise InputError("changes must be a list of FlowChange objects.")
    horizon = checked_horizon(service, horizon)
    notes = [
        f"{change} starts on day {change.since:,}, too late to affect the forecast."
        for change in listed
        if change.since >= horizon
    ]
    referrals = {name: part.referrals for name, part in _parts(service).items()}
    return projection(service, scheduled(referrals, listed), horizon, notes)


def checked_horizon(service: Service | AgeGroups, horizon: int) -> int:
    days = whole_number(horizon, "horizon", least=1)
    limits.HORIZON.check(days, "The horizon")
    columns = sum(
        2 * len(part.states) + len(part._needs.state) for part in _parts(service).values()
    )
    limits.ARRAY_CELLS.check((days + 1) * columns, "The forecast")
    return days


def projection(
    service: Service | AgeGroups, schedule: Schedule, horizon: int, notes: Iterable[str] = ()
) -> Forecast:
    """The forecast under flows that change on given days."""
    parts = _parts(service)
    people = _people(service, schedule, horizon)
    tables = [
        _demand(part, people[:, at], {day: [moves[at]] for day, moves in schedule.items()})
        for at, part in enumerate(parts.values())
    ]
    totals = [reduce(_added, same_kind) for same_kind in zip(*tables, strict=True)]
    costs = in_years(totals[3]).sum()
    costs[TOTAL] = costs.sum(axis=1)
    by_group = None
    if isinstance(service, AgeGroups):
        frames = {name: table[0] for name, table in zip(parts, tables, strict=True)}
        by_group = pd.concat(frames, axis=1, names=["group", "state"])
    by_entry = [part._needs.labels[part._needs.per_entry > 0] for part in parts.values()]
    columns = totals[2].columns
    by_occupancy = columns[~columns.isin([label for labels in by_entry for label in labels])]
    found = [*model_notes(service), *_disagreements(service), *notes]
    return Forecast(totals[0], totals[1], totals[2], costs, by_group, tuple(found), by_occupancy)


def model_notes(service: Service | AgeGroups) -> list[str]:
    """What was repaired as the service, or each of its groups, was built."""
    parts = _parts(service).items()
    return [("" if name is None else f"{name}: ") + n for name, part in parts for n in part.notes]


def _disagreements(service: Service | AgeGroups) -> Iterator[str]:
    """Warns where the present flows would carry a state far from its starting share."""
    if isinstance(service, Service):
        steady = service.referrals.chain.steady_state(service._start).to_numpy()
        yield from _far_apart(service, steady, "the population", "settles at")
        return
    # Deaths and ageing keep a group from its own chain's steady state, so look a year ahead.
    parts = _parts(service)
    present = {0: [part.referrals._moves for part in parts.values()]}
    later = _people(service, present, DAYS_A_YEAR)[-1]
    for (name, part), people in zip(parts.items(), later, strict=True):
        if part.population and people.any():
            yield from _far_apart(part, people / people.sum(), f"'{name}'", "within a year is")


def _far_apart(service: Service, later: Floats, whole: str, verb: str) -> Iterator[str]:
    start, states = service._start, service.states
    far = np.flatnonzero((start > _FAR * later) | (later > _FAR * start))
    ratios = np.minimum(start, later)[far] / np.maximum(start, later)[far]
    shown = [
        f"'{states[state]}' starts at {start[state]:.3g} but {verb} {later[state]:.3g}"
        for state in far[np.argsort(ratios, kind="stable")[:3]]
    ]
    if len(far) > len(shown):
        shown.append(f"and {len(far) - len(shown):,} more states differ twofold")
    if shown:
        yield (
            f"The start and the flows disagree. As shares of {whole}, {'; '.join(shown)}. Demand "
            "will move that way with no change of policy, so check that both describe one system."
        )


def _parts(service: Service | AgeGroups) -> dict[str | None, Service]:
    if isinstance(service, Service):
        return {None: service}
    return {name: group.service for name, group in service.groups.items()}


def _spans(schedule: Schedule, end: int) -> Iterator[tuple[int, int, list[Matrix]]]:
    """The first day, the day after the last, and the moves, of each span before `end`."""
    days = [day for day in schedule if day < end]
    for first, after in zip(days, [*days[1:], end], strict=True):
        yield first, after, schedule[first]


def _people(service: Service | AgeGroups, schedule: Schedule, horizon: int) -> Floats:
    """People by day, group and state."""
    parts = _parts(service).values()
    path = np.empty((horizon + 1, len(parts), len(service.states)))
    if isinstance(service, AgeGroups):
        path[0] = [part.population * part._start for part in parts]
        for first, after, moves in _spans(schedule, horizon):
            path[first : after + 1] = project_groups(service, moves, path[first], after - first)
        return path
    population = population_on(service, np.arange(horizon + 1.0))
    path[0] = service._start
    for first, after, moves in _spans(schedule, horizon):
        chain = refilled(moves[0], service.states)
        path[first : after + 1, 0] = chain.distribution(path[first, 0], range(after - first + 1))
    return path * population[:, None, None]


def _demand(service: Service, people: Floats, schedule: Schedule) -> list[pd.DataFrame]:
    """One group's people, entries, resources and costs, by day."""
    needs, prices = service._needs, service._transition_costs
    entries, referral_costs = np.empty_like(people), np.zeros(len(people))
    for first, after, (moves,) in _spans(schedule, len(people)):
        present = people[first:after]
        if service.entries == "counted":
            entries[first:after] = present @ moves
        else:
            entries[first:after] = present * turnover(service, row_sums(moves))
        if prices is not None:
            matrix = with_diagonal(moves, 1 - row_sums(moves))
            referral_costs[first:after] = present @ row_sums(sp.csr_array(prices).multiply(matrix))
    amounts = people[:, needs.state] * needs.per_person
    amounts += entries[:, needs.state] * (DAYS_A_YEAR * needs.per_entry)
    days, states = pd.RangeIndex(len(people), name="day"), service.states.rename("state")
    resources = pd.DataFrame(amounts, days, needs.labels)
    costs = _by_resource(resources * (needs.unit_cost / DAYS_A_YEAR)).rename_axis(columns=None)
    if prices is not None:
        costs[REFERRALS] = referral_costs
    return [
        pd.DataFrame(people, days, states),
        pd.DataFrame(entries, days, states),
        resources,
        costs,
    ]


def turnover(service: Service, outflow: Floats) -> Floats:
    """Entries a day for each person in a state that is neither filling nor emptying."""
    if service.entries != "paper_stay":
        return outflow
    if (emptied := outflow >= 1 - 1e-12).any():
        raise InputError(
            f"Nobody stays a second day in {listing(service.states[emptied])}, so the paper's "
            "stay is 0 there. Use entries 'counted' or 'exact_stay'."
        )
    return outflow / (1 - outflow)


def _by_resource(table: pd.DataFrame) -> pd.DataFrame:
    """Sums over the states."""
    codes, names = table.columns.get_level_values("resource").factorize()
    sums = table.to_numpy(dtype=float) @ (codes[:, None] == np.arange(len(names)))
    return pd.DataFrame(sums, table.index, names.rename("resource"))


def in_years(daily: pd.DataFrame) -> Any:
    """The days before the horizon, grouped into years from 1."""
    days = daily.iloc[:-1]
    return days.groupby((days.index // DAYS_A_YEAR + 1).rename("year"))


def _added(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    columns = first.columns.append(second.columns[~second.columns.isin(first.columns)])
    return sum(table.reindex(columns=columns, fill_value=0.0) for table in (first, second))


def _same_labels(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    return bool(first.index.equals(second.index) and first.columns.equals(second.columns))
