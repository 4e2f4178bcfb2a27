"""One pass over the states: along the current policy, or in search of a better one."""

from __future__ import annotations

import numpy as np

from carepath.policy.kernels.compiling import Rows, kernel, prefetch, summing_kernel
from carepath.policy.pairs import Floats, Ints

# For each state: where its chosen row starts and stops, then the columns, entries and costs.
Chosen = tuple[Ints, Ints, Ints, Floats, Floats]
_BLOCK = 512
_AHEAD = 12
_ENTRIES_AHEAD = 200


@kernel
def _fetch(columns: Ints, entries: Floats, start: int) -> None:
    prefetch(columns, start)
    prefetch(entries, start)
    prefetch(entries, start + 8)


@summing_kernel
def _dense_dot(entries: Floats, values: Floats) -> float:
    total = 0.0
    for column in range(len(values)):
        total += entries[column] * values[column]
    return total


@kernel
def follow(chosen: Chosen, discount: float, values: Floats, out: Floats) -> tuple[float, float]:
    """One step of the chosen rows, which have no columns if dense. Returns the range of change."""
    starts, stops, columns, entries, costs = chosen
    low, high = np.inf, -np.inf
    for state in range(len(values)):
        total = 0.0
        if len(columns):
            _fetch(columns, entries, starts[state] + _ENTRIES_AHEAD)
            for entry in range(starts[state], stops[state]):
                total += entries[entry] * values[columns[entry]]
        else:
            total = _dense_dot(entries[starts[state] : stops[state]], values)
        out[state] = total = costs[state] + discount * total
        low, high = min(low, total - values[state]), max(high, total - values[state])
    return low, high


@kernel
def challenge(
    rows: Rows,
    first: Ints,
    costs: Floats,
    discount: float,
    values: Floats,
    out: Floats,
    choice: Ints,
    chosen: Chosen,
    clock: float,
    wakes: Floats,
    widest: int,
) -> tuple[int, int]:
    """Try each pair that is due against the chosen one, whose result is in `out` already.

    A pair that loses by some gap sleeps until `clock` has advanced by that much. Returns the
    number of states that changed their choice, and of pairs tried.
    """
    starts, columns, entries = rows
    room = _BLOCK + widest + _AHEAD
    due, owners = np.zeros(room, np.uint64), np.empty(room, np.uint64)
    results, changed = np.empty(room), np.empty(room, np.uint64)
    state = changes = tried = 0
    while state < len(values):
        # Listing a block's pairs first lets their scattered rows be fetched ahead of need.
        count = 0
        while state < len(values) and count < _BLOCK:
            for pair in range(first[state], first[state + 1]):
                due[count], owners[count] = pair, state
                count += (wakes[pair] <= clock) & (pair != choice[state])
            state += 1
        for at in range(count):
            coming = starts[due[at + _AHEAD]]
            _fetch(columns, entries, coming)
            pair, total = due[at], 0.0
            if len(columns):
                for entry in range(starts[pair], starts[pair + np.uint64(1)]):
                    total += entries[entry] * values[columns[entry]]
            else:
                total = _dense_dot(entries[starts[pair] : starts[pair + np.uint64(1)]], values)
            results[at] = costs[pair] + discount * total
        moved = 0
        for at in range(count):
            pair, owner = due[at], owners[at]
            if results[at] < out[owner] or (results[at] == out[owner] and pair < choice[owner]):
                wakes[choice[owner]] = clock + (out[owner] - results[at])
                out[owner], choice[owner], changed[moved] = results[at], pair, owner
                moved += moved == 0 or changed[moved - 1] != owner
        for at in range(count):
            wakes[due[at]] = clock + (results[at] - out[owners[at]])
        adopt(rows, costs, choice, changed[:moved], chosen)
        changes, tried = changes + moved, tried + count
    return changes, tried


@kernel
def adopt(rows: Rows, costs: Floats, choice: Ints, states: Ints, chosen: Chosen) -> None:
    """Record the new choices of `states`, by copying sparse rows or pointing at dense ones."""
    starts, columns, entries = rows
    own_starts, own_stops, own_columns, own_entries, own_costs = chosen
    for index, state in enumerate(states):
        coming = starts[choice[states[min(index + _AHEAD, len(states) - 1)]]]
        _fetch(columns, entries, coming)
        pair = choice[state]
        begin, end, own_costs[state] = starts[pair], starts[pair + np.uint64(1)], costs[pair]
        if len(columns):
            at = np.uint64(own_starts[state])
            for entry in range(begin, end):
                own_columns[at], own_entries[at] = columns[entry], entries[entry]
                at += np.uint64(1)
            own_stops[state] = at
        else:
            own_starts[state], own_stops[state] = begin, end


@kernel
def open_with_costs(
    rows: Rows, first: Ints, costs: Floats, choice: Ints, wakes: Floats, room: Ints
) -> None:
    """The pass for values of 0, which needs only the costs. Also finds each state's longest row."""
    starts = rows[0]
    for state in range(len(choice)):
        best, longest = first[state], 0
        for pair in range(first[state], first[state + 1]):
            best = pair if costs[pair] < costs[best] else best
            longest = max(longest, int(starts[pair + 1] - starts[pair]))
        for pair in range(first[state], first[state + 1]):
            wakes[pair] = costs[pair] - costs[best]
        choice[state], room[state] = best, longest


@kernel
def best_everywhere(
    rows: Rows,
    first: Ints,
    costs: Floats,
    discount: float,
    values: Floats,
    out: Floats,
    choice: Ints,
) -> None:
    """A plain pass over every sparse row, for when only one is needed."""
    starts, columns, entries = rows
    for state in range(len(values)):
        best, least = first[state], np.inf
        for pair in range(first[state], first[state + 1]):
            total = 0.0
            _fetch(columns, entries, starts[pair] + _ENTRIES_AHEAD)
            for entry in range(starts[pair], starts[pair + np.uint64(1)]):
                total += entries[entry] * values[columns[entry]]
            total = costs[pair] + discount * total
            best, least = (pair if total < least else best), min(least, total)
        out[state], choice[state] = least, best
