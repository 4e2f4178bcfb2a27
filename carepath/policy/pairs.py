"""How a decision process is stored: one row for each state-action pair, grouped by state.

Everything here works by position. Labels live in `DecisionProcess`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # a C-ordered float array, or a canonical csr_array

EPSILON = float(np.finfo(np.float64).eps)
# Importing numba takes longer than solving a model with fewer entries than this.
COMPILED_FROM = 200_000
_FEW_CELLS = 50_000


@dataclass(frozen=True, eq=False)
class Pairs:
    """Rows `first[s]:first[s + 1]` of `matrix`, `action` and `costs` belong to state `s`.

    A sparse `matrix` stores no zeros. `costs` and `outcomes` are expected amounts for one step.
    `transition_costs` has the shape of `matrix` and is kept only where costs were given by
    transition, and `transition_outcomes` likewise (from a table, only those that vary in a row).
    `counts` is the number of observations behind each row, where that is known.
    `inherited` bounds the relative error of entries that were computed from another process.
    The arrays are shared between copies, so nothing may write to them.
    """

    matrix: Matrix
    first: Ints
    action: Ints
    costs: Floats
    transition_costs: Matrix | None = None
    outcomes: Mapping[str, Floats] = field(default_factory=dict)
    counts: Floats | None = None
    inherited: float = 0.0
    transition_outcomes: Mapping[str, Matrix] = field(default_factory=dict)

    @property
    def state_count(self) -> int:
        return len(self.first) - 1

    @property
    def is_dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    @property
    def is_large(self) -> bool:
        """Whether compiled kernels are worth loading."""
        return bool(self.matrix.size >= COMPILED_FROM)

    @cached_property
    def state(self) -> Ints:
        """The state of each pair."""
        return np.repeat(np.arange(self.state_count), np.diff(self.first))

    @cached_property
    def sparse(self) -> Matrix:
        """The matrix as a csr_array, whichever way it is stored."""
        if not self.is_dense:
            return self.matrix
        count, width = self.matrix.shape
        cells = np.flatnonzero(self.matrix != 0)
        kind = np.int32 if len(cells) < 2**31 else np.int64
        starts = np.searchsorted(cells, np.arange(count + 1) * width).astype(kind)
        parts = (self.matrix.ravel()[cells], (cells % width).astype(kind), starts)
        return scipy.sparse.csr_array(parts, shape=(count, width))

    @cached_property
    def widest(self) -> int:
        """The most pairs that any state has."""
        return int(np.diff(self.first).max())

    @cached_property
    def rounding(self) -> float:
        """Bounds the relative error of one row's sum of products, and its distance from 1."""
        terms = self.state_count if self.is_dense else np.diff(self.matrix.indptr).max()
        return (2 * int(terms) + 8) * EPSILON + self.inherited

    def with_costs(self, costs: Floats) -> Pairs:
        """The same pairs with other expected costs. Nothing is copied."""
        changed = object.__new__(Pairs)
        vars(changed).update(vars(self), costs=costs, transition_costs=None)
        return changed

    def thinned(self) -> Pairs:
        """The same pairs, stored sparse if they are many and a sample of rows is mostly zeros."""
        if not (self.is_dense and self.is_large):
            return self
        sample = self.matrix[:: len(self.costs) // 20 + 1]
        if np.count_nonzero(sample) > sample.size / 20:
            return self
        return Pairs(self.sparse, self.first, self.action, self.costs, inherited=self.inherited)

    def filled(self) -> Pairs:
        """The same pairs, stored dense if they are so few that sparse overheads would dominate."""
        if self.is_dense or len(self.costs) * self.state_count > _FEW_CELLS:
            return self
        dense = self.with_costs(self.costs)
        # Adding zeros is exact, so the rounding is still that of the stored entries.
        vars(dense).update(matrix=self.matrix.toarray(), sparse=self.matrix, rounding=self.rounding)
        return dense

    def lookahead(self, values: Floats, discount: float = 1.0) -> Floats:
        """The cost of each pair now, plus the discounted `values` of where it leads."""
        ahead: Floats = self.matrix @ (discount * values)
        ahead += self.costs
        return ahead

    def least(self, amounts: Floats) -> Floats:
        """The least of each state's `amounts`, which are given by pair."""
        return np.minimum.reduceat(amounts, self.first[:-1])

    def first_where(self, flags: Flags) -> Ints:
        """Each state's first flagged pair, or the number of pairs where it has none."""
        count = len(flags)
        return np.minimum.reduceat(np.where(flags, np.arange(count), count), self.first[:-1])

    def best(self, amounts: Floats, within: Floats | None = None) -> tuple[Floats, Ints]:
        """Each state's least amount, and its first pair that comes `within` that."""
        if within is None and self.widest * self.state_count == len(amounts):
            choice = self.first[:-1] + amounts.reshape(-1, self.widest).argmin(axis=1)
            return amounts[choice], choice
        least = self.least(amounts)
        limit = least if within is None else least + within
        return least, self.first_where(amounts <= limit[self.state])

    def only(self, choice: Ints) -> Pairs:
        """The process in which each state has nothing but its chosen pair."""
        first = np.arange(self.state_count + 1)
        rows = self.matrix[choice]
        return Pairs(rows, first, self.action[choice], self.costs[choice], inherited=self.inherited)

    def mixing(self, shares: Floats) -> Matrix:
        """The matrix, state by pair, that averages over each state's pairs with `shares`."""
        shape = (self.state_count, len(shares))
        weights = scipy.sparse.csr_array(
            (shares, np.arange(len(shares)), self.first), shape=shape, copy=True
        )
        weights.eliminate_zeros()
        return weights

    def mixed(self, shares: Floats) -> Pairs:
        """The process with one pair a state, which mixes that state's pairs with `shares`."""
        weights = self.mixing(shares)
        matrix = weights @ self.matrix
        if not self.is_dense:
            matrix.eliminate_zeros()
            matrix.sort_indices()
        count = self.state_count
        return Pairs(
            matrix,
            np.arange(count + 1),
            np.zeros(count, int),
            weights @ self.costs,
            inherited=self.rounding + (2 * self.widest + 2) * EPSILON,
        )

    def find(self, states: Ints, actions: Ints) -> Ints:
        """The pair of each state and action, or -1 where the state lacks the action."""
        width = max(int(self.action.max()), int(actions.max(initial=0))) + 1
        keys = self.state * width + self.action
        order = np.argsort(keys, kind="stable")
        wanted = states.astype(np.int64) * width + actions
        found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
        return np.where((keys[found] == wanted) & (actions >= 0), found, -1)

    def renumbered(self, order: Ints, action_codes: Ints) -> Pairs:
        """The same process with old state `order[s]` as state `s`, and actions recoded."""
        if (order == np.arange(len(order))).all():
            return replace(self, action=action_codes[self.action])
        state = np.argsort(order)[self.state]
        rows = np.argsort(state, kind="stable")

        def moved(matrix: Matrix) -> Matrix:
            matrix = matrix[rows][:, order]
            if isinstance(matrix, np.ndarray):
                return np.ascontiguousarray(matrix)
            return matrix.sorted_indices()

        return Pairs(
            moved(self.matrix),
            offsets(np.bincount(state)),
            action_codes[self.action[rows]],
            self.costs[rows],
            None if self.transition_costs is None else moved(self.transition_costs),
            {name: amounts[rows] for name, amounts in self.outcomes.items()},
            None if self.counts is None else self.counts[rows],
            self.inherited,
            {name: moved(amounts) for name, amounts in self.transition_outcomes.items()},
        )


def offsets(counts: Ints) -> Ints:
    """Where each of some consecutive runs starts, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(counts)))
