"""The matrices A of the systems y' = y A that continuous chains follow, given their rates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from carepath.models.dynamics import Amount, Moves
from carepath.models.labels import Floats, Matrix
from carepath.models.matrices import shifted, with_diagonal


def decaying(rates: Matrix, _time: float, decay: float) -> Matrix:
    """The system of discounted shares."""
    return shifted(rates, -decay) if decay else rates


def with_amounts(
    rates: Matrix, time: float, amounts: Sequence[Amount], units: Floats, decay: float
) -> Matrix:
    """The system of the shares, twice discounted, and of each amount's u, once discounted."""
    top = [decaying(rates, time, 2 * decay), *_couplings(rates, amounts, units)]
    return triangular(top, decaying(rates, time, decay))


def _couplings(rates: Matrix, amounts: Sequence[Amount], units: Floats) -> list[Matrix]:
    moves, sparse = Moves.of(rates), sp.issparse(rates)
    on_moves = moves.paid(amounts) * moves.weights / units
    return [
        with_diagonal(moves.as_matrix(paid, sparse=sparse), amount.in_state / unit)
        for paid, amount, unit in zip(on_moves, amounts, units, strict=True)
    ]


def triangular(top: list[Matrix], others: Matrix) -> Matrix:
    """The blocks of `top` in a row, and `others` on the diagonal under each but the first.

    `top` may be emptied, to free its memory.
    """
    if sp.issparse(others):
        return _sparse_triangular(top, others)
    first, size = len(top[0]), len(others)
    whole = np.zeros((first + size * (len(top) - 1),) * 2)
    whole[:first] = np.hstack(top)
    for corner in range(first, len(whole), size):
        whole[corner : corner + size, corner : corner + size] = others
    return whole


def _sparse_triangular(top: list[Matrix], others: Matrix) -> Matrix:
    # With every block compressed, scipy joins them without a copy in another format.
    count, first_row = len(top) - 1, sp.hstack([sp.csr_array(block) for block in top], "csr")
    top.clear()
    (first, width), size = first_row.shape, others.shape[0]
    below = (
        sp.csr_array((others.data, others.indices + corner, others.indptr), (size, width))
        for corner in range(first, first + count * size, size)
    )
    return sp.vstack([first_row, *below], "csr")
