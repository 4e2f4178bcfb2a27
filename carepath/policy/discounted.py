"""The least expected discounted cost.

If one Bellman sweep takes v to Tv, with changes between `low` and `high`, then the optimum and the
values of the policy just chosen both lie between Tv + low·β/(1−β) and Tv + high·β/(1−β) (MacQueen's
bounds). That holds for any v, so the routes below are free to guess, and end with such a sweep.

"auto" solves a small model by policy iteration, and a progressive one component by component.
Otherwise it starts on modified policy iteration, measures how fast that settles, and changes to
exact or Krylov evaluation if that promises to be quicker.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from carepath import progress
from carepath.policy import exact, linear, progressive
from carepath.policy.answer import (
    MODIFIED,
    MOST_SWEEPS,
    POLICY_ITERATION,
    VALUE_ITERATION,
    Answer,
    largest,
    not_converged,
)
from carepath.policy.pairs import Floats, Ints, Pairs
from carepath.policy.sweepers import Sweeper, sweep_once, sweeper_for

SMALL = 150
MANY = 2_000
_USUAL_EVALUATIONS = 8
_KRYLOV_STEPS = 40


def solve_discounted(pairs: Pairs, discount: float, method: str, tolerance: float) -> Answer:
    automatic = method == "auto"
    # Sweeps cannot prove more than their own rounding allows.
    provable = 8 * pairs.rounding <= tolerance * (1 - discount)
    if method == POLICY_ITERATION or (automatic and pairs.state_count <= SMALL):
        pairs = pairs.filled()
        values, choice = pairs.best(pairs.costs)
        # A sweep or two costs less than the evaluations that it saves.
        for _ in range(2 * automatic):
            values, choice = pairs.best(pairs.lookahead(values, discount))
        return exact.solve_exactly(pairs, discount, choice, tolerance)
    pairs, values = pairs.thinned(), np.zeros(pairs.state_count)
    if automatic and pairs.is_large and not pairs.is_dense:
        found = progressive.solve_in_order(pairs, discount, tolerance)
        if found and found.meets(tolerance):
            return found
        if found and not provable:
            return exact.solve_exactly(pairs, discount, found.choice, tolerance)
        values = found.values if found else values
    # Where they cannot finish, sweeps still find a good policy to start from.
    reachable = tolerance if provable else min(1e-3, 8 * pairs.rounding / (1 - discount))
    answer = _iterate(sweeper_for(pairs, discount), values, method, reachable)
    if answer.meets(tolerance):
        return answer
    if automatic:
        return exact.solve_exactly(pairs, discount, answer.choice, tolerance)
    if not answer.meets(reachable):
        raise not_converged(method, answer.iterations)
    note = (
        f"Rounding keeps the sweeps of {method} from proving so fine a tolerance, so their "
        "policy was finished and proven by exact evaluation."
    )
    finished = exact.solve_exactly(pairs, discount, answer.choice, tolerance)
    return replace(finished, method=method, iterations=answer.iterations, notes=(note,))


def has_many_states(pairs: Pairs) -> bool:
    """Whether an undiscounted search gains by the routes here, which may have to load numba."""
    return pairs.state_count >= MANY or (pairs.state_count > SMALL and not pairs.is_large)


def patient_policy(pairs: Pairs) -> Ints:
    """A good policy under a very slight discount, from which undiscounted searches are short."""
    sweeper = sweeper_for(pairs, 1 - 1e-6)
    return _iterate(sweeper, np.zeros(pairs.state_count), "auto", 1e-4, most_sweeps=300).choice


def _enclose(
    pairs: Pairs, discount: float, values: Floats, swept: Floats, choice: Ints
) -> tuple[Answer, float]:
    """What one sweep proves, and the span of its changes."""
    change = swept - values
    low, high = float(change.min()), float(change.max())
    # Where some state has settled, as death does at once, it keeps its exact value.
    centre = 0.0 if low <= 0 <= high else (low + high) / 2
    shift = centre * discount / (1 - discount)
    slack = pairs.rounding * (largest(values) + largest(swept) + abs(shift))
    bound = (discount * max(high - centre, centre - low) + slack) / (1 - discount)
    return Answer(swept + shift, choice, bound, VALUE_ITERATION, 1), high - low


def _iterate(
    sweeper: Sweeper, values: Floats, method: str, tolerance: float, most_sweeps: int = MOST_SWEEPS
) -> Answer:
    """Improve and evaluate in turn, until the tolerance is met or there is no hope of that."""
    pairs, discount = sweeper.pairs, sweeper.discount
    evaluator, checkpoint = _Evaluator(sweeper), math.inf
    stalled, best = 0, math.inf
    with progress.task("Sweeping the states") as advance:
        for iteration in itertools.count(1):
            swept = sweeper.improve(values)
            answer, span = _enclose(pairs, discount, values, swept, sweeper.choice)
            answer = replace(
                answer, method=MODIFIED if method == "auto" else method, iterations=iteration
            )
            size = largest(answer.values)
            stalled, best = (0, answer.bound) if answer.bound < best else (stalled + 1, best)
            at_rounding = stalled > 3 and span <= 8 * pairs.rounding * largest(swept)
            wanted = tolerance * size * (1 - discount) / 2
            hopeless = at_rounding or evaluator.sweeps > most_sweeps or not size < math.inf
            if iteration % 2_000 == 0:
                rate = (span / checkpoint) ** (1 / 2_000) if checkpoint else 1.0
                hopeless |= _sweeps_left(span, rate, wanted) > MOST_SWEEPS - iteration
                checkpoint = span
            if answer.meets(tolerance) or hopeless:
                break
            values = swept if method == VALUE_ITERATION else evaluator.run(swept, span, wanted)
            if method == "auto" and (elimination := evaluator.quicker_way()):
                return _eliminate(pairs, discount, elimination, answer, tolerance, advance)
            advance(1)
    return answer


def _eliminate(
    pairs: Pairs,
    discount: float,
    elimination: linear.Elimination,
    answer: Answer,
    tolerance: float,
    advance: progress.Advance,
) -> Answer:
    """Go on from `answer` by policy iteration, for as long as the values fall."""
    iterations, before = answer.iterations, math.inf
    while not answer.meets(tolerance):
        values = elimination.values(answer.choice)
        if not values.sum() < before:
            break
        answer = _enclose(pairs, discount, values, *sweep_once(pairs, discount, values))[0]
        iterations, before = iterations + 1, values.sum()
        advance(1)
    return replace(answer, method=POLICY_ITERATION, iterations=iterations)


class _Evaluator:
    """Brings values nearer to those of the sweeper's policy, and measures how fast that goes."""

    def __init__(self, sweeper: Sweeper) -> None:
        self.sweeps, self._sweeper = 0, sweeper
        self._rate, self._sweeps_left, self._batches = sweeper.discount, 0.0, 1
        self._elimination: linear.Elimination | None = None
        self._planned = self._use_krylov = False
        self._krylov_failures = 0

    def run(self, values: Floats, span: float, wanted: float) -> Floats:
        """`span` is that of the last change, and `wanted` is the span that would end the work."""
        sweeper, pairs, discount = self._sweeper, self._sweeper.pairs, self._sweeper.discount
        if self._use_krylov:
            better = linear.krylov_values(pairs, discount, sweeper.choice, values, _KRYLOV_STEPS)
            values, after = sweeper.follow(better, 1)
            self.sweeps += 2 * _KRYLOV_STEPS
            # One of its steps takes as long as four sweeps.
            self._krylov_failures += after > span * min(self._rate ** (4 * _KRYLOV_STEPS), 0.3)
            return values
        # Precision is wasted on a policy that is still changing in many states.
        enough = max(wanted, span * min(0.2, sweeper.changes / pairs.state_count))
        times = 2
        for _ in range(self._batches):
            before, (values, span) = span, sweeper.follow(values, times)
            self.sweeps += times
            self._rate = min(discount, (span / before) ** (1 / times)) if before else 0.0
            self._sweeps_left = _sweeps_left(span, self._rate, wanted)
            if span <= enough:
                break
            times = math.ceil(min(_sweeps_left(span, self._rate, enough), 2 * times, 32))
        self._batches = min(self._batches + 1, 6 if self.sweeps > 50 else 3)
        return values

    def quicker_way(self) -> linear.Elimination | None:
        """Elimination, if that should beat the sweeps that are left. Else consider Krylov steps."""
        pairs = self._sweeper.pairs
        allowed = self._sweeps_left * linear.sweep_time(pairs) / _USUAL_EVALUATIONS
        # A small model may be progressive, and then settles all at once after a slow start.
        ready = pairs.is_large or self._rate > 0.98 * self._sweeper.discount or self.sweeps > 50
        if not self._planned and ready and 3 * allowed > linear.planning_time(pairs):
            self._planned = True
            if linear.looks_narrow(pairs, allowed):
                self._elimination = linear.plan_elimination(pairs, self._sweeper.discount)
        if self._elimination and self._elimination.time < allowed:
            return self._elimination
        slow = self.sweeps > 30 and self._sweeps_left > 150
        self._use_krylov = slow and self._krylov_failures < 1 + (self._sweeps_left > 1_000)
        return None


def _sweeps_left(span: float, rate: float, wanted: float) -> float:
    """How many more sweeps bring `span` down to `wanted`, if each multiplies it by `rate`."""
    if span <= wanted or rate <= 0:
        return float(span > wanted)
    if rate >= 1 or wanted <= 0:
        return math.inf
    return (math.log(wanted) - math.log(span)) / math.log(rate)
