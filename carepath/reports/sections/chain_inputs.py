"""A chain's matrices as they are listed in a report."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath.models.labels import Matrix
from carepath.reports.document import Table
from carepath.reports.formats import NUMBER, Format

MOST_COLUMNS = 30
_OPEN_STATES = 10


def matrix_input(key: str, caption: str, matrix: Matrix) -> Table:
    """The matrix, or for a large sparse one just its size; the files' hashes identify it."""
    if not sp.issparse(matrix):
        return matrix_table(key, caption, matrix)
    frame = pd.DataFrame({"states": [matrix.shape[0]], "transitions": [matrix.nnz]})
    headings = {column: column.capitalize() for column in frame}
    return Table(key, caption, frame, headings=headings, note="They are too many to list.")


def matrix_table(key: str, caption: str, matrix: pd.DataFrame, form: Format = NUMBER) -> Table:
    """A grid from by to; or, where that would be too wide, a row for each cell that is not 0."""
    detail = len(matrix) > _OPEN_STATES
    if matrix.shape[1] <= MOST_COLUMNS:
        grid = matrix.rename_axis(index="from", columns=None)
        form = form.suiting(grid.to_numpy().ravel())
        return Table(key, caption, grid, form, {"from": "From \\ to"}, detail=detail)
    headings = {"from": "From", "to": "To", "value": "Value"}
    return Table(key, caption, cells(matrix).to_frame("value"), form, headings, detail=True)


def cells(matrix: Matrix, states: pd.Index | None = None) -> pd.Series:
    """The cells that are not 0, by from and to. An array needs its `states`."""
    rows: pd.Index = states
    columns = rows
    if isinstance(matrix, pd.DataFrame):
        rows, columns = matrix.index, matrix.columns
        sparse = isinstance(matrix.dtypes.iloc[0], pd.SparseDtype)
        matrix = matrix.sparse.to_coo() if sparse else np.asarray(matrix)
    found = sp.csr_array(matrix, copy=True)
    found.eliminate_zeros()
    found = found.tocoo()
    ends = pd.MultiIndex.from_arrays([rows[found.row], columns[found.col]], names=["from", "to"])
    return pd.Series(found.data, ends)
