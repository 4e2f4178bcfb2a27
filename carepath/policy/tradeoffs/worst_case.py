"""The policy that is best when doubtful probabilities turn out as badly as they can."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import SolverError
from carepath.notebook import result_html
from carepath.policy.process import DecisionProcess
from carepath.policy.tradeoffs.doubt import Doubt, doubtful_rows
from carepath.policy.tradeoffs.game import Play, play
from carepath.policy.tradeoffs.objective import (
    NetBenefit,
    Outcome,
    read_objective,
    weighted_terminal,
)
from carepath.policy.tradeoffs.rows import DoubtfulRows
from carepath.policy.tradeoffs.setting import Setting


@dataclass(frozen=True, eq=False)
class WorstCaseSolution:
    """The cautious policy, which is best in the worst case, beside the ordinary optimum.

    Attributes:
        policy: The cautious action by state; with a horizon, at the first step.
        policy_by_step: With a horizon, the cautious action by step and state.
        ordinary_policy: The best action by state if the probabilities are as given.
        ordinary_policy_by_step: With a horizon, that action by step and state.
        values: The objective by starting state: `worst` and `expected` for the cautious policy,
            `ordinary_worst` and `ordinary_expected` for the ordinary optimum. Each policy meets
            its own worst case. Under the average criterion these are gains.
        probabilities: By state, action and next state, for the cautious actions (at the first
            step): `given`, the `lower` and `upper` ends that it can reach, and the `worst`.
        objective_name: What was optimised, in words.
        maximize: Whether the most of it was sought.
        error_bound: A bound on the error of `values["worst"]`.
        notes: What a reader should know about this answer.
    """

    policy: pd.Series
    policy_by_step: pd.DataFrame | None
    ordinary_policy: pd.Series
    ordinary_policy_by_step: pd.DataFrame | None
    values: pd.DataFrame
    probabilities: pd.DataFrame
    objective_name: str
    maximize: bool
    error_bound: float
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        table = self.values.assign(action=self.policy, ordinary_action=self.ordinary_policy)
        return result_html(f"The worst case of {self.objective_name}", table, notes=self.notes)


def solve_worst_case(
    process: DecisionProcess,
    doubt: Doubt,
    objective: Outcome | NetBenefit | None = None,
    *,
    maximize: bool | None = None,
    horizon: int | None = None,
    discount_factor: float | None = None,
    criterion: str | None = None,
    terminal_costs: Any = None,
) -> WorstCaseSolution:
    """The policy whose worst case is best, when each row of probabilities may vary by itself.

    Args:
        process: The decision process, with the best estimate of each probability.
        doubt: How far each row may be from that estimate.
        objective: As for `solve_outcomes`.
        maximize: Seek the most of the objective, so that the worst case is the least.
        horizon: With `discount_factor`, `criterion` and `terminal_costs`, as for `solve_outcomes`.
    """
    setting = Setting.read(process, horizon, discount_factor, criterion, terminal_costs)
    goal = read_objective(process, objective, maximize)
    weights = {name: goal.sign * weight for name, weight in goal.weights.items()}
    steps, notes = doubtful_rows(process, setting.steps, doubt, weights)
    certain = {rows: rows.certain() for rows in steps}
    given, terminal = (
        [certain[rows] for rows in steps],
        weighted_terminal(setting.terminals, weights),
    )

    ordinary = play(setting, given, terminal, setting.options.first[:-1], improve=True)
    cautious = play(setting, steps, terminal, ordinary.choice, improve=True)
    values = {
        "worst": cautious.values,
        "expected": play(setting, given, terminal, cautious.choice, improve=False).values,
        "ordinary_worst": play(setting, steps, terminal, ordinary.choice, improve=False).values,
        "ordinary_expected": ordinary.values,
    }
    in_order = [
        values[name] for name in ("ordinary_expected", "expected", "worst", "ordinary_worst")
    ]
    slack = 1e-9 * np.abs(in_order).max() + cautious.error_bound + ordinary.error_bound
    if not (np.diff(in_order, axis=0) >= -slack).all():
        raise SolverError("The worst case failed its check against the ordinary optimum.")
    return WorstCaseSolution(
        policy=setting.policy(cautious.choice),
        policy_by_step=setting.policy_by_step(cautious.choice),
        ordinary_policy=setting.policy(ordinary.choice),
        ordinary_policy_by_step=setting.policy_by_step(ordinary.choice),
        values=goal.sign * pd.DataFrame(values, index=process.states.rename("state")) + 0.0,
        probabilities=_probabilities(setting, steps[0], cautious),
        objective_name=goal.name,
        maximize=goal.maximize,
        error_bound=cautious.error_bound,
        notes=(*process.notes, *notes),
    )


def _probabilities(setting: Setting, rows: DoubtfulRows, cautious: Play) -> pd.DataFrame:
    given, starts = rows.nominal, rows.cells.indptr[:-1]
    if rows.radius is None:
        down, up = given - rows.lower, rows.upper - given
    else:
        down = np.minimum(given, rows.radius[rows.row] / 2)
        up = rows.radius[rows.row] / 2
    # A probability can move only as far as the rest of its row can move the other way.
    others_down, others_up = (np.add.reduceat(each, starts)[rows.row] - each for each in (down, up))
    columns = {
        "given": given,
        "lower": given - np.minimum(down, others_up),
        "upper": given + np.minimum(up, others_down),
        "worst": cautious.chances,
    }
    shown = np.isin(rows.row, cautious.choice[: len(setting.start)])
    states, pair = setting.process.states, rows.row[shown]
    index = pd.MultiIndex(
        levels=[states, setting.process.actions, states],
        codes=[rows.pairs.state[pair], rows.pairs.action[pair], rows.column[shown]],
        names=["state", "action", "next_state"],
    )
    return pd.DataFrame({name: each[shown] for name, each in columns.items()}, index=index)
