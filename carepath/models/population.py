"""Open populations: people arrive, move as a chain says, and leave.

In continuous time n' = n Q + b(t). In whole steps n(t + 1) = n(t) P + b(t), so those who arrive in
a step are first counted at its end. The steady numbers are b N, with N the fundamental matrix of
the states that are not exits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from carepath.errors import InputError, listing, located
from carepath.models import accrual
from carepath.models.chain import Chain
from carepath.models.dynamics import Inflow
from carepath.models.frames import from_by_to
from carepath.models.fundamental import Fundamental
from carepath.models.labels import ByState, Floats, Mask, Matrix, States, state_mask, state_vector
from carepath.models.structure import communicating_classes, reachable
from carepath.models.times import check_time, check_times, check_window, time_index


@dataclass(frozen=True, eq=False, init=False, repr=False)
class OpenPopulation:
    """People who arrive at the rate `inflow` and then follow `chain`.

    `inflow` gives the arrivals in each state per unit of time, or is a function of time that does.
    `exits` are the absorbing states that are outside the population: by default, all of them.
    """

    chain: Chain
    """How people move once they have arrived."""
    _inflow: Inflow
    _exits: Mask

    def __init__(
        self, chain: Chain, inflow: ByState | Callable[[float], ByState], *, exits: States = None
    ) -> None:
        if not isinstance(chain, Chain):
            raise InputError("An open population needs a DiscreteChain or a ContinuousChain.")
        states = chain.states

        def varying(time: float) -> Floats:
            assert callable(inflow)
            with located(f"At time {round(time, 8):g}"):
                return state_vector(states, inflow(time), "inflow", signed=False)

        if exits is None:
            exits = _never_left(chain)
        outside = state_mask(states, exits, "exits", allow_empty=True)
        leaking = outside & (chain._dynamics.at(0)[:, ~outside].sum(axis=1) > 0)
        if leaking.any():
            raise InputError(f"People come back from {listing(states[leaking])}, so it is no exit.")
        arriving = (
            varying if callable(inflow) else state_vector(states, inflow, "inflow", signed=False)
        )
        self.__dict__.update(chain=chain, _inflow=arriving, _exits=outside)

    @property
    def exits(self) -> pd.Index:
        """The states that are outside the population."""
        return self.chain.states[self._exits]

    def numbers(self, start: ByState | None, times: ArrayLike) -> pd.DataFrame:
        """The expected number in each state, time by state. An exit holds all who have left by it.

        `start` gives the numbers at time 0; None is an empty population.
        """
        dynamics = self.chain._dynamics
        asked = check_times(times, discrete=dynamics.discrete)
        trace = dynamics.trace(self._start(start), 0, asked, self._inflow)
        index = time_index(asked, discrete=dynamics.discrete)
        return pd.DataFrame(trace, index=index, columns=self.chain._by_state())

    def steady_state(self) -> pd.Series:
        """The numbers at which departures balance arrivals, in the states that are not exits."""
        matrix, states = self.chain._dynamics.constant, self.chain.states
        if matrix is None or not isinstance(self._inflow, np.ndarray):
            raise InputError("Steady numbers need a constant chain and a constant inflow.")
        reached = reachable(matrix, self._inflow > 0) & ~self._exits
        trapped = reached & communicating_classes(matrix).recurrent
        if trapped.any():
            raise InputError(
                f"The population grows without end: nobody leaves from {listing(states[trapped])}."
                " Give them a way out, or name them as exits."
            )
        numbers = np.zeros(len(states))
        numbers[reached] = Fundamental.within(matrix, reached).visits(self._inflow[reached])
        return pd.Series(numbers, index=self.chain._by_state(), name="number")[~self._exits]

    def time_in_states(
        self, start: ByState | None, horizon: float, *, since: float | None = None
    ) -> pd.Series:
        """The expected person-time in each state from `since` to `horizon`."""
        spent = self._accrued(start, horizon, since)[0]
        return pd.Series(spent, index=self.chain._by_state(), name="time")

    def expected_transitions(
        self, start: ByState | None, horizon: float, *, since: float | None = None
    ) -> pd.DataFrame:
        """The expected number of each move in the whole population, from by to."""
        return from_by_to(self._accrued(start, horizon, since)[1], self.chain.states)

    def __repr__(self) -> str:
        return f"OpenPopulation({self.chain!r}, exits={list(self.exits)})"

    def _start(self, start: ByState | None) -> Floats:
        return state_vector(self.chain.states, start, "start", signed=False)

    def _accrued(
        self, start: ByState | None, horizon: float, since: float | None
    ) -> tuple[Floats, Matrix]:
        dynamics = self.chain._dynamics
        end = check_time(horizon, "horizon", discrete=dynamics.discrete)
        begin = check_window(end, since, discrete=dynamics.discrete).begin
        numbers = dynamics.sweep(self._start(start), 0, begin, inflow=self._inflow)
        tally = accrual.Tally(dynamics)
        dynamics.sweep(numbers, begin, end, visit=tally, inflow=self._inflow)
        return tally.time, tally.counts


def _never_left(chain: Chain) -> pd.Index:
    try:
        return chain.absorbing_states()
    except InputError:
        raise InputError(
            "The rates are a function of time, so any state may yet be left. Name the exits: the "
            "states that are outside the population, or [] if there are none."
        ) from None
