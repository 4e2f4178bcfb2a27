"""The course of a cohort through a discrete, continuous or semi-Markov chain.

The chain answers for its own distribution, time in states and moves; this module only cuts them
into cycles. With exact counting, a band of years from y with the continuous discount rate ρ gives
the chain's own ρ-discounted totals, times the factor at y and e^{ρy}.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from carepath import limits
from carepath.economics.cells import years_at
from carepath.economics.checks import Floats
from carepath.economics.counting import Counting
from carepath.economics.course import Count, counted
from carepath.economics.discounting import UNDISCOUNTED, Discounting
from carepath.errors import InputError
from carepath.models.discrete import DiscreteChain


class ChainCourse:
    """Follows `chain` from each starting state, and mixes them by the shares of each draw."""

    def __init__(
        self, chain: Any, start: Mapping[Hashable, Floats], counting: Counting, unit: float | None
    ) -> None:
        self._chain, self._counting = chain, counting
        self.states: Sequence[Hashable] = tuple(chain.states)
        self._position = {state: at for at, state in enumerate(self.states)}
        self._horizon = len(counting.move_times)
        self._stepped = isinstance(chain, DiscreteChain)
        whole_steps = self._stepped or getattr(chain, "whole_steps", False)
        self._unit = unit or (counting.cycle_length if whole_steps else 1.0)
        if counting.exact and whole_steps:
            raise InputError(
                "Exact counting needs a continuous-time chain, but this one moves in whole "
                "steps. Choose another counting rule, such as 'trapezoid'."
            )
        if self._stepped and not np.isclose(self._unit, counting.cycle_length, rtol=1e-9, atol=0):
            raise InputError(
                f"The chain's step is {self._unit:g} years, but a cycle is "
                f"{counting.cycle_length:g}. Make the cycle_length one step."
            )
        shares = np.array(np.broadcast_arrays(*start.values()))
        if shares.shape[1] == 1:
            mixed = pd.Series(shares[:, 0], pd.Index(list(start), tupleize_cols=False))
            self._starts, self._mix = [mixed], np.ones((1, 1))
        else:
            self._starts, self._mix = list(start), shares
        self.numbers_held = (self._horizon + 1) * len(self.states)
        limits.ARRAY_CELLS.check(self.numbers_held * shares.shape[1], "The trace")
        self._years = years_at(np.arange(self._horizon + 1), counting.cycle_length)
        times = np.arange(self._horizon + 1) if self._stepped else self._in_units(self._years)
        traces = [chain.distribution(each, times).to_numpy() for each in self._starts]
        self._people = np.einsum("kts,kd->tsd", traces, self._mix)
        self._accrued = functools.cache(self._accrue)

    def _in_units(self, years: Floats) -> Floats:
        return years_at(years, 1 / self._unit)

    def trace(self) -> Floats:
        return self._people  # type: ignore[no-any-return]

    def sources(self, target: Hashable) -> Iterable[Hashable]:
        at = self._position[target]
        if self._stepped:
            possible = self._possible.indices[slice(*self._possible.indptr[at : at + 2])]
        else:
            possible = np.flatnonzero(self._accrued(UNDISCOUNTED)[1][:, :, at].any(axis=(0, 2)))
        return [self.states[source] for source in possible]

    def stays(self, state: Hashable, discounting: Discounting) -> Iterable[Count]:
        at = self._position[state]
        if not self._counting.exact:
            return counted(self._people[:, at, None], self._counting, discounting)
        cycles = self._unit / self._counting.cycle_length
        return [(self._accrued(discounting)[0][:, at, None], np.full((self._horizon, 1), cycles))]

    def moves(self, source: Hashable, target: Hashable, discounting: Discounting) -> Count:
        row, column = self._position[source], self._position[target]
        if self._counting.exact:
            return self._accrued(discounting)[1][:, row, column, None], np.ones((self._horizon, 1))
        factors = discounting.factors(self._counting.move_times)
        if not self._stepped:
            return self._accrued(UNDISCOUNTED)[1][:, row, column, None], factors
        chances = np.array([matrix[row, column] for matrix in self._matrices])
        return self._people[:-1, row, None], factors * chances[:, None]

    @functools.cached_property
    def _matrices(self) -> list[Any]:
        """The matrix of each cycle, or just one if it never changes."""
        steps = range(1 if self._chain.is_constant else self._horizon)
        matrices = (self._chain.matrix_at(step) for step in steps)
        return [m.to_numpy() if isinstance(m, pd.DataFrame) else m for m in matrices]

    @functools.cached_property
    def _possible(self) -> Any:
        return sum(sparse.csc_array(matrix > 0) for matrix in self._matrices)

    def _accrue(self, discounting: Discounting) -> tuple[Floats, Floats]:
        """Discounted stays by (cycle, state, draw), and moves by (cycle, from, to, draw)."""
        bands, draws = discounting.rates.shape
        size = len(self.states)
        most = max(draws, self._mix.shape[1]) * len(self._starts)
        limits.ARRAY_CELLS.check(self._horizon * size**2 * most, "The count of moves")
        cuts = np.union1d(self._years, discounting.years[discounting.years < self._years[-1]])
        band_of = np.searchsorted(discounting.years, cuts[:-1], side="right") - 1
        cycle_of = np.searchsorted(self._years, cuts[:-1], side="right") - 1
        forces = np.log1p(discounting.rates)
        scales = discounting.factors(discounting.years) * np.exp(
            forces * discounting.years[:, None]
        )
        shape = (len(self._starts), draws, self._horizon, size)
        stays, moves = np.zeros(shape), np.zeros((*shape, size))
        for origin, draw, band in np.ndindex(len(self._starts), draws, bands):
            inside = np.flatnonzero(band_of == band)
            if inside.size:
                times = self._in_units(cuts[inside[0] : inside[-1] + 2])
                rate = float(forces[band, draw] * self._unit)
                totals = self._chain._accumulated(self._starts[origin], times, rate)
                for sums, total in zip((stays, moves), totals, strict=True):
                    gains = scales[band, draw] * np.diff(total, axis=0)
                    np.add.at(sums[origin, draw], cycle_of[inside], gains)
        return (
            np.einsum("kdts,kd->tsd", stays, self._mix),
            np.einsum("kdtij,kd->tijd", moves, self._mix),
        )
