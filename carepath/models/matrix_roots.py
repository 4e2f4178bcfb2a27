"""The valid matrix whose power or exponential comes nearest to a matrix of probabilities.

The principal root and logarithm are exact, but often have negative or complex cells. Then the sum
of squared differences from the given matrix is minimised over valid matrices, from several starts
because it is not convex. A move stays impossible if the given chain can never make it in any
number of steps, so absorbing states stay absorbing and progressive models stay progressive.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from carepath import progress
from carepath.models.labels import Floats, Mask

EXACT = 1e-10
"""The largest difference that still counts as rounding."""
_FEW_STATES = 25


@dataclass(frozen=True, eq=False)
class Nearest:
    """A valid matrix, and the largest difference between what it implies and what was given."""

    matrix: Floats
    error: float


def nearest_root(matrix: Floats, parts: int) -> Nearest:
    """Probabilities X for which X^parts is nearest to `matrix`."""
    size = len(matrix)
    allowed = _possible_moves(matrix)

    def valid(weights: Floats) -> Floats:
        kept = np.where(allowed, np.maximum(weights, 0), 0.0)
        kept += np.diag(kept.sum(axis=1) == 0)
        return np.asarray(kept / kept.sum(axis=1, keepdims=True))

    def misfit(weights: Floats) -> tuple[float, Floats]:
        root = valid(weights)
        gap = np.linalg.matrix_power(root, parts) - matrix
        doubled = np.block([[root.T, gap], [np.zeros_like(gap), root.T]])
        slope = np.linalg.matrix_power(doubled, parts)[:size, size:]
        slope = slope - (slope * root).sum(axis=1, keepdims=True)
        return float((gap**2).sum() / 2), slope / np.maximum(weights.sum(axis=1), 1e-12)[:, None]

    def judge(weights: Floats) -> tuple[Floats, Floats]:
        return valid(weights), np.linalg.matrix_power(valid(weights), parts) - matrix

    starts = _principal(lambda: scipy.linalg.fractional_matrix_power(matrix, 1 / parts))
    starts += [np.eye(size) + (matrix - np.eye(size)) / parts]
    if size <= _FEW_STATES:
        starts += [matrix, matrix.T, *np.random.default_rng(0).random((2, size, size)) ** 4]
    # Multiplied by `parts`, the moves are of the same size as those given, however short the step.
    return _search([parts * valid(start) for start in starts], allowed, misfit, judge)


def nearest_rates(matrix: Floats) -> Nearest:
    """Rates Q for which exp(Q) is nearest to `matrix`."""
    allowed = _possible_moves(matrix) & ~np.eye(len(matrix), dtype=bool)

    def moves(rates: Floats) -> Floats:
        return np.where(allowed, np.maximum(rates, 0), 0.0)

    def valid(rates: Floats) -> Floats:
        return np.asarray(moves(rates) - np.diag(moves(rates).sum(axis=1)))

    def misfit(rates: Floats) -> tuple[float, Floats]:
        gap = judge(rates)[1]
        slope = scipy.linalg.expm_frechet(valid(rates).T, gap, compute_expm=False)
        return float((gap**2).sum() / 2), slope - slope.diagonal()[:, None]

    def judge(rates: Floats) -> tuple[Floats, Floats]:
        return valid(rates), scipy.linalg.expm(valid(rates)) - matrix

    starts = [*_principal(lambda: scipy.linalg.logm(matrix)), matrix]
    return _search([moves(start) for start in starts], allowed, misfit, judge)


def principal_power(matrix: Floats, power: float) -> Floats | None:
    """The principal power, if it is a valid matrix of probabilities."""
    for found in _principal(lambda: scipy.linalg.fractional_matrix_power(matrix, power), real=True):
        if found.min() > -1e-14 and np.abs(found.sum(axis=1) - 1).max() < EXACT:
            return np.where(_possible_moves(matrix), np.maximum(found, 0), 0.0)
    return None


def _possible_moves(matrix: Floats) -> Mask:
    return np.asarray(np.isfinite(scipy.sparse.csgraph.shortest_path(matrix > 0, unweighted=True)))


def _principal(compute: Callable[[], Floats], *, real: bool = False) -> list[Floats]:
    """The real part of a matrix function, unless a singular matrix leaves it undefined."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            found = compute()
        except (np.linalg.LinAlgError, ValueError):
            return []
    usable = np.abs(found).max() < 1e6 and not (real and np.abs(found.imag).max() > 1e-14)
    return [np.array(found.real)] if usable else []


def _search(
    starts: list[Floats],
    allowed: Mask,
    misfit: Callable[[Floats], tuple[float, Floats]],
    judge: Callable[[Floats], tuple[Floats, Floats]],
) -> Nearest:
    def filled(cells: Floats) -> Floats:
        whole = np.zeros(allowed.shape)
        whole[allowed] = cells
        return whole

    best, gap = judge(starts[0])
    scale = float((gap**2).sum())

    def objective(cells: Floats) -> tuple[float, Floats]:
        value, slope = misfit(filled(cells))
        return value / scale, slope[allowed] / scale

    with progress.task("Finding the nearest valid matrix", len(starts)) as advance:
        for start in starts:
            if np.abs(gap).max() <= EXACT:
                break
            found = scipy.optimize.minimize(
                objective,
                start[allowed],
                jac=True,
                method="L-BFGS-B",
                bounds=scipy.optimize.Bounds(0, np.inf),
                options={"ftol": 1e-18, "gtol": 1e-14, "maxiter": 400},
            )
            candidate, missed = judge(filled(found.x))
            # A later start must win clearly, for the earlier ones are the more natural.
            if (missed**2).sum() < (gap**2).sum() * (1 if start is starts[0] else 0.999):
                best, gap = candidate, missed
            advance(1)
    return Nearest(best, float(np.abs(gap).max()))
