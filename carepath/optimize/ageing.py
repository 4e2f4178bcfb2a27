"""Age groups with their own referrals, joined by births, ageing and deaths.

Each day people first move between states of care by their group's matrix. Then some die, and
1 / (365 × years) of the survivors pass to the next group in the same state of care. Births in
proportion to the population are not moves of anyone in it, so this is a projection of numbers,
n(t+1) = n(t) M + b, and not a chain. As in any such model, time in a group is geometric: narrower
groups follow a cohort more closely.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath.errors import InputError, listing, located
from carepath.models.arguments import finite_number
from carepath.models.labels import Floats, Matrix, position, positions
from carepath.models.matrices import row_sums, with_diagonal
from carepath.optimize.flows import DAYS_A_YEAR, is_number
from carepath.optimize.service import Service
from carepath.optimize.target import named

_MOST_DENSE_STATES = 150


@dataclass(frozen=True, eq=False)
class AgeGroup:
    """One age group: its own service, and how people enter and leave it."""

    service: Service
    """The group's population, referrals and resources. Its growth rate must be 0."""
    _: KW_ONLY
    years: float | None = None
    """How many years of age the group spans. The last group has no end, and leaves this out."""
    death_rate: float | Mapping[Any, float] = 0.0
    """Deaths for each year lived: one number, or one for every state of care."""
    birth_rate: float = 0.0
    """Births for each year lived in this group, by people of either sex."""


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """A population in age groups, youngest first. All have the same states of care."""

    groups: Mapping[str, AgeGroup]
    """The groups by name."""
    _: KW_ONLY
    births: float = 0.0
    """People who join the first group each year, besides those from the groups' birth rates."""
    birth_state: Hashable | None = None
    """The state of care that they join; by default the first."""

    def __post_init__(self) -> None:
        groups = dict(self.groups) if isinstance(self.groups, Mapping) else {}
        if not groups or not all(
            isinstance(group, AgeGroup) and isinstance(group.service, Service)
            for group in groups.values()
        ):
            raise InputError("groups must map each name to an AgeGroup that holds a Service.")
        first, last = next(iter(groups.values())), list(groups)[-1]
        for name, group in groups.items():
            with located(f"Age group '{name}'"):
                groups[name] = _checked(group, first.service.states, is_last=name == last)
        object.__setattr__(self, "groups", MappingProxyType(groups))
        finite_number(self.births, "births", least=0)
        if self.birth_state is not None:
            position(self.states, self.birth_state, "birth_state")

    @property
    def states(self) -> pd.Index:
        """The states of care, in the order of the first group."""
        return next(iter(self.groups.values())).service.states


def project_groups(ages: AgeGroups, moves: Sequence[Matrix], people: Floats, days: int) -> Floats:
    """People by day, group and state over `days` days, given each group's daily moves."""
    care = sp.block_diag([sp.csr_array(with_diagonal(m, 1 - row_sums(m))) for m in moves])
    size, groups = len(ages.states), list(ages.groups.values())
    born_in = 0 if ages.birth_state is None else position(ages.states, ages.birth_state)
    fertility = np.repeat([group.birth_rate / DAYS_A_YEAR for group in groups], size)
    everyone = np.arange(len(fertility))
    births = sp.csr_array((fertility, (everyone, np.full_like(everyone, born_in))), care.shape)
    step = sp.csr_array((care @ _survival(groups) + births).T)
    step = step.toarray() if len(everyone) <= _MOST_DENSE_STATES else step
    path = np.empty((days + 1, len(everyone)))
    path[0] = people.ravel()
    with np.errstate(over="ignore", invalid="ignore"):
        for day in range(days):
            path[day + 1] = step @ path[day]
            path[day + 1, born_in] += ages.births / DAYS_A_YEAR
    if not path[-1].sum() < 1e18:
        raise InputError("The population grows past 1e18. Check the birth rates and the horizon.")
    return path.reshape(days + 1, len(groups), size)


def _survival(groups: Sequence[AgeGroup]) -> Matrix:
    """The chance of being in each group tomorrow, in the same state of care."""
    size = len(groups[0].service.states)
    here = np.arange(size)
    blocks: list[list[Matrix]] = [[None] * len(groups) for _ in groups]
    for at, group in enumerate(groups):
        states = group.service.states
        alive = np.exp(-_death_rates(group, states) / DAYS_A_YEAR)
        older = 0.0 if group.years is None else 1 / (group.years * DAYS_A_YEAR)
        blocks[at][at] = sp.diags_array(alive * (1 - older))
        if at + 1 < len(groups):
            there = positions(groups[at + 1].service.states, states)
            blocks[at][at + 1] = sp.csr_array((alive * older, (here, there)), shape=(size, size))
    return sp.block_array(blocks, format="csr")


def _death_rates(group: AgeGroup, states: pd.Index) -> Floats:
    if is_number(group.death_rate):
        return np.full(len(states), finite_number(group.death_rate, "death_rate", least=0))
    given, rates = named(states, group.death_rate, "death_rate")  # type: ignore[arg-type]
    if not given.all():
        raise InputError(f"death_rate has no rate for {listing(states[~given])}. Give one, or 0.")
    return rates


def _checked(group: AgeGroup, states: pd.Index, *, is_last: bool) -> AgeGroup:
    """A copy that shares no mapping with the caller."""
    own = group.service.states
    if len(own) != len(states) or not own.isin(states).all():
        raise InputError(f"its states are {listing(own)}. Give every group {listing(states)}.")
    if group.service.growth_rate:
        raise InputError("its growth comes from births, ageing and deaths. Leave out growth_rate.")
    if is_last and group.years is not None:
        raise InputError("the last group has no end, and is left only by death. Leave out years.")
    if not is_last and group.years is None:
        raise InputError("give years: how many years of age it spans.")
    return AgeGroup(
        group.service,
        years=None if is_last else finite_number(group.years, "years", least=1 / DAYS_A_YEAR),
        death_rate=dict(zip(own, _death_rates(group, own).tolist(), strict=True)),
        birth_rate=finite_number(group.birth_rate, "birth_rate", least=0),
    )
