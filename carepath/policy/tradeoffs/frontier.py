"""The exact frontier of cost against effect, over all policies.

The (effect, cost) points of all policies fill a convex polygon whose corners are unmixed policies.
Take two known corners, and solve at the willingness to pay that makes them equally good. Either no
policy beats them, and that willingness to pay is the breakpoint between neighbours, or the best
policy is a new point between them. So k corners take about 2k solves, and none is missed.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from carepath import limits, progress
from carepath.errors import InputError, located
from carepath.models.arguments import finite_number, whole_number
from carepath.models.labels import Start
from carepath.notebook import result_html
from carepath.policy import checks
from carepath.policy.pairs import Flags, Floats, Ints
from carepath.policy.policies import read_policy
from carepath.policy.process import DecisionProcess
from carepath.policy.tradeoffs.objective import Outcome, describe, read_weights
from carepath.policy.tradeoffs.setting import Setting

# Totals this close, for the size of the sums behind them, differ by rounding alone.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Point:
    """A policy. `at` is its cost and its effect, signed so that more effect is better."""

    choice: Ints
    reached: Flags
    totals: pd.Series
    at: Floats
    noise: Floats


@dataclass(frozen=True, eq=False)
class PolicyFrontier:
    """The corners of the frontier, numbered from 1, the cheapest. Mixing neighbours fills it in.

    Attributes:
        corners: By corner: `cost`, `effect`, `icer` against the corner before, and `best_from`
            and `best_to`, the range of willingness to pay in which it has the most net benefit.
        policies: The action by corner and state; with a horizon, at the first step.
        changes: What each corner does that the one before does not, wherever patients go: the
            actions `before` and `after`, by corner and state (and step, with a horizon).
        totals: Every outcome, by corner.
        current_practice: None, or its `cost` and `effect`, the `saving` that the frontier offers
            with no loss of effect, and the `gain` in effect that it offers at no more cost.
        cost_name: The cost, in words.
        effect_name: The effect, in words.
        lower_is_better: Whether the effect is a harm, so that ICERs are for each unit averted.
        notes: What a reader should know about this answer.
    """

    corners: pd.DataFrame
    policies: pd.DataFrame
    changes: pd.DataFrame
    totals: pd.DataFrame
    current_practice: pd.Series | None
    cost_name: str
    effect_name: str
    lower_is_better: bool
    notes: tuple[str, ...]
    _setting: Setting = field(repr=False)
    _choices: tuple[Ints, ...] = field(repr=False)

    def best_at(self, willingness_to_pay: float) -> int:
        """The corner with the most net benefit; at a breakpoint, the cheaper of the two."""
        worth = finite_number(willingness_to_pay, "willingness_to_pay", least=0)
        return int(np.searchsorted(self.corners["best_to"], worth)) + 1

    def policy_by_step(self, corner: int) -> pd.DataFrame | None:
        """With a horizon, a corner's action by step and state."""
        if whole_number(corner, "corner", least=1) > len(self._choices):
            raise InputError(f"There is no corner {corner}. Choose from 1 to {len(self._choices)}.")
        return self._setting.policy_by_step(self._choices[int(corner) - 1])

    def _repr_html_(self) -> str:
        heading = f"The frontier of {self.cost_name} against {self.effect_name}"
        return result_html(heading, self.corners, self.policies, notes=self.notes)


def policy_frontier(
    process: DecisionProcess,
    cost: Outcome,
    effect: Outcome,
    *,
    start: Start,
    patients: float = 1,
    lower_is_better: bool = False,
    current_practice: Any = None,
    horizon: int | None = None,
    discount_factor: float | None = None,
    criterion: str | None = None,
    terminal_costs: Any = None,
    tolerance: float = 0.0,
) -> PolicyFrontier:
    """Every policy that is best at some willingness to pay, and the breakpoints between them.

    Args:
        process: The decision process, with its outcomes.
        cost: The outcome that is the cost, or several to add up.
        effect: The outcome that is the effect.
        start: The state in which patients start, or the share who start in each.
        patients: How many start. Results are for all of them together.
        lower_is_better: The effect is a harm, such as days ill.
        current_practice: A policy to set against the frontier, in any form that `evaluate` takes.
        horizon: With `discount_factor`, `criterion` and `terminal_costs`, as for `solve_outcomes`.
        tolerance: A large model has thousands of corners. Leave out those that lie within this
            share of the frontier's width and height of the line between their neighbours.
    """
    setting = Setting.read(process, horizon, discount_factor, criterion, terminal_costs)
    setting = setting.starting(start, patients)
    paid, gained = read_weights(process, cost, "cost"), read_weights(process, effect, "effect")
    sign = -1.0 if checks.flag(lower_is_better, "lower_is_better") else 1.0
    tolerance = finite_number(tolerance, "tolerance", least=0)
    amounts = np.array([setting.amounts(paid), sign * setting.amounts(gained)])
    practice = None
    if current_practice is not None:
        with located("current_practice"):
            shares = read_policy(process, current_practice, setting.criterion.horizon)
        practice = amounts @ setting.visits(np.concatenate(shares))
    found, skipped = _explore(setting, amounts, tolerance)
    points = _corners(found)
    index = pd.RangeIndex(1, len(points) + 1, name="corner")
    costs, effects = np.array([point.at for point in points]).T
    icers = np.diff(costs) / np.diff(effects)
    corners = {
        "cost": costs,
        "effect": sign * effects + 0.0,
        "icer": np.append(np.nan, icers),
        "best_from": np.append(0.0, icers),
        "best_to": np.append(icers, np.inf),
    }
    thinned = (
        f"Corners within {tolerance:g} of the frontier's width and height were left out, so some "
        "ICERs are averages over several small steps."
    )
    return PolicyFrontier(
        corners=pd.DataFrame(corners, index=index),
        policies=pd.DataFrame([setting.policy(point.choice) for point in points], index=index),
        changes=_changes(setting, points),
        totals=pd.DataFrame([point.totals for point in points], index=index),
        current_practice=None if practice is None else _against(points, practice, sign),
        cost_name=describe(paid),
        effect_name=describe(gained),
        lower_is_better=sign < 0,
        notes=(*process.notes, *([thinned] if skipped else [])),
        _setting=setting,
        _choices=tuple(point.choice for point in points),
    )


def _explore(setting: Setting, amounts: Floats, tolerance: float) -> tuple[list[_Point], bool]:
    """Points on the frontier from the cheapest, corners among them; and whether any was skipped."""

    def best(weights: Floats, near: Ints | None) -> _Point:
        choice = setting.optimum(weights @ amounts, near=near).choice
        visits = setting.visits(setting.shares(choice))
        noise = _ROUNDING * (np.abs(amounts) @ visits)
        return _Point(choice, visits[choice] > 0, setting.totals(visits), amounts @ visits, noise)

    done, ahead = [best(np.array([1.0, 0.0]), None)], [best(np.array([0.0, -1.0]), None)]
    coarseness, skipped = tolerance * np.abs(ahead[0].at - done[0].at), False
    with progress.task("Tracing the frontier") as advance:
        while ahead:
            left, right = done[-1], ahead[-1]
            if (right.at - left.at > left.noise + right.noise).all():
                limits.ARRAY_CELLS.check(
                    len(done + ahead) * len(left.choice), "Without a tolerance, the frontier"
                )
                weights = _level(left, right)
                between = best(weights, left.choice)
                depth = weights @ (left.at - between.at)
                real = depth > np.abs(weights) @ (left.noise + between.noise)
                advance(1)
                if real and depth > np.abs(weights) @ coarseness:
                    ahead.append(between)
                    continue
                skipped |= bool(real)
            done.append(ahead.pop())
    return done, skipped


def _level(left: _Point, right: _Point) -> Floats:
    """The weights on cost and effect at which two points are equally good."""
    cost, effect = right.at - left.at
    return np.array([1.0, -cost / effect])


def _corners(points: list[_Point]) -> list[_Point]:
    """Drop points that tie or are dominated at either end, or lie along an edge."""
    kept: list[_Point] = []
    for point in points:
        if kept and point.at[1] - kept[-1].at[1] <= point.noise[1] + kept[-1].noise[1]:
            continue
        while kept and point.at[0] - kept[-1].at[0] <= point.noise[0] + kept[-1].noise[0]:
            kept.pop()
        while len(kept) > 1:
            weights = _level(kept[-2], point)
            if weights @ (point.at - kept[-1].at) > np.abs(weights) @ kept[-1].noise:
                break
            kept.pop()
        kept.append(point)
    return kept


def _changes(setting: Setting, points: list[_Point]) -> pd.DataFrame:
    corner, before, after = ([np.zeros(0, dtype=np.intp)] for _ in range(3))
    for number, (last, point) in enumerate(pairwise(points), start=2):
        changed = (last.choice != point.choice) & point.reached
        corner.append(np.full(changed.sum(), number))
        before.append(last.choice[changed])
        after.append(point.choice[changed])
    table = setting.labels(np.concatenate(after)).to_frame(index=False)
    table.insert(0, "corner", np.concatenate(corner))
    table["before"] = setting.process.actions.take(setting.options.action[np.concatenate(before)])
    table["after"] = table.pop("action")
    return table.set_index(list(table.columns[:-2]))


def _against(points: list[_Point], practice: Floats, sign: float) -> pd.Series:
    (cost, effect), (costs, effects) = practice, np.array([point.at for point in points]).T
    saving = cost - np.interp(effect, effects, costs)
    gain = np.interp(cost, costs, effects) - effect
    room = np.array([saving, gain])
    saving, gain = np.where(room > 100 * np.max([point.noise for point in points], axis=0), room, 0)
    return pd.Series({"cost": cost, "effect": sign * effect, "saving": saving, "gain": gain})
