"""What every Markov chain is, and where it goes: distributions, classes and the long run."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import ArrayLike

from carepath import limits
from carepath.errors import InputError, listing, located
from carepath.models import stationary
from carepath.models.dynamics import Dynamics, Tail
from carepath.models.frames import MOST_SHOWN, from_by_to, labelled
from carepath.models.labels import Floats, Matrix, Start, is_collection, start_vector, state_index
from carepath.models.matrices import (
    Checked,
    off_diagonal,
    probability_matrix,
    rate_matrix,
    row_sums,
)
from carepath.models.structure import communicating_classes, periods
from carepath.models.times import check_time, check_times, check_window, time_index
from carepath.notebook import result_html


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Chain:
    """States, and the dynamics that move patients between them."""

    states: pd.Index
    """The states' labels, in the order of the rows and columns."""
    notes: tuple[str, ...]
    """What was done to the input, such as rescaling."""
    _dynamics: Dynamics

    @property
    def is_constant(self) -> bool:
        """Whether one matrix holds at all times."""
        return self._dynamics.constant is not None

    def distribution(
        self, start: Start, times: ArrayLike, *, start_time: float = 0
    ) -> pd.DataFrame:
        """The chance of each state at each time, time by state.

        `start` is a state or a distribution, and holds at `start_time`.
        """
        discrete = self._dynamics.discrete
        origin = check_time(start_time, "start_time", discrete=discrete)
        asked = check_times(times, discrete=discrete)
        if (asked < origin).any():
            raise InputError(f"times must not come before start_time, which is {origin:g}.")
        trace = self._dynamics.trace(start_vector(self.states, start), origin, asked)
        index = time_index(asked, discrete=discrete)
        return pd.DataFrame(trace, index=index, columns=self._by_state(), copy=False)

    def transition_matrix(self, horizon: float = 1, *, start_time: float = 0) -> pd.DataFrame:
        """The chance of each state at time `horizon`, from each state at `start_time`."""
        discrete = self._dynamics.discrete
        end = check_time(horizon, "horizon", discrete=discrete)
        window = check_window(end, start_time=start_time, discrete=discrete)
        return from_by_to(self._dynamics.transitions(window.origin, end), self.states)

    def classes(self) -> pd.DataFrame:
        """For each state: its communicating class, and whether it is recurrent or absorbing.

        Classes are numbered from 1. A constant discrete chain also has each state's period, which
        is 0 if it is never returned to. In a changing chain, a move counts if it is ever possible.
        """
        possible = self._possible_moves()
        found = communicating_classes(possible)
        columns = {
            "class": found.of_state + 1,
            "recurrent": found.recurrent,
            "absorbing": row_sums(off_diagonal(possible)) == 0,
        }
        if self._dynamics.discrete and self.is_constant:
            columns["period"] = periods(possible, found)[found.of_state]
        return pd.DataFrame(columns, index=self._by_state())

    def absorbing_states(self) -> pd.Index:
        """The states that are never left."""
        return self.states[row_sums(off_diagonal(self._possible_moves())) == 0]

    def steady_state(self, start: Start | None = None) -> pd.Series:
        """The long-run share of time in each state; with seasons, the average over their cycle.

        `start` is needed where there are several closed classes.
        """
        shares = self._long_run(start, self._dynamics.tail(0)).sum(axis=0)
        return pd.Series(shares, index=self._by_state(), name="share")

    def steady_states(self) -> pd.DataFrame:
        """The steady state of each closed class, class by state, named by its first state."""
        matrix, size = self._endless_tail().unrolled(), len(self.states)
        classes = communicating_classes(matrix)
        members = classes.closed_members()
        rows = np.repeat(np.arange(len(members)), [len(states) for states in members])
        states = np.concatenate(members)
        shares = stationary.class_steady_states(matrix, classes)[states]
        table = sp.csr_array((shares, (rows, states % size)), shape=(len(members), size))
        names = self.states[[states[0] for states in members]]
        return labelled(table, names.rename("class"), self._by_state())

    def absorption_probabilities(self) -> pd.DataFrame:
        """The chance of ending in each closed class, from each state at time 0.

        A column is an absorbing state, or a closed class named by its first state.
        """
        tail, size = self._dynamics.tail(0), len(self.states)
        matrix = tail.unrolled()
        classes = communicating_classes(matrix)
        chances = stationary.absorption_probabilities(matrix, classes)[:size]
        if tail.time:
            so_far = self._dynamics.transitions(0, tail.time)
            tail.entered(row_sums(so_far.T) / size)
            chances = so_far @ chances
        names = self.states[[states[0] for states in classes.closed_members()]]
        return labelled(chances, self.states.rename("from"), names.rename("to"))

    def map_matrices(self, change: Callable[[Matrix], Matrix]) -> Self:
        """A chain of the same kind, with `change` made to a copy of each matrix.

        `change` takes and returns an array, or a sparse matrix, in the order of `states`.
        """
        if not callable(change):
            raise InputError("change must be a function that takes a matrix and returns one.")
        check = probability_matrix if self._dynamics.discrete else rate_matrix
        return self._with(
            self._dynamics.changed(lambda matrix: check(change(matrix.copy()), self.states).values)
        )

    def __repr__(self) -> str:
        timing = "" if self.is_constant else ", changing with time"
        return f"{type(self).__name__}({len(self.states):,} states: {listing(self.states)}{timing})"

    def _repr_html_(self) -> str:
        small = self.is_constant and len(self.states) <= MOST_SHOWN
        shown = [from_by_to(self._dynamics.constant, self.states)] if small else []
        return result_html(repr(self), *shown, notes=self.notes)

    def _fill(self, states: pd.Index, notes: Iterable[str], dynamics: Dynamics) -> Self:
        self.__dict__.update(states=states, notes=tuple(notes), _dynamics=dynamics)
        return self

    def _with(self, dynamics: Dynamics) -> Self:
        return copy.copy(self)._fill(self.states, self.notes, dynamics)

    def _by_state(self) -> pd.Index:
        return self.states.rename("state")

    def _shown(self, matrix: Matrix) -> Matrix:
        """A copy for the user: labelled if it is dense."""
        if sp.issparse(matrix):
            return matrix.copy()
        return labelled(matrix, self.states, self.states)

    def _possible_moves(self) -> Matrix:
        first, *others = self._dynamics.listed()
        return sum(others, first)

    def _endless_tail(self) -> Tail:
        tail = self._dynamics.tail(0)
        if tail.only_if_absorbed:
            raise InputError(
                f"The matrices end after {tail.time:g} steps, so the chain has no long run. "
                "Set hold_last to go on with the last matrix."
            )
        return tail

    def _long_run(self, start: Start | None, tail: Tail) -> Floats:
        """The long-run share of time at each place in the tail's cycle, place by state."""
        matrix, size = tail.unrolled(), len(self.states)
        classes = communicating_classes(matrix)
        if start is not None:
            shares = self._dynamics.sweep(start_vector(self.states, start), 0, tail.time)
            found = stationary.long_run_distribution(matrix, tail.entered(shares), classes)
            return found.reshape(-1, size)
        self._endless_tail()
        if classes.closed.sum() > 1:
            firsts = listing(self.states[members[0]] for members in classes.closed_members())
            raise InputError(
                f"The long run depends on the start: there are {classes.closed.sum():,} closed "
                f"classes, those of {firsts}. Give a start."
            )
        return stationary.class_steady_states(matrix, classes).reshape(-1, size)


def check_each(
    matrices: Iterable[object],
    states: Iterable[Hashable] | None,
    check: Callable[[object, Iterable[Hashable] | None], Checked],
    place: Callable[[int], str],
) -> tuple[tuple[Matrix, ...], pd.Index, list[str]]:
    """Check several matrices on the same states, and store them all dense or all sparse."""
    if isinstance(matrices, pd.DataFrame) or not is_collection(matrices):
        raise InputError("Give a list of matrices.")
    states = None if states is None else state_index(states)
    found: list[Checked] = []
    for number, matrix in enumerate(matrices):
        limits.HORIZON.check(number, "The list of matrices")
        with located(place(number)):
            found.append(check(matrix, states))
        if states is None:
            size = np.shape(matrix)[0]
            states = found[0].states[:size]
    if not found:
        raise InputError("The list of matrices is empty. Give at least one.")
    values = tuple(checked.values for checked in found)
    if any(map(sp.issparse, values)):
        values = tuple(map(sp.csr_array, values))
    notes = [f"{place(k)}: {note}" for k, checked in enumerate(found) for note in checked.notes]
    return values, found[0].states, notes
