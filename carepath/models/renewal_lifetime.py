"""Lifetime totals of a semi-Markov process. These need two moments of each stay, and no lattice.

A stay T earns A = a(T) and discounts what follows by D = 1 − λA. With V the mean cost from entering
each state, and Y = r_ij v(0) + V_j the value of a jump and all that follows it,

    V_i = Σ_j p_ij E[c_i A + D Y],
    Var_i = Σ_j p_ij E[(c_i A + D Y − V_i)²] + Σ_j p_ij E[D²] Var_j.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carepath.models.fundamental import Fundamental
from carepath.models.labels import Floats, Mask
from carepath.models.matrices import submatrix
from carepath.models.renewal_lattice import Kernel
from carepath.models.renewal_questions import Discounting


def stay_moments(kernel: Kernel, discounting: Discounting, order: int) -> Floats:
    """For each jump, the mean of the discounted stay before it, raised to `order`."""
    rate = discounting.rate
    moments = [
        law.moment(order, rate=rate, whole_steps=discounting.whole_steps) for law in kernel.laws
    ]
    per_step = rate / discounting.loss if rate else 1.0
    return np.asarray(np.array(moments, dtype=float)[kernel.law] * per_step**order)


@dataclass(frozen=True, eq=False)
class Lifetime:
    """Totals until the states marked `inside` are left. Undiscounted, that must be certain."""

    kernel: Kernel
    discounting: Discounting
    inside: Mask

    def flows(self, start: Floats) -> tuple[Floats, Floats]:
        """The time in each state inside, and the number of each jump from one."""
        kernel = self.kernel
        stay = self.stays(1)
        entries = np.zeros(kernel.size)
        entries[self.inside] = self._fundamental(self._lost(stay)).visits(start[self.inside])
        spent = _times(entries, self.kernel.by_source(stay) + self._resting())
        return spent, entries[kernel.source] * kernel.probability * self._jumping(stay)

    def means(self, by_state: Floats, by_jump: Floats) -> Floats:
        """The mean of each cost [cost, state], from entering each state."""
        stay = self.stays(1)
        own = _times(by_state, self.kernel.by_source(stay) + self._resting())
        own += [self.kernel.by_source(payments * self._jumping(stay)) for payments in by_jump]
        return self._totals(self._lost(stay), own)

    def moments(self, start: Floats, by_state: Floats, by_jump: Floats) -> tuple[Floats, Floats]:
        """The means of several costs and their covariances, from the distribution `start`."""
        kernel, loss = self.kernel, self.discounting.loss
        values = self.means(by_state, by_jump)
        stay, square = self.stays(1), self.stays(2)
        onward = by_jump * self._advance() + values[:, kernel.target]
        slope = by_state[:, kernel.source] - loss * onward
        level = onward - values[:, kernel.source]
        count = len(by_state)
        own = np.empty((count * count, kernel.size))
        for one, other in np.ndindex(count, count):
            mixed = slope[one] * level[other] + slope[other] * level[one]
            spread = _times(slope[one] * slope[other], square) + _times(mixed, stay)
            own[one * count + other] = self.kernel.by_source(spread + level[one] * level[other])
        lost = loss * (2 * stay - loss * square) if loss else np.zeros_like(stay)
        means = values @ start
        between = values - means[:, None]
        within = self._totals(lost, own) @ start
        return means, within.reshape(count, count) + (between * start) @ between.T

    def stays(self, order: int) -> Floats:
        """The moments of the stay before each jump; 0 for a jump from outside."""
        moments = stay_moments(self.kernel, self.discounting, order)
        return np.where(self.inside[self.kernel.source], moments, 0.0)

    def _advance(self) -> float:
        """In whole steps a jump is paid for a step before it lands."""
        return float(np.exp(self.discounting.rate * self.discounting.whole_steps))

    def _lost(self, stay: Floats) -> Floats:
        return self.discounting.loss * stay if self.discounting.loss else np.zeros_like(stay)

    def _jumping(self, stay: Floats) -> Floats:
        return (1 - self._lost(stay)) * self._advance()

    def _resting(self) -> Floats:
        """The discounted time that follows entry to each absorbing state."""
        loss = self.discounting.loss
        return self.kernel.absorbing / loss if loss else np.zeros(self.kernel.size)

    def _fundamental(self, lost: Floats) -> Fundamental:
        """For the chain of jumps in which each jump's value shrinks by the share `lost`."""
        kernel, inside = self.kernel, self.inside
        moves = kernel.matrix(kernel.probability * np.maximum(1 - lost, 0))
        exits = self.kernel.by_source(lost) + moves @ ~inside + kernel.absorbing
        return Fundamental(submatrix(moves, inside, inside), exits[inside])

    def _totals(self, lost: Floats, amounts: Floats) -> Floats:
        totals = np.zeros_like(amounts)
        totals[:, self.inside] = self._fundamental(lost).totals(amounts[:, self.inside].T).T
        return totals


def _times(weights: Floats, amounts: Floats) -> Floats:
    """A product in which nothing times infinity is nothing."""
    return np.asarray(weights * np.where(weights == 0, 0.0, amounts))
