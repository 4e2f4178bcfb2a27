"""Checks times, horizons, windows and discounting, in whole steps or in continuous time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from carepath import limits
from carepath.errors import InputError
from carepath.models.labels import Floats, numbers

Horizon: TypeAlias = float | None
"""The time at which counting ends; None or infinity for a lifetime."""


@dataclass(frozen=True)
class Window:
    """The state is known at `origin`, and counting runs from `begin` to `end`.

    What happens at time t has the weight exp(−decay (t − origin)).
    """

    origin: float
    begin: float
    end: float
    decay: float = 0.0


def check_time(value: object, what: str, *, discrete: bool) -> float:
    """One finite time of 0 or more, which for a discrete chain is a whole number."""
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 <= value < 1e300:  # type: ignore[operator]
        raise InputError(f"{what} must be a finite number, 0 or more, not {value!r}.")
    time = float(value)
    if discrete and not (time.is_integer() and time <= 2**53):
        raise InputError(f"{what} must be a whole number of steps, not {time:g}.")
    return time


def check_horizon(horizon: object, *, discrete: bool) -> float:
    """A time as `check_time` gives it, or infinity for a lifetime."""
    if horizon is None or (isinstance(horizon, Real) and horizon == math.inf):
        return math.inf
    return check_time(horizon, "horizon", discrete=discrete)


def check_times(times: ArrayLike, *, discrete: bool, what: str = "times") -> Floats:
    """One time or several, in the order given."""
    if isinstance(times, range):
        limits.HORIZON.check((times.stop - times.start) // times.step - 1, what)
    found = np.atleast_1d(numbers(times, what))
    if found.ndim != 1:
        raise InputError(f"{what} must be one time or a list of times.")
    limits.HORIZON.check(len(found) - 1, what)
    valid = (found >= 0) & (found < (2**53 if discrete else 1e300))
    if discrete:
        valid &= found == np.floor(found)
    if not valid.all():
        kind = "whole numbers of steps" if discrete else "finite numbers"
        raise InputError(f"{what} must be {kind}, 0 or more, not {found[~valid][0]:g}.")
    return found


def interval_ends(horizon: ArrayLike, *, discrete: bool) -> Floats:
    """The steps 1 to `horizon`, or the rising times that it lists."""
    if isinstance(horizon, str) or not np.iterable(horizon):
        end = check_time(horizon, "horizon", discrete=discrete)
        limits.HORIZON.check(end, "The horizon")
        return np.arange(1, math.ceil(end) + 1, dtype=np.float64).clip(max=end)
    ends = check_times(horizon, discrete=discrete, what="horizon")
    if (np.diff(ends) <= 0).any():
        raise InputError("The times in horizon must rise. Put them in order, each once.")
    return ends


def time_index(times: Floats, *, discrete: bool) -> pd.Index:
    """Times as the labels of a result."""
    return pd.Index(times.astype(np.int64) if discrete else times, name="time")


def check_window(
    horizon: object,
    since: object = None,
    start_time: object = 0,
    discount_factor: object = None,
    discount_rate: object = None,
    *,
    discrete: bool,
) -> Window:
    """The arguments that say when to count, and how to discount."""
    origin = check_time(start_time, "start_time", discrete=discrete)
    begin = origin if since is None else check_time(since, "since", discrete=discrete)
    end = check_horizon(horizon, discrete=discrete)
    if not origin <= begin <= end:
        raise InputError(
            f"Counting cannot run from {begin:g} to {end:g} with the start at {origin:g}. "
            "start_time, since and horizon are times on one clock, and must come in that order."
        )
    return Window(origin, begin, end, check_discount(discount_factor, discount_rate, discrete))


def check_discount(factor: object, rate: object, discrete: bool) -> float:
    """The continuous rate that a discount factor or a discount rate stands for."""
    if rate is not None and (discrete or factor is not None):
        raise InputError(
            "A discrete chain is discounted by step: give discount_factor, such as 1 / 1.03 for "
            "3% a step, and no discount_rate."
            if discrete
            else "Give discount_factor or discount_rate, not both."
        )
    if rate is not None:
        return check_time(rate, "discount_rate", discrete=False)
    if factor is None:
        return 0.0
    if not isinstance(factor, Real) or not 0 < factor <= 1:  # type: ignore[operator]
        raise InputError(f"discount_factor must be above 0 and at most 1, not {factor!r}.")
    return abs(math.log(factor))
