"""Yearly discount rates, constant or stepped, for any length of cycle.

An amount at time t years is multiplied by exp(−∫₀ᵗ ln(1 + r(s)) ds), which is (1 + r)^−t for a
constant rate. A stepped rate applies only to the years in its own band, so the factor has no jump.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from carepath.economics.cells import Cell, Scope
from carepath.economics.checks import Floats, as_dict, refuse_where
from carepath.errors import InputError
from carepath.models.arguments import finite_number

Rate = Cell | Mapping[float, Cell]
DiscountRate = Rate | Mapping[str, Rate]

KINDS = ("costs", "effects")


@dataclass(frozen=True, eq=False)
class Discounting:
    """Rates by (band, draw), each in force from its year in `years`."""

    years: Floats
    rates: Floats

    def factors(self, times: Floats) -> Floats:
        """Discount factors by (time, draw)."""
        widths = np.diff(self.years, append=np.inf)
        spent = np.clip(times[:, None] - self.years, 0, widths)
        return np.exp(-np.einsum("tb,bd->td", spent, np.log1p(self.rates)))  # type: ignore[no-any-return]

    def describe(self, cycle_length: float) -> str:
        """The first draw's rates in words."""
        rates = self.rates[:, 0]
        if not rates.any():
            return "not discounted"
        words = f"discounted at {100 * rates[0]:g}% a year"
        if cycle_length != 1:
            words += f" ({100 * np.expm1(np.log1p(rates[0]) * cycle_length):.6g}% a cycle)"
        steps = zip(self.years[1:], rates[1:], strict=True)
        return words + "".join(f", then {100 * r:g}% after {year:g} years" for year, r in steps)


UNDISCOUNTED = Discounting(np.zeros(1), np.zeros((1, 1)))


def rate_schedules(discount_rate: Any) -> dict[str, dict[float, Cell]]:
    """Any form of `discount_rate`, as the rate from each year on, for costs and for effects."""
    if isinstance(discount_rate, Mapping) and any(isinstance(k, str) for k in discount_rate):
        if set(discount_rate) != set(KINDS):
            raise InputError("Give discount_rate for both 'costs' and 'effects', and nothing else.")
        return {kind: _schedule(discount_rate[kind]) for kind in KINDS}
    return {kind: _schedule(discount_rate) for kind in KINDS}


def _schedule(rate: Any) -> dict[float, Cell]:
    if not hasattr(rate, "items"):
        return {0.0: rate}
    steps = {
        finite_number(year, "A year in discount_rate", least=0): cell
        for year, cell in as_dict(rate, "discount_rate", "year to rate").items()
    }
    if 0 not in steps or any(hasattr(cell, "items") for cell in steps.values()):
        raise InputError(
            "Give each step of discount_rate one rate, from year 0, as in {0: 0.035, 30: 0.03}."
        )
    return {year: steps[year] for year in sorted(steps)}


def discounting(schedule: Mapping[float, Cell], scope: Scope, kind: str) -> Discounting:
    what = f"The discount rate of {kind}"
    rates = np.array(np.broadcast_arrays(*(scope.fixed(c, what) for c in schedule.values())))
    refuse_where(
        np.abs(rates) >= 1,
        lambda at: f"{what} is {rates[at]:g}. Give a yearly share, such as 0.035 for 3.5%.",
    )
    return Discounting(np.array(list(schedule)), rates)
