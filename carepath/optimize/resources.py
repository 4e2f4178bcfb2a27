"""What care needs: beds, physicians and any other resource, and their costs.

A resource is needed for each person in a state, for each entry to it, or both. Beds are people
over occupancy. Physicians are entries a year, times visits an entry, over visits a physician makes
in a year (Navarro and Parker 1968, appendix 2).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import InputError, listing, located
from carepath.models.arguments import finite_number
from carepath.models.labels import Floats, Ints, Mask
from carepath.optimize.flows import is_number
from carepath.optimize.target import named

REFERRALS, TOTAL = "referrals", "total"
"""The columns of a table of costs that are not resources."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Resource:
    """Something that care needs, in the states that it names."""

    per_person: Mapping[Any, float] = field(default_factory=dict)
    """The amount needed for each person who is in a state."""
    per_entry: Mapping[Any, float] = field(default_factory=dict)
    """The amount needed for each entry to a state in a year."""
    unit_cost: float | Mapping[Any, float] = 0.0
    """The cost of one unit for a year: one number, or one for each state that needs it."""

    @classmethod
    def beds(
        cls, occupancy: Mapping[Any, float], *, unit_cost: float | Mapping[Any, float] = 0.0
    ) -> Resource:
        """Beds in the states named, each run at an occupancy between 0 and 1."""
        shares = _positive(occupancy, "occupancy")
        if over := [state for state, share in shares.items() if share > 1]:
            raise InputError(f"occupancy is above 1 for {listing(over)}. Write 85% as 0.85.")
        per_person = {state: 1 / share for state, share in shares.items()}
        return cls(per_person=per_person, unit_cost=unit_cost)

    @classmethod
    def physicians(
        cls,
        visits_per_entry: Mapping[Any, float],
        visits_per_year: float | Mapping[Any, float],
        *,
        unit_cost: float | Mapping[Any, float] = 0.0,
    ) -> Resource:
        """Staff in the states named, each of whom makes `visits_per_year` visits."""
        visits = _positive(visits_per_entry, "visits_per_entry")
        alike = is_number(visits_per_year)
        loads = dict.fromkeys(visits, visits_per_year) if alike else visits_per_year
        yearly = _positive(loads, "visits_per_year")
        if unmatched := [
            state for state in visits | yearly if (state in visits) != (state in yearly)
        ]:
            raise InputError(
                f"Give both visits_per_entry and visits_per_year for {listing(unmatched)}."
            )
        per_entry = {state: visits[state] / yearly[state] for state in visits}
        return cls(per_entry=per_entry, unit_cost=unit_cost)


@dataclass(frozen=True, eq=False)
class Needs:
    """A service's resources, with an entry for each resource in each state that needs it."""

    labels: pd.MultiIndex
    state: Ints
    per_person: Floats
    per_entry: Floats
    unit_cost: Floats


def read_needs(states: pd.Index, resources: Mapping[str, Resource] | None) -> Needs:
    """Check resources against the states of a service."""
    resources = {} if resources is None else resources
    if not isinstance(resources, Mapping):
        raise InputError("resources must map names to Resource objects.")
    names, parts = [], [np.zeros((4, 0))]
    for name, resource in resources.items():
        with located(f"Resource '{name}'"):
            if name in (REFERRALS, TOTAL):
                raise InputError("that name is kept for a column of costs. Choose another.")
            if not isinstance(resource, Resource):
                raise InputError(f"give a Resource, not {type(resource).__name__}.")
            by_person, per_person = named(states, resource.per_person, "per_person")
            by_entry, per_entry = named(states, resource.per_entry, "per_entry")
            used = by_person | by_entry
            if not used.any():
                raise InputError("no state needs it. Give per_person or per_entry for a state.")
            costs = _unit_costs(states, resource.unit_cost, used)
            if (largest := np.max([per_person, per_entry, costs])) > 1e30:
                raise InputError(f"an amount or a cost comes to {largest:.3g}. Check its units.")
        parts.append(np.array([np.arange(len(states)), per_person, per_entry, costs])[:, used])
        names += [name] * int(used.sum())
    positions, *amounts = np.hstack(parts)
    at = positions.astype(np.intp)
    labels = pd.MultiIndex.from_arrays([names, states[at]], names=["resource", "state"])
    return Needs(labels, at, *amounts)


def _unit_costs(states: pd.Index, cost: Any, used: Mask) -> Floats:
    if is_number(cost):
        return np.full(len(states), finite_number(cost, "unit_cost", least=0))
    given, costs = named(states, cost, "unit_cost")
    if (given != used).any():
        raise InputError(
            f"unit_cost must name just the states that need it: {listing(states[used])}."
        )
    return costs


def _positive(values: Any, what: str) -> dict[Any, float]:
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"{what} must map states to numbers, not be {values!r}.")
    return {
        state: finite_number(value, f"{what} of '{state}'", above=0)
        for state, value in values.items()
    }
