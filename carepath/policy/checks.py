"""The checks that every way of building a decision process shares."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import InputError, listing
from carepath.models import labels as model_labels
from carepath.policy.pairs import EPSILON, Flags, Floats, Ints, Matrix

_SHOWN_OF_A_KIND = 10

Describe = Callable[[int], str]


class Problems:
    """Collects what is wrong, a few of each kind, to report it all at once."""

    def __init__(self) -> None:
        self._found: list[str] = []

    def add(self, where: Flags | Ints, describe: Describe) -> None:
        """Add a problem for each flagged or listed position."""
        positions = np.flatnonzero(where) if where.dtype == bool else where
        self._found += [describe(int(position)) for position in positions[:_SHOWN_OF_A_KIND]]
        if len(positions) > _SHOWN_OF_A_KIND:
            self._found.append(f"There are {len(positions) - _SHOWN_OF_A_KIND:,} more like that.")

    def raise_any(self) -> None:
        if self._found:
            raise InputError(*self._found)


def numbers(given: Any, what: str) -> Floats:
    """`given` as floats. It may be the caller's own array, since a large one is copied later."""
    if type(given) is np.ndarray and given.dtype == np.float64:
        return given
    return model_labels.numbers(given, what)


def labels(given: Any, count: int, what: str) -> pd.Index:
    """`count` distinct labels, or 0..count-1."""
    if given is None:
        return pd.RangeIndex(count)
    try:
        if isinstance(given, str | bytes | set | frozenset):
            raise TypeError
        names = list(given)
        distinct = len(set(names))
    except TypeError:
        raise InputError(f"{what} must be a list of names, in order.") from None
    index = pd.Index(names, tupleize_cols=False)
    if len(index) != count:
        raise InputError(f"{what} has {len(index):,} names, but the model needs {count:,}.")
    if index.hasnans:
        raise InputError(f"{what} has a missing name. Give each a name.")
    if distinct < count:
        repeated = listing(index[index.duplicated()].unique())
        raise InputError(f"{what} repeats {repeated}. Give each its own name.")
    return index


def row_tolerance(given: list[Any]) -> float:
    """How far from 1 a row may sum and count as rounded. Single precision gets more room."""
    single = any(getattr(each, "dtype", None) == np.float32 for each in given)
    return 1e-6 if single else model_labels.ROUNDING


def positions(wanted: pd.Index, given: pd.Index, what: str) -> Ints:
    """Where each wanted label is among those `given`, which must be the same in any order."""
    if given.has_duplicates:
        raise InputError(f"{what} repeats {listing(given[given.duplicated()])}. Keep one of each.")
    found: Ints = given.get_indexer(wanted)
    problems = []
    if (found < 0).any():
        problems.append(f"{what} has nothing for {listing(wanted[found < 0])}. Add it.")
    if (unknown := wanted.get_indexer(given) < 0).any():
        problems.append(
            f"{what} names {listing(given[unknown])}, which the model lacks. "
            f"It has {listing(wanted)}."
        )
    if problems:
        raise InputError(*problems)
    return found


def flag(given: Any, name: str) -> bool:
    """A switch. Text is refused, since "false" would count as true."""
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {given!r}.")
    return bool(given)


def entry_place(matrix: Matrix, entry: int) -> tuple[int, int]:
    """The row and column of a stored entry."""
    if isinstance(matrix, np.ndarray):
        return divmod(entry, int(matrix.shape[1]))
    return int(np.searchsorted(matrix.indptr, entry, "right")) - 1, int(matrix.indices[entry])


def entries(matrix: Matrix) -> Floats:
    """The stored entries, as a flat view."""
    flat: Floats = matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data
    return flat


def divide_rows(matrix: Matrix, divisors: Floats) -> None:
    """Divide in place, and in pieces, so that a large matrix needs no second copy."""
    if isinstance(matrix, np.ndarray):
        matrix /= divisors[:, None]
        return
    for begin in range(0, len(divisors), 100_000):
        starts = matrix.indptr[begin : begin + 100_001]
        piece = divisors[begin : begin + 100_000]
        matrix.data[starts[0] : starts[-1]] /= np.repeat(piece, np.diff(starts))


def settle_rows(
    matrix: Matrix,
    sums: Floats,
    rescale: bool,
    describe: Describe,
    problems: Problems,
    tolerance: float = model_labels.ROUNDING,
) -> tuple[str, ...]:
    """Make the rows sum to 1, in place, where that is allowed; return notes on what was done.

    Rows whose sum is not finite are left to the caller, who names the entry at fault.
    """
    worst = np.maximum(sums.max() - 1, 1 - sums.min())
    if worst <= 4 * EPSILON:
        return ()
    terms = matrix.shape[1] if isinstance(matrix, np.ndarray) else np.diff(matrix.indptr).max()
    if worst <= (terms / 2 + 4) * EPSILON:
        return ()
    gaps = np.where(np.isfinite(sums), np.abs(sums - 1), 0.0)
    wrong = gaps > tolerance
    refused = wrong & (sums <= 0) if rescale else wrong

    def complaint(row: int) -> str:
        remedy = "Correct them, or if they were rounded, ask to rescale them."
        if sums[row] <= 0:
            remedy = "Give it a next state, or leave the action out of this state."
        return f"{describe(row)}: the probabilities sum to {sums[row]:.12g}, not 1. {remedy}"

    problems.add(refused, complaint)
    # Even a gap within the tolerance is closed, since a long horizon would multiply it.
    divide_rows(matrix, np.where((gaps > 0) & ~refused, sums, 1.0))
    if not wrong.any():
        return ()
    furthest = int(gaps.argmax())
    return (
        f"Rescaled the probabilities of {wrong.sum():,} of {len(sums):,} state-action pairs to "
        f"sum to 1. The furthest off was {describe(furthest)}, at {sums[furthest]:.12g}.",
    )
