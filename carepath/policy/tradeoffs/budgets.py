"""The best policy within budgets and other limits, for a starting population."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import listing
from carepath.models.arguments import whole_number
from carepath.models.labels import Start
from carepath.notebook import result_html
from carepath.policy.pairs import Floats
from carepath.policy.process import DecisionProcess
from carepath.policy.tradeoffs.constrained import Mixed, Search
from carepath.policy.tradeoffs.dynamics import TIE
from carepath.policy.tradeoffs.impossible import impossible
from carepath.policy.tradeoffs.limit_rows import LimitRows, OutcomeLimit, read_limits
from carepath.policy.tradeoffs.objective import NetBenefit, Objective, Outcome, read_objective
from carepath.policy.tradeoffs.program import GAP, Program
from carepath.policy.tradeoffs.setting import Setting
from carepath.policy.tradeoffs.unmixed import Unmixed, best_unmixed


@dataclass(frozen=True, eq=False)
class UnmixedPolicy:
    """The best policy found that keeps the limits with one action for everybody in a state.

    Attributes:
        policy: The action by state; with a horizon, at the first step.
        policy_by_step: With a horizon, the action by step and state.
        objective: Its value of the objective.
        totals: Its expected amount of every outcome.
        loss: How much worse its objective is than the optimum's.
        least_loss: No unmixed policy loses less than this.
        proven: Whether no unmixed policy is better, so that `least_loss` is `loss`.
    """

    policy: pd.Series
    policy_by_step: pd.DataFrame | None
    objective: float
    totals: pd.Series
    loss: float
    least_loss: float
    proven: bool

    def _repr_html_(self) -> str:
        heading = f"The best unmixed policy{'' if self.proven else ' found'} loses {self.loss:.6g}"
        return result_html(heading, self.policy, self.totals)


@dataclass(frozen=True, eq=False)
class LimitedSolution:
    """The best policy within limits. It may give different actions to shares of a state's patients.

    Attributes:
        objective: The best value of the objective.
        objective_name: What was optimised, in words.
        maximize: Whether the most of it was sought.
        totals: The expected amount of every outcome.
        shares: A row for each state and action in use (and step, with a horizon): `share` of the
            patients then in the state, and `visits`, the expected uses. These are discounted
            under the discounted criterion, and for one step under the average.
        limits: A row for each limit (and period): `outcome`, `period`, `kind`, `bound`, `used`,
            `binding`, `shadow_price` (what easing it by one unit gains in the objective) and
            `shadow_price_if_tightened` (what tightening it by one unit loses). The two prices
            differ only at a corner, and the second is infinite if the limit cannot be tighter.
        error_bound: No policy within the limits is better by more than this.
        unmixed: The best unmixed policy, or None if none was found; `notes` then say why.
        groups: None, unless the long-run optimum needs patients split once and for all. Then a
            row for each group, labelled by its number and share, with its action in each state.
        notes: What a reader should know about this answer.
    """

    objective: float
    objective_name: str
    maximize: bool
    totals: pd.Series
    shares: pd.DataFrame
    limits: pd.DataFrame
    error_bound: float
    unmixed: UnmixedPolicy | None
    groups: pd.DataFrame | None
    notes: tuple[str, ...]

    @property
    def policy(self) -> pd.DataFrame | list[pd.DataFrame]:
        """The shares, state by action, as `evaluate` takes them; with a horizon, a list by step."""
        shares = self.shares["share"]
        if "step" not in shares.index.names:
            return shares.unstack("action", fill_value=0.0)
        return [
            part.droplevel("step").unstack("action", fill_value=0.0)
            for _, part in shares.groupby(level="step")
        ]

    def _repr_html_(self) -> str:
        heading = f"The best policy for {self.objective_name} within the limits"
        tables = [self.totals, self.limits, self.shares if self.groups is None else self.groups]
        return result_html(heading, *tables, notes=self.notes)


def solve_with_limits(
    process: DecisionProcess,
    objective: Outcome | NetBenefit | None,
    limits: Mapping[str, float] | OutcomeLimit | Sequence[OutcomeLimit],
    *,
    start: Start,
    patients: float = 1,
    maximize: bool | None = None,
    horizon: int | None = None,
    discount_factor: float | None = None,
    criterion: str | None = None,
    terminal_costs: Any = None,
    branches: int = 5_000,
) -> LimitedSolution:
    """Optimise one outcome over all policies, subject to limits on the expected amounts of others.

    Args:
        process: The decision process, with its outcomes.
        objective: As for `solve_outcomes`.
        limits: The most allowed of each outcome, by name, or a list of `OutcomeLimit`.
        start: The state in which patients start, or the share who start in each.
        patients: How many start. Limits and results are for all of them together.
        maximize: Seek the most of the objective.
        horizon: With `discount_factor`, `criterion` and `terminal_costs`, as for `solve_outcomes`.
        branches: The effort allowed in the search for the best unmixed policy, as a number of
            branches on a small model. A larger model gets fewer.

    Raises:
        ImpossibleLimitsError: If no policy keeps the limits. It gives the least that would do.
    """
    setting = Setting.read(process, horizon, discount_factor, criterion, terminal_costs)
    setting = setting.starting(start, patients)
    goal = read_objective(process, objective, maximize)
    rows = read_limits(setting, limits)
    branches = whole_number(branches, "branches", least=0)
    amounts = setting.amounts(goal.weights)
    program = Program.scaled(setting, goal.sign * amounts, rows.rows, rows.bounds)
    search = Search(program)
    mixed = search.optimum()
    if mixed is None:
        raise impossible(search, rows)
    unmixed = best_unmixed(program, mixed, branches)
    used = np.flatnonzero(mixed.shares)
    shares = {"share": mixed.shares[used], "visits": setting.patients * mixed.visits[used]}
    table = _limits_table(search, rows, mixed)
    return LimitedSolution(
        objective=float(amounts @ mixed.visits),
        objective_name=goal.name,
        maximize=goal.maximize,
        totals=setting.totals(mixed.visits),
        shares=pd.DataFrame(shares, index=setting.labels(used)),
        limits=table,
        error_bound=_error_bound(program, mixed),
        unmixed=_unmixed_policy(program, goal, mixed, unmixed),
        groups=_groups(setting, mixed),
        notes=(*process.notes, *rows.notes, *_notes(setting, mixed, unmixed, table)),
    )


def _error_bound(program: Program, mixed: Mixed) -> float:
    """The gap to the lower bound, plus a tie's worth of rounding at every visit."""
    gap = abs(float(program.costs @ mixed.visits) - mixed.priced.bound)
    size = program.precision(mixed.visits, mixed.prices) / GAP
    return program.unit * (gap + 2 * TIE * size * max(float(mixed.visits.sum()), 10))


def _limits_table(search: Search, rows: LimitRows, mixed: Mixed) -> pd.DataFrame:
    program = search.program
    eased, tightened = search.shadow_prices(mixed)
    return rows.table.assign(
        used=rows.signs * (rows.rows @ mixed.visits) + 0.0,
        binding=program.binding(mixed.visits),
        shadow_price=eased * program.unit / program.units,
        shadow_price_if_tightened=tightened * program.unit / program.units,
    )


def _unmixed_policy(
    program: Program, goal: Objective, mixed: Mixed, unmixed: Unmixed
) -> UnmixedPolicy | None:
    if unmixed.best is None:
        return None
    setting, optimum = program.setting, float(program.costs @ mixed.visits)

    def loss(value: float) -> float:
        real = value - optimum > 1e-4 * program.precision(mixed.visits, mixed.prices)
        return program.unit * (value - optimum) if real else 0.0

    return UnmixedPolicy(
        policy=setting.policy(unmixed.best.choice),
        policy_by_step=setting.policy_by_step(unmixed.best.choice),
        objective=goal.sign * program.unit * unmixed.best.value + 0.0,
        totals=setting.totals(unmixed.best.visits),
        loss=loss(unmixed.best.value),
        least_loss=loss(unmixed.bound),
        proven=unmixed.proven,
    )


def _groups(setting: Setting, mixed: Mixed) -> pd.DataFrame | None:
    if mixed.mixture is None or not mixed.split:
        return None
    sizes = mixed.mixture.sizes
    index = pd.MultiIndex.from_arrays([range(1, len(sizes) + 1), sizes], names=["group", "share"])
    return pd.DataFrame([setting.policy(choice) for choice in mixed.mixture.choices], index=index)


def _notes(setting: Setting, mixed: Mixed, unmixed: Unmixed, limits: pd.DataFrame) -> list[str]:
    notes = []
    if mixed.split:
        notes.append(
            "Choosing afresh at each visit does not reach this optimum. Split the patients once, "
            "at the start, and keep each group on its own policy. The shares by state only "
            "describe the long run that results."
        )
    if (empty := _empty_states(setting, mixed.visits)).any():
        when = "in the long run" if setting.criterion.name == "average" else "under this policy"
        notes.append(
            f"Next to nobody is in {listing(setting.process.states[empty])} {when}. The action "
            "there is the best one with the limits at their shadow prices, unless another is "
            "needed to lead patients on."
        )
    corner = ~np.isclose(limits["shadow_price"], limits["shadow_price_if_tightened"], 1e-6, 0)
    if corner.any():
        notes.append(
            f"The limit on {listing(limits['outcome'][corner].unique())} sits at a corner: easing "
            "it gains less than tightening it loses. Both shadow prices are given."
        )
    if unmixed.best is None and unmixed.proven:
        notes.append("No unmixed policy keeps all the limits.")
    elif not unmixed.proven:
        result = "found none" if unmixed.best is None else "may have missed a better one"
        notes.append(
            f"The search for the best unmixed policy was cut short, and {result}. "
            "Allow more branches to search further."
        )
    return notes


def _empty_states(setting: Setting, visits: Floats) -> np.ndarray:
    """The states that have a choice to make, and no patients at any step."""
    shape = (len(setting.steps), -1)
    choices = np.diff(setting.options.first).reshape(shape).max(axis=0) > 1
    empty: np.ndarray = (
        choices & setting.live & ~setting.by_point(visits).reshape(shape).any(axis=0)
    )
    return empty
