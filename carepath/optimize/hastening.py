"""Finds flows that come near the target by a date, when the least change is too slow.

The gap at the date is not convex in the flows, but its logarithm is close to the date times the
chain's slowest rate of decay, which is nearly linear. So the search adds tangents of log gap to the
program as side rows (cutting planes), solves again, and projects the result, until it is in time.
If they stall, all the flows are multiplied alike.
Tangents ask for more than is needed. For a small network the search therefore goes on with each
state's own error made linear (sequential quadratic programming), which ends near a local optimum.
Otherwise it goes straight back towards the least change, as far as the date allows.

The search may miss a plan that exists, or a smaller change. No plan is taken on a tangent's word.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from carepath import limits, progress
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Floats
from carepath.models.matrices import dense
from carepath.optimize.problem import Problem
from carepath.optimize.program import Optimum, Program
from carepath.optimize.settling import gap, projected
from carepath.optimize.solving import attempts

_MOST_SOLVES = 60
_MOST_TANGENTS = 12
_HALVINGS = 8
_SPEED_UP = 1.1
_MOST_STATES_REFINED = 30
_MARGIN = 0.995  # Aiming just inside the tolerance lets the search end inside it.
_SHARPNESS = 12  # The power that blends the worst states' tangents, so that one cut serves all.


@dataclass(frozen=True, eq=False)
class Trial:
    """Some flows, and where they have brought the population by the date."""

    optimum: Optimum
    chain: DiscreteChain
    shares: Floats
    gap: float


def hastened(
    problem: Problem, target: Floats, slow: Optimum, start: Floats, by: int, tolerance: float
) -> Trial:
    """The least change found that is within the tolerance at step `by`, or else the nearest."""
    search = _Search(problem, problem.program(target), start, by, tolerance)
    trial = search.tried(slow)
    if trial.gap <= tolerance or not problem.network.count:
        return trial
    with progress.task("Seeking a plan that meets the date") as advance:
        trial = search.sped_up(search.by_tangents(trial, advance), advance)
        if problem.network.size <= _MOST_STATES_REFINED and target.all():
            trial = search.refined(trial, advance)
        elif trial.gap <= tolerance:
            trial = search.trimmed(slow, trial, advance)
    return trial


@dataclass(frozen=True, eq=False)
class _Search:
    problem: Problem
    program: Program
    start: Floats
    by: int
    tolerance: float

    def flows(self, trial: Trial) -> Floats:
        return trial.optimum.cells[: self.problem.network.count]

    def tried(self, optimum: Optimum) -> Trial:
        chain = self.problem.chain_with(optimum.cells[: self.problem.network.count])
        shares = projected(chain, self.start, self.by)
        return Trial(optimum, chain, shares, max(float(gap(shares, self.program.target)), 1e-300))

    def solved(self, rows: Floats, ends: Floats) -> Trial | None:
        optimum = next(attempts(self.program.with_side_rows(rows, ends), "newton"))
        return None if optimum is None else self.tried(optimum)

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Being in time comes first, and then the size of the change."""
        return max(trial.gap, self.tolerance), self.program.objective(trial.optimum.cells)

    def by_tangents(self, nearest: Trial, advance: progress.Advance) -> Trial:
        aim, stride = math.log(_MARGIN * self.tolerance), math.inf
        tangents = [self._tangent(nearest)]
        for _ in range(_MOST_SOLVES):
            advance(1)
            level = max(aim, math.log(nearest.gap) - stride)
            rows, offsets = map(np.array, zip(*tangents[-_MOST_TANGENTS:], strict=True))
            trial = self.solved(rows, offsets + level)
            if trial is None:
                stride = (math.log(nearest.gap) - level) / 3
                if stride < 1e-3:
                    break
                tangents = [self._tangent(nearest)]
                continue
            if trial.gap <= self.tolerance:
                return trial
            if math.log(trial.gap) < (math.log(nearest.gap) + level) / 2:
                stride *= 1.5
            nearest = min(nearest, trial, key=self.rank)
            tangents.append(self._tangent(trial))
        return nearest

    def sped_up(self, best: Trial, advance: progress.Advance) -> Trial:
        """Multiply all the flows alike, which keeps their steady state, while the limits allow."""
        optimum, count = best.optimum, self.problem.network.count
        for power in range(1, _MOST_SOLVES):
            cells = optimum.cells * _SPEED_UP**power
            if best.gap <= self.tolerance or self.program.violation(cells[:count]) > 1e-9:
                break
            advance(1)
            best = min(best, self.tried(replace(optimum, cells=cells)), key=self.rank)
        return best

    def refined(self, best: Trial, advance: progress.Advance) -> Trial:
        """Steps go only part of the way to each solution, and less far once they overshoot."""
        target, aim = self.program.target, _MARGIN * self.tolerance
        here, share, last_step = best, 0.5, np.zeros_like(best.optimum.cells)
        for _ in range(_MOST_SOLVES):
            advance(1)
            slopes = np.array([self._slope(here, readout) for readout in np.diag(1 / target)])
            offsets = slopes @ self.flows(here) - (here.shares / target - 1)
            trial = self.solved(np.vstack([slopes, -slopes]), aim + np.append(offsets, -offsets))
            if trial is None:
                break
            best = min(best, trial, key=self.rank)
            step = trial.optimum.cells - here.optimum.cells
            weighted = self.program.weights * step
            if trial.gap <= self.tolerance and weighted @ step <= 1e-6 * self.rank(trial)[1]:
                break
            share, last_step = share / 2 if weighted @ last_step < 0 else min(1.2 * share, 1), step
            here = self.tried(replace(trial.optimum, cells=here.optimum.cells + share * step))
            best = min(best, here, key=self.rank)
        return best

    def trimmed(self, slow: Optimum, best: Trial, advance: progress.Advance) -> Trial:
        """Go back towards the least change for as long as the date is met. Any blend is allowed."""
        late = slow.cells
        for _ in range(_HALVINGS):
            advance(1)
            trial = self.tried(replace(best.optimum, cells=(late + best.optimum.cells) / 2))
            if trial.gap <= _MARGIN * self.tolerance:
                best = trial
            else:
                late = trial.optimum.cells
        return best

    def _tangent(self, trial: Trial) -> tuple[Floats, float]:
        """The slope of the log gap by each flow, and the offset that makes it a tangent."""
        target = self.program.target
        wanted = target > 0
        shares = np.where(wanted, target, target[wanted].min())
        errors = np.where(wanted, trial.shares / shares - 1, 0.0)
        blend = np.abs(errors / (np.abs(errors).max() or 1.0)) ** _SHARPNESS
        blend /= blend.sum() or 1.0
        readout = np.where(wanted, np.sign(errors) * blend, 1.0) / shares
        slope = self._slope(trial, readout / (float(readout @ (trial.shares - target)) or 1.0))
        return slope, float(slope @ self.flows(trial)) - math.log(trial.gap)

    def _slope(self, trial: Trial, readout: Floats) -> Floats:
        # All the flows tried hold the target, so only the start's distance from it matters.
        distance = self.start - self.program.target
        return _sensitivity(self.problem, trial.chain, distance, readout, self.by)


def _sensitivity(
    problem: Problem, chain: DiscreteChain, first: Floats, last: Floats, steps: int
) -> Floats:
    """The derivative of first · Qⁿ · last by each flow, whose people come off the diagonal."""
    network, matrix = problem.network, chain.matrix
    source, destination, size = network.source, network.destination, network.size
    matrix = matrix if sp.issparse(matrix) else dense(matrix)
    if steps * (network.count + 2_000) < size**3 * math.log2(steps + 1) / 4:
        limits.ARRAY_CELLS.check(steps * size, "Meeting the date")
        forward, transposed = [first], matrix.T
        for _ in range(steps - 1):
            forward.append(transposed @ forward[-1])
        slope = np.zeros(network.count)
        for shares in reversed(forward):
            slope += shares[source] * (last[destination] - last[source])
            last = matrix @ last
        return slope
    # The corner of a power of [[Qᵀ, E], [0, Qᵀ]] is the same sum, found by repeated squaring.
    limits.ARRAY_CELLS.check(4 * size**2, "Meeting the date")
    transposed = dense(matrix).T
    block = np.block([[transposed, np.outer(first, last)], [np.zeros((size, size)), transposed]])
    corner = np.linalg.matrix_power(block, steps)[:size, size:]
    return np.asarray(corner[source, destination] - corner[source, source])
