"""Targets in people or in resources, as shares of the population."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carepath.errors import InputError, listing, located, suggestion
from carepath.models.arguments import finite_number
from carepath.models.labels import ByState, Floats, Mask
from carepath.models.matrices import row_sums
from carepath.optimize.bounds import FlowLimits
from carepath.optimize.flows import DAYS_A_YEAR, is_number
from carepath.optimize.forecasting import turnover
from carepath.optimize.service import Service
from carepath.optimize.target import Target, full_target, named, partial_target


@dataclass(frozen=True, eq=False)
class Outlook:
    """The population that a target refers to.

    `usual` is the shares to keep where the target is silent. `each` is the amount of a resource
    for each person in a state, by resource and state.
    """

    states: pd.Index
    population: float
    start: Floats
    usual: Floats
    each: pd.Series


def outlook_of(service: Service, population: float) -> Outlook:
    """The outlook of a service without age groups, at its present lengths of stay."""
    needs = service._needs
    yearly_entries = DAYS_A_YEAR * turnover(service, row_sums(service.referrals._moves))
    each = pd.Series(needs.per_person + needs.per_entry * yearly_entries[needs.state], needs.labels)
    return Outlook(service.states, population, service._start, service._start, each)


def target_shares(outlook: Outlook, target: ByState | Target) -> Floats:
    """The share of the population wanted in each state."""
    if not isinstance(target, Target):
        return full_target(outlook.states, target)
    parts = [named(outlook.states, target.people, "people")]
    if not isinstance(target.resources, Mapping):
        raise InputError("resources must map each resource's name to the amount wanted.")
    for name, amount in target.resources.items():
        with located(f"The target for '{name}'"):
            parts.append(_people_for(outlook, name, amount))
    shares = [(chosen, people / outlook.population) for chosen, people in parts]
    return partial_target(outlook.states, target, outlook.start, shares, outlook.usual)


def _people_for(outlook: Outlook, name: str, amount: object) -> tuple[Mask, Floats]:
    """The states and people that need an amount of a resource."""
    states, names = outlook.states, outlook.each.index.get_level_values("resource")
    if name not in names:
        raise InputError(f"there is no such resource. {suggestion(name, names.unique())}")
    each = named(states, outlook.each[names == name].droplevel("resource"), name)[1]
    if is_number(amount):
        if not (now := float(each @ outlook.usual)):
            raise InputError("nobody needs it now. Give the amount for each state.")
        return each > 0, outlook.usual * finite_number(amount, "the amount", least=0) / now
    chosen, amounts = named(states, amount, "the amount")  # type: ignore[arg-type]
    if (unused := chosen & (each == 0)).any():
        raise InputError(
            f"it is not needed in {listing(states[unused])}. Name a state that uses it."
        )
    return chosen, amounts / np.where(chosen, each, 1.0)


def holding_stays(
    limits: FlowLimits | None, service: Service, target: ByState | Target
) -> tuple[FlowLimits | None, list[str]]:
    """Entries are people over stay, so a target for them means little if the stay can change."""
    amounts = target.resources if isinstance(target, Target) else {}
    by_entry = service._needs.labels[service._needs.per_entry > 0]
    states = dict.fromkeys(
        state
        for name, state in by_entry
        if name in amounts and (is_number(amounts[name]) or state in amounts[name])  # type: ignore[operator]
    )
    limits = FlowLimits() if limits is None else limits
    if not states or not isinstance(limits, FlowLimits) or not isinstance(limits.locked, tuple):
        return limits, []
    locked = [*limits.locked, *((state, state) for state in states)]
    note = (
        f"The length of stay in {listing(states)} is locked, so that the entries there need just "
        "the resources asked for."
    )
    return replace(limits, locked=locked), [note]
