"""Splits plain CSV text with array operations, making a string only for each distinct cell.

Text is plain if its quotes, if any, wrap whole cells that have no quote or line break inside.
Nearly every large file is.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carepath.study.tables.grid import Indices, first_positions, trimmed

_NEWLINE, _QUOTE, _SPACE = b'\n" '
_WORD = 8
_LONGEST_COMPARED = 8 * _WORD
_KEEP_BYTES = np.array([2 ** (8 * size) - 1 for size in range(_WORD + 1)], dtype=np.uint64)
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


def split_plain(piece: str, delimiter: str) -> tuple[list[str], Indices, Indices] | None:
    """The trimmed values, each cell's position among them, and the number of cells on each line.

    `piece` is whole lines without NULs. The result is None if it is not plain.
    """
    if delimiter == " " or not delimiter.isascii():
        return None
    data = b"\n" + piece.removesuffix("\n").encode() + b"\n" + bytes(_WORD)
    raw = np.frombuffer(data, dtype=np.uint8)
    bounds = np.flatnonzero((raw == ord(delimiter)) | (raw == _NEWLINE))
    spans = _unquoted(raw, bounds) if '"' in piece else (bounds[:-1] + 1, bounds[1:], bounds)
    if spans is None:
        return None
    starts, ends, bounds = spans
    twins = _first_twins(data, starts, ends - starts)
    is_first = twins == np.arange(len(twins))
    values = _strings(raw, starts[is_first], ends[is_first])
    lengths = np.diff(np.flatnonzero(raw[bounds] == _NEWLINE))
    return values, (np.cumsum(is_first) - 1)[twins], lengths


def _unquoted(raw: NDArray[np.uint8], bounds: Indices) -> tuple[Indices, Indices, Indices] | None:
    """Where each cell starts and ends inside its quotes, and the bounds that are outside quotes."""
    is_quote = raw == _QUOTE
    quoted = np.logical_xor.accumulate(is_quote)[bounds]
    if (raw[bounds[quoted]] == _NEWLINE).any():
        return None
    bounds = bounds[~quoted]
    starts, ends = bounds[:-1] + 1, bounds[1:]
    wrapped = is_quote[starts] & is_quote[ends - 1] & (ends - starts > 1)
    if np.count_nonzero(is_quote) != 2 * np.count_nonzero(wrapped):
        return None
    return starts + wrapped, ends - wrapped, bounds


def _first_twins(data: bytes, starts: Indices, sizes: Indices) -> Indices:
    """For each cell, the first cell with the same bytes. A very long cell is its own twin."""
    word_at = np.ndarray(len(data) - _WORD + 1, dtype="<u8", buffer=data, strides=1).copy()

    def words(cells: Indices | slice, offset: int) -> NDArray[np.uint64]:
        keep = _KEEP_BYTES[np.minimum(sizes[cells] - offset, _WORD)]
        return np.asarray(word_at.take(starts[cells] + offset) & keep)

    hashes = words(slice(None), 0) * _SCRAMBLE
    offsets = range(_WORD, min(int(sizes.max()), _LONGEST_COMPARED), _WORD)
    for offset in offsets:
        longer = np.flatnonzero(sizes > offset)
        mixed = hashes[longer] ^ (hashes[longer] >> np.uint64(29)) ^ words(longer, offset)
        hashes[longer] = mixed * _SCRAMBLE
    codes, distinct = pd.factorize(hashes, size_hint=len(hashes) // 4)
    twins = first_positions(codes, len(distinct))[codes]

    # Two cells of one word have the same hash only if they are equal; longer ones are compared.
    own = np.arange(len(twins))
    unlike = (sizes != sizes[twins]) | (sizes > _LONGEST_COMPARED)
    unsure = np.flatnonzero((sizes > _WORD) & (twins != own) & ~unlike)
    for offset in (0, *offsets):
        unsure = unsure[sizes[unsure] > offset]
        unlike[unsure] |= words(unsure, offset) != words(twins[unsure], offset)
    return np.where(unlike, own, twins)


def _strings(raw: NDArray[np.uint8], starts: Indices, ends: Indices) -> list[str]:
    """The given cells, gathered a line each so that one call can decode and one can split them."""
    edges = np.column_stack([starts, ends + 1]).ravel()
    inside = np.repeat(np.tile([False, True], len(starts)), np.diff(edges, prepend=0))
    gathered = raw[: len(inside)][inside]
    gathered[np.cumsum(ends + 1 - starts) - 1] = _NEWLINE
    values = gathered[:-1].tobytes().decode().split("\n")
    rims = np.concatenate([raw[starts], raw[ends - 1]])[np.tile(ends > starts, 2)]
    return trimmed(values) if ((rims <= _SPACE) | (rims > 127)).any() else values
