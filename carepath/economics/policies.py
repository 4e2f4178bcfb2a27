"""A decision process under a policy, as a chain with an amount for each state and step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from carepath.economics.cells import Cell
from carepath.economics.checks import Floats
from carepath.errors import InputError, suggestion
from carepath.models.discrete import DiscreteChain
from carepath.policy.policies import following, read_policy
from carepath.policy.process import DecisionProcess
from carepath.policy.solution import Solution


@dataclass(frozen=True, eq=False)
class _ByStep:
    amounts: Floats

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        if len(values["cycle"]) > len(self.amounts):
            raise InputError(
                f"The policy covers {len(self.amounts):,} steps, but the horizon is "
                f"{len(values['cycle']):,} cycles. Solve it for at least that many."
            )
        return self.amounts[: len(values["cycle"]), None, None]


def followed(
    process: DecisionProcess, policy: Any
) -> tuple[DiscreteChain, Callable[[str], dict[Any, Cell]]]:
    """The chain that a policy induces, and a function from an outcome to its amounts by state."""
    if not isinstance(process, DecisionProcess):
        raise InputError(f"Give a DecisionProcess, not {type(process).__name__}.")
    if isinstance(policy, Solution):
        policy = policy.policy if policy.horizon is None else policy.policy_by_step
    horizon = _steps(policy) or process.steps
    shares = read_policy(process, policy, horizon)
    fixed = following(process, shares)

    def expected(outcome: str, step: int) -> Floats:
        pairs = process._at(step)
        by_pair = {"cost": pairs.costs, **pairs.outcomes}
        if outcome not in by_pair:
            hint = suggestion(outcome, by_pair)
            raise InputError(f"The process has no outcome '{outcome}'. {hint}")
        return np.add.reduceat(shares[step] * by_pair[outcome], pairs.first[:-1])

    def amounts(outcome: str) -> dict[Any, Cell]:
        table = np.array([expected(outcome, step) for step in range(len(shares))])
        cells = (_ByStep(column) if horizon else float(column[0]) for column in table.T)
        return dict(zip(process.states, cells, strict=True))

    matrices = [fixed._at(step).matrix for step in range(len(shares))]
    if horizon is None:
        return DiscreteChain(matrices[0], process.states), amounts
    return DiscreteChain.by_step(matrices, process.states), amounts


def _steps(policy: Any) -> int | None:
    """How many steps a policy lists, if it changes by step."""
    if isinstance(policy, pd.DataFrame):
        return len(policy) if policy.index.name == "step" else None
    listed = isinstance(policy, list | tuple) and policy
    return len(policy) if listed and isinstance(policy[0], Mapping | pd.Series) else None
