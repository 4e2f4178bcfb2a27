"""Reads numbers that are given flow by flow, where a zero and a blank mean different things."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import ArrayLike

from carepath.errors import InputError
from carepath.models.labels import Floats, Ints, Matrix, numbers, pair_matrix, positions

Flow: TypeAlias = tuple[Hashable, Hashable]
"""The state that people leave and the state that they enter."""
ByFlow: TypeAlias = Mapping[Any, Any] | pd.DataFrame | pd.Series | ArrayLike
"""A number for some flows: `{(from, to): x}`, `{from: {to: x}}`, or a table of from by to."""

DAYS_A_YEAR = 365


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def flow_name(states: pd.Index, source: int, destination: int) -> str:
    """A flow, or staying in a state, in the words of a message."""
    if source == destination:
        return f"staying in '{states[source]}'"
    return f"'{states[source]}' to '{states[destination]}'"


def flow_names(states: pd.Index, sources: Ints, destinations: Ints, *, most: int = 6) -> str:
    """Several flows, cutting a long list short."""
    pairs = zip(sources[:most], destinations[:most], strict=True)
    shown = "; ".join(flow_name(states, *pair) for pair in pairs)
    return shown + (f" and {len(sources) - most:,} more" if len(sources) > most else "")


def given_cells(states: pd.Index, values: ByFlow, what: str) -> tuple[Ints, Ints, Floats]:
    """The sources, destinations and numbers of the cells that are given. None is negative."""
    if isinstance(values, Mapping | pd.Series) or sp.issparse(values):
        cells = sp.coo_array(pair_matrix(states, values, what))
        sources, destinations, amounts = cells.row, cells.col, cells.data
    else:
        table = numbers(values, what)
        present, filled = ~np.isnan(table), np.where(np.isnan(table), 0.0, table)
        if isinstance(values, pd.DataFrame):
            present, filled = (
                pd.DataFrame(part, values.index, values.columns) for part in (present, filled)
            )
        sources, destinations = pair_matrix(states, present, what).nonzero()
        amounts = values_at(pair_matrix(states, filled, what), sources, destinations)
    if (negative := amounts < 0).any():
        at_fault = flow_names(states, sources[negative], destinations[negative])
        raise InputError(f"{what} is negative for {at_fault}. Give 0 or more.")
    return sources.astype(np.intp), destinations.astype(np.intp), amounts


def listed_flows(states: pd.Index, flows: Iterable[Flow], what: str) -> tuple[Ints, Ints]:
    """The sources and destinations of a list of (from, to) pairs."""
    flows = flows.tolist() if isinstance(flows, np.ndarray) else flows
    pairs = list(flows) if isinstance(flows, Iterable) else [flows]
    for pair in pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{what} must be a list of (from, to) pairs; {pair!r} is not a pair.")
    return (
        positions(states, (pair[0] for pair in pairs), what),
        positions(states, (pair[1] for pair in pairs), what),
    )


def values_at(matrix: Matrix, sources: Ints, destinations: Ints) -> Floats:
    """The cells of a dense or sparse matrix."""
    if not len(sources):
        return np.zeros(0)
    return np.asarray(matrix[sources, destinations], dtype=np.float64).ravel()
