"""What is optimised or limited: one outcome, a weighted sum of several, or net benefit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from carepath.errors import InputError, located, suggestion
from carepath.models.arguments import finite_number
from carepath.policy import checks
from carepath.policy.criterion import Criterion, read_criterion
from carepath.policy.pairs import Floats, Pairs
from carepath.policy.process import DecisionProcess

Outcome: TypeAlias = str | Sequence[str] | Mapping[str, float]
"""One outcome's name, several names to add up, or a weight for each name."""
Weights: TypeAlias = Mapping[str, float]


@dataclass(frozen=True)
class NetBenefit:
    """The objective `willingness_to_pay` × `effect` − `cost`, of which the most is sought.

    `cost` and `effect` each name an outcome, or list several to add up. Set `lower_is_better` for
    an effect such as days ill: the willingness to pay is then for each one averted.
    """

    cost: Outcome
    effect: Outcome
    willingness_to_pay: float
    _: KW_ONLY
    lower_is_better: bool = False


@dataclass(frozen=True)
class Objective:
    """A weighted sum of outcomes, and which way is better."""

    name: str
    weights: Weights
    maximize: bool

    @property
    def sign(self) -> float:
        """Turns the objective into something to minimise, and back."""
        return -1.0 if self.maximize else 1.0


def own_name(process: DecisionProcess) -> str:
    """What the process's own costs are called among its outcomes."""
    name = "reward" if process.maximize else "cost"
    while name in process.outcomes:
        name = f"own {name}"
    return name


def outcome_names(process: DecisionProcess) -> list[str]:
    return [own_name(process), *process.outcomes]


def weighted(pairs: Pairs, weights: Weights) -> Floats:
    """The expected amount of a weighted sum of outcomes, for one step of each pair."""
    total = np.zeros(len(pairs.costs))
    for name, weight in weights.items():
        total += weight * pairs.outcomes.get(name, pairs.costs)
    return total


def read_weights(process: DecisionProcess, outcome: Any, what: str) -> dict[str, float]:
    """The weight of each outcome that `outcome` names."""
    known = outcome_names(process)
    if isinstance(outcome, Mapping | pd.Series):
        given = list(outcome.items())
    else:
        given = [
            (name, 1) for name in (outcome if isinstance(outcome, list | tuple) else [outcome])
        ]
    if not given:
        raise InputError(f"{what} names no outcome. {suggestion('', known)}")
    weights: dict[str, float] = {}
    for name, weight in given:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"{what}: there is no outcome '{name}'. {suggestion(name, known)}")
        if name in weights:
            raise InputError(f"{what} lists '{name}' twice. List it once.")
        weights[name] = finite_number(weight, f"{what}: the weight of '{name}'")
    return weights


def describe(weights: Weights) -> str:
    """A weighted sum in words, such as "drugs + 2 × care"."""
    text = ""
    for name, weight in weights.items():
        text += (" − " if weight < 0 else " + ") if text else ("−" if weight < 0 else "")
        text += name if abs(weight) == 1 else f"{abs(weight):g} × {name}"
    return text


def read_objective(process: DecisionProcess, objective: Any, maximize: Any) -> Objective:
    """None is the process's own cost or reward. Any other outcome is minimised unless told."""
    if maximize is not None:
        maximize = checks.flag(maximize, "maximize")
    if isinstance(objective, NetBenefit):
        if maximize is False:
            raise InputError("Net benefit is always maximised. Leave out maximize.")
        return Objective("net benefit", _net_benefit(process, objective), True)
    own = own_name(process)
    weights = read_weights(process, own if objective is None else objective, "objective")
    if maximize is None:
        maximize = process.maximize and weights == {own: 1}
    return Objective(describe(weights), weights, maximize)


def _net_benefit(process: DecisionProcess, given: NetBenefit) -> Weights:
    worth = finite_number(given.willingness_to_pay, "willingness_to_pay", least=0)
    if checks.flag(given.lower_is_better, "lower_is_better"):
        worth = -worth
    weights = {name: -weight for name, weight in read_weights(process, given.cost, "cost").items()}
    for name, weight in read_weights(process, given.effect, "effect").items():
        weights[name] = weights.get(name, 0.0) + worth * weight
    return weights


def read_terminals(
    process: DecisionProcess, criterion: Criterion, terminal_costs: Any
) -> dict[str, Floats]:
    """Each outcome's amounts at the horizon: a DataFrame's columns, or else the process's own."""
    terminals = dict.fromkeys(outcome_names(process), criterion.terminal)
    if terminal_costs is None:
        return terminals
    if criterion.horizon is None:
        raise InputError("With terminal_costs, give a horizon too.")
    if not isinstance(terminal_costs, pd.DataFrame):
        own = read_criterion(process, criterion.horizon, terminal_costs=terminal_costs)
        return terminals | {own_name(process): own.terminal}
    for name in read_weights(process, list(terminal_costs.columns), "terminal_costs"):
        with located(f"Outcome '{name}'"):
            read = read_criterion(process, criterion.horizon, terminal_costs=terminal_costs[name])
        terminals[name] = read.terminal
    return terminals


def weighted_terminal(terminals: Mapping[str, Floats], weights: Weights) -> Floats:
    total: Floats = np.sum([weight * terminals[name] for name, weight in weights.items()], axis=0)
    return total
