"""Checks on single numeric arguments."""

from __future__ import annotations

import math
from typing import Any

from carepath.errors import InputError


def finite_number(
    value: Any, what: str, *, least: float | None = None, above: float | None = None
) -> float:
    """`value` as a float, or an error that begins with `what`."""
    try:
        number = math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} is {value!r}. Give a finite number.")
    if least is not None and number < least:
        raise InputError(f"{what} is {number:g}. It must be at least {least:g}.")
    if above is not None and number <= above:
        raise InputError(f"{what} is {number:g}. It must be above {above:g}.")
    return number


def whole_number(value: Any, what: str, *, least: int) -> int:
    """`value` as an int, or an error that begins with `what`."""
    number = finite_number(value, what, least=least)
    if not number.is_integer():
        raise InputError(f"{what} is {number:g}. Give a whole number.")
    return int(value)


def confidence_level(level: Any) -> float:
    """`level` as a share strictly between 0 and 1."""
    share = finite_number(level, "level")
    if not 0 < share < 1:
        raise InputError(f"level is {share:g}. Give a share between 0 and 1, such as 0.95.")
    return share
