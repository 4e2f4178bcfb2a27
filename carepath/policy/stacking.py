"""Copies one matrix for each action into one matrix with a row for each pair.

Copying is most of the cost of building a large model, so each piece is summed and searched for
negative entries while it is still in the processor's cache.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from carepath.errors import InputError
from carepath.policy import pairs
from carepath.policy.pairs import Flags, Floats, Matrix

_CACHED_ENTRIES = 50_000
_FEW_ENTRIES = 2_000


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
    size = sum(block.size for block in blocks)
    large = size >= pairs.COMPILED_FROM
    if size >= _FEW_ENTRIES:
        blocks = [_without_columns(block) for block in blocks]
    with np.errstate(invalid="ignore", over="ignore"):
        if all(isinstance(block, np.ndarray) for block in blocks):
            return _dense(blocks, offered)
        blocks = [b if scipy.sparse.issparse(b) else scipy.sparse.csr_array(b) for b in blocks]
        return _sparse_compiled(blocks, offered) if large else _sparse(blocks, offered)


def _without_columns(block: Matrix) -> Matrix:
    """A sparse matrix that stores every cell is a dense one already."""
    if isinstance(block, np.ndarray) or block.nnz != block.shape[0] * block.shape[1]:
        return block
    return block.data[: block.nnz].reshape(block.shape) if block.has_canonical_format else block


def _dense(blocks: list[Floats], offered: Flags) -> Stack:
    count, width = int(offered.sum()), blocks[0].shape[1]
    matrix, sums, ones = np.empty((count, width)), np.empty(count), np.ones(width)
    stride = max(1, _CACHED_ENTRIES // (width * len(blocks)))
    least, done, everything = np.inf, 0, count == offered.size
    for begin in range(0, len(offered), stride):
        wanted = offered[begin : begin + stride]
        parts = [block[begin : begin + stride] for block in blocks]
        piece = matrix[done : done + (wanted.size if everything else wanted.sum())]
        if everything:
            np.concatenate(parts, axis=1, out=piece.reshape(len(wanted), -1))
        else:
            piece[:] = np.stack(parts, axis=1)[wanted]
        sums[done : done + len(piece)] = piece @ ones
        least = min(least, piece.min())
        done += len(piece)
    return Stack(matrix, sums, least)


def _sparse(blocks: list[Matrix], offered: Flags) -> Stack:
    """Gathers the entries directly: stacking and indexing in scipy take several times as long."""
    bounds = np.array([block.indptr for block in blocks], dtype=np.int64)
    entries = np.concatenate([block.data[: block.indptr[-1]] for block in blocks])
    columns = np.concatenate([block.indices[: block.indptr[-1]] for block in blocks])
    bounds[1:] += bounds[:-1, -1:].cumsum(axis=0)
    begins = bounds[:, :-1].T[offered]
    lengths = bounds[:, 1:].T[offered] - begins
    if lengths.min() < 0:
        raise _malformed()
    starts = pairs.offsets(lengths)
    picked = (begins - starts[:-1]).repeat(lengths)
    picked += np.arange(len(picked))
    parts = (entries.take(picked), columns.take(picked), starts.astype(columns.dtype))
    return _tidied(scipy.sparse.csr_array(parts, (len(lengths), blocks[0].shape[1])))


def _sparse_compiled(blocks: list[Matrix], offered: Flags) -> Stack:
    from carepath.policy.kernels.compiling import rows_of
    from carepath.policy.kernels.interleave import copy_rows

    width, total = blocks[0].shape[1], sum(block.nnz for block in blocks)
    kind = np.int32 if max(total, width, offered.size) < 2**31 else np.int64
    lengths = np.stack([np.diff(block.indptr) for block in blocks], axis=1, dtype=kind)
    everything = offered.all()
    lengths = lengths.ravel() if everything else lengths[offered]
    if lengths.min() < 0:
        raise _malformed()
    starts = np.zeros(len(lengths) + 1, dtype=kind)
    np.cumsum(lengths, out=starts[1:])
    parts = (np.empty(starts[-1]), np.empty(starts[-1], dtype=kind), starts)
    matrix, sums = scipy.sparse.csr_array(parts, (len(lengths), width)), np.empty(len(lengths))
    sources, target = [rows_of(block) for block in blocks], rows_of(matrix)
    stride = max(1, _CACHED_ENTRIES * len(offered) // max(total, 1))
    least, ascending, done = np.inf, True, 0
    for begin in range(0, len(offered), stride):
        wanted = offered[begin : begin + stride]
        if everything:
            places = np.arange(done, done + wanted.size).reshape(wanted.shape)
        else:
            places = np.where(wanted, done - 1 + np.cumsum(wanted).reshape(wanted.shape), -1)
        done += int(np.count_nonzero(wanted))
        for source, own in zip(sources, places.T.copy(), strict=True):
            smallest, in_order, highest = copy_rows(source, begin, own, target, sums)
            least, ascending = min(least, smallest), ascending and in_order
            if highest >= width:
                raise _malformed()
    if not ascending or least <= 0:
        return _tidied(matrix)
    matrix.has_canonical_format = True
    return Stack(matrix, sums, least)


def _tidied(matrix: Matrix) -> Stack:
    if matrix.nnz and not 0 <= matrix.indices.min() <= matrix.indices.max() < matrix.shape[1]:
        raise _malformed()
    matrix.sum_duplicates()
    least = matrix.data.min(initial=np.inf)
    if not least > 0:
        matrix.eliminate_zeros()
    return Stack(matrix, matrix @ np.ones(matrix.shape[1]), least)


def _malformed() -> InputError:
    return InputError("A sparse matrix points to cells outside its shape. Check how it was built.")
