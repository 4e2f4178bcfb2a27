"""Solves strongly connected components one at a time, each after all that it leads to."""

from __future__ import annotations

import numpy as np

from carepath.policy.kernels.compiling import Rows, inlined, kernel, prefetch
from carepath.policy.pairs import Floats, Ints

_MOST_ELIMINATED = 64
_POLICY_PASSES = 6
_MOST_PASSES = 100


@kernel
def solve_components(
    rows: Rows,
    first: Ints,
    costs: Floats,
    discount: float,
    order: Ints,
    starts: Ints,
    precision: float,
    values: Floats,
    choice: Ints,
) -> float:
    """Fill in `values` and `choice` for the components `order[starts[k]:starts[k + 1]]`.

    Passes go on until no value moves by more than `precision` times the largest. Returns the
    largest move in any component's last pass, or infinity at one that settles too slowly.
    """
    system = np.empty((_MOST_ELIMINATED, _MOST_ELIMINATED + 1))
    local = np.full(len(values), -1, np.int8)
    group, unsettled = 0, 0.0
    while group < len(starts) - 1:
        # A state that is a component by itself is right after one pass, so a run of them is too.
        stop = group
        while stop < len(starts) - 1 and starts[stop + 1] - starts[stop] == 1:
            stop += 1
        alone, stop = stop > group, max(stop, group + 1)
        begin, end, group = starts[group], starts[stop], stop
        small, before, attempt, wait = end - begin <= _MOST_ELIMINATED, np.inf, 0, 0
        if not alone:
            for index in range(begin, end):
                values[order[index]] = 0.0
        while True:
            search = wait == 0
            change, size = _relax(
                rows, first, costs, discount, order, begin, end, values, choice, search, not attempt
            )
            if not search:
                wait -= 1
                continue
            if not size < np.inf:
                return np.inf
            if alone or change <= precision * size:
                unsettled = max(unsettled, 0.0 if alone else change)
                break
            if attempt == _MOST_PASSES or (attempt > 8 and not small and change > 0.7 * before):
                return np.inf
            before, attempt, wait = change, attempt + 1, 0 if small else _POLICY_PASSES
            if small:
                _evaluate(rows, costs, discount, order[begin:end], values, choice, system, local)
    return unsettled


@inlined
def _fetch(rows: Rows, first: Ints, costs: Floats, order: Ints, index: int) -> None:
    """The order jumps about, and each look-up depends on the one before, so fetch in stages."""
    starts, columns, entries = rows
    last = len(order) - 1
    prefetch(first, order[min(index + 24, last)])
    coming = first[order[min(index + 14, last)]]
    for pair in (coming, coming + np.uint64(5)):  # a state's pairs may straddle two cache lines
        prefetch(starts, pair)
        prefetch(costs, pair)
    soon = np.int64(order[min(index + 6, last)])
    begin, end = np.int64(starts[first[soon]]), np.int64(starts[first[soon + 1]])
    for entry in range(begin, end + 7, 8):
        prefetch(entries, entry)
    for entry in range(begin, end + 15, 16):
        prefetch(columns, entry)


@inlined
def _relax(
    rows: Rows,
    first: Ints,
    costs: Floats,
    discount: float,
    order: Ints,
    begin: int,
    end: int,
    values: Floats,
    choice: Ints,
    search: bool,
    unseen: bool,
) -> tuple[float, float]:
    """A Gauss-Seidel pass that solves for staying put. Returns the largest change and value."""
    starts, columns, entries = rows
    change = size = 0.0
    for index in range(begin, end):
        if unseen:
            _fetch(rows, first, costs, order, index)
        state = order[index]
        old, least, best = values[state], np.inf, choice[state]
        low, high = (first[state], first[state + 1]) if search else (best, best + np.uint64(1))
        values[state] = 0.0
        for pair in range(low, high):
            total = staying = 0.0
            for entry in range(starts[pair], starts[pair + np.uint64(1)]):
                total += entries[entry] * values[columns[entry]]
                if columns[entry] == state:
                    staying = entries[entry]
            total = costs[pair] + discount * total
            if staying and total:
                total /= max(1 - discount * staying, 0.0)  # a stored 1 may be a shade over
            best, least = (pair if total < least else best), min(least, total)
        values[state], choice[state] = least, best
        move = abs(least - old)
        change, size = max(change, move if move < np.inf else np.inf), max(size, abs(least))
    return change, size


@kernel
def _evaluate(
    rows: Rows,
    costs: Floats,
    discount: float,
    members: Ints,
    values: Floats,
    choice: Ints,
    system: Floats,
    local: Ints,
) -> None:
    """The exact values of a small component's chosen pairs. Its matrix needs no pivoting."""
    starts, columns, entries = rows
    size = len(members)
    for row in range(size):
        local[members[row]], values[members[row]] = row, 0.0
    for row in range(size):
        pair = choice[members[row]]
        system[row, :size] = 0.0
        system[row, row], total = 1.0, 0.0
        for entry in range(starts[pair], starts[pair + 1]):
            total += entries[entry] * values[columns[entry]]
            if local[columns[entry]] >= 0:
                system[row, local[columns[entry]]] -= discount * entries[entry]
        system[row, size] = costs[pair] + discount * total
    _eliminate(system, size)
    for row in range(size):
        local[members[row]], values[members[row]] = -1, system[row, size]


@kernel
def _eliminate(system: Floats, size: int) -> None:
    """Replace column `size` by the solution of the square system to its left."""
    for pivot in range(size):
        for row in range(pivot + 1, size):
            if system[row, pivot]:
                factor = system[row, pivot] / system[pivot, pivot]
                for column in range(np.uint64(pivot + 1), np.uint64(size + 1)):
                    system[row, column] -= factor * system[pivot, column]
    for row in range(size - 1, -1, -1):
        total = system[row, size]
        for column in range(row + 1, size):
            total -= system[row, column] * system[column, size]
        system[row, size] = total / system[row, row]
