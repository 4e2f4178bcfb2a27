"""Copies one matrix for each action into one matrix with a row for each pair."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from carepath.policy.pairs import Flags, Floats, Matrix


@dataclass(frozen=True, eq=False)
class Stack:
    """The new matrix, with what checking it needs: the row sums and the least entry."""

    matrix: Matrix
    sums: Floats
    least: float


def stack(blocks: list[Matrix], offered: Flags | None = None) -> Stack:
    """Take row `s` of each block in turn, where `offered[s, block]`, for one `s` after another."""
    if offered is None:
        offered = np.ones((blocks[0].shape[0], len(blocks)), dtype=bool)
    if all(isinstance(block, np.ndarray) for block in blocks):
        matrix = np.stack(blocks, axis=1)[offered]
    else:
        state, block = np.nonzero(offered)
        whole = scipy.sparse.vstack([scipy.sparse.csr_array(each) for each in blocks], "csr")
        matrix = whole[block * len(offered) + state]
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    with np.errstate(invalid="ignore", over="ignore"):
        return Stack(matrix, matrix @ np.ones(matrix.shape[1]), matrix.min())
