"""The renewal solver: its error on hard laws, and its speed beside a plain grid of equal error."""

from __future__ import annotations

import numpy as np
from scipy import stats

from benchmarks.harness import Measurement, interleaved
from carepath.models import SemiMarkovChain

TIMES = np.arange(1.0, 13)


def solved(shape: float, location: float = 0.0) -> np.ndarray:
    """The chance of the second of two alternating states, with gamma stays."""
    law = stats.gamma(shape, loc=location, scale=1 / shape)
    return SemiMarkovChain([[0, 1], [1, 0]], [law, law]).distribution(0, TIMES)[1].to_numpy()


def exact(shape: float, location: float = 0.0) -> np.ndarray:
    jumps = np.arange(1, 1000)[:, None]
    made = stats.gamma.cdf(TIMES - jumps * location, jumps * shape, scale=1 / shape)
    return (made * (-1.0) ** (jumps + 1)).sum(axis=0)


def trapezoid(shape: float, per_unit: int) -> np.ndarray:
    """The textbook rule for φ = F − φ ∗ dF, on an even grid."""
    left = stats.gamma.cdf(np.arange(12 * per_unit + 2) / per_unit, shape, scale=1 / shape)
    masses = np.diff(left)
    backwards = np.ascontiguousarray((masses[1:] + masses[:-1])[::-1] / 2)
    chance = np.zeros(len(masses))
    for k in range(1, len(chance)):
        chance[k] = (left[k] - chance[:k] @ backwards[-k:]) / (1 + masses[0] / 2)
    return chance[per_unit::per_unit]


def run() -> list[Measurement]:
    cases = [(0.1, 0.0), (0.5, 0.0), (400, 0.0), (0.3, 1.0), (0.5, np.pi / 3)]
    worst = max(float(np.abs(solved(*case) - exact(*case)).max()) for case in cases)
    per_unit = 64
    while np.abs(trapezoid(0.5, per_unit) - exact(0.5)).max() > 1e-6 and per_unit < 8192:
        per_unit *= 2
    ours, plain = interleaved(lambda: solved(0.5), lambda: trapezoid(0.5, per_unit), repeats=3)
    return [
        Measurement(
            "Semi-Markov: largest error, gamma shapes 0.1 to 400", worst * 1e6, "× 1e-6", at_most=1
        ),
        Measurement(
            "Semi-Markov: speed beside a trapezoid rule at 1e-6, shape 0.5",
            plain / ours,
            "×",
            detail=f"{ours * 1e3:.0f} ms against {plain * 1e3:.0f} ms on {12 * per_unit:,} points",
        ),
    ]
