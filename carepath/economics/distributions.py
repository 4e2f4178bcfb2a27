"""Distributions for uncertain parameters, from the figures that papers report.

Each function for one parameter returns a frozen scipy.stats law, and any other such law serves
as well. An `interval` is central, with probability `level`, and is matched exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from carepath.economics.checks import is_list
from carepath.errors import InputError
from carepath.models.arguments import confidence_level, finite_number

Law = Any
Interval = Sequence[float]


def beta(
    *,
    mean: float | None = None,
    standard_error: float | None = None,
    interval: Interval | None = None,
    level: float = 0.95,
    events: float | None = None,
    total: float | None = None,
) -> Law:
    """For a probability or a utility: by mean and standard error, by interval, or by counts.

    So many `events` out of `total` give Beta(events, total − events).
    """
    form = _form("beta", mean, standard_error, interval, counts={"events": events, "total": total})
    if form == "counts":
        seen = finite_number(events, "events")
        others = finite_number(total, "total") - seen
        if min(seen, others) <= 0:
            raise InputError(
                f"A beta distribution needs events above 0 and below the total, not {events:g} of "
                f"{total:g}. With none or all, add a prior, such as half an event to each side."
            )
        return scipy.stats.beta(seen, others)
    if form == "interval":
        low, high, tail = _interval(interval, level, "beta", above=0, below=1)

        def second(first: float) -> float:
            return _root(lambda b: scipy.special.betainc(first, b, low) - tail, interval)

        first = _root(lambda a: scipy.special.betainc(a, second(a), high) - 1 + tail, interval)
        return scipy.stats.beta(first, second(first))
    centre, spread = _moments(mean, standard_error, "beta", positive=True)
    if centre >= 1:
        raise InputError(f"The mean of a beta distribution is {centre:g}. It must be below 1.")
    widest = math.sqrt(centre * (1 - centre))
    if spread >= widest:
        raise InputError(
            f"A beta distribution with mean {centre:g} needs a standard error below "
            f"{widest:.4g}, not {spread:g}. Check that it is not a standard deviation."
        )
    size = (widest / spread) ** 2 - 1
    return scipy.stats.beta(centre * size, (1 - centre) * size)


def gamma(
    *,
    mean: float | None = None,
    standard_error: float | None = None,
    interval: Interval | None = None,
    level: float = 0.95,
    events: float | None = None,
    exposure: float | None = None,
) -> Law:
    """For a cost or a rate: by mean and standard error, by interval, or by events and exposure."""
    form = _form(
        "gamma", mean, standard_error, interval, counts={"events": events, "exposure": exposure}
    )
    if form == "counts":
        shape = finite_number(events, "events", above=0)
        return scipy.stats.gamma(shape, scale=1 / finite_number(exposure, "exposure", above=0))
    if form == "interval":
        low, high, tail = _interval(interval, level, "gamma", above=0)
        quantile = scipy.special.gammaincinv
        shape = _root(lambda k: quantile(k, tail) / quantile(k, 1 - tail) - low / high, interval)
        return scipy.stats.gamma(shape, scale=high / quantile(shape, 1 - tail))
    centre, spread = _moments(mean, standard_error, "gamma", positive=True)
    return scipy.stats.gamma((centre / spread) ** 2, scale=spread * (spread / centre))


def lognormal(
    *,
    mean: float | None = None,
    standard_error: float | None = None,
    interval: Interval | None = None,
    level: float = 0.95,
    median: float | None = None,
    log_standard_error: float | None = None,
) -> Law:
    """For a ratio: by interval, by median and standard error of the log, or by its own moments.

    A published relative risk or hazard ratio is the `median`, not the `mean`.
    """
    logs = {"median": median, "log_standard_error": log_standard_error}
    form = _form("log-normal", mean, standard_error, interval, counts=logs)
    if form == "counts":
        sigma = finite_number(log_standard_error, "log_standard_error", above=0)
        return scipy.stats.lognorm(sigma, scale=finite_number(median, "median", above=0))
    if form == "interval":
        low, high, tail = _interval(interval, level, "log-normal", above=0)
        sigma = math.log(low / high) / (2 * scipy.special.ndtri(tail))
        return scipy.stats.lognorm(sigma, scale=math.sqrt(low) * math.sqrt(high))
    centre, spread = _moments(mean, standard_error, "log-normal", positive=True)
    variance = math.log1p((spread / centre) ** 2)
    return scipy.stats.lognorm(math.sqrt(variance), scale=centre * math.exp(-variance / 2))


def normal(
    *,
    mean: float | None = None,
    standard_error: float | None = None,
    interval: Interval | None = None,
    level: float = 0.95,
) -> Law:
    """For a regression coefficient: by mean and standard error, or by interval."""
    if _form("normal", mean, standard_error, interval, counts={}) == "interval":
        low, high, tail = _interval(interval, level, "normal")
        return scipy.stats.norm((low + high) / 2, (low - high) / (2 * scipy.special.ndtri(tail)))
    return scipy.stats.norm(*_moments(mean, standard_error, "normal", positive=False))


def _form(
    family: str, mean: Any, standard_error: Any, interval: Any, counts: dict[str, Any]
) -> str:
    """Which one of the ways to state a distribution was used."""
    forms = {
        "moments": {"mean": mean, "standard_error": standard_error},
        "interval": {"interval": interval},
        **({"counts": counts} if counts else {}),
    }
    begun = [name for name, parts in forms.items() if any(v is not None for v in parts.values())]
    if len(begun) != 1 or any(value is None for value in forms[begun[0]].values()):
        ways = "; or ".join(" and ".join(parts) for parts in forms.values())
        raise InputError(f"State a {family} distribution in exactly one way: {ways}.")
    return begun[0]


def _moments(mean: Any, standard_error: Any, family: str, positive: bool) -> tuple[float, float]:
    what = f"of a {family} distribution"
    centre = finite_number(mean, f"The mean {what}", above=0 if positive else None)
    spread = finite_number(standard_error, f"The standard error {what}", above=0)
    if positive and not 1e-100 < spread / centre < 1e100:
        raise InputError(f"The standard error {what} is out of all proportion to its mean.")
    return centre, spread


def _interval(
    interval: Any, level: float, family: str, above: float = -math.inf, below: float = math.inf
) -> tuple[float, float, float]:
    """The two ends, and the probability beyond each."""
    what = f"The interval of a {family} distribution"
    if not is_list(interval) or len(interval) != 2:
        raise InputError(f"{what} must be two numbers, the lower and the upper end.")
    low, high = (finite_number(end, f"An end of {what.lower()}") for end in interval)
    if low >= high:
        raise InputError(f"{what} runs from {low:g} to {high:g}. Put the lower end first.")
    if low <= above or high >= below:
        bounds = f"above {above:g}" + (f" and below {below:g}" if below < math.inf else "")
        raise InputError(f"{what} runs from {low:g} to {high:g}. It must lie {bounds}.")
    return low, high, (1 - confidence_level(level)) / 2


def _root(gap: Callable[[float], float], interval: Any) -> float:
    """The positive shape at which a rising `gap` is zero, bracketed outwards from 1."""
    low = high = 0.0
    with np.errstate(all="ignore"):
        while gap(math.exp(low)) > 0 and low > -40:
            low -= 1
        while gap(math.exp(high)) < 0 and high < 60:
            high += 1
        if not gap(math.exp(low)) <= 0 <= gap(math.exp(high)):
            raise InputError(
                f"No distribution of this family has the interval {list(interval)}. "
                "Give a mean and a standard error instead."
            )
        return math.exp(scipy.optimize.brentq(lambda x: gap(math.exp(x)), low, high, xtol=1e-13))
