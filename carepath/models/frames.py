"""Puts labels on matrices, without making a large sparse one dense."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath.models.labels import Matrix
from carepath.models.matrices import dense

_MOST_DENSE_CELLS = 4_000_000


def labelled(matrix: Matrix, rows: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """A DataFrame with its own data. A large sparse matrix gives sparse columns, filled with 0."""
    if not sp.issparse(matrix) or len(rows) * len(columns) <= _MOST_DENSE_CELLS:
        return pd.DataFrame(dense(matrix), index=rows, columns=columns, copy=True)
    # pandas fills the gaps of a float matrix with NaN, so the fill is set column by column.
    by_column = sp.csc_array(matrix)
    by_column.sort_indices()
    pattern = pd.DataFrame.sparse.from_spmatrix(by_column)
    zero_filled = pd.SparseDtype(np.float64, 0.0)
    if pattern.dtypes.iloc[0] != zero_filled:
        for _, column in pattern.items():
            column.array.fill_value = 0.0
    pattern.index, pattern.columns = rows, columns
    return pattern


def from_by_to(matrix: Matrix, states: pd.Index) -> pd.DataFrame:
    """A square matrix, labelled from by to."""
    return labelled(matrix, states.rename("from"), states.rename("to"))
