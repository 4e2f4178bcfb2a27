"""Markov chains in whole steps: constant, changing by step, or repeating by season."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from carepath import limits
from carepath.errors import InputError, listing
from carepath.models import simulation
from carepath.models.arguments import whole_number
from carepath.models.chain import check_each
from carepath.models.counts import CountQuestions
from carepath.models.dynamics import Tail
from carepath.models.labels import Matrix, Start, is_collection, start_vector
from carepath.models.matrices import probability_matrix
from carepath.models.passage import PassageQuestions
from carepath.models.steps import Steps
from carepath.models.structure import communicating_classes, periods
from carepath.models.times import check_time, interval_ends


class DiscreteChain(CountQuestions, PassageQuestions):
    """A Markov chain in whole steps.

    `matrix` is a DataFrame, an array or a sparse matrix, from by to. `states` default to a
    DataFrame's labels, or else to 0 to n − 1. `rescale` divides each row by its sum, and says so
    in `notes`. `exit_state` adds an absorbing state of that name for what the rows lack.
    """

    _dynamics: Steps
    _seasons: tuple[Hashable, ...] = ()

    def __init__(
        self,
        matrix: Any,
        states: Iterable[Hashable] | None = None,
        *,
        rescale: bool = False,
        exit_state: Hashable | None = None,
    ) -> None:
        checked = probability_matrix(matrix, states, rescale=rescale, exit_state=exit_state)
        self._fill(checked.states, checked.notes, Steps((checked.values,)))

    @classmethod
    def by_step(
        cls,
        matrices: Iterable[Any],
        states: Iterable[Hashable] | None = None,
        *,
        hold_last: bool = False,
        rescale: bool = False,
        exit_state: Hashable | None = None,
    ) -> Self:
        """A chain with a matrix for each step. The first moves it from time 0 to time 1.

        A question that goes past the last matrix is refused, unless `hold_last` keeps it in force.
        """
        check = partial(probability_matrix, rescale=rescale, exit_state=exit_state)
        values, index, notes = check_each(matrices, states, check, lambda k: f"Step {k + 1}")
        steps = Steps(values, tuple(range(len(values))), len(values) - 1 if hold_last else None)
        return cls.__new__(cls)._fill(index, notes, steps)

    @classmethod
    def seasonal(
        cls,
        matrices: Iterable[Any] | Mapping[Any, Any],
        states: Iterable[Hashable] | None = None,
        *,
        seasons: Sequence[Hashable] | None = None,
        lengths: Sequence[int] | Mapping[Any, int] | None = None,
        rescale: bool = False,
        exit_state: Hashable | None = None,
    ) -> Self:
        """A chain whose matrices take turns for ever, starting with the first.

        Name them with `seasons`, or give a mapping. `lengths` are the steps in each, by default 1.
        """
        if not all(given is None or is_collection(given) for given in (seasons, lengths)):
            raise InputError("seasons and lengths must be lists, with an entry for each season.")
        names = [] if seasons is None else list(seasons)
        if isinstance(matrices, Mapping):
            names, by_name = names or list(matrices), matrices
            if not all(map(pd.api.types.is_hashable, names)) or set(names) != set(by_name):
                raise InputError(f"seasons must put {listing(by_name)} in order, and no others.")
            matrices = [by_name[name] for name in names]
        if isinstance(lengths, Mapping):
            if not all(map(pd.api.types.is_hashable, names)) or set(names) != set(lengths):
                raise InputError("lengths must name the same seasons as the matrices do.")
            lengths = [lengths[name] for name in names]

        def place(k: int) -> str:
            return f"Season '{names[k]}'" if k < len(names) else f"Season {k + 1}"

        check = partial(probability_matrix, rescale=rescale, exit_state=exit_state)
        values, index, notes = check_each(matrices, states, check, place)
        steps = (
            [1] * len(values)
            if lengths is None
            else [whole_number(n, "A length", least=1) for n in lengths]
        )
        if len(steps) != len(values) or len(names) not in (0, len(values)):
            raise InputError(f"Give one name and one length for each of the {len(values)} seasons.")
        limits.HORIZON.check(sum(steps), "The cycle of seasons")
        order = tuple(np.repeat(np.arange(len(values)), steps).tolist())
        chain = cls.__new__(cls)._fill(index, notes, Steps(values, order))
        chain.__dict__["_seasons"] = tuple(names[which] for which in order) if names else ()
        return chain

    @property
    def matrix(self) -> Matrix:
        """A copy of a constant chain's matrix: a DataFrame, or a sparse array if given as one."""
        if not self.is_constant:
            raise InputError("This chain's matrix changes by step. Use matrix_at(step).")
        return self._shown(self._dynamics.constant)

    @property
    def matrices(self) -> tuple[Matrix, ...]:
        """The matrix of each step, up to where they end or begin to repeat."""
        return tuple(self._shown(self._dynamics.matrices[k]) for k in self._dynamics.order)

    def matrix_at(self, step: int) -> Matrix:
        """The matrix that moves the chain from time `step` to the next."""
        return self._shown(self._dynamics.at(check_time(step, "step", discrete=True)))

    def limit_cycle(self, start: Start | None = None) -> pd.DataFrame:
        """The distributions that repeat in the long run, at the beginning of each step of a cycle.

        Rows are named by season, or else by the time modulo the cycle's length. A periodic chain
        has such a cycle too, and needs a `start`.
        """
        tail = self._dynamics.tail(0)
        matrix = tail.unrolled()
        classes = communicating_classes(matrix)
        length = math.lcm(*np.unique(periods(matrix, classes)[classes.closed]).tolist())
        limits.STATES.check(length * len(self.states), "The limit cycle")
        cycle = Tail(tail.time, tail.cycle * (length // len(tail.cycle)), tail.only_if_absorbed)
        shares = np.roll(self._long_run(start, cycle) * length, int(tail.time), axis=0)
        index = pd.RangeIndex(length, name="step")
        if self._seasons:
            index = pd.Index(list(self._seasons) * (length // len(self._seasons)), name="season")
        return pd.DataFrame(shares, index=index, columns=self._by_state())

    def simulate(
        self,
        start: Start,
        horizon: int,
        *,
        patients: int = 1000,
        seed: int = 0,
        times: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Histories with the columns id, time and state: a row at every step, or at `times`."""
        end = check_time(horizon, "horizon", discrete=True)
        if times is None:
            times = np.append(0, interval_ends(end, discrete=True))
        seen = simulation.visit_times(times, end, discrete=True)
        current, rng = simulation.first_states(start_vector(self.states, start), patients, seed)
        return simulation.simulate_steps(self._dynamics, current, seen, self.states, rng)
