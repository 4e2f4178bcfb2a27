"""Puts labels on matrices, without making a large sparse one dense."""

from __future__ import annotations

import pandas as pd
import scipy.sparse as sp

from carepath.models.labels import Matrix
from carepath.models.matrices import compact, dense

MOST_SHOWN = 200
"""A notebook shows the figures of a chain with up to this many states."""
_MOST_DENSE_CELLS = 4_000_000


def labelled(matrix: Matrix, rows: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """A DataFrame with its own data. A large sparse matrix gives sparse columns, filled with 0."""
    if not sp.issparse(matrix) or len(rows) * len(columns) <= _MOST_DENSE_CELLS:
        return pd.DataFrame(dense(matrix), index=rows, columns=columns, copy=True)
    frame = pd.DataFrame.sparse.from_spmatrix(compact(sp.csc_array(matrix)), rows, columns)
    # Some versions of pandas fill the gaps with NaN.
    return frame if frame.iloc[:, 0].sparse.fill_value == 0 else frame.fillna(0.0)


def from_by_to(matrix: Matrix, states: pd.Index) -> pd.DataFrame:
    """A square matrix, labelled from by to."""
    return labelled(matrix, states.rename("from"), states.rename("to"))
