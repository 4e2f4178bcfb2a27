"""Simulated patient histories, all patients at once. One row a visit: id, time, state."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from carepath import limits, progress
from carepath.errors import InputError
from carepath.models.arguments import whole_number
from carepath.models.dynamics import Dynamics, Moves
from carepath.models.flow import Flow, inside
from carepath.models.forward_equations import gauss_points
from carepath.models.labels import Floats, Ints, Mask, Matrix
from carepath.models.times import check_times

_SLICES = 1_000
_NUMBERS_A_ROW = 8
"""Three columns, and the copies that sorting them takes."""


class RowSampler:
    """Draws a column for each of many rows, in proportion to the matrix's positive entries."""

    def __init__(self, matrix: Matrix) -> None:
        moves = Moves.of(matrix)
        totals = np.bincount(moves.sources, moves.weights, moves.size)
        self._targets = moves.targets
        self._first = np.searchsorted(moves.sources, np.arange(moves.size + 1))
        self._edges = np.append(0.0, np.cumsum(moves.weights / totals[moves.sources]))

    def draw(self, rows: Ints, rng: np.random.Generator) -> Ints:
        """A column for each of `rows`, none of which may be empty."""
        first, end = self._first[rows], self._first[rows + 1]
        points = self._edges[first] + rng.random(len(rows))
        chosen = np.searchsorted(self._edges, points, side="right") - 1
        return np.asarray(self._targets[np.minimum(chosen, end - 1)])


def first_states(
    shares: Floats, patients: object, seed: object
) -> tuple[Ints, np.random.Generator]:
    """Each patient's starting state, and the generator for what follows."""
    count = whole_number(patients, "patients", least=1)
    limits.DRAWS.check(count, "patients")
    rng = np.random.default_rng(whole_number(seed, "seed", least=0))
    return rng.choice(len(shares), count, p=shares), rng


def check_rows(rows: float) -> None:
    """Refuse a table of visits that would be too large."""
    limits.ARRAY_CELLS.check(rows * _NUMBERS_A_ROW, "The table of simulated visits")


def visit_times(times: object, horizon: float, *, discrete: bool) -> Floats:
    """The times at which patients are seen, in order."""
    seen = np.unique(check_times(times, discrete=discrete))  # type: ignore[arg-type]
    if not len(seen) or seen[-1] > horizon:
        raise InputError(f"times must list one or more times up to the horizon, {horizon:g}.")
    return seen


def visits_table(
    ids: Ints, times: Floats | Ints, positions: Ints, states: pd.Index
) -> pd.DataFrame:
    """The visits by patient. Each patient's visits must already be in order of time."""
    order = np.argsort(ids, kind="stable")
    return pd.DataFrame(
        {"id": ids[order], "time": times[order], "state": states.take(positions[order])}
    )


def panel(
    ids: Ints, times: Floats, positions: Ints, seen: Floats, states: pd.Index
) -> pd.DataFrame:
    """Histories that begin at time 0, as they would be seen at the rising times `seen`."""
    patients = int(ids.max()) + 1
    check_rows(patients * len(seen))
    latest = np.zeros((patients, len(seen) + 1), dtype=np.intp)
    np.maximum.at(latest, (ids, np.searchsorted(seen, times)), np.arange(len(ids)))
    found = positions[np.maximum.accumulate(latest[:, :-1], axis=1)]
    everyone = np.repeat(np.arange(patients), len(seen))
    return visits_table(everyone, np.tile(seen, patients), found.ravel(), states)


def simulate_steps(
    dynamics: Dynamics, current: Ints, seen: Floats, states: pd.Index, rng: np.random.Generator
) -> pd.DataFrame:
    """Each patient's state at the rising whole times `seen`."""
    limits.HORIZON.check(seen[-1], "The horizon")
    check_rows(len(current) * len(seen))
    found = np.empty((len(current), len(seen)), dtype=np.intp)
    samplers: dict[int, RowSampler] = {}
    with progress.task("Simulating patients", seen[-1]) as advance:
        for column, (begin, end) in enumerate(pairwise([0, *seen.astype(int)])):
            for step in range(begin, end):
                matrix = dynamics.at(step)
                if id(matrix) not in samplers:
                    samplers[id(matrix)] = RowSampler(matrix)
                current = samplers[id(matrix)].draw(current, rng)
                advance(1)
            found[:, column] = current
    ids = np.repeat(np.arange(len(current)), len(seen))
    return visits_table(ids, np.tile(seen.astype(np.int64), len(current)), found.ravel(), states)


def simulate_jumps(
    flow: Flow, current: Ints, horizon: float, rng: np.random.Generator
) -> tuple[Ints, Floats, Ints]:
    """The id, time and state of each start and jump, and of each unabsorbed patient at the end.

    A patient jumps on using up a standard exponential allowance of cumulative hazard.
    """
    current, everyone = current.copy(), np.arange(len(current))
    rows = [(everyone, np.zeros(len(current)), current.copy())]
    allowance = rng.standard_exponential(len(current))
    ever_left: Mask = flow.at(horizon).diagonal() < 0
    with progress.task("Simulating patients", horizon) as advance:
        for rates, begin, end in _constant_spans(flow, horizon):
            leaving, sampler = -rates.diagonal(), RowSampler(rates)
            ever_left |= leaving > 0
            active, clock = everyone, np.full(len(current), begin)
            while len(active):
                hazard = leaving[current[active]] * (end - clock)
                jumping = allowance[active] < hazard
                allowance[active[~jumping]] -= hazard[~jumping]
                active = active[jumping]
                clock = clock[jumping] + allowance[active] / leaving[current[active]]
                current[active] = sampler.draw(current[active], rng)
                allowance[active] = rng.standard_exponential(len(active))
                rows.append((active, clock, current[active]))
            advance(end - begin)
    censored = everyone[ever_left[current] & (horizon > 0)]
    rows.append((censored, np.full(len(censored), horizon), current[censored]))
    ids, times, positions = map(np.concatenate, zip(*rows, strict=True))
    return ids, times, positions


def _constant_spans(flow: Flow, horizon: float) -> Iterator[tuple[Matrix, float, float]]:
    """A function of time is replaced by its mean over short slices, shortest near time 0."""
    for piece, first, last in flow.spans(0, horizon):
        if not callable(piece):
            yield piece, first, last
            continue
        edges = np.linspace(first, last, 1 + int(np.ceil(_SLICES * (last - first) / horizon)))
        if not first:
            edges = np.union1d(edges, edges[1] * 0.5 ** np.arange(60))
        for begin, end in pairwise(edges):
            points = zip(*gauss_points(begin, end), strict=True)
            total = sum(weight * inside(piece, first, last, time) for time, weight in points)
            yield total / (end - begin), begin, end
