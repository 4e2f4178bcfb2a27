"""Checks the jumps and holding times of a semi-Markov model, and pairs each jump with its law."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath.errors import InputError, listing, located
from carepath.models.holding_times import HoldingTime, read_law
from carepath.models.labels import is_collection, is_state, position
from carepath.models.matrices import probability_matrix, row_sums, square_matrix
from carepath.models.renewal_lattice import Kernel

_Place = tuple[int, int | None]
"""A state, and the next state if the law is for that jump alone."""


def read_kernel(
    jumps: object, holding_times: object, states: Iterable[Hashable] | None, *, rescale: bool
) -> tuple[Kernel, pd.Index, tuple[str, ...]]:
    """The process, its states, and notes on anything that was rescaled or not used."""
    values, index = square_matrix(jumps, states, "The jumps")
    given = dict(_by_place(holding_times, index))
    with_law = {state for (state, _), law in given.items() if law is not None}
    absorbing = np.array([state not in with_law for state in range(len(index))])
    blank = absorbing & (row_sums(abs(values)) == 0)
    checked = probability_matrix(
        sp.csr_array(values) + sp.diags_array(blank.astype(float)), index, rescale=rescale
    )
    cells = sp.coo_array(checked.values)
    kept = ~(absorbing[cells.row] & (cells.row == cells.col))
    source, target = cells.row[kept].astype(np.intp), cells.col[kept].astype(np.intp)
    places = [(i, j) if (i, j) in given else (i, None) for i, j in zip(source, target, strict=True)]
    lacking = [k for k, place in enumerate(places) if given.get(place) is None]
    if lacking:
        pairs = listing(f"{index[source[k]]}' to '{index[target[k]]}" for k in lacking)
        raise InputError(
            f"There is no holding time for the jumps {pairs}. Give each a law, or, if the state "
            "absorbs, take those jumps out."
        )
    laws: dict[int, HoldingTime] = {}
    for place in places:
        if id(given[place]) not in laws:
            with located(f"The holding time {_name(place, index)}"):
                laws[id(given[place])] = read_law(given[place])
    order = {key: number for number, key in enumerate(laws)}
    law = np.array([order[id(given[place])] for place in places], dtype=np.intp)
    used = set(places)
    notes = checked.notes + tuple(
        f"The holding time {_name(place, index)} is not used, as no jump needs it."
        for place in given
        if place not in used and given[place] is not None
    )
    kernel = Kernel(len(index), source, target, cells.data[kept], law, tuple(laws.values()))
    return kernel, index, notes


def _by_place(holding_times: Any, states: pd.Index) -> Iterator[tuple[_Place, object]]:
    if isinstance(holding_times, pd.DataFrame):
        holding_times = holding_times.to_dict("index")
    if not isinstance(holding_times, Mapping | pd.Series):
        holding_times = _labelled(holding_times, states)
    for key, entry in holding_times.items():
        if isinstance(key, tuple) and len(key) == 2 and not is_state(states, key):
            source, target = (position(states, state, "holding_times") for state in key)
            yield (source, target), _law_or_none(entry)
            continue
        source = position(states, key, "holding_times")
        if isinstance(entry, list | tuple | np.ndarray):
            entry = _labelled(entry, states)
        if isinstance(entry, Mapping | pd.Series):
            for name, law in entry.items():
                yield (source, position(states, name, "holding_times")), _law_or_none(law)
        else:
            yield (source, None), _law_or_none(entry)


def _labelled(entries: Any, states: pd.Index) -> dict[Hashable, object]:
    ordered = is_collection(entries) and not isinstance(entries, set)
    listed = list(entries) if ordered else []
    if len(listed) != len(states):
        raise InputError(
            f"holding_times must list a law for each of the {len(states)} states, with None for "
            "a state that absorbs, or map states to laws."
        )
    return dict(zip(states, listed, strict=True))


def _law_or_none(entry: object) -> object:
    """pandas writes a missing law as NaN."""
    return None if isinstance(entry, float) and np.isnan(entry) else entry


def _name(place: _Place, states: pd.Index) -> str:
    source, target = place
    if target is None:
        return f"in '{states[source]}'"
    return f"from '{states[source]}' to '{states[target]}'"
