"""Searches of the graph that joins each state to wherever any of its actions can lead."""

from __future__ import annotations

import numpy as np

from carepath.policy.kernels.compiling import inlined, kernel, prefetch
from carepath.policy.pairs import Ints

_DONE = 2**31 - 1


@kernel
def components_in_order(spans: Ints, columns: Ints, most: int) -> tuple[Ints, Ints]:
    """The strongly connected components, each after all that it leads to, by Gabow's method.

    State `s` leads to `columns[spans[s]:spans[s + 1]]`. Returns the states, and where each
    component starts among them; or nothing, as soon as one is seen to have over `most` states.
    """
    count = len(spans) - 1
    height = np.zeros(count, np.int32)  # on the stack, from 1; 0 if unseen
    stack, order = np.empty(count, np.uint32), np.empty(count, np.uint32)
    roots, starts = np.empty(count + 1, np.int64), np.zeros(count + 1, np.int64)
    path, resume = np.empty(count, np.uint32), np.empty(count, np.uint64)
    top = open_roots = placed = found = 0
    # Models tend to be numbered forwards in time, and this way they are then read in sequence.
    for start in range(count - 1, -1, -1):
        for entry in range(spans[max(start - 8, 0)], spans[max(start - 7, 0)], 16):
            prefetch(columns, entry)
        depth = -1 if height[start] else 0
        path[0], resume[0] = start, spans[start]
        while depth >= 0:
            state, lowest = path[depth], _DONE
            if not height[state]:
                stack[top] = state
                top += 1
                height[state] = roots[open_roots] = top
                open_roots += 1
                lowest = _glance(spans, columns, height, state)
            entry, stop = resume[depth], np.uint64(spans[state + 1])
            while entry < stop and height[columns[entry]]:
                lowest = min(lowest, height[columns[entry]])
                entry += np.uint64(1)
            while roots[open_roots - 1] > lowest:
                open_roots -= 1
            if top - roots[open_roots - 1] >= most:
                return order[:0], starts[:0]
            if entry < stop:
                resume[depth] = entry
                depth += 1
                path[depth], resume[depth] = columns[entry], spans[columns[entry]]
                continue
            depth -= 1
            if roots[open_roots - 1] == height[state]:
                open_roots -= 1
                while top >= roots[open_roots]:
                    top -= 1
                    order[placed], height[stack[top]] = stack[top], _DONE
                    placed += 1
                found += 1
                starts[found] = placed
    return order, starts[: found + 1]


@inlined
def _glance(spans: Ints, columns: Ints, height: Ints, state: int) -> int:
    """The lowest height among the first few successors. Unseen ones have their rows fetched.

    Seeing a way back before going deeper exposes a large component early.
    """
    lowest = _DONE
    for entry in range(spans[state], min(spans[state + 1], spans[state] + 10)):
        if height[columns[entry]]:
            lowest = min(lowest, height[columns[entry]])
        else:
            start = spans[columns[entry]]
            for ahead in range(0, 64, 16):
                prefetch(columns, start + ahead)
    return lowest


@kernel
def acyclic_order(spans: Ints, columns: Ints) -> Ints:
    """The states, each after all that it leads to, by Kahn's method; too few if there is a cycle.

    Its queue shows what is coming, so it is much quicker than a search in a renumbered model.
    """
    count = len(spans) - 1
    entering, queue = np.zeros(count, np.int32), np.empty(count + 1, np.uint32)
    for state in range(count):
        for entry in range(spans[state], spans[state + 1]):
            entering[columns[entry]] += columns[entry] != state
    head = tail = 0
    for state in range(count):
        queue[tail] = state
        tail += entering[state] == 0
    while head < tail:
        prefetch(spans, queue[min(head + 16, tail - 1)])
        prefetch(columns, spans[queue[min(head + 8, tail - 1)]])
        for entry in range(spans[queue[head]], spans[queue[head] + 1]):
            queue[tail] = target = columns[entry]
            entering[target] -= 1
            tail += entering[target] == 0
        head += 1
    return queue[:tail][::-1].copy()


@kernel
def first_moves(starts: Ints, columns: Ints, first: Ints) -> tuple[Ints, Ints]:
    """The graph of each state's first pair alone, packed so that a search stays in the cache."""
    count = len(first) - 1
    spans = np.zeros(count + 1, starts.dtype)
    for state in range(count):
        pair = first[state]
        spans[state + 1] = spans[state] + starts[pair + np.uint64(1)] - starts[pair]
    targets = np.empty(spans[count], columns.dtype)
    for state in range(count):
        prefetch(columns, starts[first[min(state + 16, count - 1)]])
        source = np.uint64(starts[first[state]])
        for at in range(spans[state], spans[state + 1]):
            targets[at] = columns[source]
            source += np.uint64(1)
    return spans, targets


@kernel
def distinct_moves(spans: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """The same graph with each move once, and none from a state to itself."""
    count = len(spans) - 1
    last_seen_from = np.full(count, -1, np.int32)
    starts, targets = np.zeros(count + 1, np.int64), np.empty(len(columns) + 1, np.int32)
    at = 0
    for state in range(count):
        last_seen_from[state] = state
        for entry in range(spans[state], spans[state + 1]):
            target = columns[entry]
            targets[at] = target
            at += last_seen_from[target] != state
            last_seen_from[target] = state
        starts[state + 1] = at
    return starts, targets[:at]
