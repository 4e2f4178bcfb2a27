"""Sweeps of the Bellman operator, with numpy for small models and compiled kernels for large ones.

The compiled sweep skips pairs that are proven not to be best. If a pair loses by a gap at values v,
then at values w it loses by at least that gap less β·span(w − v), where span is the largest entry
less the smallest. A clock adds up these spans, and a pair sleeps until its gap is used up (the test
of Hastings and van Nunen). So the result is that of the full sweep.
"""

from __future__ import annotations

import numpy as np

from carepath.policy.answer import largest
from carepath.policy.pairs import EPSILON, Floats, Ints, Matrix, Pairs, offsets


class Sweeper:
    """Holds the current policy. `changes` counts the states that changed in the last search."""

    def __init__(self, pairs: Pairs, discount: float) -> None:
        self.pairs, self.discount = pairs, discount
        self.choice: Ints = pairs.first[:-1]
        self.changes = pairs.state_count
        self._rows: Matrix | None = None
        self._costs = pairs.costs

    def improve(self, values: Floats) -> Floats:
        """Choose the best pair everywhere, given `values` a step later, and return the results."""
        pairs = self.pairs
        ahead = pairs.lookahead(values, self.discount) if values.any() else pairs.costs
        least, choice = pairs.best(ahead)
        self.changes = int(np.count_nonzero(choice != self.choice))
        if self.changes:
            self.choice, self._rows = choice, None
        return least

    def follow(self, values: Floats, times: int) -> tuple[Floats, float]:
        """Take some steps of the current policy. Also returns the span of the last one's change."""
        if self._rows is None:
            self._rows, self._costs = self.pairs.matrix[self.choice], self.pairs.costs[self.choice]
            self._rows *= self.discount
        before = values
        for _ in range(times):
            before, values = values, self._rows @ values
            values += self._costs
        change = values - before
        return values, float(change.max() - change.min())


class CompiledSweeper(Sweeper):
    """Keeps the chosen rows of a sparse model side by side, so that following them is quick."""

    def __init__(self, pairs: Pairs, discount: float) -> None:
        from carepath.policy.kernels import sweep
        from carepath.policy.kernels.compiling import rows_of, unsigned

        super().__init__(pairs, discount)
        self.tried = 0
        self._kernels, count = sweep, pairs.state_count
        self._all: tuple[Ints, Ints, Floats]
        if pairs.is_dense:
            kind = np.uint32 if pairs.matrix.size < 2**32 else np.uint64
            starts = np.arange(0, pairs.matrix.size + 1, count, dtype=kind)
            self._all = (starts, starts[:0], pairs.matrix.ravel())
        else:
            self._all = rows_of(pairs.matrix)
        starts, columns, entries = self._all
        self._first, self._choice = unsigned(pairs.first), np.empty(count, np.uint64)
        self.choice = self._choice.view(np.int64)
        self._wakes, self._clock, self._last = np.empty(len(pairs.costs)), 0.0, np.zeros(count)
        room = np.empty(count, np.int64)
        sweep.open_with_costs(self._all, self._first, pairs.costs, self._choice, self._wakes, room)
        places = offsets(room).astype(starts.dtype)
        if not pairs.is_dense:
            columns, entries = np.empty(places[-1], columns.dtype), np.empty(places[-1])
        self._chosen = (places[:-1], places[1:].copy(), columns, entries, np.empty(count))
        everywhere = np.arange(count, dtype=np.uint64)
        sweep.adopt(self._all, pairs.costs, self._choice, everywhere, self._chosen)

    def improve(self, values: Floats) -> Floats:
        pairs = self.pairs
        if not self._clock and not values.any():
            return pairs.costs[self.choice]
        out, moved = np.empty_like(values), values - self._last
        rounding = 4 * pairs.rounding * (largest(values) + largest(self._last))
        self._kernels.follow(self._chosen, self.discount, values, out)
        rounding += 8 * EPSILON * (self._clock + largest(out))
        self._clock += self.discount * float(moved.max() - moved.min()) + rounding
        self._last = values
        self.changes, self.tried = self._kernels.challenge(
            self._all,
            self._first,
            pairs.costs,
            self.discount,
            values,
            out,
            self._choice,
            self._chosen,
            self._clock,
            self._wakes,
            pairs.widest,
        )
        return out

    def follow(self, values: Floats, times: int) -> tuple[Floats, float]:
        buffers, low, high = (np.empty_like(values), np.empty_like(values)), 0.0, 0.0
        for step in range(times):
            low, high = self._kernels.follow(self._chosen, self.discount, values, buffers[step % 2])
            values = buffers[step % 2]
        return values, high - low


def sweeper_for(pairs: Pairs, discount: float) -> Sweeper:
    return CompiledSweeper(pairs, discount) if pairs.is_large else Sweeper(pairs, discount)


def sweep_once(pairs: Pairs, discount: float, values: Floats) -> tuple[Floats, Ints]:
    """One Bellman sweep, without the preparation that repeated sweeps would repay."""
    if pairs.is_dense or not pairs.is_large:
        return pairs.best(pairs.lookahead(values, discount))
    from carepath.policy.kernels.compiling import rows_of, unsigned
    from carepath.policy.kernels.sweep import best_everywhere

    out, choice = np.empty_like(values), np.empty(len(values), pairs.first.dtype)
    rows, first = rows_of(pairs.matrix), unsigned(pairs.first)
    best_everywhere(rows, first, pairs.costs, discount, values, out, unsigned(choice))
    return out, choice
