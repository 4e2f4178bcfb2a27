"""A semi-Markov process with its clock, answering questions on plain arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from carepath import limits, progress
from carepath.errors import InputError
from carepath.models import simulation
from carepath.models.labels import Floats, Ints, Mask
from carepath.models.renewal import Question, solve_in_steps, solve_in_time
from carepath.models.renewal_lattice import Kernel
from carepath.models.renewal_lifetime import Lifetime, stay_moments
from carepath.models.renewal_questions import Costs, Discounting, Flows, Occupancy
from carepath.models.results import Passage
from carepath.models.structure import communicating_classes, reachable


@dataclass(frozen=True, eq=False)
class Engine:
    """Times are counted from entry to the starting state, and `decay` discounts back to then."""

    kernel: Kernel
    whole_steps: bool
    tolerance: float

    @property
    def constant(self) -> Kernel:
        """The process, for a question that needs the same jumps at all times."""
        if self.kernel.changes:
            raise InputError(
                f"This semi-Markov chain changes at time {self.kernel.until:g}, when its closed "
                "states open. Ask for its shares, counts, costs or first passages up to a horizon."
            )
        return self.kernel

    def begun_at(self, time: float) -> Engine:
        """The same process with its times counted from `time`."""
        if not self.kernel.changes:
            return self
        return replace(self, kernel=replace(self.kernel, until=max(self.kernel.until - time, 0)))

    def occupancy(self, start: Floats, times: Floats) -> tuple[Floats, float]:
        """The chances [time, state], and an estimate of their largest error."""
        limits.ARRAY_CELLS.check(len(times) * len(start), "Times by states")
        if not len(times):
            return np.zeros((0, len(start))), 0.0
        kernel = self.kernel.only(self._used(start))
        shares, error = self._solve(Occupancy(kernel, start), times)
        shares = np.clip(shares.T, 0, 1)
        return shares / shares.sum(axis=1, keepdims=True), error

    def flows(self, start: Floats, times: Floats, decay: float) -> tuple[Floats, Floats]:
        """Time in states [time, state] and the number of each jump [time, jump], up to `times`."""
        used = self._used(start)
        kernel = self.kernel.only(used)
        limits.ARRAY_CELLS.check(len(times) * (len(used) + len(start)), "Times by jumps")
        found = self._solve(Flows(kernel, start, self._discounting(decay)), times)[0]
        spent, departures = np.split(np.maximum(found.T, 0), [kernel.size], axis=1)
        jumps = np.zeros((len(times), len(used)))
        jumps[:, used] = departures[:, kernel.group] * kernel.probability
        return spent, jumps

    def moments(
        self, start: Floats, since: float, end: float, decay: float, costs: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """Means and covariances of `costs`, which are [cost, state] and [cost, jump]."""
        used, count = self._used(start), len(costs[0])
        limits.ARRAY_CELLS.check(50_000 * count * count, "The covariance of every pair of counts")
        kernel, discounting = self.kernel.only(used), self._discounting(decay)
        # In units of its largest amount, no cost overflows or vanishes when it is squared.
        unit = np.maximum(np.abs(np.hstack(costs)).max(axis=1, keepdims=True), 1e-300)
        by_state, by_jump = costs[0] / unit, costs[1][:, used] / unit
        question = Costs(kernel, start, discounting, by_state, by_jump, since)
        found = self._solve(question, np.array([end]))[0][:, 0]
        return found[:count] * unit[:, 0], found[count:].reshape(count, count) * unit * unit.T

    def lifetime(self, possible: Mask, decay: float) -> tuple[Lifetime, Mask]:
        """The totals from the `possible` starts, and the states in which they have no end."""
        jumps = self.constant.jumps
        reached = reachable(jumps, possible)
        endless = reached & communicating_classes(jumps).recurrent & (decay == 0)
        return Lifetime(self.kernel, self._discounting(decay), reached & ~endless), endless

    def mean_holding_times(self) -> Floats:
        """For each jump, the mean of the stay before it."""
        return stay_moments(self.constant, self._discounting(0.0), 1)

    def stopped(self, target: Mask, avoid: Mask) -> Engine:
        """With two more states, which absorb those who enter `target` and `avoid`."""
        kernel = self.kernel
        arriving = target[kernel.target] & ~target[kernel.source]
        lost = avoid[kernel.target] & ~avoid[kernel.source]
        ends = np.where(arriving, kernel.size, np.where(lost, kernel.size + 1, kernel.target))
        return replace(self, kernel=replace(kernel, size=kernel.size + 2, target=ends))

    def passage(self, start: Floats, there: float, target: Mask, avoid: Mask) -> Passage:
        """The time to enter `target`, with a further share `there` arriving at once."""
        kernel = self.stopped(target, avoid).constant
        start = np.append(start, [there, 0.0])
        arrived = np.arange(kernel.size) == kernel.size - 2
        reached, hopeful = reachable(kernel.jumps, start > 0), reachable(kernel.jumps.T, arrived)
        inside, undiscounted = reached & hopeful & ~arrived, self._discounting(0.0)
        none = np.zeros((1, kernel.size))
        arriving = arrived[None, kernel.target].astype(float)
        chances = Lifetime(kernel, undiscounted, inside).means(none, arriving)[0] + arrived
        certain = bool(hopeful[reached].all())
        probability = 1.0 if certain else min(float(start @ chances), 1.0)
        if not probability > 0:
            return Passage(0.0, math.inf, math.nan, math.nan)
        # Those who do arrive follow a semi-Markov process of their own.
        kernel = kernel.only(inside[kernel.source] & (chances[kernel.target] > 0))
        tilt = chances[kernel.target] / chances[kernel.source]
        kernel = replace(kernel, probability=kernel.probability * tilt)
        given, start = Lifetime(kernel, undiscounted, inside), start * chances / probability
        clock = (inside[None].astype(float), np.zeros((1, len(kernel.law))))
        mean = variance = math.inf
        if np.isfinite(stay_moments(kernel, undiscounted, 1)).all():
            mean = float(given.means(*clock)[0] @ start)
        if np.isfinite(stay_moments(kernel, undiscounted, 2)).all():
            variance = max(float(given.moments(start, *clock)[1][0, 0]), 0.0)
        return Passage(probability, mean if certain else math.inf, mean, variance)

    def histories(
        self, current: Ints, horizon: float, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Ints]:
        """The id, time and state of each start and jump, and of the unabsorbed at the horizon."""
        kernel, count = self.kernel, len(current)
        sampler = simulation.RowSampler(kernel.choices(kernel.source, ~kernel.late))
        later = simulation.RowSampler(kernel.choices(kernel.group, kernel.late))
        current, everyone = current.copy(), np.arange(count)
        rows, length = [(everyone, np.zeros(count), current.copy())], count
        active = everyone[~kernel.absorbing[current]]
        clock = np.zeros(len(active))
        with progress.task("Simulating patients", len(active)) as advance:
            while len(active):
                jump = sampler.draw(current[active], rng)
                clock = clock + self._stays(kernel.law[jump], rng)
                in_time = clock <= horizon * (1 + 1e-12)
                active, clock, jump = active[in_time], clock[in_time], jump[in_time]
                if (late := clock > kernel.until * (1 + 1e-12)).any():
                    same_stay = kernel.group[jump[late]] + len(kernel.group_law) // 2
                    jump[late] = later.draw(same_stay, rng)
                current[active] = kernel.target[jump]
                rows.append((active, np.minimum(clock, horizon), current[active]))
                simulation.check_rows(length := length + len(active))
                limits.HORIZON.check(len(rows), "One patient's history")
                moving = ~kernel.absorbing[current[active]]
                active, clock = active[moving], clock[moving]
                advance(len(in_time) - len(active))
        censored = everyone[~kernel.absorbing[current] & (horizon > 0)]
        rows.append((censored, np.full(len(censored), horizon), current[censored]))
        ids, times, positions = map(np.concatenate, zip(*rows, strict=True))
        return ids, times, positions

    def _stays(self, laws: Ints, rng: np.random.Generator) -> Floats:
        shares, stays = np.maximum(rng.random(len(laws)), 1e-17), np.empty(len(laws))
        for law in np.unique(laws):
            stays[laws == law] = self.kernel.laws[law].isf(shares[laws == law])
        if np.isnan(stays).any():
            raise InputError("A holding time has no quantiles, so it cannot be simulated.")
        return np.maximum(np.ceil(stays * (1 - 1e-12)), 1) if self.whole_steps else stays

    def _used(self, start: Floats) -> Mask:
        return np.asarray(reachable(self.kernel.jumps, start > 0)[self.kernel.source])

    def _discounting(self, decay: float) -> Discounting:
        return Discounting(decay, self.whole_steps)

    def _solve(self, question: Question, times: Floats) -> tuple[Floats, float]:
        if self.whole_steps:
            limits.HORIZON.check(times.max(), "The horizon")
            return solve_in_steps(question, times), 0.0
        return solve_in_time(question, times, self.tolerance)
