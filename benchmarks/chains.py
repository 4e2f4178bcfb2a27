"""Chain analytics: time against the horizon, and the memory of a large sparse chain."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from benchmarks.harness import Measurement, interleaved, peak_megabytes
from carepath.models import ContinuousChain, DiscreteChain

SHORT, LONG = 1_000, 10_000
LARGE = """
import numpy as np, scipy.sparse as sp
from carepath.models import ContinuousChain, DiscreteChain
rng, size, successors = np.random.default_rng(0), 100_000, 10
sources = np.repeat(np.arange(size), successors)
targets = (sources + rng.integers(1, size, len(sources))) % size
weights = rng.dirichlet(np.ones(successors), size).ravel()
matrix = sp.csr_array((weights, (sources, targets)), shape=(size, size))
del sources, targets, weights
chain = {kind}(matrix)
shares = chain.distribution(0, range(101))
counts = chain.expected_transitions(0, 100)
cost = chain.total_cost(0, 100, state_costs=rng.random(size), transition_costs=matrix)
assert abs(shares.iloc[-1].sum() - 1) < 1e-9 and counts.shape == (size, size) and cost.variance > 0
"""


def _growth(name: str, question: Callable[[int], object]) -> Measurement:
    short, long = interleaved(partial(question, SHORT), partial(question, LONG), repeats=3)
    return Measurement(
        f"{name}: time for 10 times the horizon",
        long / short,
        "×",
        at_most=15,
        detail=f"{short:.3f} s for {SHORT:,}, {long:.3f} s for {LONG:,}",
    )


def _horizons() -> list[Measurement]:
    rng = np.random.default_rng(0)
    matrices = rng.dirichlet(np.ones(50), (2, 50))
    seasons = DiscreteChain.seasonal(matrices)
    flow = ContinuousChain(matrices[0] * (1 - np.eye(50)))
    # So large a chain follows a series whose length grows with the horizon.
    ring = ContinuousChain(sp.eye_array(4_000, k=1) + sp.eye_array(4_000, k=-3_999))
    pairs, costs = [(0, 1), (1, 2), (None, 3)], (rng.random(50), rng.random((50, 50)))
    return [
        _growth("Expected transitions", partial(seasons.expected_transitions, 0)),
        _growth("Count covariances", lambda end: seasons.count_covariance(0, end, pairs)),
        _growth("Cost variance", lambda end: seasons.total_cost(0, end, *costs)),
        _growth("Taboo curve", lambda end: seasons.taboo(0, 1, end, 2, quantity="pre_conditioned")),
        _growth("Continuous taboo curve", lambda end: flow.first_passage(0, 1, end, 2)),
        _growth("Continuous sparse cost variance", lambda end: ring.total_cost(0, end, {1: 1})),
    ]


def _large(kind: str) -> Measurement:
    peaks: list[float] = []
    code = LARGE.format(kind=kind)
    (seconds,) = interleaved(lambda: peaks.append(peak_megabytes(code)), repeats=1, warm=False)
    return Measurement(
        f"{kind} of 100,000 states: distribution, counts and cost over 100 steps",
        peaks[0],
        "MB",
        at_most=500,
        detail=f"10 moves a state; the whole process, which takes {seconds:.1f} s",
    )


def run() -> list[Measurement]:
    return [*_horizons(), _large("DiscreteChain"), _large("ContinuousChain")]
