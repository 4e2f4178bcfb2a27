"""A population, its referrals and the resources that its care needs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from carepath.errors import InputError, suggestion
from carepath.models.arguments import finite_number
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import (
    ROUNDING,
    Floats,
    Matrix,
    Start,
    is_state,
    pair_matrix,
    start_vector,
    state_vector,
)
from carepath.optimize.flows import DAYS_A_YEAR, ByFlow
from carepath.optimize.referrals import Referrals
from carepath.optimize.resources import Needs, Resource, read_needs

Entries = Literal["counted", "exact_stay", "paper_stay"]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Service:
    """A population that moves between states of care, and the resources that it needs.

    `start` is the share of the `population` in each state on day 0, by default the steady state
    of the referrals; `rescale` accepts shares that do not sum to 1. `growth_rate` is a year's
    growth, and `transition_costs` is the cost of each move.

    `entries` says how entries to a state are found. "counted" takes the expected number of
    arrivals. "exact_stay" divides the people there by the mean stay 1 / (1 − q), and "paper_stay"
    by q / (1 − q) as Navarro and Parker do, where q is the daily chance of staying.
    """

    referrals: Referrals
    """The flows between the states."""
    population: float
    """The number of people on day 0."""
    growth_rate: float
    """The population's growth in a year, such as 0.012."""
    entries: Entries
    """How entries to a state are found."""
    notes: tuple[str, ...]
    """What was repaired in the referrals or the start."""
    _start: Floats
    _needs: Needs
    _transition_costs: Matrix | None

    def __init__(
        self,
        referrals: Referrals | DiscreteChain,
        population: float,
        *,
        start: Start | None = None,
        growth_rate: float = 0.0,
        resources: Mapping[str, Resource] | None = None,
        transition_costs: ByFlow | None = None,
        entries: Entries = "counted",
        rescale: bool = False,
    ) -> None:
        if isinstance(referrals, DiscreteChain) and referrals.is_constant:
            referrals = Referrals(referrals.matrix, states=referrals.states)
        if not isinstance(referrals, Referrals):
            raise InputError("A service needs Referrals, or a DiscreteChain with one daily matrix.")
        if entries not in (choices := ("counted", "exact_stay", "paper_stay")):
            raise InputError(f"entries cannot be '{entries}'. {suggestion(entries, choices)}")
        states = referrals.states
        shares, notes = _read_start(referrals, start, rescale)
        growth = finite_number(growth_rate, "growth_rate", above=-1)
        if growth > 1:
            raise InputError(f"growth_rate is {growth:g}, over 100% a year. Write 1.2% as 0.012.")
        costs = transition_costs
        values = {
            "referrals": referrals,
            "population": finite_number(population, "population", least=0),
            "growth_rate": growth,
            "entries": entries,
            "notes": (*referrals.notes, *notes),
            "_start": shares,
            "_needs": read_needs(states, resources),
            "_transition_costs": None
            if costs is None
            else pair_matrix(states, costs, "transition_costs"),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def states(self) -> pd.Index:
        """The states of care."""
        return self.referrals.states

    @property
    def start(self) -> pd.Series:
        """The share of the population in each state on day 0."""
        return pd.Series(self._start, self.states, name="start", copy=True)

    def __repr__(self) -> str:
        return f"<Service for {self.population:,.0f} people in {len(self.states)} states>"


def population_on(service: Service, days: Floats | float) -> Floats:
    """The number of people on each day."""
    with np.errstate(over="ignore", invalid="ignore"):
        growth = np.power(1 + service.growth_rate, np.divide(days, DAYS_A_YEAR))
        people = np.asarray(service.population * growth)
    if not (people < 1e18).all():
        raise InputError("The population grows past 1e18. Check growth_rate and the horizon.")
    return people


def _read_start(
    referrals: Referrals, start: Start | None, rescale: bool
) -> tuple[Floats, list[str]]:
    states = referrals.states
    if start is None:
        try:
            return np.array(referrals.chain.steady_state()), []
        except InputError:
            raise InputError("The referrals have more than one steady state. Give start.") from None
    if is_state(states, start) or isinstance(start, str) or not isinstance(start, Iterable):
        return start_vector(states, start), []
    shares = state_vector(states, start, "start", signed=False)
    total = float(shares.sum())
    if abs(total - 1) <= ROUNDING:
        return shares / total, []
    if not rescale or total == 0:
        raise InputError(
            f"start sums to {total:.10g}, not 1. Correct it, or set rescale to divide by the sum."
        )
    return shares / total, [f"The start summed to {total:.10g}, and was rescaled to sum to 1."]
