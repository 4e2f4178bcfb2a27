"""What the graph of a decision process decides: where one can stay for ever, and how to get out.

An end component is a set of states, with some of their pairs, in which one can stay for ever and
reach every member. Undiscounted problems become well behaved once each is collapsed to one state.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from carepath.policy.pairs import Flags, Floats, Ints, Matrix, Pairs, offsets


@dataclass(frozen=True, eq=False)
class EndComponents:
    """The largest end components: each state's number or -1, and the pairs that stay inside."""

    of_state: Ints
    inside: Flags

    @property
    def count(self) -> int:
        return int(self.of_state.max()) + 1


@dataclass(frozen=True, eq=False)
class Collapsed:
    """A process whose last state is the end, and whose end components are single states.

    Each of those has one more pair, to stop. `node` maps old states to new ones, and `origin` maps
    new pairs to old ones, with -1 for stopping.
    """

    pairs: Pairs
    node: Ints
    origin: Ints


def end_components(pairs: Pairs, allowed: Flags) -> EndComponents:
    """The largest end components that use only the `allowed` pairs."""
    inside = allowed.copy()
    pair, source, target = moves(pairs, allowed)
    for attempt in itertools.count(1):
        graph = _graph(source, target, pairs.state_count)
        group = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
        leaving = pair[group[source] != group[target]]
        if not len(leaving):
            break
        if attempt % 8 == 0:
            _unravel(pairs, pair, target, leaving, inside)
        inside[leaving] = False
        kept = inside[pair]
        pair, source, target = pair[kept], source[kept], target[kept]
    member = np.logical_or.reduceat(inside, pairs.first[:-1])
    of_state = np.full(pairs.state_count, -1)
    of_state[member] = np.unique(group[member], return_inverse=True)[1]
    return EndComponents(of_state, inside)


def moves(pairs: Pairs, allowed: Flags) -> tuple[Ints, Ints, Ints]:
    """The pair, source and target of each possible change of state, in the order of the pairs."""
    matrix = pairs.sparse
    pair = np.repeat(np.arange(len(allowed)), np.diff(matrix.indptr))
    source = pairs.state[pair]
    kept = allowed[pair] & (source != matrix.indices)
    return pair[kept], source[kept], matrix.indices[kept]


def steer(pairs: Pairs, allowed: Flags, goal: Flags) -> Ints:
    """For each state, an allowed pair that heads for `goal`; -1 in it, and where there is none."""
    pair, source, target = moves(pairs, allowed)
    backwards = _graph(source, target, pairs.state_count).T
    distance = scipy.sparse.csgraph.dijkstra(
        backwards, indices=np.flatnonzero(goal), unweighted=True, min_only=True
    )
    closer = np.zeros(len(allowed), dtype=bool)
    closer[pair[distance[target] < distance[source]]] = True
    # Any pair that may get closer arrives in the end, but against a drift that takes an age.
    expected = pairs.matrix @ np.minimum(distance, pairs.state_count)
    least, choice = pairs.best(np.where(closer, expected, np.inf))
    return np.where(np.isfinite(least), choice, -1)


def collapse(pairs: Pairs, components: EndComponents, stopping_costs: Floats) -> Collapsed:
    """Make each end component one state, which can stop at its cost or use any member's way out."""
    count, alone = components.count, components.of_state < 0
    node = np.where(alone, count + np.cumsum(alone) - 1, components.of_state)
    end = count + int(alone.sum())
    kept = np.flatnonzero(~components.inside)
    rows = pairs.sparse[kept]
    kind = rows.indices.dtype  # the kernels would be compiled again for another
    merged = scipy.sparse.csr_array(
        (rows.data, node.astype(kind)[rows.indices], rows.indptr), (len(kept), end + 1)
    )
    merged.sum_duplicates()
    stopping = (np.ones(count + 1), np.full(count + 1, end, kind), np.arange(count + 2, dtype=kind))
    matrix = scipy.sparse.vstack([scipy.sparse.csr_array(stopping), merged], "csr")
    owner = np.concatenate((np.arange(count), [end], node[pairs.state[kept]]))
    order = np.argsort(owner, kind="stable")
    origin = np.concatenate((np.full(count + 1, -1), kept))[order]
    costs = np.concatenate((stopping_costs, [0.0], pairs.costs[kept]))[order]
    matrix = matrix[order].toarray() if pairs.is_dense and end < 200 else matrix[order]
    first = offsets(np.bincount(owner))
    return Collapsed(Pairs(matrix, first, origin, costs, inherited=pairs.rounding), node, origin)


def expand(pairs: Pairs, components: EndComponents, collapsed: Collapsed, choice: Ints) -> Ints:
    """The policy of the whole process that does what `choice` does in the collapsed one."""
    taken = collapsed.origin[choice[collapsed.node]]
    own = (taken >= 0) & (pairs.state[taken] == np.arange(pairs.state_count))
    whole = np.where(own, taken, pairs.first_where(components.inside))
    # The other members of a component make their way to the one that has the way out.
    walking = (taken >= 0) & ~own
    if walking.any():
        whole[walking] = steer(pairs, components.inside, own)[walking]
    return whole


def restrict(pairs: Pairs, components: EndComponents) -> Pairs:
    """The process inside the end components alone."""
    rows, members = np.flatnonzero(components.inside), components.of_state >= 0
    first = offsets(np.bincount(pairs.state[rows], minlength=len(members))[members])
    matrix = pairs.sparse[rows][:, members]
    return Pairs(matrix, first, pairs.action[rows], pairs.costs[rows], inherited=pairs.inherited)


def _graph(source: Ints, target: Ints, size: int) -> Matrix:
    return scipy.sparse.csr_array((np.ones(len(source)), (source, target)), shape=(size, size))


def _unravel(pairs: Pairs, pair: Ints, target: Ints, leaving: Ints, inside: Flags) -> None:
    """Drop pairs that lead to states left with no move, and so on backwards.

    A search for components would take a whole pass for each state of a long line.
    """
    order = np.argsort(target, kind="stable")
    entering = pair[order]
    starts = offsets(np.bincount(target, minlength=pairs.state_count))
    left = np.bincount(pairs.state[np.unique(pair)], minlength=pairs.state_count)
    doomed = leaving.tolist()
    while doomed:
        dropped = doomed.pop()
        if inside[dropped]:
            inside[dropped] = False
            state = pairs.state[dropped]
            left[state] -= 1
            if not left[state]:
                doomed += entering[starts[state] : starts[state + 1]].tolist()
