"""One pass over the states: along the current policy, or in search of a better one."""

from __future__ import annotations

import numpy as np

from carepath.policy.kernels.compiling import Rows, kernel, summing_kernel
from carepath.policy.pairs import Floats, Ints

# For each state: where its chosen row starts and stops, then the columns, entries and costs.
Chosen = tuple[Ints, Ints, Ints, Floats, Floats]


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
    clock: float,
    pair_wakes: Floats,
    state_wakes: Floats,
    changed: Ints,
    results: Floats,
) -> int:
    """Try each pair that is due against the chosen one, whose result is in `out` already.

    A pair that loses by some gap sleeps until `clock` has advanced by that much. States that
    change their choice are listed in `changed`, and their number is returned. `results` is scratch.
    """
    starts, columns, entries = rows
    count = 0
    for state in range(len(values)):
        if state_wakes[state] > clock:
            continue
        held = best = choice[state]
        least = out[state]
        begin, end = first[state], first[state + 1]
        for pair in range(begin, end):
            total = out[state]
            if pair != held:
                if pair_wakes[pair] > clock:
                    continue
                total = 0.0
                if len(columns):
                    for entry in range(starts[pair], starts[pair + 1]):
                        total += entries[entry] * values[columns[entry]]
                else:
                    total = _dense_dot(entries[starts[pair] : starts[pair + 1]], values)
                total = costs[pair] + discount * total
            results[pair - begin] = total
            wins = (total < least) | ((total == least) & (pair < best))
            best, least = (pair if wins else best), min(least, total)
        soonest = np.inf
        for pair in range(begin, end):
            wake = pair_wakes[pair]
            pair_wakes[pair] = wake = (
                wake if wake > clock else clock + (results[pair - begin] - least)
            )
            soonest = min(soonest, np.inf if pair == best else wake)
        out[state], choice[state], state_wakes[state] = least, best, soonest
        changed[count] = state
        count += best != held
    return count


@kernel
def adopt(
    rows: Rows, costs: Floats, choice: Ints, states: Ints, chosen: Chosen, copy: bool
) -> None:
    """Record the new choices of `states`: by copying their rows, or else by pointing at them."""
    starts, columns, entries = rows
    own_starts, own_stops, own_columns, own_entries, own_costs = chosen
    for state in states:
        pair = choice[state]
        own_costs[state] = costs[pair]
        if copy:
            at = np.uint64(own_starts[state])
            for entry in range(starts[pair], starts[pair + 1]):
                own_columns[at], own_entries[at] = columns[entry], entries[entry]
                at += np.uint64(1)
            own_stops[state] = at
        else:
            own_starts[state], own_stops[state] = starts[pair], starts[pair + 1]


@kernel
def open_with_costs(
    rows: Rows, first: Ints, costs: Floats, choice: Ints, pair_wakes: Floats, room: Ints
) -> None:
    """The pass for values of 0, which needs only the costs. Also finds each state's longest row."""
    starts = rows[0]
    for state in range(len(choice)):
        best, longest = first[state], 0
        for pair in range(first[state], first[state + 1]):
            best = pair if costs[pair] < costs[best] else best
            longest = max(longest, np.int64(starts[pair + 1] - starts[pair]))
        for pair in range(first[state], first[state + 1]):
            pair_wakes[pair] = costs[pair] - costs[best]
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
            for entry in range(starts[pair], starts[pair + 1]):
                total += entries[entry] * values[columns[entry]]
            total = costs[pair] + discount * total
            best, least = (pair if total < least else best), min(least, total)
        out[state], choice[state] = least, best
