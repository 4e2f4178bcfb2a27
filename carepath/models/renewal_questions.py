"""What is asked of the renewal equation: occupancy, counts and times, and the moments of costs.

Each is a sum over jumps. With a(u) the present value of one a unit of time up to u, and v(u) that
of one paid for a jump at u, a patient's cost is

    C(t) = c[X(t)] a(t) + B(t),   B(t) = Σ over jumps i→j at u ≤ t of (c_i − c_j) a(u) + r_ij v(u).

The B that patients carry into each state obeys the renewal equation too, with each jump's own term
as the source. One more solution for each cost therefore gives its variance and covariances.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from carepath.models.holding_times import annuity
from carepath.models.labels import Floats
from carepath.models.renewal_lattice import Kernel, Lattice


@dataclass(frozen=True)
class Discounting:
    """Present values at a continuous `rate`. In whole steps, a step is paid for as it begins."""

    rate: float = 0.0
    whole_steps: bool = False

    @property
    def loss(self) -> float:
        """The λ for which exp(−rate·t) = 1 − λ·staying(t)."""
        return float(-np.expm1(-self.rate)) if self.whole_steps else self.rate

    def staying(self, times: Floats | float) -> Floats:
        """The present value of one a unit of time, up to each time."""
        return annuity(times, self.rate) * (self.rate / self.loss if self.rate else 1.0)

    def jumping(self, times: Floats | float) -> Floats:
        """The present value of one paid for a jump at each time."""
        return np.asarray(np.exp(-self.rate * np.maximum(times - self.whole_steps, 0)))


@dataclass(frozen=True, eq=False)
class Occupancy:
    """The chance of being in each state."""

    kernel: Kernel
    start: Floats

    def measure(self, lattice: Lattice) -> Floats:
        return np.asarray(self.kernel.net @ lattice.departures_from(self.start))

    def answer(self, times: Floats, totals: Floats, missed: Floats) -> tuple[Floats, Floats]:
        shares = self.start[:, None] + totals + self.kernel.net @ missed
        return shares, np.ones_like(shares)


@dataclass(frozen=True, eq=False)
class Flows:
    """Discounted time in each state, followed by discounted departures in each group."""

    kernel: Kernel
    start: Floats
    discounting: Discounting

    def measure(self, lattice: Lattice) -> Floats:
        departures = lattice.departures_from(self.start)
        net = self.kernel.net @ departures
        staying, jumping = self.discounting.staying, self.discounting.jumping
        return np.vstack([net, net * staying(lattice.times), departures * jumping(lattice.times)])

    def answer(self, times: Floats, totals: Floats, missed: Floats) -> tuple[Floats, Floats]:
        net, before_jumps, departures = np.split(totals, [self.kernel.size, 2 * self.kernel.size])
        whole = self.discounting.staying(times)
        spent = (self.start[:, None] + net) * whole - before_jumps
        departures = departures + missed * self.discounting.jumping(times)
        sizes = np.vstack([np.maximum(spent, whole / 100), np.maximum(departures, 1)])
        return np.vstack([spent, departures]), sizes


@dataclass(frozen=True, eq=False)
class Costs:
    """The means of several costs from time `since`, followed by their covariances, row by row.

    `by_state` is [cost, state] and `by_jump` is [cost, jump].
    """

    kernel: Kernel
    start: Floats
    discounting: Discounting
    by_state: Floats
    by_jump: Floats
    since: float = 0.0

    def measure(self, lattice: Lattice) -> Floats:
        kernel = self.kernel
        departures = lattice.departures_from(self.start)
        a = self._staying(lattice.times)
        v = self.discounting.jumping(lattice.times)
        counted = self._counted(lattice)
        drop = self.by_state[:, kernel.source] - self.by_state[:, kernel.target]

        def total(weights: Floats, flow: Floats) -> Floats:
            return np.asarray(
                np.bincount(kernel.group, kernel.probability * weights, len(flow)) @ flow
            )

        rows = [self.by_state @ (kernel.net @ departures)]
        carried, present = [], []
        for drops, payments in zip(drop, self.by_jump, strict=True):
            added = a * (kernel.gather(kernel.target, drops) @ departures)
            added += v * counted * (kernel.gather(kernel.target, payments) @ departures)
            carried.append(lattice.departures(added))
            present.append(self.by_state @ (added + kernel.net @ carried[-1]))
            rows.append(added.sum(axis=0))
        for one, other in self._pairs():
            second = a**2 * total(drop[one] * drop[other], departures) + v**2 * counted * total(
                self.by_jump[one] * self.by_jump[other], departures
            )
            for x, y in ((one, other), (other, one)):
                second += a * v * counted * total(drop[x] * self.by_jump[y], departures)
                second += a * total(drop[x], carried[y])
                second += v * counted * total(self.by_jump[x], carried[y])
            both = (self.by_state[one] * self.by_state[other]) @ (kernel.net @ departures)
            rows += [second, present[one][other] + present[other][one], both]
        return np.vstack(rows)

    def answer(self, times: Floats, totals: Floats, missed: Floats) -> tuple[Floats, Floats]:
        kernel, count = self.kernel, len(self.by_state)
        a = self._staying(times)
        v = self.discounting.jumping(times) * (times > self.since)
        late = kernel.probability[:, None] * missed[kernel.group]
        means = a * ((self.by_state @ self.start)[:, None] + totals[:count])
        means += totals[count : 2 * count] + v * (self.by_jump @ late)
        covariances = np.empty((count, count, len(times)))
        moments = totals[2 * count :].reshape(-1, 3, len(times))
        before = self.by_state[:, kernel.source]
        for (one, other), (second, mixed, both) in zip(self._pairs(), moments, strict=True):
            both = both + (self.by_state[one] * self.by_state[other]) @ self.start
            product = second + a * mixed + a**2 * both
            crossed = before[one] * self.by_jump[other] + before[other] * self.by_jump[one]
            product += a * v * (crossed @ late)
            product += v**2 * ((self.by_jump[one] * self.by_jump[other]) @ late)
            covariances[one, other] = covariances[other, one] = product - means[one] * means[other]
        # A variance is a difference of squares, so it cannot be judged against itself alone.
        unit = np.outer(np.abs(self.by_state).max(axis=1), a)
        unit += np.abs(self.by_jump).max(axis=1, initial=0.0)[:, None]
        size = np.maximum(np.abs(means), unit / 100)
        spread = np.sqrt(np.maximum(np.einsum("kkt->kt", covariances), 0))
        spread = np.maximum(spread, np.maximum(size, unit) / 30)
        sizes = np.vstack([size, (spread[:, None] * spread).reshape(-1, len(times))])
        return np.vstack([means, covariances.reshape(-1, len(times))]), sizes

    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations_with_replacement(range(len(self.by_state)), 2))

    def _staying(self, times: Floats) -> Floats:
        return np.maximum(self.discounting.staying(times) - self.discounting.staying(self.since), 0)

    def _counted(self, lattice: Lattice) -> Floats:
        """The share of each lattice point's jumps that fall after `since`."""
        after = (lattice.times - self.since) / lattice.step
        counted = np.asarray((after > 1e-9) | (self.since == 0), dtype=float)
        discrete = [law.discrete for law in self.kernel.laws]
        if self.discounting.whole_steps or all(discrete) or not self.since:
            return counted
        shares = np.clip(after + 0.5, 0, 1)
        if not any(discrete):
            return shares
        # A point that may hold fixed stays is in or out as a whole. The neighbour on the far side
        # of `since` makes up the difference for the continuous ones.
        owed = shares - counted
        counted[1:] += np.maximum(owed[:-1], 0)
        counted[:-1] += np.minimum(owed[1:], 0)
        return counted
