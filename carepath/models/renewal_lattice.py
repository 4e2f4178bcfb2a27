"""A semi-Markov process whose jumps fall on a lattice of times.

Exits that share a state and a law form a group. If e_i[k] is the expected number of entries to
state i at lattice point k, and f_g the law of group g on the lattice, the renewal equation is

    d_g = e_i ∗ f_g,     e_j = source_j + Σ p_ij d_g.

Short lattices are solved point by point. On long ones the convolutions become products of
generating functions, which the FFT evaluates on a circle just inside the unit circle.

Where jumps lead elsewhere after some time, the earlier process is solved first. Its departures up
to then, moved from where the later process would send them to where they went, are one more source
for the later process.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import scipy.sparse
from numpy.typing import NDArray

from carepath.models.holding_times import HoldingTime
from carepath.models.labels import Floats, Ints, Mask

Complexes = NDArray[np.complex128]

_DIRECT_POINTS = 2_000
_DENSE_STATES = 30
# Damping by 1e-4 along the lattice, in a transform three times as long, leaves about 1e-12 of
# wrap-around and magnifies rounding to about as much.
_DAMPING = 1e-4
_PADDING = 3


@dataclass(frozen=True, eq=False)
class Kernel:
    """Every possible jump: where from, where to, how likely, and after which of the laws."""

    size: int
    source: Ints
    target: Ints
    probability: Floats
    law: Ints
    laws: tuple[HoldingTime, ...]
    until: float = math.inf
    """If finite, `laws` are listed twice: for jumps up to this time, and for those after it."""

    def followed_by(self, later: Kernel, until: float) -> Kernel:
        """This process up to `until`, and then one with the same stays but other destinations."""
        if not until:
            return later
        return Kernel(
            self.size,
            np.append(self.source, later.source),
            np.append(self.target, later.target),
            np.append(self.probability, later.probability),
            np.append(self.law, later.law + len(self.laws)),
            self.laws + later.laws,
            until,
        )

    @property
    def changes(self) -> bool:
        return self.until < math.inf

    @property
    def late(self) -> Mask:
        """The jumps that are made only after `until`."""
        return np.asarray((self.law >= len(self.laws) // 2) & self.changes)

    @cached_property
    def phases(self) -> tuple[Kernel, Kernel]:
        """The processes before and after `until`."""
        timeless = replace(self, until=math.inf)
        return timeless.only(~self.late), timeless.only(self.late)

    @cached_property
    def _groups(self) -> tuple[Ints, Ints]:
        keys, group = np.unique(self.law * self.size + self.source, return_inverse=True)
        return keys, group

    @property
    def group(self) -> Ints:
        """The group of each jump."""
        return self._groups[1]

    @property
    def group_source(self) -> Ints:
        return self._groups[0] % self.size

    @property
    def group_law(self) -> Ints:
        return self._groups[0] // self.size

    def gather(self, states: Ints, weights: Floats | float = 1.0) -> Any:
        """The matrix that takes departures by group to a weighted total at each jump's state."""
        shape = (self.size, len(self.group_source))
        return scipy.sparse.csr_array((self.probability * weights, (states, self.group)), shape)

    @cached_property
    def arriving(self) -> Any:
        return self.gather(self.target)

    @cached_property
    def net(self) -> Any:
        """Takes departures by group to each state's arrivals less its departures."""
        moves = (self.source != self.target).astype(float)
        return self.gather(self.target, moves) - self.gather(self.source, moves)

    @cached_property
    def absorbing(self) -> Mask:
        """The states in which the clock stops."""
        return np.asarray(np.bincount(self.source, minlength=self.size) == 0)

    def matrix(self, values: Floats) -> Any:
        """One value for each jump, from by to."""
        return scipy.sparse.csr_array((values, (self.source, self.target)), (self.size, self.size))

    @cached_property
    def jumps(self) -> Any:
        """The probabilities, from by to."""
        return self.matrix(self.probability)

    def choices(self, rows: Ints, kept: Mask) -> Any:
        """The probabilities of the `kept` jumps, each in its own column and in the row given."""
        shape = (max(self.size, len(self.group_law)), len(rows))
        return scipy.sparse.csr_array((self.probability * kept, (rows, range(len(rows)))), shape)

    def by_source(self, values: Floats | Mask) -> Floats:
        """For each state, the mean of `values` over the jump that follows."""
        return np.bincount(self.source, self.probability * values, self.size).astype(float)

    def in_order(self) -> Kernel:
        """The same process with its jumps listed state by state."""
        return self.only(np.lexsort((self.target, self.source)))

    def only(self, kept: Mask | Ints) -> Kernel:
        """The process without the other jumps."""
        used, law = np.unique(self.law[kept], return_inverse=True)
        laws = tuple(self.laws[index] for index in used)
        jumps = self.source[kept], self.target[kept], self.probability[kept]
        return Kernel(self.size, *jumps, law, laws, self.until)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The process with `masses[law, k]` as the chance that a stay lasts k steps."""

    kernel: Kernel
    masses: Floats
    step: float
    exactly_at_until: Mask | None = None
    """For stays that the lattice blurs: the early groups with departures at exactly `until`."""

    @property
    def times(self) -> Floats:
        return self.step * np.arange(self.masses.shape[1], dtype=float)

    def departures_from(self, start: Floats) -> Floats:
        """Departures [group, point] of patients who enter the `start` distribution at time 0."""
        source = np.zeros((self.kernel.size, self.masses.shape[1]))
        source[:, 0] = start
        return self.departures(source)

    def departures(self, source: Floats) -> Floats:
        """Departures [group, point] that follow from the entries `source[state, point]`."""
        if not len(self.masses):
            return np.zeros((0, source.shape[1]))
        if self.kernel.changes:
            return self._in_two_phases(source)
        gap = int(np.gcd.reduce(np.flatnonzero(self.masses.any(axis=0) | source.any(axis=0))))
        return self._solved(source) if gap == 1 else self._at_every(gap or source.shape[1], source)

    def _solved(self, source: Floats) -> Floats:
        if source.shape[1] <= _DIRECT_POINTS and not self.masses[:, 0].any():
            return self._point_by_point(source)
        return self._by_transform(source)

    def _in_two_phases(self, source: Floats) -> Floats:
        early, late = self.kernel.phases
        masses = self.masses[: len(early.laws)]
        last = int(min(self.kernel.until / self.step * (1 + 1e-12), source.shape[1]))
        before = np.zeros((len(early.group_law), source.shape[1]))
        if self.kernel.until:
            first_part = Lattice(early, masses[:, : last + 1], self.step)
            before[:, : last + 1] = first_part.departures(source[:, : last + 1])
        if self.exactly_at_until is not None:
            # The point at `until` is in or out as a whole, and its neighbour makes up for that.
            before[:, last] *= self.exactly_at_until
            before[:, last - 1] *= 1.5 - self.exactly_at_until
        diverted = (early.arriving - late.arriving) @ before
        throughout = Lattice(late, masses, self.step).departures(source + diverted)
        return np.vstack([before, throughout - before])

    def _at_every(self, gap: int, source: Floats) -> Floats:
        """Fixed stays on a fine lattice leave all the points between their multiples empty."""
        coarse = Lattice(self.kernel, self.masses[:, ::gap], self.step * gap)
        departures = np.zeros((len(self.kernel.group_law), source.shape[1]))
        departures[:, ::gap] = coarse._solved(source[:, ::gap])
        return departures

    def _point_by_point(self, source: Floats) -> Floats:
        kernel, points = self.kernel, source.shape[1]
        backwards = self.masses[kernel.group_law, ::-1]
        entries = source[kernel.group_source]
        onward = kernel.arriving[kernel.group_source]
        departures = np.zeros_like(entries)
        for point in range(1, points):
            due = np.einsum("gk,gk->g", entries[:, :point], backwards[:, -point - 1 : -1])
            departures[:, point] = due
            entries[:, point] += onward @ due
        return departures

    def _by_transform(self, source: Floats) -> Floats:
        kernel, points = self.kernel, source.shape[1]
        length = scipy.fft.next_fast_len(_PADDING * points, real=True)
        damping = _DAMPING ** (np.arange(points) / points)
        laws = scipy.fft.rfft(self.masses * damping, length)
        entries = scipy.fft.rfft(source * damping, length)
        # Only states that are left have any bearing on departures.
        active, position = np.unique(kernel.group_source, return_inverse=True)
        entries = _solve_each_frequency(kernel, active, laws, entries[active])
        departures = np.empty((len(position), points))
        for group, (state, law) in enumerate(zip(position, kernel.group_law, strict=True)):
            departures[group] = scipy.fft.irfft(entries[state] * laws[law], length)[:points]
        return np.asarray(departures / damping)


def _solve_each_frequency(
    kernel: Kernel, active: Ints, laws: Complexes, entries: Complexes
) -> Complexes:
    size = len(active)
    inside = np.isin(kernel.target, active)
    rows = np.searchsorted(active, kernel.target[inside])
    columns = np.searchsorted(active, kernel.source[inside])
    shares, law = kernel.probability[inside], kernel.law[inside]
    if not len(rows):
        return entries
    sparse = size > _DENSE_STATES and len(rows) < size * size // 10
    chunk = max(2**18 // (10 * len(rows) if sparse else size**2), 1)
    for first in range(0, laws.shape[1], chunk):
        part = slice(first, first + chunk)
        onward, known = laws[law, part].T * shares, entries[:, part].T
        # The systems of many frequencies are solved together, as the blocks of one.
        offsets = size * np.arange(len(known))[:, None]
        stacked = (offsets + rows).ravel()
        if sparse:
            cells = (onward.ravel(), (stacked, (offsets + columns).ravel()))
            system = scipy.sparse.eye_array(known.size, format="csc")
            system = system - scipy.sparse.csc_array(cells, system.shape)
            found = scipy.sparse.linalg.spsolve(system, known.ravel())
        else:
            systems = np.tile(np.eye(size, dtype=complex), (len(known), 1, 1))
            places = size * stacked + np.tile(columns, len(known))
            np.subtract.at(systems.reshape(-1), places, onward.ravel())
            found = np.linalg.solve(systems, known[..., None])
        entries[:, part] = found.reshape(known.shape).T
    return entries
