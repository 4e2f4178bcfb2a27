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
            state = path[depth]
            if not height[state]:
                stack[top] = state
                top += 1
                height[state] = roots[open_roots] = top
                open_roots += 1
                _fetch_successors(spans, columns, state)
            entry, stop, lowest = resume[depth], np.uint64(spans[state + 1]), height[state]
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
def _fetch_successors(spans: Ints, columns: Ints, state: int) -> None:
    """Start on the rows that the search may enter next. The first few successors are enough."""
    for entry in range(spans[state], min(spans[state + 1], spans[state] + 10)):
        start = spans[columns[entry]]
        prefetch(columns, start)
        prefetch(columns, start + 16)
        prefetch(columns, start + 32)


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
