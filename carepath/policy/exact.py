"""Policy iteration, and the proof of its answer, for processes that are discounted or that end.

With a discount of 1, the last state must be the end: absorbing, free, and reached from everywhere.

For any values v, the advantage of a pair is d = c + βPv − v(state). The optimum differs from v by
the optimum of the same process with costs d. So if e bounds the rounding in d, any W with

    W(state) ≥ e − d + βPW for every pair, and W(state) ≥ e + |d| + βPW for the chosen ones,

bounds the error of v. Where that is too wide, the process with costs d is solved in its turn, which
is iterative refinement. The proofs are in docs/methods/policy.md.
"""

from __future__ import annotations

import numpy as np

from carepath import progress
from carepath.models.fundamental import Fundamental
from carepath.models.matrices import dense
from carepath.models.structure import reachable
from carepath.policy import linear
from carepath.policy.answer import POLICY_ITERATION, Answer, largest
from carepath.policy.pairs import EPSILON, Floats, Ints, Matrix, Pairs

REFINEMENTS = 5
_PATIENCE = 20


def solve_exactly(pairs: Pairs, discount: float, choice: Ints, tolerance: float) -> Answer:
    """Improve `choice` until it is optimal. The caller checks that the bound is small enough."""
    values, drift = np.zeros(pairs.state_count), 0.0
    inherited = np.zeros(len(pairs.costs))
    iterations = 0
    for attempt in range(REFINEMENTS):
        step, choice, taken = improve(pairs, discount, choice)
        iterations += taken
        values = values + step
        drift += 2 * EPSILON * largest(values) if attempt else 0.0
        wanted = tolerance * largest(values) - drift
        if not attempt:
            excess, error = advantages(pairs, step, discount)
            bound = _bound(pairs, discount, choice, excess, error, wanted)
            if bound <= wanted:
                break
        excess, error = precise_advantages(pairs, step, discount)
        inherited += error
        if attempt:
            bound = _bound(pairs, discount, choice, excess, inherited, wanted)
            if bound <= wanted:
                break
        pairs = pairs.with_costs(excess)
    return Answer(values, choice, bound + drift, POLICY_ITERATION, iterations)


def improve(pairs: Pairs, discount: float, choice: Ints) -> tuple[Floats, Ints, int]:
    """Howard's policy iteration: the values, the policy and the number of evaluations.

    An action is replaced only by one that is better by more than rounding, so ties cannot cycle.
    """
    iterations, stalled, lowest = 0, 0, np.inf
    with progress.task("Improving the policy") as advance:
        while True:
            values = policy_values(pairs.matrix[choice], pairs.costs[choice], discount)
            iterations += 1
            advance(1)
            excess, error = advantages(pairs, values, discount)
            least, best = pairs.best(excess + error, 2 * error[choice])
            better = least < -np.abs(excess[choice]) - 4 * error[choice]
            # Noise from an iterative linear solver could otherwise keep exact ties changing.
            stalled = 0 if values.sum() < lowest else stalled + 1
            lowest = min(lowest, values.sum())
            changed = np.where(better, best, choice)
            if discount == 1 and better.any():
                changed = keep_ending(pairs, changed, choice)
            if stalled > _PATIENCE or (changed == choice).all():
                break
            choice = changed
    if discount < 1:
        choice = np.minimum(
            choice, pairs.first_where(excess <= excess[choice][pairs.state] + error)
        )
    return values, choice, iterations


def keep_ending(pairs: Pairs, choice: Ints, fallback: Ints) -> Ints:
    """`choice`, except that states from which it would never end keep to `fallback`."""
    end = np.arange(pairs.state_count) == pairs.state_count - 1
    return np.where(reachable(pairs.matrix[choice].T, end), choice, fallback)


def policy_values(rows: Matrix, costs: Floats, discount: float) -> Floats:
    """The expected total of `costs`, one column or several, along the chain `rows`."""
    # Plain elimination is quicker, and accurate while the discount is well away from 1.
    if discount <= 1 - 1e-5 and (isinstance(rows, np.ndarray) or len(costs) <= 200):
        return linear.solve_dense(dense(rows), costs, discount)
    exits = np.full(len(costs), 1 - discount)
    if discount < 1:
        return Fundamental(discount * rows, exits).totals(costs)
    exits[-1] = 1.0
    return Fundamental(rows, exits).totals(costs)


def advantages(pairs: Pairs, values: Floats, discount: float) -> tuple[Floats, Floats]:
    """Each pair's advantage, and a bound on its rounding error."""
    ahead = pairs.matrix @ values
    mixed_signs = values.min() < 0 < values.max()
    size = pairs.matrix @ np.abs(values) if mixed_signs else np.abs(ahead)
    own = values[pairs.state]
    excess = pairs.costs + discount * ahead - own
    return excess, pairs.rounding * (np.abs(pairs.costs) + size + np.abs(own))


def precise_advantages(pairs: Pairs, values: Floats, discount: float) -> tuple[Floats, Floats]:
    """The same from differences of values, so that large values alone cause no rounding."""
    matrix, own = pairs.sparse, values[pairs.state]
    terms = matrix.data * (values[matrix.indices] - np.repeat(own, np.diff(matrix.indptr)))
    ahead, size = (np.add.reduceat(each, matrix.indptr[:-1]) for each in (terms, np.abs(terms)))
    lost = (1 - discount) * own
    excess = pairs.costs + discount * ahead - lost
    return excess, pairs.rounding * (np.abs(pairs.costs) + size + np.abs(lost))


def _bound(
    pairs: Pairs, discount: float, choice: Ints, excess: Floats, error: Floats, wanted: float
) -> float:
    """The largest entry of a W as above, or infinity if none is found."""
    doubt = error - excess
    doubt[choice] = error[choice] + np.abs(excess[choice])
    uniform = doubt.max() * (1 + 8 * EPSILON) / (1 - discount) if discount < 1 else np.inf
    if uniform <= wanted:
        return float(uniform)
    # The policy that gathers most doubt gives W, and a margin lets the check survive rounding.
    # Where it does not, a correction is found for what is left, so that W is a sum of parts.
    margin, spare, parts = doubt[choice], -doubt, np.zeros(pairs.state_count)
    for attempt in range(REFINEMENTS):
        gathering = pairs.with_costs(spare - margin[pairs.state])
        part, choice, _ = improve(gathering, discount, choice)
        parts += np.abs(part)
        spare, noise = precise_advantages(pairs.with_costs(spare), part, discount)
        spare -= noise
        if (spare >= 0).all():
            return min(float(uniform), largest(parts) * (1 + 8 * EPSILON))
        if attempt:
            noise = advantages(gathering, part, discount)[1]
        margin = margin + 8 * noise[choice]
    return float(uniform)
