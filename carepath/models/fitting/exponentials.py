"""Transition probabilities P = exp(Qt) over many intervals, and their derivatives in Q.

Nothing here uses eigenvectors, so repeated and complex eigenvalues are no special case. Both
methods add only non-negative terms, so a tiny probability keeps its relative accuracy, as its
logarithm needs.

One Q for all intervals: with λ the fastest rate of leaving and U = I + Q/λ,
P(t) = Σ_k Poisson(k; λt) U^k. The powers are shared, which leaves one matrix product for all the
intervals, and the derivative runs the same sum backwards.

A Q for each interval, or a large λt: a Taylor series of the shifted matrix over a short time,
squared up to t. The derivative of a'Pb in Q is the transposed upper right block of
exp([[Q, ba'], [0, Q]] t) (Van Loan's identity).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from carepath.models.labels import Floats

Derivative = Callable[[Floats, Floats], Floats]
"""Takes rows a and b for each interval; gives the derivative of Σ a'Pb in each Q supplied."""

_MOST_JUMPS = 150.0
_SHORT = 0.25


def exponentials(rates: Floats, lengths: Floats) -> tuple[Floats, Derivative]:
    """P for each length, from `rates` [interval, from, to], or [1, from, to] if it is shared."""
    fastest = -np.diagonal(rates, axis1=1, axis2=2).min(axis=1)
    if len(rates) == 1 and 0 < fastest[0] * lengths.max() <= _MOST_JUMPS:
        return _by_shared_powers(rates[0], lengths, fastest[0])
    scaled, jumps = rates * lengths[:, None, None], fastest * lengths
    size = rates.shape[1]

    def derivative(before: Floats, after: Floats) -> Floats:
        blocks = np.zeros((len(lengths), 2 * size, 2 * size))
        blocks[:, :size, :size] = blocks[:, size:, size:] = scaled
        blocks[:, :size, size:] = after[:, :, None] * (before * lengths[:, None])[:, None, :]
        each = _by_squaring(blocks, jumps, size)[:, :size, size:].transpose(0, 2, 1)
        return each.sum(axis=0, keepdims=True) if len(rates) == 1 else each

    return _by_squaring(scaled, jumps, size), derivative


def _by_shared_powers(rates: Floats, lengths: Floats, fastest: float) -> tuple[Floats, Derivative]:
    size = len(rates)
    jumps = fastest * lengths
    most = float(jumps.max())
    # Beyond the Poisson tail, `size` terms more let the farthest state be reached accurately.
    terms = math.ceil(most + 9 * math.sqrt(most)) + 8 + size
    weights = np.empty((terms, len(lengths)))
    weights[0] = np.exp(-jumps)
    np.multiply.outer(1 / np.arange(1, terms), jumps, out=weights[1:])
    jump = np.eye(size) + rates / fastest
    powers = np.empty((terms, size, size))
    powers[0] = np.eye(size)
    for k in range(1, terms):
        weights[k] *= weights[k - 1]
        np.dot(powers[k - 1], jump, out=powers[k])

    def derivative(before: Floats, after: Floats) -> Floats:
        outer = np.einsum("si,sj->sij", before, after).reshape(len(lengths), -1)
        by_power = (weights @ outer).reshape(terms, size, size)
        for k in range(terms - 2, 0, -1):
            by_power[k] += np.dot(by_power[k + 1], jump.T)
        total = powers[:-1].reshape(-1, size).T @ by_power[1:].reshape(-1, size)
        return np.asarray(total[None] / fastest)

    return (weights.T @ powers.reshape(terms, -1)).reshape(-1, size, size), derivative


def _by_squaring(scaled: Floats, jumps: Floats, size: int) -> Floats:
    """exp of each matrix, where adding `jumps` to its diagonal leaves no negative entry."""
    halvings = np.ceil(np.log2(np.maximum(jumps / _SHORT, 1))).astype(int)
    shrink = 0.5**halvings
    identity = np.eye(scaled.shape[1])
    shifted = (scaled + jumps[:, None, None] * identity) * shrink[:, None, None]
    terms = 9 + size
    result = identity + shifted / terms
    for k in range(terms - 1, 0, -1):
        result = shifted @ result
        result *= 1 / k
        result += identity
    result *= np.exp(-jumps * shrink)[:, None, None]
    for done in range(halvings.max()):
        unfinished = halvings > done
        part = result[unfinished]
        result[unfinished] = part @ part
    return np.asarray(result)
