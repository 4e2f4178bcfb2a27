"""What a user writes down: payoffs, strategies and subgroups."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from carepath.economics.cells import CLOCKS, REST, Cell
from carepath.economics.checks import as_dict
from carepath.economics.policies import followed
from carepath.errors import InputError
from carepath.models.arguments import finite_number
from carepath.policy.process import DecisionProcess

ByState = Mapping[Any, Cell]
Table = Mapping[Any, ByState]


@dataclass(frozen=True, kw_only=True)
class Payoff:
    """One category of cost, or one effect. States and moves that are left out have none.

    `per_year` and `per_cycle` give an amount for each state, earned while people are in it, and
    follow the model's counting rule. `per_transition` ({from: {to: amount}}) and `on_entry`
    ({state: amount}, for arrivals from any other state) arise once for each move. `once` arises
    for everyone at the start. None of these three is ever corrected, and `once` is not discounted.
    """

    per_year: ByState = field(default_factory=dict)
    per_cycle: ByState = field(default_factory=dict)
    per_transition: Table = field(default_factory=dict)
    on_entry: ByState = field(default_factory=dict)
    once: Cell | None = None
    # The expected amount of a policy's action in each state, which arises like a move's.
    _per_action: ByState = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for name in ("per_year", "per_cycle", "on_entry"):
            object.__setattr__(self, name, as_dict(getattr(self, name), name, "state to amount"))
        object.__setattr__(self, "per_transition", _table(self.per_transition, "per_transition"))

    def _changed(self, other: Payoff) -> Payoff:
        return Payoff(
            per_year={**self.per_year, **other.per_year},
            per_cycle={**self.per_cycle, **other.per_cycle},
            per_transition=_merged(self.per_transition, other.per_transition),
            on_entry={**self.on_entry, **other.on_entry},
            once=self.once if other.once is None else other.once,
            _per_action={**self._per_action, **other._per_action},
        )


@dataclass(frozen=True, eq=False)
class Strategy:
    """One way of treating a cohort: how people move, where they start, and what that yields.

    `transitions` is a table {from: {to: probability a cycle}} of cells, in which one cell of a row
    may be "rest". It may instead be a discrete, continuous or semi-Markov chain, or a fit.
    `time_unit` is then the length in years of the chain's unit of time: by default one cycle for a
    chain in whole steps, and one year for a chain in continuous time.

    `start` is a state, or a share for each state. `costs` and `effects` give a `Payoff` for each
    name. `parameters` override the model's; an override that reads its own name gets the model's
    value.
    """

    transitions: Any
    start: Hashable | ByState
    costs: Mapping[str, Payoff] = field(default_factory=dict, kw_only=True)
    effects: Mapping[str, Payoff] = field(default_factory=dict, kw_only=True)
    parameters: Mapping[str, Cell] = field(default_factory=dict, kw_only=True)
    time_unit: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.transitions, Mapping | pd.DataFrame):
            object.__setattr__(self, "transitions", _table(self.transitions, "transitions"))
        elif hasattr(self.transitions, "draw_chains"):
            object.__setattr__(self, "transitions", self.transitions.chain)
        elif not hasattr(self.transitions, "_accumulated"):
            raise InputError(
                "transitions must be a table {from: {to: probability}}, a chain or a fit, "
                f"not {type(self.transitions).__name__}."
            )
        if self.time_unit is not None:
            finite_number(self.time_unit, "time_unit", above=0)
        if not isinstance(self.start, Hashable):
            object.__setattr__(self, "start", as_dict(self.start, "start", "state to share"))
        object.__setattr__(self, "costs", instances(self.costs, "costs", Payoff))
        object.__setattr__(self, "effects", instances(self.effects, "effects", Payoff))
        object.__setattr__(self, "parameters", parameter_layer(self.parameters))

    @classmethod
    def from_policy(
        cls,
        process: DecisionProcess,
        policy: Any,
        start: Hashable | ByState,
        *,
        costs: Mapping[str, str] | None = None,
        effects: Mapping[str, str] | None = None,
    ) -> Strategy:
        """Follow a policy of a decision process, one step a cycle.

        `policy` is a `Solution`, or any policy that `evaluate` takes. `costs` and `effects` map
        each name to an outcome of the process, where "cost" stands for what the process optimises.
        By default that is the one cost, unless it is a reward. These amounts arise once a step and
        are never corrected. Terminal costs are not carried over.
        """
        chain, amounts = followed(process, policy)
        if costs is None:
            costs = {} if process.maximize else {"cost": "cost"}
        costs_by_name, effects_by_name = (
            {
                name: Payoff(_per_action=amounts(outcome))
                for name, outcome in as_dict(named, what, "name to outcome").items()
            }
            for what, named in (("costs", costs), ("effects", effects or {}))
        )
        return cls(chain, start, costs=costs_by_name, effects=effects_by_name)

    def changed(
        self,
        *,
        transitions: Any = None,
        start: Hashable | ByState | None = None,
        costs: Mapping[str, Payoff] | None = None,
        effects: Mapping[str, Payoff] | None = None,
        parameters: Mapping[str, Cell] | None = None,
    ) -> Strategy:
        """This strategy with other rows of transitions, other amounts or other parameters."""
        if transitions is None:
            transitions = self.transitions
        elif isinstance(transitions, Mapping) and isinstance(self.transitions, Mapping):
            transitions = {**self.transitions, **transitions}
        return replace(
            self,
            transitions=transitions,
            start=self.start if start is None else start,
            costs=_merged_payoffs(self.costs, instances(costs or {}, "costs", Payoff)),
            effects=_merged_payoffs(self.effects, instances(effects or {}, "effects", Payoff)),
            parameters={**self.parameters, **parameter_layer(parameters or {})},
        )


@dataclass(frozen=True, eq=False)
class Subgroup:
    """Part of the cohort, with its own `parameters`. Weights are scaled to sum to 1.

    `strategies` replaces strategies by name, where parameters cannot express the difference, as
    with a chain that was fitted to this subgroup.
    """

    weight: Cell
    parameters: Mapping[str, Cell] = field(default_factory=dict)
    strategies: Mapping[str, Strategy] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "strategies", instances(self.strategies, "strategies", Strategy))
        object.__setattr__(self, "parameters", parameter_layer(self.parameters))


def parameter_layer(parameters: Any) -> dict[str, Cell]:
    """A copy of some parameters, none of which may take a name that the model supplies."""
    layer = as_dict(parameters, "parameters", "name to value")
    for name in layer:
        if name in CLOCKS or name == REST:
            remedy = "Call the age at the start 'start_age'." if name == "age" else "Rename it."
            raise InputError(f"A parameter is named '{name}', which the model supplies. {remedy}")
    return layer


def _table(given: Any, what: str) -> dict[Any, dict[Any, Cell]]:
    rows = as_dict(given.T if isinstance(given, pd.DataFrame) else given, what, "state to row")
    return {
        state: as_dict(row, f"The row '{state}' of {what}", "next state to value")
        for state, row in rows.items()
    }


def _merged(table: Table, changes: Table) -> dict[Any, dict[Any, Cell]]:
    return {
        state: {**table.get(state, {}), **changes.get(state, {})} for state in {**table, **changes}
    }


def instances(given: Any, what: str, kind: type) -> dict[str, Any]:
    """A copy of a mapping whose values must all be of one class."""
    named = as_dict(given, what, f"name to {kind.__name__}")
    for name, value in named.items():
        if not isinstance(value, kind):
            raise InputError(f"'{name}' in {what} must be a {kind.__name__}. Wrap it in one.")
    return named


def _merged_payoffs(old: Mapping[str, Payoff], new: Mapping[str, Payoff]) -> dict[str, Payoff]:
    merged = dict(old)
    for name, payoff in new.items():
        merged[name] = old[name]._changed(payoff) if name in old else payoff
    return merged
