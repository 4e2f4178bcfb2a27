"""The least expected total cost, undiscounted, until nothing more is paid.

Payment ends in an absorbing free state, or in any set of states where one can stay for ever at no
cost. Each such set is collapsed to a state that may stop. What remains is a stochastic shortest
path problem, provided every state can reach an end and every other cycle costs more than nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carepath.errors import InputError, listing
from carepath.policy import average, discounted, exact, progressive, structure, sweeping
from carepath.policy.answer import MODIFIED, VALUE_ITERATION, Answer, largest
from carepath.policy.pairs import Ints, Pairs

_REMEDY = "or use a horizon, a discount factor or the average criterion."


@dataclass(frozen=True, eq=False)
class ShortestPath:
    """The collapsed process, with a policy for it that is sure to end."""

    free: structure.EndComponents
    collapsed: structure.Collapsed
    ending: Ints


def solve_total(pairs: Pairs, states: pd.Index, method: str, tolerance: float) -> Answer:
    many = method == "auto" and discounted.has_many_states(pairs)
    if many and (ordered := progressive.solve_until_absorbed(pairs.thinned(), tolerance)):
        return ordered
    problem = shortest_path(pairs, states)
    inner, choice = problem.collapsed.pairs, problem.ending
    if method in (VALUE_ITERATION, MODIFIED):
        # From a real policy's values the sweeps fall steadily, and never favour an endless cycle.
        start = exact.policy_values(inner.matrix[choice], inner.costs[choice], 1.0)
        found, sweeps = sweeping.settle(inner, start, method, tolerance, average=False)
        answer = exact.solve_exactly(inner, 1.0, exact.keep_ending(inner, found, choice), tolerance)
        answer = sweeping.credit(answer, method, sweeps)
    else:
        if many and inner.widest > 1:
            choice = exact.keep_ending(inner, discounted.patient_policy(inner), choice)
        answer = exact.solve_exactly(inner, 1.0, choice, tolerance)
    whole = structure.expand(pairs, problem.free, problem.collapsed, answer.choice)
    node = problem.collapsed.node
    stays = (problem.collapsed.origin[answer.choice] < 0) & (np.diff(inner.first) > 1)
    notes = answer.notes
    if stays[node].any():
        notes += (
            f"From {listing(states[stays[node]])} the policy goes on for ever at no cost, although "
            "it could leave. If staying is not free, give it a cost.",
        )
    floor = 100 * inner.rounding * largest(pairs.costs[whole])
    return replace(answer, values=answer.values[node], choice=whole, notes=notes, floor=floor)


def shortest_path(pairs: Pairs, states: pd.Index) -> ShortestPath:
    """Collapse the free end components, and refuse a model whose total is not a finite number."""
    free = structure.end_components(pairs, pairs.costs == 0)
    collapsed = structure.collapse(pairs, free, np.zeros(free.count))
    inner = collapsed.pairs
    end = np.arange(inner.state_count) == inner.state_count - 1
    ending = structure.steer(inner, np.ones(len(inner.costs), dtype=bool), end)
    if (trapped := (ending < 0)[collapsed.node]).any():
        raise InputError(
            f"The total is not finite: from state {listing(states[trapped])} the costs or rewards "
            f"go on for ever. Give a way to a state that stays as it is at no cost, {_REMEDY}"
        )
    ending[-1] = inner.first[-2]
    if inner.costs.min() < 0:
        _check_cycles(collapsed, states)
    return ShortestPath(free, collapsed, ending)


def _check_cycles(collapsed: structure.Collapsed, states: pd.Index) -> None:
    inner = collapsed.pairs
    cycles = structure.end_components(inner, collapsed.origin >= 0)
    if not (inner.costs[cycles.inside] < 0).any():
        return
    within = structure.restrict(inner, cycles)
    answer = average.solve_average(within, "auto", 1e-9)
    gain = np.full(inner.state_count, np.inf)
    gain[cycles.of_state >= 0] = answer.values
    if (endless := (gain < -answer.bound)[collapsed.node]).any():
        raise InputError(
            f"The total has no limit: from state {listing(states[endless])} one can go round a "
            f"cycle that gains each time. Check the signs of its amounts, {_REMEDY}"
        )
    if (cancelling := (gain <= answer.bound)[collapsed.node]).any():
        raise InputError(
            f"The total is not defined: from state {listing(states[cancelling])} one can go round "
            f"a cycle whose gains and losses cancel, so the sum never settles. "
            f"Check them, {_REMEDY}"
        )
