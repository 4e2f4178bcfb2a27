"""Solves y' = y A, and integrates y, where A is built from a matrix of rates.

A is block triangular. Each diagonal block is a matrix of rates less a constant decay, so the rows
of its exponential have a known sum. With Λ the fastest rate, B = I + A/Λ has no negative entry in
those blocks, and exp(At) = Σ Poisson(k; Λt) Bᵏ: uniformisation. It needs no eigenvectors, and
keeps impossible moves at exactly 0. A small system takes that sum over a short time and then
doubles the time, restoring the known row sums as it goes. That is why scipy's `expm` is not used:
its row sums drift by about 1e-16 Λt, which matters where fast and slow rates meet.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from carepath import progress
from carepath.errors import InputError
from carepath.models.forward_equations import fastest_rate, quadrature, solver_steps
from carepath.models.labels import Floats, Matrix
from carepath.models.matrices import dense

Blocks: TypeAlias = tuple[tuple[int, float], ...]
"""The size and the decay of each diagonal block."""

_LARGEST_DENSE = 3_000
_MOST_TERMS = 200_000


def propagate(
    row: Floats, system: Matrix, span: float, blocks: Blocks, *, transposed: bool = False
) -> tuple[Floats, Floats]:
    """row @ exp(A span), and its integral from 0 to `span`. `transposed` takes a column instead."""
    if doubling_pays(system, span):
        power, integral = doubled(system, span, blocks, row, transposed=transposed)
        return (power @ row if transposed else row @ power), integral
    system = system.T if transposed else system
    if fastest_rate(system) * span <= _MOST_TERMS:
        return _uniformised(row, system, span)
    integral = np.zeros_like(row)
    for solver in solver_steps(row, lambda _time: system, 0.0, span):
        integral += sum(part for _, part in quadrature(solver))
    return solver.y[: len(row)], integral


def at_each(row: Floats, rates: Matrix, spans: Floats) -> Floats | None:
    """row @ exp(Q span) for several rising spans from one series; None if that would not pay."""
    fastest = fastest_rate(rates)
    if not 0 < fastest * spans[-1] < 1_000 or doubling_pays(rates, spans[-1] / len(spans)):
        return None
    chances = [_poisson(fastest * span)[0] for span in spans]
    terms = len(chances[-1])
    weights = np.array([np.pad(exactly, (0, terms - len(exactly))) for exactly in chances])
    powers, found = _powers(row, rates, fastest), np.zeros((len(spans), len(row)))
    for batch in np.array_split(weights, math.ceil(terms / 16), axis=1):
        found += batch @ np.fromiter(powers, np.dtype((float, row.shape)), batch.shape[1])
    return found


def doubling_pays(system: Matrix, span: float) -> bool:
    """Whether dense doubling is the quickest way, by a rough count of nanoseconds."""
    size, jumps = system.shape[0], fastest_rate(system) * span
    if not jumps < 1e300:
        raise InputError("The rates times the horizon overflow. Use a longer unit of time.")
    products = 16 + math.log2(1 + jumps)
    terms = 20 + jumps + 8 * math.sqrt(jumps)
    cheaper = products * (size**3 / 10 + 5_000) < terms * (system.size + 15_000)
    return bool(cheaper and size <= _LARGEST_DENSE)


def doubled(
    system: Matrix, span: float, blocks: Blocks, row: Floats, *, transposed: bool = False
) -> tuple[Floats, Floats]:
    """exp(A span), and the integral of row @ exp(A s)."""
    system = dense(system)
    identity = np.eye(len(system))
    fastest = fastest_rate(system) or 1 / span
    doublings = max(0, math.ceil(math.log2(2 * fastest * span + 1e-300)))
    span = math.ldexp(span, -doublings)
    jump = identity + system / fastest
    exactly, more = _poisson(fastest * span)
    power, integral = exactly[-1] * identity, np.zeros_like(row)
    for term in range(len(exactly) - 2, -1, -1):
        power = power @ jump + exactly[term] * identity
        integral = (jump @ integral if transposed else integral @ jump) + more[term] / fastest * row
    for _ in range(doublings):
        integral = integral + (power @ integral if transposed else integral @ power)
        power, span = power @ power, 2 * span
        first = 0
        for size, decay in blocks:
            block = power[first : first + size, first : first + size]
            block *= math.exp(-decay * span) / np.maximum(block.sum(axis=1), 1e-300)[:, None]
            first += size
    return power, integral


def _powers(row: Floats, system: Matrix, fastest: float) -> Iterator[Floats]:
    """row @ Bᵏ for k = 0, 1, ..., without a copy of a large system."""
    transpose = system.T
    while True:
        yield row
        row = row + transpose @ row / fastest


def _uniformised(row: Floats, system: Matrix, span: float) -> tuple[Floats, Floats]:
    fastest = fastest_rate(system) or 1 / span
    powers = _powers(row, system, fastest)
    exactly, more = _poisson(fastest * span)
    final, integral = np.zeros_like(row), np.zeros_like(row)
    with progress.task("Following the chain", len(exactly)) as advance:
        for chance, chance_of_more, power in zip(exactly, more, powers, strict=False):
            final += chance * power
            integral += chance_of_more / fastest * power
            advance(1)
    return final, integral


def _poisson(mean: float) -> tuple[Floats, Floats]:
    """P(N = k) and P(N > k), until they are below 1e-20. Ratios from the mode cannot overflow."""
    mode, last = int(mean), int(mean + 10 * math.sqrt(mean) + 12)
    below = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, last + 1))
    exactly = np.concatenate([below, [1.0], above])
    exactly /= exactly.sum()
    return exactly, np.append(np.cumsum(exactly[:0:-1])[::-1], 0.0)
