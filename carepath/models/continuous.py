"""Markov chains in continuous time: constant, piecewise constant, or functions of time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from carepath import limits
from carepath.errors import InputError, located
from carepath.models import simulation
from carepath.models.chain import check_each
from carepath.models.counts import CountQuestions
from carepath.models.flow import Flow, Piece
from carepath.models.labels import Matrix, Start, start_vector
from carepath.models.matrices import Checked, plain_rates, rate_matrix
from carepath.models.passage import PassageQuestions
from carepath.models.surges import Surges
from carepath.models.times import check_time, check_times


class ContinuousChain(CountQuestions, PassageQuestions):
    """A Markov chain in continuous time.

    `rates` is a DataFrame, an array or a sparse matrix, from by to. Each diagonal cell is 0, or
    minus the sum of the rest of its row. `rescale` replaces one that is neither, and says so in
    `notes`. `exit_state` adds an absorbing state of that name for rows that sum below 0.
    """

    _dynamics: Flow

    def __init__(
        self,
        rates: Any,
        states: Iterable[Hashable] | None = None,
        *,
        rescale: bool = False,
        exit_state: Hashable | None = None,
    ) -> None:
        checked = rate_matrix(rates, states, rescale=rescale, exit_state=exit_state)
        self._fill(checked.states, checked.notes, Flow((checked.values,)))

    @classmethod
    def piecewise(
        cls,
        rates: Iterable[Any],
        change_times: ArrayLike,
        states: Iterable[Hashable] | None = None,
        *,
        rescale: bool = False,
        exit_state: Hashable | None = None,
    ) -> Self:
        """A chain whose rates change at `change_times`. The last rates hold for ever."""
        check = partial(rate_matrix, rescale=rescale, exit_state=exit_state)
        values, index, notes = check_each(rates, states, check, lambda k: f"Period {k + 1}")
        changes = _check_changes(change_times)
        if len(changes) != len(values) - 1:
            raise InputError(
                f"{len(values)} matrices need {len(values) - 1} change_times between them, "
                f"not {len(changes)}."
            )
        return cls.__new__(cls)._fill(index, notes, Flow(values, changes))

    @classmethod
    def from_function(
        cls,
        rates: Callable[[float], Any],
        states: Iterable[Hashable] | None = None,
        *,
        change_times: ArrayLike = (),
        hold_after: float | None = None,
        exit_state: Hashable | None = None,
    ) -> Self:
        """A chain whose matrix of rates is `rates(time)`.

        `change_times` are where the rates jump; they are needed only around a surge shorter than
        1/365 of the horizon. Questions about a lifetime need `hold_after`, the time after which the
        rates stay as they are.
        """
        if not callable(rates):
            raise InputError("rates must be a function that takes a time and returns a matrix.")
        changes = _check_changes(change_times)
        first = _RatesAt(rates, states, exit_state).checked(1e-9)
        own = first.states if exit_state is None else first.states[:-1]
        function = _RatesAt(rates, own, exit_state)
        last: Piece = function
        if hold_after is not None:
            held = check_time(hold_after, "hold_after", discrete=False)
            changes = tuple(time for time in (*changes, held) if 0 < time <= held)
            changes, last = tuple(sorted(set(changes))), function(held)
        flow = Flow((function,) * len(changes) + (last,), changes, Surges(function))
        return cls.__new__(cls)._fill(first.states, (), flow)

    @property
    def rates(self) -> Matrix:
        """A copy of a constant chain's rates: a DataFrame, or a sparse array if given as one."""
        if not self.is_constant:
            raise InputError("This chain's rates change with time. Use rates_at(time).")
        return self._shown(self._dynamics.constant)

    def rates_at(self, time: float) -> Matrix:
        """The rates in force just after `time`."""
        return self._shown(self._dynamics.at(check_time(time, "time", discrete=False)))

    def simulate(
        self,
        start: Start,
        horizon: float,
        *,
        patients: int = 1000,
        seed: int = 0,
        times: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Histories with the columns id, time and state.

        There is a row at time 0 and at each jump. A patient who is not absorbed has a last row at
        the horizon, which repeats the state. With `times`, there is a row at each of them instead.
        """
        end = check_time(horizon, "horizon", discrete=False)
        seen = None if times is None else simulation.visit_times(times, end, discrete=False)
        current, rng = simulation.first_states(start_vector(self.states, start), patients, seed)
        jumps = float(self.expected_departures(start, end).sum())
        limits.HORIZON.check(jumps, "One patient's history")
        simulation.check_rows(len(current) * (jumps + 2))
        history = simulation.simulate_jumps(self._dynamics, current, end, rng)
        if seen is None:
            return simulation.visits_table(*history, self.states)
        return simulation.panel(*history, seen, self.states)


@dataclass(frozen=True, eq=False)
class _RatesAt:
    """The user's function, with each of its answers checked."""

    function: Callable[[float], Any]
    states: Iterable[Hashable] | None
    exit_state: Hashable | None

    def __call__(self, time: float) -> Matrix:
        given = self.function(time)
        if self.exit_state is None and isinstance(given, list | np.ndarray):
            # A solver calls thousands of times, and plainly valid rates need no diagnosis.
            rates = plain_rates(given, len(self.states))  # type: ignore[arg-type]
            if rates is not None:
                return rates
        return self.checked(time).values

    def checked(self, time: float) -> Checked:
        with located(f"At time {round(time, 8):g}"):
            return rate_matrix(self.function(time), self.states, exit_state=self.exit_state)


def _check_changes(change_times: ArrayLike) -> tuple[float, ...]:
    times = check_times(change_times, discrete=False, what="change_times")
    if (np.diff(times, prepend=0) <= 0).any():
        raise InputError("change_times must be rising times after 0. Leave out the start at 0.")
    return tuple(times.tolist())
