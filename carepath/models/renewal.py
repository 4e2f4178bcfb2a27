"""Solves the Markov renewal equation to a stated accuracy.

Each holding time is moved to its two neighbours on a lattice of step h, in the proportions that
keep its mean. This needs only integrals of the survival function, so an infinite density does no
harm, and stays far shorter than h keep their weight. What the lattice process has accumulated by
point k matches the real one at (k + ½)h with an error of order h². The step is halved, that term
is removed by Richardson extrapolation, and the last two changes, added, estimate what is left.

Three things keep this accurate where the answer is not smooth in time:

- Times of different magnitude get different lattices, and the first jump uses its exact law.
- Discrete laws lie on the lattice exactly. Paths made of them alone give the answer's jumps,
  which are taken out before interpolating and put back after.
- At a sum of the laws' least or greatest times the answer has a corner, so at or just before one
  it is also read from the left alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Protocol

import numpy as np

from carepath import limits, progress
from carepath.errors import InputError, SolverError
from carepath.models.antiderivative import Antiderivative, antiderivative
from carepath.models.labels import Floats, Ints, Mask
from carepath.models.renewal_lattice import Kernel, Lattice

_BAND = 8
_FEWEST_POINTS = 256
_MOST_POINTS = 2**21
_MOST_CELLS = 2**24
_SAME_TIME = 1e-12
_NEVER = 1e200
# Cells are read four at a time: around the time, or ending this many steps before it.
_CENTRED, _FROM_THE_LEFT = 1, 7


class Question(Protocol):
    """Something that accumulates jump by jump."""

    @property
    def kernel(self) -> Kernel: ...

    @property
    def start(self) -> Floats: ...

    def measure(self, lattice: Lattice) -> Floats:
        """What each lattice point adds to each running total, as [total, point]."""

    def answer(self, times: Floats, totals: Floats, missed: Floats) -> tuple[Floats, Floats]:
        """Answers [figure, time], and the sizes against which their errors are judged.

        `missed[group, time]` are first jumps close to that time which `totals` leaves out.
        """


def solve_in_steps(question: Question, steps: Floats) -> Floats:
    """Answers [figure, step] when every stay is rounded up to a whole number of steps."""
    kernel, points = question.kernel, int(steps.max(initial=0)) + 1
    rows = kernel.size + len(kernel.group_source)
    limits.ARRAY_CELLS.check(10 * points * rows, "The semi-Markov model over this horizon")
    masses = np.zeros((len(kernel.laws), points))
    for row, law in zip(masses, kernel.laws, strict=True):
        row[1:] = -np.diff(law.sf(np.arange(1, points)), prepend=1.0)
    totals = question.measure(Lattice(kernel, masses, 1.0)).cumsum(axis=1)
    missed = np.zeros((len(kernel.group_source), len(steps)))
    return question.answer(steps, totals[:, steps.astype(int)], missed)[0]


def solve_in_time(question: Question, times: Floats, tolerance: float) -> tuple[Floats, float]:
    """Answers [figure, time], and an estimate of their largest error, at most `tolerance`."""
    distinct, position = np.unique(times, return_inverse=True)
    parts: list[Floats] = []
    worst = 0.0
    with progress.task("Solving the renewal equation", len(distinct)) as advance:
        for band in _bands(distinct, question.kernel.until):
            answers, error = _Band.of(question, band).solve(tolerance)
            parts.insert(0, answers)
            worst = max(worst, error)
            advance(len(band))
    return np.hstack(parts)[:, position], worst


def _bands(times: Floats, until: float) -> Iterator[Floats]:
    while len(times):
        first = np.searchsorted(times, times[-1] / _BAND)
        if times[-1] > until:
            first = max(first, np.searchsorted(times, until, side="right"))
        yield times[first:]
        times = times[:first]


@dataclass(frozen=True)
class _Band:
    """The problem at times of one magnitude."""

    kernel: Kernel
    times: Floats
    question: Question
    atoms: dict[int, tuple[Floats, Floats]]
    integrals: dict[int, Antiderivative]
    spacing: float | None

    @classmethod
    def of(cls, question: Question, times: Floats) -> _Band:
        kernel, end = question.kernel, float(times[-1])
        laws = dict(enumerate(kernel.laws))
        atoms = {index: law.atoms(end) for index, law in laws.items() if law.discrete}
        integrals = {
            index: antiderivative(law.sf, 1.05 * end, law.support())
            for index, law in laws.items()
            if end > 0 and not law.discrete
        }
        on_lattice = [kernel.until] if integrals and 0 < kernel.until < end else []
        if kernel.changes and kernel.until >= end:
            kernel = replace(kernel, until=_NEVER)
        spacing = _common_step(np.concatenate([on_lattice, *(at for at, _ in atoms.values())]))
        return cls(kernel, times, question, atoms, integrals, spacing)

    @property
    def _past_until(self) -> bool:
        return bool(self.kernel.until < self.times[-1])

    def solve(self, tolerance: float) -> tuple[Floats, float]:
        end = float(self.times[-1])
        most = min(_MOST_POINTS, _MOST_CELLS // (self.kernel.size + len(self.kernel.group_law)))
        if not self.integrals:
            return self._solve_discrete(most), 0.0
        step = min(end / _FEWEST_POINTS, max(self._step_for_cycles(), 16 * end / most))
        if self.spacing:
            step = self.spacing / max(math.ceil(self.spacing / step), 2 * self._past_until)
        return self._refine(step, most, tolerance)

    def _refine(self, step: float, most: int, tolerance: float) -> tuple[Floats, float]:
        """Halve the step until every time has settled. Those that have are not solved again."""
        finest_blind_step = self.times[-1] / 8192
        behind, ahead = self._nearest_corners()
        coarse, sizes = self._estimate(step)
        answers, errors = np.empty_like(sizes), np.full(len(self.times), np.inf)
        extrapolated, unsettled = coarse[None][:0], np.arange(len(self.times))
        while len(unsettled):
            step /= 2
            if (end := self.times[unsettled[-1]]) / step > most:
                worst = errors.max()
                why = f"its error is still {worst:.1g}" if worst < math.inf else "it is too large"
                raise SolverError(
                    f"The renewal equation could not be solved to {tolerance:g} at time {end:g}: "
                    f"{why}. Raise the tolerance, shorten the horizon, or use whole steps."
                )
            fine, sizes = replace(self, times=self.times[unsettled])._estimate(step)
            extrapolated = np.stack([*extrapolated[-2:], fine + (fine - coarse) / 3])
            if len(extrapolated) == 3:
                changes = np.abs(np.diff(extrapolated, axis=0)).sum(axis=0)
                centred, left = (changes / np.maximum(sizes, 1e-300)).max(axis=1, initial=0.0)
                # Reading from the left is blind to whatever happens in the steps that it skips.
                usable = (behind[unsettled] > 72 * step) & (ahead[unsettled] < 16 * step)
                usable &= (left < centred) & (step <= finest_blind_step)
                answers[:, unsettled] = np.where(usable, *extrapolated[-1, ::-1])
                errors[unsettled] = np.where(usable, left, centred)
            going = ~(errors[unsettled] <= tolerance)
            unsettled, coarse = unsettled[going], fine[..., going]
            extrapolated = extrapolated[..., going]
        return answers, float(errors.max())

    def _solve_discrete(self, most: int) -> Floats:
        step = self.spacing or 2 * float(self.times[-1]) or 1.0
        points = int(self.times[-1] / step) + 2
        if points > most:
            raise InputError(
                f"The fixed holding times share a step of only {step:g}, too fine for a horizon "
                f"of {self.times[-1]:g}. Round them, or shorten the horizon."
            )
        totals = self._totals(self._discrete_masses(step, points), step)
        missed = np.zeros((len(self.kernel.group_law), len(self.times)))
        return self.question.answer(self.times, totals[:, self._cells(step)], missed)[0]

    def _estimate(self, step: float) -> tuple[Floats, Floats]:
        """Answers [reading, figure, time] on one lattice, read centrally and from the left."""
        points = int(self.times[-1] / step) + 4
        masses = self._discrete_masses(step, points)
        stairs = self._totals(masses, step) if masses.any() else None
        exactly_at_until = self._exactly_at_until(masses, step)
        edges = step * np.arange(points + 1.0)
        left_by = np.zeros_like(masses)
        exact = np.zeros((len(masses), len(self.times)))
        for index, integral in self.integrals.items():
            left_by[index] = 1 - np.diff(integral(edges)) / step
            masses[index] = np.diff(left_by[index], prepend=0.0)
            exact[index] = self.kernel.laws[index].cdf(self.times)
        totals = self._totals(masses, step, exactly_at_until)
        risen = 0.0 if stairs is None else stairs[:, self._cells(step)]
        smooth = totals if stairs is None else totals - stairs
        starting = self.question.start[self.kernel.group_source, None]
        if self.kernel.changes:
            late = self.kernel.group_law >= len(self.kernel.laws) // 2
            starting = starting * (late == self._past_until)[:, None]
        readings = []
        for lag in (_CENTRED, _FROM_THE_LEFT):
            missed = (exact - _read(left_by, self.times / step, lag))[self.kernel.group_law]
            read = _read(smooth, self.times / step, lag) + risen
            readings.append(self.question.answer(self.times, read, starting * missed))
        return np.array([answers for answers, _ in readings]), readings[0][1]

    def _totals(self, masses: Floats, step: float, exactly_at_until: Mask | None = None) -> Floats:
        lattice = Lattice(self.kernel, masses, step, exactly_at_until)
        return self.question.measure(lattice).cumsum(axis=1)

    def _exactly_at_until(self, discrete_masses: Floats, step: float) -> Mask | None:
        if not (self._past_until and self.kernel.until):
            return None
        early, last = self.kernel.phases[0], round(self.kernel.until / step)
        lattice = Lattice(early, discrete_masses[: len(early.laws), : last + 1], step)
        return np.asarray(lattice.departures_from(self.question.start)[:, -1] > 1e-10)

    def _cells(self, step: float) -> Ints:
        return (self.times / step * (1 + _SAME_TIME)).astype(np.intp)

    def _discrete_masses(self, step: float, points: int) -> Floats:
        masses = np.zeros((len(self.kernel.laws), points))
        for index, (times, chances) in self.atoms.items():
            places = np.rint(times / step).astype(int)
            masses[index] = np.bincount(places[places < points], chances[places < points], points)
        return masses

    def _step_for_cycles(self) -> float:
        """A step that does not blur away the waves which nearly fixed stays set up."""
        end, step = float(self.times[-1]), math.inf
        for index in self.integrals:
            late, median, early = self.kernel.laws[index].isf([0.16, 0.5, 0.84])
            spread = (late - early) / 2
            if 0 < median < end and end / _BAND * spread**2 < 2 * median**3:
                step = min(step, max(spread, median * math.sqrt(median / end)))
        return step

    def _nearest_corners(self) -> tuple[Floats, Floats]:
        """How far each time is from the last corner before it, and from the next at or after it."""
        end = float(self.times[-1])
        ends = np.unique([0.0, *(x for i in self.integrals for x in self.kernel.laws[i].support())])
        ends = ends[ends <= 2 * end]
        corners = ends
        for _ in range(3):
            if len(corners) * len(ends) <= 10_000:
                corners = np.unique(np.add.outer(corners, ends))
        behind, ahead = np.empty((2, len(self.times)))
        for index, time in enumerate(self.times * (1 - _SAME_TIME)):
            since = time - corners
            if self.spacing:
                latest = since[since > 0] % self.spacing
                since = np.concatenate([since, latest, latest - self.spacing])
            behind[index] = since[since > 0].min()
            ahead[index] = -since[since <= 0].max(initial=-math.inf)
        return behind, ahead


def _read(cells: Floats, positions: Floats, lag: int) -> Floats:
    """The cubic through four cells, which stand for the times (k + ½)h, at `positions`·h."""
    first = np.floor(positions - 0.5).astype(int) - lag
    x = positions - 0.5 - first
    weights = (
        -(x - 1) * (x - 2) * (x - 3) / 6,
        x * (x - 2) * (x - 3) / 2,
        -x * (x - 1) * (x - 3) / 2,
        x * (x - 1) * (x - 2) / 6,
    )
    return np.asarray(sum(cells[:, first + k] * weight for k, weight in enumerate(weights)))


def _common_step(times: Floats) -> float | None:
    """The longest step of which every time is a multiple."""
    times = np.unique(times[times > 0])
    if not len(times):
        return None
    step = float(times[0])
    while len(apart := times[np.abs(times - np.rint(times / step) * step) > _SAME_TIME * times]):
        parts = Fraction(apart[0] / step).limit_denominator(100_000).denominator
        step /= parts
        if parts == 1 or times[-1] / step > 1e9:
            raise InputError(
                f"The fixed holding times {times[0]:.12g} and {apart[0]:.12g} are not multiples "
                "of any common step. Round them to a few decimal places."
            )
    return step
