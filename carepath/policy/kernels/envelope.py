"""Solves (I − βP)v = c by LU factors within an envelope: a band whose width varies by row.

Row `i` of L is `lower[left[i]:left[i + 1]]` and column `i` of U is `upper[above[i]:above[i + 1]]`,
each ending just before the diagonal. The matrix is diagonally dominant, so it needs no pivoting
and its factors stay inside the envelope.
"""

from __future__ import annotations

import numpy as np

from carepath.policy.kernels.compiling import Rows, inlined, kernel, prefetch
from carepath.policy.pairs import Floats, Ints


@kernel
def solve_in_envelope(
    rows: Rows,
    costs: Floats,
    discount: float,
    choice: Ints,
    rank: Ints,
    envelope: tuple[Ints, Ints, Floats, Floats],
) -> Floats:
    """The values of the pairs in `choice`, with state `s` as unknown number `rank[s]`."""
    starts, columns, entries = rows
    left, above, lower, upper = envelope
    count = len(choice)
    pivots, found = np.ones(count), np.empty(count)
    lower[:], upper[:] = 0.0, 0.0
    for state in range(count):
        coming = choice[min(state + 16, count - 1)]
        prefetch(columns, starts[coming])
        prefetch(entries, starts[coming])
        prefetch(costs, coming)
        row, pair = rank[state], choice[state]
        found[row] = costs[pair]
        for entry in range(starts[pair], starts[pair + 1]):
            column, value = rank[columns[entry]], -discount * entries[entry]
            if column < row:
                lower[np.uint64(left[np.uint64(row + 1)] - (row - column))] = value
            elif column > row:
                upper[np.uint64(above[np.uint64(column + 1)] - (column - row))] = value
            else:
                pivots[row] += value
    _factorise(left, above, lower, upper, pivots, found)
    for column in range(count - 1, -1, -1):
        found[column] = value = found[column] * pivots[column]
        shift = column - above[column + 1]
        for at in range(above[column], above[column + 1]):
            found[np.uint64(at + shift)] -= upper[np.uint64(at)] * value
    values = pivots
    for state in range(count):
        values[state] = found[np.uint64(rank[state])]
    return values


@kernel
def _factorise(
    left: Ints, above: Ints, lower: Floats, upper: Floats, pivots: Floats, known: Floats
) -> None:
    """Doolittle's method in place, with the forward substitution. Leaves the pivots inverted."""
    for k in range(len(pivots)):
        row_end, column_end = left[k + 1], above[k + 1]
        width, height = row_end - left[k], column_end - above[k]
        for back in range(height - 1, 0, -1):
            end = left[k - back + 1]
            terms = min(height - back, end - left[k - back])
            at = column_end - back
            entry = upper[np.uint64(at)] - _dot(lower, end, upper, at, terms)
            upper[np.uint64(at)] = _flushed(entry)
        total = known[k]
        for back in range(width, 0, -1):
            j, at = np.uint64(k - back), row_end - back
            end = above[k - back + 1]
            terms = min(width - back, end - above[j])
            factor = (lower[np.uint64(at)] - _dot(lower, at, upper, end, terms)) * pivots[j]
            lower[np.uint64(at)] = factor = _flushed(factor)
            total -= factor * known[j]
        known[k] = total
        pivots[k] = 1 / (pivots[k] - _dot(lower, row_end, upper, column_end, min(width, height)))


@inlined
def _flushed(entry: float) -> float:
    """Fill-in dies away along the band, and some processors crawl through subnormal numbers."""
    return entry if entry < -1e-100 else 0.0


@inlined
def _dot(first: Floats, first_end: int, second: Floats, second_end: int, terms: int) -> float:
    """The sum of products of the `terms` entries before each end."""
    total = 0.0
    for back in range(terms, 0, -1):
        total += first[np.uint64(first_end - back)] * second[np.uint64(second_end - back)]
    return total
