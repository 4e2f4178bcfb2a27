"""`solve(method="auto")` against QuantEcon's DiscreteDP with its best method for each model."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks import workloads
from benchmarks.harness import Measurement, interleaved
from benchmarks.workloads import Floats, Workload
from carepath.policy import DecisionProcess, solve

TOLERANCE = 1e-6
HORIZON = 100


@dataclass(frozen=True)
class Race:
    """`sweeps` is the peer's k for modified policy iteration; 0 is its policy iteration.

    A discount factor of 1 stands for the finite horizon.
    """

    discount_factor: float
    sweeps: int
    target: float


def _shuffled_disease() -> Workload:
    return workloads.renumbered(workloads.with_cycles(workloads.disease()))


MODELS: dict[str, tuple[Callable[[], Workload], list[Race]]] = {
    "Dense": (workloads.dense_random, [Race(0.97, 5, 1.5), Race(0.999, 5, 1.5)]),
    "Sparse random": (
        workloads.sparse_random,
        [Race(0.97, 5, 2), Race(0.999, 5, 2), Race(1, 0, 4)],
    ),
    "Ageing disease": (workloads.disease, [Race(0.97, 10, 8), Race(0.999, 10, 8)]),
    "Ageing disease, renumbered": (
        lambda: workloads.renumbered(workloads.disease()),
        [Race(0.97, 10, 1)],
    ),
    "Ageing disease, renumbered, with cycles": (_shuffled_disease, [Race(0.97, 10, 1)]),
    "Slowly mixing": (workloads.birth_death, [Race(0.97, 100, 3), Race(0.999, 0, 6)]),
    "Slowly mixing, renumbered": (
        lambda: workloads.renumbered(workloads.birth_death()),
        [Race(0.97, 100, 1)],
    ),
    "Dense, 10 states": (lambda: workloads.dense_random(10, 3), [Race(0.97, 0, 1)]),
    "Dense, 100 states": (lambda: workloads.dense_random(100), [Race(0.97, 5, 1)]),
    "Sparse random, 2,000 states": (lambda: workloads.sparse_random(2_000), [Race(0.97, 5, 1)]),
    "Sparse random, 20,000 states": (lambda: workloads.sparse_random(20_000), [Race(0.97, 5, 1)]),
    "Ageing disease, 3,000 states": (lambda: workloads.disease(30, 10, 10), [Race(0.97, 10, 1)]),
}


def run() -> list[Measurement]:
    measurements = []
    for name, (build, races) in MODELS.items():
        workload = build()
        for race in races:
            measurements += _compare(name, workload, race)
    return measurements


def _compare(name: str, workload: Workload, race: Race) -> list[Measurement]:
    finite = race.discount_factor == 1
    criterion: dict[str, Any] = (
        {"horizon": HORIZON} if finite else {"discount_factor": race.discount_factor}
    )
    process, peer = DecisionProcess(*workload), _peer(workload, race.discount_factor)

    def ours() -> tuple[Any, Any]:
        solution = solve(process, tolerance=TOLERANCE, **criterion)
        return solution.values, solution.policy

    values = ours()[0].to_numpy()
    allowed = TOLERANCE * np.abs(values).max()
    if np.abs(values - _peer_values(peer, race, allowed)).max() > 2 * allowed:
        raise RuntimeError(f"{name}: carepath and QuantEcon disagree.")
    solving, peer_solving, building, peer_building = interleaved(
        ours,
        lambda: _peer_values(peer, race, allowed),
        lambda: DecisionProcess(*workload),
        lambda: _peer(workload, race.discount_factor),
        warm=False,
    )
    title = f"{name}, " + (f"horizon {HORIZON}" if finite else f"factor {race.discount_factor}")
    times = {
        "solving": (solving, peer_solving, race.target),
        "building and solving": (building + solving, peer_building + peer_solving, 1),
    }
    return [
        Measurement(
            f"{title}: {what}",
            theirs / mine,
            "× QuantEcon's speed",
            at_least=target,
            detail=f"{mine * 1e3:,.1f} ms against {theirs * 1e3:,.1f} ms",
        )
        for what, (mine, theirs, target) in times.items()
    ]


def _peer(workload: Workload, discount_factor: float) -> Any:
    """The model in the form that the peer solves fastest: dense, or pairs sorted by state."""
    from quantecon.markov import DiscreteDP

    matrices, costs = workload
    states, actions = costs.shape
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "infinite horizon solution methods are disabled")
        if matrices[0].nnz == states**2:
            dense = np.stack([matrix.toarray() for matrix in matrices], axis=1)
            return DiscreteDP(-costs, dense, discount_factor)
        state, action = np.divmod(np.arange(costs.size), actions)
        rows = scipy.sparse.vstack(matrices, "csr")[action * states + state]
        return DiscreteDP(-costs.ravel(), rows, discount_factor, state, action)


def _peer_values(peer: Any, race: Race, allowed: float) -> Floats:
    from quantecon.markov import backward_induction

    if race.discount_factor == 1:
        rewards = backward_induction(peer, HORIZON)[0][0]
    elif race.sweeps:
        # Its values are within half of epsilon.
        rewards = peer.solve("mpi", k=race.sweeps, epsilon=2 * allowed, max_iter=10**6).v
    else:
        rewards = peer.solve("pi", max_iter=10**6).v
    return np.asarray(-rewards)
