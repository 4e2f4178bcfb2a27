"""The change in each option's price at which it enters or leaves the best policy.

Let V be the optimal values when an option is barred, and Q the cost of taking it once and then
following that policy. With its price raised by δ, the policy that never uses it is still optimal
exactly when Q + δ ≥ V wherever it is offered. So the threshold is the greatest V − Q. This holds
however many other choices change on the way, and needs one solve for each option in the policy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from carepath import progress
from carepath.errors import InputError, listing
from carepath.models.labels import States, state_mask
from carepath.notebook import result_html
from carepath.policy.criterion import one_of
from carepath.policy.pairs import Floats, Ints
from carepath.policy.process import DecisionProcess
from carepath.policy.tradeoffs.dynamics import Finite
from carepath.policy.tradeoffs.objective import (
    NetBenefit,
    Objective,
    Outcome,
    read_objective,
    read_weights,
)
from carepath.policy.tradeoffs.setting import Setting


@dataclass(frozen=True, eq=False)
class PriceThresholds:
    """How far each price is from changing the policy, with all other prices as they are.

    Attributes:
        table: By state and action, or by action. `in_policy` says whether it is used now, at any
            step. It is used while the change in its price is below `change`, which is therefore
            a rise for an option in the policy and a cut for one outside; infinite if no price
            would do it. `rival` is the action it then gives way to or displaces, in `where`
            (given by action only) and at `step` (given with a horizon). If a `price` outcome was
            named there are also `price` and `threshold_price`, NaN where the price varies.
        policy: The best action by state at today's prices; with a horizon, at the first step.
        objective_name: What was optimised, in words.
        maximize: Whether the most of it was sought.
        notes: What a reader should know about this answer.
    """

    table: pd.DataFrame
    policy: pd.Series
    objective_name: str
    maximize: bool
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        heading = f"Price thresholds for {self.objective_name}"
        return result_html(heading, self.table, notes=self.notes)


def price_thresholds(
    process: DecisionProcess,
    objective: Outcome | NetBenefit | None = None,
    *,
    price: str | None = None,
    by: str = "option",
    states: States | None = None,
    maximize: bool | None = None,
    horizon: int | None = None,
    discount_factor: float | None = None,
    criterion: str | None = None,
    terminal_costs: Any = None,
) -> PriceThresholds:
    """The change in the price of one step of each option at which it enters or leaves the policy.

    Args:
        process: The decision process.
        objective: As for `solve_outcomes`.
        price: The outcome that holds the prices. Without it, changes are in the objective's units.
        by: "option" prices each action in each state alone. "action" moves an action's price in
            all the states that offer it, and finds when it is used anywhere or nowhere.
        states: Only the options in these states. Each state takes one solve.
        maximize: Seek the most of the objective.
        horizon: With `discount_factor`, `criterion` and `terminal_costs`, as for `solve_outcomes`.
    """
    setting = Setting.read(process, horizon, discount_factor, criterion, terminal_costs)
    goal = read_objective(process, objective, maximize)
    one_of(by, ("option", "action"), "grouping")
    weight = _weight(process, goal, price)
    state = setting.options.state % len(process.states)
    priced = np.ones(len(process.states), dtype=bool) if by == "option" else setting.live
    if states is not None:
        priced = state_mask(process.states, states, "states")
    keys = setting.options.action + (state * len(process.actions) if by == "option" else 0)
    groups = _grouped(np.flatnonzero(priced[state]), keys)
    costs = goal.sign * setting.amounts(goal.weights, discounted=False)
    choice, changes, deciding, rivals = _thresholds(setting, costs, groups)

    labels, decided = setting.labels(deciding).to_frame(index=False), np.isfinite(changes)
    used = setting.shares(choice)
    table = labels[["state", "action"] if by == "option" else ["action"]].assign(
        in_policy=np.array([used[group].any() for group in groups], dtype=bool),
        change=changes / weight + 0.0,
    )
    if price is not None:
        prices = setting.amounts({price: 1}, discounted=False, terminal=False)
        table["price"] = [_common(prices[group]) for group in groups]
        table["threshold_price"] = table["price"] + table["change"]
    details = {"rival": pd.Series(process.actions.take(setting.options.action[rivals]))}
    details |= {"where": labels["state"]} if by == "action" else {}
    details |= {"step": labels["step"]} if "step" in labels else {}
    table = table.assign(**{k: v.astype(object).where(decided, None) for k, v in details.items()})
    notes = list(process.notes)
    if states is None and not priced.all():
        notes.append(
            f"No price is paid in {listing(process.states[~priced])}, where nothing more accrues."
        )
    table = table.set_index(["state", "action"] if by == "option" else "action")
    return PriceThresholds(table, setting.policy(choice), goal.name, goal.maximize, tuple(notes))


def _thresholds(
    setting: Setting, costs: Floats, groups: list[Ints]
) -> tuple[Ints, Floats, Ints, Ints]:
    """The best policy; and each group's threshold, the option that sets it, and its rival."""
    dynamics = setting.dynamics
    if isinstance(dynamics, Finite):
        # A price is paid at its own step, so regrets are wanted in the money of that step.
        dynamics = replace(dynamics, discount=setting.criterion.discount)
    best = dynamics.optimum(costs, None, None)
    used, point = setting.shares(best.choice), setting.options.state
    offered = np.diff(setting.options.first)
    changes = np.full(len(groups), np.inf)
    deciding = np.array([group[0] for group in groups], dtype=np.intp)
    rivals = deciding.copy()
    with progress.task("Finding price thresholds", len(groups)) as advance:
        for number, group in enumerate(groups):
            advance(1)
            if (offered[point[group]] == 1).any():
                continue
            without = best
            if used[group].any():
                allowed = np.ones(len(costs), dtype=bool)
                allowed[group] = False
                without = dynamics.optimum(costs, allowed, best.choice)
            option = group[without.regret[group].argmin()]
            changes[number] = -without.regret[option]
            deciding[number], rivals[number] = option, without.choice[point[option]]
    return best.choice, changes, deciding, rivals


def _weight(process: DecisionProcess, goal: Objective, price: Any) -> float:
    """How much a unit of price worsens the objective."""
    if price is None:
        return 1.0
    (name,) = read_weights(process, [price], "price")
    weight = goal.sign * goal.weights.get(name, 0.0)
    if weight <= 0:
        raise InputError(
            f"price: '{name}' is not a cost in the objective ({goal.name}), so a rise in it "
            "counts against nothing. Add it to the objective."
        )
    return weight


def _grouped(options: Ints, keys: Ints) -> list[Ints]:
    """The options that share each key, in the order in which the keys first appear."""
    codes = pd.factorize(keys[options])[0]
    ends = np.cumsum(np.bincount(codes))
    return np.split(options[np.argsort(codes, kind="stable")], ends)[:-1]


def _common(prices: Floats) -> float:
    return float(prices[0]) if np.allclose(prices, prices[0], rtol=1e-12, atol=0) else np.nan
