"""The same linear program, solved as a mixture of unmixed policies (Dantzig and Wolfe).

A small program finds the best mixture of the policies met so far, and its prices. The best policy
at those prices joins them, until it is no better than the mixture. Each round costs one ordinary
solve, so this suits large models, and every figure in it comes from evaluating a policy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from carepath import limits, progress
from carepath.errors import SolverError
from carepath.policy.pairs import EPSILON, Floats, Ints
from carepath.policy.tradeoffs.program import OVERSHOOT, Priced, Program, minimum

_MOST_ROUNDS = 5_000
# With several limits the prices swing widely; leaning on the best so far saves most rounds.
_LEANING = 0.8
# The small program's tolerances are absolute, so a larger objective is resolved more finely.
_MAGNIFIED = 100.0


@dataclass(frozen=True, eq=False)
class Mixture:
    """Groups of patients, each of which follows one unmixed policy throughout."""

    choices: list[Ints]
    sizes: Floats
    prices: Floats
    value: float


class Pool:
    """The policies met so far. They serve any program with the same costs and rows."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._choices: list[Ints] = []
        self._columns: list[Floats] = []
        self._add(program.priced(np.zeros(len(program.bounds))))

    def solve(self, program: Program) -> Mixture | None:
        """The best mixture of all policies, or None if none keeps the limits."""
        if self._master(program) is None:
            movable = np.zeros(len(program.bounds)) if program.stretch is None else program.stretch
            firm = np.flatnonzero(movable == 0)
            loose = np.where(movable == 0, program.bounds, np.inf)
            stretch = np.isin(np.arange(len(loose)), firm).astype(float)
            nearest = self._generate(replace(program, bounds=loose, stretch=stretch), enough=-1e-6)
            if nearest.value > OVERSHOOT / 2:
                return None
            if self._master(program) is None:
                program = replace(program, bounds=program.bounds + OVERSHOOT / 2 * stretch)
        return self._generate(program)

    def _generate(self, program: Program, enough: float = -np.inf) -> Mixture:
        if program.stretch is not None:
            program = replace(program, costs=np.zeros_like(program.costs))
        pricing = replace(program, bounds=np.nan_to_num(program.bounds, posinf=0))
        centre, bound = None, -np.inf
        with progress.task("Pricing the limits") as advance:
            for _ in range(_MOST_ROUNDS):
                mixture = self._master(program)
                if mixture is None:
                    break
                if mixture.value <= enough:
                    return mixture
                trials = [mixture.prices]
                if centre is not None and len(centre) > 1:
                    trials.insert(0, _LEANING * centre + (1 - _LEANING) * mixture.prices)
                for prices in trials:
                    best = pricing.priced(prices, near=mixture.choices[-1])
                    if best.bound > bound:
                        centre, bound = prices, best.bound
                    if _improves(pricing, mixture, best) and self._add(best):
                        break
                else:
                    return mixture
                advance(1)
        raise SolverError("The search for the prices of the limits did not settle.")

    def _add(self, policy: Priced) -> bool:
        """Keep a policy, unless one with the same figures is known."""
        program = self._program
        column = np.append(program.costs @ policy.visits, program.rows @ policy.visits)
        if self._columns and (np.array(self._columns) == column).all(axis=1).any():
            return False
        cells = (len(self._choices) + 1) * len(policy.choice)
        limits.ARRAY_CELLS.check(cells, "Keeping the policies that were tried")
        self._choices.append(policy.choice)
        self._columns.append(column)
        return True

    def _master(self, program: Program) -> Mixture | None:
        table, held = np.array(self._columns).T, np.isfinite(program.bounds)
        rows = (table[1:] - np.where(held, program.bounds, 0)[:, None])[held]
        offset, scale, stretch = 0.0, 1.0, program.stretch
        if stretch is None:
            offset = float(table[0].min())
            scale = _MAGNIFIED / (abs(offset) + 1)
        solved = minimum(
            (table[0] - offset) * scale,
            np.ones((1, len(self._choices))),
            np.ones(1),
            rows,
            np.zeros(len(rows)),
            None if stretch is None else stretch[held],
        )
        if solved is None:
            return None
        sizes, prices = solved[0], np.zeros(len(held))
        prices[held] = solved[1] / scale
        used = np.flatnonzero(sizes > 4 * EPSILON)
        choices = [self._choices[at] for at in used]
        return Mixture(choices, sizes[used] / sizes[used].sum(), prices, solved[2] / scale + offset)


def _improves(program: Program, mixture: Mixture, policy: Priced) -> bool:
    excess = program.rows @ policy.visits - program.bounds
    worth = program.costs @ policy.visits + mixture.prices @ excess
    return bool(worth < mixture.value - 1e-4 * program.precision(policy.visits, mixture.prices))
