"""The forecasts that a service plan compares, and the tables that compare them."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from carepath.optimize import AgeGroups, Forecast, Service, ServicePlan
from carepath.optimize.flows import DAYS_A_YEAR
from carepath.optimize.forecasting import in_years
from carepath.optimize.resources import TOTAL
from carepath.reports.document import Table
from carepath.reports.formats import PERCENT, ROUNDED, Format, Units, capitalised

BASELINE = "baseline"
AMOUNT = Format(digits=4)
COST = Format(digits=5, cents=True)

_LABELS = {name: name.capitalize() for name in ("case", "year", "state", "resource")}
_LABELS |= {"group": "Age group", "difference": "Difference from baseline"}
_MOST_OPEN_ROWS = 60


@dataclass(frozen=True, eq=False)
class Goal:
    """A plan, the day by which it had to reach its target, its weights' name and its age group."""

    plan: ServicePlan
    by: int | None
    weights: str
    group: str | None


@dataclass(frozen=True, eq=False)
class Cases:
    """A forecast for the baseline, then for each scenario, then for each goal that has a plan.

    `unmet` says why each of the other goals has none.
    """

    model: Service | AgeGroups
    forecasts: Mapping[str, Forecast]
    goals: Mapping[str, Goal]
    unmet: Mapping[str, str]
    start_date: datetime.date | None = None

    @property
    def baseline(self) -> Forecast:
        return self.forecasts[BASELINE]

    @property
    def horizon(self) -> int:
        return len(self.baseline.people) - 1

    @property
    def has_costs(self) -> bool:
        return any(case.costs[TOTAL].any() for case in self.forecasts.values())

    def at_horizon(self) -> pd.DataFrame:
        """The amount of each resource needed at the end, by case."""
        rows = [
            case.resources.iloc[-1].groupby(level="resource", sort=False).sum()
            for case in self.forecasts.values()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.forecasts), name="case"))

    def total_costs(self) -> pd.DataFrame:
        """Each year's cost, by case."""
        return pd.DataFrame({name: case.costs[TOTAL] for name, case in self.forecasts.items()})


def duration(days: float) -> str:
    """A length of time in the unit that suits it."""
    if days < 2 * DAYS_A_YEAR and days != DAYS_A_YEAR:
        return Units("day").period(days)
    return Units("year").period(round(days / DAYS_A_YEAR, 1))


def overview(cases: Cases, units: Units) -> Table:
    frame = cases.at_horizon()
    formats = dict.fromkeys(frame.columns, AMOUNT)
    headings = {name: capitalised(name) for name in frame.columns} | {"case": "Case"}
    caption = f"Resources needed after {duration(cases.horizon)}"
    if cases.has_costs:
        caption += ", and the cost until then"
        frame["cost"] = cases.total_costs().sum()
        frame["extra_cost"] = frame["cost"] - frame["cost"].iloc[0]
        formats |= {"cost": COST, "extra_cost": COST}
        headings |= {"cost": units.priced("Cost"), "extra_cost": units.priced("Over baseline")}
    return Table("overview", caption, frame, formats, headings)


def side_by_side(
    key: str,
    caption: str,
    cases: Cases,
    days: Sequence[int],
    pick: Callable[[Forecast], pd.DataFrame],
) -> Table:
    """A column for each case, and one for each difference from the baseline."""
    columns = {name: _stacked(pick(case), days) for name, case in cases.forecasts.items()}
    return _with_differences(key, caption, pd.DataFrame(columns), AMOUNT)


def costs(cases: Cases, units: Units) -> list[Table]:
    totals = _with_differences(
        "costs", units.priced("Cost in each year"), cases.total_costs(), COST
    )
    frames = {
        name: case.costs.rename_axis(columns="item") for name, case in cases.forecasts.items()
    }
    items = _long({name: frame.stack() for name, frame in frames.items()}, "cost")
    headings = _LABELS | {"item": "Item", "cost": units.priced("Cost")}
    caption = "Cost in each year, item by item"
    return [totals, Table("costs_by_year", caption, items, COST, headings, detail=True)]


def ranges(cases: Cases, days: Sequence[int], level: float) -> list[Table]:
    frames = {
        name: case.resource_range(days, level=level) for name, case in cases.forecasts.items()
    }
    frame = _days_as_years(pd.concat(frames, names=["case"]))
    if frame.empty:
        return []
    return [
        Table(
            "ranges",
            f"Demand on a single day, with its {PERCENT.text(level)} range",
            frame,
            AMOUNT,
            _LABELS | {"mean": "Mean", "low": "Low", "high": "High"},
            note="The range is chance variation alone. It does not cover doubt about the flows.",
            detail=len(frame) > _MOST_OPEN_ROWS,
        )
    ]


def yearly(cases: Cases) -> list[Table]:
    """Look-up tables with a row for every case and year."""
    days = sorted({*range(0, cases.horizon, DAYS_A_YEAR), cases.horizon})
    forecasts = cases.forecasts.items()
    people = {name: _stacked(case.people, days) for name, case in forecasts}
    needed = {name: _stacked(case.resources, days) for name, case in forecasts}
    entries = {name: in_years(case.entries).sum().stack() for name, case in forecasts}
    parts = [
        ("people_by_year", "People in each state at the end of each year", "people", people),
        ("entries_by_year", "Entries to each state in each year", "entries", entries),
        ("resources_by_year", "Resources needed at the end of each year", "amount", needed),
    ]
    if cases.baseline.people_by_group is not None:
        groups = {name: _stacked(case.people_by_group, days) for name, case in forecasts}
        parts.append(("groups_by_year", "People by age at the end of each year", "people", groups))
    return [
        Table(
            key,
            caption,
            _long(values, column),
            AMOUNT,
            _LABELS | {column: column.capitalize()},
            detail=True,
        )
        for key, caption, column, values in parts
        if len(values[BASELINE])
    ]


def _stacked(daily: pd.DataFrame, days: Sequence[int]) -> pd.Series:
    if not daily.shape[1]:
        return pd.Series(dtype=float)
    return _days_as_years(pd.concat({day: daily.loc[day] for day in days}, names=["day"]))


def _days_as_years(table: pd.DataFrame) -> pd.DataFrame:
    renamed = table.rename(index=lambda day: day / DAYS_A_YEAR, level="day")
    return renamed.rename_axis(index={"day": "year"})


def _long(by_case: Mapping[str, pd.Series], column: str) -> pd.DataFrame:
    frames = {
        name: pd.DataFrame({column: values, "difference": _less(values, by_case[BASELINE])})
        for name, values in by_case.items()
    }
    return pd.concat(frames, names=["case"])


def _less(values: pd.Series, baseline: pd.Series) -> pd.Series:
    """A difference at the level of rounding would show as 1e-12, where a reader expects 0."""
    difference = values - baseline
    return difference.mask(difference.abs() <= 1e-11 * baseline.abs(), 0.0)


def _with_differences(key: str, caption: str, frame: pd.DataFrame, form: Format) -> Table:
    others = list(frame.columns[1:])
    differences = {f"{name}.difference": _less(frame[name], frame[BASELINE]) for name in others}
    headings = _LABELS | {f"{name}.difference": f"{name} less baseline" for name in others}
    whole = pd.concat([frame, pd.DataFrame(differences, frame.index)], axis=1)
    shared = form.fitted(frame[BASELINE].tolist())
    formats = dict.fromkeys(whole.columns, shared) | {"year": ROUNDED}
    return Table(key, caption, whole, formats, headings, detail=len(frame) > _MOST_OPEN_ROWS)
