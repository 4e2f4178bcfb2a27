"""Dynamics in continuous time: p' = p Q(t), with Q constant or a function on each piece of time.

For variances, let C be an amount so far and u(j) = E[C; X = j]. Then u' = u Q + p R, where R has
the amounts per unit of time on its diagonal and rate × amount off it, and
E[C²]' = 2 u R 1 + Σ p(i) Q(i, j) amount(i, j)². So (p, u) follows one block triangular system.
The mean is first spread evenly over time and taken off, so that E[C²] is the variance itself.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from carepath import limits, progress
from carepath.errors import InputError
from carepath.models import propagation
from carepath.models.block_systems import decaying, triangular, with_amounts
from carepath.models.dynamics import (
    Amount,
    Change,
    Dynamics,
    Inflow,
    Moments,
    Moves,
    Tail,
    Visit,
    accrual_rates,
)
from carepath.models.forward_equations import quadrature, solver_steps
from carepath.models.labels import Floats, Matrix
from carepath.models.propagation import Blocks
from carepath.models.surges import Surges

Piece: TypeAlias = Matrix | Callable[[float], Matrix]
_System: TypeAlias = Callable[[Matrix, float], Matrix]

_TIMES_AT_ONCE = 25
_MOST_TOGETHER = 60
"""Amounts share one system while it has at most this many unknowns."""
_LOOKS = 25
"""The solver looks at a function in at least this many places, for surges that are not sharp."""
_JUST_AFTER_0 = 1e-100
"""A Weibull rate of shape below 1 is infinite at time 0, so functions are never called there."""


@dataclass(frozen=True, eq=False)
class Flow(Dynamics):
    """`pieces[k]` is in force from `breaks[k − 1]` to `breaks[k]`, and the last one for ever."""

    pieces: tuple[Piece, ...]
    breaks: tuple[float, ...] = ()
    surges: Surges | None = None
    """Those of the function that the pieces are made from."""
    _recent: dict[tuple[int, float], Floats] = field(default_factory=dict, init=False, repr=False)
    discrete = False

    @property
    def constant(self) -> Matrix | None:
        return None if self.breaks or callable(self.pieces[0]) else self.pieces[0]

    def listed(self, until: float = math.inf) -> tuple[Matrix, ...]:
        if callable(self.pieces[-1]):
            if until < math.inf:
                return (self.at(until), *(_typical(*span) for span in self.spans(0, until)))
            raise InputError(
                "The rates are a function of time, so which moves are possible may change. Set "
                "hold_after to the time after which they stay as they are."
            )
        spans = self.spans(0, max(self.breaks, default=0))
        return (*(_typical(*span) for span in spans), self.pieces[-1])

    def at(self, time: float) -> Matrix:
        piece = self.pieces[bisect_right(self.breaks, time)]
        return piece(max(time, _JUST_AFTER_0)) if callable(piece) else piece

    def changed(self, change: Change, until: float | None = None) -> Flow:
        pieces = tuple(
            partial(_composed, change, piece) if callable(piece) else change(piece)
            for piece in self.pieces
        )
        if until is None:
            return Flow(pieces, self.breaks, self.surges)
        breaks = sorted({*self.breaks, until} - {0.0})
        chosen = (
            (pieces if time < until else self.pieces)[bisect_right(self.breaks, time)]
            for time in [0.0, *breaks]
        )
        return Flow(tuple(chosen), tuple(breaks), self.surges)

    def tail(self, time: float) -> Tail:
        if callable(self.pieces[-1]):
            raise InputError(
                "The rates are a function of time, so their distant future is unknown. Give a "
                "horizon, or set hold_after to the time after which they stay as they are."
            )
        return Tail(max([time, *self.breaks]), (self.pieces[-1],))

    def spans(self, begin: float, end: float) -> Iterator[tuple[Piece, float, float]]:
        """Each piece that is in force between the two times, with its part of the interval."""
        inner = self.breaks[bisect_right(self.breaks, begin) : bisect_right(self.breaks, end)]
        for first, last in pairwise([begin, *inner, end]):
            if last > first:
                piece = self.pieces[bisect_right(self.breaks, first)]
                stops = self.surges.between(first, last) if self.surges and callable(piece) else []
                for times in pairwise([float(first), *stops, float(last)]):
                    yield piece, *times

    def sweep(
        self,
        shares: Floats,
        begin: float,
        end: float,
        decay: float = 0.0,
        visit: Visit | None = None,
        inflow: Inflow = None,
    ) -> Floats:
        size = len(shares)
        if inflow is not None:
            return self._with_inflow(shares, begin, end, decay, visit, inflow)
        for piece, first, last in self.spans(begin, end):
            plain = visit is None and not decay and not callable(piece)
            if plain and propagation.doubling_pays(piece, last - first):
                shares = shares @ self._exponential(first, last)
            else:
                system = partial(decaying, decay=decay)
                shares = _follow(shares, piece, first, last, system, ((size, decay),), visit)
        return shares

    def trace(self, shares: Floats, begin: float, times: Floats, inflow: Inflow = None) -> Floats:
        if self.constant is None or inflow is not None or not len(times):
            return super().trace(shares, begin, times, inflow)
        limits.ARRAY_CELLS.check(len(times) * len(shares), "Times by states")
        found = np.empty((len(times), len(shares)))
        with progress.task("Following the chain", len(times)) as advance:
            for rows in np.array_split(np.argsort(times), math.ceil(len(times) / _TIMES_AT_ONCE)):
                together = propagation.at_each(shares, self.constant, times[rows] - begin)
                found[rows] = (
                    super().trace(shares, begin, times[rows]) if together is None else together
                )
                shares, begin = found[rows[-1]], times[rows[-1]]
                advance(len(rows))
        return found

    def transitions(self, begin: float, end: float) -> Matrix:
        size = self.at(begin).shape[0]
        limits.ARRAY_CELLS.check(4 * size * size, "The transition matrix")
        product = np.eye(size)
        for piece, first, last in self.spans(begin, end):
            if callable(piece):
                product = np.array([self.sweep(row, first, last) for row in product])
            else:
                product = product @ self._exponential(first, last)
        return product

    def values(
        self, amount: Amount, begin: float, end: float, decay: float, last: Floats
    ) -> Floats:
        blocks = ((len(last), decay),)
        for piece, first, final in reversed(list(self.spans(begin, end))):
            if callable(piece):
                starts = np.eye(len(last))
                runs = [self._means(row, first, final, decay, [amount]) for row in starts]
                last = np.array([mean[0] + shares @ last for mean, shares in runs])
            else:
                system, rates = decaying(piece, first, decay), accrual_rates(piece, [amount])[0]
                back = partial(propagation.propagate, transposed=True)
                accrued = back(rates, system, final - first, blocks)[1]
                later = back(last, system, final - first, blocks)[0] if last.any() else 0
                last = accrued + later
        return last

    def moments(
        self, shares: Floats, begin: float, end: float, decay: float, amounts: Sequence[Amount]
    ) -> Moments:
        size, count, span = len(shares), len(amounts), end - begin
        mean = self._means(shares, begin, end, decay, amounts)[0]
        cross, carried = np.zeros((count, count)), np.zeros((count, size))
        if not span:
            return Moments(mean, cross, carried)
        duration = -math.expm1(-decay * span) / decay if decay else span
        centred = [
            Amount(amount.in_state - total / duration, amount.on_move)
            for amount, total in zip(amounts, mean, strict=True)
        ]
        # In these units u is about as large as p, as the ODE solver's tolerance assumes.
        units = np.abs(mean) + [np.abs(amount.in_state).max() * duration for amount in centred]
        units[units == 0] = 1
        together = max(1, _MOST_TOGETHER // size - 1)
        for lowest in range(0, count, together):
            group = slice(lowest, lowest + together)
            cross[group], carried[group] = self._products(
                shares, begin, end, decay, centred, group, units[group, None]
            )
        return Moments(mean, cross + cross.T, carried)

    def _products(
        self,
        shares: Floats,
        begin: float,
        end: float,
        decay: float,
        amounts: Sequence[Amount],
        group: slice,
        units: Floats,
    ) -> tuple[Floats, Floats]:
        """For a group of the amounts: their half of E[product] with each amount, and their u."""
        size, cross = len(shares), np.zeros((len(units), len(amounts)))
        in_state = np.array([amount.in_state for amount in amounts])

        def visit(spent: Floats, rates: Matrix) -> None:
            moves = Moves.of(rates)
            paid = moves.paid(amounts)
            cross[:] += units * spent[size:].reshape(-1, size) @ (moves.expected(paid) + in_state).T
            cross[:] += paid[group] * moves.flows(spent) @ paid.T / 2

        system = partial(with_amounts, amounts=amounts[group], units=units, decay=decay)
        blocks = ((size, 2 * decay), *[(size, decay)] * len(units))
        row = np.concatenate([shares, np.zeros(size * len(units))])
        for piece, first, last in self.spans(begin, end):
            row = _follow(row, piece, first, last, system, blocks, visit)
        return cross, row[size:].reshape(-1, size) * units

    def _means(
        self, shares: Floats, begin: float, end: float, decay: float, amounts: Sequence[Amount]
    ) -> tuple[Floats, Floats]:
        mean = np.zeros(len(amounts))

        def visit(spent: Floats, rates: Matrix) -> None:
            mean[:] += accrual_rates(rates, amounts) @ spent

        return mean, self.sweep(shares, begin, end, decay, visit)

    def _with_inflow(
        self,
        numbers: Floats,
        begin: float,
        end: float,
        decay: float,
        visit: Visit | None,
        inflow: Floats | Callable[[float], Floats],
    ) -> Floats:
        """Arrivals come from one more state, which holds 1 for ever."""

        def system(rates: Matrix, time: float) -> Matrix:
            arriving = inflow(time) if callable(inflow) else inflow
            return triangular([np.array([[-decay]]), arriving[None]], decaying(rates, time, decay))

        without_source = visit and (lambda spent, rates: visit(spent[1:], rates))
        both, blocks = np.append(1.0, numbers), ((1, decay), (len(numbers), decay))
        for piece, first, last in self.spans(begin, end):
            varying = partial(_fixed, piece) if callable(inflow) and not callable(piece) else piece
            both = _follow(both, varying, first, last, system, blocks, without_source)
        return both[1:]

    def _exponential(self, first: float, last: float) -> Floats:
        """Times are mostly evenly spaced, so the last few answers are kept."""
        which, span = bisect_right(self.breaks, first), last - first
        rates: Matrix = self.pieces[which]
        key, size = (which, span), rates.shape[0]
        found = self._recent.get(key)
        if found is None:
            found = propagation.doubled(rates, span, ((size, 0.0),), np.zeros(size))[0]
            if len(self._recent) * size * size > 1_000_000 or len(self._recent) > 20:
                self._recent.clear()
            self._recent[key] = found
        return found


def inside(piece: Callable[[float], Matrix], first: float, last: float, time: float) -> Matrix:
    """The function's value, taken just within the interval in case it jumps at an end."""
    return piece(_within(first, last, time))


def _typical(piece: Piece, first: float, last: float) -> Matrix:
    if not callable(piece):
        return piece
    times = first + (last - first) * (np.arange(_LOOKS) + 0.5) / _LOOKS
    return sum(inside(piece, first, last, time) for time in times) / len(times)


def _within(first: float, last: float, time: float) -> float:
    earliest = max(math.nextafter(first, last), last * _JUST_AFTER_0)
    return float(min(max(time, earliest), math.nextafter(last, first)))


def _follow(
    row: Floats,
    piece: Piece,
    first: float,
    last: float,
    system: _System,
    blocks: Blocks,
    visit: Visit | None,
) -> Floats:
    if not callable(piece):
        row, spent = propagation.propagate(row, system(piece, first), last - first, blocks)
        if visit is not None:
            visit(spent, piece)
        return row

    def system_at(time: float) -> Matrix:
        time = _within(first, last, time)
        return system(piece(time), time)

    if last - first < 1e-13 * last:
        return _follow(row, inside(piece, first, last, first), first, last, system, blocks, visit)
    begin = first or last * _JUST_AFTER_0
    for solver in solver_steps(row, system_at, begin, last, last / _LOOKS):
        if visit is not None:
            for time, spent in quadrature(solver):
                visit(spent, inside(piece, first, last, time))
    final: Floats = solver.y[: len(row)].copy()
    # Only the first block holds probabilities; rounding may leave them a hair below 0.
    final[: blocks[0][0]] = np.maximum(final[: blocks[0][0]], 0)
    return final


def _composed(change: Change, piece: Callable[[float], Matrix], time: float) -> Matrix:
    return change(piece(time))


def _fixed(rates: Matrix, _time: float) -> Matrix:
    return rates
