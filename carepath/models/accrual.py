"""Expected times, counts and amounts over a window or a lifetime, on plain arrays.

A lifetime is a finite stretch followed by the chain's tail, which is one constant chain once its
seasons are unrolled. There, with N the fundamental matrix of the discounted chain and r what
accrues per unit of time, the values are v = N r. Each move is a surprise of its amount plus the
change in value, surprises are uncorrelated, and the variance is the sum of their expected squares.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath.errors import InputError, listing
from carepath.models.dynamics import Amount, Dynamics, Moves, Tail, Visit, accrual_rates
from carepath.models.fundamental import Fundamental
from carepath.models.labels import Floats, Ints, Mask, Matrix
from carepath.models.structure import communicating_classes, reachable
from carepath.models.times import Window


def expose(dynamics: Dynamics, start: Floats, window: Window, visit: Visit) -> None:
    """Tell `visit` the expected time in each state under each matrix. It may be infinite."""
    shares = dynamics.sweep(start, window.origin, window.begin, window.decay)
    if window.end < math.inf:
        dynamics.sweep(shares, window.begin, window.end, window.decay, visit)
        return
    tail = dynamics.tail(window.begin)
    shares = tail.entered(dynamics.sweep(shares, window.begin, tail.time, window.decay, visit))
    spent = _Future(dynamics, tail, shares > 0, window.decay).time_in_states(shares)
    for part, matrix in zip(np.split(spent, len(tail.cycle)), tail.cycle, strict=True):
        visit(part, matrix)


class Tally:
    """A `Visit` that adds up the time in each state, and the number of each move."""

    def __init__(self, dynamics: Dynamics) -> None:
        first = dynamics.at(0)
        self.time: Floats = np.zeros(first.shape[0])
        self.counts: Matrix = (sp.csr_array if sp.issparse(first) else np.zeros)(first.shape)

    def __call__(self, spent: Floats, matrix: Matrix) -> None:
        spent, moves = np.maximum(spent, 0), Moves.of(matrix)
        self.time += spent
        self.counts += moves.as_matrix(moves.flows(spent), sparse=sp.issparse(self.counts))


def time_and_moves(dynamics: Dynamics, start: Floats, window: Window) -> tuple[Floats, Matrix]:
    """The expected time in each state, and the expected number of each move, from by to."""
    tally = Tally(dynamics)
    expose(dynamics, start, window, tally)
    return tally.time, tally.counts


def moments(
    dynamics: Dynamics, start: Floats, window: Window, amounts: Sequence[Amount], states: pd.Index
) -> tuple[Floats, Floats]:
    """The means of the amounts and their covariance matrix."""
    shares = dynamics.sweep(start, window.origin, window.begin)
    tail = dynamics.tail(window.begin) if window.end == math.inf else None
    end = window.end if tail is None else tail.time
    early = dynamics.moments(shares, window.begin, end, window.decay, amounts)
    mean, covariance = early.mean, early.covariance
    if tail is not None:
        shares = tail.entered(dynamics.sweep(shares, window.begin, end))
        future = _Future(dynamics, tail, shares > 0, window.decay)
        values = future.values(amounts, states)
        later = values @ shares
        centred = values - later[:, None]
        spread = (centred * shares) @ centred.T + future.surprises(shares, amounts, values)
        cross = early.carried @ centred[:, : len(start)].T
        weight = math.exp(-window.decay * (end - window.begin))
        mean = mean + weight * later
        covariance = covariance + cross + cross.T + weight**2 * spread
    weight = math.exp(-window.decay * (window.begin - window.origin))
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
    return weight * mean, weight**2 * (covariance + covariance.T) / 2


def values(dynamics: Dynamics, window: Window, amount: Amount, states: pd.Index) -> Floats:
    """The expected amount from each state at the beginning of the window."""
    end, last = window.end, np.zeros(len(states))
    if end == math.inf:
        tail = dynamics.tail(window.begin)
        possible = tail.entered(dynamics.sweep(last + 1 / len(last), window.begin, tail.time)) > 0
        future = _Future(dynamics, tail, possible, window.decay)
        end, last = tail.time, future.values([amount], states)[0, : len(states)]
    return dynamics.values(amount, window.begin, end, window.decay, last)


def martingale_covariance(
    dynamics: Dynamics, start: Floats, window: Window, amounts: Sequence[Amount], states: pd.Index
) -> Floats:
    """The covariances of counts less their compensators."""
    covariance = np.zeros((len(amounts), len(amounts)))

    def visit(spent: Floats, matrix: Matrix) -> None:
        moves = Moves.of(matrix)
        paid = moves.paid(amounts)
        if dynamics.discrete:
            paid -= moves.expected(paid)[:, moves.sources]
        varies = (np.abs(paid) > 1e-15).any(axis=0) | np.isfinite(spent)[moves.sources]
        flows = moves.flows(spent)[varies]
        refuse_endless(states, moves.sources[varies][np.isinf(flows)])
        covariance[:] += (paid[:, varies] * flows) @ paid[:, varies].T

    expose(dynamics, start, window, visit)
    return covariance


class _Future:
    """The unrolled tail of a chain, as far as it can be reached from `possible`."""

    def __init__(self, dynamics: Dynamics, tail: Tail, possible: Mask, decay: float) -> None:
        self._matrix, self._phases = tail.unrolled(), len(tail.cycle)
        self._discrete, self._decay = dynamics.discrete, decay
        reached = reachable(self._matrix, possible)
        self._endless = np.zeros_like(reached)
        if not decay:
            self._endless = reached & communicating_classes(self._matrix).recurrent
        self._inside = reached & ~self._endless
        self._fundamental = self._discounted(decay)

    def time_in_states(self, shares: Floats) -> Floats:
        spent = np.where(self._endless, np.inf, 0.0)
        spent[self._inside] = self._fundamental.visits(shares[self._inside])
        return spent

    def values(self, amounts: Sequence[Amount], states: pd.Index) -> Floats:
        amounts = self._repeated(amounts)
        moves = Moves.of(self._matrix)
        in_state, paid = np.array([amount.in_state for amount in amounts]), moves.paid(amounts)
        paying: Mask = np.asarray(in_state.any(axis=0))
        paying[moves.sources[paid.any(axis=0)]] = True
        refuse_endless(states, np.flatnonzero(paying & self._endless) % len(states))
        rates = accrual_rates(self._matrix, amounts)
        found = np.zeros_like(rates)
        found[:, self._inside] = self._fundamental.totals(rates[:, self._inside].T).T
        return found

    def surprises(self, shares: Floats, amounts: Sequence[Amount], values: Floats) -> Floats:
        moves = Moves.of(self._matrix)
        paid = moves.paid(self._repeated(amounts))
        change = values[:, moves.targets] - values[:, moves.sources]
        if self._discrete:
            paid += math.exp(-self._decay) * change
            paid -= moves.expected(paid)[:, moves.sources]
        else:
            paid += change
        squared = self._discounted(2 * self._decay) if self._decay else self._fundamental
        spent = np.zeros(len(shares))
        spent[self._inside] = squared.visits(shares[self._inside])
        return (paid * moves.flows(spent)) @ paid.T

    def _discounted(self, decay: float) -> Fundamental:
        if self._discrete:
            kept = self._matrix * math.exp(-decay)
            return Fundamental.within(kept, self._inside, -math.expm1(-decay))
        return Fundamental.within(self._matrix, self._inside, decay)

    def _repeated(self, amounts: Sequence[Amount]) -> list[Amount]:
        return [
            Amount(
                np.tile(amount.in_state, self._phases),
                partial(_in_any_phase, amount) if amount.on_move else None,
            )
            for amount in amounts
        ]


def _in_any_phase(amount: Amount, sources: Ints, targets: Ints) -> Floats:
    assert amount.on_move is not None
    size = len(amount.in_state)
    return amount.on_move(sources % size, targets % size)


def refuse_endless(states: pd.Index, paying: Ints) -> None:
    if len(paying):
        where = listing(states[np.unique(paying)])
        raise InputError(
            f"The lifetime total has no end: it goes on growing in {where}, where patients stay "
            "or return for ever. Give a horizon, or discount a cost."
        )
