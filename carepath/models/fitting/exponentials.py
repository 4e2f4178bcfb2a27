"""Carry row vectors a over many intervals, a → a exp(Qt), and derivatives back again.

Nothing here uses eigenvectors, so repeated and complex eigenvalues are no special case. Only
non-negative terms are added, so a tiny probability keeps its relative accuracy, as its logarithm
needs.

With λ the fastest rate of leaving and U = I + Q/λ, exp(Qt) = Σ_k Poisson(k; λt) U^k. Intervals that
share one Q share the powers of U, which leaves one matrix product for them all. Otherwise each
vector is stepped through its own U. The derivative runs the same sum backwards.

Where λt is large, the series is summed over a short time and squared up to t. The derivative of
a'Pb in Q is then the transposed upper right block of exp([[Q, ba'], [0, Q]] t), by Van Loan's
identity.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from carepath.models.labels import Floats

Backward = Callable[[Floats], tuple[Floats, Floats]]
"""Takes a row b for each interval. Gives the derivative of Σ a'Pb in each Q, and the rows Pb."""

_MOST_JUMPS = 150.0
_SHORT = 0.25


def carry(before: Floats, rates: Floats, lengths: Floats) -> tuple[Floats, Backward]:
    """The rows a'P, from `rates` [interval, from, to], or [1, from, to] if they are shared."""
    fastest = np.maximum(-np.diagonal(rates, axis1=1, axis2=2).min(axis=1), 1e-300)
    jumps = fastest * lengths
    if jumps.max() > _MOST_JUMPS:
        return _by_squaring(before, rates, lengths, jumps)
    steps = np.eye(rates.shape[1]) + rates / fastest[:, None, None]
    weights = _poisson_weights(jumps, rates.shape[1])
    method = _by_shared_powers if len(rates) == 1 else _by_own_steps
    return method(before, steps, weights, fastest[:, None, None])


def _poisson_weights(jumps: Floats, size: int) -> Floats:
    most = float(jumps.max())
    # Beyond the Poisson tail, `size` terms more let the farthest state be reached accurately.
    terms = math.ceil(most + 9 * math.sqrt(most)) + 8 + size
    weights = np.empty((terms, len(jumps)))
    weights[0] = np.exp(-jumps)
    np.multiply.outer(1 / np.arange(1, terms), jumps, out=weights[1:])
    for k in range(1, terms):
        weights[k] *= weights[k - 1]
    return weights


def _by_shared_powers(
    before: Floats, steps: Floats, weights: Floats, fastest: Floats
) -> tuple[Floats, Backward]:
    step, terms, size = steps[0], len(weights), before.shape[1]
    powers = np.empty((terms, size, size))
    powers[0] = np.eye(size)
    for k in range(1, terms):
        np.dot(powers[k - 1], step, out=powers[k])
    matrices = (weights.T @ powers.reshape(terms, -1)).reshape(-1, size, size)

    def backward(after: Floats) -> tuple[Floats, Floats]:
        outer = np.einsum("si,sj->sij", before, after).reshape(len(before), -1)
        by_power = (weights @ outer).reshape(terms, size, size)
        for k in range(terms - 2, 0, -1):
            by_power[k] += np.dot(by_power[k + 1], step.T)
        total = powers[:-1].reshape(-1, size).T @ by_power[1:].reshape(-1, size)
        return total / fastest, np.einsum("sij,sj->si", matrices, after)

    return np.einsum("si,sij->sj", before, matrices), backward


def _by_own_steps(
    before: Floats, steps: Floats, weights: Floats, fastest: Floats
) -> tuple[Floats, Backward]:
    # With intervals on the last axis, each product is a few long loops and not many short ones.
    steps = np.ascontiguousarray(steps.transpose(1, 2, 0))
    ahead = np.empty((len(weights), *before.T.shape))
    ahead[0] = before.T
    for k in range(1, len(weights)):
        np.einsum("is,ijs->js", ahead[k - 1], steps, out=ahead[k])

    def backward(after: Floats) -> tuple[Floats, Floats]:
        behind = weights[:, None, :] * np.ascontiguousarray(after.T)
        for k in range(len(weights) - 2, -1, -1):
            behind[k] += np.einsum("ijs,js->is", steps, behind[k + 1])
        total = np.einsum("kis,kjs->ijs", ahead[:-1], behind[1:])
        return total.transpose(2, 0, 1) / fastest, behind[0].T

    return np.einsum("ks,kjs->js", weights, ahead).T, backward


def _by_squaring(
    before: Floats, rates: Floats, lengths: Floats, jumps: Floats
) -> tuple[Floats, Backward]:
    scaled, size = rates * lengths[:, None, None], before.shape[1]
    matrices = _squared_up(scaled, jumps, size)

    def backward(after: Floats) -> tuple[Floats, Floats]:
        blocks = np.zeros((len(lengths), 2 * size, 2 * size))
        blocks[:, :size, :size] = blocks[:, size:, size:] = scaled
        blocks[:, :size, size:] = np.einsum("si,sj->sij", after, before * lengths[:, None])
        each = _squared_up(blocks, jumps, size)[:, :size, size:].transpose(0, 2, 1)
        total = each.sum(axis=0, keepdims=True) if len(rates) == 1 else each
        return total, np.einsum("sij,sj->si", matrices, after)

    return np.einsum("si,sij->sj", before, matrices), backward


def _squared_up(scaled: Floats, jumps: Floats, size: int) -> Floats:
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
