"""How a policy spreads a population over its options, and which policy is best for given costs.

An *option* is a state-action pair and a *point* is a state, each taken at one step if there is a
horizon. A policy's *visits* x are its expected uses of each option: in all, discounted, or as a
long-run share. Any outcome of the policy is then x · amounts, and the visits of all policies are
the solutions x ≥ 0 of one set of linear equations, the *balance*.

The searches of this package solve one model for many nearby costs, with some options barred, and
need the optimal policy itself, not one within a tolerance. So they improve on the last policy found
until no option is better beyond rounding.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse

from carepath.errors import SolverError
from carepath.models.fundamental import Fundamental
from carepath.models.matrices import submatrix
from carepath.models.stationary import class_steady_states, long_run_distribution
from carepath.models.structure import communicating_classes
from carepath.policy.pairs import Flags, Floats, Ints, Matrix, Pairs

# Two options this close, for the size of the sums behind them, differ by rounding alone.
TIE = 5e-14
_WIDEST_TIE = 1e-10
_MOST_IMPROVEMENTS = 100_000


@dataclass(frozen=True, eq=False)
class Optimum:
    """The option chosen at each point, and how much worse every option is, barred ones too."""

    choice: Ints
    regret: Floats


class Dynamics(Protocol):
    def optimum(self, costs: Floats, allowed: Flags | None, near: Ints | None) -> Optimum:
        """The best policy from every point. `near` is a policy to start the search from."""

    def visits(self, shares: Floats, start: Floats) -> Floats:
        """The visits of the policy that takes each option with the given share."""

    def balance(self, start: Floats) -> tuple[Matrix, Floats]:
        """A and b in A x = b. The columns run through the options once, or twice."""

    def swaps(self, choice: Ints, amounts: Matrix, options: Ints, start: Floats) -> Floats | None:
        """What one visit to each of `options`, in place of `choice`, adds to each column's total.

        A last row holds the totals under `choice`. None if swaps do not simply add up.
        """


@dataclass(frozen=True, eq=False)
class Finite:
    """A fixed number of steps. Visits are not discounted: the amounts are."""

    steps: tuple[Pairs, ...]
    first: Ints
    discount: float = 1.0

    def optimum(self, costs: Floats, allowed: Flags | None, near: Ints | None) -> Optimum:
        count = self.steps[0].state_count
        choice, regret = np.empty((len(self.steps), count), np.intp), np.empty(len(costs))
        values = np.zeros(count)
        for step, pairs in reversed(list(enumerate(self.steps))):
            here = slice(self.first[step], self.first[step + 1])
            ahead = costs[here] + pairs.matrix @ (self.discount * values)
            open_ = ahead if allowed is None else np.where(allowed[here], ahead, np.inf)
            values = pairs.least(open_)
            chosen = pairs.first_where(open_ <= (values + TIE * np.abs(values))[pairs.state])
            choice[step], regret[here] = chosen + here.start, ahead - values[pairs.state]
        return Optimum(choice.ravel(), regret)

    def visits(self, shares: Floats, start: Floats) -> Floats:
        visits, present = np.empty(len(shares)), start
        for step, pairs in enumerate(self.steps):
            here = slice(self.first[step], self.first[step + 1])
            visits[here] = present[pairs.state] * shares[here]
            present = visits[here] @ pairs.matrix
        return visits

    def balance(self, start: Floats) -> tuple[Matrix, Floats]:
        count = len(start)
        taken = scipy.sparse.block_diag([_taken(pairs) for pairs in self.steps], format="csr")
        onward = scipy.sparse.block_diag([pairs.sparse.T for pairs in self.steps], format="csr")
        a_step_later = scipy.sparse.eye_array(taken.shape[0], k=-count)
        entering = np.concatenate([start, np.zeros(taken.shape[0] - count)])
        return scipy.sparse.csc_array(taken - a_step_later @ onward), entering

    def swaps(self, choice: Ints, amounts: Matrix, options: Ints, start: Floats) -> Floats | None:
        swaps, values = amounts[options].toarray(), np.zeros((len(start), amounts.shape[1]))
        for step, pairs in reversed(list(enumerate(self.steps))):
            first, chosen = self.first[step], choice.reshape(len(self.steps), -1)[step]
            here = (options >= first) & (options < self.first[step + 1])
            swaps[here] += pairs.matrix[options[here] - first] @ values
            values = amounts[chosen].toarray() + pairs.matrix[chosen - first] @ values
            swaps[here] -= values[pairs.state[options[here] - first]]
        return np.vstack([swaps, start @ values])


@dataclass(frozen=True, eq=False)
class Discounted:
    """No horizon. With a discount of 1, every policy must leave the `live` states in the end."""

    pairs: Pairs
    discount: float
    live: Flags

    def optimum(self, costs: Floats, allowed: Flags | None, near: Ints | None) -> Optimum:
        return _improved(self, costs, allowed, near)

    def tests(self, choice: Ints, costs: Floats) -> list[tuple[Floats, Floats]]:
        """Each option's cost if `choice` is followed afterwards, and the size of that sum."""
        both = np.column_stack([costs, np.abs(costs)])
        totals = np.zeros((len(choice), 2))
        totals[self.live] = self.fundamental(self.pairs.matrix[choice]).totals(
            both[choice[self.live]]
        )
        ahead = both + self.pairs.matrix @ (self.discount * totals)
        return [(ahead[:, 0], ahead[:, 1])]

    def fundamental(self, chain: Matrix) -> Fundamental:
        if self.live.all():
            return Fundamental(self.discount * chain, np.full(len(self.live), 1 - self.discount))
        return Fundamental.within(chain, self.live)

    def visits(self, shares: Floats, start: Floats) -> Floats:
        present = np.zeros(len(start))
        present[self.live] = self.fundamental(_chain(self.pairs, shares)).visits(start[self.live])
        return np.maximum(present, 0)[self.pairs.state] * shares

    def balance(self, start: Floats) -> tuple[Matrix, Floats]:
        counted = scipy.sparse.diags_array(self.live.astype(float))
        arriving = self.discount * counted @ self.pairs.sparse.T
        return scipy.sparse.csc_array(_taken(self.pairs) - arriving), start * self.live

    def swaps(self, choice: Ints, amounts: Matrix, options: Ints, start: Floats) -> Floats | None:
        own, values = amounts[choice].toarray(), np.zeros((len(choice), amounts.shape[1]))
        values[self.live] = self.fundamental(self.pairs.matrix[choice]).totals(own[self.live])
        ahead = amounts[options].toarray() + self.discount * self.pairs.matrix[options] @ values
        return np.vstack([ahead - values[self.pairs.state[options]], start @ values])


@dataclass(frozen=True, eq=False)
class Average:
    """The long run. Among policies of equal gain, the one that costs least on the way wins.

    A policy may split the states into several closed classes, so the balance is that of Hordijk
    and Kallenberg: x holds the long-run shares, and a second set y leads the start to them.
    """

    pairs: Pairs

    def optimum(self, costs: Floats, allowed: Flags | None, near: Ints | None) -> Optimum:
        return _improved(self, costs, allowed, near)

    def tests(self, choice: Ints, costs: Floats) -> list[tuple[Floats, Floats]]:
        """Veinott's three tests: of the gain, the bias, and the term that settles ties in bias."""
        run = LongRun(self.pairs.matrix[choice])
        own = costs[choice]
        gain, gain_size = run.limit(own), run.limit(np.abs(own))
        bias, bias_size = run.deviation(own - gain, np.abs(own) + gain_size)
        third, third_size = run.deviation(-bias, bias_size)
        terms = np.column_stack([gain, gain_size, bias, bias_size, third, third_size])
        ahead = (self.pairs.matrix @ terms).T
        second = (costs + ahead[2], np.abs(costs) + ahead[3])
        return [(ahead[0], 20 * ahead[1]), second, (ahead[4], ahead[5])]

    def visits(self, shares: Floats, start: Floats) -> Floats:
        return long_run_distribution(_chain(self.pairs, shares), start)[self.pairs.state] * shares

    def balance(self, start: Floats) -> tuple[Matrix, Floats]:
        taken = _taken(self.pairs)
        net = taken - self.pairs.sparse.T
        matrix = scipy.sparse.block_array([[net, None], [taken, net]], format="csc")
        return matrix, np.concatenate([np.zeros(len(start)), start])

    def swaps(self, choice: Ints, amounts: Matrix, options: Ints, start: Floats) -> Floats | None:
        return LongRun(self.pairs.matrix[choice]).swaps(self.pairs, choice, amounts, options)


class LongRun:
    """Multiplies by a chain's limiting matrix, and by its deviation matrix."""

    def __init__(self, chain: Matrix) -> None:
        classes = communicating_classes(chain)
        self._class, self._shares = classes.of_state, class_steady_states(chain, classes)
        order = np.argsort(-self._shares, kind="stable")
        commonest = order[np.unique(self._class[order], return_index=True)[1]]
        self._between = np.ones(len(order), dtype=bool)
        self._between[commonest[classes.closed]] = False
        self._fundamental = Fundamental.within(chain, self._between)
        self._arriving = submatrix(chain, self._between, ~self._between)

    def limit(self, amounts: Floats) -> Floats:
        means = np.bincount(self._class, self._shares * amounts).astype(float)[self._class]
        means[self._between] = self._fundamental.totals(self._arriving @ means[~self._between])
        return means

    def deviation(self, amounts: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """The sum over all steps of `amounts`, whose limit is 0, and the size of that sum."""
        sums = np.zeros((len(amounts), 2))
        sums[self._between] = self._fundamental.totals(
            np.column_stack([amounts, sizes])[self._between]
        )
        return sums[:, 0] - self.limit(sums[:, 0]), sums[:, 1] + self.limit(sums[:, 1])

    def swaps(self, pairs: Pairs, choice: Ints, amounts: Matrix, options: Ints) -> Floats | None:
        """See `Dynamics.swaps`. They add up only if the chain has one closed class."""
        if (~self._between).sum() > 1:
            return None
        own = amounts[choice].toarray()
        gains, bias = self._shares @ own, np.zeros(own.shape)
        bias[self._between] = self._fundamental.totals((own - gains)[self._between])
        ahead = amounts[options].toarray() + pairs.matrix[options] @ bias
        return np.vstack([ahead - gains - bias[pairs.state[options]], gains])


def _improved(
    dynamics: Discounted | Average, costs: Floats, allowed: Flags | None, near: Ints | None
) -> Optimum:
    """Policy iteration, in which each test decides only among the options that tie on the last."""
    pairs = dynamics.pairs
    allowed = np.ones(len(costs), dtype=bool) if allowed is None else allowed
    choice = pairs.best(np.where(allowed, costs, np.inf))[1]
    if near is not None:
        choice = np.where(allowed[near], near, choice)
    seen: set[int] = set()
    floor = 0.0
    for _ in range(_MOST_IMPROVEMENTS):
        seen.add(hash(choice.tobytes()))
        better, tied, margins = choice, allowed, []
        for ahead, size in dynamics.tests(choice, costs):
            own = choice[pairs.state]
            margin = ahead - ahead[own]
            margin[np.abs(margin) <= TIE * (size + size[own]) + floor] = 0
            margins.append(margin)
            least, best = pairs.best(np.where(tied, margin, np.inf))
            if (least < 0).any():
                better = np.where(least < 0, best, choice)
                break
            tied = tied & (margin == 0)
        if better is choice:
            if len(margins) == 1:
                return Optimum(choice, margins[0])
            return Optimum(
                choice, np.where(margins[0], np.copysign(np.inf, margins[0]), margins[1])
            )
        if hash(better.tobytes()) in seen:
            # Costs that cancel leave dust, which one test takes for real and the next cannot see.
            largest = float(np.abs(costs[allowed]).max())
            floor, seen = max(10 * floor, TIE * largest), set()
            if floor > _WIDEST_TIE * largest:
                break
        choice = better
    raise SolverError(
        "The search for the best policy did not settle, because rounding hides which of some "
        "options is better. Use a smaller discount factor or a horizon."
    )


def _taken(pairs: Pairs) -> Matrix:
    """The matrix that adds up each state's pairs."""
    return pairs.mixing(np.ones(len(pairs.costs)))


def _chain(pairs: Pairs, shares: Floats) -> Matrix:
    used = np.flatnonzero(shares)
    if len(used) == pairs.state_count:
        return pairs.matrix[used]
    return pairs.mixing(shares) @ pairs.matrix
