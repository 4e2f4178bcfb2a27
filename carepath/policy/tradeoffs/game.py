"""The game in which a policy seeks the least cost and chance picks the worst rows against it.

Rows vary independently, so dynamic programming still holds (Iyengar 2005; Nilim and El Ghaoui
2005): V(s) = min_a max_p Σ_j p_j (c(s, a, j) + γ V(j)). With a horizon this is backward induction.
Without one it is policy iteration, in which each policy is evaluated by a policy iteration for
chance. Under the average criterion both sides compare gains first, and biases where those tie.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from carepath import progress
from carepath.errors import SolverError
from carepath.models.structure import reachable
from carepath.policy.pairs import EPSILON, Flags, Floats, Ints
from carepath.policy.tradeoffs.dynamics import TIE, Discounted, LongRun
from carepath.policy.tradeoffs.rows import DoubtfulRows
from carepath.policy.tradeoffs.setting import Setting

_MOST_ROUNDS = 10_000
_SAME_GAIN = 1e-12


@dataclass(frozen=True, eq=False)
class Play:
    """A policy, its worst values by state, and the worst chances of the first step by cell."""

    choice: Ints
    values: Floats
    chances: Floats
    error_bound: float


def play(
    setting: Setting, steps: Sequence[DoubtfulRows], terminal: Floats, choice: Ints, improve: bool
) -> Play:
    """The worst case of the policy `choice`; or, with `improve`, of the best policy."""
    if setting.criterion.horizon:
        return _backwards(setting, steps, terminal, None if improve else choice)
    return _Endless(setting, steps[0]).play(choice, improve)


def _backwards(
    setting: Setting, steps: Sequence[DoubtfulRows], values: Floats, given: Ints | None
) -> Play:
    choice = np.empty((len(steps), len(values)), dtype=np.intp)
    discount, error = setting.criterion.discount, 0.0
    with progress.task("Finding the worst case", len(steps)) as advance:
        for step, rows in reversed(list(enumerate(steps))):
            amounts = rows.costs + discount * values[rows.column]
            chances = rows.worst(amounts)
            ahead = rows.expected(chances, amounts)
            if given is None:
                chosen = rows.pairs.best(ahead, TIE * np.abs(rows.pairs.least(ahead)))[1]
            else:
                chosen = given.reshape(choice.shape)[step] - setting.first[step]
            values, choice[step] = ahead[chosen], chosen + setting.first[step]
            error = discount * error + (TIE + _rounding(rows)) * np.abs(amounts).max()
            advance(1)
    return Play(choice.ravel(), values, chances, float(error))


@dataclass(frozen=True, eq=False)
class _Reply:
    """A chain's values, and each pair's worst row and how much more that costs than the chain."""

    values: Floats
    chances: Floats
    margin: Floats
    noise: Floats


class _Endless:
    def __init__(self, setting: Setting, rows: DoubtfulRows) -> None:
        self._setting, self._rows, self._pairs = setting, rows, rows.pairs
        self._name, self._discount = setting.criterion.name, setting.criterion.discount
        self._live = np.ones(self._pairs.state_count, dtype=bool)
        if self._name == "total":
            moves = self._pairs.mixing(np.ones(len(self._pairs.costs))) @ rows.cells
            paying = np.bincount(self._pairs.state[rows.row], rows.costs != 0) > 0
            self._live = reachable(moves.T, paying)
            setting.refuse_endless(self._trap())

    def play(self, choice: Ints, improve: bool) -> Play:
        chances = self._rows.nominal
        with progress.task("Finding the worst case") as advance:
            for _ in range(_MOST_ROUNDS):
                reply, chances = self._respond(self._rows, choice, chances)
                least, best = self._pairs.best(reply.margin)
                if not improve or not (least < 0).any():
                    residual = float(2 * reply.noise[choice].max())
                    bound = residual * self._longest(choice) if improve else np.nan
                    return Play(choice, reply.values, chances, bound)
                choice = np.where(least < 0, best, choice)
                advance(1)
        raise _unsettled()

    def _respond(self, rows: DoubtfulRows, choice: Ints, chances: Floats) -> tuple[_Reply, Floats]:
        """Chance's best play against a policy. Its rows change only for strictly worse ones."""
        chosen = self._setting.shares(choice) > 0
        for _ in range(_MOST_ROUNDS):
            reply = self._reply(rows, choice, chances)
            worse = chosen & (reply.margin > 0)
            chances = np.where((worse | ~chosen)[rows.row], reply.chances, chances)
            if not worse.any():
                reply.margin[choice] = 0
                return reply, chances
        raise _unsettled()

    def _reply(self, rows: DoubtfulRows, choice: Ints, chances: Floats) -> _Reply:
        chain, state = rows.matrix(chances)[choice], self._pairs.state
        chain = chain.toarray() if self._pairs.is_dense else chain
        costs = rows.expected(chances, rows.costs)[choice]
        sizes = rows.expected(chances, np.abs(rows.costs))[choice]
        gain = gain_size = np.zeros(len(choice))
        if self._name == "average":
            run = LongRun(chain)
            gain, gain_size = run.limit(costs), run.limit(sizes)
            values, sizes = run.deviation(costs - gain, sizes + gain_size)
        else:
            both = np.zeros((len(choice), 2))
            totals = Discounted(self._pairs, self._discount, self._live).fundamental(chain).totals
            both[self._live] = totals(np.column_stack([costs, sizes])[self._live])
            values, sizes = both.T
        amounts = rows.costs + self._discount * values[rows.column]
        keys = [_ranks(gain, gain_size)[rows.column]] if gain.any() else []
        worst = rows.worst(*keys, amounts)
        margin = rows.expected(worst, amounts) - (values + gain)[state]
        size = rows.expected(worst, np.abs(rows.costs) + sizes[rows.column]) + sizes[state]
        noise = (TIE + _rounding(rows)) * size
        margin[np.abs(margin) <= noise] = 0
        if keys:
            rise = rows.expected(worst, gain[rows.column]) - gain[state]
            real = np.abs(rise) > _SAME_GAIN * (
                rows.expected(worst, gain_size[rows.column]) + gain_size[state]
            )
            margin[real] = np.copysign(np.inf, rise[real])
        return _Reply(gain if self._name == "average" else values, worst, margin, noise)

    def _longest(self, choice: Ints) -> float:
        """The most steps over which an error in one step can add up."""
        if self._name != "total":
            return 1 / (1 - self._discount) if self._name == "discounted" else 1.0
        live = self._live[self._pairs.state[self._rows.row]]
        steps = replace(self._rows, costs=live.astype(float))
        chances = steps.nominal
        for _ in range(_MOST_ROUNDS):
            reply, chances = self._respond(steps, choice, chances)
            least, longer = self._pairs.best(-reply.margin)
            if not (least < 0).any():
                return float(reply.values.max())
            choice = np.where(least < 0, longer, choice)
        raise _unsettled()

    def _trap(self) -> Flags:
        """The live states in which a policy and chance together can keep a patient for ever."""
        rows, live = self._rows, self._live
        while True:
            inside = live[rows.column].astype(float)
            staying = rows.expected(rows.worst(inside), 1 - inside) == 0
            kept: Flags = live & np.logical_or.reduceat(staying, self._pairs.first[:-1])
            if (kept == live).all():
                return kept
            live = kept


def _ranks(gains: Floats, sizes: Floats) -> Floats:
    """Numbers in the order of the gains, equal where those differ only by rounding."""
    order = np.argsort(gains)
    steps = np.diff(gains[order]) > _SAME_GAIN * (sizes[order][1:] + sizes[order][:-1])
    ranks = np.zeros(len(gains))
    ranks[order[1:]] = np.cumsum(steps)
    return ranks


def _rounding(rows: DoubtfulRows) -> float:
    return 4 * EPSILON * float(np.diff(rows.cells.indptr).max())


def _unsettled() -> SolverError:
    return SolverError("The search for the worst case did not settle. Try a horizon.")
