"""Newton's method on the dual of the goal-seeking program.

Write the equations as A z = 0. Given their multipliers λ, each unknown has a closed form: take
the wish y = present + Aᵀλ / 2w, shrink it towards the present value by c / 2w, and clip it to its
bounds. Any such z is optimal for the equations as it meets them, so only A z(λ) = 0 is left to
solve. That system is piecewise linear in 2n unknowns, however many flows there are, and its
Jacobian is a graph Laplacian bordered by a diagonal. Newton's steps do not depend on the units.

An unknown of weight zero has no closed form. It gets a slight pull towards its last value, and
the solve is repeated until it stays there (the proximal point method), which leaves no bias.
A side row is an equation with one more such unknown, bounded above by the row's limit.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from carepath import progress
from carepath.models.labels import Floats
from carepath.optimize.jacobian import Jacobian
from carepath.optimize.program import Optimum, Program

_MOST_STEPS = 300
_SOLVED = 1e-13  # An equation's residual, over the size of its terms.
_NEARLY_SOLVED = 1e-10  # Accepted where rounding stops further progress.
_DUST = 1e-12  # A flow this small beside the others at both its ends is a rounded zero.
_SLIGHT = 1e4  # How much less an unknown of weight zero resists change than its neighbours.


def solve_by_newton(program: Program, guess: Optimum | None = None) -> Optimum | None:
    """The optimum, exact to rounding, or None if the steps fail, as when limits conflict."""
    dual = _Dual(program, guess)
    least, stalled = np.inf, 0
    with progress.task("Seeking the least change in flows") as advance:
        for _ in range(_MOST_STEPS):
            error = float(np.max(np.abs(dual.point.residual) / dual.term_sizes()))
            stalled = stalled + 1 if _NEARLY_SOLVED >= error >= least / 2 else 0
            least = min(least, error)
            if error <= _SOLVED or stalled >= 2:
                if not dual.recentre():
                    return dual.optimum()
                least, stalled = np.inf, 0
            elif (not dual.step() and error > _NEARLY_SOLVED) or dual.is_unbounded():
                return None
            advance(1)
    return None


class _Point(NamedTuple):
    """The wish, the unknowns that it gives, and what they leave of each equation.

    The wish is updated by increments and not recomputed from the multipliers: a flow that must
    fall from 0.1 to 1e-12 then keeps its relative precision. For the same reason, where change
    has a cost, the wish is kept in two rows: shrunk from above, and shrunk from below.
    """

    wish: Floats
    cells: Floats
    residual: Floats


class _Dual:
    """The state of the iteration."""

    def __init__(self, program: Program, guess: Optimum | None) -> None:
        self.program, self.network = program, program.network
        self.count, self.size = self.network.count, self.network.size
        sides = len(program.side_limits)
        self.moving = program.target[self.network.source]
        self.present = self._with_sides(program.present)
        self.lower = np.concatenate([program.lower, np.full(sides, -np.inf)])
        self.upper = np.concatenate([program.upper, program.side_limits])
        self.weights = np.concatenate([program.weights, np.zeros(sides)])
        self.costs = np.concatenate([program.change_costs, np.zeros(sides)])
        self.has_costs = bool(self.costs.any())
        self.weightless = np.flatnonzero((self.weights == 0) & (self.lower < self.upper))
        self.give = self._give()
        self.centre = self.present.copy()
        self.multipliers = np.zeros(2 * self.size + sides)
        if guess is not None:
            self.centre[self.weightless] = self._with_sides(guess.cells)[self.weightless]
            self.multipliers += guess.multipliers
        self.point = self._at(self._wish(self.pull(self.multipliers)))
        reach = np.maximum(np.minimum(program.upper, 1) - program.present, program.present)
        self.worst_objective = program.objective(program.present + reach)
        outflow = program.present[self.count :]
        self.usual_outflow = np.where(outflow > 0, outflow, program.pace)

    def _with_sides(self, cells: Floats) -> Floats:
        return np.concatenate([cells, self.program.side_rows @ cells[: self.count]])

    def _give(self) -> Floats:
        """How far each unknown moves for a unit of pull: 1 / 2w, or much more where w is zero."""
        give = np.divide(0.5, self.weights, out=np.zeros_like(self.weights), where=self.weights > 0)
        if len(self.weightless):
            count = self.count
            by_cost = self.program.pace / self.costs.max() if self.has_costs else 1.0
            flows = np.where(give[:count] > 0, give[:count], _SLIGHT * (give.max() or by_cost))
            totals = np.concatenate(
                [self.network.leaving(flows), self.program.side_rows**2 @ flows]
            )
            slight = np.concatenate([flows, _SLIGHT * np.where(totals > 0, totals, 1.0)])
            give[self.weightless] = slight[self.weightless]
        give[self.lower == self.upper] = 0.0
        return np.asarray(give)

    def _wish(self, pull: Floats) -> Floats:
        pulls = np.array([pull - self.costs, pull + self.costs]) if self.has_costs else pull[None]
        return np.asarray(self.centre + self.give * pulls)

    def _respond(self, wish: Floats) -> Floats:
        """The unknowns that minimise the Lagrangian."""
        cells = np.maximum(np.clip(self.present, *wish) if self.has_costs else wish[0], self.lower)
        return np.asarray(np.minimum(cells, self.upper, out=cells))

    def _at(self, wish: Floats) -> _Point:
        cells = self._respond(wish)
        return _Point(wish, cells, self.residual(cells))

    def residual(self, cells: Floats) -> Floats:
        """A z."""
        flows, target = cells[: self.count], self.program.target
        leaving = self.network.leaving(flows)
        totals = np.concatenate([leaving, self.program.side_rows @ flows])
        balance = self.network.arriving(flows, target) - target * leaving
        return np.concatenate([balance, totals - cells[self.count :]])

    def pull(self, multipliers: Floats) -> Floats:
        """Aᵀλ."""
        balance, outflow, sides = np.split(multipliers, [self.size, 2 * self.size])
        pull = np.concatenate([balance[self.network.destination], -outflow, -sides])
        flows = pull[: self.count]
        flows -= self.network.spread(balance)
        flows *= self.moving
        flows += self.network.spread(outflow)
        if len(sides):
            flows += sides @ self.program.side_rows
        return pull

    def term_sizes(self) -> Floats:
        """The size of the terms of each equation, never zero even where all flows have closed."""
        flows, rows = self.point.cells[: self.count], self.program.side_rows
        outflow = self.network.leaving(flows) + 1e-6 * self.usual_outflow
        sides = [np.abs(row) @ (flows + 1e-6 * self.present[: self.count]) for row in rows]
        sizes = np.concatenate([self.program.target * outflow, outflow, sides])
        return np.where(sizes > 0, sizes, 1.0)

    def step(self) -> bool:
        """Take one Newton step. False if there is no best length for it."""
        first = self.point
        direction = self._direction(self._slopes(), -first.residual)
        shift = self.pull(direction)
        shift *= self.give

        @lru_cache(maxsize=1)
        def along(length: float) -> _Point:
            return self._at(first.wish + (shift if length == 1 else length * shift))

        initial = float(direction @ first.residual)
        length = _step_length(lambda length: float(direction @ along(length).residual), initial)
        if length is None:
            return False
        self.point = along(length)
        self.multipliers += length * direction
        return True

    def is_unbounded(self) -> bool:
        """Whether the dual has passed the objective of any flows at all, so that none fit."""
        return bool(-self.multipliers @ self.point.residual > 2 * self.worst_objective)

    def _slopes(self) -> Floats:
        """dz/d(pull), with a little allowed to held unknowns, which keeps the Jacobian regular.

        The allowance is a share of the secant that would carry the unknown off its bound by as
        much as its equations need. It vanishes with the residual, so convergence stays fast.
        """
        wish, cells, residual = self.point
        held = np.flatnonzero((wish[0] != cells) & (wish[-1] != cells))
        excess = np.abs(wish[:, held] - cells[held]).min(axis=0)
        flows, others = np.split(held, [np.searchsorted(held, self.count)])
        balance, totals = np.abs(residual[: self.size]), np.abs(residual[self.size :])
        source = self.network.source[flows]
        moving = np.where(self.moving[flows] > 0, self.moving[flows], np.inf)
        ends = np.maximum(balance[source], balance[self.network.destination[flows]])
        need = np.concatenate([ends / moving + totals[source], totals[others - self.count]])
        slopes = self.give.copy()
        slopes[held] *= 1e-3 * need / (need + excess)
        return slopes

    def _direction(self, slopes: Floats, wanted: Floats) -> Floats:
        """Solve A diag(slopes) Aᵀ d = wanted, by eliminating all but the balance equations."""
        count, size, rows = self.count, self.size, self.program.side_rows
        solve = Jacobian(self.program, slopes[:count], slopes[count : count + size]).solve
        core = solve(wanted[: 2 * size])
        if not len(rows):
            return core
        rest = np.zeros(len(slopes) - count)
        border = np.array([self.residual(np.append(slopes[:count] * row, rest)) for row in rows])
        border, corner = border[:, : 2 * size], border[:, 2 * size :]
        corner += np.diag(slopes[count + size :] + 1e-13 * corner.diagonal() + 1e-300)
        through = np.array([solve(column) for column in border])
        unit = 1 / np.sqrt(corner.diagonal())
        reduced = (corner - border @ through.T) * unit[:, None] * unit
        left = unit * (wanted[2 * size :] - border @ core)
        sides = unit * np.linalg.lstsq(reduced, left, rcond=1e-15)[0]
        return np.concatenate([core - sides @ through, sides])

    def recentre(self) -> bool:
        """Pull the unknowns of weight zero towards where they now are. False if they are there."""
        free, (wish, cells, _) = self.weightless, self.point
        if not len(free):
            return False
        moved = cells[free] - self.centre[free]
        sizes = self.term_sizes()[self.size :]
        if np.all(
            np.abs(moved) <= 1e-9 * np.append(self.network.spread(sizes[: self.size]), sizes)[free]
        ):
            return False
        self.centre[free] = cells[free]
        wish[:, free] += moved
        self.point = self._at(wish)
        return True

    def optimum(self) -> Optimum | None:
        """The result, if the multipliers afresh give the same unknowns, which proves it optimal."""
        program, count, cells = self.program, self.count, self.point.cells
        pull = self.pull(self.multipliers)
        afresh = self._respond(self._wish(pull))
        objective = program.objective(cells[: count + self.size])
        rounding = 1e-24 * float(self.weights @ self.present**2)
        if not self.weights @ (afresh - cells) ** 2 <= 1e-12 * objective + rounding:
            return None
        flows = cells[:count].copy()
        small = np.flatnonzero(flows < _DUST * self.usual_outflow.max())
        traffic = program.target * self.usual_outflow
        ends = traffic[self.network.source[small]], traffic[self.network.destination[small]]
        dust = small[self.moving[small] * flows[small] < _DUST * np.minimum(*ends)]
        flows[dust[program.lower[dust] == 0]] = 0.0
        return Optimum(program.cells(flows), self.multipliers, self._pressure(pull))

    def _pressure(self, pull: Floats) -> Floats:
        """What is left of the pull on each unknown at a bound, once its own costs are met."""
        cells = self.point.cells[: self.count + self.size]
        held = np.flatnonzero((cells == self.program.lower) | (cells == self.program.upper))
        change, costs = cells[held] - self.present[held], self.costs[held]
        force = pull[held] - 2 * self.weights[held] * change
        pressure = np.zeros(len(cells))
        pressure[held] = force - np.where(
            change, np.sign(change) * costs, force.clip(-costs, costs)
        )
        return pressure


def _step_length(gradient: Callable[[float], float], initial: float) -> float | None:
    """Nearly the root of a rising, piecewise linear function that starts below zero."""
    if not initial < 0:
        return None
    short, at_short, long = 0.0, initial, 1.0
    at_long = gradient(long)
    while at_long < 0.5 * initial:
        if long > 1e20:
            return None
        short, at_short, long = long, at_long, 8 * long
        at_long = gradient(long)
    if at_long <= -1e-3 * initial:
        return long
    for attempt in range(80):
        # Secants are exact once both ends are on one piece; the cuts between them get there.
        share = at_short / (at_short - at_long) if attempt % 2 == 0 else 0.5 if short else 0.01
        length = short + share * (long - short)
        value = gradient(length)
        if 0.2 * initial <= value <= -1e-3 * initial:
            return length
        if value < 0:
            short, at_short = length, value
        else:
            long, at_long = length, value
    return short or None
