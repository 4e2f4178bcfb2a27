"""Questions about how much: time in states, counts of moves, and costs (Yashin 1982).

E N(i, j) is the sum or integral of p(i) times the probability or rate of the move. In whole steps
the time in a state counts the times 0 to horizon − 1, and a step's costs fall at its beginning.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath import limits
from carepath.errors import InputError
from carepath.models.dynamics import Amount, Moves
from carepath.models.frames import from_by_to
from carepath.models.labels import (
    ByState,
    Floats,
    Mask,
    Matrix,
    Start,
    States,
    is_state,
    pair_matrix,
    start_vector,
    state_mask,
    state_vector,
)
from carepath.models.matrices import compact, dense, off_diagonal, row_sums, submatrix
from carepath.models.results import TotalCost
from carepath.models.times import Horizon, Window, check_window

Counts: TypeAlias = Sequence[tuple[States, States]] | Mapping[Any, tuple[States, States]]
"""Pairs (source, destination), by name if a mapping. An end is a state, several, or None."""


class Totals(ABC):
    """In these, no `horizon` means a lifetime, in which a total may be infinite.

    Counting runs from `since` to `horizon`, and `start` holds at `start_time`. Discounting is back
    to `start_time`: by `discount_factor` a step, or at the continuous `discount_rate`.
    """

    states: pd.Index
    notes: tuple[str, ...]

    def time_in_states(
        self,
        start: Start,
        horizon: Horizon = None,
        *,
        since: float | None = None,
        start_time: float = 0,
        discount_factor: float | None = None,
        discount_rate: float | None = None,
    ) -> pd.Series:
        """The expected time in each state from `since` to `horizon`, or over a lifetime."""
        window = self._window(horizon, since, start_time, discount_factor, discount_rate)
        return pd.Series(self._accrued(start, window)[0], index=self._by_state(), name="time")

    def expected_transitions(
        self,
        start: Start,
        horizon: Horizon = None,
        *,
        since: float | None = None,
        start_time: float = 0,
        discount_factor: float | None = None,
        discount_rate: float | None = None,
    ) -> pd.DataFrame:
        """The expected number of each move, from by to.

        In whole steps the diagonal counts the steps that stay put. A sparse chain of more than
        2,000 states gives sparse columns.
        """
        window = self._window(horizon, since, start_time, discount_factor, discount_rate)
        return from_by_to(self._accrued(start, window)[1], self.states)

    def expected_entries(
        self,
        start: Start,
        horizon: Horizon = None,
        *,
        since: float | None = None,
        start_time: float = 0,
        discount_factor: float | None = None,
        discount_rate: float | None = None,
    ) -> pd.Series:
        """The expected number of entries to each state from another. Starting there is not one."""
        window = self._window(horizon, since, start_time, discount_factor, discount_rate)
        entries = row_sums(off_diagonal(self._accrued(start, window)[1]).T)
        return pd.Series(entries, index=self._by_state(), name="entries")

    def expected_departures(
        self,
        start: Start,
        horizon: Horizon = None,
        *,
        since: float | None = None,
        start_time: float = 0,
        discount_factor: float | None = None,
        discount_rate: float | None = None,
    ) -> pd.Series:
        """The expected number of departures from each state to another."""
        window = self._window(horizon, since, start_time, discount_factor, discount_rate)
        departures = row_sums(off_diagonal(self._accrued(start, window)[1]))
        return pd.Series(departures, index=self._by_state(), name="departures")

    def expected_count(
        self,
        start: Start,
        horizon: Horizon = None,
        *,
        source: States = None,
        destination: States = None,
        since: float | None = None,
        start_time: float = 0,
    ) -> float:
        """The expected number of moves from the states in `source` to those in `destination`.

        Leave out `source` for entries to the set, or `destination` for departures from it.
        """
        sources, targets = move_masks(self.states, source, destination)
        counts = self._accrued(start, self._window(horizon, since, start_time))[1]
        return float(submatrix(counts, sources, targets).sum())

    def count_covariance(
        self,
        start: Start,
        horizon: Horizon = None,
        counts: Counts | None = None,
        *,
        time_in: States = None,
        since: float | None = None,
        start_time: float = 0,
    ) -> pd.DataFrame:
        """The exact covariances of one patient's counts, with the variances on the diagonal.

        `counts` are pairs (source, destination) as in `expected_count`, in a list or by name; the
        default is every possible change of state. `time_in` adds the time in each of those states.
        """
        window = self._window(horizon, since, start_time)
        names, amounts = self._counted(counts, time_in, window)
        shares = start_vector(self.states, start)
        covariance = self._moments(shares, window, amounts)[1]
        return pd.DataFrame(covariance, index=names, columns=names)

    def martingale_covariance(
        self,
        start: Start,
        horizon: Horizon = None,
        counts: Counts | None = None,
        *,
        since: float | None = None,
        start_time: float = 0,
    ) -> pd.DataFrame:
        """The covariances of counts less what the time at risk predicts of them.

        This is the noise in an estimated rate. To plan capacity, use `count_covariance`.
        """
        window = self._window(horizon, since, start_time)
        names, amounts = self._counted(counts, None, window)
        shares = start_vector(self.states, start)
        found = self._martingales(shares, window, amounts)
        return pd.DataFrame(found, index=names, columns=names)

    def total_cost(
        self,
        start: Start,
        horizon: Horizon = None,
        state_costs: ByState | None = None,
        transition_costs: object = None,
        *,
        since: float | None = None,
        start_time: float = 0,
        discount_factor: float | None = None,
        discount_rate: float | None = None,
    ) -> TotalCost:
        """The mean and exact variance of one patient's total cost.

        `state_costs` are per unit of time; in whole steps, for the states at 0 to horizon − 1.
        `transition_costs` are per move: a table from by to, or `{(from, to): cost}`.
        """
        window = self._window(horizon, since, start_time, discount_factor, discount_rate)
        amount, notes = self._costs(state_costs, transition_costs)
        shares = start_vector(self.states, start)
        with np.errstate(over="ignore", invalid="ignore"):
            mean, variance = self._moments(shares, window, [amount])
        if not math.isfinite(mean[0] + variance[0, 0]):
            raise InputError("The costs are too large to square and add. Use a larger unit.")
        return TotalCost(float(mean[0]), float(variance[0, 0]), self.notes + notes)

    def expected_costs(
        self,
        horizon: Horizon = None,
        state_costs: ByState | None = None,
        transition_costs: object = None,
        *,
        start_time: float = 0,
        discount_factor: float | None = None,
        discount_rate: float | None = None,
    ) -> pd.Series:
        """The mean of `total_cost` from every starting state at once."""
        window = self._window(horizon, None, start_time, discount_factor, discount_rate)
        amount = self._costs(state_costs, transition_costs)[0]
        values = self._values(window, amount)
        return pd.Series(values, index=self._by_state(), name="cost")

    @property
    @abstractmethod
    def _discrete(self) -> bool: ...

    @abstractmethod
    def _accrued(self, start: Start, window: Window) -> tuple[Floats, Matrix]:
        """The expected time in each state, and the expected number of each move."""

    @abstractmethod
    def _moments(
        self, shares: Floats, window: Window, amounts: Sequence[Amount]
    ) -> tuple[Floats, Floats]:
        """The means of the amounts and their covariance matrix."""

    @abstractmethod
    def _martingales(self, shares: Floats, window: Window, amounts: Sequence[Amount]) -> Floats:
        """The covariance matrix of the counts less their compensators."""

    @abstractmethod
    def _values(self, window: Window, amount: Amount) -> Floats:
        """The expected amount from each state."""

    @abstractmethod
    def _possible_moves(self) -> Matrix: ...

    def _possible_by(self, time: float) -> Matrix:
        """At least the moves that are possible up to `time`."""
        return self._possible_moves()

    def _by_state(self) -> pd.Index:
        return self.states.rename("state")

    def _unpaid(self, transition_costs: Matrix) -> tuple[str, ...]:
        """Notes on costs that can never fall due."""
        return ()

    def _window(self, horizon: Horizon, *others: float | None) -> Window:
        return check_window(horizon, *others, discrete=self._discrete)

    def _costs(
        self, state_costs: ByState | None, transition_costs: object
    ) -> tuple[Amount, tuple[str, ...]]:
        in_state = state_vector(self.states, state_costs, "state_costs")
        if transition_costs is None:
            return Amount(in_state), ()
        costs = pair_matrix(self.states, transition_costs, "transition_costs")
        notes = self._unpaid(costs)
        if sp.issparse(costs):
            costs = dense(costs) if len(self.states) <= 200 else compact(costs)
        return Amount(in_state, lambda sources, targets: costs[sources, targets]), notes

    def _counted(
        self, counts: Counts | None, time_in: States, window: Window
    ) -> tuple[pd.Index, list[Amount]]:
        size = len(self.states)
        timed = np.flatnonzero(state_mask(self.states, time_in, "time_in", allow_empty=True))
        if counts is None:
            moves = Moves.of(off_diagonal(self._possible_by(window.end)))
            work = len(moves.weights) * (len(moves.weights) + size)
            limits.ARRAY_CELLS.check(4 * work, "The covariance of every pair of moves")
            counts = list(zip(self.states[moves.sources], self.states[moves.targets], strict=True))
        if isinstance(counts, str) or not isinstance(counts, Sequence | Mapping):
            raise InputError("counts must be a list of pairs (source, destination).")
        pairs = list(counts.values() if isinstance(counts, Mapping) else counts)
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise InputError(
                "Each count must be a pair (source, destination), as in [('well', 'ill')]."
            )
        if not pairs and not len(timed):
            raise InputError(
                "There is nothing to count. Name at least one pair (source, destination)."
            )
        amounts = [_between(*move_masks(self.states, *pair)) for pair in pairs]
        amounts += [Amount((np.arange(size) == state).astype(float)) for state in timed]
        names: list[Hashable] = (
            list(counts)
            if isinstance(counts, Mapping)
            else [" → ".join(_named(self.states, side) for side in pair) for pair in pairs]
        )
        names += [f"time in {state}" for state in self.states[timed]]
        return pd.Index(names, name="count", tupleize_cols=False), amounts


def move_masks(states: pd.Index, source: States, destination: States) -> tuple[Mask, Mask]:
    """The two ends of a count. An end that is not given is every state outside the other."""
    if source is None and destination is None:
        raise InputError("Say which moves to count: give a source, a destination, or both.")
    sources = state_mask(states, source, "source", allow_empty=source is None)
    targets = state_mask(states, destination, "destination", allow_empty=destination is None)
    return (~targets if source is None else sources), (~sources if destination is None else targets)


def _between(sources: Mask, targets: Mask) -> Amount:
    return Amount(np.zeros(len(sources)), lambda i, j: (sources[i] & targets[j]).astype(float))


def _named(states: pd.Index, side: Any) -> str:
    if side is None:
        return "elsewhere"
    if is_state(states, side):
        return str(side)
    return ", ".join(map(str, states[state_mask(states, side, "counts")]))
