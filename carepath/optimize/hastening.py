"""Finds flows that come near the target by a date, when the least change is too slow.

The gap at the date is not convex in the flows, but its logarithm is close to the date times the
chain's slowest rate of decay, which is nearly linear. So the search adds tangents of log gap to the
program as side rows (cutting planes), solves again, and projects the result. It may miss a plan
that exists, and its plan need not be the least change. No plan is taken on the tangents' word.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from carepath import limits, progress
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Floats
from carepath.models.matrices import dense
from carepath.optimize.problem import Problem
from carepath.optimize.program import Optimum
from carepath.optimize.settling import gap, projected
from carepath.optimize.solving import attempts

_MOST_SOLVES = 60
_MOST_TANGENTS = 12
_SHARPNESS = (
    12  # The power that blends the worst states' tangents, so that one cut serves them all.
)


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
    program, count = problem.program(target), problem.network.count

    def tried(optimum: Optimum) -> Trial:
        chain = problem.chain_with(optimum.cells[:count])
        shares = projected(chain, start, by)
        return Trial(optimum, chain, shares, max(float(gap(shares, target)), 1e-300))

    def tangent(trial: Trial) -> tuple[Floats, float]:
        slope = _slope_of_log_gap(problem, trial, start, target, by)
        return slope, float(slope @ trial.optimum.cells[:count]) - math.log(trial.gap)

    nearest = tried(slow)
    if nearest.gap <= tolerance or not count:
        return nearest
    aim, stride = math.log(0.995 * tolerance), math.inf
    tangents, in_time = [tangent(nearest)], []
    with progress.task("Seeking a plan that meets the date") as advance:
        for _ in range(_MOST_SOLVES):
            advance(1)
            level = max(aim, math.log(nearest.gap) - stride)
            rows, offsets = map(np.array, zip(*tangents[-_MOST_TANGENTS:], strict=True))
            optimum = next(attempts(program.with_side_rows(rows, offsets + level), "newton"))
            if optimum is None:
                stride = (math.log(nearest.gap) - level) / 3
                if in_time or stride < 1e-3:
                    break
                tangents = [tangent(nearest)]
                continue
            trial = tried(optimum)
            if trial.gap <= tolerance:
                # Tangents taken far away ask for too much, so go on from this one alone.
                in_time.append(trial)
                tangents = []
                if len(in_time) >= 6 or _has_settled(in_time, problem, target):
                    break
            if math.log(trial.gap) < (math.log(nearest.gap) + level) / 2:
                stride *= 1.5
            nearest = min(nearest, trial, key=lambda each: each.gap)
            tangents.append(tangent(trial))
    return min(in_time, key=lambda each: program.objective(each.optimum.cells), default=nearest)


def _has_settled(in_time: list[Trial], problem: Problem, target: Floats) -> bool:
    if len(in_time) < 2:
        return False
    program = problem.program(target)
    before, now = (program.objective(trial.optimum.cells) for trial in in_time[-2:])
    return abs(now - before) <= 1e-4 * now


def _slope_of_log_gap(
    problem: Problem, trial: Trial, start: Floats, target: Floats, steps: int
) -> Floats:
    """How the log gap at the date changes with each flow, among flows that hold the target."""
    wanted = target > 0
    shares = np.where(wanted, target, target[wanted].min())
    errors = np.where(wanted, trial.shares / shares - 1, 0.0)
    blend = np.abs(errors / (np.abs(errors).max() or 1.0)) ** _SHARPNESS
    blend /= blend.sum() or 1.0
    readout = np.where(wanted, np.sign(errors) * blend, 1.0) / shares
    size = float(readout @ (trial.shares - target)) or 1.0
    return _sensitivity(problem, trial.chain, start - target, readout / size, steps)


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
