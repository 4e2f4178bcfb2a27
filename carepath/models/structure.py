"""What a chain's graph alone decides: classes, periods and what can be reached.

A move counts however small its probability or rate. Every function takes probabilities or rates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from carepath.models.labels import Ints, Mask, Matrix


@dataclass(frozen=True, eq=False)
class Classes:
    """Communicating classes, numbered in the order of their first states."""

    of_state: Ints
    closed: Mask
    """For each class, whether nothing leaves it."""

    @property
    def recurrent(self) -> Mask:
        """For each state, whether its class is closed."""
        return self.closed[self.of_state]

    def closed_members(self) -> list[Ints]:
        """The states of each closed class."""
        states = np.flatnonzero(self.recurrent)
        states = states[np.argsort(self.of_state[states], kind="stable")]
        return np.split(states, np.flatnonzero(np.diff(self.of_state[states])) + 1)


def graph(matrix: Matrix) -> Matrix:
    """The possible moves, as a sparse matrix of booleans."""
    return sp.csr_array(matrix > 0)


def communicating_classes(matrix: Matrix) -> Classes:
    """Group the states that can reach each other."""
    edges = graph(matrix)
    count, found = sp.csgraph.connected_components(edges, connection="strong")
    first = np.unique(found, return_index=True)[1]
    of_state = np.argsort(np.argsort(first))[found]
    sources, targets = edges.nonzero()
    closed = np.ones(count, dtype=bool)
    closed[of_state[sources[of_state[sources] != of_state[targets]]]] = False
    return Classes(of_state, closed)


def periods(matrix: Matrix, classes: Classes) -> Ints:
    """The period of each class of a discrete chain; 0 for a state that is never returned to."""
    sources, targets = graph(matrix).nonzero()
    inside = classes.of_state[sources] == classes.of_state[targets]
    sources, targets = sources[inside], targets[inside]
    within = sp.csr_array((np.ones(len(sources)), (sources, targets)), shape=matrix.shape)
    roots = np.unique(classes.of_state, return_index=True)[1]
    depth = sp.csgraph.dijkstra(within, indices=roots, unweighted=True, min_only=True)
    slack = (depth[sources] + 1 - depth[targets]).astype(np.intp)
    found = np.zeros(len(roots), dtype=np.intp)
    np.gcd.at(found, classes.of_state[sources], slack)
    return found


def reachable(matrix: Matrix, sources: Mask) -> Mask:
    """The states that can be reached from `sources`, themselves included.

    Pass the transpose for the states that can reach them.
    """
    if sources.all() or not sources.any():
        return sources.copy()
    steps = sp.csgraph.dijkstra(
        graph(matrix), indices=np.flatnonzero(sources), unweighted=True, min_only=True
    )
    return np.asarray(np.isfinite(steps))
