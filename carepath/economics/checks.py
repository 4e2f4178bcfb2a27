"""Checks on arrays of draws, and the error that marks some draws of a batch as invalid."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carepath.errors import InputError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class InvalidDrawsError(InputError):
    """Some draws of a batch give an impossible model. `reasons` is keyed by their position."""

    reasons: Mapping[int, str]


def refuse_where(wrong: Flags, describe: Callable[[tuple[int, ...]], str]) -> None:
    """Raise if anything is `wrong`, describing each draw's first fault. Draws are the last axis."""
    if not wrong.any():
        return
    by_draw = wrong.reshape(-1, wrong.shape[-1])
    draws = np.flatnonzero(by_draw.any(axis=0))
    places = np.unravel_index(by_draw[:, draws].argmax(axis=0), wrong.shape[:-1])
    reasons = {
        int(draw): describe((*place, draw)) for *place, draw in zip(*places, draws, strict=True)
    }
    if wrong.shape[-1] == 1:
        raise InputError(reasons[0])
    error = InvalidDrawsError(next(iter(reasons.values())))
    error.reasons = reasons
    raise error


def as_dict(given: Any, what: str, form: str) -> dict[Any, Any]:
    """A copy of a mapping or Series, or an error that shows the `form` it should take."""
    if not hasattr(given, "items"):
        raise InputError(f"{what} must be a mapping of {form}, not {type(given).__name__}.")
    pairs = list(given.items())
    copied = dict(pairs)
    if len(copied) < len(pairs):
        raise InputError(f"{what} lists a name twice. Give each one once.")
    return copied


def is_list(given: Any) -> bool:
    """Whether this lists values in order, whatever they are."""
    ordered = isinstance(given, Sequence) and not isinstance(given, str | bytes)
    return ordered or getattr(given, "ndim", 0) == 1
