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
from carepath.policy.pairs import Flags, Floats, Ints
from carepath.policy.tradeoffs.decomposition import Mixture, Pool
from carepath.policy.tradeoffs.program import Matrices, Priced, Program, Vertex, solve_program

# A condensed program is dense, so it is given no more options than this beyond one policy's.
MOST_SWAPS = 200
# At a corner, a limit's price is read this many times its leeway to each side.
_NUDGE = 100


@dataclass(frozen=True, eq=False)
class Mixed:
    """The optimum, and the `mixture` it came from, if any. With `split`, only that attains it."""

    shares: Floats
    visits: Floats
    prices: Floats
    priced: Priced
    mixture: Mixture | None = None
    split: bool = False


class Search:
    """Solves one program, and others that differ from it only in their bounds."""

    def __init__(self, program: Program) -> None:
        self.program = program

    @cached_property
    def _pool(self) -> Pool:
        return Pool(self.program)

    @cached_property
    def _whole(self) -> Matrices:
        return self.program.whole(np.ones(len(self.program.costs), dtype=bool))

    def optimum(self) -> Mixed | None:
        """The best policy within the limits, or None if there is none."""
        if self.program.is_small:
            with suppress(SolverError):
                if mixed := next(filter(self._proven, self._from_whole()), None):
                    return mixed
        mixture = self._pool.solve(self.program)
        if mixture is None:
            return None
        if mixed := next(filter(self._proven, self._from_mixture(mixture)), None):
            return self._thinned(mixed)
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
        if (
            self._extra_actions(mixed) == binding.sum()
            and program.setting.criterion.name != "average"
        ):
            return eased, tightened
        for row in np.flatnonzero(binding):
            for prices, direction in ((eased, 1), (tightened, -1)):
                bounds = program.bounds.copy()
                bounds[row] += direction * _NUDGE * leeway[row]
                found = self._relaxed(replace(program, bounds=bounds))
                prices[row] = np.inf if found is None else found.prices[row]
        return eased, tightened

    def least_stretch(self, stretch: Floats) -> float:
        """The least multiple of `stretch` that makes the bounds possible; NaN if none does."""
        found = self._relaxed(replace(self.program, stretch=stretch))
        return np.nan if found is None else found.value

    def _relaxed(self, program: Program) -> Vertex | Mixture | None:
        """The value and prices of a program, where its policy is not wanted."""
        if program.is_small:
            with suppress(SolverError):
                vertex = solve_program(program, replace(self._whole, bounds=program.bounds))
                if vertex is None or _attains_its_bound(program, vertex):
                    return vertex
        return self._pool.solve(program)

    def _from_whole(self) -> Iterator[Mixed]:
        vertex, setting = solve_program(self.program, self._whole), self.program.setting
        if vertex is not None:
            priced = self.program.priced(vertex.prices)
            for shares in self._rules(vertex.visits, vertex.passing, priced.choice):
                yield Mixed(shares, setting.visits(shares), vertex.prices, priced)

    def _from_mixture(self, mixture: Mixture) -> Iterator[Mixed]:
        setting = self.program.setting
        visits, passing = np.zeros((2, len(self.program.costs)))
        for size, choice in zip(mixture.sizes, mixture.choices, strict=True):
            visits += size * setting.visits(setting.shares(choice))
            passing[choice] += size
        priced = self.program.priced(mixture.prices, near=mixture.choices[0])
        for shares in self._rules(visits, passing, priced.choice):
            yield Mixed(shares, setting.visits(shares), mixture.prices, priced, mixture)
        yield Mixed(shares, visits, mixture.prices, priced, mixture, split=True)

    def _rules(self, visits: Floats, passing: Floats, choice: Ints) -> Iterator[Floats]:
        elsewhere = self.program.setting.shares(choice)
        yield self._proportional(visits, elsewhere)
        if passing.any():
            # Passing states matter in the long run only where they decide who ends where.
            yield self._proportional(visits, self._proportional(passing, elsewhere))

    def _thinned(self, mixed: Mixed) -> Mixed:
        """Where options tie, a mixture mixes in more states than it needs to. A vertex does not."""
        program = self.program
        if mixed.split or self._extra_actions(mixed) <= program.binding(mixed.visits).sum():
            return mixed
        base, allowed = rounding(program, mixed)
        with suppress(SolverError):
            part = program.condensed(base, allowed)
            if part is not None and (vertex := solve_program(program, part)) is not None:
                shares = self._proportional(vertex.visits, program.setting.shares(base))
                thin = replace(mixed, shares=shares, visits=program.setting.visits(shares))
                return thin if self._proven(thin) else mixed
        return mixed

    def _extra_actions(self, mixed: Mixed) -> int:
        reached = self.program.setting.by_point(mixed.visits)
        return int(np.count_nonzero(mixed.visits) - np.count_nonzero(reached))

    def _proportional(self, visits: Floats, elsewhere: Floats) -> Floats:
        setting = self.program.setting
        present = setting.by_point(visits)[setting.options.state]
        shares: Floats = np.divide(visits, present, out=elsewhere.copy(), where=present > 0)
        return shares

    def _proven(self, mixed: Mixed) -> bool:
        gap = self.program.costs @ mixed.visits - mixed.priced.bound
        close = gap <= self.program.precision(mixed.visits, mixed.prices)
        return bool(close) and self.program.permits(mixed.visits)


def rounding(program: Program, mixed: Mixed) -> tuple[Ints, Flags]:
    """An unmixed policy near the optimum, and what it leaves out at the busiest points.

    Each point carries its rounding error on to the next, so that many errors do not pile up.
    """
    options = program.setting.options
    base = options.best(-mixed.shares)[1]
    present = program.setting.by_point(mixed.visits)
    points = np.flatnonzero(mixed.shares[base] < 1)
    if len(points) > len(program.bounds):
        owed = np.zeros(int(np.diff(options.first).max()))
        for point in points[np.argsort(-present[points], kind="stable")]:
            used = options.first[point] + np.flatnonzero(
                mixed.shares[options.first[point] : options.first[point + 1]]
            )
            owed[: len(used)] += mixed.visits[used]
            taken = int(owed[: len(used)].argmax())
            base[point] = used[taken]
            owed[taken] -= present[point]
    left_out = np.setdiff1d(np.flatnonzero(mixed.shares), base)
    allowed = program.setting.shares(base) > 0
    busiest = np.argsort(-present[options.state[left_out]], kind="stable")
    allowed[left_out[busiest[:MOST_SWAPS]]] = True
    return base, allowed


def _attains_its_bound(program: Program, vertex: Vertex) -> bool:
    if program.stretch is not None:
        program = replace(program, costs=np.zeros_like(program.costs))
    gap = vertex.value - program.priced(vertex.prices).bound
    return abs(gap) <= program.precision(vertex.visits, vertex.prices)
