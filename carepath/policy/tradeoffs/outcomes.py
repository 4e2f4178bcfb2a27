"""Optimise one outcome, or net benefit, and report every outcome of the policy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from carepath.errors import located
from carepath.models.arguments import finite_number
from carepath.models.labels import Start, start_vector
from carepath.notebook import result_html
from carepath.policy.criterion import read_criterion
from carepath.policy.policies import read_policy
from carepath.policy.process import DecisionProcess
from carepath.policy.solution import Solution
from carepath.policy.solver import evaluate, solve
from carepath.policy.tradeoffs.objective import (
    NetBenefit,
    Outcome,
    read_objective,
    read_terminals,
    weighted,
    weighted_terminal,
)


@dataclass(frozen=True, eq=False)
class OutcomesSolution:
    """The best policy for an objective, and all that it leads to.

    Attributes:
        solution: The policy and the values of the objective, as from `solve`.
        outcomes: Every outcome of that policy, by starting state.
        objective_name: What was optimised, in words.
        maximize: Whether the most of it was sought.
    """

    solution: Solution
    outcomes: pd.DataFrame
    objective_name: str
    maximize: bool

    @property
    def policy(self) -> pd.Series:
        """The action to take in each state; with a horizon, at the first step."""
        return self.solution.policy

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know about this answer."""
        return self.solution.notes

    def totals(self, start: Start, *, patients: float = 1) -> pd.Series:
        """Every outcome for `patients` who start in one state, or with a share in each."""
        shares = start_vector(self.outcomes.index, start)
        return (finite_number(patients, "patients", above=0) * shares @ self.outcomes).rename(
            "total"
        )

    def _repr_html_(self) -> str:
        table = pd.concat([self.policy, self.outcomes], axis=1)
        return result_html(f"The best policy for {self.objective_name}", table, notes=self.notes)


def solve_outcomes(
    process: DecisionProcess,
    objective: Outcome | NetBenefit | None = None,
    *,
    maximize: bool | None = None,
    horizon: int | None = None,
    discount_factor: float | None = None,
    criterion: str | None = None,
    terminal_costs: Any = None,
    tolerance: float = 1e-6,
) -> OutcomesSolution:
    """The best policy for any one outcome, or for net benefit, with every outcome reported.

    Args:
        process: The decision process. Its own costs are the outcome "cost", or "reward" if it
            maximises.
        objective: An outcome's name, several names to add up, a weight for each name, or a
            `NetBenefit`. By default, the process's own cost or reward.
        maximize: Seek the most of the objective. By default only net benefit and the process's
            own reward are maximised.
        horizon: With `discount_factor` and `criterion`, as for `solve`. All outcomes are
            discounted alike.
        terminal_costs: Amounts at the horizon: a DataFrame, state by outcome, or as for `solve`
            if only the process's own cost has any.
        tolerance: As for `solve`, for each outcome.
    """
    chosen = read_criterion(process, horizon, discount_factor, criterion)
    terminals = read_terminals(process, chosen, terminal_costs)
    goal = read_objective(process, objective, maximize)
    shared: dict[str, Any] = {
        "horizon": horizon,
        "discount_factor": discount_factor,
        "criterion": criterion,
        "tolerance": tolerance,
    }
    solution = solve(
        process._with_costs(partial(weighted, weights=goal.weights), maximize=goal.maximize),
        terminal_costs=weighted_terminal(terminals, goal.weights) if chosen.horizon else None,
        **shared,
    )
    policy = solution.policy_by_step if chosen.horizon else solution.policy
    outcomes = evaluate_outcomes(process, policy, terminal_costs=terminal_costs, **shared)
    return OutcomesSolution(solution, outcomes, goal.name, goal.maximize)


def evaluate_outcomes(
    process: DecisionProcess,
    policy: Any,
    *,
    horizon: int | None = None,
    discount_factor: float | None = None,
    criterion: str | None = None,
    terminal_costs: Any = None,
    tolerance: float = 1e-6,
) -> pd.DataFrame:
    """Every outcome of a given policy, by starting state.

    The policy is given as for `evaluate`, and the other arguments as for `solve_outcomes`.
    """
    chosen = read_criterion(process, horizon, discount_factor, criterion)
    read_policy(process, policy, chosen.horizon)  # So that its faults are not laid to an outcome.
    columns = {}
    for name, terminal in read_terminals(process, chosen, terminal_costs).items():
        with located(f"Outcome '{name}'"):
            columns[name] = evaluate(
                process._with_costs(partial(weighted, weights={name: 1})),
                policy,
                horizon=horizon,
                discount_factor=discount_factor,
                criterion=criterion,
                terminal_costs=terminal if chosen.horizon else None,
                tolerance=tolerance,
            ).values
    return pd.DataFrame(columns).rename_axis(columns="outcome")
