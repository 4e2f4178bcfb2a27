"""The likelihood of visits at irregular times, with its gradient.

A history is cut into runs, each from a visit where the state is known to the next such visit.
A run is cut into legs wherever the rates change or the patient is seen without a definite state.
Its likelihood is e_r' Π_legs exp(Q t) D 1, where the diagonal matrix D keeps the states that are
possible at the end of the leg. For a death at a known time D holds the rates q_kd instead, since
the state k just before death is unknown. Forward and backward vectors give the gradient.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from carepath.models.fitting.exponentials import carry
from carepath.models.labels import Floats, Ints, Mask

# Sharing powers of Q pays from about this many runs. Batches of a bounded size stay in the cache.
_WORTH_SHARING = 200
_BATCH_CELLS = 16_384


@dataclass(frozen=True, eq=False)
class PanelLegs:
    """The legs of all runs, in order."""

    source: Ints
    """The state at the start of the leg, or -1 where the leg continues a run."""
    length: Floats
    pattern: Ints
    """Which set of rates applies."""
    possible: Mask
    """Leg by state: where the patient may be at its end."""
    exact: Mask
    """Whether the leg ends at the very moment of entering its one possible state."""


class PanelLikelihood:
    """Called with rate matrices [pattern, from, to]; gives log L and its derivative in each."""

    def __init__(self, legs: PanelLegs) -> None:
        self._batches = [_Batch(legs, runs) for runs in _batches(legs)]

    def __call__(self, rates: Floats) -> tuple[float, Floats]:
        gradient = np.zeros_like(rates)
        return sum(batch.add_to(gradient, rates) for batch in self._batches), gradient


def _batches(legs: PanelLegs) -> Iterator[Ints]:
    """Arrays [run, leg] of runs with equally many legs and, where it pays, the same rates."""
    first = np.flatnonzero(legs.source >= 0)
    sizes = np.diff(first, append=len(legs.source))
    most = max(_WORTH_SHARING, _BATCH_CELLS // legs.possible.shape[1] ** 2)
    for size in np.unique(sizes):
        runs = first[sizes == size, None] + np.arange(size)
        patterns = legs.pattern[runs]
        order = np.lexsort((legs.length[runs].max(axis=1), *patterns.T))
        runs, patterns = runs[order], patterns[order]
        edges = np.flatnonzero((patterns[1:] != patterns[:-1]).any(axis=1)) + 1
        starts = np.concatenate(([0], edges))
        counts = np.diff(starts, append=len(runs))
        common = counts >= _WORTH_SHARING
        groups = [runs[at : at + n] for at, n in zip(starts[common], counts[common], strict=True)]
        mixed = runs[np.repeat(~common, counts)]
        for group in (*groups, mixed[np.argsort(legs.length[mixed].max(axis=1))]):
            for at in range(0, len(group), most):
                yield group[at : at + most]


class _Batch:
    def __init__(self, legs: PanelLegs, runs: Ints) -> None:
        self._start = np.eye(legs.possible.shape[1])[legs.source[runs[:, 0]]]
        self._lengths = legs.length[runs.T]
        self._patterns = [
            column[:1] if (column == column[0]).all() else column for column in legs.pattern[runs.T]
        ]
        self._possible = legs.possible[runs.T].astype(float)
        self._deaths = np.flatnonzero(legs.exact[runs[:, -1]])
        last = runs[self._deaths, -1]
        self._death_rates: Any = (
            legs.pattern[last],
            slice(None),
            legs.possible[last].argmax(axis=1),
        )

    def add_to(self, gradient: Floats, rates: Floats) -> float:
        """Add this batch's part of the gradient, and return its part of the log likelihood."""
        ends = [*self._possible[:-1], self._possible[-1].copy()]
        ends[-1][self._deaths] = rates[self._death_rates]
        before, value, passed = self._start, 0.0, []
        for patterns, lengths, end in zip(self._patterns, self._lengths, ends, strict=True):
            reached, backward = carry(before, rates[patterns], lengths)
            chance = np.einsum("sj,sj->s", reached, end)[:, None]
            if not chance.min() > 1e-290:
                return -np.inf
            value += float(np.log(chance).sum())
            kept = end / chance
            passed.append((patterns, backward, kept))
            before = reached * kept
        np.add.at(gradient, self._death_rates, reached[self._deaths] / chance[self._deaths])
        after = np.ones_like(before)
        for patterns, backward, kept in reversed(passed):
            derivative, after = backward(after * kept)
            np.add.at(gradient, patterns, derivative)
        return value
