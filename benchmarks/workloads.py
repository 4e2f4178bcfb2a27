"""Made-up decision processes of the shapes that matter for speed, each drawn from a seed.

Each function returns a sparse matrix of probabilities for every action, and costs [state][action].
"""

from __future__ import annotations

import itertools

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Workload = tuple[list[scipy.sparse.csr_array], Floats]


def dense_random(states: int = 1_000, actions: int = 10, seed: int = 0) -> Workload:
    """Any state can follow any other, so the start is forgotten within a step or two."""
    random = np.random.default_rng(seed)
    blocks = random.random((actions, states, states))
    blocks /= blocks.sum(axis=2, keepdims=True)
    return [scipy.sparse.csr_array(block) for block in blocks], random.random((states, actions))


def sparse_random(
    states: int = 100_000, actions: int = 5, successors: int = 10, seed: int = 0
) -> Workload:
    """A few successors from anywhere: quick to mix, with no structure to exploit."""
    random = np.random.default_rng(seed)
    size = (successors, states)
    matrices = [
        _matrix(random.integers(states, size=size), random.random(size)) for _ in range(actions)
    ]
    return matrices, random.random((states, actions))


def disease(
    ages: int = 60, severities: int = 50, side_effects: int = 30, actions: int = 5, seed: int = 0
) -> Workload:
    """Age × severity × side effects, with death last. Age rises, so no living state recurs.

    The actions are doses. A higher one costs more, eases the disease and adds side effects.
    """
    random = np.random.default_rng(seed)
    age, severity, harm = np.indices((ages, severities, side_effects)).reshape(3, -1)
    death, oldest = len(age), age == ages - 1
    illness, burden = (severity / severities) ** 2, (harm / side_effects) ** 2
    risk = np.where(oldest, 1.0, 0.002 + (age / ages) ** 3 / 20 + illness / 10 + burden / 50)
    targets = np.full((9, death + 1), death, dtype=np.int32)
    for row, (worse, harsher) in enumerate(itertools.product((-1, 0, 1, 2), (-1, 1))):
        after = (age + 1, severity + worse, harm + harsher)
        targets[row, :death] = np.ravel_multi_index(after, (ages, severities, side_effects), "clip")
    untreated, treated = np.array([0.05, 0.3, 0.45, 0.2]), np.array([0.6, 0.3, 0.08, 0.02])
    doses = np.linspace(0, 1, actions)
    matrices = []
    for dose in doses:
        course = untreated + dose**0.5 * (treated - untreated)
        harming = 0.2 + 0.6 * dose
        living = np.kron(course, [1 - harming, harming])[:, None] * _jitter(random, (8, death))
        weights = np.zeros(targets.shape)
        weights[:8, :death] = (1 - risk) * living / living.sum(axis=0)
        weights[8] = [*risk, 1.0]
        matrices.append(_matrix(targets, weights))
    care = 0.5 + 5 * illness + 3 * burden + 100 * risk * ~oldest
    return matrices, np.vstack([np.add.outer(care, 2 * doses), np.zeros(actions)])


def birth_death(states: int = 100_000, actions: int = 5, seed: int = 0) -> Workload:
    """A ring, walked one state at a time, so it mixes very slowly. Actions push left or right."""
    random = np.random.default_rng(seed)
    ring = np.arange(states)
    targets = np.array([np.roll(ring, 1), ring, np.roll(ring, -1)])
    pushes = np.linspace(-0.2, 0.2, actions)
    matrices = [
        _matrix(
            targets,
            np.array([[0.35 - push], [0.3], [0.35 + push]]) * _jitter(random, targets.shape),
        )
        for push in pushes
    ]
    angle = np.linspace(0, 2 * np.pi, states, endpoint=False)
    hills = 2 + np.sin(angle) + np.sin(200 * angle) / 2
    return matrices, np.add.outer(hills, 2 * pushes**2) + random.random((states, actions)) / 50


def renumbered(workload: Workload, seed: int = 0) -> Workload:
    """The same model with its states in a random order."""
    matrices, costs = workload
    order = np.random.default_rng(seed).permutation(len(costs))
    return [matrix[order][:, order].sorted_indices() for matrix in matrices], costs[order]


def with_cycles(workload: Workload, length: int = 3) -> Workload:
    """Adds a chance of staying put, and of moving round a cycle of `length` neighbouring states."""
    matrices, costs = workload
    here = np.arange(len(costs))
    cycling = here < (len(costs) - 1) // length * length
    onward = np.where(cycling, here - here % length + (here + 1) % length, here)
    detour = _matrix(np.array([here, onward]), np.ones((2, len(here))))
    return [0.6 * matrix + 0.4 * detour for matrix in matrices], costs


def _jitter(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return 0.9 + random.random(shape) / 5


def _matrix(targets: NDArray[np.integer], weights: Floats) -> scipy.sparse.csr_array:
    """State `s` moves to `targets[k, s]` in proportion to `weights[k, s]`."""
    count = targets.shape[1]
    move, source = np.nonzero(weights)
    cells = (source.astype(np.int32), targets[move, source].astype(np.int32))
    chances = (weights / weights.sum(axis=0))[move, source]
    return scipy.sparse.csr_array((chances, cells), shape=(count, count))
