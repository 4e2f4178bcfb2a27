"""How the kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from carepath.policy.pairs import Floats, Ints, Matrix

Function = TypeVar("Function", bound=Callable[..., Any])
Rows = tuple[Ints, Ints, Floats]


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result beside the source or in the user's cache."""
    return _compiled(function, fastmath={"contract"})


def inlined(function: Function) -> Function:
    """A helper so small that calling it would cost more than its work."""
    return _compiled(function, inline="always")


def summing_kernel(function: Function) -> Function:
    """The same, with sums taken in any order. The error bounds allow for that."""
    return _compiled(function, fastmath={"contract", "reassoc"})


def _prefetch_definition(_typing: Any, array: Any, position: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = cgutils.int32_t
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, keep, data

    return numba.void(array, numba.int64), generate


prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch_definition)
"""Asks for `array[position]` to be brought into the cache. Any position is harmless."""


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
