"""Checks matrices of probabilities and of rates, dense or sparse. Rows are "from"."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath import limits
from carepath.errors import InputError, listing
from carepath.models.labels import ROUNDING, Floats, Ints, Mask, Matrix, numbers, state_index

_MOST_PROBLEMS = 10


@dataclass(frozen=True, eq=False)
class Checked:
    """A valid matrix that shares no memory with its source, and what was done to it."""

    values: Matrix
    states: pd.Index
    notes: tuple[str, ...] = ()


def probability_matrix(
    matrix: object,
    states: Iterable[Hashable] | None = None,
    *,
    rescale: bool = False,
    exit_state: Hashable | None = None,
) -> Checked:
    """Check that each row is a distribution.

    `rescale` divides each row by its sum, and says so in the notes. `exit_state` adds an
    absorbing state of that name, which takes what each row lacks.
    """
    values, index = square_matrix(matrix, states, "The matrix")
    problems = _bad_cells(values, index, "probability", diagonal=True)
    if problems:
        raise InputError(*problems)
    tolerance = _rounding(matrix)
    if exit_state is not None:
        lacking = 1 - row_sums(values)
        lacking[lacking < 1e-14] = 0
        values, index = _with_exit(values, index, lacking, exit_state, stay=1.0)
    sums = row_sums(values)
    wrong = np.abs(sums - 1) > tolerance
    refused = sums == 0 if rescale else wrong
    if refused.any():
        raise InputError(*_row_sum_problems(values, index, refused))
    notes: tuple[str, ...] = ()
    if wrong.any():
        low, high = sums[wrong].min(), sums[wrong].max()
        span = f"{low:.9g}" if low == high else f"between {low:.9g} and {high:.9g}"
        notes = (f"Rescaled the rows for {listing(index[wrong])}, which summed to {span}.",)
    # Even a rounding error would grow over a long horizon.
    off = np.abs(sums - 1) > 1e-15
    if off.any():
        values = scale_rows(values, np.where(off, 1 / sums, 1.0))
    return Checked(values, index, notes)


def rate_matrix(
    rates: object,
    states: Iterable[Hashable] | None = None,
    *,
    rescale: bool = False,
    exit_state: Hashable | None = None,
) -> Checked:
    """Check rates, and give each diagonal cell minus the sum of the rest of its row.

    A diagonal cell may be given as 0. `rescale` replaces one that disagrees with its row, and
    says so. `exit_state` adds an absorbing state, entered at the rate by which a row sums below 0.
    """
    values, index = square_matrix(rates, states, "The rates")
    problems = _bad_cells(values, index, "rate", diagonal=False)
    if problems:
        raise InputError(*problems)
    given = values.diagonal().copy()
    moves = off_diagonal(values)
    leaving = row_sums(moves)
    if exit_state is not None:
        lacking = -given - leaving
        lacking[lacking < 1e-14 * leaving] = 0
        moves, index = _with_exit(moves, index, lacking, exit_state, stay=0.0)
        given, leaving = np.append(given, 0.0), row_sums(moves)
    wrong = (given != 0) & (np.abs(given + leaving) > _rounding(rates) * leaving)
    if (given > 0).any() or (wrong.any() and not rescale):
        raise InputError(
            *_some(
                np.flatnonzero(given > 0 if rescale else wrong),
                lambda row: (
                    f"The diagonal rate of '{index[row]}' is {given[row]:.10g}, but its other "
                    f"rates sum to {leaving[row]:.10g}. Write 0 there, or minus that sum"
                    + (
                        ". If these are probabilities, use a discrete chain."
                        if given[row] > 0
                        else "; if people leave the model, name an exit_state."
                    )
                ),
            )
        )
    notes: tuple[str, ...] = ()
    if wrong.any():
        notes = (f"Replaced the diagonal rates of {listing(index[wrong])} to balance their rows.",)
    return Checked(with_diagonal(moves, 0.0 - leaving), index, notes)


def plain_rates(rates: object, size: int) -> Floats | None:
    """What `rate_matrix` makes of a valid dense array, at a fraction of its cost; or else None."""
    values = numbers(rates, "The rates")
    if values.shape != (size, size):
        return None
    diagonal = values.reshape(-1)[:: size + 1]
    given, diagonal[:] = diagonal.copy(), 0
    if not (values.min() >= 0 and values.max() < np.inf):
        return None
    leaving = values.sum(axis=1)
    diagonal -= leaving
    balanced = not given.any() or (np.abs(given + leaving) <= ROUNDING * leaving).all()
    return values if balanced else None


def square_matrix(
    matrix: Any, states: Iterable[Hashable] | None, what: str
) -> tuple[Matrix, pd.Index]:
    """A copy of a DataFrame, array or sparse matrix as floats, and its states."""
    if sp.issparse(matrix):
        limits.STATES.check(max(matrix.shape), what)
        if matrix.dtype.kind == "c":
            raise InputError(f"{what} must hold real numbers.")
        values = compact(sp.csr_array(matrix, dtype=np.float64, copy=True))
        values.sum_duplicates()
        values.eliminate_zeros()
    else:
        values = numbers(matrix, what)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.shape[0]:
        raise InputError(
            f"{what} must be square, with a row and a column for each state; "
            f"the shape given is {values.shape}."
        )
    size = values.shape[0]
    if not isinstance(matrix, pd.DataFrame):
        return values, state_index(states, size)
    rows, columns = state_index(matrix.index), state_index(matrix.columns)
    if _unlabelled(matrix.index) and not columns.isin(rows).all():
        rows = columns
    elif _unlabelled(matrix.columns) and not rows.isin(columns).all():
        columns = rows
    index = rows if states is None else state_index(states, size)
    if _unlabelled(matrix.index) and _unlabelled(matrix.columns) and not index.isin(rows).all():
        return values, index
    return values[np.ix_(_order(rows, index, "row"), _order(columns, index, "column"))], index


def row_sums(matrix: Matrix) -> Floats:
    """The sum of each row."""
    return np.asarray(matrix.sum(axis=1), dtype=np.float64).ravel()


def scale_rows(matrix: Matrix, factors: Floats | Mask) -> Matrix:
    """A new matrix with each row multiplied by its factor."""
    if not sp.issparse(matrix):
        return matrix * factors[:, None]
    scaled = sp.csr_array(matrix, copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    scaled.eliminate_zeros()
    return scaled


def off_diagonal(matrix: Matrix) -> Matrix:
    """A new matrix with 0 on the diagonal: the moves that change the state."""
    if not sp.issparse(matrix):
        return with_diagonal(matrix, np.zeros(matrix.shape[0]))
    moves = sp.csr_array(matrix, dtype=np.float64, copy=True)
    rows = np.repeat(np.arange(moves.shape[0], dtype=moves.indices.dtype), np.diff(moves.indptr))
    moves.data[moves.indices == rows] = 0
    moves.eliminate_zeros()
    return moves


def with_diagonal(matrix: Matrix, diagonal: Floats) -> Matrix:
    """A new matrix with its diagonal replaced."""
    if sp.issparse(matrix):
        others = off_diagonal(matrix) if matrix.diagonal().any() else sp.csr_array(matrix)
        return others + sp.diags_array(diagonal, format="csr")
    replaced = np.array(matrix, dtype=np.float64)
    np.fill_diagonal(replaced, diagonal)
    return replaced


def shifted(matrix: Matrix, amount: float) -> Matrix:
    """A new matrix with `amount` added along the diagonal."""
    size = matrix.shape[0]
    return matrix + amount * (
        sp.eye_array(size, format="csr") if sp.issparse(matrix) else np.eye(size)
    )


def compact(matrix: Matrix) -> Matrix:
    """Give a compressed sparse matrix 32-bit indices, in place, if they are wide enough."""
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def dense(matrix: Matrix, what: str = "The matrix") -> Floats:
    """The matrix as a numpy array, if that is within the limits. It may be the same object."""
    if sp.issparse(matrix):
        limits.ARRAY_CELLS.check(matrix.shape[0] * matrix.shape[1], what)
        return np.asarray(matrix.toarray())
    return np.asarray(matrix)


def submatrix(matrix: Matrix, rows: Ints | Mask, columns: Ints | Mask) -> Matrix:
    """The chosen rows and columns."""
    return matrix[rows][:, columns]


def _unlabelled(axis: pd.Index) -> bool:
    return isinstance(axis, pd.RangeIndex) and axis.start == 0 and axis.step == 1


def _order(found: pd.Index, wanted: pd.Index, axis: str) -> Ints:
    order: Ints = found.get_indexer(wanted)
    if (order < 0).any():
        # A CSV reader gives numbers down the side of a table and text along its top.
        as_text = found.map(str)
        if as_text.is_unique and wanted.map(str).is_unique:
            order = as_text.get_indexer(wanted.map(str))
    if (order < 0).any():
        raise InputError(
            f"There is no {axis} for {listing(wanted[order < 0])}; the {axis}s are "
            f"{listing(found)}. Rows and columns must name the same states."
        )
    return order


def _rounding(source: Any) -> float:
    kinds = source.dtypes if isinstance(source, pd.DataFrame) else [getattr(source, "dtype", None)]
    return 1e-6 if any(kind == np.float32 for kind in kinds) else ROUNDING


def _some(places: Ints, describe: Callable[[int], str]) -> list[str]:
    problems = [describe(int(place)) for place in places[:_MOST_PROBLEMS]]
    if len(places) > _MOST_PROBLEMS:
        problems.append(f"There are {len(places) - _MOST_PROBLEMS:,} more faults of this kind.")
    return problems


def _bad_cells(values: Matrix, states: pd.Index, noun: str, *, diagonal: bool) -> list[str]:
    """Negative, missing and infinite cells. A 1 − a − b that rounds below 0 is set to 0."""
    data = values.data if sp.issparse(values) else values
    if diagonal:
        data[(data < 0) & (data > -1e-15)] = 0
    if not data.size or (data.min() >= 0 and data.max() < np.inf):
        return []
    if sp.issparse(values):
        cells = values.tocoo()
        rows, columns, data = cells.row, cells.col, cells.data
    else:
        rows, columns = np.nonzero(values)
        data = values[rows, columns]
    bad = ~np.isfinite(data) | ((data < 0) & (diagonal | (rows != columns)))
    return _some(
        np.flatnonzero(bad),
        lambda cell: (
            f"The {noun} from '{states[rows[cell]]}' to '{states[columns[cell]]}' is "
            f"{'missing' if np.isnan(data[cell]) else format(data[cell], '.10g')}. "
            f"Give a number {'from 0 to 1' if diagonal else 'of 0 or more'}."
        ),
    )


def _row_sum_problems(values: Matrix, states: pd.Index, wrong: Mask) -> list[str]:
    sums = row_sums(values)
    if np.allclose(row_sums(values.T), 1, rtol=0, atol=1e-6):
        return [
            f"The rows for {listing(states[wrong])} do not sum to 1, but every column does. "
            "Rows are 'from' and columns are 'to': transpose the matrix."
        ]
    return _some(
        np.flatnonzero(wrong),
        lambda row: (
            f"The probabilities from '{states[row]}' sum to {sums[row]:.10g}, not 1. "
            + (
                "Correct them, or set rescale to divide the row by its sum."
                if sums[row]
                else "If nobody leaves that state, put 1 on its diagonal."
            )
        ),
    )


def _with_exit(
    values: Matrix, states: pd.Index, exits: Floats, name: Hashable, *, stay: float
) -> tuple[Matrix, pd.Index]:
    index = state_index([*states, name])
    corner = np.array([[stay]])
    if sp.issparse(values):
        blocks = [[values, sp.csr_array(exits[:, None])], [None, sp.csr_array(corner)]]
        return sp.block_array(blocks, format="csr"), index
    return np.block([[values, exits[:, None]], [np.zeros((1, len(exits))), corner]]), index
