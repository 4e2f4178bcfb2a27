"""The budget impact of moving new patients to other strategies.

Patients start at the beginning of a year and keep their strategy. With n(s) new patients in year
s, a share u(d, s) of them on strategy d, and c(d, k) the undiscounted cost of a patient's k-th
year, year y costs Σ_{s ≤ y} Σ_d n(s) u(d, s) c(d, y − s + 1).
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from carepath.economics.checks import Floats, as_dict, is_list
from carepath.economics.cohort_result import LARGEST_TOTAL, TOO_LARGE, CohortResult
from carepath.errors import InputError, suggestion
from carepath.models.arguments import finite_number, whole_number
from carepath.models.labels import ROUNDING
from carepath.notebook import result_html

Yearly = float | Sequence[float]


@dataclass(frozen=True, eq=False)
class BudgetImpact:
    """Undiscounted spending by year, with and without the change.

    `by_year` has the columns `new_patients`, `current_cost`, `new_cost`, `impact` and
    `cumulative_impact`. `by_category` splits the impact. `patients` gives the people who start
    each strategy in each year, after the change.
    """

    by_year: pd.DataFrame
    by_category: pd.DataFrame
    patients: pd.DataFrame
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        return result_html("Budget impact by year", self.by_year, notes=self.notes)


def budget_impact(
    result: CohortResult,
    *,
    new_patients: Yearly,
    uptake: Mapping[str, Yearly],
    current: str | Mapping[str, Yearly] | None = None,
    years: int | None = None,
) -> BudgetImpact:
    """What it costs each year to start a growing share of patients on new strategies.

    `new_patients` start in each year; count those who are already waiting in the first.
    `uptake` gives the share of them that each named strategy takes. The others are split as in
    `current` practice, which is a strategy (by default the first) or a share for each.
    Each yearly figure is one number, or a list with one for each of the `years`.
    """
    if not isinstance(result, CohortResult):
        raise InputError(f"Give the result of a CohortModel's run(), not {type(result).__name__}.")
    ledger = result._ledger
    strategies = list(ledger.traces)
    current = strategies[0] if current is None else current
    before = as_dict({current: 1} if isinstance(current, Hashable) else current, "current", _SHARES)
    after = as_dict(uptake, "uptake", _SHARES)
    years = _years(years, [new_patients, *before.values(), *after.values()], ledger.times[-1])
    arrivals = _yearly(new_patients, years, "new_patients")
    usual = _shares(before, strategies, years, "current")
    if (off := np.flatnonzero(np.abs(usual.sum(axis=1) - 1) > ROUNDING)).size:
        raise InputError(
            f"The current shares sum to {usual[off[0]].sum():g} in year {off[0] + 1}. "
            "Make them sum to 1."
        )
    changed = _with_uptake(usual, _shares(after, strategies, years, "uptake"), strategies, after)

    costs = ledger.part(ledger.table("year", discounted=False), "costs") / ledger.cohort_size
    each = costs.to_numpy().reshape(len(strategies), len(costs) // len(strategies), -1)[:, :years]
    if float(arrivals.max()) * float(np.abs(each).sum()) >= LARGEST_TOTAL:
        raise InputError(TOO_LARGE)

    def spending(shares: Floats) -> Floats:
        total = np.zeros(each.shape[1:])
        for start, starters in enumerate(arrivals[:, None] * shares):
            total[start:] += np.einsum("d,dyc->yc", starters, each[:, : years - start])
        return total

    index = pd.RangeIndex(1, years + 1, name="year")
    impact = pd.DataFrame(spending(changed - usual), index, costs.columns)
    by_year = {
        "new_patients": arrivals,
        "current_cost": spending(usual).sum(axis=1),
        "new_cost": spending(changed).sum(axis=1),
        "impact": impact.sum(axis="columns"),
        "cumulative_impact": impact.sum(axis="columns").cumsum(),
    }
    patients = pd.DataFrame(
        arrivals[:, None] * changed, index, pd.Index(strategies, name="strategy")
    )
    return BudgetImpact(pd.DataFrame(by_year, index), impact, patients, result.notes)


_SHARES = "strategy to share"


def _years(years: int | None, figures: list[Any], horizon: float) -> int:
    lengths = [len(figure) for figure in figures if is_list(figure)]
    if years is None and not lengths:
        raise InputError("Give the number of years, or a list with a figure for each year.")
    count = whole_number(max(lengths) if years is None else years, "years", least=1)
    if count > horizon + ROUNDING:
        raise InputError(
            f"The budget covers {count} years, but the model follows patients for {horizon:g}. "
            "Lengthen its horizon."
        )
    return count


def _yearly(figure: Any, years: int, what: str) -> Floats:
    listed = list(figure) if is_list(figure) else [figure] * years
    if len(listed) != years:
        raise InputError(f"{what} lists {len(listed)} years. Give one number, or all {years}.")
    return np.array([finite_number(value, f"A figure in {what}", least=0) for value in listed])


def _shares(given: Mapping[str, Any], strategies: list[str], years: int, what: str) -> Floats:
    shares = np.zeros((years, len(strategies)))
    for name, figure in given.items():
        if name not in strategies:
            raise InputError(
                f"{what}: there is no strategy '{name}'. {suggestion(name, strategies)}"
            )
        shares[:, strategies.index(name)] = _yearly(figure, years, f"{what} of '{name}'")
    return shares


def _with_uptake(usual: Floats, taken: Floats, strategies: list[str], named: Any) -> Floats:
    """The named strategies take their shares, and the rest divide the remainder as before."""
    others = usual * [name not in named for name in strategies]
    left, room = 1 - taken.sum(axis=1), others.sum(axis=1)
    for year in np.flatnonzero((left < -ROUNDING) | ((left > ROUNDING) & (room == 0))):
        fault = "more than 1" if left[year] < 0 else "and current practice has no other strategy"
        raise InputError(
            f"The uptake sums to {1 - left[year]:g} in year {year + 1}, {fault}. "
            "Give the new strategies' shares of the patients, such as 0.25 for a quarter."
        )
    return taken + others * (np.maximum(left, 0) / np.where(room > 0, room, 1))[:, None]  # type: ignore[no-any-return]
