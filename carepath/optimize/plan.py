"""The result of goal seeking, in the planner's own terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from carepath.errors import InputError
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Floats, Ints
from carepath.notebook import result_html
from carepath.optimize import settling
from carepath.optimize.flows import DAYS_A_YEAR
from carepath.optimize.problem import Problem
from carepath.optimize.program import Optimum
from carepath.optimize.referrals import flow_index

_A_LIFETIME = 100 * DAYS_A_YEAR
_MUCH_SLOWER = 100


@dataclass(frozen=True, eq=False)
class Plan:
    """New flows whose steady state has been checked against the target."""

    chain: DiscreteChain
    """The chain with the new flows."""
    objective: float
    """The weighted sum of the squared changes, plus the cost of change."""
    target: pd.Series = field(repr=False)
    """The share of the population in each state that the new flows lead to."""
    tolerance: float
    """How near to the target counts as there, relative to each state's share."""
    _notes: tuple[str, ...] = field(repr=False)
    _problem: Problem = field(repr=False)
    _optimum: Optimum = field(repr=False)
    _start: Floats | None = field(repr=False)

    @cached_property
    def time_to_target(self) -> float:
        """The steps until every state is within the tolerance of the target, as it then stays.

        They are counted from `start`, or else from the present flows' steady state.
        """
        start = present_shares(self._problem, self._start, "The time to the target")
        return settling.steps_to_target(self.chain, start, self.target.to_numpy(), self.tolerance)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a planner should know before using the plan, such as that it is very slow."""
        return (*self._notes, *self._slowness())

    def _slowness(self) -> Iterator[str]:
        """A chain's step has no known length, so its plan is held against its present pace."""
        problem, advice = self._problem, "Give a date, or put floors under the flows that they cut."
        try:
            steps = self.time_to_target
        except InputError:
            return
        if problem.step == "day":
            if steps > _A_LIFETIME:
                yield (
                    f"These flows take {steps / DAYS_A_YEAR:,.0f} years to reach the target, so "
                    f"they are of little use as they stand. {advice}"
                )
        elif steps > _MUCH_SLOWER:
            target = self.target.to_numpy()
            now = problem.chain.steady_state(target).to_numpy()
            back = settling.steps_to_target(problem.chain, target, now, self.tolerance)
            if 0 < back < steps / _MUCH_SLOWER:
                yield (
                    f"These flows take {steps:,.0f} steps to reach the target, where the present "
                    f"ones would come back from it in {back:,.0f}. {advice}"
                )

    @property
    def change_cost(self) -> float:
        """The part of the objective that comes from `change_costs`."""
        change = np.abs(self._optimum.cells - self._problem.present)
        return float(self._problem.change_costs @ change)

    @property
    def referral_cost(self) -> float | None:
        """What moves cost at the target, in the budget's units. None without transition costs."""
        flows = self._optimum.cells[: self._problem.network.count]
        return self._problem.referral_cost(flows, self.target.to_numpy())

    @property
    def changes(self) -> pd.DataFrame:
        """Each flow's period, its old and new share in that period, and the change.

        The largest changes come first. `relative_change` is missing for a new flow.
        """
        problem, network = self._problem, self._problem.network
        old = problem.in_periods(problem.present)[: network.count]
        new = problem.in_periods(self._optimum.cells)[: network.count]
        order = np.argsort(-np.abs(new - old), kind="stable")
        order = order[(old + new)[order] > 0]
        old, new = old[order], new[order]
        table = {"period": problem.periods[order], "old": old, "new": new, "change": new - old}
        table["relative_change"] = (new - old) / np.where(old > 0, old, np.nan)
        index = flow_index(problem.states, network.source[order], network.destination[order])
        return pd.DataFrame(table, index)

    @property
    def binding(self) -> pd.DataFrame:
        """The limits that hold the plan back, with the highest shadow price first.

        `shadow_price` is the fall in the objective for each unit by which `value` is loosened.
        Besides the limits given, a flow can be `closed` and a state can be `emptied` each step.
        Where two limits hold one flow at the same share, both must give for the price to apply.
        """
        problem, optimum, network = self._problem, self._optimum, self._problem.network
        cells, pressure = optimum.cells, optimum.pressure
        # What rounding leaves of a multiplier that is zero.
        pressed = np.abs(pressure) * (cells + problem.present) > 1e-10 * self.objective
        unexplained = pressed & (pressure != 0)
        parts = []
        for bound in problem.bounds:
            end = np.where(pressure[bound.cells] > 0, bound.upper, bound.lower)
            held = pressed[bound.cells] & np.isclose(cells[bound.cells], end, rtol=1e-8, atol=0)
            at = bound.cells[held]
            values = problem.in_periods(cells)[at] if bound.kind == "locked" else bound.given[held]
            parts.append(self._rows(bound.kind, at, values, bound.rate[held]))
            unexplained[at] = False
        is_flow = np.arange(len(cells)) < network.count
        for kind, where in (
            ("closed", is_flow & (cells == 0) & (pressure < 0)),
            ("emptied", ~is_flow & (pressure > 0)),
        ):
            at = np.flatnonzero(unexplained & where)
            parts.append(self._rows(kind, at, np.zeros(len(at)), 1 / problem.periods[at]))
        if problem.budget is not None:
            price = -optimum.multipliers[2 * network.size] / problem.cost_scale
            if price * abs(problem.budget) > 1e-10 * self.objective:
                row = {"limit": "budget", "from": None, "to": None, "value": problem.budget}
                parts.append(pd.DataFrame([{**row, "shadow_price": price}]))
        table = pd.concat([part for part in parts if len(part)] or parts[:1])
        return table.sort_values("shadow_price", ascending=False, kind="stable", ignore_index=True)

    def _rows(self, kind: str, cells: Ints, values: Floats, rates: Floats) -> pd.DataFrame:
        labels = self._problem.states.astype(object)
        sources, destinations = (labels[ends[cells]] for ends in self._problem.network.cells)
        prices = np.abs(self._optimum.pressure[cells]) * rates
        table = {"from": sources, "to": destinations, "value": values, "shadow_price": prices}
        return pd.DataFrame({"limit": [kind] * len(cells), **table})

    def _repr_html_(self) -> str:
        return result_html("Changes in flows", self.changes, notes=self.notes)


def present_shares(problem: Problem, start: Floats | None, purpose: str) -> Floats:
    """`start`, or else the steady state of the present flows."""
    if start is not None:
        return start
    try:
        return np.asarray(problem.chain.steady_state().to_numpy())
    except InputError:
        raise InputError(
            f"{purpose} depends on where people are now, and the present flows have more than "
            "one steady state. Give start."
        ) from None
