"""Maximise a log likelihood, and find out what the data leave open.

Parameters are logarithms, or effects on logarithms per standard deviation, so a unit step means
the same in every direction and in any unit of time. Quasi-Newton (BFGS) steps bring the search
close. It stops only when the observed information, from differences of the analytic gradient,
confirms that next to nothing is left to gain.

Steps are limited along each eigenvector of the curvature separately. A direction that the data do
not determine then neither overflows nor holds back the others, which is where general optimisers
need tuning on these likelihoods.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from carepath import progress
from carepath.errors import SolverError
from carepath.models.labels import Floats

Likelihood = Callable[[Floats], tuple[float, Floats]]
"""Gives the log likelihood and its gradient; minus infinity where the data are impossible."""

_Position = tuple[Floats, float, Floats]  # A point, with the value and the gradient there.

LARGEST_ERROR = 30.0
"""A standard error above this, on the log scale, spans fifty powers of ten: not identified."""

_LONGEST_STEP = 1.5
_LEAST_CURVATURE = 1e-10
_DIFFERENCE = 1e-5
_NEGLIGIBLE_GAIN = 1e-9
_ACCEPTABLE_GAIN = 1e-5
_ROUGH_GAIN = 1e-3
_ROUNDS = 30
_STEPS_PER_ROUND = 80


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best parameters, the log likelihood there, and the observed information."""

    point: Floats
    value: float
    information: Floats

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        curvatures, axes = np.linalg.eigh(self.information)
        return np.maximum(curvatures, 1e-8), axes

    @property
    def flat_directions(self) -> int:
        """How many combinations of the parameters the data do not determine."""
        return int(np.sum(self._axes[0] < LARGEST_ERROR**-2))

    def errors(self, contrasts: Floats) -> Floats:
        """Standard errors of `contrasts @ point`; infinite where that is not identified."""
        curvatures, axes = self._axes
        open_ = ((contrasts @ axes) ** 2 / curvatures).sum(axis=-1) > LARGEST_ERROR**2
        return np.where(open_, np.inf, np.linalg.norm(contrasts @ self.spread, axis=-1))

    @cached_property
    def spread(self) -> Floats:
        """The symmetric square root of the covariance, with no spread along flat directions."""
        curvatures, axes = self._axes
        scales = np.where(curvatures < LARGEST_ERROR**-2, 0.0, curvatures**-0.5)
        return np.asarray((axes * scales) @ axes.T)

    def draw(self, draws: int, generator: np.random.Generator) -> Floats:
        """Parameter sets from the normal approximation, one a row."""
        return self.point + generator.standard_normal((draws, len(self.point))) @ self.spread


def maximise(likelihood: Likelihood, start: Floats, curvature: Floats | None = None) -> Maximum:
    """Climb from `start`. `curvature`, a guess at the information, only saves steps."""
    point = np.array(start, dtype=float)
    value, gradient = likelihood(point)
    if not np.isfinite(value):
        raise SolverError("The likelihood is too small to compute at the starting values.")
    if curvature is None:
        curvature = _information(likelihood, point)
    enough = _NEGLIGIBLE_GAIN + 1e-14 * abs(value)
    with progress.task("Fitting") as advance:
        for _ in range(_ROUNDS):
            before = value
            point, value, gradient = _climb(likelihood, (point, value, gradient), curvature, enough)
            advance(1)
            curvature = _information(likelihood, point)
            gain = gradient @ _step(curvature, gradient)
            if gain < 10 * enough or (gain < _ACCEPTABLE_GAIN and value - before < enough):
                return _polished(likelihood, Maximum(point, value, curvature), gradient)
    raise SolverError(
        "The likelihood did not reach a maximum. The records may be too few for the model: "
        "try fewer transitions, covariates or change times."
    )


def scout(likelihood: Likelihood, start: Floats, curvature: Floats) -> tuple[Floats, float]:
    """A point near the maximum above `start`, and its value, for a fraction of the work."""
    value, gradient = likelihood(start)
    if not np.isfinite(value):
        return start, -np.inf
    return _climb(likelihood, (start, value, gradient), curvature, _ROUGH_GAIN)[:2]


def _climb(likelihood: Likelihood, at: _Position, curvature: Floats, enough: float) -> _Position:
    """One round of quasi-Newton steps, until a step promises less than `enough`."""
    for _ in range(_STEPS_PER_ROUND):
        point, value, gradient = at
        step = _step(curvature, gradient)
        if gradient @ step < enough:
            break
        found = _search(likelihood, point, value, gradient, step)
        if found is None:
            break
        curvature, at = _updated(curvature, found[0] - point, gradient - found[2]), found
    return at


def _step(curvature: Floats, gradient: Floats) -> Floats:
    values, axes = np.linalg.eigh(curvature)
    lengths = (gradient @ axes) / np.maximum(np.abs(values), _LEAST_CURVATURE)
    return np.asarray(axes @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP))


def _search(
    likelihood: Likelihood, point: Floats, value: float, gradient: Floats, step: Floats
) -> _Position | None:
    """Shorten `step` until it delivers a fair share of the gain that it promises."""
    for _ in range(20):
        reached, slope = likelihood(point + step)
        if reached > value + 1e-4 * (gradient @ step):
            return point + step, reached, slope
        step = 0.35 * step
    return None


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    values, axes = np.linalg.eigh(curvature)
    curvature = np.asarray((axes * np.maximum(np.abs(values), _LEAST_CURVATURE)) @ axes.T)
    foreseen = curvature @ step
    expected, seen = step @ foreseen, step @ change
    if expected <= 0:
        return curvature
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        change = share * change + (1 - share) * foreseen
        seen = 0.2 * expected
    curvature += np.outer(change, change) / seen - np.outer(foreseen, foreseen) / expected
    return curvature


def _information(likelihood: Likelihood, point: Floats) -> Floats:
    nudges = _DIFFERENCE * np.eye(len(point))
    rows = np.array([likelihood(point - by)[1] - likelihood(point + by)[1] for by in nudges])
    return np.asarray((rows + rows.T) / (4 * _DIFFERENCE))


def _polished(likelihood: Likelihood, near: Maximum, gradient: Floats) -> Maximum:
    """One more Newton step, too small for the likelihood to show, doubles the correct digits."""
    point = near.point + near.spread @ (near.spread @ gradient)
    value = likelihood(point)[0]
    if value < near.value - 1e-12 * (1 + abs(near.value)):
        return near
    return Maximum(point, value, near.information)
