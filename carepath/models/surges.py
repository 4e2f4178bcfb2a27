"""Finds where rates that are a function of time jump or surge.

An ODE solver takes long steps while nothing changes, and can step clean over a brief surge. So the
rates are first read on an even grid, and the solver is stopped wherever they bend more sharply than
they do on either side.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from carepath.models.labels import Matrix

_LOOKS = 365
_MOST_KEPT = 100_000


@dataclass(frozen=True, eq=False)
class Surges:
    """The grids are nested, so most of what one question reads serves the next."""

    rates: Callable[[float], Matrix]
    _known: dict[float, float] = field(default_factory=dict, init=False, repr=False)

    def between(self, first: float, last: float) -> list[float]:
        """The rising times to stop at, strictly within the interval."""
        gap = math.ldexp(1.0, math.floor(math.log2(last) - math.log2(_LOOKS)))
        if not 0 < 6 * gap < last - first:
            return []
        times = gap * np.arange(math.floor(first / gap) + 1, math.ceil(last / gap))
        levels = np.array([self._level(time) for time in times.tolist()])
        bends = np.abs(np.diff(levels, 2))
        padded = np.pad(bends, 2)
        nearby = np.maximum(padded[:-4], padded[4:])
        return list(times[1:-1][bends > 1.02 * nearby + 1e-12 * np.abs(levels[1:-1])].tolist())

    def _level(self, time: float) -> float:
        """One number that moves when any rate does."""
        if time not in self._known:
            if len(self._known) > _MOST_KEPT:
                self._known.clear()
            rates = self.rates(time)
            weights = np.sqrt(np.arange(2.0, rates.shape[0] + 2))
            self._known[time] = float(weights @ (abs(rates) @ weights))
        return self._known[time]
