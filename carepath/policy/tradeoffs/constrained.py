"""From a solution of the linear program to a policy that has been evaluated and proven best.

A policy takes each action in proportion to its visits. Where nobody goes, it takes the action that
is best when the limits are priced. It is accepted only if its own evaluation keeps the limits and
meets the lower bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from carepath.errors import SolverError
from carepath.policy.pairs import Flags, Floats
from carepath.policy.tradeoffs.decomposition import Mixture, Pool
from carepath.policy.tradeoffs.program import Priced, Program, Vertex, solve_program

# Past this many options the simplex method is slow, so it gets only those that can be needed.
WHOLE_PROGRAM = 4_000
# The step, for the size of a limit, at which its price is read on each side of a corner.
_NUDGE = 1e-7


@dataclass(frozen=True, eq=False)
class Mixed:
    """The optimum. `groups` is set only if no single rule for each state attains it."""

    shares: Floats
    visits: Floats
    prices: Floats
    priced: Priced
    groups: Mixture | None = None


class Search:
    """Solves one program, and others that differ from it only in their bounds."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._everything = np.ones(len(program.costs), dtype=bool)
        self._small = len(program.costs) <= WHOLE_PROGRAM

    @cached_property
    def _pool(self) -> Pool:
        return Pool(self.program)

    def optimum(self) -> Mixed | None:
        """The best policy within the limits, or None if there is none."""
        program = self.program
        if self._small and (mixed := self._through_program(self._everything, None)):
            return mixed
        mixture = self._pool.solve(program)
        if mixture is None:
            return None
        setting = program.setting
        each = [setting.shares(choice) for choice in mixture.choices]
        if mixed := self._through_program(np.sum(each, axis=0) > 0, mixture.prices):
            return mixed
        visits = mixture.sizes @ np.array([setting.visits(shares) for shares in each])
        priced = program.priced(mixture.prices, near=mixture.choices[0])
        shares = self._proportional(visits, mixture.sizes @ np.array(each))
        for mixed in (
            Mixed(shares, setting.visits(shares), mixture.prices, priced),
            Mixed(shares, visits, mixture.prices, priced, mixture),
        ):
            if self._proven(mixed):
                return mixed
        raise SolverError(
            "The policy from the linear program failed its check. Amounts that differ by many "
            "powers of ten can cause this: leave out a forbidden action, and do not price it high."
        )

    def shadow_prices(self, mixed: Mixed) -> tuple[Floats, Floats]:
        """What a unit gains if each limit is eased, and loses if it is tightened."""
        program = self.program
        leeway, binding = program.leeway(mixed.visits), program.binding(mixed.visits)
        eased = np.where(binding, mixed.prices, 0.0)
        tightened = eased.copy()
        # At a vertex with one extra action for each binding limit, only one set of prices fits.
        extra = np.count_nonzero(mixed.visits) - np.count_nonzero(
            program.setting.by_point(mixed.visits)
        )
        if extra == binding.sum() and program.setting.criterion.name != "average":
            return eased, tightened
        for row in np.flatnonzero(binding):
            for prices, direction in ((eased, 1), (tightened, -1)):
                bounds = program.bounds.copy()
                bounds[row] += direction * max(_NUDGE, 100 * leeway[row])
                found = self._relaxed(replace(program, bounds=bounds))
                prices[row] = np.inf if found is None else found.prices[row]
        return eased, tightened

    def least_stretch(self, stretch: Floats) -> float:
        """The least multiple of `stretch` that makes the bounds possible; NaN if none does."""
        found = self._relaxed(replace(self.program, stretch=stretch))
        return np.nan if found is None else found.value

    def _relaxed(self, program: Program) -> Vertex | Mixture | None:
        """The value and prices of a program, where its policy is not wanted."""
        if self._small:
            with suppress(SolverError):
                vertex = solve_program(program, self._everything)
                if vertex is None or _attains_its_bound(program, vertex):
                    return vertex
        return self._pool.solve(program)

    def _through_program(self, allowed: Flags, prices: Floats | None) -> Mixed | None:
        """The proven policy of the program over `allowed`, or None if that route gives none."""
        try:
            vertex = solve_program(self.program, allowed)
        except SolverError:
            return None
        if vertex is None:
            return None
        prices = vertex.prices if prices is None else prices
        priced = self.program.priced(prices)
        for shares in self._rules(vertex, priced):
            mixed = Mixed(shares, self.program.setting.visits(shares), prices, priced)
            if self._proven(mixed):
                return mixed
        return None

    def _rules(self, vertex: Vertex, priced: Priced) -> Iterator[Floats]:
        elsewhere = self.program.setting.shares(priced.choice)
        yield self._proportional(vertex.visits, elsewhere)
        if vertex.passing.any():
            # Passing states matter in the long run only where they decide who ends where.
            yield self._proportional(vertex.visits, self._proportional(vertex.passing, elsewhere))

    def _proportional(self, visits: Floats, elsewhere: Floats) -> Floats:
        setting = self.program.setting
        present = setting.by_point(visits)[setting.options.state]
        shares: Floats = np.divide(visits, present, out=elsewhere.copy(), where=present > 0)
        return shares

    def _proven(self, mixed: Mixed) -> bool:
        gap = self.program.costs @ mixed.visits - mixed.priced.bound
        close = gap <= self.program.precision(mixed.visits, mixed.prices)
        return bool(close) and self.program.permits(mixed.visits)


def _attains_its_bound(program: Program, vertex: Vertex) -> bool:
    if program.stretch is not None:
        program = replace(program, costs=np.zeros_like(program.costs))
    gap = vertex.value - program.priced(vertex.prices).bound
    return abs(gap) <= program.precision(vertex.visits, vertex.prices)
