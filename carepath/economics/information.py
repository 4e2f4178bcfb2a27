"""The value of information, from one sample of draws.

EVPPI for parameters φ is E max_d g_d(φ) − max_d E g_d(φ), where g_d(φ) = E[B(d, θ) | φ]. Following
Strong, Oakley and Brennan's idea, g is estimated by regressing incremental net benefit on φ. The
candidates run from a constant through linear terms and additive cubic splines to their products,
and the Bayesian information criterion picks one. It leaves a parameter that does not matter at
zero, where a fixed flexible basis would fit noise and credit it with value.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
import scipy

from carepath.economics.checks import Floats

Basis = Callable[[Floats], Floats]

_ROWS_AT_ONCE = 20_000
_ROWS_FOR_CHOOSING = 50_000
_MOST_TERMS = 400
_DRAWS_FOR_EACH_TERM = 10


def value_of_choosing(benefit: Floats, expected: Floats | None = None) -> tuple[float, float]:
    """The gain from choosing anew in each draw by `expected` benefit, and its standard error.

    To first order the estimate is the mean of the real gains of those choices, so their spread
    gives its error, the error of the regression included.
    """
    expected = benefit if expected is None else expected
    rows = np.arange(len(benefit))
    now, informed = benefit.mean(axis=0).argmax(), expected.argmax(axis=1)
    value = (expected[rows, informed] - expected[:, now]).mean()
    gains = benefit[rows, informed] - benefit[:, now]
    return float(value), float(gains.std(ddof=1) / np.sqrt(len(gains)))


def conditional_means(known: Floats, benefit: Floats) -> Floats:
    """The net benefit over the first strategy's that is expected, given the `known` columns."""
    gains = benefit - benefit[:, :1]
    means = gains.mean(axis=0)
    known = known[:, np.ptp(known, axis=0) > 0]
    uncertain = gains.std(axis=0) > 1e-12 * np.abs(benefit).max()
    expected = np.tile(means, (len(gains), 1))
    if not known.shape[1] or not uncertain.any():
        return expected
    # By the range first, since the squares of very small or large values cannot be held.
    known = (known - known.mean(axis=0)) / np.ptp(known, axis=0)
    known /= known.std(axis=0)
    targets = (gains - means)[:, uncertain]
    # An even spread of rows, in case the draws were given in some sorted order.
    sample = slice(None, None, -(-len(known) // _ROWS_FOR_CHOOSING))

    def score(basis: Basis) -> float:
        fitted, terms = _regress(basis, known[sample], targets[sample])
        unexplained = (targets[sample] - fitted).var(axis=0) / targets.var(axis=0)
        misfit = len(fitted) * np.log(np.maximum(unexplained, 1e-14)).mean()
        return float(misfit + terms * np.log(len(fitted)))

    most = max(min(_MOST_TERMS, len(known) // _DRAWS_FOR_EACH_TERM), known.shape[1] + 1)
    affordable = (basis for basis in _candidates(known) if basis(known[:1]).shape[1] <= most)
    expected[:, uncertain] += _regress(min(affordable, key=score), known, targets)[0]
    return expected


def _regress(basis: Basis, known: Floats, targets: Floats) -> tuple[Floats, int]:
    """Least squares in slices of rows, so that memory does not grow with draws times terms."""
    pieces = [slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(known), _ROWS_AT_ONCE)]
    terms = basis(known[:1]).shape[1]
    gram, moments = np.zeros((terms, terms)), np.zeros((terms, targets.shape[1]))
    for piece in pieces:
        design = basis(known[piece])
        gram += design.T @ design
        moments += design.T @ targets[piece]
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))[:, None]
    weights, _, rank, _ = np.linalg.lstsq(gram / scale / scale.T, moments / scale, rcond=1e-11)
    return np.vstack([basis(known[piece]) @ (weights / scale) for piece in pieces]), int(rank)


def _candidates(known: Floats) -> Iterator[Basis]:
    count = known.shape[1]

    def splines(knots: int, degree: int = 3) -> list[Basis]:
        return [_spline(known[:, at], at, knots, degree) for at in range(count)]

    def pairs(rows: Floats) -> Floats:
        return np.column_stack([a * b for a, b in combinations(rows.T, 2)])

    def constant(rows: Floats) -> Floats:
        return np.ones((len(rows), 1))

    yield constant
    yield _side_by_side([constant, np.asarray])
    for knots, degree in ((0, 2), (0, 3), (3, 3), (8, 3)):
        each = splines(knots, degree)
        yield _side_by_side(each)
        if count > 1 and count * (count - 1) // 2 <= _MOST_TERMS:
            yield _side_by_side([*each, pairs])
    for knots, degree in ((0, 1), (0, 2), (1, 3), (4, 3)):
        if count > 1 and (knots + degree + 1) ** count <= _MOST_TERMS:
            yield _product(splines(knots, degree))


def _spline(column: Floats, at: int, knots: int, degree: int) -> Basis:
    breaks = np.unique(np.quantile(column, np.linspace(0, 1, knots + 2)))
    padded = np.pad(breaks, degree, mode="edge")
    pieces = scipy.interpolate.BSpline(padded, np.eye(len(padded) - degree - 1), degree)
    return lambda rows: pieces(rows[:, at])


def _side_by_side(parts: list[Basis]) -> Basis:
    return lambda rows: np.hstack([part(rows) for part in parts])


def _product(parts: list[Basis]) -> Basis:
    def times(left: Floats, right: Floats) -> Floats:
        return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)

    return lambda rows: functools.reduce(times, (part(rows) for part in parts))
