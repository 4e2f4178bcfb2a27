"""How the kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from carepath.policy.pairs import Floats, Ints, Matrix

Function = TypeVar("Function", bound=Callable[..., Any])
Rows = tuple[Ints, Ints, Floats]


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result beside the source or in the user's cache."""
    return _compiled(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """The same, with sums taken in any order. The error bounds allow for that."""
    return _compiled(function, fastmath={"contract", "reassoc"})


def unsigned(positions: Ints) -> Ints:
    """A view that spares the compiled code a test for negative positions at every look-up."""
    return positions.view(f"u{positions.itemsize}")


def rows_of(matrix: Matrix) -> Rows:
    """The row starts, columns and entries of a sparse matrix."""
    return unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast("Function", numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Nowhere can be written to, so each process compiles for itself.
        return cast("Function", numba.njit(**options)(function))
