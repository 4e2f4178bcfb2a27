"""Copies one action's sparse rows to their places among the pairs, checking them on the way."""

from __future__ import annotations

from typing import Any

import numpy as np

from carepath.policy.kernels.compiling import Rows, kernel
from carepath.policy.pairs import Floats, Ints


@kernel
def copy_rows(
    source: Rows, begin: int, places: Ints, target: Rows, sums: Floats
) -> tuple[float, bool, int]:
    """Copy row `begin + k` to row `places[k]`, unless that is negative, and record its sum.

    Returns the least entry, whether the columns of every row ascend, and the highest column.
    """
    starts, columns, entries = source
    new_starts, new_columns, new_entries = target
    least, ascending, highest = np.inf, True, 0
    for offset in range(len(places)):
        place = places[offset]
        if place < 0:
            continue
        at = np.uint64(new_starts[place])
        total, previous = 0.0, -1
        for entry in range(starts[begin + offset], starts[begin + offset + 1]):
            column: Any = np.int64(columns[entry])
            value = entries[entry]
            new_columns[at], new_entries[at] = column, value
            at += np.uint64(1)
            total += value
            least = min(least, value)
            ascending &= column > previous
            highest = max(highest, column)
            previous = column
        sums[place] = total
    return least, ascending, highest
