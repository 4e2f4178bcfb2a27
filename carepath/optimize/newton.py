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
from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp

from carepath import progress
from carepath.models.labels import Floats
from carepath.optimize.program import Optimum, Program

_MOST_STEPS = 300
_SOLVED = 1e-13  # An equation's residual, over the size of its terms.
_NEARLY_SOLVED = 1e-10  # Accepted where rounding stops further progress.
_DUST = 1e-12  # A flow this small beside the others at both its ends is a rounded zero.
_SLIGHT = 1e4  # How much less an unknown of weight zero resists change than its neighbours.
_MOST_DENSE_STATES = 3_000


def solve_by_newton(program: Program, guess: Optimum | None = None) -> Optimum | None:
    """The optimum, exact to rounding, or None if the steps fail, as when limits conflict."""
    dual = _Dual(program, guess)
    least, stalled = np.inf, 0
    with progress.task("Seeking the least change in flows") as advance:
        for _ in range(_MOST_STEPS):
            cells = dual.respond(dual.wish)
            residual = dual.residual(cells)
            error = float(np.max(np.abs(residual) / dual.term_sizes(cells)))
            stalled = stalled + 1 if _NEARLY_SOLVED >= error >= least / 2 else 0
            least = min(least, error)
            if error <= _SOLVED or stalled >= 2:
                if not dual.recentre(cells):
                    return dual.optimum(cells)
                least, stalled = np.inf, 0
            elif not dual.step(cells, residual) and error > _NEARLY_SOLVED:
                return None
            advance(1)
    return None


class _Dual:
    """The state of the iteration.

    The wish is updated by increments and not recomputed from the multipliers: a flow that must
    fall from 0.1 to 1e-12 then keeps its relative precision. For the same reason, where change
    has a cost, the wish is kept in two rows: shrunk from above, and shrunk from below.
    """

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
        self.wish = self._wish(self.pull(self.multipliers))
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
        return give

    def _wish(self, pull: Floats) -> Floats:
        pulls = [pull - self.costs, pull + self.costs] if self.has_costs else [pull]
        return self.centre + self.give * np.array(pulls)

    def _shrunk(self, wish: Floats) -> Floats:
        return np.asarray(np.clip(self.present, *wish) if self.has_costs else wish[0])

    def respond(self, wish: Floats) -> Floats:
        """The unknowns that minimise the Lagrangian."""
        return np.minimum(np.maximum(self._shrunk(wish), self.lower), self.upper)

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
        source = self.network.source
        flows = self.moving * (balance[self.network.destination] - balance[source])
        flows += outflow[source]
        if len(sides):
            flows += sides @ self.program.side_rows
        return np.concatenate([flows, -outflow, -sides])

    def term_sizes(self, cells: Floats) -> Floats:
        """The size of the terms of each equation, never zero even where all flows have closed."""
        flows = cells[: self.count]
        outflow = self.network.leaving(flows) + 1e-6 * self.usual_outflow
        sides = np.abs(self.program.side_rows) @ (flows + 1e-6 * self.present[: self.count])
        sizes = np.concatenate([self.program.target * outflow, outflow, sides])
        return np.where(sizes > 0, sizes, 1.0)

    def step(self, cells: Floats, residual: Floats) -> bool:
        """Take one Newton step. False if there is no best length for it."""
        direction = self._direction(self._slopes(cells, residual), -residual)
        pull = self.pull(direction)
        shift = self.give * pull
        initial = float(direction @ residual)

        def gradient(length: float) -> float:
            return initial + float(pull @ (self.respond(self.wish + length * shift) - cells))

        length = _step_length(gradient, initial) if initial < 0 else None
        if length is None:
            return False
        self.wish += length * shift
        self.multipliers += length * direction
        return True

    def _slopes(self, cells: Floats, residual: Floats) -> Floats:
        """dz/d(pull), with a little allowed to held unknowns, which keeps the Jacobian regular.

        The allowance is a share of the secant that would carry the unknown off its bound by as
        much as its equations need. It vanishes with the residual, so convergence stays fast.
        """
        excess = np.abs(self.wish - cells).min(axis=0)
        held = np.flatnonzero(excess)
        flows = held[held < self.count]
        balance, totals = np.abs(residual[: self.size]), np.abs(residual[self.size :])
        source = self.network.source[flows]
        moving = np.where(self.moving[flows] > 0, self.moving[flows], np.inf)
        ends = np.maximum(balance[source], balance[self.network.destination[flows]])
        need = np.concatenate(
            [ends / moving + totals[source], totals[held[len(flows) :] - self.count]]
        )
        slopes = self.give.copy()
        slopes[held] *= 1e-3 * need / (need + excess[held])
        return slopes

    def _direction(self, slopes: Floats, wanted: Floats) -> Floats:
        """Solve A diag(slopes) Aᵀ d = wanted, by eliminating all but the balance equations."""
        count, size, rows = self.count, self.size, self.program.side_rows
        solve = _eliminated(self.program, slopes[:count], slopes[count : count + size])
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

    def recentre(self, cells: Floats) -> bool:
        """Pull the unknowns of weight zero towards where they now are. False if they are there."""
        free = self.weightless
        moved = cells[free] - self.centre[free]
        sizes = self.term_sizes(cells)[self.size :]
        natural = np.concatenate([sizes[self.network.source], sizes])[free]
        if np.all(np.abs(moved) <= 1e-9 * natural):
            return False
        self.centre[free] = cells[free]
        self.wish[:, free] += moved
        return True

    def optimum(self, cells: Floats) -> Optimum | None:
        """The result, if the multipliers afresh give the same unknowns, which proves it optimal."""
        program, count = self.program, self.count
        pull = self.pull(self.multipliers)
        afresh = self.respond(self._wish(pull))
        objective = program.objective(cells[: count + self.size])
        rounding = 1e-24 * float(self.weights @ self.present**2)
        if self.weights @ (afresh - cells) ** 2 > 1e-12 * objective + rounding:
            return None
        flows = cells[:count].copy()
        traffic = program.target * self.usual_outflow
        quieter_end = np.minimum(traffic[self.network.source], traffic[self.network.destination])
        flows[(self.moving * flows < _DUST * quieter_end) & (program.lower[:count] == 0)] = 0.0
        force = pull - 2 * self.weights * (cells - self.present)
        side = np.where(cells == self.present, np.sign(force), np.sign(cells - self.present))
        force -= side * np.where(
            cells == self.present, np.minimum(self.costs, np.abs(force)), self.costs
        )
        force[(self.lower < cells) & (cells < self.upper)] = 0.0
        return Optimum(program.cells(flows), self.multipliers, force[: count + self.size])


def _step_length(gradient: Callable[[float], float], initial: float) -> float | None:
    """Nearly the root of a rising, piecewise linear function that starts below zero."""
    short, at_short, long = 0.0, initial, 1.0
    at_long = gradient(long)
    while at_long < 0.5 * initial:
        if long > 1e20:
            return None
        short, at_short, long = long, at_long, 8 * long
        at_long = gradient(long)
    if at_long <= -1e-3 * initial:
        return long
    for attempt in range(200):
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


def _eliminated(program: Program, flows: Floats, outflows: Floats) -> Callable[[Floats], Floats]:
    """A solver for the Jacobian of the balance and outflow equations, given the slopes."""
    network, target, size = program.network, program.target, program.network.size
    leaving = network.leaving(flows)
    totals = leaving + outflows
    root = np.divide(1.0, np.sqrt(totals), out=np.zeros(size), where=totals > 0)
    degree = network.arriving(flows, target**2) + target**2 * leaving
    unit = np.divide(1.0, np.sqrt(degree), out=np.zeros(size), where=degree > 0)
    slopes = network.matrix(flows)
    if size <= 200 or network.count > 0.05 * size**2:
        slopes, diagonal = slopes.toarray(), np.diag
    else:
        diagonal = sp.diags_array
    border = (slopes - diagonal(leaving)) * (root * target)[:, None] * unit
    links = slopes * (unit * target**2)[:, None] * unit
    # Adding a constant to every multiplier changes nothing, so tie down the busiest state's.
    # It then takes up the rounding error of all the others, which it can best afford.
    own = np.full(size, 1 + 1e-13)
    own[np.argmax((target * program.present[network.count :] + 1e-300 * target) * (degree > 0))] = 2
    solve = _factorised(diagonal(own) - links - links.T - border.T @ border)

    def solve_both(wanted: Floats) -> Floats:
        scaled = root * wanted[size:]
        balance = solve(unit * wanted[:size] - border.T @ scaled)
        return np.concatenate([unit * balance, root * (scaled - border @ balance)])

    return solve_both


def _factorised(matrix: Any) -> Callable[[Floats], Floats]:
    if sp.issparse(matrix):
        if matrix.shape[0] > _MOST_DENSE_STATES:
            factor = scipy.sparse.linalg.splu(
                sp.csc_array(matrix),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
            return lambda wanted: np.asarray(factor.solve(wanted))
        matrix = matrix.toarray()
    ridge = 1e-13
    while True:
        cholesky, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed or ridge > 1:
            return lambda wanted: scipy.linalg.lapack.dpotrs(cholesky, wanted, lower=True)[0]
        ridge *= 100
        matrix[np.diag_indices_from(matrix)] += ridge
