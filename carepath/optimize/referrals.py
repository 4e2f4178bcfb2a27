"""Referrals observed over different periods, as one daily chain.

Each share that moves is divided by the days of its period, and whoever does not move stays:
q_ij = P_ij / T_ij and q_ii = 1 − Σ_j q_ij (Navarro and Parker 1968, appendix 1).
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath.errors import InputError, listing
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import ByState, Floats, Ints, Matrix, is_state, state_vector
from carepath.models.matrices import (
    dense,
    off_diagonal,
    row_sums,
    scale_rows,
    square_matrix,
    with_diagonal,
)
from carepath.notebook import result_html
from carepath.optimize.flows import ByFlow, flow_names, given_cells, is_number, values_at


@dataclass(frozen=True, eq=False)
class Periods:
    """The steps in each cell's period: that of its row, unless `of_cell` has one."""

    of_row: Floats
    of_cell: Matrix | None = None

    def at(self, sources: Ints, destinations: Ints) -> Floats:
        if self.of_cell is None:
            return self.of_row[sources]
        own = values_at(self.of_cell, sources, destinations)
        return np.where(own > 0, own, self.of_row[sources])


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Referrals:
    """The shares of people who move between states of care, each observed over its own period.

    `shares` is a table of from by to. Its diagonal is not used. `periods` is in days: one number,
    one for each state that people leave, or a table with one for each flow.
    """

    chain: DiscreteChain
    """The daily chain."""
    notes: tuple[str, ...]
    """Where the daily chain departs from the table that was given."""
    _periods: Periods
    _moves: Matrix

    def __init__(
        self,
        shares: Any,
        periods: float | ByState | ByFlow = 1,
        *,
        states: Iterable[Hashable] | None = None,
    ) -> None:
        observed, index = _observed(shares, states, "shares")
        sources, destinations = off_diagonal(observed).nonzero()
        days = _read_periods(index, periods, sources, destinations)
        daily = values_at(observed, sources, destinations) / days.at(sources, destinations)
        moves = sp.csr_array((daily, (sources, destinations)), shape=observed.shape)
        moves = moves if sp.issparse(observed) else moves.toarray()
        object.__setattr__(self, "chain", refilled(moves, index))
        object.__setattr__(self, "notes", _notes(observed, index, days))
        object.__setattr__(self, "_periods", days)
        object.__setattr__(self, "_moves", moves)

    @classmethod
    def from_counts(
        cls,
        counts: Any,
        periods: float | ByState | ByFlow = 1,
        *,
        people: ByState | None = None,
        states: Iterable[Hashable] | None = None,
    ) -> Referrals:
        """Referrals from the numbers who moved, out of the `people` in each state.

        Without `people`, each row's total is used, so the diagonal must count those who stayed.
        """
        observed, index = _observed(counts, states, "counts")
        moving = row_sums(off_diagonal(observed)) > 0
        if people is None:
            if moving.any() and not observed.diagonal().any():
                raise InputError(
                    "The counts have nobody on the diagonal, so their totals are not the people "
                    "in each state. Give people, or count those who stayed."
                )
            totals = row_sums(observed)
            days = _read_periods(index, periods, *off_diagonal(observed).nonzero())
            if (mixed := _has_mixed_periods(observed, days)).any():
                raise InputError(
                    f"The counts from {listing(index[mixed])} cover different periods, so their "
                    "totals are not the people in each state. Give people."
                )
        else:
            totals = state_vector(index, people, "people", signed=False)
        if (empty := totals == 0).any():
            raise InputError(
                f"Nobody was observed in {listing(index[empty])}, so the shares that leave are "
                "unknown. Give the number of people there."
            )
        return cls(scale_rows(off_diagonal(observed), 1 / totals), periods, states=index)

    @property
    def states(self) -> pd.Index:
        """The states of care."""
        return self.chain.states

    @property
    def flows(self) -> pd.DataFrame:
        """Each open flow's period in days, its share in that period, and its share in a day."""
        sources, destinations = self._moves.nonzero()
        days = self._periods.at(sources, destinations)
        daily = values_at(self._moves, sources, destinations)
        table = {"period": days, "share": daily * days, "daily": daily}
        return pd.DataFrame(table, flow_index(self.states, sources, destinations))

    def __repr__(self) -> str:
        return f"<Referrals between {listing(self.states)}>"

    def _repr_html_(self) -> str:
        return result_html("Referrals", self.flows, notes=self.notes)


def flow_index(states: pd.Index, sources: Ints, destinations: Ints) -> pd.MultiIndex:
    """Row labels for a table of flows."""
    return pd.MultiIndex([states, states], [sources, destinations], names=["from", "to"])


def refilled(moves: Matrix, states: pd.Index) -> DiscreteChain:
    """The chain in which whoever does not move stays."""
    staying = 1 - row_sums(moves)
    if (overdrawn := staying < -1e-9).any():
        raise InputError(
            f"More than everyone leaves {listing(states[overdrawn])} in a day (up to "
            f"{1 - staying.min():.6g} times everyone). Check the shares, which run from 0 to 1, "
            "and their periods, which are in days."
        )
    return DiscreteChain(with_diagonal(moves, np.where(staying > 1e-12, staying, 0.0)), states)


def moves_of(chain: DiscreteChain) -> Matrix:
    """A constant chain's matrix with 0 on the diagonal, as an array or a sparse matrix."""
    matrix = chain.matrix
    return off_diagonal(matrix if sp.issparse(matrix) else dense(matrix))


def _observed(table: Any, states: Iterable[Hashable] | None, what: str) -> tuple[Matrix, pd.Index]:
    values, index = square_matrix(table, states, f"The {what}")
    if not sp.issparse(values):
        np.fill_diagonal(values, np.nan_to_num(values.diagonal(), nan=0.0, posinf=np.inf))
    cells = sp.coo_array(values)
    if (bad := ~np.isfinite(cells.data) | (cells.data < 0)).any():
        raise InputError(
            f"The {what} are missing, infinite or negative for "
            f"{flow_names(index, cells.row[bad], cells.col[bad])}. Give 0 or more."
        )
    return values, index


def _read_periods(states: pd.Index, periods: Any, sources: Ints, destinations: Ints) -> Periods:
    size = len(states)
    if is_number(periods):
        periods = np.full(size, periods)
    if isinstance(periods, Mapping | pd.Series):
        by_flow = any(
            isinstance(value, Mapping) or (isinstance(key, tuple) and not is_state(states, key))
            for key, value in periods.items()
        )
    else:
        by_flow = sp.issparse(periods) or np.asarray(periods, dtype=object).ndim == 2
    if not by_flow:
        of_row = state_vector(states, periods, "periods", signed=False)
        if len(lacking := np.unique(sources[of_row[sources] == 0])):
            raise InputError(
                f"periods has no days for {listing(states[lacking])}. Give the number of days, "
                "above 0, over which the moves from each state were observed."
            )
        return Periods(np.where(of_row > 0, of_row, 1.0))
    rows, columns, days = given_cells(states, periods, "periods")
    of_cell = sp.csr_array((days, (rows, columns)), shape=(size, size))
    if (missing := values_at(of_cell, sources, destinations) == 0).any():
        raise InputError(
            f"periods has no days for {flow_names(states, sources[missing], destinations[missing])}"
            ". Give the number of days, above 0, over which each flow was observed."
        )
    longest = np.zeros(size)
    np.maximum.at(longest, rows, days)
    return Periods(np.where(longest > 0, longest, 1.0), of_cell)


def _has_mixed_periods(observed: Matrix, periods: Periods) -> Any:
    sources, destinations = observed.nonzero()
    differs = periods.at(sources, destinations) != periods.of_row[sources]
    return np.bincount(sources[differs], minlength=observed.shape[0]) > 0


def _notes(observed: Matrix, states: pd.Index, periods: Periods) -> tuple[str, ...]:
    sums = row_sums(observed)
    off = (observed.diagonal() > 0) & (np.abs(sums - 1) > 1e-8)
    off &= ~_has_mixed_periods(observed, periods)
    notes = []
    if off.any():
        low, high = sums[off].min(), sums[off].max()
        span = f"{low:.6g}" if low == high else f"between {low:.6g} and {high:.6g}"
        notes.append(
            f"The observed shares from {listing(states[off])} sum to {span}, not 1. The moves "
            "were kept as given, and everyone else is taken to stay."
        )
    if (many := (observed.diagonal() == 0) & (sums > 1 + 1e-8)).any():
        notes.append(
            f"The shares that leave {listing(states[many])} sum to more than 1. They were taken "
            "as moves for each person there, which can pass 1 in a long period."
        )
    return tuple(notes)
