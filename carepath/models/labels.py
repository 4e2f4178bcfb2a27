"""From the user's labels to positions in arrays. A label is never taken for a position."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from carepath import limits
from carepath.errors import InputError, listing, located, suggestion

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any
"""A square array of floats: a numpy array or a scipy `csr_array`."""
ByState: TypeAlias = Mapping[Any, float] | pd.Series | ArrayLike
"""A number for each state: by label, where a state left out has 0, or in the states' order."""
Start: TypeAlias = Hashable | ByState
"""One state, or a probability for each."""
States: TypeAlias = Hashable | Iterable[Hashable]
"""One state, or several."""

ROUNDING = 1e-8
"""How far from 1 probabilities may sum and still count as rounded, not wrong."""


def state_index(states: Iterable[Hashable] | None, size: int | None = None) -> pd.Index:
    """Distinct labels for `size` states; 0 to size − 1 if none are given."""
    if states is None and size is not None:
        limits.STATES.check(size, "The model")
        return pd.RangeIndex(size)
    if isinstance(states, set | frozenset) or not is_collection(states):
        raise InputError(f"states must be a list of names in order, not {states!r:.60}.")
    if isinstance(states, pd.Index):
        index = states.to_flat_index().copy(deep=True).rename(None)
    else:
        names = list(states)
        if not all(pd.api.types.is_hashable(name) for name in names):
            raise InputError("Each state's name must be text, a number or a tuple.")
        index = pd.Index(names, tupleize_cols=False)
    if size is not None and len(index) != size:
        raise InputError(f"There are {len(index)} names for {size} states. Give one name each.")
    if index.hasnans:
        raise InputError("A state has no name (it is None or NaN). Give it one.")
    if not index.is_unique:
        repeated = listing(index[index.duplicated()].unique())
        raise InputError(f"The states {repeated} are named more than once. Name each once.")
    return index


def is_collection(given: object) -> TypeGuard[Iterable[Any]]:
    """Whether `given` lists things. Text, an array with no axis and a sparse matrix do not."""
    return np.iterable(given) and not isinstance(given, str | bytes) and not sp.issparse(given)


def is_state(states: pd.Index, label: object) -> bool:
    """Whether `label` names one of the states."""
    return pd.api.types.is_hashable(label) and label in states


def position(states: pd.Index, label: object, what: str = "state") -> int:
    """Where one state stands. `what` names the argument in an error."""
    if not is_state(states, label):
        raise _unknown(states, label, what)
    return int(states.get_loc(label))


def positions(states: pd.Index, labels: Iterable[object], what: str = "states") -> Ints:
    """Where each of several states stands."""
    if isinstance(labels, pd.Index) and len(labels) > 100:
        found: Ints = states.get_indexer(labels.to_flat_index())
        if (found < 0).any():
            raise _unknown(states, labels[int(found.argmin())], what)
        return found
    return np.array([position(states, label, what) for label in labels], dtype=np.intp)


def state_mask(states: pd.Index, chosen: States, what: str, *, allow_empty: bool = False) -> Mask:
    """Marks one state or a collection of them."""
    mask = np.zeros(len(states), dtype=bool)
    if chosen is None:
        pass
    elif is_state(states, chosen) or not is_collection(chosen):
        mask[position(states, chosen, what)] = True
    else:
        mask[positions(states, chosen, what)] = True
    if not (allow_empty or mask.any()):
        raise InputError(f"{what} is empty. Name at least one state.")
    return mask


def numbers(values: object, what: str) -> Floats:
    """A new array of floats."""
    try:
        raw = np.asarray(values)
        if raw.dtype.kind in "cmM":
            raise TypeError
        return np.array(raw, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must hold only numbers, in rows of equal length.") from None


def state_vector(
    states: pd.Index, values: ByState | None, what: str, *, signed: bool = True
) -> Floats:
    """A finite number for each state. States that a mapping or Series leaves out get 0."""
    vector = np.zeros(len(states))
    if isinstance(values, pd.Series):
        with located(what):
            labels = state_index(values.index)
        vector[positions(states, labels, what)] = numbers(values, what)
    elif isinstance(values, Mapping):
        given = numbers(list(values.values()), what)
        if given.ndim != 1:
            raise InputError(f"{what} must give a single number for each state.")
        vector[positions(states, values, what)] = given
    elif values is not None:
        vector = numbers(values, what)
        if vector.shape != (len(states),):
            raise InputError(
                f"{what} must give one number for each of the {len(states)} states, "
                f"or map states to numbers; its shape is {vector.shape}."
            )
    if not np.isfinite(vector).all():
        at_fault = listing(states[~np.isfinite(vector)])
        raise InputError(f"{what} is missing or infinite for {at_fault}. Give a number.")
    if not signed and (vector < 0).any():
        raise InputError(f"{what} is negative for {listing(states[vector < 0])}. Give 0 or more.")
    return vector


def start_vector(states: pd.Index, start: Start, what: str = "start") -> Floats:
    """The distribution that a state, or a probability for each state, stands for."""
    if is_state(states, start) or isinstance(start, str) or not isinstance(start, Iterable):
        vector = np.zeros(len(states))
        vector[position(states, start, what)] = 1.0
        return vector
    vector = state_vector(states, start, what, signed=False)
    total = float(vector.sum())
    if abs(total - 1) > ROUNDING:
        raise InputError(
            f"{what} sums to {total:.10g}, not 1. Give one state, or shares that sum to 1."
        )
    return vector / total


def pair_matrix(states: pd.Index, values: object, what: str) -> Matrix:
    """A finite number for each pair of states, from by to. Pairs left out get 0.

    Takes a DataFrame, an array, a sparse matrix, `{(from, to): x}` or `{from: {to: x}}`.
    The result is dense only if `values` is an array.
    """
    size = len(states)
    if values is None:
        return sp.csr_array((size, size))
    if isinstance(values, pd.DataFrame):
        with located(what):
            rows = positions(states, state_index(values.index), "rows")
            columns = positions(states, state_index(values.columns), "columns")
        cells = sp.coo_array(numbers(values, what))
        matrix = sp.csr_array((cells.data, (rows[cells.row], columns[cells.col])), (size, size))
    elif isinstance(values, Mapping | pd.Series):
        matrix = _from_pairs(states, values, what)
    elif sp.issparse(values):
        matrix = sp.csr_array(values, dtype=np.float64, copy=True)
    else:
        matrix = numbers(values, what)
    if matrix.shape != (size, size):
        raise InputError(f"{what} must be {size} by {size}, from by to, not {matrix.shape}.")
    if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
        cells = sp.coo_array(matrix)
        first = int(np.isfinite(cells.data).argmin())
        raise InputError(
            f"{what} is missing or infinite from '{states[cells.row[first]]}' "
            f"to '{states[cells.col[first]]}'. Give a number."
        )
    return matrix


def _from_pairs(states: pd.Index, values: Mapping[Any, Any] | pd.Series, what: str) -> Matrix:
    cells: list[tuple[object, object, object]] = []
    for key, value in values.items():
        if isinstance(value, Mapping):
            cells.extend((key, target, amount) for target, amount in value.items())
        elif isinstance(key, tuple) and len(key) == 2:
            cells.append((key[0], key[1], value))
        else:
            raise InputError(f"{what}: {key!r} is not a pair of states. Write (from, to).")
    rows = positions(states, (cell[0] for cell in cells), what)
    columns = positions(states, (cell[1] for cell in cells), what)
    amounts = numbers([cell[2] for cell in cells], what)
    if amounts.ndim != 1 or len(set(zip(rows, columns, strict=True))) < len(cells):
        raise InputError(f"{what} must give a single number for each pair of states.")
    return sp.csr_array((amounts, (rows, columns)), shape=(len(states), len(states)))


def _unknown(states: pd.Index, label: object, what: str) -> InputError:
    alike = [state for state in states[:10_000] if str(state) == str(label)]
    if alike:
        return InputError(
            f"{what}: {label!r} is not a state, but {alike[0]!r} is. Text and numbers differ."
        )
    return InputError(f"{what}: '{label}' is not a state. {suggestion(label, states)}")
