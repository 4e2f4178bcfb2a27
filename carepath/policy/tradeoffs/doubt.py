"""How far each row of probabilities may be from the one in the process.

From n observations of a row with k possible next states, and a chance α of being wrong:

- the L1 ball has radius √(2 (ln(2^k − 2) − ln α) / n) (Weissman and others, 2003);
- the intervals are Clopper and Pearson's, each at α / k (α when k = 2, as one implies the other).

Both hold at any sample size. For R doubtful rows to hold at once, each gets α = (1 − level) / R.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from carepath import limits
from carepath.errors import InputError, listing, suggestion
from carepath.models.arguments import confidence_level, finite_number
from carepath.models.labels import ROUNDING, numbers, positions
from carepath.policy import checks
from carepath.policy.arrays import Layout
from carepath.policy.criterion import one_of
from carepath.policy.from_records import FittedProcess
from carepath.policy.pairs import Flags, Floats, Ints, Matrix, Pairs
from carepath.policy.process import DecisionProcess
from carepath.policy.tradeoffs.objective import Weights, weighted
from carepath.policy.tradeoffs.rows import DUST, DoubtfulRows

_COLUMNS = ["state", "action", "next_state", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Doubt:
    """What each row of probabilities might really be. Make one with a method below.

    A margin, radius or count is one number for every row, a mapping or Series keyed by (state,
    action), or a DataFrame state by action. Rows that a margin or radius leaves out are certain.

    With `new_transitions`, a probability of 0 may rise too, unless nothing ever leaves the state.
    The transition must have a known cost: in a table, list it with a probability or count of 0.
    """

    _kind: str
    _size: Any = field(repr=False)
    _new_transitions: bool = False
    _level: float | None = None
    _joint: bool = True

    @classmethod
    def within(cls, margin: Any, *, new_transitions: bool = False) -> Doubt:
        """Each probability may move up or down by `margin`, staying between 0 and 1."""
        return cls("intervals", _copied(margin), checks.flag(new_transitions, "new_transitions"))

    @classmethod
    def ball(cls, radius: Any, *, new_transitions: bool = False) -> Doubt:
        """The sizes of the changes in a row may add up to `radius`: 0.2 moves 0.1 of the row."""
        return cls("ball", _copied(radius), checks.flag(new_transitions, "new_transitions"))

    @classmethod
    def between(cls, bounds: pd.DataFrame) -> Doubt:
        """Intervals from the columns state, action, next_state, lower and upper.

        A transition that is not listed keeps its probability.
        """
        if not isinstance(bounds, pd.DataFrame) or not bounds.columns.is_unique:
            raise InputError(f"bounds must be a DataFrame with the columns {listing(_COLUMNS)}.")
        for name in _COLUMNS:
            if name not in bounds.columns:
                raise InputError(f"bounds has no column '{name}'. It needs {listing(_COLUMNS)}.")
        return cls("listed", bounds[_COLUMNS].copy())

    @classmethod
    def from_counts(
        cls,
        counts: Any = None,
        *,
        level: float = 0.95,
        shape: str = "ball",
        joint: bool = True,
        new_transitions: bool = True,
    ) -> Doubt:
        """Confidence regions from the number of observations behind each row.

        `counts` may be left out if the process was built from a table of counts. `shape` is
        "ball" or "intervals". With `joint`, all rows hold at once with the chance `level`, and so
        does the worst case as a bound on the true cost; otherwise each row has that chance alone.
        """
        one_of(shape, ("ball", "intervals"), "shape")
        opened = checks.flag(new_transitions, "new_transitions")
        joint = checks.flag(joint, "joint")
        return cls(shape, _copied(counts), opened, confidence_level(level), joint)


def doubtful_rows(
    process: DecisionProcess, steps: tuple[Pairs, ...], doubt: Doubt, weights: Weights
) -> tuple[list[DoubtfulRows], list[str]]:
    """The rows of each step, with the cost of each cell as the sum of outcomes in `weights`."""
    if not isinstance(doubt, Doubt):
        raise InputError("doubt must be a Doubt, such as Doubt.within(0.1) or Doubt.from_counts().")
    readers = {pairs: _Reader(process, pairs, doubt, weights) for pairs in dict.fromkeys(steps)}
    doubtful = sum(int((np.diff(each.cells.indptr) > 1).sum()) for each in readers.values())
    rows = {pairs: reader.rows(doubtful) for pairs, reader in readers.items()}
    notes = dict.fromkeys(note for reader in readers.values() for note in reader.notes)
    return [rows[pairs] for pairs in steps], list(notes)


class _Reader:
    """Sets a `Doubt` against the pairs of one step."""

    def __init__(
        self, process: DecisionProcess, pairs: Pairs, doubt: Doubt, weights: Weights
    ) -> None:
        self.process, self.pairs, self.doubt, self.weights = process, pairs, doubt, weights
        self.layout = Layout(process.states, process.actions, pairs.first, pairs.action)
        self.notes: list[str] = []
        self.by_transition = {
            name: matrix
            for name in weights
            if (matrix := _by_transition(pairs, name)) is not None and weights[name]
        }
        self.listed = self._listed() if doubt._kind == "listed" else None
        self.cells = self._cells()
        self.row, self.column = self.cells.nonzero()
        self.nominal = _at(pairs.matrix, self.row, self.column)

    def rows(self, doubtful: int) -> DoubtfulRows:
        by_pair = {name: w for name, w in self.weights.items() if name not in self.by_transition}
        costs = weighted(self.pairs, by_pair)[self.row]
        for name, matrix in self.by_transition.items():
            costs += self.weights[name] * _at(matrix, self.row, self.column)
        lower, upper, radius = self.nominal, self.nominal, None
        if self.listed is not None:
            lower, upper = self._given_intervals(*self.listed)
        elif self.doubt._level is not None:
            wrong = (1 - self.doubt._level) / (max(doubtful, 1) if self.doubt._joint else 1)
            lower, upper, radius = self._confidence_regions(wrong)
        elif self.doubt._kind == "ball":
            radius = self._by_pair(self.doubt._size, "radius", 0.0)
        else:
            margin = self._by_pair(self.doubt._size, "margin", 0.0)[self.row]
            lower = np.where(lower - margin > DUST * lower, lower - margin, 0.0)
            upper = np.minimum(upper + margin, 1.0)
        return DoubtfulRows(self.pairs, self.cells, self.nominal, costs, lower, upper, radius)

    def _cells(self) -> Matrix:
        """Marks the transitions that are possible, or might be."""
        pairs, cells = self.pairs, _stored(self.pairs.sparse)
        if self.listed is not None:
            return _joined(cells, self._opened(*self.listed))
        row, column = cells.nonzero()
        leaves = np.bincount(pairs.state[row], pairs.state[row] != column) > 0
        if isinstance(self.process, FittedProcess):
            leaves = ~self.process._absorbing
        free = leaves[pairs.state]
        if self.doubt._new_transitions:
            cells = _joined(cells, self._costed(free))
            self._note_listed_exits(free)
        if (np.diff(cells.indptr)[free] < pairs.state_count).any():
            self.notes.append(
                "Transitions that the model does not list stay impossible. To let one happen, "
                "list it: in a table, with a probability or count of 0."
                if self.doubt._new_transitions
                else "Probabilities of 0 stay at 0. Allow new_transitions to let them rise."
            )
        return cells

    def _note_listed_exits(self, free: Flags) -> None:
        """A table cannot tell death from a state that the few observed happened not to leave."""
        costs: Matrix = self.pairs.transition_costs
        if scipy.sparse.issparse(costs):
            listed = np.diff(costs.indptr) > 1
            if len(final := np.unique(self.pairs.state[listed & ~free])):
                self.notes.append(
                    f"Nothing leaves {listing(self.process.states[final])}, so it is taken as "
                    "final and its moves of 0 stay at 0. If it is not, give them bounds."
                )

    def _costed(self, free: Flags) -> Matrix:
        """Marks the transitions of the `free` pairs whose cost is known."""
        stated = [_stored(m) for m in self.by_transition.values() if scipy.sparse.issparse(m)]
        if scipy.sparse.issparse(self.pairs.transition_costs):
            stated.append(_stored(self.pairs.transition_costs))
        if not stated:
            cells = 8 * int(free.sum()) * self.pairs.state_count
            limits.ARRAY_CELLS.check(cells, "With new_transitions, opening every transition")
            return scipy.sparse.csr_array(np.repeat(free[:, None], self.pairs.state_count, axis=1))
        known = stated[0].multiply(free[:, None])
        for other in stated[1:]:
            known = known.multiply(other)
        return known

    def _listed(self) -> tuple[Ints, Ints, Floats, Floats]:
        table = self.doubt._size
        row = self._pairs_of(table["state"], table["action"], "bounds")
        column = positions(self.process.states, table["next_state"], "bounds")
        lower, upper = (numbers(table[name], f"bounds: {name}") for name in ("lower", "upper"))
        here = row >= 0
        row, column, lower, upper = row[here], column[here], lower[here], upper[here]
        nominal, problems = _at(self.pairs.matrix, row, column), checks.Problems()

        def place(at: int) -> str:
            target = self.process.states[column[at]]
            return f"bounds: {self.layout.describe(row[at])}, next state '{target}'"

        problems.add(
            pd.MultiIndex.from_arrays([row, column]).duplicated(),
            lambda at: f"{place(at)} is listed twice. Keep one row.",
        )
        problems.add(
            ~((lower >= 0) & (upper <= 1) & (lower - ROUNDING <= nominal))
            | (nominal > upper + ROUNDING),
            lambda at: (
                f"{place(at)}: the interval is {lower[at]:g} to {upper[at]:g}. It must lie "
                f"between 0 and 1 and hold the probability, {nominal[at]:.10g}."
            ),
        )
        for matrix in filter(scipy.sparse.issparse, self.by_transition.values()):
            problems.add(
                (upper > 0) & (nominal == 0) & (_at(_stored(matrix), row, column) == 0),
                lambda at: f"{place(at)} has no cost. List it in the model with probability 0.",
            )
        problems.raise_any()
        return row, column, np.minimum(lower, nominal), np.maximum(upper, nominal)

    def _opened(self, row: Ints, column: Ints, _lower: Floats, upper: Floats) -> Matrix:
        return scipy.sparse.csr_array((upper > 0, (row, column)), shape=self.pairs.matrix.shape)

    def _given_intervals(
        self, row: Ints, column: Ints, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        width, kept = self.pairs.state_count, most > 0
        keys = self.row.astype(np.int64) * width + self.column
        cell = np.searchsorted(keys, row[kept].astype(np.int64) * width + column[kept])
        lower, upper = self.nominal.copy(), self.nominal.copy()
        lower[cell], upper[cell] = least[kept], most[kept]
        for pair in np.flatnonzero(np.bincount(self.row, upper > lower) == 1)[:3]:
            self.notes.append(
                f"In {self.layout.describe(pair)}, only one probability has an interval, so it "
                "cannot move: the row must still sum to 1."
            )
        return lower, upper

    def _confidence_regions(self, wrong: float) -> tuple[Floats, Floats, Floats | None]:
        width, counts = np.diff(self.cells.indptr), self.pairs.counts
        if self.doubt._size is not None:
            counts = self._by_pair(self.doubt._size, "counts", np.nan)
        if counts is None:
            raise InputError(
                "The process was not built from counts. Give the number of observations behind "
                "each row."
            )
        problems = checks.Problems()
        problems.add(
            (width > 1) & ~(counts > 0),
            lambda pair: f"counts: {self.layout.describe(pair)} has none. Give a number above 0.",
        )
        problems.raise_any()
        counts = np.where(width > 1, counts, 1.0)
        if self.doubt._kind == "ball":
            k = np.maximum(width, 2)
            subsets = k * np.log(2) + np.log1p(-(0.5 ** np.minimum(k - 1, 60)))
            radius = np.sqrt(2 * (subsets - np.log(wrong)) / counts)
            return self.nominal, self.nominal, np.where(width > 1, np.minimum(radius, 2), 0.0)
        tail = (wrong / 2 / np.where(width > 2, width, 1))[self.row]
        seen = counts[self.row] * self.nominal
        unseen = np.maximum(counts[self.row] - seen, 0)
        lower = np.where(seen > 0, scipy.special.betaincinv(seen, unseen + 1, tail), 0.0)
        upper = np.where(unseen > 0, scipy.special.betainccinv(seen + 1, unseen, tail), 1.0)
        lower = np.where(width[self.row] > 1, lower, self.nominal)
        return np.fmin(lower, self.nominal), np.fmax(upper, self.nominal), None

    def _by_pair(self, given: Any, what: str, missing: float) -> Floats:
        if isinstance(given, pd.DataFrame):
            given = {(s, a): x for a in given for s, x in given[a].items() if not pd.isna(x)}
        if not isinstance(given, Mapping | pd.Series):
            return np.full(len(self.pairs.costs), finite_number(given, what, least=0))
        keys = list(given.keys())
        if not all(isinstance(key, tuple) and len(key) == 2 for key in keys):
            raise InputError(f"{what} must be one number, or be keyed by (state, action).")
        if len(set(keys)) < len(keys):
            raise InputError(f"{what} lists a state and action twice. Give each once.")
        sizes = np.array([finite_number(x, f"{what} of {k}", least=0) for k, x in given.items()])
        pair = self._pairs_of([key[0] for key in keys], [key[1] for key in keys], what)
        by_pair = np.full(len(self.pairs.costs), missing)
        by_pair[pair[pair >= 0]] = sizes[pair >= 0]
        return by_pair

    def _pairs_of(self, states: Any, actions: Any, what: str) -> Ints:
        """Each named pair; −1 for one that is offered only at other steps."""
        process, names = self.process, pd.Index(list(actions), tupleize_cols=False)
        state, action = positions(process.states, states, what), process.actions.get_indexer(names)
        offered = [pairs.find(state, action) >= 0 for pairs in process._steps or [self.pairs]]
        for at in np.flatnonzero(~np.any(offered, axis=0))[:1]:
            own = process.actions.take(self.pairs.action[self.pairs.state == state[at]])
            raise InputError(
                f"{what}: state '{process.states[state[at]]}' has no action '{names[at]}'. "
                f"{suggestion(names[at], own)}"
            )
        return self.pairs.find(state, action)


def _by_transition(pairs: Pairs, name: str) -> Matrix | None:
    if name in pairs.outcomes:
        return pairs.transition_outcomes.get(name)
    return pairs.transition_costs


def _copied(given: Any) -> Any:
    if isinstance(given, pd.Series | pd.DataFrame):
        return given.copy()
    return dict(given) if isinstance(given, Mapping) else given


def _stored(matrix: Matrix) -> Matrix:
    """Marks every stored cell of a sparse matrix, zeros included."""
    parts = (np.ones(matrix.nnz, dtype=bool), matrix.indices, matrix.indptr)
    return scipy.sparse.csr_array(parts, shape=matrix.shape, copy=True)


def _joined(cells: Matrix, more: Matrix) -> Matrix:
    joined = scipy.sparse.csr_array(cells + more)
    joined.eliminate_zeros()
    joined.sort_indices()
    return joined


def _at(matrix: Matrix, rows: Ints, columns: Ints) -> Floats:
    return np.array(matrix[rows, columns], dtype=float).ravel() if len(rows) else np.zeros(0)
