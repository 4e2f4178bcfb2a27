"""The running integral of a function that may have kinks, jumps and infinite slopes.

The function is interpolated by Chebyshev polynomials on panels, which are halved until the last
coefficients vanish, and each polynomial is integrated exactly. The function is therefore called
a few thousand times, however many points the integral is then read at.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from carepath.errors import SolverError
from carepath.models.labels import Floats

_DEGREE = 12
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_HALVINGS = 46
_MOST_PANELS = 20_000
_CHUNK = 2**16


@dataclass(frozen=True)
class Antiderivative:
    """The integral from 0, as one polynomial on each panel."""

    starts: Floats
    widths: Floats
    coefficients: Floats
    before: Floats

    def __call__(self, points: Floats) -> Floats:
        values = np.empty(len(points))
        for first in range(0, len(points), _CHUNK):
            part = points[first : first + _CHUNK]
            panel = np.searchsorted(self.starts, part, side="right") - 1
            inside = 2 * (part - self.starts[panel]) / self.widths[panel] - 1
            within = chebyshev.chebval(inside, self.coefficients[:, panel], tensor=False)
            values[first : first + _CHUNK] = self.before[panel] + within
        return values


def antiderivative(
    function: Callable[[Floats], Floats], end: float, corners: Iterable[float] = ()
) -> Antiderivative:
    """Integrate `function` over [0, end]. Panels crowd towards 0 and towards each of `corners`."""
    halves = 0.5 ** np.arange(_HALVINGS)
    seeds = [np.array([0.0]), end * halves]
    for corner in corners:
        if 0 < corner < end:
            seeds += [corner * (1 - halves), np.array([corner]), corner * (1 + halves)]
    edges = np.unique(np.minimum(np.concatenate(seeds), end))
    starts, widths = edges[:-1], np.diff(edges)
    finished: list[tuple[Floats, Floats, Floats]] = []
    height = 0.0
    while len(starts):
        if len(starts) > _MOST_PANELS:
            raise SolverError("A function of time is too rough to be integrated accurately.")
        points = starts + np.outer((_NODES + 1) / 2, widths)
        values = function(points.ravel()).reshape(points.shape)
        height = max(height, float(np.abs(values).max()))
        coefficients = _TO_COEFFICIENTS @ values
        # Laws whose distribution function is itself a quadrature are noisy below about 1e-8.
        accuracy = 1e-11 if len(starts) < _MOST_PANELS // 20 else 1e-8
        smooth = np.abs(coefficients[-3:]).max(axis=0) <= accuracy * height
        done = smooth | (widths <= 1e-13 * starts) | (starts + widths <= edges[1])
        finished.append((starts[done], widths[done], coefficients[:, done]))
        starts, widths = starts[~done], widths[~done] / 2
        starts, widths = np.concatenate([starts, starts + widths]), np.tile(widths, 2)
    starts, widths, coefficients = (np.hstack(part) for part in zip(*finished, strict=True))
    order = np.argsort(starts)
    integrals = chebyshev.chebint(coefficients[:, order], lbnd=-1) * widths[order] / 2
    before = np.concatenate([[0.0], np.cumsum(integrals.sum(axis=0))[:-1]])
    return Antiderivative(starts[order], widths[order], integrals, before)
