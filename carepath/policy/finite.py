"""A finite horizon, by backward induction: V_t = min over actions of c_t + β P_t V_{t+1}.

The recursion is exact, so the error bound is the rounding of each step, discounted and added up.

In a process that never changes, if one step changes the values by between `low` and `high`, the
next changes them by between β·low and β·high. Once these all but meet, the policy has settled and
the remaining steps are filled in without sweeps.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from carepath import progress
from carepath.policy.answer import VALUE_ITERATION, Answer, largest
from carepath.policy.pairs import EPSILON, Floats, Ints, Pairs
from carepath.policy.sweepers import CompiledSweeper, sweep_once

# People expect a finite horizon to be exact, so the short cut gets only this much of a tolerance.
_SHARE_OF_TOLERANCE = 1e-4


def solve_finite(
    steps: Sequence[Pairs], discount: float, terminal: Floats, tolerance: float
) -> Answer:
    """`steps` holds the pairs of each step, from the first."""
    horizon, distinct = len(steps), set(steps)
    widest = max(pairs.widest for pairs in distinct)
    values = np.empty((horizon + 1, len(terminal)))
    offsets = np.empty((horizon, len(terminal)), dtype=np.min_scalar_type(widest))
    values[horizon] = terminal
    constant = len(distinct) == 1
    sweeper = CompiledSweeper(steps[0], discount) if constant and steps[0].is_large else None
    bound, size, peak = 0.0, largest(terminal), 0.0
    with progress.task("Working back from the horizon", horizon) as advance:
        for step in reversed(range(horizon)):
            pairs = steps[step]
            # While most pairs have to be tried anyway, plain sweeps are quicker.
            if sweeper and (sweeper.tried < len(pairs.costs) / 2 or step % 6 == 0):
                values[step], choice = sweeper.improve(values[step + 1]), sweeper.choice
            else:
                values[step], choice = _step_back(pairs, discount, values[step + 1])
            offsets[step] = choice - pairs.first[:-1]
            later, size = discount * size, largest(values[step])
            rounding = pairs.rounding * (later + 2 * size)
            bound, peak = discount * bound + rounding, max(peak, size, later)
            advance(1)
            if constant and step > 8 and step % 8 == 0:
                room = _SHARE_OF_TOLERANCE * tolerance
                filled = _fill_in(values[: step + 2], discount, bound, rounding, pairs, room)
                if filled is not None:
                    bound, offsets[:step] = filled, offsets[step]
                    advance(step)
                    break
    choice = steps[0].first[:-1] + offsets[0]
    floor = 4 * horizon * peak * max(pairs.rounding for pairs in distinct)
    if not bound <= tolerance * largest(values[0]):
        bound = min(bound, _bound_by_state(steps, discount, values, offsets))
        floor = min(floor, 8 * bound)
    return Answer(
        values[0], choice, bound, VALUE_ITERATION, horizon, None, values, offsets, floor=floor
    )


def _bound_by_state(
    steps: Sequence[Pairs], discount: float, values: Floats, offsets: Ints
) -> float:
    """A finer bound, in which a vast value that the policy steers clear of does not count."""
    errors = np.zeros(values.shape[1])
    for step in reversed(range(len(steps))):
        pairs, later, found = steps[step], values[step + 1], values[step]
        ahead = pairs.lookahead(later, discount)
        doubt = pairs.matrix @ (discount * (errors + pairs.rounding * (np.abs(later) + errors)))
        doubt += pairs.rounding * np.abs(pairs.costs)
        highest = (ahead + doubt)[pairs.first[:-1] + offsets[step]]
        errors = np.maximum(found - pairs.least(ahead - doubt), highest - found)
    return float(errors.max() * (1 + 4 * EPSILON))


def _step_back(pairs: Pairs, discount: float, later: Floats) -> tuple[Floats, Ints]:
    if len(pairs.costs) > 1_000:
        return sweep_once(pairs, discount, later)
    ahead = pairs.lookahead(later, discount)
    least = pairs.least(ahead)
    # Of actions that differ only by rounding, the first is taken.
    near = least + pairs.rounding * np.abs(least)
    return least, pairs.first_where(ahead <= near[pairs.state])


def _fill_in(
    values: Floats, discount: float, bound: float, rounding: float, pairs: Pairs, tolerance: float
) -> float | None:
    """Extend the last two rows back to the first and return the new bound, if that is safe."""
    known, left = values[-2], len(values) - 2
    change = known - values[-1]
    low, high = float(change.min()), float(change.max())
    # Where some state has settled, as death does at once, it keeps its exact value.
    centre = 0.0 if low <= 0 <= high else (low + high) / 2
    reach = max(high - centre, centre - low)
    weight = left if discount == 1 else discount * (1 - discount**left) / (1 - discount)
    if not weight * reach <= tolerance * largest(known + weight * centre):
        return None
    weights = np.cumsum(np.cumprod(np.full(left, discount)))
    shifts, doubt = weights * centre, weights[-1] * reach
    np.add(known, shifts[::-1, None], out=values[:left])
    arithmetic = 2 * EPSILON * left * (abs(shifts[-1]) + doubt) + pairs.rounding * largest(
        values[0]
    )
    return float(discount**left * bound + doubt + (weights[-1] + 1) * rounding + arithmetic)
