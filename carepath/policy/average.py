"""The least long-run cost a step, by Howard's multichain policy iteration.

A policy's gain g and bias h satisfy g = Pg and g + h = c + Ph, with h averaging 0 over each closed
class. An action is changed first to reach a better gain, and failing that for a better bias.

For any h, staying in an end component costs at least the least of c + Ph − h over its pairs, and at
most the greatest. Every policy ends up in one, so paying those amounts on arrival gives two total
cost problems, whose values enclose the gain. The proof is in docs/methods/policy.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from carepath import progress
from carepath.models.fundamental import Fundamental
from carepath.models.stationary import class_steady_states
from carepath.models.structure import communicating_classes
from carepath.policy import discounted, exact, progressive, structure, sweeping
from carepath.policy.answer import (
    MODIFIED,
    POLICY_ITERATION,
    VALUE_ITERATION,
    Answer,
    largest,
)
from carepath.policy.pairs import EPSILON, Flags, Floats, Ints, Matrix, Pairs

_PATIENCE = 50


@dataclass(frozen=True, eq=False)
class LongRun:
    """A chain's gain and bias. `size` is the largest mean absolute cost of a closed class."""

    gain: Floats
    bias: Floats
    closed_class: Ints  # -1 for a transient state
    size: float


def solve_average(pairs: Pairs, method: str, tolerance: float) -> Answer:
    if method in (VALUE_ITERATION, MODIFIED):
        start = np.zeros(pairs.state_count)
        choice, sweeps = sweeping.settle(pairs, start, method, tolerance, average=True)
        return sweeping.credit(_solve_from(pairs, choice, tolerance), method, sweeps)
    if method == "auto" and discounted.has_many_states(pairs):
        pairs = pairs.thinned()
        if total := progressive.solve_until_absorbed(pairs, tolerance):
            # Every policy ends in a free state, so the gain is 0 and the bias is the total.
            return replace(total, values=np.zeros_like(total.values), bias=total.values, bound=0.0)
        if pairs.widest > 1:
            return _solve_from(pairs, discounted.patient_policy(pairs), tolerance)
    return _solve_from(pairs, pairs.best(pairs.costs)[1], tolerance)


def long_run(rows: Matrix, costs: Floats) -> LongRun:
    """The gain and bias of the chain `rows`."""
    classes = communicating_classes(rows)
    shares, group, recurrent = (
        class_steady_states(rows, classes),
        classes.of_state,
        classes.recurrent,
    )
    # Costs are summed until each class's commonest state, which is soon reached.
    order = np.argsort(-shares, kind="stable")
    anchors = order[np.unique(group[order], return_index=True)[1]][classes.closed]
    free = np.ones(len(costs), dtype=bool)
    free[anchors] = False
    until_anchor = Fundamental.within(rows, free) if free.any() else None

    def accrued(amounts: Floats) -> Floats:
        totals = np.zeros(len(costs))
        if until_anchor:
            totals[free] = until_anchor.totals(amounts[free])
        return totals

    def long_run_mean(amounts: Floats) -> Floats:
        means = np.bincount(group, shares * amounts)[group]
        if means[anchors].min() == means[anchors].max():
            return np.full(len(costs), means[anchors[0]])
        return np.where(recurrent, means, accrued(rows @ np.where(free, 0.0, means)))

    gain = long_run_mean(costs)
    relative = accrued(costs - gain)
    size = float(np.bincount(group, shares * np.abs(costs)).max())
    return LongRun(gain, relative - long_run_mean(relative), np.where(recurrent, group, -1), size)


def gain_changes(pairs: Pairs, gain: Floats, noise: float) -> Floats:
    """How much each pair raises the expected gain; exactly 0 where that is within `noise`."""
    if np.ptp(gain) <= noise:
        return np.zeros(len(pairs.costs))
    matrix = pairs.sparse
    steps = gain[matrix.indices] - np.repeat(gain[pairs.state], np.diff(matrix.indptr))
    # Noise is weighed by the chance of a real change, so that a tiny chance still counts.
    weights = np.where(np.abs(steps) > noise, matrix.data, 0.0)
    change, chance = (np.add.reduceat(x, matrix.indptr[:-1]) for x in (weights * steps, weights))
    return np.where(np.abs(change) > 2 * noise * chance, change, 0.0)


def _solve_from(pairs: Pairs, choice: Ints, tolerance: float) -> Answer:
    components = structure.end_components(pairs, np.ones(len(pairs.costs), dtype=bool))
    shaped, lowered = pairs, np.zeros(len(pairs.costs))
    iterations = 0
    for _ in range(exact.REFINEMENTS):
        run, choice, taken = _improve(shaped, choice)
        iterations += taken
        excess, error = exact.precise_advantages(shaped, run.bias, 1.0)
        low, high = excess - error, excess + error + lowered
        final = run if shaped is pairs else long_run(pairs.matrix[choice], pairs.costs[choice])
        wanted = tolerance * largest(final.gain)
        bound = _bound(pairs, components, choice, final, low, high, wanted)
        if bound <= wanted:
            break
        # Costs of c + Ph − h leave every gain as it is, and take the large bias out of the sums.
        # Taking them at their lowest lets the next bias absorb the doubt in a cost paid only once.
        shaped, lowered = pairs.with_costs(low), lowered + 2 * error
    cancels = largest(final.gain) <= 100 * pairs.rounding * final.size
    floor = 100 * pairs.rounding * max(final.size, largest(final.bias)) if cancels else 0.0
    return Answer(final.gain, choice, bound, POLICY_ITERATION, iterations, final.bias, floor=floor)


def _improve(pairs: Pairs, choice: Ints) -> tuple[LongRun, Ints, int]:
    iterations, stalled, lowest_gain, lowest_bias = 0, 0, np.inf, np.inf
    with progress.task("Improving the policy") as advance:
        while True:
            run = long_run(pairs.matrix[choice], pairs.costs[choice])
            iterations += 1
            advance(1)
            noise, gain, bias = 16 * pairs.rounding * run.size, run.gain.mean(), run.bias.mean()
            stalled += 1
            if gain < lowest_gain - noise or bias < lowest_bias:
                stalled, lowest_gain, lowest_bias = 0, min(gain, lowest_gain), bias
            changes = gain_changes(pairs, run.gain, noise)
            changes[choice] = 0.0
            least, best = pairs.best(changes)
            better = least < 0
            if not better.any():
                excess, error = exact.advantages(pairs, run.bias, 1.0)
                least, best = pairs.best(np.where(changes > 0, np.inf, excess + error))
                own = np.minimum(excess[choice], run.gain)
                better = least < own - 4 * error[choice] - noise
            if stalled > _PATIENCE or not better.any():
                return run, choice, iterations
            choice = np.where(better, best, choice)


def _bound(
    pairs: Pairs,
    components: structure.EndComponents,
    choice: Ints,
    run: LongRun,
    low: Floats,
    high: Floats,
    wanted: float,
) -> float:
    """How far `run.gain` can be from the optimum, given c + Ph − h between `low` and `high`."""
    recurrent = run.closed_class >= 0
    numbers = np.full(len(choice), -1)
    numbers[recurrent] = np.unique(run.closed_class[recurrent], return_inverse=True)[1]
    classes, chosen = structure.EndComponents(numbers, recurrent), pairs.only(choice)
    # The costs themselves are the case h = 0, which is exact for an absorbing state.
    lower = np.maximum(_least(pairs, components, low), _least(pairs, components, pairs.costs))
    upper = -np.maximum(
        _least(chosen, classes, -high[choice]), _least(chosen, classes, -chosen.costs)
    )
    bound = max(run.gain.max() - lower.min(), upper.max() - run.gain.min(), 0.0)
    if bound > wanted and max(len(lower), len(upper)) > 1:
        below = _on_arrival(pairs, components, lower, wanted)
        above = -_on_arrival(chosen, classes, -upper, wanted)
        bound = max((run.gain - below).max(), (above - run.gain).max(), 0.0)
        bound += 2 * EPSILON * largest(run.gain)
    return float(bound * (1 + 4 * EPSILON))


def _least(pairs: Pairs, components: structure.EndComponents, amounts: Floats) -> Floats:
    """The least amount among the pairs inside each component."""
    least = np.full(components.count, np.inf)
    inside: Flags = components.inside
    np.minimum.at(least, components.of_state[pairs.state[inside]], amounts[inside])
    return least


def _on_arrival(
    pairs: Pairs, components: structure.EndComponents, payments: Floats, wanted: float
) -> Floats:
    """A lower bound on the least expected payment, made once in the component where one stays."""
    collapsed = structure.collapse(
        pairs.with_costs(np.zeros_like(pairs.costs)), components, payments
    )
    tolerance = wanted / (2 * largest(payments)) if payments.any() else 1.0
    answer = exact.solve_exactly(collapsed.pairs, 1.0, collapsed.pairs.first[:-1], tolerance)
    return np.maximum(answer.values[collapsed.node] - answer.bound, float(payments.min()))
